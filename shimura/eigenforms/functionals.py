"""The trace of an orbit, as a functional: tau(t c) is the trace of t's eigenvalue, for the probe c and any operator t.

Write the sequence u T^j c as the series g / m. If f is the orbit's factor of m, then tau = u q(T) with
q = (m / f) * (f' / g mod f). Nothing is ever computed over the Hecke field.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import flint
import numpy as np

from shimura.eigenforms.krylov import Batch, lane_of
from shimura.eigenforms.sequences import coefficients, polynomial
from shimura.errors import CheckError
from shimura.hecke.operators import product, reduced
from shimura.typing import Floats

Factors = Sequence[tuple[int, Any]]
"""For each orbit, its block and its factor."""


def _by_block(factors: Factors) -> dict[int, list[int]]:
    blocks: dict[int, list[int]] = {}
    for i, (block, _) in enumerate(factors):
        blocks.setdefault(block, []).append(i)
    return blocks


def _cofactor(m: Any, factor: Any) -> tuple[Any, Any]:
    f = flint.nmod_poly(factor, m.modulus())
    cofactor, remainder = divmod(m, f)
    if not remainder.is_zero():
        raise CheckError("an orbit's polynomial does not divide that of the Hecke operator")
    return f, cofactor


def choose_probe(batch: Batch, factors: Factors) -> tuple[tuple[int, int], ...]:
    """Few and cheap probes, with weights, whose sum is seen to have a component in every orbit."""
    lane = batch.good[0]
    modulus, functionals = batch.primes[lane], np.empty((len(factors), batch.operator.size))
    for block, members in _by_block(factors).items():
        powers, m = batch.powers(block, again=True)[lane], batch.polynomials[lane][block]
        rows = np.array([coefficients(_cofactor(m, factors[i][1])[1], len(powers)) for i in members])
        functionals[members] = product(rows, powers, modulus)
    count, total, weights = 6, np.zeros(len(factors)), dict[int, int]()
    while not total.all():
        values = product(functionals, lane_of(batch.reduction.probes(count), lane).T, modulus)
        while (gains := (values[total == 0] != 0).sum(axis=0)).any():
            best = int(gains.argmax())
            column = values[:, best]
            weights[best] = next(
                w for w in range(1, modulus) if reduced(total + w * column, modulus)[column != 0].all()
            )
            total = reduced(total + weights[best] * column, modulus)
        if values.shape[1] < count and not total.all():
            raise CheckError("an orbit of newforms vanishes on a set of vectors that spans")
        count *= 4
    return tuple(weights.items())


def trace_functionals(batch: Batch, factors: Factors, probe: Floats) -> tuple[Floats, list[int]]:
    """`[lane, orbit]`, and the lanes in which the probe generates every orbit."""
    functionals, lanes = np.zeros((len(batch.primes), len(factors), batch.operator.size)), list(batch.good)
    for block, members in _by_block(factors).items():
        all_powers = batch.powers(block)
        for lane in list(lanes):
            modulus, m, powers = batch.primes[lane], batch.polynomials[lane][block], all_powers[lane]
            series = product(powers, lane_of(probe, lane), modulus)
            numerator, rows = (m * polynomial(series[::-1], modulus)).right_shift(len(series)), []
            for i in members:
                f, cofactor = _cofactor(m, factors[i][1])
                common, inverse, _ = (numerator % f).xgcd(f)
                if not common.is_one():
                    lanes.remove(lane)
                    break
                rows.append(coefficients(f.derivative() * inverse % f * cofactor, len(powers)))
            else:
                functionals[lane, members] = product(np.array(rows), powers, modulus)
    return functionals, lanes
