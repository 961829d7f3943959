"""One step of TR-BDF2, a second-order, L-stable scheme whose two stages share one operator.

It needs the time derivative at the start of the step. At the start of a run, or after a jump in the
data, that is unknown, and a step of the two-stage SDIRK scheme with the same operator supplies it.
Both end on a stage, so every step ends on a solution of the cell-wise mass balances. Rates are
summed with the schemes' own weights, so cumulative volumes balance storage to round-off.
"""

from dataclasses import dataclass

import numpy as np

from dualporosity.assembly.right_side import Loads
from dualporosity.engine.discretisation import Discretisation
from dualporosity.engine.state import State
from dualporosity.physics.fields import CONTINUA

DIAGONAL = 1 - 0.5**0.5
WEIGHT = (1 - DIAGONAL) / 2

#: Each continuum's pressure, less the datum, and the conduits' "velocity".
Values = dict[str, np.ndarray]
Rates = dict[tuple[str, ...], float]


@dataclass
class Point:
    """The values at one time. Where they are known, also their slopes and the flow rates."""

    time: float
    values: Values
    slopes: Values | None = None
    rates: Rates | None = None


@dataclass
class Step:
    """A step that may yet be rejected."""

    end: Point
    state: State
    loads: Loads
    volumes: Rates
    iterations: int
    #: The difference from an embedded third-order solution, if there is one.
    error: Values | None


def take_step(
    discrete: Discretisation, start: Point, size: float, end: float, datum: float, report: bool
) -> Step:
    """Step to `end`. Unless the result is to be reported, most velocities are not recovered."""
    shift, iterations = 1 / (DIAGONAL * size), 0

    def stage(
        time: float, past: list[tuple[float, Point]], last: bool
    ) -> tuple[Point, State, Loads]:
        nonlocal iterations
        history = {name: v + size * _slope(past, name) for name, v in start.values.items()}
        loads = discrete.loads(time, since=start.time)
        state = discrete.solve(loads, shift, history, datum, everywhere=last and report)
        iterations += state.iterations
        values = {name: state.pressure(name, datum) for name in CONTINUA}
        values["velocity"] = state.velocity["conduit"].copy()
        slopes = {name: shift * (values[name] - history[name]) for name in values}
        return Point(time, values, slopes, state.rates()), state, loads

    if start.slopes is None:
        middle = stage(start.time + DIAGONAL * size, [], False)[0]
        past = [(1 - DIAGONAL, middle)]
    else:
        middle = stage(start.time + 2 * DIAGONAL * size, [(DIAGONAL, start)], False)[0]
        past = [(WEIGHT, start), (WEIGHT, middle)]
    point, state, loads = stage(end, past, True)

    weighted = [(weight, p.rates) for weight, p in [*past, (DIAGONAL, point)] if p.rates]
    volumes = {key: size * sum(w * r.get(key, 0) for w, r in weighted) for key in weighted[-1][1]}
    error = None
    if start.slopes is not None:
        excess = [(1 - 4 * WEIGHT, start), (1.0, middle), (-2 * DIAGONAL, point)]
        error = {name: np.asarray(size / 3 * _slope(excess, name)) for name in start.values}
    return Step(point, state, loads, volumes, iterations, error)


def _slope(terms: list[tuple[float, Point]], name: str) -> np.ndarray | float:
    return sum(weight * point.slopes[name] for weight, point in terms if point.slopes)
