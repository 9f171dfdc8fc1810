"""The process that computes. It reads one JSON line for each job from its supervisor, and answers with one.

The first line gives the database, so that no password shows in the list of processes.
"""

import ctypes
import json
import os
import signal
import sys
from typing import Any

from shimura import engine
from shimura.errors import ShimuraError
from shimura.models.faults import DatabaseError, StorageError, UnavailableError, WrongDatabaseError
from shimura.models.ledger import Job
from shimura.models.store import Store
from shimura.worker import bodies, logs
from shimura.worker.context import Context, cause_of
from shimura.worker.slot import Outcome

_PR_SET_PDEATHSIG = 1


def main() -> None:
    if sys.platform == "linux":
        # Die with the supervisor, even inside native code. Elsewhere the closed pipe ends the loop after the job.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    # A service manager may signal every process of the service. It is the supervisor that decides when a job stops.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # nothing that a library prints may pass for a reply
    if not (first := sys.stdin.readline()):
        return
    setup = json.loads(first)
    logs.configure(setup["log_level"])
    engine.warm_up()
    print(json.dumps([Outcome.DONE, ""]), file=replies)
    stores: list[Store] = []
    for line in sys.stdin:
        print(json.dumps(_attempt(stores, setup, Job(**json.loads(line)))), file=replies)


def _attempt(stores: list[Store], setup: dict[str, Any], job: Job) -> tuple[Outcome, str]:
    try:
        if not stores:
            stores.append(Store(setup["database"]))
        return Outcome.DONE if bodies.run(Context(stores[0], setup["worker"], job)) else Outcome.STALE, ""
    except (StorageError, UnavailableError, WrongDatabaseError) as error:
        return Outcome.BLOCKED, str(error)
    except Exception as error:
        # A refusal or a failed check would only come again.
        final = isinstance(error, ShimuraError) and not isinstance(error, DatabaseError)
        return Outcome.FAILED if final else Outcome.DIED, cause_of(error)


if __name__ == "__main__":
    main()
