"""The ideal classes of a definite maximal order, modulo the centre, with their unit groups and neighbours.

They are found by walking the trees at the walking primes (Kirschmer and Voight). A neighbour is told
from known classes by the theta series of its lattice of maps to a reference class, and identified with one by an
element of least norm. The set is complete, and without repetition, because the sum of 1/|units| is the mass.
"""

from __future__ import annotations

import hashlib
import math
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from shimura.errors import CheckError
from shimura.fields.ideals import Ideal
from shimura.fields.zeta import mass
from shimura.quaternions.arrows import Arrows
from shimura.quaternions.frame import Frame, Multipliers, checked, neighbour, root_vertex
from shimura.quaternions.ideals import ArrowSearch, Degree
from shimura.quaternions.order import maximal_order
from shimura.quaternions.scalars import choose_scalars
from shimura.quaternions.short_vectors import short_vectors
from shimura.typing import Big, Ints

_FEW_CLASSES = 4


class ClassSet:
    """`units` are sorted by class. `edges` hold, class by class and walking prime by prime, one arrow for each kernel."""

    def __init__(self, frame: Frame, thetas: list[int], units: Arrows, edges: Arrows) -> None:
        self.frame, self.thetas, self.units, self.edges, self.field = frame, thetas, units, edges, frame.field
        self.walking = frame.scalars.primes[: frame.scalars.walking]
        self.offsets = np.cumsum([0, *(q.p + 1 for q in self.walking)])
        self.fan = int(self.offsets[-1])

    def __len__(self) -> int:
        return len(self.thetas)

    @cached_property
    def left(self) -> Multipliers:
        return self.frame.left(self.edges)

    @cached_property
    def right_inverses(self) -> Multipliers:
        return self.frame.right(self.frame.inverse(self.edges))

    @cached_property
    def components(self) -> Ints:
        """The image of each class in Cl+/2."""
        kinds = [(self.frame.scalars.signatures ^ self.frame.parities(vertex)).min() for vertex in self.frame.vertices]
        return np.unique(kinds, return_inverse=True)[1]

    @cached_property
    def _points(self) -> float:
        """How many short vectors it takes to tell most classes apart."""
        size = float(mass(self.field, self.frame.order.discriminant))
        # In higher degree each vector's norm says more, and costs more.
        return (16 + 4 * math.sqrt(size)) / self.field.degree

    def theta(self, search: ArrowSearch) -> int:
        """An invariant of the class of the search's source; 0 if no known class lies on its component."""
        reference, masks = next(((i, masks) for i in range(len(self)) if (masks := search.masks(i))), (len(self), []))
        if not masks:
            return 0
        series = []
        for mask in masks:
            lattice = search.lattice(reference, mask)
            bound, last = (
                math.floor(math.exp((math.log(volume) - lattice.log_expected(1)) * 2 / len(lattice.rows)) + 0.01)
                for volume in (2 * self._points, 50 * self._points)
            )
            # In high degree short vectors are far fewer than the volume says, and trying each class is cheaper.
            while len(vectors := short_vectors(lattice.rows, bound + 0.5)) < self._points and bound < last:
                bound += 1 + bound // len(lattice.rows)
            values = (vectors @ lattice.rows) ** 2
            norms = values.reshape(len(values), self.field.degree, 4).sum(axis=2)
            series.append(sorted(np.rint([norms.sum(axis=1), (norms**2).sum(axis=1)]).astype(int).T.tolist()))
        digest = hashlib.blake2b(repr((reference, sorted(series))).encode(), digest_size=7).digest()
        return int.from_bytes(digest)

    def identify(self, search: ArrowSearch, source: int, theta: int | None = None) -> Arrows | None:
        """An arrow that the search finds, whichever class it leads to."""
        if theta is None and len(self) > _FEW_CLASSES:
            theta = self.theta(search)
        # The invariant rests on rounding, so it only says where to look first.
        for target in sorted(range(len(self)), key=lambda i: self.thetas[i] != theta):
            if len(found := isomorphisms(search, source, target, most=1)):
                return found
        return None

    def check(self) -> None:
        self.frame.order.certify()
        self.frame.check_units(self.units)
        orders = np.bincount(self.units.sources, minlength=len(self))
        distinct = len(set(zip(self.units.sources.tolist(), self.units.names(), strict=True))) == len(self.units)
        if not distinct or not orders.all() or total_mass(orders) != mass(self.field, self.frame.order.discriminant):
            raise CheckError("the class set does not have the mass from zeta(-1)")
        positions = np.arange(len(self.edges)) % self.fan
        for q, offset in zip(self.walking, self.offsets, strict=False):
            rows = np.flatnonzero((offset <= positions) & (positions <= offset + q.p))
            if (self.frame.kernels(self.edges[rows], q, 1) != positions[rows] - offset).any():
                raise CheckError(f"the neighbours at {q.label} do not have their kernels")

    def dump(self) -> tuple[dict[str, Any], dict[str, Big]]:
        header, arrays = self.frame.dump()
        ours = {"thetas": np.array(self.thetas), "units": self.units.to_array(), "edges": self.edges.to_array()}
        return header, {**arrays, **ours}

    @classmethod
    def load(cls, discriminant: Ideal, header: dict[str, Any], arrays: dict[str, Big]) -> ClassSet:
        units, edges = (Arrows.from_array(arrays[name]) for name in ("units", "edges"))
        return cls(Frame.load(discriminant, header, arrays), arrays["thetas"].tolist(), units, edges)


