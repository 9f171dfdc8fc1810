"""Filters as people write them, read into values.

Every filter given must hold. A filter given twice means either value for `field`, `level`, `weight`, `character`,
`label` and the ranges, and both values for the lists of primes, signs and eigenvalues.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from flint import fmpz, fmpz_poly

from shimura import limits
from shimura.errors import InputError
from shimura.fields.ideals import Ideal, Prime
from shimura.fields.labels import LABEL, Polynomial
from shimura.fields.number_field import NumberField
from shimura.models.characters import ALL, TRIVIAL
from shimura.models.columns import LARGEST_INTEGER
from shimura.notation.eigenvalues import ROOT
from shimura.notation.reading import (
    GivenField,
    our_label,
    read_field,
    read_ideal,
    read_integer,
    read_polynomial,
    read_range,
)
from shimura.results import characters
from shimura.results.given import Given, Pair, text_of

Ranges = tuple[tuple[int, int], ...]
Flag = bool | Literal["unknown"]
Place = str | int
"""The label of a prime ideal, or a rational prime, which stands for every prime above it."""

UNBOUNDED = LARGEST_INTEGER

_IDEAL_LABEL = re.compile(r"[1-9][0-9]{0,17}\.[1-9][0-9]{0,8}")
_FLAGS: dict[str, Flag] = {
    **dict.fromkeys(("true", "yes", "1"), True),
    **dict.fromkeys(("false", "no", "0"), False),
    **dict.fromkeys(("unknown", "null"), "unknown"),
}


@dataclass(frozen=True)
class Filters:
    fields: tuple[GivenField, ...] = ()
    degree: Ranges = ()
    discriminant: Ranges = ()
    levels: tuple[tuple[int, int], ...] = ()  # norm and index
    level_norm: Ranges = ()
    parallel_weights: Ranges = ()
    weights: tuple[tuple[int, ...], ...] = ()
    characters: tuple[str, ...] = ()  # `trivial`, `unramified` or labels. Without any, every character passes
    character_order: Ranges = ()
    character_is_implied: bool = False  # the search named no character, and so has the trivial one
    level_primes: tuple[Place, ...] = ()
    coprime_to: tuple[Place, ...] = ()
    supported_on: tuple[Place, ...] = ()
    labels: tuple[str, ...] = ()
    dimension: Ranges = ()
    root_number: int | None = None
    cm: Flag | None = None
    base_change: Flag | None = None
    signs: tuple[tuple[str | None, str], ...] = ()  # a prime and its sign, or None and all the signs in order
    hecke_field: Polynomial | None = None
    eigenvalues: tuple[tuple[Prime, Polynomial], ...] = ()  # a(p) is a root of the irreducible polynomial
    modulo: int | None = None
    rank: Ranges = ()
    has_curve: Flag | None = None  # false if a search found none, and unknown if there was no search


def read_filters(given: Mapping[str, object], *, any_character: bool = False) -> Filters:
    """Read filters by the names of `vocabulary.FILTERS`. None, or blank text, is no filter.

    Without a filter on the character it is trivial, unless `any_character` is set, or a label or a weight needs one.
    """
    values = Given(given)
    fields = values.each("field", read_field) or _field_of_ideals(values)
    ideals = _Ideals(fields)
    weights = values.each("weight", _weight)
    filters = Filters(
        fields=fields,
        degree=values.items("degree", _range),
        discriminant=values.items("discriminant", _range),
        levels=values.each("level", ideals.level),
        level_norm=values.items("level_norm", _range),
        parallel_weights=tuple((weight.start, weight.stop - 1) for weight in weights if isinstance(weight, range)),
        weights=tuple(weight for weight in weights if isinstance(weight, tuple)),
        character_order=values.items("character_order", _range),
        level_primes=values.items("level_primes", ideals.place),
        coprime_to=values.items("coprime_to", ideals.place),
        supported_on=values.items("supported_on", ideals.place),
        labels=values.each("label", _label),
        dimension=values.items("dimension", _range),
        root_number=values.one("root_number", lambda text: int(_sign(text) + "1")),
        cm=values.one("cm", _flag),
        base_change=values.one("base_change", _flag),
        signs=values.items("signs", ideals.sign),
        hecke_field=values.one("hecke_field", _hecke_field),
        eigenvalues=values.items("eigenvalues", ideals.eigenvalue),
        modulo=values.one("modulo", _rational_prime),
        rank=values.items("rank", _range),
        has_curve=values.one("has_curve", _flag),
    )
    if filters.modulo and not filters.eigenvalues:
        raise InputError("modulo: it needs eigenvalues to compare, as in 7.1=-2")
    if sum(label is None for label, _ in filters.signs) > 1:
        raise InputError("signs: write all the signs of a form as one word, as in +-, and give one such word")
    if fields and any(len(weight) not in {one.field.degree for one in fields} for weight in filters.weights):
        raise InputError("weight: give one integer, or one for each real place of the field")
    if named := values.each("character", characters.reader(filters)):
        return replace(filters, characters=() if ALL in named else named)
    in_a_label = any(re.search(r"-[0-9]+\.[0-9]+[a-z]", label) for label in filters.labels)
    if any_character or filters.character_order or in_a_label or any(map(_is_odd, values.entries.get("weight", ()))):
        return filters
    return replace(filters, characters=(TRIVIAL,), character_is_implied=True)


def _is_odd(weight: object) -> bool:
    """Whether it is one odd weight. A range is not, even if it starts with one."""
    return not _is_range(text_of(weight)) and _weight(weight)[0] % 2 == 1


def _is_range(text: str) -> bool:
    return bool(re.search(r"\.\.|-| to ", text))


def within(value: int, ranges: Ranges) -> bool:
    return not ranges or any(low <= value <= high for low, high in ranges)


def stored_label(label: object) -> str:
    """Our label, from one of ours, from LMFDB's label of a space, or from a space or newform itself."""
    text = getattr(label, "label", label)
    if not isinstance(text, str):
        raise InputError(f"a label is text such as 3.3.49.1-41.1-a, not {type(label).__name__}")
    return our_label(text.strip())


