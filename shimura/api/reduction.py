"""Reduction modulo the primes of a number field, for base fields and Hecke fields alike.

A Hecke field Q[a] / g may have a degree at which PARI's number fields are out of reach. So g is split over Z_l by its
coprime factors modulo l. A simple factor is one unramified prime. The lift R of a repeated one is replaced by a nearby
irreducible polynomial over Z, and PARI finds the primes of that small field.

Let v be the valuation of the discriminant of R. By Hensel's lemma, a change of R by l^k with k > 2v moves each root by
at most l^(k - v), within its field. So an element with the denominator l^s keeps its residues if k > v + s. An integral
element has s at most half the valuation of the discriminant of g.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import flint

from shimura.api.residue_field import Residue, ResidueField
from shimura.arithmetic.reductions import lifted_factor
from shimura.errors import InputError, LimitError
from shimura.fields.pari import Gen, pari

_LARGEST_REPEATED = 30
"""The degree of a repeated factor, with its multiplicity, past which its maximal order takes too long to find."""

# Zassenhaus's Round 2: an order grows to the multipliers of its radical at l, which a power of Frobenius kills. PARI's
# own Round 2 factors the discriminant, and its Round 4 may never end (see `fields.maximal_order`).
_order_maximal_at = pari(
    """(g, l) -> my(n = poldegree(g), q = l^(logint(n, l) + 1), basis = matid(n), d = 1);
        my(inverse, w, tables, radical, k);
        while(1,
            inverse = d * basis^-1; w = [Polrev(column) | column <- Vec(basis)];
            tables = [inverse * matconcat([Colrev(u * v % g, n) | v <- w]) / d^2 | u <- w];
            k = matker(Mod(matconcat([(Mod(t, l)^q)[, 1] | t <- tables]), l));
            radical = if(#k, mathnfmodid(lift(k), l), l * matid(n));
            inverse = l * radical^-1;
            k = matker(Mod(matconcat([concat(Vec(inverse * (t % l^2) * radical / l)) | t <- tables]), l));
            if(!#k, return([g, [u / d | u <- w]]));
            d *= l; basis = mathnfmodid(basis * mathnfmodid(lift(k), l), d))"""
)
# Where the prime divides the index, PARI picks the residue field's generator at random. A fixed seed fixes it.
_seeded = "my(seed = getrand(), r); setrand(1); r = {}; setrand(seed); r"
# Unless it is given a list of ramified primes, nfinit factors the discriminant.
_primes_above = pari(
    "(order, ell) -> "
    + _seeded.format(
        "nfinit([subst(order[1], 'x, 'y), subst(order[2], 'x, 'y), [ell]], 4); r = [r, idealprimedec(r, ell)]"
    )
)
_residue_map = pari(
    "(nf, prime) -> " + _seeded.format("nfmodprinit(nf, prime); r = [r, Vecrev(nfmodpr(nf, 1, r).mod)]")
)
_reduce = pari("(nf, prime, map, x) -> if(x && nfeltval(nf, x, prime) < 0, 0, [Vecrev(nfmodpr(nf, x, map).pol)])")
_lift = pari(
    """(nf, map, digits) -> my(t = ffgen(nfmodpr(nf, 1, map)));
        Vecrev(lift(nfbasistoalg(nf, nfmodprlift(nf, subst(Polrev(digits), 'x, t) * t^0, map))))"""
)


class Reduction:
    """The map to the residue field at one of PARI's primes. `name` tells the prime from all others."""

    def __init__(self, nf: Gen, prime: Gen, name: tuple[Any, ...]) -> None:
        self._nf, self._prime = nf, prime
        self._map, modulus = _residue_map(nf, prime)
        self.field = ResidueField(int(prime[0]), tuple(map(int, modulus)) if len(modulus) > 2 else (0, 1), name)

    def __call__(self, polynomial: Any) -> Residue:
        """The residue of an `fmpq_poly` in the root."""
        element = pari.Polrev([int(c) for c in polynomial.numer().coeffs()], "y") / int(polynomial.denom())
        if (found := _reduce(self._nf, self._prime, self._map, element)).type() != "t_VEC":
            raise _not_integral(self.field.characteristic)
        return self.field._element([int(c) for c in found[0]])

    def lift(self, residue: Residue) -> Any:
        """An algebraic integer with this residue, as an `fmpq_poly` in the root."""
        coefficients = _lift(self._nf, self._map, list(residue.coefficients))
        return flint.fmpq_poly([flint.fmpq(int(c.numerator()), int(c.denominator())) for c in coefficients])


def reductions(polynomial: Any, modulus: tuple[int, ...], ell: int) -> list[Residue]:
    """The residues of an element of Q[a] / (modulus) at all primes above ell, in an order that those two fix."""
    factors, deepest = _local_factors(modulus, ell)
    denominator = int(polynomial.denom())
    if (depth := _valuation(denominator, ell)) > deepest:
        raise _not_integral(ell)
    ring, scale = flint.fmpz_mod_poly_ctx(ell ** (depth + 1)), ell**depth
    numerator, found = ring(polynomial.numer()) * pow(denominator // scale, -1, ell * scale), []
    for lift, primes in factors:
        digits = [int(c) for c in (numerator % ring(lift)).coeffs()]
        if not isinstance(primes, ResidueField):
            found += [reduce(flint.fmpq_poly(digits, scale)) for reduce in primes]
        elif any(c % scale for c in digits):
            raise _not_integral(ell)
        else:
            found.append(primes._element([c // scale for c in digits]))
    return found


def _not_integral(ell: int) -> InputError:
    return InputError(f"the number is not integral at a prime above {ell}")


def _valuation(number: Any, ell: int) -> int:
    return int(pari.valuation(int(number), ell))


@lru_cache(maxsize=256)
def _local_factors(modulus: tuple[int, ...], ell: int) -> tuple[list[tuple[Any, ResidueField | list[Reduction]]], int]:
    """The lift of each factor with its primes, and a bound on the power of l in the denominator of an integer."""
    g, factors = flint.fmpz_poly(list(modulus)), flint.fmpz_mod_poly_ctx(ell)(list(modulus)).factor()[1]
    factors = sorted(factors, key=lambda pair: (len(pair[0]), tuple(map(int, pair[0].coeffs()))))
    valuations = [_discriminant_valuation(g, f**e) if e > 1 else 0 for f, e in factors]
    deepest, found = sum(valuations) // 2, list[tuple[Any, ResidueField | list[Reduction]]]()
    for i, ((f, e), v) in enumerate(zip(factors, valuations, strict=True)):
        precision, residues = v + max(v, deepest) + 1, tuple(map(int, f.coeffs()))
        lift = lifted_factor(g, f**e, precision) if precision > 1 else flint.fmpz_poly(list(residues))
        if e == 1:
            found.append((lift, ResidueField(ell, residues if len(f) > 2 else (0, 1), (modulus, i))))
            continue
        while len(lift.factor()[1]) > 1:
            lift += ell**precision
        nf, primes = _primes_above(_order_maximal_at(pari.Polrev([int(c) for c in lift.coeffs()]), ell), ell)
        found.append((lift, [Reduction(nf, prime, (modulus, i, j)) for j, prime in enumerate(primes)]))
    return found, deepest


def _discriminant_valuation(g: Any, repeated: Any) -> int:
    """The valuation of the discriminant of the factor of g over Z_l that lifts the whole power of a repeated one."""
    ell, precision = int(repeated.modulus()), 16
    if repeated.degree() > _LARGEST_REPEATED:
        raise LimitError(
            f"modulo {ell} the polynomial of this field has a repeated factor whose whole power has degree "
            f"{repeated.degree()}, and past {_LARGEST_REPEATED} the primes behind it take too long to find. For the "
            "eigenvalues of a level modulo a prime, use `congruences`"
        )
    while not (residue := lifted_factor(g, repeated, precision).discriminant() % ell**precision):
        precision *= 4
    return _valuation(residue, ell)
