"""`dualporosity fit`: fit a case's marked values to its observations."""

import json
from pathlib import Path
from typing import Any

from dualporosity.base.parallel import on_root
from dualporosity.case.fitted_text import CaseText
from dualporosity.case.fitting import CaseVariant, parameters
from dualporosity.case.reading import case_text
from dualporosity.cli.job import Job
from dualporosity.cli.run import report
from dualporosity.errors import InputError, SolverError
from dualporosity.fitting.observations import column_unit
from dualporosity.fitting.result import Fit, fitted
from dualporosity.formats.writing import write_text
from dualporosity.output.file_names import FIT, FIT_PICTURE, FITTED_CASE


def fit(job: Job, path: Path) -> None:
    """Fit the case that was read from `path`, and then run it with the best values.

    fitted.toml and fit.json are written after every iteration, so an interrupted fit leaves its
    best values so far. The call is collective.
    """
    case = job.study.case
    results = job.results
    comm = job.comm
    first = CaseVariant(job.study)
    if not case.marks:
        raise InputError('there is nothing to fit. Mark a value, as in { fit = "2 m/day" }')
    if not case.observations:
        raise InputError("there is nothing to fit to. Add an [observations.<name>] table")
    text = on_root(comm, lambda: CaseText(case_text(path), case._data, path.parent, results.folder))
    units = {name: column_unit(table.of) for name, table in case.observations.items()}

    def write(found: Fit) -> None:
        results.set_aside(continuing=False)
        summary = found.summary()
        summary["warnings"] = list(job.coordinator.warnings.printed)
        for name, unit in units.items():
            summary["observations"][name]["unit"] = unit
        values = text.with_values(case.marks, found._given, marked=not found.converged)
        write_text(results.folder / FITTED_CASE, values)
        write_text(results.folder / FIT, json.dumps(summary, indent=2) + "\n")

    def progress(found: Fit) -> None:
        on_root(comm, lambda: write(found))
        job.status.hold(f"iteration {found.iterations}, {found.solves} solves: {misfit(found)}")

    def misfit(found: Fit) -> str:
        rmse = "" if found.rmse is None else f"RMSE {found.rmse:.6g} {[*units.values()][0]}, "
        return f"{rmse}misfit {found.misfit:.3%}"

    job.status.hold("solving with the start values")
    try:
        with job.timing("fit", "fitting"):
            best = fitted(first.model(), parameters(job.study), progress)
    except SolverError as error:
        if not comm.bcast(results.is_set_aside):
            raise
        kept = results.folder / FITTED_CASE
        raise SolverError(f"{error}. Its best values are in {kept}") from None
    on_root(comm, lambda: write(best))
    job.status.hold(None)
    variant: Any = best._variant
    job.study = variant.study
    outcome = job.solve()
    summary = job.publish(outcome, best._comparisons, {FIT_PICTURE: best.plot})
    job.status.close()
    print(f"{best}\n{misfit(best)}, after {best.iterations} iterations and {best.solves} solves.\n")
    report(outcome.solution, summary, results.folder)
