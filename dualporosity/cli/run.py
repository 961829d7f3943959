"""`dualporosity run`, and the opening and the closing table that `fit` shares with it."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dualporosity.base.parallel import on_root, together
from dualporosity.case.fitting import check_fit
from dualporosity.case.schema import Case
from dualporosity.cli import launch
from dualporosity.cli.job import Job, Picture
from dualporosity.cli.results import Results
from dualporosity.cli.status import Status
from dualporosity.cli.coordination import Coordinator
from dualporosity.errors import InputError, SolverError
from dualporosity.fitting import comparison
from dualporosity.output import gauges
from dualporosity.output.file_names import OBSERVATIONS_PICTURE
from dualporosity.output.readings import Trace
from dualporosity.solution import Solution


def run(job: Job, checkpoint: Path | None) -> None:
    """Solve a case, from a checkpoint if one is given, and write its results."""
    study = job.study
    check_fit(study)
    outcome = job.solve(checkpoint)
    traces: list[Trace] = []
    pictures: dict[str, Picture] = {}

    def plot_readings(path: Path, units: dict[str, str]) -> None:
        on_root(job.comm, lambda: gauges.plot_gauges(path, traces, None, units))

    if study.observations:
        with together(job.comm):
            if job.comm.rank == 0:
                jumps = study.clock().jumps if study.case.time else None
                traces += comparison.traces(study.observations, outcome.rows, jumps)
        pictures[OBSERVATIONS_PICTURE] = plot_readings
    summary = job.publish(outcome, traces, pictures)
    job.status.close()
    report(outcome.solution, summary, job.results.folder)


@contextmanager
def opened(
    case: Case, path: Path, output: Path, progress: bool | None, coordinator: Coordinator, fitting: bool
) -> Iterator[Job]:
    """Read a case and hold its results folder. An error says what became of earlier results."""
    comm = MPI.COMM_WORLD
    _require_one_case(case, comm)
    tables = [case.initial, *case.observations.values()]
    inputs = [path.parent / table.file for table in tables if table and table.file]
    results = Results(output, inputs, fitting)
    shown = comm.rank == 0 and (launch.has_terminal() if progress is None else progress)
    with Status(shown) as status:
        job = Job(case, path.parent, results, status, coordinator)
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


def _require_one_case(case: Case, comm: MPI.Comm) -> None:
    """Refuse to go on if the ranks, each of which reads the case file, have read different ones."""
    if comm.size > 1:
        digests = comm.allgather(hashlib.sha256(ascii(case._data).encode()).digest())
        for rank, digest in enumerate(digests):
            if digest != digests[0]:
                raise InputError(
                    f"rank {rank} has read another case than rank 0. Give every node the same "
                    "file, or name one that they all see"
                )


def report(solution: Solution, summary: dict[str, Any], output: Path) -> None:
    """Print the table."""
    solver, levels = summary["solver"], "heads in m" if solution.mean_head else "pressures in Pa"
    heading = f"Flows in m^3/s and {levels}"
    if solution.domain.cells.dim == 2:
        heading += f", for a thickness of {summary['case']['mesh'].get('thickness', 1):g} m"
    if solution.time is not None:
        heading += f", at t = {solution.time:g} s after {summary['steps']} steps"
    level = "head" if solution.mean_head else "pressure"
    points = "".join(f"{level} at {n}: {at[level]:.8g}\n" for n, at in summary["probes"].items())
    print(
        f"{heading}:\n{solution}\n{points}\n"
        f"{summary['cells']:,} cells, {summary['facet_unknowns']:,} facet unknowns, "
        f"{summary['ranks']} rank(s). Solver '{solver['preset']}': "
        f"{solver['iterations']} iteration(s), {summary['seconds']['solve']:.1f} s.\n"
        f"Results are in {output}"
    )
