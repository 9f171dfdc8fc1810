"""Eigenvalues at very many far primes, in a process that stores nothing.

The primes are taken in ranges, which keeps memory flat, and the ranges are shared among the cores. A space that was
split on one algebra may move to another for them: numerators do not depend on the algebra, and in weight 2 a far prime
costs far less on a class set than on a curve.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from shimura import arrays, limits
from shimura.eigenforms.combinations import good_primes
from shimura.eigenforms.eigenspaces import batches_of
from shimura.eigenforms.krylov import Batch, Batches
from shimura.eigenforms.numerators import Key, ModularNumerators
from shimura.eigenforms.splitting import Splitting
from shimura.engine.algebra_choice import plan
from shimura.engine.costs import image_seconds
from shimura.engine.domains import build_domain, load_domain
from shimura.engine.modules import hecke_module
from shimura.engine.processes import in_processes
from shimura.engine.spaces import Algebra, Space, algebra_of
from shimura.errors import CheckError
from shimura.fields.ideals import Prime
from shimura.hecke.tables import KEPT_NORM
from shimura.hecke.weight_two import WeightTwoModule
from shimura.linalg.modular import one_blas_thread
from shimura.typing import Big, Floats

_RANGE_SECONDS = 0.5
"""The work in one range. At the end, one core may wait so long for another."""
_SECONDS_FOR_A_CHILD = 4.0
"""A further process takes a second or two to start."""
_MOST_ENTRIES = 1 << 22
"""The images of the test vector that are held at one time have at most about this many coordinates in all."""
_MOST_PRIMES = 1 << 14
"""Two orbits whose traces agree at so many primes are a sign of a fault."""

Item = TypeVar("Item", bound=Key)
Split = Callable[[bytes], tuple[Splitting, Batches[Batch]]]
"""Splits the space on the algebra of a domain."""


class FarNumerators(ModularNumerators):
    """The numerators of a space that was split on this domain, by up to `cores` processes.

    If `split` is given, the far primes may go to another algebra.
    """

    def __init__(
        self,
        space: Space,
        domain: bytes,
        found: tuple[Splitting, Batches[Batch]],
        cores: int,
        split: Split | None = None,
    ) -> None:
        super().__init__(
            *found, space.weight, space.conjugates.bound, self._shared_images if space.is_integral else None
        )
        self._space, self._domain, self._cores, self._split = space, domain, cores, split if space.is_integral else None
        self._module = hecke_module(space, domain)[0]
        self._algebra = algebra_of(load_domain(space.field, domain).representatives.order.discriminant)
        self._spent, self._reconsider_at = 0.0, 1.0
        self._substitute: tuple[FarNumerators, list[int]] | None = None

    def lift(self, keys: Sequence[Key], whole: Collection[int]) -> list[Big]:
        if not (far := [key for key in keys if key and key.norm > KEPT_NORM]) or not self._splitting.orbits:
            return super().lift(keys, whole)
        if substitute := self._cheaper(far):
            other, places = substitute
            lifted = other.lift(keys, [places[i] for i in whole])
            return [lifted[place] for place in places]
        here = partial(super().lift, whole=whole)
        if self._space.is_integral:
            count = max(4 * self._cores, _MOST_ENTRIES // self._module.size)
            parts = [here(keys[first : first + count]) for first in range(0, len(keys), count)]
        else:
            there = partial(_lift, self._space, self._domain, arrays.pack(*self._splitting.dump()), list(whole))
            parts = in_processes(here, there, *self._ranges(keys))
        return [np.concatenate(of_orbit) for of_orbit in zip(*parts, strict=True)]

    def _shared_images(self, primes: Sequence[Prime]) -> Floats:
        assert isinstance(self._module, WeightTwoModule)
        terms = dict(self._splitting.test_vector)
        there = partial(_images, self._space, self._domain, self._module.basis_hash, terms)
        return np.concatenate(in_processes(partial(self._module.images, terms), there, *self._ranges(primes)))

    def _seconds(self, key: Key, algebra: Algebra) -> float:
        """The primes that are not far count for nothing, since this process may have their tables already."""
        return image_seconds(self._space, algebra, [key]) if key and key.norm > KEPT_NORM else 0.0

    def _ranges(self, keys: Sequence[Item]) -> tuple[list[Sequence[Item]], int]:
        """Consecutive ranges of about equal cost, and the number of children that they are worth."""
        totals = np.cumsum([0.0, *(self._seconds(key, self._algebra) for key in keys)])
        cuts = [0, *(np.flatnonzero(np.diff(totals[:-1] // _RANGE_SECONDS)) + 1).tolist(), len(keys)]
        children = min(self._cores - 1, int(totals[-1] / _SECONDS_FOR_A_CHILD))
        return [keys[start:end] for start, end in pairwise(cuts)], children

    def _cheaper(self, far: list[Prime]) -> tuple[FarNumerators, list[int]] | None:
        """The numerators on a better algebra, with the place there of each orbit, once that algebra pays for itself.

        Requests are added up, so that asking for one prime at a time leads there too.
        """
        if self._split and not self._substitute:
            self._spent += (ours := sum(self._seconds(prime, self._algebra) for prime in far))
            if self._spent > self._reconsider_at:
                self._reconsider_at, most = 2 * self._spent, self._splitting.max_degree
                bound = min(max(prime.norm for prime in far), limits.limit("prime_bound"))
                best = plan(self._space, bound, known=[self._algebra], max_degree=most).algebra or self._algebra
                saved = self._spent * (1 - sum(self._seconds(prime, best) for prime in far) / ours)
                moving = plan(self._space, 1, discriminant=best.discriminant, max_degree=most)
                if saved > 2 * (moving.seconds + moving.domain_seconds):
                    domain = build_domain(best)
                    other = FarNumerators(self._space, domain, self._split(domain), self._cores)
                    self._substitute = other, self._places_in(other)
        return self._substitute

    def _places_in(self, other: FarNumerators) -> list[int]:
        """Where each orbit is in another splitting of the space. The first traces that tell them apart say so."""
        count = 4
        while count < _MOST_PRIMES:
            primes = good_primes(self._space.level, count := 2 * count)
            ours, theirs = list(self._names(primes)), {name: i for i, name in enumerate(other._names(primes))}
            if set(ours) != theirs.keys() or len(ours) != len(other._splitting.orbits):
                break
            if len(theirs) == len(ours):
                return [theirs[name] for name in ours]
        raise CheckError(f"two quaternion algebras give different newforms of the level {self._space.level.label}")

    def _names(self, primes: list[Prime]) -> Iterator[tuple[object, ...]]:
        for orbit, traces in zip(self._splitting.orbits, ModularNumerators.lift(self, primes, ()), strict=True):
            generator = (orbit.generator, str(orbit.polynomial)) if orbit.degree > 1 else ()
            yield orbit.block, *generator, *traces[:, -1].tolist()


def _images(space: Space, domain: bytes, basis: str, terms: dict[int, int], primes: Sequence[Prime]) -> Floats:
    module = hecke_module(space, domain)[0]
    if not isinstance(module, WeightTwoModule) or module.basis_hash != basis:
        raise CheckError("a Hecke module has another basis in a child process")
    with one_blas_thread():
        return module.images(terms, primes)


@lru_cache(maxsize=1)
def _numerators(space: Space, domain: bytes, splitting: bytes) -> ModularNumerators:
    loaded = Splitting.load(space.field, *arrays.unpack(splitting))
    batches = batches_of(hecke_module(space, domain)[0], loaded)
    return ModularNumerators(loaded, batches, space.weight, space.conjugates.bound)


def _lift(space: Space, domain: bytes, splitting: bytes, whole: list[int], keys: Sequence[Key]) -> list[Big]:
    return _numerators(space, domain, splitting).lift(keys, whole)
