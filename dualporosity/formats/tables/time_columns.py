"""Find the columns that together give each row's time.

A time may be one column, or be spread over a date, a clock time, AM or PM, a fraction of a second
and a zone. `time_candidates` guesses the main columns where the user has chosen none, and
`complete` adds the columns that belong with them. Both judge by names and by a sample of cells.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from dualporosity.errors import InputError
from dualporosity.formats.tables import stamps
from dualporosity.formats.tables.cells import NUMBER, UNIT
from dualporosity.formats.tables.table import Column, Request, Table
from dualporosity.formats.tables.zones import ZONE

_DATE_WORD = r"date|datum|fecha|dato"
_TIME_WORD = r"time|zeit|uhrzeit|temps|heure|tiempo|hora|tempo|ora|tijd|tid"
_ELAPSED = re.compile(r"(?i).*(?:elapsed|duration|since|verstrichen|écoulé).*|e\.?t\.?|d?t|Δt")
#: The names of units that serve as the name of a column of times.
UNIT_AS_NAME = re.compile(r"(?i)sec(?:ond)?s?|min(?:ute)?s?|h(?:ou)?rs?|days?|weeks?|years")
_TIME_UNIT = re.compile(rf"{UNIT_AS_NAME.pattern}|ms|s|h|d|yr|year")
#: The names of columns of times, without their units.
TIME_NAME = re.compile(
    rf"(?i)(?:.*[ _/.-])?(?:{_DATE_WORD}|{_TIME_WORD}|date.?time|time.?stamp|epoch)(?:[ _/.-].*)?"
    rf"|{_ELAPSED.pattern[4:]}|{UNIT_AS_NAME.pattern[4:]}"
)
DATE_NAME = re.compile(rf"(?i)(?:.*[ _])?(?:{_DATE_WORD}|date.?time|time.?stamp)(?:[ _/].*)?")
_CLOCK_NAME = re.compile(rf"(?i){_TIME_WORD}|clock|hours?|hhmm|.*_tm")
#: The names of columns that number the rows, or that hold a code.
COUNTER_NAME = re.compile(
    r"(?i)#|n[or]?\.?|id|index|row|line|rec(?:ord)?|sample|scan|reading.?(?:no\.?|#)|unnamed: 0"
    r"|.*(?:_no|_cd|[ _]id| no\.?|number)|serial.*"
)
_ZONE_NAME = re.compile(r"(?i)(?:.*[ _])?(?:tz(?:_cd)?|(?:time.?)?zone|(?:utc|gmt).?offset)")
#: Solinst gives parts of a second as `ms` or `100 ms`. With a capital S, that would be siemens.
_FRACTION_NAME = re.compile(
    r"(?:(?P<step>10|100) ?)?(?:[mM]s|MS|(?i:msec|millisec(?:ond)?s?))"
    r"|(?i:(?P<whole>.*fract.*sec.*))"
)
#: The names of the columns of a time that has one for each part, from the year to the second.
_CALENDAR_NAMES = (
    "year|yyyy|yr",
    "month|mon?",
    "day|dd",
    "hour|hh|hr",
    "min(?:ute)?",
    "sec(?:ond)?|ss",
)
_MIDNIGHT = re.compile(r"(?i)[ T](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?am)$")


@dataclass(frozen=True, kw_only=True)
class TimeOptions:
    """The keys that say how to read times.

    Attributes:
        start: The moment of t = 0, as a text, a `datetime`, a `date` or a `time`.
        origin: The default of `start`. It applies only to a file with dates or times of day.
        time_unit: The unit of times that are numbers.
        date_format: The form of the stamps, as for `strptime`.
    """

    start: object = None
    origin: datetime | None = None
    time_unit: str | None = None
    date_format: str | None = None


@dataclass
class TimeColumns:
    """The columns of a row's time.

    Attributes:
        main: One column; or a date and the parts of a clock time; or a year, a month and so on.
        half: A column of AM and PM.
        zone: A column of time zones.
        fraction: A column of parts of a second.
    """

    main: list[Column] = field(default_factory=list)
    half: Column | None = None
    zone: Column | None = None
    fraction: Column | None = None

    @property
    def all(self) -> list[Column]:
        """All the columns, in the order in which their parts are written in a stamp."""
        return [*self.main, *filter(None, [self.half, self.fraction, self.zone])]


def series_request(columns: Sequence[str | int] | None) -> Request:
    """Return what to ask `read_table` for, in order to read a series from these columns."""
    return Request(columns=columns or (), least=2, timed=True, familiar=TIME_NAME)


def time_candidates(table: Table, options: TimeOptions) -> list[list[Column]]:
    """List the columns that may be meant as the time, where the user has chosen none.

    Each candidate is one column, or the columns of a year, a month, a day and any finer parts.
    """
    if dates := [column for column in table.columns if _holds_dates(column)]:
        return [[column] for column in dates]
    calendar = [table.named(re.compile(f"(?i){name}"))[:1] for name in _CALENDAR_NAMES]
    if all(calendar[:3]):
        count = next((index for index, found in enumerate(calendar) if not found), len(calendar))
        return [[found[0] for found in calendar[:count]]]
    if clocks := [column for column in table.columns if _holds_clocks(column)]:
        # A time of day needs a start, and an elapsed time takes none.
        suited = [each for each in clocks if is_elapsed(each) == (options.start is None)]
        return [[column] for column in suited or clocks]
    filled = [column for column in table.columns if column.sample]
    named = [column for column in filled if has_time_name(column)]
    if options.date_format is not None:
        textual = [column for column in filled if not column.holds_numbers]
        return [(named or textual or filled)[:1]]
    if options.start is not None:
        named = [column for column in named if DATE_NAME.fullmatch(column.label)] or named
    if named := [column for column in named if column.holds_numbers] or named:
        return [[column] for column in named]
    numeric = [column for column in table.columns if column.holds_numbers]
    if len(numeric) > 2 and is_counter(table, numeric[0]):
        numeric = numeric[1:]
    return [numeric[:1]] if numeric else []


def complete(table: Table, chosen: list[Column], options: TimeOptions) -> TimeColumns:
    """Return the chosen columns and those that belong with them, such as a clock's date."""
    halves = [each for each in table.columns if each.is_mostly(_is_half_day)]
    zones = [each for each in table.columns if _holds_zones(each)]
    fractions = [each for each in table.columns if each.holds_numbers and fraction_size(each)]
    extras = (*halves, *zones, *fractions)
    main = [column for column in chosen if column not in extras] or chosen[:1]
    if len(main) == 2 and _holds_dates(main[1]) and not _holds_dates(main[0]):
        main.reverse()
    elif len(main) == 1 and _holds_clocks(main[0]):
        main = _date_beside(table, main[0], options) + main
    elif len(main) == 1 and _holds_whole_days(main[0], options):
        main += _clock_beside(table, main[0])
    if len(main) == 2 and options.date_format is None:
        main += _finer_parts(table, main[1])
    if len(main) == 1 and not main[0].is_mostly(stamps.is_stamp) and options.start is None:
        return TimeColumns(main)
    fractions = [column for column in fractions if column not in main]
    return TimeColumns(
        main,
        half=_nearest(halves, main[-1]),
        zone=_nearest(zones, main[-1]),
        fraction=_nearest(fractions, main[-1]),
    )


