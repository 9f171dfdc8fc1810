"""Large orbits whose eigenvalues are those of an orbit that has passed.

At a conjugate level an orbit has the same eigenvalues at other primes of the same norms, and its unramified quadratic
twists have them up to sign. Integrality and Deligne's bound then carry over, which spares all the ball arithmetic.

Let the known orbit have the field K, and the new one the monic polynomial g, with root b. An element x with the
numerator n has Tr(x / (t - b)) = n(t) / g(t), and this function of t determines x. The traces suggest an element c of K
that b corresponds to. If Tr(1 / (t - c)) = g'(t) / g(t), then g is the characteristic polynomial of c. If it is also
squarefree, it is irreducible and its field is K. Then x is the element y of K if n(t) / g(t) = Tr(y / (t - c)).

These identities are tested at a random t, modulo a random prime of 62 bits. There are over 2^55 such primes, and a
nonzero integer of up to a million bits is a multiple of fewer than 2^15 of them. An eigenvalue is compared with each
sign of at most 32 others, for at most 8 guesses of c, so a wrong one passes with a chance below 2^-30.
"""

from __future__ import annotations

import random
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, islice, product
from operator import mul
from typing import Any

import flint
import numpy as np

from shimura.audit.orbits import LargeOrbit
from shimura.typing import Big

_MOST_GUESSES = 8
_MOST_COEFFICIENTS = 1 << 19
"""The orbits that are kept have at most so many coefficients in their numerators, which is some tens of megabytes."""


class SoundOrbits:
    """The latest large orbits that passed, with totally real fields. `seed` determines the prime and the point t."""

    def __init__(self, seed: object) -> None:
        chance, self._modulus = random.Random(f"{seed} relatives"), 0
        while not flint.fmpz(self._modulus).is_prime():
            self._modulus = chance.randrange(1 << 61, 1 << 62)
        self._point = chance.randrange(self._modulus)
        self._kept: dict[object, tuple[Any, Big]] = {}

    def add(self, orbit: LargeOrbit, bounds: Sequence[int]) -> None:
        """Keep an orbit that passed. `bounds` has the square of Deligne's bound at each prime."""
        self._kept[_outline(orbit, bounds)] = orbit.field.f, orbit.numerators
        while sum(numerators.size for _, numerators in self._kept.values()) > _MOST_COEFFICIENTS:
            del self._kept[next(iter(self._kept))]

    def vouch_for(self, orbit: LargeOrbit, bounds: Sequence[int]) -> bool:
        """Whether each eigenvalue is seen to be, up to sign, one that passed with the same bound, in the same field."""
        if (kept := self._kept.get(_outline(orbit, bounds))) is None or orbit.field.f.leading_coefficient() != 1:
            return False
        modulus, t, numerators = self._modulus, self._point, kept[1]
        f, g = (flint.nmod_poly(each, modulus) for each in (kept[0], orbit.field.f))
        scale = _inverse(f.derivative(), f)
        if scale is None or g(t) == 0 or not g.gcd(g.derivative()).is_one():
            return False
        for guess in islice(_guesses(orbit, numerators, bounds), _MOST_GUESSES):
            y = _inverse(t - flint.nmod_poly((guess % modulus).tolist(), modulus) * scale % f, f)
            if y is not None and (y * f.derivative() % f)[f.degree() - 1] == g.derivative()(t) / g(t):
                # Euler's formula makes Tr(a^j y / f'(a)) the coefficient of X^(-j - 1) in y / f.
                series, powers = (
                    y.left_shift(f.degree()) // f,
                    accumulate([t] * (g.degree() - 1), mul, initial=1 / g(t)),
                )
                known = self._values(numerators, [series[j] for j in reversed(range(f.degree()))], bounds)
                if self._values(orbit.numerators, powers, bounds) == known:
                    return True
        return False

    def _values(self, numerators: Big, functional: Iterable[Any], bounds: Sequence[int]) -> list[tuple[int, int]]:
        """The sorted pairs of a bound and the value, up to sign, of a linear form in that prime's numerator."""
        values = numerators.astype(object, copy=False) @ np.array(list(map(int, functional)), object) % self._modulus
        return sorted((bound, min(x, self._modulus - x)) for bound, x in zip(bounds, values.tolist(), strict=True))


def _inverse(element: Any, f: Any) -> Any:
    common, inverse, _ = element.xgcd(f)
    return inverse if common.is_one() else None


def _outline(orbit: LargeOrbit, bounds: Sequence[int]) -> object:
    """What an orbit shares with its relatives, and with hardly any other."""
    return orbit.field.degree, tuple(sorted(zip(bounds, map(abs, orbit.traces()), strict=True)))


def _guesses(orbit: LargeOrbit, numerators: Big, bounds: Sequence[int]) -> Iterator[Big]:
    """The numerators of the sums of known eigenvalues that have the bounds and the traces of the terms of the root."""
    if not orbit.root_terms:
        return
    traces = numerators[:, -1].tolist()
    choices = [
        [
            multiple * sign * numerators[i].astype(object)
            for i, bound in enumerate(bounds)
            if bound == bounds[position]
            for sign in (1, -1)
            if sign * traces[i] == orbit.numerators[position, -1]
        ]
        for position, multiple in orbit.root_terms
    ]
    yield from map(sum, product(*choices))
