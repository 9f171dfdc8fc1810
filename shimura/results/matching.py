"""The newform of an elliptic curve, from a table or by computing its space."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Mapping
from typing import Any

from shimura.api.equation import Equation
from shimura.api.field import field as public_field
from shimura.api.functions import _at_least, newforms
from shimura.api.guard import guarded
from shimura.arithmetic import elliptic_curves
from shimura.errors import InputError
from shimura.fields.ideals import Ideal
from shimura.fields.labels import space_label
from shimura.notation.reading import GivenField, read_field

_DEFAULT_BOUND = 100


@guarded
class Match:
    """The one newform, of level the `conductor`, whose eigenvalues are the curve's `traces` at all the `primes`.

    `newform` is its label, and `source` says whether its space was "stored" or "computed". If `proved`, then `proof`
    says why the two have the same L-function. Otherwise `note` says what is lacking.

    >>> found = shimura.match("Q", [0, -1, 1, 0, 0], primes=5)
    >>> found.newform, found.conductor, found.traces, found.proved
    ('1.1.1.1-11.1-a', <prime 11.1 = (11)>, [-2, -1, 1], True)
    """

    def __init__(self, given: GivenField, found: elliptic_curves.Match, source: str) -> None:
        base = public_field(given)
        self._record = {**found.to_dict(), "field": given.to_dict(), "source": source}
        self.newform, self.traces, self.source = found.form["label"], list(found.form["traces"]), source
        self.conductor, self.primes = base._own(found.curve.conductor), list(map(base._own_prime, found.primes))
        self.proved, self.proof, self.note = found.proved, found.proof, found.note

    def to_dict(self) -> dict[str, Any]:
        """Its record, for JSON.

        >>> shimura.match("Q", [0, -1, 1, 0, 0]).to_dict()["torsion_bound"]
        5
        """
        return dict(self._record)

    def __repr__(self) -> str:
        return f"<match with {self.newform}: {'proved' if self.proved else 'evidence'}>"


@guarded
def match(
    field: Any,
    a_invariants: Any,
    *,
    primes: Any = None,
    db: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Match:
    """Find the conductor of an elliptic curve, and the newform that has its point counts.

    The curve is [a1, a2, a3, a4, a6] or [a4, a6], or a curve of Sage or PARI, or one that `Newform.elliptic_curve`
    found. It is compared at the primes of norm up to `primes` at least; by default up to 100, or as far as is stored.
    The space is read from the database `db` if it is there, and is computed if not.

    >>> shimura.match("Q(sqrt5)", "[1, w + 1, w, w, 0]")
    <match with 2.2.5.1-31.1-a: proved>
    """
    given, least = read_field(field), 2 if primes is None else _at_least(primes, 2, "bound on primes")
    if isinstance(a_invariants, Equation):
        if a_invariants.conductor.field != given.field:
            raise InputError(f"the curve is over {a_invariants.conductor.field.name}, not over {given.field.name}")
        a_invariants = list(a_invariants.a_invariants)
    sources = []

    def record_of(level: Ideal, bound: int) -> Mapping[str, Any]:
        stored = None if db is None else _stored_space(os.fspath(db), level, bound)
        sources.append("stored" if stored else "computed")
        bound = max(bound, _DEFAULT_BOUND) if primes is None else bound
        return stored or newforms(level.field, level, primes=bound, exact_up_to=1, progress=progress).to_dict()

    found = elliptic_curves.match_curve(elliptic_curves.read_curve(given, a_invariants), record_of, least)
    return Match(given, found, sources[-1])


def _stored_space(db: str, level: Ideal, bound: int) -> Mapping[str, Any] | None:
    from shimura.results.database import Database
    from shimura.results.vocabulary import NotFoundError

    with Database(db) as database, contextlib.suppress(NotFoundError):
        record = database.space(space_label(level.field.name, level.label, (2,)))
        return record if record["bound"] >= bound else None
    return None
