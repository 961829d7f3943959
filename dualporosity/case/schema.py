"""The tables of a case file and their keys, as Pydantic models.

The keys of the fluid, regions, boundaries, macrofractures and initial state come from the terms'
own declarations in `physics.catalogue`. Validation checks names and types only, and imports neither
Firedrake nor the library of units.
"""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Annotated, Any

from pydantic import Field, PlainValidator, create_model

from dualporosity.base.limits import MAX_DEGREE, MAX_REPORTS
from dualporosity.case.marks import Mark, marks, replaced
from dualporosity.case.pipes.schema import Pipe, Point, pipe_table
from dualporosity.case.tracers.schema import tracer_table
from dualporosity.case.validation import (
    KeyFault,
    Table,
    choice,
    nested,
    one_of,
    time_or_date,
    validated,
)
from dualporosity.case.value_schema import (
    DataFile,
    Expression,
    Moment,
    Recorded,
    Scalar,
    SeriesFile,
    Steps,
    TableFile,
    Value,
)
from dualporosity.case.wells.schema import well_table
from dualporosity.errors import InputError, suggestion
from dualporosity.fitting.noise import LOSSES
from dualporosity.physics.catalogue import FLAGS, KEYS, MODELS
from dualporosity.solvers.presets import CHOICES, COUNTERPARTS

__all__ = ["Case", "DataFile", "Expression", "Pipe", "Point", "Steps", "validated_case"]

#: The version of the format of case files.
VERSION = 1
#: The tables that hold one table for each named part of the model.
NAMED_TABLES = ("regions", "boundaries", "macrofractures", "pipes", "wells", "tracers")
#: The tables whose values may be marked for a fit.
_FITTED_TABLES = ("fluid", *NAMED_TABLES, "initial")
_PETSC_PREFIXES = ("ksp_", "pc_", "condensed_field")


def _layers(value: Any) -> list[list[Any]]:
    def is_layer(pair: Any) -> bool:
        if not isinstance(pair, list) or len(pair) != 2 or isinstance(pair[1], bool):
            return False
        return isinstance(pair[0], str) and isinstance(pair[1], int | float | str)

    if not isinstance(value, list) or not value or not all(map(is_layer, value)):
        raise ValueError(
            'must list a region and a thickness for each layer, as in [["sand", "20 m"]]'
        )
    return value


def _map_layer(data: Any) -> Table:
    from dualporosity.case.map_schema import map_layer  # which only maps need

    return map_layer(data)


def _surface(data: Any) -> Table:
    from dualporosity.case.box_schema import surface  # which few boxes need

    return surface(data)


def _block(data: Any) -> list[Any]:
    from dualporosity.case.box_schema import point_lists

    return point_lists(data)


MapLayer = Annotated[Any, PlainValidator(_map_layer)]


class Mesh(Table):
    """The [mesh] table."""

    file: str | None = None
    shape: Annotated[str | None, one_of("box", "disc", "axisymmetric", "map")] = None
    length_unit: str = "m"
    crs: str | None = None
    thickness: Value = None
    size: list[Scalar] | None = None
    cells: list[int] | None = None
    origin: list[Scalar] | None = None
    surfaces: dict[str, Annotated[Any, PlainValidator(_surface)]] = {}
    blocks: dict[str, Annotated[Any, PlainValidator(_block)]] = {}
    well_radius: Scalar = None
    radius: Scalar = None
    boundary_layer: Scalar = None
    layers: Annotated[list[list[Any]] | None, PlainValidator(_layers)] = None
    outline: MapLayer = None
    areas: dict[str, MapLayer] = {}
    lines: dict[str, MapLayer] = {}
    cell_size: Scalar = None
    well_cell_size: Scalar = None
    pipe_cell_size: Scalar = None
    tolerance: Scalar = None

    @property
    def kind(self) -> str | None:
        """The shape that is to be meshed, or None for a file, which may be axisymmetric too."""
        return None if self.shape == "axisymmetric" and self.file else self.shape

    @property
    def is_cut_box(self) -> bool:
        """Whether this is a box that Gmsh meshes, as opposed to a regular grid."""
        is_cut = bool(self.surfaces or self.blocks) or self.cell_size is not None
        return self.shape == "box" and is_cut


