"""Options that several commands share."""

from typing import Annotated

import typer

DEFAULT_DB = "shimura.db"
DEFAULT_BROKER = "redis://localhost:6379/0"

Db = Annotated[
    str, typer.Option("--db", envvar="SHIMURA_DB", metavar="URL", help="An SQLAlchemy URL or the name of a file.")
]
Broker = Annotated[str, typer.Option("--broker", envvar="SHIMURA_BROKER", metavar="URL", help="The Redis broker.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Jobs = Annotated[
    int | None,
    typer.Option("--jobs", "-j", min=1, max=1024, metavar="J", help="Processes to compute in. Default: one a core."),
]
Limit = Annotated[
    list[str] | None,
    typer.Option("--limit", metavar="NAME=N", help="Raise a size limit, as in level_norm=10^9. May be repeated."),
]
