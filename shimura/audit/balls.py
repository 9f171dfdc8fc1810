"""Real algebraic numbers in ball arithmetic, at FLINT's working precision."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import flint
import numpy as np

from shimura.fields.pari import pari

Ball: TypeAlias = Any
"""A flint.arb."""

_scaled_roots = pari(
    "(f, bits, spare) -> localbitprec(bits + spare + 64); [floor(shift(1. * r, bits)) | r <- polrootsreal(f)]"
)


def real_roots(polynomial: Sequence[int]) -> list[Ball]:
    """The simple real roots, in increasing order. However they were found, a change of sign in each ball proves it."""
    return _real_roots(tuple(polynomial), flint.ctx.prec)


@lru_cache(maxsize=1024)
def _real_roots(polynomial: tuple[int, ...], bits: int) -> list[Ball]:
    f = flint.fmpz_poly(list(polynomial))
    if f.degree() > 1 and len(found := _proved(f, _guesses(f, bits), bits)) == f.degree():
        return found
    return _proved(f, map(int, _scaled_roots(pari.Polrev(list(polynomial)), bits, f.height_bits())), bits)


def _guesses(f: Any, bits: int) -> list[Any]:
    """The roots times 2^bits, by Newton's method. Many times faster than PARI, but only if all are real and apart."""
    spare, steps = f.height_bits() + 2 * f.degree() + 32, [bits + 8]
    while steps[-1] > 48:
        steps.append(steps[-1] // 2 + 8)
    with flint.ctx.workprec(bits + spare):
        roots = list(map(flint.arb, _roots_in_doubles(flint.arb_poly(f))))
    derivative = f.derivative()
    for step in reversed(steps):
        with flint.ctx.workprec(step + spare):
            roots = [(x - f(x).mid() / derivative(x).mid()).mid() for x in roots]
    with flint.ctx.workprec(bits + spare):
        scale = flint.arb(2) ** bits
        return [(x * scale).mid().floor().unique_fmpz() or flint.fmpz(0) for x in roots if x.is_finite()]


def _roots_in_doubles(f: Any) -> list[float]:
    """They are the eigenvalues of the symmetric tridiagonal matrix that the Sturm sequence gives."""
    d, diagonal, squares = f.degree(), [], []
    upper, lower = f * (1 / f[d]), f.derivative() * (1 / (d * f[d]))
    for k in range(d - 1, -1, -1):
        centre = (lower[k - 1] if k else 0) - upper[k]
        diagonal.append(float(centre))
        if k:
            rest = (lower * flint.arb_poly([-centre, 1]) - upper).truncate(k)
            squares.append(float(rest[k - 1]))
            upper, lower = lower, rest * (1 / rest[k - 1])
    if not np.isfinite(diagonal + squares).all() or min(squares) <= 0:
        return []
    return list(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(np.sqrt(squares), -1)).tolist())


def _proved(f: Any, guesses: Iterable[Any], bits: int) -> list[Ball]:
    unit, found, last = flint.arb(2) ** -bits, [], None
    for scaled in guesses:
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
