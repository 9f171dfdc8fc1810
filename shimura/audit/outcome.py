"""The outcome of an audit, as it is stored with a space and shown on its page."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

from shimura.errors import CheckError, ShimuraError

DOMAIN_CHECK = "domain"
"""The name of the check whose failure calls for a new domain."""

_MOST_PROBLEMS = 5
DAMAGE = (CheckError, LookupError, TypeError, ValueError, ArithmeticError)
"""The errors to which damaged data lead."""


class NotApplicableError(Exception):
    """Raised by a check that cannot be made on this space. Its message is the reason."""


class Outcome:
    """The results of the checks made so far on one space.

    `checks` maps the name of each check to "passed", "failed" or "skipped: " and a reason. Each of the `problems`
    starts with the name of the check that found it.
    """

    def __init__(self) -> None:
        self.checks: dict[str, str] = {}
        self.problems: list[str] = []

    def run(self, name: str, faults: Callable[[], Iterable[str]]) -> bool:
        """Make the check that yields these faults, and return whether it found none.

        Data so damaged that the check cannot finish fails it.
        """
        found: list[str] = []
        try:
            found.extend(islice(faults(), _MOST_PROBLEMS))
        except NotApplicableError as reason:
            self.checks[name] = f"skipped: {reason}"
            return True
        except DAMAGE as error:
            found.append(str(error) if isinstance(error, ShimuraError) else f"the data are malformed ({error!r})")
        self.checks[name] = "failed" if found else "passed"
        self.problems += [f"{name}: {fault}" for fault in found]
        return not found

    def to_dict(self) -> dict[str, Any]:
        deep = self.checks.get("recomputation") in ("passed", "failed")
        return {"passed": not self.problems, "problems": self.problems, "checks": self.checks, "deep": deep}
