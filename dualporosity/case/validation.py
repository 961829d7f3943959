"""Validate TOML data with Pydantic, and report the first fault with the key that it lies at."""

from collections.abc import Iterable
from datetime import date, time
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from dualporosity.errors import suggestion

T = TypeVar("T", bound="Table")


class Table(BaseModel):
    """A TOML table that refuses unknown keys and does not convert between types."""

    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)

    def given(self) -> dict[str, Any]:
        """Return the keys that the file sets."""
        return {key: value for key, value in self if key in self.model_fields_set}

    def for_json(self) -> dict[str, Any]:
        """Return the keys that the file sets, with texts in place of dates, which JSON lacks."""
        return {key: _without_dates(value) for key, value in self.given().items()}


def _without_dates(value: Any) -> Any:
    if isinstance(value, list):
        return [_without_dates(part) for part in value]
    return str(value) if isinstance(value, date | time) else value


class KeyFault(ValueError):
    """A fault in a key. `path` leads to that key from the value that is being validated."""

    def __init__(self, path: Iterable[object], cause: str) -> None:
        super().__init__(cause)
        self.path = tuple(path)


def validated(table: type[T], data: Any) -> T:
    """Return `data` as an instance of `table`, or raise a `KeyFault` for its first fault."""
    if not isinstance(data, dict):
        raise KeyFault((), "must be a table")
    for key in data:
        if key not in table.model_fields:
            raise KeyFault([key], f"unknown key. {suggestion(key, table.model_fields)}")
    try:
        return table.model_validate(data)
    except ValidationError as errors:
        error = errors.errors()[0]
        inner = error.get("ctx", {}).get("error")
        cause = f"{error['msg'].replace('Input should', 'must')}, not {error['input']!r:.60}"
        if inner is not None or error["type"] == "missing":
            cause = str(inner or "this key is missing")
        raise KeyFault([*error["loc"], *getattr(inner, "path", ())], cause) from None


def nested(table: type[Table]) -> PlainValidator:
    """Return a validator for a key whose value is a table."""
    return PlainValidator(lambda data: validated(table, data))


def choice(value: Any, choices: Iterable[str], *path: str) -> str:
    """Return the one of `choices` that `value` spells, in any letter case. `path` names its key."""
    word = value.strip().lower() if isinstance(value, str) else ""
    if word not in choices:
        cause = "this key is missing" if value is None else f"'{value}' is unknown"
        raise KeyFault(path, f"{cause}. {suggestion(value or '', choices)}")
    return word


def one_of(*choices: str) -> PlainValidator:
    """Return a validator for a key whose value is one of these words."""
    return PlainValidator(lambda value: choice(value, choices))


def number_or_text(value: Any) -> float | str:
    """Return a value that is a number or a text, and refuse any other."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f'must be a number, or a text such as "90 bar", not {value!r:.60}')
    return value


def time_or_date(value: Any) -> float | str | date:
    """Return a value that can be a time: a number, a text or a date."""
    if isinstance(value, bool) or not isinstance(value, int | float | str | date):
        raise ValueError(
            'must be a number, a text such as "2 day", or a date such as 2024-03-01 08:30:00, '
            f"not {value!s:.60}"
        )
    return value
