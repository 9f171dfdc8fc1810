"""A second process, which on a first use compiles the later stages of a space while the first compiles the earlier.

It only fills the cache, and ends with the process that started it.
"""

from __future__ import annotations

import functools
import gc
import importlib
import os
import subprocess
import sys
import threading

from shimura.children import child_process
from shimura.cores import core_count

_BOTH = (
    "fields.residues._simple_root",
    "linalg.modular._reduce_in_place",
    "linalg.sequences._berlekamp_massey",
    "linalg.sequences._pair",
    "linalg.iteration.iterate_sparse",
    "linalg.operators._transpose",
)
_FUCHSIAN = (
    "fuchsian.tables._spanning_tree",
    "fields.residues._move",
    "fields.residues._apply_map",
    "fields.residues._invert",
    "linalg.sign_elimination._eliminate",
    "linalg.operators._expand",
    "linalg.operators._compress",
    "hecke.surface._translate",
    "fuchsian.tables._derive",
    "fuchsian.entries.enter",
    "hecke.surface._cut",
    "quaternions.wrapping.multiply_words",
    "fuchsian.polygon._walk_each",
)
_DEFINITE = (
    "hecke.weight_two._tally",
    "fields.residues._locate",
    "linalg.operators._compress",
    "linalg.operators._expand",
    "fields.residues._move_each",
    "linalg.operators._merge",
    "brandt.tables._derive",
    "quaternions.cosets._search",
    "quaternions.cosets._homeward",
    "fields.residues._apply_map",
    "fields.residues._move",
    "quaternions.wrapping.primitive_matrices",
    "fields.residues._invert",
)
"""The compiled functions that a small space of weight 2 needs, last first, so that the two processes meet halfway."""


@functools.cache
def start() -> subprocess.Popen[bytes] | None:
    """Start the second process, once, if there is a core for it."""
    if core_count() < 2:
        return None
    names = [*_BOTH, *(_FUCHSIAN if "shimura.fuchsian.domain" in sys.modules else _DEFINITE)]
    try:
        return child_process(main, *names)
    except OSError:
        return None


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


def main(*names: str) -> None:
    """The second process."""
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.disable()
    for module, _, function in (name.rpartition(".") for name in names):
        getattr(importlib.import_module(f"shimura.{module}"), function).prepare(wait=False, alone=False)
