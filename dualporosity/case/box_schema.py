"""The keys of a box that Gmsh meshes: the entries of [mesh.surfaces] and [mesh.blocks]."""

from typing import Annotated, Any

from pydantic import PlainValidator

from dualporosity.case.map_schema import Where
from dualporosity.case.validation import KeyFault, number_or_text, validated
from dualporosity.case.value_schema import Names, Scalar, TableFile


def point_lists(value: Any) -> list[Any]:
    """Validate a list of points [x, y, z], or a list of such lists."""
    if not isinstance(value, list) or not value:
        raise ValueError("must be a list of points [x, y, z], or a list of such lists")
    is_nested = isinstance(value[0], list) and any(isinstance(each, list) for each in value[0])
    if not is_nested:
        return _points(value, "")
    return [_points(each, f" of list {number}") for number, each in enumerate(value, 1)]


def _points(value: Any, of_list: str) -> list[list[float | str]]:
    for number, point in enumerate(value if isinstance(value, list) else [value], 1):
        if not isinstance(point, list) or len(point) != 3:
            raise ValueError(f"point {number}{of_list} must be [x, y, z], not {point!r:.60}")
    return [[number_or_text(coordinate) for coordinate in point] for point in value]


class Surface(TableFile):
    """One named set of polygons."""

    file: str | None = None
    points: Annotated[Any, PlainValidator(point_lists)] = None
    where: Where = None
    columns: Names = None
    cell_size: Scalar = None
    tip_cell_size: Scalar = None


def surface(data: Any) -> Surface:
    """Validate a surface, which is a table or just its corners. `Box` checks which keys agree."""
    if isinstance(data, list):
        return validated(Surface, {"points": point_lists(data)})
    if not isinstance(data, dict):
        name = data if isinstance(data, str) else "fractures.csv"
        raise ValueError(f'must be a list of corners, or a file as in {{ file = "{name:.60}" }}')
    table = validated(Surface, data)
    if ("file" in data) == ("points" in data):
        raise KeyFault((), "give either a file or points")
    return table
