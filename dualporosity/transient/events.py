"""End each step where a part of a coupled model must switch, as a well does at its limit.

A step is taken with the states that it starts in, and is then searched for the first time at which
a margin is used up. The step is cut there, and the parts switch before the next one. A margin that
is used up from the very start, as it may be after a jump in the data, makes them switch at once.

A reduced step needs no search, because it ends before the first entry with such a time.
"""

import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from dualporosity.assembly.coupling import SLACK, CoupledFlow, Switches
from dualporosity.solving.discretisation import Discretisation
from dualporosity.transient import exponential
from dualporosity.transient.control import Controller
from dualporosity.transient.step import Step, Stride

#: An event counts as immediate if it comes within this share of the way to the next stop.
_IMMEDIATE = 1e-6
#: An exponential step is searched at so many times, from this share of the way to its stop on.
_SAMPLES, _EARLIEST = 32, 1e-3
#: Half-way to its stop, such a step's margins may be off by this multiple of the tolerance.
_ROUGHNESS = 5.0
_MOST_TRIALS = 30


class Event(NamedTuple):
    """The parts that are to switch, and the flow in which they have used up their margins."""

    chosen: np.ndarray
    flow: CoupledFlow


class Events:
    """Finds the events of a run. Its methods are collective, and the first rank decides for all.

    Args:
        discrete: The discrete problem, which must have switches whenever a method is called.
        controller: The run's controller.
        take: Takes a given stride from where the run stands, or returns None if it cannot.
    """

    def __init__(
        self,
        discrete: Discretisation,
        controller: Controller,
        take: Callable[[Stride], Step | None],
    ) -> None:
        self._discrete = discrete
        self._controller = controller
        self._take = take
        #: The time of the last switch, and the states that have been left at that time.
        self._time = math.nan
        self._left: set[Hashable] = set()
        self._immediate = _IMMEDIATE

    @property
    def _switches(self) -> Switches:
        assert self._discrete.switches is not None
        return self._discrete.switches

    def _margins(self, step: Step, time: float) -> np.ndarray:
        """Return the margins at a time, with the slack that keeps noise from switching a part."""
        flow = step.interpolant(time).coupled()
        assert flow is not None
        return self._discrete.comm.bcast(self._switches.margins(flow)) + SLACK

    def due(self, step: Step, time: float) -> Event | None:
        """Return the event at a time in a step, if any part has used up its margin by then."""
        chosen = self._margins(step, time) < SLACK / 2
        flow = step.interpolant(time).coupled()
        return Event(chosen, flow) if flow is not None and chosen.any() else None

    def switch(self, event: Event, time: float) -> None:
        """Switch the parts of an event."""
        if time != self._time:
            self._time, self._left = time, set()
        self._left.add(self._switches.state())
        self._switches.switch(event.flow, event.chosen, time)

    def searched(self, step: Step, start: float) -> Step | Event | None:
        """Return a step that passes no event, or else the event that comes at its `start`.

        Return None if an exponential step had to be taken again, and has failed.
        """
        stride = step.stride
        if stride.reduced:
            return step
        span = min(stride.stop, stride.end) - start
        soonest = start + max(self._immediate * span, 1e-12 * abs(start))
        if stride.exponential:
            return self._in_dense_output(step, start, soonest)
        return self._by_shorter_steps(step, start, soonest)

    def _in_dense_output(self, step: Step, start: float, soonest: float) -> Step | Event | None:
        """Search an exponential step. It is rough before its stop, so it may need a nearer one."""
        stop, end = step.stride.stop, step.stride.end
        spans = np.geomspace(_EARLIEST * (stop - start), end - start, _SAMPLES)
        times = np.union1d(start + spans[:-1], [stop, end])
        times = times[times >= stop if stop <= soonest else times > start]
        margins = np.array([self._margins(step, time) for time in times.tolist()])
        earliness = np.maximum((stop - start) / (times - start) - 1, 0)
        is_past = margins < -_ROUGHNESS * self._controller.tolerance * earliness[:, None]
        if not is_past.any():
            return step
        first = is_past.any(axis=1).argmax()
        safe = times[:first][margins[:first, is_past[first]].min(axis=1) >= 0]
        if len(safe) and safe[-1] >= stop:
            time = self._root(lambda time: self._margins(step, time), safe[-1], times[first])
            return _cut(step, time)
        if stop <= soonest:
            return self._at_once(step, start, stop)
        nearer = max((start + safe[-1]) / 2 if len(safe) else times[0], soonest)
        shorter = self._take(exponential.stride(self._controller.jump, start, float(nearer)))
        return shorter and self._in_dense_output(shorter, start, soonest)

    def _by_shorter_steps(self, step: Step, start: float, soonest: float) -> Step | Event:
        """Search a step of TR-BDF2, by trying steps that end sooner."""
        stop, end = step.stride.stop, step.stride.end
        tried = {end: step}

        def margins(time: float) -> np.ndarray:
            if time not in tried:
                shorter = self._take(Stride(time - start, time, stop))
                assert shorter is not None
                tried[time] = shorter
            return self._margins(tried[time], time)

        if margins(end).min() >= -SLACK / 2 or soonest >= end:
            return step
        if margins(soonest).min() < 0:
            return self._at_once(tried[soonest], start, soonest)
        return tried[self._root(margins, soonest, end)]

    def _at_once(self, step: Step, start: float, soonest: float) -> Step | Event:
        """Return the event at a step's start, whose margins are used up by the `soonest` time.

        If the states would go round in a circle, cut the step at that time instead. Each such
        circle lengthens the time that counts as immediate, so that the run always goes on.
        """
        if start != self._time or self._switches.state() not in self._left:
            return self.due(step, soonest) or step
        self._immediate = min(10 * self._immediate, 1.0)
        return _cut(step, soonest)

    def _root(self, margins: Callable[[float], np.ndarray], safe: float, past: float) -> float:
        """Return the time between two others at which the least margin is used up."""
        from scipy.optimize import brentq

        def least(time: float) -> float:
            margin = margins(time).min()
            return 0.0 if abs(margin) < SLACK / 4 else margin

        self._immediate = _IMMEDIATE
        options = {"xtol": 1e-12 * (past - safe), "maxiter": _MOST_TRIALS, "disp": False}
        time = brentq(least, float(safe), float(past), **options)
        margins(time)  # which the last trial may have left to do
        return time


def _cut(step: Step, end: float) -> Step:
    """Let a step end at a time within its dense output."""
    step.stride = step.stride._replace(end=end)
    return step