def _field_of_ideals(values: Given) -> tuple[GivenField, ...]:
    """An ideal or a character that is given as an object names its field, since its label means others elsewhere."""
    entries = (entry for listed in values.entries.values() for entry in listed)
    ideals = (entry.prime if isinstance(entry, Pair) else getattr(entry, "conductor", entry) for entry in entries)
    return next(((read_field(ideal.field),) for ideal in ideals if isinstance(ideal, Ideal)), ())


def _range(entry: object) -> tuple[int, int]:
    low, high = read_range(text_of(entry), lowest=0, highest=UNBOUNDED)
    return min(low, UNBOUNDED), min(high, UNBOUNDED)


def _weight(value: object) -> range | tuple[int, ...]:
    """A range of parallel weights, or one weight with an entry for each place."""
    text = text_of(value)
    if _is_range(text):
        low, high = _range(text)
        return range(max(low, 2), high + 1)
    entries = tuple(read_integer(entry, "entry") for entry in re.split(r" ?[,;.] ?| ", text.strip("[]() ,")))
    if any(k < 2 or (k - entries[0]) % 2 or k >= UNBOUNDED for k in entries):
        raise InputError(f"{text[:40]!r} is not a weight: its entries are at least 2, and all even or all odd")
    return range(entries[0], entries[0] + 1) if len(entries) == 1 else entries


def _label(entry: object) -> str:
    label = stored_label(text_of(entry) if isinstance(entry, str) else entry)
    if not re.fullmatch(r"[0-9a-z.+*^-]+", label):
        raise InputError(f"{label[:40]!r} is not a label such as 3.3.49.1-41.1-a")
    return label


def _sign(entry: object) -> str:
    if (sign := {"+": "+", "+1": "+", "1": "+", "-": "-", "-1": "-"}.get(text := text_of(entry))) is None:
        raise InputError(f"{text[:40]!r} is not a sign: write +1 or -1")
    return sign


def _flag(entry: object) -> Flag:
    if (flag := _FLAGS.get((text := text_of(entry)).lower())) is None:
        raise InputError(f"{text[:40]!r} is not true, false or unknown")
    return flag


def _rational_prime(entry: object) -> int:
    p = read_integer(text := text_of(entry), "prime")
    if not (p < UNBOUNDED and fmpz(p).is_prime()):
        raise InputError(f"{text[:40]} is not a rational prime below 2^63")
    return p


