"""What a proof says, and the list of newforms on which every proof here rests.

The orbits that the engine finds fill the new space, whose dimension is known by formula. So a newform that is known to
have this level and weight is one of them, and finitely many eigenvalues say which.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import flint

from shimura.eigenforms.spectrum import Spectrum
from shimura.fields.certification import certify
from shimura.fields.characters import Character
from shimura.fields.conjugate_weights import conjugate_weights
from shimura.fields.dimension import cm_class_groups
from shimura.fields.ideals import Prime
from shimura.fields.number_field import NumberField

FARTHEST_PRIME = 4000
"""A proof or a flag that the primes up to this norm do not give is abandoned."""

LARGEST_MINKOWSKI_BOUND = 10**5
"""A class group whose Minkowski bound is past this is not certified, and a proof that uses it assumes GRH."""


@dataclass(frozen=True)
class Proof:
    """The theorem that is used, how it is applied, and the labels of the primes whose eigenvalues enter.

    `grh` names the class groups that were too large to certify. If it is empty, the proof is unconditional.

    >>> proof = shimura.newforms("3.3.49.1", "49.1")[0].prove_cm().proof
    >>> proof.primes, proof.grh
    (('13.1',), ())
    """

    theorem: str
    argument: str
    primes: tuple[str, ...] = ()
    grh: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The same four fields, for JSON.

        >>> sorted(shimura.newforms("Q", 11)[0].prove_cm().proof.to_dict())
        ['argument', 'grh', 'primes', 'theorem']
        """
        return {"theorem": self.theorem, "argument": self.argument, "primes": list(self.primes), "grh": list(self.grh)}

    def __str__(self) -> str:
        assumed = f"It assumes GRH for {' and '.join(self.grh)}." if self.grh else "It does not assume GRH."
        return f"{self.theorem} {self.argument} {assumed}"


@dataclass(frozen=True)
class Verdict:
    """Whether a form has CM, or is a base change. `field` is the CM field, or the subfield that it comes from.

    With no `proof`, `holds` is evidence only, or None if the primes within reach do not decide.

    >>> verdict = shimura.newforms("3.3.49.1", "49.1")[0].prove_cm()
    >>> verdict.holds, verdict.field, verdict.proved
    (True, 'F(sqrt(-7))', True)
    """

    holds: bool | None
    field: str | None = None
    proof: Proof | None = None

    @property
    def proved(self) -> bool:
        """Whether `holds`, be it true or false, is a theorem.

        >>> shimura.newforms("Q", 11)[0].prove_cm().proved
        True
        """
        return self.proof is not None

    def to_dict(self) -> dict[str, Any]:
        """The verdict and its proof, for JSON.

        >>> shimura.newforms("Q", 11)[0].prove_cm().to_dict()["holds"]
        False
        """
        proof = self.proof.to_dict() if self.proof else None
        return {"holds": self.holds, "field": self.field, "proved": self.proved, "proof": proof}


def labels(primes: Iterable[Prime]) -> tuple[str, ...]:
    return tuple(prime.label for prime in sorted(set(primes)))


@lru_cache(maxsize=64)
def uncertified(field: NumberField) -> tuple[str, ...]:
    """Certify the class groups behind a list of newforms over this field, and name those that are too large."""
    names = [] if certify(field.bnf, LARGEST_MINKOWSKI_BOUND) else ["the base field"]
    if not all(certify(bnf, LARGEST_MINKOWSKI_BOUND) for bnf in cm_class_groups(field)):
        names.append("the CM extensions in the dimension formula")
    return tuple(names)


@dataclass(frozen=True)
class Listed:
    """One orbit among all those that were found in a new space of the given dimension and central character."""

    spectrum: Spectrum
    index: int
    new_dimension: int
    character: Character | None = None

    @property
    def is_complete(self) -> bool:
        """Whether the orbits fill the new space."""
        return self.dimension(range(len(self.spectrum.orbits))) == self.new_dimension

    @property
    def has_all_of_its_degree(self) -> bool:
        """Whether every orbit of this one's degree is listed. A list cut at `max_degree` is proved whole so far."""
        return self.spectrum.max_degree is not None or self.is_complete

    @property
    def degree(self) -> int:
        return self.spectrum.orbits[self.index].degree

    def dimension(self, orbits: Iterable[int]) -> int:
        """The number of forms of the space's own weight and character in these orbits."""
        order = self.character.order if self.character else 1
        conjugates = conjugate_weights(self.spectrum.level.field, self.spectrum.weight, order).count
        return sum(self.spectrum.orbits[i].degree for i in orbits) // conjugates

    def traces(self, primes: Sequence[Prime]) -> list[int]:
        return self.spectrum.traces(self.index, primes)

    def growing(self, primes: Sequence[Prime]) -> Iterator[list[Prime]]:
        """The given primes, which are all up to some norm; then all up to twice that norm, and so on."""
        yield list(primes)
        bound = max((prime.norm for prime in primes), default=2)
        while (bound := 2 * bound) <= FARTHEST_PRIME:
            yield self.spectrum.level.field.primes_up_to(bound)

    def vanishing(self, primes: Sequence[Prime]) -> list[int]:
        """The orbits whose eigenvalues at these primes are all 0 modulo a large prime."""
        return [
            i
            for i, orbit in enumerate(self.spectrum.orbits)
            if not any(self.spectrum.traces(i, primes))
            and (orbit.degree == 1 or not primes or all(x.is_zero() for x in self.spectrum.residues(i, primes)[1]))
        ]

    def is_singled_out(self, primes: Sequence[Prime]) -> bool:
        """Whether the primes prove each form of the orbit to differ from every other form with a Hecke field as large.

        The other orbits must have other traces, and the eigenvalues must generate the Hecke field. They do if some
        combination of them has a squarefree characteristic polynomial modulo a prime.
        """
        orbits, own = self.spectrum.orbits, self.traces(primes)
        rivals = (i for i, orbit in enumerate(orbits) if i != self.index and orbit.degree == self.degree)
        if not self.has_all_of_its_degree or any(self.spectrum.traces(i, primes) == own for i in rivals):
            return False
        if self.degree == 1 or not primes:
            return self.degree == 1
        polynomial, values = self.spectrum.residues(self.index, primes)
        rows: list[Any] = [sum(pow(1009, i, polynomial.modulus()) * value for i, value in enumerate(values))]
        for _ in range(self.degree - 1):
            rows.append(rows[-1].left_shift(1) % polynomial)
        entries = [[int(row[j]) for j in range(self.degree)] for row in rows]
        characteristic = flint.nmod_mat(entries, polynomial.modulus()).charpoly()
        return bool(characteristic.gcd(characteristic.derivative()).is_one())
