"""The command line. A command's module imports the heavy parts inside the command, so that ``--help`` is quick."""

import functools
from collections.abc import Callable
from typing import Annotated, Any

import typer

from shimura.cli.exits import reporting_faults
from shimura.version import VERSION

app = typer.Typer(
    name="shimura",
    help="Hilbert modular forms: compute one space, tabulate many, and query the table.",
    no_args_is_help=True,
    # Rich help alone takes longer to import than --help may take.
    rich_markup_mode=None,
    # Typer's tracebacks print local variables, and those can hold passwords.
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"shimura {VERSION}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def _register(*commands: Callable[..., None], under: typer.Typer = app) -> None:
    """Add commands, each named as its function is."""
    for command in commands:
        under.command()(_reporting(command))


def _reporting(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        with reporting_faults():
            command(**arguments)

    return run


# One space: _register(spaces.newforms, spaces.dimension, ...)

# Campaigns and the cluster

# Reading the table


def main() -> None:
    """The ``shimura`` command."""
    app(prog_name="shimura")
