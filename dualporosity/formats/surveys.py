"""Recognise the columns of a survey's tables: coordinates, the ends of links, and stations' ids.

A survey is a table of stations and a table of links between them. Columns are found by their usual
names or, failing that, by their order. Nothing here is collective.
"""

import re
from collections.abc import Container, Sequence

from dualporosity.errors import InputError
from dualporosity.formats.tables import Column, Table
from dualporosity.formats.tables.cells import NUMBER
from dualporosity.formats.tables.row_lengths import check_row_lengths

#: The columns that the user chose, by name or by number from 1, or None to recognise them.
Chosen = Sequence[str | int] | None

_STATION = r"station|stn|node|point|pt|vertex"
#: Names that say that a row is a station.
STATION_NAME = re.compile(rf"(?i)(?:{_STATION})s?(?:[ _.-]?(?:id|name|no\.?|nr\.?|number))?")
#: Names of a column of ids: those of stations, and those that may identify any kind of row.
ID_NAME = re.compile(rf"{STATION_NAME.pattern}|id|name|label|no\.?|nr\.?|number|#")
#: Sets of names for the three coordinates, such as `x`, `pos_x` or `Easting`.
_AXES = [
    [
        re.compile(rf"(?i)(?:(?:pos|coord|utm)[ _.]?)?(?:{name})(?:[ _.]?(?:pos|coord))?")
        for name in names
    ]
    for names in (
        ("x", "y", "z"),
        ("easting|east|x", "northing|north|y", "elevation|elev|altitude|alt|up|z"),
    )
]
_OF_END = rf"(?:[ _.-]?(?:{_STATION}))?(?:[ _.-]?(?:id|name))?"
#: Pairs of names for a link's two ends, such as `from_id`, `To Station` or `node1`.
_ENDS = [
    [re.compile(rf"(?i)(?:(?:{_STATION}|id)[ _.-]?)?{name}{_OF_END}") for name in names]
    for names in (("from", "to"), ("start", "end"), ("source", "target"), ("von", "nach"))
]
_ENDS.append([re.compile(rf"(?i)(?:{_STATION}|id)[ _.-]?(?:{end})") for end in ("1|a|i", "2|b|j")])
#: The names by which the header of a survey's file is recognised.
FAMILIAR = re.compile(
    "|".join(each.pattern.removeprefix("(?i)") for each in (ID_NAME, *sum(_AXES + _ENDS, []))),
    re.IGNORECASE,
)


def coordinate_columns(table: Table, chosen: Chosen, dim: int, ids: Column | None) -> list[Column]:
    """Return the `dim` columns of coordinates. `ids` is the column of ids, if there is one."""
    if chosen is not None:
        return _listed_columns(table, chosen, dim)
    for names in _AXES:
        if named := _named_columns(table, names[:dim]):
            return named
    named_ids = [ids, *table.named(ID_NAME)]
    numeric = [column for column in table.numeric() if column not in named_ids]
    numeric = [column for column in numeric if column.is_mostly(NUMBER.fullmatch)]
    return _by_order(table, numeric, "xyz"[:dim])


def end_columns(table: Table, chosen: Chosen, ids: Container[str]) -> list[Column]:
    """Return the two columns of the links' ends. `ids` holds the words that name stations."""
    if chosen is not None:
        return _listed_columns(table, chosen, 2)
    if named := named_ends(table):
        return named
    numeric = set(table.numeric())
    usable = [
        column
        for column in table.columns
        if column in numeric or column.is_mostly(ids.__contains__)
    ]
    return _by_order(table, usable, ("from", "to"))


def named_ends(table: Table) -> list[Column]:
    """Return the two columns with names such as `from` and `to`, or an empty list."""
    return next(filter(None, (_named_columns(table, names) for names in _ENDS)), [])


def id_candidates(table: Table, id_column: str | int | None, chosen: Chosen) -> list[Column]:
    """Return the columns that may hold the stations' ids, with those that are named so first.

    `id_column` is the user's choice, or False for none. `chosen` lists the columns of coordinates.
    """
    if id_column is not None:
        return [table.column(id_column)] if id_column else []
    named = table.named(ID_NAME)
    coordinates = [each for names in _AXES for name in names for each in table.named(name)]
    if chosen is not None:
        coordinates = [table.column(each) for each in chosen]
    others = [
        column
        for column in table.columns
        if column not in (*named, *coordinates)
        and (column.number == 1 or not column.is_mostly(NUMBER.fullmatch))
        and len(set(column.cells) - {""}) == len(column.cells)
    ]
    return [column for column in named if any(column.cells)] + others


def _listed_columns(table: Table, listed: Sequence[str | int], count: int) -> list[Column]:
    if len(listed) != count:
        raise InputError(f"column must list {count} columns")
    return [table.column(each) for each in listed]


def _named_columns(table: Table, patterns: Sequence[re.Pattern[str]]) -> list[Column]:
    """Return the one column that matches each pattern, or an empty list if any is not unique."""
    found = [table.named(pattern) for pattern in patterns]
    return [each[0] for each in found] if all(len(each) == 1 for each in found) else []


def _by_order(table: Table, usable: list[Column], needed: Sequence[str]) -> list[Column]:
    """Take the usable columns in their order, except for a first one that numbers the rows."""
    first = table.columns[0]
    is_counter = first in usable and first.cells[0] == "1" and table.numbers_rows(first)
    if is_counter and len(usable) == len(needed) + 1:
        return usable[1:]
    if len(usable) != len(needed):
        check_row_lengths(table)
        advice = ". Choose them with column = [...]" if len(usable) > len(needed) else ""
        raise InputError(
            f"it has {len(usable)} column(s) of numbers, where {len(needed)} are needed "
            f"({', '.join(needed)}){advice}"
        )
    return usable
