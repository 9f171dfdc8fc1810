"""A self-adjoint T on the eigenspaces of involutions that permute the coordinates, as one dense matrix for each.

A vector of an eigenspace is known by its values at one coordinate from each orbit of the involutions. When T is made of
many Hecke operators it is nearly full, and these small matrices, which BLAS multiplies, are far cheaper than T itself.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from shimura.eigenforms.sequences import signed_permutations
from shimura.hecke.operators import Operator, reduced
from shimura.typing import Floats

_ENTRIES_FOR_A_BLOCK = 60_000


def worth_blocks(operator: Operator, involutions: int) -> bool:
    """Each step on a block costs a fixed time in Python, and a dense entry a quarter of a sparse one."""
    entries = len(operator.data)
    return (
        operator.is_exact
        and entries > _ENTRIES_FOR_A_BLOCK << involutions
        and operator.size**2 >> involutions < 4 * entries
    )


class DenseBlocks:
    def __init__(self, operator: Operator, weights: Floats, involutions: list[Operator], threads: int) -> None:
        self._weights, self._threads = weights, threads
        self._permutations, self._signs = signed_permutations(operator.size, involutions)
        least, carriers = self._permutations.min(axis=0), self._permutations.argmin(axis=0)
        self._firsts, self._orbits, sizes = np.unique(least, return_inverse=True, return_counts=True)
        self._orbit_weights, count = weights[self._firsts] * sizes, len(sizes)
        # An eigenvector vanishes on an orbit unless the signs are all 1 on its stabiliser.
        allowed = self._signs @ (self._permutations == np.arange(operator.size)) != 0
        self._characters = self._signs[:, carriers] * allowed
        rows = operator.rows
        ours = np.flatnonzero(least[rows] == rows)
        columns, values = operator.columns[ours], operator.data[ours, 0]
        places = self._orbits[rows[ours]] * count + self._orbits[columns]
        self._matrices = [
            np.bincount(places, values * character[columns], count * count).reshape(count, count)
            for character in self._characters
        ]

    def project(self, vector: Floats, moduli: Floats) -> Floats:
        """`[block, orbit, lane]`."""
        return reduced(np.tensordot(self._signs, vector[self._permutations[:, self._firsts]], 1), moduli)

    def sequences(self, vectors: Floats, steps: int, moduli: Floats) -> tuple[Floats, Floats]:
        """As `symmetric_sequences`, from projected vectors."""
        values, vectors = np.empty((len(moduli), len(vectors), steps + steps % 2)), vectors.copy()

        def run(block: int) -> None:
            v = vectors[block]
            for j in range(0, steps, 2):
                weighted = reduced(v * self._orbit_weights[:, None], moduli)
                values[:, block, j] = reduced(weighted * v, moduli).sum(axis=0)
                v = reduced(self._matrices[block] @ v, moduli)
                values[:, block, j + 1] = reduced(weighted * v, moduli).sum(axis=0)
            vectors[block] = v

        with ThreadPoolExecutor(self._threads) as pool:
            list(pool.map(run, range(len(vectors))))
        return reduced(values, moduli[:, None, None]), vectors

    def powers(self, block: int, vector: Floats, steps: int, moduli: Floats) -> Floats:
        """`[lane, j]` is the inner product with T^j of a projected vector, as a functional on the whole module."""
        out = np.empty((len(moduli), steps, len(self._orbits)))
        for j in range(steps):
            weighted = reduced(vector * self._weights[self._firsts, None], moduli)
            out[:, j] = weighted.T[:, self._orbits] * self._characters[block]
            vector = reduced(self._matrices[block] @ vector, moduli)
        return out
