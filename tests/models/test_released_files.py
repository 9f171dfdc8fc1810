"""A database that a released version wrote stays usable for ever: it is read, verified, extended, resumed and copied.

Never change a file in `released/`. When the schema or a stored format changes, add a pair for the new version with

    PYTHONPATH=tests python tests/models/test_released_files.py
"""

import contextlib
import gzip
import json
import sqlite3
import tempfile
from pathlib import Path

import pytest
from service_harness import FIELD, campaign, compute, drain, export, failures, invoke, records, rows, run_until, submit
from sqlalchemy import select, update

import shimura
from shimura.models.store import Store
from shimura.models.tables import audits, spaces
from shimura.models.work import Kind, campaigns
from shimura.scheduler import control, stored_campaigns
from shimura.version import VERSION
from shimura.worker import stored

FOLDER = Path(__file__).parent / "released"
REQUESTS = [
    {"field": FIELD, "level": ["1.1", "27.1", "49.1", "91.1"], "method": "indefinite"},
    {"field": FIELD, "level": "7.1", "weight": ["4", "2,4,4"], "method": "indefinite"},
    {"field": "2.2.5.1", "level": "31.1", "weight": ["2", "2,4"], "method": "definite"},
    {"field": "2.2.12.1", "level": "13.1", "method": "indefinite"},  # two components
    {"field": "2.2.40.1", "level": "1.1"},  # class number 2
    {"field": "Q", "level": "719"},  # an orbit too large for its record to hold eigenvalues
    # Since 0.3.0:
    {"field": "Q", "level": "21", "weight": "2..3", "character": ["7.1a", "7.1b"]},
    {"field": "2.2.233.1", "level": "16.2", "method": "definite"},  # a splitting that is stored without its matrices
    {"field": "2.2.17.1", "norms": "1223..1223"},  # one that is cut by a sparse operator, and carried to its conjugate
    {"field": "Q", "level": "5077", "max_degree": 1},  # exact eigenvectors
    {"field": "2.2.5.1", "level": "36.1", "keep_matrices": True, "curves": True, "lvalues": True},
]


def write_files():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "new.db")
        with Store(path, "create") as store:
            for number, values in enumerate(REQUESTS):
                submit(store, f"finished {number}", primes=20, **values)
                drain(store)
            submit(store, "halfway", level="41.1", primes=20)
            assert compute(store, run_until(store, Kind.MATRICES, 1e-6))
            control.pause(store, "halfway")
            submit(store, "halfway split", field="Q", level="15013", primes=20)
            assert compute(store, run_until(store, Kind.RESIDUES, 1e-6))
            control.pause(store, "halfway split")
        (FOLDER / f"{VERSION}.jsonl").write_bytes(export(path))
        with contextlib.closing(sqlite3.connect(path)) as connection:
            connection.execute("VACUUM")
        (FOLDER / f"{VERSION}.db.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))


def without_results(record):
    """A record less the curves and L-functions, which a campaign adds to those of `newforms`."""
    forms = [{key: form[key] for key in form if key not in ("curve", "lfunction")} for form in record["newforms"]]
    return {**record, "newforms": forms}


@pytest.fixture(params=sorted(path.stem for path in FOLDER.glob("*.jsonl")) or ["none"])
def released(request, tmp_path):
    """A migrated copy of the database, and the export that its version gave."""
    path = tmp_path / "released.db"
    path.write_bytes(gzip.decompress((FOLDER / f"{request.param}.db.gz").read_bytes()))
    assert invoke("db", "upgrade", "--db", path).exit_code == 0
    with Store(path) as store:
        yield store, (FOLDER / f"{request.param}.jsonl").read_bytes()


def test_it_gives_its_export_here_and_on_a_server(released, postgres_url):
    store, exported = released
    Store(postgres_url, "upgrade").close()
    assert invoke("db", "copy", store.location, postgres_url).exit_code == 0
    assert export(store.location) == export(postgres_url) == exported


@pytest.mark.parametrize("version", [path.stem for path in FOLDER.glob("*.jsonl")])
def test_it_is_read_as_it_is_and_also_while_it_is_migrated(version, tmp_path):
    path, content = tmp_path / "released.db", gzip.decompress((FOLDER / f"{version}.db.gz").read_bytes())
    path.write_bytes(content)
    assert export(path) == (FOLDER / f"{version}.jsonl").read_bytes()
    assert "halfway" in invoke("status", "--db", path).stdout and path.read_bytes() == content
    with Store(path, "read") as reader:
        assert set(rows(reader, select(spaces.c.matrix_bound))) <= {(None,), (20,)}
        with Store(path) as writer, writer.write() as connection:
            connection.execute(update(spaces).values(matrix_bound=7))
        assert set(rows(reader, select(spaces.c.matrix_bound))) == {(7,)}


def test_its_hecke_data_give_its_newforms_and_pass_the_audit(released):
    store, exported = released
    ids = [row.id for row in rows(store, select(spaces.c.id).where(spaces.c.bound.is_not(None)))]
    with store.read() as connection:
        assembled = [space.assemble().to_dict() for space in stored.load_many(connection, ids).values()]
    forms = {form["label"]: form for record in assembled for form in record["newforms"]}
    records_then = [without_results(json.loads(line)) for line in exported.splitlines()]
    for form in (form for record in records_then for form in record["newforms"]):
        # A flag that a release left undecided may be decided now.
        for flag in (flag for flag in ("cm", "base_change") if form[flag] is None):
            form |= {key: forms[form["label"]][key] for key in (flag, f"{flag}_field")}
    assert len(assembled) == len(records_then) and all(record in assembled for record in records_then)
    stored_campaigns.submit_audit(store, ids, {})
    drain(store)
    assert rows(store, select(audits.c.passed)) == [(True,)] * len(ids)


def test_its_campaigns_can_be_resumed_and_extended(released):
    store, exported = released
    paused = [row.name for row in rows(store, select(campaigns).where(campaigns.c.state == "paused"))]
    for name in paused:
        control.resume(store, name)
    for row in rows(store, select(campaigns).where(campaigns.c.name.startswith("finished"))):
        control.extend(store, row.name, bound=30)
    assert Kind.DOMAIN not in {job.kind for job in drain(store)}
    assert failures(store) == [] and {campaign(store, name).state for name in paused} == {"finished"}
    found = records(store)
    assert len(found) == exported.count(b"\n") + len(paused)
    for record in found.values():
        field, level = record["field"]["label"], record["level"]["label"]
        bound = 20 if level in ("41.1", "5003.1", "15013.1") else 30
        asked = {"weight": record["weight"], "character": record.get("character", {}).get("label"), "primes": bound}
        wanted = shimura.newforms(field, level, **asked, max_degree=record.get("max_degree"))
        assert without_results(record) == wanted.to_dict()


if __name__ == "__main__":
    write_files()
