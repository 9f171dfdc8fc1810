"""Values that users attach to primes: the traces that a curve may have, or the eigenvalues that a form should have."""

from __future__ import annotations

import json
import numbers
import re
from collections.abc import Iterable, Iterator, KeysView, Mapping
from itertools import islice
from typing import Any

import flint

from shimura import limits
from shimura.errors import InputError, LimitError
from shimura.fields.ideals import Prime
from shimura.notation.reading import GivenField, read_ideal, read_integer, read_polynomial
from shimura.notation.reading.spelling import plain, split_outside_brackets

MOST_PRIMES = 2000
MOST_VALUES = 5000

ROOT = re.compile(r"root ?(?:of)? ?\((.*)\)", re.IGNORECASE)
"""An algebraic number that is given by a polynomial, as in root(x^2-2)."""

# A comma starts another assignment when a label or a bracketed ideal, and then an equals sign, follow it.
_NEXT_ASSIGNMENT = re.compile(r";|,(?= ?(?:(?:lmfdb:)?[0-9]+(?:\.[0-9]+)?|\([^()=]*\)) ?=)")


def read_prime(given: GivenField, value: object) -> Prime:
    if isinstance(value, Prime) and value.field == given.field:
        return value
    return read_ideal(given, value, what="prime").as_prime()


def read_bound(value: object, what: str) -> int | None:
    """Where either a bound or a list of primes may stand: a single integer is a bound, and anything else gives None."""
    if isinstance(value, str):
        return None if re.search(r"[,.(\[:]", value) else read_integer(value, what)
    is_number = isinstance(value, numbers.Real) or (hasattr(value, "__index__") and not hasattr(value, "tolist"))
    return read_integer(value, what) if is_number else None


def read_assignments(given: GivenField, value: object, what: str) -> dict[Prime, Any]:
    """Primes with their values, which are left unread, from a mapping, JSON or `5.1=-2,0; 9.1=root(x^2-2)`."""
    found: dict[Prime, Any] = {}
    pairs = list(value.items()) if isinstance(value, Mapping) else _pairs(value, what)
    _check_count(len(pairs), MOST_PRIMES, f"primes in the {what}")
    for key, assigned in pairs:
        if (prime := read_prime(given, key)) in found:
            raise InputError(f"the prime {prime.label} comes twice in the {what}")
        found[prime] = assigned
    return dict(sorted(found.items(), key=lambda pair: pair[0]))


def _pairs(value: object, what: str) -> list[tuple[Any, Any]]:
    texts = [value] if isinstance(value, str) else value
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"the {what} must map primes to values, as in {{'5.1': [-2, 0]}} or '5.1=-2,0'")
    pairs: list[tuple[Any, Any]] = []
    for text in texts:
        limits.check("text_length", len(text))
        if text.lstrip().startswith("{"):
            try:
                pairs += json.loads(text, object_pairs_hook=list)
            except (ValueError, RecursionError) as error:
                raise InputError(f"the {what} are not valid JSON: {error}") from None
            continue
        for part in filter(str.strip, _NEXT_ASSIGNMENT.split(" ".join(text.split()))):
            if part.count("=") != 1:
                raise InputError(f"cannot read {part.strip()[:60]!r} in the {what}: write PRIME=VALUES, as in 5.1=-2,0")
            key, _, assigned = part.partition("=")
            pairs.append((key, assigned))
    return pairs


def _check_count(count: int, most: int, what: str) -> None:
    if count > most:
        raise LimitError(f"the number of {what} is past the limit of {most}")


def entries(value: object, what: str) -> list[Any]:
    """The members of a list, or of a text with commas outside its brackets. Anything else is one member."""
    if isinstance(value, str):
        text = plain(value)
        text = text[1:-1] if text[:1] + text[-1:] == "[]" else text
        parts = split_outside_brackets(text.strip().removesuffix(","), ",")
        value = [] if parts == [""] else parts
    elif hasattr(value, "tolist"):
        value = value.tolist()
    elif isinstance(value, Iterator | KeysView):
        value = list(islice(value, MOST_VALUES + 1))
    if not isinstance(value, list | tuple | set | frozenset | range):
        return [value]
    _check_count(len(value[: MOST_VALUES + 1] if isinstance(value, range) else value), MOST_VALUES, what)
    return list(value)


def _integer(value: object, what: str) -> int:
    if isinstance(value, str) and re.match(r"[+-]?0[0-9]", value):
        raise InputError(f"{what}: {value[:40]} begins with a zero; write numbers without separators")
    return read_integer(value, what)


def read_integers(value: object, what: str) -> list[int]:
    """An empty list must be written `[]`. Blank text is what an unset variable of a shell leaves, and is refused."""
    if isinstance(value, str) and not plain(value).strip(", "):
        raise InputError(f"no value is given for the {what}; write [] if none is meant")
    return sorted({_integer(entry, what) for entry in entries(value, f"values for the {what}")})


def read_eigenvalues(value: object, what: str) -> list[Any]:
    """For each integer or `root(f)` of a list, an `fmpz_poly` that has it as a root."""

    def polynomials(listed: Iterable[Any]) -> Iterable[Any]:
        for entry in listed:
            if isinstance(entry, str) and (match := ROOT.fullmatch(plain(entry))):
                yield flint.fmpz_poly(list(read_polynomial(match[1])))
            else:
                yield flint.fmpz_poly([-_integer(entry, what), 1])

    if not (found := list(polynomials(entries(value, f"values for the {what}")))):
        raise InputError(f"the {what} is an empty list, which nothing fits")
    _check_count(sum(f.degree() for f in found), MOST_VALUES, f"values for the {what}")
    return found
