"""Write a run in time as it goes."""

from collections.abc import Callable
from pathlib import Path

from dualporosity.base.parallel import on_root
from dualporosity.formats.csv_text import csv_text
from dualporosity.formats.writing import append_text, overlapping, write_text
from dualporosity.output import history, vtk
from dualporosity.output.file_names import CHECKPOINT, HISTORY, PIECES
from dualporosity.solution import Solution


class Recorder:
    """Writes the fields, the history and then the checkpoint.

    The checkpoint holds the history too, and the first write starts history.csv afresh from it.
    So wherever a run is killed, its restart neither loses nor repeats a row.
    """

    def __init__(
        self, folder: Path, checkpoint: Callable[[Path], None] | None, paraview: bool = True
    ) -> None:
        self._folder, self._checkpoint, self._paraview = folder, checkpoint, paraview
        self._columns: list[str] = []
        self._series = vtk.Series(folder)
        self._written = 0

    def write(self, solution: Solution, rows: list[history.Row]) -> None:
        """Record the latest report, which is the history's last row."""
        if self._paraview and self._checkpoint is not None:
            solution._fields.detach()  # so that they are computed once for both
        with overlapping(solution.domain.comm):
            if self._paraview:
                solution.write_vtk(self._folder / _frame(len(rows) - 1))
            on_root(solution.domain.comm, lambda: self._write_tables(rows))
            if self._checkpoint is not None:
                self._checkpoint(self._folder / CHECKPOINT)

    def _write_tables(self, rows: list[history.Row]) -> None:
        path = self._folder / HISTORY
        fresh = rows[self._written :]
        columns = list(dict.fromkeys([*self._columns, *(key for row in fresh for key in row)]))
        if columns == self._columns:
            append_text(path, csv_text(columns, fresh, header=False))
        else:
            write_text(path, csv_text(columns, rows, header=True))
        for number, row in enumerate(fresh, self._written):
            self._series.add(row["time"], _frame(number))
        if self._paraview:
            self._series.write()
        self._columns, self._written = columns, len(rows)


def _frame(number: int) -> str:
    return f"{PIECES}/solution_{number:05}.pvtu"
