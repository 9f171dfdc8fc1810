"""An elliptic curve's conductor and point counts, and the newform that they single out.

The list of newforms of a level is complete. So if a theorem says that the curve is modular, its form is in the list,
and is the only one there with the curve's a(p) at some finite set of primes. That proves the match, in place of the
method of Faltings and Serre in section 7 of Greenberg and Voight. Without such a theorem, agreement is only evidence.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from shimura import limits
from shimura.arithmetic.interpretation import point_counts, torsion_bound
from shimura.arithmetic.modularity import modularity
from shimura.arithmetic.proofs import Proof, labels, uncertified
from shimura.errors import CheckError, InputError, LimitError
from shimura.fields.ideals import Ideal, Prime
from shimura.fields.number_field import NumberField
from shimura.fields.pari import Gen, pari
from shimura.notation.reading import GivenField, read_elements

CAVEAT = "No theorem here shows that the curve is modular, so the agreement is evidence, not a proof."
PARTIAL_LIST = "The list of newforms is not known to be complete, so the agreement is evidence, not a proof."

_WITNESS_BOUND = 1000
"""The primes up to this norm are searched for Frobenius elements that show a Galois image to be large."""
_TRIAL_DIVISION = 1 << 20
_LARGEST_FACTORED = 10**50

# cypari can crash when it frees a curve over a number field, so no curve leaves the GP call that makes it.
_discriminant_norm = pari("(nf, a) -> my(E = ellinit(a)); if(#E, abs(nfeltnorm(nf, E.disc)), 0)")
_j_invariant = pari("(nf, a) -> nfbasistoalg(nf, ellinit(a).j)")
_conductor_exponents = pari("(nf, a, primes) -> my(E = ellinit(a, nf)); [elllocalred(E, p)[1] | p <- primes]")
_frobenius_traces = pari("(nf, a, primes) -> my(E = ellinit(a, nf)); [ellap(E, p) | p <- primes]")


class EllipticCurve:
    """The curve y^2 + a1 xy + a3 y = x^3 + a2 x^2 + a4 x + a6, in any model."""

    def __init__(self, field: NumberField, invariants: Sequence[Gen]) -> None:
        self.field, self.invariants = field, list(invariants)
        scale = pari.lcm([pari.nfalgtobasis(field.nf, a).denominator() for a in invariants])
        self._integral = [a * scale**i for a, i in zip(invariants, (1, 2, 3, 4, 6), strict=True)]
        self._discriminant_norm = _discriminant_norm(field.nf, self._integral)
        if self._discriminant_norm == 0:
            raise InputError("the curve is singular: its discriminant is 0")

    @cached_property
    def conductor(self) -> Ideal:
        primes = [prime for p in _prime_divisors(self._discriminant_norm) for prime in self.field.primes_above(p)]
        exponents = _conductor_exponents(self.field.nf, self._integral, [prime.pari for prime in primes])
        return Ideal.from_factors(self.field, zip(primes, map(int, exponents), strict=True))

    def traces(self, primes: Sequence[Prime]) -> list[int]:
        """The coefficients a(p) of the curve's L-function, at good and bad primes."""
        return [int(a) for a in _frobenius_traces(self.field.nf, self._integral, [prime.pari for prime in primes])]

    @cached_property
    def j_invariant(self) -> Gen:
        return _j_invariant(self.field.nf, self._integral)

    @cached_property
    def modularity(self) -> Proof | None:
        """Why the curve is modular, if a theorem says so."""
        for bound in (100, _WITNESS_BOUND):
            good = [prime for prime in self.field.primes_up_to(bound) if not self.conductor.valuation(prime)]
            if proof := modularity(self.field, self.j_invariant, dict(zip(good, self.traces(good), strict=True))):
                return proof
        return None


