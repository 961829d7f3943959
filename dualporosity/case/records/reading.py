"""Read a record's file, convert its values to SI units, and fill its gaps.

A record of a rate may hold *amounts* in its place: depths such as mm, or volumes. Each is the
amount in one interval, or a running total. Nothing here is collective.
"""

import re
from contextlib import suppress
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dualporosity.base import units
from dualporosity.case import gauges, tables
from dualporosity.case.quantities import has_unit, scalar
from dualporosity.case.records.record import Gap, Record
from dualporosity.case.records.rows import Rows, completed, distinct_rows, gaps_in
from dualporosity.case.times import duration, moment
from dualporosity.case.value_schema import RecordFile
from dualporosity.errors import InputError, about
from dualporosity.formats.tables import Measure, Series, Table, Unit, dates
from dualporosity.formats.tables.spacing import Spacing, spacing_of

#: The SI units of the rates that a record may give as amounts.
_RATES = ("m/s", "m^3/s")
#: A flux in m/s that is far beyond any rain. With no unit given, it shows that one was forgotten.
_UNLIKELY_FLUX = 0.01


def read_record(
    path: Path, spec: RecordFile, measure: Measure, si: str, origin: datetime | None
) -> Record:
    """Read a record, and warn of what is in doubt.

    `si` is the SI unit of the values, and `measure` looks up any other unit of them. Dates count
    from `origin`, unless the record has a `start`.
    """
    table, series = gauges.read_rows(
        path, spec, partial(_rate_unit, measure, si, 1.0), origin, keep_gaps=True
    )
    with about(path):
        record = _Reader(table, series, spec, measure, si, _origin_of(spec, origin)).record()
    table.warn(path)
    return record


def _origin_of(spec: RecordFile, origin: datetime | None) -> datetime | None:
    """Return the date that the file's own calendar has at t = 0, if that is known."""
    if isinstance(spec.start, date | str):
        with suppress(InputError):  # it may be a clock time alone
            return moment(spec.start)
    return origin


def _is_amount(measure: Measure, si: str, name: str) -> bool:
    """Tell whether a unit is that of a rate's amount, as mm is for m/s."""
    if si not in _RATES:
        return False
    try:
        measure(f"({name})/s")
    except InputError:
        return False
    return True


def _rate_unit(measure: Measure, si: str, interval: float, name: str) -> Unit:
    """Look up a unit. That of an amount is taken for the amount in an `interval`, in s."""
    try:
        return measure(name)
    except InputError:
        if not _is_amount(measure, si, name):
            raise
    return Unit(name, measure(f"({name})/s").size / interval)


