"""The keys of a map's layers: `mesh.outline`, and the entries of [mesh.areas] and [mesh.lines]."""

from typing import Annotated, Any

from pydantic import PlainValidator

from dualporosity.case.validation import KeyFault, number_or_text, validated
from dualporosity.case.value_schema import Names, Scalar, TableFile


def _points(value: Any) -> list[list[float | str]]:
    if not isinstance(value, list):
        raise ValueError("must be a list of points [x, y]")
    for number, point in enumerate(value, 1):
        if not isinstance(point, list) or len(point) != 2:
            raise ValueError(f"point {number} must be a pair [x, y], not {point!r:.60}")
    return [[number_or_text(coordinate) for coordinate in point] for point in value]


def _where(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError('must be a table of attributes and their values, as in { UNIT = "marl" }')
    for name, wanted in value.items():
        choices = wanted if isinstance(wanted, list) else [wanted]
        if not all(isinstance(choice, str | int | float) for choice in choices):
            raise KeyFault([name], "must be a text or a number, or a list of those")
    return value


Where = Annotated[Any, PlainValidator(_where)]


class MapLayer(TableFile):
    """One layer of a map."""

    file: str | None = None
    points: Annotated[Any, PlainValidator(_points)] = None
    where: Where = None
    layer: str | None = None
    columns: Names = None
    crs: str | None = None
    cell_size: Scalar = None


def map_layer(data: Any) -> MapLayer:
    """Validate a layer, which is a table or just its list of points."""
    if isinstance(data, list):
        return validated(MapLayer, {"points": _points(data)})
    if not isinstance(data, dict):
        name = data if isinstance(data, str) else "map.geojson"
        raise ValueError(f'must be a list of points, or a file as in {{ file = "{name:.60}" }}')
    layer = validated(MapLayer, data)
    if (layer.file is None) == (layer.points is None):
        raise KeyFault((), "give either a file or points")
    for key in data:
        if layer.file is None and key not in ("points", "crs", "cell_size"):
            raise KeyFault([key], "this key is for a file")
    return layer
