"""Build a `Tracer` from each of a case's [tracers.NAME] tables."""

from typing import Any

import numpy as np

from dualporosity.case.schema import Case
from dualporosity.case.times import seconds
from dualporosity.case.tracers.schema import ReleaseTable
from dualporosity.case.values import Converter
from dualporosity.domain import Domain
from dualporosity.errors import InputError, about
from dualporosity.physics.catalogue import KEYS
from dualporosity.physics.keys import Key
from dualporosity.physics.tracer import Release, Tracer
from dualporosity.problem import Schedule


def read_tracers(
    case: Case, domain: Domain, convert: Converter, resolved: dict[str, Any]
) -> dict[str, Tracer]:
    """Return a case's tracers by name, and add their keys in SI units to `resolved`.

    The call is collective.
    """
    keys = KEYS["tracer"]
    tracers = {}
    for name, table in case.tracers.items():
        path = ["tracers", name]
        given = table.given()
        values, record = _converted(path, keys, given, convert, np.arange(domain.cells.count))
        plain = {key: value for key, value in given.items() if key not in (*keys, "at")}
        at: dict[str | int, Release] = {}
        for place, release in table.at.items():
            at[place], in_si = _release([*path, "at", place], release, convert)
            record.setdefault("at", {})[place] = in_si
        resolved.setdefault("tracers", {})[name] = plain | record
        with about(".".join(path)):
            tracers[name] = Tracer(**values, **plain, at=at)
    return tracers


def _release(
    path: list[str], table: ReleaseTable, convert: Converter
) -> tuple[Release, dict[str, Any]]:
    """Convert the table at `path`, and return it with its form for summary.json."""
    values, record = _converted(path, KEYS["release"], table.given(), convert, np.arange(0))
    if table.time is not None:
        with about(".".join([*path, "time"])):
            values["time"] = record["time"] = seconds(table.time, convert.origin)
    with about(".".join(path)):
        return Release(**values), record


def _converted(
    path: list[str],
    keys: dict[str, Key],
    given: dict[str, Any],
    convert: Converter,
    cells: np.ndarray,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Convert those of a table's values that have `keys`, as `Converter.table` does.

    A key for one number takes no expression. The API would read one in `t` only at the start.
    """
    with_units = {keys[name]: value for name, value in given.items() if name in keys}
    values, record = convert.table(path, with_units, cells)
    for name, value in values.items():
        parts = value.values if isinstance(value, Schedule) else [value]
        if keys[name].shape == "number" and not all(isinstance(part, float) for part in parts):
            advice = ", or a schedule of numbers" if keys[name].timed else ""
            raise InputError(f"{'.'.join([*path, name])}: must be a single number{advice}")
    return values, record
