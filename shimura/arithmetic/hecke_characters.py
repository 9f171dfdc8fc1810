"""The number of newforms of a level, weight and character that have complex multiplication by a given field.

Let K/F be a CM extension with character chi and discriminant d. The newforms with CM by K and central character omega
are those induced from the unitary Hecke characters psi of K such that

- psi is (z / |z|)^(k_v - 1) or its inverse at each infinite place,
- psi restricts to chi omega on the ideles of F, and
- d times the norm of the conductor of psi is the level.

Two characters give the same form only if Gal(K/F) exchanges them. The level determines the conductor of psi, but for
how its exponent is divided between the two primes above one that splits.

On the principal ideals prime to a modulus m, psi((x)) = eta(x) psi_oo(x) for a character eta of (O_K/m)^*. The second
condition prescribes eta on the x that generate an ideal of F. So the characters of modulus m and one infinity type
are none, or else a coset of the dual of the ray class group of K modulo the ideals of F.
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from shimura.arithmetic.proofs import LARGEST_MINKOWSKI_BOUND
from shimura.arithmetic.twists import twists_of_level
from shimura.errors import CheckError
from shimura.fields.certification import certify
from shimura.fields.characters import Character
from shimura.fields.ideals import Ideal, Prime
from shimura.fields.pari import Gen, pari

_LARGEST_DISCRIMINANT = 10**30
"""Past this the class group of K can take minutes."""

_extension = pari("(nf, relative) -> my(r = rnfpolredbest(nf, relative, 3)); setrand(1); [bnfinit(r[1], 1), r[2]]")
_extended = pari(
    """(nf, K, w, ideal) -> my(g = idealtwoelt(nf, ideal));
        idealhnf(K, g[1], subst(lift(nfbasistoalg(nf, g[2])), 'y, w))"""
)
_prime_factors = pari("(K, ideal) -> idealfactor(K, ideal)[, 1]")
_product = pari("(K, primes, exponents) -> idealhnf(K, idealfactorback(K, primes, exponents))")
_ray_class_generators = pari("(bnf, level) -> bnrinit(bnf, [level, vector(bnf.r1, i, 1)], 1).gen")
# The columns of the result span the integer vectors that the matrix sends to 0 modulo the orders of its rows.
_relations = pari(
    """(columns, orders) -> if(#orders && #columns,
        mathnf(matsolvemod(Mat(columns), orders~, vectorv(#orders), 1)[2]), matid(#columns))"""
)
_classes = pari("(K, ideals) -> [[bnfisprincipal(K, a, 0) | a <- ideals], K.cyc]")
_generator = pari("(K, ideals, exponents) -> bnfisprincipal(K, idealfactorback(K, ideals, exponents), 3)[2]")
_units = pari("(K) -> [K.no, K.tu[1], concat([K.tu[2]], K.fu)]")
_residues = pari("(K, m, elements) -> my(G = idealstar(K, m)); [G.no, [ideallog(K, x, G) | x <- elements], G.cyc]")
# In turns, at the places of K in the order of those of F below them.
_arguments = pari(
    """(K, w, x) -> localbitprec(192); my(values = nfeltembed(K, x));
        [arg(values[i]) / 2 / Pi | i <- Vec(vecsort(real(nfeltembed(K, w)), , 1))]"""
)


class Count(NamedTuple):
    """`is_certified` says that the number does not rest on GRH for the class group of the CM field."""

    forms: int
    is_certified: bool


@lru_cache(maxsize=256)
def induced_forms(
    level: Ideal, weight: tuple[int, ...], twist: int, proved: bool = False, character: Character | None = None
) -> Count | None:
    """Count the newforms with CM by the field of a `twist` among `twists_of_level(...).odd`; None if that is too large.

    The class group of the CM field is certified only if the count is to be `proved`.
    """
    field, relative = level.field, twists_of_level(level, character).relative_polynomial(twist)
    discriminant = field.ideal(pari.rnfdisc(field.nf, relative)[0])
    conductor = character.conductor if character else field.one
    # Where K/F is unramified, psi has equal exponents at conjugate primes unless omega has the larger of the two.
    if any(e % 2 and not discriminant.valuation(q) and 2 * conductor.valuation(q) < e for q, e in level.factors):
        return Count(0, True)
    if field.discriminant**2 * discriminant.norm > _LARGEST_DISCRIMINANT:
        return None
    characters = _Characters(level, weight, twist, character, *_extension(field.nf, relative))
    primes, choices = [], []
    for prime, e in level.factors:
        primes += (above := characters.primes_above(prime))
        choices.append(_conductors(e, discriminant.valuation(prime), conductor.valuation(prime), len(above) == 2))
    primitive = 0
    for choice in product(*choices):
        exponents = [e for local in choice for e in local]
        # Moebius inversion leaves the characters of exactly this conductor.
        for modulus in product(*([e, e - 1] if e else [0] for e in exponents)):
            primitive += (-1) ** (sum(exponents) - sum(modulus)) * characters.count(primes, modulus)
    if primitive % 2:
        raise CheckError("the Hecke characters of a CM field do not come in conjugate pairs")
    return Count(primitive // 2, proved and certify(characters.bnf, LARGEST_MINKOWSKI_BOUND))


def _conductors(level: int, discriminant: int, central: int, splits: bool) -> list[tuple[int, ...]]:
    """The exponents that psi can have above a prime of F, from those there of the level, of K/F and of omega."""
    if splits:
        pairs = [(a, level - a) for a in range(level + 1)]
        return [(a, b) for a, b in pairs if (central <= a if a == b else central == max(a, b))]
    if discriminant:
        return [(level - discriminant,)]
    return [] if level % 2 else [(level // 2,)]


class _Characters:
    """The Hecke characters of K with the right infinity type that restrict to chi omega. `w` generates F inside K."""

    def __init__(
        self, level: Ideal, weight: tuple[int, ...], twist: int, character: Character | None, bnf: Gen, w: Gen
    ) -> None:
        self.bnf, self._field, self._w = bnf, level.field, w
        class_number, roots_of_unity, units = _units(bnf)
        below = list(_ray_class_generators(level.field.bnf, level.hnf))
        ideals = [_extended(level.field.nf, bnf, w, ideal) for ideal in below]
        relations = _relations(*_classes(bnf, ideals))
        self._extensions = int(class_number / relations.matdet())
        # With the totally positive elements of F that are 1 modulo the level, on which all conditions are trivial,
        # these generate the group of the x prime to the level for which (x) is an ideal of F.
        self._elements = [*units, *(_generator(bnf, ideals, relation) for relation in relations)]
        # For such an x, x / conj(x) is a root of unity. So all values here are powers of one of this order.
        self._order = math.lcm(2 * int(roots_of_unity), character.order if character else 1)
        is_inert = [twists_of_level(level, character).sign_of_ideal(twist, ideal) < 0 for ideal in below]
        omega = [character.exponent(ideal) * self._order // character.order if character else 0 for ideal in below]
        central = [_dot(relation, is_inert) * self._order // 2 + _dot(relation, omega) for relation in relations]
        central = [0] * len(units) + central
        arguments = [self._exponents(element) for element in self._elements]
        self._prescribed = [
            [value - _dot(infinity_type, argument) for value, argument in zip(central, arguments, strict=True)]
            for infinity_type in product(*((k - 1, 1 - k) for k in weight))
        ]

    def _exponents(self, element: Gen) -> list[int]:
        """x / |x| at each place, as a power of the root of unity."""
        multiples = [float(turns) * self._order for turns in _arguments(self.bnf, self._w, element)]
        if any(abs(multiple - round(multiple)) > 1e-9 for multiple in multiples):
            raise CheckError("the argument of an element of a CM field was not recognised")
        return [round(multiple) for multiple in multiples]

    def primes_above(self, prime: Prime) -> list[Gen]:
        return list(_prime_factors(self.bnf, _extended(self._field.nf, self.bnf, self._w, prime.pari)))

    def count(self, primes: list[Gen], exponents: tuple[int, ...]) -> int:
        """The number of characters whose conductor divides the product of these powers of primes of K."""
        ideal = _product(self.bnf, primes, list(exponents))
        size, logarithms, orders = _residues(self.bnf, ideal, self._elements)
        relations = _relations(logarithms, orders)
        types = sum(all(_dot(relation, eta) % self._order == 0 for relation in relations) for eta in self._prescribed)
        return types * int(size / relations.matdet()) * self._extensions


def _dot(first: Gen, second: list[int] | list[bool]) -> int:
    return sum(int(a) * b for a, b in zip(first, second, strict=True))
