"""The keys of a case's [pipes.NAME] tables."""

from typing import Annotated, Any

from pydantic import PlainValidator

from dualporosity.case.validation import KeyFault, Table, number_or_text, validated
from dualporosity.case.value_schema import DataFile, Scalar, Value, name_or_number

#: The SI unit of each value of a link.
LINK_UNITS = {"diameter": "m", "roughness": "m", "skin": "", "cased": ""}
LINK_UNITS |= {"dispersivity": "m", "stagnant_fraction": "", "stagnant_rate": "1/s"}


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


class SurvexFile(Table):
    """A Survex .3d file, which stands for a pipe's points, links and ids."""

    file: str


def _survey(value: Any) -> SurvexFile:
    if isinstance(value, str):
        raise ValueError(f'write a file as {{ file = "{value:.60}" }}')
    return validated(SurvexFile, value)


class Point(Table):
    """The condition at a point of a pipe."""

    pressure: Value = None
    head: Value = None
    outflow_rate: Value = None
    drain: bool | None = None


def _point(data: Any) -> Point:
    """Validate the table at a point. An id with dots but no quotation marks gives nested tables."""
    for key, value in data.items() if isinstance(data, dict) else ():
        if key not in Point.model_fields and isinstance(value, dict):
            raise KeyFault(
                [key], 'unknown key. An id with dots needs quotation marks, as in at."cave.12"'
            )
    return validated(Point, data)


class Pipe(Table):
    """One [pipes.NAME] table."""

    path: PerLink = None
    points: PerLink = None
    ids: list[Scalar] | None = None
    links: PerLink = None
    survey: Annotated[SurvexFile | None, PlainValidator(_survey)] = None
    diameter: PerLink
    roughness: PerLink = 0.0
    skin: PerLink = 0.0
    cased: PerLink = False
    dispersivity: PerLink = 0.0
    stagnant_fraction: PerLink = 0.0
    stagnant_rate: PerLink = 0.0
    at: dict[str, Annotated[Any, PlainValidator(_point)]] = {}


class SurveyedPipe(Pipe):
    """A [pipes.NAME] table with a `survey`, whose cross-sections may give the diameters."""

    diameter: PerLink = None


def pipe_table(data: Any) -> Pipe:
    """Validate one [pipes.NAME] table."""
    if not isinstance(data, dict) or "survey" not in data:
        return validated(Pipe, data)
    for key, value in data.items():
        if key in ("path", "points", "links", "ids"):
            raise KeyFault([key], "a survey has its own points, links and ids. Give only one")
        if isinstance(value, list) and key in LINK_UNITS:
            raise KeyFault([key], "with a survey, give one value, or a file of them by station")
    return validated(SurveyedPipe, data)
