"""A Hecke field with its embeddings, and the test of integrality.

An element is given by a numerator: a polynomial n that stands for n(a) / f'(a), where a is a root of the field's
polynomial f. The numerator of an algebraic integer has integer coefficients, which are far smaller than its own on the
powers of a. By Euler's formula, its top coefficient is the trace.

An element counts as integral when each coefficient of its characteristic polynomial is within 2^-64 of an integer.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import flint
import numpy as np

from shimura.audit.balls import Ball, NotRealError, Roots
from shimura.audit.long_products import LongMatrix
from shimura.typing import Floats

_TOLERANCE_BITS = 64
_LARGE_SIZE = 7
"""About the bits of a sum of a hundred eigenvalues in weight 2. It only steers the choice of precisions."""


class EmbeddedField:
    """The field of a polynomial, which should be totally real, or else, unless `is_real`, a CM field."""

    def __init__(self, polynomial: Sequence[int], is_real: bool = True) -> None:
        self._polynomial, self._is_real = polynomial, is_real
        self.f, self.degree = flint.fmpz_poly(list(polynomial)), len(polynomial) - 1
        self._known: tuple[int, list[Ball], list[Ball]] = 0, [], []

    @cached_property
    def _roots(self) -> Roots:
        # Going straight to the precision that will be wanted spares a second proof.
        return Roots(self._polynomial, self._is_real, _LARGE_SIZE * self.degree + 2 * _TOLERANCE_BITS)

    @cached_property
    def fault(self) -> str | None:
        """Why this is no Hecke field, or None."""
        if self._polynomial[-1] != 1 or [e for _, e in self.f.factor()[1]] != [1]:
            return "the Hecke polynomial is not monic and irreducible"
        try:
            if self._roots and not self._is_real and not self._has_conjugation():
                return "the Hecke field is neither totally real nor a CM field"
        except NotRealError as error:
            return str(error)
        return None

    def _has_conjugation(self) -> bool:
        """Whether one element of the field is the complex conjugate of a under every embedding.

        The sums of conj(z) z^j over the roots z are then its traces against the powers of a, and so are integers.
        Conversely some element has these traces if they are integers, and Vandermonde's matrix is invertible.
        """
        bits = (self.degree + 1) * self._roots.size + _TOLERANCE_BITS + 4 * self.degree.bit_length() + 16
        with flint.ctx.workprec(bits):
            roots, sums = self._roots.balls(bits), []
            terms = [z.conjugate() for z in roots]
            for _ in roots:
                sums.append(sum(terms))
                terms = [term * z for term, z in zip(terms, roots, strict=True)]
            return _is_whole(flint.acb_poly(sums))

    @cached_property
    def places(self) -> Any:
        """The roots as doubles, in the order of all lists of conjugates."""
        return np.array(list(map(complex, self._roots.balls(60))))

    def _embeddings(self, bits: int) -> tuple[list[Ball], list[Ball]]:
        """The roots z and each 1 / f'(z), with at least so many bits."""
        if bits > self._known[0]:
            # Each element of a basis may ask for a little more than the last.
            roots, slope = self._roots.balls(max(bits, 3 * self._known[0] // 2)), self.f.derivative()
            bits = self._roots.bits
            with flint.ctx.workprec(bits):
                self._known = bits, roots, [1 / slope(z) for z in roots]
        return self._known[1:]

    def _conjugates(self, numerator: Any, bits: int) -> list[Ball]:
        """The conjugates of an element. About so many of their bits are correct, unless they are far apart in size."""
        bits += self._roots.spare
        (roots, scales), top = self._embeddings(bits), numerator.numer()
        with flint.ctx.workprec(bits):
            values = [top(z) * scale for z, scale in zip(roots, scales, strict=True)]
            return values if numerator.denom() == 1 else [value / numerator.denom() for value in values]

    def conjugates(self, numerator: Any, bits: int = 128) -> list[Ball]:
        """The conjugates of the element with this numerator, an `fmpq_poly`, to within 2^-bits."""
        asked = bits
        while missing := _missing_bits(values := self._conjugates(numerator, asked), bits):
            asked += min(missing, asked)
        return values

    def integral_conjugates(self, numerator: Any, size: float) -> tuple[bool, list[Ball]]:
        """Whether an element is integral, and its conjugates. `size` guesses their mean number of bits."""
        bits = int(self.degree * size) + _TOLERANCE_BITS
        while True:
            values = self._conjugates(numerator, bits)
            with flint.ctx.workprec(bits + 64):
                polynomial = (flint.arb_poly if self._is_real else flint.acb_poly).from_roots(values)
                if _is_whole(polynomial):
                    return True, values
            if not (missing := _missing_bits(polynomial.coeffs(), _TOLERANCE_BITS + 2)):
                return False, values
            bits += min(missing, bits)  # Wide balls overstate the number of missing bits.

    def values(self, numerators: LongMatrix, wrapped: bool = False) -> tuple[Any, Floats]:
        """The conjugates `[element, place]` as doubles, and a bound on each error; if `wrapped`, modulo 2^32."""
        # The errors' bounds need a few bits for each unit of the degree. The top coefficients are the traces.
        size = _LARGE_SIZE * self.degree + 16 * numerators.lengths[-1]
        roots, scales = self._embeddings(self._roots.spare + size + _TOLERANCE_BITS)
        # Deligne's bound needs few digits, and the comparison with a character needs more.
        return numerators.scaled_values(roots, scales, 2 if self._is_real else 4, wrapped)


def _is_whole(polynomial: Any) -> bool:
    """Whether the coefficients, which are balls, lie within 2^-64 of integers."""
    nearest = polynomial.unique_fmpz_poly()
    # A ball that holds 0 and no other integer lies between -1 and 1.
    return nearest is not None and ((polynomial - nearest) * 2**_TOLERANCE_BITS).unique_fmpz_poly() == 0


def _missing_bits(balls: Sequence[Ball], bits: int) -> int:
    """About how many more bits would make each radius less than 2^-bits; 0 if it is so already."""
    widest = max(x.rad() for x in balls)
    if widest < flint.arb((1, -bits)):
        return 0
    return math.ceil(float(widest.log_base(2))) + bits + 16 if widest.is_finite() else 1 << 30
