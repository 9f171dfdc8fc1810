"""Sparse matrices, of integers or of residues in lanes (see `modular`), and their powers on a vector."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shimura.errors import CheckError
from shimura.jit import compiled
from shimura.linalg.iteration import PANEL, Rows, iterate_dense, iterate_sparse
from shimura.linalg.lanes import LANES
from shimura.linalg.modular import ROOM, reduced
from shimura.linalg.threads import check_interrupt, in_threads
from shimura.typing import Floats, Ints

_LARGEST_SINGLE = 1 << 24
_ENTRIES_A_CALL = 1 << 27
_STRIP_ENTRIES = 1 << 19
"""Matrices are added as dense strips of about so many entries, which stay in the cache."""


@compiled("void(Rows, Rows)")
def _transpose(matrix: Rows, out: Rows) -> None:
    """Transpose by a counting sort, so that columns ascend in each row. `out.starts` is zeros, with one to spare."""
    (starts, columns, data), (new_starts, rows, new_data) = matrix, out
    for k in range(starts[-1]):
        new_starts[columns[k] + 2] += 1
    for i in range(2, len(new_starts)):
        new_starts[i] += new_starts[i - 1]
    for row in range(len(starts) - 1):
        for k in range(starts[row], starts[row + 1]):
            place = new_starts[columns[k] + 1]
            new_starts[columns[k] + 1], rows[place] = place + 1, row
            for lane in range(data.shape[1]):
                new_data[place, lane] = data[k, lane]


@compiled("void(i8[::1], i4[::1], f8[::1])")
def _merge(starts: Ints, columns: Ints, values: Floats) -> None:
    """In place, add up the neighbours in a row that share a column, and drop the zeros."""
    size = k = 0
    for row in range(len(starts) - 1):
        while k < starts[row + 1]:
            column, total = columns[k], 0.0
            while k < starts[row + 1] and columns[k] == column:
                total, k = total + values[k], k + 1
            columns[size], values[size] = column, total
            size += total != 0
        starts[row + 1] = size


@compiled("void(f8[:, ::1], i8[::1], i4[::1], f8[::1])")
def _compress(matrix: Floats, starts: Ints, columns: Ints, values: Floats) -> None:
    """List the nonzero entries of a dense matrix by rows. The lists need one place to spare."""
    size = 0
    for row in range(len(matrix)):
        for column in range(matrix.shape[1]):
            columns[np.uint64(size)], values[np.uint64(size)] = column, matrix[row, column]
            size += matrix[row, column] != 0
        starts[row + 1] = size


@compiled("void(Rows, f8, f8[:, ::1])")
def _expand(sparse: Rows, factor: float, matrix: Floats) -> None:
    """Add a multiple of a sparse integer matrix to a dense one."""
    starts, columns, data = sparse
    for row in range(len(starts) - 1):
        for k in range(starts[row], starts[row + 1]):
            matrix[row, np.uint64(columns[np.uint64(k)])] += factor * data[np.uint64(k), 0]


@dataclass(frozen=True)
class Operator:
    """A square matrix that acts on columns, by rows: `data[starts[i]:starts[i + 1]]` stand in those `columns`."""

    starts: Ints
    columns: NDArray[Any]
    data: Floats

    @classmethod
    def from_columns(cls, starts: Ints, rows: Ints, values: Floats) -> Operator:
        """Column j has the integers `values[starts[j]:starts[j + 1]]` in those `rows`. Repeated places are added."""
        whole = cls(starts, rows.astype(np.int32, copy=False), values[:, None]).transposed
        _merge(whole.starts, whole.columns, whole.data[:, 0])
        return cls(whole.starts, whole.columns[: whole.starts[-1]], whole.data[: whole.starts[-1]])

    @classmethod
    def from_places(cls, size: int, places: Ints, values: Floats) -> Operator:
        """The matrix with these values at the places row * size + column, which ascend."""
        starts = np.searchsorted(places, size * np.arange(size + 1))
        columns = places - np.repeat(size * np.arange(size), np.diff(starts))
        return cls(starts, columns.astype(np.int32), np.ascontiguousarray(values, np.float64))

    @classmethod
    def from_dense(cls, matrix: Floats) -> Operator:
        """The operator of a dense matrix of integers."""
        count, starts = np.count_nonzero(matrix != 0), np.zeros(len(matrix) + 1, np.int64)
        columns, values = np.empty(count + 1, np.int32), np.empty(count + 1)
        _compress(np.ascontiguousarray(matrix), starts, columns, values)
        return cls(starts, columns[:count], values[:count, None])

    @classmethod
    def combination(cls, terms: Sequence[tuple[int, Operator]]) -> Operator:
        """A sum of multiples of integer matrices."""
        (c, first), size = terms[0], terms[0][1].size
        if len(terms) == 1 and c == 1:
            return first
        if size * size < 16 * sum(len(term.data) for _, term in terms):
            strips, height = [], max(1, _STRIP_ENTRIES // size)
            for top in range(0, size, height):
                dense = np.zeros((min(height, size - top), size))
                for c, term in terms:
                    _expand(Rows(term.starts[top : top + height + 1], term.columns, term.data), c, dense)
                strips.append(cls.from_dense(dense))
            if len(strips) == 1:
                return strips[0]
            starts = np.cumsum(np.concatenate([[0], *(np.diff(strip.starts) for strip in strips)]))
            return cls(starts, *(np.concatenate([getattr(s, name) for s in strips]) for name in ("columns", "data")))
        rows, columns = (np.concatenate([getattr(term, name) for _, term in terms]) for name in ("rows", "columns"))
        order, values = np.argsort(rows, kind="stable"), np.concatenate([c * term.data[:, 0] for c, term in terms])
        return cls.from_columns(
            np.sum([term.starts for _, term in terms], axis=0), columns[order], values[order]
        ).transposed

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    @property
    def by_rows(self) -> Rows:
        return Rows(self.starts, self.columns, self.data)

    @property
    def rows(self) -> Ints:
        """The row of each entry."""
        return np.repeat(np.arange(self.size), np.diff(self.starts))

    @cached_property
    def transposed(self) -> Operator:
        starts, rows, data = np.zeros(self.size + 2, np.int64), np.empty_like(self.columns), np.empty(self.data.shape)
        _transpose(self.by_rows, Rows(starts, rows, data))
        return Operator(starts[:-1], rows, data)

    def __neg__(self) -> Operator:
        return Operator(self.starts, self.columns, -self.data)

    def dump(self, name: str) -> dict[str, Ints]:
        """The arrays that store an integer matrix: its entries, and the gaps between them, which compress well."""
        places = self.rows * self.size + self.columns
        return {f"{name}.gaps": np.diff(places, prepend=0), f"{name}.values": self.data[:, 0].astype(np.int64)}

    @classmethod
    def load(cls, size: int, name: str, arrays: Mapping[str, Ints]) -> Operator:
        gaps, values = arrays[f"{name}.gaps"], arrays[f"{name}.values"]
        if len(gaps) != len(values) or gaps.min(initial=0) < 0 or gaps.astype(np.float64).sum() >= size * size:
            raise CheckError("a stored Hecke matrix is malformed")
        return cls.from_places(size, np.cumsum(gaps), values[:, None].astype(np.float64))

    def dense(self) -> Floats:
        """An integer operator as a dense matrix."""
        matrix = np.zeros((self.size, self.size))
        _expand(self.by_rows, 1, matrix)
        return matrix

    @cached_property
    def heaviest_row(self) -> float:
        """The largest sum of absolute values in a row of an integer matrix."""
        firsts = self.starts[:-1][np.diff(self.starts) > 0]
        return float(np.add.reduceat(abs(self.data[: self.starts[-1], 0]), firsts).max()) if len(firsts) else 0.0

    @cached_property
    def _panels(self) -> NDArray[np.float32] | None:
        """The dense form of an integer matrix, if it is full enough: a dense entry costs a third of a sparse one."""
        size = self.size
        if self.data.shape[1] > 1 or size < 3 * PANEL or size**2 > 3 * len(self.data):
            return None
        if abs(self.data).max() > _LARGEST_SINGLE:
            return None
        padded = np.zeros((size + -size % PANEL, size))
        _expand(self.by_rows, 1, padded)
        return padded.reshape(-1, PANEL, size).transpose(0, 2, 1).astype(np.float32, order="C")

    @cached_property
    def _span(self) -> int:
        """A number of columns over which the absolute values in a row add up to less than `ROOM`."""
        return self.size if self.heaviest_row < ROOM else int((ROOM - 1) // abs(self.data).max())

    def powers(self, vector: Floats, steps: int, moduli: Floats) -> tuple[Floats, Floats]:
        """`[lane, j]` is the j-th power applied to the vector, for j below `steps`; then the next.

        Lanes past those that a compiled function takes at once are shared among threads.
        """
        integral, panels = self.data.shape[1] == 1, self._panels
        if integral and panels is None and self.heaviest_row >= ROOM:
            # Sums of these integers times residues would not be exact, but sums of a few residues times residues are.
            return Operator(self.starts, self.columns, reduced(self.data, moduli)).powers(vector, steps, moduli)
        out, last = np.empty((len(moduli), steps, self.size)), np.empty((self.size, len(moduli)))
        if steps > (most := max(1, _ENTRIES_A_CALL // (len(self.data) + self.size + 1))):
            # Python sees an interrupt only between calls.
            for first in range(0, steps, most):
                check_interrupt()
                out[:, first : first + most], vector = self.powers(vector, min(most, steps - first), moduli)
            return out, vector
        width, last[:] = 2 * LANES if integral and len(moduli) % (2 * LANES) == 0 else LANES, vector

        def advance(first: int) -> None:
            lanes = slice(first, first + width)
            ours = np.ascontiguousarray(last[:, lanes])
            if panels is not None:
                iterate_dense(panels, self._span, moduli[lanes], ours, out[lanes])
            else:
                data = self.data if integral else np.ascontiguousarray(self.data[:, lanes])
                iterate_sparse(Rows(self.starts, self.columns, data), moduli[lanes], ours, out[lanes])
            last[:, lanes] = ours

        in_threads(advance, range(0, len(moduli), width))
        return out, last

    def apply(self, vector: Floats, moduli: Floats) -> Floats:
        return self.powers(vector, 1, moduli)[1]


class BlockDiagonal:
    """A direct sum of operators, of which number b acts on the coordinates `parts[b]`."""

    def __init__(self, blocks: Sequence[Operator]) -> None:
        ends = np.cumsum([0, *(block.size for block in blocks)]).tolist()
        self.blocks, self.parts, self.size = blocks, [slice(*pair) for pair in pairwise(ends)], int(ends[-1])

    @cached_property
    def transposed(self) -> BlockDiagonal:
        return BlockDiagonal([block.transposed for block in self.blocks])

    def powers(self, vector: Floats, steps: int, moduli: Floats) -> tuple[Floats, Floats]:
        """The powers on a vector, as in `Operator.powers`. A block on which the vector is zero costs nothing."""
        out, last = np.zeros((len(moduli), steps, self.size)), np.zeros((self.size, len(moduli)))
        for block, part in zip(self.blocks, self.parts, strict=True):
            if vector[part].any():
                out[:, :, part], last[part] = block.powers(vector[part], steps, moduli)
        return out, last
