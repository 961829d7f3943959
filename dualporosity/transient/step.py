"""What all schemes in time start from, and what they give."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from dualporosity.assembly.coupling import Numbers
from dualporosity.assembly.right_side import Loads
from dualporosity.discretisation.stores import Values
from dualporosity.results.interpolant import Interpolant, StateBasis
from dualporosity.results.state import State


@dataclass
class Point:
    """The stores' values at one time. At the end of a stage, slopes and rates are known too."""

    time: float
    values: Values
    slopes: Values | None = None
    rates: Numbers | None = None
    #: The stage's whole state, if it has all its velocities.
    state: State | None = None


class Stride(NamedTuple):
    """All that decides a step, besides its start.

    Attributes:
        size, end: The step's length, and the time at which it ends.
        stop: The next time of interest, such as a report. The step may pass over it.
        exponential: Whether the step is exponential, and not one of TR-BDF2.
        reduced: Whether it is an exponential step within which the schedules may change.
    """

    size: float
    end: float
    stop: float
    exponential: bool = False
    reduced: bool = False


class Step(Protocol):
    """A step that has been taken. It knows the flow at every time from its `stop` to its `end`."""

    stride: Stride
    #: The loads at its end or, if the schedules change within it, at its start.
    loads: Loads

    def interpolant(self, time: float) -> Interpolant:
        """Return the state at a time."""

    def point(self, time: float) -> Point:
        """Return what a next step would start from at a time."""

    def volumes(self, time: float) -> Numbers:
        """Integrate the rates from the step's start. They match the stores' change to round-off."""

    def quadrature(self, time: float) -> tuple[StateBasis, np.ndarray]:
        """Return the states and weights, in s, with which `volumes` integrates up to a time."""
