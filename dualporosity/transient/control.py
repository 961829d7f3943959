"""Choose the sizes of TR-BDF2's steps."""

import math
from dataclasses import dataclass, field

import numpy as np

from dualporosity.errors import SolverError
from dualporosity.transient.step import Stride

#: The steps that a new set-up must save on the way to a stop, if the size cannot double.
_WORTH = 10


@dataclass
class Controller:
    """A new size costs a new set-up, so it changes seldom, and steps pass over stops.

    Attributes:
        fixed: The largest step, if the steps are not chosen by their error.
        wanted: The step that the error estimate asks for, or None just after a jump.
        last: The size of the last step that was tried.
        unchecked: The number of steps still to take before the estimate means something.
        jump: The time of the last jump in the data.
        exponential: Whether exponential steps have not failed since then.
        least: The least change in pressure, and the least speed, that errors are set against.
    """

    tolerance: float
    fixed: float | None
    wanted: float | None = None
    last: float = 0.0
    unchecked: int = 2
    jump: float = 0.0
    exponential: bool = True
    least: list[float] = field(default_factory=lambda: [0.0, 0.0])

    def reset(self, time: float) -> None:
        """Start again with small steps, after a jump in the data."""
        self.wanted, self.unchecked, self.jump, self.exponential = None, 2, time, True
        self.least = [0.0, 0.0]

    def stride(
        self, time: float, stop: float, land: bool, least_steps: int, limit: float
    ) -> Stride:
        """Plan the next step, which may pass the stop but not the `limit`.

        If it must `land`, it is one of at least `least_steps` equal steps up to the stop.
        """
        size_in_use = self.last
        stride = self._planned(time, stop, land, least_steps)
        if stride.end <= limit:
            return stride
        self.last = size_in_use
        return self._planned(time, stop, True, least_steps)

    def _planned(self, time: float, stop: float, land: bool, least_steps: int) -> Stride:
        span, rounding, last = stop - time, 2e-14 * max(abs(stop), abs(time)), self.last
        if self.wanted is None:
            self.wanted = max(span * min(1e-3, 0.1 * self.tolerance**0.5), 1e3 * rounding)
        # Soon after a jump, a long step could not tell what happens within it.
        wanted = min(self.fixed, max(span, (time - self.jump) / 4)) if self.fixed else self.wanted
        if least_steps > 1:
            wanted = min(wanted, span / least_steps)
        count = max(math.ceil((span - rounding) / wanted), 1)
        kept = round(span / last) if last else 0
        fits = kept > 0 and abs(span - kept * last) <= rounding
        if self.fixed:
            suits = wanted / 2 * (1 + 1e-9) < last <= self.fixed * (1 + 1e-9)
            suits = (suits and kept < count + _WORTH and not land) or (fits and kept == count)
        else:
            suits = wanted / 2 < last <= wanted / 0.9 and (fits or not land)
        if not suits:
            fits, kept = land or span >= wanted, count
            self.last = span / count if fits else wanted
        return Stride(self.last, stop - (kept - 1) * self.last if fits else time + self.last, stop)

    def time_scale(self, time: float, timed: bool) -> float:
        """Return the time since the last jump or, if `timed` loads vary faster, their own scale.

        The steps tell that scale, since they are a fixed share of it at a given tolerance.
        """
        if not timed or self.fixed or self.wanted is None:
            return time - self.jump
        return min(time - self.jump, 0.6 * self.wanted / self.tolerance**0.5)

    def accepts(self, error: float, time: float, stop: float) -> bool:
        """Judge the last step by its error, as a multiple of the tolerance, and plan the next."""
        if self.fixed or self.unchecked:
            self.unchecked = max(self.unchecked - 1, 0)
            return True
        self.resize(error, time, stop)
        return error <= 1

    def resize(self, error: float, time: float, stop: float) -> None:
        """Ask for the size at which the last step's error would be safely below 1."""
        factor = float(np.clip(0.8 * max(error, 1e-9) ** (-1 / 3), 0.1, 5))
        # A step that was cut short to land on a stop says nothing against a longer one.
        self.wanted = max(factor * self.last, (self.wanted or 0) if factor == 5 else 0)
        if self.wanted < 1e-12 * max(abs(time), abs(stop)):
            raise SolverError(
                f"the time step collapsed to {self.wanted:.3g} at t = {time:.9g}. The data may "
                "blow up there. If they do not, raise the tolerance"
            )
