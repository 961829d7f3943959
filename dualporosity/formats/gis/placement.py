"""Convert between the x and y of a mesh, in metres, and the coordinates of a file."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dualporosity.errors import InputError
from dualporosity.formats.gis.extra import library

#: Converts points, whose last axis holds x and y.
Conversion = Callable[[np.ndarray], np.ndarray]
#: How PROJ named an EPSG code before its version 6. Survex files of that time have it.
_OLD_CODE = re.compile(r"(?i)\s*\+init=(\w+:\d+)(?:\s+\+no_defs)?\s*")
#: Units of length that differ by less than this share, as the two feet do, count as one.
_SAME_UNIT = 1e-4


def horizontal_crs(text: str) -> Any:
    """Return the pyproj CRS that a text describes, without any vertical part."""
    pyproj = library("pyproj", "a coordinate reference system")
    if old := _OLD_CODE.fullmatch(text):
        text = old[1]
    try:
        return pyproj.CRS.from_user_input(text).to_2d()
    except pyproj.exceptions.CRSError:
        raise InputError(f"'{text:.80}' is no known coordinate reference system") from None


def same_crs(first: str, second: str) -> bool:
    """Tell whether two texts describe the same horizontal CRS."""
    if first == second:
        return True
    ours, theirs = horizontal_crs(first), horizontal_crs(second)
    if ours.equals(theirs, ignore_axis_order=True):
        return True
    # A .prj file spells the system in ESRI's way, which only the search for its code sees through.
    code = ours.to_authority()
    return code is not None and code == theirs.to_authority()


class Placement(NamedTuple):
    """Where a mesh lies on the map: the `crs` and the `length_unit` of its `Domain`."""

    crs: str | None
    length_unit: float

    def metres_per_unit(self) -> float:
        """Return the length, in the mesh's metres, of one unit of its map's coordinates."""
        if self.crs is None:
            return self.length_unit
        crs = horizontal_crs(self.crs)
        if crs.is_geographic:
            raise InputError(
                f"the mesh's crs, {crs.name}, is in degrees. Give a projected one, such as UTM"
            )
        size = crs.axis_info[0].unit_conversion_factor
        is_same = math.isclose(size, self.length_unit, rel_tol=_SAME_UNIT)
        return self.length_unit if is_same else size

    def to_file(self, crs: str | None) -> Conversion:
        """Return the conversion from the mesh's metres to the coordinates of a file with this CRS.

        If only one of the two has a CRS, the other is taken to have the same.
        """
        if self.crs is None and crs is not None:
            if horizontal_crs(crs).is_geographic:
                raise InputError(
                    "it is in degrees, and the mesh has no CRS to convert them to. Give the mesh's "
                    'own, as in mesh.crs = "EPSG:32633"'
                )
            return self._replace(crs=crs).to_file(crs)
        size = self.metres_per_unit()
        project = _projection(self.crs, crs)
        return lambda points: project(points / size)

    def from_file(self, crs: str) -> Conversion:
        """Return the conversion from the coordinates of a file with this CRS to the mesh's."""
        size = self.metres_per_unit()
        project = _projection(crs, self.crs)
        return lambda points: size * project(points)


def _projection(source: str | None, target: str | None) -> Conversion:
    """Return the conversion between two systems. A point that has no image becomes infinite."""
    if source is None or target is None or same_crs(source, target):
        return lambda points: points
    pyproj = library("pyproj", "a coordinate reference system")
    ends = horizontal_crs(source), horizontal_crs(target)
    try:
        transformer = pyproj.Transformer.from_crs(*ends, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"there is no conversion from {ends[0].name} to {ends[1].name}") from None
    return lambda points: np.stack(transformer.transform(points[..., 0], points[..., 1]), axis=-1)
