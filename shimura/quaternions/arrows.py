"""Lists of arrows, held as arrays, and words in such a list. `representatives` says what an arrow is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from shimura.quaternions.wrapping import ArrowArrays
from shimura.typing import Ints


@dataclass(frozen=True)
class Arrows:
    """A list of arrows. Number k leads from class `sources[k]` to class `targets[k]`.

    `vectors[k]` are its coordinates on the basis of the order, and `masks[k]` names the S-unit in its reduced norm.
    """

    vectors: Ints
    masks: Ints
    sources: Ints
    targets: Ints

    @classmethod
    def between(cls, source: int, target: int, mask: int, vectors: Any) -> Arrows:
        """Arrows that all have the same source, target and mask."""
        return cls(np.array(vectors, np.int64), *(np.full(len(vectors), x, np.int64) for x in (mask, source, target)))

    @classmethod
    def join(cls, parts: Sequence[Arrows]) -> Arrows:
        """The lists one after another."""
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(arrays) for arrays in zip(*(part.arrays for part in parts), strict=True)))

    @classmethod
    def from_array(cls, array: Ints) -> Arrows:
        """The inverse of `to_array`."""
        return cls(*(np.ascontiguousarray(part) for part in (array[:, 3:], array[:, 0], array[:, 1], array[:, 2])))

    def to_array(self) -> Ints:
        """The arrows as they are stored: a row of mask, source, target and coordinates for each."""
        return np.column_stack([self.masks, self.sources, self.targets, self.vectors])

    @property
    def arrays(self) -> ArrowArrays:
        return ArrowArrays(self.vectors, self.masks, self.sources, self.targets)

    def __len__(self) -> int:
        return len(self.masks)

    def __getitem__(self, rows: Any) -> Arrows:
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "i":  # `take` is several times faster than indexing.
            return Arrows(self.vectors.take(rows, 0), self.masks[rows], self.sources[rows], self.targets[rows])
        return Arrows(*(array[rows] for array in self.arrays))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays)

    def equals(self, other: Arrows) -> Any:
        """Row by row, whether the quaternions are the same up to sign."""
        return (self.vectors == other.vectors).all(axis=1) | (self.vectors == -other.vectors).all(axis=1)

    def names(self) -> list[bytes]:
        """A hashable name for each quaternion, which is the same for x and -x."""
        leading = self.vectors[np.arange(len(self)), (self.vectors != 0).argmax(axis=1)]
        signed = np.ascontiguousarray(self.vectors * np.sign(leading)[:, None])
        return list(signed.view(f"V{8 * signed.shape[1]}").ravel().tolist())


@dataclass(frozen=True)
class Words:
    """A list of words: number k is `letters[starts[k]:starts[k + 1]]`, and its first letter acts first."""

    starts: Ints
    letters: Ints

    @classmethod
    def of(cls, words: Sequence[Sequence[int]]) -> Words:
        starts = np.cumsum([0, *map(len, words)])
        return cls(starts, np.array([letter for word in words for letter in word], np.int64))

    @classmethod
    def single(cls, letters: Ints) -> Words:
        """A word of one letter for each of the letters."""
        return cls(np.arange(len(letters) + 1), np.ascontiguousarray(letters))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, k: int) -> Ints:
        return self.letters[self.starts[k] : self.starts[k + 1]]

    def select(self, rows: Ints) -> Words:
        """The words with these numbers."""
        lengths = np.diff(self.starts)[rows]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        return Words(starts, self.letters[np.repeat(self.starts[rows] - starts[:-1], lengths) + np.arange(starts[-1])])
