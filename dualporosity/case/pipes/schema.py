"""The keys of a case's [pipes.NAME] tables."""

from typing import Annotated, Any

from pydantic import PlainValidator

from dualporosity.case.validation import Table, nested, number_or_text, validated
from dualporosity.case.value_schema import DataFile, Scalar, Value, name_or_number


def _id_column(value: Any) -> str | int | bool:
    return False if value is False else name_or_number(value)


class SurveyFile(DataFile):
    """A file of a pipe's points, links or values."""

    id_column: Annotated[Any, PlainValidator(_id_column)] = None
    default: Scalar = None


def _per_link(value: Any, depth: int = 0) -> Any:
    """Validate a survey file, or a number, text or flag, or lists of those up to two deep."""
    if isinstance(value, dict) and not depth:
        return validated(SurveyFile, value)
    if isinstance(value, list) and depth < 2:
        return [_per_link(part, depth + 1) for part in value]
    return value if isinstance(value, bool) else number_or_text(value)


PerLink = Annotated[Any, PlainValidator(lambda value: _per_link(value))]


class Point(Table):
    """The condition at a point of a pipe."""

    pressure: Value = None
    head: Value = None
    outflow_rate: Value = None


class Pipe(Table):
    """One [pipes.NAME] table."""

    path: PerLink = None
    points: PerLink = None
    ids: list[Scalar] | None = None
    links: PerLink = None
    diameter: PerLink
    roughness: PerLink = 0.0
    skin: PerLink = 0.0
    cased: PerLink = False
    at: dict[str, Annotated[Any, nested(Point)]] = {}
