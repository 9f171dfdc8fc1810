"""The Galois conjugates of a weight, and their counterparts modulo primes that split completely.

A weight puts a number k_v on each root w_v of the field's polynomial, and the Galois group permutes the roots. The
resolvent t = sum of k_v phi(w_v) takes distinct values on the distinct arrangements of the numbers. The conjugate
weights are those whose t is a root of the minimal polynomial of ours, whether over R or modulo l.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import flint

from shimura.errors import LimitError
from shimura.fields.number_field import NumberField

_MOST_ARRANGEMENTS = 5040


@dataclass(frozen=True)
class ConjugateWeights:
    """`value` is t at the weight itself, `polynomial` its minimal polynomial, and `bound` is past all its roots."""

    field: NumberField
    arrangements: tuple[tuple[int, ...], ...]
    phi: tuple[int, ...]
    polynomial: Any
    value: float
    bound: int

    @property
    def count(self) -> int:
        return int(self.polynomial.degree())

    def modulo(self, modulus: int) -> tuple[list[int], list[tuple[tuple[int, ...], int]]] | None:
        """The roots modulo l, and each conjugate weight on them with its t. None if l does not serve."""
        f, x = flint.nmod_poly(list(self.field.polynomial), modulus), flint.nmod_poly([0, 1], modulus)
        if self.field.degree > 1 and x.pow_mod(modulus, f) != x:
            return None
        roots = sorted(int(root) for root, _ in f.roots())
        values = [int(flint.nmod_poly(list(self.phi), modulus)(root)) for root in roots]
        minimal = flint.nmod_poly(self.polynomial, modulus)
        found = [(k, t) for k in self.arrangements if minimal(t := _resolvent(k, values) % modulus) == 0]
        return (roots, found) if len(found) == len({t for _, t in found}) == self.count else None


def _resolvent(weight: Sequence[int], values: Sequence[Any]) -> Any:
    return sum((k // 2 - 1) * value for k, value in zip(weight, values, strict=True))


def _arrangements(weight: tuple[int, ...]) -> list[tuple[int, ...]]:
    if len(weight) == 1:
        return [weight]
    rests = ((k, weight[: weight.index(k)] + weight[weight.index(k) + 1 :]) for k in sorted(set(weight)))
    return [(k, *arrangement) for k, rest in rests for arrangement in _arrangements(rest)]


@lru_cache(maxsize=256)
def conjugate_weights(field: NumberField, weight: tuple[int, ...]) -> ConjugateWeights:
    if len(set(weight)) == 1:
        return ConjugateWeights(field, (weight,), (0,), flint.fmpz_poly([0, 1]), 0.0, 0)
    count = math.factorial(len(weight)) // math.prod(math.factorial(weight.count(k)) for k in set(weight))
    if count > _MOST_ARRANGEMENTS:
        raise LimitError(f"the weight has {count} rearrangements, past the limit of {_MOST_ARRANGEMENTS}")
    arrangements = _arrangements(weight)
    for step in itertools.count():
        phi = (0, *(step**i for i in range(field.degree - 1)))
        rough = [_resolvent(k, _values(field, phi)) for k in arrangements]
        ordered = sorted(map(float, rough))
        if min(b - a for a, b in itertools.pairwise(ordered)) > 1e-3:
            break
    bound = math.ceil(max(-ordered[0], ordered[-1])) + 1
    with flint.ctx.workprec(128 + 2 * count * (bound + 1).bit_length()):
        values = _values(field, phi)
        whole = flint.arb_poly.from_roots([_resolvent(k, values) for k in arrangements]).unique_fmpz_poly()
        ours = _resolvent(weight, values)
        (minimal,) = (factor for factor, _ in whole.factor()[1] if flint.arb_poly(factor)(ours).contains(0))
    return ConjugateWeights(field, tuple(arrangements), phi, minimal, float(ours), bound)


def _values(field: NumberField, phi: tuple[int, ...]) -> list[Any]:
    roots = sorted((root.real for root, _ in flint.fmpz_poly(list(field.polynomial)).complex_roots()), key=float)
    return [flint.arb_poly(list(phi))(root) for root in roots]
