"""One row of a campaign, after it has been read and checked. It holds only numbers and labels."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any

from sqlalchemy import Connection

from shimura.models.store import upsert
from shimura.models.work import State, requests


@dataclasses.dataclass(frozen=True)
class Request:
    """The spaces over one field, or over a family: all fields of a degree within a range of discriminants."""

    subject: str
    weights: tuple[tuple[int, ...], ...]
    bound: int
    polynomial: tuple[int, ...] | None = None
    family: tuple[int, int, int] | None = None  # degree, least and greatest discriminant
    levels: tuple[str, ...] = ()
    norms: tuple[int, int] | None = None
    method: str = "auto"
    discriminant: str | None = None

    @property
    def size(self) -> int:
        """How many steps planning takes: one for each discriminant of a family, else for each level and each norm."""
        if self.family:
            return self.family[2] - self.family[1] + 1
        return len(self.levels) + (self.norms[1] - self.norms[0] + 1 if self.norms else 0)

    @property
    def digest(self) -> str:
        return hashlib.blake2b(json.dumps(self.to_dict(), sort_keys=True).encode(), digest_size=16).hexdigest()

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Request:
        return cls(**{key: _frozen(value) for key, value in content.items()})


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def add_requests(connection: Connection, campaign_id: int, added: Iterable[Request]) -> None:
    """Those that the campaign has already are left as they are."""
    shared = {"campaign_id": campaign_id, "state": State.WAITING, "cursor": 0}
    rows = [{**shared, "digest": r.digest, "subject": r.subject, "content": r.to_dict(), "size": r.size} for r in added]
    if rows:
        connection.execute(upsert(connection, requests).on_conflict_do_nothing(), rows)
