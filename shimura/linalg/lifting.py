"""From residues to integers, under proven bounds. Spare bits make an integer past its bound a sign of a fault."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import flint
import numpy as np

from shimura.errors import CheckError
from shimura.linalg.remainders import least_lifts
from shimura.typing import Big, Floats, Ints

_SPARE_BITS = 16

Residue = tuple[int, Any]
"""The number of a polynomial that is being lifted, and its reduction as an `nmod_poly`."""


class Lift:
    """An array of integers of absolute value at most `bound`, known modulo more and more primes."""

    def __init__(self, bound: int) -> None:
        self.bound, self.modulus = bound, 1
        self._moduli, self._residues = list[int](), list[Ints]()

    @property
    def done(self) -> bool:
        return self.modulus >> _SPARE_BITS > 2 * self.bound

    @property
    def missing_bits(self) -> int:
        return 0 if self.done else max(1, self.bound.bit_length() + _SPARE_BITS + 2 - self.modulus.bit_length())

    def add(self, modulus: int, residues: Floats | Sequence[int]) -> None:
        self.modulus *= modulus
        self._moduli.append(modulus)
        self._residues.append(np.asarray(residues).astype(np.int64) % modulus)

    def _nearest(self, index: slice) -> Big:
        """The integers of least absolute value that have the known residues."""
        return least_lifts(self._moduli, [values[index] for values in self._residues]).astype(object)

    def integers(self) -> Big:
        return self.compact().astype(object)

    def compact(self) -> Big:
        """The integers, as machine integers if they fit."""
        values = least_lifts(self._moduli, self._residues)
        if not self.done or (largest := int(abs(values).max(initial=0))) > self.bound:
            raise CheckError("an integer came out past its proven bound, so the Hecke data is inconsistent")
        return values if largest >> 62 else values.astype(np.int64, copy=False)


class PolynomialLift(Lift):
    """A monic polynomial whose roots are real, and at most `radius`.

    The coefficients are at most the product of 1 + |root|, which by the inequality of the means is at most
    (1 + sqrt(s / r))^r for r roots whose squares add up to s. The top coefficients soon give s.
    """

    def __init__(self, degree: int, radius: int) -> None:
        super().__init__((1 + radius) ** degree)
        self.degree, self._radius, self.is_sharp = degree, radius, degree < 3

    def add(self, modulus: int, residues: Floats | Sequence[int]) -> None:
        super().add(modulus, residues)
        r = self.degree
        if not self.is_sharp and self.modulus >> _SPARE_BITS > (r * self._radius) ** 2:
            second, first = self._nearest(slice(-3, -1))
            squares = first * first - 2 * second
            if not 0 <= squares <= r * self._radius**2:
                raise CheckError("a Hecke operator has eigenvalues past Deligne's bound")
            self.bound, self.is_sharp = _coefficient_bound(r, squares), True

    def add_polynomial(self, reduction: Any) -> None:
        """Add the reduction modulo one prime, unless the lift is done or has that prime already."""
        if reduction.degree() != self.degree:
            raise CheckError("the reductions of a polynomial differ in degree")
        if not self.done and self.modulus % reduction.modulus():
            self.add(reduction.modulus(), list(map(int, reduction.coeffs())))

    def polynomial(self) -> flint.fmpz_poly:
        return flint.fmpz_poly(self.integers().tolist())


def _coefficient_bound(r: int, squares: int) -> int:
    """An integer above (1 + sqrt(squares / r))^r, computed in units of 1/256.

    Let t be the floor of 256^2 squares / r, plus 1. Then 256 sqrt(squares / r) < sqrt(t) < isqrt(t) + 1, so the base is
    less than (256 + isqrt(t) + 1) / 256. The shift divides its power by 256^r, and the last 1 makes up for rounding.
    """
    base = 256 + math.isqrt((squares << 16) // r + 1) + 1
    return int(base**r >> 8 * r) + 1


def is_liftable(degree: int, radius: int, modulus: int) -> bool:
    """Whether one modulus determines a monic polynomial of this degree whose roots are at most `radius`."""
    return degree < 64 and 2 * max(math.comb(degree, i) * radius**i for i in range(degree + 1)) < modulus


def deligne_bound(norm: int, weight: Sequence[int]) -> int:
    """An integer above 2 N(p)^((k - 1) / 2), which bounds a(p). For Hilbert modular forms Blasius proved this."""
    return math.isqrt(4 * norm ** (max(weight) - 1)) + 1
