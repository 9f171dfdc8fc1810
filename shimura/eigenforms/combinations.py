"""The fixed lists of operators that are tried in turn. They depend on the level and the new dimension alone."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from itertools import islice

from shimura.fields.ideals import Ideal, Prime

_ATTEMPTS = 14
_SINGLE_PRIMES = 3


def good_primes(level: Ideal, count: int) -> list[Prime]:
    return list(islice((prime for prime in level.field.primes() if not level.valuation(prime)), count))


def splitting_candidates(level: Ideal, new: int) -> Iterator[tuple[tuple[Prime, int], ...]]:
    """More and more primes, with more and more varied coefficients."""
    count = 2 + new.bit_length() // 2
    for attempt in range(_ATTEMPTS):
        width = min(count * (2 + 2 * attempt + attempt**2 // 2) // 2, max(200, count))
        sizes = sorted(range(1, width + 1), key=lambda c: hashlib.blake2b(f"{attempt} {c}".encode()).digest())[:count]
        signed = (c if i % 2 == 0 else -c for i, c in enumerate(sorted(sizes, reverse=True)))
        yield tuple(zip(good_primes(level, count), signed, strict=True))
        count += 1 + count // 3


def generator_candidates(level: Ideal, new: int) -> Iterator[tuple[tuple[Prime, int], ...]]:
    """Single operators give the smallest polynomials. The operator that split the space is bound to serve."""
    first = next(splitting_candidates(level, new))
    yield from (((prime, 1),) for prime, _ in first[:_SINGLE_PRIMES])
    yield from splitting_candidates(level, new)
