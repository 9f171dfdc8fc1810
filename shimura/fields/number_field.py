"""A totally real field, always on its `polredabs` polynomial, and its nonzero integral ideals, kept factored.

The root is w to the user and y to PARI. A field makes its ideals and an ideal knows its field, so they share a module.
`ideal_order.py` defines the labels of ideals.
"""

from __future__ import annotations

import math
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

from shimura.errors import CheckError, InputError, UnsupportedError
from shimura.fields import lmfdb
from shimura.fields.certification import certify
from shimura.fields.generators import second_generator
from shimura.fields.ideal_order import exponent_vectors, ordered_primes
from shimura.fields.labels import label_of
from shimura.fields.pari import Gen, pari

_class_group = pari("(nf) -> setrand(1); bnfinit(nf, 1)")
_roots_ascend = pari("(nf) -> my(r = polrootsreal(nf.pol)); vecsort(r) == r && vecsort(nf.roots) == nf.roots")
_invariants = pari("(bnf) -> [bnf.no, bnfnarrow(bnf)[1]]")


class NumberField:
    """Make one with `number_field`, or from a user's text with `reading.read_field`."""

    def __init__(self, polynomial: tuple[int, ...]) -> None:
        self.polynomial = polynomial
        self.degree = len(polynomial) - 1
        self._hash = hash(polynomial)
        self.one = self._ideal(())
        self._above: dict[int, tuple[Prime, ...]] = {}
        self._listed: tuple[int, list[Prime]] = (1, [])
        self._labelled: dict[str, Prime] = {}
        self._lmfdb_orders: dict[int, list[int] | str] = {}

    def _ideal(self, factors: tuple[tuple[Prime, int], ...]) -> Ideal:
        """Every ideal is made here, so that a subclass can have ideals of its own class."""
        return Ideal(self, factors)

    def _own(self, ideal: Ideal) -> Ideal:
        """An ideal of an equal field, as one of this object's. A prime comes back as a `Prime`."""
        factors = tuple((self._own_prime(prime), e) for prime, e in ideal.factors)
        return factors[0][0] if len(factors) == 1 and factors[0][1] == 1 else self._ideal(factors)

    def _own_prime(self, prime: Prime) -> Prime:
        return prime if prime.field is self else next(q for q in self.primes_above(prime.p) if q.label == prime.label)

    @cached_property
    def nf(self) -> Gen:
        nf = pari.nfinit(pari.Polrev(list(self.polynomial), "y"), precision=192)
        # Weights go by the order of the places. PARI sorts its roots, but its manual does not promise to.
        if not _roots_ascend(nf):
            raise CheckError("this version of PARI does not list the real places in increasing order")
        return nf

    @cached_property
    def bnf(self) -> Gen:
        """The class group and units. They are certified if Minkowski's bound is at most 10^4, and else rest on GRH."""
        certify(bnf := _class_group(self.nf), 10**4)
        return bnf

    @cached_property
    def discriminant(self) -> int:
        return int(self.nf[2])

    @cached_property
    def polynomial_discriminant(self) -> int:
        return self.discriminant * int(self.nf[3]) ** 2

    @cached_property
    def label(self) -> str | None:
        return label_of(self.polynomial, self.discriminant)

    @cached_property
    def name(self) -> str:
        """The label, or else the polynomial."""
        return self.label or str(pari.Polrev(list(self.polynomial))).replace(" ", "")

    @cached_property
    def class_number(self) -> int:
        return int(_invariants(self.bnf)[0])

    @cached_property
    def narrow_class_number(self) -> int:
        return int(_invariants(self.bnf)[1])

    def primes_above(self, p: int) -> tuple[Prime, ...]:
        if p not in self._above:
            self._above[p] = tuple(Prime(self, prime, index) for prime, index in ordered_primes(self.nf, p))
        return self._above[p]

    def primes_up_to(self, bound: int) -> list[Prime]:
        """The primes of norm up to the bound, in label order."""
        if bound > self._listed[0]:
            above = (prime for p in pari.primes([2, bound]) for prime in self.primes_above(int(p)))
            self._listed = bound, sorted(prime for prime in above if prime.norm <= bound)
        listed = self._listed[1]
        return listed[: bisect_right(listed, bound, key=lambda prime: prime.norm)]

    def primes(self) -> Iterator[Prime]:
        """All primes, in label order."""
        bound, given = 32, 0
        while True:
            listed = self.primes_up_to(bound)
            yield from listed[given:]
            bound, given = 2 * bound, len(listed)

    def _parts(self, norm: int) -> list[list[list[tuple[Prime, int]]]]:
        """For each rational prime of the norm, the possible parts of an ideal above it, in label order."""
        parts = []
        for p, total in zip(*pari.factor(norm), strict=True):
            above = self.primes_above(int(p))
            vectors = exponent_vectors([prime.f for prime in above], int(total))
            parts.append([list(zip(above, vector, strict=True)) for vector in vectors])
        return parts

    def ideals_of_norm(self, norm: int) -> list[Ideal]:
        """In label order."""
        choices = product(*self._parts(norm))
        return [Ideal.from_factors(self, (factor for part in choice for factor in part)) for choice in choices]

    def in_lmfdb(self, norm: int = 1) -> bool:
        """Whether LMFDB may have Hilbert forms over this field at a level of this norm."""
        return lmfdb.in_range(self.degree, self.discriminant, norm)

    def _lmfdb_order(self, norm: int) -> list[int] | str:
        """Our indices of the ideals of a norm as LMFDB lists them, or else why that is not known."""
        if norm not in self._lmfdb_orders:
            ideals = self.ideals_of_norm(norm) if norm <= lmfdb.LARGEST_NORM else []
            unknown = lmfdb.unknown_because(self.degree, self.discriminant, norm, len(ideals))
            self._lmfdb_orders[norm] = unknown or [i + 1 for i in lmfdb.order(self.nf, [each.hnf for each in ideals])]
        return self._lmfdb_orders[norm]

    def ideal_labelled(self, label: str) -> Ideal:
        """From our label, as in 41.1, or from LMFDB's, as in lmfdb:41.1."""
        if not (match := re.fullmatch(rf"({lmfdb.PREFIX})?([1-9][0-9]*)\.([1-9][0-9]*)", label)):
            raise InputError(f"{label!r} is not an ideal label such as 41.1")
        norm, position, count = int(match[2]), int(match[3]) - 1, 1
        if match[1]:
            if isinstance(order := self._lmfdb_order(norm), str):
                raise UnsupportedError(f"{order}; give the ideal as its page does: [norm, least integer, generator]")
            position = order[position] - 1 if position < len(order) else position
        factors = []
        for part in reversed(self._parts(norm)):
            if not part:
                raise InputError(f"{self.name} has no ideal of norm {norm}")
            position, digit = divmod(position, len(part))
            factors += part[digit]
            count *= len(part)
        if position:
            raise InputError(f"{self.name} has no ideal {label}: the last of that norm is {norm}.{count}")
        return Ideal.from_factors(self, factors)

    def prime_labelled(self, label: str) -> Prime:
        if label not in self._labelled:
            self._labelled[label] = self.ideal_labelled(label).as_prime()
        return self._labelled[label]

    def ideal(self, generator: Gen) -> Ideal:
        """The ideal given by a nonzero integral element or ideal of PARI."""
        factors = []
        for found, e in zip(*pari.idealfactor(self.nf, generator), strict=True):
            above = self.primes_above(int(found[0]))
            factors.append((next(q for q in above if pari.idealval(self.nf, found, q.pari)), int(e)))
        return Ideal.from_factors(self, factors)

    def element_text(self, element: Gen) -> str:
        """An element as a polynomial in w."""
        return str(pari.lift(pari.nfbasistoalg(self.nf, element))).replace("y", "w")

    def to_dict(self) -> dict[str, Any]:
        return {"label": self.name, "polynomial": list(self.polynomial)}

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, NumberField) and self.polynomial == other.polynomial)

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return number_field, (self.polynomial,)

    def __repr__(self) -> str:
        return f"<field {self.name}>"


