"""Read polygons from a plain table, which has a polygon or else a corner on each row."""

import re
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dualporosity.errors import InputError, about
from dualporosity.formats.tables import (
    Column,
    Options,
    Request,
    Table,
    Unit,
    read_numbers,
    read_table,
    settle_unit,
)
from dualporosity.formats.tables.attributes import row_attributes
from dualporosity.formats.tables.numbers import read_numbers_with_gaps
from dualporosity.formats.tables.row_lengths import check_row_lengths
from dualporosity.maps.tables import ID, measure_length

_AXES = ("x|easting|east", "y|northing|north", "z|elevation|elev|altitude")
_CORNER = r"(?:p|v|pt|point|corner|vertex)?[ _.-]?\d*|[a-d]"
#: For each axis, the names of its columns, such as `x`, `X_2`, `p3.x` or `ax`.
_AXIS_NAMES = [
    re.compile(rf"(?:{_CORNER})[ _.-]?(?:{axis})|(?:{axis})[ _.-]?(?:{_CORNER})", re.IGNORECASE)
    for axis in _AXES
]
#: The names of columns that may tell which polygon a row belongs to.
_POLYGON_ID = re.compile(
    rf"{ID.pattern}|(?:polygon|poly|fracture|frac|fault|surface|stage|part)(?:[ _]?(?:id|no|name))?"
    r"|.+[ _](?:f?id|name)",
    re.IGNORECASE,
)
_FAMILIAR = re.compile("|".join(each.pattern for each in (ID, *_AXIS_NAMES)), re.IGNORECASE)
_ASK = "Name them x, y, z or x1, y1, z1, x2, ... in a header, or list them in columns = [...]"


class Record(NamedTuple):
    """One polygon of a table.

    Attributes:
        number: Its place among the table's polygons, from 1.
        label: The words by which a message names it.
        attributes: The other cells of its row, by the names or else the numbers of their columns.
        corners: The corners in m, with shape (corners, 3).
    """

    number: int
    label: str
    attributes: dict[str, str]
    corners: np.ndarray


def read_polygons(
    path: Path, options: Options, chosen: list[str | int] | None, length_unit: float
) -> tuple[list[Record], np.ndarray | None]:
    """Return a table's polygons, and the two corners of a box if its first row has six numbers.

    `chosen` lists the columns of coordinates, if the user gave them. `length_unit` is the size in
    m of the unit of any such column whose header states none.
    """
    table = read_table(path, options, Request(columns=chosen or (), least=3, familiar=_FAMILIAR))
    with about(path):
        table.skip_total(table.columns[:1], "polygon")
        columns = _coordinate_columns(table, chosen)
        others = [column for column in table.columns if column not in columns]
        has_corner_rows = len(columns) == 3
        if has_corner_rows:
            numbers = read_numbers(table, columns)
        else:
            table, columns = _padded(table, columns, may_grow=chosen is None)
            numbers = np.column_stack([read_numbers_with_gaps(table, each) for each in columns])
        bare = Unit("the mesh's length_unit", length_unit)
        numbers *= [settle_unit(table, each, measure_length, bare, None).size for each in columns]
        others = [each for each in others if each.name or any(each.cells)]
        box = None
        if has_corner_rows:
            records = _from_corner_rows(table, numbers, others, path)
        else:
            if np.isfinite(numbers[0, :6]).all() and np.isnan(numbers[0, 6:]).all():
                box = numbers[0, :6].reshape(2, 3)
            rows = range(0 if box is None else 1, len(numbers))
            records = [
                _record(number, table, row, others, _corners(numbers[row], table.lines[row]), path)
                for number, row in enumerate(rows, 1)
            ]
        if not records:
            raise InputError("it has no polygons")
    table.warn(path)
    return records, box


def _coordinate_columns(table: Table, chosen: list[str | int] | None) -> list[Column]:
    """Return the columns of x, y and z for each corner in turn, by name or else by order."""
    if chosen is not None:
        if len(chosen) % 3 or len(chosen) in (0, 6):
            raise InputError("columns must list x, y and z, either once or for 3 or more corners")
        return [table.column(each) for each in chosen]
    if not any(column.name for column in table.columns[1:]):
        return _unnamed_columns(table)
    by_axis = [sorted(table.named(names), key=_corner_number) for names in _AXIS_NAMES]
    counts = [len(columns) for columns in by_axis]
    if len(set(counts)) > 1 or counts[0] in (0, 2):
        raise InputError(
            "it has {} column(s) for x, {} for y and {} for z. ".format(*counts) + _ASK
        )
    columns = [column for corner in zip(*by_axis, strict=True) for column in corner]
    # The header may name fewer corners than the rows have.
    following = table.columns[max(column.number for column in columns) :]
    if len(columns) > 3 and not any(column.name for column in following):
        for place, column in enumerate(following):
            column.stated_unit = columns[place % 3].unit
        columns += following
    return columns