def total_mass(orders: Ints) -> Fraction:
    return sum((Fraction(1, int(order)) for order in orders), Fraction())


def isomorphisms(search: ArrowSearch, source: int, target: int, most: int | None = None) -> Arrows:
    """By the inequality of the means, the vectors of squared length n are those of exactly the wanted norm."""
    found = [search.frame.identity(source)[:0]]
    for mask in search.masks(target):
        lattice = search.lattice(target, mask)
        found.append(lattice.arrows(source, target, short_vectors(lattice.rows, len(lattice.rows) / 4 + 1e-3, most)))
        if most and len(found[-1]):
            break
    return Arrows.join(found)


class _Explorer:
    """The class set while it grows. The shift grows with the depth of the vertices, and arrows are rescaled to it."""

    def __init__(self, discriminant: Ideal) -> None:
        order, scalars = maximal_order(discriminant, definite=True), choose_scalars(discriminant, definite=True)
        self._depths = (np.arange(len(scalars.primes)) < scalars.walking).astype(np.int64)
        self._margin = self._depths.copy()
        self.frame = Frame(order, scalars, root_vertex(scalars)[None], Frame.shift_for(scalars, self._depths))
        self._missing = mass(discriminant.field, discriminant)
        self.units: list[Arrows] = []
        self.edges: list[dict[int, Arrows]] = []
        self.known = ClassSet(self.frame, [], *[self.frame.identity(0)] * 2)
        self._classes_with: dict[int, list[int]] = {}
        self._admit()

    def _admit(self, theta: int = 0) -> None:
        """Take in the frame's last vertex."""
        new = len(self.units)
        search = ArrowSearch(self.frame, self.frame.vertices[new], Degree())
        self.units.append(isomorphisms(search, new, new))
        self.edges.append({})
        self._missing -= Fraction(1, max(len(self.units[new]), 1))
        if self._missing < 0:
            raise CheckError("the ideal classes found exceed the mass")
        self.known.frame = self.frame
        self.known.thetas.append(0)
        self.known.thetas[new] = theta or self.known.theta(search)
        self._classes_with.setdefault(self.known.thetas[new], []).append(new)

    def _extend(self, vertex: Big, theta: int) -> None:
        old = self.frame
        depths = np.maximum(self._depths, old.depths(vertex) + self._margin)
        deeper, self._depths = (depths > self._depths).any(), depths
        self.frame = old.extended(vertex, Frame.shift_for(old.scalars, depths) if deeper else old.shift)
        if deeper:
            matrix = old.scalar_matrix(self.frame.shift / old.shift)

            def rescaled(arrows: Arrows) -> Arrows:
                return checked(Arrows(arrows.vectors @ matrix, arrows.masks, arrows.sources, arrows.targets))

            self.units = [rescaled(units) for units in self.units]
            self.edges = [{position: rescaled(edge) for position, edge in row.items()} for row in self.edges]
        self._admit(theta)

    def explore(self, source: int, k: int, point: int) -> None:
        vertex = neighbour(self.frame.vertices[source], k, self.known.walking[k].p, point)
        search = ArrowSearch(self.frame, vertex, Degree())
        theta = self.known.theta(search)
        edge = None if self._missing else self.known.identify(search, source, theta)
        for target in self._classes_with.get(theta, []) if self._missing else []:
            if len(found := isomorphisms(search, source, target, most=1)):
                edge = found
                break
        if edge is None:
            self._extend(vertex, theta)
            new = len(self.units) - 1
            edge = isomorphisms(ArrowSearch(self.frame, vertex, Degree()), source, new, most=1)
        for arrow in (edge, self.frame.inverse(edge)):
            start = int(arrow.sources[0])
            orbit = self.frame.compose(arrow, self.units[start])
            for row, kernel in enumerate(self.frame.kernels(orbit, self.known.walking[k], 1).tolist()):
                self.edges[start].setdefault(int(self.known.offsets[k]) + kernel, orbit[row : row + 1])


def class_set(discriminant: Ideal) -> ClassSet:
    explorer, source = _Explorer(discriminant), 0
    known = explorer.known
    while source < len(explorer.units):
        for k, q in enumerate(known.walking):
            for point in range(q.p + 1):
                if known.offsets[k] + point not in explorer.edges[source]:
                    explorer.explore(source, k, point)
        source += 1
    edges = Arrows.join([row[position] for row in explorer.edges for position in range(known.fan)])
    classes = ClassSet(explorer.frame, known.thetas, Arrows.join(explorer.units), edges)
    classes.check()
    return classes
