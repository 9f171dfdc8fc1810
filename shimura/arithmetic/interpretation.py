"""What a newform says, from its record: point counts, a bound on torsion, and the evidence behind its flags.

A rational newform of weight 2 is expected to belong to an elliptic curve with N(p) + 1 - a(p) points modulo each good
prime. Torsion injects into the reduction, but for its p-part when the ramification index is at least p - 1.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from shimura.arithmetic.classical import FEWEST_PRIMES_COMPARED, SEARCH_SIZE, ClassicalNewform, classical_newform
from shimura.arithmetic.complex_multiplication import steinberg_primes
from shimura.arithmetic.subfields import possible_subfields
from shimura.fields.characters import Character, character_labelled
from shimura.fields.ideals import Ideal, Prime

Form = Mapping[str, Any]
"""A newform's `to_dict()`."""

_NO_PROOF = "That is evidence, not a proof; `shimura prove` looks for one."
NO_CLASSICAL_FORM = (
    f"The search covers level times weight up to {SEARCH_SIZE}, with trivial or quadratic character, and needs the "
    f"eigenvalues at {FEWEST_PRIMES_COMPARED} good primes."
)
"""What to say when `classical_origin` finds nothing, which does not show that there is nothing."""


def traces_by_prime(level: Ideal, form: Form) -> dict[Prime, int]:
    """The traces of a record, which are listed at the first primes in label order."""
    return dict(zip(level.field.primes(), form["traces"], strict=False))


def point_counts(level: Ideal, weight: tuple[int, ...], form: Form) -> dict[Prime, int] | None:
    """The numbers N(p) + 1 - a(p) at the good primes; None unless the form should have an elliptic curve."""
    if max(weight) > 2 or form["dimension"] > 1 or _character(level, form):
        return None
    return {p: p.norm + 1 - a for p, a in traces_by_prime(level, form).items() if not level.valuation(p)}


def torsion_bound(counts: Mapping[Prime, int]) -> int | None:
    """A multiple of the order of the torsion of every curve with these point counts; None if they give none."""
    bound = math.gcd(*(count for prime, count in counts.items() if prime.e < prime.p - 1))
    if not bound:
        return None
    for prime, count in counts.items():
        if prime.e >= prime.p - 1:
            bound = math.gcd(bound, count * prime.p ** bound.bit_length())
    return bound


def cm_evidence(level: Ideal, form: Form) -> str:
    """Why `cm` is what it is, in a sentence or two."""
    if form["cm"]:
        inert = f"inert in the CM field {form['cm_field']}"
        return f"a(p) = 0 at every good prime {_extent(level, form)} that is {inert}. {_NO_PROOF}"
    if form["cm"] is None:
        return f"The primes {_extent(level, form)} neither exclude CM nor are enough to be evidence for it."
    if exact := steinberg_primes(level, _character(level, form)):
        away = " and not the conductor of the character" * bool(_character(level, form))
        return f"Proved: the prime {exact[0].label} divides the level exactly{away}, which no prime does for a CM form."
    return (
        "Proved: every CM extension that the level allows has an inert prime at which a(p) is not 0, "
        "or else, under GRH, no Hecke character that induces a form of this space."
    )


def base_change_evidence(level: Ideal, weight: tuple[int, ...], form: Form) -> str:
    """Why `base_change` is what it is, in a sentence or two."""
    if form["base_change"]:
        subfield = "Q" if form["base_change_field"] == "1.1.1.1" else form["base_change_field"]
        pattern = f"the eigenvalues above each prime of {subfield} are related as those of a base change are"
        return f"At the primes {_extent(level, form)}, {pattern}. {_NO_PROOF}"
    if form["base_change"] is None:
        return f"The primes {_extent(level, form)} neither exclude a base change nor are enough to be evidence for one."
    if level.field.degree == 1:
        return "Q has no proper subfield."
    if not possible_subfields(level, weight, _character(level, form)):
        return "Proved: no form over a proper subfield has a base change in this space."
    return (
        "Proved: for each proper subfield, two primes above one of its primes have eigenvalues that no base change has."
    )


def classical_origin(
    level: Ideal, weight: tuple[int, ...], form: Form, size: int = SEARCH_SIZE
) -> ClassicalNewform | None:
    """The newform over Q of which this is the base change, if there is one with level times weight at most `size`.

    At the default size the search can take some seconds. It is only for a form with trivial character.
    """
    if _character(level, form):
        return None
    if not form["base_change"] or all(subfield.field.degree > 1 for subfield in possible_subfields(level, weight)):
        return None
    return classical_newform(level, weight, len(form["hecke_polynomial"]) - 1, traces_by_prime(level, form), size)


def _character(level: Ideal, form: Form) -> Character | None:
    """The central character, unless it is trivial."""
    record = form.get("character")
    return character_labelled(level.field, record["label"]) if record and record["order"] > 1 else None


def _extent(level: Ideal, form: Form) -> str:
    return f"of norm up to {max((prime.norm for prime in traces_by_prime(level, form)), default=1)}"
