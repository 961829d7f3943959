"""MPI helpers: errors that all ranks share, reductions, and messages of any size.

An error on one rank alone would leave the others waiting in their next collective call. So code
that can fail on some ranks runs inside `together`. All functions but `large` are collective.
"""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

T = TypeVar("T")


def large(comm: MPI.Comm) -> pkl5.Intracomm:
    """Wrap a communicator so that it can send Python objects that grow with the mesh.

    mpi4py's own `bcast`, `gather`, `scatter`, `allgather` and `alltoall` stop at 2 GiB in all. The
    wrapper's do not, but its `allreduce` still does. An array that a rank sends to itself may share
    its memory with the original.
    """
    return pkl5.Intracomm(comm)


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank the error that the block raised on any. The block must not communicate.

    If several ranks fail, all raise the error of the lowest of them.
    """
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    lowest_failed = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if lowest_failed < comm.size:
        shared = comm.bcast(_portable(failure), root=lowest_failed)
        raise failure if failure is not None and comm.rank == lowest_failed else shared


def _portable(error: Exception | None) -> Exception | None:
    """Return an error that can be pickled: a copy, or else a `RuntimeError` with its text."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def on_root(comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task on rank 0, and give its result or its error to every rank."""
    with together(comm):
        result = task() if comm.rank == 0 else None
    return large(comm).bcast(result)


def anywhere(comm: MPI.Comm, flags: np.ndarray | bool) -> bool:
    """Tell whether a flag is set on any rank."""
    return comm.allreduce(bool(np.any(flags)), op=MPI.LOR)


def total(comm: MPI.Comm, values: np.ndarray) -> float:
    """Return the sum of all entries on all ranks."""
    return comm.allreduce(float(np.sum(values)))


def totals(comm: MPI.Comm, labels: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Sum, over all ranks, the values that carry each label from 0 to count - 1."""
    sums = np.bincount(labels, values, minlength=count).astype(float)
    comm.Allreduce(MPI.IN_PLACE, sums)
    return sums


def offset(comm: MPI.Comm, count: int) -> int:
    """Return the sum of a count over the lower ranks, which is this rank's first global index."""
    return sum(comm.allgather(int(count))[: comm.rank])
