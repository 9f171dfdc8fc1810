"""Special values that masses and areas are made of: zeta_F(-1), and L(0, chi) for CM extensions K/F."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import lru_cache

from shimura.errors import CheckError
from shimura.fields.ideals import Ideal
from shimura.fields.number_field import NumberField
from shimura.fields.pari import Gen, pari

_residue_at_zero = pari("(bnf) -> [bnf.no, bnf.reg, bnf.tu[1]]")


@lru_cache(maxsize=1024)
def zeta_minus_one(field: NumberField) -> Fraction:
    """|zeta_F(-1)|. Its denominator divides w_2(F) (Serre), which the degree bounds, so a few digits determine it."""
    n = field.degree
    denominator = 8 * (n & -n)
    for p in map(int, pari.primes([3, 2 * n + 1])):
        if 2 * n % (p - 1) == 0:
            denominator *= p ** (1 + int(pari.valuation(n, p)))
    size = 1.5 * math.log2(field.discriminant) + n * math.log2(1 / 12) + math.log2(denominator)
    value = abs(pari.lfun(field.nf, -1, precision=max(int(size), 0) + 24)) * denominator
    nearest = value.round()
    if abs(float(value - nearest)) > 1e-3:
        raise CheckError(f"zeta(-1) of {field.name} was not recognised as a rational number")
    return Fraction(int(nearest), denominator)


def mass(field: NumberField, discriminant: Ideal) -> Fraction:
    """The sum of 1/|Gamma| over the class set of a maximal order, modulo the centre.

    For an indefinite algebra it is instead the total area of the Shimura curve, over 4 pi.
    """
    local = math.prod(prime.norm - 1 for prime, _ in discriminant.factors)
    return zeta_minus_one(field) * local / (1 << (field.degree - 1))


def l_value_at_zero(field: NumberField, radicand: Gen) -> Fraction:
    """L(0, chi) for K = F(sqrt(radicand)), the radicand totally negative, by the class number formula."""
    absolute = pari.rnfequation(field.nf, pari.Pol([1, 0, -radicand]))
    h_top, r_top, roots = _residue_at_zero(pari.bnfinit(pari.polredbest(absolute)))
    h, r, _ = _residue_at_zero(field.bnf)
    twice_ratio = 2 * float(r_top / r)  # 2^n over Hasse's unit index
    if round(twice_ratio, 6) not in (2**field.degree, 2 ** (field.degree - 1)):
        raise CheckError(f"the regulators of {field.name} and of a CM extension disagree")
    return Fraction(int(h_top) * round(twice_ratio), int(h) * int(roots))