def prove_match(curve: EllipticCurve, primes: Sequence[Prime], rivals: Sequence[Sequence[int]]) -> Proof | None:
    """Prove that the curve belongs to the one newform that is left when the rivals are excluded.

    `rivals` are the traces, at the primes, of all the other rational newforms whose level is the curve's conductor.
    """
    own = curve.traces(primes)
    witnesses = [next((p for p, a, b in zip(primes, own, rival, strict=True) if a != b), None) for rival in rivals]
    if None in witnesses or (modular := curve.modularity) is None:
        return None
    used, level = labels(filter(None, witnesses)), curve.conductor.label
    if rivals:
        found = f"Of the {len(rivals) + 1} rational newforms of level {level}, one has its a(p) at {', '.join(used)}."
    else:
        found = f"There is only one rational newform of level {level}."
    used = labels(map(curve.field.prime_labelled, used + modular.primes))
    return Proof(modular.theorem, f"{modular.argument} {found}".strip(), used, uncertified(curve.field))


@dataclass(frozen=True)
class Match:
    """`form` is the one newform of level the conductor whose eigenvalues are the curve's at all the `primes`.

    With no `proof` that they have the same L-function, `note` says what is lacking.
    """

    curve: EllipticCurve
    form: Mapping[str, Any]
    primes: list[Prime]
    proof: Proof | None = None
    note: str = CAVEAT

    @property
    def proved(self) -> bool:
        return self.proof is not None

    def to_dict(self) -> dict[str, Any]:
        field, conductor = self.curve.field, self.curve.conductor
        counts = point_counts(conductor, (2,), self.form) or {}
        return {
            "field": field.to_dict(),
            "a_invariants": [field.element_text(a) for a in self.curve.invariants],
            "conductor": conductor.to_dict(),
            "newform": self.form["label"],
            "primes": [prime.label for prime in self.primes],
            "traces": list(self.form["traces"]),
            "point_counts": {prime.label: count for prime, count in counts.items()},
            "torsion_bound": torsion_bound(counts),
            **{key: self.form[key] for key in ("root_number", "cm", "base_change")},
            "proved": self.proved,
            "proof": self.proof.to_dict() if self.proof else None,
            "note": self.note,
        }


def read_curve(given: GivenField, value: object) -> EllipticCurve:
    """A curve from [a1, a2, a3, a4, a6] or [a4, a6]."""
    invariants = read_elements(given, value, "a-invariants")
    if len(invariants) not in (2, 5):
        raise InputError(f"a curve is given as [a1, a2, a3, a4, a6] or [a4, a6], not by {len(invariants)} invariants")
    return EllipticCurve(given.field, [0 * invariants[0]] * (5 - len(invariants)) + invariants)


def match_curve(curve: EllipticCurve, record_of: Callable[[Ideal, int], Mapping[str, Any]], bound: int) -> Match:
    """Find the newform of a curve, and prove the match if a theorem allows it.

    `record_of(level, bound)` gives the space of weight 2 with at least the primes up to the bound. The bound is
    raised until some prime is compared and one form is left.
    """
    limits.check("level_norm", curve.conductor.norm)
    while True:
        record = record_of(curve.conductor, bound)
        primes = [curve.field.prime_labelled(label) for label in record["primes"]]
        traces = curve.traces(primes)
        forms = [form for form in record["newforms"] if form["dimension"] == 1 and form["traces"] == traces]
        if not forms:
            raise CheckError(
                f"no newform of level {curve.conductor.label} has the curve's point counts; "
                "if the space is stored, check it with `shimura verify`"
            )
        if primes and len(forms) == 1:
            listed = sum(form["dimension"] for form in record["newforms"])
            if not record.get("proved_whole") and listed != record["dimension"]["new"]:
                return Match(curve, forms[0], primes, None, PARTIAL_LIST)
            rivals = [form["traces"] for form in record["newforms"] if form["dimension"] == 1 and form is not forms[0]]
            proof = prove_match(curve, primes, rivals)
            return Match(curve, forms[0], primes, proof, f"Proved. {proof}" if proof else CAVEAT)
        bound = 2 * max(bound, 1, *(prime.norm for prime in primes))


def _prime_divisors(number: Gen) -> list[int]:
    divisors: list[int] = []
    for factor in pari.factor(number, _TRIAL_DIVISION)[0]:
        if factor > _LARGEST_FACTORED:
            raise LimitError(
                "the discriminant has a factor of over 50 digits with no small prime in it: "
                "the conductor is far past the limit on levels, unless the model is far from minimal"
            )
        divisors += map(int, pari.factor(factor)[0])
    return divisors
