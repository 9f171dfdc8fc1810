"""The exponents l at which a form in one block of signs can fit a Frey curve, found with no decomposition.

Let h be the minimal polynomial of T_q on a space of forms. Those with an allowed a(q) are *exact* at q, and their
factors x - t are divided out of h. If any other form is congruent to the curve at a prime above l, then l divides p
h(t) for some allowed t, where p is the characteristic of q. So the space is cut in *portions*: the kernel of each T_q -
t, and the rest, which has a bound. Each portion goes on to the next prime, until the gcd of its bounds is small, or
until it has been exact at every prime. A portion is held as one vector that has a component in each of its orbits.

No polynomial is factored, and twists are never told apart, which is what makes a decomposition dear.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import groupby
from typing import Any

import flint
import numpy as np

from shimura.arithmetic.conditions import Condition
from shimura.arithmetic.elimination import LARGEST_FACTORED, prime_factors, primorial, rough_part, verdict
from shimura.arithmetic.reductions import OrbitEigenvalues
from shimura.engine.residual_modules import sign_block
from shimura.engine.residual_parts import SPARSE_MODULUS_LIMIT, Part, search_seconds
from shimura.errors import CheckError
from shimura.fields.ideals import Prime
from shimura.linalg.chances import combined
from shimura.linalg.cyclic_vectors import RANDOM_BITS, Vector, lift_seconds, minimal_polynomial
from shimura.linalg.lanczos import SelfAdjoint
from shimura.linalg.operators import Operator
from shimura.linalg.steps import Result, Steps

_PATIENCE = 3
"""After so many primes that leave the bound of a portion as it was, what is left is taken to be a true congruence."""

_CHEAP_SECONDS = 0.5
_X = flint.fmpz_poly([0, 1])


@dataclass(frozen=True)
class _Portion:
    """Forms that have the eigenvalues `exact`, and no allowed one at the primes `missed`.

    `bound` is a multiple of every exponent at which one of them can fit, or 0 if none is known yet. `pending` are the
    primes that are left, and `stalled` counts the last ones that did not lower the bound.
    """

    vector: Vector
    pending: tuple[Prime, ...]
    exact: dict[Prime, int] = field(default_factory=dict)
    missed: tuple[Prime, ...] = ()
    bound: int = 0
    stalled: int = 0


class _Bounds:
    def __init__(self, part: Part, domain: bytes, conditions: Sequence[Condition], above: int, steps: Steps) -> None:
        self._part, self._block, self._conditions, self._above = part, sign_block(part, domain), conditions, above
        self._steps, self._lifts = steps, 0
        self._allowed = {q: c.values(i) for c in conditions for i, q in enumerate(c.primes)}
        self._operator = lru_cache(maxsize=4)(self._new_operator)
        self._exponents, self._used, self._has_exact = set[int](), set[Prime](), False
        self._chances = [math.log2(self._block.size + 1) - RANDOM_BITS]

    def result(self) -> Result:
        # Conjugate primes may have one polynomial, so each characteristic is first used once.
        rows = [list(row) for _, row in groupby(sorted(self._allowed, key=lambda q: (q.p, q)), key=lambda q: q.p)]
        order = [q for _, q in sorted((place, q) for row in rows for place, q in enumerate(row))]
        portions = [_Portion(Vector.random(self._block.size), tuple(order))] if self._block.size else []
        while portions:
            # The large portion is finished first. The kernels then go through the primes together, and share matrices.
            portions.sort(key=lambda portion: (bool(portion.missed), len(portion.pending)))
            if (portion := portions.pop()).pending:
                portions += self._cut(portion)
            elif portion.bound:
                self._accept(portion)
            else:
                self._try_exact(portion)
        return {
            "size": self._block.size,
            "bounded_by": [c.label for c in self._conditions if not self._used.isdisjoint(c.primes)],
            "exponents": sorted(self._exponents),
            "has_exact": self._has_exact,
            "chance": combined(self._chances),
        }

    def _new_operator(self, prime: Prime) -> SelfAdjoint:
        matrix = self._block.images(prime, np.arange(self._block.size))
        parts = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data[:, None].astype(float)
        return SelfAdjoint(Operator(*parts), self._block.inner_product)

    def _cut(self, portion: _Portion) -> list[_Portion]:
        """The portions that the next prime leaves to work on. The largest is last."""
        prime, self._lifts = portion.pending[0], self._lifts + 1
        operator, name = self._operator(prime), f"polynomial {self._lifts}, at {prime.label}"
        h, chance = minimal_polynomial(operator, portion.vector, name, self._steps)
        self._chances.append(chance)
        self._used.add(prime)
        # By Deligne's bound only an Eisenstein series has these eigenvalues.
        eisenstein = [t for t in (prime.norm + 1, -prime.norm - 1) if h(t) == 0]
        roots = [t for t in self._allowed[prime] if t not in eisenstein and h(t) == 0]
        self._has_exact |= bool(eisenstein)
        linear = math.prod((_X - t for t in eisenstein + roots), start=flint.fmpz_poly([1]))
        rest, portions = h // linear, []
        if roots:
            cofactors = [h // (_X - t) for t in roots]
            vectors = portion.vector.images(operator, cofactors, keep=True) if h.degree() > 1 else [portion.vector]
            # A kernel has far smaller norms than the portion that it lies in, so the missed primes are taken again.
            pending = portion.missed + portion.pending[1:]
            for t, vector in zip(roots, vectors, strict=True):
                portions.append(_Portion(vector, pending, portion.exact | {prime: t}, (), portion.bound))
        if rest.degree() > 0:
            if not (norm := math.prod((rest(t) for t in self._allowed[prime]), start=flint.fmpz(prime.p))):
                raise CheckError(f"the Hecke operator at {prime.label} is not semisimple")
            bound = int(norm.gcd(portion.bound))
            is_lower = not portion.bound or self._unsettled(bound) != self._unsettled(portion.bound)
            (vector,) = portion.vector.images(operator, [linear], keep=False) if linear.degree() else [portion.vector]
            left = replace(
                portion, vector=vector, pending=portion.pending[1:], missed=(*portion.missed, prime), bound=bound
            )
            left = replace(left, stalled=0 if is_lower else portion.stalled + 1)
            portions.append(left if self._is_worth_more(left, rest.degree()) else replace(left, pending=()))
        return portions

    def _unsettled(self, bound: int) -> tuple[int, int]:
        """How many small exponents the bound adds to those known, and its part that is too large for a search."""
        small = flint.fmpz(math.gcd(bound, primorial(SPARSE_MODULUS_LIMIT))).factor()
        count = sum(p > self._above and int(p) not in self._exponents for p, _ in small)
        return count, rough_part(bound, max(self._above, SPARSE_MODULUS_LIMIT))

    def _is_worth_more(self, portion: _Portion, degree: int) -> bool:
        """Whether another prime costs less than the searches that it may save. It saves about half of them."""
        count, rough = self._unsettled(portion.bound)
        if not portion.pending:
            return False
        seconds = lift_seconds(self._block.size, portion.pending[0].norm + 1, degree)
        if rough > 1:
            return rough > LARGEST_FACTORED or portion.stalled < _PATIENCE or seconds < _CHEAP_SECONDS
        return portion.stalled < _PATIENCE and 2 * seconds < count * search_seconds(self._part, 3, min(self._allowed))

    def _accept(self, portion: _Portion) -> None:
        self._exponents.update(prime_factors(f"the forms of {self._part.title}", portion.bound, self._above))

    def _try_exact(self, portion: _Portion) -> None:
        """Settle a portion whose eigenvalues are each allowed. Those above one prime may not be allowed together."""
        values: dict[Prime, Any] = {prime: [t] for prime, t in portion.exact.items()}
        found = verdict(self._part.title, OrbitEigenvalues(_X, values), self._conditions, self._above)
        self._has_exact |= not found.bounded_by
        self._exponents.update(found.survives)


def block_bounds(part: Part, domain: bytes, conditions: Sequence[Condition], above: int, steps: Steps) -> Result:
    """Only the `exponents` above `above` can serve a cusp form of the block that does not fit in characteristic 0.

    The conditions `bounded_by` show that. `has_exact` says that the block has a form that does fit, or an Eisenstein
    series. `chance` is log2 of a bound on the chance of error.
    """
    return _Bounds(part, domain, conditions, above, steps).result()
