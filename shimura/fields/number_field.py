"""A totally real field, always on its `polredabs` polynomial. The root is w to the user and y to PARI."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

from shimura.errors import CheckError, InputError
from shimura.fields.ideals import Ideal, Prime, exponent_vectors, ordered_primes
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
        self.one = Ideal(self, ())
        self._above: dict[int, tuple[Prime, ...]] = {}
        self._listed: tuple[int, list[Prime]] = (1, [])

    @cached_property
    def nf(self) -> Gen:
        nf = pari.nfinit(pari.Polrev(list(self.polynomial), "y"), precision=192)
        # Weights go by the order of the places. PARI sorts its roots, but its manual does not promise to.
        if not _roots_ascend(nf):
            raise CheckError("this version of PARI does not list the real places in increasing order")
        return nf

    @cached_property
    def bnf(self) -> Gen:
        """The class group and units. They rest on GRH."""
        return _class_group(self.nf)

    @cached_property
    def discriminant(self) -> int:
        return int(self.nf[2])

    @cached_property
    def polynomial_discriminant(self) -> int:
        return self.discriminant * int(self.nf[3]) ** 2

    @cached_property
    def label(self) -> str | None:
        from shimura.fields.labels import label_of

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
            self._above[p] = ordered_primes(self, p)
        return self._above[p]

    def primes_up_to(self, bound: int) -> list[Prime]:
        """The primes of norm up to the bound, in label order."""
        if bound > self._listed[0]:
            above = (prime for p in pari.primes([2, bound]) for prime in self.primes_above(int(p)))
            self._listed = bound, sorted(prime for prime in above if prime.norm <= bound)
        return [prime for prime in self._listed[1] if prime.norm <= bound]

    def primes(self) -> Iterator[Prime]:
        """All primes, in label order."""
        bound, given = 32, 0
        while True:
            listed = self.primes_up_to(bound)
            yield from listed[given:]
            bound, given = 2 * bound, len(listed)

    def _parts(self, norm: int) -> list[list[list[tuple[Prime, int]]]]:
        parts = []
        for p, total in zip(*pari.factor(norm), strict=True):
            above = self.primes_above(int(p))
            parts.append([list(zip(above, vector, strict=True)) for vector in exponent_vectors(above, int(total))])
        return parts

    def ideals_of_norm(self, norm: int) -> list[Ideal]:
        """In label order."""
        choices = product(*self._parts(norm))
        return [Ideal.from_factors(self, (factor for part in choice for factor in part)) for choice in choices]

    def ideal_labelled(self, label: str) -> Ideal:
        if not (match := re.fullmatch(r"([1-9][0-9]*)\.([1-9][0-9]*)", label)):
            raise InputError(f"{label!r} is not an ideal label such as 41.1")
        norm, position, count = int(match[1]), int(match[2]) - 1, 1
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
        return self.ideal_labelled(label).as_prime()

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


_cached_field = lru_cache(maxsize=64)(NumberField)


def number_field(coefficients: Sequence[int]) -> NumberField:
    """The field of a totally real `polredabs` polynomial, constant first."""
    return _cached_field(tuple(map(int, coefficients)))
