"""Turn any exception into one message and an exit status."""

import errno
import os
import sys
import traceback
from typing import NamedTuple

from dualporosity.cli import caches
from dualporosity.errors import InputError, SolverError

# The command's exit statuses.
UNEXPECTED = 1
BAD_INPUT = 2
SOLVER_FAILED = 3
INTERRUPTED = 130

_TRACEBACK = "DUALPOROSITY_TRACEBACK"


class Failure(NamedTuple):
    """Why a rank has stopped: a message of one line, and the exit status.

    It is `orderly` if, when all ranks meet it, they can still clean up with collective calls.
    """

    message: str
    status: int
    orderly: bool = True


def described(error: BaseException) -> Failure:
    """Return the failure for an exception, with any notes that were added to it on its way."""
    if os.environ.get(_TRACEBACK):
        traceback.print_exception(error)
    failure = _classified(error)
    return failure._replace(message=" ".join([failure.message, *getattr(error, "__notes__", [])]))


def cause_of(error: Exception) -> str:
    """Describe, in one line, an error that the command survives."""
    if os.environ.get(_TRACEBACK):
        traceback.print_exception(error)
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return _one_line(error)


def is_broken_pipe(error: BaseException) -> bool:
    """Tell whether an error comes from printing to a pipe whose reader, such as `head`, has gone.

    When one of PETSc's monitors prints there, the cause is only in the text of the solver's error.
    """
    if isinstance(error, BrokenPipeError):
        return True
    return not isinstance(error, InputError) and os.strerror(errno.EPIPE) in str(error)


def _one_line(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split()).rstrip(".:")


def _classified(error: BaseException) -> Failure:
    """Choose an exception's message and exit status, and whether the exit can be orderly."""
    if isinstance(error, InputError):
        return Failure(str(error), BAD_INPUT)
    if isinstance(error, SolverError):
        return Failure(str(error), SOLVER_FAILED)
    if isinstance(error, MemoryError):
        advice = "out of memory; try preset = 'multigrid', or more nodes"
        return Failure(advice, SOLVER_FAILED, orderly=False)
    if isinstance(error, KeyboardInterrupt):
        return Failure("interrupted", INTERRUPTED, orderly=False)
    if trouble := caches.trouble(error):
        return Failure(trouble, BAD_INPUT, orderly=False)
    if isinstance(error, OSError):
        return Failure(f"{error.filename or 'writing'}: {error.strerror or error}", BAD_INPUT)
    if type(error).__module__ == "petsc4py.PETSc" and "firedrake" not in sys.modules:
        return Failure("PETSc could not start; check its options", BAD_INPUT, orderly=False)
    message = f"unexpected {_one_line(error)}. Set {_TRACEBACK}=1 to see where."
    return Failure(message, UNEXPECTED, orderly=False)
