"""The run of one tracer: its steps from report to report, its results, and its checkpoint."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dualporosity.output.tracers import TracerFields
from dualporosity.physics.tracer import Tracer
from dualporosity.results.fluxes import Fluxes
from dualporosity.transport import control, water
from dualporosity.transport.breakthrough import Curve
from dualporosity.transport.limiter import limited
from dualporosity.transport.model import Model
from dualporosity.transport.progress import Progress
from dualporosity.transport.step import Step, active_inlets
from dualporosity.transport.stepping import Stepper

#: The first step that is tried is this share of the run.
_FIRST_STEP = 1 / 16
#: A peak below this share of the greatest norm in any carrier is noise, and no arrival.
_LEAST_PEAK = 1e-6
#: A step that is taken again must agree this well with the checkpoint, or the problem has changed.
_REPLAY_TOLERANCE = 1e-7


class Run:
    """Moves one tracer. Call `begin` or `resume` first. All calls are collective.

    In steady flow, a step may pass over reports, which are read from its dense output.

    Attributes:
        now: The progress at the time that the run has reached.
        sizes: The sizes of the steps so far.
        prescribed_sizes: Any sizes that the steps to come must have, whatever their errors.
    """

    now: Progress
    _stepper: Stepper
    #: The progress at the end of the last whole step.
    _settled: Progress

    def __init__(self, tracer: Tracer, model: Model, steady: Fluxes | None) -> None:
        self.model = model
        self._steady = steady
        self._tolerance = float(tracer.tolerance)
        #: The step that the present time lies within, if it is not at the end of one.
        self._pending: Step | None = None
        self.sizes: list[float] = []
        self.prescribed_sizes: Iterator[float] = iter(())

    def begin(self, start: float, end: float) -> None:
        """Start from the tracer's initial concentration, for a run between two times."""
        model = self.model
        model.releases.begin(start, end)
        values, bounds = model.initial()
        stored = {each.name: np.zeros(each.water.shape) for each in model.carriers}
        self.now = self._settled = Progress(
            start=start,
            time=start,
            values=values,
            stored=stored,
            bounds=bounds,
            initial_mass=self._mass(values, stored),
            size=_FIRST_STEP * (end - start) or 1.0,
        )
        self._stepper = self._stepper_for(self._steady, math.inf)

    def _mass(self, values: np.ndarray, stored: dict[str, np.ndarray]) -> float:
        """Return the mass in kg for some concentrations, once some water is `stored`."""
        model = self.model
        return model.comm.allreduce(float(model.moments(model.capacities(stored)) @ values))

    def _stepper_for(self, fluxes: Fluxes | None, end: float) -> Stepper:
        """Return the stepper from now until a time, after lending any water that will be short."""
        system = self.model.system(fluxes, self.now.stored)
        if system.storing:
            duration = end - self.now.time
            self.now = self._settled = water.with_loans(
                self.model, self.now, system.storing, duration
            )
        return Stepper(self.model, system, self.now, end, self._tolerance)

    def carry(self, fluxes: Fluxes) -> None:
        """Advance through the interval of some fluxes, which starts at the present time."""
        assert fluxes.end is not None
        self._stepper = self._stepper_for(fluxes, fluxes.end)
        self.advance(fluxes.end)
        self.free()

    def advance(self, time: float) -> None:
        """Advance to a time with the present fluxes."""
        while self.now.time < time:
            if self._pending is None:
                size = next(self.prescribed_sizes, None)
                self._pending = self._stepper.next_step(self._settled, size)
                self.sizes.append(self._pending.size)
            self.now = self._stepper.progress_at(self._pending, min(time, self._pending.end))
            if self.now.time == self._pending.end:
                self._settled = self.now
                self._pending = None

    def free(self) -> None:
        """Free the solvers. Any later step makes them again."""
        self._stepper.free()

    def idle_inlets(self) -> list[str]:
        """List the places with a concentration at which no water has entered, or does now."""
        used = {*self.now.used_inlets, *active_inlets(self.model, self._stepper.system)}
        return [place for place in self.model.releases.inlets if place not in used]

    def results(self) -> tuple[dict[str, Any], TracerFields]:
        """Return the tracer's entry of `Solution.tracers`, and its concentrations."""
        model, now = self.model, self.now
        moments = model.moments(model.capacities(now.stored))
        # Undershoots leave the model too, so the recovered mass may be slightly negative. The
        # limiter then takes that deficit from the water, and what it cannot place is recovered.
        recovered = max(now.recovered, 0.0) if now.bounds[0] >= 0 else now.recovered
        nodal, unplaced = limited(
            model.comm, model.carriers, now.values, moments, now.bounds, now.recovered - recovered
        )
        if recovered > abs(unplaced):
            recovered += unplaced
        parts = [(moments[each.patch.unknowns] * nodal[each.name]).sum() for each in model.carriers]
        mass = model.comm.allreduce(float(sum(parts))) - now.borrowed
        numbers = {
            "mass": mass,
            "injected": now.injected,
            "recovered": recovered,
            "decayed": now.decayed,
            "imbalance": mass - now.initial_mass - now.injected + recovered + now.decayed,
            "at": self._outlets(recovered / now.recovered if now.recovered else 1.0),
        }
        from_start = np.array([now.start, 0, 0])
        curves = {place: from_start + curve.points for place, curve in now.curves.items()}
        return numbers, model.fields(nodal, now.bounds, curves)

    def _outlets(self, scale: float) -> dict[str, dict[str, float]]:
        """Return the results at each outlet, whose recovered mass is scaled as the total is."""
        model, now, system = self.model, self.now, self._stepper.system
        concentrations = model.comm.allreduce(system.outlets @ now.values).clip(*now.bounds)
        is_flowing = control.flowing(system.outflow_rates)
        expected = model.releases.outlets if self._steady is None else set()
        entered = now.initial_mass + now.injected
        found = {}
        for row, place in enumerate(model.places):
            if not (is_flowing[row] or place in now.curves or place in expected):
                continue
            curve = now.curves.get(place, Curve())
            recovered = scale * curve.recovered
            if now.bounds[0] >= 0:
                recovered = max(recovered, 0.0)
            found[place] = {
                "concentration": float(concentrations[row]),
                "recovered": recovered,
                "recovery": recovered / entered if entered else 0.0,
            }
            if recovered > 0 and entered and curve.peak > _LEAST_PEAK * max(now.greatest_norms):
                found[place] |= self._arrival(curve, entered)
        return found

    def _arrival(self, curve: Curve, entered: float) -> dict[str, float]:
        """Return the figures of a curve that the tracer has reached, given the mass `entered`."""
        now = self.now
        figures = {
            "first_arrival": now.start + curve.first_arrival(),
            "peak": curve.peak,
            "peak_time": now.start + curve.peak_time,
        }
        # While mass still enters, its mean time may be later than that of what has left.
        travel_time = curve.moment / curve.recovered - now.injected_moment / entered
        if travel_time > 0:
            figures["mean_travel_time"] = travel_time
        return figures

    def packed(self, prefix: str) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Return the run's part of a checkpoint, with the start of any step that it lies within."""
        arrays, now = self.now.packed(self.model, prefix)
        plain = {"now": now, "mass": self._mass(self.now.values, self.now.stored)}
        if self._pending is not None:
            earlier, plain["settled"] = self._settled.packed(self.model, f"{prefix}start_")
            arrays |= earlier
        return arrays, plain

    def resume(
        self, prefix: str, arrays: dict[str, np.ndarray], plain: dict[str, Any], end: float
    ) -> None:
        """Go on from what `packed` has stored: as if unbroken, unless the problem has changed."""
        model = self.model
        saved = Progress.unpacked(model, prefix, arrays, plain["now"])
        model.releases.begin(saved.start, max(end, saved.time))
        mass = self._mass(saved.values, saved.stored)
        if not math.isclose(mass, plain["mass"], rel_tol=1e-11):  # as with a new porosity
            saved = replace(saved, injected=saved.injected + mass - plain["mass"])
        self.now = self._settled = saved
        self._stepper = self._stepper_for(self._steady, math.inf)
        if "settled" not in plain or self._steady is None:
            return
        # The checkpoint lies within a step, which is taken again from its start.
        self.now = self._settled = Progress.unpacked(
            model, f"{prefix}start_", arrays, plain["settled"]
        )
        self.advance(saved.time)
        if not self._agrees(saved):
            self.now = self._settled = saved
            self._pending = None

    def _agrees(self, saved: Progress) -> bool:
        """Tell whether the present progress is a saved one, but for round-off."""
        now = self.now
        misfit = self._mass(abs(now.values - saved.values), saved.stored)
        misfit += abs(now.injected - saved.injected) + abs(now.recovered - saved.recovered)
        return abs(misfit) <= _REPLAY_TOLERANCE * abs(saved.initial_mass + saved.injected)
