"""Places the map's labels for the static picture. `map_view.js` places them anew at each zoom."""

import cmath
import math
from collections.abc import Iterable

import numpy as np

DIRECTIONS = tuple(cmath.rect(1, step * math.tau / 8) for step in range(8))
"""The sides of a node on which its name can stand, clockwise from the right."""
LABEL_HEIGHT = 14.0
_CHARACTER_WIDTH = 7.0


def text_size(text: str) -> complex:
    """Estimate a label's width and height, since the reader's font is not known."""
    return complex(_CHARACTER_WIDTH * len(text) + 4, LABEL_HEIGHT)


def clearest_directions(links: Iterable[complex]) -> list[int]:
    """Order the indices of `DIRECTIONS`, starting with the one furthest from a node's links."""
    angles = [cmath.phase(link) for link in links]

    def clearance(index: int) -> float:
        direction = DIRECTIONS[index]
        gaps = (abs(math.remainder(angle - cmath.phase(direction), math.tau)) for angle in angles)
        # Above or below its node, a label lies across the gap and so needs a wider one.
        return min(gaps, default=math.pi) * (2 + abs(direction.real))

    return sorted(range(len(DIRECTIONS)), key=clearance, reverse=True)


def label_offset(direction: complex, distance: float, size: complex) -> complex:
    """Return where the centre of a label lies, if its nearest edge is `distance` from its node."""
    sides = complex(round(direction.real) * size.real, round(direction.imag) * size.imag)
    return direction * distance + sides / 2


class Occupancy:
    """The boxes of a picture that are taken. A box is its centre and its size."""

    def __init__(self, size: complex) -> None:
        self._size = size
        self._centres = np.zeros(0, complex)
        self._sizes = np.zeros(0, complex)

    def take(self, centre: complex, size: complex) -> None:
        self._centres = np.append(self._centres, centre)
        self._sizes = np.append(self._sizes, size)

    def take_if_free(self, centre: complex, size: complex, gap: float = 0) -> bool:
        """Take a box and a gap around it, unless the box overlaps another or leaves the picture."""
        margins = (centre - size / 2, self._size - centre - size / 2)
        if any(min(margin.real, margin.imag) < 0 for margin in margins):
            return False
        offsets, reach = self._centres - centre, (self._sizes + size) / 2
        if ((abs(offsets.real) < reach.real) & (abs(offsets.imag) < reach.imag)).any():
            return False
        self.take(centre, size + 2 * gap * (1 + 1j))
        return True
