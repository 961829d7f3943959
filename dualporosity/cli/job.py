"""Solve a case and publish its results, as both `run` and `fit` do."""

import json
import logging
import resource
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache, cached_property, partial
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from dualporosity import __version__
from dualporosity.base.parallel import on_root
from dualporosity.case import gis_output
from dualporosity.case.display import display_scales
from dualporosity.case.loading import load_study
from dualporosity.case.pipes import report as pipe_report
from dualporosity.case.schema import Case
from dualporosity.cli.coordination import Coordinator
from dualporosity.cli.failures import cause_of
from dualporosity.cli.in_time import run_in_time
from dualporosity.cli.results import Results
from dualporosity.cli.solver_options import warn_of_unused
from dualporosity.cli.status import Status
from dualporosity.fitting.finished import FinishedRun
from dualporosity.formats.writing import write_text
from dualporosity.output import file_names as names
from dualporosity.output import history, readings, vtk
from dualporosity.output.dates import date_texts
from dualporosity.output.report import Gauge, Report
from dualporosity.plots.breakthrough import plot_breakthrough
from dualporosity.plots.history import plot_history
from dualporosity.plots.report_table import write_report
from dualporosity.plots.scales import Units, scales
from dualporosity.plots.tested_well import tested_wells
from dualporosity.solution import Solution
from dualporosity.transient.simulation import Simulation

if TYPE_CHECKING:
    from dualporosity.particles.tracks import Tracks

#: The version of the format of summary.json.
FORMAT_VERSION = 1
#: A collective function that saves a picture. It takes a path, and `units` as for `Solution.plot`.
Picture = Callable[..., object]
log = logging.getLogger("dualporosity")


@dataclass
class Outcome:
    """What a solve has given, for `Job.publish`.

    Attributes
    ----------
    solution
        The steady solution, or the last one in time.
    rows
        The history. Steady flow has one such row if it has observations, and else none.
    extras
        Entries of summary.json besides the solution's own numbers.
    pictures
        The pictures that need more than the solution, by the names of their files.
    """

    solution: Solution
    rows: list[history.Row]
    extras: dict[str, Any] = field(default_factory=dict)
    pictures: dict[str, Picture] = field(default_factory=dict)


