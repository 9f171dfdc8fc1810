"""The parameters of a request, read strictly: one that is misspelt must not widen a search unnoticed."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from urllib.parse import parse_qsl

from shimura.errors import InputError, LimitError
from shimura.notation.latex import GREEK
from shimura.results.vocabulary import FILTERS, PAGE_SIZE
from shimura.web.settings import LARGEST_PAGE

Given = dict[str, list[str]]

_GENERATOR = rf"(?:{GREEK}|[^\W\d_])(?:_[0-9]+|\.1|[⁰¹²³⁴-⁹]+)?(?![^\W\d_])"
_JUXTAPOSED = re.compile(rf"(?:[0-9)}}]|(?<![^\W\d_]){_GENERATOR}) (?:{_GENERATOR}|[(\\√]|sqrt|frac|Mod\b)")


def parse(encoded: bytes) -> Given:
    """A query string, or the body of a form. Blank values are left out."""
    given: Given = {}
    for name, value in parse_qsl(encoded.decode(errors="replace")):
        if value.strip():
            given.setdefault(name, []).append(value)
    return given


def parse_typed(encoded: bytes) -> Given:
    """A query string that a person may have typed. A plus sign in it arrives as a space, and would be a product."""
    for name, value in parse_qsl(encoded.decode(errors="replace")):
        if found := _JUXTAPOSED.search(value):
            raise InputError(f"{name[:40]}: {found[0]!r} is ambiguous; write a plus sign as %2B, and a product with *")
        if name in ("signs", "root_number") and " " in value and not value.strip("+- "):
            raise InputError(f"{name}: a plus sign in an address is a space; write it as %2B")
    return parse(encoded)


def check_names(encoded: bytes, known: Collection[str]) -> None:
    """Refuse a parameter that is unknown, has no equals sign, or is repeated though it takes one value."""
    text = encoded.decode(errors="replace")
    for name, count in Counter(name for name, _ in parse_qsl(text, keep_blank_values=True)).items():
        if name not in known:
            close = difflib.get_close_matches(name[:40], known, 1)
            hint = f"did you mean {close[0]}?" if close else f"this route takes {', '.join(known) or 'none'}"
            raise InputError(f"there is no parameter {name[:40]!r}; {hint}")
        if count > 1 and name not in FILTERS:
            raise InputError(f"{name}: it was given more than once")
    if bare := next((item for item in text.split("&") if item and "=" not in item), None):
        raise InputError(f"{bare[:40]}: it has no value; write {bare[:40]}=VALUE")


def take(given: Given, name: str, default: str) -> str:
    """Remove a parameter that has one value."""
    first, *others = given.pop(name, [default])
    if others:
        raise InputError(f"{name}: it was given more than once")
    return first.strip()


def take_count(given: Given, name: str, default: int) -> int:
    if not re.fullmatch("[0-9]{1,9}", text := take(given, name, str(default))):
        raise InputError(f"{name}: {text[:40]!r} is not a whole number from 0 to 999999999")
    return int(text)


@dataclass(frozen=True)
class Search:
    filters: Given
    sort: str
    limit: int
    offset: int

    @classmethod
    def read(cls, given: Given) -> Search:
        filters = dict(given)
        sort, limit = take(filters, "sort", "field"), take_count(filters, "limit", PAGE_SIZE)
        if limit > LARGEST_PAGE:
            raise LimitError(f"limit: a page has at most {LARGEST_PAGE} newforms; use offset, or an export")
        return cls(filters, sort, limit, take_count(filters, "offset", 0))
