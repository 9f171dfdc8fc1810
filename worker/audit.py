"""The audit of one stored space: its arrays, its domain, its record, and its agreement with others."""

from __future__ import annotations

import random
import secrets
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property, lru_cache, partial
from typing import Any, Protocol, TypeVar

import numpy as np
from sqlalchemy import Connection

from shimura import arrays, engine
from shimura.api import functions
from shimura.api.newform import NewformSpace
from shimura.api.orbit import Newform
from shimura.audit.agreement import CONFIRMED_KEYS, confirms, numerators_of
from shimura.audit.conjugates import Automorphism, automorphisms, outline
from shimura.audit.hecke_fields import EmbeddedField
from shimura.audit.orbits import ExactOrbit, LargeOrbit, ListedOrbit
from shimura.audit.outcome import DAMAGE, DOMAIN_CHECK, NotApplicableError, Outcome
from shimura.audit.records import Record, RecordAudit, differences
from shimura.audit.relatives import SoundOrbits
from shimura.errors import CheckError, InputError
from shimura.fields.ideals import Prime
from shimura.fields.number_field import NumberField
from shimura.json_text import from_json
from shimura.models import form_results
from shimura.models.characters import character_columns, label_at, label_of
from shimura.models.records import EXACT_UP_TO, encode_traces, searched_rows
from shimura.notation.reading import read_ideal
from shimura.worker.audited_rows import SpaceRows, labelled_record
from shimura.worker.memory import sweep
from shimura.worker.stored import StoredSpace, load

T = TypeVar("T")


class Reader(Hashable, Protocol):
    """Makes a query in a transaction of its own, and returns the result. Each job has its own reader."""

    def __call__(self, query: Callable[[Connection], T]) -> T: ...


def audit_space(read: Reader, space_id: int, options: Mapping[str, Any]) -> dict[str, Any]:
    """Make every check on a finished space, and return the outcome as it is stored.

    The options are `deep`, to compute the space again; `trace_bound`, the norm up to which the trace formula is
    applied; and `seed`, which determines the random sums of `audit.orbits`, and is drawn afresh if it is not given.
    """
    sweep()
    seed = secrets.randbits(48) if options.get("seed") is None else options["seed"]
    sound = _sound_orbits(read, seed)
    audit, outcome = read(lambda connection: _SpaceAudit(connection, space_id, seed, sound)), Outcome()
    outcome.run(DOMAIN_CHECK, audit.domain_faults)
    outcome.run("checksums", audit.checksum_faults)
    if audit.is_readable:
        audit.of_record.run(outcome, options.get("trace_bound"))
        outcome.run("hecke data", audit.assembly_faults)
        outcome.run("search columns", audit.column_faults)
        outcome.run("conjugates", lambda: audit.conjugate_faults(read))
        if audit.has_matrices:
            outcome.run("matrices", lambda: audit.matrix_faults(read))
        if audit.form_results:
            outcome.run("curves and L-values", audit.form_result_faults)
        if options.get("deep"):
            outcome.run("recomputation", audit.recomputation_faults)
    return {**outcome.to_dict(), "seed": seed}


