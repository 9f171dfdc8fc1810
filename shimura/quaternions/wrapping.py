"""Compiled arithmetic with quaternions modulo 2^64, and with their matrices modulo a power of a prime of S.

The primes of S are odd, so S-units are invertible modulo 2^64, and dividing by one is a multiplication. Intermediate
values may overflow freely: a result that is an integer vector of moderate size comes out exactly.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from shimura.jit import compiled, helper, instruction, typed_tuple
from shimura.typing import Big, Ints

Matrix = tuple[int, int, int, int]


@typed_tuple(vectors="i8[:, ::1]", masks="i8[::1]", sources="i8[::1]", targets="i8[::1]")
class ArrowArrays(NamedTuple):
    """The arrays of an `Arrows`, as compiled functions take them."""

    vectors: Ints
    masks: Ints
    sources: Ints
    targets: Ints


@typed_tuple(matrices="i8[:, :, ::1]", masks="i8[::1]", unit_inverses="i8[:, :, ::1]")
class Multipliers(NamedTuple):
    """Multiplication from one side by each of some arrows, as matrices modulo 2^64 that act on rows.

    `masks` are those of the arrows, and `unit_inverses` are the matrices of division by each basic S-unit.
    """

    matrices: Ints
    masks: Ints
    unit_inverses: Ints


@typed_tuple(
    primes="i8[::1]", prime_inverses="i8[::1]", moduli="i8[::1]", modulus_inverses="i8[::1]", matrices="i8[:, :, ::1]"
)
class LocalOrder(NamedTuple):
    """The order at the primes of S. `matrices[k, t]` is the matrix of basis element t modulo `moduli[k]`.

    That modulus is the largest power of `primes[k]` below 2^62. The inverses are taken modulo 2^64.
    """

    primes: Ints
    prime_inverses: Ints
    moduli: Ints
    modulus_inverses: Ints
    matrices: Ints


def wrap(numerators: Big, denominator: int = 1) -> Ints:
    """Rational numbers with an odd denominator, modulo 2^64."""
    residues = numerators.astype(object) * pow(denominator, -1, 1 << 64) % (1 << 64)
    return np.array(residues, np.uint64).view(np.int64)


@compiled("void(i8[:, ::1], i8[:, ::1], i8[:, ::1])")
def _add_product(a: Ints, b: Ints, out: Ints) -> None:
    for i in range(len(a)):
        for k in range(len(b)):
            factor = np.uint64(a[i, k])
            if factor:
                for j in range(b.shape[1]):
                    out[i, j] = np.uint64(out[i, j]) + factor * np.uint64(b[k, j])


def product(a: Ints, b: Ints) -> Ints:
    """The product of two matrices modulo 2^64. NumPy's own goes down the columns of integers, and is far slower."""
    out = np.zeros((len(a), b.shape[1]), np.int64)
    _add_product(np.ascontiguousarray(a), np.ascontiguousarray(b), out)
    return out


@instruction("u8(u8, u8)")
def _high_product(builder: Any, a: Any, b: Any) -> Any:
    """The upper 64 bits of the product of two unsigned integers."""
    wide = ir.IntType(128)
    product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
    return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))


@helper
def _montgomery(total: Any, a: Any, b: Any, modulus: Any, inverse: Any) -> Any:
    """total + a b / 2^64 modulo an odd m < 2^62, for 0 <= total < m, 0 <= a < 2m and 0 <= b <= m.

    With r = a b / m modulo 2^64, the low words of a b and r m agree, and their high words are both below m. The stray
    factor 2^-64 is harmless, since matrices matter only up to scalars.
    """
    a, b, m = np.uint64(a), np.uint64(b), np.uint64(modulus)
    value = np.int64(_high_product(a, b)) - np.int64(_high_product(a * b * np.uint64(inverse), m))
    # The modulus is added to negative values through their sign bit, since a branch here could not be predicted.
    value += total - (modulus & ~value >> 63)
    return value + (modulus & value >> 63)


@helper
def _matrix_product(x: Matrix, y: Matrix, m: int, inverse: int) -> Matrix:
    return (
        _montgomery(_montgomery(0, x[0], y[0], m, inverse), x[1], y[2], m, inverse),
        _montgomery(_montgomery(0, x[0], y[1], m, inverse), x[1], y[3], m, inverse),
        _montgomery(_montgomery(0, x[2], y[0], m, inverse), x[3], y[2], m, inverse),
        _montgomery(_montgomery(0, x[2], y[1], m, inverse), x[3], y[3], m, inverse),
    )


@helper
def matrix_at(matrices: Ints, i: int, k: int) -> Matrix:
    return matrices[i, k, 0], matrices[i, k, 1], matrices[i, k, 2], matrices[i, k, 3]


@compiled("UniTuple(i8, 4)(UniTuple(i8, 4), UniTuple(i8, 4), UniTuple(i8, 4), i8, i8)")
def between(target: Matrix, x: Matrix, source: Matrix, m: int, inverse: int) -> Matrix:
    """adj(target) x source modulo m, up to a unit. All entries must be residues, and `inverse` is 1/m modulo 2^64."""
    adjugate = (target[3], m - target[1], m - target[2], target[0])
    return _matrix_product(adjugate, _matrix_product(x, source, m, inverse), m, inverse)


