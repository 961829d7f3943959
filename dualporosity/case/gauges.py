"""Read a gauge's times and values from a table, as loggers and spreadsheets save it."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from dualporosity.case import schema, tables
from dualporosity.case.table_dates import STAMP, WITHIN, elapsed
from dualporosity.case.table_delimiter import counts_up, find_delimiter
from dualporosity.case.table_layout import Layout
from dualporosity.case.table_numbers import MISSING, NUMBER, decimal_mark, values
from dualporosity.case.table_text import WIDE, WORDS, Text, read_lines
from dualporosity.errors import InputError

#: What loggers write in place of a reading.
_SENTINELS = (-999.0, -999.25, -999.9, -999.99, -9999.0, -9999.9, -99999.0, -999999.0)
_COUNTER = re.compile(r"#|n[or]?\.?|id|index|row|rec(ord)?|sample|scan|", re.IGNORECASE)
_HALF = re.compile(r"(?<=:\d\d) +([ap]\.?m\.?)(?!\w)", re.IGNORECASE)
Doubt = Callable[[str], None]


def read_gauge(
    text: str, spec: schema.Observation, time_size: float, doubt: Doubt
) -> tuple[np.ndarray, np.ndarray]:
    """Return the times in seconds, in order, and the values. Rows with a gap are left out."""
    found = read_lines(_HALF.sub(r"\1", text) if ":" in text and not spec.date_format else text)
    if not found.lines:
        raise InputError("it has no numbers")
    found = _without_preamble(found, doubt)
    delimiter = _delimiter(found, spec)
    names = [name for name in spec.columns or [] if isinstance(name, str)]
    table = Layout(found, delimiter, names, doubt)
    clock, column, dated = _choose(table, spec, doubt)
    kept = _whole_rows(table, clock, column, dated, doubt)
    lines = [table.lines[n] for n in kept]

    def numbers(n: int) -> np.ndarray:
        cells = [table.columns[n][row] for row in kept]
        others = [each for i, each in enumerate(table.columns) if not dated or i not in clock]
        mark = spec.decimal or decimal_mark(cells, lines, others, doubt, delimiter == ";")
        return values(cells, lines, mark)

    if dated:
        cells = [" ".join(table.columns[n][row] for n in clock).strip() for row in kept]
        times = elapsed(cells, lines, spec.start, spec.date_format)
        for n in (n for n, name in enumerate(table.names) if name == "ms" and n in table.used):
            times += numbers(n) / 1000
    elif spec.start is not None:
        raise InputError("start is for a file with dates or clock times, and this has numbers")
    else:
        times = time_size * numbers(clock[0])
    readings = numbers(column)
    real = readings[~(marked := np.isin(readings, _SENTINELS))]
    marked &= bool(len(real)) and readings < real.min() - np.ptp(real)
    if marked.any():
        first = np.flatnonzero(marked)[0]
        doubt(f"{readings[first]:g} was taken for a gap, first on line {lines[first]}")
    order = np.argsort(times[~marked], kind="stable")
    return times[~marked][order], readings[~marked][order]


def _without_preamble(text: Text, doubt: Doubt) -> Text:
    """Of the settings that a logger lists above dated rows, keep only what may be their header."""
    lines, last = text.lines, text.lines[len(text.lines) // 2 :][-50:]
    if 2 * sum(_shape(line.text)[0] for line in last) < len(last):
        return text
    forms = {_form(line.text) for line in last}

    def is_row(n: int) -> bool:
        followed = n == len(lines) - 1 or _shape(lines[n + 1].text)[0]
        return all(_shape(lines[n].text)) and (followed or _form(lines[n].text) in forms)

    if (first := next(filter(is_row, range(len(lines))), None)) is None:
        return text
    top = first
    while top and _shape(lines[top - 1].text)[0]:
        top -= 1
    if lost := [*(line for line in lines[:top] if all(_shape(line.text))), *lines[top:first]]:
        doubt(
            f"{len(lost):,} dated line(s) above the first reading were left out, the first on "
            f"line {lost[0].number}"
        )
    above = [line for line in lines[max(top - 3, 0) : top] if not WITHIN.search(line.text)]
    above = [line for line in above if line is above[-1] or not re.search(r"\d", line.text)]
    above = [line for line in above if not NUMBER.fullmatch(line.text.strip())]
    return text._replace(lines=[*above, *lines[first:]])


def _form(line: str) -> str:
    return re.sub(r"\s*[-+]?\d+", "0", line)


def _shape(line: str) -> tuple[bool, bool]:
    """Tell whether a line starts with a date or a time, after any count, and has a number too."""
    stamp = WITHIN.search(line)
    if stamp is None or re.search(r"[^\W\d_]{2}", line[: stamp.start()]):
        return False, False
    rest = re.sub(
        r"\S*\d:\d\d[:\d]*(?:\.\d+)?", "", line[stamp.start() :].replace(",", " ").replace(";", " ")
    )
    return True, bool(re.search(r"\d", WITHIN.sub("", rest)))


def _delimiter(text: Text, spec: schema.Observation) -> str:
    """A mark that follows the date or the time in a row parts its cells."""
    middle = text.lines[len(text.lines) // 2].text
    if not text.declared and _shape(middle)[0]:
        for mark in "\t;|,":
            cells = [cell.strip(' "') for cell in middle.split(mark)]
            if len(cells) > 1 and any(map(STAMP.fullmatch, cells)):
                return mark
    return find_delimiter(text, spec.columns or [1, 2], spec.decimal)


def _mostly(pattern: re.Pattern[str], cells: Sequence[str]) -> bool:
    sample = [cell for cell in cells[:: len(cells) // 50 + 1] if cell]
    return 2 * sum(bool(pattern.fullmatch(cell)) for cell in sample) > len(sample)


def _choose(table: Layout, spec: schema.Observation, doubt: Doubt) -> tuple[list[int], int, bool]:
    """Return the one or two columns of the time, that of the values, and whether it is dated."""
    stamped = [n for n, cells in enumerate(table.columns) if _mostly(STAMP, cells)]
    if spec.date_format is not None and not stamped:
        stamped = [n for n in range(table.width) if n not in table.used][:1] or [0]
    numeric = [n for n in table.used if n not in stamped]
    if spec.columns is not None:
        if len(spec.columns) not in (2, 3):
            raise InputError("columns must list the time and the value, or date, time and value")
        *clock, column = tables.choose(table, spec.columns, [*numeric, *stamped])
    else:
        names = [*table.names, *[""] * len(table.columns)]
        numeric = [n for n in numeric if not (stamped and names[n] == "ms")]
        if stamped:
            numeric = [n for n in numeric if n > stamped[0]] or numeric
        elif len(numeric) > 2:
            counter = _COUNTER.fullmatch(names[0]) and counts_up(table.columns[0])
            numeric = numeric[bool(counter and numeric[:1] == [0] and table.names) :]
        if len(found := [*stamped[:1], *numeric]) < 2:
            raise InputError("it needs a column of times and one of values")
        clock, column = found[:1], found[1]
        if len(found) > 2:
            taken = (f"'{names[n]}'" if names[n] else f"column {n + 1}" for n in found[:2])
            doubt(
                f"of its {len(found)} columns, {' and '.join(taken)} were taken for the time and "
                "the value. Choose with columns = [...]"
            )
    if len(clock) == 1 and clock[0] in stamped and clock[0] + 1 in stamped:
        middle = table.rows[len(table.rows) // 2]
        clock += [clock[0] + 1] * (":" not in middle[clock[0]])
    if column in stamped:
        raise InputError(f"its column {column + 1} has dates or times, and no values")
    return clock, column, clock[0] in stamped or len(clock) > 1 or spec.date_format is not None


def _whole_rows(
    table: Layout, clock: list[int], column: int, dated: bool, doubt: Doubt
) -> list[int]:
    """Find the rows that have a time and a value. A damaged number is no gap, but an error."""
    # Between spaces, an empty cell would let the next one take its place.
    least = max(n + 1 for n in table.used if n < table.length) * (table.delimiter in (WORDS, WIDE))
    kept, gaps, most = list[int](), list[int](), max(table.length, len(table.names))
    for n, row in enumerate(table.rows):
        if len(row) > most and any(map(NUMBER.fullmatch, row[most:])):
            raise InputError(f"line {table.lines[n]}: it has {len(row)} cells, and not {most}")
        cells = table.columns[clock[0]][n], table.columns[column][n]
        whole = len(row) >= least and all(map(_is_reading, cells[dated:]))
        (kept if whole and cells[0] else gaps).append(n)
    if not kept:
        raise InputError("no row has both a time and a value")
    if gaps:
        doubt(
            f"{len(gaps):,} row(s) without a time or a value were left out, the first on line "
            f"{table.lines[gaps[0]]}"
        )
    return kept


def _is_reading(cell: str) -> bool:
    return bool(re.match(r"[-+]?[.,]?\d", cell)) and not MISSING.fullmatch(cell)
