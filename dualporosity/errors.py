"""The package's two errors. Each is raised on all ranks together."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """The problem, or a file that describes it, is wrong."""


class SolverError(RuntimeError):
    """The problem is valid, but the solver did not reach its solution."""


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the nearest of the known names, and lists a few."""
    names = {str(item).lower(): str(item) for item in known}
    if not names:
        return "There are none."
    nearest = get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    listed = ", ".join(list(names.values())[:12]) + (", ..." if len(names) > 12 else "")
    guess = f"Did you mean '{names[nearest[0]]}'? " if nearest else ""
    return f"{guess}The choices are: {listed}."


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Start the message of an `InputError` with the file or key that it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def abort_on_uncaught() -> None:
    """Let an exception that nothing catches end all ranks, which would otherwise wait for it.

    Firedrake sees to this too, but only from its import on, and we import it late.
    """
    show = sys.excepthook

    def show_and_abort(*exception: Any) -> None:
        show(*exception)
        mpi = sys.modules.get("mpi4py.MPI")
        if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
            try:
                sys.stderr.flush()
                sys.stdout.flush()
            finally:
                mpi.COMM_WORLD.Abort(1)

    sys.excepthook = show_and_abort
