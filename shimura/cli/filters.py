"""The options that filter a table, for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from shimura.results.vocabulary import FILTERS

Given = dict[str, Any]


def with_filters(command: Callable[..., None]) -> Callable[..., None]:
    """Put an option for each filter in place of the command's first parameter, `filters`, which gets their values."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        values = {name: arguments.pop(name) for name in FILTERS}
        command({name: value for name, value in values.items() if value}, **arguments)

    own = list(inspect.signature(command, eval_str=True).parameters.values())[1:]
    parameters = [*map(_option, FILTERS), *(parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in own)]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _option(name: str) -> inspect.Parameter:
    # `--norms` is what `tabulate` calls it.
    flags = ["--" + name.replace("_", "-"), *(["--norms"] if name == "level_norm" else [])]
    option = typer.Option(*flags, metavar="TEXT", help=f"{FILTERS[name].help} Example: {FILTERS[name].example}")
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=None, annotation=Annotated[list[str] | None, option])