def fraction_size(column: Column) -> float:
    """Return the seconds that a column of parts of a second counts in, or 0 for any other."""
    name = _FRACTION_NAME.fullmatch(column.name.strip())
    if name is None:
        return 0.0
    return 1.0 if name["whole"] else int(name["step"] or 1) / 1000


def has_time_name(column: Column) -> bool:
    """Tell whether a column's name and unit are those of a time."""
    if column.label == "T" and column.number > 1:
        return False  # a temperature
    is_other_unit = UNIT.fullmatch(column.unit) and not _TIME_UNIT.fullmatch(column.unit)
    if is_other_unit and not (column.unit == "m" and _CLOCK_NAME.fullmatch(column.label)):
        return False
    return bool(TIME_NAME.fullmatch(column.label))


def is_elapsed(column: Column) -> bool:
    """Tell whether a column's name says that it counts from some start."""
    return bool(_ELAPSED.fullmatch(column.label)) and column.label.lower() != "t"


def is_counter(table: Table, column: Column) -> bool:
    """Tell whether a column numbers the rows or holds a code, and so is no time or value."""
    if column.name:
        return bool(COUNTER_NAME.fullmatch(column.label))
    is_whole_first = column.number == 1 and all(map(str.isdigit, column.sample))
    return is_whole_first and any(each.name for each in table.columns)


