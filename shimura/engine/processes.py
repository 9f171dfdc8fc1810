"""Sharing a list of calls with further Python processes, for work in which PARI takes part and so threads cannot.

The caller works through the list itself, and each child process takes the next call whenever it is free. A child is
only ever a saving: if it cannot start, fails or dies, the caller makes its call again, and meets any error itself.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from shimura.children import child_process

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_processes(
    here: Callable[[Item], Result], there: Callable[[Item], Result], items: Sequence[Item], children: int
) -> list[Result]:
    """The result for each item: by `here` in this process, which takes the first, or by `there`, which must pickle."""
    if children < 1 or len(items) < 2:
        return list(map(here, items))
    results, replies = dict[int, Result](), dict[int, bytes]()
    waiting = deque((i, pickle.dumps(item)) for i, item in enumerate(items) if i)
    with contextlib.ExitStack() as stack:
        feeders = [_started(stack, pickle.dumps(there), waiting, replies) for _ in range(min(children, len(waiting)))]
        results[0] = here(items[0])
        while task := _next(waiting):
            results[task[0]] = here(items[task[0]])
        for feeder in feeders:
            if feeder:
                feeder.finish()
    results |= {i: pickle.loads(reply) for i, reply in replies.items()}
    return [results[i] if i in results else here(item) for i, item in enumerate(items)]


def _next(waiting: deque[tuple[int, bytes]]) -> tuple[int, bytes] | None:
    with contextlib.suppress(IndexError):
        return waiting.popleft()
    return None


def _started(stack: contextlib.ExitStack, *arguments: Any) -> _Feeder | None:
    with contextlib.suppress(OSError):
        stack.callback((feeder := _Feeder(*arguments)).stop)
        return feeder
    return None


class _Feeder:
    """A child process, and the thread that hands it calls. The thread moves only bytes, and never touches PARI."""

    def __init__(self, function: bytes, waiting: deque[tuple[int, bytes]], replies: dict[int, bytes]) -> None:
        self._process = child_process(serve)
        self._busy = threading.Lock()
        self._thread = threading.Thread(target=self._feed, args=(function, waiting, replies), daemon=True)
        self._thread.start()

    def _feed(self, function: bytes, waiting: deque[tuple[int, bytes]], replies: dict[int, bytes]) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            self._exchange(function)
            while waiting:
                with self._busy:
                    if task := _next(waiting):
                        replies[task[0]] = self._exchange(task[1])

    def _exchange(self, message: bytes) -> bytes:
        assert self._process.stdin
        assert self._process.stdout
        self._process.stdin.write(message)
        self._process.stdin.flush()
        reply: bytes = pickle.load(self._process.stdout)
        return reply

    def finish(self) -> None:
        """Wait for the call that the child has in hand, if any."""
        with self._busy:
            pass

    def stop(self) -> None:
        self._process.kill()
        self._thread.join()
        with contextlib.suppress(OSError), self._process:
            pass


def serve() -> None:
    """The life of a child: read a function, and apply it to each item that follows, until the input ends."""
    with os.fdopen(os.dup(1), "wb") as output, contextlib.suppress(EOFError):
        os.dup2(2, 1)
        function, reply = pickle.load(sys.stdin.buffer), b""
        while True:
            pickle.dump(reply, output)
            output.flush()
            reply = pickle.dumps(function(pickle.load(sys.stdin.buffer)))
