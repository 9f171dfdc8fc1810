"""A splitting whose matrices are large is stored without them, and the domain gives them again."""

import pickle

import pytest
from service_harness import drain, export, records, rows, submit
from sqlalchemy import select

import shimura
from shimura import arrays, engine
from shimura.engine import modules, stages
from shimura.errors import CheckError
from shimura.hecke.weight_two import Homology
from shimura.models.store import Store
from shimura.models.tables import SPLITTING, audits, hecke_data, spaces
from shimura.scheduler import control, stored_campaigns
from shimura.worker import step, stored

SPACES = [("3.3.49.1", "181.1", "indefinite"), ("1.1.1.1", "401.1", "definite")]  # the last has an orbit of degree 21


def forget():
    stages.latest.clear()
    modules.hecke_module.cache_clear()


def tabulated(store, monkeypatch, most):
    monkeypatch.setattr(step, "LARGEST_STORED_MODULE", most)
    for field, level, method in SPACES:
        submit(store, level, field=field, level=level, method=method, primes=20)
    drain(store)
    forget()
    return [arrays.unpack(row.data)[1] for row in rows(store, select(hecke_data).filter_by(kind=SPLITTING))]


def test_it_is_read_extended_and_audited_as_if_it_had_them(file_store, tmp_path, monkeypatch):
    with Store(tmp_path / "whole.db", "create") as whole:
        assert all("T0.gaps" in parts for parts in tabulated(whole, monkeypatch, 10**9))
    assert [any("gaps" in key for key in parts) for parts in tabulated(file_store, monkeypatch, 0)] == [False, False]
    assert export(file_store.location) == export(whole.location)
    with shimura.Database(file_store.location) as table:
        loaded = pickle.loads(pickle.dumps(table.load("1.1.1.1-401.1")))
        assert loaded[1].eigenvalue(3).charpoly() == shimura.newforms("Q", 401)[1].charpoly(3)
    for _, level, _ in SPACES:
        control.extend(file_store, level, bound=30)
    drain(file_store)
    assert list(records(file_store).values()) == [shimura.newforms(*each[:2], primes=30).to_dict() for each in SPACES]
    forget()
    stored_campaigns.submit_audit(file_store, [row.id for row in rows(file_store, select(spaces))], {})
    drain(file_store)
    assert rows(file_store, select(audits.c.passed)) == [(True,), (True,)]


def test_other_matrices_are_never_taken_for_its_own(file_store, monkeypatch):
    tabulated(file_store, monkeypatch, 0)
    with file_store.read() as connection:
        first, second = stored.load_many(connection, [1, 2]).values()
    with pytest.raises(CheckError, match="another domain"):
        engine.stored_spectrum(first.space, first.splitting, first.images, second.domain).traces(
            0, first.space.field.primes_up_to(20)
        )
    with monkeypatch.context() as patch:
        columns = Homology.columns
        patch.setattr(Homology, "columns", lambda *given: 3 * columns(*given))
        with pytest.raises(CheckError, match="does not divide"):
            first.assemble()
    signs = modules._signs
    monkeypatch.setattr(modules, "_signs", lambda module: {name: -m for name, m in signs(module).items()})
    with pytest.raises(CheckError, match="other matrices"):
        first.assemble()
