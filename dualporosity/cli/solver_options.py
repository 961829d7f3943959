"""Pass the command line's PETSc options on, and report PETSc's failures at start-up and at exit."""

import atexit
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from dualporosity.base.files import read_bytes
from dualporosity.cli import coordination, launch
from dualporosity.cli.failures import BAD_INPUT
from dualporosity.cli.notices import say
from dualporosity.errors import InputError

_OPTION = re.compile(r"-[A-Za-z]\w+")
#: The options that PETSc reads only when it ends, or before it keeps track of their use.
_READ_APART = re.compile(r"options_|log_|malloc|memory_view|objects_dump|citations|saws|x_virtual")
#: A viewer is written type:file:format. PETSc itself expands a name with ${...} or ~ in it.
_VIEWER_FILE = re.compile(r"(?:^|,)(?:ascii|binary)?:([^:,$~]+)(?=[:,]|$)")


def split(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Separate a program's own arguments from PETSc's options, which have one dash."""
    ours: list[str] = []
    options: list[str] = []
    for previous, word in zip(["", *arguments], arguments, strict=False):
        follows_option = _OPTION.fullmatch(previous) and not word.startswith("--")
        if _OPTION.fullmatch(word) or (follows_option and not word.endswith(".toml")):
            options.append(word)
        else:
            ours.append(word)
    return ours, options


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


def warn_of_unused() -> None:
    """Warn of the command line's options that PETSc has not read. Call it after the solves."""
    from petsc4py import PETSc

    database = PETSc.Options()
    names = [word[1:] for word in sys.argv[1:] if _OPTION.fullmatch(word)]
    present = database.getAll()
    unused = [n for n in names if n in present and not (database.used(n) or _READ_APART.match(n))]
    if unused and launch.is_first():
        listed = ", ".join(f"-{name}" for name in unused)
        warnings.warn(f"PETSc did not use these options: {listed}", stacklevel=1)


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
