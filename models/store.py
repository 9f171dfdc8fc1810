"""Opening a database, and transactions on it.

A reader sees one snapshot throughout. No wait is without a limit: see `postgresql` for a server, and `sqlite_file`
for a file.
"""

from __future__ import annotations

import contextlib
import copy
import itertools
import logging
import os
import threading
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal, Self, TypeVar

from sqlalchemy import URL, ColumnElement, Connection, Engine, Table, bindparam, exc, func, make_url, select
from sqlalchemy.dialects import postgresql, sqlite

from shimura.errors import InputError, ShimuraError
from shimura.models import schema, sqlite_file
from shimura.models.columns import Moment
from shimura.models.faults import ChangedError, StorageError, UnavailableError, WrongDatabaseError, explain, redact

Mode = Literal["read", "write", "create", "upgrade"]
T = TypeVar("T")

TIMEOUT = 20.0
"""Seconds that a locked file, or a silent server, is waited for. A URL may give another number as `?timeout=`."""

_LONGEST_TIMEOUT = 86400
_CONNECTIONS = 16
# The longest statement, as a multiple of the timeout: by default an hour, and a day in a migration.
_LONGEST_STATEMENT, _LONGEST_MIGRATION = 180, 180 * 24

_log = logging.getLogger(__name__)


class Store:
    """An open database.

    `location` is a file name or an SQLAlchemy URL. The modes are `read`; `write`; `create`, which also makes a file
    that does not exist; and `upgrade`, which also migrates a server. A file is migrated whenever it is written.
    `silence` is the timeout for a server whose URL gives none.
    """

    def __init__(self, location: str | os.PathLike[str], mode: Mode = "write", *, silence: float = TIMEOUT) -> None:
        self._url, self._mode = _url(os.fspath(location)), mode
        self.embedded = self._url.get_backend_name() == "sqlite"
        self.timeout = _timeout(self._url, TIMEOUT if self.embedded else silence)
        self.settings: dict[str, str] = {}
        """Settings of PostgreSQL, which are made anew in each transaction."""
        if self.embedded:
            self.name = str(self._url.database)
            self.location = str(Path(self.name).expanduser().absolute())
            sqlite_file.check_path(Path(self.location), self.name, must_exist=mode in ("read", "write"))
        else:
            self.name = redact(self._url.render_as_string())
            self.location = self._url.render_as_string(hide_password=False)
        self.engine = self._make_engine(_CONNECTIONS)
        try:
            self._check_schema(mode)
        except BaseException:
            self.close()
            raise

    def sibling(self, connections: int) -> Self:
        """The same database, with connections of its own: at most so many to a server. It is closed separately."""
        other = copy.copy(self)
        other.engine = self._make_engine(connections)
        return other

    @contextlib.contextmanager
    def read(self) -> Iterator[Connection]:
        """A transaction that sees one snapshot and writes nothing."""
        with self._explaining(), self._begin(writes=False) as connection, sqlite_file.unchanged(connection, self.name):
            yield connection

    @contextlib.contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction that commits at the end of the block, or not at all."""
        with self._explaining(), self._begin(writes=True) as connection:
            yield connection
            connection.commit()

    def patiently(self, action: Callable[[], T], stop: threading.Event | None = None) -> T:
        """Repeat an action until the server is back, or `stop` is set. A locked file has been waited for already."""
        for failures in itertools.count():
            try:
                return action()
            except UnavailableError as error:
                if self.embedded and not isinstance(error, ChangedError):
                    raise
                if (stop or threading.Event()).wait(min(0.05 * 2 ** min(failures, 6), 2.0)):
                    raise
                if failures % 30 == 3:
                    _log.warning("waiting for the database", extra={"cause": str(error)})
        raise AssertionError("the count is endless")

    def close(self) -> None:
        self.engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _make_engine(self, connections: int) -> Engine:
        if self.embedded:
            return sqlite_file.make_engine(Path(self.location), self.timeout, read_only=self._mode == "read")
        from shimura.models.postgresql import make_engine  # psycopg is slow to import

        longest = max(self.timeout, TIMEOUT) * (_LONGEST_MIGRATION if self._mode == "upgrade" else _LONGEST_STATEMENT)
        return make_engine(
            self._url.difference_update_query(["timeout"]), self.name, self.timeout, longest, connections
        )

    def _begin(self, *, writes: bool) -> Connection:
        """A connection with an open transaction, which closing it rolls back."""
        if self.embedded:
            return sqlite_file.begin(self.engine, writes=writes)
        from shimura.models.postgresql import begin

        return begin(self.engine, writes=writes, settings=self.settings)

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except exc.DBAPIError as error:
            operational = error.connection_invalidated or isinstance(error, exc.OperationalError | exc.InterfaceError)
            raise explain(error.orig or error, self.name, operational=operational) from None
        except exc.StatementError as error:
            if isinstance(error.orig, ShimuraError):  # a column's type refused a value
                raise error.orig from None
            raise
        except UnicodeDecodeError as error:  # sqlite3 cannot make the message that quotes a damaged schema
            if not error.object.startswith(b"malformed database schema"):
                raise
            raise StorageError(f"the database {self.name} is damaged. Restore it from a backup") from None
        except exc.TimeoutError:
            raise UnavailableError(f"the database {self.name} has no free connection") from None

    def _check_schema(self, mode: Mode) -> None:
        for attempt in itertools.count():
            try:
                with self.read() as connection:
                    found = schema.revision(connection, self.name)
                break
            except ChangedError:
                if attempt == 3:
                    raise
        if found == schema.HEAD or (self.embedded and mode == "read" and found in schema.READABLE_FILES):
            return
        if not (mode == "upgrade" or (self.embedded and mode != "read")):
            state = "has no tables yet" if found is None else f"has the older schema {found}"
            raise WrongDatabaseError(f"the database {self.name} {state}: run `shimura db upgrade`")
        if self.embedded:
            with self._explaining(), self.engine.connect() as connection:
                if found is None:
                    connection.exec_driver_sql(f"PRAGMA page_size = {sqlite_file.PAGE_BYTES}")
                # With a write-ahead log, readers and the writer do not wait for each other.
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        with self.write() as connection:
            take_lock(connection)
            schema.upgrade(connection)


def location_of(db: str | os.PathLike[str] | None) -> str:
    """The database that a Python entry means: `db`, or else SHIMURA_DB, or else shimura.db.

    An empty variable counts as unset, as it does for the commands. An empty argument is left for `Store` to refuse.
    """
    return os.environ.get("SHIMURA_DB") or "shimura.db" if db is None else os.fspath(db)


def now(connection: Connection) -> datetime:
    """The time by the database's clock, which is the only one that all machines share."""
    if connection.dialect.name == "sqlite":
        return datetime.now(UTC)
    moment: datetime = connection.exec_driver_sql("SELECT clock_timestamp()").scalar_one()
    return moment.astimezone(UTC)


