"""Recognise the regular interval of a record, such as a day or a month, and find its gaps.

A record whose rows come at one interval has a *gap* wherever rows are missing. One that has a row
only when its value changes, such as a pump's log, has no interval and no gaps. The two are told
apart by how often the commonest interval occurs.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from dualporosity.errors import InputError
from dualporosity.formats.tables.dates import months_later
from dualporosity.formats.tables.zones import DAY

#: A record may lack at most this many rows.
MAX_MISSING_ROWS = 1_000_000
MONTH = 365.25 * DAY / 12
#: Intervals that differ by this share count as the same. That covers a logger's jitter, the days on
#: which summer time begins and ends, and the lengths of the months.
_JITTER = 0.1
#: How often the commonest interval must occur, and its least share of all intervals. Equal steps of
#: a pumping test must not pass for a record, and daily rain must, even with its dry days left out.
_LEAST_COUNT, _LEAST_SHARE = 8, 2 / 3
_LEAST_CALENDAR_COUNT, _LEAST_CALENDAR_SHARE = 3, 1 / 3
#: This many equal longer intervals in a row show that the logger was set to another interval.
_OTHER_SETTING = 4
_NAMED_LENGTHS = {"day": DAY, "hour": 3600.0, "minute": 60.0, "second": 1.0}


@dataclass(frozen=True)
class Spacing:
    """A record's regular interval.

    Attributes:
        seconds: Its length or, for months, its mean length.
        months: Its length in calendar months, or 0 if it has a fixed length.
        origin: The moment of t = 0, which an interval of months needs.
    """

    seconds: float
    months: int = 0
    origin: datetime | None = None

    @classmethod
    def of_months(cls, months: int, origin: datetime | None) -> "Spacing":
        """Make an interval of months. Without an origin, they all have the mean length."""
        return cls(months * MONTH, 0 if origin is None else months, origin)

    def __str__(self) -> str:
        if self.months:
            return _counted(self.months, "month")
        for name, length in _NAMED_LENGTHS.items():
            if self.seconds >= length and abs(self.seconds / length % 1) < 1e-6:
                return _counted(round(self.seconds / length), name)
        return f"{self.seconds:.6g} s"

    def after(self, time: float, count: int = 1) -> float:
        """Return the time that lies `count` intervals after another."""
        if not self.months or self.origin is None:
            return time + count * self.seconds
        later = months_later(self.origin + timedelta(seconds=time), count * self.months)
        return (later - self.origin).total_seconds()

    def ends_months(self, times: np.ndarray) -> bool:
        """Tell whether the rows are months apart, and the first few end their months."""
        if not self.months or self.origin is None:
            return False
        return all((self.origin + timedelta(1, time)).day == 1 for time in times[:3].tolist())

    def missing_rows(self, times: np.ndarray) -> np.ndarray:
        """Return how many rows are missing after each of some rising times, but for the last."""
        return np.maximum(np.floor(np.diff(times) / self.seconds + 0.5).astype(int) - 1, 0)

    def completed(self, times: np.ndarray) -> np.ndarray:
        """Return the times with those of the missing rows put in."""
        missing = self.missing_rows(times)
        if missing.sum() > MAX_MISSING_ROWS:
            raise InputError(
                f"at one row every {self}, it lacks {missing.sum():,} rows, which is too many. "
                "Check the times on either side of its longest gap"
            )
        gaps = np.flatnonzero(missing).tolist()
        added = [
            self.after(times[row], count) for row in gaps for count in range(1, missing[row] + 1)
        ]
        return np.sort(np.concatenate([times, added]))


def spacing_of(times: np.ndarray, origin: datetime | None, is_regular: bool) -> Spacing | None:
    """Return the regular interval of some distinct, rising times, or None if they have none.

    Args:
        origin: The moment of t = 0, if the times are dates.
        is_regular: Whether the values are of a kind that comes at one interval, so that a few
            equal intervals are enough to show it.
    """
    intervals = np.diff(times)
    if not len(intervals):
        return None
    is_usual = _commonest(intervals)
    spacing = _named(times[:-1][is_usual], intervals[is_usual], origin)
    count = np.count_nonzero(is_usual)
    multiples = intervals / spacing.seconds
    is_on_grid = bool((abs(multiples - np.maximum(multiples.round(), 1)) <= 2 * _JITTER).all())
    is_calendar = spacing.seconds == DAY or spacing.months > 0
    if is_on_grid and is_regular:
        return spacing
    if is_on_grid and is_calendar:
        is_even = count >= _LEAST_CALENDAR_COUNT and is_usual.mean() >= _LEAST_CALENDAR_SHARE
    else:
        is_common = count >= _LEAST_COUNT and is_usual.mean() >= _LEAST_SHARE
        is_even = is_common and not _changes_setting(multiples)
    return spacing if is_even else None


def _commonest(intervals: np.ndarray) -> np.ndarray:
    """Mark the largest set of intervals that count as the same. Of equal sets, the shortest."""
    rising = np.sort(intervals)
    ends = np.searchsorted(rising, rising * (1 + 1.1 * _JITTER), side="right")
    first = int(np.argmax(ends - np.arange(len(rising))))
    return (intervals >= rising[first]) & (intervals <= rising[ends[first] - 1])


def _named(starts: np.ndarray, intervals: np.ndarray, origin: datetime | None) -> Spacing:
    """Return the spacing of like intervals: calendar months if they fit, or else their median."""
    fixed = Spacing(float(np.sort(intervals)[(len(intervals) - 1) // 2]))
    months = round(fixed.seconds / MONTH)
    if not months or origin is None or abs(starts).max() > 500 * 12 * MONTH:
        return fixed
    monthly = Spacing.of_months(months, origin)
    # Rows in the middle of their months, or on a working day, are a day or two off.
    errors = [monthly.after(start) - start for start in starts[:48].tolist()] - intervals[:48]
    is_fixed = np.ptp(intervals) < DAY / 2 and abs(errors).max() > DAY / 2
    return fixed if is_fixed or abs(errors).max() > 3.5 * DAY else monthly


def _changes_setting(multiples: np.ndarray) -> bool:
    """Tell whether several equal intervals that are longer than the usual one follow each other."""
    repeats = (multiples[1:] > 1.5) & (abs(np.diff(multiples)) <= _JITTER)
    runs = np.convolve(np.append(repeats, False), np.ones(_OTHER_SETTING - 1))
    return bool((runs >= _OTHER_SETTING - 1).any())


def _counted(count: int, name: str) -> str:
    return f"{count} {name}" if count == 1 else f"{count:,} {name}s"
