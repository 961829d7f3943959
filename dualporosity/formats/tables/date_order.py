"""Turn dates into day numbers, and decide whether the day, the month or the year comes first.

An order is "dmy", "mdy" or "ymd". Each is tried on the whole column. Those that give an impossible
date, or an implausible record, are ruled out. If more than one is left, the user is asked.
"""

import re
from collections.abc import Sequence

import numpy as np

from dualporosity.errors import InputError
from dualporosity.formats.tables.stamps import Stamps

#: For each order, the places of the year, the month and the day among a date's three numbers.
_PLACES = {
    "dmy": ("right", "middle", "left"),
    "mdy": ("right", "left", "middle"),
    "ymd": ("left", "middle", "right"),
}


def stated_order(text: str) -> str | None:
    """Return the order in a header's `dd/mm/yyyy` or a format's `%d/%m/%Y`, or else None."""
    found = re.search(
        r"(?i)(?<![a-z])%?([ymdjt]){1,4}[-/.]%?([md]){1,2}[-/.]%?([ymdjta]){1,4}(?![a-su-z])", text
    )
    if found is None:
        return None
    order = "".join(found.groups()).lower()
    # German has TT.MM.JJJJ, French JJ/MM/AAAA, and Spanish DD/MM/AAAA.
    order = {"tmj": "dmy", "jma": "dmy", "dma": "dmy", "jmt": "ymd"}.get(order, order)
    return order if order in _PLACES else None


def day_numbers(stamps: Stamps, order: str) -> np.ndarray:
    """Return each stamp's days since 1970 under one order, with NaN where that is no date."""
    is_open = stamps.has("left")
    year, month, day = (
        np.where(is_open, stamps[place], stamps[part])
        for place, part in zip(_PLACES[order], ("year", "month", "day"), strict=True)
    )
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    by_year = stamps.has("day_of_year")
    day = np.where(by_year, stamps["day_of_year"], day)
    # A format may leave out the year or the day, as in `strptime`.
    year = np.nan_to_num(year, nan=1900)
    month = np.nan_to_num(month, nan=1)
    day = np.nan_to_num(day, nan=1)
    months = (12 * (year - 1970) + month - 1).astype(int)
    first = _first_days(months)
    following = _first_days(months + np.where(by_year, 12, 1))
    is_valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    is_valid &= stamps.has_date() & (year >= 100) & (year < 9999)
    return np.where(is_valid, first + day - 1, np.nan)


def _first_days(months: np.ndarray) -> np.ndarray:
    """Return the days since 1970 on which some months, also counted since 1970, begin."""
    return months.astype("M8[M]").astype("M8[D]").astype(int)


def choose_days(
    stamps: Stamps,
    start: Stamps,
    stated: str | None,
    cells: Sequence[str],
    lines: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Return the day numbers of the rows and that of the start, which is NaN if it has no date.

    Args:
        stated: The order that the header or the case gives, if any.
        cells, lines: The text and the line number of each stamp, for an error's message.
    """
    orders = [stated] if stated else list(_PLACES)
    if not stamps.has("left").any() and not start.has("left").any():
        orders = orders[:1]
    elif not stated and stamps.has("dot").any():
        orders.remove("mdy")  # nobody puts the month first between dots
    candidates = {}
    faults = []  # for each order that fails, its first row that is no date
    for order in orders:
        days, start_day = day_numbers(stamps, order), day_numbers(start, order)[0]
        if order == "mdy" and start.has("dot")[0]:
            start_day = day_numbers(start, "dmy")[0]
        if np.isnan(days).any():
            faults.append(int(np.argmax(np.isnan(days))))
        elif not (start.has_date()[0] and np.isnan(start_day)):
            candidates[order] = days, start_day
    if not candidates and len(faults) < len(orders):
        raise InputError('start is no date; write it like "2024-03-01 08:30:00"')
    if not candidates:
        row = max(faults)
        raise InputError(f"line {lines[row]}: {cells[row]!r:.40} is no date")

    since_start = {
        order: days - (days.min() if np.isnan(start_day) else start_day)
        for order, (days, start_day) in candidates.items()
    }
    likely = _likely_orders(since_start)
    if len(likely) > 1:
        raise _ambiguous({order: candidates[order] for order in likely}, stamps, cells, lines)
    return candidates[likely[0]]


def _likely_orders(since_start: dict[str, np.ndarray]) -> list[str]:
    """Return the plausible orders, given the days since the start that each gives the rows."""
    orders: list[str] = []
    for order, days in since_start.items():
        if not any(np.array_equal(days, since_start[other]) for other in orders):
            orders.append(order)
    if len(orders) == 1:
        return orders
    first = {order: since_start[order].min() for order in orders}
    last = {order: since_start[order].max() for order in orders}
    span = {order: max(last[order], 0) - min(first[order], 0) for order in orders}
    shortest = min(orders, key=span.__getitem__)
    far_longer = [order for order in orders if span[order] >= 5 * (span[shortest] + 1)]
    dates = {order: np.unique(since_start[order]) for order in orders}

    # With the year at the wrong end, a record is years long or years away.
    orders = [
        order
        for order in orders
        if order not in far_longer or (span[order] < 400 and "ymd" not in (order, shortest))
    ]
    orders = [order for order in orders if abs(first[order]) <= 366] or orders
    # A record that begins on the day of the start does not do so by chance.
    orders = [order for order in orders if first[order] == 0] or orders
    if len(orders) == 1:
        return orders
    # Several readings a day do not go on a month later.
    if len(since_start[shortest]) >= 1.5 * len(dates[shortest]):
        return [order for order in orders if order not in far_longer] or orders
    # What is left may be a reading a day or a reading a month. Only the start can tell.
    if len(running := [order for order in orders if last[order] >= 0]) == 1:
        return running if first[running[0]] <= 31 else orders
    following = [
        order for order in orders if 0 <= first[order] <= np.diff(dates[order]).max(initial=1)
    ]
    return following if following == [shortest] else orders


def _ambiguous(
    candidates: dict[str, tuple[np.ndarray, float]],
    stamps: Stamps,
    cells: Sequence[str],
    lines: np.ndarray,
) -> InputError:
    """Return the error that shows a date in two orders, with the `date_format` for each."""
    order, other_order, *_ = candidates
    days, start_day = candidates[order]
    other_days, other_start = candidates[other_order]
    differing = np.flatnonzero(days != other_days)
    if not len(differing):
        return InputError(
            f"start may be {_spelt(start_day)} or {_spelt(other_start)}. Write it with the year "
            'first, like "2024-03-01 08:30:00"'
        )
    row = differing[0]
    mark = re.findall(r"[-/.]", cells[row])[0]
    year = "%Y" if stamps["right"][row] >= 100 else "%y"
    first, second = (
        mark.join(year if letter == "y" else f"%{letter}" for letter in letters)
        for letters in (order, other_order)
    )
    which = "the day or the month" if "ymd" not in (order, other_order) else "the year"
    return InputError(
        f"line {lines[row]}: in {cells[row]!r:.40}, {which} may come first. For "
        f'{_spelt(days[row])}, give date_format = "{first}". For {_spelt(other_days[row])}, give '
        f'date_format = "{second}"'
    )


def _spelt(day: float) -> str:
    date = np.datetime64(int(day), "D").item()
    return f"{date.day} {date:%B %Y}"