#: The keys that tune the meshes of maps, and of boxes that Gmsh meshes.
_GMSH_KEYS = ["well_cell_size", "pipe_cell_size", "tolerance"]
#: For each shape, the keys that it needs and those that it may have.
_SHAPES = {
    None: (["file"], []),
    "box": (["size"], ["cells", "cell_size", "origin", "surfaces", "blocks", *_GMSH_KEYS]),
    "map": (["outline", "cell_size"], ["areas", "lines", *_GMSH_KEYS]),
    "disc": (["well_radius"], ["radius", "boundary_layer"]),
    "axisymmetric": (["layers"], ["radius"]),
}


def _check_box(mesh: Mesh) -> None:
    """Check that a box has the keys of a regular grid, or else those that Gmsh needs."""
    if mesh.is_cut_box and len(mesh.size or ()) != 3:
        raise KeyFault(
            ["size"],
            "a box with a cell_size, surfaces or blocks needs three lengths. In 2D, give cells, or "
            "use shape = 'map'",
        )
    if mesh.cells is None and mesh.cell_size is None:
        raise KeyFault(["cell_size" if mesh.is_cut_box else "cells"], "this key is missing")
    for key in _GMSH_KEYS:
        if key in mesh.given() and not mesh.is_cut_box:
            raise KeyFault([key], "this key is for a map, or a box with surfaces or blocks")


def _mesh(data: Any) -> Mesh:
    """Validate the [mesh] table, which may have only the keys of its own shape."""
    mesh = validated(Mesh, data)
    needed, optional = _SHAPES[mesh.kind]
    for key in (key for key in data if key not in (*needed, *optional)):
        shapes = [shape for shape, keys in _SHAPES.items() if key in (*keys[0], *keys[1])]
        if None in shapes:
            raise KeyFault([key], "give a file or a shape, not both")
        if mesh.shape in shapes:
            raise KeyFault([key], "this key is for a mesh of layers, and not for a file")
        if shapes:
            raise KeyFault([key], f"this key is for shape = {' or '.join(map(repr, shapes))}")
    for key in needed:
        if key not in data:
            advice = "" if mesh.shape else ". Give it, or a shape"
            raise KeyFault([key], f"this key is missing{advice}")
    if mesh.shape == "box":
        _check_box(mesh)
    if mesh.shape in ("disc", "axisymmetric") and mesh.crs is not None:
        raise KeyFault(["crs"], "a model around one well has none: its origin is at that well")
    if mesh.shape == "axisymmetric" and mesh.thickness is not None:
        raise KeyFault(["thickness"], "a model in r and z has none: its layers have thicknesses")
    if isinstance(mesh.thickness, list | Steps | Recorded):
        raise KeyFault(
            ["thickness"], "must be a length, an expression or a file, not a list or a schedule"
        )
    return mesh


def _declared(table: str, **others: Any) -> Any:
    """Make the schema of a table from its keys in the catalogue, and the fields in `others`."""
    fields: dict[str, Any] = {}
    for name, key in KEYS[table].items():
        if name in FLAGS.values():
            continue
        kind: Any = Value
        if key.shape == "flag":
            kind = bool
        elif key.shape == "word":
            kind = Annotated[str | None, one_of(*key.choices)]
        elif key.shape == "number" and not key.timed:
            kind = Scalar
        fields[name] = kind, ... if key.required else key.default
    return create_model(table.title(), __base__=Table, **others, **fields)


Fluid = _declared("fluid", formation_volume_factor=(Scalar, None))
Boundary = _declared("boundary")
Macrofracture = _declared("macrofracture")
Initial = _declared("initial", steady=(bool, False), file=(str | None, None))
_REGIONS = {model: _declared(table, model=(str, ...)) for model, table in MODELS.items()}


def _region(data: Any) -> Table:
    """Validate a region's table by the schema of its `model`."""
    if not isinstance(data, dict):
        raise ValueError("must be a table")
    known = {key: name for name, table in reversed(_REGIONS.items()) for key in table.model_fields}
    for key in data:
        if key not in known:
            raise KeyFault([key], f"unknown key. {suggestion(key, known)}")
    model = choice(data.get("model"), _REGIONS, "model")
    for key in data:
        if key not in _REGIONS[model].model_fields:
            raise KeyFault([key], f"this key is for a '{known[key]}' region, not a '{model}' one")
    return validated(_REGIONS[model], data | {"model": model})


