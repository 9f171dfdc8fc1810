"""An integral module cut down to its blocks of Atkin-Lehner signs, in the plus space.

With w primes in the level a dense operator shrinks 2^w times, and on a curve four times more. The blocks are found
again from the stored involutions. Only the exact vectors of eigenspaces are stored in their coordinates, and those are
on a class set, where the coordinates follow a fixed rule.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

from shimura.fields.ideals import Prime
from shimura.hecke.module import Combination, IntegerModule, Module
from shimura.linalg.operators import BlockDiagonal, Operator
from shimura.linalg.quotients import Quotients, SignedSums
from shimura.linalg.sign_elimination import Eliminations, TooLarge
from shimura.typing import Floats


class SignedModule:
    """A module in the coordinates of its blocks of signs; or, unless it is `split`, of its plus space as a whole.

    With `by_terms`, a sum of operators is formed in the blocks, and never in the far larger module.
    """

    nbytes = 0

    def __init__(self, module: IntegerModule, quotients: Quotients, split: bool, by_terms: bool = False) -> None:
        self._by_terms = by_terms
        self._module, self._quotients, self._split = module, quotients, split
        self._operators: dict[Combination, BlockDiagonal] = {}
        self._spanning: dict[int, Floats] = {}
        self._involutions = [] if split else [quotients.operator(w).blocks[0] for w in module.involutions()]
        self.size = module.size

    def moduli(self) -> Iterator[int]:
        return self._module.moduli()

    def reduction(self, moduli: Floats) -> SignedModule:
        return self

    def vectors(self, vectors: Floats) -> Floats:
        """Rewrite vectors of the whole module in the coordinates of the blocks."""
        return self._quotients.vectors(vectors[:, :, 0])[:, :, None]

    def operator(self, combination: Combination) -> Operator | BlockDiagonal:
        blocks = self._blocks(combination)
        return blocks if self._split else blocks.blocks[0]

    def _blocks(self, combination: Combination) -> BlockDiagonal:
        if combination not in self._operators:
            self._operators[combination] = self._new_blocks(combination)
        return self._operators[combination]

    def _new_blocks(self, combination: Combination) -> BlockDiagonal:
        module, quotients = self._module, self._quotients
        if self._by_terms and len(terms := module.terms(combination)) > 1:
            rows = zip(*([(c, block) for block in self._blocks(term).blocks] for c, term in terms), strict=True)
            return BlockDiagonal([Operator.combination(row) for row in rows])
        if isinstance(quotients, Eliminations):
            return quotients.from_columns(module.columns(combination, quotients.support))
        if isinstance(quotients, SignedSums) and (columns := module.sparse_columns(combination, quotients.firsts)):
            return quotients.from_columns(*columns)
        return quotients.operator(module.operator(combination))

    def involutions(self) -> list[Operator]:
        return self._involutions

    def twists(self) -> list[tuple[int, Floats]]:
        """For each of the module's `twists`: the bits of the signs that it changes, and its values in the blocks."""
        if not isinstance(self._quotients, SignedSums):
            return []
        images, coordinates = [w.columns[0] for w in self._module.involutions()], self._quotients.coordinates
        return [
            (sum(1 << bit for bit, image in enumerate(images) if twist[image] != twist[0]), twist[coordinates])
            for twist in self._module.twists()
        ]

    def pending(self, block: int) -> list[Operator]:
        """The involutions of a block, if any, to whose fixed part a functional has yet to be projected."""
        return self._quotients.pending(block) if isinstance(self._quotients, Eliminations) else []

    def conjugation(self) -> None:
        return None

    def inner_product(self) -> Floats | None:
        return self._quotients.inner_product

    def generic(self, seed: int) -> Floats:
        vector: Floats = self.vectors(self._module.generic(seed)[None])[0]
        return vector

    def spanning_vectors(self, count: int) -> Floats:
        if count not in self._spanning:
            self._spanning[count] = self.vectors(self._module.spanning_vectors(count))
        return self._spanning[count]

    @property
    def spanning_count(self) -> int:
        return self._module.spanning_count

    def spanning_vectors_at(self, indices: Sequence[int]) -> Floats:
        return self.vectors(self._module.spanning_vectors_at(indices))

    def images(self, coefficients: Mapping[int, int], primes: Sequence[Prime]) -> Floats:
        return self.vectors(self._module.images(coefficients, primes))

    def resolvent(self) -> None:
        return None


def by_signs(module: IntegerModule, combination: Combination) -> Module:
    """The smallest form of the module that has no pending signs, and in which this operator is exact in doubles.

    A new splitting goes through `new_by_signs` if signs are pending. A stored one may have been made without it.
    """
    for split in (True, False):
        with contextlib.suppress(TooLarge):
            if signed := _signed(module, split):
                signed.operator(combination)
                return signed
    return module


def has_pending_signs(module: IntegerModule) -> bool:
    return module.inner_product() is None and _eliminations(module, True).has_pending


@lru_cache(maxsize=1)
def new_by_signs(module: IntegerModule) -> SignedModule:
    """The blocks of a module, less the old forms that its flips remove. On a curve some signs may be pending."""
    if (inner_product := module.inner_product()) is None:
        return SignedModule(module, _eliminations(module, True), True, by_terms=True)
    return SignedModule(module, SignedSums(module.involutions(), inner_product, module.flips()), True, by_terms=True)


@lru_cache(maxsize=2)
def _signed(module: IntegerModule, split: bool) -> SignedModule | None:
    if (inner_product := module.inner_product()) is not None:
        return SignedModule(module, SignedSums(module.involutions(), inner_product), True)
    quotients = _eliminations(module, split)
    return None if quotients.has_pending else SignedModule(module, quotients, split)


@lru_cache(maxsize=1)
def _eliminations(module: IntegerModule, split: bool) -> Eliminations:
    conjugation = module.conjugation()
    assert conjugation is not None
    return Eliminations(conjugation, module.involutions() if split else [])
