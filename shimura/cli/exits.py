"""How a command ends: 0 done, 1 failed work or a failed check, 2 bad input. An expected fault shows no traceback."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator

from shimura.errors import InputError, ShimuraError

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
PIPE_CLOSED = 141  # what a shell reports for a program that SIGPIPE ended


@contextlib.contextmanager
def reporting_faults() -> Iterator[None]:
    """Turn the faults that a user can cause or mend into a message and an exit status."""
    try:
        try:
            yield
        finally:
            # Output that cannot be written must fail here, and not unheard while the interpreter exits.
            sys.stdout.flush()
    except InputError as error:
        _stop(str(error), BAD_INPUT)
    except ShimuraError as error:
        _stop(str(error), FAILED)
    except KeyboardInterrupt:
        _stop("interrupted", INTERRUPTED)
    except MemoryError:
        _stop("out of memory", FAILED)
    except BrokenPipeError:
        _discard_output()
        _stop("the reader closed the pipe before the output ended", PIPE_CLOSED)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            _discard_output()
        where = f"{error.filename}: " if error.filename else ""
        _stop(f"{where}{error.strerror or error}", FAILED)


def _discard_output() -> None:
    """Python flushes standard output once more at exit, which would fail again."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _stop(message: str, status: int) -> None:
    with contextlib.suppress(OSError):
        print(f"shimura: {message}", file=sys.stderr)
    raise SystemExit(status)
