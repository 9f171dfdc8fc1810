"""The S-units of F, by which each element of B*/F* is scaled to one small quaternion.

S is a set of odd unramified primes of degree 1, prime to the discriminant, that generates the narrow class group Cl+.
So every ideal has a generator with any signs, up to primes of S. The first primes of S generate Cl+/2. They are called
the walking primes: the ideal classes are found by walking in their trees, and differ from the order only there.

The S-units modulo +-1 have a basis u_0, u_1, .... If the regulator is large, S is given further primes until these are
small. A mask is an integer that stands for the product of the u_i at its bits, and so for an S-unit modulo squares.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache

import flint
import numpy as np

from shimura.errors import CheckError
from shimura.fields.ideals import Ideal, Prime
from shimura.fields.integers import big
from shimura.fields.number_field import NumberField
from shimura.fields.pari import Gen, pari
from shimura.typing import Floats, Ints

_LONGEST_UNIT = 9.0
"""The largest logarithm, at a real place or a prime of S, that a basic S-unit should have. A unit in the norm of an
arrow then adds about 9 / (2 log 2), or 6.5, bits to its coordinates, which may have 54."""
_MOST_EXTRA_PRIMES = 5

_s_units = pari("(bnf, S) -> [nfbasistoalg(bnf, u) | u <- concat(bnf.fu, if(#S, bnfsunit(bnf, S)[1], []))]")
_narrow_classes = pari("(bnf) -> my(bnr = bnrinit(bnf, [1, vector(bnf.r1, i, 1)])); [bnr, bnr.cyc]")
# A generator of the ideal times some product of the primes of S.
_generator_outside_s = pari(
    """(bnf, ideal, S) -> if(bnf.no > 1,
            my(logs = Mat([bnfisprincipal(bnf, q, 0) | q <- S]));
            my(e = matsolvemod(logs, bnf.cyc~, -bnfisprincipal(bnf, ideal, 0)));
            ideal = idealmul(bnf, ideal, idealfactorback(bnf, S, e)));
        nfbasistoalg(bnf, bnfisprincipal(bnf, ideal, 3)[2])"""
)


@lru_cache(maxsize=512)
def _generator(prime: Prime, exponent: int, primes: tuple[Prime, ...]) -> Gen:
    """With class number 1 it does not depend on S, and serves every algebra over the field."""
    ideal = pari.idealpow(prime.field.nf, prime.pari, exponent)
    return _generator_outside_s(prime.field.bnf, ideal, [q.pari for q in primes])


class Scalars:
    """The set S, as `primes`, whose first `walking` are the walking primes; and the basic S-units, as `units`."""

    def __init__(self, field: NumberField, primes: list[Prime], walking: int, units: list[Gen]) -> None:
        self.field, self.primes, self.walking, self.units = field, primes, walking, units

    def valuations(self, element: Gen) -> Ints:
        """The valuations of an element of F at the primes of S."""
        return np.array([int(pari.idealval(self.field.nf, element, q.pari)) for q in self.primes], np.int64)

    def _logarithm(self, element: Gen) -> Floats:
        """The logarithms of an element's real values, less their mean; then its valuations on S, each times log q."""
        real = np.array([float(pari.log(abs(value) * 1.0)) for value in pari.nfeltembed(self.field.nf, element)])
        return np.concatenate([real - real.mean(), self.valuations(element) * self._log_primes])

    @cached_property
    def _log_primes(self) -> Floats:
        return np.array([math.log(q.p) for q in self.primes])

    @cached_property
    def logarithms(self) -> Floats:
        """The `_logarithm` of each basic S-unit. They form a basis of a lattice."""
        rows = [self._logarithm(unit) for unit in self.units]
        return np.array(rows).reshape(len(self.units), self.field.degree + len(self.primes))

    @cached_property
    def unit_valuations(self) -> Ints:
        """The valuations of each basic S-unit at the primes of S."""
        rows = [self.valuations(unit) for unit in self.units]
        return np.array(rows, np.int64).reshape(len(self.units), len(self.primes))

    @cached_property
    def edge_offsets(self) -> Ints:
        """Where the N(q) + 1 neighbours at each walking prime q start in a list of them all; and last, its length."""
        return np.cumsum([0, *(q.p + 1 for q in self.primes[: self.walking])])

    @cached_property
    def _to_exponents(self) -> Floats:
        return np.asarray(np.linalg.pinv(self.logarithms), np.float64)

    def power(self, exponents: list[int]) -> Gen:
        """The product of these powers of the basic S-units."""
        factors = (unit**exponent for unit, exponent in zip(self.units, exponents, strict=True) if exponent)
        return math.prod(factors, start=pari(1))

    def unit(self, mask: int) -> Gen:
        """The S-unit that a mask stands for."""
        return self.power([mask >> i & 1 for i in range(len(self.units))])

    def balanced(self, element: Gen, least: Ints) -> Gen:
        """The element times an S-unit, so that its real values are about equal in size and its valuations just reach
        `least`.

        This rounds to the lattice of `logarithms`, and aims higher at each prime where the valuation falls short.
        """
        logarithm, valuations, n = self._logarithm(element), self.valuations(element), self.field.degree
        slack = np.zeros(len(self.primes))
        while True:
            target = np.concatenate([np.zeros(n), (least + slack) * self._log_primes])
            exponents = np.rint((target - logarithm) @ self._to_exponents).astype(np.int64)
            short = valuations + exponents @ self.unit_valuations < least
            if not short.any():
                return element * self.power(exponents.tolist())
            slack += 0.5 * short

    def shift(self, depths: Ints) -> Gen:
        """A `shift` for representatives: one that makes the arrows between vertices down to these depths integral.

        An isomorphism between vertices at depths d and d' is integral at q once its norm has valuation d + d'. The norm
        is shift^2 times some basic S-units, whose valuations add up to at least the sum of the negative ones.
        """
        lowest = np.minimum(self.unit_valuations, 0).sum(axis=0)
        return self.balanced(pari(1), depths - lowest // 2)

    def generator(self, prime: Prime, exponent: int) -> Gen:
        """A small integer of F that is divisible by p^e, and generates it up to primes of S."""
        least = np.array([exponent * (q == prime) for q in self.primes], np.int64)
        if prime in self.primes:
            return self.balanced(pari(1), least)
        needed = tuple(self.primes) if self.field.class_number > 1 else ()
        return self.balanced(_generator(prime, exponent, needed), least)

    def signature(self, element: Gen) -> int:
        """The parities of an element's valuations on S and its signs, as the bits of an integer.

        Bit k is the parity at the k-th prime. One bit follows for each real place after the first, and is set if the
        sign there is unlike the first. So x and -x have the same signature, and that of a product is the xor.
        """
        signs = [int(sign) for sign in pari.nfeltsign(self.field.nf, element)]
        bits = [*(self.valuations(element) % 2).tolist(), *(sign != signs[0] for sign in signs[1:])]
        return sum(int(bit) << i for i, bit in enumerate(bits))

    @cached_property
    def signatures(self) -> Ints:
        """The signature of each mask."""
        signatures = np.zeros(1, np.int64)
        for unit in self.units:
            signatures = np.concatenate([signatures, signatures ^ self.signature(unit)])
        return signatures

    @cached_property
    def positive_masks(self) -> Ints:
        """The masks of signature 0: up to sign, the totally positive S-units with even valuations, modulo squares."""
        return np.flatnonzero(self.signatures == 0)

    @cached_property
    def _first_masks(self) -> Ints:
        """For each signature the least mask that has it, or -1."""
        masks = np.full(1 << (len(self.primes) + self.field.degree - 1), -1)
        signatures, firsts = np.unique(self.signatures, return_index=True)
        masks[signatures] = firsts
        return masks

    def masks(self, signatures: Ints) -> Ints:
        """A row for each signature, of all the masks that have it. If no S-unit has it, the row is filled with -1."""
        first = self._first_masks[signatures][:, None]
        return np.where(first < 0, -1, first ^ self.positive_masks)

    def least_signatures(self, signatures: Ints) -> Ints:
        """The least member of each signature's class modulo those of S-units. These classes make up Cl+/2."""
        distinct, which = np.unique(signatures, return_inverse=True)
        return np.asarray((distinct[:, None] ^ self.signatures).min(axis=1)[which])


@lru_cache(maxsize=16)
def _narrow_class_group(field: NumberField) -> tuple[Gen, list[int]]:
    bnr, orders = _narrow_classes(field.bnf)
    return bnr, [int(order) for order in orders]


def narrow_index(field: NumberField, primes: list[Prime], modulo_squares: bool) -> int:
    """The index of the subgroup that these primes generate in Cl+, or in Cl+/2."""
    bnr, orders = _narrow_class_group(field)
    if not orders:
        return 1
    rows = [[int(x) for x in pari.bnrisprincipal(bnr, q.pari, 0)] for q in primes]
    relations = np.diag([math.gcd(2, order) if modulo_squares else order for order in orders]).tolist()
    return int(math.prod(big(flint.fmpz_mat(rows + relations).hnf()).diagonal()))


def choose_scalars(discriminant: Ideal, definite: bool) -> Scalars:
    """Choose S among the least primes that serve. A definite algebra has a walking prime even if Cl+/2 is trivial."""
    field = discriminant.field

    def candidates() -> Iterator[Prime]:
        for q in field.primes():
            if q.p > 2 and q.e * q.f == 1 and q not in primes and not discriminant.valuation(q):
                yield q

    def generate(modulo_squares: bool) -> None:
        while (index := narrow_index(field, primes, modulo_squares)) > 1:
            primes.append(next(q for q in candidates() if narrow_index(field, [*primes, q], modulo_squares) < index))

    primes: list[Prime] = []
    generate(modulo_squares=True)
    if definite and not primes:
        primes.append(next(candidates()))
    walking = len(primes)
    generate(modulo_squares=False)
    for _ in range(_MOST_EXTRA_PRIMES):
        scalars = _reduced(field, list(primes), walking)
        if np.abs(scalars.logarithms).max(initial=0) <= _LONGEST_UNIT:
            break
        primes.append(next(candidates()))
    return scalars


def _reduced(field: NumberField, primes: list[Prime], walking: int) -> Scalars:
    """The scalars for this set S, with an LLL-reduced basis of the S-units."""
    raw = Scalars(field, primes, walking, list(_s_units(field.bnf, [q.pari for q in primes])))
    if len(raw.units) != field.degree - 1 + len(primes):
        raise CheckError(f"PARI gave too few units of {field.name}")
    if not raw.units:
        return raw
    _, change = flint.fmpz_mat([[round(x * 2**30) for x in row] for row in raw.logarithms]).lll(transform=True)
    units = [raw.power(row.tolist()) for row in big(change)]
    # Of u and 1/u we take the one whose valuations are mostly positive, which keeps the shift small.
    return Scalars(field, primes, walking, [u if raw.valuations(u).sum() >= 0 else 1 / u for u in units])