class Job:
    """One run or fit: a study, with the places where its results and its progress go.

    Making one loads the case that was read from `path`. That and all methods are collective.
    """

    def __init__(
        self, case: Case, path: Path, results: Results, status: Status, coordinator: Coordinator
    ) -> None:
        self.results = results
        self.status = status
        self.coordinator = coordinator
        self._output = case.output
        self._seconds = dict.fromkeys(("read", "solve", "write", "plot"), 0.0)
        with self.timing("read", "reading the mesh"):
            self.study = load_study(case, path)
            gis_output.check_request(self.study)
        self.comm = self.study.domain.comm

    @contextmanager
    def timing(self, phase: str, message: str) -> Iterator[None]:
        """Show `message`, add the block's time to `phase`, and then synchronise the ranks."""
        log.info(message)
        start = perf_counter()
        yield
        self._seconds[phase] = self._seconds.get(phase, 0.0) + perf_counter() - start
        self.coordinator.synchronise()

    def solve(self, checkpoint: Path | None = None, finished: FinishedRun | None = None) -> Outcome:
        """Solve the study and write its fields.

        A run in time goes on from any `checkpoint`. One that a fit has `finished` is only written.
        """
        return self._in_time(checkpoint, finished) if self.study.case.time else self._steady()

    def _steady(self) -> Outcome:
        """Solve for steady flow, and write the fields to the staging folder."""
        staging = self.results.staging
        with self.timing("solve", "checking the problem"):
            solution = self.study.steady()
        with self.timing("write", "writing"):
            if self._output.paraview:
                name = f"{names.PIECES}/solution.pvtu"
                solution.write_vtk(staging / name)
                series = vtk.Series(staging)
                series.add(0.0, name)
                on_root(self.comm, series.write)
            if self._output.checkpoint:
                solution.save(staging / names.SAVED_SOLUTION)
        rows = [self.study.history_row(solution)] if self.study.observations else []
        return Outcome(solution, rows)

    def _in_time(self, checkpoint: Path | None, finished: FinishedRun | None) -> Outcome:
        """Run in time, and write the fields, the history and checkpoints on the way."""
        began = perf_counter()
        writing = partial(self.timing, "write", "writing")
        simulation, extras = run_in_time(
            self.study, checkpoint, self.results, self.status, writing, finished
        )
        self._seconds["solve"] = perf_counter() - began - self._seconds["write"]
        pictures = {}
        if self._output.plots and not self.study.has_steady_flow:
            pictures = _well_test_picture(simulation, self.study.start)
        return Outcome(simulation.solution, simulation.history, extras, pictures)

    def publish(
        self,
        outcome: Outcome,
        traces: Sequence[readings.Comparison],
        pictures: Mapping[str, Picture],
    ) -> dict[str, Any]:
        """Put all numbers in the results folder, then the maps and pictures. Return the summary.

        `traces` holds the readings beside the model's values, and only the first rank's is used.
        `pictures` holds any to draw besides the outcome's, by the names of their files.
        """
        results = self.results
        solution = outcome.solution
        warn_of_unused()
        if self.study.observations:
            with self.timing("write", "writing"):
                on_root(self.comm, lambda: self._write_observations(traces))
        all_pictures = {**outcome.pictures, **pictures, **pipe_report.pictures(solution)}
        if solution.time is not None and outcome.rows:
            with self.timing("write", "writing"):
                all_pictures |= self._stage_report(outcome, traces)
        tracks = self._track(solution) if self.study.particles else {}
        all_pictures[names.FIELDS_PICTURE] = partial(
            solution.plot,
            probes=self.study.points,
            title=_date_of(solution, self.study.origin),
            tracks=list(tracks.values()),
        )
        summary = {"format_version": FORMAT_VERSION} | solution.summary() | outcome.extras
        summary["probes"] = self.study.probes(solution)
        if tracks:
            summary["particles"] = {name: each.summary() for name, each in tracks.items()}
        summary |= self._costs()
        libraries = {name: version(name) for name in ("firedrake", "petsc4py", "numpy")}
        summary["versions"] = {"dualporosity": __version__} | libraries
        summary["case"] = self.study.resolved
        self.coordinator.synchronise()

        def move_in() -> None:
            self._write_summary(summary, results.staging)
            if solution.time is None:
                results.set_aside(continuing=False)
            results.publish()

        on_root(self.comm, move_in)
        has_gis = gis_output.is_wanted(self.study)
        if has_gis:
            with self.timing("write", "writing"):
                failure = "the files for a GIS could not all be written"
                self._optional(partial(self._write_gis, solution), failure, summary)
        if self._output.plots:
            with self.timing("plot", "plotting"):
                for name, picture in all_pictures.items():
                    self._draw(results.folder / name, picture, summary)
        if has_gis or self._output.plots:
            summary |= self._costs()
            if self.comm.rank == 0:
                self._amend_summary(summary)
        return summary

    def _track(self, solution: Solution) -> dict[str, "Tracks"]:
        """Track the case's particles, and write their files to the staging folder."""
        from dualporosity.cli import particles

        with self.timing("track", "tracking particles"):
            tracks = particles.track_all(solution, self.study.particles)
        if tracks:
            with self.timing("write", "writing"):
                usual = names.PARTICLE_LAYER
                choose = partial(self._free_name, usual, names.GIS_BESIDE[usual], "the paths are")
                geojson = self.results.staging / on_root(self.comm, choose)
                particles.write_files(solution, tracks, geojson, self._output.paraview)
        return tracks

    def _write_observations(self, traces: Sequence[readings.Comparison]) -> None:
        contents = "the readings and the model's values are"
        name = self._free_name(names.OBSERVATIONS, names.OBSERVATIONS_BESIDE, contents)
        readings.write_table(self.results.staging / name, traces)

    def _stage_report(
        self, outcome: Outcome, traces: Sequence[readings.Comparison]
    ) -> dict[str, Picture]:
        """Write report.csv to the staging folder. Return the pictures of the same, by file name."""
        study = self.study

        @cache
        def report() -> Report:
            gauges = [
                Gauge(name, study.observations[name].of, unit, times, values, model)
                for name, unit, times, values, model in traces
                if times is not None
            ]
            return Report(outcome.rows, study.start, gauges, study.origin)

        def write() -> None:
            name = self._free_name(names.REPORT, names.REPORT_BESIDE, "the run's report is")
            write_report(self.results.staging / name, report(), self.units)
            if name == names.REPORT:
                self.results.mark_report()

        def draw_history(path: Path, units: Units) -> None:
            on_root(self.comm, lambda: plot_history(path, report(), units))

        def draw_breakthrough(path: Path, units: Units) -> None:
            tracers, fields = outcome.solution.tracers, outcome.solution._fields.tracers
            on_root(self.comm, lambda: plot_breakthrough(path, report(), tracers, units, fields))

        on_root(self.comm, write)
        pictures: dict[str, Picture] = {names.HISTORY_PICTURE: draw_history}
        if outcome.solution.tracers:
            pictures[names.BREAKTHROUGH_PICTURE] = draw_breakthrough
        return pictures

    def _write_gis(self, solution: Solution) -> None:
        """Write the files for a GIS to the results folder, in the case's units."""

        def path_of(usual: str) -> Path:
            other = names.GIS_BESIDE[usual]
            return self.results.folder / self._free_name(usual, other, "the run's own is")

        files = gis_output.planned_files(self.study, in_heads=solution.mean_head is not None)
        numbers = solution.pipes, solution.wells, solution.tracers
        files.write(solution._fields, *numbers, scales(self.units), path_of)

    def _free_name(self, usual: str, other: str, contents: str) -> str:
        """Return a result's `usual` name or, if a user's file has that, warn and give another."""
        if not self.results.is_users(usual):
            return usual
        warnings.warn(
            f"{self.results.folder / usual} is a file of your own, so {contents} in {other}",
            stacklevel=1,
        )
        return other

    def _costs(self) -> dict[str, Any]:
        """Return the summary's figures of time and memory, as they are now."""
        comm = self.comm
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        seconds = {phase: comm.allreduce(own, op=MPI.MAX) for phase, own in self._seconds.items()}
        return {
            "seconds": seconds,
            "peak_mib": comm.allreduce(peak) / (2**20 if sys.platform == "darwin" else 2**10),
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        }

    def _write_summary(self, summary: dict[str, Any], folder: Path) -> None:
        text = json.dumps(summary | {"warnings": self.coordinator.warnings.printed}, indent=2)
        write_text(folder / names.SUMMARY, text + "\n")

    def _amend_summary(self, summary: dict[str, Any]) -> None:
        """Add the pictures' warnings and costs to the published summary, if this rank sees it.

        If that fails, as on a disk that is now full, the summary stays whole as it was.
        """
        with suppress(OSError):
            if (self.results.folder / names.SUMMARY).exists():
                self._write_summary(summary, self.results.folder)

    @cached_property
    def units(self) -> Units:
        """The units that the case is written in, and so those of its report and its pictures."""
        return display_scales(self.study.case, self.study.convert)

    def _draw(self, path: Path, picture: Picture, summary: dict[str, Any]) -> None:
        """Draw a picture. If that fails on any rank, give a warning and go on."""
        failure = f"{path} could not be drawn"
        self._optional(lambda: picture(path, units=self.units), failure, summary)

    def _optional(self, work: Callable[[], object], failure: str, summary: dict[str, Any]) -> None:
        """Do work that the results do not need. If it fails on any rank, warn of that `failure`."""
        trouble = None
        try:
            work()
        except Exception as error:
            trouble = f"{failure}, but the results are whole: {cause_of(error)}"
        self.coordinator.synchronise_after_optional(
            trouble, before_leaving=lambda: self._amend_summary(summary)
        )


def _date_of(solution: Solution, origin: datetime | None) -> str | None:
    """Return a solution's date and time as text, if its case has dates."""
    if origin is None or solution.time is None:
        return None
    return date_texts(origin, np.array([solution.time]))[0]


def _well_test_picture(simulation: Simulation, start: float) -> dict[str, Picture]:
    """Return the well-test plot by its file's name, or nothing if the run is not a well test."""
    wells = tested_wells(simulation.problem, simulation.history, start)
    if not wells:
        return {}
    return {names.WELL_TEST_PICTURE: partial(simulation.plot_well_test, region=wells[0])}
