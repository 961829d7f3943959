"""Run a case in time, and write its fields, its history and its checkpoints on the way."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

from dualporosity.base.parallel import on_root
from dualporosity.case.study import Study
from dualporosity.cli.restart import choose_start
from dualporosity.cli.results import Results
from dualporosity.cli.status import Status
from dualporosity.transient.recorder import Recorder
from dualporosity.transient.simulation import Simulation


def run_in_time(
    study: Study,
    checkpoint: Path | None,
    results: Results,
    status: Status,
    writing: Callable[[], AbstractContextManager[None]],
) -> tuple[Simulation, dict[str, Any]]:
    """Return the finished run, and what it adds to summary.json. This is collective.

    The run goes on from any `checkpoint`. Files are written within the context `writing()`.
    """
    comm = study.domain.comm
    output = study.case.output
    start = on_root(comm, lambda: choose_start(study, checkpoint, results))
    if start.checkpoint is None:
        on_root(comm, results.start_afresh)
    simulation = start.simulation(study, status.step)
    if start.checkpoint is not None and not start.continuing:  # once it is known to be sound
        on_root(comm, results.start_afresh)
    status.follow(study.report_times())
    save = None if output.checkpoint is False else partial(start.save, simulation)
    recorder = Recorder(results.folder, save, output.paraview)
    recorded = False

    def record() -> None:
        nonlocal recorded
        with writing():
            if not recorded:
                on_root(comm, lambda: results.set_aside(start.continuing))
            recorder.write(simulation.solution, simulation.history)
            if not recorded and save is not None:
                on_root(comm, results.adopt_checkpoint)
        recorded = True

    for solution in simulation:
        status.step(simulation.time)
        simulation.history[-1] |= study.history_row(solution)
        record()
    if not recorded and simulation.history:  # a restart that had no report left
        record()
    solver: dict[str, Any] = {"preset": simulation.solution.preset}
    for key in ("iterations", "nonlinear_iterations"):
        solver[key] = sum(row.get(f"solver.{key}", 0) for row in simulation.history)
    extras: dict[str, Any] = {"steps": simulation.steps, "solver": solver}
    if start.changes:
        extras["changed_on_restart"] = start.changes
    return simulation, extras
