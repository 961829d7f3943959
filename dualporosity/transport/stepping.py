"""Take one tracer's steps through an interval in which the fluxes are constant.

The water of the carriers then changes linearly in time. A step freezes it, and solves

    M_f c' + (A + M' + λ M_f) c = b.

Its result c is corrected so that M c has changed by exactly what has entered, left and decayed.
The correction vanishes for a uniform concentration, and counts in the step's error.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dualporosity.base.parallel import anywhere
from dualporosity.errors import SolverError
from dualporosity.transport import control, step, water
from dualporosity.transport.breakthrough import SAMPLES, Curve
from dualporosity.transport.condensation import CondensedSolver
from dualporosity.transport.model import Model, System
from dualporosity.transport.progress import Progress

#: A step that is rejected more often than this has collapsed.
_MOST_REJECTIONS = 40
#: All steps freeze the water alike if it changes by less than this share in their interval.
_SLIGHT = 1e-3


class _Frozen(NamedTuple):
    """The matrices for the water at one time: M_f, that of the decay, and the errors' measure."""

    time: float
    mass: csr_array
    decay: csr_array
    measure: control.ErrorMeasure


@dataclass
class Step:
    """A step from a progress up to `end`, which is at most its `size` later.

    Attributes:
        increments: Those of `step.increments`.
        masses, inflows: The mass of each slug at its start, and the concentration of each inlet.
    """

    before: Progress
    size: float
    end: float
    frozen: _Frozen
    increments: np.ndarray
    masses: np.ndarray
    inflows: np.ndarray


