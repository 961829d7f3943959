"""Convert a case's times to seconds. With `[time] origin`, any of them may be a date.

The origin is the moment of t = 0. Its clock has one offset from Greenwich all year, or none that is
known. A date without a zone is on that clock.
"""

import math
from datetime import date, datetime, timedelta, timezone
from typing import Any

import numpy as np

from dualporosity.base.limits import MAX_REPORTS
from dualporosity.case import schema
from dualporosity.case.quantities import scalar
from dualporosity.errors import InputError, about
from dualporosity.formats.tables import dates
from dualporosity.problem import increasing_times

#: A time as a case file gives it.
GivenTime = float | str | date


def moment(given: date | str) -> datetime:
    """Return a TOML date, or a date in a text, as a `datetime`. A day begins at midnight."""
    if isinstance(given, str):
        return dates.parse_date(given)
    if not isinstance(given, datetime):
        return datetime(given.year, given.month, given.day)
    # Python subtracts two dates of one place's zone by its wall clock, so the offset is fixed here.
    offset = given.utcoffset()
    return datetime.combine(
        given.date(), given.time(), None if offset is None else timezone(offset)
    )


def seconds(given: GivenTime, origin: datetime | None) -> float:
    """Convert a number, a quantity such as "2 day", or a date, to seconds since t = 0."""
    if not isinstance(given, date) and not (isinstance(given, str) and dates.is_date(given)):
        return scalar(given, "s")
    when = moment(given)
    written = dates.date_text(when)
    if origin is None:
        raise InputError(
            f"{written} is a date, but the case has no origin. Give the moment of t = 0 under "
            f"[time], as in origin = {when:%Y-%m-%d}"
        )
    if when.tzinfo is None:
        when = when.replace(tzinfo=origin.tzinfo)
    elif origin.tzinfo is None:
        raise InputError(
            f"{written} has a time zone, but time.origin has none. Give the origin one too, as in "
            f"origin = {origin.replace(tzinfo=when.tzinfo).isoformat()}, or leave this one out"
        )
    return (when - origin).total_seconds()


def time_text(time: float, origin: datetime | None) -> str:
    """Write a time for a message: as a date if there is an origin, and else in seconds."""
    if origin is None or not abs(time) < 86400 * 365 * min(origin.year - 1, 9998 - origin.year):
        return f"t = {time:.10g} s"
    return dates.date_text(origin + timedelta(seconds=time))


def read_times(table: schema.Time) -> tuple[datetime | None, dict[str, Any]]:
    """Return the origin of a [time] table, and the other keys that it gives, in SI units."""
    with about("time.origin"):
        origin = None if table.origin is None else moment(table.origin)
    with about("time.start"):
        start = seconds(table.start, origin)
    times: dict[str, Any] = {}
    for key, given in table.given().items():
        with about(f"time.{key}"):
            if key == "report":
                times[key] = _report_times(given, start, origin)
            elif key == "start":
                times[key] = start
            elif key == "flow":
                times[key] = given
            elif key != "origin":
                times[key] = duration(given)
    return origin, times


def duration(given: float | str) -> float:
    """Convert a length of time to seconds."""
    if isinstance(given, str) and dates.is_date(given):
        raise InputError(f"must be a length of time, such as \"1 day\", not the date '{given:.40}'")
    return scalar(given, "s")


def _report_times(given: Any, start: float, origin: datetime | None) -> list[float]:
    """Return the times of `time.report` in seconds, and check their order."""
    if isinstance(given, schema.Every):
        times = _every(given, start, origin)
    elif isinstance(given, schema.Spaced):
        times = _spaced(given, origin)
    else:
        times = [seconds(time, origin) for time in given]
    return increasing_times(times, "the times")


def _spaced(given: schema.Spaced, origin: datetime | None) -> list[float]:
    first, last = seconds(given.first, origin), seconds(given.last, origin)
    if given.spacing == "log" and min(first, last) <= 0:
        raise InputError("times with log spacing must be positive")
    space = np.geomspace if given.spacing == "log" else np.linspace
    return space(first, last, given.count).tolist()


def _every(given: schema.Every, start: float, origin: datetime | None) -> list[float]:
    """Return times at one interval, which end with the `last` even if that cuts one short.

    With an origin, whole months and years are those of the calendar.
    """
    with about("every"):
        interval = duration(given.every)
        if not interval > 0:
            raise InputError(f"must be positive, not {interval:g} s")
    base = start if given.first is None else seconds(given.first, origin)
    last = seconds(given.last, origin)
    if last < base or (last == base and given.first is None):
        earlier = "the start" if given.first is None else "first"
        raise InputError(
            f"last, {time_text(last, origin)}, must come after {earlier}, {time_text(base, origin)}"
        )
    if (last - base) / interval > MAX_REPORTS:
        raise InputError(f"more than {MAX_REPORTS:,} report times")
    counts = np.arange(1 if given.first is None else 0, math.ceil((last - base) / interval) + 1)
    times = base + interval * counts
    if origin is not None and (months := dates.whole_months(given.every)):
        try:
            first = origin + timedelta(seconds=base)
            moments = [dates.months_later(first, months * count) for count in counts.tolist()]
        except (OverflowError, ValueError):
            raise InputError("its dates pass the year 9999. Give every in days") from None
        times = np.array([(each - origin).total_seconds() for each in moments])
    return [*times[times < last - 1e-9 * interval].tolist(), last]
