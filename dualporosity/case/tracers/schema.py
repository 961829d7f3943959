"""The keys of a case's [tracers.NAME] tables, and of their [tracers.NAME.at.PLACE] tables."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from dualporosity.base.limits import MAX_DEGREE
from dualporosity.case.validation import KeyFault, Table, validated
from dualporosity.case.value_schema import Moment, Recorded, Scalar, Steps, Value

#: A table with one of these keys is a value, and not a further part of a place's name.
_FORMS_OF_VALUES = {"schedule", "file", "expression", "attribute"}


class ReleaseTable(Table):
    """How a tracer enters at one place."""

    concentration: Value = None
    mass: Scalar = None
    time: Moment = None


def _release(data: Any) -> ReleaseTable:
    """Validate the keys of one place."""
    table = validated(ReleaseTable, data)
    given = table.concentration
    if isinstance(given, Steps | Recorded):
        if given.factor is not None:
            raise KeyFault(
                ["concentration", "factor"],
                "the schedule of a concentration has none. A schedule's file may have a scale",
            )
    elif isinstance(given, list | Table):
        raise KeyFault(["concentration"], "must be a single number, or a schedule of numbers")
    return table


def _is_part_of_place(key: str, value: Any) -> bool:
    is_table = isinstance(value, dict) and not value.keys() & _FORMS_OF_VALUES
    return is_table and key not in ReleaseTable.model_fields


def _releases_below(data: Any, path: tuple[str, ...]) -> Iterator[tuple[str, ReleaseTable]]:
    """Yield the release at the place whose name has the parts `path`, and those nested in it.

    TOML reads `at.cave.7` as a table within a table, which stands for the place "cave.7".
    """
    if not isinstance(data, dict):
        raise KeyFault(path, "must be a table with a concentration or a mass")
    inner = {key: value for key, value in data.items() if _is_part_of_place(key, value)}
    own = {key: value for key, value in data.items() if key not in inner}
    if own or not inner:
        try:
            release = _release(own)
        except KeyFault as fault:
            raise KeyFault([*path, *fault.path], str(fault)) from None
        yield ".".join(path), release
    for key, value in inner.items():
        yield from _releases_below(value, (*path, key))


def _releases(data: Any) -> dict[str, ReleaseTable]:
    """Validate a tracer's `at`, and return its releases by the dotted names of their places."""
    if not isinstance(data, dict):
        raise ValueError("must hold a table for each place, as in [tracers.dye.at.xmin]")
    found: dict[str, ReleaseTable] = {}
    for key, value in data.items():
        if key in ReleaseTable.model_fields and not _is_part_of_place("", value):
            raise KeyFault([key], "name the place first, as in [tracers.dye.at.xmin]")
        for place, release in _releases_below(value, (key,)):
            if found.setdefault(place, release) is not release:
                raise KeyFault([place], "this place has two tables, with and without quotes")
    return found


class TracerTable(Table):
    """One [tracers.NAME] table."""

    initial: Value = None
    diffusion: Scalar = None
    matrix_diffusion: Scalar = None
    half_life: Scalar = None
    retardation: Value = None
    degree: int | None = Field(None, ge=1, le=MAX_DEGREE)
    tolerance: float | None = None
    at: Annotated[dict[str, ReleaseTable], PlainValidator(_releases)] = {}


def tracer_table(data: Any) -> TracerTable:
    """Validate one [tracers.NAME] table."""
    for key in ReleaseTable.model_fields:
        if isinstance(data, dict) and key in data:
            raise KeyFault([key], "this key belongs to a place, as in [tracers.dye.at.xmin]")
    table = validated(TracerTable, data)
    for key, value in table.given().items():
        if isinstance(value, list | Steps | Recorded):
            raise KeyFault(
                [key], "must be a number, an expression or a file, not a list or a schedule"
            )
    return table
