"""The L-function of a newform, as the user holds it."""

from __future__ import annotations

import cmath
import math
import numbers
from typing import Any

import flint
import mpmath

from shimura.api.guard import guarded
from shimura.arithmetic.contours import Ball
from shimura.arithmetic.lplot import svg
from shimura.arithmetic.lseries import LSeries
from shimura.errors import InputError, LimitError
from shimura.notation.reading import foreign

_DIGITS_OF_A_FLOAT = 15
_FARTHEST = 200
"""The limit on the distance of a point from the centre."""
_PLOTTED_POINTS = 400


@guarded
class LFunction:
    """L(s) = sum of a(n) N(n)^-s for one newform, with its centre at s = k0/2. `Newform.lfunction` makes one.

    Nothing is computed until it is asked for. The functional equation is checked before any value is given. Numbers
    are Python's floats up to 15 `digits`, and mpmath's above that; their digits past those asked for mean nothing.

    >>> L = shimura.newforms("Q(sqrt5)", "31.1")[0].lfunction()
    >>> L.conductor, L.root_number, L.centre
    (775, 1, 1)
    >>> L.analytic_rank, round(L.leading_value, 6)
    (0, 0.359929)
    """

    def __init__(self, label: str, embedding: int, series: LSeries) -> None:
        self.label, self.embedding, self._series = label, embedding, series
        self.digits, self.conductor, k0 = series.digits, series.gamma.conductor, max(series.weight)
        self.centre = k0 / 2 if k0 % 2 else k0 // 2

    @property
    def root_number(self) -> Any:
        """The sign of the functional equation. With a nontrivial character it is a complex number, found numerically.

        >>> shimura.newforms("Q", 37)[0].lfunction().root_number
        -1
        """
        return self._series.sign or self._number(self._series.checked.sign)

    def prime_bound(self, height: float = 0) -> int:
        """Estimate the norm up to which eigenvalues are needed, on the critical line up to a height. None is computed.

        >>> L = shimura.newforms("Q(sqrt5)", "31.1")[0].lfunction()
        >>> L.prime_bound() < 100 < L.prime_bound(height=10)
        True
        """
        series, point = self._series, complex(0, math.ceil(_read_height(height, True)))
        return max(series.gamma.terms_needed(point, self.digits), series.gamma.terms_needed(0, series.check_digits))

    def check(self) -> float:
        """Give the discrepancy in the functional equation, which is below 10^-digits, or else raise CheckError.

        >>> shimura.newforms("Q(sqrt5)", "31.1")[0].lfunction(digits=12).check() < 1e-12
        True
        """
        return self._series.checked.discrepancy

    @property
    def analytic_rank(self) -> int:
        """The order of the first derivative at the centre that is not 0 to the digits. See `rank_is_proved`.

        >>> shimura.newforms("Q", 389)[0].lfunction().analytic_rank
        2
        """
        return self._series.centre.rank

    @property
    def rank_is_proved(self) -> bool:
        """Whether the rank is 0 or 1, and a rigorous bound on the error shows that the leading value is not 0.

        A rank above 1 is numerical: no computation can show that a value is exactly 0 when the sign does not. So is
        any rank of a form with a nontrivial character, whose root number is itself numerical.

        >>> [shimura.newforms("Q", level)[0].lfunction().rank_is_proved for level in (37, 389)]
        [True, False]
        """
        return bool(self._series.sign) and self._series.centre.rank < 2 and self._series.centre.is_nonzero

    @property
    def leading_value(self) -> Any:
        """L^(r)(k0/2) / r! for the analytic rank r, with no gamma factors. With a nontrivial character it is complex.

        >>> print(shimura.newforms("Q", 37)[0].lfunction(digits=25).leading_value)
        0.305999773834052...
        """
        return self._number(self._series.centre.value)

    def __call__(self, s: Any) -> Any:
        """L(s). Left of the centre, the error is multiplied by the factor of the functional equation.

        >>> L = shimura.newforms("Q", 37)[0].lfunction()
        >>> round(L(2), 5), L(0)
        (0.38158, 0.0)
        """
        with flint.ctx.workprec(4 * self.digits + 100):
            point = _read_point(s) - self.centre
            if not abs(point) <= _FARTHEST:
                raise LimitError(f"the point {s} is past the limit of {_FARTHEST} from the centre")
            value = self._series.value(point)
        return self._number(value.real if self._series.sign and point.imag.is_zero() else value)

    def zeros(self, height: float) -> list[Any]:
        """The t with 0 < t <= height at which L(k0/2 + it) = 0, found as changes of sign on a fine grid.

        The list is not proved complete, and a zero of even order is not found.

        >>> [round(t, 4) for t in shimura.newforms("Q", 37)[0].lfunction().zeros(7)]
        [5.0032, 6.8704]
        """
        return [self._real(t) for t in self._series.zeros(_read_height(height))]

    def plot(self, height: float = 10) -> str:
        """An SVG picture of Z(t) for 0 <= t <= height: the real function whose absolute value is |L(k0/2 + it)|.

        >>> shimura.newforms("Q", 37)[0].lfunction().plot(7)[:4]
        '<svg'
        """
        top = _read_height(height)
        hardy, grid = self._series.hardy_function(top), [top * i / _PLOTTED_POINTS for i in range(_PLOTTED_POINTS + 1)]
        zeros = [float(t) for t in self._series.zeros(top)]
        return svg(f"Z(t) of {self.label}", grid, [float(hardy(t)) for t in grid], zeros)

    def to_dict(self) -> dict[str, Any]:
        """The invariants at the centre. A complex number is a pair, and above 15 digits a real number is text.

        `leading_value_bound` bounds the error of `leading_value`, and is far larger than the error is likely to be. It
        is proved for a rank of 0 or 1. Above that it assumes the rank: that the lower derivatives are exactly 0.

        >>> shimura.newforms("Q", 11)[0].lfunction().to_dict()["rank_is_proved"]
        True
        """
        centre, (terms, discrepancy, _) = self._series.centre, self._series.checked
        return {
            "label": self.label,
            "embedding": self.embedding,
            "digits": self.digits,
            "conductor": self.conductor,
            "centre": self.centre,
            "root_number": self._series.sign or self._for_json(self.root_number),
            "analytic_rank": centre.rank,
            "rank_is_proved": self.rank_is_proved,
            "leading_value": self._for_json(self.leading_value),
            "leading_value_bound": float((centre.bound + centre.value.rad()).upper()) if self._series.sign else None,
            "functional_equation": {"prime_bound": terms, "discrepancy": discrepancy},
        }

    def _for_json(self, value: Any) -> Any:
        if isinstance(value, complex | mpmath.mpc):
            return [self._for_json(value.real), self._for_json(value.imag)]
        return value if isinstance(value, float) else str(mpmath.nstr(value, self.digits + 2))

    def _number(self, ball: Ball) -> Any:
        if not isinstance(ball, flint.acb):
            return self._real(ball)
        with mpmath.workdps(self.digits + 5):
            kind = complex if self.digits <= _DIGITS_OF_A_FLOAT else mpmath.mpc
            return kind(self._real(ball.real), self._real(ball.imag))

    def _real(self, ball: Ball) -> Any:
        if self.digits <= _DIGITS_OF_A_FLOAT:
            return float(ball)
        with mpmath.workdps(self.digits + 5):
            return mpmath.mpf(tuple(map(int, ball.mid().man_exp())))

    def __repr__(self) -> str:
        return f"<L-function of {self.label}, of conductor {self.conductor}, to {self.digits} digits>"


