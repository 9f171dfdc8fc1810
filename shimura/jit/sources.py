"""What the machine code of a function is made from: its source, and that of all that it uses."""

from __future__ import annotations

import hashlib
import inspect
import re
import sys
from collections.abc import Callable
from functools import cached_property, update_wrapper
from pathlib import Path
from typing import Any, NamedTuple

FIELDS: dict[type, dict[str, str]] = {}
"""The numba type of each field of each `typed_tuple` class."""

_TRANSLATORS = [Path(__file__).with_name(name) for name in ("allocation.py", "compiler.py", "entry.py", "loading.py")]


class Reach(NamedTuple):
    """A function with those that it calls, directly or not, and the facts about them that their files may not show.

    Those are the numbers that they read from globals, the fields of their named tuples, and their signatures, options
    and bytecode, which differ from a file that was edited after its import.
    """

    functions: set[Callable[..., Any]]
    facts: set[str]


class Source:
    """A Python function that is meant for the compiler."""

    def __init__(self, function: Callable[..., Any], signature: str = "", **options: Any) -> None:
        update_wrapper(self, function)  # type: ignore[arg-type]
        self.py_func, self.signature, self.options = function, signature, options

    @property
    def tuples(self) -> list[type]:
        """The `typed_tuple` classes of the signature."""
        return tuples_in(self.signature, self.py_func.__globals__)

    @cached_property
    def reach(self) -> Reach:
        reached, waiting, facts = {self.py_func}, [self], set[str]()
        while waiting:
            source = waiting.pop()
            code, scope, tuples = source.py_func.__code__, source.py_func.__globals__, source.tuples
            constants = [each for each in code.co_consts if isinstance(each, int | float | complex | tuple)]
            options = [f"{name} = {value}" for name, value in source.options.items()]
            facts.add(f"{code.co_name} {source.signature} {options} {code.co_code.hex()} {code.co_names} {constants}")
            modules = [scope[name] for name in code.co_names if inspect.ismodule(scope.get(name))]
            scopes = [scope, *(vars(module) for module in modules if module.__name__.startswith("shimura."))]
            for name, value, home in ((n, each[n], each) for each in scopes for n in code.co_names if n in each):
                if isinstance(value, int | float):
                    facts.add(f"{name} = {value!r}")
                elif isinstance(value, type):
                    tuples += tuples_in(name, home)
                elif isinstance(value, Source) or inspect.isfunction(value):
                    called = value if isinstance(value, Source) else Source(value)
                    if called.py_func not in reached:
                        waiting.append(called)
                        reached.add(called.py_func)
            facts.update(f"{kind.__name__}{FIELDS[kind]}" for kind in tuples)
        return Reach(reached, facts)


def tuples_in(text: str, scope: dict[str, Any]) -> list[type]:
    """The `typed_tuple` classes that a type or a signature names, each followed by those nested in it."""
    found = []
    for kind in map(scope.get, re.findall(r"\w+", text)):
        if isinstance(kind, type) and kind in FIELDS:
            found += [kind, *tuples_in(" ".join(FIELDS[kind].values()), vars(sys.modules[kind.__module__]))]
    return found


def digest(source: Source) -> bytes:
    """A digest of all that a function's machine code is made from, the files that translate it among it."""
    files = {Path(each.__code__.co_filename) for each in source.reach.functions}.union(_TRANSLATORS)
    parts = sorted([*(file.read_bytes() for file in files if file.is_file()), *map(str.encode, source.reach.facts)])
    return hashlib.sha256(b"\0".join(parts)).digest()
