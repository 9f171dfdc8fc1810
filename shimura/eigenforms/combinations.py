"""The fixed lists of operators that are tried in turn. They depend on the level and the new dimension alone."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from itertools import islice

from shimura.fields.ideals import Ideal, Prime

_ATTEMPTS = 14
_SINGLE_PRIMES = 3
_NARROW = (1, 2, 4, 6)
"""The first coefficients are at most these multiples of their number, which keeps the polynomials small."""
_HEAVIEST = 1 << 23
"""The largest coefficient times the number of cosets, so that matrices stay exact in doubles with room to spare."""


def good_primes(level: Ideal, count: int) -> list[Prime]:
    return list(islice((prime for prime in level.field.primes() if not level.valuation(prime)), count))


def splitting_candidates(level: Ideal, new: int) -> Iterator[tuple[tuple[Prime, int], ...]]:
    """More and more primes, with more and more varied coefficients."""
    count = 2 + new.bit_length() // 2
    for attempt in range(_ATTEMPTS):
        primes = good_primes(level, count)
        sizes = sorted(_sizes(attempt, primes), reverse=True)
        yield tuple(zip(primes, (c if i % 2 == 0 else -c for i, c in enumerate(sizes)), strict=True))
        count += 1 + count // 3


def _sizes(attempt: int, primes: list[Prime]) -> list[int]:
    def digest(c: int) -> bytes:
        return hashlib.blake2b(f"{attempt} {c}".encode()).digest()

    count = len(primes)
    if attempt < len(_NARROW):
        return sorted(range(1, min(count * _NARROW[attempt], 200) + 1), key=digest)[:count]
    # Among hundreds of rational systems two meet by chance, whatever the primes, until the range of T is wide enough.
    width = max(200, min(count * 4 ** (attempt - 1), _HEAVIEST // sum(prime.norm + 1 for prime in primes)))
    return [1 + int.from_bytes(digest(i)) % width for i in range(count)]


def generator_candidates(level: Ideal, new: int) -> Iterator[tuple[tuple[Prime, int], ...]]:
    """Single operators give the smallest polynomials. The operator that split the space is bound to serve."""
    first = next(splitting_candidates(level, new))
    yield from (((prime, 1),) for prime, _ in first[:_SINGLE_PRIMES])
    yield from splitting_candidates(level, new)
