"""Explain an error that comes from a folder in which Firedrake keeps its compiled kernels."""

import os
import sqlite3
import tempfile
import traceback
from pathlib import Path

_MODULES = {"pyop2.caching", "pyop2.compilation", "pytools.persistent_dict"}
#: Firedrake derives these from FIREDRAKE_CACHE_DIR when it is imported, unless the user set them.
_VARIABLES = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
_USERS = {name for name in _VARIABLES if name in os.environ}


def trouble(error: BaseException) -> str | None:
    """Name the folder that is at fault and the variable that moves it, if a folder is at fault."""
    modules = {
        frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)
    }
    if not modules & _MODULES:
        return None
    folders = {name: Path(os.environ[name]) for name in _VARIABLES if name in os.environ}
    for variable, folder in folders.items():
        if cause := _blamed(error, variable, folder):
            return _advice(folder, cause, variable)
    # A full disk names no file, and the compiler that meets one just fails.
    if isinstance(error, OSError) or type(error).__name__ == "CompilationError":
        for variable, folder in (folders | {"TMPDIR": Path(tempfile.gettempdir())}).items():
            if cause := _refusal(folder):
                return _advice(folder, cause, variable)
    return None


def _blamed(error: BaseException, variable: str, folder: Path) -> str | None:
    """Return the cause, if the error itself points at this folder."""
    if isinstance(error, sqlite3.Error) and variable == "XDG_CACHE_HOME":
        return f"{error} (its database needs room, and file locks)"
    if isinstance(error, OSError) and isinstance(error.filename, str | os.PathLike):
        path = Path(error.filename)
        if path.is_relative_to(folder) or folder.is_relative_to(path):
            return error.strerror
    return None


def _refusal(folder: Path) -> str | None:
    """Try to write a file as large as a kernel, and return the cause if that fails."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(bytes(2**20))
    except OSError as error:
        return error.strerror
    return None


def _advice(folder: Path, cause: str, variable: str) -> str:
    if variable in _VARIABLES and variable not in _USERS:
        variable = "FIREDRAKE_CACHE_DIR"
    return (
        f"cannot keep compiled kernels in {folder}: {cause}. "
        f"Set {variable} to a folder that you can write to"
    )
