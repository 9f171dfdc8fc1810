"""The S-units of F, which keep quaternions small although only their classes modulo F* matter.

S is a set of odd unramified primes of degree 1, prime to the discriminant, that generates the narrow class group, so
every ideal has a generator with any signs up to primes of S. The first `walking` of them generate Cl+/2; they are the
primes at which ideal classes differ from the order itself. With a large regulator S gets further primes, until the
S-units have a basis u_0, u_1, ... of small elements. A bit mask stands for the product of some of these.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import flint
import numpy as np

from shimura.errors import CheckError
from shimura.fields.ideals import Ideal, Prime
from shimura.fields.integers import big
from shimura.fields.number_field import NumberField
from shimura.fields.pari import Gen, pari
from shimura.typing import Floats, Ints

_LONGEST_UNIT = 9.0  # the largest logarithm, at any real place or prime of S, that the basis should have
_MOST_EXTRA_PRIMES = 5

_s_units = pari("(bnf, S) -> [nfbasistoalg(bnf, u) | u <- concat(bnf.fu, if(#S, bnfsunit(bnf, S)[1], []))]")
_narrow_classes = pari("(bnf) -> my(bnr = bnrinit(bnf, [1, vector(bnf.r1, i, 1)])); [bnr, bnr.cyc]")
_generator_outside_s = pari(
    """(bnf, ideal, S) -> my(logs = Mat([bnfisprincipal(bnf, q, 0) | q <- S]), e = vector(#S)~);
        if(bnf.no > 1, e = matsolvemod(logs, bnf.cyc~, -bnfisprincipal(bnf, ideal, 0)));
        if(#S, ideal = idealmul(bnf, ideal, idealfactorback(bnf, S, e)));
        nfbasistoalg(bnf, bnfisprincipal(bnf, ideal, 3)[2])"""
)


class Scalars:
    def __init__(self, field: NumberField, primes: list[Prime], walking: int, units: list[Gen]) -> None:
        self.field, self.primes, self.walking, self.units = field, primes, walking, units

    def valuations(self, element: Gen) -> Ints:
        return np.array([int(pari.idealval(self.field.nf, element, q.pari)) for q in self.primes], np.int64)

    def _logarithm(self, element: Gen) -> Floats:
        """How far the real values are from equal, followed by the weighted valuations."""
        real = np.array([float(pari.log(abs(value) * 1.0)) for value in pari.nfeltembed(self.field.nf, element)])
        return np.concatenate([real - real.mean(), self.valuations(element) * self._weights])

    @cached_property
    def _weights(self) -> Floats:
        return np.array([math.log(q.p) for q in self.primes])

    @cached_property
    def logarithms(self) -> Floats:
        rows = [self._logarithm(unit) for unit in self.units]
        return np.array(rows).reshape(len(self.units), self.field.degree + len(self.primes))

    @cached_property
    def unit_valuations(self) -> Ints:
        return np.rint(self.logarithms[:, self.field.degree :] / self._weights).astype(np.int64)

    @cached_property
    def _to_exponents(self) -> Floats:
        return np.asarray(np.linalg.pinv(self.logarithms), np.float64)

    def power(self, exponents: list[int]) -> Gen:
        factors = (unit**exponent for unit, exponent in zip(self.units, exponents, strict=True) if exponent)
        return math.prod(factors, start=pari(1))

    def unit(self, mask: int) -> Gen:
        return self.power([mask >> i & 1 for i in range(len(self.units))])

    def balanced(self, element: Gen, least: Ints) -> Gen:
        """The element times an S-unit, with nearly equal real values and valuations on S just above `least`."""
        logarithm, valuations, n = self._logarithm(element), self.valuations(element), self.field.degree
        slack = np.zeros(len(self.primes))
        while True:
            target = np.concatenate([np.zeros(n), (least + slack) * self._weights])
            exponents = np.rint((target - logarithm) @ self._to_exponents).astype(np.int64)
            short = valuations + exponents @ self.unit_valuations < least
            if not short.any():
                return element * self.power(exponents.tolist())
            slack += 0.5 * short

    def generator(self, prime: Prime, exponent: int) -> Gen:
        """A small integer that generates p^e away from S, and is divisible by it."""
        least = np.array([exponent * (q == prime) for q in self.primes], np.int64)
        if prime in self.primes:
            return self.balanced(pari(1), least)
        ideal = pari.idealpow(self.field.nf, prime.pari, exponent)
        return self.balanced(_generator_outside_s(self.field.bnf, ideal, [q.pari for q in self.primes]), least)

    def signature(self, element: Gen) -> int:
        """Bits for the parities of the valuations on S, then for the places whose sign differs from the first."""
        signs = [int(sign) for sign in pari.nfeltsign(self.field.nf, element)]
        bits = [*(self.valuations(element) % 2).tolist(), *(sign != signs[0] for sign in signs[1:])]
        return sum(int(bit) << i for i, bit in enumerate(bits))

    @cached_property
    def signatures(self) -> Ints:
        signatures = np.zeros(1, np.int64)
        for unit in self.units:
            signatures = np.concatenate([signatures, signatures ^ self.signature(unit)])
        return signatures

    def masks(self, signature: int) -> list[int]:
        """The products of basis units that have this signature."""
        masks: list[int] = (self.signatures == signature).nonzero()[0].tolist()
        return masks


def choose_scalars(discriminant: Ideal, definite: bool) -> Scalars:
    """The definite method needs a walking prime even when Cl+ has odd order."""
    field = discriminant.field
    bnr, cycle_lengths = _narrow_classes(field.bnf)
    orders = [int(order) for order in cycle_lengths]

    def candidates() -> Iterator[Prime]:
        for q in field.primes():
            if q.p > 2 and q.e * q.f == 1 and q not in primes and not discriminant.valuation(q):
                yield q

    def index(chosen: list[Prime], moduli: list[int]) -> int:
        rows = [[int(x) for x in pari.bnrisprincipal(bnr, q.pari, 0)] for q in chosen]
        return math.prod(big(flint.fmpz_mat(rows + np.diag(moduli).tolist()).hnf()).diagonal()) if moduli else 1

    def generate(moduli: list[int]) -> None:
        while (current := index(primes, moduli)) > 1:
            primes.append(next(q for q in candidates() if index([*primes, q], moduli) < current))

    primes: list[Prime] = []
    generate([math.gcd(2, order) for order in orders])
    if definite and not primes:
        primes.append(next(candidates()))
    walking = len(primes)
    generate(orders)
    for _ in range(_MOST_EXTRA_PRIMES):
        scalars = _reduced(field, list(primes), walking)
        if np.abs(scalars.logarithms).max(initial=0) <= _LONGEST_UNIT:
            break
        primes.append(next(candidates()))
    return scalars


def _reduced(field: NumberField, primes: list[Prime], walking: int) -> Scalars:
    raw = Scalars(field, primes, walking, list(_s_units(field.bnf, [q.pari for q in primes])))
    if len(raw.units) != field.degree - 1 + len(primes):
        raise CheckError(f"PARI gave too few units of {field.name}")
    if not raw.units:
        return raw
    _, change = flint.fmpz_mat([[round(x * 2**30) for x in row] for row in raw.logarithms]).lll(transform=True)
    units = [raw.power(row.tolist()) for row in big(change)]
    # Mostly positive valuations keep down the power of S that makes every element integral.
    return Scalars(field, primes, walking, [u if raw.valuations(u).sum() >= 0 else 1 / u for u in units])
