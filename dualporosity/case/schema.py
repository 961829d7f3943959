"""The tables of a case file. Reading one imports neither Firedrake nor the units."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, create_model

from dualporosity.base.limits import MAX_DEGREE, MAX_REPORTS
from dualporosity.case.marks import Mark, marks, replaced
from dualporosity.case.validation import (
    KeyFault,
    Table,
    choice,
    nested,
    number_or_text,
    one_of,
    validated,
)
from dualporosity.errors import InputError, suggestion
from dualporosity.physics.catalogue import FLAGS, KEYS, MODELS
from dualporosity.solvers.presets import CHOICES

VERSION = 1
_PETSC_PREFIXES = ("ksp_", "pc_", "condensed_field")


def _value(value: Any, depth: int = 0) -> Any:
    if isinstance(value, list) and depth < 2:
        return [_value(part, depth + 1) for part in value]
    if not isinstance(value, dict):
        return number_or_text(value)
    forms: dict[str, type[Table]] = {"file": DataFile, "expression": Expression, "schedule": Steps}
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
    hint = suggestion(
        next(iter(value), ""), [*forms, "fit"] if depth == 0 else ["expression", "fit"]
    )
    raise ValueError(f"this table lacks the key that tells its kind. {hint}")


def _change(pair: Any) -> tuple[float | str, Any]:
    if not isinstance(pair, list) or len(pair) != 2:
        raise ValueError("each entry must be a pair [time, value]")
    return number_or_text(pair[0]), _value(pair[1], depth=1)


def _listed(value: Any) -> list[Any]:
    return [number_or_text(part) for part in (value if isinstance(value, list) else [value])]


Scalar = Annotated[Any, PlainValidator(number_or_text)]
Value = Annotated[Any, PlainValidator(lambda value: _value(value))]
Names = Annotated[Any, PlainValidator(_listed)]


class Expression(Table):
    """An expression whose result, coordinates or time are not in SI units."""

    expression: str
    unit: str | None = None
    length_unit: str = "m"
    time_unit: str = "s"


def _delimiter(value: Any) -> str:
    words = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
    mark = words.get(value.lower(), value) if isinstance(value, str) else ""
    if len(mark) != 1 or mark.isalnum() or mark in '"#+-.\r\n':
        raise ValueError(
            f'must be one character, such as ";", or "tab" or "space", not {value!r:.60}'
        )
    return mark


def _name_or_number(value: Any) -> str | int:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"must be a name, or a number from 1, not {value!r:.60}")
    return value


def _gap_marks(value: Any) -> list[float | str]:
    # JSON has no NaN, and the results keep a copy of the case.
    marks = _listed(value)
    return [
        str(each) if isinstance(each, float) and not math.isfinite(each) else each for each in marks
    ]


class TableFile(Table):
    """The keys that settle what a table's file leaves open."""

    delimiter: Annotated[str | None, PlainValidator(_delimiter)] = None
    skip_rows: int = Field(0, ge=0)
    sheet: Annotated[str | int | None, PlainValidator(_name_or_number)] = None
    missing: Annotated[Any, PlainValidator(_gap_marks)] = None
    time_zone: str | None = None
    decimal: Literal[".", ","] | None = None


class DataFile(TableFile):
    """Values from a file: one to a mesh cell, or on a regular grid."""

    file: str
    unit: str | None = None
    scale: float = 1.0
    column: Names = None
    keyword: Names = None
    ignore: Names = None
    grid: list[Annotated[int, Field(ge=1)]] | None = None
    bounds: list[Annotated[list[Scalar], Field(min_length=2, max_length=2)]] | None = None


class Steps(Table):
    """A schedule: pairs of a time and the value from then on."""

    schedule: list[Annotated[Any, PlainValidator(_change)]]


class Mesh(Table):
    """The [mesh] table."""

    file: str | None = None
    shape: Annotated[str | None, one_of("box", "disc")] = None
    length_unit: str = "m"
    thickness: Scalar = None
    size: list[Scalar] | None = None
    cells: list[int] | None = None
    well_radius: Scalar = None
    radius: Scalar = None
    boundary_layer: Scalar = None


