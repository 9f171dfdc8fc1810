"""The command line. A command's module imports the heavy parts inside the command, so that ``--help`` is quick."""

import atexit
import gc
import io
import sys
from typing import Any

from shimura.cli import plain
from shimura.cli.exits import reporting_faults


def main() -> None:
    """The ``shimura`` command."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A campaign's name may have letters that the locale lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    # Imports make many objects that live to the end, and the collector would walk them again and again.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if call := plain.read(sys.argv[1:]):
        with reporting_faults():
            call()
        raise SystemExit(0)
    from shimura.cli import commands

    commands.run()


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from shimura.cli import commands

    return commands.app
