"""Read a field of wells from a table file, with a row for each well. Nothing here is collective.

A column is recognised by its name, which is that of a well's key. The place and the screen, which
are pairs, have a column for each of their two numbers.
"""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualporosity.case.tables import options_of
from dualporosity.case.wells.schema import FieldFile
from dualporosity.errors import InputError, about, suggestion
from dualporosity.formats.tables import (
    Column,
    Measure,
    Request,
    Table,
    Unit,
    read_table,
    settle_unit,
)
from dualporosity.formats.tables.numbers import is_declared_word, read_numbers_with_gaps
from dualporosity.formats.tables.units import file_unit
from dualporosity.physics.catalogue import KEYS
from dualporosity.physics.keys import Key

#: The two columns of each key that is a pair.
_PAIRS = {"at": ("x", "y"), "screen": ("screen_bottom", "screen_top")}
#: The key that each column of numbers gives a value for.
_KEY_OF = {column: key for name, key in KEYS["well"].items() for column in _PAIRS.get(name, [name])}
#: Further names of some columns.
_ALSO = {"name": "id|well|well_name|well_id|borehole", "x": "easting|east", "y": "northing|north"}
_NAMES = {
    column: re.compile(f"{column}|{_ALSO.get(column, column)}".replace("_", "[ _-]"), re.IGNORECASE)
    for column in ("name", *_KEY_OF)
}
#: A spreadsheet's error, or a rough number such as ~18. In a gauge's file, that is a mere gap.
_UNUSABLE = re.compile(r"#(?!N/A)\S+|[<>~≈≤≥].+|[-+]?inf", re.IGNORECASE)


class Field(NamedTuple):
    """The wells of a file.

    Attributes:
        rows: The arguments that the file gives each `Well`, in SI units and by the well's name.
        note: A line that tells the user which columns were used.
        units: The unit that the file states for each key, if it states one.
    """

    rows: dict[str, dict[str, Any]]
    note: str
    units: dict[str, str]


def read_field(
    path: Path, spec: FieldFile, prefix: str, measure: Callable[[Key], Measure], length: Unit
) -> Field:
    """Read the wells of a file. An empty cell gives no value.

    Without a column of names, the wells are called `prefix` with their rows' numbers from 1.
    Coordinates without a unit are in `length`, and other numbers in SI units.
    """
    familiar = re.compile("|".join(name.pattern for name in _NAMES.values()), re.IGNORECASE)
    request = Request(columns=list(spec.columns.values()), least=2, familiar=familiar)
    table = read_table(path, options_of(spec), request)
    with about(str(spec.file)):
        columns = _recognised(table, spec)
        if "name" in columns:
            table.skip_total([columns["name"]], "well")
        numbers, stated = {}, {}
        for name, column in columns.items():
            if key := _KEY_OF.get(name):
                bare = length if key.name in _PAIRS else Unit(key.unit, 1.0)
                with about(str(column)):
                    unit = settle_unit(table, column, measure(key), bare, None, None)
                    numbers[name] = unit.zero + unit.size * _numbers(table, column)
                if file_unit(column, measure(key)) and not np.isnan(numbers[name]).all():
                    stated[key.name] = unit.name
        rows = {}
        for row, name in enumerate(_well_names(table, columns.get("name"), prefix)):
            with about(f"line {table.lines[row]}"):
                rows[name] = _arguments({key: values[row] for key, values in numbers.items()})
    table.warn(spec.file)
    used = ", ".join(f"{name} from {column}" for name, column in columns.items())
    return Field(rows, f"{spec.file}: {used}", stated)


def _numbers(table: Table, column: Column) -> np.ndarray:
    """Return a column's numbers, with NaN for no value.

    A cell that was meant as a number is refused, since without it a well might be shut unnoticed.
    """
    cells = zip(column.cells, table.lines.tolist(), is_declared_word(table, column), strict=True)
    for cell, line, is_declared in cells:
        if _UNUSABLE.fullmatch(cell) and not is_declared:
            raise InputError(
                f"line {line}: {cell[:40]!r} is not a number. Give one, or leave the cell empty"
            )
    return read_numbers_with_gaps(table, column)


def _recognised(table: Table, spec: FieldFile) -> dict[str, Column]:
    """Return the columns by what they hold, and doubt any other column of numbers."""
    found = {}
    for name, chosen in spec.columns.items():
        if name not in _NAMES:
            raise InputError(f"columns.{name}: a well has no such key. {suggestion(name, _NAMES)}")
        found[name] = table.column(chosen)
    taken = [*found.values(), *map(table.column, spec.ignore or ())]
    for name, pattern in _NAMES.items():
        named = [column for column in table.named(pattern) if column not in taken]
        if name in found or not named:
            continue
        if len(named) > 1:
            raise InputError(
                f"both {named[0]} and {named[1]} may hold the wells' {name}. Choose with "
                f"columns = {{ {name} = ... }}"
            )
        found[name] = named[0]
    for name in _PAIRS["at"]:
        if name not in found:
            raise InputError(
                f"it has no column '{name}'. Name one so, or give columns = {{ {name} = ... }}"
            )
    for column in table.numeric():
        if column not in (*taken, *found.values()):
            table.doubts.append(
                f"{column} is no key of a well, so it was not used. Give it a key, as in columns = "
                "{ production_rate = ... }, or list it in ignore = [...]"
            )
    return found


def _well_names(table: Table, column: Column | None, prefix: str) -> list[str]:
    if column is None:
        return [f"{prefix}_{number}" for number in range(1, len(table.lines) + 1)]
    lines: dict[str, int] = {}
    for name, line in zip(column.cells, table.lines.tolist(), strict=True):
        if not name:
            raise InputError(f"line {line}: the well has no name")
        if lines.setdefault(name, line) != line:
            raise InputError(f"lines {lines[name]} and {line} both have the well '{name:.60}'")
    return column.cells


def _arguments(row: Mapping[str, float]) -> dict[str, Any]:
    """Turn one row's numbers into the arguments of a `Well`. NaN stands for an empty cell."""
    arguments: dict[str, Any] = {name: float(value) for name, value in row.items()}
    arguments = {name: value for name, value in arguments.items() if not np.isnan(value)}
    for name, parts in _PAIRS.items():
        pair = [arguments.pop(part) for part in parts if part in arguments]
        if len(pair) == 2:
            arguments[name] = pair
        elif pair or name == "at":
            raise InputError(f"the well needs both {' and '.join(parts)}")
    return arguments
