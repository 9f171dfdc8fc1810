"""Finding arrows in an indefinite algebra by many small enumerations (Page; Rickards, arXiv 2110.11503).

For a point z = h(0) and a reach T, the positive form |x h|^2 / T + (sum of nrd(x) at the other places) is at most n on
the x of norm 1 with cosh d(x z, 0) <= T. The ellipsoid holds about T^2 lattice points and about T of these, so T is
chosen to make the enumeration cost about as much as the LLL reduction before it.
"""

from __future__ import annotations

import math

import numpy as np

from shimura.fuchsian.disc import CENTRE_SCALE, Disc, product
from shimura.quaternions.arrows import Arrows
from shimura.quaternions.ideals import IdealLattice
from shimura.quaternions.short_vectors import enumerate_into
from shimura.typing import Floats

_MOST_FROM_ONE = 8


class Prober:
    """Looks in one lattice for the arrows of its norm."""

    def __init__(self, disc: Disc, lattice: IdealLattice, source: int, target: int, negative: bool = False) -> None:
        self._lattice, self._source, self._target = lattice, source, target
        self._degree = n = len(lattice.rows) // 4
        norm = CENTRE_SCALE**2 - disc.centre[0] ** 2 - disc.centre[1] ** 2
        self._spinors = (lattice.rows[:, :4] @ (disc.conjugation / norm).astype(np.float64)).view(np.complex128)
        # In high degree most branches of the enumeration die, so it is given few points to find.
        points = 60.0 if n <= 3 else 60.0 / (n - 2) ** 2
        self.reach = max(1.5, math.exp((math.log(points) - lattice.log_expected(n)) / 2))
        self._split_norm = (-1 if negative else 1) / self.reach

    def probe(self, heights: Floats, angles: Floats) -> Arrows:
        """Arrows that bring near 0 one of the points with these cosh of the distance and these arguments."""
        points = np.stack([np.sqrt((heights + 1) / 2), np.sqrt((heights - 1) / 2) * np.exp(1j * angles)], axis=1)
        rows = np.tile(self._lattice.rows, (len(points), 1, 1))
        rows[:, :, :4] = product(self._spinors[None], points[:, None]).view(np.float64) / math.sqrt(self.reach)
        found, count = np.empty((_MOST_FROM_ONE * len(points), rows.shape[1]), np.int64), 0
        for form in rows:
            count += enumerate_into(form, self._degree + 1e-6, self._split_norm, found[count : count + _MOST_FROM_ONE])
        return self._lattice.arrows(self._source, self._target, found[:count])
