"""Why a search may not have found all that exists: a space that is not finished, or a property that is not known."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

from sqlalchemy import Connection, select

from shimura.errors import InputError
from shimura.fields.ideals import Ideal
from shimura.fields.labels import Polynomial, fields_between
from shimura.fields.number_field import number_field
from shimura.models.characters import label_at
from shimura.models.columns import among
from shimura.models.records import weight_of
from shimura.models.tables import newforms, spaces
from shimura.notation.writing import counted
from shimura.results import characters
from shimura.results.conditions import character_conditions, space_conditions, undetermined
from shimura.results.coverage import bound_needed, coverage, finished, has_the_orbits, norms_examined
from shimura.results.filters import UNBOUNDED, Filters, Place, within
from shimura.results.selection import Selection

Weight = tuple[int, ...]
"""A parallel weight has one entry here, whatever the degree."""

_NOT_KNOWN = {
    "cm": "CM is not determined",
    "base_change": "base change is not determined",
    "root_number": "the root number is not determined",
    "signs": "the Atkin-Lehner signs are not determined",
    "rank": "the analytic rank is not determined",
    "has_curve": "no curve has been sought",
}
_WEIGHTS_EXAMINED = 200


def first_gap(connection: Connection, filters: Filters, held: dict[str, int]) -> str | None:
    """Why some space that the filters allow is not known to be finished."""
    if filters.labels:
        return _missing_label(connection, filters)
    if not (filters.fields or (_bounded(filters.degree) and _bounded(filters.discriminant))):
        return "only the fields and levels that were computed are searched"
    if not (filters.levels or _bounded(filters.level_norm)):
        return "only the levels that were computed are searched"
    if any(high - low > _WEIGHTS_EXAMINED for low, high in filters.parallel_weights):
        return "only the weights that were computed are searched"
    weights: list[Weight] = [(k,) for low, high in filters.parallel_weights for k in range(low, high + 1)]
    if not (filters.parallel_weights or filters.weights):
        weights = weights_meant(connection, filters, list(held.values()))
    try:
        for polynomial in _fields_asked(filters):
            for weight in (*weights, *filters.weights):
                if gap := _missing_level(connection, filters, polynomial, weight, held):
                    return gap
    except InputError as error:
        return str(error)
    return None


def _bounded(ranges: Sequence[tuple[int, int]]) -> bool:
    return bool(ranges) and all(high < UNBOUNDED for _, high in ranges)


def weights_meant(connection: Connection, filters: Filters, field_ids: list[int]) -> list[Weight]:
    """The weights of a search that gives none: those held with its characters, or else the least that they can have."""
    query = select(spaces.c.weight).where(among(spaces.c.field_id, field_ids), spaces.c.bound.is_not(None)).distinct()
    held = map(weight_of, connection.scalars(query.where(*character_conditions(filters))))
    least: list[Weight] = [(2,)] if characters.is_trivial_only(filters) else [(2,), (3,)]
    return sorted({k[:1] if len(set(k)) == 1 else k for k in held}) or least


def _fields_asked(filters: Filters) -> Iterator[Polynomial]:
    """The fields that the filters allow. They come lazily, since the caller stops at the first that the table lacks."""
    if filters.fields:
        for field in (given.field for given in filters.fields):
            if within(field.degree, filters.degree) and within(field.discriminant, filters.discriminant):
                yield field.polynomial
        return
    for degree in (n for low, high in filters.degree for n in range(max(low, 1), high + 1)):
        for low, high in filters.discriminant:
            width = 256
            while low <= high:
                yield from fields_between(degree, low, min(high, low + width))
                low, width = low + width + 1, 2 * width


def _missing_level(
    connection: Connection, filters: Filters, polynomial: Polynomial, weight: Weight, held: dict[str, int]
) -> str | None:
    field = number_field(polynomial)
    if len(weight) not in (1, field.degree) or (weight[0] % 2 and characters.is_trivial_only(filters)):
        return None
    weight *= field.degree // len(weight)
    own = replace(filters, weights=(weight,), parallel_weights=())
    ids = [held[field.name]] if field.name in held else []
    up_to = next((entry.up_to for entry in coverage(connection, ids, own)), 0)
    query = select(spaces.c.label).where(spaces.c.field_id.in_(ids), *finished(own))
    done = set(connection.scalars(query.where(spaces.c.level_norm > up_to, *space_conditions(own))))
    ranges = sorted({(norm, norm) for norm, _ in filters.levels} or filters.level_norm)
    norms = (norm for low, high in ranges for norm in range(max(low, up_to + 1), high + 1))
    for norm in filter(partial(_allows_norm, filters), islice(norms, norms_examined(filters))):
        for level in filter(partial(_allows, filters), field.ideals_of_norm(norm)):
            for character in characters.asked_at(filters, level, weight):
                if (label := label_at(level, weight, character)) not in done:
                    return _what_it_lacks(connection, filters, label)
    return None if next(norms, None) is None else "only the levels that were computed are searched"


def _what_it_lacks(connection: Connection, filters: Filters, label: str) -> str:
    stored = spaces.c.label == label, spaces.c.bound >= bound_needed(filters)
    if degree := connection.scalar(select(spaces.c.max_degree).where(*stored)):
        return f"of the space {label} only the orbits up to degree {degree} have been computed"
    needed = f" with eigenvalues to norm {bound_needed(filters)}" if filters.eigenvalues else ""
    return f"the space {label} has not been computed{needed}"


def _allows_norm(filters: Filters, norm: int) -> bool:
    """Whether a level of this norm can have the primes that are asked for. It saves listing the ideals of most."""
    if any(norm % _norm_of(place) for place in filters.level_primes):
        return False
    support = math.prod(map(_norm_of, filters.supported_on))
    return not filters.supported_on or pow(support, norm.bit_length(), norm) == 0


def _norm_of(place: Place) -> int:
    return int(str(place).partition(".")[0])


def _allows(filters: Filters, level: Ideal) -> bool:
    places: list[set[Place]] = [{prime.label, prime.p} for prime, _ in level.factors]
    dividing = set().union(*places)
    return (
        (not filters.levels or (level.norm, level.index) in filters.levels)
        and within(level.norm, filters.level_norm)
        and dividing.issuperset([*filters.level_primes, *(label for label, _ in filters.signs if label)])
        and dividing.isdisjoint(filters.coprime_to)
        and not (filters.supported_on and any(names.isdisjoint(filters.supported_on) for names in places))
    )


def _missing_label(connection: Connection, filters: Filters) -> str | None:
    enough = spaces.c.bound >= bound_needed(filters)
    of_spaces = select(spaces.c.label).where(spaces.c.label.in_(filters.labels), enough, has_the_orbits(filters))
    of_forms = select(newforms.c.label).join_from(newforms, spaces).where(newforms.c.label.in_(filters.labels), enough)
    missing = set(filters.labels).difference(connection.scalars(of_spaces.union(of_forms)))
    if not missing:
        return None
    if connection.scalar(select(spaces.c.max_degree).where(spaces.c.label == min(missing))):
        return _what_it_lacks(connection, filters, min(missing))
    return f"{min(missing)[:80]} is not in the table" + " with these eigenvalues" * bool(filters.eigenvalues)


def undetermined_forms(connection: Connection, filters: Filters) -> str | None:
    """Why some stored form might pass, though it does not: a property that is asked about is not known for it."""
    if not (asked := undetermined(filters)):
        return None
    others = Selection(connection, replace(filters, **{name: getattr(Filters, name) for name in asked}))
    for name, (unknown, _) in asked.items():
        if count := others.count(unknown, *(may_pass for _, may_pass in asked.values())):
            return f"{_NOT_KNOWN[name]} for {counted(count, 'other newform')}"
    return None
