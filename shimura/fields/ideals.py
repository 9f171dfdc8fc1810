"""Nonzero integral ideals, kept factored, with the labels of Cremona, Page and Sutherland (arXiv 2005.09491).

Primes of equal norm are ordered by ramification index, then by the p-adic digits of their factor of the field's
polynomial. Ideals of norm p^a are ordered by the sum of their exponents, then by larger exponent vector first. Ideals
of any norm are ordered lexicographically by their parts above each rational prime. N.i is the i-th of norm N.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

from shimura.errors import InputError
from shimura.fields.pari import Gen, pari

if TYPE_CHECKING:
    from shimura.fields.number_field import NumberField

_second_generator = pari(
    """(nf, ideal) -> my(m = ideal[1, 1], basis = ideal * qflllgram(ideal~ * nf.t2 * ideal), n = #basis);
        if(ideal == m * matid(n), return(0));
        for(i = 1, n, if(idealhnf(nf, m, basis[, i]) == ideal, return(nfbasistoalg(nf, basis[, i]))));
        for(size = 1, oo, forvec(v = vector(n, i, [-size, size]),
            if(idealhnf(nf, m, basis * v~) == ideal, return(nfbasistoalg(nf, basis * v~)))))"""
)
_linear_generator = pari(
    """(nf, ideal) -> my(m = ideal[1, 1], w = nfalgtobasis(nf, 'y));
        if(#w == 1 || m != matdet(ideal), return(0));
        w = 'y + centerlift(Mod(-w[1] + sum(i = 2, #w, w[i] * ideal[1, i]), m));
        if(idealhnf(nf, m, w) == ideal, w, 0)"""
)


class Prime:
    """A prime above p, with ramification index e and residue degree f. Primes compare in label order."""

    def __init__(self, field: NumberField, prime: Gen, index: int) -> None:
        self.field, self.pari = field, prime
        self.p, self.e, self.f = int(prime[0]), int(prime[2]), int(prime[3])
        self.norm: int = self.p**self.f
        self.index = index
        self.label = f"{self.norm}.{index}"
        self._hash = hash((field, self.norm, index))

    @cached_property
    def ideal(self) -> Ideal:
        return Ideal(self.field, ((self, 1),))

    @property
    def generators(self) -> list[str]:
        return self.ideal.generators

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Prime) and self.label == other.label and self.field == other.field)

    def __hash__(self) -> int:
        return self._hash

    def __lt__(self, other: Prime) -> bool:
        return (self.norm, self.index) < (other.norm, other.index)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.field.prime_labelled, (self.label,)

    def __repr__(self) -> str:
        return f"<prime {self.label} = ({', '.join(self.generators)})>"


class Ideal:
    """`factors` holds (prime, exponent) in label order."""

    def __init__(self, field: NumberField, factors: tuple[tuple[Prime, int], ...]) -> None:
        self.field, self.factors = field, factors
        self.norm: int = math.prod(prime.norm**e for prime, e in factors)

    @classmethod
    def from_factors(cls, field: NumberField, factors: Iterable[tuple[Prime, int]]) -> Ideal:
        exponents: Counter[Prime] = Counter()
        for prime, e in factors:
            exponents[prime] += e
        if any(e < 0 for e in exponents.values()):
            raise ValueError("the ideal is not integral")
        return cls(field, tuple(sorted((prime, e) for prime, e in exponents.items() if e)))

    @cached_property
    def index(self) -> int:
        """The i of the label N.i."""
        position = 0
        for p in sorted({prime.p for prime, _ in self.factors}):
            above = self.field.primes_above(p)
            vector = tuple(self.valuation(prime) for prime in above)
            vectors = exponent_vectors(above, sum(prime.f * e for prime, e in zip(above, vector, strict=True)))
            position = position * len(vectors) + vectors.index(vector)
        return position + 1

    @property
    def label(self) -> str:
        return f"{self.norm}.{self.index}"

    @cached_property
    def hnf(self) -> Gen:
        nf = self.field.nf
        ideal = pari.idealhnf(nf, 1)
        for prime, e in self.factors:
            ideal = pari.idealmul(nf, ideal, pari.idealpow(nf, prime.pari, e))
        return ideal

    @cached_property
    def generators(self) -> list[str]:
        """The least positive integer in the ideal and, unless that generates it, a second element."""
        second = _linear_generator(self.field.nf, self.hnf) if self.norm > 1 else 0
        second = second or _second_generator(self.field.nf, self.hnf)
        if second and pari.pollead(pari.lift(second)) < 0:
            second = -second
        return [str(self.hnf[0][0]), *([self.field.element_text(second)] if second else [])]

    def as_prime(self) -> Prime:
        if len(self.factors) != 1 or self.factors[0][1] != 1:
            raise InputError(f"the ideal {self.label} of {self.field.name} is not prime")
        return self.factors[0][0]

    def valuation(self, prime: Prime) -> int:
        return next((e for factor, e in self.factors if factor == prime), 0)

    def divides(self, other: Ideal) -> bool:
        return all(e <= other.valuation(prime) for prime, e in self.factors)

    def divisors(self) -> list[Ideal]:
        """In label order."""
        choices = product(*([(prime, i) for i in range(e + 1)] for prime, e in self.factors))
        return sorted(Ideal.from_factors(self.field, choice) for choice in choices)

    def to_dict(self) -> dict[str, Any]:
        return {"label": self.label, "norm": self.norm, "generators": self.generators}

    def __mul__(self, other: Ideal) -> Ideal:
        return Ideal.from_factors(self.field, self.factors + other.factors)

    def __truediv__(self, other: Ideal) -> Ideal:
        return Ideal.from_factors(self.field, [*self.factors, *((prime, -e) for prime, e in other.factors)])

    def __pow__(self, exponent: int) -> Ideal:
        return Ideal.from_factors(self.field, [(prime, e * exponent) for prime, e in self.factors])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ideal) and self.field == other.field and self.factors == other.factors

    def __hash__(self) -> int:
        return hash((self.field, self.factors))

    def __lt__(self, other: Ideal) -> bool:
        return (self.norm, self.index) < (other.norm, other.index)

    def __reduce__(self) -> tuple[Any, ...]:
        return Ideal, (self.field, self.factors)

    def __repr__(self) -> str:
        return f"<ideal {self.label} = ({', '.join(self.generators)})>"


def exponent_vectors(above: tuple[Prime, ...], total: int) -> list[tuple[int, ...]]:
    """The ideals of norm p^total, in order, as exponents on the primes above p."""

    def vectors(start: int, left: int) -> Iterator[tuple[int, ...]]:
        f = above[start].f
        if start == len(above) - 1:
            if left % f == 0:
                yield (left // f,)
            return
        for e in range(left // f, -1, -1):
            yield from ((e, *rest) for rest in vectors(start + 1, left - e * f))

    return sorted(vectors(0, total), key=sum)


def ordered_primes(field: NumberField, p: int) -> tuple[Prime, ...]:
    """The primes above p, in label order."""
    primes = list(pari.idealprimedec(field.nf, p))
    kinds = [(int(prime[3]), int(prime[2])) for prime in primes]
    digits = _factor_digits(field, p, primes) if len(set(kinds)) < len(kinds) else [[] for _ in primes]
    order = sorted(range(len(primes)), key=lambda i: (kinds[i], digits[i]))
    seen: Counter[int] = Counter()
    ordered = []
    for i in order:
        seen[kinds[i][0]] += 1
        ordered.append(Prime(field, primes[i], seen[kinds[i][0]]))
    return tuple(ordered)


def _factor_digits(field: NumberField, p: int, primes: list[Gen]) -> list[list[int]]:
    """For each prime, the digits of its p-adic factor: the 0th of every coefficient, then the 1st, and so on."""
    polynomial = pari.Polrev(list(field.polynomial), "y")
    # At another prime a factor has valuation at most that of the discriminant, so this precision tells them apart.
    precision = int(pari.valuation(field.polynomial_discriminant, p)) + 1
    if precision == 1:
        factors = [factor.lift() for factor in pari.factormod(polynomial, p)[0]]
    else:
        factors = [factor.lift() for factor in pari.factorpadic(polynomial, p, 2 * precision)[0]]
    digits = []
    for prime in primes:
        (own,) = (h for h in factors if pari.idealval(field.nf, h, prime) >= precision * prime[2])
        digits.append([int(c) // p**k % p for k in range(precision) for c in own.Vecrev()])
    return digits
