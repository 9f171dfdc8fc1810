"""The new part of a Hecke module, split into Galois orbits and proved complete.

The dimension formula counts the pairs (system of eigenvalues, signs). If the minimal polynomials of T on the blocks
modulo l have that total degree, then T tells apart the systems in each block, and they are the reductions of the true
ones. Dropping the roots shared with a neighbouring block drops every old form; if the new dimension is left, it
dropped nothing else. The rest is lifted to Z and factored. If a count falls short, T takes in more primes.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from typing import Any

from shimura.eigenforms.combinations import generator_candidates, splitting_candidates
from shimura.eigenforms.functionals import Factors, choose_probe, trace_functionals
from shimura.eigenforms.krylov import Batch, Batches, probe_vector
from shimura.eigenforms.lifting import PolynomialLift, deligne_bound
from shimura.eigenforms.sequences import coefficients, minimal_polynomial, sequences
from shimura.eigenforms.splitting import NeedPrimes, Orbit, Splitting
from shimura.errors import CheckError
from shimura.fields.ideals import Ideal, Prime
from shimura.hecke.module import Combination, Module
from shimura.hecke.operators import one_blas_thread, reduced
from shimura.typing import Floats

_MOST_FRUITLESS = 12


@dataclass(frozen=True)
class Expectation:
    """What the dimension formula says of a module, conjugate weights included."""

    level: Ideal
    weight: tuple[int, ...]
    new: int
    signed_systems: int

    def radius(self, combination: Combination) -> int:
        return sum(abs(c) * deligne_bound(prime.norm, self.weight) for prime, c in combination)


def decompose(
    module: Module,
    expected: Expectation,
    progress: Callable[[str], None],
    available: Container[Prime] | None = None,
    threads: int = 1,
) -> tuple[Splitting, Batches]:
    """Raises NeedPrimes rather than use a prime that is not `available`."""
    with one_blas_thread():
        for combination in splitting_candidates(expected.level, expected.new):
            if available is not None and (lacking := [prime for prime, _ in combination if prime not in available]):
                raise NeedPrimes(lacking)
            progress(f"splitting by the Hecke operators at {len(combination)} primes")
            batches = Batches(module, combination, expected.signed_systems, threads=threads)
            if (parts := _new_polynomials(batches, expected, progress)) is not None:
                break
        else:
            raise CheckError(f"{len(combination)} Hecke operators do not give the new dimension {expected.new}")
        progress("factoring")
        factors = []
        for block, part in parts.items():
            for factor, multiplicity in sorted(part.factor()[1], key=lambda pair: (pair[0].degree(), pair[0].coeffs())):
                if multiplicity != 1:
                    raise CheckError("a Hecke operator is not semisimple")
                factors.append((block, factor))
        weights = choose_probe(next(batch for batch in batches if batch.good), factors)
        progress(f"finding the Hecke fields of {len(factors)} orbits")
        orbits = _with_generators(batches, expected, factors, weights)
        return Splitting(combination, batches.total, batches.longest or 0, weights, orbits), batches


def _new_polynomials(batches: Batches, expected: Expectation, progress: Callable[[str], None]) -> dict[int, Any] | None:
    """Of T on the new part of each block; None if T does not tell the systems apart."""
    lifts: dict[int, PolynomialLift] = {}
    fruitless = 0
    for batch in batches:
        fruitless += 1
        for lane in batch.good:
            parts = [batch.new_part(lane, block) for block in range(len(batch.polynomials[lane]))]
            found = sum(part.degree() for part in parts)
            if found > expected.new:
                raise CheckError(f"a Hecke module has {found} newforms, and the dimension formula {expected.new}")
            if found < expected.new:
                continue
            radius, fruitless = expected.radius(batches.combination), 0
            lifts = lifts or {b: PolynomialLift(part.degree(), radius) for b, part in enumerate(parts) if part.degree()}
            for block, lift in lifts.items():
                lift.add(batch.primes[lane], coefficients(parts[block], lift.degree + 1))
            if all(lift.done for lift in lifts.values()):
                return {block: lift.polynomial() for block, lift in lifts.items()}
        if not lifts or fruitless > _MOST_FRUITLESS:
            break
        largest = max(lifts.values(), key=lambda lift: lift.bound)
        progress(f"lifting the polynomial: {largest.modulus.bit_length()} of {largest.bound.bit_length()} bits")
    return None


def with_traces(
    batches: Batches, factors: Factors, weights: tuple[tuple[int, int], ...]
) -> Iterator[tuple[Batch, Floats, Floats, list[int]]]:
    """Each batch with the probe, the trace functionals and the lanes in which these hold."""
    fruitless = 0
    for batch in batches:
        if batch.traces is None:
            probe = probe_vector(batch.reduction, weights)
            batch.traces = probe, *trace_functionals(batch, factors, probe)
        probe, functionals, lanes = batch.traces
        fruitless = 0 if lanes else fruitless + 1
        if fruitless > _MOST_FRUITLESS:
            raise CheckError("the chosen vector has no component in an orbit of newforms")
        if lanes:
            yield batch, probe, functionals, lanes


def _with_generators(
    batches: Batches, expected: Expectation, factors: Factors, weights: tuple[tuple[int, int], ...]
) -> tuple[Orbit, ...]:
    """A generator is proved one by a minimal polynomial of full degree in any lane of the first batch."""
    orbits = {i: Orbit(block, f, batches.combination, f) for i, (block, f) in enumerate(factors)}
    waiting = [i for i in orbits if orbits[i].degree > 1]
    chosen: dict[Combination, dict[int, PolynomialLift]] = {}

    def polynomials(combination: Combination, members: list[int]) -> Iterator[tuple[int, int, Any]]:
        operator, start = batch.reduction.operator(combination), reduced(probe, batch.moduli)
        steps = 2 * max(orbits[i].degree for i in members)
        values, _ = sequences(operator, start, functionals[:, members], steps, batch.moduli)
        for row, i in enumerate(members):
            for lane in lanes:
                poly = minimal_polynomial(values[lane, row, : 2 * orbits[i].degree], batch.primes[lane])
                if poly.degree() == orbits[i].degree:
                    yield i, batch.primes[lane], coefficients(poly, poly.length())

    for batch, probe, functionals, lanes in with_traces(batches, factors, weights) if waiting else ():  # noqa: B007
        for combination, lifts in chosen.items():
            if members := [i for i, lift in lifts.items() if not lift.done]:
                for i, modulus, residues in polynomials(combination, members):
                    lifts[i].add(modulus, residues)
        for combination in generator_candidates(expected.level, expected.new) if waiting else ():
            if not waiting or combination == batches.combination:
                break
            lifts = chosen[combination] = {}
            for i, modulus, residues in polynomials(combination, waiting):
                lifts.setdefault(i, PolynomialLift(orbits[i].degree, expected.radius(combination))).add(
                    modulus, residues
                )
            waiting = [i for i in waiting if i not in lifts]
        waiting = []
        if all(lift.done for lifts in chosen.values() for lift in lifts.values()):
            break
    for combination, lifts in chosen.items():
        orbits |= {i: Orbit(*factors[i], combination, lift.polynomial()) for i, lift in lifts.items()}
    return tuple(orbits.values())
