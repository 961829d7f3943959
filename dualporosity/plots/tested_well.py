"""Tell whether a run is a well test, and find the column that holds a well's pressure.

A well is an entry of `Problem.wells`, a conduit region with a production rate, a hole in the rock
with a total rate, or a conduit or a pipe whose only open end has a given flow.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from numbers import Real
from typing import NamedTuple

from dualporosity.domain import Name
from dualporosity.errors import InputError, suggestion
from dualporosity.output.derivatives import MOST_PERIODS
from dualporosity.output.history import Row
from dualporosity.physics.fields import CONDUIT, FRACTURE
from dualporosity.physics.keys import Value
from dualporosity.problem import Conduit, Problem, Schedule

#: With more pumped wells than these two, which may be a doublet, a run is that of a well field.
_MOST_PUMPED = 2
_ALL_CONDUITS = f"mean_pressure.{CONDUIT}"


class _Well(NamedTuple):
    """A well that is given its rate.

    Attributes:
        name: Its name for `pressure_column`. None stands for all conduits together.
        rate: The setting that gives its rate.
        flow: The column of the history that is zero if the well has never flowed.
    """

    name: Name | None
    rate: Value
    flow: str


def tested_wells(problem: Problem, rows: Sequence[Row], start: float) -> list[Name | None]:
    """Return the wells that a run tests, by their names for `pressure_column`. There may be none.

    A well test has few flow periods, counting the changes of all schedules and of the sources. It
    tests the wells whose rate changes or, if none does, those that flow, and only one or two.

    Args:
        rows: The history.
        start: The time at which the run began, in seconds.
    """
    if not rows:
        return []
    end = rows[-1]["time"]
    changes: set[float] = set()
    for schedule in problem.schedules():
        changes.update(_changes(schedule, start, end))
        if len(changes) >= MOST_PERIODS:
            return []
    if len({f"{row.get('sources', 0):.6g}" for row in rows if row["time"] > start}) > MOST_PERIODS:
        return []
    wells = [well for well in _wells(problem, rows[-1]) if _has_flowed(well, rows)]
    varied = [well for well in wells if _changes(well.rate, start, end)]
    tested = varied or wells
    return [well.name for well in tested] if len(tested) <= _MOST_PUMPED else []


def _changes(value: Value, start: float, end: float) -> list[float]:
    """Return the times within a run at which a setting changes. A record may repeat a number."""
    if not isinstance(value, Schedule):
        return []
    steps = zip(value.times[1:], pairwise(value.values), strict=True)
    return [
        time
        for time, (before, after) in steps
        if start < time < end and not _are_same_number(before, after)
    ]


def _are_same_number(first: Value, second: Value) -> bool:
    return isinstance(first, Real) and isinstance(second, Real) and first == second


def _has_flowed(well: _Well, rows: Sequence[Row]) -> bool:
    return any(row.get(well.flow) or row.get(f"cumulative.{well.flow}") for row in rows)


def _wells(problem: Problem, row: Row) -> Iterator[_Well]:
    """Yield the wells that are given their rates. `row` is any row of the history."""
    for name, well in problem.wells.items():
        if well.production_rate is not None:
            yield _Well(name, well.production_rate, f"wells.{name}.rate")
    regions = [
        _Well(problem.domain.region(key).name, region.production_rate, "production")
        for key, region in problem.regions.items()
        if isinstance(region, Conduit) and region.production_rate is not None
    ]
    # The history has only the regions' total, which does not tell that one of several is shut.
    yield from [well for well in regions if not _are_same_number(well.rate, 0)] or regions[:1]
    outlets = []
    for key, boundary in problem.boundaries.items():
        name = problem.domain.boundary(key).name
        given = boundary.given()
        if f"boundary_pressure.{name}" in row:
            rate = given.get("fracture_outflow_rate", given.get("outflow_rate"))
            yield _Well(name, rate, f"outflow.{name}.{FRACTURE}")
        elif row.get(f"cumulative.outflow.{name}.{CONDUIT}"):
            rate = given.get("outflow_rate", given.get("velocity"))
            outlets.append(_Well(None, rate, f"outflow.{name}.{CONDUIT}"))
    if len(outlets) == 1 and outlets[0].rate is not None:
        yield outlets[0]
    for name, pipe in problem.pipes.items():
        ends = [(point, end.outflow_rate) for point, end in pipe.at.items() if end.given()]
        if len(ends) == 1 and ends[0][1] is not None:
            point, rate = ends[0]
            yield _Well(f"{name}.{point}", rate, f"pipes.{name}.at.{point}.outflow")


def pressure_column(problem: Problem, name: Name | None, rows: Sequence[Row]) -> str:
    """Return the column of some rows of the history that holds a well's pressure.

    `name` is that of a well, a hole or a conduit region, or "<pipe>.<point>". None stands for all
    conduits together or, without any, for the first hole or else the first well. Any other name is
    an `InputError`.
    """
    known = dict.fromkeys(key for row in (rows[0], rows[-1]) for key in row)
    if name is None:
        candidates = [
            _ALL_CONDUITS,
            *(key for key in known if key.startswith("boundary_pressure.")),
        ]
        pumped = [each for each, well in problem.wells.items() if well.production_rate is not None]
        candidates += [f"wells.{each}.pressure" for each in (*pumped, *problem.wells)]
    else:
        candidates = [f"wells.{name}.pressure", f"boundary_pressure.{name}"]
        for pipe in problem.pipes:
            if str(name).startswith(f"{pipe}."):
                candidates.append(f"pipes.{pipe}.at.{str(name)[len(pipe) + 1 :]}.pressure")
        if not any(column in known for column in candidates):
            candidates = [f"region_pressure.{_region_name(problem, name)}.{CONDUIT}"]
    for column in candidates:
        if column in known:
            return column
    raise InputError(
        "a well test needs a conduit region, or a hole with a rate, or a well, whose pressure it "
        "plots"
    )


def _region_name(problem: Problem, name: Name) -> str:
    """Look a region up. If there is none of that name, the error also suggests the wells."""
    try:
        return problem.domain.region(name).name
    except InputError:
        if not problem.wells:
            raise
        hint = suggestion(name, [*problem.wells, *(each.name for each in problem.domain.regions)])
        raise InputError(f"there is no well or region called '{name}'. {hint}") from None
