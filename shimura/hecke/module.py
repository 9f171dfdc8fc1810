"""What the decomposition sees of a space: operators and a few vectors, modulo primes of the module's choosing.

A module holds each cusp form of the level that is new at the discriminant, as often as it occurs at that level. In
non-parallel weight it holds the conjugate weights too. Its involutions have the eigenvalues w(p) of the Hilbert form.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Protocol

import flint
import numpy as np

from shimura.fields.ideals import Prime
from shimura.linalg.modular import MODULUS_BITS
from shimura.linalg.operators import BlockDiagonal, Operator
from shimura.typing import Floats, Ints

Combination = tuple[tuple[Prime, int], ...]
"""A sum of multiples of Hecke operators."""


class Reduction(Protocol):
    """A module modulo some primes. Vectors are arrays [coordinate, lane], with a single lane if they are integral."""

    nbytes: int
    """Roughly, the bytes that are held for these primes alone."""

    def operator(self, combination: Combination) -> Operator | BlockDiagonal:
        """The matrix of an operator. If it comes in blocks of signs, then no involutions are given."""

    def involutions(self) -> list[Operator]:
        """The Atkin-Lehner involutions at the primes of the level, in their order."""

    def conjugation(self) -> Operator | None:
        """Complex conjugation (Greenberg and Voight, (3.6)), if every form occurs with both of its signs."""

    def inner_product(self) -> Floats | None:
        """The diagonal, of integers, of an inner product for which all operators are self-adjoint, if one is known."""

    def generic(self, seed: int) -> Floats:
        """A random cuspidal vector."""

    def spanning_vectors(self, count: int) -> Floats:
        """The first few of a list of cuspidal vectors that span, cheapest first for `images`."""

    def images(self, coefficients: Mapping[int, int], primes: Sequence[Prime]) -> Floats:
        """For each p, T_p of the sum of spanning vectors that has these coefficients."""

    def resolvent(self) -> Floats | None:
        """In non-parallel weight, for each coordinate the value that tells its weight from the conjugate ones."""


class Module(Protocol):
    @property
    def size(self) -> int:
        """The number of coordinates."""

    def moduli(self) -> Iterator[int]: ...

    def reduction(self, moduli: Floats) -> Reduction:
        """The module modulo these primes. Raises UnluckyPrime if it has no good reduction at one of them."""


class IntegerModule(ABC):
    """A module over Z, which is its own reduction.

    It has a conjugation, or else an inner product and involutions that permute the coordinates up to one sign.
    """

    size: int
    nbytes = 0

    def moduli(self) -> Iterator[int]:
        return large_primes()

    def reduction(self, moduli: Floats) -> IntegerModule:
        return self

    def resolvent(self) -> None:
        return None

    @property
    def spanning_count(self) -> int:
        """The number of spanning vectors, if any few of them are cheap to make; otherwise 0."""
        return 0

    def spanning_vectors_at(self, indices: Sequence[int]) -> Floats:
        return self.spanning_vectors(max(indices) + 1)[list(indices)]

    def flips(self) -> list[Ints]:
        """Permutations that commute with the Hecke operators, and are -1 on `starting_vector` and on all newforms."""
        return []

    def twists(self) -> list[Floats]:
        """Signs on the coordinates whose products with a vector are cuspidal, or new, wherever that vector is."""
        return []

    def terms(self, combination: Combination) -> list[tuple[int, Combination]]:
        """An operator as a sum of multiples of those that the module holds."""
        return [(1, combination)]

    def columns(self, combination: Combination, indices: Ints) -> Floats:
        """Some columns of an operator, as a dense matrix."""
        return self.operator(combination).dense()[:, indices]

    def sparse_columns(self, combination: Combination, indices: Ints) -> tuple[Ints, Floats] | None:
        """Some columns as `SignedSums.from_columns` takes them; None if it is cheaper to cut up the whole operator."""
        return None

    def starting_vector(self, seed: int) -> Floats:
        """A random cuspidal vector that is new wherever that is cheap to arrange. Splitting by eigenspaces uses it."""
        return self.generic(seed)

    @abstractmethod
    def operator(self, combination: Combination) -> Operator: ...

    @abstractmethod
    def involutions(self) -> list[Operator]: ...

    @abstractmethod
    def conjugation(self) -> Operator | None: ...

    @abstractmethod
    def inner_product(self) -> Floats | None: ...

    @abstractmethod
    def generic(self, seed: int) -> Floats: ...

    @abstractmethod
    def spanning_vectors(self, count: int) -> Floats: ...

    @abstractmethod
    def images(self, coefficients: Mapping[int, int], primes: Sequence[Prime]) -> Floats: ...


class UnluckyPrime(Exception):
    """The module has no good reduction at one of the moduli."""


@cache
def previous_prime(n: int) -> int:
    n -= 1
    while not flint.fmpz(n).is_prime():
        n -= 1
    return n


def large_primes() -> Iterator[int]:
    """The moduli, from the largest down. They stay above the norm of any prime whose eigenvalue is within reach."""
    modulus = 1 << MODULUS_BITS
    while modulus > 1 << MODULUS_BITS - 2:
        yield (modulus := previous_prime(modulus))


def random_vector(size: int, seed: int) -> Floats:
    """Random integers of 20 bits, which are the same on every machine and in every version of numpy."""
    state = (np.arange(size, dtype=np.uint64) + np.uint64(seed << 32 | 1)) * np.uint64(0x9E3779B97F4A7C15)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        state = (state ^ state >> np.uint64(30)) * np.uint64(multiplier)
    return (state >> np.uint64(44)).astype(np.float64) - (1 << 19)
