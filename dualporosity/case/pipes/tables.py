"""Build a `Pipe` from each of a case's [pipes.NAME] tables."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from dualporosity.base.parallel import on_root
from dualporosity.case.pipes import schema
from dualporosity.case.pipes.files import SurveyFiles
from dualporosity.case.pipes.link_values import read_link_values
from dualporosity.case.pipes.network import read_network
from dualporosity.case.pipes.schema import LINK_UNITS
from dualporosity.case.schema import Case
from dualporosity.case.validation import Table
from dualporosity.case.values import has_unit, scalar, unit_size
from dualporosity.domain import Domain
from dualporosity.errors import InputError, about
from dualporosity.formats.tables import Unit
from dualporosity.problem import Boundary, Pipe


def read_pipes(
    case: Case,
    folder: Path,
    domain: Domain,
    condition: Callable[[list[str], Table], Boundary],
    resolved: dict[str, Any],
    file_notes: dict[str, list[str]],
) -> dict[str, Pipe]:
    """Return a case's pipes by name. The call is collective.

    `condition` converts the table at a point, given the parts of its dotted key. The pipes' keys
    in SI units are added to `resolved`, and lines on how their files were read to `file_notes`.
    """
    pipes = {}
    for name, table in case.pipes.items():
        with about(f"pipes.{name}"):
            values, record, notes = pipe_values(table, folder, domain, case.mesh.length_unit)
        file_notes[f"pipes.{name}"] = notes
        resolved.setdefault("pipes", {})[name] = record
        at: dict[str | int, Boundary] = {
            point: condition(["pipes", name, "at", point], given)
            for point, given in table.at.items()
        }
        with about(f"pipes.{name}"):
            pipes[name] = Pipe(**values, at=at)
    return pipes


def pipe_values(
    table: schema.Pipe, folder: Path, domain: Domain, length_unit: str
) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
    """Convert a pipe's table, except for the conditions at its points. The call is collective.

    Return the arguments of a `Pipe`, their form for summary.json, and lines that say how the
    files were understood. Coordinates that have no unit are in `length_unit`.
    """
    bare = Unit(length_unit, 1.0 if length_unit == "m" else unit_size(length_unit, "m"))
    given = {key: value for key, value in table.given().items() if key not in ("at", "survey")}
    specs = {key: spec for key, spec in given.items() if isinstance(spec, schema.SurveyFile)}
    values = {}
    for key, value in given.items():
        if key in specs:
            continue
        with about(key):
            if key in ("path", "points"):
                values[key] = _converted(value, "m", bare.size)
            elif key in LINK_UNITS:
                values[key] = _converted(value, LINK_UNITS[key], 1.0)
            else:
                values[key] = value
    records = {key: specs[key].given() if key in specs else values[key] for key in given}
    if table.survey is not None:
        records["survey"] = table.survey.given()
    elif not specs:
        return values, records, []
    read = partial(_with_files, table, values, specs, folder, domain, bare)
    values, notes = on_root(domain.comm, read)
    return values, records, notes


def _with_files(
    table: schema.Pipe,
    listed: dict[str, Any],
    specs: dict[str, schema.SurveyFile],
    folder: Path,
    domain: Domain,
    bare: Unit,
) -> tuple[dict[str, Any], list[str]]:
    """Add the values that come from files to those that the case lists."""
    given = listed | specs
    files = SurveyFiles(folder, given)
    if table.survey is not None:
        from dualporosity.case.pipes.cave import read_cave

        with about("survey"):
            path = folder / table.survey.file
            network, files.notes = read_cave(path, domain, table.at, "diameter" not in given)
    elif given.keys() & {"path", "points", "links"} in ({"path"}, {"points", "links"}):
        network = read_network(files, domain.cells.dim, bare)
    else:
        raise InputError("give either path, or both points and links, or a survey")
    values = listed | network.arguments
    for key in (key for key in specs if key in LINK_UNITS):
        with about(key):
            default = specs[key].default
            with about("default"):
                default = (
                    None if default is None else _default(default, specs[key], LINK_UNITS[key])
                )
            values[key] = read_link_values(files, network, specs[key], LINK_UNITS[key], default)
    return values, files.notes


def _default(given: float | str, spec: schema.SurveyFile, unit: str) -> float:
    """Convert the value for stations without one. A bare number is in the case's `unit`."""
    return _converted(given, unit, unit_size(spec.unit, unit) if spec.unit else 1.0)


def _converted(given: Any, unit: str, bare: float) -> Any:
    """Convert a number, or nested lists of them, to `unit`. One without a unit is times `bare`."""
    if isinstance(given, list):
        return [_converted(part, unit, bare) for part in given]
    if isinstance(given, bool):
        return given
    number = scalar(given, unit)
    return number if isinstance(given, str) and has_unit(given) else bare * number
