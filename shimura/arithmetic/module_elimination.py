"""Elimination on the Brandt module of a level, with no decomposition.

Each block of signs leaves finitely many exponents l (see `block_bounds`), and each of those is settled by a search for
the systems of eigenvalues modulo l that fit every condition. Old forms are then taken away by counting. A system has a
multiplicity m(M) among the cusp forms of each level M, and its multiplicity among the newforms of level N is the sum
of the c(D) m(N / D), where c is multiplicative, and is -2 at a prime, 1 at its square and 0 at higher powers. So an old
form never hides a newform that is congruent to it. The newforms that fit in characteristic 0 are taken away likewise.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product

import flint

from shimura.arithmetic.block_bounds import block_bounds
from shimura.arithmetic.conditions import Condition
from shimura.arithmetic.congruences import counted_once, cuspidal_systems
from shimura.arithmetic.elimination import Verdict, first_failure
from shimura.engine.residual import Eigenspace, Equations
from shimura.engine.residual_parts import LARGEST_DENSE, SPARSE_MODULUS_LIMIT, Part, new_sum, rank, search_seconds
from shimura.engine.spaces import Algebra, Space
from shimura.fields.ideals import Prime
from shimura.linalg.chances import combined
from shimura.linalg.cyclic_vectors import lift_seconds
from shimura.linalg.steps import Result, Step, Steps
from shimura.linalg.subspaces import MODULUS_LIMIT
from shimura.linalg.systems import System, systems

_LEAST_NEUTRAL = 500
"""The forms that fit in characteristic 0 are counted modulo a prime above this, where few others fit one condition."""

ExactForms = Sequence[tuple[Mapping[Prime, int], int]]
"""For each orbit that fits in characteristic 0, its eigenvalues at the auxiliary primes and its dimension."""


@dataclass
class BlockVerdict(Verdict):
    """What became of one block of signs, of dimension `size`.

    At the exponents `accounted_for`, all that fits is old, Eisenstein or unbounded. The `undecided` ones are too large
    to search, and are among those that `survive`.
    """

    size: int = 0
    accounted_for: list[int] = field(default_factory=list)
    undecided: list[int] = field(default_factory=list)


def _system(values: Sequence[int], modulus: int) -> System:
    return System((0, 1), tuple((value % modulus,) for value in values))


def allowed_equations(conditions: Sequence[Condition], modulus: int) -> Equations:
    """At each prime that says something about the exponent, the polynomial whose roots are the allowed traces."""
    equations = {}
    for condition in conditions:
        for i, prime in enumerate(condition.primes if condition.characteristic != modulus else ()):
            factors = (flint.nmod_poly([-t, 1], modulus) for t in {t % modulus for t in condition.values(i)})
            equations[prime] = [int(c) for c in math.prod(factors, start=flint.nmod_poly([1], modulus)).coeffs()]
    return equations


class ModuleElimination:
    """Making it takes all the steps. `verdicts` then needs the newforms whose dimension `exact_dimension` gives."""

    def __init__(
        self, space: Space, algebra: Algebra, domain: bytes, conditions: Sequence[Condition], above: int, steps: Steps
    ) -> None:
        flipped = tuple(prime for prime, e in space.level.factors if prime.norm == 2 and e >= 3)
        self._whole, self._domain = Part(space, algebra, 1, None, flipped), domain
        self._conditions, self._steps, self._first = conditions, steps, min(c.primes[0] for c in conditions)
        self._searches: dict[tuple[Part, int], Result] = {}
        # However large `above` is, the bounds must exclude a prime that is within reach of a search.
        self._above, least = above, min(above, _LEAST_NEUTRAL)

        def step(block: Part) -> Step:
            size = rank(block, 3)
            seconds = 3 * lift_seconds(size, self._first.norm + 1, size // 2)
            work = partial(block_bounds, block, domain, conditions, least)
            return Step(f"bounding the exponents in {block.title}", seconds, work)

        blocks = self._whole.blocks()
        self._bounds = dict(zip(blocks, steps.take(list(map(step, blocks)), once=True), strict=True))
        self.exact_dimension = self._exact_dimension()
        is_small = max(bounds["size"] for bounds in self._bounds.values()) <= LARGEST_DENSE
        largest = MODULUS_LIMIT if is_small else SPARSE_MODULUS_LIMIT
        left = sorted({modulus for block in blocks for modulus in self._exponents(block)})
        self._fitting = self._new_systems([modulus for modulus in left if modulus < largest and self._telling(modulus)])

    @property
    def chance(self) -> float | None:
        """log2 of a bound on the chance that the random choices so far have lost a survivor."""
        return combined(result["chance"] for result in (*self._bounds.values(), *self._searches.values()))

    def primes(self, modulus: int) -> list[Prime]:
        """The auxiliary primes that say something about this exponent."""
        return sorted(prime for condition in self._telling(modulus) for prime in condition.primes)

    def _telling(self, modulus: int) -> list[Condition]:
        return [condition for condition in self._conditions if condition.characteristic != modulus]

    def _search(self, block: Part, modulus: int, steps: Steps) -> Result:
        """The `systems` of a block that have an allowed value at each prime, and the conditions that were `used`."""
        eigenspace, primes = Eigenspace(block, self._domain, modulus), self.primes(modulus)
        used = set(eigenspace.search(allowed_equations(self._conditions, modulus), steps))
        found = systems(eigenspace.matrices(primes), modulus) if eigenspace.dimension else {}
        return {
            "systems": [[[a for (a,) in system.eigenvalues], count] for system, count in found.items()],
            "used": [condition.label for condition in self._conditions if not used.isdisjoint(condition.primes)],
            "chance": eigenspace.chance,
        }

    def _search_all(self, pairs: Sequence[tuple[Part, int]]) -> None:
        def step(block: Part, modulus: int) -> Step:
            seconds = 3 * search_seconds(block, modulus, self._first)
            return Step(f"searching modulo {modulus} in {block.title}", seconds, partial(self._search, block, modulus))

        self._searches |= zip(pairs, self._steps.take([step(*pair) for pair in pairs], once=True), strict=True)

    def _found(self, block: Part, modulus: int) -> Counter[System]:
        """The systems that the search of a block found. Nothing fits in a block that was not searched."""
        listed = self._searches.get((block, modulus), {}).get("systems", ())
        return Counter({_system(values, modulus): count for values, count in listed})

    def _failure(self, system: System, modulus: int) -> Condition | None:
        return first_failure(system, self.primes(modulus), self._telling(modulus), modulus)

    def _at_level(self, part: Part, modulus: int) -> Counter[System]:
        """The systems of the cusp forms of a part that fit every condition."""
        found = sum((self._found(block, modulus) for block in part.blocks()), Counter[System]())
        cuspidal = cuspidal_systems(
            part, found, self.primes(modulus), allowed_equations(self._conditions, modulus), modulus
        )
        return Counter({system: n for system, n in cuspidal.items() if self._failure(system, modulus) is None})

    def _lower_levels(self) -> list[Part]:
        """The modules of the lower levels N / D, each with c(D) as its `copies`.

        D is prime to the discriminant and the flipped primes, since the module holds no form that is old at those.
        """
        space, algebra, flipped = self._whole.space, self._whole.algebra, self._whole.flipped
        free = [p for p, _ in space.level.factors if p not in flipped and not algebra.discriminant.valuation(p)]
        terms = new_sum(space.level, free)[1:]
        return [self._whole._replace(space=Space(space.field, level, space.weight), copies=c) for level, c in terms]

    def _new_systems(self, moduli: Sequence[int]) -> dict[int, Counter[System]]:
        """For each exponent, the systems of the newforms that fit every condition."""
        self._search_all(
            [
                (block, modulus)
                for block, bounds in self._bounds.items()
                for modulus in moduli
                if bounds["has_exact"] or modulus in bounds["exponents"]
            ]
        )
        found, lower = {modulus: self._at_level(self._whole, modulus) for modulus in moduli}, self._lower_levels()
        left = [modulus for modulus in moduli if found[modulus]]
        self._search_all([(block, modulus) for part in lower for block in part.blocks() for modulus in left])
        for modulus, part in product(left, lower):
            found[modulus].update({system: part.copies * n for system, n in self._at_level(part, modulus).items()})
        return {modulus: counted_once(counts, 1, modulus) for modulus, counts in found.items()}

    def _exact_dimension(self) -> int:
        """The dimension of the newforms that fit in characteristic 0.

        They are all that fit modulo a prime which every bound excludes.
        """
        if not any(bounds["has_exact"] for bounds in self._bounds.values()):
            return 0
        left = {modulus for bounds in self._bounds.values() for modulus in bounds["exponents"]}
        left |= {condition.characteristic for condition in self._conditions}
        modulus = _LEAST_NEUTRAL + 1
        while modulus in left or not flint.fmpz(modulus).is_prime():
            modulus += 1
        return self._new_systems([modulus])[modulus].total()

    def verdicts(self, exact: ExactForms) -> tuple[dict[Part, BlockVerdict], dict[int, Counter[System]]]:
        """The verdicts, and for each exponent that was searched the systems of the other newforms that survive."""
        surviving = {modulus: counts.copy() for modulus, counts in self._fitting.items()}
        for modulus, counts in surviving.items():
            for values, dimension in exact:
                counts[_system([values[prime] for prime in self.primes(modulus)], modulus)] -= dimension
            surviving[modulus] = counted_once(counts, 1, modulus)
        return {block: self._verdict(block, surviving) for block in self._bounds}, surviving

    def _exponents(self, block: Part) -> list[int]:
        return [modulus for modulus in self._bounds[block]["exponents"] if modulus > self._above]

    def _verdict(self, block: Part, surviving: Mapping[int, Counter[System]]) -> BlockVerdict:
        found = BlockVerdict(self._bounds[block]["bounded_by"], size=self._bounds[block]["size"])
        for modulus in self._exponents(block):
            failures = {system: self._failure(system, modulus) for system in self._found(block, modulus)}
            if modulus not in surviving:
                found.survives.append(modulus)
                found.undecided.append(modulus)
            elif any(system in surviving[modulus] for system in failures):
                found.survives.append(modulus)
            elif None in failures.values():
                found.accounted_for.append(modulus)
            else:
                used = {*self._searches[block, modulus]["used"], *(c.label for c in failures.values() if c)}
                found.eliminated[modulus] = [c.label for c in self._conditions if c.label in used]
        return found
