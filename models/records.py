"""How a newform is stored.

`record` is the form's `to_dict()` as JSON under zlib, whose checksum finds damage. `traces` repeats the traces modulo
2^32, four bytes each, big-endian, so that SQL can compare the trace at one prime without opening the record. It is
only a sieve: a search confirms what it finds on the record.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sqlalchemy import ColumnElement, Connection, LargeBinary, func, select

from shimura.errors import CheckError
from shimura.fields.number_field import number_field
from shimura.json_text import from_json, to_json
from shimura.models.characters import character_columns, character_of
from shimura.models.columns import AnyRow
from shimura.models.hecke_key import hecke_key
from shimura.models.tables import fields, newform_records, primes, spaces
from shimura.notation.writing import signs_text

if TYPE_CHECKING:
    from shimura.fields.ideals import Ideal, Prime

EXACT_UP_TO = 20
"""Records hold exact eigenvalues up to this dimension. Those of larger orbits are assembled from the Hecke data."""

TRACE_BYTES = 4


def encode_record(form: Mapping[str, Any]) -> bytes:
    return zlib.compress(to_json(form).encode(), 4)


def record_text(record: bytes) -> str:
    """The JSON of a stored form."""
    try:
        return zlib.decompress(record).decode()
    except (zlib.error, UnicodeDecodeError):
        raise CheckError("the stored record of a newform is damaged; `shimura verify --repair` mends it") from None


def decode_record(record: bytes) -> dict[str, Any]:
    return dict(from_json(record_text(record)))


def encode_traces(traces: Iterable[int]) -> bytes:
    residues = [trace & 0xFFFFFFFF for trace in traces]
    return struct.pack(f">{len(residues)}I", *residues)


def trace_at(position: int) -> ColumnElement[bytes]:
    """In SQL, the encoded trace at the prime in that position: compare it with `encode_traces([trace])`."""
    return func.substr(newform_records.c.traces, TRACE_BYTES * position + 1, TRACE_BYTES, type_=LargeBinary)


def weight_columns(weight: Sequence[int]) -> dict[str, Any]:
    return {"weight": ".".join(map(str, weight)), "weight_max": max(weight), "parallel": len(set(weight)) == 1}


def weight_of(column: str) -> tuple[int, ...]:
    return tuple(map(int, column.split(".")))


def prime_rows(listed: Sequence[Prime], start: int = 0) -> list[dict[str, Any]]:
    """The rows of `primes`, but for `field_id`, for a field's primes in label order from that position on."""
    return [
        {"position": i, "label": prime.label, "norm": prime.norm, "generators": prime.generators}
        for i, prime in enumerate(listed[start:], start)
    ]


def level_prime_rows(space_id: int, level: Ideal) -> list[dict[str, Any]]:
    return [
        {"space_id": space_id, "position": i, "label": prime.label, "norm": prime.norm, "p": prime.p, "exponent": e}
        for i, (prime, e) in enumerate(level.factors, 1)
    ]


def newform_rows(record: Mapping[str, Any], discriminant: int) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The rows of `newforms` and of `newform_records`, but for `space_id`, from a space's `to_dict()`."""
    forms = enumerate(record["newforms"])
    stored = [
        {"number": n, "traces": encode_traces(form["traces"]), "record": encode_record(form)} for n, form in forms
    ]
    return searched_rows(record, discriminant), stored


def searched_rows(record: Mapping[str, Any], discriminant: int) -> list[dict[str, Any]]:
    """The rows of `newforms` alone."""
    shared = {
        "field_label": record["field"]["label"],
        "field_degree": len(record["weight"]),
        "field_discriminant": discriminant,
        "level_norm": record["level"]["norm"],
        "level_index": _label_order(record["level"]["label"])[1],
        **weight_columns(record["weight"]),
        **character_columns(record.get("character")),
    }
    return [{"number": n, **shared, **_searched_columns(form)} for n, form in enumerate(record["newforms"])]


def _searched_columns(form: Mapping[str, Any]) -> dict[str, Any]:
    polynomial, signs = form["hecke_polynomial"], form["atkin_lehner"]
    return {
        **{key: form[key] for key in ("label", "dimension", "root_number", "cm", "base_change")},
        "signs": None if signs is None else signs_text(signs),
        "hecke_degree": len(polynomial) - 1,
        "hecke_key": hecke_key(polynomial),
        "hecke_polynomial": _short_text(polynomial),
    }


def _short_text(polynomial: Sequence[int]) -> str | None:
    # An entry of a PostgreSQL index holds 2700 bytes.
    text = to_json(polynomial) if len(polynomial) - 1 <= EXACT_UP_TO else None
    return text if text and len(text) <= 2000 else None


def _label_order(label: str) -> tuple[int, int]:
    norm, index = label.split(".")
    return int(norm), int(index)


def level_of(space: AnyRow) -> dict[str, Any]:
    label = f"{space.level_norm}.{space.level_index}"
    return {"label": label, "norm": space.level_norm, "generators": space.level_generators}


def character_key(polynomial: Sequence[int], space: AnyRow) -> dict[str, Any]:
    """The key `character` of the record of a space over this field. A trivial character has none."""
    character = character_of(number_field(polynomial), space.character_label) if space.character_label else None
    return {"character": character.to_dict()} if character else {}


def heading(field: AnyRow, space: AnyRow, prime_labels: Sequence[str]) -> dict[str, Any]:
    """The record of a space without its newforms."""
    return {
        "field": {"label": field.label, "polynomial": field.polynomial},
        "level": level_of(space),
        "weight": list(weight_of(space.weight)),
        "dimension": {"cusp": space.cusp_dimension, "new": space.new_dimension},
        **({} if space.max_degree is None else {"max_degree": space.max_degree, "proved_whole": True}),
        "primes": list(prime_labels[: space.prime_count]),
        **character_key(field.polynomial, space),
    }


def space_record(connection: Connection, space_id: int) -> dict[str, Any]:
    """The `to_dict()` of a finished space, as it is stored."""
    space = connection.execute(select(spaces).where(spaces.c.id == space_id)).one()
    field = connection.execute(select(fields).where(fields.c.id == space.field_id)).one()
    labels = select(primes.c.label).where(primes.c.field_id == field.id, primes.c.position < space.prime_count)
    records = select(newform_records.c.record).where(newform_records.c.space_id == space_id)
    return {
        **heading(field, space, connection.scalars(labels.order_by(primes.c.position)).all()),
        "newforms": [decode_record(record) for record in connection.scalars(records.order_by("number"))],
    }
