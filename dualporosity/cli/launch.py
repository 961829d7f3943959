"""What the command needs to know about how it was started, without loading MPI for it."""

import os
import signal
import sys
from contextlib import suppress
from importlib import import_module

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
    if (rank := _number(*_RANK_VARIABLES)) is not None:
        return rank
    # A batch script and the shell of salloc or `srun --pty` are task 0 too, but have no peers.
    rank, step = _number("SLURM_PROCID"), _number("SLURM_STEP_ID", "SLURM_STEPID")
    ordinary = step is not None and step < _SPECIAL_STEPS and "SLURM_PTY_PORT" not in os.environ
    several = (_number("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS") or 1) > 1
    return rank if rank or (ordinary and several) else None


def _number(*names: str) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)


def is_first() -> bool:
    """Tell whether this rank speaks for all. MPI knows best, once it is loaded."""
    if "mpi4py.MPI" in sys.modules:
        return sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0
    return not launcher_rank()


def silence_other_ranks() -> None:
    """Let only the first rank print."""
    if not is_first():
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    with suppress(AttributeError):
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]


def load_firedrake() -> None:
    """Import Firedrake, and refuse a build of it that cannot work.

    The extras that it would take up are left out. They cost each rank up to 120 MiB and a second.
    """
    from dualporosity.backend.preparation import prepare_firedrake

    hidden = [name for name in ("matplotlib", "numba", "netgen") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import_module("firedrake")
    finally:
        for name in hidden:
            del sys.modules[name]
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would report a crash
    prepare_firedrake()


def reader_has_gone() -> int:
    """End quietly, as other commands do when `head` has read enough. Return the exit status."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 128 + signal.SIGPIPE


def has_terminal() -> bool:
    """Tell whether a person sees standard error. Under mpiexec, that is the parent's."""
    if launcher_rank() is None:
        return sys.stderr.isatty()
    with suppress(OSError):
        return os.readlink(f"/proc/{os.getppid()}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    return False
