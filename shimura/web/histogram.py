"""The histogram of normalised eigenvalues on [-2, 2], against the density that they are known to approach.

Without CM it is Sato and Tate's, sqrt(4 - x^2) / (2 pi). With CM half of the eigenvalues are 0; they are left out, and
the others have the density 1 / (pi sqrt(4 - x^2)).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

WIDTH, HEIGHT = 400, 190
_STEPS = 100


@dataclass(frozen=True)
class Histogram:
    """In the coordinates of a picture of WIDTH by HEIGHT."""

    count: int
    bars: list[tuple[float, float, float, float]]  # left, top, width, height
    curve: str


def histogram(values: Sequence[float], cm: bool) -> Histogram | None:
    values = [x for x in values if x or not cm]
    if not values:
        return None
    # An odd number of bins puts 0 in the middle of one.
    bins = min(41, max(5, math.isqrt(len(values)))) | 1
    counts = [0] * bins
    for x in values:
        counts[min(bins - 1, max(0, int((x + 2) / 4 * bins)))] += 1
    densities = [count * bins / (4 * len(values)) for count in counts]
    scale, width = HEIGHT / (1.05 * max(*densities, 1 / math.pi)), WIDTH / bins
    bars = [(i * width + 0.5, HEIGHT - d * scale, width - 1, d * scale) for i, d in enumerate(densities)]
    points = []
    for step in range(1, _STEPS):
        angle = math.pi * step / _STEPS
        height = scale * (1 / (2 * math.pi * math.sin(angle)) if cm else math.sin(angle) / math.pi)
        if height <= HEIGHT:
            points.append(f"{WIDTH * (1 - math.cos(angle)) / 2:.1f},{HEIGHT - height:.1f}")
    return Histogram(len(values), bars, " ".join(points))
