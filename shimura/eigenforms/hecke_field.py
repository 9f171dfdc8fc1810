"""The field of an orbit's eigenvalues: its polynomial, its elements, and a small basis of the eigenvalues' lattice.

The polynomial is `polredabs` when the degree and the discriminant of the orbit's generator are small enough for that
to be quick. Otherwise it is the generator's own. Nothing here depends on the method or the machine.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Collection
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any

import flint
import numpy as np
from flint.utils.flint_exceptions import DomainError

from shimura.eigenforms.coordinates import PIVOT_MODULUS, integer_coordinates, lower_basis, rational_coordinates
from shimura.errors import CheckError
from shimura.fields.integers import pivot_columns, to_flint
from shimura.fields.maximal_order import maximal_order
from shimura.fields.pari import pari
from shimura.typing import Big

_REDUCED_DEGREE = 10
_REDUCED_DISCRIMINANT = 10**30
_WORTH_ONE_GCD = 2000
_LARGEST_BASIS_BITS = 4 * 10**9
_WORTH_BALLS = 20
"""Past this degree, inner products come quicker from the embeddings than from the coefficients of the elements."""
_FIRST_BITS, _TRIES = 128, 8
_NOT_REAL = "a Hecke field is not totally real"
_NOT_INTEGRAL = "a Hecke eigenvalue is not an algebraic integer"

_reduced = pari("(g) -> my(r = polredabs(g, 1)); [Vecrev(r[1]), Vecrev(lift(r[2]))]")
_scaled_down = pari("(g) -> my(scale, h = poltomonic(g, &scale)); [h, 1 / scale]")


@lru_cache(maxsize=4096)
def _reduction(coefficients: tuple[int, ...]) -> tuple[Any, Any]:
    """The `polredabs` of a polynomial, and a root of the given one as a polynomial in a root of the reduced."""
    smaller, scale = _scaled_down(pari.Polrev(list(coefficients)))  # as `polredabs` itself would
    polynomial, root = _reduced(maximal_order(smaller))
    image = flint.fmpq_poly([flint.fmpq(int(c.numerator()), int(c.denominator())) for c in root * scale])
    return flint.fmpz_poly([int(c) for c in polynomial]), image


@lru_cache(maxsize=4096)
def _real_roots(coefficients: tuple[int, ...]) -> tuple[float, ...]:
    roots = tuple(sorted(map(float, pari.polrootsreal(pari.Polrev(list(coefficients)), precision=128))))
    if len(roots) != len(coefficients) - 1:
        raise CheckError(_NOT_REAL)
    return roots


def lists_eigenvalues(generator: Any, conjugates: int, exact_up_to: int | None) -> bool:
    """Whether the record of an orbit with this polynomial, over so many conjugate weights, has exact eigenvalues.

    `exact_up_to` bounds the orbit's dimension. In non-parallel weight the degree d may be far larger than that, and a
    basis has d^2 coefficients of about d times the polynomial's height. It is left out if it would fill gigabytes.
    """
    degree = int(generator.degree())
    if exact_up_to is None or degree <= exact_up_to:
        return True
    return degree <= exact_up_to * conjugates and degree**3 * generator.height_bits() <= _LARGEST_BASIS_BITS


class HeckeField:
    """`generator` is the polynomial g that numerators refer to; `polynomial`, with root a, is the one shown."""

    most_reduced = math.inf
    """Past this degree, the powers of b that fill up a basis of few eigenvalues are left as they are. Reducing them
    spreads the large coefficients of the eigenvalues over the whole basis, but released real fields have that."""

    def __init__(self, generator: Any) -> None:
        self.generator, self.degree = generator, int(generator.degree())
        self.polynomial, self._root = generator, flint.fmpq_poly([0, 1])
        if self.degree == 1:
            self.polynomial, self._root = flint.fmpz_poly([0, 1]), flint.fmpq_poly([-generator[0]])
        elif self.degree <= _REDUCED_DEGREE and abs(generator.discriminant()) < _REDUCED_DISCRIMINANT:
            self.polynomial, self._root = _reduction(tuple(map(int, generator.coeffs())))
        self.modulus = flint.fmpq_poly(self.polynomial)

    def _in_a(self, numerator: Any) -> Any:
        numerator = flint.fmpq_poly(numerator)
        return numerator if self.polynomial is self.generator else numerator(self._root) % self.modulus

    @cached_property
    def _inverse_different(self) -> Any:
        return self._in_a(self.generator.derivative()).xgcd(self.modulus)[1]

    def element(self, numerator: Big) -> Any:
        """The element with this numerator over g'(b), as an `fmpq_poly` in a."""
        return self._element(numerator.tolist())

    def _element(self, numerator: list[Any]) -> Any:
        x, y = self._in_a(numerator), self._inverse_different
        return flint.fmpq_poly(x.numer() * y.numer() % self.polynomial, x.denom() * y.denom())

    def conjugates(self, numerators: Any, accuracy: int) -> tuple[list[Any], Any]:
        """The roots of `polynomial`, and the matrix `[element, root]` of the elements whose numerators are these rows.

        The entries are balls whose radii are below 2^-accuracy. The numerators are far smaller than the coefficients
        of the elements, so this needs far less precision than their evaluation would.
        """
        bits = _FIRST_BITS + accuracy + self.generator.height_bits()
        for doubling in range(_TRIES):
            with flint.ctx.workprec(bits << doubling):
                roots = [root for root, _ in self.polynomial.complex_roots()]
                b, slope, rows = flint.acb_poly(self._root.numer()), flint.acb_poly(self.generator.derivative()), []
                for x in (b(root) / self._root.denom() for root in roots):
                    rows.append(list(accumulate([x] * (self.degree - 1), operator.mul, initial=1 / slope(x))))
                values = flint.acb_mat(numerators) * flint.acb_mat(rows).transpose()
                if all(value.rad() < flint.arb(2) ** -accuracy for value in values.entries()):
                    return roots, values
        raise CheckError("the conjugates of a Hecke eigenvalue could not be found")

    def roots_at(self, numerator: Big, values: Collection[complex]) -> list[Any]:
        """The roots of `polynomial`, as balls, at which the element with this numerator takes one of these values.

        Each conjugate of the element must be one of the values, or be further than 1e-4 from them all.
        """
        roots, images = self.conjugates(to_flint(numerator[None]), 40)
        gaps = [min(abs(complex(image) - value) for value in values) for image in images.entries()]
        if any(1e-6 < gap < 1e-4 for gap in gaps):
            raise CheckError("the weight and the character of a conjugate form could not be told")
        return [root for root, gap in zip(roots, gaps, strict=True) if gap <= 1e-6]

    def matrix(self, elements: list[Any]) -> Any:
        """The matrix whose rows are the coefficients of these polynomials in a."""
        return flint.fmpq_mat([[element[i] for i in range(self.degree)] for element in elements])

    def multiples(self, element: Any, modulus: Any) -> list[Any]:
        """The products of an element with 1, x, ..., x^(d-1), modulo the polynomial."""
        rows = [element]
        for _ in range(self.degree - 1):
            rows.append(rows[-1].left_shift(1) % modulus)
        return rows

    def roots(self, resolvent: tuple[Big, float] | None = None) -> list[float]:
        """The roots of `polynomial`, ascending. A `resolvent` (numerator, value) keeps those at which it holds."""
        if self.degree == 1:
            return [0.0]
        if resolvent is None:
            return list(_real_roots(tuple(map(int, self.polynomial.coeffs()))))
        roots = self.roots_at(resolvent[0], [resolvent[1]])
        if any(not root.imag.is_zero() for root in roots):
            raise CheckError(_NOT_REAL)
        return sorted(float(root.real) for root in roots)

    def small_basis(self, numerators: Big) -> tuple[list[Any], Big]:
        """A basis, 1 first, of a lattice that holds these eigenvalues; and their coordinates. It is LLL-reduced."""
        d = self.degree
        if d == 1:
            return [flint.fmpq_poly([1])], numerators
        first, left = self._first_independent(numerators)
        form = self._inner_products(first)
        # The first few eigenvalues nearly always span the lattice of them all.
        for spanning in (numerators[: 2 * d + 12], numerators):
            coordinates, denominator = rational_coordinates(to_flint(spanning), first)
            lattice = lower_basis(coordinates, denominator)
            gram = _integral(lattice * form * lattice.transpose(), denominator**2)
            change = gram.lll(transform=True, rep="gram", gram="exact")[1] * lattice
            reduced, scale = (flint.fmpq_mat(change * first) / denominator).numer_denom()
            if (integral := integer_coordinates(numerators, reduced, int(scale))) is not None:
                basis = [self._element(row) / scale for row in reduced.tolist()]
                signs = [1 if element.numer()[element.degree()] > 0 else -1 for element in basis]
                integral = np.hstack([integral * signs, np.zeros((len(numerators), len(left)), numerators.dtype)])
                return [element * sign for element, sign in zip(basis, signs, strict=True)] + left, integral
        raise CheckError("the Hecke eigenvalues do not lie in their own lattice")

    def _first_independent(self, numerators: Big) -> tuple[Any, list[Any]]:
        """The numerators of the first basis of the field among 1, the first eigenvalues and the powers of b.

        The powers that are to stay unreduced come apart from it, as elements.
        """
        d, slope = self.degree, self.generator.derivative()
        rows = [slope.coeffs(), *numerators[: d + 3].tolist()]
        if len(pivots := _independent(rows)) < d:
            powers = ([x[i] for i in range(d)] for x in self.multiples(slope, self.generator)[1:])
            pivots = _independent(rows := [rows[0], *numerators[: 4 * d].tolist(), *powers])
        left = []
        if d > self.most_reduced and len(numerators) <= 4 * d:
            left = [flint.fmpq_poly([0] * (i - len(numerators)) + [1]) for i in pivots if i > len(numerators)]
        return flint.fmpz_mat([rows[i] for i in pivots[: d - len(left)]]), left

    def _inner_products(self, numerators: Any) -> Any:
        """The traces of x times the complex conjugate of y, for the algebraic integers with these numerators."""
        if (d := self.degree) > _WORTH_BALLS:
            return self._from_conjugates(numerators)
        # By Euler, the trace of b^k / g'(b)^2 is the coefficient of X^(-k-1) in u / g, where u(b) = 1 / g'(b).
        g = self.generator
        u = flint.fmpq_poly(g.derivative()).xgcd(g)[1] if self.polynomial is not g else self._inverse_different
        series = u.numer().left_shift(2 * d - 1) // g
        traces = [series[2 * d - 2 - k] for k in range(2 * d - 1)]
        form = flint.fmpz_mat([traces[i : i + d] for i in range(d)])
        return _integral(numerators * form * numerators.transpose(), u.denom())

    def _from_conjugates(self, numerators: Any) -> Any:
        """The inner products are integers, so narrow balls give them."""
        accuracy = _FIRST_BITS
        for _ in range(_TRIES):
            values = self.conjugates(numerators, accuracy)[1]
            with flint.ctx.workprec(3 * accuracy):
                entries = [x.unique_fmpz() for x in (values * values.conjugate().transpose()).entries()]
            if all(entry is not None for entry in entries):
                return flint.fmpz_mat(values.nrows(), values.nrows(), entries)
            accuracy *= 2
        raise CheckError(f"{_NOT_INTEGRAL} of a totally real field or a CM field")


def _independent(rows: list[list[Any]]) -> list[int]:
    """The places of the first independent rows."""
    return pivot_columns(flint.nmod_mat(flint.fmpz_mat(rows).transpose(), PIVOT_MODULUS))


def _integral(inner_products: Any, denominator: Any) -> Any:
    try:
        return inner_products / denominator
    except DomainError:
        raise CheckError(_NOT_INTEGRAL) from None


def coefficient_texts(element: Any, degree: int) -> list[str]:
    """The coefficients of an `fmpq_poly`, as fractions in lowest terms."""
    numerator, denominator = element.numer(), element.denom()
    if denominator.bit_length() < _WORTH_ONE_GCD:
        return [str(element[i]) for i in range(degree)]
    # What cancels in any coefficient cancels in their product, and is small. So one large gcd serves them all.
    coefficients, total = [numerator[i] for i in range(degree)], flint.fmpz(1)
    for c in filter(None, coefficients):
        total = total * c % denominator
    common, below = total.gcd(denominator), lru_cache(None)(lambda n: f"/{denominator // n}" * (n != denominator))
    return [f"{c // (n := c.gcd(common))}{below(n)}" if c else "0" for c in coefficients]
