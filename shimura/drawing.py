"""A fundamental domain in the unit disc, as SVG.

Paired sides share a colour and, where there is room, a number. An elliptic vertex of order e is marked by a regular
e-gon (a disc for order 2). Ink is `currentColor` and there is no background or style sheet, so the picture can stand
in a page of any theme.
"""

from __future__ import annotations

import cmath
import colorsys
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from shimura.picture import Picture

_RADIUS = 300
_MARGIN = 20
_CAPTION = 46
_SHORTEST_NUMBERED = 17
_MOST_SPOKES = 150
_GOLDEN_TURN = (3 - math.sqrt(5)) / 2  # successive multiples stay far apart on the circle of hues


def svg(picture: Picture) -> str:
    """A complete SVG document, which can also be set inline in HTML."""
    vertices = [complex(vertex) for vertex in picture.vertices]
    sides = list(zip(vertices, vertices[1:] + vertices[:1], strict=True))
    firsts = sorted({min(side, int(picture.pairing[side])) for side in range(len(sides))})
    numbers = {first: number for number, first in enumerate(firsts)}
    pairs = [numbers[min(side, int(picture.pairing[side]))] for side in range(len(sides))]
    half, description = _RADIUS + _MARGIN, f"genus {picture.genus}, {len(sides)} sides"
    outline = "".join(_arc(*side) for side in sides)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{-half} {-half} {2 * half} {2 * half + _CAPTION}" '
        f'width="{2 * half}" height="{2 * half + _CAPTION}" role="img" font-family="sans-serif" text-anchor="middle" '
        'stroke-linecap="round" stroke-linejoin="round">',
        f"<title>A fundamental domain in the unit disc: {description}</title>",
        f'<circle r="{_RADIUS}" fill="currentColor" fill-opacity="0.04" stroke="currentColor" stroke-opacity="0.5"/>',
        f'<path d="M{_point(vertices[0])}{outline}Z" fill="#5b8fd6" fill-opacity="0.16"/>',
        *(_spokes(vertices) if len(sides) <= _MOST_SPOKES else ()),
        *(part for side, pair in zip(sides, pairs, strict=True) for part in _side(*side, pair)),
        *_elliptic_points(vertices, [int(order) for order in picture.orders]),
        *_caption(description, Counter(map(int, picture.elliptic))),
        "</svg>",
    ]
    return "\n".join(parts) + "\n"


def _point(z: complex) -> str:
    return f"{_RADIUS * z.real:.2f} {-_RADIUS * z.imag:.2f}"


def _centre(start: complex, end: complex) -> complex | None:
    """Of the circle through both points that meets the unit circle at right angles; None if it is all but a line."""
    cross = (start.conjugate() * end).imag
    if abs(cross) <= 1e-4 * abs(end - start):
        return None
    return 1j * (start * (1 + abs(end) ** 2) - end * (1 + abs(start) ** 2)) / (2 * cross)


def _arc(start: complex, end: complex) -> str:
    centre = _centre(start, end)
    if centre is None:
        return f"L{_point(end)}"
    radius, clockwise = _RADIUS * abs(start - centre), (start.conjugate() * end).imag > 0
    return f"A{radius:.2f} {radius:.2f} 0 0 {int(clockwise)} {_point(end)}"


def _spokes(vertices: Sequence[complex]) -> Iterator[str]:
    lines = "".join(f"M0 0L{_point(vertex)}" for vertex in vertices)
    yield f'<path d="{lines}" stroke="currentColor" stroke-opacity="0.1" stroke-width="0.6"/>'


def _colour(pair: int) -> str:
    channels = colorsys.hls_to_rgb((0.6 + pair * _GOLDEN_TURN) % 1, (0.5, 0.4, 0.58)[pair % 3], 0.68)
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)


def _side(start: complex, end: complex, pair: int) -> Iterator[str]:
    length, colour = _RADIUS * abs(end - start), _colour(pair)
    width = min(3.0, max(0.8, length / 6))
    yield f'<path d="M{_point(start)}{_arc(start, end)}" fill="none" stroke="{colour}" stroke-width="{width:.1f}"/>'
    if length >= _SHORTEST_NUMBERED:
        middle, centre = (start + end) / 2, _centre(start, end)
        if centre is not None:
            middle = centre + (middle - centre) * abs(start - centre) / abs(middle - centre)
        size = min(14.0, 6 + length / 8)
        inward = 1j * (end - start) / abs(end - start)
        x, y = _point(middle + (inward * 0.95 - 0.35j) * size / _RADIUS).split()
        yield f'<text x="{x}" y="{y}" font-size="{size:.1f}" font-weight="bold" fill="{colour}">{pair + 1}</text>'


def _elliptic_points(vertices: Sequence[complex], orders: Sequence[int]) -> Iterator[str]:
    for i, (vertex, order) in enumerate(zip(vertices, orders, strict=True)):
        if order > 1:
            room = _RADIUS * min(abs(vertex - vertices[i - 1]), abs(vertex - vertices[(i + 1) % len(vertices)]))
            yield _marker(vertex, order, min(5.0, max(2.0, room / 3)))


def _marker(z: complex, order: int, size: float) -> str:
    title = f"<title>elliptic point of order {order}</title>"
    if order == 2:
        x, y = _point(z).split()
        return f'<circle cx="{x}" cy="{y}" r="{0.85 * size:.1f}" fill="currentColor">{title}</circle>'
    reach = 1j * size * (1 + 1 / order) / _RADIUS
    corners = " ".join(_point(z + reach * cmath.exp(2j * math.pi * i / order)) for i in range(order))
    hollow = f' fill-opacity="0.15" stroke="currentColor" stroke-width="{size / 4:.1f}"' * (order > 4)
    return f'<polygon points="{corners}" fill="currentColor"{hollow}>{title}</polygon>'


def _caption(description: str, elliptic: Counter[int]) -> Iterator[str]:
    top, step = _RADIUS + _MARGIN + 8, 130
    yield f'<text y="{top}" font-size="15" fill="currentColor">{description}</text>'
    for i, (order, count) in enumerate(sorted(elliptic.items())):
        x = step * (i - len(elliptic) / 2) + 22
        yield _marker(complex(x, -top - 20) / _RADIUS, order, 5)
        yield (
            f'<text x="{x + 13:.0f}" y="{top + 25}" font-size="13" text-anchor="start" fill="currentColor">'
            f"{count} of order {order}</text>"
        )
