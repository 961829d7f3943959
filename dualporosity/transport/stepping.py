"""Take one tracer's steps through an interval in which the fluxes are constant.

The water of the carriers then changes linearly in time. A step freezes it, and solves

    M_f c' + (A + M' + λ M_f) c = b.

Its result c is corrected so that M c has changed by exactly what has entered, left and decayed.
The correction vanishes for a uniform concentration, and counts in the step's error.
"""

import math
from dataclasses import replace

import numpy as np

from dualporosity.base.parallel import anywhere
from dualporosity.errors import SolverError
from dualporosity.transport import control, pade, water
from dualporosity.transport.breakthrough import Curve
from dualporosity.transport.condensation import CondensedSolver
from dualporosity.transport.model import Model, System
from dualporosity.transport.progress import Progress
from dualporosity.transport.step import FrozenWater, Step, progress_within

#: A step that is rejected more often than this has collapsed.
_MOST_REJECTIONS = 40
#: All steps freeze the water alike if it changes by less than this share in their interval.
_SLIGHT_CHANGE = 1e-3


class Stepper:
    """Takes the steps for one system. All calls are collective.

    Args:
        begun: The progress at the start of the interval.
        end: The end of the interval, which is infinite for steady flow.
        tolerance: The error allowed in a step, relative to the concentrations.
    """

    def __init__(
        self, model: Model, system: System, begun: Progress, end: float, tolerance: float
    ) -> None:
        self.system = system
        self._model = model
        self._start = begun.time
        self._stored = begun.stored
        self._end = end
        self._tolerance = tolerance
        #: The sizes of the steps are powers of two times this, in s.
        self._unit = end - begun.time if math.isfinite(end) else 1.0
        self._solvers: dict[float, CondensedSolver] = {}
        self._frozen: FrozenWater | None = None

    def free(self) -> None:
        """Free the solvers."""
        while self._solvers:
            self._solvers.popitem()[1].free()

    def next_step(self, progress: Progress, size: float | None = None) -> Step:
        """Take a step whose error is within the tolerance, or else one of a given size."""
        model, time = self._model, progress.time
        stop = min(model.releases.next_jump(time), self._end)
        capacities = model.capacities(progress.stored)
        longest, doubling_time = water.time_scales(model, capacities, self.system.storing)
        changes_slightly = self._unit < _SLIGHT_CHANGE * doubling_time
        wanted = size or min(progress.size, longest)
        for rejections in range(_MOST_REJECTIONS + 1):
            tried, end = control.allowed_step(time, wanted, stop, self._unit)
            if end == time:
                break
            frozen = self._freeze(self._middle if changes_slightly else (time + end) / 2)
            step = self._take(progress, tried, end, frozen)
            error, greatest_norms = self._error(step)
            if error <= 1 or size is not None:
                is_cut_short = end == stop and not rejections
                before = self._with_next_size(step, error, is_cut_short)
                return replace(step, before=replace(before, greatest_norms=greatest_norms))
            wanted = control.after_rejection(tried, error, self._tolerance)
        raise SolverError(
            f"a tracer's step in time has collapsed at t = {time:g} s. Raise its tolerance"
        )

    def _with_next_size(self, step: Step, error: float, is_cut_short: bool) -> Progress:
        """Count an accepted step in the progress before it, and choose the size of the next one."""
        before = step.before
        is_repeat = step.size == control.power_of_two_below(before.size, self._unit)
        repeats = before.repeats + 1 if is_repeat else 1
        size = control.after_acceptance(step.size, error, repeats)
        if is_cut_short:
            size = max(size, before.size)
        if size > step.size:
            repeats = 0
        return replace(before, size=size, repeats=repeats, steps=before.steps + 1)

    def progress_at(self, step: Step, time: float) -> Progress:
        """Return the progress at a time within a step."""
        progress = progress_within(step, time, self._model, self.system)
        if not self.system.storing:
            return progress
        values = progress.values + self._correction(step, time)
        return replace(progress, values=values, stored=self._stored_at(time))

    @property
    def _middle(self) -> float:
        """The middle of the interval or, if the water is constant, its start."""
        return (self._start + self._end) / 2 if self.system.storing else self._start

    def _stored_at(self, time: float) -> dict[str, np.ndarray]:
        """Return the water that each carrier has gained from the start of the run until a time."""
        storing, elapsed = self.system.storing, time - self._start
        return {
            name: stored + elapsed * storing[name] if name in storing else stored
            for name, stored in self._stored.items()
        }

    def _freeze(self, time: float) -> FrozenWater:
        """Return the water at a time. If that is not the last one, the solvers are freed."""
        if self._frozen is None or self._frozen.time != time:
            self.free()
            model = self._model
            capacities = model.capacities(self._stored_at(time))
            measure = control.ErrorMeasure(model, self.system, model.moments(capacities))
            self._frozen = FrozenWater(
                time, model.mass(capacities), model.decay(capacities), measure
            )
        return self._frozen

    def _solver_for(self, size: float, frozen: FrozenWater) -> CondensedSolver:
        """Return the solver for a size of step. Those of the sizes last used are kept."""
        model = self._model
        solver = self._solvers.pop(size, None)
        if solver is None:
            if len(self._solvers) >= model.solver_choice.kept:
                self._solvers.pop(next(iter(self._solvers))).free()
            matrix = self.system.matrix + (frozen.decay + frozen.mass / (pade.GAMMA * size))
            solver = CondensedSolver(model.unknowns, matrix, model.solver_choice)
        self._solvers[size] = solver
        return solver

    def _take(self, progress: Progress, size: float, end: float, frozen: FrozenWater) -> Step:
        """Take a step, whatever its error. It needs no solve if nothing changes."""
        system, values = self.system, progress.values
        masses = self._model.releases.masses(progress.time)
        inflows = self._model.releases.concentrations(progress.time)
        residual = inflows @ system.inflows - system.matrix @ values - frozen.decay @ values
        increments = np.zeros((pade.SOLVES, len(values)))
        if masses.any() or anywhere(self._model.comm, residual):
            solve = self._solver_for(size, frozen).solve
            increments = pade.increments(solve, frozen.mass, residual, masses @ system.slugs, size)
        return Step(
            before=progress,
            size=size,
            end=end,
            frozen=frozen,
            increments=increments,
            masses=masses,
            inflows=inflows,
        )

    def _error(self, step: Step) -> tuple[float, list[float]]:
        """Return a step's error over the tolerance, and the carriers' greatest norms with it."""
        model, before, measure = self._model, step.before, step.frozen.measure
        # The results of the first and the last Euler step stand for the step's concentrations.
        first = before.values + step.increments[0]
        last = before.values + step.increments.sum(axis=0)
        greatest = norms = np.maximum(measure.norms(first), measure.norms(last))
        if len(before.greatest_norms) == len(norms):
            greatest = np.maximum(norms, before.greatest_norms)
        entered = before.initial_mass + before.injected + step.masses.sum()
        scales = measure.scales(norms, greatest, entered)

        last_term = pade.last_term(step.increments)
        error = measure.in_carriers(last_term, scales)
        # A slug has no finite concentration at its release, so these two measures do not suit it.
        if not step.masses.any():
            peaks = np.array([before.curves.get(place, Curve()).peak for place in model.places])
            error = max(error, measure.at_outlets(last_term, last, peaks, scales))
            if model.releases.jumps_at(before.time):
                error = max(error, measure.in_carriers(pade.mismatch(step.increments), scales))
        if self.system.storing:
            error += measure.in_carriers(self._correction(step, step.end), scales)
        return error / self._tolerance if math.isfinite(error) else math.inf, greatest.tolist()

    def _correction(self, step: Step, time: float) -> np.ndarray:
        """Return what the concentration at a time lacks, because the step has frozen the water."""
        weights = pade.weights(np.array([time - step.before.time]), step.size)
        change = weights.change[0] @ step.increments
        integral = weights.integral[0] @ step.increments
        masses = self.system.growth @ (integral - (time - step.frozen.time) * change)
        capacities = self._model.capacities(self._stored_at(time))
        changing = {name: capacities[name] for name in self.system.storing}
        return self._model.concentrations(masses, changing)
