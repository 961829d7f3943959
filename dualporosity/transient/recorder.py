"""Write the output files of a transient run as it goes, no more often than is useful."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from time import monotonic

from dualporosity.base.parallel import on_root
from dualporosity.formats.csv_text import csv_text
from dualporosity.formats.writing import append_text, overlapping, write_text
from dualporosity.output import history, vtk
from dualporosity.output.file_names import CHECKPOINT, HISTORY
from dualporosity.solution import Solution

#: The default for the most ParaView frames that a run writes.
FRAMES = 100
#: The seconds of wall time after which history.csv is brought up to date.
TABLE_INTERVAL = 2.0
#: The least seconds between checkpoints, and the greatest share of the time that they may take.
CHECKPOINT_INTERVAL, _CHECKPOINT_SHARE = 10.0, 0.05


def frame_times(reports: Sequence[float], most: int) -> Sequence[float]:
    """Return the reports that get a ParaView frame: every nth, counted back from the last."""
    return reports[::-1][:: math.ceil(len(reports) / most)][::-1]


class Recorder:
    """Writes ParaView's frames at chosen reports, and history.csv and checkpoints by wall time.

    The first report and the last one bring all files up to date. A checkpoint is written after the
    frames before it, and holds the history too. The first write starts history.csv afresh from
    that. So wherever a run is killed, its restart neither loses nor repeats a row or a frame.

    Args:
        folder: The output folder.
        checkpoint: A collective function that writes a checkpoint to a path, or None for none.
        frames: The times of the reports whose fields are written for ParaView.
        writing: Makes the context within which files are written. Entering it is collective.
    """

    def __init__(
        self,
        folder: Path,
        checkpoint: Callable[[Path], None] | None,
        frames: Sequence[float],
        writing: Callable[[], AbstractContextManager[object]] = nullcontext,
    ) -> None:
        self._folder = folder
        self._checkpoint = checkpoint
        self._frames = set(frames)
        self._writing = writing
        self._columns: list[str] = []
        self._series = vtk.Frames(folder)
        #: The history, the number of its rows that have been recorded, and of those in the file.
        self._rows: list[history.Row] = []
        self._rows_recorded = 0
        self._rows_written = 0
        #: The wall times from which history.csv and a checkpoint are due.
        self._tables_due = -math.inf
        self._checkpoint_due = -math.inf

    def record(self, solution: Solution, rows: list[history.Row], flush: bool) -> None:
        """Note a report, and write the files that are due or, with `flush`, all of them.

        `rows` is the whole history, which ends with that report. The call is collective, and the
        first rank's clock decides.
        """
        comm = solution.domain.comm
        now = comm.bcast(monotonic())
        has_frame = solution.time in self._frames
        checkpoint = self._checkpoint if flush or now >= self._checkpoint_due else None
        has_tables = flush or checkpoint is not None or now >= self._tables_due
        if has_frame and checkpoint is not None:
            solution._fields.detach()  # the frame and the checkpoint then share one evaluation
        if not (has_frame or has_tables):
            self._note(rows, has_frame, comm.rank)
            return
        with self._writing(), overlapping(comm):
            if has_frame:
                solution.write_vtk(self._series.path(len(rows) - 1))
            self._note(rows, has_frame, comm.rank)
            if has_tables:
                on_root(comm, self._write_tables)
                self._tables_due = now + TABLE_INTERVAL
            if checkpoint is not None:
                checkpoint(self._folder / CHECKPOINT)
                later = comm.bcast(monotonic())
                wait = max(CHECKPOINT_INTERVAL, (later - now) / _CHECKPOINT_SHARE)
                self._checkpoint_due = later + wait

    def record_finished(
        self, last: Solution, rows: list[history.Row], frames: Mapping[float, Solution]
    ) -> None:
        """Write all files of a run that has ended with the solution `last`. This is collective.

        `rows` is its whole history, and `frames` has the solution at each time that gets a frame.
        """
        comm = last.domain.comm
        for number, row in enumerate(rows[:-1]):
            has_frame = row["time"] in self._frames
            if has_frame:
                with self._writing(), overlapping(comm):
                    frames[row["time"]].write_vtk(self._series.path(number))
            if comm.rank == 0:
                self._series.add(number, row["time"] if has_frame else None)
        self._rows = rows
        self._rows_recorded = len(rows) - 1
        self.record(last, rows, flush=True)

    def _note(self, rows: list[history.Row], has_frame: bool, rank: int) -> None:
        """Take the history as far as a new report, whose frame is on the disk if it has one."""
        if rank == 0:
            for number in range(self._rows_recorded, len(rows) - 1):  # those of an earlier run
                self._series.inherit(number, rows[number]["time"])
            self._series.add(len(rows) - 1, rows[-1]["time"] if has_frame else None)
        self._rows = rows
        self._rows_recorded = len(rows)

    @contextmanager
    def keeping_rows(self, rank: int) -> Iterator[None]:
        """Bring history.csv up to date if the block fails or is left, without communicating."""
        try:
            yield
        except BaseException:
            if rank == 0 and self._rows_recorded > self._rows_written:
                with suppress(OSError):  # the first error is the one to report
                    self._write_tables()
            raise

    def _write_tables(self) -> None:
        """Bring history.csv and ParaView's list of frames up to date, on the first rank.

        New rows are appended, unless they bring new columns. Then the file is written again.
        """
        path = self._folder / HISTORY
        new_rows = self._rows[self._rows_written : self._rows_recorded]
        columns = dict.fromkeys(self._columns)
        for row in new_rows:
            columns.update(row)
        is_known = list(columns) == self._columns
        # If the write is interrupted, the next one starts the file afresh.
        self._columns = []
        self._rows_written = 0
        if is_known:
            append_text(path, csv_text(list(columns), new_rows, header=False))
        else:
            rows = self._rows[: self._rows_recorded]
            write_text(path, csv_text(list(columns), rows, header=True))
        self._series.write()
        self._columns = list(columns)
        self._rows_written = self._rows_recorded
