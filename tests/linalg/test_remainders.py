"""The Chinese remainder theorem on arrays, against the integers that were reduced."""

import math
import random
from itertools import islice

import numpy as np
import pytest

from shimura.hecke.module import large_primes, previous_prime
from shimura.linalg.remainders import least_lifts


def wide_primes():
    prime = 1 << 31
    while True:
        yield (prime := previous_prime(prime))


@pytest.mark.parametrize("source", [large_primes, wide_primes])
@pytest.mark.parametrize("count", [1, 2, 3, 4, 16, 63, 64, 200])
def test_integers_come_back_from_their_residues(source, count):
    moduli, rng = list(islice(source(), count)), random.Random(count)
    bound = math.prod(moduli) * 499 // 1000
    entries = [0, 1, -1, bound, -bound, *(rng.randint(-bound, bound) >> rng.randrange(25 * count) for _ in range(1195))]
    integers = np.array(entries, object).reshape(400, 3)
    found = least_lifts(moduli, [(integers % modulus).astype(np.int64) for modulus in moduli])
    assert found.tolist() == integers.tolist()
