"""The fields and totals of a solved problem."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any, TypeVar

import firedrake as fd
import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from dualporosity.base.parallel import on_root
from dualporosity.disc.boundary_layer import steady_doubts
from dualporosity.disc.reach import felt_edge
from dualporosity.errors import InputError
from dualporosity.output import probes, storage, vtk
from dualporosity.output.fields import Fields
from dualporosity.physics.catalogue import REPORTS
from dualporosity.physics.fields import CONTINUA
from dualporosity.plots.fields import plot_fields
from dualporosity.plots.pipes import plot_pipes
from dualporosity.problem import Problem
from dualporosity.results.interpolant import EDGE_FLOW, Interpolant
from dualporosity.results.state import nested
from dualporosity.solving.discretisation import Discretisation

if TYPE_CHECKING:
    from dualporosity.domain import Domain

FilePath = str | os.PathLike[str]
T = TypeVar("T")
_HEADS = ("mean_head", "region_head", "boundary_head")
#: The summary has these only where they are not empty.
_OPTIONAL = ("terms", "boundary_pressure", "pipes", "force")


def _copied(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _copied(each) for key, each in value.items()}
    return list(value) if isinstance(value, list) else value


def _with_reports(cls: type[T]) -> type[T]:
    """Add a field for each total that the terms report. A file from before one has zero for it."""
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
    """A solution, steady or at one time. Numbers are the same on all ranks; methods are collective.

    Flows are volumes per unit time, in 2D through the problem's thickness.

    Attributes:
        outflow: For each boundary group and continuum, the total rate outwards.
        total_outflow: The rate through the whole boundary, into drains, and out of pipes.
        interface_flow: The rate from the fractures into the conduits.
        exchange: The rate from the matrix into the fractures.
        production: The sum of the conduits' production rates.
        leakage: The rate that the rock loses by leakage.
        sources: The total rate of the sources in the rock, and of users' terms inside the domain.
        storage_release: The rate at which storage gives up fluid.
        mean_pressure: The volume mean in each continuum, or None where the mesh has none.
        region_pressure: The same means for each region.
        mass_residual: The L² norm of what each continuum's mass balance leaves over.
        facet_unknowns: The size of the condensed system.
        preset: The preset that solved it.
        iterations: The Krylov iterations on it, since the previous solution.
        seconds: The time of the whole "solve", and of the "set_up" within it.
        time: The time, or None for steady flow.
        cumulative: In time, the integrals of the rates above, under the same names.
        reynolds: The Reynolds number of each conduit region, or None without a density.
        warnings: The doubts about this solution and, in time, about those before it.
        terms: The rate at which each `UserTerm` brings fluid in.
        boundary_pressure: The pressure on each boundary of the rock that has a total rate.
        pipes: For each pipe, its "inflow" from the rock, its "length", its largest "reynolds"
            number and, "at" each listed point, the "pressure", any "head", and the "outflow" from
            the model.
        nonlinear_iterations: The steps on pipes or convection, since the previous solution.
        force: The vector that the fluid exerts on each boundary group of a conduit.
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
    time: float | None = None
    cumulative: dict[str, Any] | None = None
    reynolds: dict[str, float | None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    terms: dict[str, float] = field(default_factory=dict)
    boundary_pressure: dict[str, float] = field(default_factory=dict)
    pipes: dict[str, dict[str, Any]] = field(default_factory=dict)
    nonlinear_iterations: int = 0
    force: dict[str, list[float]] = field(default_factory=dict)

    if TYPE_CHECKING:

        def __getattr__(self, report: str) -> float: ...

    @classmethod
    def _from_interpolant(
        cls, discrete: Discretisation, interpolant: Interpolant, start: float, **extras: Any
    ) -> "Solution":
        fields = Fields.of(interpolant, discrete.operator, discrete.in_heads)
        numbers, reynolds = nested(interpolant.numbers()), discrete.reynolds(interpolant)
        numbers["mean_pressure"] = dict.fromkeys(CONTINUA) | numbers["mean_pressure"]
        # A disc's well only spreads its rate over the wall, at no loss that matters.
        fast = [] if fields.domain.disc else discrete.reynolds.doubts(reynolds)
        numbers["force"] = {name: [*v.values()] for name, v in numbers.get("force", {}).items()}
        felt = felt_edge(numbers.pop(*EDGE_FLOW), numbers["production"])
        for number, pipe in enumerate(numbers.get("pipes", {}).values()):
            assert discrete.pipes is not None
            graph = discrete.pipes.graph
            pipe["length"] = float(graph.lengths[graph.owner == number].sum())
            pipe["reynolds"] = float(fields.lines["reynolds"][fields.lines["pipe"] == number].max())
            for point in pipe.setdefault("at", {}).values():
                point |= {"head": point["pressure"] / fields.weight} if fields.weight else {}
        notes = discrete.pipes.warnings if discrete.pipes else []
        if not discrete.transient:
            felt += steady_doubts(discrete.problem, discrete.layout, discrete.sampler)
        for message in (*notes, *interpolant.span.doubts, *fast, *felt):
            discrete.warn(message)
        residuals = interpolant.mass_residuals()
        seconds = np.array([perf_counter() - start, discrete.set_up_seconds])
        discrete.comm.Allreduce(MPI.IN_PLACE, seconds, op=MPI.MAX)
        return cls(
            _fields=fields,
            **numbers,
            mass_residual=residuals,
            facet_unknowns=discrete.numbering.count,
            preset=discrete.plan.preset,
            iterations=discrete.iterations,
            nonlinear_iterations=discrete.nonlinear_iterations,
            seconds=dict(zip(("solve", "set_up"), seconds.tolist(), strict=True)),
            reynolds=reynolds,
            warnings=list(discrete.warnings.values()),
            **extras,
        )

    @property
    def domain(self) -> "Domain":
        """The mesh with its groups."""
        return self._fields.domain

    @property
    def velocity(self) -> fd.Function:
        """The velocity in the conduits and the fractures: the paper's u_h."""
        return self._fields.functions["velocity"]

    @property
    def pressure(self) -> fd.Function:
        """The pressure in the conduits and the fractures: the paper's p_h."""
        return self._fields.functions["pressure"]

    @property
    def matrix_velocity(self) -> fd.Function:
        """The velocity in the matrix. It is zero where there is none."""
        return self._fields.functions["matrix_velocity"]

    @property
    def matrix_pressure(self) -> fd.Function:
        """The pressure in the matrix. It is zero where there is none."""
        return self._fields.functions["matrix_pressure"]

    @property
    def mean_head(self) -> dict[str, Any] | None:
        """`mean_pressure` over ρg, or None if no setting is in terms of heads."""
        return self._in_heads(self.mean_pressure)

    @property
    def region_head(self) -> dict[str, Any] | None:
        """The same for `region_pressure`."""
        return self._in_heads(self.region_pressure)

    @property
    def boundary_head(self) -> dict[str, Any] | None:
        """The same for `boundary_pressure`."""
        return self._in_heads(self.boundary_pressure)

    def _in_heads(self, pressures: Any) -> Any:
        if self._fields.weight is None or pressures is None:
            return None
        if isinstance(pressures, dict):
            return {name: self._in_heads(value) for name, value in pressures.items()}
        return pressures / self._fields.weight

    @property
    def imbalance(self) -> float:
        """What leaves the whole domain, less what sources and storage supply."""
        supplied = (each.sign * getattr(self, each.name) for each in REPORTS if not each.into)
        return self.total_outflow - sum(supplied)

    def at(self, points: ArrayLike) -> dict[str, np.ndarray]:
        """Return the four fields, and any heads, at a point or at each of many.

        Where there is no matrix, its values are NaN. On a facet, the value is that of the cell that
        comes first in the mesh file. Near a pipe, the pressure has that pipe's near field, which
        `pressure` lacks.
        """
        return probes.point_values(self._fields, points)

    def summary(self) -> dict[str, Any]:
        """Return the numbers, with the keys that summary.json has."""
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
        unwanted = ["_fields", *(name for name in _OPTIONAL if not getattr(self, name))]
        return {key: _copied(v) for key, v in vars(self).items() if key not in unwanted}

    def __str__(self) -> str:
        """A short table of the flow rates and the mass balance."""

        def row(label: str, values: list[float | None], style: str = ".8g") -> str:
            cells = ("-" if value is None else format(value, style) for value in values)
            return f"{label:<{width}}" + "".join(f"{cell:>17}" for cell in cells)

        points = {
            f"{name} at {label}": point
            for name, pipe in self.pipes.items()
            for label, point in pipe["at"].items()
        }
        names = *self.outflow, *self.terms, *self.pipes, *points
        width = max([16, *(len(name) + 10 for name in names)])
        level, means = (
            ("head", self.mean_head) if self.mean_head else ("pressure", self.mean_pressure)
        )
        lines = [" " * width + "".join(f"{name:>17}" for name in CONTINUA)]
        for name, flows in self.outflow.items():
            lines.append(row(f"outflow {name}", [flows[key] for key in CONTINUA]))
        lines.append(row(f"mean {level}", [means[key] for key in CONTINUA]))
        for name, value in (self.boundary_head or self.boundary_pressure).items():
            lines.append(row(f"{level} {name}", [None, value, None]))
        lines.append(row("mass residual", [self.mass_residual[key] for key in CONTINUA], ".1e"))
        lines.append(row("interface flow", [self.interface_flow]))
        for report in REPORTS:
            if getattr(self, report.name) or report.into:
                lines.append(row(report.name.replace("_", " "), [getattr(self, report.name)]))
        lines += [row(f"term {name}", [rate]) for name, rate in self.terms.items()]
        for name, pipe in self.pipes.items():
            lines.append(row(f"inflow {name}", [pipe["inflow"]]))
            lines.append(row(f"Reynolds {name}", [pipe["reynolds"]], ",.0f"))
        for name, point in points.items():
            lines += [row(f"{key} {name}", [point[key]]) for key in ("outflow", level)]
        return "\n".join([*lines, row("total imbalance", [self.imbalance], ".1e")])

    def write_vtk(self, path: FilePath) -> Path:
        """Write a .pvtu file for ParaView, with a .vtu file for each rank and one for any pipes."""
        return vtk.write_fields(self._fields, Path(path))

    def plot(self, path: FilePath, units: Mapping[str, str] | None = None) -> Path:
        """Save a picture of the pressures, and of the speeds with streamlines. In 3D, of slices.

        `units` names those to draw in, for any of "length", "time", "pressure", "velocity",
        "permeability", "head" and "conductivity", as in {"length": "ft", "pressure": "psi"}. Heads
        and speeds follow the length and the time unless they have a unit. The problem, and what is
        left out, are taken to be in SI units.
        """
        return plot_fields(self._fields, Path(path), units)

    def plot_pipes(self, path: FilePath, units: Mapping[str, str] | None = None) -> Path:
        """Save a picture of the inflow and the pressure along each pipe. `units` is as for `plot`.

        A network is drawn along the way from its first listed point to the farthest point.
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
        """Save to one HDF5 file, which any number of ranks can load."""
        storage.save(Path(path), self._fields, self._numbers())

    @classmethod
    def load(cls, path: FilePath, problem: Problem) -> "Solution":
        """Load what `save`, or a checkpoint, stored for this problem's mesh and degree."""
        stored = storage.load(Path(path), problem)
        return cls(_fields=stored.fields, **stored.numbers)