class Ideal:
    """A nonzero integral ideal. `factors` holds (prime, exponent) in label order."""

    def __init__(self, field: NumberField, factors: tuple[tuple[Prime, int], ...]) -> None:
        self.field, self.factors = field, factors
        self.norm: int = math.prod(prime.norm**e for prime, e in factors)

    @classmethod
    def from_factors(cls, field: NumberField, factors: Iterable[tuple[Prime, int]]) -> Ideal:
        exponents: Counter[Prime] = Counter()
        for prime, e in factors:
            exponents[prime] += e
        if any(e < 0 for e in exponents.values()):
            raise InputError("the ideal is not integral")
        return field._ideal(tuple(sorted((prime, e) for prime, e in exponents.items() if e)))

    @cached_property
    def index(self) -> int:
        """The i of the label N.i."""
        position = 0
        for p in sorted({prime.p for prime, _ in self.factors}):
            above = self.field.primes_above(p)
            vector = tuple(self.valuation(prime) for prime in above)
            degrees = [prime.f for prime in above]
            vectors = exponent_vectors(degrees, sum(f * e for f, e in zip(degrees, vector, strict=True)))
            position = position * len(vectors) + vectors.index(vector)
        return position + 1

    @cached_property
    def label(self) -> str:
        """N.i, for the i-th ideal of norm N."""
        return f"{self.norm}.{self.index}"

    @cached_property
    def lmfdb_label(self) -> str | None:
        """The label on LMFDB's Hilbert pages, or None where it is not known."""
        order = self.field._lmfdb_order(self.norm)
        return None if isinstance(order, str) else f"{self.norm}.{order.index(self.index) + 1}"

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
        second = second_generator(self.field.nf, self.hnf)
        return [str(self.hnf[0][0]), *([self.field.element_text(second)] if second else [])]

    def as_prime(self) -> Prime:
        if len(self.factors) != 1 or self.factors[0][1] != 1:
            raise InputError(f"the ideal {self.label} of {self.field.name} is not prime")
        return self.factors[0][0]

    def valuation(self, prime: Prime) -> int:
        for ours, e in self.factors:
            if ours.norm == prime.norm and ours == prime:
                return e
        return 0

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
        """A prime has the same hash however it was made."""
        prime = len(self.factors) == 1 and self.factors[0][1] == 1
        return hash(self.factors[0][0] if prime else (self.field, self.factors))

    def __lt__(self, other: Ideal) -> bool:
        return (self.norm, self.index) < (other.norm, other.index)

    def __reduce__(self) -> tuple[Any, ...]:
        return Ideal, (self.field, self.factors)

    def __repr__(self) -> str:
        return f"<ideal {self.label} = ({', '.join(self.generators)})>"


class Prime(Ideal):
    """A prime ideal above p, with ramification index e and residue degree f. `pari` is PARI's form of it."""

    def __init__(self, field: NumberField, prime: Gen, index: int) -> None:
        self.field, self.pari = field, prime
        self.p, self.e, self.f = int(prime[0]), int(prime[2]), int(prime[3])
        self.norm, self.index, self.factors = self.p**self.f, index, ((self, 1),)
        self.label = f"{self.norm}.{index}"
        self._hash = hash((field, self.norm, index))

    @property
    def ideal(self) -> Ideal:
        """The prime itself."""
        return self

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Prime):
            return self is other or (self.label == other.label and self.field == other.field)
        return isinstance(other, Ideal) and other.factors == self.factors

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return self.field.prime_labelled, (self.label,)

    def __repr__(self) -> str:
        return f"<prime {self.label} = ({', '.join(self.generators)})>"


_cached_field = lru_cache(maxsize=64)(NumberField)


def number_field(coefficients: Sequence[int]) -> NumberField:
    """The field of a totally real `polredabs` polynomial, constant first."""
    return _cached_field(tuple(map(int, coefficients)))
