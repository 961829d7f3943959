"""Check, compare and convert between coordinate reference systems, through pyproj.

A CRS is passed around as text, in any form that pyproj reads. Coordinates always have the easting
or the longitude first, whatever order the CRS itself defines.
"""

import math
import re
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np

from dualporosity.errors import InputError
from dualporosity.formats.gis.extra import library

#: Converts points, whose last axis holds x and y.
Conversion = Callable[[np.ndarray], np.ndarray]
#: How PROJ named an EPSG code before its version 6. Survex files of that time have it.
_OLD_CODE = re.compile(r"(?i)\s*\+init=(\w+:\d+)(?:\s+\+no_defs)?\s*")
#: Units that differ by less than this share are the same. The two kinds of feet differ by 2e-6.
_SAME_UNIT = 1e-5


def _pyproj() -> Any:
    return library("pyproj", "a coordinate reference system")


def _parsed(crs: str) -> Any:
    """Return the horizontal part of a CRS, as pyproj's object."""
    pyproj = _pyproj()
    if old := _OLD_CODE.fullmatch(str(crs)):
        crs = old[1]
    try:
        return pyproj.CRS.from_user_input(crs).to_2d()
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{crs!r:.80} is not a known coordinate reference system. Give a code such as "
            '"EPSG:32633"'
        ) from None


def crs_code(crs: str) -> str | None:
    """Return the code of a CRS, such as "EPSG:3067", if PROJ knows an equivalent that has one."""
    code = _parsed(crs).to_authority()
    return None if code is None else ":".join(code)


def crs_text(crs: str) -> str:
    """Return a CRS as its code, or as it was given if it is not certain to have one."""
    code = _parsed(crs).to_authority(min_confidence=90)
    return crs if code is None else ":".join(code)


def crs_wkt(crs: str) -> str:
    """Return the horizontal part of a CRS as well-known text, for GDAL."""
    return _parsed(crs).to_wkt()


def crs_name(crs: str) -> str:
    """Return a short name of a CRS, for a message."""
    text = crs_text(crs)
    name = _parsed(crs).name
    if name == "unknown":
        return f"{text:.60}"
    return f"{text} ({name})" if len(text) < 20 else name


def is_geographic(crs: str) -> bool:
    """Tell whether a CRS has longitudes and latitudes."""
    return bool(_parsed(crs).is_geographic)


def is_placed(crs: str) -> bool:
    """Tell whether a CRS is tied to the earth. GeoPackages have stand-ins for none that are not."""
    parsed = _parsed(crs)
    return not parsed.is_engineering and not parsed.name.lower().startswith("undefined")


def are_same(first: str, second: str) -> bool:
    """Tell whether two systems give each place the same coordinates."""
    if first == second or _parsed(first).equals(_parsed(second), ignore_axis_order=True):
        return True
    # A .prj file spells the system in ESRI's way, which only the search for its code sees through.
    code = crs_code(first)
    return code is not None and code == crs_code(second)


def projected_unit(crs: str, length_unit: float) -> float:
    """Return the unit of a mesh's CRS in m, and refuse a CRS that is not projected.

    If the mesh's own `length_unit` is practically the same, that is returned, so that a coordinate
    means the same in the case and in its files. So it is without pyproj, where a CRS has no effect.
    """
    if not isinstance(crs, str):
        raise InputError(f'must be a text such as "EPSG:32633", not {crs!r:.60}')
    if find_spec("pyproj") is None:
        return length_unit
    parsed = _parsed(crs)
    if not parsed.is_projected:
        fault = "is in degrees" if parsed.is_geographic else "is not a map projection"
        raise InputError(
            f"{crs_name(crs)} {fault}, but a mesh needs lengths. Give a projected system, such as "
            "the site's UTM zone. Files in degrees are then projected to that"
        )
    unit = float(parsed.axis_info[0].unit_conversion_factor)
    return length_unit if math.isclose(unit, length_unit, rel_tol=_SAME_UNIT) else unit


def conversion(source: str, target: str) -> Conversion:
    """Return the conversion between two systems. A point that has no image becomes infinite."""
    if are_same(source, target):
        return lambda points: points
    pyproj = _pyproj()
    try:
        transformer = pyproj.Transformer.from_crs(_parsed(source), _parsed(target), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"there is no conversion from {crs_name(source)} to {crs_name(target)}"
        ) from None
    return lambda points: np.stack(transformer.transform(points[..., 0], points[..., 1]), axis=-1)


def transformed(points: np.ndarray, source: str, target: str) -> np.ndarray:
    """Convert points of shape (points, 2) to another CRS, and refuse any that has no image."""
    converted = conversion(source, target)(points)
    if len(failed := points[~np.isfinite(converted).all(axis=1)]):
        raise InputError(
            f"the point ({failed[0, 0]:.9g}, {failed[0, 1]:.9g}) cannot be converted from "
            f"{crs_name(source)} to {crs_name(target)}. Check both, and that x comes before y"
        )
    return converted


def mesh_to_file(mesh_crs: str | None, length_unit: float, file_crs: str | None) -> Conversion:
    """Return the conversion from a mesh's x and y, in metres, to the coordinates of a file.

    `mesh_crs` and `length_unit` are those of the `Domain`. If only one of the mesh and the file has
    a CRS, the other is taken to have the same.
    """
    if file_crs is None:
        return lambda points: points / length_unit
    if mesh_crs is None:
        if is_geographic(file_crs):
            raise InputError(
                "it is in degrees, and the mesh has no CRS to convert them to. Give the mesh's "
                'own, as in mesh.crs = "EPSG:32633"'
            )
        return mesh_to_file(file_crs, projected_unit(file_crs, length_unit), file_crs)
    project = conversion(mesh_crs, file_crs)
    return lambda points: project(points / length_unit)


def utm_zone(point: np.ndarray, crs: str) -> str:
    """Return the code of the UTM zone, on WGS 84, that a point of some CRS lies in."""
    longitude, latitude = transformed(point[None], crs, "EPSG:4326")[0]
    zone = int((longitude + 180) % 360 // 6) + 1
    return f"EPSG:{(32600 if latitude >= 0 else 32700) + zone}"


def scale_factor(point: np.ndarray, crs: str) -> float:
    """Return the length on the map of a unit length on the ground, in the direction least true.

    It is 1 if the point is beyond the range of the projection.
    """
    pyproj = _pyproj()
    try:
        projection = pyproj.Proj(_parsed(crs))
        factors = projection.get_factors(*projection(*point, inverse=True))
    except pyproj.exceptions.ProjError:
        return 1.0
    scales = factors.tissot_semimajor, factors.tissot_semiminor
    return max(scales, key=lambda scale: abs(scale - 1)) if np.isfinite(scales).all() else 1.0
