"""`dualporosity run`."""

import json
import logging
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from typing import Any

from mpi4py import MPI

from dualporosity import __version__
from dualporosity.base.parallel import on_root
from dualporosity.case.display import display_units
from dualporosity.case.fitting import check_fit, draw_observations
from dualporosity.case.schema import Case
from dualporosity.case.study import Study
from dualporosity.cli import launch
from dualporosity.cli.results import OBSERVED, PICTURE, PIPES, SAVED, SUMMARY, WELL_TEST, Results
from dualporosity.cli.status import Status
from dualporosity.cli.team import Team
from dualporosity.errors import InputError, SolverError
from dualporosity.fitting.model import observable
from dualporosity.output import history, probes, vtk
from dualporosity.output.writing import write_text
from dualporosity.solution import Solution
from dualporosity.transient.recorder import CHECKPOINT, PIECES, Recorder

FORMAT_VERSION = 1
#: The last solution, what the summary has besides, and the rows of the history.
Outcome = tuple[Solution, dict[str, Any], list[history.Row]]
log = logging.getLogger("dualporosity")


def run(job: "Job", restart: str | bool | None) -> None:
    """Solve a case and write its results."""
    study, output = job.study, job.results.folder
    check_fit(study)
    checkpoint = Path(restart) if isinstance(restart, str) else restart and output / CHECKPOINT
    solution, summary = job.solve(checkpoint or None, draw_readings=True)
    job.status.close()
    report(solution, summary, output)


@contextmanager
def opened(
    case: Case, path: Path, output: Path, progress: bool | None, team: Team, fitting: bool
) -> Iterator["Job"]:
    """Read a case and hold its results folder. An error says what became of earlier results."""
    comm = MPI.COMM_WORLD
    inputs = [path.parent / case.initial.file] if case.initial and case.initial.file else []
    results = Results(output, inputs, fitting)
    shown = comm.rank == 0 and (launch.has_terminal() if progress is None else progress)
    with Status(shown) as status:
        job = Job(case, path.parent, results, status, team)
        on_root(comm, results.claim)
        try:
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
            if comm.rank == 0:
                results.release()


class Job:
    """A study, and where its results and its progress go."""

    def __init__(
        self, case: Case, folder: Path, results: Results, status: Status, team: Team
    ) -> None:
        self.results, self.status, self.team, self.wanted = results, status, team, case.output
        self.seconds = dict.fromkeys(("read", "solve", "write", "plot"), 0.0)
        with self.timing("read", "reading the mesh"):
            self.study = Study(case, folder)
        self.comm = self.study.domain.comm
        self.units = display_units(case) if self.wanted.plots else {}

    @contextmanager
    def timing(self, phase: str, message: str) -> Iterator[None]:
        """Count the time of a block towards a phase."""
        log.info(message)
        start = perf_counter()
        yield
        self.seconds[phase] = self.seconds.get(phase, 0.0) + perf_counter() - start
        self.team.meet()

    def solve(
        self, checkpoint: Path | None, draw_readings: bool = False
    ) -> tuple[Solution, dict[str, Any]]:
        """Solve, write all results, and return the last solution with the summary."""
        study, wanted = self.study, draw_readings and self.wanted.plots
        solution, extras, rows = self._in_time(checkpoint) if study.case.time else self._steady()
        if wanted and study.observations:
            rows = rows if study.case.time else [observable(solution, study.points)]
            with self.timing("plot", "plotting"):
                path = self.results.staging / OBSERVED
                on_root(self.comm, lambda: draw_observations(study, rows, path, self.units))
        return solution, self._finish(solution, extras)

    def _steady(self) -> Outcome:
        staging = self.results.staging
        with self.timing("solve", "checking the problem"):
            solution = self.study.steady()
        with self.timing("write", "writing"):
            if self.wanted.paraview:
                name = f"{PIECES}/solution.pvtu"
                solution.write_vtk(staging / name)
                series = vtk.Series(staging)
                series.add(0.0, name)
                on_root(self.comm, series.write)
            if self.wanted.checkpoint:
                solution.save(staging / SAVED)
        return solution, {}, []

    def _in_time(self, checkpoint: Path | None) -> Outcome:
        study, folder, start = self.study, self.results.folder, perf_counter()
        continuing = (
            checkpoint is not None and checkpoint.resolve() == (folder / CHECKPOINT).resolve()
        )
        if continuing and self.comm.bcast(self.results.killed_early):
            print("The last run was killed before its first checkpoint, so it starts again.")
            checkpoint, continuing = None, False
        if not continuing:
            on_root(self.comm, self.results.early.touch)
        simulation = study.simulation(checkpoint, self.status.step)
        self.status.follow(simulation._report)
        save = None if self.wanted.checkpoint is False else simulation.checkpoint
        recorder = Recorder(folder, save, self.wanted.paraview)
        recorded = False

        def record() -> None:
            nonlocal recorded
            with self.timing("write", "writing"):
                if not recorded:
                    on_root(self.comm, lambda: self.results.set_aside(continuing))
                recorder.write(simulation.solution, simulation.history)
                on_root(self.comm, lambda: self.results.early.unlink(missing_ok=True))
            recorded = True

        for solution in simulation:
            self.status.step(simulation.time)
            simulation.history[-1] |= probes.row(solution._fields, study.points)
            record()
        if not recorded and simulation.history:
            record()
        self.seconds["solve"] = perf_counter() - start - self.seconds["write"]
        wells = [
            name for name, r in study.problem.regions.items() if "production_rate" in r.given()
        ]
        wells += simulation.solution.boundary_pressure
        if self.wanted.plots and (
            wells or simulation.solution.mean_pressure["conduit"] is not None
        ):
            with self.timing("plot", "plotting"):
                path = self.results.staging / WELL_TEST
                simulation.plot_well_test(path, wells[0] if wells else None, self.units)
        solver: dict[str, Any] = {"preset": simulation.solution.preset}
        for key in ("iterations", "nonlinear_iterations"):
            solver[key] = sum(row.get(f"solver.{key}", 0) for row in simulation.history)
        return (
            simulation.solution,
            {"steps": simulation.steps, "solver": solver},
            simulation.history,
        )

    def _finish(self, solution: Solution, extras: dict[str, Any]) -> dict[str, Any]:
        results, comm = self.results, self.comm
        if self.wanted.plots:
            with self.timing("plot", "plotting"):
                solution.plot(results.staging / PICTURE, units=self.units)
                if solution.pipes:
                    solution.plot_pipes(results.staging / PIPES, units=self.units)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        summary = {"format_version": FORMAT_VERSION} | solution.summary() | extras
        summary |= {
            "probes": self.study.probes(solution),
            "seconds": {key: comm.allreduce(s, op=MPI.MAX) for key, s in self.seconds.items()},
            "peak_mib": comm.allreduce(peak) / (2**20 if sys.platform == "darwin" else 2**10),
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": {"dualporosity": __version__}
            | {name: version(name) for name in ("firedrake", "petsc4py", "numpy")},
            "case": self.study.resolved,
        }
        self.team.meet()
        summary["warnings"] = list(self.team.warnings.printed)

        def publish() -> None:
            write_text(results.staging / SUMMARY, json.dumps(summary, indent=2) + "\n")
            if solution.time is None:
                results.set_aside(continuing=False)
            results.publish()

        on_root(comm, publish)
        return summary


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