class Spaced(Table):
    """Report times that are evenly spaced, or evenly in their logarithm."""

    first: Moment
    last: Moment
    count: int = Field(ge=2, le=MAX_REPORTS)
    spacing: Annotated[str, one_of("linear", "log")] = "linear"


class Every(Table):
    """Report times at one interval. By default the first comes one interval after the start."""

    every: Scalar
    first: Moment = None
    last: Moment


def _report(value: Any) -> Any:
    if isinstance(value, list) and len(value) > MAX_REPORTS:
        raise ValueError(f"more than {MAX_REPORTS:,} report times")
    if not isinstance(value, dict):
        return [time_or_date(time) for time in (value if isinstance(value, list) else [value])]
    if "every" in value and value.keys() & {"count", "spacing"}:
        raise ValueError("give either every, or count and spacing")
    if value.keys() <= {"first", "last"}:
        raise KeyFault(["count"], 'this key is missing. Give it, or an interval: every = "1 day"')
    return validated(Every if "every" in value else Spaced, value)


def _origin(value: Any) -> date | str:
    if not isinstance(value, date | str):
        raise ValueError(
            f"must be a date, as in 2024-03-01 or 2024-03-01 08:30:00, not {value!s:.60}"
        )
    return value


class Time(Table):
    """The [time] table."""

    report: Annotated[Any, PlainValidator(_report)] = None
    origin: Annotated[Any, PlainValidator(_origin)] = None
    start: Moment = 0.0
    step: Scalar = None
    tolerance: float | None = None
    flow: Annotated[str, one_of("transient", "steady")] = "transient"


class Observation(SeriesFile):
    """One [observations.NAME] table: a gauge's file or, for steady flow, a single value."""

    of: str
    file: str | None = None
    value: Scalar = None
    sigma: Scalar = None
    drift: Scalar = None
    window: Annotated[list[Moment], Field(min_length=2, max_length=2)] | None = None


def _observation(data: Any) -> Observation:
    """Validate an observation, which has either a file with its keys or one value."""
    table = validated(Observation, data)
    if (table.file is None) == (table.value is None):
        raise KeyFault((), "give either a file or, for steady flow, a value")
    for key in (
        "time_unit",
        "columns",
        "start",
        "date_format",
        "window",
        "drift",
        *TableFile.model_fields,
    ):
        if key in data and table.file is None:
            raise KeyFault([key], "this key is for a file")
    return table


def _coordinate(value: Any) -> Any:
    """Validate one coordinate of a probe. The last may be the two ends of a screen."""
    parts = value if isinstance(value, list) and len(value) == 2 else [value]
    if any(isinstance(part, bool) or not isinstance(part, int | float | str) for part in parts):
        raise ValueError("must be a number or a length, or else the two elevations of a screen")
    return value


class Section(Table):
    """One [sections.NAME] table."""

    direction: list[float]


class ParticleTable(Table):
    """One [particles.NAME] table."""

    points: list[list[Scalar]] | None = None
    well: str | None = None
    boundary: str | int | None = None
    count: int | None = None
    backward: bool = False
    times: list[Scalar] = []
    duration: Scalar = None
    continuum: Annotated[str, one_of("fracture", "matrix")] = "fracture"


class FitTable(Table):
    """The [fit] table."""

    loss: Annotated[str, one_of(*LOSSES)] = LOSSES[0]


class Output(Table):
    """The [output] table."""

    plots: bool = True
    paraview: bool = True
    frames: int | None = Field(default=None, ge=1)
    checkpoint: bool | None = None
    gis: bool | None = None
    gis_format: Annotated[str, one_of("geojson", "gpkg")] = "geojson"
    pixel_size: Scalar = None
    contour_interval: Scalar = None
    units: dict[str, str] = {}


