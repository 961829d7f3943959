"""What the command needs to know about how it was started, without loading MPI for it."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
_RANK = next((int(os.environ[name]) for name in _RANK_VARIABLES if name in os.environ), None)


def _is_first() -> bool:
    if "mpi4py.MPI" in sys.modules:
        return sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0
    return not _RANK


def silence_other_ranks() -> None:
    """Let only the first rank print."""
    if not _is_first():
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    with suppress(AttributeError):
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]


def on_first_rank(task: Callable[[], None]) -> None:
    """Run a task once."""
    if _RANK is None:
        task()
    else:
        from dualporosity.parallel import MPI, on_root

        on_root(MPI.COMM_WORLD, task)


def prepare_petsc(options: list[str]) -> None:
    """PETSc reads `sys.argv` when Firedrake is imported: leave it only what is meant for it."""
    sys.argv[1:] = [*options, "-options_left", "no"] if "-options_left" not in options else options


def has_terminal() -> bool:
    """Tell whether a person sees standard error. Under mpiexec, that is the parent's."""
    if _RANK is None:
        return sys.stderr.isatty()
    with suppress(OSError):
        return os.readlink(f"/proc/{os.getppid()}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    return False


def fail(message: str, status: int) -> int:
    """Report an error that all ranks have met."""
    if _is_first():
        print(f"dualporosity: error: {message}", file=sys.stderr, flush=True)
    if _RANK is not None:
        from mpi4py import MPI

        # mpiexec kills all ranks once one has failed, so wait until the message is out.
        MPI.COMM_WORLD.barrier()
    return status


def abort(message: str, status: int) -> NoReturn:
    """Stop all ranks, after something that only this one may have met."""
    print(f"dualporosity: error: {message}", file=sys.stderr, flush=True)
    if _RANK is not None and "mpi4py.MPI" in sys.modules:
        sys.modules["mpi4py.MPI"].COMM_WORLD.Abort(status)
    sys.exit(status)