def _irreducible(value: object) -> Polynomial:
    polynomial = read_polynomial(value)
    _, factors = fmpz_poly(list(polynomial)).factor()
    if len(factors) != 1 or factors[0][1] != 1:
        raise InputError(f"the polynomial {text_of(value)[:40]!r} is reducible")
    return polynomial


def _hecke_field(entry: Any) -> Polynomial:
    if isinstance(entry, NumberField):
        return entry.polynomial
    if hasattr(entry, "absolute_polynomial"):  # a field of Sage's, which need not be within the limits on base fields
        return _irreducible(entry.absolute_polynomial())
    text = text_of(entry)
    named = LABEL.fullmatch(text) or re.match(r"Q|(?i:number|rational|the |b?nfinit)", text)
    try:
        return read_field(entry).field.polynomial if named else _irreducible(entry)
    except InputError as error:
        advice = "; a Hecke field that could not be a base field is given by its polynomial alone" * bool(named)
        raise type(error)(f"{error}{advice}") from None


def _pair(entry: object, example: str) -> Pair:
    if isinstance(entry, Pair):
        return entry
    match = re.fullmatch(r"(?:[aw]_?\((.+)\)|((?i:lmfdb ?: ?)?.+?)) ?[=:] ?(.+)", text := text_of(entry))
    if not match:
        raise InputError(f"{text[:40]!r} is not of the form {example}")
    return Pair(match[1] or match[2], match[3])


def _minimal_polynomial(value: Any) -> Polynomial:
    """The minimal polynomial of an eigenvalue: an integer, `root(x^2-2)`, or an algebraic number as an object."""
    if hasattr(value, "minpoly"):
        return _irreducible(value.minpoly())
    text = text_of(value)
    if root := ROOT.fullmatch(text):
        return _irreducible(root[1])
    if re.search("[A-Za-z]", text):
        raise InputError("give an irrational eigenvalue by its minimal polynomial, as in 7.1=root(x^2-2)")
    return -read_integer(text, "eigenvalue"), 1


class _Ideals:
    """With one field an ideal may be written in any way, and is checked. Otherwise it must be one of our labels."""

    def __init__(self, fields: tuple[GivenField, ...]) -> None:
        self._fields, self._field = fields, fields[0] if len(fields) == 1 else None

    def level(self, entry: object) -> tuple[int, int]:
        label = read_ideal(self._field, entry).label if self._field else self._label(entry)
        norm, index = label.split(".")
        return int(norm), int(index)

    def place(self, entry: object) -> Place:
        is_rational = not isinstance(entry, Ideal) and re.fullmatch("[0-9]+", text_of(entry))
        return _rational_prime(entry) if is_rational else self._prime_label(entry)

    def sign(self, entry: object) -> tuple[str | None, str]:
        if isinstance(entry, str) and re.fullmatch("[-+]+", entry):
            return None, entry
        prime, sign = _pair(entry, "7.1=+ or +-")
        return self._prime_label(prime), _sign(sign)

    def eigenvalue(self, entry: object) -> tuple[Prime, Polynomial]:
        prime, value = _pair(entry, "7.1=-2")
        return self._prime(prime), _minimal_polynomial(value)

    def _prime(self, entry: object) -> Prime:
        if self._field is None:
            raise InputError("a prime belongs to one field: give exactly one")
        return read_ideal(self._field, entry, "prime").as_prime()

    def _prime_label(self, entry: object) -> str:
        """An ideal that is not prime would be found in no level, and so would pass for coprime to all."""
        if self._field:
            return self._prime(entry).label
        norm, index = map(int, (label := self._label(entry)).split("."))
        if len(fmpz(norm).factor()) != 1:
            raise InputError(f"{label} is not a prime, since its norm is not a power of a prime number")
        for field in (given.field for given in self._fields):
            limits.check("level_norm", norm)
            if any([e for _, e in ideal.factors] != [1] for ideal in field.ideals_of_norm(norm)[index - 1 : index]):
                raise InputError(f"the ideal {label} of {field.name} is not a prime")
        return label

    @staticmethod
    def _label(entry: object) -> str:
        if isinstance(entry, Ideal):
            raise InputError(f"the ideal {entry.label} belongs to {entry.field.name}: give that field alone")
        if not _IDEAL_LABEL.fullmatch(label := text_of(entry)):
            raise InputError(
                f"{label[:40]!r} is not a label such as 41.1; generators and LMFDB's labels need exactly one field"
            )
        return label
