"""Pass the command line's PETSc options on, and report PETSc's failures at start-up and at exit."""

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
    """Leave only PETSc's options in `sys.argv`, which PETSc reads when Firedrake is imported.

    Files that the options name, there or in PETSC_OPTIONS, are checked at once.
    """
    sys.argv[1:] = options
    if "-options_left" not in options:
        sys.argv += ["-options_left", "no"]
    given = [*os.environ.get("PETSC_OPTIONS", "").split(), *options]
    if launch.is_first():  # which alone opens these files
        for option, value in zip(given, given[1:], strict=False):
            _check_files(option, value)
    if "petsc4py.PETSc" not in sys.modules:
        atexit.register(_finish)  # before Firedrake's handlers, so that it runs after them


def _check_files(option: str, value: str) -> None:
    """Check that an option's file can be read or written. -log_view opens its file only at exit."""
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
        from dualporosity.backend.petsc import finalise

        if not finalise():
            say("error", "PETSc could not write its log; check -log_view")
            coordination.abort(BAD_INPUT)
