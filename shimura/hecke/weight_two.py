"""The Hecke modules of parallel weight 2, over Z: the homology of a Shimura curve, and divisors on a class set."""

from __future__ import annotations

import hashlib
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from shimura.fields.ideals import Prime
from shimura.hecke.far_rows import add_far_images
from shimura.hecke.levels import BrandtLevel, CurveLevel
from shimura.hecke.module import Combination, IntegerModule, random_vector
from shimura.hecke.new_part import NewProjection
from shimura.hecke.tables import bundle, hecke_table, prepare_bundles, prime_ranges
from shimura.jit import compiled, typed_tuple
from shimura.linalg.operators import Operator
from shimura.quaternions.arrows import Words
from shimura.quaternions.ideals import Degree
from shimura.typing import Floats, Ints

_SHORT_LOOPS = 24
_LARGEST_KEPT = 1 << 18
_STEPS_A_CALL = 1 << 20
"""Python sees an interrupt only between calls to compiled functions."""


class WeightTwoModule(IntegerModule):
    """A Hecke module over Z. `matrices` holds the operators that are known, and stored ones may be put there.

    Unless `keeps_matrices` is set, a large T_p is not kept, and none is made whole if only some columns are wanted.
    """

    keeps_matrices = False

    def __init__(self, level: CurveLevel | BrandtLevel) -> None:
        self._level = level
        self.matrices: dict[Degree, Operator] = {}
        self._operators: dict[Combination, Operator] = {}
        self._kept_columns: dict[tuple[Prime, bytes], Any] = {}

    @abstractmethod
    def _matrix(self, degree: Degree) -> Operator: ...

    @abstractmethod
    def _columns(self, degree: Degree, indices: Ints) -> Any: ...

    def _columns_at(self, prime: Prime, indices: Ints) -> Any:
        """Small `_columns` are kept, since the operators that are tried in turn share their primes."""
        if (columns := self._kept_columns.get(key := (prime, indices.tobytes()))) is None:
            columns = self._columns(Degree(prime), indices)
            if columns.size <= _LARGEST_KEPT:
                self._kept_columns[key] = columns
        return columns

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

    def operator(self, combination: Combination) -> Operator:
        if combination not in self._operators:
            (first, c), *others = combination
            if not (others or self.keeps_matrices) and self.size * first.norm > _LARGEST_KEPT:
                # The blocks of signs keep their part of it, and a large module has no room for both.
                return Operator.combination([(c, self.matrices.get(Degree(first)) or self._matrix(Degree(first)))])
            terms = [(c, self.matrix(Degree(prime))) for prime, c in combination]
            self._operators[combination] = Operator.combination(terms)
        return self._operators[combination]

    def terms(self, combination: Combination) -> list[tuple[int, Combination]]:
        return [(c, ((prime, 1),)) for prime, c in combination]

    def involutions(self) -> list[Operator]:
        return self._involutions

    @cached_property
    def _involutions(self) -> list[Operator]:
        return [self.matrix(degree) if sign > 0 else -self.matrix(degree) for degree, sign in self._level.involutions()]

    def conjugation(self) -> Operator | None:
        return self.matrix(Degree(negative=True)) if isinstance(self._level, CurveLevel) else None

    def inner_product(self) -> Floats | None:
        return self._level.stabiliser_orders.astype(np.float64) if isinstance(self._level, BrandtLevel) else None


