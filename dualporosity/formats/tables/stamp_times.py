"""Turn dates and clock times into seconds since the start.

Stamps with dates count from the case's `start`. Clock times without dates count from `start` too if
there is one, and are otherwise a stopwatch's elapsed times. A *wall* time is what a clock showed,
in seconds since 1970, before any time zone is applied.
"""

import re

import numpy as np

from dualporosity.base import units
from dualporosity.errors import InputError
from dualporosity.formats.tables import date_order, zones
from dualporosity.formats.tables.numbers import numbers_in
from dualporosity.formats.tables.stamp_text import holds_plain_numbers, stamp_texts
from dualporosity.formats.tables.stamps import Stamps
from dualporosity.formats.tables.table import Table
from dualporosity.formats.tables.time_columns import (
    TimeColumns,
    TimeOptions,
    fraction_size,
    is_elapsed,
)
from dualporosity.formats.tables.zone_shifts import ZonedRows, zone_shifts
from dualporosity.formats.tables.zones import DAY

GIVE_START = (
    'give the date of t = 0, as in start = "2024-03-01 08:30:00" or as the origin under [time], '
    "or choose a column of elapsed times with columns = [...]"
)
#: What a header may say about times such as `1:30`.
MINUTES_AND_SECONDS = re.compile(r"(?i)(?<![:a-z])m(?:m|in)?:s(?:s|ec)?")
_MINUTES = re.compile(r"(?i)\bmin(?:ute)?s?\b")
_HOURS_AND_MINUTES = re.compile(r"(?i)(?<![a-z])h(?:h|rs?|ours?)?\b")


