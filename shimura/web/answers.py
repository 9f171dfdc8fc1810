"""What the API asks of a reader. JSON is written there, so that a large answer does not hold up the server."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from shimura.json_text import to_json
from shimura.models.request import Request
from shimura.results import exports
from shimura.results.database import Database
from shimura.results.filters import read_filters
from shimura.scheduler.spec import read_requests
from shimura.web.parameters import Given, Search

_ESTIMATE_SAMPLES = 300


def newforms(database: Database, asked: Search) -> str:
    answer = database.query(sort=asked.sort, limit=asked.limit, offset=asked.offset, **asked.filters)
    return to_json({**answer.to_dict(), "limit": asked.limit})


def newform(database: Database, label: str, exact: bool) -> str:
    return to_json(database.newform(label, exact=exact))


def space(database: Database, label: str) -> str:
    return to_json(database.space(label))


def completeness(database: Database, filters: Given) -> str:
    return database.completeness(**filters).statement


def export_part(
    database: Database, filters: Given, format: str, exact: bool, after: exports.Position | None
) -> tuple[str, exports.Position | None]:
    with database.store.read() as connection:
        return exports.next_part(connection, read_filters(filters), format, exact, after)


def requests(database: Database, values: Mapping[str, Any]) -> list[Request]:
    return read_requests(values)


def estimate(database: Database, values: Mapping[str, Any]) -> dict[str, Any]:
    from shimura.scheduler import estimate

    return estimate.estimate(read_requests(values), _ESTIMATE_SAMPLES).to_dict()
