"""A field from its label, a polynomial, or a name such as Q(sqrt5).

Results refer to the `polredabs` polynomial and its root w. Elements that come with another polynomial are in that
polynomial's root, which is sent to the simplest of its images in Q(w).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from shimura import limits
from shimura.errors import InputError
from shimura.fields.labels import Polynomial
from shimura.fields.maximal_order import maximal_order
from shimura.fields.number_field import NumberField, number_field
from shimura.fields.pari import Gen, pari
from shimura.notation.reading import foreign
from shimura.notation.reading.field_names import describe
from shimura.notation.reading.spelling import reading

_TRIAL_DIVISION = 1 << 18
_FACTORED = 10**40
_monic = pari("(f) -> poltomonic(f)")
_partial_order = pari("(g, bound) -> [g, nfbasis([g, bound])]")
_discriminant = pari("(o) -> poldisc(o[1]) * matdet(matconcat([Colrev(w, #o[2]) | w <- o[2]]))^2")


@dataclass(frozen=True)
class GivenField:
    """A field, and the polynomial by whose root its elements will be given.

    A name such as Q(sqrt5) gives no polynomial. Then `named` is true, and only w stands for the root. `letter`
    is the polynomial's variable; if the user `declared` it, as in `K<a> := ...`, no other name stands for the root.
    `source` is the field as Sage or PARI gave it.
    """

    field: NumberField
    polynomial: Polynomial
    named: bool = False
    letter: str | None = None
    declared: bool = False
    source: foreign.ForeignField | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Without Sage's field, so that a process that lacks Sage can load it."""
        source = self.source and self.source._replace(origin=None)
        return GivenField, (self.field, self.polynomial, self.named, self.letter, self.declared, source)

    @cached_property
    def image(self) -> Gen:
        """Where the root of `polynomial` is sent, as a polynomial in PARI's y."""
        if self.polynomial == self.field.polynomial:
            return pari.lift(pari.Mod(pari.Pol([1, 0], "y"), self.field.nf[0]))
        return simplest_root(self.field, self.polynomial)

    @property
    def shown_letter(self) -> str:
        """The name under which the root of `polynomial` is printed."""
        if self.polynomial == self.field.polynomial and (self.named or not self.declared):
            return "w"
        return self.letter or "x"

    @property
    def root(self) -> str | None:
        """The `image` as text in w, or None if the polynomial is the field's own."""
        return None if self.polynomial == self.field.polynomial else self.field.element_text(self.image)

    def to_dict(self) -> dict[str, Any]:
        """The field's record, which says where another polynomial's root was sent."""
        given = {"given_polynomial": list(self.polynomial), "given_root": self.root} if self.root else {}
        return {**self.field.to_dict(), **given}


def read_field(value: object) -> GivenField:
    """The totally real field that a user means."""
    if isinstance(value, GivenField):
        return value
    if isinstance(value, NumberField):
        return getattr(value, "_given", None) or GivenField(value, value.polynomial)
    in_force = limits.limit("degree"), limits.limit("discriminant")
    source = foreign.field(value)
    with reading("field", list(source.polynomial) if source else value) as text:
        given = _field_in(text, *in_force)
        if source:
            given = GivenField(given.field, source.polynomial, False, source.letter, bool(source.letter), source)
        limits.check("discriminant", given.field.discriminant)
        return given


def simplest_root(field: NumberField, polynomial: Polynomial) -> Gen:
    """The root in the field of least degree in w, then of least height, then with positive coefficients."""

    def simplicity(root: Gen) -> tuple[Any, ...]:
        denominator = root.content().denominator()
        numerators = [int(c) for c in pari.Vec(root * denominator)]
        return len(numerators), int(denominator), sum(map(abs, numerators)), [-c for c in numerators]

    roots = [pari.lift(root) for root in pari.nfroots(field.nf, pari.Polrev(list(polynomial)))]
    return min(roots, key=simplicity, default=None)


@lru_cache(maxsize=1024)
def _field_in(text: str, *limits_in_force: int) -> GivenField:
    said = describe(text)
    field = number_field(said.polynomial) if said.labelled else _field_of(said.polynomial, *limits_in_force)
    if said.rooted:
        return GivenField(field, said.polynomial, letter=said.letter, declared=said.declared)
    # The root of a quadratic field's own polynomial x^2 - d is the one that any other letter would stand for.
    named = said.polynomial != field.polynomial or (said.declared and field.degree != 2)
    return GivenField(field, field.polynomial, named, said.letter, said.declared)


@lru_cache(maxsize=1024)
def _field_of(polynomial: Polynomial, *limits_in_force: int) -> NumberField:
    degree = len(polynomial) - 1
    limits.check("degree", degree)
    if degree == 1:
        return number_field((0, 1))
    given = pari.Polrev(list(polynomial))
    if not given.polisirreducible():
        raise InputError("the polynomial is reducible")
    real = int(pari.polsturm(given))
    if real < degree:
        raise InputError(f"the field is not totally real: {real} of the polynomial's {degree} roots are real")
    monic = _monic(given)
    # A discriminant may be too large to factor, and then the limit is applied to an order found without that.
    order = maximal_order(monic) if monic.poldisc() < _FACTORED else _partial_order(monic, _TRIAL_DIVISION)
    limits.check("discriminant", int(_discriminant(order)))
    return number_field(list(pari.polredabs(pari.polredbest(order)).Vec())[::-1])