def _is_half_day(cell: str) -> bool:
    return bool(re.fullmatch(stamps.HALF_DAY, " ".join(cell.split()), re.IGNORECASE))


def _holds_dates(column: Column) -> bool:
    return _is_largely(column, stamps.has_date)


def _holds_clocks(column: Column) -> bool:
    """Tell whether a column has clock times without dates."""
    return _is_largely(column, stamps.has_clock) and not _holds_dates(column)


def _is_largely(column: Column, test: Callable[[str], bool]) -> bool:
    """Tell whether most cells pass a test, not counting a logger's messages among them."""
    if column.number > 2:  # messages start on the left, and a remark may mention a time
        return column.is_mostly(test)
    passed = sum(map(test, column.sample))
    return 2 * passed > sum(cell[0].isdigit() or test(cell) for cell in column.sample)


def _holds_zones(column: Column) -> bool:
    if _ZONE_NAME.fullmatch(column.label) and column.label.lower() != "zone":
        return bool(column.sample)
    return column.is_mostly(lambda cell: ZONE.fullmatch(cell) and not NUMBER.fullmatch(cell))


def _holds_whole_days(column: Column, options: TimeOptions) -> bool:
    """Tell whether a column has dates without a time of day, or a spreadsheet's day numbers."""
    if _holds_dates(column):
        dates = filter(stamps.has_date, column.sample)
        return all(not stamps.has_clock(cell) or _MIDNIGHT.search(cell) for cell in dates)
    if options.date_format is not None and not column.is_mostly(stamps.is_stamp):
        has_clocks = any(":" in cell for cell in column.sample)
        return not has_clocks and bool(DATE_NAME.fullmatch(column.label))
    return options.start is not None and column.is_mostly(re.compile(r"\d{5,8}(?:\.0+)?").fullmatch)


def _date_beside(table: Table, clock: Column, options: TimeOptions) -> list[Column]:
    """Return the column of dates for a clock time that was chosen alone, or an empty list."""
    dates = [
        column
        for column in table.columns
        if _holds_dates(column)
        or (DATE_NAME.fullmatch(column.label) and _holds_whole_days(column, options))
    ]
    date = _nearest([column for column in dates if column is not clock], clock)
    if date is None or is_elapsed(clock):
        return []
    passes_a_day = any(re.match(r"(?:2[5-9]|[3-9]\d|\d{3,}):", cell) for cell in clock.sample)
    if options.start is not None:
        return [date]
    if len(set(date.sample)) > 1 and _holds_whole_days(date, options) and not passes_a_day:
        return [date]
    table.doubts.append(
        f"the dates of {date} were not used: with no start, {clock} is the time since t = 0"
    )
    return []


def _clock_beside(table: Table, date: Column) -> list[Column]:
    """Return the column of clock times for a date that was chosen alone, or an empty list."""
    clocks = [each for each in table.columns if _holds_clocks(each) and not is_elapsed(each)]
    neighbours = [column for column in clocks if abs(column.number - date.number) == 1]
    if len(clocks) > 1 and not neighbours:
        raise InputError(
            f"the clock time of {date} may be in {clocks[0]} or in {clocks[1]}. Choose with "
            "columns = [date, time, value]"
        )
    if clocks:
        return (neighbours or clocks)[-1:]
    # A column with the name of a clock is one, even if its form is unusual and will be refused.
    named = [column for column in table.named(_CLOCK_NAME) if column is not date and column.sample]
    return [column for column in named if not UNIT_AS_NAME.fullmatch(column.unit)][:1]


def _finer_parts(table: Table, clock: Column) -> list[Column]:
    """Return the columns `Minute` and `Second` that follow a clock time without those parts."""
    colons = max((cell.count(":") for cell in clock.sample), default=2)
    if any(cell[-1].isalpha() for cell in clock.sample):
        return []
    found = []
    names = _CALENDAR_NAMES[4 + colons :]
    for column, name in zip(table.columns[clock.number :], names, strict=False):
        is_part = all(cell.isdecimal() and int(cell[:3]) < 60 for cell in column.sample)
        if not is_part or not re.fullmatch(f"(?i)(?:{name})s?", column.label):
            break
        found.append(column)
    return found


def _nearest(columns: list[Column], other: Column) -> Column | None:
    """Return the column that is nearest to another. Of two as near, it is the one on the left."""
    return min(columns, key=lambda column: abs(column.number - other.number), default=None)
