"""`np.empty` and `np.zeros` for compiled functions, written straight into their code.

Numba's own are Python functions, which it compiles afresh for each kind of shape and of entry. That is a tenth of all
compiling. The memory comes from the same allocator, with the same checks of the size.
"""

from __future__ import annotations

from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.core.typing import npydecl, templates
from numba.extending import lower_builtin
from numba.np import arrayobj


def _empty(shape: Any, dtype: Any = float, /) -> Any:
    return np.empty(shape, dtype)


def _zeros(shape: Any, dtype: Any = float, /) -> Any:
    return np.zeros(shape, dtype)


@templates.infer_global(_empty)
@templates.infer_global(_zeros)
class _Typing(templates.AbstractTemplate):  # type: ignore[misc]
    def generic(self, given: Any, keywords: Any) -> Any:
        dimension = npydecl.parse_shape(given[0])
        dtype = npydecl.parse_dtype(given[1]) if given[1:] else types.float64
        if keywords or given[2:] or dimension is None or dtype is None:
            return None
        return types.Array(dtype, dimension, "C")(*given)


def _generate(zeroed: bool, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    shape = arrayobj._parse_shape(context, builder, signature.args[0], values[0])
    array = arrayobj._empty_nd_impl(context, builder, signature.return_type, shape)
    if zeroed:
        cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
    return array._getvalue()


lower_builtin(_empty, types.VarArg(types.Any))(lambda *arguments: _generate(False, *arguments))
lower_builtin(_zeros, types.VarArg(types.Any))(lambda *arguments: _generate(True, *arguments))

_NUMPY = ModuleType(f"{__name__}.numpy")
vars(_NUMPY).update(__getattr__=lambda name: getattr(np, name), empty=_empty, zeros=_zeros)


def with_quick_arrays(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of a function in which `np` has the constructors of this module."""
    scope = {name: _NUMPY if value is np else value for name, value in function.__globals__.items()}
    return FunctionType(function.__code__, scope, None, function.__defaults__, function.__closure__)
