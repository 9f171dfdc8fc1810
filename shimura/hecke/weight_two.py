"""The Hecke modules of parallel weight 2, over Z: the homology of a Shimura curve, and divisors on a class set."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from shimura.fields.ideals import Prime
from shimura.hecke.levels import BrandtLevel, CurveLevel
from shimura.hecke.module import Combination, large_primes, random_vector
from shimura.hecke.operators import Operator
from shimura.quaternions.arrows import Words
from shimura.quaternions.ideals import Degree
from shimura.typing import Floats, Ints

_SHORT_LOOPS = 24


class IntegralModule(ABC):
    """A module that is its own reduction. `matrices` holds the operators that are known, and can be filled by others."""

    size: int
    nbytes = 0

    def __init__(self, level: CurveLevel | BrandtLevel) -> None:
        self._level = level
        self.matrices: dict[Degree, Operator] = {}
        self._operators: dict[Combination, Operator] = {}

    @abstractmethod
    def _matrix(self, degree: Degree) -> Operator: ...

    @abstractmethod
    def generic(self) -> Floats: ...

    @abstractmethod
    def probes(self, count: int) -> Floats: ...

    @abstractmethod
    def images(self, weights: Mapping[int, int], primes: Sequence[Prime]) -> Floats: ...

    @abstractmethod
    def _basis(self) -> list[Ints]: ...

    @cached_property
    def basis_hash(self) -> str:
        return hashlib.blake2b(
            b"".join(part.astype("<i8").tobytes() for part in self._basis()), digest_size=8
        ).hexdigest()

    def matrix(self, degree: Degree) -> Operator:
        if degree not in self.matrices:
            self.matrices[degree] = self._matrix(degree)
        return self.matrices[degree]

    def moduli(self) -> Iterator[int]:
        return large_primes()

    def reduction(self, moduli: Floats) -> IntegralModule:
        return self

    def operator(self, combination: Combination) -> Operator:
        if combination not in self._operators:
            terms = [(c, self.matrix(Degree(prime))) for prime, c in combination]
            self._operators[combination] = Operator.combination(terms)
        return self._operators[combination]

    def involutions(self) -> list[Operator]:
        return self._involutions

    @cached_property
    def _involutions(self) -> list[Operator]:
        return [self.matrix(degree) if sign > 0 else -self.matrix(degree) for degree, sign in self._level.involutions()]

    def conjugation(self) -> Operator | None:
        return self.matrix(Degree(negative=True)) if isinstance(self._level, CurveLevel) else None

    def resolvent(self) -> None:
        return None


class Homology(IntegralModule):
    """H_1 of all components. Probes are short loops, and after those the basis."""

    def __init__(self, level: CurveLevel) -> None:
        super().__init__(level)
        self.level, self._surfaces = level, level.surfaces
        self.offsets = np.cumsum([0, *(len(surface.basis) for surface in self._surfaces)])
        self.size = int(self.offsets[-1])

    def _basis(self) -> list[Ints]:
        return [part for surface in self._surfaces for part in (surface.parents, surface.basis)]

    @cached_property
    def basis_loops(self) -> list[Words]:
        return [surface.loops(surface.basis) for surface in self._surfaces]

    def add_images(self, degree: Degree, source: int, loops: Words, weights: Ints, rows: Ints, out: Floats) -> None:
        """Add to `out[rows[k]]` the image of loop k times its weight."""
        table, kernels, points = self.level.cosets(source, degree, np.flatnonzero(np.bincount(loops.letters)))
        start, end = self.offsets[table.target : table.target + 2]
        classes = np.zeros((len(out), end - start), np.int64)
        self._surfaces[table.target].add_translates(table, kernels, points, loops, weights, rows, classes)
        out[:, start:end] += classes

    def _matrix(self, degree: Degree) -> Operator:
        images = np.zeros((self.size, self.size))
        for source, loops in enumerate(self.basis_loops):
            ours = images[self.offsets[source] : self.offsets[source + 1]]
            self.add_images(degree, source, loops, np.ones(len(loops), np.int64), np.arange(len(loops)), ours)
        return Operator.from_dense(images.T)

    def generic(self) -> Floats:
        return random_vector(self.size, 1)[:, None]

    @cached_property
    def _probes(self) -> Ints:
        """Rows (component, edge)."""
        short = [
            (rank, i, edge)
            for i, surface in enumerate(self._surfaces)
            for rank, edge in enumerate(surface.short_edges(_SHORT_LOOPS).tolist())
        ]
        basis = [(i, edge) for i, surface in enumerate(self._surfaces) for edge in surface.basis.tolist()]
        return np.array([row[1:] for row in sorted(short, key=lambda row: (row[0] // 6, row[1]))] + basis)

    def probes(self, count: int) -> Floats:
        chosen = self._probes[:count]
        classes = np.zeros((len(chosen), self.size, 1))
        for i, surface in enumerate(self._surfaces):
            if len(rows := np.flatnonzero(chosen[:, 0] == i)):
                found = surface.classes(surface.loops(chosen[rows, 1]), 0 * rows)
                classes[rows, self.offsets[i] : self.offsets[i + 1], 0] = found
        return classes

    def images(self, weights: Mapping[int, int], primes: Sequence[Prime]) -> Floats:
        chosen, values = self._probes[list(weights)], np.array(list(weights.values()))
        out = np.zeros((len(primes), self.size))
        for i, surface in enumerate(self._surfaces):
            if len(rows := np.flatnonzero(chosen[:, 0] == i)):
                arguments = i, surface.loops(chosen[rows, 1]), values[rows], 0 * rows
                for k, prime in enumerate(primes):
                    self.add_images(Degree(prime), *arguments, out[k : k + 1])
        return out[:, :, None]


class BrandtModule(IntegralModule):
    """Divisors on the orbits. The cuspidal ones have degree 0 on each component; probes are differences of two orbits."""

    def __init__(self, level: BrandtLevel) -> None:
        super().__init__(level)
        self.level, self.size = level, len(level.states)

    def _basis(self) -> list[Ints]:
        return [self.level.states]

    def _matrix(self, degree: Degree) -> Operator:
        images = self.level.orbits[self.level.images(degree, self.level.states)[2]]
        columns = np.repeat(np.arange(self.size), images.shape[1])
        return Operator.from_entries(self.size, images.ravel(), columns, np.ones((images.size, 1)))

    @cached_property
    def _probes(self) -> Ints:
        """Rows (orbit, the first orbit of its component). Orbits of few classes come first, in a scattered order."""
        components = self.level.components
        order = np.lexsort([random_vector(self.size, 2), self.level.states // self.level.line.size])
        bases = order[np.unique(components[order], return_index=True)[1]][components[order]]
        return np.compress(order != bases, np.stack([order, bases], axis=1), axis=0)

    def generic(self) -> Floats:
        values = random_vector(len(self._probes), 1)
        vector = np.bincount(self._probes[:, 0], values, self.size) - np.bincount(self._probes[:, 1], values, self.size)
        return vector[:, None].astype(np.float64)

    def probes(self, count: int) -> Floats:
        chosen = self._probes[:count]
        vectors = np.zeros((len(chosen), self.size, 1))
        vectors[np.arange(len(chosen))[:, None], chosen, 0] = [1, -1]
        return vectors

    def images(self, weights: Mapping[int, int], primes: Sequence[Prime]) -> Floats:
        signed = np.outer(list(weights.values()), [1, -1]).ravel()
        divisor = np.bincount(self._probes[list(weights)].ravel(), signed, self.size)
        support, out = np.flatnonzero(divisor), np.zeros((len(primes), self.size, 1))
        states, values = self.level.states[support], divisor[support]
        for k, prime in enumerate(primes):
            images = self.level.orbits[self.level.images(Degree(prime), states)[2]]
            out[k, :, 0] = np.bincount(images.ravel(), np.repeat(values, images.shape[1]), self.size)
        return out
