"""A step that a tracer has taken, and the mass that has entered, left and decayed within it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dualporosity.transport import pade
from dualporosity.transport.breakthrough import SAMPLES, Curve
from dualporosity.transport.control import ErrorMeasure, flowing
from dualporosity.transport.model import Model, System
from dualporosity.transport.progress import Progress


class FrozenWater(NamedTuple):
    """The matrices of storage and decay for the water at one time, and its measure of errors."""

    time: float
    mass: csr_array
    decay: csr_array
    measure: ErrorMeasure


@dataclass(frozen=True, kw_only=True)
class Step:
    """A step from the progress `before` up to the time `end`, which is at most its `size` later.

    Attributes:
        frozen: The water that it takes as constant.
        increments: Those of `pade.increments`.
        masses: The mass in kg that each slug brings at its start.
        inflows: The concentration at each inlet, and then that of all other water that enters.
    """

    before: Progress
    size: float
    end: float
    frozen: FrozenWater
    increments: np.ndarray
    masses: np.ndarray
    inflows: np.ndarray


def progress_within(step: Step, time: float, model: Model, system: System) -> Progress:
    """Return the progress at a time within a step, as if the water were constant. It is collective.

    The decay, the outflows and the outlets' concentrations are linear in the unknowns. So they are
    evaluated once for each increment, and then combined for each of the `SAMPLES` in time.
    """
    before = step.before
    elapsed = (time - before.time) * SAMPLES
    weights = pade.weights(elapsed, step.size)
    # The first column is for the start of the step, and the others are for the increments.
    columns = np.vstack([before.values, step.increments]).T
    decay = step.frozen.decay.sum(axis=0)
    sums = np.vstack([decay @ columns, system.outflows @ columns, system.outlets @ columns])
    decaying, leaving, at_outlets = np.split(model.comm.allreduce(sums), [1, len(model.places) + 2])
    integrals = np.column_stack([elapsed, weights.integral]).T
    recovered = leaving @ integrals

    bounds = _bounds_after(step, model, system)
    concentrations = (at_outlets[:, :1] + at_outlets[:, 1:] @ weights.change.T).clip(*bounds)
    # At the very time of a slug's release, the step's series does not converge.
    concentrations[:, 0] = concentrations[:, :2].min(axis=1)
    times = before.time - before.start + elapsed
    curves = dict(before.curves)
    for row in np.flatnonzero(flowing(system.outflow_rates)[:-1]):
        curve = curves.get(model.places[row], Curve())
        curves[model.places[row]] = curve.continued(times, concentrations[row], recovered[row])

    released = float(step.masses.sum())
    carried_in = float(elapsed[-1] * step.inflows @ system.inflow_rates)
    moment = float(times[0] * released + times.mean() * carried_in)
    return replace(
        before,
        time=time,
        values=before.values + weights.change[-1] @ step.increments,
        bounds=bounds,
        injected=before.injected + released + carried_in,
        injected_moment=before.injected_moment + moment,
        recovered=before.recovered + float(recovered[-1, -1]),
        decayed=before.decayed + float(decaying[0] @ integrals[:, -1]),
        curves=curves,
        used_inlets=sorted({*before.used_inlets, *active_inlets(model, system)}),
    )


def active_inlets(model: Model, system: System) -> list[str]:
    """List the places that have a concentration and at which water enters."""
    has_inflow = flowing(system.inflow_rates)[:-1]
    return [
        place for place, enters in zip(model.releases.inlets, has_inflow, strict=True) if enters
    ]


def _bounds_after(step: Step, model: Model, system: System) -> tuple[float, float]:
    """Return the bounds of the data, with those of a step. A slug has no greatest value."""
    data = [*step.before.bounds, *step.inflows[flowing(system.inflow_rates)].tolist()]
    if model.decay_rate:
        data.append(0.0)
    if step.masses.any():
        data.append(math.inf)
    return min(data), max(data)
