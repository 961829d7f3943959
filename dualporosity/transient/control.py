"""The step-size controller of TR-BDF2.

Each new step size changes the matrix, and so costs a new set-up of the solver. The controller
therefore keeps a size for as long as that is reasonable, and lets a step pass the next *stop* (a
report time or a breakpoint) where dense output can give the report. A step that ends exactly on
its stop is said to *land*. All times are in seconds.

After a jump in the data, steps start small and grow. A long record below a water table cannot pay
for that every day, and has no reduced model. Its steps go on *evenly*, and leave it to the scheme's
L-stability to damp what they do not resolve.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from dualporosity.errors import SolverError
from dualporosity.transient.step import Stride

#: With fixed steps, a size that is less than doubled is worth a set-up if it saves so many steps.
_STEPS_PER_SET_UP = 10
#: The limits of the factor by which one error estimate may change the step size.
_LEAST_FACTOR, _GREATEST_FACTOR = 0.1, 5
#: After n even steps from a jump, the last one's error is about this over n³ in linear flow.
_ERROR_CONSTANT = 0.04


@dataclass
class Controller:
    """Chooses the size of each step, and accepts or rejects the step by its error estimate.

    Checkpoints store these attributes by name. No method communicates, so all ranks must pass the
    same arguments.

    Attributes:
        tolerance: The relative error that one step may make.
        fixed: The user's largest step size, which turns error control off. Otherwise None.
        wanted: The step size that the error estimate asks for. It is None just after a jump.
        last: The size of the last step that was tried, for which the solver is set up.
        unchecked: The number of steps that are still accepted unseen, because the error estimate
            means nothing just after a jump.
        jump: The time of the last jump in the data.
        exponential: False if an exponential step has failed since that jump.
        least: Floors for the scales of relative errors: a change in pressure (Pa), and a speed
            (m/s).
        is_even: Whether steps go on evenly after a jump, as they do below a water table.
        carried: The size that was wanted before the last jumps, if any step has been checked.
    """

    tolerance: float
    fixed: float | None
    wanted: float | None = None
    last: float = 0.0
    unchecked: int = 2
    jump: float = 0.0
    exponential: bool = True
    least: list[float] = field(default_factory=lambda: [0.0, 0.0])
    is_even: bool = False
    carried: float | None = None

    @property
    def slack(self) -> float:
        """The residual at which the Newton iteration of a stage may stop, with even steps."""
        if self.fixed or not self.is_even:
            return 0.0
        return min(self.tolerance / 2, 100 * self.tolerance**2)

    def reset(self, time: float) -> None:
        """Start again with small steps, after a jump in the data at `time`."""
        self.jump = time
        self.wanted = None
        self.unchecked = 2
        self.exponential = True
        self.least = [0.0, 0.0]

    def stride(
        self, time: float, stop: float, land: bool, least_steps: int, limit: float
    ) -> Stride:
        """Plan the next step, and record its size in `last`.

        Args:
            time: The start of the step.
            stop: The next report time or breakpoint.
            land: Whether a whole number of equal steps must end exactly on the stop.
            least_steps: The least number of steps to take up to the stop.
            limit: A time that the step must not pass. A step that would pass it lands instead.
        """
        size_in_use = self.last
        stride = self._plan(time, stop, land, least_steps)
        if stride.end <= limit:
            return stride
        self.last = size_in_use
        return self._plan(time, stop, True, least_steps)

    def _plan(self, time: float, stop: float, land: bool, least_steps: int) -> Stride:
        """Plan a step of the size in use if that size will do, and otherwise of a new size."""
        span = stop - time
        round_off = 2e-14 * max(abs(stop), abs(time))
        if self.wanted is None and self.is_even and self.carried:
            count = max(math.ceil((_ERROR_CONSTANT / self.tolerance) ** (1 / 3) - 1e-9), 2)
            self.wanted = max(min(span / count, self.carried), 1e3 * round_off)
        if self.wanted is None:
            self.wanted = max(span * min(1e-3, 0.1 * self.tolerance**0.5), 1e3 * round_off)
        wanted = self.wanted
        if self.fixed:
            # Soon after a jump, the dense output of a long step would miss the fast transient.
            wanted = min(self.fixed, max(span, (time - self.jump) / 4))
        if least_steps > 1:
            wanted = min(wanted, span / least_steps)

        # Count the steps up to the stop, at the wanted size and at the size in use.
        new_count = max(math.ceil((span - round_off) / wanted), 1)
        count = round(span / self.last) if self.last else 0
        lands = count > 0 and abs(span - count * self.last) <= round_off
        if self.fixed:
            is_near = wanted / 2 * (1 + 1e-9) < self.last <= self.fixed * (1 + 1e-9)
            may_pass = is_near and count < new_count + _STEPS_PER_SET_UP and not land
            keeps_size = may_pass or (lands and count == new_count)
        else:
            growth = 1.3 if self.is_even and self.last < span / 4 else 2
            keeps_size = wanted / growth < self.last <= wanted / 0.9 and (lands or not land)

        if not keeps_size:
            count = new_count
            lands = land or span >= wanted
            self.last = span / count if lands else wanted
        # Counting back from the stop keeps round-off from moving the last step's end off it.
        end = stop - (count - 1) * self.last if lands else time + self.last
        return Stride(self.last, end, stop)

    def time_scale(self, time: float, timed: bool) -> float:
        """Return the time over which the present flow has taken shape.

        That is the time since the last jump, unless the loads are expressions in time (`timed`)
        that vary faster. Their time scale is read from the step size, which at a given tolerance
        is a fixed fraction of it.
        """
        if not timed or self.fixed or self.wanted is None:
            return time - self.jump
        return min(time - self.jump, 0.6 * self.wanted / self.tolerance**0.5)

    def accepts(self, error: float, time: float, stop: float) -> bool:
        """Tell whether the last step is accepted, and choose the size to try next.

        Args:
            error: The step's error estimate, as a multiple of the tolerance.
            time: The start of the step.
            stop: The next report time or breakpoint.
        """
        if self.fixed or self.unchecked:
            self.unchecked = max(self.unchecked - 1, 0)
            return True
        self.resize(error, time, stop)
        return error <= 1

    def resize(self, error: float, time: float, stop: float) -> None:
        """Set `wanted` to the size at which the last step would have been safely accepted.

        The `error` is a multiple of the tolerance, and is taken to be cubic in the step size.

        Raises:
            SolverError: If that size is lost in the round-off of `time` or `stop`.
        """
        factor = float(np.clip(0.8 * max(error, 1e-9) ** (-1 / 3), _LEAST_FACTOR, _GREATEST_FACTOR))
        wanted = factor * self.last
        if factor == _GREATEST_FACTOR and self.wanted:
            # A step that was cut short to land on a stop says nothing against a longer one.
            wanted = max(wanted, self.wanted)
        self.wanted = self.carried = wanted
        if wanted < 1e-12 * max(abs(time), abs(stop)):
            raise SolverError(
                f"the time step collapsed to {wanted:.3g} at t = {time:.9g}. The data may "
                "blow up there. If they do not, raise the tolerance"
            )
