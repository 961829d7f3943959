"""Read each row's time, in seconds since t = 0.

Plain numbers are elapsed times, unless the case gives a `start`. Dates and clock times, and numbers
that stand for them, go to `stamp_times.StampReader`.
"""

import re

import numpy as np

from dualporosity.base import units
from dualporosity.errors import InputError
from dualporosity.formats.tables.cells import NUMBER_START
from dualporosity.formats.tables.numbers import numbers_in
from dualporosity.formats.tables.stamp_text import holds_plain_numbers
from dualporosity.formats.tables.stamp_times import GIVE_START, StampReader
from dualporosity.formats.tables.table import Column, Table
from dualporosity.formats.tables.time_columns import (
    DATE_NAME,
    UNIT_AS_NAME,
    TimeColumns,
    TimeOptions,
    has_time_name,
)
from dualporosity.formats.tables.units import Unit, settle_unit


def read_times(
    table: Table, columns: TimeColumns, rows: np.ndarray, options: TimeOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Return those of some rows that have a time, and their times.

    `rows` are indices into the table. A row with words in place of its time is left out, and one
    with a damaged time is an error.
    """
    first = columns.main[0]
    is_number = holds_plain_numbers(first) and options.date_format is None
    if is_number:
        has_time = [bool(NUMBER_START.match(first.cells[row])) for row in rows.tolist()]
        rows = rows[np.array(has_time)]
        if not len(rows):
            return rows, np.empty(0)
        if options.start is None and len(columns.main) == 1:
            return rows, _elapsed_numbers(table, first, rows, options.time_unit)
        if options.start is None:
            raise InputError(f"it has dates, so {GIVE_START}")
    reader = StampReader(table, columns, rows, options)
    return reader.rows, reader.seconds_since_start()


def _elapsed_numbers(
    table: Table, column: Column, rows: np.ndarray, unit: str | None
) -> np.ndarray:
    """Convert elapsed times to seconds, from `unit` or else from the unit in the header."""
    values = numbers_in(table, column, rows)
    if not column.unit and UNIT_AS_NAME.fullmatch(column.label):
        column = Column(column.number, column.cells, column.name, column.label)
    if column.unit == "m" and has_time_name(column):  # people write it for minutes
        column = Column(column.number, column.cells, column.name, "min")
    if unit is None and not column.unit:
        if DATE_NAME.fullmatch(column.label) and values.min() > 10_000:
            raise InputError(
                f"{column} may hold dates as numbers, or seconds. For dates, {GIVE_START}. For "
                'seconds, give time_unit = "s"'
            )
        _doubt_seconds(table)

    def measure(name: str) -> Unit:
        return Unit(name, units.factor(name, "s")[0])

    return values * settle_unit(table, column, measure, Unit("s"), unit, key="time_unit").size


def _doubt_seconds(table: Table) -> None:
    """Warn if a title gives a unit of time that no column could be given."""
    for line in table.preamble:
        if said := re.search(r"(?i)(?:\bin +|[(\[])(min(?:utes)?|hours|hrs|h|days|d)\b", line.text):
            table.doubts.append(
                f"line {line.number} mentions '{said[1]}', but the times were taken for seconds. "
                "Give time_unit to settle it"
            )
            return
