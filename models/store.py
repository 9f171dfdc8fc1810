"""Opening a database, and transactions on it.

A reader sees one snapshot throughout. A writer on SQLite takes the lock as it begins, since a lock taken later fails at
once where it could have waited.
"""

from __future__ import annotations

import contextlib
import itertools
import logging
import os
import sqlite3
import threading
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from sqlalchemy import URL, Connection, Engine, Table, create_engine, exc, func, make_url, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.pool import QueuePool

from shimura.errors import InputError
from shimura.models import schema
from shimura.models.faults import StorageError, UnavailableError, WrongDatabaseError, explain, redact

Mode = Literal["read", "write", "create", "upgrade"]
T = TypeVar("T")

_log = logging.getLogger(__name__)

_LOCK_WAIT = 20.0
_POSTGRESQL_DEFAULTS = {
    "connect_timeout": "10",
    # Without these, a connection to a machine that has vanished waits for hours.
    "keepalives_idle": "20",
    "keepalives_interval": "5",
    "keepalives_count": "4",
    "tcp_user_timeout": "60000",
    "application_name": "shimura",
}
# A writer that is frozen inside a transaction must not keep its locks.
_IDLE_WRITER = "SET LOCAL idle_in_transaction_session_timeout = '20s'"


class Store:
    """An open database.

    `location` is a file name or an SQLAlchemy URL. The modes are `read`; `write`; `create`, which also makes a file
    that does not exist; and `upgrade`, which also migrates a server. A file is migrated whenever it is written.
    """

    def __init__(self, location: str | os.PathLike[str], mode: Mode = "write") -> None:
        url = _url(os.fspath(location))
        self.embedded = url.get_backend_name() == "sqlite"
        self.name = str(url.database) if self.embedded else redact(url.render_as_string())
        if self.embedded:
            path = Path(self.name).expanduser().absolute()
            _check_file(path, self.name, mode)
            self.location, self.engine = str(path), _sqlite_engine(path, mode, float(_timeout(url)))
        else:
            self.location, self.engine = url.render_as_string(hide_password=False), _postgresql_engine(url)
        try:
            self._check_schema(mode)
        except BaseException:
            self.close()
            raise

    @contextlib.contextmanager
    def read(self) -> Iterator[Connection]:
        """A transaction that sees one snapshot and writes nothing."""
        with self._explaining(), self.engine.connect() as connection:
            snapshot = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
            connection.exec_driver_sql("BEGIN" if self.embedded else snapshot)
            yield connection

    @contextlib.contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction that commits at the end of the block, or not at all."""
        with self._explaining(), self.engine.begin() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.embedded else _IDLE_WRITER)
            yield connection

    def patiently(self, action: Callable[[], T], stop: threading.Event | None = None) -> T:
        """Repeat an action until the server is back, or `stop` is set. A locked file has been waited for already."""
        for failures in itertools.count():
            try:
                return action()
            except UnavailableError as error:
                if self.embedded or (stop or threading.Event()).wait(min(0.05 * 2 ** min(failures, 6), 2.0)):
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

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except exc.DBAPIError as error:
            operational = error.connection_invalidated or isinstance(error, exc.OperationalError | exc.InterfaceError)
            raise explain(error.orig or error, self.name, operational=operational) from None
        except exc.TimeoutError:
            raise UnavailableError(f"the database {self.name} has no free connection") from None

    def _check_schema(self, mode: Mode) -> None:
        with self.read() as connection:
            found = schema.revision(connection, self.name)
        if found == schema.HEAD:
            return
        if not (mode == "upgrade" or (self.embedded and mode != "read")):
            state = "has no tables yet" if found is None else f"has the older schema {found}"
            raise WrongDatabaseError(f"the database {self.name} {state}: run `shimura db upgrade`")
        if self.embedded:
            with self._explaining(), self.engine.connect() as connection:
                # With a write-ahead log, readers and the writer do not wait for each other.
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        with self.write() as connection:
            take_lock(connection)
            schema.upgrade(connection)


def now(connection: Connection) -> datetime:
    """The time by the database's clock, which is the only one that all machines share."""
    if connection.dialect.name == "sqlite":
        return datetime.now(UTC)
    moment: datetime = connection.execute(select(func.clock_timestamp())).scalar_one()
    return moment.astimezone(UTC)


def take_lock(connection: Connection) -> None:
    """Wait for the one lock of schedulers, campaign control and migrations. It lasts as long as the transaction."""
    if connection.dialect.name != "sqlite":
        connection.execute(select(func.pg_advisory_xact_lock(int.from_bytes(b"shimura", "big"))))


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


def _timeout(url: URL) -> float:
    try:
        return float(str(url.query.get("timeout", _LOCK_WAIT)))
    except ValueError:
        raise InputError("the timeout in the database URL is not a number of seconds") from None


def _check_file(path: Path, name: str, mode: Mode) -> None:
    if sqlite3.sqlite_version_info < (3, 35):
        raise StorageError(f"SQLite 3.35 or later is needed, and this Python has {sqlite3.sqlite_version}")
    if path.is_dir():
        raise WrongDatabaseError(f"{name} is a folder, not a database")
    if not path.exists() and mode in ("read", "write"):
        raise WrongDatabaseError(f"there is no database {name}: make one with `shimura tabulate`, or name it with --db")
    # SQLite takes a file of one byte for an empty database, and would overwrite it.
    if path.exists() and (path.stat().st_size == 1 or not path.is_file()):
        raise WrongDatabaseError(f"{name} is not an SQLite file, and was left as it is. Name another with --db")
    if not path.parent.is_dir():
        raise WrongDatabaseError(f"cannot make the database {name}: its folder does not exist")


def _sqlite_engine(path: Path, mode: Mode, timeout: float) -> Engine:
    # Even a reader makes two files beside a database. Where it cannot, and none is there, nobody is writing.
    frozen = mode == "read" and not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()

    def connect() -> sqlite3.Connection:
        uri = path.as_uri() + ("?immutable=1" if frozen else "")
        connection = sqlite3.connect(uri, timeout, isolation_level=None, check_same_thread=False, uri=True)
        try:
            connection.execute("PRAGMA foreign_keys = ON")
            connection.execute("PRAGMA synchronous = NORMAL")
            connection.execute(f"PRAGMA query_only = {int(mode == 'read')}")
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    return create_engine("sqlite://", creator=connect, poolclass=QueuePool, max_overflow=-1)


def _postgresql_engine(url: URL) -> Engine:
    arguments: dict[str, Any] = {key: value for key, value in _POSTGRESQL_DEFAULTS.items() if key not in url.query}
    return create_engine(url, connect_args=arguments, pool_pre_ping=True, pool_size=4, max_overflow=12)
