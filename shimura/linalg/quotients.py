"""The quotients of a lattice on which some commuting involutions act by signs.

There is one quotient, a block, for each choice of signs, numbered by the bits of its minus signs. An operator that
commutes with the involutions is an integer matrix on each. Over Q, and modulo odd primes, the lattice is their sum.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from shimura.linalg.operators import BlockDiagonal, Operator
from shimura.typing import Floats, Ints


class Quotients(Protocol):
    inner_product: Floats | None
    """The diagonal of an inner product on the blocks for which the operators are self-adjoint, if one is known."""

    def vectors(self, vectors: Floats) -> Floats:
        """The images of rows of integers, block after block."""

    def operator(self, operator: Operator) -> BlockDiagonal: ...


class SignedSums:
    """The blocks of involutions that permute the coordinates, or do so with a minus sign.

    A block has a coordinate for each orbit of the group that they generate, if its signs are 1 on the stabiliser.
    All blocks are quotients on which the permutations `flips` are -1. These have order 2 and commute with each other,
    and each involution takes them to each other by conjugation. `firsts` has the least coordinate of each orbit.
    """

    def __init__(self, involutions: Sequence[Operator], inner_product: Floats, flips: Sequence[Ints] = ()) -> None:
        size = len(inner_product)
        permutations, signs = np.arange(size)[None], np.ones((1, 1))
        for flip in flips:
            permutations, signs = np.concatenate([permutations, permutations[:, flip]]), np.hstack([signs, -signs])
        for involution in involutions:
            sign = involution.data[0, 0]
            permutations = np.concatenate([permutations, permutations[:, involution.columns]])
            signs = np.block([[signs, sign * signs], [signs, -sign * signs]])
        least, carriers = permutations.min(axis=0), permutations.argmin(axis=0)
        self.firsts, self._orbits, self._sizes = np.unique(least, return_inverse=True, return_counts=True)
        present = signs @ (permutations == np.arange(size)) != 0
        self._characters, self._present = signs[:, carriers] * present, present[:, self.firsts]
        self._permutations, self._signs = permutations[:, self.firsts], signs
        squares = inner_product[self.firsts] * self._sizes
        self.inner_product: Floats | None = np.tile(squares, (len(signs), 1))[self._present]

    @property
    def coordinates(self) -> Ints:
        """The coordinate of the lattice that each one of the blocks stands for, block after block."""
        return np.asarray(self.firsts[np.nonzero(self._present)[1]])

    def vectors(self, vectors: Floats) -> Floats:
        images: Floats = (self._signs @ vectors[:, self._permutations])[:, self._present]
        return images

    def embedding(self, block: int) -> tuple[Ints, Any]:
        """The coordinates that a block keeps, and the sparse matrix whose columns are its basis in the lattice."""
        from scipy import sparse

        present, character = self._present[block], self._characters[block]
        support = np.flatnonzero(character)
        places = support, (np.cumsum(present) - 1)[self._orbits[support]]
        shape = len(character), int(present.sum())
        return self.firsts[present], sparse.csr_array((character[support].astype(np.int64), places), shape=shape)

    def operator(self, operator: Operator) -> BlockDiagonal:
        blocks, lengths = [], np.diff(operator.starts)
        for character, present in zip(self._characters, self._present, strict=True):
            rows, position = self.firsts[present], np.maximum(np.cumsum(present) - 1, 0)[self._orbits]
            starts = np.append(0, np.cumsum(lengths[rows]))
            entries = np.repeat(operator.starts[rows] - starts[:-1], lengths[rows]) + np.arange(starts[-1])
            columns = operator.columns[entries]
            values = operator.data[entries, 0] * character[columns]
            blocks.append(Operator.from_columns(starts, position[columns], values).transposed)
        return BlockDiagonal(blocks)

    def from_columns(self, rows: Ints, values: Floats) -> BlockDiagonal:
        """The blocks of the operator whose column at `firsts[j]` is the sum of `values[k]` in the rows `rows[j, k]`.

        A coordinate goes to the basis vector of its orbit, times its sign and the order of its stabiliser. The orbits
        have powers of 2 as their sizes, so the quotients of these are exact in doubles.
        """
        blocks = []
        for character, present in zip(self._characters, self._present, strict=True):
            ours, position = rows[present], np.maximum(np.cumsum(present) - 1, 0)[self._orbits].astype(np.int32)
            entries = (character / self._sizes[self._orbits])[ours] * (self._sizes[present, None] * values)
            starts = rows.shape[1] * np.arange(len(ours) + 1)
            blocks.append(Operator.from_columns(starts, position[ours].ravel(), entries.ravel()))
        return BlockDiagonal(blocks)
