"""A sparse matrix times a block of vectors, modulo one prime l below 2^15.

A block is an array [coordinate, vector] of 16-bit integers, with 32 vectors, so that each entry of the matrix costs one
cache line and a few vector instructions. Its residues are near the least in absolute value: see `_store_reduced`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from shimura.errors import LimitError
from shimura.jit import compiled, instruction, typed_tuple
from shimura.linalg.order_basis import recurrences
from shimura.linalg.subspaces import Residues
from shimura.typing import Floats, Ints

WIDTH = 32

Block = NDArray[Any]

_SHORTS, _SUMS, _SINGLES = (ir.VectorType(kind, WIDTH) for kind in (ir.IntType(16), ir.IntType(32), ir.FloatType()))


def _address(builder: Any, block: Any, index: Any) -> Any:
    """The address of a block's row, with no check of bounds."""
    return builder.gep(builder.bitcast(block.data, _SHORTS.as_pointer()), [index])


def _spread(builder: Any, kind: Any, number: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _SUMS(None))


@instruction("Sums()", Sums=_SUMS)
def _zeros(builder: Any) -> Any:
    return _SUMS(None)


@instruction("Sums(Sums, i2, array, i8)", Sums=_SUMS)
def _add_multiple(builder: Any, sums: Any, factor: Any, block: Any, index: Any) -> Any:
    entries = builder.sext(builder.load(_address(builder, block, index), align=2), _SUMS)
    factors = builder.sext(_spread(builder, _SHORTS, factor), _SUMS)
    return builder.add(sums, builder.mul(factors, entries))


@instruction("void(Sums, i4, array, i8)", Sums=_SUMS)
def _store_reduced(builder: Any, sums: Any, modulus: Any, block: Any, index: Any) -> None:
    """The quotient by l is estimated in singles, with a relative error below 2^-22, and the remainder is exact.

    A sum is below 2^31, so a remainder is at most l / 2 + 2^9 in absolute value.
    """
    single = ir.FloatType()
    reciprocal = _spread(builder, _SINGLES, builder.fdiv(single(1), builder.sitofp(modulus, single)))
    rint = builder.module.declare_intrinsic("llvm.rint.v32f32", (), ir.FunctionType(_SINGLES, [_SINGLES]))
    quotients = builder.call(rint, [builder.fmul(builder.sitofp(sums, _SINGLES), reciprocal)])
    multiples = builder.mul(builder.fptosi(quotients, _SUMS), _spread(builder, _SUMS, modulus))
    remainders = builder.trunc(builder.sub(sums, multiples), _SHORTS)
    builder.store(remainders, _address(builder, block, index), align=2)


@typed_tuple(starts="i8[::1]", columns="i4[::1]", values="i2[::1]", modulus="i8")
class SparseResidues(NamedTuple):
    """Row i of a matrix modulo l has `values[starts[i]:starts[i + 1]]` in those `columns`."""

    starts: Ints
    columns: NDArray[np.int32]
    values: NDArray[np.int16]
    modulus: int


def sparse_residues(matrix: Any, modulus: int) -> SparseResidues:
    """Of an integer `csr_array`."""
    reduced = matrix.copy()
    reduced.data = (reduced.data + (modulus - 1) // 2) % modulus - (modulus - 1) // 2
    reduced.eliminate_zeros()
    # One more term, a residue times a residue, is added to each row's sum.
    if (abs(reduced).sum(axis=1).max(initial=0) + modulus) * (modulus // 2 + 513) >= 1 << 31:
        raise LimitError(f"the Hecke matrices of this level are too heavy for 32-bit sums modulo {modulus}")
    parts = reduced.indptr.astype(np.int64), reduced.indices.astype(np.int32), reduced.data.astype(np.int16)
    return SparseResidues(*parts, modulus)


@compiled("void(SparseResidues, i2[:, ::1], i8, i2[:, ::1], i2[:, ::1])")
def _multiply(matrix: SparseResidues, block: Block, factor: int, other: Block, out: Block) -> None:
    starts, columns, values = matrix.starts, matrix.columns, matrix.values
    for row in range(len(out)):
        sums = _add_multiple(_zeros(), np.int16(factor), other, row)
        for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            sums = _add_multiple(sums, values[k], block, np.int64(columns[k]))
        _store_reduced(sums, np.int32(matrix.modulus), out, row)


def _empty_block(size: int) -> Block:
    """It starts at a cache line, so that no row straddles two."""
    spare = np.empty((size + 1) * WIDTH, np.int16)
    start = -spare.ctypes.data % (2 * WIDTH) // 2
    return spare[start : start + size * WIDTH].reshape(size, WIDTH)


@compiled("void(i2[::1], f8[::1], f8)")
def _add(block: Block, integers: Floats, modulus: float) -> None:
    reciprocal = 1 / modulus
    for i in range(len(block)):
        total = block[i] + integers[i]
        block[i] = np.int16(np.int32(total - modulus * np.rint(total * reciprocal)))


class Blocks:
    """The arithmetic of blocks of `width` vectors modulo l. `bits.Bits` replaces it modulo 2."""

    width = WIDTH
    seconds_an_entry = 2e-9

    def __init__(self, modulus: int) -> None:
        self.modulus = modulus

    def random(self, size: int, random: np.random.Generator) -> Block:
        return self.restored(random.integers(self.modulus, size=(size, WIDTH)) - self.modulus // 2)

    def restored(self, integers: Ints) -> Block:
        """A block from a copy of one in wider integers."""
        block = _empty_block(len(integers))
        block[:] = integers
        return block

    def residues(self, block: Block) -> Residues:
        """As an array [coordinate, vector] of integers from 0 to l - 1."""
        return block % self.modulus

    def multiply(self, matrix: SparseResidues, block: Block, factor: int = 0, other: Block | None = None) -> Block:
        """The matrix times the block, plus a residue times another block."""
        out = _empty_block(len(matrix.starts) - 1)
        _multiply(matrix, block, factor, out if other is None else other, out)
        return out

    def adder(self, blocks: Sequence[Block]) -> Callable[[Block, Residues], None]:
        """What adds to a block the product of these, side by side, with a matrix of residues."""
        # Singles serve while a sum of one product of residues for each vector is below 2^24.
        kind = np.float32 if len(blocks) * WIDTH * self.modulus**2 < 1 << 24 else np.float64
        vectors = np.hstack([self.residues(block) for block in blocks]).astype(kind)

        def add(total: Block, matrix: Residues) -> None:
            matrix = matrix.astype(kind)
            # Stripes of so many rows stay in the cache.
            for start in range(0, len(total), 512):
                product = np.asarray(vectors[start : start + 512] @ matrix, np.float64)
                _add(total[start : start + 512].reshape(-1), product.reshape(-1), float(self.modulus))

        return add

    def recurrences(self, sequence: Residues) -> Residues:
        return recurrences(sequence, self.modulus)
