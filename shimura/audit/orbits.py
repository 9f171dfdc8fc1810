"""The exact eigenvalues of a Galois orbit, as a record lists them or as the stored Hecke data give them.

Integrality is tested on the basis of a record, and so covers all its eigenvalues. A large orbit has no basis in its
record, and is tested on eight sums of its eigenvalues, whose coefficients are drawn independently from (-1, 0, 0, 1).
Suppose that an eigenvalue is not integral, and fix the other coefficients. Then the sum cannot be integral both for the
coefficient 0 and for +-1, so it is integral with chance at most 1/2. All eight are with chance at most 2^-8, and audits
with different seeds multiply these chances.
"""

from __future__ import annotations

import operator
import random
import secrets
import struct
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any

import flint
import numpy as np

from shimura.audit.balls import Ball
from shimura.audit.hecke_fields import EmbeddedField
from shimura.audit.long_products import LongMatrix
from shimura.typing import Big, Floats, Ints

_RANDOM_SUMS = 8
_WORTH_WRAPPING = 130
"""From this degree on, it is quicker to find the conjugates modulo 2^32 and to confirm them."""
_MOST_SHARED_DEGREE = 10
"""Past this degree a Hecke polynomial is not reduced, so that few orbits have the same."""


class ExactOrbit(ABC):
    """`count` eigenvalues in a field. `embeddings` are the roots that give forms of the space; None means all."""

    field: EmbeddedField
    count: int
    embeddings: Sequence[complex] | None

    @abstractmethod
    def numerator(self, position: int) -> Any:
        """That of the eigenvalue at this position in the list of primes, as an `fmpq_poly`."""

    @abstractmethod
    def traces(self) -> list[Any]:
        """The traces of the eigenvalues."""

    @property
    @abstractmethod
    def is_integral(self) -> bool:
        """Whether the test finds all the eigenvalues to be algebraic integers."""

    @property
    @abstractmethod
    def values(self) -> tuple[Any, Floats]:
        """The conjugates `[prime, place]` as doubles, and a bound on each error, which may be infinite or NaN."""

    @cached_property
    def chosen(self) -> list[int]:
        """The positions among the field's places of those that give forms of the space."""
        if self.embeddings is None:
            return list(range(self.field.degree))
        return list(abs(self.field.places - np.reshape(self.embeddings, (-1, 1))).argmin(axis=1).tolist())

    def conjugates(self, position: int) -> list[Ball]:
        return self.field.conjugates(self.numerator(position))

    def sum_at(self, position: int) -> Ball:
        """The sum of one eigenvalue over the orbit's forms in the space, at FLINT's working precision."""
        conjugates = self.conjugates(position)
        return sum(conjugates[place] for place in self.chosen)


class Basis:
    """The basis of a record, from its coefficients as text."""

    def __init__(self, polynomial: tuple[int, ...], rows: tuple[tuple[str, ...], ...], is_real: bool) -> None:
        self.field, f = EmbeddedField(polynomial, is_real), flint.fmpq_poly(list(polynomial))
        slope = f.derivative()
        self._fractions = [list(map(flint.fmpq, row)) for row in rows]
        self.elements = elements = list(map(flint.fmpq_poly, self._fractions))
        self.numerators = [element * slope % f for element in elements]
        # An element of Z[a] is integral as it stands. A high power of a has a vast characteristic polynomial.
        self._is_plain = [polynomial[-1] == 1 and element.denom() == 1 for element in elements]
        traces = [numerator[self.field.degree - 1] for numerator in self.numerators]
        self.traces = np.array([int(trace) if trace.denom() == 1 else trace for trace in traces], object)

    def numerator(self, coordinates: Sequence[int]) -> Any:
        """That of the element with these coordinates."""
        return sum(
            (c * numerator for c, numerator in zip(coordinates, self.numerators, strict=True)), flint.fmpq_poly([])
        )

    def is_written_as(self, rows: list[list[str]]) -> bool:
        """Whether these are the coefficients in lowest terms, with one for each power of the root."""
        return [list(map(str, row)) for row in self._fractions] == rows and {*map(len, rows)} == {self.field.degree}

    def gram(self) -> Ints | None:
        """The traces of the products of the elements, in a real field; None unless doubles show these integers."""
        is_integral, values = self.embedded
        # Each trace adds up d products below 2^40 / d^2, and so errs by far less than 1/2.
        if not (is_integral and abs(values).max() * self.field.degree < 2.0**20):
            return None
        gram: Ints = np.rint(values @ values.T).astype(np.int64)
        return gram

    @cached_property
    def embedded(self) -> tuple[bool, Any]:
        """Whether the basis is integral, and its conjugates `[element, place]`, within 2^-60 before rounding."""
        tested = [
            (True, self.field.conjugates(numerator, 64)) if is_plain else self.field.integral_conjugates(numerator, 4)
            for numerator, is_plain in zip(self.numerators, self._is_plain, strict=True)
        ]
        # The radius of the trace, which is a coefficient of the characteristic polynomial, bounds those of its terms.
        values = np.array([list(map(complex, conjugates)) for _, conjugates in tested])
        return all(is_integral for is_integral, _ in tested), values if values.imag.any() else values.real.copy()


_shared_basis = lru_cache(maxsize=2048)(Basis)


