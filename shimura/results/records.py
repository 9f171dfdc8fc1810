"""Rows of the table as the dictionaries that `Database` gives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, select

from shimura.models.records import EXACT_UP_TO, heading, level_of, weight_of
from shimura.models.tables import audits, fields, newform_records, primes, spaces
from shimura.results.skimming import skim

FIRST_TRACES = 10


def primes_of(connection: Connection, field_id: int, count: int) -> Sequence[Row[Any]]:
    query = select(primes).where(primes.c.field_id == field_id, primes.c.position < count)
    return connection.execute(query.order_by(primes.c.position)).all()


def described(connection: Connection, space: Row[Any]) -> dict[str, Any]:
    """The heading of a finished space, with what the canonical record leaves out."""
    field = connection.execute(select(fields).where(fields.c.id == space.field_id)).one()
    listed = primes_of(connection, field.id, space.prime_count)
    audit = connection.execute(select(audits).where(audits.c.space_id == space.id)).first()
    return {
        **heading(field, space, [prime.label for prime in listed]),
        "prime_generators": [prime.generators for prime in listed],
        "bound": space.bound,
        "computed": _provenance(space),
        "verification": audit and {**audit.outcome, "passed": audit.passed, **_provenance(audit)},
    }


def _provenance(row: Row[Any]) -> dict[str, Any]:
    return {"version": row.version, "at": row.computed_at and row.computed_at.isoformat(timespec="seconds")}


def summaries(connection: Connection, keys: Sequence[tuple[int, int]]) -> list[dict[str, Any]]:
    """For lists of forms: the invariants and the first traces of the forms with these spaces and numbers."""
    ids = {space_id for space_id, _ in keys}
    query = select(spaces, fields.c.label.label("field"), fields.c.polynomial).join_from(spaces, fields)
    homes = {row.id: row for row in connection.execute(query.where(spaces.c.id.in_(ids)))}
    first = select(primes.c.field_id, primes.c.label).where(primes.c.position < FIRST_TRACES)
    labels: dict[int, list[str]] = {row.field_id: [] for row in homes.values()}
    for field_id, label in connection.execute(first.where(primes.c.field_id.in_(labels)).order_by(primes.c.position)):
        labels[field_id].append(label)
    stored = select(newform_records.c.space_id, newform_records.c.number, newform_records.c.record)
    stored = stored.where(newform_records.c.space_id.in_(ids), newform_records.c.number.in_({n for _, n in keys}))
    found = {(space_id, number): record for space_id, number, record in connection.execute(stored)}
    return [_summary(skim(found[key]), homes[key[0]], labels[homes[key[0]].field_id]) for key in keys]


def _summary(form: dict[str, Any], space: Row[Any], prime_labels: list[str]) -> dict[str, Any]:
    degree = len(form["hecke_polynomial"]) - 1
    return {
        "label": form["label"],
        "space": space.label,
        "field": {"label": space.field, "polynomial": space.polynomial},
        "level": level_of(space),
        "weight": list(weight_of(space.weight)),
        **{key: form[key] for key in ("dimension", "atkin_lehner", "root_number", "cm", "base_change")},
        "hecke_degree": degree,
        "hecke_polynomial": form["hecke_polynomial"] if degree <= EXACT_UP_TO else None,
        "first_traces": dict(zip(prime_labels, form["traces"], strict=False)),
    }


class ExactForms:
    """Fills in the eigenvalues of large orbits from the stored Hecke data. No Hecke operator is computed."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._space_id: int | None = None
        self._forms: Sequence[Any] = ()

    def of(self, form: dict[str, Any], space_id: int, number: int) -> dict[str, Any]:
        if form["eigenvalues"] is not None:
            return form
        if space_id != self._space_id:
            from shimura.worker.stored import load

            self._space_id, self._forms = space_id, load(self._connection, space_id).assemble(exact_up_to=None).newforms
        return dict(self._forms[number].to_dict())