def _solver(data: Any, prefix: str = "") -> dict[str, Any]:
    """Validate the [solver] table, and flatten its nested PETSc options with underscores."""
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
        elif name.endswith("python_type") and value not in tuple(COUNTERPARTS):
            ours = ", ".join(COUNTERPARTS)
            raise KeyFault([name], f"a case file cannot load Python code, apart from {ours}")
        elif isinstance(value, bool | int | float | str):
            flat[name] = value
        else:
            raise KeyFault([name], "a PETSc option must be a number, a text, true or false")
    return flat


class Case(Table):
    """A whole case file, validated. Each mark for a fit is replaced by a plain value."""

    version: int = Field(VERSION, ge=1)
    degree: int | None = Field(None, ge=1, le=MAX_DEGREE)
    penalty: Annotated[str, one_of("auto", "paper")] = "auto"
    mesh: Annotated[Mesh, PlainValidator(_mesh)]
    fluid: Annotated[Any, nested(Fluid)]
    regions: dict[str, Annotated[Any, PlainValidator(_region)]]
    boundaries: dict[str, Annotated[Any, nested(Boundary)]] = {}
    macrofractures: dict[str, Annotated[Any, nested(Macrofracture)]] = {}
    pipes: dict[str, Annotated[Any, PlainValidator(pipe_table)]] = {}
    wells: dict[str, Annotated[Any, PlainValidator(well_table)]] = {}
    tracers: dict[str, Annotated[Any, PlainValidator(tracer_table)]] = {}
    sections: dict[str, Annotated[Any, nested(Section)]] = {}
    particles: dict[str, Annotated[Any, nested(ParticleTable)]] = {}
    solver: Annotated[dict[str, Any], PlainValidator(lambda data: _solver(data))] = {}
    probes: dict[str, list[Annotated[Any, PlainValidator(_coordinate)]]] = {}
    initial: Annotated[Any, nested(Initial)] = None
    time: Annotated[Time | None, nested(Time)] = None
    observations: dict[str, Annotated[Any, PlainValidator(_observation)]] = {}
    fit: Annotated[FitTable, nested(FitTable)] = Field(default_factory=FitTable)
    output: Annotated[Output, nested(Output)] = Field(default_factory=Output)
    #: The parsed file after its overrides, with its marks still in place.
    _data: dict[str, Any] = {}

    @property
    def marks(self) -> list[Mark]:
        """The values to fit."""
        return list(marks(self._data))

    def model_tables(self) -> Iterator[Table]:
        """Yield the tables whose keys the catalogue declares: all but the fluid's."""
        if self.initial is not None:
            yield self.initial
        yield from self.boundaries.values()
        yield from self.regions.values()
        yield from self.macrofractures.values()
        for pipe in self.pipes.values():
            yield from pipe.at.values()
        yield from self.wells.values()
        for tracer in self.tracers.values():
            yield tracer
            yield from tracer.at.values()

    def with_values(self, values: Sequence[float | str]) -> "Case":
        """Return the case with these values in the places of its marks, in their order."""
        case = validated_case(self._data, values)
        case.output = self.output
        return case


def validated_case(data: dict[str, Any], values: Sequence[float | str] | None = None) -> Case:
    """Validate a case file's data. Its marks take `values`, or by default their starts."""
    plain = data
    for number, mark in enumerate(marks(data)):
        is_drift = mark.route[0] == "observations" and mark.route[2:] == ("drift",)
        if mark.route[0] not in _FITTED_TABLES and not is_drift:
            raise InputError(f"{'.'.join(mark.place)}: nothing in [{mark.route[0]}] can be fitted")
        plain = replaced(plain, mark.route, mark.start if values is None else values[number])
    try:
        case = validated(Case, plain)
    except KeyFault as error:
        raise InputError(f"{'.'.join(map(str, error.path))}: {error}") from None
    case._data = data
    if case.time is None and any(each.file for each in case.observations.values()):
        case.time = Time()
    for name, observation in case.observations.items():
        if case.time is not None and not observation.file:
            raise InputError(
                f"observations.{name}: a value is for steady flow. In time, give a file"
            )
    if case.time is not None and case.time.report is None and not case.observations:
        raise InputError("time.report: this key is missing")
    if case.tracers and case.time is None:
        raise InputError(
            "time: this table is missing, and tracers need it. Give its report times and, to "
            'solve the flow only once, flow = "steady"'
        )
    return case
