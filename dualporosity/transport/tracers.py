"""All tracers of a problem, as a `Simulation` drives them."""

from copy import copy
from dataclasses import replace

import numpy as np

from dualporosity.errors import about
from dualporosity.output.node_order import from_file_order, in_file_order
from dualporosity.output.storage import Packed
from dualporosity.output.tracers import RUNS
from dualporosity.physics.fields import FRACTURE, ROCK
from dualporosity.results.doubts import Doubt
from dualporosity.results.fluxes import Fluxes
from dualporosity.solution import Solution
from dualporosity.solving.flow_solver import FlowSolver
from dualporosity.transport.intervals import Intervals
from dualporosity.transport.model import Model
from dualporosity.transport.properties import Properties
from dualporosity.transport.run import Run
from dualporosity.transport.solver_options import Resources


class Tracers:
    """The runs of all tracers. Making them is collective, and so are the methods.

    Args:
        solution: The flow at the present time.
        end: The time of the last report, in s.
        steady: The fluxes, if the flow is steady.
        saved: What `packed` has returned, with its arrays on every rank. A tracer that it lacks
            starts from its initial concentration.
    """

    def __init__(
        self,
        solver: FlowSolver,
        solution: Solution,
        end: float,
        steady: Fluxes | None,
        saved: Packed | None = None,
    ) -> None:
        assert solution.time is not None
        discrete = solver.discrete
        self._doubts = solver.doubts
        self._end = end
        self._is_steady = steady is not None
        geometry = discrete.layout.geometry
        properties = Properties(discrete)
        basis = properties.spaces.velocity_basis
        #: The arguments by which a file orders a nodal thickness.
        self._cells = discrete.comm, geometry.index, geometry.corners, basis
        self._thickness = {name: properties.thickness(name, solution._fields) for name in ROCK}
        arrays, plain = saved or ({}, {})
        #: Whether the thickness is that of a water table which has moved on since.
        self._keeps_thickness = discrete.transient and discrete.operator.water_table is not None
        for name in ROCK:
            if self._keeps_thickness and (key := f"{RUNS}{name}_thickness") in arrays:
                self._thickness[name] = from_file_order(*self._cells, arrays[key])

        resources = _resources(solver)
        self._runs: dict[str, Run] = {}
        for key, tracer in discrete.problem.tracers.items():
            name, label = str(key), f"tracers.{key}"
            model = Model(label, tracer, discrete, properties, self._thickness, resources)
            run = self._runs[name] = Run(tracer, model, steady)
            if name not in plain:
                run.begin(solution.time, end)
                continue
            with about(label):
                run.resume(f"{RUNS}{plain[name]['number']}/", arrays, plain[name], end)
        water = properties.water(FRACTURE, self._thickness[FRACTURE]) @ basis.means
        tolerance = min(float(each.tolerance) for each in discrete.problem.tracers.values())
        self._intervals = Intervals(discrete, geometry.volumes * water, tolerance)

    @property
    def steps(self) -> int:
        """The greatest number of steps that any tracer has taken."""
        return max(run.now.steps for run in self._runs.values())

    def follow(self, sizes: dict[str, list[float]] | None) -> dict[str, list[float]]:
        """Prescribe the sizes of some tracers' steps. Return the lists that log this run's sizes.

        A fit repeats a run's steps with nearby values, so that the difference of the two is smooth.
        """
        for name, run in self._runs.items():
            run.prescribed_sizes = iter((sizes or {}).get(name, ()))
        return {name: run.sizes for name, run in self._runs.items()}

    def carry(self, fluxes: Fluxes) -> None:
        """Move all tracers through an interval that the flow has integrated."""
        for part in self._intervals.of(fluxes):
            for run in self._runs.values():
                run.carry(part)

    def advance(self, time: float) -> None:
        """Move all tracers on to a time, in steady flow."""
        for run in self._runs.values():
            run.advance(time)
        if time >= self._end:
            self.free()

    def free(self) -> None:
        """Free the solvers. Any later step makes them again."""
        for run in self._runs.values():
            run.free()

    def added_to(self, solution: Solution) -> Solution:
        """Return a solution of the present time with the tracers' results, and any warnings."""
        fields = copy(solution._fields)
        fields.tracers = {}
        numbers = {}
        for name, run in self._runs.items():
            numbers[name], fields.tracers[name] = run.results()
            if self._is_steady or run.now.start < self._end <= run.now.time:
                self._doubts.add(_idle_inlet(name, place) for place in run.idle_inlets())
        warnings = list(dict.fromkeys([*solution.warnings, *self._doubts.messages()]))
        return replace(solution, _fields=fields, tracers=numbers, warnings=warnings)

    def packed(self) -> Packed:
        """Return the tracers' part of a checkpoint, whose arrays are whole on the first rank."""
        arrays: dict[str, np.ndarray] = {}
        plain = {}
        for number, (name, run) in enumerate(self._runs.items()):
            own, values = run.packed(f"{RUNS}{number}/")
            arrays |= own
            plain[name] = values | {"number": number}
        if self._keeps_thickness:
            for name, thickness in self._thickness.items():
                arrays[f"{RUNS}{name}_thickness"] = in_file_order(*self._cells, thickness)
        return arrays, plain


def _idle_inlet(tracer: str, place: str) -> Doubt:
    return Doubt(
        f"tracers.{tracer}.at.{place}.concentration has no effect",
        "no water enters there. To put the tracer in without water, give a mass",
    )


def _resources(solver: FlowSolver) -> Resources:
    """Share the memory that the flow leaves among the tracers, each of which has its own solver."""
    plan = solver.set_up.plan
    left = max(plan.available - plan.bytes.get(plan.preset, 0.0), 0.0)
    is_named = plan.preset == "direct" and not plan.is_automatic
    share = left / len(solver.discrete.problem.tracers)
    return Resources(share, is_named, solver.set_up.tracer_options)
