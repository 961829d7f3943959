"""Keep what a fit's last run in time has computed, so that its files need no further run."""

from collections.abc import Iterable
from typing import NamedTuple

from dualporosity.output import vtk
from dualporosity.solution import Solution
from dualporosity.transient.simulation import Simulation

#: A run is not kept if the ParaView files of its frames would take more bytes than this.
_MOST_BYTES = 1e8


class FinishedRun(NamedTuple):
    """A run that has reached its last report, and whose solver still has the run's values.

    Attributes:
        simulation: The run, with its history and its last solution.
        frames: The solutions that ParaView gets, by their times.
    """

    simulation: Simulation
    frames: dict[float, Solution]


class Wanted(NamedTuple):
    """The report times of the run that writes a case's files, and those that get a frame."""

    reports: list[float]
    frames: frozenset[float]

    def is_met_by(self, reports: Iterable[float], first: Solution) -> bool:
        """Tell whether a run from the solution `first` can stand in for the wanted one.

        It must have the same reports, but for one at its start, which costs no solve. Its frames
        must also be small enough to keep. The call is collective.
        """
        if list(reports) not in (self.reports, [first.time, *self.reports]):
            return False
        size = len(self.frames) * vtk.frame_bytes(first._fields)
        return first.domain.comm.bcast(size <= _MOST_BYTES)
