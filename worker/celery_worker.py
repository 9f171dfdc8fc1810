"""The Celery worker.

It uses Celery's pool of threads, and each thread supervises one of our computing processes. Celery's own process pool
cannot do that work: it gives a child four seconds to start, checks memory only between tasks, and either drops the
message of a task that kills its child or repeats it for ever.
"""

from __future__ import annotations

import logging
import signal
from typing import Any

from celery import bootsteps, signals
from celery.worker import state

from shimura.errors import ShimuraError
from shimura.models.store import Store
from shimura.worker.broker import QUEUE, TASK, make_app
from shimura.worker.pool import Pool, PoolSettings
from shimura.worker.presence import CELERY

_WAKE_SECONDS = 0.02
_REST_SECONDS = 10.0

_log = logging.getLogger(__name__)


class _Waker(bootsteps.StartStopStep):  # type: ignore[misc]
    """A thread's acknowledgement is sent when the event loop next wakes, and no message is fetched until it is."""

    requires = ("celery.worker.components:Timer",)

    def start(self, worker: Any) -> None:
        worker.timer.call_repeatedly(_WAKE_SECONDS, lambda: None)


def run_worker(store: Store, broker: str, settings: PoolSettings, grace: float, visibility_timeout: float) -> int:
    """Work until SIGTERM or Ctrl-C, and return the exit status.

    Running jobs then have `grace` seconds to end, which a second signal cuts short.
    """
    app = make_app(broker, visibility_timeout)
    with Pool(store, CELERY, settings) as pool:

        def job(job_id: int) -> None:
            try:
                pool.work(int(job_id))
            except (ShimuraError, OSError) as error:
                _log.error("cannot work", extra={"cause": str(error), "job": job_id})
                pool.stopping.wait(_REST_SECONDS)

        def shut_down(*_: object) -> None:
            pool.stop(0.0 if pool.stopping.is_set() else grace)
            state.should_stop = 0

        class Worker(app.Worker):  # type: ignore[misc, name-defined]
            def install_platform_tweaks(self, worker: Any) -> None:
                # Celery's own handlers print between the lines of the log, and take Ctrl-C for a failure.
                for number in (signal.SIGTERM, signal.SIGINT):
                    signal.signal(number, shut_down)

        app.task(name=TASK, shared=False)(job)
        app.steps["worker"].add(_Waker)
        # Celery leaves logging alone only if this signal has a receiver.
        signals.setup_logging.connect(lambda **_: None, weak=False)
        pool.warm()
        worker = Worker(
            hostname=f"shimura@{pool.name}",
            pool_cls="threads",
            concurrency=pool.size,
            queues=[QUEUE],
            quiet=True,
            redirect_stdouts=False,
            without_mingle=True,
            without_gossip=True,
        )
        _log.info("worker started", extra={"worker": pool.name, "slots": pool.size, "database": store.name})
        worker.start()
    _log.info("worker stopped", extra={"worker": pool.name})
    return int(worker.exitcode or 0)
