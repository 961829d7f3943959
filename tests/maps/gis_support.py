"""Rasters and meshes for the tests of files from and for a GIS."""

import numpy as np
import rasterio
from rasterio import Affine

#: The south-west corner of the models, in EPSG:32633.
ORIGIN = np.array([500_000.0, 5_100_000.0])
UTM = "EPSG:32633"
#: A rectangle of 400 m by 300 m in two regions, graded towards the river between them.
GRADED = """
x = 500000; y = 5100000;
Point(1) = {x, y, 0, 90}; Point(2) = {x + 150, y, 0, 4}; Point(3) = {x + 400, y, 0, 90};
Point(4) = {x + 400, y + 300, 0, 90}; Point(5) = {x + 230, y + 300, 0, 30};
Point(6) = {x, y + 300, 0, 90};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 6};
Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
Physical Surface("west") = {1}; Physical Surface("east") = {2};
Physical Curve("left") = {6}; Physical Curve("right") = {3}; Physical Curve("river") = {7};
"""


def north_up(west, north, size):
    return Affine(size, 0, west, 0, -size, north)


def write_tiff(path, values, transform, crs=None, edit=None, **profile):
    """Write values by (row, column) or by (band, row, column). `edit` gets the open dataset."""
    bands = np.reshape(values, (-1, *np.shape(values)[-2:]))
    count, height, width = bands.shape
    profile |= {"dtype": bands.dtype, "crs": crs, "transform": transform}
    with rasterio.open(path, "w", "GTiff", width, height, count, **profile) as dataset:
        dataset.write(bands)
        if edit:
            edit(dataset)
    return path


def centres(transform, shape):
    """Return the x and the y of each pixel's centre."""
    rows, columns = np.indices(shape) + 0.5
    a, b, c, d, e, f = transform[:6]
    return a * columns + b * rows + c, d * columns + e * rows + f
