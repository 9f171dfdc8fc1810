"""Maps from a maximal order onto matrix rings: M_2(Z_F / p^e), and M_2(F_l)^n for a prime l that splits completely.

These are the maps iota_p and iota_i of Greenberg and Voight, sections 4 and 5. A search with a fixed seed finds them,
so every process gets the same maps from the same order. Stored Hecke data rely on that.
"""

from __future__ import annotations

import itertools
import random

import flint
import numpy as np

from shimura.fields.ideals import Prime
from shimura.fields.pari import pari
from shimura.fields.residues import quotient, residue_ring
from shimura.quaternions.order import Order
from shimura.typing import Big, Ints


class _PrimeField:
    """The residue field at a prime of degree 1. It answers as a `ResidueRing` does, and needs none of its tables."""

    def __init__(self, prime: Prime) -> None:
        self._p, (_, to_digits, lifts) = prime.p, quotient(prime, 1)
        self._to_digit, self._one = to_digits[:, 0], lifts[0]

    def code(self, vector: Big) -> int:
        return int(vector @ self._to_digit % self._p)

    def lift(self, code: int) -> Big:
        return np.asarray(code * self._one)

    def inverse(self, code: int) -> int | None:
        return pow(code, -1, self._p) if code else None

    def simple_root(self, b: int, c: int) -> int | None:
        p, discriminant = int(self._p), b * b - 4 * c
        if p == 2:
            return 0 if (b, c) == (1, 0) else None
        if pow(discriminant, p // 2, p) != 1:
            return None
        root = int(flint.nmod(discriminant, p).sqrt())
        return min((sign * root - b) * (p // 2 + 1) % p for sign in (1, -1))


def local_matrices(order: Order, prime: Prime, exponent: int) -> Big:
    """The matrices of the order's basis modulo p^e. `[t, entry]` is the entry a, b, c or d of element t, in Z_F.

    The prime must not divide the discriminant. An element with distinct eigenvalues modulo p gives an idempotent e11,
    which Newton's method lifts to p^e. The other matrix units follow from it, and each entry of a matrix is the reduced
    trace of its product with one of them.
    """
    # The work is done modulo the least power of the rational prime that p^e divides. A product of two residues below
    # 2^26 has 52 bits, which leaves room in 63 for the sum of a row of them.
    modulus = prime.p ** -(-exponent // prime.e)
    kind = np.int64 if modulus < 1 << 26 else object
    field = _PrimeField(prime) if prime.f == 1 else residue_ring(prime)
    flat, rng = order.table.astype(kind).reshape(order.rank, -1) % modulus, random.Random(0)
    # Small residues need no reduction between the two products, and in doubles BLAS makes them.
    doubles = flat.astype(np.float64) if order.rank**2 * modulus**3 < 1 << 53 else None

    def times(x: Big, y: Big) -> Big:
        if doubles is not None:
            return np.asarray((y @ (x @ doubles).reshape(order.rank, -1)).astype(np.int64) % modulus)
        return np.asarray(y @ ((x @ flat).reshape(order.rank, -1) % modulus) % modulus)

    def scalar(vector: Big) -> Big:
        return np.asarray(vector @ order.centre % modulus, kind)

    def draw() -> Big:
        return np.array([rng.randrange(prime.p) for _ in range(order.rank)], kind)

    steps = (exponent - 1).bit_length()  # Each step of Newton's method doubles the exponent that is right.
    one = np.asarray(order.centre[0] % modulus, kind)
    while True:
        x = draw()
        trace, norm = x @ order.trace, times(x, x @ order.conjugation % modulus) @ order.trace
        # The reduced trace of x times its conjugate is twice the norm, which cannot be halved modulo 2.
        norm = order.norm(x) if prime.p == 2 else norm.astype(object) * pow(2, -1, modulus)
        if (root := field.simple_root(field.code(-trace), field.code(norm))) is not None:
            break
    # If the eigenvalues are r and s, then (x - r) / (s - r) is an idempotent modulo p.
    gap = field.inverse(field.code(trace - 2 * field.lift(root))) or 0
    e11 = times((x - scalar(field.lift(root))) % modulus, scalar(field.lift(gap)))
    for _ in range(steps):
        e11 = times(times(e11, e11), (3 * one - 2 * e11) % modulus)
    e22 = (one - e11) % modulus
    while True:
        e12, e21 = times(times(e11, draw()), e22), times(times(e22, draw()), e11)
        product = times(e12, e21) @ order.trace
        if (code := field.inverse(field.code(product))) is not None:
            break
    # Now e12 e21 is a unit times e11, and e21 is divided by that unit.
    inverse = scalar(field.lift(code))
    for _ in range(steps):
        inverse = times(inverse, (2 * one - times(inverse, scalar(product))) % modulus)
    units = np.array([e11, times(e21, inverse), e12, e22])
    entries = np.tensordot(units, order.trace_form.astype(kind) % modulus, 1) % modulus
    return np.array(entries.transpose(1, 0, 2), object)


def complete_local_matrices(order: Order, modulus: int, roots: list[int]) -> Ints | None:
    """The matrices `[t, place, entry]` of the order's basis modulo l, at the given roots of the field's polynomial.

    The element i goes to (0, a; 1, 0), and j to (x, -a y; y, -x), where x^2 - a y^2 = b. The result is None if l
    divides a, b or the denominator of the order.
    """
    places = []
    for root in roots:
        values = np.array([int(pari.subst(x, "y", root) % modulus) for x in order.integers.basis], object)
        a, b = order.a @ values % modulus, order.b @ values % modulus
        if a * b * order.denominator % modulus == 0:
            return None
        y = next(y for y in itertools.count() if pow(b + a * y * y, modulus // 2, modulus) == 1)
        x = int(flint.nmod(b + a * y * y, modulus).sqrt())
        standard = np.array([[1, 0, 0, 1], [0, a, 1, 0], [x, -a * y, y, -x], [a * y, -a * x, x, -a * y]], object)
        coefficients = order.numerators.reshape(order.rank, 4, -1) @ values
        places.append(coefficients @ standard * pow(order.denominator, -1, modulus) % modulus)
    return np.stack(places, axis=1).astype(np.int64)
