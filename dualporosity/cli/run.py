"""`dualporosity run`: solve a case and write its results.

`fit` shares `opened`, which starts a job, and `report`, which prints the closing table.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dualporosity.base.parallel import on_root, together
from dualporosity.case.schema import Case
from dualporosity.cli import launch
from dualporosity.cli.coordination import Coordinator
from dualporosity.cli.job import Job, Picture
from dualporosity.cli.results import Results
from dualporosity.cli.status import Status
from dualporosity.errors import InputError, SolverError
from dualporosity.fitting import comparison
from dualporosity.output.file_names import OBSERVATIONS_PICTURE
from dualporosity.output.readings import Comparison
from dualporosity.output.summary_table import summary_table
from dualporosity.plots import readings
from dualporosity.plots.scales import Units, scales
from dualporosity.plots.tracer_table import tracer_table
from dualporosity.solution import Solution


def run(job: Job, checkpoint: Path | None) -> None:
    """Solve a case, from a checkpoint if one is given, and write its results."""
    study = job.study
    outcome = job.solve(checkpoint)
    traces: list[Comparison] = []
    pictures: dict[str, Picture] = {}

    def plot_readings(path: Path, units: Units) -> None:
        on_root(job.comm, lambda: readings.plot_readings(path, traces, None, units, study.origin))

    if study.observations:
        with together(job.comm):
            if job.comm.rank == 0:
                jumps = study.clock().jumps if study.case.time else None
                traces += comparison.compare(study.observations, outcome.rows, jumps)
        pictures[OBSERVATIONS_PICTURE] = plot_readings
    summary = job.publish(outcome, traces, pictures)
    job.status.close()
    report(outcome.solution, summary, job)


@contextmanager
def opened(
    case: Case,
    path: Path,
    output: Path,
    progress: bool | None,
    coordinator: Coordinator,
    fitting: bool,
) -> Iterator[Job]:
    """Load a case, and yield its job while holding the lock on the results folder `output`.

    An error within the block gets a note on what has become of earlier results. `progress` is None
    to show progress only on a terminal. The call is collective.
    """
    comm = MPI.COMM_WORLD
    inputs = [path.parent / name for name in _files_named(case._data)]
    results = Results(output, inputs, fitting)
    if progress is None:
        progress = launch.has_terminal()
    with Status(shown=progress and comm.rank == 0) as status:
        job = Job(case, path, results, status, coordinator)
        try:
            on_root(comm, results.claim)
            yield job
        except SolverError as error:
            raise SolverError(f"{path}: {error}{results.note()}") from None
        except InputError as error:
            raise InputError(f"{error}{results.note(moved_only=True)}") from None
        except Exception as error:
            if note := results.note().strip():
                error.add_note(note)
            raise
        finally:
            results.release()


def _files_named(table: dict[str, Any]) -> Iterator[str]:
    """Yield the value of each key `file` in a case's table, and in the tables within it."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _files_named(value)
        elif key == "file" and isinstance(value, str):
            yield value


def report(solution: Solution, summary: dict[str, Any], job: Job) -> None:
    """Print the tables of flows and of any tracers that end a run, and where the results are."""
    quantity, unit = ("head", "m") if solution.mean_head else ("pressure", "Pa")
    heading = f"Flows in m^3/s and {quantity}s in {unit}"
    if solution.domain.cells.dim == 2 and not solution._fields.sites.axisymmetric:
        thickness = summary["case"]["mesh"].get("thickness", 1.0)
        if isinstance(thickness, float):
            heading += f", for a thickness of {thickness:g} m"
        else:
            heading += ", for the thickness in mesh.thickness"
    if solution.time is not None:
        heading += f", at t = {solution.time:g} s after {summary['steps']} steps"
    probes = "".join(
        f"{quantity} at {name}: {values[quantity]:.8g}\n"
        for name, values in summary["probes"].items()
    )
    tracers = tracer_table(solution.tracers, job.units) if solution.tracers else ""
    if "particles" in summary:
        from dualporosity.cli.particles import closing_lines

        probes += closing_lines(summary["particles"], scales(job.units)["time"])
    solver = summary["solver"]
    print(
        f"{heading}:\n{summary_table(solution)}\n{probes}{tracers}\n"
        f"{summary['cells']:,} cells, {summary['facet_unknowns']:,} facet unknowns, "
        f"{summary['ranks']} rank(s). Solver '{solver['preset']}': "
        f"{solver['iterations']} iteration(s), {summary['seconds']['solve']:.1f} s.\n"
        f"Results are in {job.results.folder}"
    )
