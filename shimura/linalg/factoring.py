"""Factoring over Z, by FLINT. A call to FLINT cannot be interrupted, so large polynomials go to child processes."""

from __future__ import annotations

import math
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import flint

from shimura.errors import CheckError, ShimuraError
from shimura.linalg.lifting import is_liftable
from shimura.linalg.small_factors import small_factors

_WORTH_A_PROCESS = 600
"""From this degree on, factoring may take longer than a user should wait for an interrupt."""

_WORTH_TWISTS = 60
"""From this degree on it pays to try first the factors that other polynomials have."""
_WORTH_TINY_FACTORS = 250
_TRIAL_MODULUS, _WIDE_MODULUS = (1 << 31) - 1, (1 << 55) - 55

_CHILD = """
import flint, sys
for factor, count in flint.fmpz_poly([int(c, 16) for c in sys.stdin.read().split()]).factor()[1]:
    print(count, *(hex(int(c)) for c in factor.coeffs()))
"""


def irreducible_factors(polynomials: Sequence[Any], threads: int = 1) -> list[list[Any]]:
    """The factors of each of these monic squarefree polynomials, by degree and then by coefficients.

    Old forms and quadratic twists make the polynomials of a module share factors, up to the sign of x. So the factors
    of the earlier ones are divided out of the later ones, and out of those only the rest is factored.
    """
    results: list[list[Any]] = []
    known: dict[tuple[Any, ...], Any] = {}
    width = threads if any(f.degree() >= _WORTH_A_PROCESS for f in polynomials) else 1
    for first in range(0, len(polynomials), width):
        parts = [_divided(polynomial, list(known.values())) for polynomial in polynomials[first : first + width]]
        for i, (factors, rest) in enumerate(parts):
            more, rest = _divided(rest, _tiny_factors(rest))
            parts[i] = factors + more, rest
        rests = [rest for _, rest in parts]
        is_large = sys.executable and max(rest.degree() for rest in rests) >= _WORTH_A_PROCESS
        found = _in_children(rests) if is_large else [_factored(tuple(map(int, rest.coeffs()))) for rest in rests]
        for (factors, _), pairs in zip(parts, found, strict=True):
            factors += [factor for factor, count in pairs for _ in range(count)]
            if len({tuple(factor.coeffs()) for factor in factors}) < len(factors):
                raise CheckError("a Hecke operator is not semisimple")
            results.append(sorted(factors, key=lambda f: (f.degree(), f.coeffs())))
            if any(f.degree() >= _WORTH_TWISTS for f in polynomials[first + width :]):
                known |= {tuple(g.coeffs()): g for f in factors for g in (f, _reflected(f))}
    return results


@lru_cache(maxsize=256)
def _factored(coefficients: tuple[int, ...]) -> Any:
    """Conjugate levels come one after the other, and at a prime that conjugation fixes they share their polynomials."""
    return flint.fmpz_poly(list(coefficients)).factor()[1]


def _tiny_factors(f: Any) -> list[Any]:
    """Candidates for the factors of degree 1 and 2. Recombining hundreds of them is what slows FLINT most."""
    if (d := f.degree()) < _WORTH_TINY_FACTORS:
        return []
    # No real root is above the root of the sum of all their squares. A factor that is missed here is left to FLINT.
    radius = math.isqrt(abs(int(f[d - 1] ** 2 - 2 * f[d - 2]))) + 1
    if not is_liftable(2, radius, _WIDE_MODULUS):
        return []
    return small_factors([flint.nmod_poly(f, modulus) for modulus in (_WIDE_MODULUS, _TRIAL_MODULUS)], 2, radius) or []


def _reflected(f: Any) -> Any:
    """The monic polynomial whose roots are minus those of f."""
    return flint.fmpz_poly([-c if (f.degree() - i) % 2 else c for i, c in enumerate(f.coeffs())])


def _divided(polynomial: Any, candidates: Sequence[Any]) -> tuple[list[Any], Any]:
    """Those of these distinct irreducible polynomials that divide the given one, and the quotient by them all."""
    if polynomial.degree() < _WORTH_TWISTS or not candidates:
        return [], polynomial
    reduction, factors = flint.nmod_poly(polynomial, _TRIAL_MODULUS), []
    for candidate in candidates:
        if (reduction % flint.nmod_poly(candidate, _TRIAL_MODULUS)).is_zero():
            quotient, remainder = divmod(polynomial, candidate)
            if remainder.is_zero():
                polynomial = quotient
                factors.append(candidate)
    return factors, polynomial


def _in_children(polynomials: Sequence[Any]) -> list[list[tuple[Any, int]]]:
    """FLINT's factorisation of each polynomial, all at once."""
    texts = [" ".join(hex(int(c)) for c in polynomial.coeffs()) for polynomial in polynomials]
    children, pipe, results = list[subprocess.Popen[str]](), subprocess.PIPE, []
    with ThreadPoolExecutor(len(texts)) as pool:
        try:
            for _ in texts:
                command = [sys.executable, "-P", "-c", _CHILD]
                children.append(subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True))
            outputs = list(pool.map(subprocess.Popen.communicate, children, texts))
        finally:
            for child in children:
                child.kill()
    for polynomial, child, (output, errors) in zip(polynomials, children, outputs, strict=True):
        if child.returncode:
            raise ShimuraError(f"factoring stopped with status {child.returncode} {errors[-200:]}".strip())
        rows = map(str.split, output.splitlines())
        results.append([(flint.fmpz_poly([int(c, 16) for c in row[1:]]), int(row[0])) for row in rows])
        if math.prod(factor**count for factor, count in results[-1]) != polynomial:
            raise CheckError("the factors of a polynomial do not multiply up to it")
    return results
