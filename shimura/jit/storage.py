"""The cache of machine code: one file for each compiled function.

Numba's own cache differs in three ways. It notices a change only in a function's own file. It writes an index and then
the code, so a process that is killed between the two leaves old code under a new index. And it cannot be read without
importing numba.
"""

from __future__ import annotations

import contextlib
import fcntl
import hashlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from shimura.jit.loading import Code, numba_folder

_LONGEST_WAIT = 60.0
"""Seconds to wait for another process that compiles the same function. It may have been stopped."""

_OPTIONS = ("BOUNDSCHECK", "OPT", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "LOOP_VECTORIZE", "SLP_VECTORIZE")
"""Numba's environment variables that change the code that it makes."""


class Cache:
    """The stored code of one function, valid for the `sources` that it was made from and for this processor."""

    def __init__(self, function: Callable[..., Any], sources: bytes) -> None:
        self._sources = sources
        folder = _folder(Path(function.__code__.co_filename).absolute())
        self._file = (
            folder and folder / f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}.code"
        )
        self.writable = folder is not None

    def read(self) -> Code | None:
        try:
            stored = self._file.read_bytes() if self._file else b""
        except OSError:
            return None
        if stored[:32] != self._seal(stored[32:]):
            return None
        symbols, _, file = stored[32:].partition(b"\n")
        entry, *imports = symbols.decode().split()
        return Code(entry, imports, file)

    def write(self, code: Code) -> None:
        if not self._file:
            return
        contents = " ".join([code.entry, *code.imports]).encode() + b"\n" + code.file
        draft = self._file.with_suffix(f".{os.urandom(8).hex()}")
        try:
            draft.write_bytes(self._seal(contents) + contents)
            draft.replace(self._file)
        except OSError:  # A full disk costs only the cache.
            with contextlib.suppress(OSError):
                draft.unlink()

    @contextlib.contextmanager
    def turn(self, wait: bool) -> Iterator[bool]:
        """Keep other processes from compiling this function. Yields False if one is at it, and `wait` is false."""
        lock = None
        with contextlib.suppress(OSError):
            lock = os.open(self._file.with_suffix(".lock"), os.O_RDWR | os.O_CREAT, 0o666) if self._file else None
        if lock is None:
            yield True
            return
        try:
            deadline = time.monotonic() + _LONGEST_WAIT
            while not (taken := _take(lock)) and wait and time.monotonic() < deadline:
                time.sleep(0.02)
            yield taken or wait
        finally:
            os.close(lock)

    def _seal(self, contents: bytes) -> bytes:
        """A hash of the code with all that it depends on, so that neither stale nor damaged code is ever run."""
        return hashlib.sha256(_setting() + self._sources + contents).digest()


@cache
def _setting() -> bytes:
    """The versions, the processor and the options that machine code is made for."""
    versions = [sys.version, np.__version__, llvmlite.__version__, (numba_folder() / "_version.py").read_bytes()]
    processor = [llvm.get_process_triple(), llvm.get_host_cpu_name()]
    with contextlib.suppress(RuntimeError):  # LLVM cannot list the features of every processor.
        processor.append(llvm.get_host_cpu_features().flatten())
    return repr([versions, processor, [os.environ.get(f"NUMBA_{name}") for name in _OPTIONS]]).encode()


def _folder(source: Path) -> Path | None:
    """The first that can be written of `NUMBA_CACHE_DIR`, `__pycache__` beside the source, and the user's cache."""
    if not os.path.isfile(source):
        return None
    name = f"{source.parent.name}_{hashlib.sha256(os.fsencode(source.parent)).hexdigest()[:16]}"
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "shimura", name)
    chosen = [Path(given, name)] if (given := os.environ.get("NUMBA_CACHE_DIR")) else []
    for folder in (*chosen, source.parent / "__pycache__", *([users] if users.is_absolute() else [])):
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK | os.X_OK):
                return folder
    return None


def _take(lock: int) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # This file system has no locks, and the worst outcome is work done twice.
        pass
    return True
