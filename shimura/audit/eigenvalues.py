"""The checks on the eigenvalues of one orbit, at every prime and every embedding of its Hecke field.

Each is an algebraic integer, and with k0 the largest weight, |a(p)| <= 2 N(p)^((k0 - 1)/2). With a character omega, the
adjoint of T_p is T_p / omega(p), so that a(p) is omega(p) times its complex conjugate at a prime outside the level. At
a prime of the level:

    |a(p)|^2 = N(p)^(k0 - 1)            if p divides the level as often as the conductor;
    a(p)^2 = omega(p) N(p)^(k0 - 2)     if p divides the level once, and not the conductor;
    a(p) = 0                            otherwise.

All the primes are tested together in doubles, with bounds on the errors. Those left in doubt are tested in balls.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import flint
import numpy as np

from shimura.audit.orbits import ExactOrbit, LargeOrbit
from shimura.audit.relatives import SoundOrbits
from shimura.fields.characters import Character
from shimura.fields.ideals import Ideal, Prime

_TOLERANCE = 1e-9
"""For the comparisons that are made in doubles, relative to the size of what is compared."""


class EigenvalueAudit:
    """The checks for the orbits of one space, whose largest weight is `k0`, and which list these primes."""

    def __init__(self, level: Ideal, k0: int, primes: Sequence[Prime], character: Character | None = None) -> None:
        self._level, self._k0, self._primes, self._character = level, k0, primes, character
        with np.errstate(over="ignore"):
            self._radii = np.array([prime.norm for prime in primes], np.float64) ** ((k0 - 1) / 2)
        self._radii[np.isinf(self._radii)] = np.nan  # No comparison then holds, so that balls decide.

    def faults(self, orbit: ExactOrbit, form: Mapping[str, Any], sound: SoundOrbits | None = None) -> Iterator[str]:
        """What is wrong with the Hecke field and the eigenvalues of one form's record.

        A large orbit passes if one of the `sound` ones has its eigenvalues, and otherwise joins them when it passes.
        """
        is_plain = not self._character and orbit.embeddings is None and orbit.count == len(self._primes)
        if not (sound and isinstance(orbit, LargeOrbit) and is_plain and orbit.traces() == form["traces"]):
            yield from self._faults(orbit, form)
        elif not sound.vouch_for(orbit, self._squared_bounds):
            faults = self._faults(orbit, form)
            if first := next(faults, None):
                yield first
                yield from faults
            else:
                sound.add(orbit, self._squared_bounds)

    @cached_property
    def _squared_bounds(self) -> list[int]:
        return [4 * prime.norm ** (self._k0 - 1) for prime in self._primes]

    def _faults(self, orbit: ExactOrbit, form: Mapping[str, Any]) -> Iterator[str]:
        if orbit.field.fault:
            yield orbit.field.fault
            return
        yield from _embedding_faults(orbit, form["dimension"])
        if orbit.count != len(self._primes):
            yield f"it has {orbit.count} eigenvalues for {len(self._primes)} primes"
        elif self._primes:
            yield from self._value_faults(orbit, form["traces"])
            if self._character:
                yield from self._character_faults(orbit, self._character)

    def _value_faults(self, orbit: ExactOrbit, stored: list[int]) -> Iterator[str]:
        (values, errors), traces = orbit.values, orbit.traces()
        with np.errstate(all="ignore"):
            within = (abs(values) + errors).max(axis=1) < (2 - _TOLERANCE) * self._radii
        doubtful = np.flatnonzero(~within).tolist() if orbit.is_integral and traces == stored else range(orbit.count)
        for position in doubtful:
            prime = self._primes[position]
            if not orbit.is_integral and not orbit.field.integral_conjugates(orbit.numerator(position), 6)[0]:
                yield f"a({prime.label}) is not an algebraic integer"
            elif not within[position] and not self._is_within_bound(orbit, position):
                yield f"a({prime.label}) is past the Deligne bound"
            elif traces[position] != stored[position]:
                yield f"the trace at {prime.label} is not that of the eigenvalue"

    def _is_within_bound(self, orbit: ExactOrbit, position: int) -> bool:
        squared_bound = self._squared_bounds[position]
        # Balls cannot show equality, which supersingular primes attain. Then a(p)^2 is omega(p) times the bound.
        f, numerator = flint.fmpq_poly(orbit.field.f), orbit.numerator(position)
        sides = numerator**2 % f, squared_bound * f.derivative() ** 2 % f
        powers = sides
        for _ in range(self._character.order - 1 if self._character else 0):
            powers = powers[0] * sides[0] % f, powers[1] * sides[1] % f
        if powers[0] == powers[1]:
            return True
        conjugates = orbit.conjugates(position)
        with flint.ctx.workprec(192 + squared_bound.bit_length()):
            return all(x.real * x.real + x.imag * x.imag <= squared_bound for x in conjugates)

    def _normalised(self, orbit: ExactOrbit) -> Any:
        """The conjugates `[prime, place]` of a(p) / N(p)^((k0 - 1)/2), to within a hundredth of the tolerance."""
        values, errors = orbit.values
        with np.errstate(all="ignore"):
            normalised = (values / self._radii[:, None]).astype(np.complex128)
            inexact = ~(errors.max(axis=1) < self._radii * _TOLERANCE / 100)
        with flint.ctx.workprec(64):
            for position in np.flatnonzero(inexact).tolist():
                radius = flint.arb(self._primes[position].norm ** (self._k0 - 1)).sqrt()
                normalised[position] = [complex(x / radius) for x in orbit.conjugates(position)]
        return normalised

    def _character_faults(self, orbit: ExactOrbit, character: Character) -> Iterator[str]:
        for position, (prime, row) in enumerate(zip(self._primes, self._normalised(orbit), strict=True)):
            e, c, ours = self._level.valuation(prime), character.conductor.valuation(prime), row[orbit.chosen]
            if e > max(c, 1):
                if not orbit.numerator(position).is_zero():
                    yield f"a({prime.label}) is not 0, as the level and the conductor demand"
            elif c:
                if not (abs(abs(row) - 1) < _TOLERANCE).all():
                    yield f"a({prime.label}) does not have the absolute value that a prime of the conductor demands"
            else:
                value = np.exp(2j * np.pi * character.exponent(prime) / character.order)
                gaps = ours**2 * prime.norm - value if e else ours - value * ours.conj()
                if not (abs(gaps) < _TOLERANCE * prime.norm ** (e / 2)).all():
                    yield f"a({prime.label}) does not agree with the value of the character"


def _embedding_faults(orbit: ExactOrbit, dimension: int) -> Iterator[str]:
    """Check that the record's `roots` or `embeddings`, which are doubles, round distinct roots of the polynomial."""
    if orbit.embeddings is None:
        return
    places = orbit.field.places.tolist()
    pairs = zip(orbit.chosen, orbit.embeddings, strict=True)
    are_roots = all(abs(places[i] - root) <= _TOLERANCE * (1 + abs(root)) for i, root in pairs)
    if not (are_roots and len(set(orbit.chosen)) == len(orbit.embeddings) == dimension):
        yield "the roots are not distinct roots of the Hecke polynomial, one for each form"
