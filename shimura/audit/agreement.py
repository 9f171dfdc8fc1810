"""Confirming the exact eigenvalues of a record, which is far cheaper than making them again.

The engine lists eigenvalues on a basis that they determine. Take 1 and the first eigenvalues that are independent of
it and of each other. On these, the lattice that 1 and all the eigenvalues span has one lower triangular basis in
Hermite form. LLL reduces that for the trace form, and each element is then given a positive leading coefficient.

The engine does this on numerators, which are long. Here it is done on the record's own coordinates, which are short,
and must lead back to the record's basis. That these coordinates give the right eigenvalues is tested on one sum, with
random coefficients below 2^64. If an eigenvalue is wrong, at most one of the values of its coefficient hides that.

Nothing here finds a fault. What is not confirmed is made again, and compared.
"""

from __future__ import annotations

import contextlib
import random
from collections.abc import Mapping
from typing import Any

import flint
import numpy as np

from shimura.api.orbit import Newform
from shimura.audit.orbits import ListedOrbit
from shimura.fields.integers import pivot_columns, to_flint
from shimura.typing import Big, Ints

CONFIRMED_KEYS = ("basis", "eigenvalues", "roots")

_MODULUS = (1 << 61) - 1
_FIRST_FEW = 4
"""So many times the degree is the number of eigenvalues among which the engine looks for independent ones."""


def confirms(record: Mapping[str, Any], orbit: ListedOrbit, form: Newform, chance: random.Random) -> bool:
    """Whether the `CONFIRMED_KEYS` of a record, which `orbit` was read from, are seen to be those that the form gives.

    The form has the trivial character and parallel weight.
    """
    return (
        record["hecke_polynomial"] == form.hecke_polynomial
        and not orbit.field.fault
        and orbit.count == len(form.traces)
        and orbit.coordinates.dtype == np.int64
        and _has_roots(record["roots"], orbit.field.places.real)
        and orbit.basis.is_written_as(record["basis"])
        and _has_eigenvalues(orbit, form, chance)
        and _has_reduced_basis(orbit)
    )


def numerators_of(form: Newform) -> Big:
    """Those of the form's eigenvalues, as machine integers if they fit."""
    return form._spectrum.compact_numerators(form._index, form.space._primes)


def _has_roots(roots: list[float], places: Any) -> bool:
    return len(roots) == len(places) and bool((abs(places - roots) <= 1e-9 * abs(places)).all())


def _has_eigenvalues(orbit: ListedOrbit, form: Newform, chance: random.Random) -> bool:
    digits = np.frombuffer(chance.randbytes(8 * orbit.count), np.uint16).reshape(4, -1).astype(np.int64)
    listed = orbit.basis.numerator(_random_sum(digits, orbit.coordinates))
    total, field = np.array(_random_sum(digits, numerators_of(form)), object), form.hecke_field
    if field.polynomial is field.generator:
        return bool(listed == flint.fmpz_poly(total.tolist()))
    return bool(listed == field.element(total) * field.polynomial.derivative() % field.modulus)


def _random_sum(digits: Ints, rows: Any) -> list[int]:
    """The sum of the rows, whose coefficients have these four digits in base 2^16."""
    with contextlib.suppress(OverflowError):
        if max(-int((short := rows.astype(np.int64)).min()), int(short.max())) * len(rows) < 1 << 47:
            return [a + (b << 16) + (c << 32) + (d << 48) for a, b, c, d in (digits @ short).T.tolist()]
    coefficients = (digits.astype(np.uint64) << np.array([[0], [16], [32], [48]], np.uint64)).sum(axis=0)
    return list(coefficients.astype(object) @ rows.astype(object))


def _has_reduced_basis(orbit: ListedOrbit) -> bool:
    elements, d = orbit.basis.elements, orbit.field.degree
    if len(elements) != d or elements[0] != 1 or any(x[x.degree()] <= 0 for x in elements):
        return False
    rows = np.vstack([np.eye(1, d, dtype=np.int64), orbit.coordinates])
    if (first := _first_independent(rows[: _FIRST_FEW * d + 1])) is None or (gram := orbit.basis.gram()) is None:
        return False
    inverse, denominator = first.inv().numer_denom()
    if denominator != 1 and not (_spans(rows[: d + 8]) or _spans(rows)):
        return False
    # FLINT's Hermite form is upper triangular, so the order of the coordinates is reversed for it.
    reversal = to_flint(np.eye(d, dtype=np.int64)[::-1])
    start = reversal * (inverse * reversal).hnf() * reversal * first / denominator
    reduced = (start * to_flint(gram) * start.transpose()).lll(transform=True, rep="gram", gram="exact")[1] * start
    # A unimodular matrix whose rows have length 1 is diagonal if its diagonal has no zero.
    return bool((reduced * reduced.transpose()).is_one() and all(reduced[i, i] for i in range(d)))


def _first_independent(rows: Ints) -> Any:
    """The matrix of the first rows that are independent; None if they are fewer than the columns."""
    d = rows.shape[1]
    for count in (d + 4, len(rows)):
        pivots = pivot_columns(flint.nmod_mat(to_flint(rows[:count].T), _MODULUS))
        if len(pivots) == d:
            return to_flint(rows[pivots])
    return None


def _spans(rows: Ints) -> bool:
    """Whether these rows span all vectors of integers."""
    form = to_flint(rows).hnf()
    return all(form[i, i] == 1 for i in range(rows.shape[1]))