class ListedOrbit(ExactOrbit):
    """The orbit of a form whose record has its eigenvalues on a basis. Without a character, its field is real."""

    def __init__(self, form: Mapping[str, Any], is_real: bool = True) -> None:
        polynomial, rows = tuple(form["hecke_polynomial"]), tuple(map(tuple, form["basis"]))
        self.basis = (_shared_basis if len(rows) <= _MOST_SHARED_DEGREE else Basis)(polynomial, rows, is_real)
        self.field, self.count = self.basis.field, len(form["eigenvalues"])
        self.embeddings = form["roots"] if is_real else [complex(*pair) for pair in form["embeddings"]]
        self.coordinates = _integer_matrix(form["eigenvalues"], len(rows))

    def numerator(self, position: int) -> Any:
        return self.basis.numerator(self.coordinates[position].tolist())

    def traces(self) -> list[Any]:
        coordinates, traces = self.coordinates, self.basis.traces
        largest = max(int(coordinates.max(initial=1)), -int(coordinates.min(initial=0)))
        if isinstance(total := sum(map(abs, traces.tolist())), int) and total * largest < 1 << 63:
            traces = traces.astype(np.int64)
        return list((coordinates @ traces).tolist())

    @property
    def is_integral(self) -> bool:
        return self.basis.embedded[0]

    @cached_property
    def values(self) -> tuple[Any, Floats]:
        basis = self.basis.embedded[1]
        try:
            coordinates = self.coordinates.astype(np.float64)
        except OverflowError:
            coordinates = np.full(self.coordinates.shape, np.nan)
        # An element that no eigenvalue uses may be past the range of doubles.
        used = coordinates.any(axis=0)
        basis, coordinates = basis[used], coordinates[:, used]
        # A sum of d products of rounded doubles errs by under (d + 3) 2^-53 <= d 2^-51 times the sum of their absolute
        # values. That is doubled for complex numbers, and again to cover the rounding of this bound itself.
        with np.errstate(all="ignore"):
            return coordinates @ basis, abs(coordinates) @ (2.0**-59 + abs(basis) * (2.0**-49 * len(basis)))


def _integer_matrix(rows: Sequence[Sequence[int]], width: int) -> Any:
    """An array of machine integers, or of Python's if those are too short. Any other number is a TypeError."""
    if {*map(len, rows)} - {width}:
        raise ValueError("an eigenvalue does not have one coordinate for each element of the basis")
    entries = list(chain.from_iterable(rows))
    try:
        flat = np.frombuffer(struct.pack(f"{len(entries)}q", *entries), np.int64)
    except struct.error:
        flat = np.array(list(map(operator.index, entries)), object)
    return flat.reshape(len(rows), width)


class LargeOrbit(ExactOrbit):
    """An orbit with a row of `numerators` for each prime. `seed` determines the random sums.

    `root_terms` hints at the root of the field's polynomial as a sum of eigenvalues, by pairs (position, multiple).
    """

    def __init__(
        self,
        field: EmbeddedField,
        numerators: Big,
        embeddings: Sequence[complex] | None = None,
        seed: str | None = None,
        root_terms: Sequence[tuple[int, int]] = (),
    ) -> None:
        self.root_terms = root_terms
        self.field, self.count, self.embeddings = field, len(numerators), embeddings
        self.numerators, self._seed = numerators, seed or secrets.token_hex()

    def numerator(self, position: int) -> Any:
        return flint.fmpq_poly(flint.fmpz_poly(self.numerators[position].tolist()))

    def traces(self) -> list[Any]:
        return list(self.numerators[:, -1].tolist())

    @cached_property
    def is_integral(self) -> bool:
        signs = np.array(random.Random(self._seed).choices((-1, 0, 0, 1), k=_RANDOM_SUMS * self.count))
        signs = signs.reshape(_RANDOM_SUMS, self.count)
        with np.errstate(all="ignore"):
            size = np.nan_to_num(np.log2(1 + abs(signs @ self.values[0])).mean(axis=1).max(), nan=64, posinf=1024)
        numerators = (flint.fmpq_poly(flint.fmpz_poly(total)) for total in self._matrix.combinations(signs))
        return all(self.field.integral_conjugates(numerator, size)[0] for numerator in numerators)

    @cached_property
    def values(self) -> tuple[Any, Floats]:
        if self.field.degree >= _WORTH_WRAPPING and self._matrix.lengths[-1] <= 2 and not self.field.places.imag.any():
            values, errors = self.field.values(self._matrix, wrapped=True)
            if self._are_unwrapped(values, errors):
                return values, errors
        return self.field.values(self._matrix)

    def _are_unwrapped(self, values: Floats, errors: Floats) -> bool:
        """Whether real values that are right modulo 2^32 are right. A wrong yes has a chance of 2^-32 at most.

        Add them up with random weights u / 2^32, for integers 0 <= u < 2^32. The sum is then off by an integer, which
        is 0 for at most one u at a wrong value.
        """
        multiples = np.frombuffer(random.Random(f"{self._seed} weights").randbytes(4 * self.count), np.uint32)
        total = flint.fmpq_poly((multiples.astype(object) @ self.numerators.astype(object)).tolist(), 1 << 32)
        exact, weights = np.array([complex(x).real for x in self.field.conjugates(total, 24)]), multiples / 2.0**32
        slack = weights @ (errors + abs(values) * (self.count * 2.0**-51))
        return bool((abs(weights @ values - exact) + slack < 0.5).all())

    @cached_property
    def _matrix(self) -> LongMatrix:
        return LongMatrix(self.numerators)
