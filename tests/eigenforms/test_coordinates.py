"""Exact coordinates, where doubles find them and where they do not."""

import random

import flint
import numpy as np
import pytest

from shimura.eigenforms.coordinates import integer_coordinates, lower_basis


@pytest.mark.parametrize(("rank", "bits"), [(2, 3), (12, 8), (12, 50), (12, 90), (35, 8), (35, 70)])
def test_coordinates_are_found_or_denied(rank, bits):
    rng = random.Random(rank + bits)
    # The rows are nearly parallel, which is too much for doubles when they are long.
    common = [rng.getrandbits(bits) for _ in range(rank)]
    basis = np.array([[2 * (c + rng.randint(-9, 9)) for c in common] for _ in range(rank)], object)
    wanted = np.array([[rng.randint(-60, 60) for _ in range(rank)] for _ in range(20)], object)
    rows, matrix = (wanted @ basis).astype(np.int64 if bits <= 50 else object), flint.fmpz_mat(basis.tolist())
    assert integer_coordinates(rows, matrix, 1).tolist() == wanted.tolist()
    assert integer_coordinates(rows, matrix * 3, 3).tolist() == wanted.tolist()
    rows[7, 1] += 1
    assert integer_coordinates(rows, matrix, 1) is None


@pytest.mark.parametrize("modulus", [1, 12, 6 << 40])
def test_the_lower_basis_is_the_hermite_form(modulus):
    rng = random.Random(modulus)
    vectors = [[2 * rng.randrange(modulus) for _ in range(5)] for _ in range(3)]
    spanning = [*vectors, *(modulus * np.eye(5, dtype=int)).tolist()]
    hermite = flint.fmpz_mat([row[::-1] for row in spanning]).hnf().tolist()[:5]
    assert lower_basis(flint.fmpz_mat(vectors), modulus).tolist() == [row[::-1] for row in hermite[::-1]]
