"""The package's two errors, and helpers for their messages.

Each error is raised on all ranks together, so a parallel script may catch it and go on.
"""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """The problem, or a file that describes it, is wrong.

    The message names the value or the file, and says what would be accepted. The command ends with
    status 2 on this error.

    Examples
    --------
    >>> try:
    ...     dp.Disc(well_radius=0)
    ... except dp.InputError as error:
    ...     print(error)
    well_radius must be positive, not 0
    """


class SolverError(RuntimeError):
    """The problem is valid, but the solver did not reach its solution.

    The message says what failed and what to try. The command ends with status 3 on this error.

    Examples
    --------
    >>> try:
    ...     solution = dp.solve(problem, preset="multigrid")
    ... except dp.SolverError:
    ...     solution = dp.solve(problem, preset="direct")
    """


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return a hint for an unknown name: the nearest known name, and the first twelve choices."""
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
    """Install a hook that aborts the MPI job when an exception goes uncaught on any rank.

    The other ranks would otherwise wait for ever. Firedrake installs such a hook too, but only when
    it is imported, and this package imports it late.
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