class Stepping:
    """The steps for one system. All calls are collective.

    Args:
        begun: The progress at the start of the interval.
        end: The end of the interval, which is infinite for steady flow.
    """

    def __init__(
        self,
        model: Model,
        system: System,
        begun: Progress,
        end: float,
        tolerance: float,
    ) -> None:
        self.system = system
        self._model = model
        self._start = begun.time
        self._stored = begun.stored
        self._end = end
        self._tolerance = tolerance
        self._unit = end - begun.time if math.isfinite(end) else 1.0
        self._solvers: dict[float, CondensedSolver] = {}
        self._frozen: _Frozen | None = None

    def free(self) -> None:
        """Free the solvers."""
        while self._solvers:
            self._solvers.popitem()[1].free()

    def next_step(self, progress: Progress, size: float | None = None) -> Step:
        """Take a step whose error is within the tolerance, or else one of a given size."""
        model, time = self._model, progress.time
        stop = min(model.releases.next_jump(time), self._end)
        capacities = model.capacities(progress.stored)
        longest, doubling = water.time_scales(model, capacities, self.system.storing)
        is_slight = not self.system.storing or self._unit < _SLIGHT * doubling
        wanted, rejections = size or min(progress.size, longest), 0
        while True:
            rung = control.rung_below(wanted, self._unit)
            is_cut = time + rung * (1 + 1e-9) >= stop
            if is_cut:
                rung = control.rung_above(stop - time, self._unit)
            end = stop if is_cut else time + rung
            if end == time or rejections > _MOST_REJECTIONS:
                raise SolverError(
                    f"a tracer's step in time has collapsed at t = {time:g} s. Raise its tolerance"
                )
            frozen = self._freeze(self._middle if is_slight else (time + end) / 2)
            taken = self._take(progress, rung, end, frozen)
            error, greatest = self._error(taken)
            if error <= 1 or size is not None:
                break
            wanted = control.after_rejection(rung, error, self._tolerance)
            rejections += 1
        repeats = (
            progress.repeats + 1 if rung == control.rung_below(progress.size, self._unit) else 1
        )
        following = control.after_acceptance(rung, error, repeats)
        if is_cut and not rejections:
            following = max(following, progress.size)
        if following > rung:
            repeats = 0
        taken.before = replace(
            progress, size=following, repeats=repeats, greatest=greatest, steps=progress.steps + 1
        )
        return taken

    @property
    def _middle(self) -> float:
        return (self._start + self._end) / 2 if self.system.storing else self._start

    def _stored_at(self, time: float) -> dict[str, np.ndarray]:
        storing, elapsed = self.system.storing, time - self._start
        return {
            name: stored + elapsed * storing[name] if name in storing else stored
            for name, stored in self._stored.items()
        }

    def _freeze(self, time: float) -> _Frozen:
        if self._frozen is None or self._frozen.time != time:
            self.free()
            model = self._model
            capacities = model.capacities(self._stored_at(time))
            moments = model.moments(capacities)
            measure = control.ErrorMeasure(model, self.system, moments)
            self._frozen = _Frozen(time, model.mass(capacities), model.decay(capacities), measure)
        return self._frozen

    def _solver_for(self, size: float, frozen: _Frozen) -> CondensedSolver:
        """Return the solver for a size of step. Those of the sizes last used are kept."""
        model = self._model
        solver = self._solvers.pop(size, None)
        if solver is None:
            if len(self._solvers) >= model.solver_choice.kept:
                self._solvers.pop(next(iter(self._solvers))).free()
            matrix = self.system.matrix + (frozen.decay + frozen.mass / (step.GAMMA * size))
            solver = CondensedSolver(model.unknowns, matrix, model.solver_choice)
        self._solvers[size] = solver
        return solver

    def _take(self, progress: Progress, size: float, end: float, frozen: _Frozen) -> Step:
        system, releases, values = self.system, self._model.releases, progress.values
        masses, inflows = releases.masses(progress.time), releases.concentrations(progress.time)
        residual = inflows @ system.inflows - system.matrix @ values
        residual -= frozen.decay @ values
        increments = np.zeros((step.SOLVES, len(values)))
        if masses.any() or anywhere(self._model.comm, residual):
            solve = self._solver_for(size, frozen).solve
            increments = step.increments(solve, frozen.mass, residual, masses @ system.slugs, size)
        return Step(progress, size, end, frozen, increments, masses, inflows)

    def _error(self, taken: Step) -> tuple[float, list[float]]:
        """Return a step's error over the tolerance, and the carriers' greatest norms with it."""
        before, measure, model = taken.before, taken.frozen.measure, self._model
        norms = measure.norms(before.values + taken.increments[0])
        norms = np.maximum(norms, measure.norms(before.values + taken.increments.sum(axis=0)))
        greatest = np.maximum(norms, before.greatest if len(before.greatest) == len(norms) else 0)
        entered = before.initial_mass + before.injected + taken.masses.sum()
        scales = measure.scales(norms, greatest, entered)
        last_term = step.last_term(taken.increments)
        error = measure.in_carriers(last_term, scales)
        if not taken.masses.any():
            peaks = np.array([before.curves.get(place, Curve()).peak for place in model.places])
            later = before.values + taken.increments.sum(axis=0)
            error = max(error, measure.at_outlets(last_term, later, peaks, scales))
            if model.releases.jumps_at(before.time):
                error = max(error, measure.in_carriers(step.mismatch(taken.increments), scales))
        if self.system.storing:
            error += measure.in_carriers(self._correction(taken, taken.end), scales)
        return error / self._tolerance if math.isfinite(error) else math.inf, greatest.tolist()

    def _correction(self, taken: Step, time: float) -> np.ndarray:
        """Return what the concentration at a time lacks, because the step has frozen the water."""
        weights = step.weights(np.array([time - taken.before.time]), taken.size)
        change, integral = (each[0] @ taken.increments for each in weights)
        masses = self.system.growth @ (integral - (time - taken.frozen.time) * change)
        capacities = self._model.capacities(self._stored_at(time))
        changing = {name: capacities[name] for name in self.system.storing}
        return self._model.concentrations(masses, changing)

    def progress_at(self, taken: Step, time: float) -> Progress:
        """Return the progress at a time within a step."""
        model, system, before = self._model, self.system, taken.before
        duration = time - before.time
        elapsed = duration * SAMPLES
        weights = step.weights(elapsed, taken.size)
        values = before.values + weights.change[-1] @ taken.increments
        if system.storing:
            values += self._correction(taken, time)

        states = np.vstack([before.values, taken.increments]).T
        sums = np.vstack(
            [
                taken.frozen.decay.sum(axis=0) @ states,
                system.outflows @ states,
                system.outlets @ states,
            ]
        )
        decaying, left, at_outlets = np.split(
            model.comm.allreduce(sums), [1, len(model.places) + 2]
        )
        over_time = np.column_stack([elapsed, weights.integral]).T
        recovered = left @ over_time
        bounds = self._widened(before.bounds, taken)
        concentrations = (at_outlets[:, :1] + at_outlets[:, 1:] @ weights.change.T).clip(*bounds)
        concentrations[:, 0] = concentrations[:, :2].min(axis=1)  # which a slug has no value for
        since = before.time - before.start
        curves = dict(before.curves)
        for row in np.flatnonzero(control.flowing(system.outflow_rates)[:-1]):
            curve = curves.get(model.places[row], Curve())
            curves[model.places[row]] = curve.continued(
                since + elapsed, concentrations[row], recovered[row]
            )

        released = float(taken.masses.sum())
        carried = duration * float(taken.inflows @ system.inflow_rates)
        entering = zip(model.releases.inlets, control.flowing(system.inflow_rates), strict=False)
        return replace(
            before,
            time=time,
            values=values,
            stored=self._stored_at(time),
            bounds=bounds,
            injected=before.injected + released + carried,
            injected_moment=before.injected_moment
            + since * released
            + (since + duration / 2) * carried,
            recovered=before.recovered + float(recovered[-1, -1]),
            decayed=before.decayed + float(decaying[0] @ over_time[:, -1]),
            curves=curves,
            used_inlets=sorted({*before.used_inlets, *(place for place, used in entering if used)}),
        )

    def _widened(self, bounds: tuple[float, float], taken: Step) -> tuple[float, float]:
        """Return the bounds of the data, with those of a step. A slug has no greatest value."""
        data = [*bounds, *taken.inflows[control.flowing(self.system.inflow_rates)].tolist()]
        if self._model.decay_rate:
            data.append(0.0)
        if taken.masses.any():
            data.append(math.inf)
        return min(data), max(data)
