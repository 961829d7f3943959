"""Convert a case's [pipes] tables."""

from functools import partial
from pathlib import Path
from typing import Any

from dualporosity.base.parallel import on_root
from dualporosity.case import schema
from dualporosity.case.survey_files import SurveyFiles
from dualporosity.case.survey_network import read_network
from dualporosity.case.survey_values import read_link_values
from dualporosity.case.values import has_unit, scalar, unit_size
from dualporosity.domain import Domain
from dualporosity.errors import InputError, about
from dualporosity.formats.tables import Unit

#: The SI unit of each value of a link.
_UNITS = {"diameter": "m", "roughness": "m", "skin": "", "cased": ""}


def pipe_values(
    table: schema.Pipe, folder: Path, domain: Domain, length_unit: str
) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
    """Convert a pipe's table, but for its conditions. The call is collective.

    Returns:
        The arguments of a `Pipe`, their form for summary.json, and lines that say how its files
        were understood.
    """
    bare = Unit(length_unit, 1.0 if length_unit == "m" else unit_size(length_unit, "m"))
    given = {key: value for key, value in table.given().items() if key != "at"}
    specs = {key: spec for key, spec in given.items() if isinstance(spec, schema.SurveyFile)}
    values = {}
    for key in (key for key in given if key not in specs):
        with about(key):
            if key in ("path", "points"):
                values[key] = _converted(given[key], "m", bare.size)
            else:
                values[key] = (
                    _converted(given[key], _UNITS[key], 1.0) if key in _UNITS else given[key]
                )
    records = {key: specs[key].given() if key in specs else values[key] for key in given}
    if not specs:
        return values, records, []
    read = partial(_with_files, values, specs, folder, domain.cells.dim, bare)
    values, notes = on_root(domain.comm, read)
    return values, records, notes


def _with_files(
    listed: dict[str, Any], specs: dict[str, schema.SurveyFile], folder: Path, dim: int, bare: Unit
) -> tuple[dict[str, Any], list[str]]:
    """Add the values that come from files to those that the case lists."""
    given = listed | specs
    if ["points" in given, "links" in given] != ["path" not in given] * 2:
        raise InputError("give either path, or both points and links")
    files = SurveyFiles(folder, given)
    network = read_network(files, dim, bare)
    values = listed | network.arguments
    for key in (key for key in specs if key in _UNITS):
        with about(key):
            default = specs[key].default
            with about("default"):
                default = None if default is None else _default(default, specs[key], _UNITS[key])
            values[key] = read_link_values(files, network, specs[key], _UNITS[key], default)
    return values, files.notes


def _default(given: float | str, spec: schema.SurveyFile, unit: str) -> float:
    """Convert the value for stations without one. A bare number is in the case's `unit`."""
    return _converted(given, unit, unit_size(spec.unit, unit) if spec.unit else 1.0)


def _converted(given: Any, unit: str, bare: float) -> Any:
    if isinstance(given, list):
        return [_converted(part, unit, bare) for part in given]
    if isinstance(given, bool):
        return given
    number = scalar(given, unit)
    return number if isinstance(given, str) and has_unit(given) else bare * number