class StampReader:
    """The reader of one table's stamps. Making it parses them, and refuses a damaged one.

    Attributes:
        rows: The indices of the rows that have a stamp.
        lines, texts, stamps: The line number, the text and the parts of each of those stamps.
        start: The parts of the case's `start`, as a column of one stamp.
    """

    def __init__(
        self, table: Table, columns: TimeColumns, rows: np.ndarray, options: TimeOptions
    ) -> None:
        self.table = table
        self.columns = columns
        self.options = options
        #: What the header says about the times, which may be their form or their zone.
        self.heading = " ".join(f"{each.name} {each.stated_unit}" for each in columns.main)
        self.start = _parse_start(options)
        # Either order of the start's date will do to tell what kind of date a number is.
        start_day = np.fmax(
            date_order.day_numbers(self.start, "dmy"), date_order.day_numbers(self.start, "mdy")
        )
        texts = stamp_texts(table, columns, rows, start_day[0], options)
        is_unix = holds_plain_numbers(columns.main[0]) and texts[0].endswith("Z")
        if is_unix and not self.start.zones[0]:
            table.doubts.append("it has Unix times and start has no zone, so that was taken as UTC")
        self.stamps = Stamps(texts, options.date_format)
        matched = self.stamps.matched
        for index in np.flatnonzero(~matched).tolist():
            if texts[index][:1].isdigit() or not matched.any():
                self._refuse(table.lines[rows[index]], texts[index])
        self.rows = rows[matched]
        self.lines = table.lines[self.rows]
        self.texts = texts
        if not matched.all():
            self.texts = [texts[index] for index in np.flatnonzero(matched).tolist()]
            self.stamps.keep(matched)

    def seconds_since_start(self) -> np.ndarray:
        """Return the time of each of `rows`, in seconds since t = 0."""
        is_dated = self.stamps.has_date()
        if is_dated.any() and not is_dated.all():
            raise InputError(f"line {self.lines[np.argmin(is_dated)]}: its time has no date")
        if is_dated.any() and self.options.start is None:
            raise InputError(f"it has dates, so {GIVE_START}")
        seconds = self._clock_seconds(bool(is_dated.any()))
        if is_dated.any():
            return self._since_dated_start(seconds)
        if self.options.start is None:
            if self.stamps.has("half").any() or (np.diff(seconds) < -DAY / 2).any():
                self.table.doubts.append(
                    "its times look like times of day, but were taken as times since t = 0. If "
                    'they are times of day, give that of t = 0, as in start = "08:30"'
                )
            return seconds
        return self._since_clock_start(seconds)

    def _refuse(self, line: int, text: str) -> None:
        names = " and ".join(map(str, self.columns.main))
        cause = "is no date or time of a usual form. If it is one, give its date_format"
        if self.options.date_format is not None:
            cause = f"does not fit the date_format '{self.options.date_format}'"
        raise InputError(f"line {line}: {text!r:.50}, in {names}, {cause}")

    def _clock_seconds(self, is_dated: bool) -> np.ndarray:
        """Return the seconds since midnight or, for a stopwatch, since zero."""
        stamps = self.stamps
        is_short = stamps.has("hour") & stamps.has("minute") & ~stamps.has("second")
        may_lack_hours = not is_dated and self.options.date_format is None and is_short.any()
        if may_lack_hours and self._are_minutes_and_seconds(is_short):
            stamps["second"][is_short] = stamps["minute"][is_short]
            stamps["minute"][is_short] = stamps["hour"][is_short]
            stamps["hour"][is_short] = np.nan
        seconds, is_valid = seconds_of(stamps, is_dated)
        if not is_valid.all():
            index = int(np.argmin(is_valid))
            raise InputError(f"line {self.lines[index]}: {self.texts[index]!r:.50} is no time")
        drops = np.flatnonzero(np.diff(seconds) < -1800)
        if len(drops) and not is_dated and not stamps.has("hour").any() and seconds.max() < 3600:
            raise InputError(
                f"line {self.lines[drops[0] + 1]}: its minutes start again, so the hours seem to "
                "have been cut off. Save the file with whole times"
            )
        return seconds + self._parts_of_seconds()

    def _parts_of_seconds(self) -> np.ndarray:
        """Return the seconds in a column such as `ms`, or zeros if the stamps have decimals."""
        parts = np.zeros(len(self.rows))
        column = self.columns.fraction
        if column is None or (self.stamps["fraction"] > 0).any():
            return parts
        filled = np.array([bool(column.cells[row]) for row in self.rows.tolist()])
        parts[filled] = fraction_size(column) * numbers_in(self.table, column, self.rows[filled])
        if ((parts < 0) | (parts >= 1)).any():
            self.table.doubts.append(f"{column} holds no parts of a second, and was not used")
            parts[:] = 0
        return parts

    def _are_minutes_and_seconds(self, is_short: np.ndarray) -> bool:
        """Decide whether `1:30` is 90 seconds or 90 minutes."""
        stamps = self.stamps
        if (is_short & stamps.has("fraction")).any():
            return True
        if stamps.has("half").any() or _HOURS_AND_MINUTES.search(self.heading):
            return False
        if MINUTES_AND_SECONDS.search(self.heading):
            return True
        if _MINUTES.search(self.heading) and self.options.start is None:
            return True
        as_hours = seconds_of(stamps, is_dated=False)[0]
        if not is_short.all():  # a stopwatch shows its hours only once it has any
            as_minutes = np.where(is_short, as_hours / 60, as_hours)
            return bool((np.diff(as_minutes) >= 0).all() and (np.diff(as_hours) < 0).any())
        if self.options.start is not None:
            return False
        index = int(np.argmax(as_hours > 0))
        question = (
            f"line {self.lines[index]}: {self.texts[index]!r} may be hours and minutes, or minutes "
            "and seconds"
        )
        advice = 'Say which with date_format = "%H:%M" or date_format = "%M:%S"'
        unit = self.options.time_unit
        size = None if unit is None else units.factor(unit, "s")[0]
        if size == 60:
            raise InputError(f"{question}. {advice}")
        if size != 3600:
            self.table.doubts.append(f"{question}, and was taken for the first. {advice}")
        return False

    def _since_clock_start(self, seconds: np.ndarray) -> np.ndarray:
        """Return the seconds since the start, for clock times without dates.

        `seconds` count from midnight. A step back by more than half a day begins the next day.
        """
        start = seconds_of(self.start, is_dated=False)[0][0]
        if is_elapsed(self.columns.main[0]) and self.start.has_date()[0] and start:
            raise InputError(
                f"{self.columns.main[0]} has elapsed times, but start is a time of day. If they "
                "count from t = 0, leave start out"
            )
        order = _order_taken(seconds)
        seconds = seconds[order]
        seconds = seconds + DAY * np.cumsum(np.diff(seconds, prepend=0) < -DAY / 2)
        if seconds[-1] < start and seconds[0] < start - DAY / 2:
            seconds += DAY  # the first reading came after midnight
        self._doubt_steps_back(seconds, order, "They were taken to be on the same day", DAY)
        start_day = np.nan_to_num(date_order.day_numbers(self.start, "dmy")[0])
        wall = DAY * start_day + seconds
        return (seconds - start - self._zone_shifts(wall, DAY * start_day + start, order))[order]

    def _since_dated_start(self, seconds: np.ndarray) -> np.ndarray:
        """Return the seconds since the start, given those since each row's own midnight."""
        stated = date_order.stated_order(self.options.date_format or self.heading)
        if stated and np.isnan(date_order.day_numbers(self.stamps, stated)).all():
            stated = None  # a spreadsheet has rewritten the dates, but not their header
        days, start_day = date_order.choose_days(
            self.stamps, self.start, stated, self.texts, self.lines
        )
        if np.isnan(start_day):
            start_day = days.min()
            if days.max() > start_day:
                self.table.doubts.append("start has no date, so that of the first row was taken")
        has_clock = self.stamps.has("hour")
        if len(self.columns.main) == 2 and has_clock.any() and not has_clock.all():
            line = self.lines[np.argmin(has_clock)]
            self.table.doubts.append(f"line {line} has no clock time, so midnight was taken")
        if not has_clock.any() and len(np.unique(days)) < len(days):
            self.table.doubts.append(
                "some rows have the same date, and no clock time was found, so midnight was taken"
            )
        start = seconds_of(self.start, is_dated=True)[0][0]
        order = _order_taken(DAY * days + seconds)
        shifts = self._zone_shifts((DAY * days + seconds)[order], DAY * start_day + start, order)
        times = DAY * (days - start_day) + (seconds - start) - shifts[order]
        advice = "If summer time ends there, give time_zone. At noon, a clock needs AM and PM"
        self._doubt_steps_back(times[order], order, advice, DAY / 2)
        return times

    def _doubt_steps_back(
        self, times: np.ndarray, order: slice, advice: str, largest: float
    ) -> None:
        """Warn of the first step back in time that is shorter than `largest` seconds."""
        steps = np.diff(times)
        if len(back := np.flatnonzero((steps < 0) & (steps > -largest))):
            line = self.lines[order][back[0] + 1]
            self.table.doubts.append(
                f"line {line}: its time is before that of the row above. {advice}"
            )

    def _zone_shifts(self, wall: np.ndarray, start_wall: float, order: slice) -> np.ndarray:
        """Return each row's offset from Greenwich less the start's, for the rows in `order`."""
        column = self.columns.zone
        rows = ZonedRows(wall, self._stated_zones()[order], self.lines[order])
        is_usgs = column is not None and column.name.endswith("tz_cd")
        return zone_shifts(self.table, rows, start_wall, self.start.zones[0], is_usgs)

    def _stated_zones(self) -> np.ndarray:
        """Return each row's zone: its stamp's, its own cell's, the header's, or the last one."""
        names = self.stamps.zones
        if self.columns.zone is not None:
            cells = np.array(self.columns.zone.cells, object)[self.rows]
            names = np.where(names == "", cells, names)
        is_named = names != ""
        if common := zones.zone_within(self.heading) or self.table.zone:
            return np.where(is_named, names, common)
        latest = np.where(is_named, np.arange(len(names)), np.argmax(is_named))
        return names[np.maximum.accumulate(latest)]


