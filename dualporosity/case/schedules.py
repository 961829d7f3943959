"""Keep a case's schedule files: read each once, and check them against the times of the run."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from dualporosity.base.parallel import on_root
from dualporosity.case.value_schema import RecordFile
from dualporosity.errors import about
from dualporosity.formats.tables import Measure

if TYPE_CHECKING:
    from dualporosity.case.records.record import Record


class ScheduleFiles:
    """The records of one case. Every rank has them whole, and so raises the same errors.

    Args:
        folder: The folder that file names lead from.
        origin: The moment of t = 0, if the case has one.
        start: The time at which the run starts, in s.

    Attributes:
        by_key: The record of each dotted key that has one.
    """

    def __init__(self, folder: Path, origin: datetime | None, start: float, comm: MPI.Comm) -> None:
        self.by_key: dict[str, Record] = {}
        self.start = start
        self._folder = folder
        self._origin = origin
        self._comm = comm
        self._by_source: dict[tuple[str, str], Record] = {}

    def read(self, key: str, spec: RecordFile, measure: Measure, si: str) -> "Record":
        """Return the record of a dotted key, in the SI unit `si`. The call is collective."""
        from dualporosity.case.records.reading import read_record

        source = repr(spec.given()), si
        if source not in self._by_source:
            path = self._folder / spec.file
            self._by_source[source] = on_root(
                self._comm, lambda: read_record(path, spec, measure, si, self._origin)
            )
        self.by_key[key] = self._by_source[source]
        return self.by_key[key]

    def reuse(self, earlier: "ScheduleFiles") -> None:
        """Take over the records that another study of the same case has read."""
        self.by_key |= earlier.by_key
        used = {id(record) for record in earlier.by_key.values()}
        sources = earlier._by_source.items()
        self._by_source |= {source: record for source, record in sources if id(record) in used}

    def check_cover(self, end: float) -> None:
        """Refuse a gap before the run's `end`, in s, and warn of a record that ends early."""
        for keys, record in self._distinct():
            with about(keys[0]):
                record.check_covers(self.start, end, warn=self._comm.rank == 0)

    def description(self, end: float) -> Iterator[str]:
        """Yield lines that say how each file was understood, for a run up to `end`, in s."""
        for keys, record in self._distinct():
            others = f", and {len(keys) - 1:,} more" if len(keys) > 1 else ""
            yield f"  {keys[0]}{others}"
            yield from (f"      {note}" for note in [*record.notes, record.use(self.start, end)])

    def _distinct(self) -> list[tuple[list[str], "Record"]]:
        """List each record once, after the keys that have it."""
        found: dict[int, tuple[list[str], Record]] = {}
        for key, record in self.by_key.items():
            found.setdefault(id(record), ([], record))[0].append(key)
        return list(found.values())
