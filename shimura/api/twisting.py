"""The twist of a newform by a Hecke character chi, found among the newforms of its level.

The twist has the eigenvalues a(p) chi(p) at almost all primes, the same weight, and the character omega chi^2. The
local conductors leave few levels for it. The lists of newforms of those levels are complete, so the twist is the one
orbit that is left when every other has been seen to differ from it at some prime.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import flint

from shimura.api.assembly import FARTHEST_TIE
from shimura.api.character_forms import CharacterNewform
from shimura.api.functions import newforms
from shimura.api.guard import guarded
from shimura.errors import CheckError, InputError, UnsupportedError
from shimura.fields.characters import Character, character_product
from shimura.fields.ideals import Ideal, Prime
from shimura.notation.reading import read_field
from shimura.notation.reading.characters import read_any_character

if TYPE_CHECKING:
    from shimura.api.newform import Newform, NewformSpace

_FIRST_BOUND = 30


def _local_exponents(level: int, central: int, twisting: int, twisted_central: int) -> range:
    """The exponents that a prime can have in the level of the twist, from those in N and in the three conductors.

    A twist by a character of exponent c has an exponent of at most max(n, 2 c, c + w), where n and w are those of the
    level and the central character. Twisting back gives the same bound on n. If n < 2 c and w < c, then every
    character that makes up the local representation has an exponent below c, and the twist has exactly 2 c.
    """
    if not twisting:
        return range(level, level + 1)
    most = max(level, 2 * twisting, twisting + central)
    if level < 2 * twisting and central < twisting:
        return range(most, most + 1)
    return range(level if level > max(2 * twisting, twisting + twisted_central) else twisted_central, most + 1)


def _levels(level: Ideal, *characters: Character) -> list[Ideal]:
    """The levels that a twist can have, for the central character, the twisting one, and the twist's."""
    primes = [prime for prime, _ in (level * characters[1].conductor).factors]
    choices = (_local_exponents(level.valuation(p), *(c.conductor.valuation(p) for c in characters)) for p in primes)
    return [Ideal.from_factors(level.field, list(zip(primes, row, strict=True))) for row in product(*choices)]


def _central_character(form: Newform, embedding: int) -> Character:
    """The character of one form of an orbit. Among all characters of conductor 1, an orbit has conjugate ones too."""
    level = form.space._level
    if form.character is None:
        return character_product(level.field, [])
    assert isinstance(form, CharacterNewform)
    return form.space._character.power(form._power_at(embedding))


@guarded
class Twisting:
    """Twists of some newforms of one space by one character. Each space that may hold a twist is computed once."""

    def __init__(self, space: NewformSpace, forms: Sequence[Newform], character: Any) -> None:
        self._space, self._given = space, space.given or read_field(space._level.field)
        self.character = read_any_character(self._given, getattr(character, "_character", character))
        # The Hecke field of a twist lies in the form's with the values of the character adjoined.
        self._degree = max((form.degree for form in forms), default=1) * len(self.character.conjugates)
        self._bound = max((prime.norm for prime in space._primes), default=1)
        self._spaces: dict[tuple[Ideal, Character], NewformSpace] = {}

    def _newforms(self, level: Ideal, character: Character) -> NewformSpace:
        if (level, character) not in self._spaces:
            options: dict[str, Any] = {"primes": self._bound, "exact_up_to": self._space.exact_up_to}
            try:
                self._spaces[level, character] = newforms(
                    self._given,
                    level,
                    weight=self._space.weight,
                    character=character,
                    max_degree=self._degree,
                    **options,
                )
            except UnsupportedError as error:
                raise UnsupportedError(f"the twist may have the level {level.label}, but {error}") from None
        return self._spaces[level, character]

    def _twisted_values(self, form: Newform, embedding: int, primes: Sequence[Prime]) -> list[Any]:
        angles = (flint.acb(2 * self.character.exponent(prime)) / self.character.order for prime in primes)
        return [a * t.exp_pi_i() for a, t in zip(form._embedded(primes, embedding), angles, strict=True)]

    def of(self, form: Newform, embedding: int) -> Newform:
        """The orbit of the twist of one form of an orbit."""
        if not 0 <= embedding < form.dimension:
            raise InputError(f"the embedding is {embedding}, and {form.label} has those from 0 to {form.dimension - 1}")
        level, central = self._space._level, _central_character(form, embedding)
        twisted = character_product(level.field, [central, self.character, self.character])
        levels, bad = _levels(level, central, self.character, twisted), level * self.character.conductor
        rivals = [(each, i) for n in levels for each in self._newforms(n, twisted) for i in range(each.dimension)]
        least, bound = 0, _FIRST_BOUND
        while rivals and bound <= FARTHEST_TIE:
            primes = [p for p in level.field.primes_up_to(bound) if p.norm > least and not bad.valuation(p)]
            wanted = self._twisted_values(form, embedding, primes)
            rivals = [
                (each, i)
                for each, i in rivals
                if all(map(flint.acb.overlaps, wanted, map(flint.acb, each._embedded(primes, i))))
            ]
            if len({each for each, _ in rivals}) == 1:
                return rivals[0][0]
            least, bound = bound, 2 * bound
        raise CheckError(f"the twist of {form.label} by {self.character.label} is not among the newforms of its level")
