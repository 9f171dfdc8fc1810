"""Which spaces of a job take their splitting from a conjugate level. See `engine.transport`."""

from __future__ import annotations

import zlib
from collections.abc import Sequence

from shimura import engine
from shimura.worker.stored import StoredSpace

ONE_AFRESH_IN = 8
"""One in so many spaces is computed on its own all the same, for `verify` to hold against its conjugates."""


def in_families(listed: Sequence[StoredSpace]) -> list[list[StoredSpace]]:
    """The spaces in groups. The first of a group may lend its splitting to the others."""
    families: list[list[StoredSpace]] = []
    by_norm: dict[tuple[object, ...], list[list[StoredSpace]]] = {}
    for stored in listed:
        alike = by_norm.setdefault((stored.algebra, stored.space.level.norm), [])
        if family := next((family for family in alike if _may_borrow(stored, family[0])), None):
            family.append(stored)
        else:
            families.append([stored])
            alike.append(families[-1])
    return families


def _may_borrow(stored: StoredSpace, origin: StoredSpace) -> bool:
    # A conjugate level is all that could show an orbit which a search by degree has missed.
    return (
        stored.max_degree is origin.max_degree is None
        and not stored.splitting
        and stored.domain == origin.domain != b""
        and zlib.crc32(stored.label.encode()) % ONE_AFRESH_IN > 0
        and engine.are_conjugate(stored.space, origin.space)
    )
