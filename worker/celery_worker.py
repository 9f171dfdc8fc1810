"""The Celery worker.

Celery only fetches messages: each is handed to a thread of the same supervisor that `shimura tabulate` uses. Celery's
own process pool cannot do that work. It gives a child four seconds to start, checks memory only between tasks, and
either drops the message of a task that kills its child or repeats it for ever.
"""

from __future__ import annotations

import logging
import signal
from typing import Any

from celery import signals
from celery.concurrency.base import BasePool, apply_target
from celery.worker import state

from shimura.errors import ShimuraError
from shimura.models.store import Store
from shimura.version import VERSION
from shimura.worker.broker import QUEUE, TASK, make_app
from shimura.worker.pool import Pool, PoolSettings
from shimura.worker.presence import CELERY

_log = logging.getLogger(__name__)


def _as_celery_pool(pool: Pool) -> type:
    class Threads(BasePool):  # type: ignore[misc]
        body_can_be_buffer = True

        def on_apply(self, target: Any, args: Any, kwargs: Any, callback: Any, accept_callback: Any, **_: Any) -> Any:
            return pool.threads.submit(apply_target, target, args, kwargs, callback, accept_callback)

        def on_stop(self) -> None:
            pool.threads.shutdown(cancel_futures=True)

    return Threads


def run_worker(store: Store, broker: str, settings: PoolSettings, grace: float, visibility_timeout: float) -> int:
    """Work until SIGTERM or Ctrl-C, and return the exit status.

    Running jobs then have `grace` seconds to end, which a second signal cuts short.
    """
    app = make_app(broker, visibility_timeout, store.timeout)
    with Pool(store, CELERY, settings) as pool:

        def job(job_id: int, version: str = "0.2.0 or older") -> None:
            try:
                if version != VERSION:
                    raise ShimuraError(f"this worker runs shimura {VERSION}, and the scheduler runs {version}")
                pool.work(int(job_id))
            except (ShimuraError, OSError) as error:
                _log.error("cannot work", extra={"cause": str(error), "job": job_id})
                pool.stopping.wait(store.timeout / 2)  # meanwhile the messages go to other workers

        def shut_down(*_: object) -> None:
            pool.stop(0.0 if pool.stopping.is_set() else grace)
            state.should_stop = 0

        class Worker(app.Worker):  # type: ignore[misc, name-defined]
            def install_platform_tweaks(self, worker: Any) -> None:
                # Celery's own handlers print between the lines of the log, and take Ctrl-C for a failure.
                for number in (signal.SIGTERM, signal.SIGINT):
                    signal.signal(number, shut_down)

        class Events(app.events.Dispatcher):  # type: ignore[misc, name-defined]
            def send(self, *arguments: Any, **fields: Any) -> Any:
                # Celery would retry a heartbeat without end, and block its own loop while Redis is silent.
                return super().send(*arguments, **{**fields, "retry": False})

        app.events.Dispatcher = Events
        app.task(name=TASK, shared=False)(job)
        # Celery leaves logging alone only if this signal has a receiver.
        signals.setup_logging.connect(lambda **_: None, weak=False)
        pool.warm()
        worker = Worker(
            hostname=f"shimura@{pool.name}",
            pool_cls=_as_celery_pool(pool),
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
