"""Build the Python API's objects from a validated case, and solve it with its own settings."""

import warnings
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from dualporosity.case import schema
from dualporosity.case.display import check_chosen_units
from dualporosity.case.meshes import make_mesh
from dualporosity.case.meshes.mesher import Mesher
from dualporosity.case.observed import observation
from dualporosity.case.pipes.tables import read_pipes
from dualporosity.case.times import read_times
from dualporosity.case.validation import Table
from dualporosity.case.values import Converter, has_unit, scalar
from dualporosity.case.wells.tables import read_wells
from dualporosity.domain import Domain
from dualporosity.errors import InputError, about
from dualporosity.fitting.clock import Clock
from dualporosity.fitting.model import observable, solution_at_rest
from dualporosity.fitting.observations import Observation, check_columns
from dualporosity.output import probes
from dualporosity.output.history import Row
from dualporosity.physics.catalogue import FLAGS, KEYS, MODELS
from dualporosity.physics.keys import WATER_DENSITY, Value
from dualporosity.physics.well import Well
from dualporosity.problem import Boundary, Macrofracture, Pipe, Problem, Region
from dualporosity.solution import Solution
from dualporosity.steady import Solver
from dualporosity.transient.initial import Initial, rest
from dualporosity.transient.simulation import Simulation

_VOLUME_FACTOR = "formation_volume_factor"
#: The API's class for each table of a region's keys.
_REGIONS = {kind._table: kind for kind in get_args(Region)}
_NO_CELLS = np.arange(0)


