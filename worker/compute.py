"""Compute: the body of each kind of job. The local pool and the Celery worker both run a job through `run`."""

import os
from collections.abc import Callable
from typing import Any

from sqlalchemy import Connection, delete, select, update

from shimura import engine, limits
from shimura.errors import CheckError
from shimura.models import ledger, results
from shimura.models.faults import DatabaseError
from shimura.models.tables import DRAFT, MATRICES, SPLITTING, audits, domains, hecke_data, spaces
from shimura.models.work import Kind, State, campaign_spaces, campaigns
from shimura.worker.collect import spaces_job
from shimura.worker.context import Commit, Context, cause_of
from shimura.worker.plan import plan_job
from shimura.worker.stored import load_domain, load_many, primes_in


def run(context: Context) -> bool:
    """Compute and store a job. False means that the lease was lost, and nothing was stored."""
    query = select(campaigns.c.limits).where(campaigns.c.id == context.job.campaign_id)
    # A job runs under the limits of whoever submitted it. This process runs nothing but jobs.
    os.environ[limits.VARIABLE] = context.read(lambda connection: connection.execute(query).scalar_one())
    commit = _BODIES[Kind(context.job.kind)](context)

    def store() -> bool:
        with context.store.write() as connection:
            if held := ledger.finish(connection, context.job):
                commit(connection)
            return held

    return context.store.patiently(store)


def _domain_job(context: Context) -> Commit:
    domain_id = context.job.payload["domain"]
    algebra, _ = context.read(lambda connection: load_domain(connection, domain_id))
    data = engine.build_domain(algebra)
    summary = engine.domain_summary(algebra, data)

    def commit(connection: Connection) -> None:
        # Splittings are written in the basis of a domain, so one that is there is never replaced.
        unbuilt = update(domains).where(domains.c.id == domain_id, domains.c.computed_at.is_(None))
        made = results.provenance(connection, context.worker)
        connection.execute(unbuilt.values(data=data, summary=summary, error=None, **made))

    return commit


def _hecke_job(context: Context) -> Commit:
    """The matrices, the residues of a splitting or the images of the test vector, at a range of primes."""
    job = context.job
    space_id, ranges = job.payload["space"], job.payload["primes"]
    kinds = [MATRICES, DRAFT] if job.kind == Kind.RESIDUES else [SPLITTING]
    degrees = {space_id: job.payload.get("max_degree")}
    stored = context.read(lambda connection: load_many(connection, [space_id], kinds, degrees))[space_id]
    if stored.generation != job.payload["generation"]:
        return lambda connection: None
    space, domain = stored.space, stored.domain
    if job.kind == Kind.RESIDUES:
        data = engine.split_residues(space, domain, stored.matrices, stored.draft, range(*ranges[0]))
    elif job.kind == Kind.MATRICES:
        data = engine.hecke_matrices(space, domain, primes_in(space.field, ranges))
    elif job.kind == Kind.KEPT:
        from shimura.engine.matrices import kept_matrices

        data = kept_matrices(space, domain, primes_in(space.field, ranges))
    else:
        data = engine.hecke_images(space, domain, stored.splitting, primes_in(space.field, ranges))

    def commit(connection: Connection) -> None:
        if results.lock_current(connection, {space_id: stored.generation}):
            row = {"space_id": space_id, "kind": job.kind, "primes": ranges, "data": data}
            row["max_degree"] = stored.degree_of(job.kind)
            results.insert_rows(connection, hecke_data, [{**row, **results.provenance(connection, context.worker)}])
            _change_want(connection, context, space_id, spent=campaign_spaces.c.spent + job.seconds)

    return commit


def _audit_job(context: Context) -> Commit:
    from shimura.worker.audited_rows import in_families

    space_ids = [space_id for space_id, _, _ in context.job.payload["spaces"]]
    query = select(spaces.c.id, spaces.c.generation).where(spaces.c.id.in_(space_ids), spaces.c.bound.is_not(None))
    generations = context.read(lambda connection: {row.id: row.generation for row in connection.execute(query)})
    ordered = context.read(lambda connection: in_families(generations, connection))
    outcomes = {space_id: _audit(context, space_id) for space_id in ordered}

    def commit(connection: Connection) -> None:
        current = results.lock_current(connection, generations)
        made = results.provenance(connection, context.worker)
        connection.execute(delete(audits).where(audits.c.space_id.in_(current)))
        rows = [{"space_id": i, "passed": outcomes[i]["passed"], "outcome": outcomes[i], **made} for i in current]
        results.insert_rows(connection, audits, rows)
        for space_id in current:
            _change_want(connection, context, space_id, state=State.DONE)
        ledger.fail_spaces(connection, context.job.campaign_id, space_ids, "it is not finished, so it was not audited")

    return commit


def _audit(context: Context, space_id: int) -> dict[str, Any]:
    from shimura.worker.audit import audit_space

    try:
        outcome = audit_space(context.read, space_id, context.job.payload["options"])
        if not isinstance(outcome.get("passed"), bool):
            raise CheckError("the audit gave no verdict")
    except (DatabaseError, MemoryError):
        raise  # these say nothing about the space
    except Exception as error:
        return {"passed": False, "problems": [ledger.storable(cause_of(error))]}
    return outcome


def _change_want(connection: Connection, context: Context, space_id: int, **values: Any) -> None:
    ours = update(campaign_spaces).filter_by(campaign_id=context.job.campaign_id, space_id=space_id)
    connection.execute(ours.values(**values))


def _task_job(context: Context) -> Commit:
    from shimura.worker.questions import task_job

    return task_job(context)


_BODIES: dict[Kind, Callable[[Context], Commit]] = {
    Kind.PLAN: plan_job,
    Kind.DOMAIN: _domain_job,
    Kind.SPACES: spaces_job,
    Kind.MATRICES: _hecke_job,
    Kind.RESIDUES: _hecke_job,
    Kind.IMAGES: _hecke_job,
    Kind.KEPT: _hecke_job,
    Kind.AUDIT: _audit_job,
    Kind.TASK: _task_job,
}
