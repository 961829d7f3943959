"""PETSc's options on the command line, and its errors as it starts and ends."""

import atexit
import os
import re
import sys
from pathlib import Path

from dualporosity.base.files import read_bytes
from dualporosity.cli import coordination, launch
from dualporosity.cli.failures import BAD_INPUT
from dualporosity.cli.notices import say
from dualporosity.errors import InputError

#: A viewer is written type:file:format. PETSc itself expands a name with ${...} or ~ in it.
_VIEWER_FILE = re.compile(r"(?:^|,)(?:ascii|binary)?:([^:,$~]+)(?=[:,]|$)")


def prepare(options: list[str]) -> None:
    """PETSc reads `sys.argv` when Firedrake is imported: leave it only what is meant for it."""
    sys.argv[1:] = [*options, "-options_left", "no"] if "-options_left" not in options else options
    given = [*os.environ.get("PETSC_OPTIONS", "").split(), *options]
    if launch.is_first():  # which alone opens these files
        for option, value in zip(given, given[1:], strict=False):
            _check_files(option, value)
    if "petsc4py.PETSc" not in sys.modules:
        atexit.register(_finish)  # before Firedrake's handlers, so that it runs after them


def _check_files(option: str, value: str) -> None:
    """Refuse now what would fail later: -log_view opens its file only after the solve."""
    if option == "-options_file" and not re.search("[$~]", value):
        read_bytes(Path(value))
    elif re.fullmatch(r"-\w*(view|monitor|converged_reason)\w*", option):
        for name in set(_VIEWER_FILE.findall(value)) - {"stdout", "stderr"}:
            path = Path(name)
            place = path if path.exists() else path.parent
            if path.is_dir() or not path.parent.is_dir() or not os.access(place, os.W_OK):
                raise InputError(f"{option}: cannot write to {name}; check its folder")


def _finish() -> None:
    """Have PETSc write its log. If that fails on one rank, the others would wait for ever."""
    petsc = sys.modules.get("petsc4py.PETSc")
    if petsc and petsc.Sys.isInitialized() and petsc.Log.isActive():
        petsc._finalize()
        if not petsc.Sys.isFinalized():
            say("error", "PETSc could not write its log; check -log_view")
            coordination.abort(BAD_INPUT)
