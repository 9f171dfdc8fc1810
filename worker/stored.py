"""The engine's objects, from the rows that hold them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import islice

from sqlalchemy import ColumnElement, Connection, Executable, bindparam, select

from shimura import engine
from shimura.api import assembly
from shimura.api.newform import NewformSpace
from shimura.errors import CheckError
from shimura.fields.ideals import Prime
from shimura.fields.number_field import NumberField, number_field
from shimura.models.characters import character_of
from shimura.models.columns import AnyRow, among
from shimura.models.records import EXACT_UP_TO, weight_of
from shimura.models.tables import (
    DRAFT,
    IMAGES,
    KEPT,
    MATRICES,
    RESIDUES,
    SCAFFOLDING,
    SPLITTING,
    domains,
    fields,
    hecke_data,
    spaces,
)
from shimura.models.wants import covers

Ranges = list[list[int]]
"""A set of primes, as ranges [first, last + 1) of their positions in label order."""

_DOMAIN = select(fields.c.polynomial, *domains.c["method", "discriminant", "data"]).join_from(domains, fields)
_DOMAIN = _DOMAIN.where(domains.c.id == bindparam("id"))


@dataclass
class StoredSpace:
    """A space with the stored pieces of one computation: the whole decomposition, or the orbits up to `max_degree`.

    `bound` is how far that computation has come. The table shows primes up to `shown_bound`, which differs while a list
    of small orbits waits to be replaced by a longer one. There is no algebra when the new part is zero.
    """

    id: int
    label: str
    generation: int
    bound: int | None
    new_dimension: int | None
    space: engine.Space
    algebra: engine.Algebra | None
    domain: bytes
    max_degree: int | None = None
    shown_bound: int = 0
    matrix_bound: int | None = None
    splitting: bytes = b""
    matrices: list[bytes] = field(default_factory=list)
    draft: bytes = b""
    residues: list[bytes] = field(default_factory=list)
    images: list[bytes] = field(default_factory=list)
    covered: dict[str, Ranges] = field(default_factory=lambda: {MATRICES: [], IMAGES: [], KEPT: []})

    def degree_of(self, kind: str) -> int | None:
        """The `max_degree` that a piece of that kind is stored under. Matrices serve every computation."""
        return None if kind in (MATRICES, KEPT) else self.max_degree

    def add(self, kind: str, ranges: Ranges, data: bytes) -> None:
        """Take in a piece. Of kept matrices only the primes are noted, since no stage reads them."""
        if kind == SPLITTING:
            self.splitting = data
        elif kind == DRAFT:
            self.draft = data
        elif kind == RESIDUES:
            self.residues.append(data)
        elif kind == KEPT:
            self.covered[kind] += ranges
        else:
            (self.matrices if kind == MATRICES else self.images).append(data)
            self.covered[kind] += ranges

    def lacking(self, kind: str, primes: Iterable[Prime]) -> list[Prime]:
        """Those of the primes whose matrices, or images, are not stored."""
        stored = set(primes_in(self.space.field, self.covered[kind]))
        # A set would shuffle primes that mostly come in order, and comparing them is dear.
        return sorted(dict.fromkeys(prime for prime in primes if prime not in stored))

    def assemble(self, bound: int | None = None, exact_up_to: int | None = EXACT_UP_TO) -> NewformSpace:
        """The newforms, from the stored data. Only the matrices that a splitting left out are computed."""
        bound = bound or self.bound
        if bound is None or (self.new_dimension != 0 and not self.splitting):
            raise CheckError(f"the space {self.label} is not finished")
        if self.new_dimension == 0:
            return assembly.empty(self.space, bound)
        return assembly.assemble(self.space, self.splitting, self.images, bound, exact_up_to, self.domain)


def load(connection: Connection, space_id: int) -> StoredSpace:
    return load_many(connection, [space_id])[space_id]


def load_many(
    connection: Connection,
    space_ids: Collection[int],
    kinds: Sequence[str] = (*SCAFFOLDING, SPLITTING, IMAGES),
    degrees: Mapping[int, int | None] | None = None,
) -> dict[int, StoredSpace]:
    """The spaces by id, with their pieces of those kinds.

    The pieces are those behind the newforms in the table, unless `degrees` asks for orbits that the table lacks.
    """
    if len(space_ids) == 1:
        (described, data, kept), values = _queries_of_one(tuple(kinds)), {"id": next(iter(space_ids))}
    else:
        (described, data, kept), values = _queries(lambda column: among(column, space_ids), kinds), {}
    rows = connection.execute(described, values).all()
    built = {i: load_domain(connection, i) if i else (None, b"") for i in {row.domain_id for row in rows}}
    loaded = {row.id: _stored(row, built[row.domain_id], (degrees or {}).get(row.id, row.max_degree)) for row in rows}
    # In the order of their primes, which does not depend on which job ended first.
    for part in sorted(connection.execute(data, values), key=lambda part: list(part.primes)):
        if part.max_degree == loaded[part.space_id].degree_of(part.kind):
            loaded[part.space_id].add(part.kind, part.primes, part.data)
    for space_id, ranges in connection.execute(kept, values):
        loaded[space_id].add(KEPT, ranges, b"")
    return loaded


def _queries(is_ours: Callable[[ColumnElement[int]], ColumnElement[bool]], kinds: Sequence[str]) -> list[Executable]:
    """Those for the rows of some spaces, for their pieces of these kinds, and for the primes of their kept matrices."""
    piece = hecke_data.c
    pieces = select(*piece["space_id", "kind", "max_degree", "primes", "data"])
    return [
        select(spaces, fields.c.polynomial).join_from(spaces, fields).where(is_ours(spaces.c.id)),
        pieces.where(is_ours(piece.space_id), piece.kind.in_(kinds)),
        select(piece.space_id, piece.primes).where(is_ours(piece.space_id), piece.kind == KEPT),
    ]


@cache
def _queries_of_one(kinds: tuple[str, ...]) -> list[Executable]:
    """Building a statement takes longer than executing it on one space."""
    return _queries(lambda column: column == bindparam("id"), kinds)


def _stored(row: AnyRow, built: tuple[engine.Algebra | None, bytes], wanted: int | None) -> StoredSpace:
    is_shown = row.bound is not None and covers(row.max_degree, wanted)
    degree, bound = (row.max_degree, row.bound) if is_shown else (wanted, None)
    described = row.id, row.label, row.generation, bound, row.new_dimension, space_of(row)
    return StoredSpace(*described, built[0], built[1], degree, row.bound or 0, row.matrix_bound)


def load_domain(connection: Connection, domain_id: int) -> tuple[engine.Algebra, bytes]:
    """An algebra with its domain, which is empty if it is not built."""
    row = connection.execute(_DOMAIN, {"id": domain_id}).one()
    return algebra_of(number_field(row.polynomial), row), row.data or b""


def algebra_of(base: NumberField, domain: AnyRow) -> engine.Algebra:
    return engine.Algebra(base, domain.method, base.ideal_labelled(domain.discriminant))


def space_of(row: AnyRow) -> engine.Space:
    """The space of a row of `spaces` that also has the `polynomial` of its field."""
    base = number_field(row.polynomial)
    level = base.ideal_labelled(f"{row.level_norm}.{row.level_index}")
    return engine.Space(base, level, weight_of(row.weight), character_of(base, row.character_label))


def ranges_of(base: NumberField, primes: Collection[Prime]) -> Ranges:
    wanted = set(primes)
    ranges: Ranges = []
    for position, prime in enumerate(base.primes_up_to(max((prime.norm for prime in wanted), default=1))):
        if prime in wanted:
            if ranges and ranges[-1][1] == position:
                ranges[-1][1] += 1
            else:
                ranges.append([position, position + 1])
    return ranges


def primes_in(base: NumberField, ranges: Ranges) -> list[Prime]:
    listed = list(islice(base.primes(), max((end for _, end in ranges), default=0)))
    return [prime for start, end in ranges for prime in listed[start:end]]
