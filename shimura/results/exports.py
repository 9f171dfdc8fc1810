"""Exports, in canonical order and in constant memory.

An export is made a batch of spaces at a time, each batch in a transaction of its own. So a slow reader holds nothing
open, and any process can go on from a `Position`. Each space is read whole, even while a campaign writes.
"""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from sqlalchemy import Connection, Row, exists, literal, select, tuple_

from shimura.errors import InputError
from shimura.json_text import long_integers, to_json
from shimura.models.records import decode_record, encode_record, heading, record_text
from shimura.models.tables import FIELD_ORDER, SPACE_ORDER, fields, newform_records, newforms, spaces
from shimura.results import records, scripts
from shimura.results.filters import Filters
from shimura.results.selection import Selection, field_conditions, space_conditions
from shimura.results.vocabulary import FORMATS

_SPACES_IN_A_BATCH = 200
_NUMBERS_IN_A_BATCH = 10**6
_IN_A_FIELD = SPACE_ORDER[len(FIELD_ORDER) :]


class Format(Protocol):
    @property
    def header(self) -> str: ...

    @property
    def footer(self) -> str: ...

    def field(self, field: Row[Any], primes: Sequence[Row[Any]]) -> str:
        """What comes before the first space of a field."""

    def space(self, space: dict[str, Any], forms: list[bytes]) -> str:
        """A space, from its record without the forms, and their stored records."""


@dataclass(frozen=True)
class Position:
    """The last field and space that were passed, by their sort keys, and how many of its primes were written."""

    field: tuple[Any, ...] = ()
    space: tuple[Any, ...] = ()
    primes: int | None = None


def next_part(
    connection: Connection, filters: Filters, format: str, exact: bool, after: Position | None
) -> tuple[str, Position | None]:
    """The text that follows a position, or the start; and the next position, or None at the end."""
    if format not in FORMATS:
        raise InputError(f"there is no format {format[:40]!r}; the formats are {', '.join(FORMATS)}")
    writer, selection = _WRITERS[format], Selection(connection, filters)
    text, after = ("", after) if after else (writer.header, Position())
    field = _field_after(connection, filters, after)
    if field is None:
        return text + writer.footer, None
    key = tuple(getattr(field, column.name) for column in FIELD_ORDER)
    after = after if key == after.field else Position(key)
    batch, last = _batch(selection, field, after)
    chosen = _records(selection, batch, exact)
    batch = [space for space in batch if chosen[space.id] or not selection.picks_forms]
    written = after.primes
    with long_integers():
        primes = records.primes_of(connection, field.id, max((space.prime_count for space in batch), default=0))
        if batch and (written is None or written < len(primes)):
            text, written = text + writer.field(field, primes), len(primes)
        labels = [prime.label for prime in primes]
        text += "".join(writer.space(heading(field, space, labels), chosen[space.id]) for space in batch)
    return text, Position(key, last, written)


def _field_after(connection: Connection, filters: Filters, after: Position) -> Row[Any] | None:
    query = select(fields).where(*field_conditions(filters))
    if after.field:
        order, key = tuple_(*FIELD_ORDER), _key(FIELD_ORDER, after.field)
        query = query.where(order >= key if after.space else order > key)
    return connection.execute(query.order_by(*FIELD_ORDER).limit(1)).first()


def _key(columns: Sequence[Any], values: Sequence[Any]) -> Any:
    return tuple_(*(literal(value, column.type) for column, value in zip(columns, values, strict=True)))


def _batch(selection: Selection, field: Row[Any], after: Position) -> tuple[list[Row[Any]], tuple[Any, ...]]:
    """The next spaces of a field, and the key of the last of them unless they end the field."""
    query = select(spaces).where(spaces.c.field_id == field.id, spaces.c.bound.is_not(None))
    query = query.where(*space_conditions(selection.filters))
    if after.space:
        query = query.where(tuple_(*_IN_A_FIELD) > _key(_IN_A_FIELD, after.space))
    if selection.picks_forms:
        query = query.where(exists(selection.query(newforms.c.number).where(newforms.c.space_id == spaces.c.id)))
    found = selection.connection.execute(query.order_by(*_IN_A_FIELD).limit(_SPACES_IN_A_BATCH)).all()
    numbers = 0
    for taken, space in enumerate(found, 1):
        numbers += space.new_dimension * space.prime_count
        if numbers > _NUMBERS_IN_A_BATCH or taken == _SPACES_IN_A_BATCH:
            return list(found[:taken]), tuple(getattr(space, column.name) for column in _IN_A_FIELD)
    return list(found), ()


def _records(selection: Selection, batch: list[Row[Any]], exact: bool) -> dict[int, list[bytes]]:
    chosen: dict[int, list[bytes]] = {space.id: [] for space in batch}
    if not batch:
        return chosen
    keys = set(selection.keys((), newforms.c.space_id.in_(chosen))) if selection.picks_forms else None
    query = select(newform_records.c.space_id, newform_records.c.number, newform_records.c.record)
    query = query.where(newform_records.c.space_id.in_(chosen)).order_by("space_id", "number")
    exact_forms = records.ExactForms(selection.connection)
    for space_id, number, record in selection.connection.execute(query).all():
        if keys is None or (space_id, number) in keys:
            full = encode_record(exact_forms.of(decode_record(record), space_id, number)) if exact else record
            chosen[space_id].append(full)
    return chosen


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Rows in which text stays text: a spreadsheet would run a cell that starts like a formula."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return (
                "'" + value if value.lstrip().startswith(tuple("=+-@")) or value.startswith(tuple("\t\r\n")) else value
            )
        return value if value is None else to_json(value)

    out = io.StringIO()
    csv.writer(out).writerows(map(cell, row) for row in rows)
    return out.getvalue()


class _JsonLines:
    header = footer = ""

    def field(self, field: Row[Any], primes: Sequence[Row[Any]]) -> str:
        return ""

    def space(self, space: dict[str, Any], forms: list[bytes]) -> str:
        # The stored JSON is copied, which is many times quicker than reading and writing it.
        return f'{to_json(space)[:-1]},"newforms":[{",".join(map(record_text, forms))}]}}\n'


class _Csv(_JsonLines):
    # The level is two columns, since a spreadsheet would turn the label 41.10 into 41.1.
    _PLACE = ("label", "field", "field_polynomial", "level_norm", "level_index", "level_generators", "weight")
    _INVARIANTS = ("dimension", "root_number", "atkin_lehner", "cm", "cm_field", "base_change", "base_change_field")
    _COLUMNS = (*_PLACE, *_INVARIANTS, "hecke_polynomial", "primes", "traces", "basis", "eigenvalues", "roots")
    header = csv_text([_COLUMNS])

    def space(self, space: dict[str, Any], forms: list[bytes]) -> str:
        field, level = space["field"], space["level"]
        shared = {
            **space,
            "field": field["label"],
            "field_polynomial": field["polynomial"],
            "level_norm": level["norm"],
            "level_index": int(level["label"].partition(".")[2]),
            "level_generators": level["generators"],
        }
        return csv_text(map((shared | decode_record(form)).get, self._COLUMNS) for form in forms)


_WRITERS: dict[str, Format] = {
    "jsonl": _JsonLines(),
    "csv": _Csv(),
    "gp": scripts.GP,
    "sage": scripts.SAGE,
    "magma": scripts.MAGMA,
}
