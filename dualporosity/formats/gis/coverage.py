"""Find exactly how much of each pixel a segment or a triangle covers.

Coordinates are in pixels: the pixel in column i and row j is the unit square from (i, j). Edges are
cut at the pixels' borders. For a triangle, Green's theorem turns each cut into a signed area in its
own pixel, and a signed height in all pixels to its right. A running sum along each row then gives
the coverage, as in the scanline rasterisers of fonts.
"""

from typing import NamedTuple

import numpy as np

from dualporosity.base.arrays import runs

#: A coverage below this share of a pixel, or of a smaller triangle, is round-off.
_ROUND_OFF = 1e-11
#: A triangle is seen edge on if its area is below this share of the square of its extent.
_EDGE_ON = 1e-8


class Coverage(NamedTuple):
    """Pairs of a shape and a pixel, with a weight for each. All four arrays are flat."""

    shape: np.ndarray
    column: np.ndarray
    row: np.ndarray
    weight: np.ndarray


def of_segments(ends: np.ndarray) -> Coverage:
    """Return the length of segments in each pixel. `ends` has the shape (segments, 2, 2)."""
    segment, starts, stops = _cut(ends[:, 0], ends[:, 1])
    column, row = np.floor((starts + stops) / 2).astype(int).T
    return Coverage(segment, column, row, np.linalg.norm(stops - starts, axis=1))


def of_triangles(corners: np.ndarray) -> Coverage:
    """Return the area of triangles in each pixel, with a sign that follows their orientation.

    `corners` has the shape (triangles, 3, 2). If each corner has a third coordinate, the weights
    are the integrals of that height, and so the volumes under the triangles.
    """
    sides = corners[:, 1:, :2] - corners[:, :1, :2]
    areas = abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2
    seen = np.flatnonzero(areas > _EDGE_ON * abs(sides).max(axis=(1, 2)) ** 2)
    found = _of_visible_triangles(corners[seen], areas[seen])
    return found._replace(shape=seen[found.shape])


def _of_visible_triangles(corners: np.ndarray, areas: np.ndarray) -> Coverage:
    """Return the coverage of triangles that have these `areas` in plan, none of which is zero."""
    first_pixel = np.floor(corners[..., :2].min(axis=1))
    plan = corners[..., :2] - first_pixel[:, None]
    columns, rows = (np.floor(plan.max(axis=1)).astype(int) + 1).T
    boxes = _Boxes(columns, rows)

    edge, starts, stops = _cut(plan.reshape(-1, 2), np.roll(plan, -1, axis=1).reshape(-1, 2))
    triangle = edge // 3
    pixel = np.floor((starts + stops) / 2).astype(int)
    pixel = pixel.clip(0, np.column_stack([columns, rows])[triangle] - 1)
    slot = boxes.slot(triangle, *pixel.T)
    # Within its pixel, a cut has its middle at (u, v), and runs du across and dv down.
    u, v = ((starts + stops) / 2 - pixel).T
    du, dv = (stops - starts).T
    area = boxes.own(slot, dv * u) - boxes.onwards(slot, dv)

    least = _ROUND_OFF * np.minimum(areas, 1)
    kept = np.flatnonzero(abs(area) > least[boxes.owner])
    owner, column, row = boxes.owner[kept], boxes.column[kept], boxes.row[kept]
    weight = area[kept]

    if corners.shape[2] == 3:
        # The height is linear, so its integral needs the first moments of each covered part.
        moment_u = boxes.own(slot, dv * (u * u + du * du / 12) / 2) - boxes.onwards(slot, dv / 2)
        moment_v = boxes.own(slot, dv * (u * v + du * dv / 12)) - boxes.onwards(slot, dv * v)
        sides = corners[:, 1:] - corners[:, :1]
        slope_u, slope_v = np.linalg.solve(sides[..., :2], sides[..., 2:])[..., 0].T
        at_origin = corners[:, 0, 2] - slope_u * plan[:, 0, 0] - slope_v * plan[:, 0, 1]
        weight = (
            at_origin[owner] * weight
            + slope_u[owner] * (column * weight + moment_u[kept])
            + slope_v[owner] * (row * weight + moment_v[kept])
        )
    shift = first_pixel.astype(int)
    return Coverage(owner, column + shift[owner, 0], row + shift[owner, 1], weight)


class _Boxes:
    """The pixels of all triangles' bounding boxes in one flat array of slots, row after row.

    Attributes:
        owner, column, row: For each slot, its triangle, and its place within that triangle's box.
    """

    def __init__(self, columns: np.ndarray, rows: np.ndarray) -> None:
        sizes = columns * rows
        self._columns = columns
        self._first = np.cumsum(sizes) - sizes
        self.owner, within = runs(sizes)
        self.row, self.column = np.divmod(within, columns[self.owner])

    def slot(self, owner: np.ndarray, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Return the slots of some pixels of the boxes."""
        return self._first[owner] + row * self._columns[owner] + column

    def own(self, slots: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Add each value to its slot."""
        return np.bincount(slots, values, len(self.owner))

    def onwards(self, slots: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Add each value to its slot and to the rest of its row."""
        running = np.append(0.0, np.cumsum(self.own(slots, values)))
        return running[1:] - running[np.arange(len(self.owner)) - self.column]


def _cut(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut segments at the pixels' borders. Return each piece's segment, its start and its stop."""
    segment = np.arange(len(starts))
    for axis in range(2):
        low = np.minimum(starts[:, axis], stops[:, axis])
        high = np.maximum(starts[:, axis], stops[:, axis])
        parent, within = runs(np.maximum(np.ceil(high) - np.floor(low), 1).astype(int))
        border = np.floor(low)[parent] + within
        origins, steps = starts[parent], (stops - starts)[parent]
        run = steps[:, axis]
        borders = np.column_stack([border, border + 1]) - origins[:, axis, None]
        fractions = np.sort(borders / np.where(run == 0, 1, run)[:, None], axis=1).clip(0, 1)
        fractions[run == 0] = 0, 1
        segment = segment[parent]
        starts = origins + fractions[:, :1] * steps
        stops = origins + fractions[:, 1:] * steps
    return segment, starts, stops
