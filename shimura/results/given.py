"""The values of filters as they arrive from Python, the command line or an address, split into their entries.

An entry is text or an object that stands for one thing, such as a number, a field or an ideal. An object is handed on
as it is, to be read by its structure: its printed form may name another root of the field's polynomial.
"""

from __future__ import annotations

import difflib
import numbers
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Set, ValuesView
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from shimura.errors import InputError, LimitError
from shimura.notation.reading.spelling import as_text, plain, split_outside_brackets
from shimura.results.vocabulary import FILTERS

T = TypeVar("T")

MOST_ENTRIES = 100

_LISTS_OF_NUMBERS = ("field", "level", "weight", "hecke_field")
_RANGES = ("degree", "discriminant", "level_norm", "character_order", "dimension", "rank")
# Each entry of these is one more condition, so an empty list asks for nothing. In the others it would allow nothing.
_CONJUNCTIONS = ("level_primes", "coprime_to", "signs", "eigenvalues")
_AFTER_A_RANGE = re.compile(r"(?:\.\.|[-\u2013]|to) ?([0-9]{1,3}),([1-9][0-9]{2})\s*$")
"""A range such as 1..2,500, whose comma may be a thousands separator."""


class Pair(NamedTuple):
    """An item of a dictionary: a prime, and its sign or eigenvalue."""

    prime: object
    value: object


class Given:
    """Filters by name. A value that is None or blank text is no filter."""

    def __init__(self, values: Mapping[str, object]) -> None:
        for name in sorted(values.keys() - FILTERS.keys()):
            close = difflib.get_close_matches(name[:40], FILTERS, 1)
            hint = f"did you mean {close[0]}?" if close else f"the filters are {', '.join(FILTERS)}"
            raise InputError(f"there is no filter {name[:40]!r}; {hint}")
        self.entries = {name: _listed(name, value) for name, value in values.items()}

    def each(self, name: str, read: Callable[[Any], T], *, split: bool = False) -> tuple[T, ...]:
        """The different values of a filter. With `split`, a text may hold several."""
        try:
            entries = self.entries.get(name, [])
            if split:
                entries = [item for entry in entries for item in (_split(entry) if isinstance(entry, str) else [entry])]
            _check_count(entries)
            return tuple(dict.fromkeys(map(read, entries)))
        except InputError as error:
            named = str(error).startswith(name + " ")
            raise type(error)(str(error) if named else f"{name}: {error}") from None

    def items(self, name: str, read: Callable[[Any], T]) -> tuple[T, ...]:
        return self.each(name, read, split=True)

    def one(self, name: str, read: Callable[[Any], T]) -> T | None:
        values = self.each(name, read)
        if len(values) > 1:
            raise InputError(f"{name}: it was given {len(values)} different values; give one")
        return values[0] if values else None


def text_of(entry: object) -> str:
    """The plain text of an entry that is a number, a word or a label."""
    if isinstance(entry, Pair):
        raise InputError("it takes a value or a list, not a dictionary")
    return plain(as_text(entry))


def _check_count(entries: list[object], place: str = "") -> None:
    if len(entries) > MOST_ENTRIES:
        raise LimitError(f"{place}it has more entries than the limit of {MOST_ENTRIES}")


def _listed(name: str, value: Any) -> list[object]:
    is_pair = name in _RANGES and isinstance(value, tuple) and len(value) == 2 and _are_integers(value)
    if is_pair and (low := value[0]) + 1 < (high := value[1]):
        warnings.warn(f'{name}={low, high} means {low} or {high}; a range is "{low}..{high}"', stacklevel=2)
    entries = list(islice(_entries(name, value), MOST_ENTRIES + 1))
    _check_count(entries, f"{name}: ")
    if name in _RANGES:
        for match in filter(None, (_AFTER_A_RANGE.search(entry) for entry in entries if isinstance(entry, str))):
            warnings.warn(
                f"{name}: the range ends at {match[1]}, and {match[2]} is one more value; "
                f"if {match[1]}{match[2]} is meant, write it without a separator",
                stacklevel=2,
            )
    if not entries and value is not None and name not in _CONJUNCTIONS:
        raise InputError(f"{name}: the list is empty; give a value, or None for no filter")
    return [entry for entry in entries if not isinstance(entry, str) or entry.strip()]


def _entries(name: str, value: Any) -> Iterator[object]:
    if type(value).__module__.partition(".")[0] in ("numpy", "pandas") and hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, bool):
        yield str(value)
    elif isinstance(value, range) and value.step == 1:
        yield f"{value.start}..{value.stop - 1}"
    elif isinstance(value, Mapping) and name != "character":
        yield from (Pair(*item) for item in value.items())
    elif isinstance(value, list | tuple | range | Set | ValuesView | Iterator) and not _is_one_value(name, value):
        for entry in value:
            yield from _entries(name, entry)
    elif value is not None:
        yield value


def _is_one_value(name: str, value: object) -> bool:
    """Coefficients, generators and the entries of a weight are lists, but not lists of alternatives."""
    if not isinstance(value, list | tuple) or not value or name not in _LISTS_OF_NUMBERS:
        return False
    if name != "level":
        return _are_integers(value)
    if len(value) > 1 and _are_integers(value):
        raise InputError("level: several integers would generate one ideal; for either level, give each as text")
    return isinstance(value, tuple) and not all(hasattr(entry, "label") for entry in value)


def _are_integers(values: list[Any] | tuple[Any, ...]) -> bool:
    return all(isinstance(entry, numbers.Integral) or type(entry).__name__ == "fmpz" for entry in values)


def _split(text: str) -> list[str]:
    """The parts between the commas and semicolons that lie outside brackets."""
    text = plain(text)
    if re.search(r"(?<![0-9.])[0-9]{1,3},0[0-9]{2}(?![0-9])", text):
        raise InputError(f"{text[:40]!r} seems to have a thousands separator; write numbers without one")
    if not (found := list(filter(None, split_outside_brackets(text, ",;")))):
        raise InputError("it holds no value")
    return found
