"""Read the features of one layer, and choose those that its key `where` asks for."""

import math
from collections.abc import Mapping
from itertools import chain
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from dualporosity.base.files import plain_name
from dualporosity.errors import InputError, about, suggestion
from dualporosity.formats.gis.vectors import Shape, read_vectors, vector_format
from dualporosity.formats.tables import Options
from dualporosity.maps.layer import Layer
from dualporosity.maps.report import some_of
from dualporosity.maps.tables import read_shapes

#: The value of a layer's `crs` which says that it is in the mesh's own coordinates.
NO_CRS = "none"


class _HasAttributes(Protocol):
    @property
    def attributes(self) -> Mapping[str, Any]: ...


_Record = TypeVar("_Record", bound=_HasAttributes)


class Feature(NamedTuple):
    """One record of a layer's file, or a layer's list of points.

    Attributes:
        number: Its place in the file, from 1.
        attributes: Its values by their names. Those from a plain table are texts.
        parts: For each of its polygons the closed rings, with the outer one first. A line has a
            single polyline in each part. All have the shape (points, 2).
    """

    number: int
    attributes: dict[str, Any]
    parts: list[list[np.ndarray]]


class Content(NamedTuple):
    """What a layer holds, in its own coordinates.

    Attributes:
        crs: Its CRS, or None if it is in the mesh's coordinates.
        crs_is_implied: Whether it is GeoJSON that names no CRS, and so is taken to be in degrees.
        source: A phrase on where it came from, which is empty for a list of points.
        left_out: A sentence on any features that could not be used.
    """

    features: list[Feature]
    crs: str | None
    crs_is_implied: bool = False
    source: str = ""
    left_out: str = ""


def points_of(features: list[Feature]) -> np.ndarray:
    """Return the vertices of some features, in one array."""
    return np.concatenate([path for feature in features for part in feature.parts for path in part])


def could_be_degrees(points: np.ndarray) -> bool:
    """Tell whether all points are within the range of longitudes and latitudes."""
    return bool((abs(points) <= [180, 90]).all())


def read_content(layer: Layer, length_unit: float) -> Content:
    """Read a layer. `length_unit` is that of the mesh's coordinates, in m."""
    content = _listed(layer) if layer.file is None else _from_file(layer, length_unit)
    if not (abs(points_of(content.features)) < 1e15).all():
        raise InputError("it has a coordinate that is not a finite number")
    if layer.crs is not None:
        stated = None if str(layer.crs).lower() == NO_CRS else layer.crs
        return content._replace(crs=stated, crs_is_implied=False)
    return content


def _listed(layer: Layer) -> Content:
    assert layer.points is not None
    path = _closed(layer.points) if layer.has_polygons else layer.points
    return Content([Feature(1, {}, [[path]])], None)


def _closed(path: np.ndarray) -> np.ndarray:
    return path if (path[0] == path[-1]).all() else np.concatenate([path, path[:1]])


def _from_file(layer: Layer, length_unit: float) -> Content:
    """Read the features that a layer chooses from a GIS's file or from a plain table."""
    assert layer.file is not None
    kind = vector_format(layer.file)
    how = ""
    if kind is None:
        if layer.file_layer is not None:
            raise InputError(f"{layer.file}: layer is for a GeoPackage, and this is a table")
        has_own_crs = layer.crs is not None and str(layer.crs).lower() != NO_CRS
        shapes, how = read_shapes(layer, None if has_own_crs else length_unit)
        if layer.has_polygons:
            shapes = [shape._replace(lines=[*map(_closed, shape.lines)]) for shape in shapes]
        crs, is_implied = None, False
    elif layer.columns is not None or layer.options != Options():
        raise InputError(f"{layer.file}: it is a {kind}, so the keys for tables do not apply")
    else:
        shapes, crs, is_implied = read_vectors(layer.file, kind, layer.file_layer)
        paths = (path for each in shapes for path in chain(each.lines, *each.polygons))
        if is_implied and not all(map(could_be_degrees, paths)):
            crs, is_implied = None, False

    with about(layer.file):
        if not shapes:
            raise InputError("it has no features")
        chosen = matching(shapes, layer.where)
        features, left_out = _usable(chosen, layer)
    count = f"{len(features):,}" + (f" of {len(shapes):,}" if len(features) < len(shapes) else "")
    source = f"{count} feature(s) of {layer.file.name} {how}".rstrip()
    return Content(features, crs, is_implied, source, left_out)


def _usable(shapes: list[Shape], layer: Layer) -> tuple[list[Feature], str]:
    """Return the features that suit a layer, and a sentence on any that were left out.

    If a layer of lines has only polygons, it takes their rings. If a layer of polygons has only
    lines, it takes those that are closed.
    """
    has_lines = any(shape.lines for shape in shapes)
    has_polygons = any(shape.polygons for shape in shapes)
    features = []
    incomplete = []
    for shape in shapes:
        if layer.has_polygons and has_polygons:
            parts = shape.polygons
            is_whole = not shape.lines
        elif layer.has_polygons:
            parts = [[line] for line in shape.lines if (line[0] == line[-1]).all()]
            is_whole = len(parts) == len(shape.lines)
        elif has_lines:
            parts = [[line] for line in shape.lines]
            is_whole = not shape.polygons
        else:
            parts = [[ring] for polygon in shape.polygons for ring in polygon]
            is_whole = True
        if parts:
            features.append(Feature(shape.number, shape.attributes, parts))
        if not parts or not is_whole:
            incomplete.append(str(shape.number))
    wanted = "polygons" if layer.has_polygons else "lines"
    if not features:
        found = "lines that are not closed" if has_lines else "points or empty geometries"
        raise InputError(f"it has no {wanted}, but only {found}")
    if not incomplete:
        return features, ""
    return features, (
        f"{len(incomplete)} feature(s) have no geometry, or one other than {wanted}, and that was "
        f"left out ({some_of(incomplete)})"
    )


def matching(shapes: list[_Record], where: Mapping[str, Any]) -> list[_Record]:
    """Return the features that have, for each attribute in `where`, one of its values."""
    names = list(dict.fromkeys(name for shape in shapes for name in shape.attributes))
    condition = ""
    for name, given in where.items():
        if name not in names:
            raise InputError(f"where: it has no attribute '{name}'. {suggestion(name, names)}")
        found = [shape.attributes.get(name) for shape in shapes]
        wanted = list(given) if isinstance(given, list | tuple | set) else [given]
        if not wanted:
            raise InputError(f"where: the list of values for {name} is empty")
        for value in wanted:
            if not any(_is_same(each, value) for each in found):
                values = sorted({str(each) for each in found if not _is_empty(each)})
                hint = suggestion(value, values)
                raise InputError(f"where: no feature{condition} has {name} = {value!r}. {hint}")
        shapes = [
            shape
            for shape, each in zip(shapes, found, strict=True)
            if any(_is_same(each, value) for value in wanted)
        ]
        condition += f" {'and' if condition else 'with'} {name} = {given!r}"
    return shapes


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _is_same(found: Any, wanted: Any) -> bool:
    """Compare an attribute with a wanted value: as texts if both are, and else as numbers."""
    if _is_empty(found):
        return False
    if plain_name(found).strip() == plain_name(wanted).strip():
        return True
    if isinstance(found, str) and isinstance(wanted, str):
        return False
    try:
        return float(found) == float(wanted)
    except (TypeError, ValueError):
        return False
