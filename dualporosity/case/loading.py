"""Load a case file, for Python and for the command alike."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dualporosity.base.parallel import together
from dualporosity.case.fitting import parameters
from dualporosity.case.reading import read_case
from dualporosity.case.schema import Case
from dualporosity.case.study import Study
from dualporosity.errors import InputError, about


def load_case(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Study:
    """Read a case file, with its mesh and its data files, as the `dualporosity` command does.

    The call is collective over `MPI.COMM_WORLD`: every rank gives the same arguments, and must see
    the same case file. Neither it nor `solve` writes any results.

    Parameters
    ----------
    path : str or path-like
        The TOML file. The relative file names in it, and in `overrides`, lead from its folder.
    overrides : mapping, optional
        Values that replace the file's, by dotted key, as for `--set`. They are applied in order.
        A text is read as it is after the `=` of `--set`, so it may have a unit, as in "2 cP".
        Numbers are taken as in the file, which means in SI units unless their table gives another.
        Lists, NumPy arrays and mappings stand for TOML's arrays and tables. A mapping replaces
        the whole table at its key.

    Returns
    -------
    case : Study
        `case.problem` is the `Problem`, in SI units. A value marked `{ fit = ... }` has its start.
        `case.solve()` returns the steady `Solution` or, if the case runs in time, the last one.

    Raises
    ------
    InputError
        On all ranks, if the case, an override or a file that the case names is wrong. The message
        gives the file and the key. What only a solver's set-up can find, such as a negative
        permeability, is raised by `solve`.

    Examples
    --------
    >>> import dualporosity as dp
    >>> case = dp.load_case("well.toml", {"fluid.viscosity": "2 cP", "degree": 3})
    >>> case.problem.degree
    3
    >>> solution = case.solve()
    >>> rate = solution.outflow["outlet"]["conduit"]  # in m^3/s
    """
    with together(MPI.COMM_WORLD):
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must be the name of a case file, not {path!r:.60}")
        if not isinstance(overrides, Mapping | None):
            raise InputError(
                'overrides must be a mapping, such as {"fluid.viscosity": "2 cP"}, '
                f"not {overrides!r:.60}"
            )
        path = Path(path)
        case = read_case(path, overrides or {})
    with about(path):
        study = load_study(case, path)
        study.initial()  # reads `initial.file`, so that solving needs no file
    return study


def load_study(case: Case, path: Path) -> Study:
    """Build the study of a case that was read from `path`, and check its marks. It is collective.

    This is the part of `load_case` that needs Firedrake. The command calls `read_case` itself
    first, so that it can report a misspelt key before that slow import.
    """
    _require_one_case(case, MPI.COMM_WORLD)
    study = Study(case, path.parent)
    parameters(study)
    return study


def _require_one_case(case: Case, comm: MPI.Comm) -> None:
    """Check that the ranks, each of which has read the case file itself, have the same case."""
    if comm.size > 1:
        digests = comm.allgather(hashlib.sha256(ascii(case._data).encode()).digest())
        for rank, digest in enumerate(digests):
            if digest != digests[0]:
                raise InputError(
                    f"rank {rank} has read another case than rank 0. Give every node the same "
                    "file, or name one that they all see"
                )
