"""The state of the work, for the dashboard and for Prometheus. Only cheap SQL: it runs in the server's own threads."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from prometheus_client.core import GaugeMetricFamily
from sqlalchemy import Connection, func, select

from shimura.models.columns import LARGEST_INTEGER
from shimura.models.store import Store
from shimura.models.tables import SPACE_ORDER, fields, spaces
from shimura.models.work import CampaignState, State, campaign_spaces, campaigns, job_spaces, jobs
from shimura.results.vocabulary import NotFoundError
from shimura.scheduler import status

CAMPAIGNS_SHOWN = 20
CELLS_A_PAGE = 900
_CAMPAIGNS_MAPPED = 3
_CELLS_SHOWN = 450
_FAILURES_SHOWN = 20
# The totals are counted again only after this many times as long as the count took.
_REST_FACTOR = 50


@dataclass(frozen=True)
class LevelMap:
    """A stretch of a campaign's spaces. For each field, their labels and states."""

    rows: list[tuple[str, list[tuple[str, str]]]]
    count: int


class Monitor:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._totals: tuple[float, dict[str, int]] = 0.0, {}

    def totals(self, connection: Connection) -> dict[str, int]:
        start = time.monotonic()
        if start >= self._totals[0]:
            finished, orbits = connection.execute(
                select(func.count(spaces.c.bound), func.sum(spaces.c.orbit_count))
            ).one()
            count = connection.execute(select(func.count()).select_from(fields)).scalar_one()
            found = {"fields": count, "spaces": finished, "newforms": int(orbits or 0)}
            self._totals = start + _REST_FACTOR * (time.monotonic() - start), found
        return self._totals[1]

    def dashboard(self) -> dict[str, Any]:
        with self._store.read() as connection:
            listed, workers = status.campaigns(connection, CAMPAIGNS_SHOWN), status.workers(connection)
            mapped = [one for one in listed if one.state != CampaignState.FINISHED] or listed[:1]
            is_waiting = any(one.state == CampaignState.ACTIVE for one in listed)
            return {
                "totals": self.totals(connection),
                "campaigns": listed,
                "campaign_count": connection.scalar(select(func.count()).select_from(campaigns)),
                "maps": {one.id: _frontier(connection, one.id) for one in mapped[:_CAMPAIGNS_MAPPED]},
                "workers": workers,
                "missing": status.missing_services(workers) if is_waiting else [],
                "queue": status.queue(connection),
                "failures": status.failures(connection, limit=_FAILURES_SHOWN),
            }

    def campaign(self, campaign_id: int, offset: int) -> dict[str, Any]:
        with self._store.read() as connection:
            name = campaign_name(connection, campaign_id)
            wanted = _wanted(campaign_id).order_by(campaign_spaces.c.space_id).offset(offset).limit(CELLS_A_PAGE)
            return {
                "campaign": status.campaign(connection, name),
                "map": _level_map(connection, campaign_id, list(connection.scalars(wanted))),
                "failures": status.failures(connection, name),
                "offset": offset,
                "limit": CELLS_A_PAGE,
            }

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """The gauges, as a collector of Prometheus gives them."""
        with self._store.read() as connection:
            totals, queue = self.totals(connection), status.queue(connection)
            listed, workers = status.campaigns(connection), status.workers(connection)
        for name, count in totals.items():
            yield GaugeMetricFamily(f"shimura_{name}", f"The number of {name} in the table.", count)
        states = Counter(one.state for one in listed)
        yield _gauge("campaigns", "Campaigns by state.", "state", {state: states[state] for state in CampaignState})
        yield _gauge("jobs", "Jobs by state.", "state", {state: getattr(queue, state) for state in State})
        for name, attribute, meaning in (
            ("campaign_progress_ratio", "progress", "The finished share of a campaign's estimated work."),
            ("campaign_seconds_left", "seconds_left", "The estimated time until a campaign ends."),
            ("campaign_spaces_per_second", "rate", "The recent rate of a campaign."),
            ("campaign_failures", "failed", "A campaign's failed spaces and requests."),
        ):
            yield _gauge(name, meaning, "campaign", {one.name: getattr(one, attribute) for one in listed})
        for name, attribute, meaning in (
            ("worker_up", "alive", "Whether the heartbeat of a worker or scheduler is fresh."),
            ("worker_heartbeat_age_seconds", "heartbeat_age", "The time since its last heartbeat."),
            ("worker_memory_bytes", "memory", "Its resident memory, with its children's."),
            ("worker_slots", "slots", "How many jobs it can run at once."),
        ):
            yield _gauge(name, meaning, "worker", {one.name: getattr(one, attribute) for one in workers})


def campaign_name(connection: Connection, campaign_id: int) -> str:
    query = select(campaigns.c.name).where(campaigns.c.id == campaign_id)
    name = connection.scalar(query) if 0 < campaign_id <= LARGEST_INTEGER else None
    if name is None:
        raise NotFoundError(f"there is no campaign number {campaign_id}")
    return str(name)


def _gauge(name: str, meaning: str, label: str, values: dict[Any, Any]) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(f"shimura_{name}", meaning, labels=[label])
    for key, value in values.items():
        if value is not None:
            gauge.add_metric([str(key)], float(value))
    return gauge


def _wanted(campaign_id: int) -> Any:
    return select(campaign_spaces.c.space_id).where(campaign_spaces.c.campaign_id == campaign_id)


def _frontier(connection: Connection, campaign_id: int) -> LevelMap:
    """The stretch around the first space that is waiting."""
    key, wanted = campaign_spaces.c.space_id, _wanted(campaign_id)
    first = connection.scalar(wanted.where(campaign_spaces.c.state == State.WAITING).order_by(key).limit(1)) or 0
    after = list(connection.scalars(wanted.where(key >= first).order_by(key).limit(_CELLS_SHOWN)))
    room = max(_CELLS_SHOWN // 3, _CELLS_SHOWN - len(after))
    before = list(connection.scalars(wanted.where(key < first).order_by(key.desc()).limit(room)))
    return _level_map(connection, campaign_id, [*before, *after][:_CELLS_SHOWN])


def _level_map(connection: Connection, campaign_id: int, ids: list[int]) -> LevelMap:
    held = select(job_spaces.c.space_id).join_from(job_spaces, jobs).where(jobs.c.state == State.RUNNING)
    running = set(connection.scalars(held))
    query = select(*spaces.c["id", "label", "new_dimension"], fields.c.label.label("field"), campaign_spaces.c.state)
    query = query.join_from(campaign_spaces, spaces).join(fields).order_by(*SPACE_ORDER)
    stretch = (
        key.between(min(ids, default=1), max(ids, default=0)) for key in (campaign_spaces.c.space_id, spaces.c.id)
    )
    query = query.where(campaign_spaces.c.campaign_id == campaign_id, *stretch)

    def state(row: Any) -> str:
        if row.state == State.WAITING and row.id in running:
            return "running"
        return "empty" if row.state == State.DONE and row.new_dimension == 0 else str(row.state)

    groups = groupby(connection.execute(query), lambda row: row.field)
    return LevelMap([(field, [(row.label, state(row)) for row in rows]) for field, rows in groups], len(ids))
