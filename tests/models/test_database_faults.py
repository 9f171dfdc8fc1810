"""A database that cannot be used gives a message that names the cause, and loses nothing."""

import contextlib
import os
import resource
import shutil
import sqlite3
import subprocess

import pytest
from servers import free_port
from service_harness import COMMAND, FIELD, export, invoke, run, submit
from sqlalchemy import text

from shimura.models.faults import StorageError, redact
from shimura.models.store import Store

SUBMIT = ("submit", "--field", "Q")


def another_programs_database(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.executescript(
            "CREATE TABLE alembic_version (version_num); INSERT INTO alembic_version VALUES ('0001')"
        )


@pytest.mark.parametrize("command", [SUBMIT, ("status",), ("db", "upgrade")])
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (another_programs_database, "another program's"),
        (lambda path: path.write_text("field,norms\n" * 20), "not an SQLite"),
    ],
)
def test_a_foreign_file_is_left_as_it_is(tmp_path, command, make, message):
    path = tmp_path / "other.db"
    make(path)
    before = path.read_bytes()
    result = invoke(*command, "--db", path)
    assert result.exit_code == 2 and message in result.stderr
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_schema_that_is_no_longer_text_is_called_damaged(tmp_path):
    path = tmp_path / "table.db"
    invoke(*SUBMIT, "--db", path)
    path.write_bytes(path.read_bytes().replace(b"NOT NULL", b"NOT NUL\xd3"))
    assert "is damaged" in invoke("query", "--db", path).stderr


def test_a_file_of_one_byte_is_not_taken_for_an_empty_database(tmp_path):
    (path := tmp_path / "note").write_text("x")
    assert invoke(*SUBMIT, "--db", path).exit_code == 2
    assert path.read_text() == "x"


@pytest.mark.parametrize(
    ("command", "location", "message"),
    [
        (("status",), "{}/none.db", "there is no database"),
        (SUBMIT, "{}/none/x.db", "folder does not exist"),
        (SUBMIT, "{}", "is a folder"),
        (SUBMIT, "sqlite://", "must be a file"),
        (SUBMIT, "mysql://u:hunter2@/x", "SQLite or PostgreSQL"),
        (SUBMIT, "postgresql://u:hunter2@127.0.0.1:port/x", "cannot read the database URL"),
    ],
)
def test_a_bad_location_is_refused(tmp_path, command, location, message):
    result = invoke(*command, "--db", location.format(tmp_path))
    assert result.exit_code == 2 and message in result.stderr and "hunter2" not in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_file_name_may_hold_any_character(tmp_path):
    path = tmp_path / "a b?c#d%20é.db"
    assert invoke(*SUBMIT, "--name", "kept", "--db", path).exit_code == 0
    assert path.exists() and "kept" in invoke("status", "--db", path).stdout


def test_a_server_that_is_down_is_named_without_its_password():
    result = invoke("status", "--db", f"postgresql://u:hunter2@127.0.0.1:{free_port()}/x?sslpassword=hunter2")
    assert result.exit_code == 1 and "cannot be reached" in result.stderr and "hunter2" not in result.stderr


@pytest.mark.parametrize(
    "secret", ["redis://:hunter2@h:1/0", "at postgresql://u:hunter2@hunter2@h/d:", "host=h password=hunter2 user=u"]
)
def test_passwords_are_redacted(secret):
    assert "hunter2" not in redact(secret) and "***" in redact(secret)


def test_a_locked_file_can_be_read_but_not_written(file_store):
    submit(file_store, "before")
    url = f"sqlite:///{file_store.location}?timeout=0.1"
    with file_store.write():
        refused = invoke(*SUBMIT, "--db", url)
        assert refused.exit_code == 1 and "locked by another program" in refused.stderr
        assert "before" in invoke("status", "--db", url).stdout
    assert invoke(*SUBMIT, "--db", url).exit_code == 0


def test_a_read_only_file_can_be_read_but_not_written(tmp_path):
    path = tmp_path / "shimura.db"
    with Store(path, "create") as store:
        submit(store, "before")
    # Root ignores permissions, but SQLite also treats a file as read-only if its write version is above 2.
    with path.open("r+b") as file:
        file.seek(18)
        file.write(b"\3")
    path.chmod(0o444)
    refused = invoke(*SUBMIT, "--db", path)
    assert refused.exit_code == 1 and "is read-only" in refused.stderr
    assert "before" in invoke("status", "--db", path).stdout


def test_a_read_only_server_is_named(postgres, postgres_url):
    Store(postgres_url, "upgrade").close()
    postgres.execute(f"ALTER DATABASE {postgres_url.rpartition('/')[2]} SET default_transaction_read_only = on")
    refused = invoke(*SUBMIT, "--db", postgres_url)
    assert refused.exit_code == 1 and "is read-only" in refused.stderr
    assert invoke("status", "--db", postgres_url).exit_code == 0


def test_a_full_disk_is_named(file_store):
    with pytest.raises(StorageError, match="the disk is full"), file_store.write() as connection:
        connection.execute(text("PRAGMA max_page_count = 1"))
        connection.execute(text("CREATE TABLE large AS SELECT zeroblob(1000000)"))


def test_a_campaign_stops_when_the_file_cannot_grow_and_resumes_when_it_can(tmp_path, tabulated_db):
    path = tmp_path / "shimura.db"
    command = ("tabulate", "--field", FIELD, "--norms", "1..100", "--jobs", 1, "--job-seconds", 0.001, "--db", path)
    Store(path, "create").close()
    stopped = run(*command, expect=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000)))
    assert "the disk may be full" in stopped.stderr
    run(*command)
    assert export(path) == export(tabulated_db)


def test_a_damaged_file_is_named(tmp_path, tabulated_db):
    path = shutil.copy(tabulated_db, tmp_path)
    os.truncate(path, 20_000)
    result = invoke("status", "--db", path)
    assert result.exit_code == 1 and "is damaged" in result.stderr


def test_a_closed_pipe_loses_nothing(file_store):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*COMMAND, *SUBMIT, "--name", "kept", "--db", file_store.location]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True, timeout=120)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "shimura: the reader closed the pipe before the output ended\n")
    assert "kept" in invoke("status", "--db", file_store.location).stdout
