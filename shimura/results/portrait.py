"""What there is to say about one newform or space, in plain text. `shimura show` prints it and the pages typeset it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from flint import arb, ctx, fmpz_poly

from shimura.arithmetic import interpretation
from shimura.fields.ideals import Prime
from shimura.fields.number_field import number_field
from shimura.notation.writing import (
    character_note,
    character_text,
    flag_text,
    ideal_text,
    polynomial_text,
    sign_text,
    sum_text,
    weight_text,
)
from shimura.results import arithmetic
from shimura.results.arithmetic_facts import curve_facts, lfunction_facts
from shimura.results.fact import Fact as Fact

Record = Mapping[str, Any]

_LONGEST_FORMULA = 1500


class Line(NamedTuple):
    """A row of the table of eigenvalues. `lmfdb` is LMFDB's label of the prime where that differs, or None."""

    prime: str
    lmfdb: str | None
    generators: str
    eigenvalue: str | None
    trace: int
    points: int | None
    divides_level: bool


def space_facts(record: Record) -> list[Fact]:
    field, level = record["field"], record["level"]
    return [
        Fact("Base field", field["label"], polynomial_text(field["polynomial"], "w") + " = 0"),
        Fact("Level", level_text(record), ideal_text(level["generators"])),
        Fact("Weight", formula=weight_text(record["weight"])),
        *_character_facts(record),
    ]


def _character_facts(record: Record) -> Iterator[Fact]:
    if character := record.get("character"):
        note = "At each of these primes its value is exp(2 pi i t), for the t that is given."
        yield Fact("Character", character_text(character), note=note)
    elif note := character_note(record["class_number"]):
        yield Fact("Character", "trivial", note=note)


def level_text(record: Record) -> str:
    """The label of the level, and LMFDB's if that differs."""
    return str(record["level"]["label"]) + (f" ({record['lmfdb_level']})" if "lmfdb_level" in record else "")


def dimension_fact(record: Record) -> Fact:
    """The dimensions of a space, and which of its orbits the table lacks."""
    new, held = record["dimension"]["new"], sum(form["dimension"] for form in record["newforms"])
    note = ""
    if record.get("max_degree") and held < new:
        note = (
            f"Only the orbits whose Hecke field has degree at most {record['max_degree']} were computed. "
            f"The others span dimension {new - held}."
        )
    return Fact("Dimension", f"{record['dimension']['cusp']} cuspidal, {new} new", note=note)


def verification_fact(record: Record) -> Fact:
    outcome = record["verification"]
    if outcome is None:
        return Fact("Verification", "not run", note="`shimura verify` checks the stored results.")
    by_result: dict[str, list[str]] = {}
    for name, result in outcome.get("checks", {}).items():
        by_result.setdefault(result, []).append(name)
    notes = [*outcome.get("problems", ()), *(f"{result}: {', '.join(names)}" for result, names in by_result.items())]
    text = ("passed" if outcome["passed"] else "FAILED") + (f" on {outcome['at'][:10]}" if outcome["at"] else "")
    return Fact("Verification", text, note=" ".join(f"{note[:1].upper()}{note[1:].rstrip('.')}." for note in notes))


