"""The primes l modulo which two Galois orbits of newforms have the same eigenvalues at some primes q.

If a(q) and b(q) are congruent modulo a prime above l, then l divides the norm of f(a(q)), where f is the characteristic
polynomial of b(q). The gcd of these norms, each times the characteristic of its q, leaves finitely many l. At each of
them the reductions of the two orbits are compared, since the same primes of the Hecke fields must serve every q.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from shimura.arithmetic.elimination import prime_factors, rough_part
from shimura.arithmetic.reductions import OrbitEigenvalues
from shimura.fields.ideals import Prime


class CommonReductions(NamedTuple):
    """`degrees` has the degree of each shared system modulo l. The l in `undecided` are left by the norms alone."""

    degrees: dict[int, list[int]]
    undecided: list[int]


def common_reductions(
    first: OrbitEigenvalues, second: OrbitEigenvalues, charpoly: Callable[[Prime], Any], primes: Sequence[Prime]
) -> CommonReductions | None:
    """The systems that two orbits share at these primes; None if the norms vanish at them all, and bound no l.

    `charpoly` gives the characteristic polynomial of an eigenvalue of the second orbit.
    """
    bound = 0
    for prime in primes:
        bound = math.gcd(bound, prime.p * first.norms(prime, [charpoly(prime)])[0])
        if bound and rough_part(bound, 1) == 1:
            break
    if not bound:
        return None
    found = CommonReductions({}, [])
    for modulus in prime_factors("the two forms", bound, 1):
        telling = [prime for prime in primes if prime.p != modulus]
        ours, theirs = (orbit.systems(telling, modulus) if telling else None for orbit in (first, second))
        if ours is None or theirs is None:
            if all(first.norms(prime, [charpoly(prime)])[0] % modulus == 0 for prime in telling):
                found.undecided.append(modulus)
        elif shared := ours.keys() & theirs.keys():
            found.degrees[modulus] = sorted(system.degree for system in shared)
    return found
