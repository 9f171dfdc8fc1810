"""The outcome of an audit, as it is stored with a space and shown on its page."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

from shimura.errors import CheckError, ShimuraError

DOMAIN_CHECK = "domain"
"""The name of the check whose failure calls for a new domain."""

_MOST_PROBLEMS = 5
_DAMAGE = (CheckError, LookupError, TypeError, ValueError, ArithmeticError)


class NotApplicableError(Exception):
    """Raised by a check that cannot be made on this space, with the reason."""


class Outcome:
    """For each check "passed", "failed" or "skipped: why"; and the problems, each starting with its check's name."""

    def __init__(self) -> None:
        self.checks: dict[str, str] = {}
        self.problems: list[str] = []

    def run(self, name: str, faults: Callable[[], Iterable[str]]) -> bool:
        """Make a check. Data so damaged that the check cannot finish fails it."""
        found: list[str] = []
        try:
            found.extend(islice(faults(), _MOST_PROBLEMS))
        except NotApplicableError as reason:
            self.checks[name] = f"skipped: {reason}"
            return True
        except _DAMAGE as error:
            found.append(str(error) if isinstance(error, ShimuraError) else f"the data are malformed ({error!r})")
        self.checks[name] = "failed" if found else "passed"
        self.problems += [f"{name}: {fault}" for fault in found]
        return not found

    def to_dict(self) -> dict[str, Any]:
        deep = self.checks.get("recomputation") in ("passed", "failed")
        return {"passed": not self.problems, "problems": self.problems, "checks": self.checks, "deep": deep}
