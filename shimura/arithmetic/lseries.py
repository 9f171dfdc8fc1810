"""The L-function of one newform: its values, its order at the centre, and its zeros.

The Euler factor is 1 - a(p) X + chi(p) N(p)^(k0-1) X^2 at a good prime and 1 - a(p) X at a prime of the level, for
X = N(p)^-s. The conductor is d_F^2 N(level). The variable here is z = s - k0/2, as in `contours`.

With a nontrivial character the root number is not known beforehand. It is solved for from the functional equation at
one point, and the equation is then checked at another.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, pairwise
from typing import Any, NamedTuple

import flint
from flint import acb, arb

from shimura import limits
from shimura.arithmetic.contours import Ball, Contour, GammaFactor, tail_bound
from shimura.errors import CheckError, LimitError, PrecisionError
from shimura.fields.ideals import Ideal, Prime

Eigenvalues = Callable[[Sequence[Prime]], Sequence[Any]]
"""Gives a(p) at each of the primes, as a ball at the working precision."""

_ATTEMPTS = 4
_DIGITS_FOR_THE_SIGN = 2
"""A root number that is solved for is a quotient of two small differences, and loses about so many digits."""
_HIGHEST_RANK = 30
_SAMPLES_FOR_A_ZERO = 12
_SKETCH_TERMS, _SKETCH_STEPS = 200, 100


class Check(NamedTuple):
    """The functional equation holds to within `discrepancy`, with this many terms and this root number."""

    terms: int
    discrepancy: float
    sign: Ball


@dataclass(frozen=True)
class Centre:
    """The first Taylor coefficient of L at the centre that is not 0 to the digits asked for.

    `rank` is its order. With trivial character, the true coefficient of Lambda, over gamma(0), is proved to lie within
    `bound` of `value`. It is that of L if the earlier ones are exactly 0.
    """

    rank: int
    value: Ball
    bound: Ball

    @property
    def is_nonzero(self) -> bool:
        """Whether the coefficient is proved not to be 0, so that the order of vanishing is at most `rank`."""
        return bool(abs(self.value) > self.bound)


class LSeries:
    """Computes what is asked to within 10^-digits, and takes as many eigenvalues as that needs.

    No value is given before the functional equation has been checked. `sign` is the root number if the character is
    trivial. Otherwise it is None, and `character` gives the value of the character at a good prime.
    """

    def __init__(
        self,
        level: Ideal,
        weight: tuple[int, ...],
        sign: int | None,
        eigenvalues: Eigenvalues,
        digits: int,
        character: Callable[[Prime], Ball] = lambda prime: 1,
    ) -> None:
        self.level, self.weight, self.sign, self.digits, self._character = level, weight, sign, digits, character
        self.check_digits = digits + _DIGITS_FOR_THE_SIGN * (sign is None)
        self.gamma = GammaFactor(level.field.discriminant**2 * level.norm, weight)
        self._eigenvalues = eigenvalues
        self._contours: dict[tuple[int, float, float, float], Contour] = {}

    def coefficients(self, terms: int) -> list[Ball]:
        """a(m) / m^(k0/2) for m from 1 to `terms`, at the working precision."""
        if terms > limits.limit("prime_bound"):
            raise LimitError(
                f"this needs the eigenvalues at the primes of norm up to {terms}, past the limit of "
                f"{limits.limit('prime_bound')}; ask for fewer digits or a point nearer to the real axis, "
                f"or use --limit prime_bound=N or set {limits.VARIABLE}=prime_bound=N"
            )
        primes, series = self.level.field.primes_up_to(terms), [arb(int(m == 1)) for m in range(terms + 1)]
        for prime, eigenvalue in zip(primes, self._eigenvalues(primes), strict=True):
            q = prime.norm
            determinant = 0 if q * q > terms or self.level.valuation(prime) else self._character(prime) / arb(q)
            scaled = eigenvalue / arb(q).sqrt() ** max(self.weight)
            for m in range(q, terms + 1, q):
                series[m] += scaled * series[m // q]
                if m % (q * q) == 0:
                    series[m] -= determinant * series[m // (q * q)]
        return series[1:]

    def _contour(self, terms: int, width: float, height: float, digits: float) -> Contour:
        if (key := (terms, width, height, digits)) not in self._contours:
            if len(self._contours) > 16:
                self._contours.clear()
            with flint.ctx.workprec(Contour.bits(self.gamma, width, height, digits)):
                self._contours[key] = Contour(self.gamma, self.coefficients(terms), width, height, digits)
        return self._contours[key]

    def _tail(self, terms: int, t: float = 1) -> Ball:
        return tail_bound(self.gamma, terms, (prime.norm for prime in self.level.field.primes_up_to(terms)), t)

    @cached_property
    def checked(self) -> Check:
        """Find a number of terms with which the functional equation holds to the digits, or raise CheckError.

        The discrepancy is that between the values of L from two splittings t of the integral. The larger t magnifies
        the terms left out by about e, so it also tests the estimate of how many are needed.
        """
        terms, decay = self.gamma.terms_needed(0, self.check_digits), self.gamma.decay(self.check_digits)
        t = arb(1 + 1 / decay)
        for _ in range(_ATTEMPTS):
            contour = self._contour(terms, 0, int(self.sign is None), self.check_digits)
            with flint.ctx.workprec(contour.precision):
                z, sign, excess = acb(0), self.sign, arb(0)
                if sign is None:
                    first, second = self._changes(contour, z, t)
                    sign = (-first / second).mid()
                    z, sign, excess = acb(0, 0.5), (sign / abs(sign)).mid(), abs(abs(sign) - 1)
                first, second = self._changes(contour, z, t)
                gap = abs(first + sign * second)
                discrepancy = float((gap / abs(self.gamma(z)) + excess).upper())
                if discrepancy < 10.0**-self.digits / 2:
                    return Check(terms, discrepancy, sign)
                if self.sign and gap > 2 * self._tail(terms, float(t)):
                    break
            terms = math.ceil(terms * 6 ** (1 / decay))  # this divides the terms left out by about 6
        raise CheckError(
            f"the L-function fails its functional equation by {discrepancy:.1e}: an eigenvalue or a sign is wrong"
        )

    @staticmethod
    def _changes(contour: Contour, z: Ball, t: Ball) -> tuple[Ball, Ball]:
        """How each half of Lambda(z) changes when the integral is split at t rather than at 1."""
        moved, plain = contour.halves(z, t), contour.halves(z)
        return moved[0] - plain[0], moved[1] - plain[1]

    def terms_needed(self, z: complex, digits: float) -> int:
        """The estimate, enlarged by the factor that the check of the functional equation found necessary."""
        estimate = self.gamma.terms_needed(z, digits)
        if estimate > limits.limit("prime_bound"):
            return estimate  # it is refused before any eigenvalue is computed for the check
        return -(-estimate * self.checked.terms // self.gamma.terms_needed(0, self.check_digits))

    @cached_property
    def centre(self) -> Centre:
        """The leading term at the centre.

        It is computed again with more digits if it is below 1/10, so that it has all its significant digits, or if
        they would prove a rank of 0 or 1.
        """
        found = self._centre(self.digits)
        extra = math.log10(0.1 / float(abs(found.value)))
        if self.sign and found.rank < 2 and not found.is_nonzero:
            extra = max(extra, math.log10(4 * float(found.bound / abs(found.value))))
        return self._centre(self.digits + extra) if extra > 0 else found

    def _centre(self, digits: float) -> Centre:
        terms = self.terms_needed(0, digits)
        contour = self._contour(terms, 0, 0, digits)
        with flint.ctx.workprec(contour.precision):
            scale = self.gamma(arb(0))
            for order in range(int(self.sign == -1), _HIGHEST_RANK, 2 if self.sign else 1):
                half = contour.integral(0, order=order) / scale
                value = half + (-1) ** order * self.checked.sign * half.conjugate()
                value = value.real if self.sign else value
                if abs(value) > 2 * arb(10) ** -digits:
                    return Centre(order, value, self._tail(terms) / scale)
        raise PrecisionError(f"no derivative at the centre can be told from 0 with {self.digits} digits")

    def value(self, z: Ball) -> Ball:
        """L at z. Left of the centre the error grows with the factor of the functional equation."""
        right = complex(abs(float(z.real)), abs(float(z.imag)))
        width, height = math.ceil(2 * right.real + 1e-9) / 2, math.ceil(right.imag)
        terms = self.terms_needed(complex(width - 0.5, height), self.digits)
        contour = self._contour(terms, width, height, self.digits)
        with flint.ctx.workprec(contour.precision):
            first, second = contour.halves(z)
            return (first + self.checked.sign * second) * self.gamma.reciprocal(z)

    def hardy_function(self, height: float) -> Callable[[Any], Ball]:
        """Z(t) for t up to the height: Lambda(it) / |gamma(it)| over the principal square root of the root number.

        It is real, and its absolute value is that of L(it).
        """
        top = math.ceil(height)
        return self._hardy(self._contour(self.terms_needed(complex(0, top), self.digits), 0, top, self.digits))

    def sketch(self) -> tuple[float, list[float]]:
        """A height, and Z at equally spaced points up to it, to two digits.

        The height is as great as the eigenvalues that the centre needs allow, or those up to norm 200.
        """
        terms = max(self.checked.terms, _SKETCH_TERMS)
        heights = (i / 2 for i in range(20, 0, -1))
        height = next((t for t in heights if self.gamma.terms_needed(complex(0, t), 1.5) <= terms), 0.5)
        hardy = self._hardy(self._contour(terms, 0, math.ceil(height), 1.5))
        return height, [float(hardy(height * i / _SKETCH_STEPS)) for i in range(_SKETCH_STEPS + 1)]

    def _hardy(self, contour: Contour) -> Callable[[Any], Ball]:
        def hardy(t: Any) -> Ball:
            with flint.ctx.workprec(contour.precision):
                half = contour.integral(acb(0, t)) / acb(self.checked.sign).sqrt()
                return 2 * half.real / abs(self.gamma(acb(0, t)))

        return hardy

    def zeros(self, height: float) -> list[Ball]:
        """The t in (0, height] at which Z changes sign between the points of a grid that is finer than its zeros.

        Where |Z| has a local minimum on the grid and keeps its sign, the grid is refined, to catch two close zeros.
        """
        hardy, noise = self.hardy_function(height), arb(10) ** -self.digits
        # The argument of gamma(it) grows by pi for each zero, at a rate that is largest at the top.
        rate = math.log(self.gamma.conductor) / 2
        rate += sum(math.log(abs(complex(k / 2, height)) / (2 * math.pi)) for k in self.weight)
        steps = math.ceil(height * max(rate, 1) / math.pi * _SAMPLES_FOR_A_ZERO)
        samples = {t: hardy(t) for t in (height * i / steps for i in range(steps + 1))}
        for _ in range(4 * self.digits):
            grid = sorted(samples)
            for a, b, c in zip([0.0, *grid], grid, [*grid[1:], height], strict=False):
                low, sides = samples[b], (samples[a], samples[c])
                is_dip = all(side * low > 0 and not abs(side) < abs(low) for side in sides)
                if is_dip and max(abs(side).mid() for side in sides) > 1.5 * abs(low) > noise:
                    samples |= {t: hardy(t) for t in ((a + b) / 2, (b + c) / 2) if t not in samples}
            if len(samples) == len(grid):
                break
        clear = [(t, value) for t, value in sorted(samples.items()) if abs(value) > noise or t == height]
        with flint.ctx.workprec(64 + 4 * self.digits):
            return [_root(hardy, a, b, noise / 100) for (a, left), (b, right) in pairwise(clear) if left * right < 0]


def _root(function: Callable[[Ball], Ball], low: float, high: float, tolerance: Ball) -> Ball:
    """The zero between two points of opposite sign, by the Illinois variant of the rule of false position."""
    a, b = arb(low), arb(high)
    at_a, at_b = function(a).mid(), function(b).mid()
    for step in count():
        c = ((a * at_b - b * at_a) / (at_b - at_a)).mid()
        at_c = function(c).mid()
        if abs(b - a) < tolerance or at_c.is_zero() or step > 200:
            break
        a, at_a = (b, at_b) if at_c * at_b < 0 else (a, at_a / 2)
        b, at_b = c, at_c
    return c