class Homology(WeightTwoModule):
    """H_1 of all components of a curve. Its spanning vectors are short loops, and after those the basis."""

    def __init__(self, level: CurveLevel) -> None:
        super().__init__(level)
        self.level, self._surfaces = level, level.surfaces
        offsets = np.cumsum([0, *(len(surface.basis) for surface in self._surfaces)]).tolist()
        self.size, self._coordinates = offsets[-1], [slice(*ends) for ends in pairwise(offsets)]

    def _basis(self) -> list[Ints]:
        return [part for surface in self._surfaces for part in (surface.parents, surface.basis)]

    @cached_property
    def basis_loops(self) -> list[Words]:
        return [surface.loops(surface.basis) for surface in self._surfaces]

    def _matrix(self, degree: Degree) -> Operator:
        return Operator.from_dense(self._columns(degree, np.arange(self.size)))

    def columns(self, combination: Combination, indices: Ints) -> Floats:
        if self.keeps_matrices:
            return super().columns(combination, indices)
        (prime, c), *others = combination
        total: Floats = self._columns_at(prime, indices)
        if others or c != 1:
            total = c * total
            for prime, c in others:
                total += c * self._columns_at(prime, indices)
        return total

    def _columns(self, degree: Degree, indices: Ints) -> Floats:
        """Ascending columns of a Hecke operator (Greenberg and Voight, Algorithm 5.9, on homology as in section 6)."""
        images = np.zeros((self.size, len(indices)))
        for source, (loops, ours) in enumerate(zip(self.basis_loops, self._coordinates, strict=True)):
            table, cosets, points = self.level.cosets(source, degree, np.flatnonzero(np.bincount(loops.letters)))
            target, (start, stop) = self._surfaces[table.target], np.searchsorted(indices, [ours.start, ours.stop])
            # A loop takes some steps for each letter and coset, and then one pass over the edges.
            steps = len(cosets) * len(loops.letters) // max(len(loops), 1) + len(target.ends) // 16
            for first in range(start, stop, count := max(1, _STEPS_A_CALL // steps)):
                part = slice(first, min(first + count, stop))
                chosen = loops if part.stop - first == len(loops) else loops.select(indices[part] - ours.start)
                rows, classes = np.arange(len(chosen)), np.zeros((len(chosen), len(target.basis)), np.int64)
                target.add_translates(table, cosets, points, chosen, np.ones_like(rows), rows, classes)
                images[self._coordinates[table.target], part] = classes.T
        return images

    def generic(self, seed: int) -> Floats:
        return random_vector(self.size, seed)[:, None]

    @cached_property
    def _spanning(self) -> Ints:
        """The spanning vectors as rows (component, edge), each the loop through that edge."""
        short = [
            (rank, i, edge)
            for i, surface in enumerate(self._surfaces)
            for rank, edge in enumerate(surface.short_edges(_SHORT_LOOPS).tolist())
        ]
        basis = [(i, edge) for i, surface in enumerate(self._surfaces) for edge in surface.basis.tolist()]
        return np.array([row[1:] for row in sorted(short, key=lambda row: (row[0] // 6, row[1]))] + basis)

    def spanning_vectors(self, count: int) -> Floats:
        chosen = self._spanning[:count]
        classes = np.zeros((len(chosen), self.size, 1))
        for i, surface in enumerate(self._surfaces):
            if len(rows := np.flatnonzero(chosen[:, 0] == i)):
                found = surface.classes(surface.loops(chosen[rows, 1]), 0 * rows)
                classes[rows, self._coordinates[i], 0] = found
        return classes

    def images(self, coefficients: Mapping[int, int], primes: Sequence[Prime]) -> Floats:
        chosen, values = self._spanning[list(coefficients)], np.array(list(coefficients.values()))
        out, position = np.zeros((len(primes), self.size), np.int64), {prime: k for k, prime in enumerate(primes)}
        for source, surface in enumerate(self._surfaces):
            if not len(rows := np.flatnonzero(chosen[:, 0] == source)):
                continue
            loops = surface.loops(chosen[rows, 1])
            sides, arguments = np.unique(loops.letters), (loops, values[rows], 0 * rows)
            for part in prime_ranges(primes, self.level.eichler):
                together = bundle(self.level.domain, source, part)
                points, starts = self.level.line.move_one(together, 0), together.starts.tolist()
                for prime, start, end in zip(part, starts, starts[1:], strict=False):
                    if (k := position.get(prime)) is not None:
                        table = hecke_table(self.level.domain, source, Degree(prime))
                        table.require(sides)
                        ours = out[k : k + 1, self._coordinates[table.target]]
                        self._surfaces[table.target].add_translates(
                            table, table.cosets, points[start:end], *arguments, ours
                        )
        return out[:, :, None].astype(np.float64)


class BrandtModule(WeightTwoModule):
    """Divisors on the unit orbits. Cuspidal ones have degree 0 on each component, and are spanned by differences."""

    def __init__(self, level: BrandtLevel) -> None:
        super().__init__(level)
        self.level, self.size = level, len(level.states)

    def _basis(self) -> list[Ints]:
        return [self.level.states]

    def _matrix(self, degree: Degree) -> Operator:
        images = self._columns(degree, np.arange(self.size))
        return Operator.from_columns(images.shape[1] * np.arange(self.size + 1), images.ravel(), np.ones(images.size))

    def _columns(self, degree: Degree, indices: Ints) -> Ints:
        """For each of these unit orbits, a row of those that its arrows lead to."""
        images: Ints = self.level.orbits[self.level.images(degree, self.level.states[indices])[2]]
        return images

    def sparse_columns(self, combination: Combination, indices: Ints) -> tuple[Ints, Floats] | None:
        if self.keeps_matrices:
            return None
        parts = [self._columns_at(prime, indices) for prime, _ in combination]
        values = np.repeat([float(c) for _, c in combination], [part.shape[1] for part in parts])
        return parts[0] if len(parts) == 1 else np.hstack(parts), values

    @cached_property
    def _spanning(self) -> Ints:
        """The spanning vectors as rows (unit orbit, the first one of its component), class by class."""
        components = self.level.components
        order = np.lexsort([random_vector(self.size, 2), self.level.states // self.level.line.size])
        bases = order[np.unique(components[order], return_index=True)[1]][components[order]]
        return np.compress(order != bases, np.stack([order, bases], axis=1), axis=0)

    @cached_property
    def projections(self) -> dict[Prime, NewProjection]:
        """The projections that `starting_vector` applies: at as many high prime powers as leave it exact in doubles."""
        # Random entries have 19 bits. Going over to the blocks and to functionals multiplies by at most the rest.
        factors, found = self.level.level.factors, {}
        flips = 2 * sum(prime.norm == 2 and e >= 3 for prime, e in factors)
        room = (1 << max(0, 52 - 19 - 2 * (len(factors) + flips))) // int(self.level.stabiliser_orders.max())
        for prime, e in factors:
            if e >= 3:
                projection = NewProjection(self.level, prime, self.matrix(Degree(prime, e)))
                if projection.growth <= room:
                    found[prime], room = projection, room // projection.growth
        return found

    def flips(self) -> list[Ints]:
        return [flip for projection in self.projections.values() for flip in projection.flips]

    def twists(self) -> list[Floats]:
        # The components are numbered in the order of their signatures, which makes the group law the xor.
        components, count = self.level.components, int(self.level.components.max()) + 1
        return [np.array([(-1.0) ** (k & i).bit_count() for i in range(count)])[components] for k in range(1, count)]

    def starting_vector(self, seed: int) -> Floats:
        if not self.projections:
            return self.generic(seed)
        # Eisenstein series have level 1, so they go with the old forms.
        divisor = random_vector(self.size, seed).astype(np.int64)
        for projection in self.projections.values():
            divisor = projection.apply(divisor)
        for projection in self.projections.values():
            projection.check(divisor)
        return divisor[:, None].astype(np.float64)

    def generic(self, seed: int) -> Floats:
        values = random_vector(len(self._spanning), seed)
        vector = np.bincount(self._spanning[:, 0], values, self.size) - np.bincount(
            self._spanning[:, 1], values, self.size
        )
        return vector[:, None].astype(np.float64)

    @property
    def spanning_count(self) -> int:
        return len(self._spanning)

    def spanning_vectors(self, count: int) -> Floats:
        return self.spanning_vectors_at(range(min(count, self.spanning_count)))

    def spanning_vectors_at(self, indices: Sequence[int]) -> Floats:
        chosen = self._spanning[list(indices)]
        vectors = np.zeros((len(chosen), self.size, 1))
        vectors[np.arange(len(chosen))[:, None], chosen, 0] = [1, -1]
        return vectors

    def images(self, coefficients: Mapping[int, int], primes: Sequence[Prime]) -> Floats:
        signed = np.outer(list(coefficients.values()), [1, -1]).ravel()
        divisor = np.bincount(self._spanning[list(coefficients)].ravel(), signed, self.size).astype(np.float64)
        level, support = self.level, np.flatnonzero(divisor)
        out, position = np.zeros((len(primes) + 1, self.size)), {prime: k for k, prime in enumerate(primes)}
        sources = np.unique(level.states[support] // level.line.size).tolist()
        for part in prime_ranges(add_far_images(level, divisor, primes, out), level.eichler):
            prepare_bundles(level.classes, sources, part)
            rows = np.array([position.get(prime, len(primes)) for prime in part])
            for orbit in support:
                source, point = divmod(int(level.states[orbit]), level.line.size)
                together = bundle(level.classes, source, part)
                points = level.line.move_one(together, point)
                arrivals = _Arrivals(together.starts, together.arrows.targets, points, level.line.size)
                _tally(arrivals, level.orbits, divisor[orbit], rows, out)
        return out[:-1, :, None]


@typed_tuple(starts="i8[::1]", classes="i8[::1]", points="i8[::1]", line_size="i8")
class _Arrivals(NamedTuple):
    """The states (class, point) to which arrows take one state. Those of the k-th prime begin at `starts[k]`."""

    starts: Ints
    classes: Ints
    points: Ints
    line_size: int


@compiled("void(_Arrivals, i8[::1], f8, i8[::1], f8[:, ::1])")
def _tally(arrivals: _Arrivals, unit_orbits: Ints, coefficient: float, rows: Ints, out: Floats) -> None:
    """Add the coefficient to `out[rows[k]]` at each unit orbit that the k-th prime reaches. The last row is skipped."""
    starts, classes, points, size = arrivals
    for k in range(len(rows)):
        if rows[k] < len(out) - 1:
            for i in range(starts[k], starts[k + 1]):
                out[rows[k], np.uint64(unit_orbits[np.uint64(classes[i] * size + points[i])])] += coefficient
