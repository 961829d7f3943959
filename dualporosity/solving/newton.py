"""Iterate on the convection: Picard, then Newton, and continuation where they fail."""

import logging
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from mpi4py import MPI

from dualporosity.discretisation.linearised import Flow, Linearised
from dualporosity.discretisation.loads import Moments
from dualporosity.discretisation.operator import Operator
from dualporosity.errors import SolverError

T = TypeVar("T")
#: Solves with a further load, after a new set-up if that is asked for. It may find no answer.
Linear = Callable[[Moments, bool], tuple[Flow, T] | None]
log = logging.getLogger("dualporosity")

#: The errors allowed in the velocity, as shares of its largest value: steady, and in a stage.
_STEADY, _STAGE = 1e-11, 1e-9
#: Newton's method takes over from changes this small, or after this many of Picard's steps.
_CLOSE, _PICARD_STEPS = 0.1, 8
#: A set-up is kept while each step shrinks the change this much: steady, and in a stage.
_QUICK, _QUICK_IN_TIME = 0.03, 0.1
_MOST_STEPS, _MOST_IN_A_TRY, _LEAST_ADVANCE = 100, 25, 1 / 200
IN_TIME = (
    "follow the flow in time, with a [time] table or a Simulation. A turbulent conduit is better "
    "modelled as a pipe"
)


class Diverged(SolverError):
    """The iteration of a stage failed, as a shorter step may not."""


class Newton(Generic[T]):
    """Remembers its last flow, from which the next solve starts.

    Attributes:
        steps: The linear solves of the last call.
        continued: Whether it needed continuation.
        rtol: The tolerance of the linear solves, which they set. It aims no lower.
    """

    def __init__(self, operator: Operator) -> None:
        assert operator.lagged is not None
        self._term: Linearised = operator.lagged
        self._spaces, geometry = operator.forms.spaces, operator.layout.geometry
        self._comm, volumes = geometry.comm, geometry.volumes[self._term.place.cells]
        size = self._comm.allreduce(volumes.sum()) ** (1 / geometry.dim)
        #: Below this speed, convection is small beside friction.
        self._creeping = operator.viscosity / operator.fluid.density / size
        self._flow = Flow(*(each.copy() for each in self._term.about))
        self._slope: np.ndarray | None = None
        self.steps, self.continued, self.rtol, self._shift = 0, False, 0.0, 0.0

    def steady(self, linear: Linear[T]) -> T:
        """Solve, or raise an error that suggests a run in time."""
        self.steps, self.continued = 0, False
        rest = Flow(*map(np.zeros_like, self._flow))
        if found := self._try(linear, self._flow, 1.0, _STEADY, picard=_PICARD_STEPS):
            self._flow = found[0]
            return found[1]
        self.continued, reached, advance, before = True, (0.0, rest), 0.25, None
        while self.steps < _MOST_STEPS and advance >= _LEAST_ADVANCE:
            share, guess = min(reached[0] + advance, 1.0), reached[1]
            if before is not None and before[0]:
                ahead = (share - reached[0]) / (reached[0] - before[0])
                guess = Flow(*(a + ahead * (a - b) for a, b in zip(guess, before[1], strict=True)))
            spent, picard = self.steps, _PICARD_STEPS * (before is None)
            found = self._try(linear, guess, share, _STEADY if share == 1 else 1e-3, picard)
            if found is None:
                advance = (share - reached[0]) / (4 if before is None else 2)
            elif share == 1:
                self._flow = found[0]
                return found[1]
            else:
                before, reached = reached, (share, found[0])
                advance *= 2 if self.steps - spent <= 3 else 1
        self._flow = rest
        raise SolverError(
            f"no steady flow was found in {self.steps} steps, beyond {reached[0]:.0%} of the "
            f"Reynolds number. There may be none: {IN_TIME}"
        )

    def stage(self, linear: Linear[T], shift: float, history: np.ndarray) -> T:
        """Solve one implicit stage, with the set-up of earlier ones while that serves."""
        self.steps, last, traced = 0, self._flow, self._spaces.on_facets
        fresh, self._shift = self._slope is None or shift != self._shift, shift
        u = history if self._slope is None else history + self._slope / shift
        guess = Flow(u, traced(u) + (last.u_bar - traced(last.u)))
        found = self._try(linear, guess, 1.0, _STAGE, 0, _QUICK_IN_TIME, fresh)
        if found is None:
            guess = Flow(history, traced(history))
            found = self._try(linear, guess, 1.0, _STAGE, _PICARD_STEPS)
        if found is None:
            self._slope = None
            raise Diverged("the convection did not converge in a step of time; make it shorter")
        self._flow, self._slope = found[0], shift * (found[0].u - history)
        return found[1]

    def _try(
        self,
        linear: Linear[T],
        flow: Flow,
        share: float,
        tolerance: float,
        picard: int,
        quick: float = _QUICK,
        renew: bool = True,
    ) -> tuple[Flow, T] | None:
        """Iterate from a guess, at first with up to `picard` steps. Give up once it strays."""
        last, strikes = np.inf, 0
        for _ in range(_MOST_IN_A_TRY):
            if renew:
                self._term.move(flow, not picard, share)
            self.steps += 1
            if (found := linear(self._term.defect(flow), renew)) is None:
                return None
            tolerance = max(tolerance, self.rtol)
            change, speed = self._largest(found[0].u - flow.u), self._largest(found[0].u)
            log.info("convection: step %d, change %.1e", self.steps, change / (speed or 1))
            ratio, flow = change / last, found[0]
            reynolds = (speed + self._largest(self._term.about.u)) / self._creeping
            error = change * min(reynolds, 1 if last == np.inf else 3 * ratio, 1)
            # What has stopped shrinking, though it is too small to be convection's, is round-off.
            noise = change < 1e3 * tolerance * speed or reynolds < 1e-2
            if error <= tolerance * speed or (noise and ratio > 0.5 and renew):
                return found
            if picard:
                picard = 0 if change < _CLOSE * speed else picard - 1
                last = change if picard else np.inf
                continue
            strikes += renew and ratio > 1
            if strikes > 1 or (renew and ratio > 3) or not np.isfinite(change):
                return None
            renew, last = ratio > quick or change > quick * speed, change
        return None

    def _largest(self, velocity: np.ndarray) -> float:
        return self._comm.allreduce(float(abs(velocity).max(initial=0.0)), op=MPI.MAX)
