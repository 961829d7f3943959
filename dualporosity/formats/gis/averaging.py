"""Take a raster's exact means over segments, triangles or tetrahedra.

A raster is a function of x and y that is constant in each pixel. So a large cell gets the mean of
the pixels, each weighted by the part that the cell covers, and a cell within a pixel gets that
pixel's value. Integrals over the mesh are kept. The raster is read one tile at a time, and only
where there are cells.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dualporosity.formats.gis import coverage
from dualporosity.formats.gis.crs import Conversion
from dualporosity.formats.gis.raster_files import RasterFile

#: The word for filling a pixel that has no data from the nearest one that has.
NEAREST = "nearest"
#: Such a pixel may lie this many pixels away. That suits a raster that was clipped to the model.
REACH = 2
#: Longer shapes are halved until they have this extent, in pixels. That bounds the memory, and
#: keeps their edges straight in another CRS.
_LONGEST = 64
#: The side of a tile, in pixels, and the pixels of the shapes' boxes that are handled at once.
_TILE = 1024
_BATCH = 2**17
#: A corner may lie this share of a pixel off the raster, as when its origin was rounded.
_OVERHANG = 1e-3
#: A gap in less than this share of a cell is taken to be round-off in the coordinates.
_SLIVER = 1e-5
#: The faces of a tetrahedron, which all turn the same way as seen from outside.
_FACES = [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]
#: The halves of a segment and the quarters of a triangle. Each corner is a mean of two old ones.
_PARTS = {
    2: [[(0, 0), (0, 1)], [(0, 1), (1, 1)]],
    3: [
        [(0, 0), (0, 1), (0, 2)],
        [(0, 1), (1, 1), (1, 2)],
        [(0, 2), (1, 2), (2, 2)],
        [(0, 1), (1, 2), (0, 2)],
    ],
}


class Means(NamedTuple):
    """A raster's means over some simplices.

    Attributes:
        values: The means by (simplex, band). A simplex that meets a gap in the data has NaN.
        off_raster: Marks those that reach beyond the raster. If any does, all values are NaN.
    """

    values: np.ndarray
    off_raster: np.ndarray


def means(
    raster: RasterFile, to_file: Conversion, simplices: np.ndarray, fill: float | str | None
) -> Means:
    """Average a raster over simplices, whose corners have the shape (count, 2 to 4, 2 or 3).

    `to_file` converts their x and y to the raster's coordinates. Only a tetrahedron's z counts.
    `fill` is the value of pixels with no data, or `NEAREST`, or None to leave them as gaps.
    """

    def to_pixels(points: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return raster.to_pixels(to_file(points[..., :2]))

    count = len(simplices)
    values = np.full((count, len(raster.bands)), np.nan)
    margin = REACH if fill == NEAREST else _OVERHANG
    corners = to_pixels(simplices)
    off_raster = ~((corners >= -margin) & (corners <= raster.size + margin)).all(axis=(1, 2))
    if off_raster.any() or not count:
        return Means(values, off_raster)

    owner, shapes = _shapes(simplices, corners, to_pixels)
    if fill != NEAREST:
        shapes[..., :2] = shapes[..., :2].clip(0, raster.size * (1 - 1e-15))
    sums = np.zeros_like(values)
    with_data = np.zeros(count)
    without_data = np.zeros(count)
    cover = coverage.of_segments if shapes.shape[1] == 2 else coverage.of_triangles
    for in_tile in _tiles(shapes):
        low = np.floor(shapes[in_tile, :, :2].min(axis=(0, 1))).astype(int) - REACH
        high = np.floor(shapes[in_tile, :, :2].max(axis=(0, 1))).astype(int) + 1 + REACH
        window = _filled(raster.read(low, high), fill)
        for batch in _batches(shapes, in_tile):
            shape, column, row, weight = cover(shapes[batch])
            pixels = window[row - low[1], column - low[0]]
            is_gap = np.isnan(pixels[:, 0])
            pixels[is_gap] = 0
            simplex = owner[batch][shape]
            with_data += np.bincount(simplex, np.where(is_gap, 0, weight), count)
            without_data += np.bincount(simplex, np.where(is_gap, weight, 0), count)
            for band in range(len(raster.bands)):
                sums[:, band] += np.bincount(simplex, weight * pixels[:, band], count)
    is_whole = abs(without_data) < _SLIVER * abs(with_data)
    values[is_whole] = sums[is_whole] / with_data[is_whole, None]
    return Means(values, off_raster)


def _shapes(
    simplices: np.ndarray, corners: np.ndarray, to_pixels: Conversion
) -> tuple[np.ndarray, np.ndarray]:
    """Return short segments or triangles in pixels, after the simplex that each is a part of.

    `corners` are the simplices' own in pixels. A tetrahedron becomes its faces, with their heights:
    the signed volumes under those add up to its own, over each pixel.
    """
    owner = np.arange(len(simplices))
    points = simplices[..., :2]
    if simplices.shape[1] == 4:
        heights = simplices[..., 2:] - simplices[..., 2:].mean(axis=1, keepdims=True)
        points = np.concatenate([points, heights], axis=-1)[:, _FACES].reshape(-1, 3, 3)
        corners = corners[:, _FACES].reshape(-1, 3, 2)
        owner = owner.repeat(4)
    parts = np.array(_PARTS[points.shape[1]])
    owners, shapes = [], []
    while True:
        is_long = np.ptp(corners, axis=1).max(axis=1) > _LONGEST
        owners.append(owner[~is_long])
        shapes.append(np.concatenate([corners, points[..., 2:]], axis=-1)[~is_long])
        if not is_long.any():
            return np.concatenate(owners), np.concatenate(shapes)
        owner = owner[is_long].repeat(len(parts))
        points = points[is_long][:, parts].mean(axis=3).reshape(-1, *points.shape[1:])
        corners = to_pixels(points)


def _tiles(shapes: np.ndarray) -> list[np.ndarray]:
    """Group the shapes by the tile that their first corner lies in, one row of tiles at a time."""
    column, row = (shapes[:, 0, :2].clip(0) // _TILE).astype(int).T
    tile = row * (column.max() + 1) + column
    order = np.argsort(tile, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(tile[order])) + 1)


def _batches(shapes: np.ndarray, chosen: np.ndarray) -> Iterator[np.ndarray]:
    """Split some shapes into batches whose bounding boxes have about `_BATCH` pixels in all."""
    pixels = (np.ptp(shapes[chosen, :, :2], axis=1) + 2).prod(axis=1)
    yield from np.split(chosen, np.flatnonzero(np.diff(np.cumsum(pixels) // _BATCH)) + 1)


def _filled(window: np.ndarray, fill: float | str | None) -> np.ndarray:
    """Fill the gaps of a window, which is indexed by (row, column, band)."""
    is_gap = np.isnan(window[..., 0])
    if fill is None or not is_gap.any():
        return window
    if fill != NEAREST:
        window[is_gap] = fill
    elif not is_gap.all():
        from scipy.ndimage import distance_transform_edt

        distances, nearest = distance_transform_edt(is_gap, return_indices=True)
        window = window[tuple(nearest)]
        window[distances > REACH] = np.nan
    return window
