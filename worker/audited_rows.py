"""The rows that the audit of a space reads, and the record that they make up."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Collection
from functools import lru_cache
from typing import Any

from sqlalchemy import Connection, Text, bindparam, cast, select

from shimura.audit.conjugates import automorphisms
from shimura.audit.outcome import DAMAGE
from shimura.audit.records import Record
from shimura.errors import CheckError, ShimuraError
from shimura.fields.number_field import number_field
from shimura.models.columns import among
from shimura.models.records import decode_record, heading
from shimura.models.tables import fields, level_primes, newform_records, newforms, primes, spaces

# Building a statement takes longer than executing it, so these are built once.
_ID = bindparam("id", type_=spaces.c.id.type)
_SPACE = select(spaces).where(spaces.c.id == _ID)
_FINISHED = select(spaces).where(spaces.c.label == bindparam("label"), spaces.c.bound.is_not(None))
_FIELD = select(*fields.c["label", "polynomial"]).where(fields.c.id == _ID)
_RECORDS = select(newform_records.c.record).where(newform_records.c.space_id == _ID).order_by("number")
_FORMS = select(newforms, newform_records.c.traces).outerjoin_from(newforms, newform_records)
_FORMS = _FORMS.where(newforms.c.space_id == _ID).order_by(newforms.c.number)
_FACTORS = select(*level_primes.c["label", "norm", "p", "exponent"]).where(level_primes.c.space_id == _ID)
_FACTORS = _FACTORS.order_by(level_primes.c.position)
_LISTED = (primes.c.field_id == _ID) & (primes.c.position < bindparam("count"))
_LABELS = select(primes.c.label).where(_LISTED).order_by(primes.c.position)
_PRIMES = select(primes.c.label, primes.c.norm, cast(primes.c.generators, Text)).where(_LISTED)
_PRIMES = _PRIMES.order_by(primes.c.position)

_SHORT_RECORD = 1 << 16
_decoded = lru_cache(maxsize=128)(decode_record)
"""A record is read for the audit of a conjugate level, and soon again for its own."""


class SpaceRows:
    """A space's row, and the rows of its forms, of the factors of its level, and of the primes up to its bound.

    The `record` is empty if it cannot be decoded. The generators of the primes are left as JSON.
    """

    def __init__(self, connection: Connection, space_id: int) -> None:
        self.space = connection.execute(_SPACE, {"id": space_id}).one()
        self.forms = connection.execute(_FORMS, {"id": space_id}).all()
        self.factors = list(map(tuple, connection.execute(_FACTORS, {"id": space_id})))
        self.primes = tuple(map(tuple, connection.execute(_PRIMES, _listed(self.space)).all()))
        self.record = _record(connection, self.space, [label for label, _, _ in self.primes])


def labelled_record(label: str, connection: Connection) -> tuple[int, Record]:
    """The id and the record of the finished space with this label. The record is empty if there is none."""
    if (space := connection.execute(_FINISHED, {"label": label}).one_or_none()) is None:
        return 0, {}
    return space.id, _record(connection, space, list(connection.scalars(_LABELS, _listed(space)).all()))


def in_families(space_ids: Collection[int], connection: Connection) -> list[int]:
    """The spaces with conjugate levels next to each other, since their audits share much of the work."""
    query = select(spaces, fields.c.polynomial).join_from(spaces, fields).where(among(spaces.c.id, space_ids))
    families = defaultdict(list)
    for row in connection.execute(query.order_by(spaces.c.id)).all():
        family: object = row.id
        with contextlib.suppress(ShimuraError, *DAMAGE):  # The audit of that space will name the fault.
            level = number_field(row.polynomial).ideal_labelled(f"{row.level_norm}.{row.level_index}")
            family = row.field_id, frozenset([level, *(each.ideal(level) for each in automorphisms(level.field))])
        families[row.domain_id, family].append(row.id)
    return [space_id for key in sorted(families, key=lambda key: key[0] or 0) for space_id in families[key]]


def _listed(space: Any) -> dict[str, int]:
    return {"id": space.field_id, "count": space.prime_count or 0}


def _record(connection: Connection, space: Any, labels: list[str]) -> Record:
    field = connection.execute(_FIELD, {"id": space.field_id}).one()
    try:
        blobs = connection.scalars(_RECORDS, {"id": space.id}).all()
        forms = [(_decoded if len(blob) < _SHORT_RECORD else decode_record)(blob) for blob in blobs]
        return {**heading(field, space, labels), "newforms": forms}
    except (CheckError, ValueError, TypeError):
        return {}
