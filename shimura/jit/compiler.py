"""From Python source to machine code, with numba.

Numba optimises each function and makes machine code of it, and then does both again inside each caller. Here every
function stops at LLVM's intermediate code, so that both are done once, for the entry that Python calls.
"""

from __future__ import annotations

import inspect
import os
import sys
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import codegen, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.extending import intrinsic, models, register_model

from shimura.jit import entry
from shimura.jit.allocation import with_quick_arrays
from shimura.jit.loading import Code, known_objects
from shimura.jit.sources import FIELDS, Source, tuples_in

with global_compiler_lock:
    # These import the rest of numba, which must not be left to a thread that Ctrl-C reaches.
    cpu_target.typing_context.refresh()
    cpu_target.target_context.refresh()
    rtsys.initialize(cpu_target.target_context)


class _Intermediate(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A library that can be linked into others, and cannot be run."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        # Numba asks only to store the address of the function's Python objects in machine code, and there is none.
        return SimpleNamespace(set_env=lambda name, environment: None)


class _ObjectFile(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A library that becomes an object file, which exports only the function that has the library's name."""

    code: Code

    def _optimize_final_module(self) -> None:
        for symbol in (*self._final_module.functions, *self._final_module.global_variables):
            if not symbol.is_declaration and symbol.name != self.name and not symbol.name.startswith("llvm."):
                symbol.linkage = "internal"
        super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        symbols = [*self._final_module.functions, *self._final_module.global_variables]
        if any(symbol.name.startswith("numba.dynamic.globals") for symbol in symbols):
            raise TypeError(f"{self.name} holds an address of this process, and cannot be stored")
        imports = [symbol.name for symbol in symbols if symbol.is_declaration and not symbol.name.startswith("llvm.")]
        # Where numba has found Intel's library of vector functions, LLVM may call it without a declaration.
        imports += ["__svml_sin2"] if getattr(numba.config, "USING_SVML", False) else []
        self.code = Code(self.name, imports, self._codegen._tm.emit_object(self._final_module))


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    """Numba's usual passes, which write into an `_Intermediate` library."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Intermediate(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Vector(numba.types.Type):  # type: ignore[misc]
    """One of LLVM's vectors as a single value, which stays in vector registers through a loop."""

    def __init__(self, vector: Any) -> None:
        super().__init__(str(vector))
        self.vector = vector


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_cpython_wrapper": True, "pipeline_class": _Compiler}
_DISPATCHERS: list[Any] = []
"""The type of a function refers to it only weakly."""


def callee(source: Source) -> Any:
    """Compile a function as other compiled functions call it, and return its type."""
    flags = {"reassoc", "contract", "nsz"} if source.options["reassociate"] else False
    function = with_quick_arrays(source.py_func)
    dispatcher = numba.njit(**_OPTIONS, fastmath=flags, _nrt=source.options["allocates"])(function)
    dispatcher.compile(_type(source.signature, source.py_func.__globals__))
    dispatcher.disable_compile()
    _DISPATCHERS.append(dispatcher)
    return numba.typeof(dispatcher)


def inlined(source: Source) -> Any:
    """The type of a `helper`, which is compiled for the arguments that it meets."""
    dispatcher = numba.njit(**_OPTIONS, forceinline=True, fastmath=False, _nrt=False)(source.py_func)
    # Numba would compile it again for each constant among the arguments, which inlining puts in anyway.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, keywords: template(tuple(map(numba.types.unliteral, given)), keywords)
    _DISPATCHERS.append(dispatcher)
    return numba.typeof(dispatcher)


def instruction(source: Source) -> Any:
    """The type of an `instruction`."""
    vectors = {name: _Vector(vector) for name, vector in source.options.items()}
    declared = eval(source.signature, {**vars(numba.types), **vectors, "array": numba.types.undefined})

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            context.make_array(kind)(context, builder, value) if isinstance(kind, numba.types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return source.py_func(builder, *operands)

    def typer(context: Any, *given: Any) -> Any:
        arrays = {i: kind for i, kind in enumerate(given) if declared.args[i] is numba.types.undefined}
        if not all(isinstance(kind, numba.types.Array) and kind.layout == "C" for kind in arrays.values()):
            return None
        return declared.return_type(*(arrays.get(i, kind) for i, kind in enumerate(declared.args))), generate

    # The builder stands where numba passes its context, and the other parameters are the operands.
    typer.__signature__ = inspect.signature(source.py_func)  # type: ignore[attr-defined]
    _DISPATCHERS.append(intrinsic(typer))
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(_DISPATCHERS[-1])


def machine_code(source: Source) -> Code:
    """Compile a function together with all that it calls, and with an entry for Python."""
    context = cpu_target.target_context.subtarget(enable_nrt=True)
    with global_compiler_lock:
        (result,) = numba.typeof(source).dispatcher.overloads.values()
        library = _ObjectFile(context.codegen(), f"{source.py_func.__name__}_{os.urandom(8).hex()}")
        module = library.create_ir_module(library.name)
        entry.write(context, module, library.name, result.fndesc, known_objects(source.tuples))
        library.add_ir_module(module)
        library.add_linking_library(result.library)
        library.add_linking_library(rtsys.library)
        library.finalize()
    return library.code


def _type(text: str, scope: dict[str, Any]) -> Any:
    """Read a type or a signature of our own source, in which the names of a module may stand for named tuples."""
    kinds = tuples_in(text, scope)
    tuples = {name: _tuple_type(kind) for name, kind in scope.items() if isinstance(kind, type) and kind in kinds}
    return eval(text, {**vars(numba.types), **tuples})


def _tuple_type(kind: type) -> Any:
    members = [_type(text, vars(sys.modules[kind.__module__])) for text in FIELDS[kind].values()]
    return numba.types.BaseTuple.from_types(members, kind)
