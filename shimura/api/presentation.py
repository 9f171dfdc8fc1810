"""A minimal presentation of the group of a curve, by Reidemeister and Schreier's method on its `Surface`.

It gives the presentation and the solution of the word problem of Greenberg and Voight, Proposition 5.2.

The loops of the 2g basis edges are hyperbolic generators, and each elliptic face gives an elliptic one. Every other
face expresses its cotree edge by the rest, and the first face leaves the one long relation. If there are elliptic
points, that relation eliminates one of their generators.

A word is a list of nonzero integers: k stands for generator k - 1, and -k for its inverse. It is the product of its
letters from left to right.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shimura.api.guard import guarded
from shimura.errors import InputError
from shimura.fuchsian.words import SideWords
from shimura.hecke.surface import Surface
from shimura.quaternions.elements import Quaternion


@dataclass(frozen=True)
class Generator:
    """`kind` is "hyperbolic", with `order` None, or "elliptic"."""

    element: Quaternion
    kind: str
    order: int | None


def _inverse(word: Sequence[int]) -> list[int]:
    return [-letter for letter in reversed(word)]


def _reduced(letters: Iterable[int]) -> list[int]:
    word: list[int] = []
    for letter in letters:
        if word and word[-1] == -letter:
            word.pop()
        else:
            word.append(letter)
    return word


@guarded
class Presentation:
    """The `generators` and `relations` of the group of a curve.

    Inside, words are paths, whose first letter acts first; so they are reversed on the way out.
    """

    def __init__(self, surface: Surface, sides: SideWords) -> None:
        self._surface, self._sides = surface, sides
        self._elliptic = np.flatnonzero(surface.face_orders > 1).tolist()
        self._face_letters = {face: len(surface.basis) + 1 + k for k, face in enumerate(self._elliptic)}
        self._last = len(surface.basis) + len(self._elliptic) if self._elliptic else None

    @cached_property
    def generators(self) -> list[Generator]:
        surface, evaluate = self._surface, self._sides.evaluate
        loops = surface.loops(surface.basis)
        return [
            *(Generator(evaluate(loops[k].tolist()), "hyperbolic", None) for k in range(len(loops))),
            *(
                Generator(evaluate(surface.face_word(f)), "elliptic", int(surface.face_orders[f]))
                for f in self._elliptic[:-1]
            ),
        ]

    @cached_property
    def _edge_words(self) -> dict[int, list[int]]:
        surface, words = self._surface, dict[int, list[int]]()

        def assign(edge: int, word: list[int]) -> None:
            words[edge], words[int(surface.reverse[edge])] = word, _inverse(word)

        for k, edge in enumerate(surface.basis.tolist()):
            assign(edge, [k + 1])
        for face in range(len(surface.cotree) - 1, 0, -1):
            first, *rest = surface.face_edges(face)
            others = [letter for edge in rest for letter in words.get(edge, ())]
            assign(first, _reduced([*self._face_letter(face), *_inverse(others)]))
        return words

    def _face_letter(self, face: int) -> list[int]:
        return [self._face_letters[face]] if face in self._face_letters else []

    @cached_property
    def _long_relation(self) -> list[int]:
        letters = (letter for edge in self._surface.face_edges(0) for letter in self._edge_words.get(edge, ()))
        return _reduced([*letters, *_inverse(self._face_letter(0))])

    @cached_property
    def _eliminated(self) -> list[int]:
        """The last elliptic generator, which the long relation holds once, in terms of the others."""
        relation = self._long_relation
        at = list(map(abs, relation)).index(self._last or 0)
        rest = _reduced(relation[at + 1 :] + relation[:at])
        return _inverse(rest) if relation[at] > 0 else rest

    @cached_property
    def relations(self) -> list[tuple[list[int], int]]:
        """Pairs (word, e), for the relation word^e = 1."""
        if not self._elliptic:
            return [(self._long_relation[::-1], 1)]
        words = [*([self._face_letters[face]] for face in self._elliptic[:-1]), self._eliminated[::-1]]
        return list(zip(words, self._surface.face_orders[self._elliptic].tolist(), strict=True))

    def edges(self, element: Quaternion) -> list[int]:
        """The closed path of an element of the group."""
        surface, point, edges = self._surface, 0, []
        for side in self._sides.solve(element):
            edges.append(point * surface.width + side)
            point = int(surface.ends[edges[-1]])
        if point:
            raise InputError("the element is in the group of level 1, but not in that of this level")
        return edges

    def word(self, element: Quaternion) -> list[int]:
        """The word problem. Raises InputError if the element is not in the group."""
        letters: list[int] = []
        for letter in (letter for edge in self.edges(element) for letter in self._edge_words.get(edge, ())):
            letters += (
                [letter]
                if abs(letter) != self._last
                else self._eliminated
                if letter > 0
                else _inverse(self._eliminated)
            )
        return _reduced(letters)[::-1]

    def evaluate(self, word: Sequence[int]) -> Quaternion:
        element = self._sides.evaluate([])
        for letter in word:
            if not 0 < abs(letter) <= len(self.generators):
                raise InputError(
                    f"the letter {letter} is no generator: there are {len(self.generators)}, counted from 1"
                )
            factor = self.generators[abs(letter) - 1].element
            element *= factor if letter > 0 else factor.inverse()
        return element

    def __repr__(self) -> str:
        hyperbolic, elliptic = len(self._surface.basis), max(len(self._elliptic) - 1, 0)
        return f"<presentation with {hyperbolic} hyperbolic and {elliptic} elliptic generators>"