#: For each shape, the keys that it needs and those that it may have.
_SHAPES = {
    None: (["file"], []),
    "box": (["size", "cells"], []),
    "disc": (["well_radius"], ["radius", "boundary_layer"]),
}


def _mesh(data: Any) -> Mesh:
    mesh = validated(Mesh, data)
    for shape, (needed, optional) in _SHAPES.items():
        for key in (key for key in needed + optional if key in data and shape != mesh.shape):
            cause = f"this key is for shape = '{shape}'" if shape else "give a file or a shape"
            raise KeyFault([key], cause + ", not both" * (not shape))
    for key in (key for key in _SHAPES[mesh.shape][0] if key not in data):
        raise KeyFault([key], "this key is missing" + ". Give it, or a shape" * (not mesh.shape))
    return mesh


def _declared(table: str, **others: Any) -> Any:
    """Make the schema of a table of the catalogue."""
    fields: dict[str, Any] = {}
    for name, key in KEYS[table].items():
        if name in FLAGS.values():
            continue
        plain = key.shape == "number" and not key.timed
        kind = bool if key.shape == "flag" else Scalar if plain else Value
        fields[name] = kind, ... if key.required else key.default
    return create_model(table.title(), __base__=Table, **others, **fields)


Fluid = _declared("fluid", formation_volume_factor=(Scalar, None))
Boundary = _declared("boundary")
Initial = _declared("initial", steady=(bool, False), file=(str | None, None))
_REGIONS = {model: _declared(table, model=(str, ...)) for model, table in MODELS.items()}


def _region(data: Any) -> Table:
    if not isinstance(data, dict):
        raise ValueError("must be a table")
    known = {key: name for name, table in reversed(_REGIONS.items()) for key in table.model_fields}
    for key in data.keys() - known.keys():
        raise KeyFault([key], f"unknown key. {suggestion(key, known)}")
    model = choice(data.get("model"), _REGIONS, "model")
    for key in data.keys() - _REGIONS[model].model_fields.keys():
        raise KeyFault([key], f"this key is for a '{known[key]}' region, not a '{model}' one")
    return validated(_REGIONS[model], data | {"model": model})


def _id_column(value: Any) -> str | int | bool:
    return False if value is False else _name_or_number(value)


class SurveyFile(DataFile):
    """A file of a pipe's points, links or values."""

    id_column: Annotated[Any, PlainValidator(_id_column)] = None
    default: Scalar = None


def _per_link(value: Any, depth: int = 0) -> Any:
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
    """A table of [pipes]."""

    path: PerLink = None
    points: PerLink = None
    ids: list[Scalar] | None = None
    links: PerLink = None
    diameter: PerLink
    roughness: PerLink = 0.0
    skin: PerLink = 0.0
    cased: PerLink = False
    at: dict[str, Annotated[Any, nested(Point)]] = {}


class Spaced(Table):
    """Report times that are evenly spaced, or evenly in their logarithm."""

    first: Scalar
    last: Scalar
    count: int = Field(ge=2, le=MAX_REPORTS)
    spacing: Annotated[str, one_of("linear", "log")] = "linear"


def _report(value: Any) -> Any:
    if isinstance(value, list) and len(value) > MAX_REPORTS:
        raise ValueError(f"more than {MAX_REPORTS:,} report times")
    return validated(Spaced, value) if isinstance(value, dict) else _listed(value)


class Time(Table):
    """The [time] table."""

    report: Annotated[Any, PlainValidator(_report)] = None
    start: Scalar = 0.0
    step: Scalar = None
    tolerance: float | None = None


class Observation(TableFile):
    """A table of [observations]: a gauge's file or, for steady flow, its value."""

    of: str
    file: str | None = None
    value: Scalar = None
    unit: str | None = None
    sigma: Scalar = None
    scale: float = 1.0
    offset: Scalar = 0.0
    time_unit: str = "s"
    columns: Names = None
    start: Any = None
    date_format: str | None = None


