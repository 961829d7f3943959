"""Read tables as spreadsheets, scripts and data loggers save them.

Reading has two steps. First, `read_table` turns a file of any format into a `Table`: columns of
text cells, with the names, units and time zone that the file states. Start in `files.py`.

    text      lines.py -> delimiter.py -> layout.py and header.py -> delimited.py
    loggers   loggers.py, for what TOA5, RDB, Solinst and Diver files say about themselves
    .xlsx     workbook.py, which hands each sheet on as delimited text
    .xle      xle.py

Then the caller takes what it needs from the columns:

    numbers   `read_numbers` needs one in every row, and `settle_unit` gives their unit
    a record  `read_series` gives times and values, and leaves out the rows with a gap.
              time_columns.py finds the time's columns, and times.py reads them. Dates and clock
              times go through stamp_times.py, whose steps are stamp_text.py -> stamps.py ->
              date_order.py -> zone_shifts.py

A *stamp* is a cell that holds a date, a clock time, or both. A *doubt* is a warning that waits in
`Table.doubts` until the caller issues it. A *key* is a setting of the case file, such as `decimal`.

A file that can be read in two ways is an `InputError` that gives both, and the key that settles it.
Nothing here is collective: read on one rank, and broadcast the result.
"""

from dualporosity.formats.tables.files import read_table
from dualporosity.formats.tables.numbers import read_numbers
from dualporosity.formats.tables.series import Series, read_series
from dualporosity.formats.tables.table import Column, Options, Request, Table
from dualporosity.formats.tables.time_columns import TimeOptions, series_request
from dualporosity.formats.tables.units import Measure, Unit, settle_unit

__all__ = [
    "Column",
    "Measure",
    "Options",
    "Request",
    "Series",
    "Table",
    "TimeOptions",
    "Unit",
    "read_numbers",
    "read_series",
    "read_table",
    "series_request",
    "settle_unit",
]
