"""The fields and the totals of a solved problem, and the ways to read, draw and save them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any, TypeVar

import firedrake as fd
import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from dualporosity.base.parallel import on_root
from dualporosity.errors import InputError
from dualporosity.output import probes, storage, vtk
from dualporosity.output.fields import Fields
from dualporosity.output.sites import Sites
from dualporosity.output.summary_table import summary_table
from dualporosity.physics.catalogue import REPORTS
from dualporosity.physics.fields import CONTINUA
from dualporosity.plots.fields import plot_fields
from dualporosity.plots.pipes import plot_pipes
from dualporosity.plots.rasters import rasters
from dualporosity.plots.scales import scales
from dualporosity.plots.tracer_table import tracer_table
from dualporosity.problem import Problem
from dualporosity.results.doubts import Timing
from dualporosity.results.interpolant import Interpolant
from dualporosity.results.state import nested
from dualporosity.solving.flow_solver import FlowSolver

if TYPE_CHECKING:
    from dualporosity.domain import Domain
    from dualporosity.particles.description import Particles
    from dualporosity.particles.tracks import Tracks

FilePath = str | os.PathLike[str]
T = TypeVar("T")
_HEADS = ("mean_head", "region_head", "boundary_head", "macrofracture_head")
#: The attributes that the summary has only where they are not empty.
_OPTIONAL = {"terms", "boundary_pressure", "pipes", "wells", "force"}
_OPTIONAL |= {"sections", "region_flow", "region_budget", "macrofracture_pressure", "tracers"}


def _copied(value: Any) -> Any:
    """Return a copy of nested dictionaries, and of the lists in them."""
    if isinstance(value, dict):
        return {key: _copied(each) for key, each in value.items()}
    return list(value) if isinstance(value, list) else value


def _with_reports(cls: type[T]) -> type[T]:
    """Add a dataclass field for each total that the terms report, after `interface_flow`.

    Each is zero by default, so that a file that lacks one can be loaded.
    """
    names = list(cls.__annotations__.items())
    after = list(cls.__annotations__).index("interface_flow") + 1
    names[after:after] = [(report.name, float) for report in REPORTS]
    cls.__annotations__ = dict(names)
    for report in REPORTS:
        setattr(cls, report.name, 0.0)
    return cls


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
@_with_reports
class Solution:
    """The flow in a problem, steady or at one time.

    `solve`, `Solver.solve`, `Simulation` and `Solution.load` make solutions. The numbers are the
    same on all ranks, and one rank may read or print them alone. The fields, and the methods that
    sample, draw or save them, are collective.

    Rates are in m³/s, in 2D through the problem's thickness. Pressures are in Pa. The continua are
    called "conduit", "fracture" and "matrix".

    Attributes
    ----------
    outflow
        For each boundary group and continuum, the total rate outwards.
    total_outflow
        The rate through the whole boundary, into drains, and out of pipes.
    interface_flow
        The rate from the fractures into the conduits.
    exchange
        The rate from the matrix into the fractures.
    production
        The sum of the production rates of the conduits and the wells.
    leakage
        The rate that the rock loses by leakage.
    sources
        The total rate of the sources in the rock, and of users' terms inside the domain.
    recharge
        The part of `sources` that is recharge.
    storage_release
        The rate at which storage gives up fluid.
    mean_pressure
        The volume mean of the pressure in each continuum, or None where the mesh has none.
    region_pressure
        For each region, the volume mean of the pressure in each of its continua.
    mass_residual
        The L² norm of the residual of each continuum's mass balance.
    facet_unknowns
        The size of the condensed system.
    preset
        The preset that solved it.
    iterations
        The Krylov iterations on the condensed system, since the previous solution.
    seconds
        The wall time of the whole "solve", and of the "set_up" within it, on the slowest rank.
    time
        The time, in s, or None for steady flow.
    cumulative
        In time, the integrals of the rates above, in m³ and under the same names.
    reynolds
        The Reynolds number of each conduit region, or None without a density.
    warnings
        The doubts about this solution and, in time, about those before it.
    terms
        The rate at which each `UserTerm` brings fluid in.
    boundary_pressure
        The pressure on each boundary of the rock that has a total rate.
    macrofracture_pressure
        The mean pressure over each macrofracture's area.
    pipes
        For each pipe, its "inflow" from the rock, its "length" in m, its largest "reynolds" number
        and, "at" each listed point, the "pressure", any "head", and the "outflow" from the model.
    wells
        For each well, the pump's "rate" outwards, its "pressure" and any "head". docs/wells.md
        lists what some wells have beside those: "inflow", "crossflow", "control" and "switches".
    sections
        The rate through each of the problem's sections, along its direction.
    region_flow
        For each region, the rate from it into each region that it touches.
    region_budget
        If there are several regions, the water budget of each, as docs/field.md lists its entries.
    nonlinear_iterations
        The Newton steps since the previous solution: those on the nonlinear terms or, if there are
        none, those on the pipes and the wells.
    force
        The vector, in N, that the fluid exerts on each boundary group of a conduit.
    tracers
        For each tracer, its "mass" and what has been "injected", "recovered" and "decayed" since
        the start, with their "imbalance", in kg. "at" each place where water leaves, it has the
        "concentration" in kg/m³, the mass "recovered", and that mass's share of all, the
        "recovery". Once the tracer has arrived there, it also has the "peak" concentration, the
        times "first_arrival" and "peak_time", and the "mean_travel_time", in s.

    Examples
    --------
    >>> solution = solve(problem)
    >>> print(solution)
    >>> rate = solution.outflow["outlet"]["conduit"]
    >>> solution.write_vtk("well.pvtu")
    """

    _fields: Fields
    outflow: dict[str, dict[str, float]]
    total_outflow: float
    interface_flow: float
    mean_pressure: dict[str, Any]
    region_pressure: dict[str, dict[str, float]]
    mass_residual: dict[str, float]
    facet_unknowns: int
    preset: str
    iterations: int
    seconds: dict[str, float]
    recharge: float = 0.0
    time: float | None = None
    cumulative: dict[str, Any] | None = None
    reynolds: dict[str, float | None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    terms: dict[str, float] = field(default_factory=dict)
    boundary_pressure: dict[str, float] = field(default_factory=dict)
    macrofracture_pressure: dict[str, float] = field(default_factory=dict)
    pipes: dict[str, dict[str, Any]] = field(default_factory=dict)
    wells: dict[str, dict[str, Any]] = field(default_factory=dict)
    sections: dict[str, float] = field(default_factory=dict)
    region_flow: dict[str, dict[str, float]] = field(default_factory=dict)
    region_budget: dict[str, dict[str, Any]] = field(default_factory=dict)
    nonlinear_iterations: int = 0
    force: dict[str, list[float]] = field(default_factory=dict)
    tracers: dict[str, dict[str, Any]] = field(default_factory=dict)

    if TYPE_CHECKING:

        def __getattr__(self, report: str) -> float: ...

    @classmethod
    def _from_interpolant(
        cls,
        solver: FlowSolver,
        interpolant: Interpolant,
        start: float,
        in_heads: bool = False,
        timing: Timing | None = None,
        **extras: Any,
    ) -> "Solution":
        """Compute a result's totals, check them, and return the solution. This is collective.

        `start` is the `perf_counter` at which its solve began. With `in_heads`, it has heads even
        if no setting of the problem is in terms of them. `extras` are further attributes.
        """
        discrete = solver.discrete
        work = solver.set_up.work
        coupled = interpolant.coupled()
        fields = Fields.of(interpolant, coupled, discrete.operator, in_heads)
        fields.sites = Sites.of(discrete.problem)
        if fields.sites.has_porosities:
            fields.flow = interpolant, discrete.operator.water_table
        numbers = nested(interpolant.numbers())
        numbers["mean_pressure"] = dict.fromkeys(CONTINUA) | numbers["mean_pressure"]
        forces = numbers.get("force", {})
        numbers["force"] = {group: list(by_axis.values()) for group, by_axis in forces.items()}
        numbers["reynolds"] = solver.reynolds_numbers(interpolant)
        if coupled is not None:
            coupled.complete_summary(numbers, fields.weight)
        solver.check(interpolant, numbers, timing)
        residuals = interpolant.mass_residuals()
        seconds = np.array([perf_counter() - start, work.set_up_seconds])
        discrete.comm.Allreduce(MPI.IN_PLACE, seconds, op=MPI.MAX)
        return cls(
            _fields=fields,
            **numbers,
            mass_residual=residuals,
            facet_unknowns=discrete.numbering.count,
            preset=solver.set_up.plan.preset,
            iterations=work.krylov_iterations,
            nonlinear_iterations=work.term_steps or work.coupling_steps,
            seconds=dict(zip(("solve", "set_up"), seconds.tolist(), strict=True)),
            warnings=solver.doubts.messages(),
            **extras,
        )

    @property
    def domain(self) -> "Domain":
        """The mesh with its groups."""
        return self._fields.domain

    @property
    def velocity(self) -> fd.Function:
        """The velocity in the conduits and the fractures, in m/s: the paper's u_h."""
        return self._fields.functions["velocity"]

    @property
    def pressure(self) -> fd.Function:
        """The pressure in the conduits and the fractures, in Pa: the paper's p_h."""
        return self._fields.functions["pressure"]

    @property
    def matrix_velocity(self) -> fd.Function:
        """The Darcy velocity in the matrix, in m/s. It is zero where there is no matrix."""
        return self._fields.functions["matrix_velocity"]

    @property
    def matrix_pressure(self) -> fd.Function:
        """The pressure in the matrix, in Pa. It is zero where there is no matrix."""
        return self._fields.functions["matrix_pressure"]

    @property
    def mean_head(self) -> dict[str, Any] | None:
        """`mean_pressure` over ρg, in m, or None if no setting is in terms of heads."""
        return self._in_heads(self.mean_pressure)

    @property
    def region_head(self) -> dict[str, Any] | None:
        """`region_pressure` over ρg, in m, or None if no setting is in terms of heads."""
        return self._in_heads(self.region_pressure)

    @property
    def boundary_head(self) -> dict[str, Any] | None:
        """`boundary_pressure` over ρg, in m, or None if no setting is in terms of heads."""
        return self._in_heads(self.boundary_pressure)

    @property
    def macrofracture_head(self) -> dict[str, Any] | None:
        """`macrofracture_pressure` over ρg, in m, or None if no setting is in terms of heads."""
        return self._in_heads(self.macrofracture_pressure)

    def _in_heads(self, pressures: Any) -> Any:
        if self._fields.weight is None or pressures is None:
            return None
        if isinstance(pressures, dict):
            return {name: self._in_heads(value) for name, value in pressures.items()}
        return pressures / self._fields.weight

    @property
    def imbalance(self) -> float:
        """The rate that leaves the whole domain, less what sources and storage supply, in m³/s."""
        supplied = (each.sign * getattr(self, each.name) for each in REPORTS if not each.into)
        return self.total_outflow - sum(supplied)

    def at(self, points: ArrayLike) -> dict[str, np.ndarray]:
        """Evaluate the fields at a point, or at each of many.

        On a facet, the value is that of the cell that comes first in the mesh file. Near a pipe,
        the pressure includes that pipe's near field, which the Function `pressure` lacks.

        Parameters
        ----------
        points
            The coordinates, in m, with the shape (dimension,) or (number, dimension). In a list, a
            point's last coordinate may be a pair of elevations, for the mean over that screen.

        Returns
        -------
        dict
            The "pressure" and the "matrix_pressure" in Pa, the "velocity" and the "matrix_velocity"
            in m/s and, if results are in heads too, the "head" and the "matrix_head" in m. Where
            there is no matrix, its values are NaN. Each tracer adds "tracers.<name>" for the mobile
            water and "matrix_tracers.<name>", in kg/m³.

        Raises
        ------
        InputError
            If the points have the wrong shape, or one lies outside the mesh.

        Examples
        --------
        >>> solution.at([[10, 0], [50, 0]])["pressure"]
        """
        return probes.point_values(self._fields, points)

    def track(self, particles: "Particles") -> "Tracks":
        """Track particles in this flow. Of a run in time, only the last report can do so.

        Parameters
        ----------
        particles
            Where they start, and which way they go.

        Returns
        -------
        Tracks
            Their paths, travel times, ends and isochrones.

        Raises
        ------
        InputError
            If the rock lacks a porosity, the start is not in the model or has no flow, or this
            solution is from a file.

        Examples
        --------
        >>> zone = solution.track(Particles(well="PW1", backward=True, times=[50 * 86400]))
        """
        from dualporosity.particles.tracking import track

        return track(self._fields, particles)

    def summary(self) -> dict[str, Any]:
        """Return all the numbers as plain values, with the keys that summary.json has.

        Returns
        -------
        dict
            A copy of the attributes that have a value, with the size of the problem. "preset",
            "iterations" and "nonlinear_iterations" are under "solver".

        Examples
        --------
        >>> json.dumps(solution.summary())
        """
        numbers = self._numbers()
        solver = {key: numbers.pop(key) for key in ("preset", "iterations", "nonlinear_iterations")}
        numbers |= {name: getattr(self, name) or None for name in _HEADS}
        return {
            "cells": self.domain.cell_count,
            "degree": self._fields.spaces.degree,
            "ranks": self.domain.comm.size,
            **{key: value for key, value in numbers.items() if value is not None},
            "imbalance": self.imbalance,
            "solver": solver,
        }

    def _numbers(self) -> dict[str, Any]:
        """Return a copy of the attributes that a file stores beside the fields."""
        unwanted = ["_fields", *(name for name in _OPTIONAL if not getattr(self, name))]
        return {key: _copied(value) for key, value in vars(self).items() if key not in unwanted}

    def __str__(self) -> str:
        """Return a short table of the flow rates and the mass balance, and one for each tracer."""
        return f"{summary_table(self)}\n{tracer_table(self.tracers)}".rstrip("\n")

    def write_vtk(self, path: FilePath) -> Path:
        """Write the fields for ParaView.

        Parameters
        ----------
        path
            The file, whose suffix becomes .pvtu. It comes with a .vtu file for each rank, one for
            any pipes, and one for any macrofractures.

        Returns
        -------
        Path
            The file to open.

        Examples
        --------
        >>> solution.write_vtk("well.pvtu")
        """
        return vtk.write_fields(self._fields, Path(path))

    def write_gis(
        self,
        folder: FilePath,
        *,
        format: str = "geojson",
        pixel_size: float | None = None,
        contour_interval: float | None = None,
        units: Mapping[str, str] | None = None,
    ) -> list[Path]:
        """Write a 2D model's heads and tracers as GeoTIFFs, with layers of contours and features.

        The features are the pipes, the wells and the macrofractures. The files are in the domain's
        CRS, and have pressures if no setting is in terms of heads. They need the extra `maps`.

        Parameters
        ----------
        folder
            Where the files go. Their names start with "solution", and replace any earlier ones.
        format
            "geojson" for a file for each layer, or "gpkg" for one GeoPackage.
        pixel_size
            The side of a pixel, in m. By default the map is 400 to 1,000 pixels long.
        contour_interval
            The step between contours, in m of head or else in Pa. The default is a round one.
        units
            The units of "head", "pressure", "rate" and "concentration" in the files, as for `plot`.

        Returns
        -------
        list of Path
            The files.

        Raises
        ------
        InputError
            If the model is no 2D map, a setting is wrong, or the extra is not installed.

        Examples
        --------
        >>> solution.write_gis("maps", format="gpkg", pixel_size=25, contour_interval=0.5)
        """
        from dualporosity.plots.gis import GisFiles

        axisymmetric = self._fields.sites.axisymmetric
        files = GisFiles.planned(self.domain, axisymmetric, format, pixel_size, contour_interval)
        return files.write(
            self._fields, self.pipes, self.wells, self.tracers, scales(units), Path(folder).joinpath
        )

    def plot(
        self,
        path: FilePath,
        units: Mapping[str, str] | None = None,
        probes: Mapping[str, ArrayLike] | None = None,
        title: str | None = None,
        tracks: Sequence["Tracks"] = (),
    ) -> Path:
        """Save maps of the pressures with contours, and of the speeds with streamlines.

        They name the wells, pipes, conduits, rivers and faults, and show the pressure and the flow
        in macrofractures. In 3D they are two slices, with an oblique view of any macrofractures.
        Each tracer gets a map of its concentration.

        Parameters
        ----------
        path
            The picture's file.
        units
            The units to draw in, for any of "length", "time", "pressure", "velocity",
            "permeability", "head", "conductivity", "rate", "concentration" and "mass". Heads and
            speeds follow the length and the time unless they have a unit. The problem, and what is
            left out, are taken to be in SI units.
        probes
            Further points to mark, each with its coordinates in m, by their names.
        title
            A line above the maps. In time, the default gives the solution's time.
        tracks
            Results of `track`, whose paths and isochrones are drawn on the map of pressures.

        Returns
        -------
        Path
            The picture's file.

        Raises
        ------
        InputError
            If a unit is unknown, or does not suit its quantity, or a probe is not a point.

        Examples
        --------
        >>> solution.plot("well.png", units={"length": "ft", "pressure": "psi"})
        """
        rates = {name: well["rate"] for name, well in self.wells.items()}
        planes = rasters(self._fields, units, probes or {}, rates)
        for plane in planes:
            plane.tracks = tracks
        on_root(self.domain.comm, lambda: plot_fields(Path(path), planes, self.time, title))
        return Path(path)

    def plot_pipes(self, path: FilePath, units: Mapping[str, str] | None = None) -> Path:
        """Save a picture of the inflow and the pressure along each pipe.

        A network is drawn along the way from its first listed point to the farthest point.

        Parameters
        ----------
        path
            The picture's file.
        units
            The units to draw in, as for `plot`.

        Returns
        -------
        Path
            The picture's file.

        Raises
        ------
        InputError
            If the solution has no pipes, or a unit is wrong.

        Examples
        --------
        >>> solution.plot_pipes("inflow.png", units={"pressure": "bar"})
        """
        if not self.pipes:
            raise InputError("this solution has no pipes")
        fields, names = self._fields, list(self.pipes)
        on_root(
            self.domain.comm,
            lambda: plot_pipes(Path(path), fields.lines, names, units, fields.weight),
        )
        return Path(path)

    def save(self, path: FilePath) -> None:
        """Save the fields and the numbers to one HDF5 file, which any number of ranks can load.

        Parameters
        ----------
        path
            The file. An earlier one is replaced only once the new one is whole.

        Examples
        --------
        >>> solution.save("steady.h5")
        """
        storage.save(Path(path), self._fields, self._numbers())

    @classmethod
    def load(cls, path: FilePath, problem: Problem) -> "Solution":
        """Load a solution that `save` or `Simulation.checkpoint` has stored.

        Parameters
        ----------
        path
            The HDF5 file.
        problem
            A problem with the mesh and the degree that the file was saved with.

        Returns
        -------
        Solution
            The stored solution, on the problem's `Domain`.

        Raises
        ------
        InputError
            If the file is not a solution, or is for another mesh or degree.

        Examples
        --------
        >>> steady = Solution.load("steady.h5", problem)
        """
        stored = storage.load(Path(path), problem)
        return cls(_fields=stored.fields, **stored.numbers)
