"""The forms that one value may take in a case file.

A value is a number, a text with a unit or an expression, a list of those, or one of the inline
tables below. Only the form is checked here. `values.py` converts it to SI units.
"""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from dualporosity.case.validation import (
    KeyFault,
    Table,
    nested,
    number_or_text,
    time_or_date,
    validated,
)
from dualporosity.errors import suggestion


def _value(value: Any, depth: int = 0) -> Any:
    """Validate a value, which lies `depth` lists down in a key's whole value."""
    if isinstance(value, list) and depth < 2:
        return [_value(part, depth + 1) for part in value]
    if not isinstance(value, dict):
        return number_or_text(value)
    if "schedule" in value and depth == 0:
        return _scheduled(value)
    forms: dict[str, type[Table]] = {
        "file": DataFile,
        "expression": Expression,
        "attribute": FromAttribute,
        "schedule": Steps,
    }
    for key, table in forms.items():
        if key in value and (depth == 0 or key == "expression"):
            return validated(table, value)
    if "schedule" in value:
        raise ValueError(
            "a schedule must be the whole value, with a list at each time for a vector, as in "
            '{ schedule = [[0, [1, 0]], ["1 h", [2, 0]]] }'
        )
    if "file" in value:
        raise ValueError(
            "a file must be the whole value, with a column for each component, as in "
            '{ file = "k.csv", column = ["kx", "ky"] }'
        )
    if "attribute" in value:
        raise ValueError("an attribute must be the whole value, or the factor of a schedule")
    allowed = [*forms, "fit"] if depth == 0 else ["expression", "fit"]
    hint = suggestion(next(iter(value), ""), allowed)
    raise ValueError(f"this table lacks the key that tells its kind. {hint}")


def _scheduled(value: dict[str, Any]) -> Table:
    """Validate a schedule. The keys of another form of value beside it stand for its `factor`."""
    if value.keys() & {"file", "expression", "attribute"} and "factor" not in value:
        factor = {key: part for key, part in value.items() if key != "schedule"}
        value = {"schedule": value["schedule"], "factor": factor}
    for key in value.keys() & RecordFile.model_fields.keys():
        if isinstance(value["schedule"], dict):
            raise KeyFault([key], "this key belongs inside the schedule's table, beside its file")
    if isinstance(value["schedule"], str):
        raise KeyFault(["schedule"], f'write a file as {{ file = "{value["schedule"]:.60}" }}')
    return validated(Recorded if isinstance(value["schedule"], dict) else Steps, value)


def _factor(value: Any) -> Any:
    if isinstance(value, dict) and "schedule" in value:
        raise ValueError("must be constant in time, and not another schedule")
    return _value(value)


def _schedule_entry(pair: Any) -> tuple[Any, Any]:
    if not isinstance(pair, list) or len(pair) != 2:
        raise ValueError("each entry must be a pair [time, value]")
    return time_or_date(pair[0]), _value(pair[1], depth=1)


def as_list(value: Any) -> list[Any]:
    """Validate a list of numbers or texts. A single one stands for a list of one."""
    return [number_or_text(part) for part in (value if isinstance(value, list) else [value])]


#: One number or text, any form of value, and one or more names or numbers.
Scalar = Annotated[Any, PlainValidator(number_or_text)]
Value = Annotated[Any, PlainValidator(lambda value: _value(value))]
Names = Annotated[Any, PlainValidator(as_list)]
#: A time, which may be a date.
Moment = Annotated[Any, PlainValidator(time_or_date)]


class Expression(Table):
    """An expression whose result, coordinates or time are not in SI units."""

    expression: str
    unit: str | None = None
    length_unit: str = "m"
    time_unit: str = "s"


class FromAttribute(Table):
    """A value that each facet of a group takes from the feature that it was meshed from."""

    attribute: str
    unit: str | None = None
    scale: float = 1.0
    offset: Scalar = 0.0
    default: Scalar = None


def _delimiter(value: Any) -> str:
    words = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
    mark = words.get(value.lower(), value) if isinstance(value, str) else ""
    if len(mark) != 1 or mark.isalnum() or mark in '"#+-.\r\n':
        raise ValueError(
            f'must be one character, such as ";", or "tab" or "space", not {value!r:.60}'
        )
    return mark


def name_or_number(value: Any) -> str | int:
    """Validate the name of a sheet, a column or a band, or its number from 1."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"must be a name, or a number from 1, not {value!r:.60}")
    return value


def _missing_marks(value: Any) -> list[float | str]:
    # JSON has no NaN, and the results keep a copy of the case.
    marks = as_list(value)
    return [
        str(each) if isinstance(each, float) and not math.isfinite(each) else each for each in marks
    ]


class TableFile(Table):
    """The keys that say how to read a table file, where the file itself leaves that open."""

    delimiter: Annotated[str | None, PlainValidator(_delimiter)] = None
    skip_rows: int = Field(0, ge=0)
    sheet: Annotated[str | int | None, PlainValidator(name_or_number)] = None
    missing: Annotated[Any, PlainValidator(_missing_marks)] = None
    time_zone: str | None = None
    decimal: Literal[".", ","] | None = None


def _bands(value: Any) -> list[str | int]:
    if value == []:
        raise ValueError("must name at least one band")
    return [name_or_number(band) for band in (value if isinstance(value, list) else [value])]


def _gap_fill(value: Any) -> float | str:
    if isinstance(value, str) and value.strip().lower() == "nearest":
        return "nearest"
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise ValueError(f'must be "nearest", or a number in the raster\'s unit, not {value!r:.60}')
    return float(value)


#: The keys of a `DataFile` that only a raster takes.
RASTER_KEYS = ("offset", "band", "fill")


class DataFile(TableFile):
    """Values from a file: one to a mesh cell, on a regular grid, or in a raster."""

    file: str
    unit: str | None = None
    scale: float = 1.0
    column: Names = None
    keyword: Names = None
    ignore: Names = None
    grid: list[Annotated[int, Field(ge=1)]] | None = None
    bounds: list[Annotated[list[Scalar], Field(min_length=2, max_length=2)]] | None = None
    offset: Scalar = 0.0
    band: Annotated[Any, PlainValidator(_bands)] = None
    fill: Annotated[Any, PlainValidator(_gap_fill)] = None


class SeriesFile(TableFile):
    """The keys that say how to read a table of times and values."""

    unit: str | None = None
    scale: float = 1.0
    offset: Scalar = 0.0
    time_unit: str = "s"
    columns: Names = None
    start: Any = None
    date_format: str | None = None


class RecordFile(SeriesFile):
    """The file of a schedule, with what holds where it has no value."""

    file: str
    interval: Scalar = None
    cumulative: bool | None = None
    fill: Scalar = None
    before: Scalar = None
    after: Scalar = None


class Steps(Table):
    """A schedule: pairs of a time and the value from then on, which multiplies any `factor`."""

    schedule: list[Annotated[Any, PlainValidator(_schedule_entry)]]
    factor: Annotated[Any, PlainValidator(_factor)] = None


class Recorded(Table):
    """A schedule that comes from a file, and whose values multiply any `factor`."""

    schedule: Annotated[RecordFile, nested(RecordFile)]
    factor: Annotated[Any, PlainValidator(_factor)] = None