def _read_height(value: Any, may_be_zero: bool = False) -> float:
    if may_be_zero and value == 0:
        return 0
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) > 0:
        raise InputError(f"the height is {value!r}, and must be a positive number")
    if float(value) > _FARTHEST:
        raise LimitError(f"the height is {value}, past the limit of {_FARTHEST}")
    return float(value)


def _read_point(value: Any) -> Ball:
    """A number, or a pair of its real and imaginary parts, as a complex ball with all the digits that it has."""
    if isinstance(value, tuple) and len(value) == 2:
        return _read_point(value[0]) + _read_point(value[1]) * flint.acb(0, 1)
    if not isinstance(value, bool) and (exact := foreign.rational(value)) is not None:
        return flint.acb(exact.numerator) / exact.denominator
    if isinstance(value, bool) or not isinstance(value, numbers.Complex) or not cmath.isfinite(complex(value)):
        raise InputError(f"an L-function takes a finite real or complex number, or a pair of reals, not {value!r}")
    parts: list[Any] = [value.real, value.imag]  # methods, in Sage
    return flint.acb(*(_read_real(part() if callable(part) else part) for part in parts))


def _read_real(value: Any) -> Ball:
    if isinstance(value, mpmath.mpf):
        return flint.arb(value)
    numerator, denominator = (value if hasattr(value, "as_integer_ratio") else float(value)).as_integer_ratio()
    return flint.arb(int(numerator)) / int(denominator)
