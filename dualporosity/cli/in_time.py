"""Run a case in time, and write its fields, its history and its checkpoints on the way."""

import shutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from dualporosity.base import interrupts
from dualporosity.base.parallel import on_root
from dualporosity.case.study import Study
from dualporosity.cli.restart import choose_start
from dualporosity.cli.results import Results
from dualporosity.cli.status import Status
from dualporosity.fitting.finished import FinishedRun
from dualporosity.output import probes, vtk
from dualporosity.transient.recorder import FRAMES, Recorder, frame_times
from dualporosity.transient.simulation import Simulation

#: A run says beforehand what its ParaView files will take, if that is at least so many bytes.
_NOTABLE_BYTES = 1e8


def run_in_time(
    study: Study,
    checkpoint: Path | None,
    results: Results,
    status: Status,
    writing: Callable[[], AbstractContextManager[None]],
    finished: FinishedRun | None = None,
) -> tuple[Simulation, dict[str, Any]]:
    """Return the finished run, and what it adds to summary.json. This is collective.

    The run goes on from any `checkpoint`. Files are written within the context `writing()`.
    If a fit has `finished` this very run already, then only its files are written.
    """
    comm = study.domain.comm
    output = study.case.output
    start = on_root(comm, lambda: choose_start(study, checkpoint, results))
    if start.checkpoint is None:
        on_root(comm, results.start_afresh)
    simulation = finished.simulation if finished else start.simulation(study, status.step)
    simulation._flow.ignore_changes()
    if start.checkpoint is not None and not start.continuing:  # once it is known to be sound
        on_root(comm, results.start_afresh)
    reports = study.report_times()
    frames = paraview_times(study)
    if output.paraview:
        is_new = finished is not None or not simulation.history
        count = sum(is_new or time > simulation.time for time in frames)
        _announce(simulation, count, len(frames), len(reports), results.folder, status)
    status.follow(reports)
    save = None if output.checkpoint is False else partial(start.save, simulation)
    recorded = False

    @contextmanager
    def recording() -> Iterator[None]:
        nonlocal recorded
        with writing():
            if not recorded:
                on_root(comm, lambda: results.set_aside(start.continuing))
            yield
            if not recorded and save is not None:
                on_root(comm, results.adopt_checkpoint)
        recorded = True

    if output.paraview and simulation.time >= reports[-1]:
        frames = [*frames, simulation.time]
    recorder = Recorder(results.folder, save, frames, recording)
    with recorder.keeping_rows(comm.rank):
        if finished:
            recorder.record_finished(simulation.solution, simulation.history, finished.frames)
        for solution in simulation:
            interrupts.check()
            status.step(simulation.time)
            simulation.history[-1] |= probes.row(solution._fields, study.points)
            recorder.record(solution, simulation.history, flush=simulation.time == reports[-1])
    if not recorded and simulation.history:  # a restart that had no report left
        recorder.record(simulation.solution, simulation.history, flush=True)
    solver: dict[str, Any] = {"preset": simulation.solution.preset}
    # Each row of a steady flow repeats the counts of its one solve.
    solves = simulation.history[-1:] if study.has_steady_flow else simulation.history
    for key in ("iterations", "nonlinear_iterations"):
        column = f"solver.{key}"
        solver[key] = sum(row.get(column, 0) for row in solves)
    extras: dict[str, Any] = {"steps": simulation.steps, "solver": solver}
    if start.changes:
        extras["changed_on_restart"] = start.changes
    return simulation, extras


def paraview_times(study: Study) -> Sequence[float]:
    """Return the times of the reports whose fields a case writes for ParaView."""
    output = study.case.output
    return frame_times(study.report_times(), output.frames or FRAMES) if output.paraview else ()


def _announce(
    simulation: Simulation, count: int, frames: int, reports: int, folder: Path, status: Status
) -> None:
    """Say how much disk the `count` frames to come will take, if that is much or they skip reports.

    Warn if the disk has less room. The whole run has so many `frames` and `reports`. This is
    collective.
    """
    size = count * vtk.frame_bytes(simulation.solution._fields)
    if simulation.solution.domain.comm.rank > 0 or not count:
        return
    if frames < reports or size >= _NOTABLE_BYTES:
        status.say(
            f"ParaView gets {frames:,} of the {reports:,} reports, and its new files will "
            f"take about {_bytes_text(size)}. Set output.frames to change that."
        )
    if size > (free := shutil.disk_usage(folder).free):
        warnings.warn(
            f"the ParaView files will take about {_bytes_text(size)}, but {folder} has room for "
            f"only {_bytes_text(free)}. Lower output.frames, or set output.paraview = false",
            stacklevel=1,
        )


def _bytes_text(size: float) -> str:
    """Return a size in bytes as text, to two digits."""
    size = float(f"{size:.2g}")
    return f"{size / 1e9:,g} GB" if size >= 1e9 else f"{size / 1e6:g} MB"
