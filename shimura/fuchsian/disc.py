"""The hyperbolic disc, and quaternions as its isometries.

At the split place a quaternion is a spinor A + Bj, with A and B complex, j^2 = 1 and jz = conj(z) j. It sends z to (Az
+ B) / (conj(B) z + conj(A)). A spinor also stands for a point, the image of 0. That point lies in the direction of AB,
and the cosh of its distance from 0 is its height, (|A|^2 + |B|^2) / |nrd|. Both are unchanged when A and B are
exchanged, which is how elements of negative norm act.

The centre of a Dirichlet domain must have a trivial stabiliser (Greenberg and Voight, Remark 5.3). A random point is
chosen, and everything is conjugated so that it becomes 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from shimura.fields.integers import SCALE_BITS
from shimura.jit import interpreted
from shimura.quaternions.order import Order
from shimura.typing import Big, Reals

DOUBLE = 53
"""The bits of a double."""
CENTRE_SCALE = 1 << 20
"""The denominator of the coordinates of a domain's centre."""


def spinor(a: Any, b: Reals) -> Reals:
    """The spinors A + Bj, with A and B along a new last axis. On short arrays this is quicker than `np.stack`."""
    both = np.empty((*b.shape, 2), b.dtype)
    both[..., 0], both[..., 1] = a, b
    return both


def product(x: Reals, y: Reals) -> Reals:
    """The products of spinors, whose A and B lie along the last axis."""
    a, b, c, d = x[..., 0], x[..., 1], y[..., 0], y[..., 1]
    return spinor(a * c + b * np.conj(d), a * d + b * np.conj(c))


def inverse(x: Reals) -> Reals:
    """The conjugates of spinors, which are their inverses up to scalars."""
    return spinor(np.conj(x[..., 0]), -x[..., 1])


def imag(z: Reals) -> Reals:
    """The imaginary parts of complex numbers of any precision."""
    return np.array([x.imag for x in z], object) if z.dtype == object else z.imag


def in_disc(points: Reals) -> Reals:
    """The points of the disc that spinors stand for, as complex doubles."""
    return np.asarray(points[:, 1] / np.conj(points[:, 0]), np.complex128)


@dataclass(frozen=True)
class Disc:
    """The action of an order on the disc, in a precision of `bits`, with `centre / CENTRE_SCALE` moved to 0."""

    order: Order
    centre: tuple[int, int]
    bits: int = DOUBLE

    @property
    def epsilon(self) -> float:
        return 2.0**-self.bits

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a compiled function; or, in a precision above that of doubles, its Python source."""
        return (function if self.bits == DOUBLE else interpreted(function))(*arguments)

    @cached_property
    def _context(self) -> Any:
        import mpmath

        context = mpmath.MPContext()
        context.prec = self.bits
        return context

    @cached_property
    def conjugation(self) -> Big:
        """The matrix of x -> adj(h) x h on the four real coordinates of x, acting on rows, where h takes 0 to the
        centre.
        """
        (u, v), s = self.centre, CENTRE_SCALE
        right = np.array([[s, 0, u, v], [0, s, -v, u], [u, -v, s, 0], [v, u, 0, s]], object)
        left = np.array([[s, 0, -u, -v], [0, s, -v, u], [-u, -v, s, 0], [-v, u, 0, s]], object)
        both: Big = right @ left
        return both

    @cached_property
    def _embedding(self) -> Big:
        """The conjugated spinors of the order's basis, in fixed point.

        The 128 spare bits allow for cancellation: coordinates have up to 54 bits, and a norm squares them.
        """
        exact: Big = self.order.embedding[:, :4] @ self.conjugation >> (SCALE_BITS - min(self.bits + 128, SCALE_BITS))
        return exact

    @cached_property
    def basis(self) -> Reals:
        """The spinors of the order's basis, in doubles, all times one scalar."""
        return np.array(self._embedding / max(map(abs, self._embedding.ravel())), np.float64).view(np.complex128)

    def spinors(self, vectors: Big) -> Reals:
        """The spinors of elements of the order, scaled to the norm 1 or -1. They are rounded only at the end."""
        values = vectors.astype(object) @ self._embedding
        squares = values * values
        norms = squares[:, 0] + squares[:, 1] - squares[:, 2] - squares[:, 3]
        roots = np.array([math.isqrt(abs(norm)) for norm in norms], object)[:, None]
        if self.bits == DOUBLE:
            return np.array(values / roots, np.float64).view(np.complex128)
        make = self._context.mpc
        rows = [[make(a, b) / root, make(c, d) / root] for (a, b, c, d), (root,) in zip(values, roots, strict=True)]
        return np.array(rows, object).reshape(-1, 2)
