"""The checks that need only a space's record, and no quaternion algebra."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

import flint
import numpy as np

from shimura.audit.balls import Ball
from shimura.audit.eigenvalues import EigenvalueAudit
from shimura.audit.elliptic_classes import is_narrow_square
from shimura.audit.orbits import ExactOrbit, ListedOrbit
from shimura.audit.outcome import NotApplicableError, Outcome
from shimura.audit.relatives import SoundOrbits
from shimura.audit.trace_formula import new_trace
from shimura.fields.characters import Character, label_suffix
from shimura.fields.conjugate_weights import conjugate_weights
from shimura.fields.dimension import dimensions
from shimura.fields.ideals import Ideal, Prime
from shimura.fields.labels import space_label
from shimura.fields.number_field import NumberField
from shimura.notation.reading import read_ideal

Record = Mapping[str, Any]

_TRACED_PRIMES, _TRACED_SQUARES = 6, 2


class RecordAudit:
    """The checks on the record of one space, which should list the primes of norm up to `bound`.

    `large_orbit(number)` gives the exact eigenvalues of an orbit whose record has only traces. A record with
    `max_degree` lists only the orbits up to that degree. The trivial character is None. Each method named for faults is
    one check, and yields a sentence for each fault that it finds. `sound` holds large orbits that have passed.
    """

    def __init__(
        self,
        level: Ideal,
        weight: tuple[int, ...],
        bound: int,
        record: Record,
        large_orbit: Callable[[int], ExactOrbit],
        character: Character | None = None,
        sound: SoundOrbits | None = None,
    ) -> None:
        self._character, self._sound = character, sound
        self._level, self._weight, self._record, self._large_orbit = level, weight, record, large_orbit
        self._bound, self._primes = bound, level.field.primes_up_to(bound)
        self._forms: list[Record] = record["newforms"]
        self._max_degree: int | None = record.get("max_degree")
        self._listed: dict[int, ListedOrbit] = {}

    def run(self, outcome: Outcome, trace_bound: int | None = None) -> None:
        """Make every check, and note the results in `outcome`.

        The trace formula is applied at the primes of the level, and at those of norm up to `trace_bound`, for which
        see `default_trace_bound`.
        """
        outcome.run("dimensions", self._dimension_faults)
        outcome.run("primes", self._prime_faults)
        outcome.run("labels", self._label_faults)
        if self._character:
            outcome.run("character", self._character_faults)
        else:
            outcome.run("signs", self._sign_faults)
        outcome.run("eigenvalues", self._eigenvalue_faults)
        outcome.run("trace formula", lambda: self._trace_faults(trace_bound))

    def listed_orbit(self, number: int) -> ListedOrbit:
        """The orbit in this place, whose record must have a basis."""
        if number not in self._listed:
            self._listed[number] = ListedOrbit(self._forms[number], not self._character)
        return self._listed[number]

    @cached_property
    def orbits(self) -> list[ExactOrbit]:
        return [
            self._large_orbit(number) if form["basis"] is None else self.listed_orbit(number)
            for number, form in enumerate(self._forms)
        ]

    def _dimension_faults(self) -> Iterator[str]:
        field, character, stored = self._level.field, self._character, self._record["dimension"]
        formula = dimensions(field, self._level, self._weight, character)
        # An orbit has equally many forms for each Galois conjugate of the weight and the character.
        conjugates = conjugate_weights(field, self._weight, character.order if character else 1).count
        if (stored["cusp"], stored["new"]) != (formula.cusp, formula.new):
            yield f"cusp {stored['cusp']}, new {stored['new']}, but the formula gives {formula.cusp}, {formula.new}"
        total = sum(form["dimension"] for form in self._forms)
        # The forms that are left out must be enough for an orbit of a degree past `max_degree`.
        if total != formula.new and (formula.new - total) * conjugates <= (self._max_degree or math.inf):
            yield f"the orbits hold {total} newforms, but the formula gives {formula.new}"
        for form in self._forms:
            if form["dimension"] * conjugates != len(form["hecke_polynomial"]) - 1:
                yield f"the dimension of {form['label']} does not fit the degree of its Hecke field"
            if self._max_degree is not None and len(form["hecke_polynomial"]) - 1 > self._max_degree:
                yield f"the degree of {form['label']} is above {self._max_degree}, the most that the list should have"

    def _prime_faults(self) -> Iterator[str]:
        if self._record["primes"] != [prime.label for prime in self._primes]:
            yield f"the list is not that of the {len(self._primes)} primes up to the bound, in label order"
        for form in self._forms:
            lists = [form["traces"]] + ([] if form["eigenvalues"] is None else [form["eigenvalues"]])
            if any(len(entries) != len(self._primes) for entries in lists):
                yield f"{form['label']} does not have one eigenvalue for each of the {len(self._primes)} primes"

    def _label_faults(self) -> Iterator[str]:
        if read_ideal(self._level.field, tuple(self._record["level"]["generators"])) != self._level:
            yield f"the generators of the level do not give the ideal {self._level.label}"
        keys = [(form["dimension"], form["traces"]) for form in self._forms]
        if keys != sorted(keys):
            yield "the orbits are not in order of dimension and traces"
        label = space_label(self._level.field.name, self._level.label, self._weight)
        label += label_suffix(self._character, self._weight)
        for number, form in enumerate(self._forms):
            space, _, letters = form["label"].rpartition("-")
            if space != label:
                yield f"{form['label']} is not a label in the space {label}"
            if sum((ord(letter) - ord("a")) * 26**i for i, letter in enumerate(reversed(letters))) != number:
                yield f"{form['label']} is in place {number + 1}"

    def _character_faults(self) -> Iterator[str]:
        assert self._character
        described, conductor = self._character.to_dict(), self._character.conductor
        if not conductor.divides(self._level) or not self._character.fits(self._weight):
            yield f"the character {self._character.label} does not fit the level and the weight"
        for record in (self._record, *self._forms):
            if record["character"] != described:
                yield f"that of {record.get('label', 'the space')} is not {self._character.label} with its values"
        for form in self._forms:
            pairs = form["embeddings"]
            if form["roots"] != (None if pairs is None or any(y for _, y in pairs) else [x for x, _ in pairs]):
                yield f"the roots of {form['label']} do not follow from its embeddings"

    def _sign_faults(self) -> Iterator[str]:
        positions = {prime: self._primes.index(prime) for prime, _ in self._level.factors if prime.norm <= self._bound}
        for form in self._forms:
            signs, label = form["atkin_lehner"], form["label"]
            if signs.keys() != {prime.label for prime, _ in self._level.factors} or set(signs.values()) - {1, -1}:
                yield f"{label} does not have one sign for each prime of the level"
                continue
            if form["root_number"] != (-1) ** (sum(self._weight) // 2) * math.prod(signs.values()):
                yield f"the root number of {label} does not follow from its signs"
            for prime, position in positions.items():
                expected = self._bad_eigenvalue(form, prime) * (len(form["hecke_polynomial"]) - 1)
                if form["traces"][position : position + 1] not in ([], [expected]):
                    yield f"a({prime.label}) of {label} does not follow from the level and the sign"

    def _bad_eigenvalue(self, form: Record, prime: Prime) -> int:
        """The a(p) that the sign w gives at a prime of the level: -w N(p)^(k0/2 - 1), or 0 if p^2 divides that."""
        if self._level.valuation(prime) > 1:
            return 0
        return int(-form["atkin_lehner"][prime.label] * prime.norm ** (max(self._weight) // 2 - 1))

    def _eigenvalue_faults(self) -> Iterator[str]:
        audit = EigenvalueAudit(self._level, max(self._weight), self._primes, self._character)
        for form, orbit in zip(self._forms, self.orbits, strict=True):
            for fault in audit.faults(orbit, form, self._sound):
                yield f"{form['label']}: {fault}"

    def _trace_faults(self, bound: int | None) -> Iterator[str]:
        if self._max_degree and sum(form["dimension"] for form in self._forms) < self._record["dimension"]["new"]:
            raise NotApplicableError("only the orbits of small degree are stored")
        bound = bound or default_trace_bound(self._level.field)
        traced = ((i, p) for i, p in enumerate(self._primes) if p.norm <= bound or self._is_bad_with_character(p))
        sums = {prime: self._sum_at(position) for position, prime in traced}
        for prime, _ in self._level.factors if self._forms and not self._character else ():
            sums[prime] = flint.arb(sum(form["dimension"] * self._bad_eigenvalue(form, prime) for form in self._forms))
        for prime, found in sums.items():
            expected = new_trace(self._level, self._weight, prime, self._character)
            # Wide balls would overlap whatever the values were.
            if not (flint.acb(expected).overlaps(flint.acb(found)) and expected.rad() + found.rad() < 1e-9):
                yield f"the a({prime.label}) add up to {_shown(found)}, but Eichler-Selberg gives {_shown(expected)}"

    def _is_bad_with_character(self, prime: Prime) -> bool:
        """With a character there are no signs, so a(p) at a prime of the level is known only if it is listed."""
        return bool(self._character and self._forms and self._level.valuation(prime))

    def _sum_at(self, position: int) -> Ball:
        """The sum over all the newforms of the eigenvalue at this position in the list of primes."""
        if len(set(self._weight)) == 1 and (not self._character or self._character.order == 2):
            return flint.arb(sum(form["traces"][position] for form in self._forms))
        with flint.ctx.workprec(192 + max(self._weight) * self._primes[position].norm.bit_length()):
            return sum((orbit.sum_at(position) for orbit in self.orbits), flint.arb(0))


@lru_cache(maxsize=8)
def default_trace_bound(field: NumberField) -> int:
    """The norm that takes in the first six primes, and the first two that are squares in the narrow class group.

    At any other prime the trace is 0, whatever the level is, so that the formula tests little there.
    """
    squares = (prime for prime in field.primes() if is_narrow_square(prime))
    return max(prime.norm for prime in (*islice(field.primes(), _TRACED_PRIMES), *islice(squares, _TRACED_SQUARES)))


def _shown(ball: Ball) -> str:
    x, y = (round(float(part), 9) + 0 for part in (ball.real, ball.imag))
    return f"{x:.15g}" + (f" {'+' if y > 0 else '-'} {abs(y):.15g} i" if y else "")


def differences(record: Record, other: Record, source: str) -> Iterator[str]:
    """Sentences that say where a record departs from another of the same space.

    `source` names the other record, with a verb, as in "the definite algebra gives".
    """
    forms, others = record["newforms"], other["newforms"]
    if len(forms) != len(others):
        yield f"the number of orbits is {len(forms)}, but {source} {len(others)}"
        return
    for form, expected in zip(forms, others, strict=True):
        if form == expected:
            continue
        traces = zip(other["primes"], form["traces"], expected["traces"], strict=False)
        if wrong := next((entry for entry in traces if entry[1] != entry[2]), None):
            yield f"{form['label']} has the trace {wrong[1]} at {wrong[0]}, but {source} {wrong[2]}"
        elif keys := [key for key in expected if not _agree(key, form, expected)]:
            yield f"{form['label']} differs from what {source} in {', '.join(keys)}"


def _agree(key: str, form: Record, other: Record) -> bool:
    """Whether two records of a form agree at a key. Roots and embeddings are doubles, and need only be close.

    A flag that is null was left undecided, and so contradicts neither the other record's flag nor its field.
    """
    stored, expected, flag = form.get(key), other[key], key.removesuffix("_field")
    if flag in ("cm", "base_change") and None in (form.get(flag), other[flag]):
        return True
    if key == "base_change_field":  # A form may come from several subfields, and each record names the one it found.
        return (stored is None) == (expected is None)
    if key in ("roots", "embeddings") and stored and expected and len(stored) == len(expected):
        return bool(np.allclose(stored, expected, rtol=1e-9, atol=0))
    return bool(stored == expected)
