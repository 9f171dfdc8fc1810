"""The JSON API, the exports and the endpoints for monitoring."""

from __future__ import annotations

import re
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from shimura.errors import InputError
from shimura.results.exports import csv_text
from shimura.results.vocabulary import FILTERS, FORMATS, PAGE_SIZE, SORTS
from shimura.scheduler import status
from shimura.web import answers, schemas
from shimura.web.monitor import campaign_name
from shimura.web.parameters import Search, parse_typed, take
from shimura.web.settings import LARGEST_PAGE
from shimura.web.site import Action, Here, Site

router = APIRouter(responses={"4XX": {"model": schemas.Refusal, "description": "The request is refused."}})

_MOST_FAILURES = 10_000
_FILES = {
    "jsonl": ("jsonl", "application/x-ndjson"),
    "csv": ("csv", "text/csv"),
    "gp": ("gp", "text/plain"),
    "sage": ("sage", "text/plain"),
    "magma": ("m", "text/plain"),
}
_TOKEN: dict[str, Any] = {"security": [{}, {"token": []}]}


def _with_filters(**others: dict[str, Any]) -> dict[str, Any]:
    """The filters are read by the code that all front ends share, so they are only described here."""
    described = {
        name: {"description": one.help, "example": one.example, "schema": {"type": "string"}}
        for name, one in FILTERS.items()
    }
    described |= {name: {"schema": schema} for name, schema in others.items()}
    return {"parameters": [{"name": name, "in": "query", **entry} for name, entry in described.items()]}


def _json(text: str) -> Response:
    return Response(text, media_type="application/json")


@router.get(
    "/api/newforms",
    response_model=schemas.Page,
    openapi_extra=_with_filters(
        sort={"type": "string", "enum": [sign + key for key in SORTS for sign in ("", "-")], "default": "field"},
        limit={"type": "integer", "minimum": 0, "maximum": LARGEST_PAGE, "default": PAGE_SIZE},
        offset={"type": "integer", "minimum": 0, "default": 0},
    ),
)
async def search_newforms(request: Request, site: Here) -> Response:
    """A page of the newforms that pass the filters, and how far the table is complete."""
    return _json(await site.readers.run(answers.newforms, Search.read(parse_typed(request.scope["query_string"]))))


@router.get("/api/newforms/{label}", response_model=schemas.Newform)
async def get_newform(label: str, site: Here, exact: bool = False) -> Response:
    """One newform. `exact` gives the eigenvalues of an orbit of dimension above 20 too."""
    return _json(await site.readers_for(exact).run(answers.newform, label, exact))


@router.get("/api/spaces/{label}", response_model=schemas.Space)
async def get_space(label: str, site: Here) -> Response:
    """One finished space, with its newforms."""
    return _json(await site.readers.run(answers.space, label))


@router.get(
    "/api/export",
    response_class=StreamingResponse,
    openapi_extra=_with_filters(format={"type": "string", "enum": list(FORMATS), "default": "jsonl"}),
)
async def export(request: Request, site: Here, exact: bool = False) -> Response:
    """The newforms that pass the filters, streamed. The header `Shimura-Completeness` says how far they are all."""
    filters = parse_typed(request.scope["query_string"])
    filters.pop("exact", None)
    format, readers = take(filters, "format", "jsonl"), site.readers_for(exact)
    # The first part is made before the status is sent, so that a bad filter is refused.
    first = await readers.run(answers.export_part, filters, format, exact, None)
    statement = await readers.run(answers.completeness, filters)

    async def parts() -> AsyncIterator[str]:
        text, position = first
        yield text
        while position is not None:
            text, position = await readers.run(answers.export_part, filters, format, exact, position)
            yield text

    suffix, media_type = _FILES[format]
    labels = filters.get("label", [])
    stem = labels[0] if len(labels) == 1 and re.fullmatch(r"[0-9][0-9a-z.-]{1,100}", labels[0]) else "newforms"
    headers = {
        "content-disposition": f'attachment; filename="{stem}.{suffix}"',
        "shimura-completeness": re.sub(r"[^ -~]", "?", statement),
    }
    return StreamingResponse(parts(), media_type=media_type, headers=headers)


@router.get("/api/campaigns")
def list_campaigns(
    site: Here, limit: Annotated[int, Query(ge=1, le=LARGEST_PAGE)] = LARGEST_PAGE
) -> dict[str, list[status.Campaign]]:
    """The campaigns: those that are not over first, and then the newest."""
    with site.store.read() as connection:
        return {"campaigns": status.campaigns(connection, limit)}


@router.post("/api/campaigns", status_code=201, openapi_extra=_TOKEN)
async def submit_campaign(order: schemas.Order, response: Response, site: Here) -> status.Campaign:
    """Submit a campaign. The same one sent again is taken up where it stands."""
    campaign = await site.submit(order.values(), order.name, order.priority)
    response.headers["location"] = f"/api/campaigns/{campaign.id}"
    return campaign


@router.post("/api/estimate", openapi_extra=_TOKEN)
async def estimate_campaign(order: schemas.Order, site: Here) -> dict[str, Any]:
    """The size and cost of a campaign, without submitting it."""
    return await site.slow_reader.run(answers.estimate, order.values())


@router.get("/api/campaigns/{id}")
def get_campaign(id: int, site: Here) -> status.Campaign:
    """The progress of one campaign."""
    with site.store.read() as connection:
        return status.campaign(connection, campaign_name(connection, id))


@router.post("/api/campaigns/{id}/{action}", openapi_extra=_TOKEN)
def steer_campaign(id: int, action: Action, site: Here) -> status.Campaign:
    """Pause, resume or cancel a campaign, or retry its failures."""
    return site.steer(id, action)


@router.get("/api/failures", response_model=dict[str, list[status.Failure]])
def list_failures(site: Here, campaign: int | None = None, format: str = "json") -> Any:
    """What failed and why, in one campaign or in all. `format` is json or csv."""
    if format not in ("json", "csv"):
        raise InputError("format: it is json or csv")
    failures = _failures(site, campaign)
    if format == "json":
        return {"failures": failures}
    text = csv_text([("campaign", "subject", "cause"), *((one.campaign, one.subject, one.cause) for one in failures)])
    return Response(text, media_type="text/csv", headers={"content-disposition": 'attachment; filename="failures.csv"'})


def _failures(site: Site, campaign_id: int | None) -> list[status.Failure]:
    with site.store.read() as connection:
        name = None if campaign_id is None else campaign_name(connection, campaign_id)
        return status.failures(connection, name, _MOST_FAILURES)


@router.get("/api/status")
def get_status(site: Here) -> dict[str, Any]:
    """The size of the table, the queue and the workers."""
    with site.store.read() as connection:
        workers = [worker.to_dict() for worker in status.workers(connection)]
        return {**site.monitor.totals(connection), "queue": status.queue(connection).to_dict(), "workers": workers}


@router.get("/healthz")
def health(site: Here) -> dict[str, str]:
    """200 if the database answers, and 503 if not."""
    with site.store.read() as connection:
        connection.exec_driver_sql("SELECT 1")
    return {"status": "ok"}


@router.get("/metrics", response_class=Response)
def metrics(site: Here) -> Response:
    """Gauges for Prometheus."""
    return Response(generate_latest(site.monitor), media_type=CONTENT_TYPE_LATEST)
