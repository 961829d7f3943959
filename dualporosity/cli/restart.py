"""Decide where a run in time starts, so that a restart never publishes another run's numbers.

There are two guards. The results folder knows whether its checkpoint is older than the last run
that started there. And the command's checkpoints record the case that they were made with.
Of a schedule's file they record only the values up to their own time, so the file may grow.
"""

import hashlib
import json
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dualporosity.case.schema import NAMED_TABLES
from dualporosity.case.study import Study
from dualporosity.cli.results import Results, is_own_checkpoint
from dualporosity.errors import InputError
from dualporosity.formats import hdf5, journal
from dualporosity.output import storage
from dualporosity.transient.simulation import Simulation

#: The keys of a case that have no bearing on the numbers at a given time.
_UNRECORDED = ("version", "output", "observations", "particles", "time.report")
#: A message names at most this many changed keys.
_MOST_LISTED = 5


@dataclass
class Start:
    """Where a run in time starts.

    Attributes
    ----------
    digests
        A hash of the value of each dotted key of the case.
    records
        The times and the values of each schedule that comes from a file, by its dotted key.
    checkpoint
        The file to go on from, or None to start from the initial state.
    continuing
        Whether that file is the results folder's own, so that the folder's other files are kept.
    changes
        The "time" and the changed "keys" of each restart so far that had other values.
    refusal
        Why the checkpoint must not be used, even if it fits the problem.
    """

    digests: dict[str, str]
    records: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    checkpoint: Path | None = None
    continuing: bool = False
    changes: list[dict[str, Any]] = field(default_factory=list)
    refusal: str | None = None

    def simulation(self, study: Study, on_step: Callable[[float], object]) -> Simulation:
        """Make the run from this start, or raise its `refusal`. The call is collective."""
        simulation = study.simulation(self.checkpoint, on_step)
        if self.refusal is not None:  # only now, as another mesh or degree is the plainer cause
            raise InputError(self.refusal)
        return simulation

    def digests_until(self, time: float) -> dict[str, str]:
        """Return the `digests`, with what the records hold before a time in s."""
        digests = dict(self.digests)
        for key, (times, values) in self.records.items():
            count = max(np.searchsorted(times, time), 1)
            fractions, exponents = np.frexp([times[:count], values[:count]])
            rounded = np.ldexp(fractions.round(12), exponents) + 0.0  # which turns -0.0 into 0.0
            content = digests.get(key, "").encode() + rounded.tobytes()
            digests[key] = hashlib.sha256(content).hexdigest()[:16]
        return digests

    def save(self, simulation: Simulation, path: Path) -> None:
        """Write a checkpoint of a run that began here, with the record of its case."""
        solution = simulation.solution
        arrays, stepper = simulation._packed()
        record = {"case": {"digests": self.digests_until(simulation.time), "changes": self.changes}}
        storage.save(path, solution._fields, solution._numbers(), arrays, stepper | record)


def choose_start(study: Study, checkpoint: Path | None, results: Results) -> Start:
    """Decide whether to go on from `checkpoint`, and print why if the user may not expect it.

    Only the first rank calls this.
    """
    records = {key: each.entries(study.start) for key, each in study.convert.records.by_key.items()}
    start = Start(_digests(study), records)
    if checkpoint is None:
        return start
    own = is_own_checkpoint(checkpoint, results.folder)
    if own and results.awaits_checkpoint():
        print("The last run ended before its first checkpoint, so it starts again.")
        return start
    stored = _stored(checkpoint)
    if stored is None:
        return replace(start, checkpoint=checkpoint, continuing=own)

    record, reported = stored
    time = reported[-1]
    changed = _changed(record["digests"], start.digests_until(time))
    other_values = f"other values of {_listed(changed)}"
    reports = study.report_times()
    nothing_left = reports[-1] <= time  # so that all numbers would be the checkpoint's
    same_reports = reports[-1] == time and set(reports) <= set(reported)
    if nothing_left and own and (changed or not same_reports):
        difference = other_values if changed else "other report times"
        print(f"The checkpoint is that of a run with {difference}, so it starts again.")
        return start

    start = replace(start, checkpoint=checkpoint, continuing=own, changes=record["changes"])
    if changed and nothing_left:
        start.refusal = (
            f"--restart: {checkpoint} was made with {other_values}, and no report comes after its "
            f"time, {time:g} s, so the new values would have no effect. Add later times to "
            "time.report, or run without --restart"
        )
    elif changed:
        print(
            f"The checkpoint was made with {other_values}. The results up to t = {time:g} s stay "
            "those of the old values."
        )
        start.changes.append({"time": time, "keys": changed})
    return start


def _listed(keys: list[str]) -> str:
    shown = ", ".join(keys[:_MOST_LISTED])
    return shown if len(keys) <= _MOST_LISTED else f"{shown} and other keys"


def _stored(checkpoint: Path) -> tuple[dict[str, Any], list[float]] | None:
    """Return a checkpoint's record of its case, and its report times, if it has such a record.

    One that Python or an earlier release wrote has none. A damaged file is refused as it loads.
    """
    with suppress(InputError, ValueError, LookupError, TypeError, OSError, EOFError, zlib.error):
        record = json.loads(hdf5.read_small(checkpoint, "header"))["stepper"]["case"]
        rows = journal.unpacked(hdf5.read_small(checkpoint, "tables/history"))
        return {key: record[key] for key in ("digests", "changes")}, [row["time"] for row in rows]
    return None


def _changed(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """Return the keys whose digests differ. Adding or removing a probe counts as no change."""
    added_or_removed = {key for key in old.keys() ^ new.keys() if not key.startswith("probes.")}
    altered = {key for key in old.keys() & new.keys() if old[key] != new[key]}
    return sorted(added_or_removed | altered)


def _digests(study: Study) -> dict[str, str]:
    """Hash the value of each dotted key of a case, in SI units and to 12 digits.

    The mesh and the data files count by their content. Of `initial.file`, which may be this very
    run's checkpoint, only the name counts. A schedule's file is left to `Start.digests_until`.
    """
    folder = study.folder
    adapted = [f"mesh.{key}" for key in study.mesher.adapted_keys]
    contents: dict[str, str] = {}

    def with_content(table: dict[str, Any]) -> dict[str, Any]:
        if isinstance(table.get("schedule"), dict):
            table = table | {"schedule": "a file"}
        name = table.get("file")
        if not isinstance(name, str):
            return table
        if name not in contents:
            contents[name] = name
            if (folder / name).is_file():  # and not a FIFO, which can be read only once
                with open(folder / name, "rb") as file:
                    contents[name] = hashlib.file_digest(file, "sha256").hexdigest()
        return table | {"file": contents[name]}

    digests = {}
    for key, value in _dotted(study.resolved):
        if key in adapted:
            continue
        text = json.dumps({"file": value} if key == "mesh.file" else value)
        plain = json.loads(text, parse_float=lambda n: f"{float(n):.12g}", object_hook=with_content)
        digests[key] = hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:16]
    return digests


def _dotted(table: Mapping[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Yield the recorded keys of a case, with their values."""
    for name, value in table.items():
        key = ".".join((*path, name))
        if key in _UNRECORDED:
            continue
        holds_keys = not path or (len(path) == 1 and path[0] in NAMED_TABLES)
        if holds_keys and isinstance(value, dict):
            yield from _dotted(value, (*path, name))
        else:
            yield key, value
