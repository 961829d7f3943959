"""Project the macrofractures of a 3D model onto the pixels of an oblique view.

Each pixel takes the triangle that is nearest to the eye, so surfaces that cross hide each other
exactly. Matplotlib's 3D axes only sort whole triangles. Nothing here is collective.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from dualporosity.mesh.data import lengths
from dualporosity.output.fields import Fields
from dualporosity.output.macrofractures import MacrofractureFields
from dualporosity.plots.macrofracture_cuts import barriers, values_at
from dualporosity.plots.pixels import columns_inside, expanded

#: The number of pixels along the longer side of the box's picture.
PIXELS = 520
#: This many more are left blank on the right, for the numbers along y.
_NUMBERS = 60
_AZIMUTH, _ELEVATION = np.radians([-56, 24])
_TO_EYE = np.array([np.cos(_AZIMUTH), np.sin(_AZIMUTH), np.tan(_ELEVATION)]) * np.cos(_ELEVATION)
_RIGHT = np.array([-np.sin(_AZIMUTH), np.cos(_AZIMUTH), 0])
#: Its rows are the unit vectors to the right, upwards and towards the eye.
_CAMERA = np.array([_RIGHT, np.cross(_TO_EYE, _RIGHT), _TO_EYE])
#: The box leaves this share of its longest side free around the macrofractures.
_MARGIN = 0.04
#: A side of the box that is shorter than this share of the longest is stretched to it.
_SHORTEST_SIDE = 0.2
#: Two pixels show different surfaces if the cosine between their normals is less than this.
_CREASE = 0.9


class ObliqueView(NamedTuple):
    """The macrofractures as seen from above and from one corner. Places are in pixels.

    Attributes:
        box: The bounds of what is shown, in m and of shape (3, 2).
        corners: The places of the box's corners, by (end of x, end of y, end of z, axis).
        pressure, rate: As in `Cuts`, by (row, column), with NaN where there is no macrofracture.
        outlines: Marks the pixels at which a surface ends, or meets or hides another.
        blocks: Marks the pixels that show a barrier.
        bores: Places along the pipes and the wells, with NaN where they are hidden or end.
        is_stretched: Whether a short side of the box is not to scale.
    """

    box: np.ndarray
    corners: np.ndarray
    pressure: np.ndarray
    rate: np.ndarray
    outlines: np.ndarray
    blocks: np.ndarray
    bores: np.ndarray
    is_stretched: bool


def oblique_view(fields: Fields, elements: MacrofractureFields, window: np.ndarray) -> ObliqueView:
    """Return the view of all of a solution's `elements`, given the bounds of its mesh in m."""
    low, high = elements.corners.min(axis=(0, 1)), elements.corners.max(axis=(0, 1))
    margins = np.maximum(_MARGIN, _SHORTEST_SIDE / 2 - (high - low) / (high - low).max() / 2)
    margins *= (high - low).max()
    box = np.clip(np.column_stack([low - margins, high + margins]), window[:, :1], window[:, 1:])
    sides = np.ptp(box, axis=1)
    stretch = np.maximum(_SHORTEST_SIDE * sides.max() / sides, 1)
    stretch[stretch < 1.2] = 1
    corners = np.array(list(product(*box)))
    camera = _CAMERA * stretch
    camera *= (PIXELS - 3) / np.ptp(corners @ camera[:2].T, axis=0).max()
    origin = ((corners - low) @ camera.T).min(axis=0) - 1

    def projected(points: np.ndarray) -> np.ndarray:
        return (points - low) @ camera.T - origin

    width, height, _ = projected(corners).max(axis=0).round().astype(int) + 2
    width += _NUMBERS
    triangles = projected(elements.corners)
    where, element, coordinates = _nearest_triangles(triangles, width, height)

    def as_image(values: np.ndarray, blank: float = np.nan) -> np.ndarray:
        image = np.full((height, width, *values.shape[1:]), blank)
        image[where] = values
        return image

    normals = np.cross(*np.moveaxis(triangles[element, 1:] - triangles[element, :1], 1, 0))
    points = as_image(np.einsum("pc,pca->pa", coordinates, triangles[element]))
    pressure, rate = values_at(elements, fields.spaces.trace_basis, element, coordinates)
    bores = [_visible(projected(each), points[..., 2]) for each in _bores(fields, box)]
    return ObliqueView(
        box,
        corners=projected(corners)[:, :2].reshape(2, 2, 2, 2),
        pressure=as_image(pressure),
        rate=as_image(rate),
        outlines=_outlines(points, as_image(normals / lengths(normals)[:, None])),
        blocks=as_image(barriers(elements, window)[element], False),
        bores=np.concatenate([np.empty((0, 2)), *bores]),
        is_stretched=bool((stretch > 1).any()),
    )


