"""Running campaigns here and now: the scheduler in this thread, and a local pool that claims from the ledger."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Callable

from shimura.models.store import Store
from shimura.models.work import CampaignState
from shimura.scheduler import status
from shimura.scheduler.loop import JOB_SECONDS, Scheduler
from shimura.worker.pool import Pool, PoolSettings
from shimura.worker.presence import LOCAL

_REST_SECONDS = 0.5
# So many processes are started before there is work for them; the others when there is.
_WARM_EARLY = 4


def run_here(
    store: Store,
    name: str | None,
    jobs: int | None = None,
    on_progress: Callable[[status.Campaign], None] | None = None,
    stop: threading.Event | None = None,
    settings: PoolSettings | None = None,
    job_seconds: float = JOB_SECONDS,
) -> None:
    """Compute the named campaign while it is active; or, given no name, every campaign until `stop` is set.

    However this ends, the jobs that are running are put back, and the same call takes them up again.
    """
    stop, settings = stop or threading.Event(), settings or PoolSettings()
    settings = dataclasses.replace(settings, jobs=jobs or settings.jobs)

    def progress() -> status.Campaign | None:
        with store.read() as connection:
            return None if name is None else status.campaign(connection, name)

    campaign = progress()
    if campaign and campaign.state != CampaignState.ACTIVE:
        return
    only = campaign.id if campaign else None
    scheduler = Scheduler(store, only, job_seconds, settings.lease_seconds)
    with Pool(store, LOCAL, settings, only) as pool, _Crew(pool) as crew:
        while not stop.is_set():
            store.patiently(scheduler.run_pass, stop)
            crew.wake()
            if campaign := store.patiently(progress, stop):
                if on_progress:
                    on_progress(campaign)
                if campaign.state != CampaignState.ACTIVE:
                    return
            crew.wait_for_a_job()


class _Crew:
    """A thread for each slot of the pool. Idle threads sleep, and each that finds a job wakes one more."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._called, self._ended = threading.Condition(), threading.Event()
        self._faults: list[Exception] = []
        self._threads = [threading.Thread(target=self._work, args=(n < _WARM_EARLY,)) for n in range(pool.size)]

    def __enter__(self) -> _Crew:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.stop()
        with self._called:
            self._called.notify_all()
        for thread in self._threads:
            thread.join()

    def wake(self) -> None:
        with self._called:
            self._called.notify()

    def wait_for_a_job(self) -> None:
        """Return when a job has ended, or after a rest. A fault that stopped a thread is raised here."""
        self._ended.wait(_REST_SECONDS)
        self._ended.clear()
        if self._faults:
            raise self._faults[0]

    def _work(self, warm: bool) -> None:
        try:
            if warm:
                self._pool.warm()
            while not self._pool.stopping.is_set():
                if self._pool.work(on_claim=self.wake):
                    self._ended.set()
                    continue
                with self._called:
                    if not self._pool.stopping.is_set():
                        self._called.wait()
        except Exception as error:
            self._faults.append(error)
            self._ended.set()