class _SpaceAudit:
    """All that is stored for a space, read at one moment, with the checks that need more than its record."""

    def __init__(self, connection: Connection, space_id: int, seed: int, sound: SoundOrbits | None = None) -> None:
        self._seed, self._sound = seed, sound
        self._stored: StoredSpace = load(connection, space_id)
        self._space, self._bound = self._stored.space, self._stored.bound or 0
        self._rows = SpaceRows(connection, space_id)
        self._row, self._record = self._rows.space, self._rows.record
        self.is_readable, self.has_matrices = bool(self._record), bool(self._stored.matrix_bound)
        self.form_results = form_results.load(connection, [space_id])[space_id]

    @cached_property
    def _assembled(self) -> NewformSpace:
        # The numerators of large orbits are wanted too, and one pass gives them all.
        space = self._stored.assemble(exact_up_to=None)
        space.exact_up_to = EXACT_UP_TO
        return space

    @cached_property
    def of_record(self) -> RecordAudit:
        level, weight, character = self._space.level, self._space.weight, self._space.character
        return RecordAudit(level, weight, self._bound, self._record, self._large_orbit, character, self._sound)

    def _large_orbit(self, number: int) -> ExactOrbit:
        form, is_real = self._assembled.newforms[number], not self._space.character
        if form.dimension < form.degree and is_real:  # Only the full record says which roots have this weight.
            return ListedOrbit(self._in_full.newforms[number].to_dict())
        field = EmbeddedField([int(c) for c in form.hecke_field.generator.coeffs()], is_real)
        embeddings = None if form.dimension == form.degree else form.embeddings
        primes, generator = form.space._primes, form._spectrum.orbits[form._index].generator
        terms = [(primes.index(prime), multiple) for prime, multiple in generator if prime.norm <= self._bound]
        return LargeOrbit(field, numerators_of(form), embeddings, f"{self._seed} {self._row.label} {number}", terms)

    @cached_property
    def _in_full(self) -> NewformSpace:
        return self._stored.assemble(exact_up_to=None)

    def domain_faults(self) -> Iterator[str]:
        if self._stored.algebra is None:
            raise NotApplicableError("a space with no newform has no domain")
        if fault := _domain_fault(self._stored.algebra, self._stored.domain):
            yield fault

    def checksum_faults(self) -> Iterator[str]:
        stored = self._stored
        if not self.is_readable:
            yield "the stored record of a newform is damaged"
        parts = {"splitting": [stored.splitting], "images": stored.images}
        for kind, blobs in parts.items():
            for blob in filter(None, blobs):
                try:
                    arrays.check(blob)
                except CheckError as error:
                    yield f"{kind}: {error}"

    def assembly_faults(self) -> Iterator[str]:
        """Compare the record with what the stored Hecke data give."""
        try:
            forms = [self._expected(number, form) for number, form in enumerate(self._assembled.newforms)]
        except engine.NeedPrimes as need:
            yield f"there are none at the prime {need.primes[0].label}"
        else:
            given = {"newforms": forms, "primes": [prime.label for prime in self._assembled._primes]}
            yield from differences(self._record, given, "the stored Hecke data give")

    def _expected(self, number: int, form: Newform) -> Record:
        """The record of an assembled form. Its exact eigenvalues are made again only if the stored are in doubt."""
        if not self._is_confirmed(number, form):
            return form.to_dict()
        form.space.exact_up_to = 0
        try:
            return form.to_dict() | {key: self._record["newforms"][number][key] for key in CONFIRMED_KEYS}
        finally:
            form.space.exact_up_to = EXACT_UP_TO

    def _is_confirmed(self, number: int, form: Newform) -> bool:
        if self._space.character or not 1 < form.dimension == form.degree <= EXACT_UP_TO:
            return False
        chance = random.Random(f"{self._seed} {form.label}")
        try:
            return confirms(self._record["newforms"][number], self.of_record.listed_orbit(number), form, chance)
        except DAMAGE:
            return False

    def column_faults(self) -> Iterator[str]:
        """Check the columns that repeat the record for searches, and the generators listed for each prime's label."""
        field, level, row = self._space.field, self._space.level, self._row
        forms, records = searched_rows(self._record, field.discriminant), self._record["newforms"]
        if not len(forms) == len(self._rows.forms) == row.orbit_count:
            yield f"there are {len(forms)} records, {len(self._rows.forms)} rows, and a count of {row.orbit_count}"
        for form, record, found in zip(forms, records, self._rows.forms, strict=False):
            expected = {**form, "traces": encode_traces(record["traces"])}
            if wrong := [name for name, value in expected.items() if getattr(found, name) != value]:
                yield f"{form['label']} differs from its record in {', '.join(wrong)}"
        if row.label != label_of(self._space):
            yield "the label of the space is not that of its field, level, weight and character"
        if any(getattr(row, name) != value for name, value in character_columns(self._record.get("character")).items()):
            yield "the order or the conductor listed for the space is not that of its character"
        if self._rows.factors != [(prime.label, prime.norm, prime.p, e) for prime, e in level.factors]:
            yield "the primes listed for the level are not its factors"
        for prime in _misnamed(field, self._bound, self._rows.primes):
            yield f"the generators listed for {prime.label} are not those of that prime"

    def conjugate_faults(self, read: Reader) -> Iterator[str]:
        field, compared = self._space.field, False
        if not automorphisms(field):
            raise NotApplicableError("the field has no automorphism but the identity")
        known = _outlines(read)
        known[self._row.label] = self._stored.id, outline(self._record)
        for automorphism, label in ((each, label) for each in automorphisms(field) for label in self._labels(each)):
            if label not in known:
                other_id, record = read(partial(labelled_record, label))
                known[label] = other_id, outline(record)
            other_id, record = known[label]
            if not record:
                continue
            if automorphism.carries(self._record, record):
                compared = True
            elif other_id == self._stored.id or _is_sound(read, other_id, self._seed):
                compared = True
                yield f"the newforms are not the conjugates of those of {label}"
        if not compared:
            raise NotApplicableError("no conjugate level is stored and sound")

    def _labels(self, automorphism: Automorphism) -> list[str]:
        """The labels under which the conjugate space may be stored. Some powers of a character have the same orbits."""
        space = self._space
        level, weight = automorphism.ideal(space.level), automorphism.weight(space.weight)
        if not space.character:
            return [label_at(level, weight, None)]
        powers = map(automorphism.character(space.character).power, space.conjugates.values(space.weight))
        return sorted({label_at(level, weight, character) for character in powers})

    def matrix_faults(self, read: Reader) -> list[str]:
        """Check the Hecke matrices that are kept with the space."""
        from shimura.worker import kept_matrices  # It loads SciPy, which other audits do without.

        chance = np.random.default_rng([self._seed, self._stored.id])
        return read(lambda connection: list(kept_matrices.problems(connection, self._stored, chance)))

    def form_result_faults(self) -> Iterator[str]:
        """Check the elliptic curves and the L-values that are stored with the forms."""
        from shimura.worker.form_results import problems

        yield from problems(self._assembled, self.form_results)

    def recomputation_faults(self) -> Iterator[str]:
        """Compute the space again on another quaternion algebra, and compare."""
        space, used = self._space, self._stored.algebra
        if used is None:
            raise NotApplicableError("there is no newform")
        other = next((algebra for algebra in engine.algebras(space) if algebra != used), None)
        if other is None:
            raise NotApplicableError("only one quaternion algebra serves this level")
        asked: dict[str, Any] = {"method": other.method, "discriminant": other.discriminant}
        if space.character:
            asked["character"] = space.character.label
        if self._stored.max_degree is not None:
            asked["max_degree"] = self._stored.max_degree
        try:
            again = functions.newforms(
                space.field, space.level, weight=space.weight, primes=self._bound, jobs=1, **asked
            )
        except InputError as refusal:
            raise NotApplicableError(f"the other algebra was refused: {refusal}") from None
        source = f"the {other.method} algebra of discriminant {other.discriminant.label} gives"
        yield from differences(self._record, again.to_dict(), source)


