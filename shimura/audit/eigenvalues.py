"""Every eigenvalue is an integer of a totally real field, within Deligne's bound 2 N(p)^((k0 - 1)/2) at every place.

The conjugates are computed in ball arithmetic. An element counts as integral when each coefficient of its
characteristic polynomial is within 2^-64 of an integer. That is tested on the basis of a record, and so holds for all
its eigenvalues. An orbit with no basis is tested on some random sums of eigenvalues, each of which shows a fault at
least half the time.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import flint
import numpy as np

from shimura.audit.balls import Ball, real_roots, weighted_values
from shimura.fields.ideals import Prime
from shimura.typing import Floats

_TOLERANCE = 2.0**-64
_RANDOM_SUMS = 8


@dataclass(frozen=True)
class ExactOrbit:
    """Each row of `numerators` holds the coefficients of an n, and stands for n(a) / f'(a) at a root a of f.

    These are far smaller than the elements on the powers of a. They are the eigenvalues, unless `coordinates` give the
    eigenvalues in terms of them. `roots` belong to this weight; None means all.
    """

    polynomial: Sequence[int]
    numerators: Any
    coordinates: Sequence[Sequence[int]] | None = None
    roots: Sequence[float] | None = None

    @classmethod
    def from_record(cls, form: Mapping[str, Any]) -> ExactOrbit:
        f = flint.fmpq_poly(form["hecke_polynomial"])
        basis = [flint.fmpq_poly(list(map(flint.fmpq, row))) * f.derivative() % f for row in form["basis"]]
        numerators = flint.fmpq_mat([[element[i] for i in range(f.degree())] for element in basis])
        return cls(form["hecke_polynomial"], numerators, form["eigenvalues"], form["roots"])

    @property
    def degree(self) -> int:
        return len(self.polynomial) - 1

    @property
    def count(self) -> int:
        return int(self.numerators.nrows()) if self.coordinates is None else len(self.coordinates)

    def eigenvalue(self, position: int) -> ExactOrbit:
        """That one alone."""
        row = self.coordinates[position] if self.coordinates else [int(k == position) for k in range(self.count)]
        return ExactOrbit(self.polynomial, flint.fmpq_mat([list(row)]) * self.numerators, [[1]], self.roots)

    def _tested(self) -> Any:
        if self.coordinates is not None:
            return self.numerators
        signs = random.Random(0).choices((-1, 0, 0, 1), k=_RANDOM_SUMS * self.count)
        return flint.fmpz_mat(_RANDOM_SUMS, self.count, signs) * self.numerators

    @cached_property
    def _embedded(self) -> tuple[int, list[Ball], list[Ball], list[list[Ball]]]:
        """The precision rises until the conjugates of what is tested determine its characteristic polynomials."""
        f, tested = flint.fmpz_poly(list(self.polynomial)), self._tested().tolist()
        # A sum of the eigenvalues at n primes has conjugates of about the size n, in weight 2.
        precision = 192 + f.height_bits() + int(self.degree * math.log2(4 + self.count))
        while True:
            with flint.ctx.workprec(precision):
                if len(places := real_roots(self.polynomial)) < self.degree:
                    return precision, places, [], []
                derivative = flint.arb_poly(f.derivative())
                weights = [1 / derivative(place) for place in places]
                rows = [[n(x) * w for x, w in zip(places, weights, strict=True)] for n in map(flint.arb_poly, tested)]
                if not (missing := max(map(_missing_bits, rows), default=0)):
                    return precision, places, weights, rows
            # Wide balls overstate what is missing.
            precision += int(min(missing + 32, precision + 10 * self.degree))

    @property
    def precision(self) -> int:
        return self._embedded[0]

    @property
    def places(self) -> list[Ball]:
        return self._embedded[1]

    @property
    def conjugates(self) -> list[Ball]:
        """Of an orbit of one `eigenvalue`."""
        return self._embedded[3][0]

    @cached_property
    def is_integral(self) -> bool:
        with flint.ctx.workprec(self.precision):
            return all(_are_integers(flint.arb_poly.from_roots(row).coeffs()) for row in self._embedded[3])

    def traces(self) -> list[Any]:
        """By Euler's formula, the top coefficients."""
        top = flint.fmpq_mat([[self.numerators[k, self.degree - 1]] for k in range(self.numerators.nrows())])
        return list((flint.fmpz_mat(self.coordinates) * top if self.coordinates else top).entries())

    def sizes(self) -> Floats:
        """For each eigenvalue, an upper bound on its conjugates."""
        for precision in (128 + max(map(int.bit_length, self.polynomial)), self.precision):
            with flint.ctx.workprec(precision):
                middles, radius = weighted_values(self.numerators, self.places, self._embedded[2])
            if radius < 2.0**-30:
                break
        # The radii, and all rounding in doubles.
        errors = radius * 2 + abs(middles) * 2.0**-50 * self.degree
        if self.coordinates is not None:
            coordinates = np.array(self.coordinates, np.float64)
            middles, errors = coordinates @ middles, abs(coordinates) @ errors
        return np.asarray((abs(middles) + errors).max(axis=1))

    @cached_property
    def chosen(self) -> list[int]:
        """The places that give forms of this weight."""
        if self.roots is None:
            return list(range(self.degree))
        places = np.array(list(map(float, self.places)))
        return [int(abs(places - root).argmin()) for root in self.roots]

    def sum_at(self, position: int) -> Ball:
        """The sum of one eigenvalue over the forms of this weight."""
        alone = self.eigenvalue(position)
        with flint.ctx.workprec(alone.precision):
            return sum((alone.conjugates[place] for place in self.chosen), flint.arb(0))


