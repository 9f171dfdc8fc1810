"""What an auxiliary prime demands of a newform that is congruent to a Frey curve.

Let q be a prime that divides neither the level nor the exponent l. If the curve has good reduction at q, then a(q) is
congruent to its trace. If the reduction is multiplicative, a(q) is congruent to N(q) + 1 or to its negative. Additive
reduction would make the representation modulo an odd l ramify at q.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from shimura.fields.ideals import Prime

Case = tuple[frozenset[int], ...]
"""For each prime of a condition, the values that a(q) may be congruent to."""


@dataclass(frozen=True)
class Condition:
    """One of the `cases` must hold at all the `primes` together. They lie above one rational prime."""

    label: str
    primes: tuple[Prime, ...]
    cases: frozenset[Case]

    @property
    def characteristic(self) -> int:
        """The exponent about which the condition says nothing."""
        return self.primes[0].p

    def values(self, position: int) -> list[int]:
        """All that some case allows at the prime in this position."""
        return sorted(set().union(*(case[position] for case in self.cases)))


def multiplicative_traces(prime: Prime) -> frozenset[int]:
    return frozenset({prime.norm + 1, -prime.norm - 1})


def hasse_interval(prime: Prime) -> range:
    bound = math.isqrt(4 * prime.norm)
    return range(-bound, bound + 1)


def trace_condition(prime: Prime, traces: Iterable[int]) -> Condition:
    """The curve has one of these traces at the prime, or multiplicative reduction."""
    return Condition(prime.label, (prime,), frozenset({(multiplicative_traces(prime).union(traces),)}))


def torsion_condition(prime: Prime, order: int) -> Condition:
    """The points of the curve over the field have a subgroup of this order.

    Reduction is injective on its part prime to p, and on all of it if the ramification index is below p - 1.
    """
    while order % prime.p == 0 and prime.e >= prime.p - 1:
        order //= prime.p
    return trace_condition(prime, (a for a in hasse_interval(prime) if (prime.norm + 1 - a) % order == 0))
