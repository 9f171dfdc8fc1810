"""A level that takes its splitting from a conjugate has the newforms that its own module gives."""

import pytest
from service_harness import drain, records, rows, submit
from sqlalchemy import select

import shimura
from shimura import arrays
from shimura.engine import modules, pieces
from shimura.fields.automorphisms import automorphism_named, automorphisms
from shimura.fields.number_field import number_field
from shimura.models.tables import SPLITTING, audits, hecke_data, spaces
from shimura.scheduler import control, stored_campaigns
from shimura.worker import conjugate_levels, step


def tabulated(store, monkeypatch, afresh=10**9, **request):
    """The labels of the spaces that were carried over."""
    monkeypatch.setattr(step, "LARGEST_STORED_MODULE", 0)
    monkeypatch.setattr(conjugate_levels, "ONE_AFRESH_IN", afresh)
    submit(store, "conjugates", primes=30, **request)
    drain(store)
    forget()
    query = (
        select(spaces.c.label, hecke_data.c.data).join_from(hecke_data, spaces).where(hecke_data.c.kind == SPLITTING)
    )
    return [label for label, data in rows(store, query) if "automorphism" in arrays.unpack(data)[0]]


def forget():
    pieces.latest.clear()
    modules.hecke_module.cache_clear()


def computed(stored, bound):
    return {
        label: shimura.newforms(record["field"]["label"], record["level"]["label"], primes=bound).to_dict()
        for label, record in stored.items()
    }


@pytest.mark.parametrize(
    ("field", "norm", "discriminant", "carried"),
    [
        ("2.2.5.1", 3509, "1.1", 3),  # 11^2 * 29, where conjugation swaps two primes of the level
        ("2.2.17.1", 1223, "1.1", 1),  # it swaps the first two primes, and the blocks are cut by a sparse operator
        ("2.2.40.1", 117, "1.1", 3),  # class number 2
        ("3.3.49.1", 377, "1.1", 6),  # Shimura curves, and an automorphism that is not its own inverse
        ("4.4.2000.1", 361, "1.1", 7),  # a cyclic quartic field
    ],
)
def test_it_is_read_extended_and_audited_as_if_it_were_computed(
    file_store, monkeypatch, field, norm, discriminant, carried
):
    labels = tabulated(file_store, monkeypatch, field=field, norms=f"{norm}..{norm}", discriminant=discriminant)
    assert len(labels) == carried
    assert (stored := records(file_store)) == computed(stored, 30)
    with shimura.Database(file_store.location) as table:
        loaded, direct = table.load(labels[0]), shimura.newforms(field, labels[0].split("-")[1], primes=30)
        assert [form.numerators().tolist() for form in loaded] == [form.numerators().tolist() for form in direct]
    control.extend(file_store, "conjugates", bound=60)
    drain(file_store)
    assert (stored := records(file_store)) == computed(stored, 60)
    forget()
    stored_campaigns.submit_audit(file_store, [row.id for row in rows(file_store, select(spaces))], {})
    drain(file_store)
    assert {row.passed for row in rows(file_store, select(audits))} == {True}


@pytest.mark.parametrize("request_", [{"afresh": 1}, {"max_degree": 1}, {"weight": 4}])
def test_some_spaces_are_always_computed_on_their_own(file_store, monkeypatch, request_):
    assert tabulated(file_store, monkeypatch, field="2.2.5.1", norms="31..31", **request_) == []
    assert len(records(file_store)) == 2


def test_automorphisms_are_found_by_their_names():
    field = number_field([1, -2, -1, 1])
    first, second = automorphisms(field)
    prime = field.prime_labelled("13.1")
    assert {first.prime(prime).label, second.prime(prime).label} == {"13.2", "13.3"}
    assert first.preimage(prime) == second.prime(prime)
    assert automorphism_named(field, second.name) is second
    with pytest.raises(shimura.CheckError, match="does not have"):
        automorphism_named(field, [1, 1, 1])
