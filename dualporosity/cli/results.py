"""The results folder. A run that fails or is killed leaves earlier results whole.

A steady run writes beside them, and swaps at its end. A run in time writes as it goes, so at its
first report it moves them to `earlier-N`, which it removes only once it has finished. Either way
summary.json leaves first, and arrives after all other numbers: if it is there, the files around it
are its own. Only the files for a GIS and the pictures come later, so that none can cost a result.

A run that starts afresh leaves a marker, which says that any checkpoint in the folder belongs to
an earlier run. The marker outlasts the run, however that ends, until a new checkpoint is there.
"""

import fcntl
import hashlib
import itertools
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from dualporosity.errors import InputError
from dualporosity.output import file_names as names

_STAGING = ".unfinished"
_MARKER = f"{_STAGING}/no-checkpoint-yet"
#: The files that a run makes at its end, and that a restart therefore makes anew.
_FINAL = (
    names.SUMMARY,
    names.OBSERVATIONS,
    names.OBSERVATIONS_BESIDE,
    names.REPORT,
    names.REPORT_CHECKSUM,
    names.REPORT_BESIDE,
    names.FIELDS_PICTURE,
    names.HISTORY_PICTURE,
    names.WELL_TEST_PICTURE,
    names.PIPES_PICTURE,
    names.BREAKTHROUGH_PICTURE,
    names.PARTICLE_LINES,
    names.OBSERVATIONS_PICTURE,
    *names.GIS_BESIDE.keys(),
    *names.GIS_BESIDE.values(),
    *names.GIS_LEFTOVERS,
)
#: The files that a run in time extends as it goes, and a steady run's saved solution.
_OTHERS = (
    names.CHECKPOINT,
    names.HISTORY,
    names.FIELD_SERIES,
    names.PIPE_SERIES,
    names.MACROFRACTURE_SERIES,
    names.PIECES,
    names.SAVED_SOLUTION,
)
#: The files of a fit, which only another fit replaces.
_OF_A_FIT = (names.FIT, names.FITTED_CASE, names.FIT_PICTURE)


def is_own_checkpoint(checkpoint: Path | None, folder: Path) -> bool:
    """Tell whether a path leads to the checkpoint of a results folder."""
    if checkpoint is None:
        return False
    return os.path.realpath(checkpoint) == os.path.realpath(folder / names.CHECKPOINT)


def disown_checkpoint(folder: Path) -> None:
    """Mark a folder's checkpoint as an earlier run's, unless a run is still writing there.

    It needs nothing that is slow to import, so a new run can do it first of all. Trouble with the
    folder is left for `Results.claim` to report.
    """
    with suppress(OSError):
        if (folder / names.CHECKPOINT).exists():
            lock = _locked(folder)
            try:
                _leave_marker(folder)
            finally:
                os.close(lock)


def _leave_marker(folder: Path) -> None:
    (folder / _STAGING).mkdir(exist_ok=True)
    (folder / _MARKER).touch()


def _checksum(path: Path) -> bytes:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest().encode()


