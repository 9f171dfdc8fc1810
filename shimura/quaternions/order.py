"""A maximal order O of the algebra (a, b | F), as the lattice Z^m with m = 4n.

The real coordinates of t + xi + yj + zk at a place are (t, x sqrt|a|, y sqrt|b|, z sqrt|ab|). The reduced norm is the
sum of their squares at a ramified place, and has the signs + + - - at the split one. Elements are rows of integers, on
a basis of O that is LLL-reduced for the sum of the squares of all the real coordinates. The "standard" basis of the
algebra is the integral basis of F times 1, then times i, j and k.
"""

from __future__ import annotations

import math
from functools import cached_property, reduce

import numpy as np

from shimura.errors import CheckError
from shimura.fields.ideals import Ideal
from shimura.fields.integers import SCALE_BITS, big, from_pari, integers, to_flint
from shimura.fields.pari import Gen, pari
from shimura.quaternions import wrapping
from shimura.quaternions.algebra import find_algebra, ramified_primes
from shimura.typing import Big, Floats, Ints

_REDUCTION_BITS = 160
"""The real coordinates are cut to this many bits after the point for LLL. They only steer the choice of a basis."""

# The columns are the standard basis, written on the basis of the maximal order that PARI finds.
_standard_basis_in_maximal_order = pari(
    """(nf, a, b) -> setrand(1); my(al = alginit(nf, [a, b]), i = algalgtobasis(al, ['x, 0]~),
        j = algalgtobasis(al, [0, 1]~), centre = [algalgtobasis(al, [Mod(z, nf.pol), 0]~) | z <- nf.zk]);
        Mat(concat([[algmul(al, z, u) | z <- centre] | u <- [centre[1], i, j, algmul(al, i, j)]]))"""
)


