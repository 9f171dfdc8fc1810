"""One operator T on a module modulo a few primes, seen through Wiedemann's sequences.

A block is a choice of Atkin-Lehner signs, numbered by the bits of its minus signs. For a random cuspidal vector v and
a random functional u projected to a block, the sequence u T^j v has the minimal polynomial m of T on that block, or a
divisor of it. One run of T serves all blocks. A functional on the block is then u q(T) for a polynomial q.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from shimura.eigenforms.blocks import DenseBlocks, worth_blocks
from shimura.eigenforms.sequences import minimal_polynomial, sequences, symmetric_sequences
from shimura.errors import CheckError, LimitError
from shimura.hecke.module import Combination, Module, Reduction, UnluckyPrime, random_vector
from shimura.hecke.operators import LANES, reduced
from shimura.typing import Floats

_WORTH_THREADS = 400
_WORTH_WIDE_LANES = 32
_MARGIN = 4
_CACHED_BYTES = 1 << 28
_MOST_UNLUCKY = 12


def lane_of(vectors: Floats, lane: int) -> Floats:
    return vectors[..., lane % vectors.shape[-1]]


class Batch:
    """`polynomials[lane][block]` is m. A lane is in `good` when their degrees add up to `total`, the most possible.

    `traces` keeps what `decomposition.with_traces` finds for the batch.
    """

    def __init__(
        self,
        reduction: Reduction,
        moduli: list[int],
        combination: Combination,
        total: int,
        longest: int | None,
        blocks: DenseBlocks | None,
    ) -> None:
        self.reduction, self.primes, self.moduli = reduction, moduli, np.array(moduli, np.float64)
        self.operator = reduction.operator(combination)
        self._functionals = [np.stack([random_vector(self.operator.size, modulus) for modulus in moduli], axis=1)]
        for involution in reduction.involutions():
            images = [involution.transposed.apply(u, self.moduli) for u in self._functionals]
            pairs = list(zip(self._functionals, images, strict=True))
            self._functionals = [reduced(u + sign * image, self.moduli) for sign in (1, -1) for u, image in pairs]
        # One v in millions misses a rational form altogether, so each T has its own.
        vector = reduced(reduction.generic(len(combination)), self.moduli)
        if conjugation := reduction.conjugation():
            vector = reduced(vector + conjugation.apply(vector, self.moduli), self.moduli)
        if blocks:
            vector = blocks.project(vector, self.moduli)
        self._blocks, self._start = blocks, vector
        functionals = np.ascontiguousarray(np.transpose(self._functionals, (2, 0, 1)))
        values = np.zeros((len(moduli), len(self._functionals), 0))
        steps = 2 * (longest or min(total, int(1.25 * total / len(self._functionals)) + 2)) + _MARGIN
        while True:
            rest = steps - values.shape[2], self.moduli
            if blocks:
                more, vector = blocks.sequences(vector, *rest)
            elif (weights := reduction.inner_product()) is None:
                more, vector = sequences(self.operator, vector, functionals, *rest)
            else:
                more, vector = symmetric_sequences(self.operator, vector, weights, reduction.involutions(), *rest)
            values = np.concatenate([values, more], axis=2)
            self.polynomials = [
                [minimal_polynomial(row, m) for row in rows] for rows, m in zip(values, moduli, strict=True)
            ]
            degrees = np.array([[m.degree() for m in row] for row in self.polynomials])
            if degrees.sum(axis=1).max() > total:
                raise CheckError("a Hecke module has more systems of eigenvalues than the dimension formula allows")
            if 2 * degrees.max() + _MARGIN <= steps:
                break
            steps = min(2 * (3 * steps // 4 + 1), 2 * total + _MARGIN)
        self.good = [int(lane) for lane in np.flatnonzero(degrees.sum(axis=1) == total)]
        self.longest = int(degrees.max())
        self._powers: dict[int, Floats] = {}
        self.traces: tuple[Floats, Floats, list[int]] | None = None

    @property
    def nbytes(self) -> int:
        return self.reduction.nbytes + 8 * len(self.primes) * self.operator.size * (len(self._functionals) + 32)

    def new_part(self, lane: int, block: int) -> Any:
        """An old form occurs with both signs at some prime, so m less what it shares with the neighbouring blocks."""
        polynomials = self.polynomials[lane]
        part = polynomials[block]
        for bit in range(len(polynomials).bit_length() - 1):
            part //= part.gcd(polynomials[block ^ 1 << bit])
        return part

    def powers(self, block: int, again: bool = False) -> Floats:
        """`[lane, j]` is u T^j, for j below the degree of m. They are kept if they will be wanted `again`."""
        if (powers := self._powers.pop(block, None)) is None:
            steps = max(row[block].degree() for row in self.polynomials)
            if self._blocks:
                powers = self._blocks.powers(block, self._start[block], steps, self.moduli)
            else:
                powers = self.operator.transposed.orbit(self._functionals[block], steps, self.moduli)[0]
        if again and powers.nbytes * len(self._functionals) < _CACHED_BYTES:
            self._powers[block] = powers
        return powers


class Batches:
    """The batches of a module in turn, without end. The first ones are kept, so each pass over them is cheaper."""

    def __init__(
        self, module: Module, combination: Combination, total: int, longest: int | None = None, threads: int = 1
    ) -> None:
        self._threads = min(threads, 8) if module.size >= _WORTH_THREADS else 1
        self.module, self.combination, self.total, self.longest = module, combination, total, longest
        self._moduli: list[list[int]] = []
        self._source, self._kept = module.moduli(), dict[int, Batch]()
        self._room = _CACHED_BYTES
        self._blocks: DenseBlocks | None = None

    def __iter__(self) -> Iterator[Batch]:
        index = unlucky = 0
        while unlucky < _MOST_UNLUCKY:
            batch = self._batch(index)
            index, unlucky = index + 1, 0 if batch and batch.good else unlucky + 1
            if batch:
                yield batch
        raise CheckError("a Hecke module has no good reduction, so its data is inconsistent")

    def _lanes(self, index: int) -> int:
        if not self.module.is_integral:
            return LANES * self._threads
        # The first batch may show that T does not serve. After it, a long block is sure to need many lanes.
        if index == 0 or (self.longest or 0) < _WORTH_WIDE_LANES:
            return LANES
        return 4 * LANES if self._blocks else 2 * LANES * self._threads

    def _batch(self, index: int) -> Batch | None:
        if index in self._kept:
            return self._kept[index]
        if index == len(self._moduli):
            self._moduli.append(list(islice(self._source, self._lanes(index))))
        if not (moduli := self._moduli[index]) or len(moduli) % LANES:
            raise LimitError("the primes that split completely in the field are too few for a space of this size")
        try:
            reduction = self.module.reduction(np.array(moduli, np.float64))
            if self._blocks is None and (weights := reduction.inner_product()) is not None:
                operator, involutions = reduction.operator(self.combination), reduction.involutions()
                if worth_blocks(operator, len(involutions)):
                    self._blocks = DenseBlocks(operator, weights, involutions, self._threads)
            batch = Batch(reduction, moduli, self.combination, self.total, self.longest, self._blocks)
        except UnluckyPrime:
            return None
        if batch.good:
            self.longest = batch.longest
        if batch.nbytes < self._room:
            self._kept[index], self._room = batch, self._room - batch.nbytes
        return batch


def probe_vector(reduction: Reduction, weights: Sequence[tuple[int, int]]) -> Floats:
    probes = reduction.probes(max(index for index, _ in weights) + 1)
    return np.asarray(sum(weight * probes[index] for index, weight in weights))
