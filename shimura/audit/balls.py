"""Real algebraic numbers in ball arithmetic, at FLINT's working precision."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import flint

Ball: TypeAlias = Any
"""A flint.arb."""


def real_roots(polynomial: Sequence[int]) -> list[Ball]:
    """The roots that are proved real, each once, in increasing order."""
    roots = [root.real for root, _ in flint.fmpz_poly(list(polynomial)).complex_roots() if root.imag.is_zero()]
    return sorted(roots, key=lambda root: root.mid())


def value_at(polynomial: Any, root: Ball) -> Ball:
    """The value of a flint.fmpq_poly."""
    return flint.arb_poly(polynomial.numer())(root) / polynomial.denom()