class _Reader:
    """Turns the rows of one file into a `Record`. Making it settles their unit and spacing."""

    def __init__(
        self,
        table: Table,
        series: Series,
        spec: RecordFile,
        measure: Measure,
        si: str,
        origin: datetime | None,
    ) -> None:
        self.table = table
        self.series = series
        self.spec = spec
        self.si = si
        self.origin = origin
        self.rows = distinct_rows(table, series)
        # With the usual interval, a header's "mm" agrees with a case's "mm/day".
        likely = self._spacing(is_regular=True)
        self.interval = 1.0 if likely is None else likely.seconds
        self.measure = partial(_rate_unit, measure, si, self.interval)
        self.unit = tables.unit_of(table, series.value_column, spec, self.measure, Unit(si))
        is_monthly = likely is not None and likely.months == 1
        is_per_month = is_monthly and bool(re.search(r"/ *month$", self.unit.name))
        self.has_amounts = is_per_month or _is_amount(measure, si, self.unit.name)
        self._check_amounts(likely)
        is_per_interval = self.has_amounts and not spec.cumulative
        self.spacing = likely if is_per_interval else self._spacing(is_regular=False)

    def record(self) -> Record:
        """Return the record."""
        rows = self.rows
        end = None
        gaps: list[Gap] = []
        if self.spacing is not None:
            rows = completed(self.table, rows, self.spacing)
            end = self.spacing.after(rows.times[-1])
            gaps = gaps_in(rows, end, self.origin)
        self._doubt_rows(rows)
        if self.spec.cumulative:
            end = rows.times[~rows.is_blank][-1]
            times, values = self._rates_of_totals(rows.only(~rows.is_blank))
        else:
            times, values = self._filled(rows, end)
        values = self._scaled(values)
        mean = _mean(times, values, end)
        return Record(
            spec=self.spec,
            times=times,
            values=values,
            unit=self.spec.unit if self.unit.name == self.si else self.unit.name,
            before=self._outside("before", {"first": values[0], "mean": mean}),
            after=self._after({"last": values[-1], "mean": mean}, end),
            end=end,
            spacing=self.spacing,
            gaps=gaps if self.spec.fill is None else [],
            origin=self.origin,
            notes=self._notes(rows, mean),
        )

    def _spacing(self, is_regular: bool) -> Spacing | None:
        """Return the interval that the case gives, or else the one that the rows show."""
        given = self.spec.interval
        if given is None:
            return spacing_of(self.rows.times, self.origin, is_regular)
        with about("interval"):
            months = dates.whole_months(given)
            spacing = Spacing.of_months(months, self.origin) if months else Spacing(duration(given))
            if not spacing.seconds > 0:
                raise InputError(f"must be positive, not {spacing.seconds:g} s")
            valued = self.rows.only(~self.rows.is_blank)
            if len(close := np.flatnonzero(np.diff(valued.times) < spacing.seconds / 2)):
                first, second = valued.lines[close[0] : close[0] + 2]
                raise InputError(f"lines {first} and {second} are less than {spacing} apart")
        return spacing

    def _check_amounts(self, spacing: Spacing | None) -> None:
        """Check that the amounts of a file can be turned into rates in one way only."""
        spec, name = self.spec, self.unit.name
        if not self.has_amounts:
            if spec.cumulative:
                raise InputError(
                    "cumulative is for the running total of a rate, in a unit such as mm or m^3, "
                    f"but the unit here is '{name}'"
                )
            return
        steps = np.diff(self.rows.values[~self.rows.is_blank])
        if spec.cumulative is None and np.count_nonzero(steps > 0) > 4 * np.count_nonzero(
            steps < 0
        ):
            raise InputError(
                f"its values in {name} keep rising, so they may be a running total, or the amount "
                "in each interval. For the first, give cumulative = true. For the second, give "
                "cumulative = false"
            )
        if spacing is None and not spec.cumulative:
            raise InputError(
                f"its values are amounts in {name}, but its rows are not evenly spaced. Give the "
                'time that each covers, as in interval = "1 day". If they are rates, give their '
                f'unit, as in unit = "{name}/day". For a running total, give cumulative = true'
            )

    def _doubt_rows(self, rows: Rows) -> None:
        """Add the doubts about blank rows, a key without effect, the dates and the unit."""
        doubts, spec = self.table.doubts, self.spec
        blank = rows.lines[rows.is_blank]
        if self.spacing is None and spec.fill is None and len(blank):
            doubts.append(
                f"{len(blank):,} row(s) without a value were left out, the first on line "
                f"{blank[0]}. To say what holds there, give fill"
            )
        if self.spacing is None and spec.fill not in (None, "previous") and not len(blank):
            doubts.append(
                "fill has no effect, since the rows are not evenly spaced and each has a value. If "
                'rows are missing, say how often they should come, as in interval = "1 day"'
            )
        if (
            self.spacing is not None
            and self.spacing.ends_months(rows.times)
            and not spec.cumulative
        ):
            doubts.append(
                "its dates are the last days of their months, and each value holds from its date "
                "on. If a value is for the month that ends then, date it on that month's first day"
            )
        has_no_unit = spec.unit is None and not self.series.value_column.unit
        largest = np.nanmax(abs(rows.values)) * abs(spec.scale)
        if has_no_unit and self.si == "m/s" and largest > _UNLIKELY_FLUX:
            doubts.append(
                f"it gives no unit, so its values, which reach {largest:g}, were taken to be in "
                'm/s. Give their unit, as in unit = "mm/day"'
            )

    def _filled(self, rows: Rows, end: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows' times and SI values. Rows without a value take the case's `fill`."""
        times = rows.times
        values = self.unit.size * rows.values
        if self.has_amounts and end is not None:
            values *= self.interval / np.diff(times, append=end)
        fill = self.spec.fill
        known = ~rows.is_blank
        if fill == "linear":
            values = np.interp(times, times[known], values[known], left=np.nan)
        elif fill in ("previous", None):
            values = values[np.maximum.accumulate(np.where(known, np.arange(len(times)), 0))]
        else:
            values[~known] = self._number("fill", ("previous", "linear"))
        has_value = ~np.isnan(values)  # blank rows at the top have no previous value
        return times[has_value], values[has_value]

    def _rates_of_totals(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Return the times and the SI rates that give the running totals of some rows."""
        if self.spec.fill not in ("linear", None):
            raise InputError('fill: the gaps of a running total can only be filled with "linear"')
        if len(rows.times) < 2:
            raise InputError("a running total needs two or more rows")
        rises = np.diff(rows.values)
        if len(falls := np.flatnonzero(rises < 0)):
            row = falls[0]
            raise InputError(
                f"line {rows.lines[row + 1]}: the running total falls from {rows.values[row]:.10g} "
                f"to {rows.values[row + 1]:.10g}. If the meter was reset there, add its last "
                "reading to those that follow"
            )
        return rows.times[:-1], self.unit.size * self.interval * rises / np.diff(rows.times)

    def _outside(self, key: str, words: dict[str, float]) -> float | None:
        """Return the value of `before` or `after`, given those that some words stand for."""
        given = getattr(self.spec, key)
        if given is None:
            return None
        return words[given] if given in words else self._scaled(self._number(key, tuple(words)))

    def _after(self, words: dict[str, float], end: float | None) -> float | None:
        if end is None and self.spec.after not in ("last", None):
            raise InputError(
                "after: the rows are not evenly spaced, so the last one has no end. Add a row for "
                "the time of the change"
            )
        return self._outside("after", words)

    def _number(self, key: str, words: tuple[str, ...]) -> float:
        """Convert a key that stands for a value of the file, to SI units above its unit's zero.

        A bare number is in the file's unit. `words` are what the key may be in place of a value.
        """
        given = getattr(self.spec, key)
        with about(key):
            if isinstance(given, str) and given.isalpha():
                choices = " or ".join(f'"{word}"' for word in words)
                raise InputError(f"'{given:.40}' is unknown. Give a value, or {choices}")
            number = scalar(given, self.si, size=lambda name, _: self.measure(name).size)
        return number - self.unit.zero if has_unit(given) else self.unit.size * number

    def _scaled(self, values: Any) -> Any:
        """Apply the scale and the offset to SI values that count from their unit's zero."""
        offset = self.spec.offset
        with about("offset"):
            number = scalar(offset, self.si, size=lambda name, _: self.measure(name).size)
        if has_unit(offset) and (quantity := units.split_quantity(offset)):
            number -= units.offset(quantity[1])  # a difference is the same in gauge units
        else:
            number *= self.unit.size
        return self.unit.zero + self.spec.scale * values + number

    def _notes(self, rows: Rows, mean: float) -> list[str]:
        """Describe the columns, the spacing, and the first and the last value."""
        spec = self.spec
        series = self.series
        name = self.unit.name
        spacing = "not evenly spaced" if self.spacing is None else f"one every {self.spacing}"
        summary = f"{np.count_nonzero(~rows.is_blank):,} values, {spacing}"
        if self.has_amounts:
            summary += (
                ", of a running total" if spec.cumulative else ", each spread over its interval"
            )
        if spec.fill is not None:
            summary += f"; {np.count_nonzero(rows.is_blank):,} more by fill = {spec.fill!r}"
        notes = [f"{spec.file}: {gauges.columns_text(series)}", summary]
        valued = np.flatnonzero(~np.isnan(series.values))
        for which, index in (("first", valued[0]), ("last", valued[-1])):
            place = f"line {self.table.lines[series.rows[index]]}: {series.written_time(index)}"
            value = f"{series.values[index]:.10g} {name}".rstrip()
            notes.append(f"{which}, on {place} is t = {series.times[index]:.10g} s, with {value}")
        return [*notes, f"the mean is {mean:.6g} {self.si}".rstrip()]


def _mean(times: np.ndarray, values: np.ndarray, end: float | None) -> float:
    """Return the mean in time of values that hold from their times on, up to any `end`."""
    lengths = np.diff(times, append=times[-1] if end is None else end)
    return float(values @ lengths / lengths.sum()) if lengths.any() else float(values[0])
