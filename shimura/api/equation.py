"""The elliptic curve of a newform, as the user holds it."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from shimura.api.element import text_in_w
from shimura.api.guard import guarded
from shimura.arithmetic.curve_search import Outcome
from shimura.arithmetic.elliptic_curves import EllipticCurve
from shimura.arithmetic.proofs import Proof
from shimura.fields.number_field import NumberField
from shimura.fields.pari import Gen, pari

if TYPE_CHECKING:
    from shimura.api.orbit import Newform


@guarded
class Equation:
    """An elliptic curve that was found from a newform. `Newform.elliptic_curve` makes one.

    Its conductor is the level, and its a(p) are the form's at all primes up to the norm `checked_up_to`. If a theorem
    shows that it is modular, `proof` says why it has the form's L-function, and `proved` is true.

    The `a_invariants` are texts, polynomials in w. The model is minimal, unless the class group allows none that is;
    then `not_minimal_at` is the label of the one prime at which it is not.

    >>> E = shimura.newforms("Q", 11)[0].elliptic_curve()
    >>> E.conductor.norm, E.a_invariants[:3], E.proved
    (11, ('0', '-1', '1'), True)
    """

    def __init__(self, form: Newform, curve: EllipticCurve, outcome: Outcome, proof: Proof | None, caveat: str) -> None:
        self.label, self.field, self.conductor, self._curve = form.label, form.field, form.level, curve
        self.proof, self.proved, self._note = proof, proof is not None, f"Proved. {proof}" if proof else caveat
        self.checked_up_to = outcome.primes[-1].norm
        self.a_invariants = tuple(_text(curve.field, a) for a in curve.invariants)
        self.j_invariant = _text(curve.field, curve.j_invariant)
        self.not_minimal_at = outcome.not_minimal_at.label if outcome.not_minimal_at else None

    def to_dict(self) -> dict[str, Any]:
        """The equation and its proof, for JSON.

        >>> shimura.newforms("Q", 37)[0].elliptic_curve().to_dict()["a_invariants"]
        ['0', '0', '1', '-1', '0']
        """
        return {
            "newform": self.label,
            "field": self._curve.field.to_dict(),
            "conductor": self.conductor.to_dict(),
            "found": True,
            "a_invariants": list(map(str, self.a_invariants)),
            "j_invariant": str(self.j_invariant),
            "not_minimal_at": self.not_minimal_at,
            "checked_up_to": self.checked_up_to,
            "proved": self.proved,
            "proof": self.proof.to_dict() if self.proof else None,
            "note": self._note,
        }

    def _sage_(self) -> Any:
        constructor = import_module("sage.schemes.elliptic_curves.constructor").EllipticCurve
        return constructor(self.field._sage_(), [self.field(a)._sage_() for a in self._curve.invariants])

    def __str__(self) -> str:
        a1, a2, a3, a4, a6 = self.a_invariants
        return f"y^2{_term(a1, 'x*y')}{_term(a3, 'y')} = x^3{_term(a2, 'x^2')}{_term(a4, 'x')}{_term(a6, '')}"

    def __repr__(self) -> str:
        return f"<curve [{', '.join(self.a_invariants)}] of {self.label}>"


def _text(field: NumberField, element: Gen) -> str:
    return text_in_w(field.element_text(element), pari.Mod(element.lift(), field.nf[0]))


def _term(coefficient: str, monomial: str) -> str:
    if coefficient == "0":
        return ""
    if " " in coefficient:
        return f" + ({coefficient}){'*' * bool(monomial)}{monomial}"
    sign, size = ("-", coefficient[1:]) if coefficient[0] == "-" else ("+", coefficient)
    return f" {sign} {monomial if size == '1' and monomial else '*'.join(filter(None, (size, monomial)))}"
