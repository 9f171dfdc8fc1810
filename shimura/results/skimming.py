"""A stored form without most of its eigenvalues, which are nearly all of its text and of the time to read it.

A record is compact JSON, and its eigenvalues are lists of integers, so brackets alone tell where each one lies. The
whole record is still inflated, and so checked against its checksum.
"""

from collections.abc import Sequence
from typing import Any

from shimura.json_text import from_json
from shimura.models.records import record_text

_KEY = '"eigenvalues":'


def skim(record: bytes, positions: Sequence[int] = ()) -> dict[str, Any]:
    """The form, with `eigenvalues` a dictionary of those in these positions; or None, as in the record."""
    text = record_text(record)
    head, found, rest = text.partition(_KEY + "[[")
    if found:
        listed, _, tail = rest.partition("]]")
        rows = listed.split("],[", max(positions) + 1) if positions else []
        text = f"{head}{_KEY}[{','.join(f'[{rows[at]}]' for at in positions)}]{tail}"
    form = dict(from_json(text))
    if (chosen := form["eigenvalues"]) is not None:
        form["eigenvalues"] = {at: chosen[i if found else at] for i, at in enumerate(positions)}
    return form
