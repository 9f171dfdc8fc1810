"""Coordinates of integer vectors on a basis, and the lattice that rational coordinates span. All of it is exact."""

from __future__ import annotations

import contextlib
from typing import Any

import flint
import numpy as np
from flint.utils.flint_exceptions import DomainError

from shimura.errors import CheckError
from shimura.fields.integers import big, pivot_columns, to_flint
from shimura.typing import Big

PIVOT_MODULUS = (1 << 61) - 1
_WORTH_LIFTING = 11
"""From this rank on Dixon's method wins, since it stops as soon as it has the coordinates, and they are small."""
_WORTH_SOLVING = 30


def rational_coordinates(rows: Any, basis: Any) -> tuple[Any, int]:
    """The coordinates of the rows of a FLINT matrix on a basis, as integers and their least common denominator."""
    if basis.nrows() < basis.ncols():
        columns = pivot_columns(flint.nmod_mat(basis, PIVOT_MODULUS))
        square = to_flint(big(basis)[:, columns])
        coordinates, denominator = rational_coordinates(to_flint(big(rows)[:, columns]), square)
        if coordinates * basis != rows * denominator:
            raise CheckError("the Hecke eigenvalues do not lie in their own lattice")
        return coordinates, denominator
    if basis.nrows() < _WORTH_LIFTING:
        found = basis.transpose().solve(rows.transpose())
    else:
        found = flint.fmpq_mat(basis.transpose()).solve(flint.fmpq_mat(rows.transpose()), algorithm="dixon")
    coordinates, denominator = found.transpose().numer_denom()
    return coordinates, int(denominator)


def integer_coordinates(rows: Big, basis: Any, denominator: int) -> Big | None:
    """The coordinates of the rows on `basis / denominator`; None if they are not all integers."""
    is_square = basis.nrows() == basis.ncols()
    if is_square and denominator == 1 and (guess := _in_doubles(rows, big(basis))) is not None:
        return guess
    multiples = to_flint(rows) * denominator
    if is_square and basis.nrows() < _WORTH_SOLVING:
        scaled, divisor = basis.inv().numer_denom()
        with contextlib.suppress(DomainError):
            return big(multiples * scaled / divisor)
        return None
    coordinates, divisor = rational_coordinates(multiples, basis)
    return big(coordinates) if divisor == 1 else None


def _in_doubles(rows: Big, basis: Big) -> Big | None:
    """The integer coordinates, if doubles find them. Their product with the basis is checked in machine integers."""
    if rows.dtype != np.int64 or (largest := abs(basis).max()) >> 53:
        return None
    try:
        guess = np.rint(np.linalg.solve(basis.astype(np.float64).T, rows.T).T)
    except np.linalg.LinAlgError:
        return None
    if not abs(guess).max(initial=0) < 2**62 // (len(basis) * largest):
        return None
    found = guess.astype(np.int64)
    return found if np.array_equal(found @ basis.astype(np.int64), rows) else None


def lower_basis(vectors: Any, modulus: int) -> Any:
    """The lower triangular Hermite basis of the lattice that the rows span with the multiples of the modulus."""
    kind, rank = np.int64 if modulus < 1 << 31 else object, vectors.ncols()
    basis = np.eye(rank, dtype=np.int64).astype(kind) * modulus
    rest = (big(vectors)[:, ::-1] % modulus).astype(kind) if modulus > 1 else basis[:0]
    while len(rest := rest[rest.any(axis=1)]):
        basis = big(to_flint(np.vstack([basis, rest[:6]])).hnf())[:rank].astype(kind)
        for i in np.flatnonzero(basis.diagonal() < modulus):
            rest = (rest - rest[:, i : i + 1] // basis[i, i] * basis[i]) % modulus
    return to_flint(basis[::-1, ::-1])