@helper
def primitive_matrix(local: LocalOrder, vertices: Ints, k: int, arrows: ArrowArrays, row: int) -> tuple[Matrix, int]:
    """The matrix of an arrow between the bases of its two vertices, at the k-th prime q of S, made primitive.

    Dividing by the content loses precision, so the power of q modulo which the matrix is known comes with it.
    """
    m, inverse = local.moduli[k], local.modulus_inverses[k]
    a = b = c = d = 0
    for t in range(arrows.vectors.shape[1]):
        x, (e, f, g, h) = arrows.vectors[row, t], matrix_at(local.matrices, k, t)
        x = x + m if -m < x < m else x % m
        a, b = _montgomery(a, x, e, m, inverse), _montgomery(b, x, f, m, inverse)
        c, d = _montgomery(c, x, g, m, inverse), _montgomery(d, x, h, m, inverse)
    source, target = matrix_at(vertices, arrows.sources[row], k), matrix_at(vertices, arrows.targets[row], k)
    a, b, c, d = between(target, (a, b, c, d), source, m, inverse)
    # Multiplying by 1/q modulo 2^64 divides the multiples of q exactly, and sends all else above 2^64 / q > m / q.
    scale = np.uint64(local.prime_inverses[k])
    entries = (np.uint64(a), np.uint64(b), np.uint64(c), np.uint64(d), np.uint64(m))
    while entries[4] > 1:
        divided = (entries[0] * scale, entries[1] * scale, entries[2] * scale, entries[3] * scale, entries[4] * scale)
        if max(divided[0], divided[1], divided[2], divided[3]) >= divided[4]:
            break
        entries = divided
    matrix: Any = np.int64(entries[0]), np.int64(entries[1]), np.int64(entries[2]), np.int64(entries[3])
    return matrix, int(np.int64(entries[4]))


@compiled("b1(LocalOrder, i8[:, :, ::1], i8, ArrowArrays, i8, i8[:, ::1])")
def primitive_matrices(local: LocalOrder, vertices: Ints, k: int, arrows: ArrowArrays, size: int, out: Ints) -> bool:
    """Write into `out` each arrow's `primitive_matrix` modulo `size`. False if one is not known that precisely."""
    for row in range(len(out)):
        (a, b, c, d), known = primitive_matrix(local, vertices, k, arrows, row)
        if known < size:
            return False
        out[row, 0], out[row, 1], out[row, 2], out[row, 3] = a % size, b % size, c % size, d % size
    return True


@instruction("void(array, array, array)")
def _row_times_matrix(builder: Any, row: Any, matrix: Any, out: Any) -> None:
    """Write into `out` a row times a square matrix, modulo 2^64. All are contiguous, and 4 divides their length.

    Four columns are summed at once in a vector register, which numba's own loops over integers do not achieve.
    """
    from numba.core import cgutils

    four, first = ir.VectorType(ir.IntType(64), 4), ir.VectorType(ir.IntType(32), 4)(None)
    columns, results = (builder.bitcast(array.data, four.as_pointer()) for array in (matrix, out))
    blocks = builder.lshr(row.nitems, row.nitems.type(2))
    total = cgutils.alloca_once(builder, four)
    with cgutils.for_range(builder, blocks) as block:
        builder.store(four(None), total)
        with cgutils.for_range(builder, row.nitems) as term:
            entry = builder.load(builder.gep(row.data, [term.index]))
            spread = builder.insert_element(four(ir.Undefined), entry, ir.IntType(32)(0))
            position = builder.add(builder.mul(term.index, blocks), block.index)
            factors = builder.load(builder.gep(columns, [position]), align=8)
            product = builder.mul(builder.shuffle_vector(spread, spread, first), factors)
            builder.store(builder.add(builder.load(total), product), total)
        builder.store(builder.load(total), builder.gep(results, [block.index]), align=8)


@helper
def _transform(vectors: Ints, row: int, matrices: Ints, which: int, scratch: Ints) -> None:
    """Multiply one of the rows by one of the matrices, in place."""
    _row_times_matrix(vectors[row], matrices[which], scratch)
    for t in range(len(scratch)):
        vectors[row, t] = scratch[t]


@helper
def multiply_row(vectors: Ints, masks: Ints, row: int, multipliers: Multipliers, which: int, scratch: Ints) -> None:
    """Multiply one arrow in place by one of the multipliers. `scratch` has the length of a row.

    An S-unit that is in both masks enters the norm as a square, and the product is divided by it.
    """
    _transform(vectors, row, multipliers.matrices, which, scratch)
    common, bit = masks[row] & multipliers.masks[which], 0
    masks[row] ^= multipliers.masks[which]
    while common >> bit:
        if common >> bit & 1:
            _transform(vectors, row, multipliers.unit_inverses, bit, scratch)
        bit += 1


@compiled("void(ArrowArrays, Multipliers, i8[::1], i8[::1])")
def multiply_words(arrows: ArrowArrays, multipliers: Multipliers, starts: Ints, letters: Ints) -> None:
    """Multiply arrow k in place by the multipliers numbered `letters[starts[k]:starts[k + 1]]`, in that order."""
    vectors, masks = arrows.vectors, arrows.masks
    scratch = np.empty(vectors.shape[1], np.int64)
    for row in range(len(vectors)):
        for position in range(starts[row], starts[row + 1]):
            multiply_row(vectors, masks, row, multipliers, letters[position], scratch)
