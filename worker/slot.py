"""One computing process, watched from outside.

Native code holds the interpreter's lock for hours and can crash, so time and memory are measured, and the process is
killed, by its supervisor.
"""

from __future__ import annotations

import contextlib
import json
import logging
import os
import selectors
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import psutil

from shimura.models.ledger import Job

_WATCH_SECONDS = 0.1
_IDLE_BYTES = 1 << 30
"""Caches grow with the number of fields that a process has seen. Past this, a fresh one is worth its start."""
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Outcome(StrEnum):
    DONE = "done"
    STALE = "stale"  # the lease was lost
    FAILED = "failed"  # and would fail again
    DIED = "died"  # and may be tried again
    BLOCKED = "blocked"  # by the database
    STOPPED = "stopped"  # with the worker


Result = tuple[Outcome, str]


@dataclass(frozen=True)
class JobLimits:
    seconds: float
    memory: int  # resident bytes


class Slot:
    """One thread at a time calls `start`, `run` and `close`; any thread may read `job`, `pid` and `memory`."""

    def __init__(self, database: str, worker: str, limits: JobLimits) -> None:
        self._setup = {"database": database, "worker": worker, "log_level": logging.getLogger("shimura").level or 30}
        self._limits = limits
        self._child: subprocess.Popen[bytes] | None = None
        self.job: Job | None = None

    @property
    def pid(self) -> int | None:
        child = self._child
        return child.pid if child else None

    @property
    def memory(self) -> int:
        with contextlib.suppress(psutil.Error):
            if pid := self.pid:
                return int(psutil.Process(pid).memory_info().rss)
        return 0

    def start(self, interruption: Callable[[], Result | None]) -> Result:
        """Make sure that a process is there, with its kernels loaded. That does not count against a job's limits."""
        if self._child and self._child.poll() is None:
            return Outcome.DONE, ""
        self.close()
        # In a session of its own, so that Ctrl-C reaches the supervisor only.
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", "shimura.worker.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**_ONE_THREAD, **os.environ},
            start_new_session=True,
        )
        return self._ask(self._setup, interruption)

    def run(self, job: Job, interruption: Callable[[], Result | None]) -> Result:
        deadline = time.monotonic() + self._limits.seconds

        def breach() -> Result | None:
            if time.monotonic() > deadline:
                return Outcome.DIED, f"it ran past the time limit of {self._limits.seconds:g} s (--time-limit)"
            if self.memory > self._limits.memory:
                return Outcome.DIED, f"it went past the memory limit of {self._limits.memory >> 20} MB (--memory-limit)"
            return interruption()

        result = self._ask(vars(job), breach)
        # What one job left behind must not be held against the next.
        if result[0] == Outcome.DIED or self.memory > min(0.7 * self._limits.memory, _IDLE_BYTES):
            self.close()
        return result

    def close(self) -> None:
        child, self._child = self._child, None
        if child:
            child.kill()
            with contextlib.suppress(OSError), child:  # closes the pipes, and waits
                pass

    def _ask(self, message: dict[str, Any], interruption: Callable[[], Result | None]) -> Result:
        child = self._child
        assert child and child.stdin and child.stdout
        with contextlib.suppress(BrokenPipeError):  # then the answer is missing too
            child.stdin.write(json.dumps(message).encode() + b"\n")
            child.stdin.flush()
        with selectors.DefaultSelector() as selector:
            selector.register(child.stdout, selectors.EVENT_READ)
            while not selector.select(min(_WATCH_SECONDS, self._limits.seconds)):
                if result := interruption():
                    self.close()
                    return result
        line = child.stdout.readline()
        if not line.endswith(b"\n"):
            status = child.wait()
            self.close()
            return Outcome.DIED, _cause_of_exit(status)
        outcome, cause = json.loads(line)
        return Outcome(outcome), cause


def _cause_of_exit(status: int) -> str:
    if status >= 0:
        return f"its process exited with status {status}"
    hint = ", perhaps by the system for lack of memory" if -status == signal.SIGKILL else ""
    return f"its process was ended by signal {-status} ({signal.strsignal(-status)}){hint}"
