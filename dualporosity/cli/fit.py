"""`dualporosity fit`: fit the marked values of one or more cases to their observations."""

import json
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from dualporosity.base.parallel import on_root
from dualporosity.case.fitted_text import CaseText
from dualporosity.case.fitting import CaseVariant, parameters
from dualporosity.case.reading import case_text
from dualporosity.cli.in_time import paraview_times
from dualporosity.cli.job import Job
from dualporosity.cli.run import report
from dualporosity.errors import InputError, SolverError, about
from dualporosity.fitting.finished import Wanted
from dualporosity.fitting.model import Model
from dualporosity.fitting.observations import column_unit
from dualporosity.fitting.result import Fit, Part, fitted
from dualporosity.fitting.tests import Tests
from dualporosity.formats.writing import write_text
from dualporosity.output.file_names import FIT, FIT_PICTURE, FITTED_CASE
from dualporosity.plots.readings import plot_readings
from dualporosity.plots.scales import Units
from dualporosity.solvers.linear import command_line_options


def fit(jobs: Mapping[Path, Job]) -> None:
    """Fit the cases that were read from some paths together, and run each with the best values.

    Each job's folder gets its own fitted.toml, and the fit.json of all. They are written after
    every iteration, so an interrupted fit leaves its best values so far. The call is collective.
    """
    first = next(iter(jobs.values()))
    comm, status = first.comm, first.status
    named = {path.stem if len(jobs) > 1 else "": job for path, job in jobs.items()}
    tests, loss = _tests(named)
    texts = on_root(comm, lambda: [_text(path, job) for path, job in jobs.items()])
    units = {name: column_unit(each.of) for name, each in tests.observations.items()}

    def write(found: Fit) -> None:
        summary = found.summary()
        summary["warnings"] = list(first.coordinator.warnings.printed)
        for name, unit in units.items():
            summary["observations"][name]["unit"] = unit
        for (name, job), text in zip(named.items(), texts, strict=True):
            job.results.set_aside(continuing=False)
            marks, values = job.study.case.marks, found._parts[name].values
            case = text.with_values(marks, values, marked=not found.converged)
            write_text(job.results.folder / FITTED_CASE, case)
            write_text(job.results.folder / FIT, json.dumps(summary, indent=2) + "\n")

    def progress(found: Fit) -> None:
        on_root(comm, lambda: write(found))
        status.hold(f"iteration {found.iterations}, {found.solves} solves: {misfit(found)}")

    def misfit(found: Fit) -> str:
        rmse = "" if found.rmse is None else f"RMSE {found.rmse:.6g} {[*units.values()][0]}, "
        return f"{rmse}misfit {found.misfit:.3%}"

    status.hold("solving with the start values")
    try:
        with first.timing("fit", "fitting"):
            best = fitted(tests, loss, progress)
    except SolverError as error:
        if not comm.bcast(first.results.is_set_aside):
            raise
        kept = " and ".join(str(job.results.folder / FITTED_CASE) for job in jobs.values())
        raise SolverError(f"{error}. Its best values are in {kept}") from None
    on_root(comm, lambda: write(best))
    status.hold(None)
    finished = [
        _run(job, model, best._parts[name])
        for (name, job), model in zip(named.items(), tests.models, strict=True)
    ]
    for job in jobs.values():
        job.status.close()
    counts = _counted(best.iterations, "iteration"), _counted(best.solves, "solve")
    print(f"{best}\n{misfit(best)}, after {' and '.join(counts)}.")
    if best.aic is not None:
        print(f"AIC {best.aic:.1f}, BIC {best.bic:.1f}. Method: {best.method}.")
    for arguments in finished:
        print()
        report(*arguments)


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _tests(jobs: Mapping[str, Job]) -> tuple[Tests, str]:
    """Check the cases of some jobs, and return their tests and their one loss."""
    cases = {name: job.study.case for name, job in jobs.items()}
    if not any(case.marks for case in cases.values()):
        raise InputError('there is nothing to fit. Mark a value, as in { fit = "2 m/day" }')
    for name in (name for name, case in cases.items() if not case.observations):
        where = f" in {name}" if name else ""
        raise InputError(f"there is nothing to fit to{where}. Add an [observations.<name>] table")
    losses = sorted({case.fit.loss for case in cases.values()})
    if len(losses) > 1:
        raise InputError(f"the cases have the losses {' and '.join(losses)}. Give all one fit.loss")
    tests = {}
    for name, job in jobs.items():
        with about(name) if name else nullcontext():
            model = CaseVariant(job.study).model()
            model.wanted = _wanted(job)
            tests[name] = model, parameters(job.study)
    return Tests(tests), losses[0]


def _wanted(job: Job) -> Wanted | None:
    """Describe the run that writes a job's files, if the fit's last run may stand in for it.

    Trials hide the warnings about PETSc options, so a case that has any gets a run of its own.
    """
    study = job.study
    has_options = study.solver_settings["solver_parameters"] or command_line_options("")
    if study.timing is None or has_options:
        return None
    return Wanted(study.report_times(), frozenset(paraview_times(study)))


def _text(path: Path, job: Job) -> CaseText:
    return CaseText(case_text(path), job.study.case._data, path.parent, job.results.folder)


def _run(job: Job, model: Model, part: Part) -> tuple[Any, dict[str, Any], Job]:
    """Run a case with its best values, and publish it. Return the arguments of `report`.

    If the model's last run was that very run, it is not repeated.
    """

    def picture(path: Path, units: Units) -> None:
        on_root(job.comm, lambda: plot_readings(path, part.comparisons, part.periods, units))

    assert isinstance(part.variant, CaseVariant)
    job.study = part.variant.study
    outcome = job.solve(finished=model.finished(part.variant))
    summary = job.publish(outcome, part.comparisons, {FIT_PICTURE: picture})
    return outcome.solution, summary, job
