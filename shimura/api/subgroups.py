"""The signatures of the smaller groups by which the literature also defines a Shimura curve.

Our group is G = (B_+ meet F^ O^) / F*, where ^ marks the units of a completion: the elements of totally positive norm
that generate an ideal of F times the order. By Eichler's norm theorem, the norm maps G onto the group S of totally
positive numbers that generate the square of an ideal, modulo squares. S has the order of Cl+ / 2.

The elements of norm 1 are the preimage of 1. The units of totally positive norm are the preimage of the units in
S, of which there are h+ / h; they are all of G if the class number is odd.

Each subgroup is normal, with a quotient of some order m and exponent 2. Above an elliptic point of order e lie m points
of order e if its generator is in the subgroup, and otherwise m / 2 of order e / 2. The area is m times larger.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from shimura.errors import CheckError
from shimura.fields.dimension import component_count
from shimura.fields.number_field import NumberField
from shimura.fields.pari import Gen, pari

Signature = tuple[int, list[int]]

_is_square = pari("(nf, x) -> #nfroots(nf, 'x^2 - x) > 0")
_root_is_principal = pari(
    "(bnf, x) -> my(f = idealfactor(bnf, x)); !bnfisprincipal(bnf, idealfactorback(bnf, f[, 1], f[, 2] / 2), 0)"
)


def norm_one(field: NumberField, genus: int, elliptic: Sequence[tuple[int, Gen]]) -> Signature:
    """The signature for norm 1, from the genus of G and the order and norm of a generator at each elliptic point."""
    inside = [(order, bool(_is_square(field.nf, norm))) for order, norm in elliptic]
    return _cover(component_count(field), genus, inside)


def positive_units(field: NumberField, genus: int, elliptic: Sequence[tuple[int, Gen]]) -> Signature:
    """The signature for the units of totally positive norm, from the same data as `norm_one`."""
    inside = [(order, bool(_root_is_principal(field.bnf, norm))) for order, norm in elliptic]
    return _cover(component_count(field) * field.class_number // field.narrow_class_number, genus, inside)


def _cover(index: int, genus: int, elliptic: Sequence[tuple[int, bool]]) -> Signature:
    if any(not inside and (e % 2 or index == 1) for e, inside in elliptic):
        raise CheckError("the norm of an elliptic element is not as its order requires")
    above = [order for e, inside in elliptic for order in ([e] * index if inside else [e // 2] * (index // 2))]
    area = index * (2 * genus - 2 + sum(1 - Fraction(1, e) for e, _ in elliptic))
    covering_genus = Fraction(area + 2 - sum(1 - Fraction(1, e) for e in above), 2)
    if covering_genus.denominator > 1 or covering_genus < 0:
        raise CheckError("the signature of a subgroup breaks the formula of Riemann and Hurwitz")
    return int(covering_genus), sorted(e for e in above if e > 1)