class Portrait:
    """The facts and the table of eigenvalues of a record from `Database.newform`."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.weight = tuple(record["weight"])
        self.level = number_field(record["field"]["polynomial"]).ideal_labelled(record["level"]["label"])
        self.degree = len(record["hecke_polynomial"]) - 1
        self.is_exact = record["eigenvalues"] is not None
        self.has_character = "character" in record
        self.is_from_q = record.get("base_change_field") == "1.1.1.1" and not self.has_character
        self._bad_primes = {prime.label for prime, _ in self.level.factors}
        self._basis = arithmetic.basis_of(record) if self.is_exact else []
        # Past degree 3, denominators on the powers of the root make polynomials hard to read.
        self._on_powers = self.degree <= 3 or all(element.denom() == 1 for element in self._basis)

    @cached_property
    def _point_counts(self) -> dict[str, int]:
        return {prime.label: count for prime, count in self._points.items()}

    @cached_property
    def _points(self) -> Mapping[Prime, int]:
        return interpretation.point_counts(self.level, self.weight, self.record) or {}

    def facts(self) -> list[Fact]:
        form = self.record
        base_change = interpretation.base_change_evidence(self.level, self.weight, form)
        subfield = form.get("base_change_field")
        return [
            *space_facts(form),
            Fact("Dimension", str(form["dimension"])),
            self._hecke_field(),
            *self._signs(),
            Fact("CM", flag_text(form["cm"]), note=interpretation.cm_evidence(self.level, form)),
            Fact(
                "Base change",
                flag_text(form["base_change"]) + (f", from {subfield.replace('1.1.1.1', 'Q')}" if subfield else ""),
                note=base_change,
            ),
            *self._torsion(),
            *curve_facts(form),
            *lfunction_facts(form),
            verification_fact(form),
        ]

    def _signs(self) -> Iterator[Fact]:
        if (signs := self.record["atkin_lehner"]) is not None:
            text = ", ".join(f"w({prime}) = {sign_text(sign)}" for prime, sign in signs.items())
            yield Fact("Atkin-Lehner signs", "" if text else "none", text)
        if self.record["root_number"] is not None:
            yield Fact("Root number", formula=sign_text(self.record["root_number"]))

    def _hecke_field(self) -> Fact:
        if self.degree == 1:
            return Fact("Hecke field", formula="Q")
        polynomial = polynomial_text(self.record["hecke_polynomial"], "a")
        note = ""
        if self.degree > self.record["dimension"] and self.has_character:
            roots = ", ".join(f"{x:.6g}{y:+.6g}i" for x, y in self.record["embeddings"] or ())
            note = "Other roots belong to conjugate characters or weights." + (f" Here a is {roots}." if roots else "")
        elif self.degree > self.record["dimension"]:
            roots = ", ".join(f"{root:.6g}" for root in self.record["roots"] or ())
            note = "Other roots belong to permuted weights." + (f" In this weight a is {roots}." if roots else "")
        if len(polynomial) > _LONGEST_FORMULA:
            return Fact("Hecke field", f"of degree {self.degree}", note=f"Its polynomial is in the exports. {note}")
        return Fact("Hecke field", formula=f"Q(a), {polynomial} = 0", note=note)

    def _torsion(self) -> Iterator[Fact]:
        if bound := interpretation.torsion_bound(self._points):
            note = "The order of the torsion of an elliptic curve with these point counts divides this."
            yield Fact("Torsion bound", str(bound), note=note)

    def basis(self) -> list[str]:
        """The definitions of b1, b2, ..., if the eigenvalues are written on them."""
        return [] if self._on_powers else [f"b{i} = {_element_text(b)}" for i, b in enumerate(self._basis) if b != 1]

    def lines(self, start: int = 0, stop: int | None = None) -> list[Line]:
        form = self.record
        return [
            Line(
                prime=(prime := form["primes"][i]),
                lmfdb=self._lmfdb_label(prime),
                generators=ideal_text(form["prime_generators"][i]),
                eigenvalue=self._eigenvalue(form["eigenvalues"][i]) if self.is_exact else None,
                trace=form["traces"][i],
                points=self._point_counts.get(prime),
                divides_level=prime in self._bad_primes,
            )
            for i in range(len(form["primes"]))[start:stop]
        ]

    def _lmfdb_label(self, prime: str) -> str | None:
        """LMFDB lists primes far past its largest level, so it is the form's level that must be within its range."""
        field = self.level.field
        theirs = field.prime_labelled(prime).lmfdb_label if field.in_lmfdb(self.level.norm) else None
        return f"lmfdb:{theirs}" if theirs not in (None, prime) else None

    def _eigenvalue(self, coordinates: list[int]) -> str:
        if self._on_powers:
            return _element_text(arithmetic.combination(coordinates, self._basis))
        names = ("" if element == 1 else f"b{i}" for i, element in enumerate(self._basis))
        return sum_text(zip(coordinates, names, strict=True))

    def normalised_eigenvalues(self) -> list[float]:
        """a(p) / N(p)^((k-1)/2), in [-2, 2], at the good primes and under each embedding that has this weight.

        With a character they need not be real, and none is given.
        """
        if not self.is_exact or self.has_character:
            return []
        form, embedded = self.record, self._embedded_basis()
        return [
            math.fsum(c / norm ** (max(self.weight) // 2 - 1) * b for c, b in zip(row, basis, strict=True)) / norm**0.5
            for prime, row in zip(form["primes"], form["eigenvalues"], strict=True)
            if prime not in self._bad_primes and (norm := int(prime.partition(".")[0]))
            for basis in embedded
        ]

    def _embedded_basis(self) -> list[list[float]]:
        """The basis at each root. It needs ball arithmetic, since huge multiples of the root's powers cancel in it."""
        polynomial = fmpz_poly(self.record["hecke_polynomial"])
        height = max(element.numer().height_bits() for element in self._basis)
        with ctx.workprec(128 + height + self.degree * max(1, *(math.frexp(x)[1] for x in self.record["roots"]))):
            roots = [root.real for root, _ in polynomial.complex_roots()]
            chosen = [min(roots, key=lambda root: abs(float(root) - x)) for x in self.record["roots"]]
            return [[float(b.numer()(root) / arb(b.denom())) for b in self._basis] for root in chosen]

    def classical(self) -> Fact | None:
        """The classical newform of which this is a base change, if it is one from Q. The search can take seconds."""
        if not self.is_from_q:
            return None
        found = interpretation.classical_origin(self.level, self.weight, self.record)
        if found is None:
            return Fact("Classical newform", "not found", note=interpretation.NO_CLASSICAL_FORM)
        character = f", character of discriminant {found.character}" if found.character != 1 else ""
        field = polynomial_text(found.hecke_polynomial, "b") if len(found.hecke_polynomial) > 2 else ""
        return Fact(
            "Classical newform",
            f"level {found.level}, weight {found.weight}{character}",
            found.q_expansion + (f", {field} = 0" if field else ""),
            f"Its base change agrees with this form at {found.primes_compared} primes, which is evidence, not a proof.",
        )


def _element_text(element: arithmetic.Element) -> str:
    numerator = polynomial_text(element.numer().coeffs(), "a")
    if element.denom() == 1:
        return numerator
    return f"({numerator})/{element.denom()}" if " " in numerator else f"{numerator}/{element.denom()}"
