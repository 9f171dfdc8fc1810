"""The polygon of the points that are no farther from 0 than their images under some isometries, and walks into it.

In the Klein model, g = A + Bj cuts off the half plane x . u > 1, where u = -conj(A) B / |B|^2 is called its polar. So
the sides of the polygon belong to the vertices of the convex hull of the polars. Four dummy sides outside the disc
close the polygon in any case. Side i starts at vertex i, and its element maps it to the side of the inverse element.

A point outside the polygon comes nearer to 0 under the element of the side that lies in its direction. Repeating this
is a walk, the reduction by which the word problem is solved (Greenberg and Voight, Proposition 5.2).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from shimura.fuchsian.disc import Disc, imag, product, spinor
from shimura.jit import compiled, helper, typed_tuple
from shimura.quaternions.arrows import Words
from shimura.typing import Floats, Ints, Reals

_DUMMIES = 0.5 * np.exp(1j * (0.1 + np.arange(4) * np.pi / 2))
"""The polars of a square about the disc, turned so that no vertex lies on an axis."""
_DUMMY_SIDES = np.tile([1.0 + 0j, 0j], (4, 1))
_CLAMP = 0.999
"""How far out along a side, as a tanh, a point is taken to stand for an end that is not in the disc."""
_LONGEST_WALK = 64
"""The most steps in one of `Polygon.walks`. A caller that needs more walks again, from a point computed afresh."""


@typed_tuple(spinors="c16[:, ::1]", starts="f8[::1]", buckets="i8[::1]")
class Sectors(NamedTuple):
    """What a walk needs of a polygon. Side i has the element `spinors[i]`, and spans the bearings from `starts[i]` on.

    `buckets` cuts the bearings into equal steps, and gives the side in which each step begins, or -1 before the first.
    """

    spinors: Reals
    starts: Floats
    buckets: Ints


@compiled("i8(c16[::1], f8, i8[::1])")
def _graham_scan(points: Reals, tolerance: float, stack: Ints) -> int:
    """Write the vertices of the convex hull of the points into `stack`, and return their number.

    The points must go once round 0, and the first and the last must be the same vertex of the hull.
    """
    size = 0
    for k in range(len(points)):
        while size >= 2:
            chord, rise = points[k] - points[stack[size - 2]], points[stack[size - 1]] - points[stack[size - 2]]
            if (rise.conjugate() * chord).imag > tolerance * abs(chord):
                break
            size -= 1
        stack[size] = k
        size += 1
    return size - 1


def bearings(directions: Reals) -> Floats:
    """The bearing of each complex number: a value from 0 to 4 that increases with the argument, and is cheaper."""
    z = np.asarray(directions, np.complex128)
    slope = z.imag / (abs(z.real) + abs(z.imag))
    return np.where(z.real < 0, 2 - slope, np.where(slope < 0, 4 + slope, slope))


@helper
def walk(a: Any, b: Any, sectors: Sectors, margin: float, letters: Ints, used: int) -> int:
    """Walk the point a + bj toward the polygon. Append the sides used to `letters[:used]`, and return the new length.

    A step counts only if it lowers the height by the fraction `margin`. The walk also stops when `letters` is full, or
    when the height has fallen by 10^11: a and b have then lost over 5 of their 16 digits by cancellation.
    """
    sides, starts, buckets = sectors
    height = a.real * a.real + a.imag * a.imag + b.real * b.real + b.imag * b.imag
    floor = height * 1e-11
    while used < len(letters) and height > floor:
        direction = a * b
        slope = float(direction.imag / (abs(direction.real) + abs(direction.imag) + 1e-300))
        bearing = 2 - slope if direction.real < 0 else 4 + slope if slope < 0 else slope
        side = buckets[int(bearing * 0.25 * (len(buckets) - 1))]
        while side + 1 < len(starts) and starts[side + 1] <= bearing:
            side += 1
        if side < 0:
            side = len(starts) - 1
        a, b = sides[side, 0] * a + sides[side, 1] * b.conjugate(), sides[side, 0] * b + sides[side, 1] * a.conjugate()
        lower = a.real * a.real + a.imag * a.imag + b.real * b.real + b.imag * b.imag
        if not lower < height - margin * height:
            break
        height, letters[used] = lower, side
        used += 1
    return used


@compiled("void(c16[:, ::1], Sectors, f8, i8[::1], i8[::1])")
def _walk_each(points: Reals, sectors: Sectors, margin: float, letters: Ints, ends: Ints) -> None:
    """Walk each point. The sides used for point k go into `letters[ends[k]:ends[k + 1]]`."""
    for k in range(len(points)):
        ends[k + 1] = walk(points[k, 0], points[k, 1], sectors, margin, letters[: ends[k] + _LONGEST_WALK], ends[k])


@dataclass(frozen=True)
class Polygon:
    """A polygon about 0. `sides` are the spinors of its sides, and `starts` the bearings of its vertices, ascending.

    `dummy` marks the dummy sides, whose spinor is the identity. `ends[i]` are the two ends of side i, each as the tanh
    of its signed distance from the foot of the perpendicular from 0.
    """

    disc: Disc
    sides: Reals
    starts: Floats
    ends: Reals
    dummy: Any

    @cached_property
    def sectors(self) -> Sectors:
        buckets = np.searchsorted(self.starts, np.linspace(0, 4, 8 * len(self.starts) + 1), "right") - 1
        return Sectors(self.sides, self.starts, buckets)

    @property
    def margin(self) -> float:
        """The relative fall in height below which a point counts as lying on a side. It leaves 60% of the bits to
        errors.
        """
        return float(self.disc.epsilon**0.4)

    @cached_property
    def open_ends(self) -> Any:
        """For each end of each side, whether it lies outside the disc."""
        return (abs(self.ends) >= 1 - self.margin**2).astype(bool) | self.dummy[:, None]

    @cached_property
    def _end_points(self) -> Reals:
        true = ~self.dummy
        sides, along = self.sides[true], self.ends[true].T
        along = np.where(self.open_ends[true].T, np.where((along > 0).astype(bool), _CLAMP, -_CLAMP), along)
        a, b = abs(sides[:, 0]), abs(sides[:, 1])
        outward = -np.conj(sides[:, 0]) * sides[:, 1] / (a * b)
        foot = spinor(1.0, outward * b / (1 + a))
        return product(foot, spinor(1.0, 1j * outward * along / (1 + (1 - along * along) ** 0.5)))

    def points(self, end: int | slice) -> Reals:
        """The first (0) or last (1) end of each true side, as a spinor. A far point stands in for an open end."""
        return self._end_points[end]

    def walks(self, points: Reals) -> Words:
        """For each point, the word in the sides that walks it toward the polygon."""
        letters, ends = np.empty(_LONGEST_WALK * len(points), np.int64), np.zeros(len(points) + 1, np.int64)
        self.disc.call(_walk_each, points, self.sectors, self.margin, letters, ends)
        return Words(ends, letters[: ends[-1]])


def _turned(size: int, first: Any) -> Ints:
    """The places of a cyclic list from the `first` on. On short lists this is several times quicker than `np.roll`."""
    return np.arange(first, first + size) % size


def exterior(disc: Disc, spinors: Reals) -> tuple[Ints, Polygon]:
    """The element behind each side (-1 for a dummy), and the polygon that these elements of norm 1 cut out."""
    polars = np.concatenate([-np.conj(spinors[:, 0]) * spinors[:, 1] / abs(spinors[:, 1]) ** 2, _DUMMIES])
    order = np.argsort(bearings(polars))
    order = order[_turned(len(order), np.argmax(abs(polars[order])))]
    stack = np.empty(len(order) + 1, np.int64)
    # A polar that is within a few hundred roundings of a chord gives a side of no length, and is left out.
    size = disc.call(_graham_scan, polars[np.append(order, order[0])], 256 * disc.epsilon, stack)
    chosen = order[stack[:size]]
    dummy = chosen >= len(spinors)
    sides = np.concatenate([spinors, _DUMMY_SIDES])[chosen]
    distance = 1 / abs(polars[chosen])
    outward = polars[chosen] * distance
    # In the Klein model each side is a chord at this distance from 0. The square of half its length is 1 - distance^2,
    # which a subtraction would lose, and which equals 1 / |A|^2. For a dummy, at distance 2, it is -3.
    chord = np.where(dummy, -3.0, 1 / abs(sides[:, 0]) ** 2)
    ends = []
    # A chord meets its neighbour, at the angle t, at (d' - d cos t) / sin t from its foot. Both terms of
    # d' - d cos t = (d' - d) + d (1 - cos t) are written so that nothing cancels.
    for theirs in (_turned(size, -1), _turned(size, 1)):
        their_outward, their_distance, their_chord = outward[theirs], distance[theirs], chord[theirs]
        rise = (chord - their_chord) / (distance + their_distance) + distance * abs(their_outward - outward) ** 2 / 2
        ends.append(rise / imag(their_outward * np.conj(outward)))
    starts = bearings(outward * (distance + 1j * ends[0]))
    along = np.stack(ends, axis=1) * abs(sides[:, :1])
    turn = _turned(size, np.argmin(starts))
    polygon = Polygon(disc, sides[turn], np.maximum.accumulate(starts[turn]), along[turn], dummy[turn])
    return np.where(dummy, -1, chosen)[turn], polygon


def interior_angles(polygon: Polygon) -> Floats:
    """The angle at each vertex of a closed polygon: the sum of those that its two sides make with the ray from 0."""
    sinh = abs(polygon.sides[:, 1:])
    tanh, along = sinh / abs(polygon.sides[:, :1]), polygon.ends
    # In a right triangle, tan(angle) = tanh(opposite) / sinh(adjacent).
    opposite = np.asarray(tanh * (1 - along * along) ** 0.5, np.float64)
    adjacent = np.asarray(along, np.float64)
    return np.arctan2(opposite[:, 0], -adjacent[:, 0]) + np.roll(np.arctan2(opposite[:, 1], adjacent[:, 1]), 1)


def distances(first: Reals, second: Reals) -> Floats:
    """The tanh of half the distance between each two points, given as spinors."""
    b = np.conj(first[:, 0]) * second[:, 1] - first[:, 1] * np.conj(second[:, 0])
    a = np.conj(first[:, 0]) * second[:, 0] - first[:, 1] * np.conj(second[:, 1])
    return np.asarray(abs(b) / abs(a), np.float64)
