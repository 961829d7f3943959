"""Read a layer from a plain table, which has a segment or else a vertex on each row."""

import re
from itertools import groupby

import numpy as np

from dualporosity.base import units
from dualporosity.errors import InputError, about
from dualporosity.formats.gis.vectors import Shape
from dualporosity.formats.tables import (
    Column,
    Request,
    Table,
    Unit,
    read_numbers,
    read_table,
    settle_unit,
)
from dualporosity.formats.tables.attributes import row_attributes
from dualporosity.formats.tables.cells import NUMBER
from dualporosity.maps.layer import Layer

_AXES = ("(?:x|easting|east|e|longitude|long?)", "(?:y|northing|north|n|latitude|lat)")
_ENDS = [
    ("start|begin|beg|from", "end|to|stop"),
    ("0", "1"),
    ("1", "2"),
    ("a", "b"),
    ("s", "e"),
    ("", "1|2|end|to"),
]
#: Sets of names for x and y at the start and then at the end, such as `START_X` or `y2`.
_SEGMENT_NAMES = [
    [
        re.compile(rf"(?:{end})[ _.-]?{axis}|{axis}[ _.-]?(?:{end})", re.IGNORECASE)
        for end in ends
        for axis in _AXES
    ]
    for ends in _ENDS
]
_VERTEX_NAMES = [re.compile(rf"(?:point[ _]?)?{axis}", re.IGNORECASE) for axis in _AXES]
#: The names of columns that identify a row.
ID = re.compile(r"(?:f|object|line|feature)?[ _]?id|name|label|no\.?|nr\.?|number|#", re.IGNORECASE)
#: The names of columns that tell which polyline a vertex is on, such as ArcGIS's `ORIG_FID`.
_POLYLINE_ID = re.compile(
    rf"{ID.pattern}|.+[ _](?:f?id|name)|line|feature|trace|(?:vertex_)?part", re.IGNORECASE
)
_FAMILIAR = re.compile(
    "|".join(each.pattern for each in (ID, *_VERTEX_NAMES, *sum(_SEGMENT_NAMES, []))),
    re.IGNORECASE,
)


def read_shapes(layer: Layer, length_unit: float | None) -> tuple[list[Shape], str]:
    """Return the features of a layer's table, and a phrase on how it was read.

    Coordinates are converted from any unit in the header to `length_unit`, which is in m. If that
    is None, they stay as they are.
    """
    assert layer.file is not None
    request = Request(columns=layer.columns or (), least=2, familiar=_FAMILIAR)
    table = read_table(layer.file, layer.options, request)
    with about(layer.file):
        # A word that other rows have too is an attribute, and not the name of a sum.
        names = [
            each for each in table.columns if each.cells and each.cells.count(each.cells[-1]) == 1
        ]
        table.skip_total(names, "feature")
        columns = _coordinate_columns(table, layer)
        numbers = read_numbers(table, columns)
        if len(faulty := table.lines[~np.isfinite(numbers).all(axis=1)]):
            raise InputError(f"line {faulty[0]}: a coordinate is not a finite number")
        if length_unit is not None:
            bare = Unit("the mesh's length_unit", length_unit)
            found = [settle_unit(table, column, measure_length, bare, None) for column in columns]
            numbers *= [unit.size / length_unit for unit in found]
        others = [column for column in table.columns if column not in columns]
        if len(columns) == 4:
            if layer.has_polygons:
                raise InputError(
                    "it has a segment on each row, but a polygon needs a vertex on each"
                )
            rows = [[row] for row in range(len(numbers))]
        else:
            rows = _rows_of_polylines(table, others)
    table.warn(layer.file)
    shapes = []
    for number, own in enumerate(rows, 1):
        attributes = row_attributes(layer.file, table, others, own[0])
        shapes.append(Shape(number, attributes, [], [numbers[own].reshape(-1, 2)]))
    what = "the ends of segments" if len(columns) == 4 else "vertices"
    return shapes, f"with {what} in {', '.join(map(str, columns))}"


def measure_length(name: str) -> Unit:
    """Return a unit of length, given its name in a header."""
    return Unit(name, units.factor(name, "m")[0])


def _coordinate_columns(table: Table, layer: Layer) -> list[Column]:
    """Return the two columns of a vertex or the four of a segment, by name or else by order."""
    if layer.columns is not None:
        if len(layer.columns) not in (2, 4):
            raise InputError("columns must list x and y, or else x and y at both ends of a segment")
        return [table.column(each) for each in layer.columns]
    for names in [*_SEGMENT_NAMES, _VERTEX_NAMES]:
        found = [table.named(name) for name in names]
        if all(len(each) == 1 for each in found):
            return [each[0] for each in found]
    numeric = [column for column in table.numeric() if column.is_mostly(NUMBER.fullmatch)]
    numeric = [column for column in numeric if column not in table.named(ID)]
    if len(numeric) in (3, 5) and len(table.lines) > 1 and table.numbers_rows(numeric[0]):
        numeric = numeric[1:]
    if len(numeric) not in (2, 4):
        raise InputError(
            f"it has {len(numeric)} column(s) of numbers, where a vertex needs 2 and a segment 4. "
            "Choose them with columns = [x, y] or columns = [x0, y0, x1, y1]"
        )
    if any(column.name for column in numeric):
        order = "x, y" if len(numeric) == 2 else "x and y of the start, then of the end"
        table.doubts.append(
            f"{', '.join(map(str, numeric))} were taken for {order}. Give columns = [...] to "
            "settle it"
        )
    return numeric


def _rows_of_polylines(table: Table, others: list[Column]) -> list[list[int]]:
    """Divide the rows of vertices among polylines, by all columns of ids whose values repeat.

    Without such a column they are one polyline, with a doubt if the table suggests several.
    """
    ids = [each for each in others if _POLYLINE_ID.fullmatch(each.label) and max(_runs(each)) > 1]
    rows = range(len(table.lines))
    by_ids = groupby(rows, lambda row: [column.cells[row] for column in ids])
    polylines = [list(own) for _, own in by_ids]
    if len(polylines) == 1:
        _doubt_one_polyline(table, others)
    return polylines


def _runs(column: Column) -> list[int]:
    """Return the length of each run of equal cells."""
    return [len(list(run)) for _, run in groupby(column.cells)]


def _doubt_one_polyline(table: Table, others: list[Column]) -> None:
    """Doubt that all rows are one polyline, if a column or blank lines divide them into blocks."""
    in_blocks = [column for column in others if 1 < min(_runs(column)) < len(table.lines)]
    is_gap = np.diff(table.lines) > 1
    if in_blocks:
        table.doubts.append(
            f"all rows were joined into one line, although {in_blocks[0]} divides them into "
            f"{len(_runs(in_blocks[0]))} runs. If those are separate features, name that column id"
        )
    elif is_gap.any() and not is_gap.all():
        table.doubts.append(
            "all rows were joined into one line, although they break off after line "
            f"{table.lines[is_gap.argmax()]}. If they are separate features, add a column id"
        )