def _parse_start(options: TimeOptions) -> Stamps:
    """Return the key `start` as a column of one stamp, which has no parts if it is not given."""
    start = options.start
    if start is None:
        return Stamps([""])
    text = start.isoformat() if hasattr(start, "isoformat") else str(start).strip()
    for date_format in (options.date_format, None):
        found = Stamps([text], date_format)
        if found.matched[0] and seconds_of(found, found.has_date()[0])[1][0]:
            return found
    raise InputError(f"start: write it like \"2024-03-01 08:30:00\", not '{text:.40}'")


def seconds_of(stamps: Stamps, is_dated: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the seconds of each clock time, and whether its parts are within their ranges."""
    days, hour, minute, second, fraction = (
        np.nan_to_num(stamps[part]) if stamps.has(part).any() else np.zeros(len(stamps.matched))
        for part in ("whole_days", "hour", "minute", "second", "fraction")
    )
    has_half = stamps.has("half")
    is_valid = (second <= 60) & ((minute <= 59) | ~stamps.has("hour"))
    is_valid &= hour <= np.where(has_half, 12, 24 if is_dated else np.inf)
    if is_dated:
        is_valid &= stamps.has("second") | ~stamps.has("fraction")
    if has_half.any():
        hour = np.where(has_half, hour % 12 + stamps["half"], hour)
    return DAY * days + 3600 * hour + 60 * minute + second + fraction, is_valid


def _order_taken(times: np.ndarray) -> slice:
    """Return the slice that puts rows in the order they were taken, as some files run backwards.

    The slice is its own inverse.
    """
    steps = np.diff(times)
    is_reversed = len(steps) > 2 and (steps < 0).sum() > 2 * (steps > 0).sum()
    return slice(None, None, -1 if is_reversed else 1)
