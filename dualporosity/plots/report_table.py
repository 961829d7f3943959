"""Write a `Report` as report.csv: a table for a spreadsheet, in the user's units.

It has a row for each report and for each reading. A reading that was taken at a report's time
shares its row. A cell is empty where there is no value, so nothing is interpolated here.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dualporosity.formats.csv_text import text_cell
from dualporosity.formats.writing import new_file
from dualporosity.output.dates import date_texts
from dualporosity.output.report import Report
from dualporosity.plots.scales import Scale, Units, scales

#: A reading shares a report's row if their times differ by less than this share, as round-off does.
_SAME_TIME = 2e-12
#: The table is formatted in blocks of about this many cells, which bounds the memory.
_BLOCK = 500_000


class _Column(NamedTuple):
    """A header, and values in SI units with their rows. Of two for one row, the later counts."""

    label: str
    unit: Scale
    rows: np.ndarray
    values: np.ndarray


def write_report(path: Path, report: Report, units: Units) -> None:
    """Write the table from this rank. `units` names those to write in, as for `scales`."""
    shown = scales(units)
    times, report_rows, reading_rows = _rows(report)
    columns = []
    for curve in report.curves:
        unit = shown[curve.quantity]
        own = [(reading_rows[gauge.name], gauge) for gauge in curve.gauges]
        model = [(rows, gauge.model) for rows, gauge in own if gauge.model is not None]
        rows, values = map(np.concatenate, zip(*model, (report_rows, curve.values), strict=True))
        columns.append(_Column(curve.label, unit, rows, values))
        columns += [_Column(f"reading {gauge.name}", unit, at, gauge.values) for at, gauge in own]

    headers = [f"time ({shown['time'].typed})"]
    headers += [f"{column.label} ({column.unit.typed})" for column in columns]
    lines = _lines(shown["time"](times), columns)
    if report.origin is not None:
        headers.insert(0, "date")
        dates = date_texts(report.origin, times)
        lines = (f"{date},{line}" for date, line in zip(dates, lines, strict=True))
    with new_file(path) as file:
        file.write(f"{','.join(map(text_cell, headers))}\n".encode())
        file.writelines(line.encode() for line in lines)


def _rows(report: Report) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Return the time of each row, the row of each report, and those of each gauge's readings.

    If a gauge has several readings at one time, each gets a row.
    """
    reports = report.times
    gauges = [gauge for curve in report.curves for gauge in curve.gauges]
    # A row is known by a complex number: its time, and how many rows before it have that time.
    keys = [reports.astype(complex)]
    for gauge in gauges:
        nearest = reports[np.searchsorted((reports[1:] + reports[:-1]) / 2, gauge.times)]
        is_reported = abs(nearest - gauge.times) <= _SAME_TIME * abs(gauge.times)
        times = np.where(is_reported, nearest, gauge.times)
        order = np.argsort(times, kind="stable")
        repeats = np.empty(len(times))
        repeats[order] = np.arange(len(times)) - np.searchsorted(times[order], times[order])
        keys.append(times + 1j * repeats)
    distinct = np.unique(np.concatenate(keys))
    report_rows, *others = (np.searchsorted(distinct, own) for own in keys)
    by_name = {gauge.name: rows for gauge, rows in zip(gauges, others, strict=True)}
    return distinct.real, report_rows, by_name


def _lines(times: np.ndarray, columns: list[_Column]) -> Iterator[str]:
    """Yield the numbers of each row. They have enough digits to hide a unit's round-off."""
    template = "%.13g" + ",%.9g" * len(columns) + "\n"
    block_rows = _BLOCK // (1 + len(columns)) + 1
    for first in range(0, len(times), block_rows):
        own_times = times[first : first + block_rows]
        block = np.full((1 + len(columns), len(own_times)), np.nan)
        block[0] = own_times
        for cells, column in zip(block[1:], columns, strict=True):
            inside = (first <= column.rows) & (column.rows < first + block_rows)
            cells[column.rows[inside] - first] = column.unit(column.values[inside])
        for numbers in (block.T + 0.0).tolist():  # the sum turns -0 into 0
            yield (template % tuple(numbers)).replace("nan", "")