def _locked(folder: Path) -> int:
    """Lock a folder and return its descriptor. Raise `BlockingIOError` if another run holds it."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(handle)
        raise
    except OSError:
        pass  # some cluster file systems have no locks
    return handle


class Results:
    """One run's exclusive use of a results folder. Only the first rank calls its methods.

    Parameters
    ----------
    folder
        Where the results go.
    inputs
        Files that the case reads. They stay in place, even if they have the name of a result.
    fitting
        Whether the files of an earlier fit are replaced too.

    Attributes
    ----------
    staging
        The folder for files that `publish` will move in.
    is_set_aside
        Whether earlier results have been moved away.
    """

    def __init__(self, folder: Path, inputs: Iterable[Path], fitting: bool) -> None:
        self.folder = folder
        self.staging = folder / _STAGING
        self.is_set_aside = False
        #: The names of all files that this run replaces.
        self._ours = [*_FINAL, *_OTHERS]
        if fitting:
            self._ours += _OF_A_FIT
        self._inputs = {os.path.realpath(path) for path in inputs}
        self._earlier: Path | None = None
        self._lock: int | None = None

    def claim(self) -> None:
        """Make and lock the folder, so that trouble with it shows before any solve."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock = _locked(self.folder)
            self._clear_staging()
            self.staging.mkdir(exist_ok=True)
        except BlockingIOError:
            raise InputError(f"--output: another run is writing to {self.folder}") from None
        except OSError as error:
            raise InputError(f"--output: cannot write to {self.folder}: {error.strerror}") from None

    def start_afresh(self) -> None:
        """Note that any checkpoint here is an earlier run's, until `adopt_checkpoint`."""
        _leave_marker(self.folder)

    def adopt_checkpoint(self) -> None:
        """Note that the checkpoint here is this run's own."""
        (self.folder / _MARKER).unlink(missing_ok=True)

    def awaits_checkpoint(self) -> bool:
        """Tell whether the last run that started afresh has written no checkpoint."""
        return (self.folder / _MARKER).exists()

    def is_users(self, name: str) -> bool:
        """Tell whether a file that has the name of a result is the user's own."""
        path = self.folder / name
        if os.path.realpath(path) in self._inputs:
            return True
        if name not in (names.OBSERVATIONS, names.REPORT) or not path.exists():
            return False
        if name == names.REPORT:  # its header varies, and the user may have added to the file
            with suppress(OSError):
                return (self.folder / names.REPORT_CHECKSUM).read_bytes() != _checksum(path)
            return True
        # A gauge's file may well have this name, even if this case does not read it.
        with suppress(OSError), open(path, "rb") as file:
            return file.readline(100).rstrip() != names.OBSERVATIONS_HEADER.encode()
        return True

    def mark_report(self) -> None:
        """Note that the staged report.csv is a run's, so that a later run may replace it."""
        checksum = _checksum(self.staging / names.REPORT)
        (self.staging / names.REPORT_CHECKSUM).write_bytes(checksum)

    def set_aside(self, continuing: bool) -> None:
        """Move earlier results to a folder `earlier-N`. Only the first call has an effect.

        If this run is `continuing` the earlier one, only the files that a run makes at its end are
        moved.
        """
        if self.is_set_aside:
            return
        self.is_set_aside = True
        candidates = _FINAL if continuing else self._ours
        existing = [name for name in candidates if (self.folder / name).exists()]
        present = [name for name in existing if not self.is_users(name)]
        if present:
            folders = (self.folder / f"earlier-{number}" for number in itertools.count(1))
            earlier = next(path for path in folders if not path.exists())
            earlier.mkdir()
            self._earlier = earlier
            for name in present:
                (self.folder / name).rename(earlier / name)

    def publish(self) -> None:
        """Move the staged files in, the summary last, and drop the results that they replace."""
        for name in reversed((*_FINAL, *_OTHERS)):
            if (self.staging / name).exists():
                (self.staging / name).replace(self.folder / name)
        if not (self.folder / names.CHECKPOINT).exists():
            (self.folder / _MARKER).unlink(missing_ok=True)
        earlier = self._earlier
        self._earlier = None
        if earlier is not None:
            for path in earlier.glob(f"{names.PIECES}/solution*.*vtu"):
                path.unlink()
            for name in self._ours:
                with suppress(OSError):  # what is not ours stays, and so does its folder
                    remove = os.rmdir if name == names.PIECES else os.unlink
                    remove(earlier / name)
            with suppress(OSError):
                earlier.rmdir()

    def release(self) -> None:
        """Clear what this run staged, and let other runs in."""
        if self._lock is not None:
            self._clear_staging()
            os.close(self._lock)
            self._lock = None

    def _clear_staging(self) -> None:
        """Remove the staging folder or, if it holds the marker, all else in it."""
        if not self.awaits_checkpoint():
            shutil.rmtree(self.staging, ignore_errors=True)
            return
        for path in self.staging.iterdir():
            if path.is_dir():
                shutil.rmtree(path, ignore_errors=True)
            elif path != self.folder / _MARKER:
                with suppress(OSError):
                    path.unlink()

    def note(self, moved_only: bool = False) -> str:
        """Return a remark for an error's message on where earlier results are, or an empty text.

        With `moved_only`, there is no remark on results that are still in their place.
        """
        if self._earlier is not None:
            return f" (Earlier results are in {self._earlier}.)"
        if moved_only or self.is_set_aside or not (self.folder / names.SUMMARY).exists():
            return ""
        return f" (The results in {self.folder} are those of an earlier run.)"
