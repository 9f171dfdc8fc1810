"""Sparse matrices, and arithmetic modulo several primes at once.

Residues are doubles between -l/2 and l/2 for primes l < 2^25, so that products, and sums of a few, are exact. The last
axis of an array runs over the primes, its "lanes". An integer matrix has one lane, which serves for all.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numba
import numpy as np
import threadpoolctl
from llvmlite import ir

from shimura.errors import CheckError, LimitError
from shimura.jit import helper, kernel
from shimura.typing import Floats, Ints

MODULUS_BITS = 25
LANES = 4
"""The kernel works on this many primes at once, or twice as many. Lanes past that are shared among threads."""


@helper
def balanced(x: float, modulus: float, reciprocal: float) -> float:
    return float(x - modulus * np.rint(x * reciprocal))


@helper
def _all_balanced(x: Any, y: Any, m: Any, r: Any) -> Any:
    """x + y, lane by lane."""
    low = balanced(x[0] + y[0], m[0], r[0]), balanced(x[1] + y[1], m[1], r[1])
    return low[0], low[1], balanced(x[2] + y[2], m[2], r[2]), balanced(x[3] + y[3], m[3], r[3])


@kernel("void(f8[::1], f8)")
def _reduce_in_place(values: Floats, modulus: float) -> None:
    reciprocal = 1 / modulus
    for i in range(len(values)):
        values[i] = balanced(values[i], modulus, reciprocal)


def reduced(x: Floats, moduli: Floats | float) -> Floats:
    if isinstance(moduli, np.ndarray):
        return x - moduli * np.rint(x / moduli)
    return _owned(np.array(x, np.float64, order="C"), moduli)


def _owned(x: Floats, modulus: float) -> Floats:
    x = np.ascontiguousarray(x)
    _reduce_in_place(x.reshape(-1), modulus)
    return x


def product(a: Floats, b: Floats, modulus: float) -> Floats:
    """The matrix product of residues a and integers b, by BLAS. Large b are cut into digits, to keep the sums exact."""
    room = 2.0 ** (53 - MODULUS_BITS) / max(len(b), 1)
    if max(b.max(initial=0), -b.min(initial=0)) <= room:
        return _owned(a @ b, modulus)
    high = np.rint(b / (base := 2.0 ** int(math.log2(room))))
    return _owned(product(a, high, modulus) * base + a @ (b - base * high), modulus)


@cache
def _blas() -> Any:
    return threadpoolctl.ThreadpoolController()


def one_blas_thread() -> Any:
    """A context. The products here are small, and BLAS's idle threads spin on cores that other jobs need."""
    return _blas().limit(limits=1, user_api="blas")


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def _multiply_add(context: Any, total: Any, factors: Any, vector: Any, row: Any) -> Any:
    """total + factors * (the row-th four numbers of the array), in one instruction. Numba would use four."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, index = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
        packed = [wide(ir.Undefined), wide(ir.Undefined)]
        for lane, k in itertools.product(range(LANES), range(2)):
            packed[k] = builder.insert_element(packed[k], builder.extract_value(arguments[k], lane), index(lane))
        data = context.make_array(signature.args[2])(context, builder, arguments[2]).data
        loaded = builder.load(builder.gep(builder.bitcast(data, wide.as_pointer()), [arguments[3]]), align=8)
        result = builder.fadd(packed[0], builder.fmul(packed[1], loaded, flags=["contract"]), flags=["contract"])
        lanes = [builder.extract_element(result, index(lane)) for lane in range(LANES)]
        return context.make_tuple(builder, signature.return_type, lanes)

    return total(total, factors, vector, numba.int64), generate


@kernel("void(i8[::1], i4[::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[:, :, ::1])")
def _iterate(starts: Ints, columns: Ints, data: Floats, moduli: Floats, vector: Floats, out: Floats) -> None:
    """On four lanes; or on eight, if the matrix is integral."""
    (size, lanes), zero = vector.shape, (0.0, 0.0, 0.0, 0.0)
    image, one = np.empty((size, lanes)), np.uint64(1)
    m, n = (moduli[0], moduli[1], moduli[2], moduli[3]), (moduli[-4], moduli[-3], moduli[-2], moduli[-1])
    r, q = (1 / m[0], 1 / m[1], 1 / m[2], 1 / m[3]), (1 / n[0], 1 / n[1], 1 / n[2], 1 / n[3])
    for step in range(out.shape[1]):
        for row in range(size):
            k, last = np.uint64(starts[row]), np.uint64(starts[row + 1])
            # Several sums, so that an addition need not wait for the one before.
            s = t = u = v = zero
            if data.shape[1] > 1:
                while k < last:
                    stop = min(last, k + np.uint64(24))
                    while k < stop:
                        s = _multiply_add(s, (data[k, 0], data[k, 1], data[k, 2], data[k, 3]), vector, columns[k])
                        k += one
                    s = _all_balanced(s, zero, m, r)
            elif lanes == LANES:
                while k + one < last:
                    x, y = data[k, 0], data[k + one, 0]
                    s = _multiply_add(s, (x, x, x, x), vector, columns[k])
                    t = _multiply_add(t, (y, y, y, y), vector, columns[k + one])
                    k += one + one
                if k < last:
                    x = data[k, 0]
                    s = _multiply_add(s, (x, x, x, x), vector, columns[k])
            else:
                while k + one < last:
                    x, y, i, j = data[k, 0], data[k + one, 0], 2 * columns[k], 2 * columns[k + one]
                    s, u = _multiply_add(s, (x, x, x, x), vector, i), _multiply_add(u, (x, x, x, x), vector, i + 1)
                    t, v = _multiply_add(t, (y, y, y, y), vector, j), _multiply_add(v, (y, y, y, y), vector, j + 1)
                    k += one + one
                if k < last:
                    x, i = data[k, 0], 2 * columns[k]
                    s, u = _multiply_add(s, (x, x, x, x), vector, i), _multiply_add(u, (x, x, x, x), vector, i + 1)
                image[row, 4], image[row, 5], image[row, 6], image[row, 7] = _all_balanced(u, v, n, q)
            image[row, 0], image[row, 1], image[row, 2], image[row, 3] = _all_balanced(s, t, m, r)
        for lane in range(lanes):
            for row in range(size):
                out[lane, step, row] = vector[row, lane]
        for row in range(size):
            for lane in range(lanes):
                vector[row, lane] = image[row, lane]


@dataclass(frozen=True)
class Operator:
    """A square matrix that acts on columns, by rows: `data[starts[i]:starts[i + 1]]` stand in those `columns`."""

    starts: Ints
    columns: Ints
    data: Floats

    @classmethod
    def from_entries(cls, size: int, rows: Ints, columns: Ints, values: Floats) -> Operator:
        """Entries in the same place are added."""
        places = rows * size + columns
        order = np.argsort(places, kind="stable")
        places = places[order]
        firsts = np.flatnonzero(np.diff(places, prepend=-1))
        data = np.add.reduceat(values[order], firsts) if len(firsts) else values
        keep = data.any(axis=1)
        return cls.from_places(size, places[firsts[keep]], data[keep])

    @classmethod
    def from_places(cls, size: int, places: Ints, values: Floats) -> Operator:
        """The places, row * size + column, ascend."""
        starts = np.searchsorted(places, size * np.arange(size + 1))
        columns = places - np.repeat(size * np.arange(size), np.diff(starts))
        return cls(starts, columns.astype(np.int32), np.ascontiguousarray(values, np.float64))

    @classmethod
    def from_dense(cls, matrix: Floats) -> Operator:
        """Of integers."""
        places = np.flatnonzero(flat := matrix.ravel())
        return cls.from_places(len(matrix), places, flat[places, None])

    @classmethod
    def direct_sum(cls, blocks: Sequence[Operator]) -> Operator:
        offsets = np.cumsum([0, *(block.size for block in blocks)])
        lengths = np.concatenate([[0], *(np.diff(block.starts) for block in blocks)])
        columns = np.concatenate([block.columns + offset for block, offset in zip(blocks, offsets, strict=False)])
        return cls(np.cumsum(lengths), columns.astype(np.int32), np.concatenate([block.data for block in blocks]))

    @classmethod
    def combination(cls, terms: Sequence[tuple[int, Operator]]) -> Operator:
        """Of integer matrices."""
        size = terms[0][1].size
        if size * size < 16 * sum(len(term.data) for _, term in terms):
            dense = np.zeros(size * size)
            for c, term in terms:
                dense[term.rows * size + term.columns] += c * term.data[:, 0]
            return cls.from_dense(dense.reshape(size, size))
        rows, columns = (np.concatenate([getattr(term, name) for _, term in terms]) for name in ("rows", "columns"))
        return cls.from_entries(size, rows, columns, np.concatenate([c * term.data for c, term in terms]))

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    @property
    def rows(self) -> Ints:
        return np.repeat(np.arange(self.size), np.diff(self.starts))

    @cached_property
    def transposed(self) -> Operator:
        order = np.argsort(self.columns, kind="stable")
        starts = np.searchsorted(self.columns[order], np.arange(self.size + 1))
        return Operator(starts, self.rows[order].astype(np.int32), self.data[order])

    def __neg__(self) -> Operator:
        return Operator(self.starts, self.columns, -self.data)

    def dump(self, name: str) -> dict[str, Ints]:
        """An integer matrix, with the gaps between the places of its entries, which compress well."""
        places = self.rows * self.size + self.columns
        return {f"{name}.gaps": np.diff(places, prepend=0), f"{name}.values": self.data[:, 0].astype(np.int64)}

    @classmethod
    def load(cls, size: int, name: str, arrays: Mapping[str, Ints]) -> Operator:
        gaps, values = arrays[f"{name}.gaps"], arrays[f"{name}.values"]
        if len(gaps) != len(values) or gaps.min(initial=0) < 0 or gaps.astype(np.float64).sum() >= size * size:
            raise CheckError("a stored Hecke matrix is malformed")
        return cls.from_places(size, np.cumsum(gaps), values[:, None].astype(np.float64))

    def dense(self) -> Floats:
        matrix = np.zeros((self.size, self.size, self.data.shape[1]))
        matrix[self.rows, self.columns] = self.data
        return matrix

    @cached_property
    def is_exact(self) -> bool:
        heaviest = np.bincount(self.rows, abs(self.data[:, 0])).max(initial=0)
        return self.data.shape[1] > 1 or bool(heaviest < 2.0 ** (53 - MODULUS_BITS))

    def orbit(self, vector: Floats, steps: int, moduli: Floats) -> tuple[Floats, Floats]:
        """`[lane, j]` is the j-th power applied to the vector, for j below `steps`; then the next."""
        if not self.is_exact:
            raise LimitError("the entries of a Hecke matrix are too large for exact arithmetic in doubles")
        vector = np.broadcast_to(vector, (self.size, len(moduli)))
        out = np.empty((len(moduli), steps, self.size))
        width = 2 * LANES if self.data.shape[1] == 1 and len(moduli) % (2 * LANES) == 0 else LANES

        def run(first: int) -> Floats:
            lanes = slice(first, first + width)
            ours, data = (
                vector[:, lanes].copy(),
                self.data if self.data.shape[1] <= LANES else self.data[:, lanes].copy(),
            )
            _iterate(self.starts, self.columns, data, moduli[lanes], ours, out[lanes])
            return ours

        if len(moduli) == width:
            return out, run(0)
        with ThreadPoolExecutor(len(moduli) // width) as pool:
            return out, np.hstack(list(pool.map(run, range(0, len(moduli), width))))

    def apply(self, vector: Floats, moduli: Floats) -> Floats:
        return self.orbit(vector, 1, moduli)[1]
