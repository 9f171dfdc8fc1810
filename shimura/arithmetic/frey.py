"""The traces of a Frey curve E(a, b) at the primes q above p, for integers a and b that are not both 0 modulo p.

Where the model is integral at q and reduces to a smooth or nodal curve, the pair modulo p decides. Elsewhere the model
may not be minimal, and the pair is refined modulo powers of p. A class of pairs is settled by a minimal model
[a1, a2, a3, a4, a6] of one member, with scale u. Any other member has a model with the same a1, a2 and a3, and

    a4' = a4 - d4 / 48,    a6' = a6 - (b2 d4 / 576 + d6 / 864),

where d4 and d6 are the changes in c4 / u^4 and c6 / u^6. If both corrections, as polynomials on the class, have all
their coefficients in q, every member has the same reduction. A class that is not settled so, or whose member has
additive reduction, allows every trace within Hasse's bound, and multiplicative reduction.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from itertools import product
from typing import Any

import flint

from shimura.arithmetic.conditions import Condition, hasse_interval, multiplicative_traces
from shimura.errors import InputError
from shimura.fields.ideals import Prime
from shimura.fields.number_field import NumberField
from shimura.fields.pari import Gen, pari
from shimura.notation.frey import RING, Polynomial, constant, modulus_of
from shimura.notation.reading.elements import rational_polynomial

_MOST_CLASSES = 3000
"""How many classes of pairs are examined at one rational prime before the rest are left unsettled."""

_NODE, _CUSP = 10**9, 10**9 + 1
"""These stand in the place of a trace for a singular reduction. No trace within the limit on primes is as large."""

_reduced_trace = pari(
    f"""(c) -> my([a1, a2, a3, a4, a6] = c, E = ellinit(c), b2 = a1^2 + 4 * a2);
        if(#E, ellap(E), b2^2 - 24 * (2 * a4 + a1 * a3) != 0, {_NODE}, {_CUSP})"""
)
_traces_at_pairs = pari(
    """(nf, q, family, count) -> my(m = nfmodprinit(nf, q), p = q.p, one = nfmodpr(nf, 1, m), out = vector(p^2), row);
        family = [[[t[1], t[2], nfmodpr(nf, t[3], m)] | t <- terms] | terms <- family];
        for(a = 0, p - 1,
            row = [sum(i = 1, #terms, terms[i][3] * a^terms[i][1] * 'x^terms[i][2]) | terms <- family];
            for(b = 0, p - 1, out[a * p + b + 1] = count([subst(c, 'x, b) * one | c <- row])));
        out"""
)
# cypari can crash when it frees a curve over a number field, so no curve leaves the GP call that makes it.
_minimal_model = pari(
    """(nf, q, c4, c6, count) -> my(d = denominator(nfalgtobasis(nf, c4)) * denominator(nfalgtobasis(nf, c6)));
        my(E = ellinit([-27 * c4 * d^4, -54 * c6 * d^6], nf), v = [nfbasistoalg(nf, t) | t <- elllocalred(E, q)[3]]);
        my(c = ellchangecurve(ellinit(E[1..5]), v)[1..5], m = nfmodprinit(nf, q), one = nfmodpr(nf, 1, m));
        [count([nfmodpr(nf, t, m) * one | t <- c]), lift(c[1]^2 + 4 * c[2]), lift(6 * d / v[1])]"""
)
_least_valuation = pari("(nf, q, elements) -> vecmin(concat([1], [min(1, nfeltval(nf, t, q)) | t <- elements]))")


def _to_pari(element: dict[int, Any]) -> Gen:
    coefficients = (element.get(i, flint.fmpq()) for i in range(max(element, default=0) + 1))
    return pari.Polrev([pari(int(c.p)) / int(c.q) for c in coefficients], "y")


def _from_pari(element: Gen) -> Polynomial:
    return constant(rational_polynomial(element))


def _terms(polynomial: Polynomial) -> list[list[Any]]:
    """[i, j, c] for each term c a^i b^j, with c a polynomial in PARI's y."""
    elements: dict[tuple[int, int], dict[int, Any]] = {}
    for (power, i, j), c in polynomial.terms():
        elements.setdefault((int(i), int(j)), {})[int(power)] = c
    return [[i, j, _to_pari(element)] for (i, j), element in elements.items()]


