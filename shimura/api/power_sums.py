"""The characteristic polynomial and the norm of an algebraic integer whose conjugates are known to be small.

In a Hecke field of degree 94 an eigenvalue has coefficients of 3,000 bits, while its characteristic polynomial has a
few hundred. So the work is done modulo as few primes as the size of the answer allows.

The element is x(a), where a is a root of the monic polynomial g of degree d, and no conjugate exceeds `radius`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import flint

from shimura.errors import CheckError


def norm(x: Any, g: Any, radius: int) -> int:
    """The norm: the resultant of g and x. It is a product of d conjugates, so it is at most radius^d."""
    return _lifted(x, g, radius ** g.degree(), lambda x, g: [int(g.resultant(x))])[0]


def charpoly(x: Any, g: Any, radius: int) -> Any:
    """The characteristic polynomial, by Newton's identities from the traces of x, ..., x^d: at most d radius^d."""
    d = g.degree()

    def traces(x: Any, g: Any) -> list[int]:
        # By Euler's formula the trace of y is the coefficient of a^(d-1) in y g'(a).
        y, found = g.derivative(), []
        for _ in range(d):
            y = y * x % g
            found.append(int(y[d - 1]))
        return found

    sums, coefficients = _lifted(x, g, d * max(radius, 1) ** d, traces), [1]
    for k in range(1, d + 1):
        coefficients.append(-sum(c * s for c, s in zip(reversed(coefficients), sums, strict=False)) // k)
    return flint.fmpz_poly(coefficients[::-1])


def _lifted(x: Any, g: Any, bound: int, compute: Callable[[Any, Any], list[int]]) -> list[int]:
    """Integers of at most this size, from their residues. One modulus more than they need checks the bound."""
    numerator, denominator = x.numer(), x.denom()
    values: list[int] = []
    product, p = 1, (1 << 62) + 1
    while product <= (bound + 1) << 62:
        p -= 2
        if not flint.fmpz(p).is_prime() or not denominator % p:
            continue
        residues = compute(flint.nmod_poly(numerator, p) * pow(int(denominator % p), -1, p), flint.nmod_poly(g, p))
        inverse, known = pow(product, -1, p), values or [0] * len(residues)
        values = [v + (r - v) * inverse % p * product for v, r in zip(known, residues, strict=True)]
        product *= p
    values = [v - product * (2 * v > product) for v in values]
    if any(abs(v) > bound for v in values):
        raise CheckError("an eigenvalue is not an algebraic integer within Deligne's bound")
    return values
