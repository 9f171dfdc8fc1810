"""Every eigenvalue is an integer of a totally real field, within Deligne's bound 2 N(p)^((k0 - 1)/2) at every place.

The conjugates are computed in ball arithmetic. An eigenvalue counts as integral when each coefficient of its
characteristic polynomial is within 2^-64 of an integer.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import flint

from shimura.audit.balls import Ball, real_roots
from shimura.fields.ideals import Prime

_TOLERANCE = 2.0**-64


@dataclass(frozen=True)
class ExactOrbit:
    """The eigenvalues are n(a) / f'(a), for a root a of the polynomial f and each n among `numerators`.

    Those are flint.fmpq_poly, far smaller than the eigenvalues on the powers of a. `roots` belong to this weight; None
    means all.
    """

    polynomial: Sequence[int]
    numerators: Sequence[Any]
    roots: Sequence[float] | None

    @classmethod
    def from_record(cls, form: Mapping[str, Any]) -> ExactOrbit:
        basis = flint.fmpq_mat([[flint.fmpq(*Fraction(c).as_integer_ratio()) for c in row] for row in form["basis"]])
        rows = (flint.fmpz_mat(form["eigenvalues"]) * basis).tolist() if form["eigenvalues"] else []
        f = flint.fmpq_poly(form["hecke_polynomial"])
        return cls(form["hecke_polynomial"], [flint.fmpq_poly(row) * f.derivative() % f for row in rows], form["roots"])

    @property
    def degree(self) -> int:
        return len(self.polynomial) - 1

    @cached_property
    def _embedded(self) -> tuple[int, list[Ball], list[list[Ball]]]:
        """The precision rises until the conjugates determine the coefficients of their characteristic polynomials."""
        precision = 256 + 3 * flint.fmpz_poly(list(self.polynomial)).height_bits() + 12 * self.degree
        while True:
            with flint.ctx.workprec(precision):
                places = real_roots(self.polynomial)
                rows = self._values_at(places) if len(places) == self.degree else []
                if all(map(_is_sharp, rows)):
                    return precision, places, rows
            precision *= 2

    def _values_at(self, places: list[Ball]) -> list[list[Ball]]:
        if not self.numerators:
            return []
        derivative = flint.arb_poly(flint.fmpz_poly(list(self.polynomial)).derivative())
        powers = [[1 / derivative(place) for place in places]]
        for _ in range(self.degree - 1):
            powers.append([x * place for x, place in zip(powers[-1], places, strict=True)])
        coefficients = flint.fmpq_mat([[numerator[i] for i in range(self.degree)] for numerator in self.numerators])
        return list((flint.arb_mat(coefficients) * flint.arb_mat(powers)).tolist())

    @property
    def precision(self) -> int:
        return self._embedded[0]

    @property
    def places(self) -> list[Ball]:
        return self._embedded[1]

    @property
    def conjugates(self) -> list[list[Ball]]:
        return self._embedded[2]

    @cached_property
    def charpolys(self) -> list[list[int] | None]:
        """None for a value that is not integral."""
        with flint.ctx.workprec(self.precision):
            return [_integers(flint.arb_poly.from_roots(row).coeffs()) for row in self.conjugates]

    @cached_property
    def chosen(self) -> list[int]:
        """The places that give forms of this weight."""
        if self.roots is None:
            return list(range(self.degree))
        return [min(range(self.degree), key=lambda i: abs(float(self.places[i]) - root)) for root in self.roots]

    def sum_at(self, position: int) -> Ball:
        """The sum of one eigenvalue over the forms of this weight."""
        with flint.ctx.workprec(self.precision):
            return sum((self.conjugates[position][place] for place in self.chosen), flint.arb(0))


def eigenvalue_faults(orbit: ExactOrbit, form: Mapping[str, Any], primes: Sequence[Prime], k0: int) -> Iterator[str]:
    _, factors = flint.fmpz_poly(list(orbit.polynomial)).factor()
    if orbit.polynomial[-1] != 1 or [e for _, e in factors] != [1]:
        yield "the Hecke polynomial is not monic and irreducible"
    elif len(orbit.places) < orbit.degree:
        yield "the Hecke field is not totally real"
    else:
        yield from _root_faults(orbit, form["dimension"])
        for position, (prime, charpoly) in enumerate(zip(primes, orbit.charpolys, strict=True)):
            if charpoly is None:
                yield f"a({prime.label}) is not an algebraic integer"
            elif not _within(orbit, position, 4 * prime.norm ** (k0 - 1)):
                yield f"a({prime.label}) is past the Deligne bound"
            elif -charpoly[-2] != form["traces"][position]:
                yield f"the trace at {prime.label} is not that of the eigenvalue"


def _root_faults(orbit: ExactOrbit, dimension: int) -> Iterator[str]:
    if orbit.roots is None:
        return
    errors = (
        abs(float(orbit.places[i]) - root) / (1 + abs(root)) for i, root in zip(orbit.chosen, orbit.roots, strict=True)
    )
    if len(set(orbit.chosen)) != dimension or len(orbit.roots) != dimension or max(errors) > 1e-9:
        yield "the roots are not distinct roots of the Hecke polynomial, one for each form"


def _within(orbit: ExactOrbit, position: int, squared_bound: int) -> bool:
    with flint.ctx.workprec(orbit.precision):
        if all(x * x <= squared_bound for x in orbit.conjugates[position]):
            return True
    # Balls cannot show equality, which supersingular primes attain.
    f = flint.fmpq_poly(list(orbit.polynomial))
    return bool(((orbit.numerators[position] ** 2 - squared_bound * f.derivative() ** 2) % f).is_zero())


def _is_sharp(conjugates: Sequence[Ball]) -> bool:
    growth = math.prod(1 + abs(x).upper() for x in conjugates)
    return bool(growth * sum(x.rad() for x in conjugates) < _TOLERANCE**2)


def _integers(balls: Sequence[Ball]) -> list[int] | None:
    nearest = [(ball.mid() + 0.5).floor().unique_fmpz() for ball in balls]
    if all(n is not None and abs(ball - n) < _TOLERANCE for ball, n in zip(balls, nearest, strict=True)):
        return [int(n) for n in nearest]
    return None
