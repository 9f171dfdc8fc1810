"""The eigenvalues of all orbits of a space as integers, computed when first asked for. See `numerators`."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import flint
import numpy as np

from shimura.eigenforms.splitting import NeedPrimes, Splitting
from shimura.fields.ideals import Ideal, Prime
from shimura.typing import Big, Ints

if TYPE_CHECKING:
    from shimura.eigenforms.numerators import Key, ModularNumerators


class _Numerators:
    """The known numerators of one orbit. That of row k is `table[places[k]]`, unless that place is -1."""

    def __init__(self, first: Big) -> None:
        self.table, self.places = first, np.arange(len(first))

    def add(self, rows: list[int], numerators: Big) -> None:
        self.places = np.append(self.places, np.full(max(0, max(rows) + 1 - len(self.places)), -1))
        self.places[rows] = len(self.table) + np.arange(len(rows))
        self.table = np.concatenate([self.table, numerators])

    def lacks(self, rows: Ints) -> Any:
        return np.append(self.places, -1)[np.minimum(rows, len(self.places))] < 0


class Spectrum:
    """The known eigenvalues of a space. `source` computes more; without one, asking for more raises NeedPrimes."""

    def __init__(
        self,
        level: Ideal,
        weight: tuple[int, ...],
        splitting: Splitting,
        source: Callable[[], ModularNumerators] | None,
        has_signs: bool = True,
    ) -> None:
        self.level, self.weight, self.orbits, self._make_source = level, weight, splitting.orbits, source
        self.max_degree = splitting.max_degree
        # With a character there are no signs, and the module gives U_p at the primes of the level as it gives T_p.
        self._bad = {prime: (i, e) for i, (prime, e) in enumerate(level.factors) if has_signs}
        # Each key that is known has a row. Looking a prime up is slow beside all else that is done with it.
        self._rows: dict[Key, int] = {prime: i for i, prime in enumerate(self._bad)}
        self._last: tuple[list[Key], list[int], Ints] = [], [], np.zeros(0, np.int64)
        self._traces = [
            [orbit.degree * self._at_bad_prime(i, prime) for prime in self._bad] for i, orbit in enumerate(self.orbits)
        ]
        self._numerators: dict[int, _Numerators] = {}

    @cached_property
    def _source(self) -> ModularNumerators | None:
        return self._make_source() if self._make_source else None

    def sign(self, orbit: int, prime: Prime) -> int:
        return -1 if self.orbits[orbit].block >> self._bad[prime][0] & 1 else 1

    def _at_bad_prime(self, orbit: int, prime: Prime) -> int:
        return (
            0 if self._bad[prime][1] > 1 else -self.sign(orbit, prime) * int(prime.norm ** (max(self.weight) // 2 - 1))
        )

    def _known(self, orbit: int) -> _Numerators:
        if orbit not in self._numerators:
            one = [int(c) for c in self.orbits[orbit].polynomial.derivative().coeffs()]
            entries = [c * self._at_bad_prime(orbit, prime) for prime in self._bad for c in one]
            kind = object if max(map(abs, entries), default=0) >> 62 else np.int64
            self._numerators[orbit] = _Numerators(np.array(entries, kind).reshape(-1, len(one)))
        return self._numerators[orbit]

    def _rows_of(self, keys: Sequence[Key]) -> tuple[list[int], Ints]:
        """The row of each key, or -1 for a key that is not known; as a list and as an array."""
        if keys != self._last[0]:
            rows = [self._rows.get(key, -1) for key in keys]
            self._last = list(keys), rows, np.array(rows, np.int64)
        return self._last[1:]

    def add(self, keys: Sequence[Key], arrays: Sequence[Big]) -> None:
        """Keep the traces or numerators of each orbit at these keys, as `ModularNumerators.lift` gives them."""
        known, self._last = len(self._rows), ([], [], np.zeros(0, np.int64))
        rows = [self._rows.setdefault(key, len(self._rows)) for key in keys]
        fresh = np.flatnonzero(np.array(rows) >= known)
        for i, (orbit, array) in enumerate(zip(self.orbits, arrays, strict=True)):
            self._traces[i] += array[fresh, -1].tolist()
            if rows and array.shape[1] == orbit.degree > 1:
                self._known(i).add(rows, array)

    def _lacking(self, keys: Sequence[Key], whole: Collection[int]) -> list[Key]:
        missing = (rows := self._rows_of(keys)[1]) < 0
        for i in whole:
            if self.orbits[i].degree > 1:
                missing |= self._known(i).lacks(rows)
        return [keys[k] for k in missing.nonzero()[0].tolist()]

    def require(self, keys: Sequence[Key], whole: Collection[int] = ()) -> None:
        """Get, in one pass, the traces of all orbits and the numerators of those in `whole`."""
        if lacking := list(dict.fromkeys(self._lacking(keys, whole))):
            if self._source is None:
                raise NeedPrimes([key for key in lacking if key])
            self.add(lacking, self._source.lift(lacking, whole))

    def traces(self, orbit: int, keys: Sequence[Key]) -> list[int]:
        self.require(keys)
        return list(map(self._traces[orbit].__getitem__, self._rows_of(keys)[0]))

    def numerators(self, orbit: int, keys: Sequence[Key]) -> Big:
        return self.compact_numerators(orbit, keys).astype(object, copy=False)

    def compact_numerators(self, orbit: int, keys: Sequence[Key]) -> Big:
        """The numerators, which may be machine integers."""
        if self.orbits[orbit].degree == 1:
            return np.array(self.traces(orbit, keys), object)[:, None]
        self.require(keys, [orbit])
        known = self._known(orbit)
        return known.table[known.places[self._rows_of(keys)[1]]]

    def residues(self, orbit: int, primes: Sequence[Prime]) -> tuple[Any, list[Any]]:
        """The orbit's polynomial and eigenvalues modulo a large prime that does not divide its discriminant."""
        g, good = self.orbits[orbit].polynomial, [prime for prime in primes if prime not in self._bad]
        if self._source is None or not self._lacking(good, [orbit]):
            exact = self.numerators(orbit, good)
            candidates: Any = ((m, exact % m) for m in range((1 << 31) - 1, 0, -2) if flint.fmpz(m).is_prime())
        else:
            candidates = self._source.residues(good, orbit)
        while True:
            modulus, rows = next(candidates)
            f = flint.nmod_poly(g, modulus)
            common, inverse, _ = f.derivative().xgcd(f)
            if common.is_one():
                break
        lists = (rows.astype(np.int64) % modulus).tolist()
        values = {p: flint.nmod_poly(row, modulus) * inverse % f for p, row in zip(good, lists, strict=True)}
        values |= {p: flint.nmod_poly([self._at_bad_prime(orbit, p) % modulus], modulus) for p in self._bad}
        return f, [values[prime] for prime in primes]
