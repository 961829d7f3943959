"""A record that has been read: the entries of its schedule, and whether it covers a run."""

import warnings
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from dualporosity.case.times import time_text
from dualporosity.case.value_schema import RecordFile
from dualporosity.errors import InputError
from dualporosity.formats.tables.spacing import Spacing

_HOW_TO_FILL = (
    'Say what holds there: fill = 0 or another value, fill = "linear", or fill = "previous", which '
    "also suits a file that has a row only where the value changes"
)
#: A message names at most this many gaps.
_MOST_LISTED = 3


class Gap(NamedTuple):
    """Rows that are missing or have no value, one after the other.

    Attributes:
        start, end: The time of the first such row, and that of the next value, in s.
        place: A phrase that gives their times and their place in the file.
    """

    start: float
    end: float
    place: str


@dataclass(frozen=True, kw_only=True)
class Record:
    """The values of a file, each of which holds from its time until the next.

    Attributes:
        times: The times in s, which rise.
        values: The values in SI units, after any scale and offset.
        unit: The name of the unit that the file has them in, if the case or the file gives one.
        before, after: The values that hold outside the record, if the case gives them.
        end: The time at which the last row's interval ends, if that is known.
        spacing: The regular interval, if there is one.
        gaps: The gaps that the case does not say how to fill. The previous value holds in them.
        origin: The moment of t = 0, if it is known.
        notes: Lines that tell the user how the file was understood.
    """

    spec: RecordFile
    times: np.ndarray
    values: np.ndarray
    unit: str | None
    before: float | None
    after: float | None
    end: float | None
    spacing: Spacing | None
    gaps: list[Gap]
    origin: datetime | None
    notes: list[str]

    def entries(self, start: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the times at which the value changes, and the values from then on.

        `start` is that of the run, in s, if it is known.

        Raises:
            InputError: If nothing says what holds at the start.
        """
        times, values = self.times.copy(), self.values
        if self.after is not None and self.end is not None:
            times, values = np.append(times, self.end), np.append(values, self.after)
        if start is not None and times[0] - start < 1e-12 * abs(start):
            times[0] = min(times[0], start)  # they may differ by the round-off of their units
        if self.before is not None:
            if start is not None and times[0] < start:
                holding = np.searchsorted(times, start, side="right") - 1
                times, values = np.maximum(times[holding:], start), values[holding:]
            earlier = min(times[0], 0.0 if start is None else start) - 1
            times, values = np.append(earlier, times), np.append(self.before, values)
        if start is not None and times[0] > start:
            raise InputError(
                f"{self.spec.file}: its first value is for {self._text(times[0])}, but the run "
                f"starts earlier, at {self._text(start)}. Say what holds until then: before = 0 "
                'or another value, before = "first", or before = "mean"'
            )
        changes = np.append(True, np.diff(values) != 0)
        return times[changes], values[changes]

    def check_gaps(self, start: float = -np.inf, end: float = np.inf) -> list[str]:
        """Refuse a gap within a run from `start` to `end`, in s. Return a doubt about any other."""
        within = [
            gap for gap in self.gaps if gap.end > start and (gap.start < end or gap.start <= start)
        ]
        if within:
            count = "a gap" if len(within) == 1 else f"{len(within):,} gaps"
            places = "; ".join(gap.place for gap in within[:_MOST_LISTED])
            more = "; and others" if len(within) > _MOST_LISTED else ""
            advice = _HOW_TO_FILL
            if self.spec.cumulative:
                advice = 'To spread the rise of the total evenly over a gap, give fill = "linear"'
            found = f"it has a row every {self.spacing}, but {count}: {places}{more}"
            raise InputError(f"{self.spec.file}: {found}. {advice}")
        if not self.gaps:
            return []
        return [
            f"it has {len(self.gaps):,} gap(s) outside the run, the first with "
            f"{self.gaps[0].place}. A run that reaches one needs the key fill"
        ]

    def check_covers(self, start: float, end: float, warn: bool) -> None:
        """Refuse a gap within a run. If `warn`, warn of other gaps and of an early end."""
        doubts = self.check_gaps(start, end)
        if self.spec.after is None and self._ends_early(start, end):
            doubts.append(
                f"its last value is for {self._text(self.times[-1])}, but the run goes on until "
                f"{self._text(end)}. That value holds to the end. To confirm that, give "
                'after = "last"'
                + ('. Or give after = 0, another value, or "mean"' if self.end is not None else "")
            )
        for doubt in doubts if warn else ():
            warnings.warn(f"{self.spec.file}: {doubt}", stacklevel=2)

    def _ends_early(self, start: float, end: float) -> bool:
        """Tell whether a run outlasts the last interval or, with none, starts after all rows."""
        if self.end is None:
            return len(self.times) > 1 and self.times[-1] < start
        return end > self.end + 0.1 * (self.end - self.times[-1])

    def use(self, start: float, end: float) -> str:
        """Return a line that says which of the values a run from `start` to `end` uses."""
        first = max(int(np.searchsorted(self.times, start, side="right")) - 1, 0)
        stop = max(int(np.searchsorted(self.times, end)), first + 1)
        line = f"the run uses {stop - first:,} of its {len(self.times):,} values"
        if first:
            line += f"; {first:,} end before its start"
        return line

    def _text(self, time: float) -> str:
        return time_text(time, self.origin)