class Study:
    """A case, ready to solve. `load_case` returns one.

    Making one, and calling any of its methods, is collective. Of its attributes and methods, only
    `problem`, `origin` and `solve` belong to the public API.

    Parameters
    ----------
    case
        The validated case file.
    folder
        The folder that its file names lead from.
    earlier
        The study of the same case with other values. Its mesh and data are reused.

    Attributes
    ----------
    problem : Problem
        The problem, in SI units. Changes to its attributes count in the next `solve`.
    resolved
        The case with its overrides and defaults, in SI units, for summary.json.
    origin : datetime.datetime or None
        The moment of t = 0, if [time] gives one. Any zone that it has is a fixed offset.
    timing
        The `start`, `step` and `tolerance` that [time] gives, or None for steady flow.
    solver_settings
        The `preset` and the `solver_parameters`.
    points
        The coordinates of each probe, in metres.
    observations
        The readings of each [observations.NAME] table.
    file_notes
        Lines on how the files of a table were understood, by its dotted key.
    """

    problem: Problem
    convert: Converter

    def __init__(self, case: schema.Case, folder: Path, earlier: "Study | None" = None) -> None:
        self.case = case
        self.folder = folder
        self.resolved: dict[str, Any] = {
            key: getattr(case, key) for key in ("version", "degree", "penalty")
        }
        self.file_notes: dict[str, list[str]] = dict(earlier.file_notes) if earlier else {}
        self._read_fluid()
        self.origin: datetime | None = None
        self.timing: dict[str, Any] | None = None
        if case.time is not None:
            self._read_times(case.time)
        earlier_mesher = earlier.mesher if earlier else None
        self.mesher: Mesher = make_mesh(case, folder, earlier_mesher, self._read_sites)
        self.resolved["mesh"] = self.mesher.record
        self._build_problem(earlier.convert if earlier else None)

        self.observations: dict[str, Observation]
        self.points: dict[str, list[Any]]
        #: The solution in `initial.file`, once it has been read.
        self._saved_initial: Solution | None = earlier._saved_initial if earlier else None
        if earlier is None:
            self.observations = self._read_observations()
            check_chosen_units(case, self.convert)
            self._warn_if_volume_factor_is_unused()
            self.convert.records.check_cover(self.end)
            self.points = {name: self._read_probe(name) for name in case.probes}
        else:
            self.observations = earlier.observations
            self.points = earlier.points
        self._record_other_tables()
        options = dict(self.resolved["solver"])
        preset = options.pop("preset")
        self.solver_settings: dict[str, Any] = {"preset": preset, "solver_parameters": options}

        run_times = None if self.timing is None else lambda: (self.start, self.report_times())
        if self.mesher.adapt(self.problem, run_times):
            self._build_problem(self.convert)

    @property
    def domain(self) -> Domain:
        """The mesh with its groups."""
        return self.mesher.domain

    @property
    def start(self) -> float:
        """The time at which a run starts, in seconds. It is zero for steady flow."""
        return (self.timing or {}).get("start", 0.0)

    @property
    def end(self) -> float:
        """The last time that a run reports at, in seconds. It is zero for steady flow."""
        if self.timing is None:
            return 0.0
        readings = (each._times.max() for each in self.observations.values())
        return float(max([*self.resolved["time"].get("report", ())[-1:], *readings]))

    def solve(self) -> Solution:
        """Solve the case as `dualporosity run` does, but write no files.

        It uses the case's own [solver], [time] and [initial] tables. It is collective, and may be
        called again: each call starts afresh from the initial state.

        Returns
        -------
        Solution
            The steady solution or, in time, the one at the last report time. The times of a
            gauge's readings count as report times.

        Raises
        ------
        InputError
            If a value is out of its range, or the problem has no solution as it is posed.
        SolverError
            If the solver does not converge.

        Examples
        --------
        >>> case = dp.load_case("well.toml")
        >>> thin = case.solve()
        >>> case.problem.viscosity *= 2
        >>> thick = case.solve()
        """
        if self.timing is None:
            return self.steady()
        simulation = self.simulation()
        for _ in simulation:
            pass
        return simulation.solution

    def solver(self) -> Solver:
        """Make the steady solver. For a steady case, check that its observations can be made."""
        solver = Solver(self.problem, **self.solver_settings)
        if self.observations and self.timing is None:
            self._check_observations(solution_at_rest(solver._solver))
        return solver

    def steady(self, time: float = 0.0) -> Solution:
        """Solve for steady flow, under the sources and boundary values of a time in seconds."""
        return self.solver()._solve_once(time)

    def simulation(
        self,
        restart: Path | None = None,
        on_step: Callable[[float], object] | None = None,
        solve: bool = True,
    ) -> Simulation:
        """Make the run in time, and check that its observations can be made.

        It starts from the checkpoint `restart` if one is given. Unless `solve`, a steady initial
        state is not computed, and zero pressures stand in for it.
        """
        assert self.timing is not None
        settings: dict[str, Any] = self.timing | self.solver_settings
        settings |= {"report": self.report_times(), "on_step": on_step}
        if restart is not None:
            if self.observations:  # the checkpoint's results may be those of other conditions
                self.simulation(solve=False)
            if self.mesher.adapt_to_file(self.problem, restart):
                self._build_problem(self.convert)
            return Simulation(self.problem, restart=restart, **settings)

        initial = self.initial()
        is_steady = isinstance(initial, str)
        state = rest(self.problem) if isinstance(initial, str) else initial
        simulation = Simulation(self.problem, initial=state, **settings)
        self._check_observations(simulation.solution)
        if is_steady and solve:  # only now, so that bad values for the run cost no solve
            with about("initial.steady"):
                state = self.steady(self.start)
            return Simulation(self.problem, initial=state, **settings)
        return simulation

    def initial(self) -> Initial | Solution | Literal["steady"] | None:
        """Return what a run in time starts from, or None for steady flow."""
        if self.timing is None:
            return None
        if self.case.initial.file is None:
            return self._initial_values or "steady"
        if self._saved_initial is None or self._saved_initial.domain is not self.domain:
            with about("initial.file"):
                path = self.folder / self.case.initial.file
                self._saved_initial = Solution.load(path, self.problem)
        return self._saved_initial

    def report_times(self) -> list[float]:
        """Return the times that a run reports at: those of [time], and those that gauges need."""
        return self.clock().reports if self.observations else self.resolved["time"]["report"]

    def clock(self) -> Clock:
        """Return the choice of report times for a case in time that has observations."""
        listed = self.resolved["time"].get("report", ())
        return Clock.of(self.problem, self.observations, self.start, listed)

    def probes(self, solution: Solution) -> dict[str, dict[str, Any]]:
        """Return the fields at each probe. A probe where there is no matrix lacks its fields."""
        return probes.named_values(solution._fields, self.points)

    def history_row(self, solution: Solution) -> Row:
        """Return a solution's numbers and its values at the probes, by their columns' names."""
        return observable(solution, self.points)

    def varied(self, case: schema.Case) -> "Study":
        """Return the study of the same case with other values. It shares what it can."""
        return Study(case, self.folder, self)

    def _check_observations(self, solution: Solution) -> None:
        """Check that each observation is of a column that a solution of this problem has."""
        if self.observations:
            check_columns(self.observations, list(self.history_row(solution)))

    def _read_fluid(self) -> None:
        fluid = self.resolved["fluid"] = {}
        for key, given in self.case.fluid.given().items():
            with about(f"fluid.{key}"):
                fluid[key] = scalar(given, "" if key == _VOLUME_FACTOR else KEYS["fluid"][key].unit)
        self._volume_factor = fluid.get(_VOLUME_FACTOR, 1.0)
        if not self._volume_factor > 0:
            raise InputError(
                f"fluid.{_VOLUME_FACTOR} must be positive, not {self._volume_factor:g}"
            )

    def _read_times(self, table: schema.Time) -> None:
        """Set `origin` and `timing` from the [time] table, and record it in seconds."""
        self.origin, times = read_times(table)
        self.timing = {key: value for key, value in times.items() if key != "report"}
        self.resolved["time"] = times
        if self.origin is not None:
            times["origin"] = self.origin.isoformat()

    def _converter(self, domain: Domain, earlier: Converter | None) -> Converter:
        density = self.resolved["fluid"].get("density")
        return Converter(
            domain, self.folder, density, self._volume_factor, earlier, self.origin, self.start
        )

    def _read_sites(self, domain: Domain) -> tuple[dict[str, Well], dict[str, Pipe]]:
        """Read the wells and the pipes for a mesh that follows them, and record nothing.

        The pipes' points get no conditions.
        """
        case = self.case
        wells = read_wells(case, self.folder, domain, self._converter(domain, None), {}, {})
        pipes = read_pipes(case, self.folder, domain, lambda path, table: Boundary(), {}, {})
        return wells, pipes

    def _build_problem(self, earlier: Converter | None) -> None:
        """Convert all that depends on the mesh: `problem`, and the initial values."""
        case = self.case
        fluid = {key: v for key, v in self.resolved["fluid"].items() if key != _VOLUME_FACTOR}
        self.convert = self._converter(self.domain, earlier)
        thickness = self._read_thickness()
        regions: dict[str | int, Region] = {name: self._region(name) for name in case.regions}
        boundaries: dict[str | int, Boundary] = {
            name: self._boundary(name) for name in case.boundaries
        }
        macrofractures: dict[str | int, Macrofracture] = {
            name: self._macrofracture(name) for name in case.macrofractures
        }
        pipes = read_pipes(
            case, self.folder, self.domain, self._condition, self.resolved, self.file_notes
        )
        wells = read_wells(
            case, self.folder, self.domain, self.convert, self.resolved, self.file_notes
        )
        sections: dict[str | int, Any] = {}
        for name, table in case.sections.items():
            sections[name] = table.direction
            self.resolved.setdefault("sections", {})[name] = table.given()
        self.problem = Problem(
            self.domain,
            regions=regions,
            boundaries=boundaries,
            macrofractures=macrofractures,
            pipes=pipes,
            wells=wells,
            sections=sections,
            axisymmetric=case.mesh.shape == "axisymmetric",
            degree=case.degree,
            thickness=thickness,
            penalty=case.penalty,
            # A viscosity with a unit shows that the case is in real units, and not dimensionless.
            reference_density=WATER_DENSITY if has_unit(case.fluid.viscosity) else None,
            **fluid,
        )
        self.resolved["degree"] = self.problem.degree
        self._initial_values = self._read_initial()
        self.convert.close_decks()

    def _read_thickness(self) -> Value:
        given = self.case.mesh.thickness
        if given is None:
            return None
        thickness, self.resolved["mesh"]["thickness"] = self.convert.thickness(given)
        with about("mesh.thickness"):
            self.mesher.check_thickness(thickness)
        return thickness

    def _region(self, name: str) -> Region:
        table = self.case.regions[name]
        kind = MODELS[table.model]
        with about(f"regions.{name}"):
            cells = self.domain.region(name).members
        values = self._values(["regions", name], kind, table, cells)
        if table.model in FLAGS:
            values[FLAGS[table.model]] = True
        with about(f"regions.{name}"):
            return _REGIONS[kind](**values)

    def _boundary(self, name: str) -> Boundary:
        path = ["boundaries", name]
        return self._condition(path, self.case.boundaries[name], self._cells_beside(path))

    def _macrofracture(self, name: str) -> Macrofracture:
        path = ["macrofractures", name]
        table = self.case.macrofractures[name]
        values = self._values(path, "macrofracture", table, self._cells_beside(path))
        with about(".".join(path)):
            return Macrofracture(**values)

    def _cells_beside(self, path: list[str]) -> np.ndarray:
        """Return this rank's cells that touch the group of facets whose table is at `path`."""
        with about(".".join(path)):
            return self.domain.boundary(path[1]).members // (self.domain.cells.dim + 1)

    def _condition(self, path: list[str], table: Table, cells: np.ndarray = _NO_CELLS) -> Boundary:
        values = self._values(path, "boundary", table, cells)
        with about(".".join(path)):
            return Boundary(**values)

    def _read_initial(self) -> Initial | None:
        """Check the [initial] table, and return its pressures if it gives any."""
        table = self.case.initial
        if table is None:
            if self.case.time is not None:
                raise InputError("initial: this table is missing, and a run in time needs it")
            return None
        values = self._values(["initial"], "initial", table, np.arange(self.domain.cells.count))
        if [bool(values), table.steady, table.file is not None].count(True) != 1:
            raise InputError("initial: give either the pressures, or steady = true, or a file")
        with about("initial"):
            return Initial(**values) if values else None

    def _values(
        self, path: list[str], kind: str, table: Table, cells: np.ndarray
    ) -> dict[str, Any]:
        """Convert a table to the API's arguments, and record it in `resolved` under `path`.

        `kind` names its keys in the catalogue. `cells` are those of this rank that it applies to.
        """
        record = self.resolved
        for part in path:
            record = record.setdefault(part, {})
        given = {}
        for name, value in table:
            key = KEYS[kind].get(name)
            if key is not None and key.is_set(value):
                given[key] = value
            elif key is None and value:  # a key of case files alone, such as `model`
                record[name] = value
        values, records = self.convert.table(path, given, cells)
        record |= records
        return values

    def _read_observations(self) -> dict[str, Observation]:
        found = {}
        for name, table in self.case.observations.items():
            with about(f"observations.{name}"):
                found[name], self.file_notes[f"observations.{name}"] = observation(
                    table, self.folder, self.domain, self.convert, self.start
                )
        return found

    def _warn_if_volume_factor_is_unused(self) -> None:
        is_unused = self._volume_factor != 1 and not self.convert.met_surface_volume
        if is_unused and self.domain.comm.rank == 0:
            warnings.warn(
                f"fluid.{_VOLUME_FACTOR} has no effect: no value is in stb or sm3. For rates at "
                'the surface, give output.units.rate = "stb/day"',
                stacklevel=1,
            )

    def _read_probe(self, name: str) -> list[Any]:
        def in_metres(given: Any) -> Any:
            return [*map(in_metres, given)] if isinstance(given, list) else scalar(given, "m")

        with about(f"probes.{name}"):
            place = in_metres(self.case.probes[name])
            if len(place) != self.domain.cells.dim:
                raise InputError(f"a point needs {self.domain.cells.dim} coordinates")
            probes.check_place(self.domain, place)
        return place

    def _record_other_tables(self) -> None:
        """Add the observations, probes, solver and output to `resolved`."""
        for name, table in self.case.observations.items():
            self.resolved.setdefault("observations", {})[name] = table.for_json()
        self.resolved["probes"] = self.points
        self.resolved["solver"] = {"preset": "auto"} | self.case.solver
        self.resolved["output"] = self.case.output.given()
