"""The eigenvalues of all orbits of a space as integers, computed when first asked for. See `numerators`."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import flint
import numpy as np

from shimura.eigenforms.splitting import NeedPrimes, Splitting
from shimura.fields.ideals import Ideal, Prime
from shimura.typing import Big

if TYPE_CHECKING:
    from shimura.eigenforms.numerators import Key, ModularNumerators


class Spectrum:
    """`source` gives what is not yet known. Without one, asking for more raises NeedPrimes."""

    def __init__(
        self,
        level: Ideal,
        weight: tuple[int, ...],
        splitting: Splitting,
        source: Callable[[], ModularNumerators] | None,
    ) -> None:
        self.level, self.weight, self.orbits, self._make_source = level, weight, splitting.orbits, source
        self._bad = {prime: (i, e) for i, (prime, e) in enumerate(level.factors)}
        self._known: list[dict[Key, Big]] = [{} for _ in self.orbits]

    @cached_property
    def _source(self) -> ModularNumerators | None:
        return self._make_source() if self._make_source else None

    def sign(self, orbit: int, prime: Prime) -> int:
        return -1 if self.orbits[orbit].block >> self._bad[prime][0] & 1 else 1

    def _at_bad_prime(self, orbit: int, prime: Prime) -> int:
        return (
            0 if self._bad[prime][1] > 1 else -self.sign(orbit, prime) * int(prime.norm ** (max(self.weight) // 2 - 1))
        )

    def add(self, keys: Sequence[Key], arrays: Sequence[Big]) -> None:
        for known, array in zip(self._known, arrays, strict=True):
            known.update((key, row) for key, row in zip(keys, array, strict=True) if len(row) > len(known.get(key, ())))

    def require(self, keys: Sequence[Key], whole: Collection[int] = ()) -> None:
        """Get, in one pass, the traces of all orbits and the numerators of those in `whole`."""
        missing = {key for key in keys if key not in self._known[0]}
        for i in whole:
            missing.update(key for key in keys if len(self._known[i].get(key, ())) < self.orbits[i].degree)
        if lacking := [key for key in keys if key in missing and key not in self._bad]:
            if self._source is None:
                raise NeedPrimes([key for key in lacking if key])
            self.add(lacking, self._source.lift(lacking, whole))

    def traces(self, orbit: int, primes: Sequence[Prime]) -> list[int]:
        self.require(primes)
        known, degree = self._known[orbit], self.orbits[orbit].degree
        return [int(known[p][-1]) if p in known else degree * self._at_bad_prime(orbit, p) for p in primes]

    def numerators(self, orbit: int, keys: Sequence[Key]) -> Big:
        self.require(keys, [orbit])
        known = self._known[orbit]
        one = np.array([int(c) for c in self.orbits[orbit].polynomial.derivative().coeffs()], object)
        rows = [one * self._at_bad_prime(orbit, key) if key and key in self._bad else known[key] for key in keys]
        return np.array(rows, object).reshape(len(keys), len(one))

    def residues(self, orbit: int, primes: Sequence[Prime]) -> tuple[Any, list[Any]]:
        """The orbit's polynomial and eigenvalues modulo a large prime that does not divide its discriminant."""
        g, good = self.orbits[orbit].polynomial, [prime for prime in primes if prime not in self._bad]
        if self._source is None or all(len(self._known[orbit].get(p, ())) == g.degree() for p in good):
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
