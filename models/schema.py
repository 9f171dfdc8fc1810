"""Which schema a database has, and migrating it. Alembic is slow to import, so only a migration imports it."""

from pathlib import Path

from sqlalchemy import Connection, inspect, text

from shimura.models.faults import WrongDatabaseError
from shimura.version import VERSION

REVISIONS = ("0001",)
HEAD = REVISIONS[-1]
# Not Alembic's usual name, so that another program's database is never taken for ours.
VERSION_TABLE = "shimura_schema"


def revision(connection: Connection, name: str) -> str | None:
    """None for an empty database. One that is another program's, or a later version's, is refused."""
    tables = inspect(connection).get_table_names()
    if not tables:
        return None
    if VERSION_TABLE not in tables:
        raise WrongDatabaseError(
            f"the database {name} holds another program's tables, such as {min(tables)[:40]!r}, and was left as it is. "
            "Name another with --db"
        )
    found: str | None = connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}"))
    if found is not None and found not in REVISIONS:
        raise WrongDatabaseError(
            f"the database {name} has the schema {found[:40]}, which is newer than shimura {VERSION} reads: "
            "install a later version of shimura"
        )
    return found


def upgrade(connection: Connection) -> None:
    """Migrate to HEAD, inside the caller's transaction."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent.parent / "migrations").replace("%", "%%"))
    command.upgrade(config, HEAD)
