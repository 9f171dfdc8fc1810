"""The automorphisms of a field, as they act on its ideals."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

from shimura.errors import CheckError
from shimura.fields.ideals import Ideal, Prime
from shimura.fields.number_field import NumberField
from shimura.fields.pari import Gen, pari

_carries = pari("(nf, s, p, q) -> idealhnf(nf, nfgaloisapply(nf, s, p)) == idealhnf(nf, q)")


class Automorphism:
    """It sends w to the polynomial in w whose coefficients, constant first, are those of `name` over its last entry."""

    def __init__(self, field: NumberField, image: Gen) -> None:
        denominator = pari.content(image).denominator()
        self.name = [*map(int, pari.Vecrev(image * denominator)), int(denominator)]
        self._field, self._image, self._primes = field, image, dict[Prime, Prime]()

    def prime(self, prime: Prime) -> Prime:
        if prime not in self._primes:
            above = self._field.primes_above(prime.p)
            self._primes[prime] = next(q for q in above if _carries(self._field.nf, self._image, prime.pari, q.pari))
        return self._primes[prime]

    def ideal(self, ideal: Ideal) -> Ideal:
        return Ideal.from_factors(self._field, [(self.prime(prime), e) for prime, e in ideal.factors])

    def preimage(self, prime: Prime) -> Prime:
        return next(q for q in self._field.primes_above(prime.p) if self.prime(q) == prime)


@lru_cache(maxsize=16)
def automorphisms(field: NumberField) -> list[Automorphism]:
    """Those other than the identity."""
    images = pari.nfgaloisconj(field.nf) if field.degree > 1 else []
    return [found for image in images if (found := Automorphism(field, image)).name != [0, 1, 1]]


def automorphism_named(field: NumberField, name: Sequence[int]) -> Automorphism:
    """The automorphism whose `name` was stored."""
    for found in automorphisms(field):
        if found.name == name:
            return found
    raise CheckError(f"a stored splitting names an automorphism that {field.name} does not have")
