"""Write results so that a full disk names the file, and leaves no part of one behind."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from dualporosity.base.files import replacing


@contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """Yield an open file, which takes the place of `path` once it is whole."""
    with _named(path), replacing(path) as scratch, open(scratch, "w+b") as file:
        yield file


class Patient:
    """An open file that holds its first error back until its `with` block ends.

    It is for HDF5, which crashes the process when it closes a file that it has failed to write.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._error: OSError | None = None

    def __enter__(self) -> "Patient":
        return self

    def __exit__(self, *_: object) -> None:
        if self._error is not None:
            raise self._error

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self._file, name)

        def call(*arguments: Any) -> Any:
            try:
                return method(*arguments) if self._error is None else 0
            except OSError as error:
                self._error = error.with_traceback(None)  # its frames hold HDF5's buffers
                return 0

        return call


def write_text(path: Path, text: str) -> None:
    """Replace a file with UTF-8 text."""
    with new_file(path) as file:
        file.write(text.encode())


def append_text(path: Path, text: str) -> None:
    """Add all of a text to a file, or none of it."""
    size = path.stat().st_size if path.exists() else 0
    with _named(path):
        try:
            with open(path, "ab") as file:
                file.write(text.encode())
        except OSError:
            os.truncate(path, size)
            raise


@contextmanager
def _named(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.filename is None and error.errno is not None:
            error.filename = str(path)
        raise
