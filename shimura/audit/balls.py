"""Real algebraic numbers in ball arithmetic, at FLINT's working precision."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import flint

from shimura.fields.pari import pari

Ball: TypeAlias = Any
"""A flint.arb."""

_scaled_roots = pari(
    "(f, bits, spare) -> localbitprec(bits + spare + 64); [floor(shift(1. * r, bits)) | r <- polrootsreal(f)]"
)


def real_roots(polynomial: Sequence[int]) -> list[Ball]:
    """The simple real roots, in increasing order. PARI finds them, and a change of sign within each ball proves it."""
    bits, f = flint.ctx.prec, flint.fmpz_poly(list(polynomial))
    unit, found, last = flint.arb(2) ** -bits, [], None
    for scaled in map(int, _scaled_roots(pari.Polrev(list(polynomial)), bits, f.height_bits())):
        size = max(scaled.bit_length() - bits, 0) + 1
        with flint.ctx.workprec(bits + 2 * f.height_bits() + size * f.degree() + 64):
            changes_sign = f((scaled - 2) * unit) * f((scaled + 2) * unit) < 0
            if changes_sign and (last is None or scaled - last > 4):
                found.append(flint.arb(scaled * unit, 2 * unit))
                last = scaled
    return found


def value_at(polynomial: Any, root: Ball) -> Ball:
    """The value of a flint.fmpq_poly."""
    return flint.arb_poly(polynomial.numer())(root) / polynomial.denom()
