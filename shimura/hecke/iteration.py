"""Kernels that apply a matrix to a vector again and again, modulo several primes at once.

Each writes the j-th power applied to `vector[row, lane]` to `out[lane, j]`, and leaves the next power in `vector`.
"""

from __future__ import annotations

import itertools
from typing import Any

import numba
import numpy as np
from llvmlite import ir

from shimura.hecke.modular import balanced
from shimura.jit import helper, kernel
from shimura.typing import Floats, Ints

LANES = 4
"""The kernels work on this many primes at once, or twice as many."""
PANEL = 2 * LANES
"""A dense matrix is held in panels of so many rows, each panel column by column."""


@helper
def _all_balanced(x: Any, y: Any, m: Any, r: Any) -> Any:
    """x + y, lane by lane."""
    low = balanced(x[0] + y[0], m[0], r[0]), balanced(x[1] + y[1], m[1], r[1])
    return low[0], low[1], balanced(x[2] + y[2], m[2], r[2]), balanced(x[3] + y[3], m[3], r[3])


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def _multiply_add(context: Any, total: Any, factors: Any, vector: Any, row: Any) -> Any:
    """total + factors * (the row-th four numbers of the array), in one instruction. Numba would use four."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, index = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
        held = ir.VectorType(context.get_data_type(signature.args[2].dtype), LANES)
        packed = [wide(ir.Undefined), wide(ir.Undefined)]
        for lane, k in itertools.product(range(LANES), range(2)):
            packed[k] = builder.insert_element(packed[k], builder.extract_value(arguments[k], lane), index(lane))
        data = context.make_array(signature.args[2])(context, builder, arguments[2]).data
        loaded = builder.load(builder.gep(builder.bitcast(data, held.as_pointer()), [arguments[3]]), align=4)
        loaded = builder.fpext(loaded, wide)
        result = builder.fadd(packed[0], builder.fmul(packed[1], loaded, flags=["contract"]), flags=["contract"])
        lanes = [builder.extract_element(result, index(lane)) for lane in range(LANES)]
        return context.make_tuple(builder, signature.return_type, lanes)

    return total(total, factors, vector, numba.int64), generate


@kernel("void(i8[::1], i4[::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[:, :, ::1])")
def iterate_sparse(starts: Ints, columns: Ints, data: Floats, moduli: Floats, vector: Floats, out: Floats) -> None:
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


@helper
def _store(image: Floats, lane: int, row: int, low: Any, high: Any) -> None:
    image[lane, row], image[lane, row + 1], image[lane, row + 2], image[lane, row + 3] = low
    image[lane, row + 4], image[lane, row + 5], image[lane, row + 6], image[lane, row + 7] = high


@kernel("void(f4[:, :, ::1], f8[::1], f8[:, ::1], f8[:, :, ::1])")
def iterate_dense(panels: Floats, moduli: Floats, vector: Floats, out: Floats) -> None:
    """An integer matrix. A panel stays in the cache while it serves all lanes, four at a time."""
    (size, lanes), zero = vector.shape, (0.0, 0.0, 0.0, 0.0)
    image, current = np.empty((lanes, len(panels) * PANEL)), np.ascontiguousarray(vector.T)
    for step in range(out.shape[1]):
        for panel in range(len(panels)):
            for lane in range(0, lanes, LANES):
                a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = zero
                first, second, third, fourth = current[lane], current[lane + 1], current[lane + 2], current[lane + 3]
                for k in range(size):
                    a, b, c, d, at = first[k], second[k], third[k], fourth[k], 2 * (panel * size + k)
                    a0 = _multiply_add(a0, (a, a, a, a), panels, at)
                    b0 = _multiply_add(b0, (b, b, b, b), panels, at)
                    c0 = _multiply_add(c0, (c, c, c, c), panels, at)
                    d0 = _multiply_add(d0, (d, d, d, d), panels, at)
                    a1 = _multiply_add(a1, (a, a, a, a), panels, at + 1)
                    b1 = _multiply_add(b1, (b, b, b, b), panels, at + 1)
                    c1 = _multiply_add(c1, (c, c, c, c), panels, at + 1)
                    d1 = _multiply_add(d1, (d, d, d, d), panels, at + 1)
                _store(image, lane, panel * PANEL, a0, a1)
                _store(image, lane + 1, panel * PANEL, b0, b1)
                _store(image, lane + 2, panel * PANEL, c0, c1)
                _store(image, lane + 3, panel * PANEL, d0, d1)
        for lane in range(lanes):
            modulus, reciprocal = moduli[lane], 1 / moduli[lane]
            for row in range(size):
                out[lane, step, row] = current[lane, row]
                current[lane, row] = balanced(image[lane, row], modulus, reciprocal)
    for row in range(size):
        for lane in range(lanes):
            vector[row, lane] = current[lane, row]
