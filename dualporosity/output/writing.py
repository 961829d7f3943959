"""Write results so that a full disk names the file, and leaves no part of one behind."""

import glob
import io
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

import numpy as np
from mpi4py import MPI

from dualporosity.base.files import replacing, to_disk
from dualporosity.base.parallel import large, on_root, together

#: The content of a file, in parts that need not be copied into one.
Chunks = Sequence[bytes | np.ndarray]
#: Inside `overlapping`: a thread, and the files that it is bringing to the disk.
_ASIDE: ContextVar[tuple[Executor, list[Future]] | None] = ContextVar("aside", default=None)


@contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """Yield an open file, which takes the place of `path` once it is whole."""
    aside = _ASIDE.get()
    with _named(path), replacing(path, sync=not aside) as scratch, open(scratch, "w+b") as file:
        yield file
    if aside:
        thread, pending = aside
        pending.append(thread.submit(_named(path)(to_disk), path))


@contextmanager
def overlapping(comm: MPI.Comm) -> Iterator[None]:
    """Let each `new_file` reach the disk while the body goes on.

    All are there at its end, and before a later `shared_file` takes its place.
    """
    with ThreadPoolExecutor(1) as thread:
        token = _ASIDE.set((thread, []))
        try:
            yield
            with together(comm):
                _wait_for_disk()
        finally:
            _ASIDE.reset(token)


def _wait_for_disk() -> None:
    if aside := _ASIDE.get():
        for pending in aside[1]:
            pending.result()


class SharedFile:
    """A file that the ranks fill side by side. `writers` are those that see it."""

    def __init__(self, scratch: Path, comm: MPI.Comm) -> None:
        self._handle: io.FileIO | None = None
        self._error: OSError | None = None
        try:
            # If it could read, NFS would write whole pages, with stale bytes of other nodes.
            self._handle = io.FileIO(os.open(scratch, os.O_WRONLY), "w")
        except OSError as error:
            if comm.rank == 0 or not isinstance(error, FileNotFoundError):
                self._error = error
        self.writers = np.flatnonzero(comm.allgather(bool(self._handle or self._error)))

    def write(self, offset: int, data: bytes | np.ndarray) -> None:
        """Write at an offset. An error waits for `finish`, so that the ranks stay in step."""
        left = np.frombuffer(data, np.uint8)
        while len(left) and self._handle and not self._error:
            try:
                count = os.pwrite(self._handle.fileno(), left.data, offset)
                left, offset = left[count:], offset + count
            except OSError as error:
                self._error = error

    def finish(self, sync: bool) -> None:
        """Close this rank's handle, and raise its error."""
        with self._handle or nullcontext():
            if self._error:
                raise self._error
            if self._handle and sync:
                os.fsync(self._handle.fileno())


@contextmanager
def shared_file(path: Path, size: int, comm: MPI.Comm) -> Iterator[SharedFile]:
    """Yield a file of the first rank's path and size, which takes its place once it is whole."""

    def create() -> tuple[Path, Path]:
        # By a name that was used before, another node's cache may still find the last whole file.
        with _named(path):
            for left in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.part"):
                left.unlink(missing_ok=True)
            tag = f".{os.urandom(4).hex()}"
            scratch = placing.enter_context(replacing(path, tag, sync=False))
            with open(scratch, "wb") as file:
                file.truncate(size)
        return scratch, path

    with ExitStack() as placing:
        scratch, path = on_root(comm, create)
        file = SharedFile(scratch, comm)
        try:
            yield file
        except BaseException:
            with suppress(OSError):  # the first error is the one to tell
                file.finish(sync=False)
            raise
        with together(comm), _named(path):
            file.finish(sync=True)
            _wait_for_disk()
        with together(comm), _named(path):
            placing.close()


def write_from_each_rank(paths: Sequence[Path], content: Chunks, comm: MPI.Comm) -> None:
    """Write each rank's content to its own one of some paths, which share a folder.

    It is collective, and the first rank's paths count. A rank that does not see that rank's
    folder, as on a node's own disk, sends its content there to be written.
    """
    paths = comm.bcast(paths)
    distant = _ranks_that_cannot_see(paths[0].parent, comm)
    with together(comm):
        if comm.rank not in distant:
            write_chunks(paths[comm.rank], content)
    for rank in distant:  # one at a time, so that the first rank never holds the whole mesh
        received = large(comm).gather(content if comm.rank == rank else None)
        with together(comm):
            if received is not None:
                write_chunks(paths[rank], received[rank])


def _ranks_that_cannot_see(folder: Path, comm: MPI.Comm) -> list[int]:
    """Return the ranks for which a folder's name means another folder than for the first rank."""
    if comm.size == 1:
        return []

    def leave_token() -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        token = folder / f".{os.urandom(8).hex()}.token"
        token.touch()
        return token

    token = on_root(comm, leave_token)
    sees = comm.allgather(comm.rank == 0 or os.path.exists(token))
    if comm.rank == 0:
        with suppress(OSError):
            token.unlink()
    return [rank for rank in range(comm.size) if not sees[rank]]


def write_chunks(path: Path, content: Chunks) -> None:
    """Replace a file with some bytes and contiguous arrays, one after the other."""
    with new_file(path) as file:
        for chunk in content:
            file.write(chunk if isinstance(chunk, bytes) else chunk.data)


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
