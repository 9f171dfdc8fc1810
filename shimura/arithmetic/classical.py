"""The classical newform of which a Hilbert newform is the base change, by a search with PARI's `mf` package.

Its level is known except at the rational primes with no unramified prime above them. Its character becomes trivial
over F; the search tries the trivial character, then those of the quadratic subfields. Twists by the characters of F
have the same base change, so the answer is the first that fits, by character and then by level.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

from shimura.arithmetic.subfields import power_sum
from shimura.fields.ideals import Ideal, Prime
from shimura.fields.pari import Gen, pari

SEARCH_SIZE = 4000
"""The search stops where level times weight passes this."""

_COEFFICIENTS_SHOWN = 20
_MOST_PRIMES_COMPARED = 60
FEWEST_PRIMES_COMPARED = 8
_newforms = pari(
    """(level, k, d, most, bound) -> my(mf = mfinit([level, k, d], 0), split, table);
        if(!mfdim(mf), return([])); split = mfsplit(mf, most); if(!#split[2], return([])); table = mfcoefs(mf, bound);
        vector(#split[2], i, my(v = table * split[1][, i]); [split[2][i], Mod(liftall(v / v[2]), split[2][i])])"""
)
_quadratic_discriminants = pari("(nf) -> vecsort([nfdisc(s[1]) | s <- nfsubfields(nf, 2)])")


@dataclass(frozen=True)
class ClassicalNewform:
    """A newform over Q. `character` is the discriminant of its Kronecker symbol, or 1 if the character is trivial.

    The coefficients start at a(1), and are polynomials in a root b of the Hecke polynomial.
    """

    level: int
    weight: int
    character: int
    hecke_polynomial: tuple[int, ...]
    coefficients: tuple[str, ...]
    primes_compared: int

    @property
    def q_expansion(self) -> str:
        terms = ["q"]
        for n, c in enumerate(self.coefficients[1:], 2):
            sign, size = ("+", f"({c})") if " " in c else ("-", c[1:]) if c[0] == "-" else ("+", c)
            terms += [] if c == "0" else [f"{sign} q^{n}" if size == "1" else f"{sign} {size}*q^{n}"]
        return " ".join([*terms, f"+ O(q^{len(self.coefficients) + 1})"])

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "hecke_polynomial": list(self.hecke_polynomial), "coefficients": list(self.coefficients)}


def classical_newform(
    level: Ideal, weight: tuple[int, ...], degree: int, traces: Mapping[Prime, int], size: int = SEARCH_SIZE
) -> ClassicalNewform | None:
    """A newform over Q whose base change has these traces, which are taken from a Hecke field of that degree."""
    field, k = level.field, weight[0]
    if len(set(weight)) > 1:
        return None
    good = [prime for prime in traces if (level.norm * field.discriminant) % prime.p][:_MOST_PRIMES_COMPARED]
    if len(good) < FEWEST_PRIMES_COMPARED:
        return None
    bound = max(_COEFFICIENTS_SHOWN, *(prime.p for prime in good))
    characters = [1, *map(int, _quadratic_discriminants(field.nf))]
    for character, candidate in product(characters, _levels(level, size // k)):
        if candidate % character:
            continue
        for polynomial, a in _classical_forms(candidate, k, character, degree * field.degree, bound):
            lifted = (power_sum(a[p.p], pari.kronecker(character, p.p) * p.p ** (k - 1), p.f) for p in good)
            if all(x.trace() * degree == traces[p] * polynomial.poldegree() for p, x in zip(good, lifted, strict=True)):
                return ClassicalNewform(candidate, k, character, *_presented(polynomial, a), len(good))
    return None


@lru_cache(maxsize=32)
def _classical_forms(level: int, k: int, character: int, most_degree: int, bound: int) -> Gen:
    return _newforms(level, k, character, most_degree, bound)


def _presented(polynomial: Gen, a: Gen) -> tuple[tuple[int, ...], tuple[str, ...]]:
    reduced, root = pari.polredbest(polynomial, 1) if polynomial.poldegree() > 1 else (pari.Pol([1, 0]), 0)
    values = (pari.subst(a[n].lift(), "y", root).lift() for n in range(1, _COEFFICIENTS_SHOWN + 1))
    return tuple(map(int, reduced.Vec()))[::-1], tuple(str(value).replace("y", "b") for value in values)


def _levels(level: Ideal, most: int) -> list[int]:
    """The levels over Q, up to `most`, whose base change could have this level."""
    rational_primes = {prime.p for prime, _ in level.factors} | set(map(int, pari.factor(level.field.discriminant)[0]))
    choices = [[p**e for e in _exponents(level, p, most)] for p in rational_primes]
    return sorted(candidate for candidate in map(math.prod, product(*choices)) if candidate <= most)


def _exponents(level: Ideal, p: int, most: int) -> Iterator[int]:
    prime = min(level.field.primes_above(p), key=lambda above: above.e)
    e = level.valuation(prime)
    if prime.e == 1:
        yield e
        return
    # Tame base change does not lower a conductor exponent above 2; wild base change may.
    highest = max(2, e) if prime.e % p else most.bit_length()
    yield from (exponent for exponent in range(min(e, 1), highest + 1) if p**exponent <= most)