def clock(dialect: str, seconds: float = 0.0) -> ColumnElement[datetime]:
    """An expression for the time so many seconds after its statement is run. It saves the round trip of `now`."""
    ahead = timedelta(seconds=seconds)
    if dialect == "sqlite":
        return bindparam(None, callable_=lambda: datetime.now(UTC) + ahead, type_=Moment)
    return func.clock_timestamp() + ahead


def take_lock(connection: Connection) -> None:
    """Take the one lock of schedulers, campaign control and migrations. It lasts as long as the transaction.

    Like every lock on a server, it is waited for at most twice the store's timeout.
    """
    if connection.dialect.name != "sqlite":
        connection.execute(select(func.pg_advisory_xact_lock(int.from_bytes(b"shimura", "big"))))


def end_silent_writers(connection: Connection) -> None:
    """Free the locks of writers whose machines have vanished. Those of a file end with their process."""
    if connection.dialect.name != "sqlite":
        from shimura.models import postgresql as server

        server.end_silent_writers(connection)


def upsert(connection: Connection, table: Table) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that takes an ON CONFLICT clause."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def _url(location: str) -> URL:
    if not location.strip() or "\0" in location:
        raise InputError("--db needs the name of a file or the URL of a database")
    if "://" not in location:
        return URL.create("sqlite", database=location)
    try:
        url = make_url(location)
    except (exc.ArgumentError, ValueError):
        raise InputError("cannot read the database URL: write it as postgresql://USER:PASSWORD@HOST/NAME") from None
    if "@" in (url.host or "") + (url.database or "") and url.get_backend_name() != "sqlite":
        raise InputError("cannot read the database URL: in a password, write @ as %40 and / as %2F")
    if url.get_backend_name() in ("postgresql", "postgres"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite":
        raise InputError(f"a database is SQLite or PostgreSQL, not {url.get_backend_name()}")
    if url.database in (None, "", ":memory:"):
        raise InputError("an SQLite database must be a file, since several processes share it")
    return url


def _timeout(url: URL, default: float) -> float:
    least = 0 if url.get_backend_name() == "sqlite" else 0.1
    with contextlib.suppress(ValueError):
        if least <= (seconds := float(str(url.query.get("timeout", default)))) <= _LONGEST_TIMEOUT:
            return seconds
    raise InputError(f"the timeout in the database URL is not a number of seconds from {least} to {_LONGEST_TIMEOUT}")
