"""The local ring R = Z_F / p^e and its projective line.

The additive group of R is a product of r cyclic groups (r > 1 at inert and ramified primes), and an element is coded
by its digits in that mixed radix. When r = 1 the code is the usual residue. The point (x : 1) has the code of x, and
the points (1 : y) with y in p follow. Matrices (a, b, c, d) act on columns, from the left.

Compiled functions get the ring as one array: a header, the radices, the structure constants, and tables by code.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from shimura.errors import LimitError
from shimura.fields.ideals import Prime
from shimura.fields.integers import from_pari, integers
from shimura.fields.pari import pari
from shimura.jit import compiled, helper
from shimura.typing import Big, Floats, Ints

RANK, SIZE, ONE, DIGITS, INVERSES, NON_UNITS, RADICES = range(7)
LARGEST_RING = 1 << 24  # keeps sums of products within 63 bits, and the tables within memory
_TABULATED = 400
_STRETCH = 512
"""So many columns are taken at a time, which keeps their digits in the nearest cache."""


@helper
def multiply_add(ring: Ints, a: int, b: int, c: int) -> int:
    r = ring[RANK]
    if r == 1:
        return int(np.int64(np.uint64(a * b + c) % np.uint64(ring[SIZE])))
    digits, code = ring[DIGITS], 0
    for k in range(r - 1, -1, -1):
        total = ring[digits + c * r + k]
        for s in range(r):
            row, constants = 0, RADICES + r + (k * r + s) * r
            for t in range(r):
                row += ring[constants + t] * ring[digits + b * r + t]
            total += row * ring[digits + a * r + s]
        code = code * ring[RADICES + k] + total % ring[RADICES + k]
    return code


@helper
def _line(ring: Ints, u: int, v: int) -> int:
    """The point (u : v), or -1 if neither is a unit."""
    inverses = ring[INVERSES]
    finite = ring[inverses + v] >= 0
    if not finite:
        u, v = v, u
    if ring[inverses + v] < 0:
        return -1
    ratio = multiply_add(ring, u, ring[inverses + v], 0)
    return ratio if finite else int(ring[SIZE] - 1 - ring[inverses + ratio])


@helper
def act(ring: Ints, matrices: Ints, row: int, point: int) -> int:
    """The image of a point under one of the matrices, or -1 if that is no point."""
    a, b, c, d = matrices[row, 0], matrices[row, 1], matrices[row, 2], matrices[row, 3]
    if point >= ring[SIZE]:
        point = ring[ring[NON_UNITS] + point - ring[SIZE]]
        a, b, c, d = b, a, d, c
    return _line(ring, multiply_add(ring, a, point, b), multiply_add(ring, c, point, d))


@compiled("i8[:, ::1](i8[::1], i8[:, ::1], i8[::1])")
def _move(ring: Ints, matrices: Ints, points: Ints) -> Ints:
    images = np.empty((len(matrices), len(points)), np.int64)
    for row in range(len(matrices)):
        for column in range(len(points)):
            images[row, column] = act(ring, matrices, row, points[column])
    return images


@compiled("i8[::1](i8[::1], i8[:, ::1], i8[::1])")
def _move_each(ring: Ints, matrices: Ints, points: Ints) -> Ints:
    images = np.empty(len(points), np.int64)
    for row in range(len(points)):
        images[row] = act(ring, matrices, row, points[row])
    return images


@compiled("void(i8[::1], f8[:, ::1], i4[:, ::1], i4[:, ::1], i8, i8[::1])")
def _locate(ring: Ints, forms: Floats, columns: NDArray[np.int32], lines: Ints, stride: int, out: Ints) -> None:
    """Add to `out` the stride times the point (u : v) of each column. `lines` may tabulate those points.

    The digits of u, and then those of v, are the values of the linear `forms` on the column.
    """
    r, size, inverses = ring[RANK], ring[SIZE], ring[ring[INVERSES] :]
    work = np.zeros((3, _STRETCH))
    digits = work[2]
    for first in range(0, len(out), _STRETCH):
        count = min(_STRETCH, len(out) - first)
        for half in range(2):
            code = work[half]
            for k in range(r - 1, -1, -1):
                # An order has rank 4n, and a pass over four coordinates at once saves stores.
                for t in range(0, len(columns), 4):
                    w, x = columns[t, first:], columns[t + 1, first:]
                    y, z = columns[t + 2, first:], columns[t + 3, first:]
                    form, kept = forms[half * r + k], 1.0 if t else 0.0
                    a, b, c, d = form[t], form[t + 1], form[t + 2], form[t + 3]
                    for i in range(count):
                        digits[i] = kept * digits[i] + ((a * w[i] + b * x[i]) + (c * y[i] + d * z[i]))
                radix = float(ring[RADICES + k])
                reciprocal, weight = 1 / radix, radix if k < r - 1 else 0.0
                for i in range(count):
                    digit = digits[i] - radix * np.rint(digits[i] * reciprocal)
                    code[i] = code[i] * weight + (digit + radix if digit < 0 else digit)
        us, vs, ours, reciprocal = work[0], work[1], out[first:], 1 / size
        for i in range(count):
            u, v = np.uint32(us[i]), np.uint32(vs[i])
            if len(lines):
                point = lines[u, v]
            elif r == 1 and inverses[v] >= 0:
                point = u * inverses[v]
                point -= size * np.int64((point + 0.5) * reciprocal)
            else:
                point = _line(ring, int(us[i]), int(vs[i]))
            ours[i] += stride * point


@compiled("void(i8[::1], i8[::1])")
def _invert(ring: Ints, units: Ints) -> None:
    """Fill in the inverses: invert the product of all units, which has order at most 2, and peel them off."""
    products = np.empty(len(units), np.int64)
    running = ring[ONE]
    for i in range(len(units)):
        products[i] = running
        running = multiply_add(ring, running, units[i], 0)
    for i in range(len(units) - 1, -1, -1):
        ring[ring[INVERSES] + units[i]] = multiply_add(ring, running, products[i], 0)
        running = multiply_add(ring, running, units[i], 0)


@compiled("i8(i8[::1], i8, i8)")
def _simple_root(ring: Ints, b: int, c: int) -> int:
    for x in range(ring[SIZE]):
        shifted = multiply_add(ring, x, ring[ONE], b)
        if multiply_add(ring, shifted, x, c) == 0 and multiply_add(ring, x, ring[ONE], shifted) != 0:
            return x
    return -1


@compiled("i8[:, ::1](i8[::1], i8[:, ::1], i8[:, :, ::1])")
def _apply_map(ring: Ints, vectors: Ints, columns: Ints) -> Ints:
    codes = np.empty((len(vectors), len(columns)), np.int64)
    reduced = np.empty(vectors.shape[1], np.int64)
    for row in range(len(vectors)):
        for t in range(len(reduced)):
            x = vectors[row, t]
            reduced[t] = x if abs(x) < 1 << 32 else x % ring[SIZE]
        for entry in range(len(columns)):
            code = 0
            for k in range(ring[RANK] - 1, -1, -1):
                total = 0
                for t in range(len(reduced)):
                    total += reduced[t] * columns[entry, k, t]
                code = code * ring[RADICES + k] + total % ring[RADICES + k]
            codes[row, entry] = code
    return codes


@lru_cache(maxsize=512)
def quotient(prime: Prime, exponent: int) -> tuple[Big, Big, Big]:
    """Z_F / p^e as a sum of cyclic groups: their orders, the map to them (on rows), and lifts of their generators."""
    ideal = pari.idealhnf(prime.field.nf, pari.idealpow(prime.field.nf, prime.pari, exponent))
    one = np.eye(1, prime.field.degree, dtype=np.int64).astype(object)
    if (order := int(ideal[0, 0])) == prime.norm**exponent:
        # The ring is Z / order. The Hermite form then differs from the identity in its first row alone.
        residues = [1, *(-int(ideal[0, t]) % order for t in range(1, prime.field.degree))]
        return np.array([order], object), np.array(residues, object)[:, None], one
    left, _, diagonal = pari.matsnf(ideal, 1)
    orders = from_pari(diagonal).diagonal()
    keep = orders > 1
    orders, to_digits, lifts = orders[keep], from_pari(left).T[:, keep], from_pari(left**-1).T[keep]
    return orders, to_digits % orders, lifts % max(orders)


class ResidueRing:
    """Z_F / p^e. `points` is the size of its projective line."""

    def __init__(self, prime: Prime, exponent: int) -> None:
        self.size = int(prime.norm**exponent)
        if self.size >= LARGEST_RING:
            raise LimitError(f"the prime power {prime.label}^{exponent} has norm above {LARGEST_RING}")
        self.points = self.size + self.size // prime.norm
        self.radices, self.to_digits, self._lifts = quotient(prime, exponent)
        radices = self.radices.astype(np.int64)
        self._strides = np.cumprod(radices) // radices
        digits = np.arange(self.size)[:, None] // self._strides % radices
        products = np.tensordot(self._lifts, np.tensordot(self._lifts, integers(prime.field).table, 1), (1, 1))
        constants = (products @ self.to_digits % self.radices).transpose(2, 0, 1).astype(np.int64)
        self._constants, self._radices = constants, radices
        to_residues = self.to_digits if exponent == 1 else quotient(prime, 1)[1]
        is_unit = (digits @ (self._lifts @ to_residues % prime.p).astype(np.int64) % prime.p).any(axis=1)
        non_units = np.flatnonzero(~is_unit)
        inverses = np.zeros(self.size, np.int64)
        inverses[non_units] = -1 - np.arange(len(non_units))
        parts = [radices, constants.ravel(), digits.ravel()[: digits.size * (len(radices) > 1)], inverses, non_units]
        starts = RADICES + np.cumsum([len(part) for part in parts])
        header = [len(radices), self.size, int(self.to_digits[0] @ self._strides), *starts[1:4]]
        self.array: Ints = np.concatenate([np.array(header, np.int64), *parts])
        _invert(self.array, np.flatnonzero(is_unit))

    def code(self, vector: Big) -> int:
        """The residue of an element of Z_F."""
        return int((vector @ self.to_digits % self.radices) @ self._strides)

    def lift(self, code: int) -> Big:
        lifted: Big = (code // self._strides % self.radices) @ self._lifts
        return lifted

    def inverse(self, code: int) -> int | None:
        inverse = int(self.array[self.array[INVERSES] + code])
        return inverse if inverse >= 0 else None

    def simple_root(self, b: int, c: int) -> int | None:
        """A simple root of x^2 + b x + c in a residue field."""
        root = _simple_root(self.array, b, c)
        return root if root >= 0 else None

    def linear_map(self, images: Big) -> Ints:
        """Prepare for `apply` the map that sends basis vector t to the elements `images[t, :]` of Z_F."""
        return np.ascontiguousarray((images @ self.to_digits % self.radices).transpose(1, 2, 0), np.int64)

    def adjugate(self, linear_map: Ints) -> Ints:
        """The map to (d, -b, -c, a), from that to (a, b, c, d)."""
        signs = np.array([1, -1, -1, 1])[:, None, None]
        return np.asarray(signs * linear_map[[3, 1, 2, 0]] % self._radices[:, None])

    def apply(self, linear_map: Ints, vectors: Ints) -> Ints:
        return _apply_map(self.array, vectors, linear_map)

    def move(self, matrices: Ints, points: Ints) -> Ints:
        """The image of every point (columns) under every matrix (rows); -1 where that is no point."""
        return _move(self.array, matrices, np.ascontiguousarray(points))

    @cached_property
    def _lines(self) -> NDArray[np.int32]:
        count = self.size if self.size <= (_TABULATED if len(self.radices) > 1 else _TABULATED // 4) else 0
        u, v = np.divmod(np.arange(count * count), max(count, 1))
        lines = self.move(np.stack([u, u, v, v], axis=1), np.zeros(1, np.int64))
        return lines.astype(np.int32).reshape(count, count)

    def add_moved(self, linear_map: Ints, columns: NDArray[np.int32], point: int, stride: int, out: Ints) -> None:
        """Add to `out` the stride times the image of one point under each of many elements, given as columns.

        The image's two coordinates are linear in the element, and their sums must be exact in doubles.
        """
        varying, fixed = (linear_map[0::2], linear_map[1::2])[:: 1 if point < self.size else -1]
        code = point if point < self.size else self.array[self.array[NON_UNITS] + point - self.size]
        times = self._constants @ (code // self._strides % self._radices) % self._radices[:, None]
        rows = ((times @ varying + fixed) % self._radices[:, None]).reshape(-1, len(columns)).astype(np.float64)
        _locate(self.array, rows, columns, self._lines, stride, out)

    def move_each(self, matrices: Ints, points: Ints) -> Ints:
        """The image of each point under the matrix beside it."""
        return _move_each(self.array, matrices, np.ascontiguousarray(points))

    def images(self, matrices: Ints) -> Ints:
        """The image of each primitive matrix of determinant zero, as a point."""
        lines: Ints = self.move(matrices, np.array([0, self.size])).max(axis=1)
        return lines


@lru_cache(maxsize=384)
def _small_ring(prime: Prime, exponent: int) -> ResidueRing:
    return ResidueRing(prime, exponent)


@lru_cache(maxsize=8)
def _large_ring(prime: Prime, exponent: int) -> ResidueRing:
    return ResidueRing(prime, exponent)


def residue_ring(prime: Prime, exponent: int = 1) -> ResidueRing:
    return (_small_ring if prime.norm**exponent < 4096 else _large_ring)(prime, exponent)