def eigenvalue_faults(orbit: ExactOrbit, form: Mapping[str, Any], primes: Sequence[Prime], k0: int) -> Iterator[str]:
    _, factors = flint.fmpz_poly(list(orbit.polynomial)).factor()
    if orbit.polynomial[-1] != 1 or [e for _, e in factors] != [1]:
        yield "the Hecke polynomial is not monic and irreducible"
    elif len(orbit.places) < orbit.degree:
        yield "the Hecke field is not totally real"
    else:
        yield from _root_faults(orbit, form["dimension"])
        if orbit.count != len(primes):
            yield f"it has {orbit.count} eigenvalues for {len(primes)} primes"
        elif primes:
            yield from _value_faults(orbit, form["traces"], primes, k0)


def _value_faults(orbit: ExactOrbit, traces: Sequence[int], primes: Sequence[Prime], k0: int) -> Iterator[str]:
    """What the tests of all eigenvalues together leave in doubt is settled one by one."""
    rows = zip(primes, orbit.sizes().tolist(), orbit.traces(), traces, strict=True)
    for position, (prime, size, trace, stored) in enumerate(rows):
        squared_bound = 4 * prime.norm ** (k0 - 1)
        if not orbit.is_integral and not orbit.eigenvalue(position).is_integral:
            yield f"a({prime.label}) is not an algebraic integer"
        elif not size * size < squared_bound and not _within(orbit.eigenvalue(position), squared_bound):
            yield f"a({prime.label}) is past the Deligne bound"
        elif trace != stored:
            yield f"the trace at {prime.label} is not that of the eigenvalue"


def _root_faults(orbit: ExactOrbit, dimension: int) -> Iterator[str]:
    if orbit.roots is None:
        return
    errors = (
        abs(float(orbit.places[i]) - root) / (1 + abs(root)) for i, root in zip(orbit.chosen, orbit.roots, strict=True)
    )
    if len(set(orbit.chosen)) != dimension or len(orbit.roots) != dimension or max(errors) > 1e-9:
        yield "the roots are not distinct roots of the Hecke polynomial, one for each form"


def _within(alone: ExactOrbit, squared_bound: int) -> bool:
    # Balls cannot show equality, which supersingular primes attain.
    f, numerator = flint.fmpq_poly(list(alone.polynomial)), flint.fmpq_poly(alone.numerators.entries())
    if ((numerator**2 - squared_bound * f.derivative() ** 2) % f).is_zero():
        return True
    with flint.ctx.workprec(alone.precision):
        return all(x * x <= squared_bound for x in alone.conjugates)


def _missing_bits(conjugates: Sequence[Ball]) -> float:
    """How much too wide the balls are to give the characteristic polynomial."""
    with flint.ctx.workprec(64):
        growth: Ball = math.prod(1 + abs(x).upper() for x in conjugates)
        excess = (growth * sum(x.rad() for x in conjugates) / _TOLERANCE**2).upper()
        return 0 if excess < 1 else 1 + float(excess.log_base(2)) if excess.is_finite() else math.inf


def _are_integers(balls: Sequence[Ball]) -> bool:
    return all(abs(ball - (ball.mid() + 0.5).floor()) < _TOLERANCE for ball in balls)
