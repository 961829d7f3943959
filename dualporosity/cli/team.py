"""How the ranks end together, whichever of them fails.

A rank that has failed cannot know whether the others have too, or whether they wait for it inside
some other call. So it goes to a meeting, on a communicator that nothing else uses. If all come,
the first rank reports for them. If they do not, one of the ranks that have come reports, and
aborts the job.
"""

import os
import sys
from contextlib import suppress
from functools import cache
from time import monotonic, sleep
from typing import TYPE_CHECKING, NoReturn

from dualporosity.cli import launch
from dualporosity.cli.failures import UNEXPECTED, Failure
from dualporosity.cli.notices import Warnings, say

if TYPE_CHECKING:
    from mpi4py import MPI

#: In seconds: how long a failed rank waits for the others, for a rival's claim to report, and
#: for that rival to abort the job.
_PATIENCE, _CLAIM, _LAST_RESORT = 4.0, 0.5, 30.0


class OtherRankFailed(Exception):
    """Stops a rank that has learnt of another's failure at a meeting."""


class Team:
    """The ranks of one command.

    Attributes:
        warnings: Their warnings. After a meeting, all ranks have the same list.
        alone: Whether the command has no use for MPI, even under a launcher.
        has_met: Whether this rank has been to a meeting, which starts MPI.
    """

    def __init__(self) -> None:
        self.warnings, self.alone, self.has_met = Warnings(), False, False
        self._failures: list[Failure | None] = []

    def meet(self) -> None:
        """Print the warnings of all ranks, and stop if one of them has failed. It is collective."""
        self.has_met = True
        _meeting_place().Ibarrier().Wait()
        self._compare(None)
        if any(self._failures):
            raise OtherRankFailed

    def fail(self, failure: Failure) -> int:
        """Report a failure once for all ranks, and return the exit status or end the job."""
        if any(self._failures):
            return self._end(told=False)
        # Starting MPI can fail too, so what is known before that is said before that.
        early = not self.has_met
        if early and launch.is_first():
            say("error", failure.message)
        if early and (self.alone or (launch.launcher_rank() is None and not _mpi_is_loaded())):
            return failure.status
        comm = _meeting_place()
        if not _completes(comm.Ibarrier(), _PATIENCE):
            self._abort(failure, told=early and comm.rank == 0)
        self._compare(failure)
        return self._end(told=early and comm.rank == 0)

    def _compare(self, failure: Failure | None) -> None:
        comm = _meeting_place()
        news = comm.allgather((self.warnings.fresh, failure))
        self.warnings.fresh = []
        self.warnings.merge((text for texts, _ in news for text in texts), aloud=comm.rank == 0)
        self._failures = [failure for _, failure in news]

    def _end(self, told: bool) -> int:
        """End a job whose ranks have all come to the meeting."""
        comm = _meeting_place()
        # What nobody expected on one rank is often a mere echo of another's error.
        failure = min(filter(None, self._failures), key=lambda each: each.status == UNEXPECTED)
        if comm.rank == 0 and not told:
            say("error", failure.message)
        _flush()
        comm.Barrier()  # a launcher kills all ranks once one has failed
        if comm.size > 1 and not (failure.orderly and len(set(self._failures)) == 1):
            os._exit(
                failure.status
            )  # PETSc's clean-up is collective, and the ranks are not in step
        return failure.status

    def _abort(self, failure: Failure, told: bool) -> NoReturn:
        """End a job some of whose ranks cannot come to the meeting."""
        comm = _meeting_place()
        if not _wins_claim(comm):
            sleep(_LAST_RESORT)
        self.warnings.merge(self.warnings.fresh, aloud=True)
        if not told:
            say("error", failure.message)
        abort(failure.status)


def abort(status: int) -> NoReturn:
    """End all ranks at once."""
    _flush()
    if (comm := _meeting_place()).size > 1:
        comm.Abort(status)
    os._exit(status)


def _mpi_is_loaded() -> bool:
    return "mpi4py.MPI" in sys.modules


@cache
def _meeting_place() -> "MPI.Intracomm":
    """Start MPI. On every path, this is the command's first collective call."""
    from mpi4py import MPI

    return MPI.COMM_WORLD.Dup()


def _completes(request: "MPI.Request", seconds: float) -> bool:
    deadline = monotonic() + seconds
    while not request.Test():
        if monotonic() > deadline:
            return False
        sleep(0.005)
    return True


def _wins_claim(comm: "MPI.Intracomm") -> bool:
    """Choose one of the failed ranks: the first to claim or, of those that tie, the lowest."""
    if comm.Iprobe():
        return False
    claims = [comm.Isend(b"", rank) for rank in range(comm.size) if rank != comm.rank]
    deadline = monotonic() + _CLAIM
    while monotonic() < deadline:
        claims = [claim for claim in claims if not claim.Test()]
        sleep(0.005)
    return not any(comm.Iprobe(rank) for rank in range(comm.rank))


def _flush() -> None:
    with suppress(OSError, ValueError):
        sys.stdout.flush()
