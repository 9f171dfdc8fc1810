"""The arrows of one degree are told apart by source and kernel, and other arrows permute these pairs.

So one arrow gives all: a breadth-first search over (class, kernel) says in which order to derive each from another.
At p^e the kernel is a point of the projective line; at a prime of the discriminant, or at infinity, there is only one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shimura.fields.residues import act, residue_ring
from shimura.jit import kernel
from shimura.quaternions.arrows import Arrows
from shimura.quaternions.frame import Frame
from shimura.quaternions.ideals import Degree
from shimura.typing import Ints


@kernel("i8[:, ::1](i8[::1], i8[:, ::1], i8[::1], i8, i8, i8[::1])")
def _search(ring: Ints, matrices: Ints, targets: Ints, points: int, seed: int, wanted: Ints) -> Ints:
    classes = len(wanted)
    fan, missing = len(matrices) // classes, -wanted[seed // points]
    seen, tree = np.zeros(classes * points, np.uint8), np.empty((classes * points, 5), np.int64)
    for j in range(classes):
        missing += wanted[j] * points
    seen[seed], size, head = 1, 1, 0
    tree[0, 0], tree[0, 1], tree[0, 2], tree[0, 3], tree[0, 4] = seed, 0, 0, 0, 1
    while missing and head < size:
        source, point = tree[head, 0] // points, tree[head, 0] % points
        for edge in range(source * fan, (source + 1) * fan):
            state = targets[edge] * points + (act(ring, matrices, edge, point) if points > 1 else 0)
            if not seen[state]:
                tree[size, 0], tree[size, 1], tree[size, 2] = state, head, edge
                tree[size, 3], tree[size, 4] = tree[head, 3] + 1, wanted[targets[edge]]
                seen[state], size, missing = 1, size + 1, missing - wanted[targets[edge]]
        head += 1
    for k in range(size - 1, 0, -1):
        tree[tree[k, 1], 4] |= tree[k, 4]
    return tree[: 0 if missing else size]


@dataclass(frozen=True)
class Tree:
    """Row k is the state `class * points + kernel`, from row `parents[k]` along `edges[k]`. The seed is first."""

    states: Ints
    parents: Ints
    edges: Ints
    depths: Ints


class Kernels:
    """The possible kernels in one degree."""

    def __init__(self, frame: Frame, degree: Degree) -> None:
        self._frame, self._exponent = frame, degree.exponent
        prime = degree.prime
        self._prime = None if prime is None or frame.order.discriminant.valuation(prime) else prime
        self.count = residue_ring(self._prime, degree.exponent).points if self._prime else 1

    def of(self, arrows: Arrows) -> Ints:
        if self._prime is None:
            return np.zeros(len(arrows), np.int64)
        return self._frame.kernels(arrows, self._prime, self._exponent)

    def permutations(self, arrows: Arrows) -> Ints:
        """How arrows of another degree carry the kernels along."""
        if self._prime is None:
            return np.zeros((len(arrows), 1), np.int64)
        matrices = self._frame.matrices(arrows, self._prime, self._exponent)
        return residue_ring(self._prime, self._exponent).move(matrices, np.arange(self.count))

    def tree(self, edges: Arrows, targets: Ints, seed: int, wanted: Ints) -> Tree | None:
        """What leads to every kernel of the classes marked in `wanted`. Each class has equally many edges, in a row."""
        if self._prime is None:
            ring, matrices = np.zeros(0, np.int64), np.zeros((len(edges), 4), np.int64)
        else:
            ring = residue_ring(self._prime, self._exponent).array
            matrices = self._frame.matrices(edges, self._prime, self._exponent)
        rows = _search(ring, matrices, targets, self.count, seed, wanted)
        if not len(rows):
            return None
        renumbered = np.cumsum(rows[:, 4]) - 1
        states, parents, through, depths, _ = np.ascontiguousarray(rows[rows[:, 4] > 0].T)
        return Tree(states, renumbered[parents], through, depths)
