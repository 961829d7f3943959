"""Recognise time zones by their names, and find their offsets from Greenwich.

A zone is a fixed offset, or a place whose clocks follow summer time. A *wall* time is what a clock
showed, in seconds since 1970, before its zone is applied.
"""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from dualporosity.errors import InputError

DAY = 86400.0
#: Hours east of Greenwich. Where a name has several meanings, this is the one in North America.
_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2},
    **{"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "JST": 9, "KST": 9},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"NST": -3.5, "NDT": -2.5, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6},
    **{"CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
}
#: China has a CST too, Arabia an AST, and India, Ireland and Israel each have an IST.
_AMBIGUOUS = ("CST", "AST", "IST")
#: A pair of names says that the clock follows summer time.
_PLACES = {
    "EST/EDT": "America/New_York",
    "CST/CDT": "America/Chicago",
    "MST/MDT": "America/Denver",
    "PST/PDT": "America/Los_Angeles",
    "GMT/BST": "Europe/London",
    "CET/CEST": "Europe/Paris",
}
#: The names of zones as Windows spells them, which Win-Situ's exports copy.
_SPELT_OUT = re.compile(r"(Eastern|Central|Mountain|Pacific) (Standard|Daylight) Time", re.I)
_OFFSET = r"[-+]\d\d?(?::?\d\d)?(?::00)?"
_NAMES = "|".join([*_HOURS, "IST"])
#: A zone as it follows a clock time, or as it fills a cell.
ZONE = re.compile(rf"(?i:UTC|GMT) ?{_OFFSET}|{_OFFSET}|(?i:utc|gmt|z)|{_NAMES}")
_WITHIN_NAME = re.compile(
    r"[A-Z]{2,3}T/[A-Z]{2,3}T|(?:Africa|America|Asia|Australia|Europe|Pacific)/[\w/]+"
    rf"|(?<![A-Za-z])(?:(?i:UTC|GMT)(?: ?{_OFFSET})?|(?!Z)(?:{_NAMES}))(?![A-Za-z])"
    rf"|(?<=[(\[]){_OFFSET}(?=[)\]])"
)
_EPOCH = datetime(1970, 1, 1)


def zone_within(name: str) -> str:
    """Return the zone in a column's name, such as `Date Time, GMT-05:00`, or an empty text."""
    found = _WITHIN_NAME.search(name)
    return found[0] if found else ""


def parse_zone(text: str, american: bool = False) -> tzinfo | None:
    """Return the zone that a text names, or None if it names none or several.

    Args:
        american: Whether a name such as CST is known to have its North American meaning.
    """
    text = _PLACES.get(text.strip(), text.strip())
    if spelt := _SPELT_OUT.fullmatch(text):
        return parse_zone(f"{spelt[1][0]}{spelt[2][0]}T", american=True)
    if text.upper() in _AMBIGUOUS and not american:
        return None
    if text.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[text.upper()]))
    offset = re.fullmatch(r"(?i)(?:UTC|GMT)? ?([-+]?)(\d\d?)(?::?([0-5]\d))?(?::00)?", text)
    if offset:
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        if shift > timedelta(hours=14):
            return None
        return timezone(-shift if offset[1] == "-" else shift)
    if re.fullmatch(r"[A-Za-z]+(?:/[-+\w]{1,30}){1,2}", text):
        from zoneinfo import ZoneInfo

        try:
            return ZoneInfo(text)
        except (KeyError, ValueError, OSError):
            return None
    inner = zone_within(text)
    return parse_zone(inner, american) if inner and inner != text else None


def zone_of_key(text: str) -> tzinfo:
    """Return the zone that the key `time_zone` names, or raise an `InputError`."""
    if (zone := parse_zone(text)) is None:
        raise InputError(
            f"time_zone: '{text:.40}' names no single zone. Give an offset such as \"-05:00\" or, "
            'for a clock that follows summer time, a place such as "Europe/Paris"'
        )
    return zone


def offset_at(zone: tzinfo, wall: float, fold: int = 0) -> float:
    """Return a zone's offset east of Greenwich, in seconds, at a wall time.

    When summer time ends, an hour comes twice. `fold` is 0 for its first pass and 1 for its second.
    """
    moment = (_EPOCH + timedelta(seconds=wall)).replace(tzinfo=zone, fold=fold)
    return (moment.utcoffset() or timedelta()).total_seconds()


def offsets(
    zone: tzinfo, wall: np.ndarray, lines: Sequence[int] | np.ndarray, doubts: list[str]
) -> np.ndarray:
    """Return a zone's offset in seconds at each of some wall times, in the order they were taken.

    Within the hour that comes twice, a step back marks the second pass. If there is no such step, a
    warning is added to `doubts`. A time that the clocks skip is an `InputError`.
    """
    if isinstance(zone, timezone):
        return np.full(len(wall), offset_at(zone, 0.0))
    days, day_of_row = np.unique(wall // DAY, return_inverse=True)
    before = np.array([offset_at(zone, DAY * day - 1) for day in days.tolist()])
    after = np.array([offset_at(zone, DAY * (day + 1), fold=1) for day in days.tolist()])
    found = before[day_of_row]
    went_back: set[int] = set()  # the days on which the clock has gone back
    repeated: dict[int, int] = {}  # each day's first row in the hour that comes twice
    for row in np.flatnonzero((before != after)[day_of_row]).tolist():
        first, second = (offset_at(zone, wall[row], fold) for fold in (0, 1))
        if first < second:
            raise InputError(
                f"line {lines[row]}: the clocks of {zone} skip this time. If the logger keeps one "
                'time all year, give that, as in time_zone = "+01:00"'
            )
        if first > second:  # the hour that comes twice when summer time ends
            day = day_of_row[row]
            if day in repeated and wall[row] <= wall[row - 1]:
                went_back.add(day)
            repeated.setdefault(day, row)
        found[row] = second if day_of_row[row] in went_back else first
    for day, row in repeated.items():
        if day not in went_back:
            doubts.append(
                f"line {lines[row]}: this time comes twice in {zone}, and the first was taken"
            )
    return found
