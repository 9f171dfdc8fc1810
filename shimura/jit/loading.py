"""Running machine code. It needs LLVM's linker and two C libraries of numba, and none of numba's Python."""

from __future__ import annotations

import builtins
import ctypes
import importlib.machinery
import importlib.util
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

Entry = Callable[[tuple[Any, ...]], Any]

_DTYPES = [np.dtype(name) for name in ("?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8", "c8", "c16")]
_ONE_ARGUMENT = 0x8
_new_builtin = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


class _Definition(ctypes.Structure):
    """Python's `PyMethodDef`, which describes a built-in function."""

    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


class Code(NamedTuple):
    """An object file, the one symbol that it exports, and those that it takes from elsewhere."""

    entry: str
    imports: list[str]
    file: bytes


def known_objects(tuples: list[type]) -> tuple[Any, ...]:
    """The Python objects that an entry compares its arguments with. It finds each by its position here."""
    return (np.ndarray, *_DTYPES, *tuples)


def can_link(code: Code) -> bool:
    _linker()
    return all(map(llvm.address_of_symbol, code.imports))


def load(code: Code, tuples: list[type]) -> Entry:
    """Link the code into this process for good, and return its entry as a function of the tuple of arguments."""
    # LLVM ends the process if it misses a symbol.
    if not can_link(code):
        raise RuntimeError(f"compiled code needs {[name for name in code.imports if not llvm.address_of_symbol(name)]}")
    _linker().add_object_file(llvm.ObjectFileRef.from_data(code.file))
    _linker().finalize_object()
    if not (address := _linker().get_function_address(code.entry)):
        raise RuntimeError(f"compiled code lacks its entry {code.entry}")
    definition = _for_good(_Definition(code.entry.encode(), address, _ONE_ARGUMENT))
    entry: Entry = _new_builtin(ctypes.addressof(definition), known_objects(tuples), None)
    return entry


def _for_good(thing: Any) -> Any:
    """Keep an object from being freed even when Python ends, since a thread may still be running the code."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(thing))
    return thing


@cache
def numba_folder() -> Path:
    if (spec := importlib.util.find_spec("numba")) is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'numba'", name="numba")
    return Path(spec.origin).parent


@cache
def _linker() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    helpers, runtime = _extension("numba._helperlib"), _extension("numba.core.runtime._nrt_python")
    runtime.memsys_use_cpython_allocator()
    for name, address in helpers.c_helpers.items():
        llvm.add_symbol(f"numba_{name}", address)
    for name, address in runtime.c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)
    # In numba's code this symbol is the class itself. Python's symbol of the same name is a pointer to the class.
    for name, kind in vars(builtins).items():
        if isinstance(kind, type) and issubclass(kind, BaseException):
            llvm.add_symbol(f"PyExc_{name}", id(kind))
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    return _for_good(llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine))


def _extension(name: str) -> Any:
    """One of numba's C libraries, loaded without the packages around it."""
    folder = numba_folder().joinpath(*name.split(".")[1:-1])
    spec = importlib.machinery.PathFinder.find_spec(name, [str(folder)])
    if "numba" in sys.modules or spec is None or spec.loader is None:
        return importlib.import_module(name)
    try:
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    finally:
        # A later import of numba must meet the library as new, to make it an attribute of its package.
        sys.modules.pop(name, None)
    return module
