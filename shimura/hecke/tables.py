"""The Hecke tables that a process has made, kept within a budget of memory so that later levels find them warm."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from shimura.brandt.class_set import ClassSet
from shimura.brandt.shells import listed_primes, shell_arrows
from shimura.brandt.tables import BrandtTable
from shimura.fields.ideals import Ideal, Prime
from shimura.fuchsian.domain import Domain
from shimura.fuchsian.tables import HeckeTable
from shimura.quaternions.arrows import Arrows
from shimura.quaternions.ideals import Degree
from shimura.typing import Ints

_BUDGET = 300 << 20
"""The bytes of tables that are kept. Tables grow as they are used, and may pass it for a while."""

KEPT_NORM, _PASSING_BUDGET = 5000, 32 << 20
"""The tables up to a larger norm are too many for the budget, so no later level would find one of them still there."""
_BUNDLED_COSETS = 20_000
_SMALL_NORM = 64

Table = TypeVar("Table")


class _Store:
    def __init__(self, budget: int) -> None:
        self._budget = budget
        self._tables: OrderedDict[tuple[Any, ...], Any] = OrderedDict()
        self._requests = 0

    def has(self, *key: Any) -> bool:
        return key in self._tables

    def get(self, make: Callable[..., Table], *arguments: Any) -> Table:
        key = make, *arguments
        table: Table | None = self._tables.get(key)
        if table is None:
            table = self._tables[key] = make(*arguments)
            self._requests += self._tables[key].nbytes * 64 * len(self._tables) // self._budget
        self._tables.move_to_end(key)
        self._requests += 1
        # Adding up the sizes costs about as much as a request for each table.
        if self._requests > 8 * len(self._tables):
            self._requests, total = 0, sum(kept.nbytes for kept in self._tables.values())
            while total > self._budget and len(self._tables) > 2:
                total -= self._tables.popitem(last=False)[1].nbytes
        return table


_kept, _passing = _Store(_BUDGET), _Store(_PASSING_BUDGET)


def _store(prime: Prime | None) -> _Store:
    return _passing if prime and prime.norm > KEPT_NORM else _kept


def hecke_table(domain: Domain, source: int, degree: Degree) -> HeckeTable:
    return _store(degree.prime).get(HeckeTable, domain, source, degree)


def brandt_table(classes: ClassSet, degree: Degree) -> BrandtTable:
    return _store(degree.prime).get(BrandtTable, classes, degree)


class Bundle:
    """The arrows that leave one class at a range of primes, end to end, so that a level can treat them all at once.

    `columns` are the quaternions in 32 bits, if sums of their coordinates times residues stay exact in doubles.
    """

    def __init__(self, base: Domain | ClassSet, source: int, primes: tuple[Prime, ...]) -> None:
        if isinstance(base, Domain):
            parts = [hecke_table(base, source, Degree(prime)).arrows for prime in primes]
        else:
            listed = shell_arrows(base, source, listed_primes(base, primes))
            parts = [listed.get(prime) or brandt_table(base, Degree(prime)).leaving(source) for prime in primes]
        self._representatives, self.arrows, self.starts = (
            base.representatives,
            Arrows.join(parts),
            np.cumsum([0, *map(len, parts)]),
        )
        vectors = self.arrows.vectors
        small = max(int(vectors.max()), -int(vectors.min())) * vectors.shape[1] < 1 << 28
        self.columns = np.array(vectors.T, np.int32, order="C") if small else None
        self._matrices: dict[tuple[Prime, int], Ints] = {}

    def matrices(self, prime: Prime, exponent: int) -> Ints:
        """The local matrices of the arrows. Those at the primes of S are kept: they are dear, and often needed."""
        if (matrices := self._matrices.get((prime, exponent))) is None:
            matrices = self._representatives.matrices(self.arrows, prime, exponent)
            if prime in self._representatives.scalars.primes:
                self._matrices[prime, exponent] = matrices
        return matrices

    @property
    def nbytes(self) -> int:
        return 3 * self.arrows.nbytes // 2 + sum(matrices.nbytes for matrices in self._matrices.values())


def prime_ranges(primes: Sequence[Prime], eichler: Ideal) -> Iterator[tuple[Prime, ...]]:
    """Cut primes into ranges. Those of the level are put back among them, so that all levels share the ranges."""
    ordered, part, cosets = sorted(primes, key=lambda prime: (prime.norm, prime.index)), list[Prime](), 0
    if len(ordered) > 8:
        lowest = ordered[0].norm if ordered[0].norm > _SMALL_NORM else 0
        ordered += [prime for prime, _ in eichler.factors if lowest <= prime.norm <= ordered[-1].norm]
        ordered.sort(key=lambda prime: (prime.norm, prime.index))
    for prime in ordered:
        part.append(prime)
        if (cosets := cosets + prime.norm) > _BUNDLED_COSETS or prime is ordered[-1]:
            yield tuple(part)
            part, cosets = [], 0


def bundle(base: Domain | ClassSet, source: int, primes: tuple[Prime, ...]) -> Bundle:
    return _store(primes[-1]).get(Bundle, base, source, primes)


def prepare_bundles(classes: ClassSet, sources: Sequence[int], primes: tuple[Prime, ...]) -> None:
    """One search for the arrows of several classes, given in ascending order, costs less than one for each."""
    missing = [source for source in sources if not _store(primes[-1]).has(Bundle, classes, source, primes)]
    if len(missing) > 1:
        for prime in set(primes).difference(listed_primes(classes, primes)):
            brandt_table(classes, Degree(prime)).require(np.array(missing))
