"""The exponents l at which one Galois orbit of newforms can be congruent to a Frey curve.

If a prime above l makes a case of a condition hold, then l divides the norm of a(q) - t for each of its primes q and
some allowed t. So l divides p times the product over the cases of the gcd of those norms, where p is the characteristic
of the condition. The gcd over a few conditions leaves finitely many l, unless the form fits them all in characteristic
0. Each l is then tried at each prime of the Hecke field above it: one and the same prime must serve all the conditions.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import flint

from shimura.arithmetic.conditions import Condition
from shimura.arithmetic.reductions import OrbitEigenvalues, polynomial_ring
from shimura.errors import LimitError
from shimura.fields.ideals import Prime
from shimura.linalg.systems import System

_SMALL = 1 << 10
"""More norms are taken until the gcd has no prime factor above this, or the conditions are used up."""

LARGEST_FACTORED = 10**60


@dataclass
class Verdict:
    """What became of one orbit. Conditions are named by their labels.

    The norms at `bounded_by` leave only the exponents in `eliminated` and `survives`. `eliminated` gives for each the
    conditions that rule out, between them, all primes above it. With nothing in `bounded_by` there is no bound.
    """

    bounded_by: list[str] = field(default_factory=list)
    eliminated: dict[int, list[str]] = field(default_factory=dict)
    survives: list[int] = field(default_factory=list)


def verdict(label: str, orbit: OrbitEigenvalues, conditions: Sequence[Condition], above: int) -> Verdict:
    """At which exponents greater than `above` the orbit can meet all the conditions."""
    norms = cache(lambda condition: _norm_bound(orbit, condition))
    bound, used = 0, list[str]()
    for condition in conditions:
        if not fits_exactly(orbit, condition):
            smaller = math.gcd(bound, condition.characteristic * norms(condition))
            if not bound or rough_part(smaller, above) != rough_part(bound, above):
                bound, used = smaller, [*used, condition.label]
            if rough_part(bound, above) == 1:
                break
    result = Verdict(used)
    for exponent in prime_factors(label, bound, above) if bound else ():
        telling = [condition for condition in conditions if condition.characteristic != exponent]
        if (killers := _killers(orbit, telling, exponent, norms)) is None:
            result.survives.append(exponent)
        else:
            result.eliminated[exponent] = killers
    return result


def fits_exactly(orbit: OrbitEigenvalues, condition: Condition) -> bool:
    """Whether the condition holds in characteristic 0, so that it rules out no exponent."""
    values = [orbit.rational_value(prime) for prime in condition.primes]
    return any(all(a in allowed for a, allowed in zip(values, case, strict=True)) for case in condition.cases)


def _norm_bound(orbit: OrbitEigenvalues, condition: Condition) -> int:
    """A multiple of each l, other than the characteristic, at which the condition can hold."""
    norms = []
    for position, prime in enumerate(condition.primes):
        values = condition.values(position)
        norms.append(dict(zip(values, orbit.norms(prime, [flint.fmpz_poly([-t, 1]) for t in values]), strict=True)))
    products = cache(lambda position, allowed: math.prod(flint.fmpz(norms[position][t]) for t in allowed))
    bound = flint.fmpz(1)
    for case in condition.cases:
        common = flint.fmpz(0)
        for position, allowed in enumerate(case):
            common = common.gcd(products(position, allowed))
        bound = bound.lcm(common)
    return int(bound)


@cache
def primorial(bound: int) -> int:
    return int(flint.fmpz.primorial_ui(bound))


def rough_part(number: int, above: int) -> int:
    """The number without its prime factors that are small, or are cheap to find and no greater than `above`."""
    common = primorial(min(max(above, _SMALL), 1 << 20))
    while (common := math.gcd(number, common)) > 1:
        number, common = number // common, common * common
    return number


def prime_factors(label: str, bound: int, above: int) -> list[int]:
    """The primes greater than `above` that divide a nonzero bound. `label` names its forms in a refusal."""
    small = math.gcd(bound, primorial(1 << 20))
    rest = flint.fmpz(rough_part(bound, 1 << 20))
    while rest > 1 and rest.is_perfect_power():
        rest = next(root for n in range(2, rest.bit_length()) if (root := rest.root(n)) ** n == rest)
    if rest > LARGEST_FACTORED:
        raise LimitError(
            f"the norms for {label} leave a number of {rest.bit_length() * 3 // 10} digits, which is too large to "
            "factor; use more primes"
        )
    return sorted(int(p) for part in (flint.fmpz(small), rest) for p, _ in part.factor() if p > above)


def _killers(
    orbit: OrbitEigenvalues, conditions: Sequence[Condition], exponent: int, norms: Callable[[Condition], int]
) -> list[str] | None:
    """Conditions that between them rule out every prime above the exponent, or None if one of those primes is left."""
    simple, repeated = orbit.factors(exponent)
    used = set()
    for condition in conditions:
        if simple.degree() < 1:
            break
        if (left := _where_it_holds(orbit, condition, simple, exponent)).degree() < simple.degree():
            simple = left
            used.add(condition.label)
    if simple.degree() > 0:
        return None
    primes = list(dict.fromkeys(prime for condition in conditions for prime in condition.primes))
    for factor in repeated:
        hidden = orbit.hidden_systems(factor, primes, exponent) if primes else None
        if hidden is None:
            # The primes behind this factor are out of reach, so only the norms of the whole orbit can tell.
            return next(([c.label] for c in conditions if not fits_exactly(orbit, c) and norms(c) % exponent), None)
        for system in hidden:
            if (failed := first_failure(system, primes, conditions, exponent)) is None:
                return None
            used.add(failed.label)
    return [condition.label for condition in conditions if condition.label in used]


def _where_it_holds(orbit: OrbitEigenvalues, condition: Condition, simple: Any, exponent: int) -> Any:
    """The product of those factors of `simple`, each a prime above the exponent, at which the condition holds."""
    ring = polynomial_ring(exponent)
    denominator = ring(orbit.derivative) % simple
    numerators = [ring(orbit.numerators[prime]) % simple for prime in condition.primes]

    @cache
    def where(position: int, allowed: frozenset[int]) -> Any:
        product = ring([1])
        for t in {t % exponent for t in allowed}:
            product = product * (numerators[position] - denominator * t) % simple
        return simple.gcd(product)

    holds = ring([1])
    for case in condition.cases:
        common = simple
        for position, allowed in enumerate(case):
            common = common.gcd(where(position, allowed))
        holds = simple.gcd(holds * common)
    return holds


def first_failure(
    system: System, primes: Sequence[Prime], conditions: Sequence[Condition], exponent: int
) -> Condition | None:
    """The first condition that does not hold for a system of eigenvalues at these primes, modulo the exponent."""
    values = {q: None if any(a[1:]) else a[0] for q, a in zip(primes, system.eigenvalues, strict=True)}

    def holds(prime: Prime, allowed: frozenset[int]) -> bool:
        return any(t % exponent == values[prime] for t in allowed)

    return next((c for c in conditions if not any(all(map(holds, c.primes, case)) for case in c.cases)), None)
