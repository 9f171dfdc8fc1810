"""Every command, as Typer parses it and shows it in the help."""

import copy
import functools
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from shimura.cli import (
    arithmetic,
    campaigns,
    characters,
    matrix,
    modular_method,
    reading,
    services,
    serving,
    spaces,
    verify,
)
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
        under.command(command.__name__.replace("_", "-"), cls=getattr(command, "command_class", None))(
            _reporting(command)
        )


def _group(name: str, description: str) -> typer.Typer:
    group = typer.Typer(name=name, help=description, no_args_is_help=True, rich_markup_mode=None)
    app.add_typer(group)
    return group


def _reporting(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def reported(**arguments: Any) -> None:
        with reporting_faults():
            command(**arguments)

    return reported


# One space
_register(spaces.newforms, spaces.dimension, characters.characters, spaces.curve, spaces.match, matrix.matrix)

# The modular method
_register(modular_method.eliminate, modular_method.congruences, modular_method.congruences_between)
_register(modular_method.answer)

# The arithmetic of one form
_register(arithmetic.lfunction, arithmetic.equation, arithmetic.prove)

# Campaigns and the cluster
_register(campaigns.tabulate, campaigns.submit, campaigns.status, services.scheduler, services.worker, services.health)
_register(*campaigns.CONTROLS, under=_group("campaign", "Steer a campaign: pause, resume, cancel, retry, extend."))
_register(services.upgrade, services.copy, under=_group("db", "Migrate a database, or copy results between two."))

# Reading the table
_register(reading.query, reading.show, reading.export, verify.verify, serving.serve)


def run() -> None:
    """Parse the command line, and carry it out."""
    # Typer builds the parser of every command before it looks at which one was asked for.
    chosen = copy.copy(app)
    if asked := [command for command in app.registered_commands if [command.name] == sys.argv[1:2]]:
        chosen.registered_commands, chosen.registered_groups = asked, []
    chosen(prog_name="shimura")