class Order:
    """An order whose basis is the rows of `numerators / denominator` on the standard basis. `a` and `b` lie in Z_F."""

    def __init__(self, discriminant: Ideal, a: Big, b: Big, numerators: Big, denominator: int) -> None:
        self.field, self.discriminant = discriminant.field, discriminant
        self.integers = integers(self.field)
        self.a, self.b, self.numerators, self.denominator = a, b, numerators, denominator
        self.rank = len(numerators)
        self.definite = self.integers.real_values(b)[0] < 0

    @cached_property
    def squares(self) -> tuple[Gen, Gen]:
        """The squares a of i and b of j, as elements of F."""
        return self.integers.element(self.a), self.integers.element(self.b)

    @cached_property
    def _from_standard(self) -> Big:
        """The standard basis, written on that of the order."""
        inverse, scale = (to_flint(self.numerators).inv() * self.denominator).numer_denom()
        if scale != 1:
            raise CheckError("the order does not contain i and j")
        return big(inverse)

    @cached_property
    def table(self) -> Ints:
        """The multiplication table: `[s, t]` holds the coordinates of the product of basis elements s and t."""
        basis, back = to_flint(self.numerators), to_flint(self._from_standard)
        products = np.array([big(basis * to_flint(left) * back) for left in self._left_standard()])
        if (products % self.denominator**2).any():
            raise CheckError("the order is not closed under multiplication")
        return np.array(products // self.denominator**2, np.int64)

    def _left_standard(self) -> Big:
        """For each row of `numerators`, the matrix of left multiplication by it on the standard basis, on rows."""
        ring = self.integers
        t, x, y, z = ring.multiplication(self.numerators.reshape(self.rank, 4, -1)).transpose(1, 0, 2, 3)
        a, b = ring.multiplication(self.a), ring.multiplication(self.b)
        ax, az, by = a @ x, a @ z, b @ y
        return np.block([[t, x, y, z], [ax, t, -az, -y], [by, b @ z, t, x], [-b @ az, -by, ax, t]])

    @cached_property
    def centre(self) -> Big:
        """The integral basis of F, written on the basis of the order."""
        return self._from_standard[: self.field.degree]

    @cached_property
    def trace(self) -> Ints:
        """The reduced trace of each basis element, in Z_F."""
        return np.array(2 * self.numerators[:, : self.field.degree] // self.denominator, np.int64)

    @cached_property
    def conjugation(self) -> Ints:
        """The matrix of the standard involution x -> trd(x) - x, acting on rows."""
        return np.array(self.trace @ self.centre - np.eye(self.rank, dtype=np.int64), np.int64)

    @cached_property
    def trace_form(self) -> Ints:
        """The reduced traces of products: `[s, t]` is trd(e_s e_t), in Z_F."""
        return self.table @ self.trace

    def norm(self, element: Big) -> Big:
        """The reduced norm of one element, in Z_F."""
        norm: Big = self.norms(element[None])[0].astype(object)
        return norm

    def norms(self, elements: Big) -> Big:
        """The reduced norm of each row, in Z_F. It is exact for entries of any size."""
        # No partial sum exceeds the sum of the form's absolute values times the largest entry, or times its square.
        largest, form = int(abs(elements).max(initial=0)), self.norm_form.reshape(self.rank, -1)
        if largest * self._norm_form_size < 1 << 62:
            halfway = wrapping.product(elements.astype(np.int64), form)
        else:
            halfway = elements.astype(object) @ form
        kind = np.int64 if largest**2 * self._norm_form_size < 1 << 62 else object
        halfway = halfway.astype(kind).reshape(len(elements), self.rank, self.field.degree)
        norms: Big = (elements.astype(kind)[:, None] @ halfway)[:, 0] // 2
        return norms

    def trace_ideal(self, element: Big) -> Gen:
        """The ideal trd(x O) of F. At a prime outside the discriminant it is the content of the matrix of x."""
        traces = map(self.integers.element, np.tensordot(element.astype(object), self.trace_form, 1))
        return reduce(lambda ideal, trace: pari.idealadd(self.field.nf, ideal, trace), traces, pari(0))

    @cached_property
    def _norm_form_size(self) -> int:
        return int(abs(self.norm_form).sum())

    @cached_property
    def norm_form(self) -> Ints:
        """The bilinear form trd(conj(e_s) e_t), whose value at (x, x) is twice the reduced norm."""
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
        """The real coordinates of each basis element, in doubles."""
        return np.array(self.embedding / (1 << SCALE_BITS), np.float64)

    def quaternion(self, element: Big) -> list[Gen]:
        """The coefficients of 1, i, j and k in an element, as elements of F."""
        standard = element.astype(object) @ self.numerators
        return [self.integers.element(part) / self.denominator for part in standard.reshape(4, -1)]

    def coordinates(self, quaternion: list[Gen]) -> tuple[Big, int]:
        """The coordinates of any quaternion on the basis of the order, and their least common denominator."""
        parts = [self.integers.fraction(part) for part in quaternion]
        common = math.lcm(*(denominator for _, denominator in parts))
        vector = np.concatenate([part * (common // denominator) for part, denominator in parts]) @ self._from_standard
        content = math.gcd(common, *vector)
        return vector // content, common // content

    def certify(self) -> None:
        """Raise CheckError unless the algebra has the stated ramification, and the order is a maximal one.

        An order is maximal when its discriminant over Z is d_F^4 N(D)^2. Computing `table` shows that it is a ring.
        """
        a, b = ([int(sign) for sign in pari.nfeltsign(self.field.nf, square)] for square in self.squares)
        ramified = ramified_primes(self.discriminant, *self.squares)
        if ramified != self.discriminant or max(a + b[1:]) >= 0 or (b[0] < 0) != self.definite:
            raise CheckError(f"the algebra is not ramified exactly at {self.discriminant.label}")
        determinant = to_flint(self.trace_form @ self.integers.traces).det()
        if abs(determinant) != self.field.discriminant**4 * self.discriminant.norm**2:
            raise CheckError("the order is not maximal")


def maximal_order(discriminant: Ideal, definite: bool) -> Order:
    """A certified maximal order in the algebra of this discriminant (Greenberg and Voight, section 4), from PARI."""
    ring = integers(discriminant.field)
    a, b = find_algebra(discriminant, definite)
    standard = from_pari(_standard_basis_in_maximal_order(discriminant.field.nf, pari.lift(a), pari.lift(b))).T
    numerators, denominator = to_flint(standard).inv().numer_denom()
    skewed = Order(discriminant, ring.vector(a), ring.vector(b), big(numerators.hnf()), int(denominator))
    _, change = to_flint(skewed.embedding >> (SCALE_BITS - _REDUCTION_BITS)).lll(transform=True)
    order = Order(discriminant, skewed.a, skewed.b, big(change) @ skewed.numerators, skewed.denominator)
    order.certify()
    return order
