"""The process that computes. Its standard input is a socket, on which it gets jobs from its supervisor and answers."""

import contextlib
import ctypes
import functools
import gc
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable

from shimura import engine
from shimura.errors import ShimuraError
from shimura.models.faults import DatabaseError, StorageError, UnavailableError, WrongDatabaseError
from shimura.models.ledger import Job
from shimura.models.store import Store
from shimura.worker import compute, logs
from shimura.worker.channel import Channel
from shimura.worker.context import Context, cause_of
from shimura.worker.memory import keep_freed_pages, sweep
from shimura.worker.relay import RelayedStore
from shimura.worker.slot import Outcome, Result, Setup

_PR_SET_PDEATHSIG = 1


def main() -> None:
    if sys.platform == "linux":
        # Die with the supervisor, even inside native code. Elsewhere the closed socket ends the loop after the job.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    # A service manager may signal every process of the service. It is the supervisor that decides when a job stops.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    with contextlib.suppress(OSError):
        os.dup2(2, 1)  # what a library prints goes with the log
    channel = Channel(socket.socket(fileno=0))
    setup: Setup = channel.receive()
    logs.configure(setup.log_level)
    if setup.log_level <= logging.INFO:  # a service, whose standard error holds nothing but the log
        sys.stderr = logs.Printed()
    keep_freed_pages()
    gc.set_threshold(50_000)  # `sweep` collects by the growth in bytes, which is what matters
    engine.warm_up()
    gc.freeze()  # or each full collection walks all that the imports made

    @functools.cache
    def open_store() -> Store:
        return Store(setup.database) if setup.is_file else RelayedStore(channel, setup.database)

    channel.send((Outcome.DONE, ""))
    while True:
        channel.send(attempt(open_store, setup.worker, channel.receive()))
        sweep()


def attempt(open_store: Callable[[], Store], worker: str, job: Job) -> Result:
    try:
        return Outcome.DONE if compute.run(Context(open_store(), worker, job)) else Outcome.STALE, ""
    except (StorageError, UnavailableError, WrongDatabaseError) as error:
        return Outcome.BLOCKED, str(error)
    except Exception as error:
        # A refusal or a failed check would only come again.
        final = isinstance(error, ShimuraError) and not isinstance(error, DatabaseError)
        return Outcome.FAILED if final else Outcome.DIED, cause_of(error)


if __name__ == "__main__":
    with contextlib.suppress(EOFError):  # the supervisor has ended
        main()
