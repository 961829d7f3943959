"""Place labels on a map so that they cover neither each other nor any marker.

Each label comes with the places that would suit it, and takes the best one that is still free. If
none is, it is left out. Places are in points from the map's lower left corner.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The clear space around a label's text, in points.
_PADDING = 1.2


class Spot(NamedTuple):
    """The centre of a label as x + y * 1j, and the angle of its text in radians."""

    centre: complex
    angle: float = 0.0


def upright(angle: float) -> float:
    """Return the angle of a text that runs along a direction, and reads from the left or below."""
    return float((angle + np.pi / 2 - 0.05) % np.pi - np.pi / 2 + 0.05)


def padded(width: float, font_size: float) -> complex:
    """Return the size that a label needs, as width + height * 1j, given its text's width."""
    return complex(width + 2 * _PADDING, font_size + _PADDING)


class Labels:
    """The labels of one map whose limits are final, and the space that is still free.

    Args:
        axes: The map.
        inches: Its width and its height.
    """

    def __init__(self, axes: "Axes", inches: tuple[float, float]) -> None:
        self._size = 72 * np.array(inches)
        self._low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
        self._points_per_unit = self._size / (high - self._low)
        shape = tuple(np.ceil(self._size).astype(int) + 1)
        #: By (x, y), the square points that a label must not cover, and that it should not.
        self._taken = np.zeros(shape, bool)
        self._lines = np.zeros(shape, bool)

    @property
    def middle(self) -> complex:
        """The centre of the map."""
        return complex(*self._size / 2)

    def places(self, coordinates: np.ndarray) -> np.ndarray:
        """Convert the map's coordinates, which are along the last axis, to complex places."""
        return ((coordinates - self._low) * self._points_per_unit) @ np.array([1, 1j])

    def reserve(self, place: complex, radius: float) -> None:
        """Keep all labels off a marker."""
        across, up = (
            slice(max(int(middle - radius), 0), max(int(middle + radius) + 1, 0))
            for middle in (place.real, place.imag)
        )
        self._taken[across, up] = True

    def avoid(self, segments: np.ndarray) -> None:
        """Keep labels off some lines where that can be done. They are by (segment, end, axis)."""
        starts, ends = self.places(segments).T
        counts = np.minimum(abs(ends - starts) / 2, self._size.max()).astype(int) + 1
        segment = np.repeat(np.arange(len(counts)), counts)
        steps = np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]
        places = starts[segment] + (ends - starts)[segment] * steps / counts[segment]
        places = places[self._are_inside(places)]
        self._lines[places.real.astype(int), places.imag.astype(int)] = True

    def shares(self, places: np.ndarray) -> np.ndarray:
        """Convert complex places to shares of the map's width and height, along a new last axis."""
        return np.stack([places.real, places.imag], axis=-1) / self._size

    def choose(self, size: complex, spots: Iterable[Spot], on_lines: bool) -> Spot | None:
        """Take and return the first spot that is free and covers no line.

        With `on_lines`, the first that is free will do if all cover a line.
        """
        # These offsets are close enough to meet every square point under a label at any angle.
        across, up = (
            np.linspace(-0.5, 0.5, int(1.5 * side) + 2) for side in (size.real, size.imag)
        )
        offsets = np.add.outer(size.real * across, 1j * size.imag * up).ravel()
        chosen = None
        for spot in spots:
            covered = spot.centre + offsets * np.exp(1j * spot.angle)
            if not self._are_inside(covered).all():
                continue
            squares = covered.real.astype(int), covered.imag.astype(int)
            if self._taken[squares].any():
                continue
            if not self._lines[squares].any():
                chosen = spot, squares
                break
            if on_lines and chosen is None:
                chosen = spot, squares
        if chosen is None:
            return None
        self._taken[chosen[1]] = True
        return chosen[0]

    def _are_inside(self, places: np.ndarray) -> np.ndarray:
        x, y = places.real, places.imag
        return (x >= 0) & (x <= self._size[0]) & (y >= 0) & (y <= self._size[1])
