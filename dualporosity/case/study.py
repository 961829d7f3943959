"""Build the Python API's objects from a validated case."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from dualporosity.case import schema
from dualporosity.case.grading import Grading
from dualporosity.case.meshing import read_domain
from dualporosity.case.observed import observation
from dualporosity.case.pipes import pipe_values
from dualporosity.case.validation import Table
from dualporosity.case.values import Converter, has_unit, scalar
from dualporosity.domain import Domain
from dualporosity.errors import InputError, about
from dualporosity.fitting.clock import Clock
from dualporosity.fitting.observations import Observation
from dualporosity.mesh.shapes import Disc
from dualporosity.output import probes
from dualporosity.physics.catalogue import FLAGS, KEYS, MODELS
from dualporosity.physics.keys import WATER_DENSITY, specific_weight
from dualporosity.problem import Boundary, Pipe, Problem, Region, increasing_times
from dualporosity.solution import Solution
from dualporosity.steady import Solver
from dualporosity.transient.initial import Initial, rest
from dualporosity.transient.simulation import Simulation

_FACTOR = "formation_volume_factor"
_REGIONS = {kind._table: kind for kind in get_args(Region)}


class Study:
    """A case, ready to solve.

    Attributes:
        resolved: The case with its overrides and defaults, and its quantities in SI units.
        timing: In time, the [time] table but for its reports.
        points: Those of the probes.
        file_notes: For "pipes.NAME" and "observations.NAME", lines on how their files were read.
    """

    domain: Domain

    def __init__(self, case: schema.Case, folder: Path, earlier: "Study | None" = None) -> None:
        self._read(case, folder, earlier)
        self._grading: Grading = Grading(case, folder)
        if self.domain.disc is not None and self.timing is not None and earlier is None:
            self._grading.follow_times(self.problem, self.timing.get("start", 0.0), self._reports())
        before = None if earlier is None else earlier._grading
        self._remesh(self._grading.disc_for_values(self.problem, before))

    def _remesh(self, disc: Disc | None) -> None:
        """Convert the case again on another disc, if one is given."""
        if disc is not None:
            self.domain = Domain(disc, conduits=["well"], comm=self.domain.comm)
            self._read(self.case, self._folder, self)

    def _reports(self) -> list[float]:
        return self.clock().reports if self.observations else self.resolved["time"]["report"]

    def _read(self, case: schema.Case, folder: Path, earlier: "Study | None") -> None:
        self.case, self._folder = case, folder
        self.resolved: dict[str, Any] = {
            key: getattr(case, key) for key in ("version", "degree", "penalty")
        }
        self.file_notes: dict[str, list[str]] = dict(earlier.file_notes) if earlier else {}
        self.resolved["fluid"] = {}
        for key, given in case.fluid.given().items():
            with about(f"fluid.{key}"):
                self.resolved["fluid"][key] = scalar(
                    given, KEYS["fluid"][key].unit if key != _FACTOR else ""
                )
        fluid = dict(self.resolved["fluid"])
        if not (volume_factor := fluid.pop(_FACTOR, 1.0)) > 0:
            raise InputError(f"fluid.{_FACTOR} must be positive, not {volume_factor:g}")
        self.timing = None if case.time is None else self._read_times(case.time)
        old, convert = (earlier.domain, earlier.convert) if earlier else (None, None)
        self.domain, self.resolved["mesh"] = read_domain(case, folder, old)
        thickness = self.resolved["mesh"].get("thickness")
        weight = specific_weight(fluid.get("density", WATER_DENSITY))
        self.convert: Converter = Converter(
            self.domain, folder, thickness or 1.0, weight, volume_factor, convert
        )

        regions: dict[str | int, Region] = {}
        for name, region in case.regions.items():
            with about(f"regions.{name}"):
                cells = self.domain.region(name).members
            values = self._values(["regions", name], MODELS[region.model], region, cells)
            values |= {FLAGS[region.model]: True} if region.model in FLAGS else {}
            with about(f"regions.{name}"):
                regions[name] = _REGIONS[MODELS[region.model]](**values)
        boundaries: dict[str | int, Boundary] = {}
        for name, boundary in case.boundaries.items():
            with about(f"boundaries.{name}"):
                cells = self.domain.boundary(name).members // (self.domain.cells.dim + 1)
            values = self._values(["boundaries", name], "boundary", boundary, cells)
            with about(f"boundaries.{name}"):
                boundaries[name] = Boundary(**values)
        self.problem = Problem(
            self.domain,
            regions=regions,
            boundaries=boundaries,
            pipes={name: self._pipe(name) for name in case.pipes},
            degree=case.degree,
            thickness=thickness,
            penalty=case.penalty,
            reference_density=WATER_DENSITY if has_unit(case.fluid.viscosity) else None,
            **fluid,
        )
        self.resolved["degree"], self._initial = self.problem.degree, self._read_initial()
        self.observations: dict[str, Observation] = earlier.observations if earlier else {}
        for name, table in case.observations.items() if not earlier else ():
            with about(f"observations.{name}"):
                start = self.resolved.get("time", {}).get("start", 0.0)
                self.observations[name], self.file_notes[f"observations.{name}"] = observation(
                    table, folder, self.domain, self.convert, start
                )
        if case.observations:
            self.resolved["observations"] = {
                name: table.given() | ({"start": str(table.start)} if table.start else {})
                for name, table in case.observations.items()
            }
        if (
            volume_factor != 1
            and not self.convert.met_surface_volume
            and not earlier
            and not self.domain.comm.rank
        ):
            warnings.warn(f"fluid.{_FACTOR} has no effect: no value is in stb or sm3", stacklevel=1)
        self.convert.forget_decks()
        self.points: dict[str, list[float]] = (
            earlier.points if earlier else {name: self._probe(name) for name in case.probes}
        )
        self.resolved["probes"] = self.points
        options = self.resolved["solver"] = {"preset": "auto"} | case.solver
        self.solver_settings: dict[str, Any] = {
            "preset": options["preset"],
            "solver_parameters": {key: v for key, v in options.items() if key != "preset"},
        }
        self.resolved["output"] = case.output.given()

    def _values(
        self, path: list[str], kind: str, table: Table, cells: np.ndarray
    ) -> dict[str, Any]:
        record, given = self.resolved, {}
        for part in path:
            record = record.setdefault(part, {})
        for key, value in table:
            if key not in KEYS[kind]:
                record |= {key: value} if value else {}
            elif KEYS[kind][key].is_set(value):
                given[KEYS[kind][key]] = value
        values, records = self.convert.table(path, given, cells)
        record |= records
        return values

    def _pipe(self, name: str) -> Pipe:
        table, unit, at = self.case.pipes[name], self.case.mesh.length_unit, {}
        with about(f"pipes.{name}"):
            values, record, notes = pipe_values(table, self._folder, self.domain, unit)
        self.file_notes[f"pipes.{name}"] = notes
        self.resolved.setdefault("pipes", {})[name] = record
        for point, condition in table.at.items():
            given = self._values(["pipes", name, "at", point], "boundary", condition, np.arange(0))
            with about(f"pipes.{name}.at.{point}"):
                at[point] = Boundary(**given)
        with about(f"pipes.{name}"):
            return Pipe(**values, at=at)

    def _read_times(self, table: schema.Time) -> dict[str, Any]:
        times = self.resolved["time"] = {}
        for key, given in table.given().items():
            with about(f"time.{key}"):
                if isinstance(given, schema.Spaced):
                    first, last = scalar(given.first, "s"), scalar(given.last, "s")
                    if given.spacing == "log" and min(first, last) <= 0:
                        raise InputError("times with log spacing must be positive")
                    space = np.geomspace if given.spacing == "log" else np.linspace
                    given = space(first, last, given.count).tolist()
                if key == "report":
                    times[key] = increasing_times([scalar(t, "s") for t in given], "the times")
                else:
                    times[key] = scalar(given, "s")
        return {key: value for key, value in times.items() if key != "report"}

    def varied(self, case: schema.Case) -> "Study":
        """Return the study of the same case with other values. It shares what it can."""
        return Study(case, self._folder, self)

    def clock(self) -> Clock:
        """Return the report times of a case with observations in time."""
        assert self.timing is not None
        start, reports = self.timing.get("start", 0.0), self.resolved["time"].get("report", ())
        return Clock.of(self.problem, self.observations, start, reports)

    def _read_initial(self) -> Initial | None:
        table = self.case.initial
        if table is None:
            if self.case.time is not None:
                raise InputError("initial: this table is missing, and a run in time needs it")
            return None
        values = self._values(["initial"], "initial", table, np.arange(self.domain.cells.count))
        if bool(values) + table.steady + (table.file is not None) != 1:
            raise InputError("initial: give either the pressures, or steady = true, or a file")
        with about("initial"):
            return Initial(**values) if values else None

    def _probe(self, name: str) -> list[float]:
        with about(f"probes.{name}"):
            point = [scalar(coordinate, "m") for coordinate in self.case.probes[name]]
            if len(point) != self.domain.cells.dim:
                raise InputError(f"a point needs {self.domain.cells.dim} coordinates")
            probes.Located(self.domain.cells, np.array([point])).require_inside(np.array([point]))
        return point

    def probes(self, solution: Solution) -> dict[str, dict[str, Any]]:
        """Return the fields at each probe. One outside the matrix has no values for that."""
        return probes.named_values(solution._fields, self.points)

    def initial(self) -> Initial | Solution | Literal["steady"] | None:
        """Return what a run in time starts from."""
        if self.timing is None:
            return None
        if self.case.initial.file is None:
            return self._initial or "steady"
        with about("initial.file"):
            return Solution.load(self._folder / self.case.initial.file, self.problem)

    def solver(self) -> Solver:
        """Make the steady solver."""
        return Solver(self.problem, **self.solver_settings)

    def steady(self, time: float = 0.0) -> Solution:
        """Solve for steady flow, under the values of a time."""
        return self.solver()._solve_once(time)

    def simulation(
        self,
        restart: Path | None = None,
        on_step: Callable[[float], object] | None = None,
        solve: bool = True,
    ) -> Simulation:
        """Make the run in time. Unless `solve`, a steady initial state is checked, not computed."""
        assert self.timing is not None
        settings: dict[str, Any] = self.timing | self.solver_settings
        settings |= {"report": self._reports(), "on_step": on_step}
        if restart is not None:
            self._remesh(self._grading.disc_for_file(self.problem, restart))
            return Simulation(self.problem, restart=restart, **settings)
        if (initial := self.initial()) == "steady":
            checked = Simulation(self.problem, initial=rest(self.problem), **settings)
            if not solve:
                return checked
            with about("initial.steady"):
                initial = self.steady(checked.time)
        return Simulation(self.problem, initial=initial, **settings)
