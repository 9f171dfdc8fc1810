"""Which quaternion algebra to use for a space, and roughly what it will cost.

By Jacquet and Langlands the newforms of level N occur on any algebra whose discriminant D is a product of primes that
divide N exactly. It is definite when their number has the parity of the degree, and otherwise split at one real place.
The estimates are rough seconds of one core; they only choose and schedule.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

from shimura import limits
from shimura.errors import InputError, UnsupportedError
from shimura.fields.conjugate_weights import conjugate_weights
from shimura.fields.dimension import Dimensions, component_count, dimensions
from shimura.fields.ideals import Ideal, Prime
from shimura.fields.number_field import NumberField
from shimura.fields.zeta import mass

DEFINITE, INDEFINITE = "definite", "indefinite"
METHODS = ("auto", INDEFINITE, DEFINITE)


@dataclass(frozen=True)
class Space:
    field: NumberField
    level: Ideal
    weight: tuple[int, ...]

    @property
    def is_integral(self) -> bool:
        """In parallel weight 2 the Hecke module is defined over Z."""
        return max(self.weight) == 2

    @property
    def dimensions(self) -> Dimensions:
        return _dimensions(self)


@lru_cache(maxsize=256)
def _dimensions(space: Space) -> Dimensions:
    return dimensions(space.field, space.level, space.weight)


@dataclass(frozen=True)
class Algebra:
    field: NumberField
    method: str
    discriminant: Ideal


@dataclass(frozen=True)
class Plan:
    """There is no algebra when there are no newforms. `seconds` leaves out `domain_seconds`."""

    cusp: int
    new: int
    algebra: Algebra | None
    seconds: float
    domain_seconds: float


def algebra_of(discriminant: Ideal) -> Algebra:
    field = discriminant.field
    if any(e > 1 for _, e in discriminant.factors):
        raise InputError(f"the discriminant {discriminant.label} is not squarefree")
    if field.degree == 1 and discriminant.norm == 1:
        raise UnsupportedError(
            "over Q the discriminant 1 gives the modular curve, whose cusps this method cannot treat"
        )
    return Algebra(field, INDEFINITE if (field.degree + len(discriminant.factors)) % 2 else DEFINITE, discriminant)


def _candidates(space: Space) -> list[Algebra]:
    exact = [factor for factor in space.level.factors if factor[1] == 1]
    subsets = (
        subset for size in range(space.field.degree == 1, len(exact) + 1) for subset in combinations(exact, size)
    )
    return [algebra_of(Ideal(space.field, subset)) for subset in subsets]


def algebras(space: Space) -> list[Algebra]:
    """All that hold the newforms of the space, cheapest first."""
    return sorted(_candidates(space), key=lambda algebra: _cost(space, algebra, 100, False, 1))


def _allowed(space: Space, method: str, discriminant: Ideal | None) -> list[Algebra]:
    if method not in METHODS:
        raise InputError(f"the method is {method!r}, and must be one of {', '.join(METHODS)}")
    level, n = space.level.label, space.field.degree
    if discriminant is not None:
        algebra = algebra_of(discriminant)
        if any(space.level.valuation(prime) != 1 for prime, _ in discriminant.factors):
            raise InputError(
                f"each prime of the discriminant {discriminant.label} must divide the level {level} exactly"
            )
        if method not in ("auto", algebra.method):
            raise InputError(
                f"in degree {n} the algebra of discriminant {discriminant.label} is {algebra.method}, not {method}"
            )
        return [algebra]
    return [algebra for algebra in _candidates(space) if method in ("auto", algebra.method)]


def plan(
    space: Space,
    primes: int,
    *,
    method: str = "auto",
    discriminant: Ideal | None = None,
    known: Collection[Algebra] = (),
    sharing: int = 1,
) -> Plan:
    """`known` are algebras whose domains are there already; `sharing` is how many spaces of this field are to come."""
    limits.check("prime_bound", primes)
    limits.check("level_norm", space.level.norm)
    allowed = _allowed(space, method, discriminant)
    limits.check("dimension", _size(space, space.field.one))
    sizes = space.dimensions
    if not allowed and (sizes.new or method != "auto"):
        raise UnsupportedError(_out_of_reach(space, method))
    if not sizes.new:
        return Plan(sizes.cusp, 0, None, 0.0, 0.0)
    best = min(allowed, key=lambda algebra: _cost(space, algebra, primes, algebra in known, sharing))
    seconds = _space_seconds(space, best, primes) + _table_seconds(best, primes) / _sharers(best, sharing)
    return Plan(sizes.cusp, sizes.new, best, seconds, _domain_seconds(best))


def _out_of_reach(space: Space, method: str) -> str:
    level, n = space.level.label, space.field.degree
    if n == 1 and not _candidates(space):
        return (
            f"over Q a prime must divide the level exactly, and none divides {level} so: "
            "use a tool for classical modular forms, such as PARI's mf package, Sage or LMFDB"
        )
    needed = "two primes that divide" if n == 1 else "a prime that divides"
    other = DEFINITE if method == INDEFINITE else INDEFINITE
    return f"in degree {n} the {method} method needs {needed} the level {level} exactly; the {other} method applies"


def _sharers(algebra: Algebra, sharing: int) -> float:
    # Only levels that follow closely enough find the tables of a discriminant still in memory.
    return max(1.0, sharing / algebra.discriminant.norm**1.5)


def _cost(space: Space, algebra: Algebra, bound: int, known: bool, sharing: int) -> float:
    shared = _table_seconds(algebra, bound) + (0 if known else _domain_seconds(algebra))
    return _space_seconds(space, algebra, bound) + shared / _sharers(algebra, sharing)


def _size(space: Space, discriminant: Ideal) -> float:
    """The main term of the dimension, conjugate weights included."""
    index = math.prod(p.norm ** (e - 1) * (p.norm + 1) for p, e in (space.level / discriminant).factors)
    size = mass(space.field, discriminant) * index * math.prod(k - 1 for k in space.weight)
    return float(min(size, 10**30)) * conjugate_weights(space.field, space.weight).count


def _domain_seconds(algebra: Algebra) -> float:
    size, n = float(mass(algebra.field, algebra.discriminant)), algebra.field.degree
    if algebra.method == DEFINITE:
        return (0.01 + 0.006 * size) * 2.0 ** (n - 1) * component_count(algebra.field)
    return (0.02 + 0.002 * size + 4e-6 * size * size) * 1.5 ** (n - 1)


def _table_seconds(algebra: Algebra, bound: int) -> float:
    count, n = bound / math.log(bound + 2), algebra.field.degree
    if algebra.method == DEFINITE:
        classes = float(mass(algebra.field, algebra.discriminant))
        return count * (0.004 * 1.35 ** (n - 1) * (2 if classes > 1 else 1) + bound * (1e-6 + 5e-8 * classes))
    return count * (0.002 * 1.35 ** (n - 1) + bound * 1e-6 * n)


def _lanes(space: Space, size: float) -> float:
    degree = size / 2.0 ** len(space.level.factors)
    return 4 + degree * (0.15 + 0.1 * max(space.weight) * (not space.is_integral))


def _coset_seconds(space: Space, algebra: Algebra) -> float:
    """For one coset of one operator on the probe."""
    index = max(2.0, space.level.norm / algebra.discriminant.norm)
    steps = (
        1.5
        if algebra.method == DEFINITE
        else 3 * math.log(index) / math.log(2 + 6 * float(mass(space.field, algebra.discriminant)))
    )
    if space.is_integral:
        return 5e-8 * len(space.level.factors) + 1e-8 * steps + 4e-8
    slices = _lanes(space, _size(space, algebra.discriminant)) * conjugate_weights(space.field, space.weight).count
    return slices * (3e-7 + 3 * steps * (4e-8 + 1e-9 * math.prod(k - 1 for k in space.weight)))


def _prime_seconds(space: Space, algebra: Algebra) -> float:
    if space.is_integral:
        return 6e-5
    return 2e-4 * _lanes(space, _size(space, algebra.discriminant)) * conjugate_weights(space.field, space.weight).count


def image_seconds(space: Space, algebra: Algebra, primes: Sequence[Prime]) -> float:
    norms = sum(prime.norm for prime in primes)
    return len(primes) * _prime_seconds(space, algebra) + norms * _coset_seconds(space, algebra)


def _space_seconds(space: Space, algebra: Algebra, bound: int) -> float:
    size, count = _size(space, algebra.discriminant), bound / math.log(bound + 2)
    lanes, coset = _lanes(space, size), _coset_seconds(space, algebra)
    width = 2 * size if algebra.method == INDEFINITE else size
    entries = width * (min(width, 80) if space.is_integral and algebra.method == DEFINITE else width)
    seconds = 0.005 + 1.5e-9 * entries * size * lanes + 100 * width * coset
    if not space.is_integral and algebra.method == INDEFINITE:
        seconds += 1e-9 * lanes * width**3 * (6 + 2 / float(mass(space.field, algebra.discriminant)))
    return seconds + count * (_prime_seconds(space, algebra) + bound / 2 * coset) + 5e-4 * min(size, 100)
