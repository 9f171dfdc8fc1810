"""An index key for Hecke fields that does not depend on the defining polynomial.

The discriminants of two polynomials that define one field differ by a rational square. So the degree, with the
Legendre symbols of the discriminant at some fixed primes, is an invariant of the field, and needs no factoring.
Different fields can share a key (all cyclic cubic fields do): a search must confirm what the key finds.
"""

from collections.abc import Sequence
from functools import lru_cache

from flint import fmpz, fmpz_poly, nmod_poly

# Stored keys depend on these: the first 24 primes above 2^60.
_PRIMES = tuple(n for n in range(2**60 + 1, 2**60 + 2000, 2) if fmpz(n).is_prime())[:24]
# Up to this degree, one discriminant over Z costs less than one modulo each of the primes.
_EXACT_UP_TO = 20


def hecke_key(polynomial: Sequence[int]) -> int:
    """The key of the field of an irreducible integer polynomial (constant first). It fits in 63 bits."""
    if len(polynomial) == 2:
        return 1 << len(_PRIMES)
    # A form and its twist have opposite roots, and so one discriminant. Conjugate levels share polynomials too.
    opposite = [-c if i % 2 else c for i, c in enumerate(reversed(polynomial))][::-1]
    return _key(tuple(max(list(polynomial), opposite)))


@lru_cache(maxsize=512)
def _key(polynomial: tuple[int, ...]) -> int:
    key = degree = len(polynomial) - 1
    f = fmpz_poly(list(polynomial))
    discriminant = int(f.discriminant()) if degree <= _EXACT_UP_TO else None
    for p in _PRIMES:
        residue = _reduced_discriminant(f, p) if discriminant is None else discriminant % p
        key = 2 * key + (fmpz(residue or _discriminant_unit(f, p)).jacobi(p) < 0)
    return key


def _reduced_discriminant(f: fmpz_poly, p: int) -> int:
    """The discriminant modulo p; or 0 if p divides the leading coefficient."""
    reduced = nmod_poly(f, p)
    return int(reduced.discriminant()) if reduced.degree() == f.degree() else 0


def _discriminant_unit(f: fmpz_poly, p: int) -> int:
    """The discriminant without its factors p, modulo p."""
    discriminant = int(f.discriminant())
    if discriminant == 0:
        raise ValueError("the polynomial has a repeated root")
    while discriminant % p == 0:
        discriminant //= p
    return discriminant % p
