"""For each orbit, the first of a fixed list of operators that generates its Hecke field, and its polynomial.

An operator is proved to be a generator by a minimal polynomial of full degree in any lane of the first batch.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping

from shimura.eigenforms.functionals import Traces, with_traces
from shimura.eigenforms.krylov import Batch, Batches
from shimura.eigenforms.splitting import Expectation, Share, Splitting
from shimura.errors import CheckError
from shimura.hecke.module import Combination
from shimura.linalg.lifting import PolynomialLift, Residue
from shimura.linalg.modular import reduced
from shimura.progress import Meter, Progress


def generator_residues(traces: Traces, draft: Splitting, generators: Mapping[int, Combination]) -> Iterator[Residue]:
    """The polynomial of each of these orbits' operators, in the lanes where it has the orbit's degree."""
    batch = traces.batch
    for combination in dict.fromkeys(generators.values()):
        members = [i for i, generator in generators.items() if generator == combination]
        start, orbits = reduced(traces.test_vector, batch.moduli), [draft.orbits[i] for i in members]
        found = batch.orbit_polynomials(combination, start, traces.functionals[:, members], orbits, traces.lanes)
        yield from ((members[row], polynomial) for row, polynomial in found)


def with_generators(
    batches: Batches[Batch],
    expected: Expectation,
    draft: Splitting,
    require: Callable[[Combination], None],
    progress: Progress,
    share: Share | None,
) -> Splitting:
    """Give each orbit of the draft its generator. `require` is told of each operator before it is used."""
    candidates = expected.generator_candidates()
    waiting = [i for i, orbit in enumerate(draft.orbits) if orbit.degree > 1]
    if draft.eigenspaces is not None and waiting and draft.combination == next(expected.generator_candidates()):
        draft, waiting = _with_first_generator(draft, waiting)
        next(candidates)
    generators: dict[int, Combination] = {}
    lifts: dict[int, PolynomialLift] = {}
    meter = None

    def unfinished() -> dict[int, Combination]:
        return {i: generator for i, generator in generators.items() if not lifts[i].done}

    def wanted() -> list[int]:
        return [*waiting, *unfinished()]

    for traces in with_traces(batches, draft, wanted) if waiting else ():
        for i, polynomial in generator_residues(traces, draft, unfinished()):
            lifts[i].add_polynomial(polynomial)
        while waiting:
            if (combination := next(candidates, None)) is None:
                raise CheckError("no Hecke operator was found to generate the field of an orbit")
            # The operator that picks out an orbit generates its field, and the polynomial is known.
            if waiting := [i for i in waiting if draft.orbits[i].generator != combination]:
                require(combination)
            for i, polynomial in generator_residues(traces, draft, dict.fromkeys(waiting, combination)):
                if i not in lifts:
                    generators[i] = combination
                    lifts[i] = expected.lift(polynomial.degree(), combination)
                lifts[i].add_polynomial(polynomial)
            waiting = [i for i in waiting if i not in lifts]
        if share and all(lift.is_sharp for lift in lifts.values()):
            share(_changed(draft, unfinished(), {}), lifts)
            share = None
        if not unfinished():
            break
        left = max(lift.missing_bits for lift in lifts.values())
        meter = meter or Meter(progress, "lifting the polynomials of the Hecke fields", left)
        meter.report(left)
    return _changed(draft, generators, lifts)


def _with_first_generator(draft: Splitting, waiting: list[int]) -> tuple[Splitting, list[int]]:
    """The eigenspaces of the first candidate show where it generates. Returns the draft, and the other orbits."""
    assert draft.eigenspaces is not None
    orbits, others = list(draft.orbits), []
    for i in waiting:
        if (g := draft.eigenspaces[orbits[i].home].polynomial).degree() == orbits[i].degree:
            orbits[i] = dataclasses.replace(orbits[i], generator=draft.combination, polynomial=g)
        else:
            others.append(i)
    return dataclasses.replace(draft, orbits=tuple(orbits)), others


def unlifted_generators(draft: Splitting) -> dict[int, Combination]:
    """The generators of a shared draft whose polynomials are lacking. Until then an orbit holds its `factor` there."""
    return {
        i: orbit.generator
        for i, orbit in enumerate(draft.orbits)
        if orbit.generator != draft.operator_of(orbit) and orbit.polynomial == orbit.factor
    }


def _changed(draft: Splitting, generators: Mapping[int, Combination], lifts: Mapping[int, PolynomialLift]) -> Splitting:
    """The draft with these generators, and with their polynomials if `lifts` holds them."""
    orbits = list(draft.orbits)
    for i, generator in generators.items():
        polynomial = lifts[i].polynomial() if lifts else orbits[i].polynomial
        orbits[i] = dataclasses.replace(orbits[i], generator=generator, polynomial=polynomial)
    return dataclasses.replace(draft, orbits=tuple(orbits))
