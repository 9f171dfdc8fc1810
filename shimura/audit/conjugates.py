"""The check of a space against its conjugates under the automorphisms of the base field.

An automorphism s of F carries a newform f of level N and weight k to a newform g of level s(N), with a_g(s(p)) =
a_f(p). The weight of g at a place v is that of f at the place v o s, and its character has at s(p) the value that the
character of f has at p. If the two spaces were computed separately, their agreement tests the Hecke operators at every
stored prime. If one was carried over from the other it tests that, so the engine has an automorphism class of its own.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from shimura.fields.characters import Character, character_orbits
from shimura.fields.ideals import Ideal, Prime
from shimura.fields.number_field import NumberField
from shimura.fields.pari import Gen, pari

# For each real place v, the number of the place v o s, where s is a polynomial in the generator.
_place_permutation = pari(
    """(nf, s) -> my(roots = Vec(polrootsreal(nf.pol)));
        apply(r -> my(i); vecmin([abs(t - subst(s, 'y, r)) | t <- roots], &i); i - 1, roots)"""
)


class Automorphism:
    """The automorphism of a field that sends its generator to `image`. It acts on ideals, weights and characters."""

    def __init__(self, field: NumberField, image: Gen) -> None:
        self._field, self._image = field, image
        self._places = [int(place) for place in _place_permutation(field.nf, image)]
        self._primes: dict[Prime, Prime] = {}
        self._labels: dict[str, str] = {}

    def prime(self, prime: Prime) -> Prime:
        if prime not in self._primes:
            image = pari.nfgaloisapply(self._field.nf, self._image, prime.pari)
            self._primes[prime] = self._field.ideal(image).factors[0][0]
        return self._primes[prime]

    def ideal(self, ideal: Ideal) -> Ideal:
        return Ideal.from_factors(self._field, ((self.prime(prime), e) for prime, e in ideal.factors))

    def weight(self, weight: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(weight[place] for place in self._places)

    def character(self, character: Character) -> Character:
        values = {self.prime(prime): value for prime, value in character.defining_values.items()}
        orbits = (
            orbit for orbit in character_orbits(self.ideal(character.conductor)) if orbit[0].order == character.order
        )
        return next(
            member for orbit in orbits for member in orbit if all(member.value(p) == t for p, t in values.items())
        )

    def carries(self, record: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
        """Whether this automorphism takes the Galois orbits of the first record to those of the second.

        Orbits are compared by their dimensions, their Atkin-Lehner signs, and the traces that both records have. If a
        record has a `max_degree`, only the orbits up to that degree are compared.
        """
        primes = min(record["primes"], other["primes"], key=len)
        level = self._field.ideal_labelled(record["level"]["label"])
        bad = [] if "character" in record else [prime.label for prime, _ in level.factors]
        moved = [[self._label(label) for label in labels] for labels in (primes, bad)]
        most = min(each.get("max_degree") or math.inf for each in (record, other))
        try:
            return _invariants(record, most, primes, bad) == _invariants(other, most, *moved)
        except LookupError:  # One of the records lacks a trace or a sign.
            return False

    def _label(self, label: str) -> str:
        if label not in self._labels:
            self._labels[label] = self.prime(self._field.prime_labelled(label)).label
        return self._labels[label]


@lru_cache(maxsize=8)
def automorphisms(field: NumberField) -> list[Automorphism]:
    """The automorphisms of a field, other than the identity."""
    images = pari.nfgaloisconj(field.nf) if field.degree > 1 else []
    return [Automorphism(field, image) for image in images if image != pari.Pol([1, 0], "y")]


def outline(record: Mapping[str, Any]) -> Mapping[str, Any]:
    """A record without its exact eigenvalues, which are most of its bulk and which `carries` does not read."""
    return record and {
        **record,
        "newforms": [{**form, "basis": None, "eigenvalues": None} for form in record["newforms"]],
    }


def _invariants(record: Mapping[str, Any], most: float, primes: list[str], bad: list[str]) -> list[tuple[Any, ...]]:
    """For each orbit of degree up to `most`: its dimension, its traces at `primes` and its signs at `bad`; sorted."""
    position = {label: i for i, label in enumerate(record["primes"])}
    positions = [position[label] for label in primes]
    return sorted(
        (form["dimension"], [*map(form["traces"].__getitem__, positions)], [form["atkin_lehner"][p] for p in bad])
        for form in record["newforms"]
        if len(form["hecke_polynomial"]) - 1 <= most
    )
