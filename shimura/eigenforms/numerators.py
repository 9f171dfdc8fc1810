"""Eigenvalues at any prime from the image of the test vector.

Let a be an orbit's generator, with polynomial g of degree d. An eigenvalue x is an algebraic integer, so g'(a) x lies
in Z[a]. Its coefficients, the numerator of x, are those of the sum of x_i g(X) / (X - a_i) over the conjugates. So they
are at most d |x| times the sum of g's coefficients, the top one is the trace, and they follow from the traces of x a^j.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np

from shimura.eigenforms.functionals import Traces, with_traces
from shimura.eigenforms.krylov import Batch, Batches, lane_of
from shimura.eigenforms.splitting import Splitting
from shimura.fields.ideals import Prime
from shimura.linalg.lifting import Lift, deligne_bound
from shimura.linalg.modular import one_blas_thread, product, reduced
from shimura.typing import Big, Floats

Key = Prime | None
"""A prime that does not divide the level, or None for the resolvent."""

_ROWS_AT_ONCE = 256
"""Small orbits share a product of matrices, up to about so many functionals."""


class ModularNumerators:
    """Lifts eigenvalues from residues. `images` gives stored images of the test vector; else the module makes them."""

    def __init__(
        self,
        splitting: Splitting,
        batches: Batches[Batch],
        weight: tuple[int, ...],
        resolvent_bound: int,
        images: Callable[[Sequence[Prime]], Floats] | None = None,
    ) -> None:
        self._splitting, self._batches, self._images = splitting, batches, images
        self._weight, self._resolvent_bound = weight, resolvent_bound

    def lift(self, keys: Sequence[Key], whole: Collection[int]) -> list[Big]:
        """For each orbit an array [key, coefficient]: the numerators if it is in `whole`, else the trace alone.

        An array holds machine integers if they fit.
        """
        size = deligne_bound(max(key.norm if key else 0 for key in keys), self._weight)
        size = size if all(keys) else max(size, self._resolvent_bound)
        lifts = [
            Lift(size * orbit.degree * (int(sum(map(abs, orbit.polynomial.coeffs()))) if i in whole else 1))
            for i, orbit in enumerate(self._splitting.orbits)
        ]
        with one_blas_thread():
            for i, modulus, residues in self._residues(keys, whole, lifts):
                lifts[i].add(modulus, residues)
        return [lift.compact() for lift in lifts]

    def residues(self, keys: Sequence[Key], orbit: int) -> Iterator[tuple[int, Floats]]:
        """The numerators of one orbit modulo one prime after another."""
        lifts = [Lift(0 if i == orbit else -1) for i in range(len(self._splitting.orbits))]
        return ((modulus, residues) for _, modulus, residues in self._residues(keys, [orbit], lifts))

    def _residues(
        self, keys: Sequence[Key], whole: Collection[int], lifts: list[Lift]
    ) -> Iterator[tuple[int, int, Floats]]:
        orbits, terms = self._splitting.orbits, self._splitting.test_vector
        primes = [key for key in keys if key]
        images = self._batches.vectors(self._images(primes)) if self._images else None

        def unfinished() -> list[int]:
            return [i for i, lift in enumerate(lifts) if not lift.done]

        for traces in with_traces(self._batches, self._splitting, unfinished) if orbits else ():
            batch = traces.batch
            if images is None or images.shape[-1] > 1:
                images = batch.reduction.images(dict(terms), primes)
                if None in keys and (resolvent := batch.reduction.resolvent()) is not None:
                    image = reduced(resolvent * reduced(traces.test_vector, batch.moduli), batch.moduli)
                    images = np.insert(images, keys.index(None), image, axis=0)
            for group in self._functionals(traces, unfinished(), whole):
                for lane in traces.lanes:
                    if not (group := {i: rows for i, rows in group.items() if not lifts[i].done}):
                        break
                    modulus, stacked = batch.primes[lane], np.concatenate([rows[lane] for rows in group.values()])
                    values, end = product(stacked, lane_of(images, lane).T, modulus), 0
                    for i, rows in group.items():
                        ours = values[end : (end := end + rows.shape[1])].T
                        yield i, modulus, _from_traces(ours, orbits[i].polynomial, modulus)
            if all(lift.done for lift in lifts):
                return

    def _functionals(self, traces: Traces, wanted: list[int], whole: Collection[int]) -> Iterator[dict[int, Floats]]:
        """For a few orbits at a time, as [lane, j]: the trace of x a^j, for j = 0 or for all j below the degree."""
        group, count, batch = dict[int, Floats](), 0, traces.batch
        for i in wanted:
            orbit, group[i] = self._splitting.orbits[i], traces.functionals[:, i : i + 1]
            if i in whole and orbit.degree > 1:
                operator = batch.reduction.operator(orbit.generator).transposed
                group[i] = operator.powers(traces.functionals[:, i].T, orbit.degree, batch.moduli)[0]
            if (count := count + group[i].shape[1]) >= _ROWS_AT_ONCE or i == wanted[-1]:
                yield group
                group, count = {}, 0


def _from_traces(traces: Floats, g: Any, modulus: int) -> Floats:
    """The numerator of each x, from a row of the traces of x a^j. A lone trace stands for itself."""
    if (d := traces.shape[1]) == 1:
        return traces
    half = modulus // 2
    terms = np.array([(int(c) + half) % modulus - half for c in g.coeffs()[1:]] + [0] * d, np.float64)
    return product(traces, terms[np.add.outer(np.arange(d), np.arange(d))], modulus)
