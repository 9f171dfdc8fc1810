"""Collect: take each space of a batch one step further, and store the pieces, newforms and jobs that the steps made."""

from __future__ import annotations

from sqlalchemy import Connection, delete

from shimura.models import form_results, ledger, results, wants
from shimura.models.columns import among
from shimura.models.paging import in_page_order
from shimura.models.tables import DRAFT, MATRICES, SCAFFOLDING, SPLITTING, hecke_data, newform_records, newforms
from shimura.worker.conjugate_levels import in_families
from shimura.worker.context import Commit, Context, cause_of
from shimura.worker.memory import sweep
from shimura.worker.step import Step
from shimura.worker.stored import StoredSpace, load_many


def spaces_job(context: Context) -> Commit:
    """Advance the spaces that the job lists. One that fails does not stop the others."""
    listed = context.job.payload["spaces"]

    def read(connection: Connection) -> tuple[dict[int, wants.Want], dict[int, StoredSpace]]:
        wanted = wants.of_campaign(connection, context.job.campaign_id, [space_id for space_id, _, _ in listed])
        return wanted, load_many(connection, wanted, degrees={i: want.max_degree for i, want in wanted.items()})

    wanted, loaded = context.read(read)
    reading = [i for i, want in wanted.items() if want.curves or want.lvalues]
    known = context.read(lambda connection: form_results.load(connection, reading)) if reading else {}
    seconds, job_seconds = {i: estimate for i, _, estimate in listed if i in wanted}, context.job.payload["job_seconds"]
    steps = []
    for family in in_families([loaded[i] for i in seconds]):
        origin = None
        for stored in family:
            steps.append(step := Step(stored, seconds[stored.id], job_seconds, origin))
            try:
                step.advance(wanted[stored.id], known.get(stored.id, {}))
                origin = origin or stored
            except Exception as error:
                # What this step made may be the very cause, so a retry starts from what was stored before it.
                steps[-1] = Step(stored, step.seconds, job_seconds, error=cause_of(error))
        sweep()
    return lambda connection: _store(connection, context, steps)


def _store(connection: Connection, context: Context, steps: list[Step]) -> None:
    current = results.lock_current(connection, {step.stored.id: step.stored.generation for step in steps})
    kept = {step.stored.id: step for step in steps if step.stored.id in current}
    made = results.provenance(connection, context.worker)
    _drop_superseded(connection, list(kept.values()))
    results.delete_newforms(connection, [i for i, step in kept.items() if step.summary and step.stored.shown_bound])
    data = [{"space_id": i, **row, **made} for i, step in kept.items() for row in step.data]
    results.insert_rows(connection, hecke_data, in_page_order(data, overhead=128))
    forms = [{"space_id": i, **row} for i, step in kept.items() for row in step.forms]
    results.insert_rows(connection, newforms, forms)
    records = [{"space_id": i, **row} for i, step in kept.items() for row in step.records]
    results.insert_rows(connection, newform_records, in_page_order(records, overhead=22))
    results.update_spaces(connection, {i: {**step.summary, **made} for i, step in kept.items() if step.summary})
    results.update_spaces(connection, {i: {"matrix_bound": s.matrix_bound} for i, s in kept.items() if s.matrix_bound})
    form_results.store(connection, {i: step.results for i, step in kept.items()}, made)
    for name in ("curves", "lvalue_count"):
        results.update_spaces(connection, {i: {name: s.held[name]} for i, s in kept.items() if name in s.held})
    results.settle(connection, list(kept))
    ledger.add(connection, context.job.campaign_id, [job for step in kept.values() for job in step.jobs])
    for space_id, step in kept.items():
        if step.error:
            ledger.fail_spaces(connection, context.job.campaign_id, [space_id], step.error)


def _drop_superseded(connection: Connection, steps: list[Step]) -> None:
    """A splitting supersedes its scaffolding, a draft the one before it, and more orbits the pieces of fewer."""
    piece = hecke_data.c
    for degree in {step.stored.max_degree for step in steps}:
        alike = [step for step in steps if step.stored.max_degree == degree]
        same_search = piece.max_degree.is_not_distinct_from(degree) | (piece.kind == MATRICES)
        narrower = piece.max_degree.is_not(None) if degree is None else piece.max_degree < degree
        for superseding, dropped in (
            ([step for step in alike if step.made(SPLITTING)], piece.kind.in_(SCAFFOLDING) & same_search),
            ([step for step in alike if step.made(DRAFT)], (piece.kind == DRAFT) & same_search),
            ([step for step in alike if step.summary], narrower),
        ):
            if ids := [step.stored.id for step in superseding]:
                connection.execute(delete(hecke_data).where(among(piece.space_id, ids), dropped))
