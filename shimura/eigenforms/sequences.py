"""Linearly recurrent sequences u T^j v modulo primes, and their minimal polynomials (Wiedemann)."""

from __future__ import annotations

from typing import Any

import flint
import numpy as np

from shimura.hecke.operators import Operator, balanced, product, reduced
from shimura.jit import kernel
from shimura.typing import Floats, Ints


@kernel("i8(f8[::1], f8, f8[:, ::1])")
def _berlekamp_massey(sequence: Floats, modulus: float, work: Floats) -> int:
    """The length of the shortest recurrence. A multiple of it is left in the first of three rows of zeros."""
    current, previous, spare, reciprocal = work[0], work[1], work[2], 1 / modulus
    current[0] = previous[0] = last = 1.0
    length, gap = 0, 1
    for n in range(len(sequence)):
        discrepancy = 0.0
        for i in range(length + 1):
            discrepancy += balanced(current[i] * sequence[np.uint64(n - i)], modulus, reciprocal)
        discrepancy = balanced(discrepancy, modulus, reciprocal)
        if discrepancy == 0:
            gap += 1
            continue
        longer = max(length, n + 1 - length)
        for i in range(length + 1):
            spare[i] = current[i]
            current[i] = balanced(last * current[i], modulus, reciprocal)
        for i in range(longer + 1 - gap):
            at = np.uint64(i + gap)
            current[at] = balanced(current[at] - discrepancy * previous[i], modulus, reciprocal)
        gap += 1
        if longer > length:
            previous, spare, last, gap, length = spare, previous, discrepancy, 1, longer
    return length


def polynomial(residues: Floats, modulus: int) -> Any:
    return flint.nmod_poly((residues.astype(np.int64) % modulus).tolist(), modulus)


def coefficients(poly: Any, length: int) -> Floats:
    """Balanced, constant first."""
    values = np.zeros(length)
    values[: poly.length()] = list(map(int, poly.coeffs()))
    return reduced(values, poly.modulus())


def minimal_polynomial(sequence: Floats, modulus: int) -> Any:
    work = np.zeros((3, len(sequence) + 2))
    length = _berlekamp_massey(np.ascontiguousarray(sequence), modulus, work)
    return polynomial(work[0, length::-1], modulus) * pow(int(work[0, 0]), -1, modulus)


def sequences(
    operator: Operator, vector: Floats, functionals: Floats, steps: int, moduli: Floats
) -> tuple[Floats, Floats]:
    """`[lane, i, j]` is `functionals[lane, i]` of the j-th power applied to the vector; then the next such vector."""
    values, chunk = np.empty((*functionals.shape[:2], steps)), max(1, (1 << 18) // operator.size)
    for first in range(0, steps, chunk):
        powers, vector = operator.orbit(vector, min(chunk, steps - first), moduli)
        for lane, modulus in enumerate(moduli):
            values[lane, :, first : first + chunk] = product(powers[lane], functionals[lane].T, modulus).T
    return values, vector


@kernel("void(f8[:, ::1], f8[::1], i8[:, ::1], f8, f8[:, ::1])", reassociate=True)
def _inner_products(powers: Floats, weights: Floats, permutations: Ints, modulus: float, out: Floats) -> None:
    """`out[g, 2j]` is <g v_j, v_j>, and `out[g, 2j + 1]` is <g v_j, v_(j+1)>."""
    size, reciprocal = len(weights), 1 / modulus
    moved = np.empty(size)
    for j in range(len(powers) - 1):
        for g in range(len(permutations)):
            for x in range(size):
                moved[x] = powers[j, np.uint64(permutations[g, x])]
            same = following = 0.0
            for x in range(size):
                weighted = balanced(moved[x] * weights[x], modulus, reciprocal)
                same += balanced(weighted * powers[j, x], modulus, reciprocal)
                following += balanced(weighted * powers[j + 1, x], modulus, reciprocal)
            out[g, 2 * j], out[g, 2 * j + 1] = same, following


def signed_permutations(size: int, involutions: list[Operator]) -> tuple[Ints, Floats]:
    """The group that they generate, and `[block, g]`: the eigenvalue of the permutation g on that block."""
    permutations, signs = np.arange(size)[None], np.ones((1, 1))
    for involution in involutions:
        sign = involution.data[0, 0]
        permutations = np.concatenate([permutations, permutations[:, involution.columns]])
        signs = np.block([[signs, sign * signs], [signs, -sign * signs]])
    return permutations, signs


def symmetric_sequences(
    operator: Operator, vector: Floats, weights: Floats, involutions: list[Operator], steps: int, moduli: Floats
) -> tuple[Floats, Floats]:
    """`sequences` for a self-adjoint T, where u is v projected to each block: each power gives two terms.

    The inner product is diagonal with these weights, and each involution is a permutation or minus one.
    """
    permutations, signs = signed_permutations(operator.size, involutions)
    half, chunk, parts = (steps + 1) // 2, max(1, (1 << 18) // operator.size), []
    for first in range(0, half, chunk):
        powers, vector = operator.orbit(vector, min(chunk, half - first), moduli)
        parts.append(np.empty((len(moduli), len(permutations), 2 * powers.shape[1])))
        for lane, modulus in enumerate(moduli):
            _inner_products(np.vstack([powers[lane], vector[:, lane]]), weights, permutations, modulus, parts[-1][lane])
    each = moduli[:, None, None]
    return reduced(signs @ reduced(np.concatenate(parts, axis=2), each), each), vector
