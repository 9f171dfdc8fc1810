"""The entry of a compiled function: LLVM code that checks Python's arguments, calls it, and makes Python's result.

It does the work of numba's dispatcher and wrapper, which cannot run unless numba is imported. In C it would be

    PyObject *entry(PyObject *known, PyObject *arguments)

where `known` is the tuple of `loading.known_objects`. The caller keeps the arguments alive during the call, so the
entry takes no reference to them, and their arrays have no owner that compiled code would count references to.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

_BYTE, _INT, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_POINTER = _BYTE.as_pointer()

_ARRAY = ir.LiteralStructType([_POINTER, _INT, _WORD.as_pointer(), _WORD.as_pointer(), _POINTER, _POINTER, _INT])
"""What follows the head of an array object, in NumPy's C interface."""
_DATA, _DIMENSION, _SHAPE, _STRIDES, _, _DTYPE, _FLAGS = range(7)
_CONTIGUOUS_ALIGNED_WRITABLE = 0x1 | 0x100 | 0x400


def write(context: Any, module: Any, name: str, function: Any, known: tuple[Any, ...]) -> None:
    """Add to a module the entry of a function, which is given by numba's descriptor."""
    entry = ir.Function(module, ir.FunctionType(_POINTER, [_POINTER, _POINTER]), name)
    writer = _Writer(context, entry, known, f"{function.qualname} takes {', '.join(map(str, function.argtypes))}")
    builder, python = writer.builder, writer.python
    arguments = writer.members(entry.args[1], function.argtypes)
    thread = python.save_thread()
    # Inlined, the function would be optimised along with the checks, and take longer to compile.
    status, result = context.call_conv.call_function(
        builder,
        context.declare_function(module, function),
        function.restype,
        function.argtypes,
        arguments,
        attrs=("noinline",),
    )
    python.restore_thread(thread)
    with builder.if_then(status.is_ok, likely=True):
        builder.ret(writer.to_python(result, function.restype))
    context.call_conv.raise_error(builder, python, status)
    builder.ret(_POINTER(None))


class _Writer:
    def __init__(self, context: Any, entry: Any, known: tuple[Any, ...], refusal: str) -> None:
        self.builder = ir.IRBuilder(entry.append_basic_block())
        self.python = context.get_python_api(self.builder)
        self._context, self._entry, self._objects = context, entry, known
        self._refused, self._failed = entry.append_basic_block(), entry.append_basic_block()
        with self.builder.goto_block(self._refused):
            self.python.err_set_string("PyExc_TypeError", f"{refusal}, and its arrays must be writable")
            self.builder.branch(self._failed)
        with self.builder.goto_block(self._failed):
            self.builder.ret(_POINTER(None))

    def members(self, given: Any, kinds: Any) -> list[Any]:
        """The members of a Python tuple, as compiled code holds them."""
        self._require_equal(self.python.tuple_size(given), len(kinds))
        return [self._from_python(self.python.tuple_getitem(given, i), kind) for i, kind in enumerate(kinds)]

    def _from_python(self, given: Any, kind: Any) -> Any:
        if isinstance(kind, types.Array) and kind.layout == "C":
            return self._array(given, kind)
        if isinstance(kind, types.BaseTuple):
            if isinstance(kind, types.BaseNamedTuple):
                self._require_instance(given, kind.instance_class)
            return self._context.make_tuple(self.builder, kind, self.members(given, kind.types))
        if not isinstance(kind, types.Boolean | types.Integer | types.Float):
            raise TypeError(f"Python cannot pass {kind} to a compiled function")
        number = self.python.to_native_value(kind, given)
        self._require(self.builder.not_(number.is_error), self._failed)
        return number.value

    def _array(self, given: Any, kind: Any) -> Any:
        builder, dtype = self.builder, np.dtype(kind.dtype.name)
        self._require_instance(given, np.ndarray)
        fields = builder.bitcast(builder.gep(given, [_WORD(object.__basicsize__)]), _ARRAY.as_pointer())

        def field(index: int) -> Any:
            return builder.load(builder.gep(fields, [_INT(0), _INT(index)]))

        self._require_equal(field(_DIMENSION), kind.ndim)
        flags = builder.and_(field(_FLAGS), _INT(_CONTIGUOUS_ALIGNED_WRITABLE))
        self._require_equal(flags, _CONTIGUOUS_ALIGNED_WRITABLE)
        equality = _INT(2)
        self._require_equal(
            self._call("PyObject_RichCompareBool", _INT, field(_DTYPE), self._known(dtype), equality), 1
        )
        array = self._context.make_array(kind)(self._context, builder)
        shape, strides = (
            [builder.load(builder.gep(numbers, [_INT(i)])) for i in range(kind.ndim)]
            for numbers in (field(_SHAPE), field(_STRIDES))
        )
        data = builder.bitcast(field(_DATA), array.data.type)
        self._context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=dtype.itemsize, meminfo=None
        )
        return array._getvalue()

    def to_python(self, result: Any, kind: Any) -> Any:
        builder = self.builder
        if not isinstance(kind, types.Array):
            members = kind.types if isinstance(kind, types.UniTuple) else [kind]
            if not all(isinstance(each, types.NoneType | types.Boolean | types.Number) for each in members):
                raise TypeError(f"a compiled function cannot return {kind} to Python")
            return self.python.from_native_value(kind, result)
        array = self._context.make_array(kind)(self._context, builder, result)
        with builder.if_then(cgutils.is_null(builder, array.meminfo), likely=False):
            self.python.err_set_string("PyExc_TypeError", "a compiled function returned an array that it did not make")
            builder.branch(self._failed)
        address, dtype = builder.bitcast(array._getpointer(), _POINTER), self._known(np.dtype(kind.dtype.name))
        arguments = (address, self._known(np.ndarray), _INT(kind.ndim), _INT(int(kind.mutable)), dtype)
        made = self._call("NRT_adapt_ndarray_to_python_acqref", _POINTER, *arguments)
        self._context.nrt.decref(builder, kind, result)
        return made

    def _known(self, wanted: Any) -> Any:
        position = next(i for i, each in enumerate(self._objects) if each is wanted)
        return self.python.tuple_getitem(self._entry.args[0], position)

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        prototype = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, prototype, name), arguments)

    def _require_instance(self, given: Any, kind: type) -> None:
        self._require_equal(self._call("PyObject_IsInstance", _INT, given, self._known(kind)), 1)

    def _require_equal(self, value: Any, number: int) -> None:
        self._require(self.builder.icmp_signed("==", value, value.type(number)), self._refused)

    def _require(self, condition: Any, otherwise: Any) -> None:
        onward = self._entry.append_basic_block()
        self.builder.cbranch(condition, onward, otherwise)
        self.builder.position_at_end(onward)
