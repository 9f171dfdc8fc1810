"""The ring of integers as Z^n, on PARI's integral basis, whose first element is 1."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import flint
import numpy as np

from shimura.fields.number_field import NumberField
from shimura.fields.pari import Gen, pari
from shimura.typing import Big

SCALE_BITS = 640
"""Real embeddings are kept as integers, scaled by 2^SCALE_BITS."""

_basis = pari("(nf) -> nf.zk")


def big(matrix: Any) -> Big:
    """A FLINT matrix of integers as an array."""
    return np.array(list(map(int, matrix.entries())), dtype=object).reshape(matrix.nrows(), matrix.ncols())


def from_pari(matrix: Gen) -> Big:
    """A PARI matrix of integers as an array."""
    return np.array([[int(entry) for entry in column] for column in matrix], dtype=object).T


def to_flint(array: Big) -> Any:
    return flint.fmpz_mat(*array.shape, array.ravel().tolist())


def pivot_columns(matrix: Any) -> list[int]:
    """The first independent columns of a FLINT matrix over a field."""
    echelon, rank = matrix.rref()
    pivots: list[int] = []
    for column in range(matrix.ncols()):
        if len(pivots) < rank and echelon[len(pivots), column] != 0:
            pivots.append(column)
    return pivots


class Integers:
    """`table[s, t]` is the product of two basis elements; `places[t, v]` a scaled real value, by increasing w."""

    def __init__(self, field: NumberField) -> None:
        self.field = field
        self.basis = list(_basis(field.nf))
        self.table: Big = np.array(
            [[self.vector(pari.nfeltmul(field.nf, x, y)) for y in self.basis] for x in self.basis], dtype=object
        )
        self.traces: Big = np.array([int(pari.nfelttrace(field.nf, x)) for x in self.basis], dtype=object)
        roots = pari.polrootsreal(pari.Polrev(list(field.polynomial)), precision=SCALE_BITS + 256)
        self.places: Big = np.array(
            [[int((pari.subst(x, "y", root) * (1 << SCALE_BITS)).round()) for root in roots] for x in self.basis],
            dtype=object,
        )

    def vector(self, element: Gen) -> Big:
        """The coordinates of an integral element."""
        numerators, denominator = self.fraction(element)
        if denominator != 1:
            raise ValueError("the element is not integral")
        return numerators

    def fraction(self, element: Gen) -> tuple[Big, int]:
        """The coordinates of any element, over a common denominator."""
        column = pari.nfalgtobasis(self.field.nf, element)
        denominator = column.denominator()
        return np.array([int(entry) for entry in column * denominator], dtype=object), int(denominator)

    def element(self, vector: Big) -> Gen:
        return pari.nfbasistoalg(self.field.nf, pari.Col([int(entry) for entry in vector]))

    def multiplication(self, vector: Big) -> Big:
        """The matrix of multiplication by an element, acting on rows."""
        return np.tensordot(vector, self.table, 1)

    def real_values(self, vector: Big) -> list[float]:
        return [value / (1 << SCALE_BITS) for value in vector @ self.places]


@lru_cache(maxsize=16)
def integers(field: NumberField) -> Integers:
    return Integers(field)