def _observation(data: Any) -> Observation:
    table = validated(Observation, data)
    if (table.file is None) == (table.value is None):
        raise KeyFault((), "give either a file or, for steady flow, a value")
    for key in ("time_unit", "columns", "start", "date_format", *TableFile.model_fields):
        if key in data and table.file is None:
            raise KeyFault([key], "this key is for a file")
    return table


class Output(Table):
    """The [output] table."""

    plots: bool = True
    paraview: bool = True
    checkpoint: bool | None = None


def _solver(data: Any, prefix: str = "") -> dict[str, Any]:
    """Check the preset, and flatten the PETSc options beside it."""
    if not isinstance(data, dict):
        raise ValueError("must be a table")
    flat: dict[str, Any] = {}
    for key, value in data.items():
        name = prefix + key.lstrip("-")
        if name == "preset":
            flat[name] = choice(value, CHOICES, name)
        elif not name.startswith(_PETSC_PREFIXES) or not name.replace("_", "").isalnum():
            hint = suggestion(name, ["preset", "ksp_rtol", "ksp_max_it", "condensed_field_..."])
            raise KeyFault([name], f"unknown key. {hint}")
        elif isinstance(value, dict):
            flat |= _solver(value, f"{name}_")
        elif name.endswith("python_type"):
            raise KeyFault([name], "a case file cannot load Python code")
        elif isinstance(value, bool | int | float | str):
            flat[name] = value
        else:
            raise KeyFault([name], "a PETSc option must be a number, a text, true or false")
    return flat


class Case(Table):
    """A whole case file."""

    version: int = Field(VERSION, ge=1)
    degree: int | None = Field(None, ge=1, le=MAX_DEGREE)
    penalty: Annotated[str, one_of("auto", "paper")] = "auto"
    mesh: Annotated[Mesh, PlainValidator(_mesh)]
    fluid: Annotated[Any, nested(Fluid)]
    regions: dict[str, Annotated[Any, PlainValidator(_region)]]
    boundaries: dict[str, Annotated[Any, nested(Boundary)]] = {}
    pipes: dict[str, Annotated[Any, nested(Pipe)]] = {}
    solver: Annotated[dict[str, Any], PlainValidator(lambda data: _solver(data))] = {}
    probes: dict[str, list[Scalar]] = {}
    initial: Annotated[Any, nested(Initial)] = None
    time: Annotated[Time | None, nested(Time)] = None
    observations: dict[str, Annotated[Any, PlainValidator(_observation)]] = {}
    output: Annotated[Output, nested(Output)] = Field(default_factory=Output)
    #: The file's own data, with its marks.
    _data: dict[str, Any] = {}

    @property
    def marks(self) -> list[Mark]:
        """The values to fit."""
        return list(marks(self._data))

    def with_values(self, values: Sequence[float | str]) -> "Case":
        """Return it with other values in the places of its marks."""
        case = validated_case(self._data, values)
        case.output = self.output
        return case


def validated_case(data: dict[str, Any], values: Sequence[float | str] | None = None) -> Case:
    """Check a file's data. Its marks take their starts, or else these values."""
    plain = data
    for number, mark in enumerate(marks(data)):
        if mark.route[0] not in ("fluid", "regions", "boundaries", "pipes", "initial"):
            raise InputError(f"{'.'.join(mark.place)}: nothing in [{mark.route[0]}] can be fitted")
        plain = replaced(plain, mark.route, mark.start if values is None else values[number])
    try:
        case = validated(Case, plain)
    except KeyFault as error:
        raise InputError(f"{'.'.join(map(str, error.path))}: {error}") from None
    case._data = data
    if case.time is None and any(each.file for each in case.observations.values()):
        case.time = Time()
    for name in (n for n, each in case.observations.items() if case.time and not each.file):
        raise InputError(f"observations.{name}: a value is for steady flow. In time, give a file")
    if case.time is not None and case.time.report is None and not case.observations:
        raise InputError("time.report: this key is missing")
    return case
