"""Write the output files of a transient run, one report at a time."""

from collections.abc import Callable
from pathlib import Path

from dualporosity.base.parallel import on_root
from dualporosity.formats.csv_text import csv_text
from dualporosity.formats.writing import append_text, overlapping, write_text
from dualporosity.output import history, vtk
from dualporosity.output.file_names import CHECKPOINT, HISTORY, PIECES
from dualporosity.solution import Solution


class Recorder:
    """Writes each report's ParaView frame, its row of history.csv, and then the checkpoint.

    The checkpoint holds the history too, and the first write starts history.csv afresh from it.
    So wherever a run is killed, its restart neither loses nor repeats a row.

    Args:
        folder: The output folder.
        checkpoint: A collective function that writes a checkpoint to a path, or None for none.
        paraview: Whether to write the fields for ParaView.
    """

    def __init__(
        self, folder: Path, checkpoint: Callable[[Path], None] | None, paraview: bool = True
    ) -> None:
        self._folder = folder
        self._checkpoint = checkpoint
        self._paraview = paraview
        self._columns: list[str] = []
        self._series = vtk.Series(folder)
        self._rows_written = 0

    def write(self, solution: Solution, rows: list[history.Row]) -> None:
        """Record a report. `rows` is the whole history, which ends with it. It is collective."""
        if self._paraview and self._checkpoint is not None:
            solution._fields.detach()  # the frame and the checkpoint then share one evaluation
        with overlapping(solution.domain.comm):
            if self._paraview:
                solution.write_vtk(self._folder / _frame(len(rows) - 1))
            on_root(solution.domain.comm, lambda: self._write_tables(rows))
            if self._checkpoint is not None:
                self._checkpoint(self._folder / CHECKPOINT)

    def _write_tables(self, rows: list[history.Row]) -> None:
        """Bring history.csv and ParaView's list of frames up to date, on the first rank.

        New rows are appended, unless they bring new columns. Then the file is written again.
        """
        path = self._folder / HISTORY
        new_rows = rows[self._rows_written :]
        columns = list(dict.fromkeys([*self._columns, *(key for row in new_rows for key in row)]))
        if columns == self._columns:
            append_text(path, csv_text(columns, new_rows, header=False))
        else:
            write_text(path, csv_text(columns, rows, header=True))
        for number, row in enumerate(new_rows, self._rows_written):
            self._series.add(row["time"], _frame(number))
        if self._paraview:
            self._series.write()
        self._columns, self._rows_written = columns, len(rows)


def _frame(number: int) -> str:
    """Return the path of a report's ParaView file, relative to the output folder."""
    return f"{PIECES}/solution_{number:05}.pvtu"
