"""The search for the Dirichlet domain of one component: the algorithm of Proposition 5.2 of Greenberg and Voight.

Enumerations about random centres supply units, and the polygon that they cut out is then closed up. Wherever a side's
element takes an end of that side out of the polygon, walking that point back gives a unit that cuts the end off. When
nothing is left to cut, and the polygon is still open or too large, more centres follow, half of them in its gaps.
"""

from __future__ import annotations

import itertools
import math
from fractions import Fraction

import numpy as np

from shimura.errors import CheckError, LimitError, PrecisionError
from shimura.fuchsian.disc import Disc, product
from shimura.fuchsian.enumeration import Enumerator
from shimura.fuchsian.polygon import exterior
from shimura.fuchsian.tile import Tile, glue
from shimura.quaternions.arrows import Arrows, Words
from shimura.quaternions.ideals import ArrowSearch, Degree
from shimura.quaternions.representatives import Representatives
from shimura.typing import Floats, Reals

_MOST_ROUNDS = 400
_MOST_FAILURES = 6


class _Closure:
    """A growing set of units, of which only the sides of their polygon are kept.

    A unit with |A|^2 above the `ceiling` lies far beyond the expected polygon, and is ignored to spare the precision.
    """

    def __init__(self, representatives: Representatives, disc: Disc, component: int, ceiling: float) -> None:
        self._representatives, self._disc, self.ceiling = representatives, disc, ceiling
        self._identity = representatives.identity(component)
        self.sides = self._identity[:0]
        self._spinors = disc.spinors(self.sides.vectors)
        self._rows, self.polygon = exterior(disc, self._spinors)
        self._seen = set(self._identity.names())

    def forget(self) -> None:
        """Allow the units that were tried and dropped to be tried again."""
        self._seen = {*self._identity.names(), *self.sides.names()}

    def add(self, units: Arrows) -> None:
        """Take in some units, and then all those that walking their products gives, until there are no new ones."""
        while len(units := self._unseen(units)):
            spinors = self._disc.spinors(units.vectors)
            low = np.flatnonzero(abs(spinors[:, 0]) ** 2 < self.ceiling)
            units, spinors = Arrows.join([self.sides, units[low]]), np.concatenate([self._spinors, spinors[low]])
            self._rows, self.polygon = exterior(self._disc, spinors)
            kept = self._rows[self._rows >= 0]
            dropped = np.flatnonzero(np.bincount(kept, minlength=len(units)) == 0)
            self.sides, self._spinors = units[kept], spinors[kept]
            ends = product(self._spinors, self.polygon.points(slice(2)))
            starts = units[np.concatenate([dropped, kept, kept])]
            units = self._walked(starts, np.concatenate([spinors[dropped], *ends]))

    def _unseen(self, units: Arrows) -> Arrows:
        """Those of the units and their inverses that have not been tried, each once."""
        units = Arrows.join([units, self._representatives.inverse(units)])
        fresh = {key: row for row, key in enumerate(units.names()) if key not in self._seen}
        self._seen.update(fresh)
        return units[np.array(list(fresh.values()), np.int64)]

    def _walked(self, units: Arrows, points: Reals) -> Arrows:
        """Each unit times the word that walks its point toward the polygon, if that word is not empty."""
        words = self.polygon.walks(points)
        moved = np.flatnonzero(np.diff(words.starts))
        words = words.select(moved)
        side_numbers = np.cumsum(self._rows >= 0) - 1
        multipliers = self._representatives.left(self.sides)
        return self._representatives.multiply_small(
            units[moved], multipliers, Words(words.starts, side_numbers[words.letters])
        )

    def gaps(self, count: int, rng: np.random.Generator) -> Floats:
        """Random angles, half of which point into the gaps between sides that do not meet."""
        angles = rng.uniform(0, 2 * np.pi, count)
        spinors = np.asarray(self._spinors, np.complex128)
        open_after = self.polygon.open_ends[self._rows >= 0, 1]
        if len(spinors) > 2 and open_after.any():
            middles, spans = np.angle(-np.conj(spinors[:, 0]) * spinors[:, 1]), np.arcsin(1 / abs(spinors[:, 0]))
            widths = np.maximum((np.roll(middles, -1) - middles) % (2 * np.pi) - spans - np.roll(spans, -1), 0)
            aimed = rng.choice(np.flatnonzero(open_after), count // 2)
            angles[: count // 2] = (middles + spans)[aimed] + widths[aimed] * rng.uniform(0, 1, count // 2)
        return angles


def find_tile(representatives: Representatives, disc: Disc, component: int, euler_characteristic: Fraction) -> Tile:
    """The domain of one component, which has this Euler characteristic. The caller certifies it.

    Raises PrecisionError if the disc's centre and precision do not lead to a domain.
    """
    area, rng = -2 * math.pi * float(euler_characteristic), np.random.default_rng(component)
    search = ArrowSearch(representatives, representatives.vertices[component : component + 1], Degree())
    masks = representatives.scalars.positive_masks.tolist()
    enumerators = [Enumerator(disc, search.lattice(component, mask), component) for mask in masks]
    # These sizes only affect the time. The elements of the sides reach to a height of about area^2. A centre finds a
    # unit with the chance 2 pi reach / area, and a round aims at a twenty-fourth of the area in units.
    reach = enumerators[0].reach
    height = 0.3 * (area + reach + 5) ** 2
    closure, failures = _Closure(representatives, disc, component, 1000 * height), 0
    count = math.ceil((area / 24 + 2) * (area / (2 * math.pi * reach)) + 1)
    for attempt in itertools.count(1):
        spread = height * 1.5 ** min(attempt // 4, 12)
        found = [each.about(1 + spread * rng.uniform(0, 1, count), closure.gaps(count, rng)) for each in enumerators]
        closure.ceiling = 1000 * spread
        closure.add(Arrows.join(found))
        if not closure.polygon.open_ends.any():
            try:
                tile = glue(representatives, closure.sides, closure.polygon)
            except (PrecisionError, LimitError) as error:
                failures += 1
                if failures == _MOST_FAILURES:
                    raise PrecisionError(str(error)) from None
                closure.forget()
                continue
            if tile.euler_characteristic == euler_characteristic:
                return tile
            if (tile.euler_characteristic / euler_characteristic).denominator != 1:
                raise CheckError("the area of a closed domain is no multiple of the one from zeta(-1)")
        if attempt % 8 == 0:
            closure.forget()
        if attempt == _MOST_ROUNDS:
            break
    raise PrecisionError("the polygon did not close")
