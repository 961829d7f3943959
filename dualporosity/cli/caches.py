"""Explain an error that comes from a folder in which Firedrake caches its compiled kernels.

Such an error surfaces deep in Firedrake, as an `OSError`, an SQLite error or a failed compilation.
The message made here names the folder, and the environment variable that moves it.
"""

import os
import sqlite3
import tempfile
from pathlib import Path

from dualporosity.backend.caches import CACHE_VARIABLES, arose_in_cache, is_compilation_error

#: This is read before Firedrake is imported, which sets the others.
_SET_BY_USER = {name for name in CACHE_VARIABLES if name in os.environ}


def trouble(error: BaseException) -> str | None:
    """Return a message if a cache folder that cannot be written caused an error, and else None."""
    if not arose_in_cache(error):
        return None
    folders = {name: Path(os.environ[name]) for name in CACHE_VARIABLES if name in os.environ}
    for variable, folder in folders.items():
        if cause := _cause_in_error(error, variable, folder):
            return _advice(folder, cause, variable)
    # A full disk names no file, and the compiler that meets one just fails.
    if isinstance(error, OSError) or is_compilation_error(error):
        for variable, folder in (folders | {"TMPDIR": Path(tempfile.gettempdir())}).items():
            if cause := _cause_from_trial_write(folder):
                return _advice(folder, cause, variable)
    return None


def _cause_in_error(error: BaseException, variable: str, folder: Path) -> str | None:
    """Return the cause of an error that itself points at this folder, and else None."""
    if isinstance(error, sqlite3.Error) and variable == "XDG_CACHE_HOME":
        return f"{error} (its database needs room, and file locks)"
    if isinstance(error, OSError) and isinstance(error.filename, str | os.PathLike):
        path = Path(error.filename)
        if path.is_relative_to(folder) or folder.is_relative_to(path):
            return error.strerror
    return None


def _cause_from_trial_write(folder: Path) -> str | None:
    """Try to write a file as large as a kernel, and return the cause if that fails."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(bytes(2**20))
    except OSError as error:
        return error.strerror
    return None


def _advice(folder: Path, cause: str, variable: str) -> str:
    if variable in CACHE_VARIABLES and variable not in _SET_BY_USER:
        variable = "FIREDRAKE_CACHE_DIR"
    return (
        f"cannot keep compiled kernels in {folder}: {cause}. "
        f"Set {variable} to a folder that you can write to"
    )