class FreyCurve:
    """The family y^2 + a1 xy + a3 y = x^3 + a2 x^2 + a4 x + a6."""

    def __init__(self, field: NumberField, coefficients: Sequence[Polynomial]) -> None:
        self.field, self.coefficients, self._modulus = field, list(coefficients), modulus_of(field)
        a1, a2, a3, a4, a6 = coefficients
        b2, b4, b6 = a1 * a1 + 4 * a2, 2 * a4 + a1 * a3, a3 * a3 + 4 * a6
        self._c4, self._c6 = (b2 * b2 - 24 * b4) % self._modulus, (36 * b2 * b4 - b2**3 - 216 * b6) % self._modulus
        self._terms = [_terms(coefficient) for coefficient in coefficients]
        if self._smooth_member(self._c4, self._c6) is None:
            raise InputError("the Frey curve is singular for all a and b: its discriminant is 0")

    def _smooth_member(self, c4: Polynomial, c6: Polynomial) -> tuple[Polynomial, Polynomial] | None:
        """The invariants at some pair of integers. A polynomial that is not 0 cannot vanish on the whole grid."""
        size = 1 + max(3 * max(c4.degrees()[1:]), 2 * max(c6.degrees()[1:]), 0)
        for a in range(size):
            row4, row6 = c4.subs({"a": a}), c6.subs({"a": a})
            if (row4**3 - row6**2) % self._modulus:
                members = ((row4.subs({"b": b}), row6.subs({"b": b})) for b in range(size))
                return next((x, y) for x, y in members if (x**3 - y**2) % self._modulus)
        return None

    def _valuation(self, prime: Prime, terms: Sequence[Sequence[Any]]) -> int:
        """The least valuation of a coefficient, or 1 if that is less."""
        return int(_least_valuation(self.field.nf, prime.pari, [c for _, _, c in terms]))

    def _modulo_prime(self, prime: Prime) -> list[int]:
        """For the pair (a, b), in place a p + b: the trace of the model's reduction, or its kind of singularity."""
        if any(self._valuation(prime, terms) < 0 for terms in self._terms):
            return [_CUSP] * prime.p**2
        return list(map(int, _traces_at_pairs(self.field.nf, prime.pari, self._terms, _reduced_trace)))

    def _on_class(self, prime: Prime, a: int, b: int, step: int) -> int | None:
        """The trace or singularity that all pairs congruent to (a, b) modulo `step` share; None if not settled."""
        w, x, y = RING.gens()
        c4, c6 = (c.compose(w, a + step * x, b + step * y) for c in (self._c4, self._c6))
        member = self._smooth_member(c4, c6)
        assert member is not None
        nf = self.field.nf
        invariants = (pari.Mod(sum(c for _, _, c in _terms(value)), nf[0]) for value in member)
        trace, b2, scale = _minimal_model(nf, prime.pari, *invariants, _reduced_trace)
        if trace == _CUSP:
            return _CUSP
        square = _from_pari(scale) ** 2 % self._modulus
        d4, d6 = (c4 - member[0]) * square**2, (c6 - member[1]) * square**3
        corrections = d4 / 48, _from_pari(b2) * d4 / 576 + d6 / 864
        is_settled = all(self._valuation(prime, _terms(value % self._modulus)) > 0 for value in corrections)
        return int(trace) if is_settled else None

    def condition(self, primes: Sequence[Prime]) -> Condition:
        """At some of the primes above one rational prime."""
        p, found = primes[0].p, set()
        pending: deque[tuple[int, int, int, tuple[int | None, ...]]] = deque()
        for place, traces in enumerate(zip(*map(self._modulo_prime, primes), strict=True)):
            if place and _CUSP in traces:
                pending.append((*divmod(place, p), p, tuple(None if t == _CUSP else t for t in traces)))
            elif place:
                found.add(traces)
        for examined in range(_MOST_CLASSES):
            if not pending:
                break
            a, b, step, known = pending.popleft()
            now = tuple(self._on_class(q, a, b, step) if t is None else t for q, t in zip(primes, known, strict=True))
            if None in now and examined + len(pending) + p * p < _MOST_CLASSES:
                pending += ((a + step * i, b + step * j, step * p, now) for i, j in product(range(p), repeat=2))
            else:
                found.add(now)
        found.update(known for *_, known in pending)
        return Condition(str(p), tuple(primes), frozenset(tuple(map(_allowed, primes, traces)) for traces in found))


def _allowed(prime: Prime, trace: int | None) -> frozenset[int]:
    if trace is None or trace == _CUSP:
        return multiplicative_traces(prime).union(hasse_interval(prime))
    return multiplicative_traces(prime) if trace == _NODE else frozenset({trace})
