"""Write files so that a failure names the file, and leaves no part of it behind.

Each file is written under a scratch name, synced, and then renamed. A crash or a full disk
therefore leaves the earlier file as it was. The parallel writers do not assume a shared file
system: the first rank's path is the one that counts, and they find out which other ranks see it.
"""

import glob
import io
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from mpi4py import MPI

from dualporosity.base.files import replacing, to_disk
from dualporosity.base.parallel import large, on_root, together

#: The content of a file, in parts that need not be copied into one.
Chunks = Sequence[bytes | np.ndarray]


class _BackgroundSyncs(NamedTuple):
    """A thread that syncs files to the disk, and the syncs that it has been given."""

    thread: Executor
    pending: list[Future]


#: This is set only inside `overlapping`.
_BACKGROUND: ContextVar[_BackgroundSyncs | None] = ContextVar("background", default=None)


@contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """Yield an open binary file, which replaces `path` if the body ends without an error."""
    background = _BACKGROUND.get()
    with (
        _naming_errors(path),
        replacing(path, sync=background is None) as scratch,
        open(scratch, "w+b") as file,
    ):
        yield file
    if background is not None:
        background.pending.append(background.thread.submit(_sync, path))


@contextmanager
def overlapping(comm: MPI.Comm) -> Iterator[None]:
    """Sync each `new_file` of the body in a background thread, while the body goes on.

    The files are on the disk when the block ends, and also before any later `shared_file` replaces
    its path. So a checkpoint never gets ahead of the files before it. The call is collective.
    """
    with ThreadPoolExecutor(1) as thread:
        token = _BACKGROUND.set(_BackgroundSyncs(thread, []))
        try:
            yield
            with together(comm):
                _wait_for_syncs()
        finally:
            _BACKGROUND.reset(token)


def _sync(path: Path) -> None:
    with _naming_errors(path):
        to_disk(path)


def _wait_for_syncs() -> None:
    if background := _BACKGROUND.get():
        for sync in background.pending:
            sync.result()


class SharedFile:
    """One file into which several ranks write, each at its own offsets. Opening it is collective.

    Attributes:
        writers: The ranks that see the file, in rising order. Writes by any other are ignored.
    """

    def __init__(self, scratch: Path, comm: MPI.Comm) -> None:
        self._handle: io.FileIO | None = None
        self._error: OSError | None = None
        try:
            # If the handle could read, NFS would write whole pages, with other nodes' stale bytes.
            self._handle = io.FileIO(os.open(scratch, os.O_WRONLY), "w")
        except OSError as error:
            if comm.rank == 0 or not isinstance(error, FileNotFoundError):
                self._error = error
        self.writers = np.flatnonzero(comm.allgather(bool(self._handle or self._error)))

    def write(self, offset: int, data: bytes | np.ndarray) -> None:
        """Write bytes at an offset. An error waits for `finish`, so that the ranks stay in step."""
        remaining = np.frombuffer(data, np.uint8)
        while len(remaining) and self._handle and not self._error:
            try:
                written = os.pwrite(self._handle.fileno(), remaining.data, offset)
            except OSError as error:
                self._error = error
            else:
                remaining = remaining[written:]
                offset += written

    def finish(self, sync: bool) -> None:
        """Close this rank's handle, and raise any error that it has met."""
        with self._handle or nullcontext():
            if self._error:
                raise self._error
            if self._handle and sync:
                os.fsync(self._handle.fileno())


@contextmanager
def shared_file(path: Path, size: int, comm: MPI.Comm) -> Iterator[SharedFile]:
    """Yield a `SharedFile` of `size` bytes, which replaces `path` once all ranks have synced it.

    The call is collective. The path and the size are those of the first rank.
    """

    def create() -> tuple[Path, Path]:
        with _naming_errors(path):
            for leftover in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.part"):
                leftover.unlink(missing_ok=True)
            # Under a name that was used before, another node's cache may still find the last
            # whole file. So each scratch file gets a random one.
            tag = f".{os.urandom(4).hex()}"
            scratch = replacement.enter_context(replacing(path, tag, sync=False))
            with open(scratch, "wb") as file:
                file.truncate(size)
        return scratch, path

    with ExitStack() as replacement:
        scratch, path = on_root(comm, create)
        file = SharedFile(scratch, comm)
        try:
            yield file
        except BaseException:
            with suppress(OSError):  # the first error is the one to report
                file.finish(sync=False)
            raise
        with together(comm), _naming_errors(path):
            file.finish(sync=True)
            _wait_for_syncs()
        with together(comm), _naming_errors(path):
            replacement.close()


def write_from_each_rank(paths: Sequence[Path], content: Chunks, comm: MPI.Comm) -> None:
    """Write each rank's `content` to `paths[rank]`. All the paths must be in one folder.

    The call is collective, and the paths are those of the first rank. A rank that does not see that
    folder, as on a node with a disk of its own, sends its content to the first rank to be written.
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
    """Return the ranks that do not find a token which the first rank leaves in a folder."""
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
    write_chunks(path, [text.encode()])


def append_text(path: Path, text: str) -> None:
    """Append UTF-8 text to a file. If that fails, cut the file back to its earlier size."""
    size = path.stat().st_size if path.exists() else 0
    with _naming_errors(path):
        try:
            with open(path, "ab") as file:
                file.write(text.encode())
        except OSError:
            os.truncate(path, size)
            raise


@contextmanager
def _naming_errors(path: Path) -> Iterator[None]:
    """Add the path to a system error that lacks one, as those of `write` and `fsync` do."""
    try:
        yield
    except OSError as error:
        if error.filename is None and error.errno is not None:
            error.filename = str(path)
        raise
