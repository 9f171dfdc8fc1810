"""The Chinese remainder theorem for whole arrays, by products of matrices.

Let M be the product of the moduli m_k, and y_k the residue of x / (M / m_k) modulo m_k. Then x is congruent to the sum
of the y_k M / m_k, less q M for any integer q. The nearest integer to the sum of the y_k / m_k makes it least. That sum
is linear in the digits of M and the M / m_k, so doubles give its digits, up to carries.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from shimura.typing import Big, Floats, Ints

_DIGIT_BITS = 16
_MODULI_AT_ONCE = 64
"""So many products of a residue below 2^31 and a digit add up to less than 2^53."""
_DIGITS_AT_ONCE = 1 << 18


def least_lifts(moduli: Sequence[int], residues: Sequence[Ints]) -> Big:
    """Integers with these residues, from 0 up, modulo distinct primes below 2^31; machine integers for one or two.

    Each is the least in absolute value, unless that is within a rounding error of M / 2.
    """
    product = math.prod(moduli)
    if len(moduli) <= 2:
        first, last = residues[0], residues[-1]
        if len(moduli) == 2:
            first = first + (last - first) * pow(moduli[0], -1, moduli[1]) % moduli[1] * moduli[0]
        return np.where(first > product // 2, first - product, first)
    length, cofactors = product.bit_length() // _DIGIT_BITS + 1, [product // modulus for modulus in moduli]
    digits = np.frombuffer(b"".join(c.to_bytes(2 * length, "little") for c in [*cofactors, product]), "<u2")
    column = np.array(moduli)[:, None]
    inverses = np.array([pow(c % modulus, -1, modulus) for c, modulus in zip(cofactors, moduli, strict=True)])[:, None]
    flat, values, step = np.reshape(residues, (len(moduli), -1)), list[int](), _DIGITS_AT_ONCE // length + 256
    for start in range(0, flat.shape[1], step):
        y = (flat[:, start : start + step] * inverses % column).astype(np.float64)
        values += _combined(np.vstack([y, -np.rint((y / column).sum(axis=0))]), digits.reshape(-1, length))
    return np.array(values, object).reshape(residues[0].shape)


def _combined(multiples: Floats, digits: Ints) -> list[int]:
    """For each column, the sum of its entries times the integers that have these rows of digits, least first."""
    sums = np.zeros((digits.shape[1], multiples.shape[1]), np.int64)
    for first in range(0, len(digits), _MODULI_AT_ONCE):
        part = slice(first, first + _MODULI_AT_ONCE)
        sums += (digits[part].T.astype(np.float64) @ multiples[part]).astype(np.int64)
    for place in range(1, len(sums)):
        sums[place] += sums[place - 1] >> _DIGIT_BITS
    # The top digit has room for the sign, so the low 16 bits of each place are the two's complement.
    data, width = sums.T.astype("<u2", order="C").tobytes(), 2 * len(sums)
    return [int.from_bytes(row, "little", signed=True) for row in np.frombuffer(data, f"V{width}").tolist()]
