"""Read a single date in any form that a table's dates may have, and count in calendar months."""

import re
from datetime import datetime, timedelta

import numpy as np

from dualporosity.errors import InputError
from dualporosity.formats.tables import date_order, zones
from dualporosity.formats.tables.stamp_times import seconds_of
from dualporosity.formats.tables.stamps import Stamps, has_date

#: Only a year of four digits tells a date from arithmetic, such as 1/24/60.
_YEAR = re.compile(r"(?<!\d)[12]\d{3}(?!\d)")
_YEAR_FIRST = re.compile(r"\s*\d{4}-\d\d?-\d\d?(?!\d)")
_EXAMPLE = "2024-03-01 or 2024-03-01 08:30:00"


def is_date(text: str) -> bool:
    """Tell whether a text is meant as a date, even if it is an impossible one."""
    return bool(_YEAR_FIRST.match(text) or (_YEAR.search(text) and has_date(text.strip())))


def parse_date(text: str) -> datetime:
    """Return the moment that a text names. It has a zone only if the text gives one.

    Raises:
        InputError: If it is no date, or if its day and month could be either way round.
    """
    stamp = Stamps([text.strip()])
    orders = ["dmy"] if stamp.has("dot")[0] else ["dmy", "mdy"]
    found = np.array([date_order.day_numbers(stamp, order)[0] for order in orders])
    days = [datetime(1970, 1, 1) + timedelta(day) for day in np.unique(found[~np.isnan(found)])]
    seconds, is_valid = seconds_of(stamp, is_dated=True)
    if not days or not is_valid[0] or not is_date(text):
        raise InputError(f"'{text:.40}' is no date. Write it like {_EXAMPLE}")
    if len(days) > 1:
        first, second = (f"{day.day} {day:%B %Y}" for day in days)
        raise InputError(
            f"'{text:.40}' may be {first} or {second}. Write it with the year first, as in "
            f"{days[0]:%Y-%m-%d}"
        )
    moment = days[0] + timedelta(seconds=seconds[0])
    if not stamp.zones[0]:
        return moment
    if (zone := zones.parse_zone(stamp.zones[0])) is None:
        raise InputError(f"'{stamp.zones[0]}' names no single zone. Give an offset, such as -06:00")
    return moment.replace(tzinfo=zone)


def months_later(moment: datetime, months: int) -> datetime:
    """Add calendar months to a moment. The last day of a month leads to the last day of another."""
    year, month = divmod(12 * moment.year + moment.month - 1 + months, 12)
    length = _days_in(year, month + 1)
    is_last_day = moment.day == _days_in(moment.year, moment.month)
    return moment.replace(year, month + 1, length if is_last_day else min(moment.day, length))


def whole_months(text: object) -> int:
    """Return the number of months in a text such as "3 months" or "1 year", or else 0."""
    found = re.fullmatch(r"(?i)\s*(\d{1,4})\s*(?:(months?)|years?|yr|a)\s*", str(text))
    if found is None:
        return 0
    return int(found[1]) if found[2] else 12 * int(found[1])


def date_text(moment: datetime) -> str:
    """Write a moment for a message, to the nearest second. Midnight has no clock time."""
    rounded = (moment + timedelta(seconds=0.5)).replace(microsecond=0)
    return rounded.isoformat(" ").removesuffix(" 00:00:00")


def _days_in(year: int, month: int) -> int:
    return 31 if month == 12 else (datetime(year, month + 1, 1) - datetime(year, month, 1)).days
