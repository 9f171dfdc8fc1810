"""A maximal order O of (a, b | F), as Z^m with m = 4n.

Elements are rows of integers on a basis that is LLL-reduced for the sum of squares of the real coordinates. At the
place v these are (t, x sqrt|a|, y sqrt|b|, z sqrt|ab|) for t + xi + yj + zk: the reduced norm is the sum of their
squares at a ramified place, and has the signs + + - - at the split one. The "standard" basis is that of Z_F times 1,
then times i, j and k.
"""

from __future__ import annotations

import math
from functools import cached_property

import flint
import numpy as np

from shimura.errors import CheckError
from shimura.fields.ideals import Ideal
from shimura.fields.integers import SCALE_BITS, big, from_pari, integers, to_flint
from shimura.fields.pari import Gen, pari
from shimura.quaternions.algebra import find_algebra, ramified_primes
from shimura.typing import Big, Floats, Ints

_standard_basis_in_maximal_order = pari(
    """(nf, a, b) -> setrand(1); my(al = alginit(nf, [a, b]), i = algalgtobasis(al, ['x, 0]~),
        j = algalgtobasis(al, [0, 1]~), centre = [algalgtobasis(al, [Mod(z, nf.pol), 0]~) | z <- nf.zk]);
        Mat(concat([[algmul(al, z, u) | z <- centre] | u <- [centre[1], i, j, algmul(al, i, j)]]))"""
)


class Order:
    """The basis is `numerators / denominator` on the standard one; `table[s, t]` is the product of two of it."""

    def __init__(self, discriminant: Ideal, a: Big, b: Big, numerators: Big, denominator: int) -> None:
        self.field, self.discriminant = discriminant.field, discriminant
        self.integers = integers(self.field)
        self.a, self.b, self.numerators, self.denominator = a, b, numerators, denominator
        self.rank = len(numerators)
        self.definite = self.integers.real_values(b)[0] < 0

    @cached_property
    def squares(self) -> tuple[Gen, Gen]:
        """i^2 and j^2."""
        return self.integers.element(self.a), self.integers.element(self.b)

    @cached_property
    def _from_standard(self) -> Big:
        inverse, scale = (to_flint(self.numerators).inv() * self.denominator).numer_denom()
        if scale != 1:
            raise CheckError("the order does not contain i and j")
        return big(inverse)

    @cached_property
    def table(self) -> Ints:
        basis, back = to_flint(self.numerators), to_flint(self._from_standard)
        products = np.array([big(basis * to_flint(self._left_standard(x)) * back) for x in self.numerators])
        if (products % self.denominator**2).any():
            raise CheckError("the order is not closed under multiplication")
        return np.array(products // self.denominator**2, np.int64)

    def _left_standard(self, element: Big) -> Big:
        ring = self.integers
        t, x, y, z = (ring.multiplication(part) for part in element.reshape(4, -1))
        a, b = ring.multiplication(self.a), ring.multiplication(self.b)
        return np.block([[t, x, y, z], [a @ x, t, -a @ z, -y], [b @ y, b @ z, t, x], [-a @ b @ z, -b @ y, a @ x, t]])

    @cached_property
    def centre(self) -> Big:
        """The basis of Z_F, inside the order."""
        return self._from_standard[: self.field.degree]

    @cached_property
    def trace(self) -> Ints:
        """The reduced trace of each basis element, in Z_F."""
        return np.array(2 * self.numerators[:, : self.field.degree] // self.denominator, np.int64)

    @cached_property
    def conjugation(self) -> Ints:
        return np.array(self.trace @ self.centre - np.eye(self.rank, dtype=np.int64), np.int64)

    @cached_property
    def trace_form(self) -> Ints:
        """trd(e_s e_t), in Z_F."""
        return self.table @ self.trace

    def norm(self, element: Big) -> Big:
        """The reduced norm, in Z_F."""
        norm: Big = self.norms(element[None])[0].astype(object)
        return norm

    def norms(self, elements: Big) -> Big:
        """The reduced norm of each row."""
        largest = int(abs(elements).max(initial=0)) ** 2 * self._norm_form_size
        elements = elements.astype(np.int64 if largest < 1 << 62 else object)
        norms: Big = (np.tensordot(elements, self._norm_form, 1) * elements[:, :, None]).sum(axis=1) // 2
        return norms

    @cached_property
    def _norm_form_size(self) -> int:
        return int(abs(self._norm_form).sum())

    @cached_property
    def _norm_form(self) -> Ints:
        return np.tensordot(self.conjugation, self.trace_form, 1)

    @cached_property
    def embedding(self) -> Big:
        """The real coordinates of each basis element, place by place, scaled by 2^SCALE_BITS."""
        places, n = self.integers.places, self.field.degree
        root_a, root_b = (
            np.array([math.isqrt(abs(v) << SCALE_BITS) for v in x @ places], object) for x in (self.a, self.b)
        )
        one = np.full(n, 1 << SCALE_BITS, object)
        scales = np.array([one, root_a, root_b, root_a * root_b >> SCALE_BITS])
        values: Big = self.numerators.reshape(self.rank, 4, n) @ places * scales // (self.denominator << SCALE_BITS)
        return values.transpose(0, 2, 1).reshape(self.rank, self.rank)

    @cached_property
    def real_embedding(self) -> Floats:
        return np.array(self.embedding / (1 << SCALE_BITS), np.float64)

    @cached_property
    def flint_embedding(self) -> flint.fmpz_mat:
        return to_flint(self.embedding)

    def quaternion(self, element: Big) -> list[Gen]:
        """The coefficients of 1, i, j and k."""
        standard = element.astype(object) @ self.numerators
        return [self.integers.element(part) / self.denominator for part in standard.reshape(4, -1)]

    def coordinates(self, quaternion: list[Gen]) -> tuple[Big, int]:
        """Any element of the algebra on the order's basis, over a common denominator."""
        parts = [self.integers.fraction(part) for part in quaternion]
        common = math.lcm(*(denominator for _, denominator in parts))
        vector = np.concatenate([part * (common // denominator) for part, denominator in parts]) @ self._from_standard
        content = math.gcd(common, *vector)
        return vector // content, common // content

    def certify(self) -> None:
        """The algebra has the stated ramification, and the order the discriminant of a maximal one."""
        a, b = self.integers.real_values(self.a), self.integers.real_values(self.b)
        ramified = ramified_primes(self.discriminant, *self.squares)
        if ramified != self.discriminant or max(a + b[1:]) >= 0:
            raise CheckError(f"the algebra is not ramified exactly at {self.discriminant.label}")
        determinant = to_flint(self.trace_form @ self.integers.traces).det()
        if abs(determinant) != self.field.discriminant**4 * self.discriminant.norm**2:
            raise CheckError("the order is not maximal")


def maximal_order(discriminant: Ideal, definite: bool) -> Order:
    ring = integers(discriminant.field)
    a, b = find_algebra(discriminant, definite)
    standard = from_pari(_standard_basis_in_maximal_order(discriminant.field.nf, pari.lift(a), pari.lift(b))).T
    numerators, denominator = to_flint(standard).inv().numer_denom()
    skewed = Order(discriminant, ring.vector(a), ring.vector(b), big(numerators.hnf()), int(denominator))
    _, change = to_flint(skewed.embedding >> (SCALE_BITS - 160)).lll(transform=True)
    order = Order(discriminant, skewed.a, skewed.b, big(change) @ skewed.numerators, skewed.denominator)
    order.certify()
    return order
