"""Functions that numba compiles to machine code.

A compiled function has one signature. It is compiled when it is first called, so that a job pays only for what it
uses. The machine code is cached on disk, until the function's file changes, or anything that it uses from another.
Importing numba takes longer than a small space does, so only `compiler` imports it, and stored code runs without it.

Floating point follows IEEE 754 operation by operation, unless a function asks for `reassociate`. Exact arithmetic in
doubles, such as x - l * rint(x / l) for a residue modulo l, depends on that.
"""

from __future__ import annotations

import contextlib
import gc
import importlib
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

from shimura.jit import ahead, loading, sources
from shimura.jit.sources import Source
from shimura.jit.storage import Cache

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")
Class = TypeVar("Class", bound=type)

_FUNCTIONS: list[_Compiled] = []
_LOCK = threading.RLock()


class _Compiled(Source):
    """A function that is compiled, or read from the cache, when Python or another compiled function first needs it."""

    _entry: loading.Entry | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._entry is None:
            self.prepare(wait=True)
        return self._entry(arguments)  # type: ignore[misc]

    def prepare(self, wait: bool, alone: bool = True) -> None:
        """Load or compile the function. Without `wait`, do nothing if another process is compiling it.

        A process that is `alone` starts a second one when it has to compile.
        """
        with _LOCK:
            if self._entry is not None:
                return
            stored = Cache(self.py_func, sources.digest(self))
            if (code := stored.read()) is None:
                if self.__module__.startswith("shimura."):
                    _announce()
                    if stored.writable and alone:
                        ahead.start()
                compiler = _compiler()
                with stored.turn(wait) as mine, _no_collections():
                    if not mine:
                        return
                    if (code := stored.read()) is None:
                        stored.write(code := compiler.machine_code(self))
            if not loading.can_link(code):
                _compiler()  # Numba knows further libraries.
            self._entry = loading.load(code, self.tuples)

    @cached_property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it meets the function in another."""
        return _running_compiler().callee(self)


class _Helper(Source):
    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)

    @cached_property
    def _numba_type_(self) -> Any:
        return _running_compiler().inlined(self)


class _Instruction(Source):
    @cached_property
    def _numba_type_(self) -> Any:
        return _running_compiler().instruction(self)


@contextlib.contextmanager
def _no_collections() -> Iterator[None]:
    """The compiler makes many objects that live long, and Python's collector would walk them again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@cache
def _announce() -> None:
    print("Compiling for this machine. It happens once and takes under a minute.", file=sys.stderr)


@cache
def _compiler() -> ModuleType:
    """Import numba, on a thread that Ctrl-C does not reach, because half an import of it cannot be done again."""

    def load() -> None:
        try:
            with _no_collections():
                importlib.import_module("shimura.jit.compiler")
        except Exception as error:
            errors.append(error)

    errors = list[Exception]()
    (thread := threading.Thread(target=load)).start()
    thread.join()
    if errors:
        raise errors[0]
    return sys.modules["shimura.jit.compiler"]


def _running_compiler() -> ModuleType:
    """For calls from numba, which holds a lock that the thread of `_compiler` would wait for."""
    return importlib.import_module("shimura.jit.compiler")


def compiled(
    signature: str, *, reassociate: bool = False, allocates: bool = True
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Compile a function for a signature in numba's notation, which may name classes marked with `typed_tuple`.

    Its arrays are C-contiguous and writable, and an array that it returns to Python is one that it made.

    `reassociate` lets the compiler treat floating point as if it were associative, and so vectorise sums. It is for
    approximate numbers only. To vectorise an exact sum of residues, add them up as integers.

    A function that makes and returns no array can say so with `allocates=False`, and then keeps no counts of
    references. It compiles faster, and is cheap to call from other compiled functions.
    """

    def wrap(function: Callable[..., Result]) -> Callable[..., Result]:
        _FUNCTIONS.append(_Compiled(function, signature, reassociate=reassociate, allocates=allocates))
        return _FUNCTIONS[-1]

    return wrap


def compile_all() -> None:
    """Compile now, or read from the cache, every compiled function of the package.

    Processes that do this at once share the work. A private function that another one calls is compiled as part of it.
    """
    root = Path(__file__).parents[1]
    for file in sorted(root.glob("*/*.py")):
        if b"\n@compiled(" in file.read_bytes():
            importlib.import_module(f"shimura.{file.parent.name}.{file.stem}")
    ours = [each for each in _FUNCTIONS if each.__module__.startswith("shimura.")]
    inner = {callee for each in ours for callee in each.reach.functions - {each.py_func}}
    functions = [each for each in ours if each.py_func not in inner or each.py_func.__name__[0] != "_"]
    for wait in (False, True):
        for function in functions:
            function.prepare(wait, alone=False)


def typed_tuple(**fields: str) -> Callable[[Class], Class]:
    """Give the numba type of each field of a NamedTuple class, so that signatures can use the name of the class."""

    def register(kind: Class) -> Class:
        if tuple(fields) != cast(Any, kind)._fields:
            raise TypeError(f"the fields of {kind.__name__} are not {', '.join(fields)}")
        sources.FIELDS[kind] = fields
        return kind

    return register


def helper(function: Function) -> Function:
    """A small function that is inlined into the compiled functions that call it, and cannot allocate arrays.

    It never inherits `reassociate` from a caller, as numba would otherwise have it do. Called from Python, it is plain
    Python.
    """
    return cast(Function, _Helper(function))


def instruction(signature: str, **vectors: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """An operation for compiled functions, given by a function that writes its LLVM code.

    That function takes a builder and the operands, and returns the result. In the signature, `array`
    is any C-contiguous array, which comes as numba's structure, and the keywords name LLVM's vectors.
    """
    return lambda generate: cast(Callable[..., Any], _Instruction(generate, signature, **vectors))


def interpreted(function: Function) -> Function:
    """The Python source of a compiled function, which also works on arrays of numbers of any precision."""
    return cast(Function, getattr(function, "py_func", function))
