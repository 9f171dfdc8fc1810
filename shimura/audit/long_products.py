"""Products of matrices of long integers, in doubles.

The entries are cut into limbs of 16 bits, whose products doubles add up exactly. To evaluate many polynomials at many
points, the matrix of their coefficients is multiplied by that of the points' powers. Nearly all the digits cancel, and
the limbs that lie too far after the binary point are left out. If the values are wanted only modulo 2^32, so are those
that lie too far before it, and the work grows with the length of the entries instead of its square.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import flint
import numpy as np

from shimura.audit.balls import Ball
from shimura.typing import Big, Floats, Ints

_LIMB = 16
_MOST_TERMS = 1 << 19
"""A sum of so many products of limbs is below 2^51."""


class LongMatrix:
    """A matrix of integers. `limbs[row, column]` are those of an entry in two's complement, from the top.

    The entries of column k fit, with their signs, in the last `lengths[k]` limbs.
    """

    def __init__(self, entries: Big) -> None:
        extremes = np.maximum(entries.max(axis=0), ~entries.min(axis=0)).tolist()
        self.lengths: list[int] = [entry.bit_length() // _LIMB + 1 for entry in extremes]
        length = max(self.lengths)
        if entries.dtype == np.int64:
            data = entries.astype(">i8").tobytes()
        else:
            # Adding a power of 2 leaves the lower limbs as they are, and positive integers are quicker to write out.
            data = b"".join(map(int.to_bytes, (entries + (1 << _LIMB * length)).flat, repeat(2 * length + 2)))
        self.limbs = np.frombuffer(data, ">u2").reshape(*entries.shape, -1)[:, :, -length:]

    def combinations(self, coefficients: Ints) -> list[list[int]]:
        """The sums of the rows with each row of these coefficients, which must be -1, 0 or 1."""
        limbs = _signed(self.limbs)
        totals = (coefficients @ limbs.reshape(len(limbs), -1)).astype(np.int64).reshape(-1, limbs.shape[2])
        digits, carry = np.empty(totals.shape, ">u2"), np.zeros(len(totals), np.int64)
        for i in reversed(range(totals.shape[1])):
            carry, digits[:, i] = np.divmod(totals[:, i] + carry, 1 << _LIMB)
        shift = _LIMB * totals.shape[1]
        sums = [(top << shift) + int.from_bytes(row.tobytes()) for top, row in zip(carry.tolist(), digits, strict=True)]
        return [sums[start : start + limbs.shape[1]] for start in range(0, len(sums), limbs.shape[1])]

    def scaled_values(
        self, points: Sequence[Ball], scales: Sequence[Ball], fraction_limbs: int, wrapped: bool = False
    ) -> tuple[Any, Floats]:
        """Evaluate each row, as a polynomial, at each point, and multiply by that point's scale.

        Returns the values `[row, point]`, and a bound on the error of each. It is infinite where doubles overflow. The
        product keeps so many limbs after the binary point. If the values are `wrapped`, each may be off by a multiple
        of 2^32, though one below 2^30 is not.

        Column k is written as 2^(16 lengths[k]) times a fraction below 1, and the power of 2 goes over to
        scale * point^k. Both factors then have L limbs, counted from the top, and limbs i and j meet if i + j < L.
        """
        count, columns = self.limbs.shape[:2]
        table, table_error = _powers(points, scales, [_LIMB * (n + fraction_limbs) for n in self.lengths])
        right = _signed(LongMatrix(table).limbs).transpose(2, 0, 1)[::-1]
        if (terms := len(right) * columns) > _MOST_TERMS:
            return np.zeros((count, len(points))), np.full((count, len(points)), np.inf)
        left = np.zeros((min(len(right), max(self.lengths)), columns, count))
        for k, length in enumerate(self.lengths):
            left[:length, k] = self.limbs[:, k, -length:][:, : len(right)].T
        left[0] -= (left[0] >= 1 << _LIMB - 1) * 2.0**_LIMB
        fractions, powers = left.reshape(-1, count).T, right.reshape(terms, -1)
        with np.errstate(all="ignore"):
            # The upper limbs of the result cancel exactly. A partial sum is rounded only if it is past 2^53, and is
            # then within a factor 2 of the whole result at that scale. So each step errs by under 2^-52 of the result.
            total = np.zeros((count, powers.shape[1]))
            skipped = max(0, len(right) - fraction_limbs - 3) if wrapped else 0
            for step, used in enumerate(range((skipped + 1) * columns, terms + 1, columns), 1):
                total = total * 2.0**_LIMB + fractions[:, :used] @ powers[terms - used :][: fractions.shape[1]]
                if skipped and step <= 3:  # These sums are exact, and the skipped limbs would add multiples of 2^32.
                    total -= np.rint(total / 2.0 ** (_LIMB * step)) * 2.0 ** (_LIMB * step)
            # In units of the last limb of the table, what limb i of a fraction leaves out is below 1, and so is all
            # that its limbs past the L-th do. The bound is doubled to cover its own rounding.
            unit = 2.0 ** -(_LIMB * fraction_limbs)
            values, error = total * (unit / 2.0**_LIMB), (table_error + terms + columns) * unit
            if powers.shape[1] > len(points):
                values, error = values[:, : len(points)] + 1j * values[:, len(points) :], 2 * error
            errors = 2 * error + abs(values) * (len(right) * 2.0**-51)
        return values, np.where(np.isnan(errors), np.inf, errors)


def _signed(limbs: Any) -> Floats:
    """Limbs as doubles, of which the first of each integer has its sign."""
    doubles: Floats = limbs.astype(np.float64)
    doubles[..., 0] = limbs[..., 0].astype(np.int16)
    return doubles


def _powers(points: Sequence[Ball], scales: Sequence[Ball], shifts: list[int]) -> tuple[Big, float]:
    """Integers `[k, point]` near scale * point^k * 2^shifts[k], and the sum over k of a bound on their errors.

    The imaginary parts, if there are any, follow the real ones. Python's integers are quicker than balls here, so the
    powers are held with `bits` bits after the binary point, and the points with `point_bits`.
    """
    with flint.ctx.workprec(53):
        radius = max(flint.arb(1), *(abs(point).upper() for point in points))
        # An error grows by the radius at each step, and the first integers must be long enough for that.
        growth = float(radius.log_base(2))
        bits = int(max(shift + k * growth for k, shift in enumerate(shifts)))
        (u, *v), error = _fixed_point(scales, bits)
        height = max(map(int.bit_length, np.concatenate([u, *v]))) + 1
        (x, *y), point_error = _fixed_point(points, point_bits := height + _LIMB)
        # `largest` bounds the modulus of the true powers, and `error` their distance from those that are held.
        rows, total, largest = [], flint.arb(0), flint.arb((1, height)) + error
        point_error *= flint.arb((1, -point_bits))
        for shift in shifts:
            rows.append(np.concatenate([u, *v]) >> bits - shift)
            total += error * flint.arb((1, shift - bits)) + 2
            error, largest = error * radius + (largest + error) * point_error + 2, largest * radius
            if y:
                u, v = (u * x - v[0] * y[0]) >> point_bits, [(u * y[0] + v[0] * x) >> point_bits]
            else:
                u = u * x >> point_bits
        return np.array(rows), float(total.upper())


def _fixed_point(balls: Sequence[Ball], bits: int) -> tuple[list[Big], Ball]:
    """Integers near 2^bits times the real parts, and the imaginary parts if any; and a bound on the distance."""
    parts = [balls] if isinstance(balls[0], flint.arb) else [[z.real for z in balls], [z.imag for z in balls]]
    integers = []
    for part in parts:
        pairs = (map(int, x.mid().man_exp()) for x in part)
        integers.append(np.array([m << e + bits if e + bits >= 0 else m >> -e - bits for m, e in pairs], object))
    return integers, 2 + 2 * max(x.rad() for part in parts for x in part) * flint.arb((1, bits))