def _nearest_triangles(
    triangles: np.ndarray, width: int, height: int
) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray, np.ndarray]:
    """Return the rows and columns of the covered pixels, their triangles and their coordinates.

    `triangles` is by (triangle, corner, axis), in pixels. The coordinates are barycentric.
    """
    matrices = triangles.copy()
    matrices[..., 2] = 1
    facing = np.flatnonzero(abs(np.linalg.det(matrices)) > 1e-9)
    # The barycentric coordinates of a pixel are (column, row, 1) times an inverse.
    inverses = np.linalg.inv(matrices[facing])
    heights = triangles[facing, :, 1]
    which, rows = expanded(np.ceil(heights.min(axis=1)), np.floor(heights.max(axis=1)))
    slopes = inverses[which, 0]
    at_first = rows[:, None] * inverses[which, 1] + inverses[which, 2]
    span, columns = expanded(*columns_inside(at_first, slopes, width))
    rows, element = rows[span], facing[which[span]]
    coordinates = at_first[span] + columns[:, None] * slopes[span]
    nearness = np.einsum("pc,pc->p", coordinates, triangles[element, :, 2])
    nearest = np.full((height, width), -np.inf)
    np.maximum.at(nearest, (rows, columns), nearness)
    is_seen = nearness == nearest[rows, columns]
    return (rows[is_seen], columns[is_seen]), element[is_seen], coordinates[is_seen]


def _outlines(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Mark the pixels whose next one, upwards or to the right, shows another surface or none."""
    is_covered = np.isfinite(points[..., 0])
    marked = np.zeros_like(is_covered)
    for axis in (0, 1):
        gaps = abs((normals * (np.roll(points, -1, axis) - points)).sum(axis=2))
        cosines = abs((normals * np.roll(normals, -1, axis)).sum(axis=2))
        marked |= (gaps > 2) | (cosines < _CREASE) | (is_covered != np.roll(is_covered, -1, axis))
    return marked


def _bores(fields: Fields, box: np.ndarray) -> Iterator[np.ndarray]:
    """Yield close points along each link of a pipe and each well's screen, within a box."""
    links = [pipe._survey.points[pipe._survey.links] for pipe in fields.sites.pipes.values()]
    for well in fields.sites.wells.values():
        screen = box[2] if well.screen is None else well.screen
        links.append(np.array([[[*well.at, elevation] for elevation in screen]], float))
    sides = np.ptp(box, axis=1)
    for start, end in (link for each in links for link in each):
        points = np.linspace(start, end, int(PIXELS * min(abs((end - start) / sides).max(), 9)) + 2)
        yield points[(abs(points - box.mean(axis=1)) <= 0.5001 * sides).all(axis=1)]


def _visible(points: np.ndarray, nearness: np.ndarray) -> np.ndarray:
    """Return the places of a line's projected points, with NaN behind a surface and at its end."""
    columns, rows = points[:, :2].round().astype(int).T
    is_hidden = nearness[rows, columns] > points[:, 2] + 1
    return np.vstack([np.where(is_hidden[:, None], np.nan, points[:, :2]), [np.nan, np.nan]])
