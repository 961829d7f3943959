"""The versions of Firedrake that are tested, and what happens when another lacks a private part.

Importing this module loads neither Firedrake nor MPI.
"""

import logging
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from dualporosity.errors import InputError

#: The release series of Firedrake that the tests are run with, as year.month.
TESTED = ("2026.10",)


class UnsupportedFiredrake(InputError):
    """The installed Firedrake, or its PETSc, lacks something that the package uses."""

    def __init__(self, purpose: str, missing: str) -> None:
        super().__init__(purpose, missing)

    def __str__(self) -> str:
        return f"{self.cause}. Install a tested version of Firedrake"

    @property
    def cause(self) -> str:
        """What is missing and what it is for, with the versions found and tested."""
        purpose, missing = self.args
        return (
            f"Firedrake {firedrake_version()} lacks what dualporosity uses {purpose} ({missing}). "
            f"It is tested with Firedrake {' and '.join(TESTED)}"
        )


@cache
def firedrake_version() -> str:
    """Return the version of the installed Firedrake, without importing it."""
    from importlib import metadata

    try:
        return metadata.version("firedrake")
    except metadata.PackageNotFoundError:
        return "(of an unknown version)"


def is_tested() -> bool:
    """Tell whether Firedrake is a release of a tested series. A development version is not."""
    release = re.fullmatch(r"(\d+\.\d+)(\.\d+)?(\.post\d+)?", firedrake_version())
    return release is not None and release[1] in TESTED


@cache
def warn_if_untested() -> None:
    """Warn, once and on rank 0, if this version of Firedrake has not been tested."""
    if not is_tested() and _is_first_rank():
        warnings.warn(
            f"dualporosity is tested with Firedrake {' and '.join(TESTED)}, but this is Firedrake "
            f"{firedrake_version()}. It may run more slowly, or fail. If so, install a tested "
            "version",
            stacklevel=1,
        )


@contextmanager
def private_parts(purpose: str) -> Iterator[None]:
    """Raise `UnsupportedFiredrake` if a block fails to import a name, or to find an attribute.

    `purpose` completes the message, as in "to compile C code". With an untested Firedrake a
    `TypeError` counts too, since that is how a changed signature shows. All ranks have the same
    Firedrake, so all fail at the same statement.
    """
    try:
        yield
    except (ImportError, AttributeError, TypeError) as error:
        if isinstance(error, TypeError) and is_tested():
            raise
        raise UnsupportedFiredrake(purpose, str(error)) from error


def note_fallback(error: UnsupportedFiredrake, consequence: str) -> None:
    """Log, once and on rank 0, that a private part is missing, and what follows for the user."""
    _log_once(f"{error.cause}. {consequence}")


@cache
def _log_once(message: str) -> None:
    if _is_first_rank():
        logging.getLogger("dualporosity.backend").warning(message)


def _is_first_rank() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is None or not mpi.Is_initialized() or mpi.COMM_WORLD.rank == 0
