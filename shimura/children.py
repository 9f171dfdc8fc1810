"""Starting a further Python process.

`multiprocessing` would either fork a process that has threads, or run the user's script again.
"""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path


def child_process(function: Callable[..., None], *arguments: str) -> subprocess.Popen[bytes]:
    """Call a function of a module in a new process, with pipes for its input and output. Raises OSError if it cannot.

    The child is in a session of its own and does not get the Ctrl-C of a terminal, so the caller must end it.
    """
    path = [*map(str, sys.path), str(Path(__file__).parents[1])]
    call = f"from {function.__module__} import {function.__name__} as main; main(*{arguments!r})"
    command = [sys.executable or "", "-c", f"import sys; sys.path[:] = sys.argv[1:]; {call}", *path]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, start_new_session=True)