def _corner_number(column: Column) -> int:
    return int(re.sub(r"\D", "", column.label)[:9] or 0)


def _unnamed_columns(table: Table) -> list[Column]:
    """Choose the coordinates of a table without a header, where an id may come before them."""
    columns = [column for column in table.columns if any(column.cells)]
    counts = np.array([sum(map(bool, table.row(row))) for row in range(len(table.lines))])
    ids = columns[0].cells
    if not columns[0].holds_numbers:
        columns = columns[1:]
    elif 2 * np.count_nonzero(counts % 3 == 1) > len(counts):
        # The spare number could be an aperture at the end, which would shift all coordinates.
        is_id = all(map(str.isdigit, ids)) and (len(columns) == 4 or len(set(ids)) == len(ids))
        if not is_id:
            raise InputError(f"it is unclear which columns are coordinates. {_ASK}")
        table.doubts.append("column 1 was taken for the polygons' ids. A header would settle it")
        columns = columns[1:]
    while columns and not columns[-1].holds_numbers:
        columns.pop()
    if len(columns) < 3 or (3 < len(columns) < 9 and not table.surplus):
        raise InputError(
            f"it has {len(columns)} column(s) of coordinates, where a corner needs 3 and a polygon "
            f"9 or more. {_ASK}"
        )
    return columns


def _padded(table: Table, columns: list[Column], may_grow: bool) -> tuple[Table, list[Column]]:
    """Return a table whose rows all have one length, and its columns of coordinates.

    Rows may differ in length only if the corners come last. Other cells would change columns.
    """
    if any(any(column.cells) for column in table.columns[max(c.number for c in columns) :]):
        check_row_lengths(table)
        return table, columns
    if table.surplus and not may_grow:
        check_row_lengths(table)
    added = []
    for place in range(max(map(len, table.surplus.values()), default=0)):
        cells = [""] * len(table.lines)
        for row, surplus in table.surplus.items():
            if place < len(surplus):
                cells[row] = surplus[place]
        unit = columns[place % 3].unit
        added.append(Column(len(table.columns) + place + 1, cells, stated_unit=unit))
    width = len(table.columns) + len(added)
    header = table.header
    if header is not None:
        header = header._replace(names=header.names + [""] * (width - len(header.names)))
    padded = replace(
        table,
        columns=table.columns + added,
        lengths=np.full(len(table.lines), width),
        surplus={},
        header=header,
    )
    return padded, columns + added


def _corners(numbers: np.ndarray, line: int) -> np.ndarray:
    """Return the corners in one row of numbers, which has NaN for its empty cells."""
    count = np.count_nonzero(~np.isnan(numbers))
    if np.isnan(numbers[:count]).any():
        raise InputError(f"line {line}: coordinate {np.isnan(numbers).argmax() + 1} is missing")
    if count % 3 or count < 9:
        raise InputError(
            f"line {line}: it has {count} coordinates, but a polygon needs x, y and z for each of "
            "3 or more corners"
        )
    return numbers[:count].reshape(-1, 3)


def _from_corner_rows(
    table: Table, numbers: np.ndarray, others: list[Column], path: Path
) -> list[Record]:
    """Make a polygon of each run of rows that have the same ids."""
    ids = [
        column
        for column in others
        if _is_id(column) and any(map(str.__eq__, column.cells, column.cells[1:]))
    ]
    rows = range(len(numbers))
    runs = [list(run) for _, run in groupby(rows, lambda row: [each.cells[row] for each in ids])]
    if not ids:
        is_gap = np.diff(table.lines) > 1
        if is_gap.any() and not is_gap.all():
            runs = [run.tolist() for run in np.split(np.array(rows), np.flatnonzero(is_gap) + 1)]
    attributes = []
    for column in others:
        if all({column.cells[row] for row in run} <= {column.cells[run[0]], ""} for run in runs):
            attributes.append(column)
        else:
            table.doubts.append(
                f"{column} varies within a polygon, so it is no attribute. If it tells the "
                "polygons apart, name it id"
            )
    records = []
    for number, run in enumerate(runs, 1):
        if len(run) < 3:
            raise InputError(
                f"line {table.lines[run[0]]}: its polygon has {len(run)} corner(s), and needs 3 or "
                "more. The rows of a polygon must follow each other, and have the same id"
            )
        records.append(_record(number, table, run[0], attributes, numbers[run], path))
    return records


def _is_id(column: Column) -> bool:
    return bool(_POLYGON_ID.fullmatch(column.label)) or (column.number == 1 and not column.name)


def _record(
    number: int, table: Table, row: int, others: list[Column], corners: np.ndarray, path: Path
) -> Record:
    name = next((column.cells[row] for column in others if _is_id(column)), "")
    called = f"'{name:.40}'" if name else number
    label = f"polygon {called} (line {table.lines[row]} of {path.name})"
    attributes = row_attributes(path, table, others, row)
    return Record(number, label, attributes, corners)
