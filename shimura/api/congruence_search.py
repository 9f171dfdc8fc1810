"""A search for systems of eigenvalues modulo a prime l: reading it, and where its systems come from."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import flint
import numpy as np

from shimura import engine, limits
from shimura.api.character_forms import AskedCharacter
from shimura.api.functions import _at_least, _domain, _space, newforms
from shimura.engine import residual_parts
from shimura.engine.costs import domain_seconds
from shimura.engine.matrices import algebras_by_discriminant
from shimura.engine.residual_parts import Part
from shimura.errors import InputError, LimitError, UnsupportedError
from shimura.fields.ideals import Prime
from shimura.linalg.chances import combined
from shimura.linalg.steps import Result, Step, Steps
from shimura.linalg.subspaces import MODULUS_LIMIT
from shimura.notation.eigenvalues import entries, read_assignments, read_bound, read_eigenvalues, read_prime
from shimura.notation.reading import GivenField, read_integer
from shimura.notation.reading.characters import UNRAMIFIED

if TYPE_CHECKING:
    from shimura.api.newform import Newform
    from shimura.engine.residual import Eigenspace, Equations
    from shimura.linalg.systems import System

_TELLING_PRIMES = 25
"""Whatever primes are listed, a system is called Eisenstein only if it is so at this many."""

_BLOCKS_FROM = 600
"""From this rank on, a Brandt module is searched one block of signs at a time."""

_COSETS_A_RANGE, _MOST_RANGES, _SECONDS_A_COSET = 50_000, 500, 2e-5


class Source(NamedTuple):
    """A finished search. `systems` gives what it found at any primes, with no new search.

    `chance` is log2 of a bound on the chance that it missed a system, or None if it is proved to have missed none.
    """

    systems: Callable[[Sequence[Prime]], Counter[System]]
    chance: float | None = None


@dataclass(frozen=True)
class Search:
    """What is asked for. The eigenvalues are to be listed at `primes`, and at those of the equations."""

    given: GivenField
    space: engine.Space
    modulus: int
    equations: Equations
    primes: list[Prime]
    method: str

    def needed(self, primes: Sequence[Prime]) -> tuple[list[Prime], list[Prime]]:
        """The primes at which eigenvalues are shown, and those at which they are computed.

        The first are those of the equations, and the given ones that divide neither l nor the level. The second add
        the primes at which an Eisenstein system is recognised.
        """

        def tells(prime: Prime) -> bool:
            return prime.p != self.modulus and not self.space.level.valuation(prime)

        shown = sorted({*filter(tells, primes), *self.equations})
        return shown, sorted({*shown, *islice(filter(tells, self.space.field.primes()), _TELLING_PRIMES)})

    def parts(self) -> list[Part]:
        """The modules to search. One that is past the limits is refused here."""
        bound = max((prime.norm for prime in self.primes), default=1)
        parts = residual_parts.parts(self.space, self.modulus, self.method, bound)
        for part in parts:
            if not self.obstacle(part):
                residual_parts.check_part(part, self.modulus, self.equations)
        return parts

    def obstacle(self, part: Part) -> str | None:
        return residual_parts.obstacle(part, self.modulus, self.equations)

    def run(self, steps: Steps) -> Source:
        """The steps are the algebras, and then the eigenspace in each part, or in each of its blocks of signs."""
        from shimura.engine.residual import Eigenspace

        reasons = {part: self.obstacle(part) for part in self.parts()}
        blocks = {part: self._blocks(part) for part, reason in reasons.items() if not reason}
        domains = built_domains([part.algebra for part in blocks], steps)
        listed = [block for row in blocks.values() for block in row]
        searches = [self._search_step(block, domains[block.algebra]) for block in listed]
        results = dict(zip(listed, steps.take(searches, once=True), strict=True))
        sources, reduced = list[Source](), list[Source]()
        for part, reason in reasons.items():
            if reason := reason or results[blocks[part][0]].get("obstacle"):
                reduced.append(self.from_newforms(part, reason, steps.progress))
                continue
            found = [Eigenspace(b, domains[b.algebra], self.modulus).restored(results[b]) for b in blocks[part]]
            chance = combined(eigenspace.chance for eigenspace in found)
            sources.append(Source(partial(self._systems, part, found, steps), chance))
        # Newforms are no step, so they come last, where a cluster computes them only once.
        sources += reduced
        return Source(
            lambda primes: sum((source.systems(primes) for source in sources), Counter()),
            combined(source.chance for source in sources),
        )

    def _blocks(self, part: Part) -> list[Part]:
        is_split = part.is_brandt and residual_parts.rank(part, self.modulus) >= _BLOCKS_FROM
        return part.blocks() if is_split else [part]

    def _search_step(self, part: Part, domain: bytes) -> Step:
        from shimura.engine.residual import Eigenspace
        from shimura.engine.residual_modules import BadReduction

        def work(steps: Steps) -> Result:
            eigenspace = Eigenspace(part, domain, self.modulus)
            try:
                eigenspace.search(self.equations, steps)
            except BadReduction as error:
                return {"obstacle": str(error)}
            return eigenspace.result()

        seconds = residual_parts.search_seconds(part, self.modulus, min(self.equations or self.needed([])[1]))
        return Step(f"searching {part.title}", seconds, work)

    def _systems(
        self, part: Part, eigenspaces: Sequence[Eigenspace], steps: Steps, primes: Sequence[Prime]
    ) -> Counter[System]:
        """The matrices on one eigenspace at one range of primes are a step."""
        from shimura.arithmetic.congruences import counted_once, cuspidal_systems
        from shimura.linalg.systems import systems

        def step(eigenspace: Eigenspace, ours: list[Prime]) -> Step:
            name = f"matrices from {ours[0].label} to {ours[-1].label} in {eigenspace.part.title}"
            seconds = _SECONDS_A_COSET * sum(prime.norm for prime in ours)
            return Step(name, seconds, lambda _: {"matrices": np.array(eigenspace.matrices(ours), np.int32)})

        nonzero, ranges = [e for e in eigenspaces if e.dimension], _ranges(primes)
        limits.check("matrix_entries", len(primes) * sum(eigenspace.dimension**2 for eigenspace in nonzero))
        results, found = iter(steps.take([step(e, ours) for e in nonzero for ours in ranges])), Counter["System"]()
        for eigenspace in nonzero:
            matrices = [m.astype(np.float32) for result in islice(results, len(ranges)) for m in result["matrices"]]
            found += counted_once(systems(matrices, self.modulus), eigenspace.occurrences, self.modulus)
        cuspidal = cuspidal_systems(part, found, primes, self.equations, self.modulus)
        return Counter({system: count * part.copies for system, count in cuspidal.items()})

    def from_newforms(self, part: Part, reason: str, progress: Callable[[str], None] | None = None) -> Source:
        """Where a module of higher weight has no good reduction, the newforms that it holds are reduced instead."""
        from shimura.api.elimination import orbit_eigenvalues
        from shimura.arithmetic.congruences import fits

        space, algebra, modulus = part.space, part.algebra, self.modulus
        why = f"the level {space.level.label} is not searched modulo {modulus} directly, since {reason}"

        @cache
        def all_forms() -> list[tuple[Newform, int]]:
            if progress:
                progress(f"{why}; its newforms are computed")
            forms = []
            for cofactor in (space.level / algebra.discriminant).divisors():
                try:
                    found = newforms(
                        space.field, space.level / cofactor, weight=space.weight, primes=1, progress=progress
                    )
                except LimitError as error:
                    raise LimitError(f"{why}; and for its newforms {error}") from None
                forms += [(form, part.copies * math.prod(e + 1 for _, e in cofactor.factors)) for form in found]
            return forms

        def systems(primes: Sequence[Prime]) -> Counter[System]:
            counts = Counter["System"]()
            for form, copies in all_forms():
                if (reductions := orbit_eigenvalues(form, list(primes)).systems(primes, modulus)) is None:
                    raise LimitError(f"{why}; and the order of the eigenvalues of {form.label} is too large to find")
                counts.update(
                    {s: n * copies for s, n in reductions.items() if fits(s, primes, self.equations, modulus)}
                )
            return counts

        return Source(systems)


def _ranges(primes: Sequence[Prime]) -> list[list[Prime]]:
    cosets = max(_COSETS_A_RANGE, sum(prime.norm for prime in primes) // _MOST_RANGES)
    ranges, passed = dict[int, list[Prime]](), 0
    for prime in primes:
        ranges.setdefault(passed // cosets, []).append(prime)
        passed += prime.norm
    return list(ranges.values())


def local_steps(progress: Callable[[str], None] | None, jobs: Any) -> Steps:
    """Steps that this process takes, on so many threads; by default one for each core."""
    return Steps(progress, None if jobs is None else _at_least(jobs, 1, "number of jobs"))


def built_domains(algebras: Iterable[engine.Algebra], steps: Steps) -> dict[engine.Algebra, bytes]:
    """The domain or class set of each algebra, each built by one step."""

    def step(algebra: engine.Algebra) -> Step:
        name = f"preparing the {algebra.method} algebra of discriminant {algebra.discriminant.label}"
        return Step(name, domain_seconds(algebra), lambda _: {"domain": np.frombuffer(_domain(algebra), np.int8)})

    distinct = list(dict.fromkeys(algebras))
    results = steps.take(list(map(step, distinct)), once=True)
    return {a: result["domain"].astype(np.int8).tobytes() for a, result in zip(distinct, results, strict=True)}


def read_primes(given: GivenField, primes: Any) -> list[Prime]:
    """The primes that a user means by a bound on their norms, or by a list."""
    if (bound := read_bound(primes, "bound on primes")) is None:
        listed = [read_prime(given, entry) for entry in entries(primes, "primes")]
        limits.check("prime_bound", max((prime.norm for prime in listed), default=1))
        return listed
    limits.check("prime_bound", _at_least(bound, 1, "bound on primes"))
    return given.field.primes_up_to(bound)


def is_trivial(given: GivenField, space: engine.Space, character: Any) -> bool:
    """Whether the argument `character` names the trivial character, and that fits the weight."""
    if space.weight[0] % 2:
        return False
    asked = AskedCharacter(given, space, character)
    # The characters of conductor 1 that fit an even weight are those of the class group.
    return asked.shown is None or (asked.shown == UNRAMIFIED and space.field.class_number == 1)


def read_search(
    field: Any, level: Any, modulo: Any, eigenvalues: Any, weight: Any, primes: Any, method: str, character: Any = None
) -> Search:
    from shimura.arithmetic.congruences import equation

    given, space = _space(field, level, weight, odd=True)
    if not is_trivial(given, space, character):
        raise UnsupportedError(
            "a search modulo l is only for the trivial character, and so for even weight. With another character, "
            "compute the forms with `newforms`, and use `congruences_between` or the `reductions` of their eigenvalues"
        )
    if (modulus := read_integer(modulo, "modulus")) >= MODULUS_LIMIT:
        raise LimitError(f"the modulus is {modulus}, past the limit of {MODULUS_LIMIT - 1}")
    if modulus < 2 or not flint.fmpz(modulus).is_prime():
        raise InputError(f"the modulus is {modulus}, and must be a prime number")
    equations = {}
    for prime, value in read_assignments(given, {} if eigenvalues is None else eigenvalues, "eigenvalues").items():
        if space.level.valuation(prime):
            raise InputError(
                f"the prime {prime.label} divides the level {space.level.label}, so a system of eigenvalues has no "
                "value there; leave it out"
            )
        limits.check("prime_bound", prime.norm)
        what = f"eigenvalue at {prime.label}"
        equations[prime] = equation(read_eigenvalues(value, what), modulus, what)
    if method != "auto" or space.dimensions.cusp:
        algebras_by_discriminant(space, method)
    return Search(given, space, modulus, equations, read_primes(given, primes), method)