@lru_cache(maxsize=1)
def _outlines(read: Reader) -> dict[str, tuple[int, Record]]:
    """The ids and outlines of the spaces that one job has read. Conjugate levels are mostly in the same job."""
    return {}


@lru_cache(maxsize=1)
def _sound_orbits(read: Reader, seed: int) -> SoundOrbits:
    """Those of one job."""
    return SoundOrbits(seed)


def _is_sound(read: Reader, space_id: int, seed: int) -> bool:
    """Whether a space's record agrees with its Hecke data. One that does not must not fail its conjugates as well."""
    audit = read(lambda connection: _SpaceAudit(connection, space_id, seed))
    return Outcome().run("hecke data", audit.assembly_faults)


@lru_cache(maxsize=8)
def _domain_fault(algebra: engine.Algebra, domain: bytes) -> str | None:
    """Why a stored domain or class set fails its certificate, or None. Many spaces share one, so the answer is kept."""
    try:
        arrays.check(domain)
        engine.check_domain(algebra, domain)
    except CheckError as error:
        return str(error)
    return None


@lru_cache(maxsize=4)
def _misnamed(field: NumberField, bound: int, rows: tuple[tuple[str, int, str], ...]) -> list[Prime]:
    """The primes whose rows have the wrong norm or generators, which are JSON. The spaces of a field share the rows."""
    pairs = zip(field.primes_up_to(bound), rows, strict=False)
    return [p for p, (_, norm, text) in pairs if norm != p.norm or not _generates(p, from_json(text))]


def _generates(prime: Prime, generators: list[str]) -> bool:
    return generators == prime.generators or read_ideal(prime.field, tuple(generators)) == prime
