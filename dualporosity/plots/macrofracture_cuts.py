"""Find the lines in which a map meets the macrofractures, with the values along them.

In 2D those lines are the elements themselves. Nothing here is collective.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dualporosity.discretisation.spaces import Basis
from dualporosity.mesh.data import lengths
from dualporosity.output.macrofractures import MacrofractureFields
from dualporosity.plots.landmarks import Kind, Landmark, Plane, cut_ends
from dualporosity.plots.pixels import expanded
from dualporosity.plots.scales import Scale

#: A piece has one colour and one width, and spans at most this share of the map's side.
_LONGEST_PIECE = 0.004
#: A macrofracture blocks if it resists as much as rock whose width is this share of the map's.
_BLOCKS = 0.01
#: The flow along a barrier is a trickle if it is less than this share of that through the map.
_TRICKLE = 0.01
#: A group is a network if its lines are this many times as long as its bounding box's diagonal.
_NETWORK = 3
#: The velocities on the two sides of a piece are read this many pixels away from it.
_BESIDE = 1.5
#: A streamline passes a piece if the velocity across it keeps at least this share of its size.
_PASSES = 0.5


class Cuts(NamedTuple):
    """The macrofractures on one map, as short straight pieces.

    Attributes:
        names: The names of all macrofractures.
        group: The place of each piece's macrofracture in `names`.
        segments: The map's coordinates, by (piece, end, axis).
        pressure: In Pa, at the middle of each piece.
        rate: The size of `MacrofractureFields.rate` there, or 0 for a trickle along a barrier.
        blocks: Marks the pieces that are barriers on the scale of the map.
        element: The row of each piece's element among all elements.
    """

    names: list[str]
    group: np.ndarray
    segments: np.ndarray
    pressure: np.ndarray
    rate: np.ndarray
    blocks: np.ndarray
    element: np.ndarray

    @classmethod
    def of(
        cls, elements: MacrofractureFields, basis: Basis, plane: Plane, length: Scale, speed: float
    ) -> "Cuts | None":
        """Return the pieces that a plane shows, in a unit of length, or None if there is none.

        `speed` is the mean on the map in m/s, against which the flow along barriers is judged.
        """
        axes = list(plane.axes)
        low, high = plane.window[axes].T
        element, ends = cut_ends(elements.corners, plane)
        steps = np.diff(ends @ elements.corners[element][..., axes], axis=1)[:, 0]
        counts = np.ceil(np.minimum(lengths(steps / (high - low)), 10) / _LONGEST_PIECE)
        cut, number = expanded(np.zeros(len(counts)), counts - 1)
        shares = ((number[:, None] + [0, 1]) / counts[cut, None])[..., None]
        element, ends = element[cut], (1 - shares) * ends[cut, :1] + shares * ends[cut, 1:]
        segments = ends @ elements.corners[element][..., axes]
        middles = segments.mean(axis=1)
        is_shown = ((low <= middles) & (middles <= high)).all(axis=1)
        if not is_shown.any():
            return None
        element = element[is_shown]
        pressure, rate = values_at(elements, basis, element, ends[is_shown].mean(axis=1))
        blocks = barriers(elements, plane.window)[element]
        through_map = speed * (high - low).min() * elements.thickness[element].mean(axis=1)
        rate[blocks & (rate < _TRICKLE * through_map)] = 0
        return cls(
            elements.names,
            elements.group[element],
            length(segments[is_shown]),
            pressure,
            rate,
            blocks,
            element,
        )

    def landmarks(self) -> Iterator[Landmark]:
        """Yield each macrofracture. A network has no name, as that would stand at just one line."""
        for number in np.unique(self.group):
            segments = self.segments[self.group == number]
            diagonal = np.linalg.norm(np.ptp(segments, axis=(0, 1)))
            is_network = lengths(segments[:, 1] - segments[:, 0]).sum() > _NETWORK * diagonal
            name = "" if is_network else self.names[number]
            # Names that all stand above their lines, or to the right, cannot be mixed up.
            side = segments.mean(axis=(0, 1)) + 10 * diagonal * np.array([1, 0.6])
            yield Landmark(Kind.MACROFRACTURE, name, segments, inside=side)

    def parting_barriers(self, x: np.ndarray, y: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return a map's values with NaN under the barriers, so that contours end at them."""
        parted = values.copy()
        parted[_nearest(self._in_pixels(x, y)[self.blocks].mean(axis=1), values)] = np.nan
        return parted

    def parting_streams(self, x: np.ndarray, y: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """Return velocities with NaN under the pieces that the rock's flow does not simply pass.

        A streamline then ends where a macrofracture takes up its fluid, and cannot slip through a
        barrier between two pixels. `velocity` is complex and in pixels, as `streamlines` takes it.
        """
        ends = self._in_pixels(x, y)
        middles = ends.mean(axis=1)
        normals = 1j * np.exp(1j * np.angle(ends[:, 1] - ends[:, 0]))
        sides = [velocity[_nearest(middles + way * _BESIDE * normals, velocity)] for way in (-1, 1)]
        one, other = ((side * normals.conj()).real for side in sides)
        passes = one * other > _PASSES * np.maximum(one**2, other**2)
        parted = velocity.copy()
        parted[_nearest(middles[~passes], velocity)] = np.nan
        return parted

    def _in_pixels(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the pieces' ends as column + row * 1j, given the centres of the pixels."""
        return (self.segments - [x[0], y[0]]) / [x[1] - x[0], y[1] - y[0]] @ np.array([1, 1j])


def values_at(
    elements: MacrofractureFields, basis: Basis, element: np.ndarray, coordinates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pressure and the size of the rate at barycentric points of some elements."""
    table = basis(coordinates)
    pressure = np.einsum("pn,pn->p", table, elements.pressure[element])
    return pressure, lengths(np.einsum("pn,pna->pa", table, elements.rate[element]))


def barriers(elements: MacrofractureFields, window: np.ndarray) -> np.ndarray:
    """Mark the elements that are tighter than the rock, and enough so to show within a window."""
    least = np.maximum(2 * elements.aperture.mean(axis=1), _BLOCKS * np.ptp(window, axis=1).max())
    return elements.equivalent_width > least


def _nearest(places: np.ndarray, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the columns of the pixels that are nearest to complex places."""
    rows = places.imag.round().clip(0, pixels.shape[0] - 1)
    columns = places.real.round().clip(0, pixels.shape[1] - 1)
    return rows.astype(int), columns.astype(int)
