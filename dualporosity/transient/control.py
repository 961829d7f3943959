"""Choose the time steps."""

import math
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from dualporosity.engine.discretisation import Discretisation
from dualporosity.errors import SolverError
from dualporosity.physics.fields import CONTINUA
from dualporosity.transient.scheme import Values


@dataclass
class Controller:
    """Picks equal steps up to the next stop. A new size costs a new set-up, so it changes seldom.

    Attributes:
        fixed: The largest step, if the steps are not chosen by their error.
        wanted: The step that the error estimate asks for, or None just after a jump.
        last: The size of the last step that was tried.
        unchecked: The number of steps still to take before the estimate means something.
    """

    tolerance: float
    fixed: float | None
    wanted: float | None = None
    last: float = 0.0
    unchecked: int = 2

    def reset(self) -> None:
        """Start again with small steps, after a jump in the data."""
        self.wanted, self.unchecked = None, 2

    def next_step(self, time: float, stop: float) -> tuple[float, float]:
        """Return the size and the end of the next step."""
        span, rounding = stop - time, 2e-14 * max(abs(stop), abs(time))
        if self.wanted is None:
            self.wanted = max(span * min(1e-3, 0.1 * self.tolerance**0.5), 1e3 * rounding)
        wanted = self.fixed or self.wanted
        count = max(math.ceil((span - rounding) / wanted), 1)
        kept = round(span / self.last) if self.last else 0
        fits = kept > 0 and abs(span - kept * self.last) <= rounding
        if fits and (kept == count if self.fixed else 0.9 * count <= kept < 2 * count):
            count = kept
        else:
            self.last = span / count
        return self.last, stop - (count - 1) * self.last

    def accepts(self, error: float, time: float, stop: float) -> bool:
        """Judge the last step by its error, as a multiple of the tolerance, and plan the next."""
        if self.fixed or self.unchecked:
            self.unchecked = max(self.unchecked - 1, 0)
            return True
        factor = float(np.clip(0.8 * max(error, 1e-9) ** (-1 / 3), 0.1, 5))
        # A step that was cut short to land on a stop says nothing against a longer one.
        self.wanted = max(factor * self.last, (self.wanted or 0) * (factor == 5))
        if self.wanted < 1e-12 * max(abs(time), abs(stop)):
            raise SolverError(
                f"the time step collapsed to {self.wanted:.3g} at t = {time:.9g}. The data may "
                "jump or blow up there: give a jump as a schedule, or raise the tolerance"
            )
        return error <= 1


def relative_error(
    discrete: Discretisation, error: Values, values: Values, origin: Values, datum: float
) -> float:
    """Measure a step's largest error against the largest change since the last jump in the data.

    Only what has a time derivative counts: pressures with storage, and velocity with inertia.
    """
    operator, layout = discrete.operator, discrete.layout
    stored = {name: capacity > 0 for name, capacity in operator.capacity.items()}

    def largest(arrays: list[np.ndarray]) -> float:
        return layout.comm.allreduce(max(abs(a).max(initial=0.0) for a in arrays), op=MPI.MAX)

    # The floors keep round-off from steering a run in which nothing happens.
    floor = 1e-4 * largest([values[name] for name in CONTINUA]) + 1e-10 * abs(datum) + 1e-290
    change = largest([(values[name] - origin[name])[rows] for name, rows in stored.items()])
    ratio = largest([error[name][rows] for name, rows in stored.items()]) / max(change, floor)
    if operator.has_inertia:
        length = layout.level_volumes.max() ** (1 / layout.geometry.dim)
        speed = largest([values["velocity"], origin["velocity"]])
        still = 1e-6 * floor * length / operator.viscosity
        ratio = max(ratio, largest([error["velocity"]]) / max(speed, still))
    return ratio
