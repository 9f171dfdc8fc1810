"""Single quaternions t + xi + yj + zk of any size, with exact arithmetic in F. The fast paths use `arrows` instead."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shimura.fields.pari import Gen, pari
from shimura.quaternions.order import Order
from shimura.typing import Big, Reals


@dataclass(frozen=True, eq=False)
class Quaternion:
    """`parts` are t, x, y and z. Two quaternions are equal when their quotient is in F*, as they then act alike."""

    order: Order
    parts: tuple[Gen, ...]

    @classmethod
    def from_vector(cls, order: Order, vector: Big) -> Quaternion:
        return cls(order, tuple(order.quaternion(vector)))

    @property
    def coefficients(self) -> list[str]:
        """Of 1, i, j and k, as polynomials in w."""
        return [self.order.field.element_text(part) for part in self.parts]

    @property
    def norm(self) -> Gen:
        return (self * self.inverse()).parts[0]

    @property
    def trace(self) -> Gen:
        return 2 * self.parts[0]

    @property
    def is_scalar(self) -> bool:
        return all(part == 0 for part in self.parts[1:])

    def inverse(self) -> Quaternion:
        """The conjugate, which is the inverse up to a scalar."""
        return Quaternion(self.order, (self.parts[0], *(-part for part in self.parts[1:])))

    def __mul__(self, other: Quaternion) -> Quaternion:
        a, b = self.order.squares
        (t, x, y, z), (s, u, v, w) = self.parts, other.parts
        return Quaternion(
            self.order,
            (
                t * s + a * x * u + b * y * v - a * b * z * w,
                t * u + x * s - b * y * w + b * z * v,
                t * v + y * s + a * x * w - a * z * u,
                t * w + z * s + x * v - y * u,
            ),
        )

    def __pow__(self, exponent: int) -> Quaternion:
        result, square = (
            Quaternion(self.order, (pari(1), pari(0), pari(0), pari(0))),
            self if exponent > 0 else self.inverse(),
        )
        for bit in reversed(bin(abs(exponent))[2:]):
            result, square = result * square if bit == "1" else result, square * square
        return result

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Quaternion) and (self * other.inverse()).is_scalar

    def __hash__(self) -> int:
        first = next(part for part in self.parts if part != 0)
        return hash(tuple(self.order.field.element_text(part / first) for part in self.parts))

    def spinor(self) -> Reals:
        """At the split place, scaled to about 1. PARI raises its precision until each coordinate is right."""
        nf = self.order.field.nf
        a, b = (abs(pari.nfeltembed(nf, square, 1) * 1.0).sqrt() for square in self.order.squares)
        values = [
            pari.nfeltembed(nf, part, 1) * scale for part, scale in zip(self.parts, (1, a, b, a * b), strict=True)
        ]
        largest = max(map(abs, values))
        return np.array([float(value / largest) if abs(value) * 2**200 > largest else 0.0 for value in values]).view(
            np.complex128
        )

    def __repr__(self) -> str:
        terms = [
            f"({text}){unit}" if unit else text
            for text, unit in zip(self.coefficients, ("", "*i", "*j", "*k"), strict=True)
            if text != "0"
        ]
        return " + ".join(terms)
