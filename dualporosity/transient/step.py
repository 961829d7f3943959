"""What both schemes in time start from, and what they give."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from dualporosity.assembly.right_side import Loads
from dualporosity.physics.fields import CONTINUA
from dualporosity.results.interpolant import Interpolant
from dualporosity.results.state import Numbers, State

#: Each continuum's pressure, less the reference_pressure, and the conduits' "velocity".
Values = dict[str, np.ndarray]


@dataclass
class Point:
    """The values at one time. Where they are known, also their slopes, rates and whole state."""

    time: float
    values: Values
    slopes: Values | None = None
    rates: Numbers | None = None
    state: State | None = None


class Stride(NamedTuple):
    """All that decides a step, besides its start. It may pass `stop`, the next time of interest."""

    size: float
    end: float
    stop: float
    exponential: bool = False


class Step(Protocol):
    """A step, which knows the flow at every time from its stride's `stop` to its `end`."""

    stride: Stride
    #: Those at its end.
    loads: Loads

    def interpolant(self, time: float) -> Interpolant:
        """Return the state."""

    def point(self, time: float) -> Point:
        """Return what a next step would start from."""

    def volumes(self, time: float) -> Numbers:
        """Integrate the rates from its start. They match the change in storage to round-off."""


def values_of(interpolant: Interpolant, reference_pressure: float) -> Values:
    """Pick the values out of a state."""
    pressures = {name: interpolant.pressure(name, reference_pressure) for name in CONTINUA}
    return pressures | {"velocity": interpolant.velocity("conduit")}
