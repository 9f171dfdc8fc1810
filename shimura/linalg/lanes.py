"""Four doubles as one value inside a compiled function, so that they stay in one vector register through a loop.

Numba vectorises neither a gather nor a tuple of sums, and LLVM takes such a tuple apart at each step. Arrays are
C-contiguous here, and are indexed flat, by fours, with no check of bounds.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir

from shimura.jit import instruction

LANES = 4

_FOUR = ir.VectorType(ir.DoubleType(), LANES)


def _address(builder: Any, array: Any, index: Any) -> Any:
    held = ir.VectorType(array.data.type.pointee, LANES)
    return builder.gep(builder.bitcast(array.data, held.as_pointer()), [index])


@instruction("Four(f8)", Four=_FOUR)
def spread(builder: Any, number: Any) -> Any:
    """Put one number in all four lanes."""
    first = builder.insert_element(_FOUR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@instruction("Four(array, i8)", Four=_FOUR)
def load(builder: Any, array: Any, index: Any) -> Any:
    """Read the entries 4 i to 4 i + 3 of an array of singles or doubles."""
    return builder.fpext(builder.load(_address(builder, array, index), align=4), _FOUR)


@instruction("void(array, i8, Four)", Four=_FOUR)
def store(builder: Any, array: Any, index: Any, value: Any) -> None:
    builder.store(value, _address(builder, array, index), align=8)


@instruction("Four(Four, Four)", Four=_FOUR)
def add(builder: Any, x: Any, y: Any) -> Any:
    return builder.fadd(x, y)


@instruction("Four(Four, Four, Four)", Four=_FOUR)
def multiply_add(builder: Any, total: Any, x: Any, y: Any) -> Any:
    """total + x y, fused where the processor can."""
    return builder.fadd(total, builder.fmul(x, y, flags=["contract"]), flags=["contract"])


@instruction("Four(Four, Four, Four)", Four=_FOUR)
def all_balanced(builder: Any, x: Any, moduli: Any, reciprocals: Any) -> Any:
    """Reduce each lane by its own modulus, as `modular.balanced` does."""
    rint = builder.module.declare_intrinsic("llvm.rint.v4f64", (), ir.FunctionType(_FOUR, [_FOUR]))
    return builder.fsub(x, builder.fmul(moduli, builder.call(rint, [builder.fmul(x, reciprocals)])))
