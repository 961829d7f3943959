"""Find out how the command was launched, and import Firedrake for it.

The rank is read from the launcher's environment variables, so that `--help` and errors in a case
are printed once, and quickly, without starting MPI.
"""

import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

#: Open MPI, PMIx, MPICH and Intel MPI, MVAPICH, and Cray's PALS and ALPS. Any of them may run
#: inside a Slurm job, so they come before Slurm's own variable.
_RANK_VARIABLES = (
    "OMPI_COMM_WORLD_RANK",
    "PMIX_RANK",
    "PMI_RANK",
    "MV2_COMM_WORLD_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
)
#: Slurm numbers its batch, external and interactive steps from here on.
_SPECIAL_STEPS = 0xFFFFFFF0


def launcher_rank() -> int | None:
    """Return the rank that a launcher gave this process, or None for a plain command."""
    if (rank := _integer_variable(*_RANK_VARIABLES)) is not None:
        return rank
    # A batch script and the shell of salloc or `srun --pty` are task 0 too, but have no peers.
    rank = _integer_variable("SLURM_PROCID")
    step = _integer_variable("SLURM_STEP_ID", "SLURM_STEPID")
    tasks = _integer_variable("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS") or 1
    ordinary = step is not None and step < _SPECIAL_STEPS and "SLURM_PTY_PORT" not in os.environ
    return rank if rank or (ordinary and tasks > 1) else None


def _integer_variable(*names: str) -> int | None:
    """Return the first of some environment variables that holds a whole number, or None."""
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)


def is_first() -> bool:
    """Tell whether this is rank 0, which prints for all. MPI is asked if it has been loaded."""
    if "mpi4py.MPI" in sys.modules:
        return sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0
    return not launcher_rank()


def silence_other_ranks() -> None:
    """Discard the standard output of all ranks but 0, and let no character fail to print."""
    if not is_first():
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    with suppress(AttributeError):
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]


@contextmanager
def importing() -> Iterator[None]:
    """Hide the modules that the block imports from Python's garbage collector.

    They last as long as the process. Scanning them as they load, and again at the exit, would take
    a fifth of a small run.
    """
    was_enabled, count = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > count:
            gc.freeze()
        if was_enabled:
            gc.enable()


@importing()
def load_firedrake() -> None:
    """Import Firedrake without its optional extras, and refuse a build of it that cannot work."""
    from dualporosity.backend.preparation import import_firedrake, prepare_firedrake

    import_firedrake()
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would report a crash
    prepare_firedrake()


def reader_has_gone() -> int:
    """Discard further output after a broken pipe, as when `head` has read enough.

    Return the exit status that other commands have in that case.
    """
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 128 + signal.SIGPIPE


def has_terminal() -> bool:
    """Tell whether standard error goes to a terminal. Under mpiexec, the launcher's counts."""
    if launcher_rank() is None:
        return sys.stderr.isatty()
    with suppress(OSError):
        return os.readlink(f"/proc/{os.getppid()}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    return False
