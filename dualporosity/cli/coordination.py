"""How the ranks end together, whichever of them fails.

A rank that has failed cannot know whether the others have too, or whether they wait for it inside
some other call. So it goes to a meeting, on a communicator that nothing else uses. If all come,
the first rank reports for them. If they do not, one of the ranks that have come reports, and
aborts the job.
"""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from time import monotonic, sleep
from typing import TYPE_CHECKING, NoReturn

from dualporosity.base import interrupts
from dualporosity.cli import launch
from dualporosity.cli.failures import UNEXPECTED, Failure, described
from dualporosity.cli.notices import Warnings, say

if TYPE_CHECKING:
    from mpi4py import MPI

#: In seconds: how long a failed rank waits for the others, for a rival's claim to report, and
#: for that rival to abort the job.
_PATIENCE, _CLAIM, _LAST_RESORT = 4.0, 0.5, 30.0
#: How long an interrupted rank waits. Open MPI kills it a second after the signal.
_HURRY = 0.2


class OtherRankFailed(Exception):
    """Stops a rank that has learnt of another's failure at a meeting."""


class Coordinator:
    """The ranks of one command.

    Attributes:
        warnings: Their warnings. After a meeting, all ranks have the same list.
        alone: Whether the command has no use for MPI, even under a launcher.
        has_started_mpi: Whether this rank has been to a meeting, which starts MPI.
    """

    def __init__(self) -> None:
        self.warnings, self.is_serial, self.has_started_mpi = Warnings(), False, False
        self._failures: list[Failure | None] = []

    @contextmanager
    def started(self) -> Iterator[None]:
        """Start MPI and Firedrake. Within the block, an interrupt on any rank ends the whole job.

        A rank that is one of several does not unwind its stack then. Cleaning up after PETSc is
        collective, and the other ranks may be anywhere.
        """
        with interrupts.postponed():
            self.has_started_mpi = True
            size = _meeting_place().size
        self.synchronise()
        if size == 1:
            launch.load_firedrake()
            yield
            return
        with interrupts.handled_by(self._interrupted):
            launch.load_firedrake()
            # Open MPI passes Ctrl-C on as SIGTERM, which PETSc would report as a crash.
            signal.signal(signal.SIGTERM, self._interrupted)
            try:
                yield
            finally:
                signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def _interrupted(self, number: int, _: object) -> NoReturn:
        """Handle a signal on one of several ranks. The others may have had none."""
        for each in (signal.SIGINT, signal.SIGTERM):
            signal.signal(each, signal.SIG_IGN)
        failure = described(KeyboardInterrupt())
        if number == signal.SIGTERM:
            failure = failure._replace(message="interrupted by SIGTERM", status=128 + number)
        os._exit(self.fail(failure, _HURRY))

    def synchronise(self) -> None:
        """Print the warnings of all ranks, and stop if one of them has failed. It is collective."""
        interrupts.check()
        _meeting_place().Ibarrier().Wait()
        self._compare_or_stop()

    def synchronise_after_optional(self, trouble: str | None, before_leaving: Callable[[], None]) -> None:
        """Meet after work that the results do not need, and make one warning of any trouble in it.

        If the other ranks do not come, they are waiting within that work for this one. It then
        gives its warning, calls `before_leaving`, and ends the job as a success.
        """
        comm = _meeting_place()
        if trouble is None:
            self.synchronise()
        else:
            interrupts.check()
            if not _completes(comm.Ibarrier(), _PATIENCE):
                self._take_the_floor()
                self.warnings.merge([trouble], aloud=True)
                before_leaving()
                abort(0)
            self._compare_or_stop()
        troubles = [each for each in comm.allgather(trouble) if each is not None]
        self.warnings.merge(troubles[:1], aloud=comm.rank == 0)

    def _compare_or_stop(self) -> None:
        self._compare(None)
        if any(self._failures):
            raise OtherRankFailed

    def fail(self, failure: Failure, patience: float = _PATIENCE) -> int:
        """Report a failure once for all ranks, and return the exit status or end the job."""
        if any(self._failures):
            return self._end(told=False)
        # Starting MPI can fail too, so what is known before that is said before that.
        early = not self.has_started_mpi
        if early and launch.is_first():
            say("error", failure.message)
        if early and (self.is_serial or (launch.launcher_rank() is None and not _mpi_is_loaded())):
            return failure.status
        comm = _meeting_place()
        if not _completes(comm.Ibarrier(), patience):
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
        self._take_the_floor()
        if not told:
            say("error", failure.message)
        abort(failure.status)

    def _take_the_floor(self) -> None:
        """Wait to be ended unless this rank is the one to speak, and then print its warnings."""
        if not _wins_claim(_meeting_place()):
            sleep(_LAST_RESORT)
        self.warnings.merge(self.warnings.fresh, aloud=True)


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
