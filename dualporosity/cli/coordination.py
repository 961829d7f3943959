"""Keep the ranks' warnings and failures in step, and end all ranks together when one fails.

A rank that has failed cannot know whether the others have too, or whether they wait for it inside
some collective call. So it enters a nonblocking barrier, on a communicator that nothing else uses.
Healthy ranks enter the same barrier between the phases of their work. If all ranks arrive, they
exchange their failures, and the first rank reports for all. If they do not arrive in time, the
failed ranks elect one of themselves, which reports and calls MPI_Abort.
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

#: How long a failed rank waits for the others to reach the barrier, in seconds.
_PATIENCE = 4.0
#: How long an interrupted rank waits. Open MPI kills it a second after the signal.
_PATIENCE_IF_INTERRUPTED = 0.2
#: How long a failed rank listens for another's claim to report the failure.
_ELECTION_TIME = 0.5
#: How long a rank that has lost the election waits for the winner to abort the job.
_WAIT_FOR_ABORT = 30.0


class OtherRankFailed(Exception):
    """Raised on a healthy rank that learns at a barrier that another has failed."""


class Coordinator:
    """One rank's part in sharing the warnings and the failures of a command.

    Attributes
    ----------
    warnings
        The warnings so far. After `synchronise`, all ranks have the same list.
    is_serial
        Whether the command has no use for MPI, even under a launcher.
    has_started_mpi
        Whether `started` has been entered.
    """

    def __init__(self) -> None:
        self.warnings = Warnings()
        self.is_serial = False
        self.has_started_mpi = False
        #: Each rank's failure, or None, as of the last barrier.
        self._failures: list[Failure | None] = []

    @contextmanager
    def started(self) -> Iterator[None]:
        """Start MPI and Firedrake. Within the block, an interrupt on any rank ends the whole job.

        A rank that is one of several does not unwind its stack then. Cleaning up after PETSc is
        collective, and the other ranks may be anywhere.
        """
        with interrupts.postponed():
            self.has_started_mpi = True
            size = _private_comm().size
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
        for ignored in (signal.SIGINT, signal.SIGTERM):
            signal.signal(ignored, signal.SIG_IGN)
        failure = described(KeyboardInterrupt())
        if number == signal.SIGTERM:
            failure = failure._replace(message="interrupted by SIGTERM", status=128 + number)
        os._exit(self.fail(failure, _PATIENCE_IF_INTERRUPTED))

    def synchronise(self) -> None:
        """Print the warnings of all ranks, and raise if any rank has failed. It is collective."""
        interrupts.check()
        _private_comm().Ibarrier().Wait()
        self._exchange_or_stop()

    def synchronise_after_optional(
        self, trouble: str | None, before_leaving: Callable[[], None]
    ) -> None:
        """Synchronise after work that the results do not need, such as a picture.

        `trouble` describes this rank's failure in that work, if any. It becomes one warning for all
        ranks. If the other ranks do not arrive, they are waiting for this one within that work. It
        then gives its warning, calls `before_leaving`, and ends the job as a success.
        """
        comm = _private_comm()
        if trouble is None:
            self.synchronise()
        else:
            interrupts.check()
            if not _completes(comm.Ibarrier(), _PATIENCE):
                self._become_reporter()
                self.warnings.merge([trouble], aloud=True)
                before_leaving()
                abort(0)
            self._exchange_or_stop()
        troubles = [each for each in comm.allgather(trouble) if each is not None]
        self.warnings.merge(troubles[:1], aloud=comm.rank == 0)

    def _exchange_or_stop(self) -> None:
        self._exchange(None)
        if any(self._failures):
            raise OtherRankFailed

    def fail(self, failure: Failure, patience: float | None = None) -> int:
        """Report a failure once for all ranks, and return the exit status or end the job."""
        if any(self._failures):
            return self._end(is_reported=False)
        # Starting MPI can fail too, so what is known before that is said before that.
        early = not self.has_started_mpi
        if early and launch.is_first():
            say("error", failure.message)
        if early and (self.is_serial or (launch.launcher_rank() is None and not _mpi_is_loaded())):
            return failure.status
        comm = _private_comm()
        if not _completes(comm.Ibarrier(), patience or _PATIENCE):
            self._abort(failure, is_reported=early and comm.rank == 0)
        self._exchange(failure)
        return self._end(is_reported=early and comm.rank == 0)

    def _exchange(self, failure: Failure | None) -> None:
        """Share the new warnings and any failure among all ranks, which have passed the barrier."""
        comm = _private_comm()
        news = comm.allgather((self.warnings.unshared, failure))
        self.warnings.unshared = []
        self.warnings.merge((text for texts, _ in news for text in texts), aloud=comm.rank == 0)
        self._failures = [failure for _, failure in news]

    def _end(self, is_reported: bool) -> int:
        """Report the failure of a job whose ranks have all passed the barrier, and return its
        status.
        """
        comm = _private_comm()
        # What nobody expected on one rank is often a mere echo of another's error.
        failure = min(filter(None, self._failures), key=lambda each: each.status == UNEXPECTED)
        if comm.rank == 0 and not is_reported:
            say("error", failure.message)
        _flush()
        comm.Barrier()  # a launcher kills all ranks once one has failed
        if comm.size > 1 and not (failure.orderly and len(set(self._failures)) == 1):
            # PETSc's clean-up is collective, and the ranks are not in step.
            os._exit(failure.status)
        return failure.status

    def _abort(self, failure: Failure, is_reported: bool) -> NoReturn:
        """Report a failure and abort the job, because some ranks cannot reach the barrier."""
        self._become_reporter()
        if not is_reported:
            say("error", failure.message)
        abort(failure.status)

    def _become_reporter(self) -> None:
        """Wait to be killed unless this rank wins the election, and then print its warnings."""
        if not _wins_election(_private_comm()):
            sleep(_WAIT_FOR_ABORT)
        self.warnings.merge(self.warnings.unshared, aloud=True)


def abort(status: int) -> NoReturn:
    """End all ranks at once."""
    _flush()
    if (comm := _private_comm()).size > 1:
        comm.Abort(status)
    os._exit(status)


def _mpi_is_loaded() -> bool:
    return "mpi4py.MPI" in sys.modules


@cache
def _private_comm() -> "MPI.Intracomm":
    """Return the barrier's communicator. The first call starts MPI, and is collective.

    On every path, that is the command's first collective call.
    """
    from mpi4py import MPI

    return MPI.COMM_WORLD.Dup()


def _completes(request: "MPI.Request", seconds: float) -> bool:
    """Tell whether a request completes within some seconds."""
    deadline = monotonic() + seconds
    while not request.Test():
        if monotonic() > deadline:
            return False
        sleep(0.005)
    return True


def _wins_election(comm: "MPI.Intracomm") -> bool:
    """Tell whether this failed rank is to report: the first to claim or, in a tie, the lowest."""
    if comm.Iprobe():
        return False
    claims = [comm.Isend(b"", rank) for rank in range(comm.size) if rank != comm.rank]
    deadline = monotonic() + _ELECTION_TIME
    while monotonic() < deadline:
        claims = [claim for claim in claims if not claim.Test()]
        sleep(0.005)
    return not any(comm.Iprobe(rank) for rank in range(comm.rank))


def _flush() -> None:
    with suppress(OSError, ValueError):
        sys.stdout.flush()
