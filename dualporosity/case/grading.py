"""Choose the thin rings of a case's disc, for its rock and its times."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from dualporosity.case.rock_data import is_eclipse
from dualporosity.case.schema import Case, DataFile
from dualporosity.disc.boundary_layer import BoundaryLayer, has_well
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.sampling import Sampler
from dualporosity.discretisation.spaces import Spaces
from dualporosity.errors import InputError
from dualporosity.mesh.shapes import Disc
from dualporosity.output.storage import disc_of_file
from dualporosity.problem import Problem
from dualporosity.transient.breakpoints import Breakpoints

#: A disc that needs thin rings gets them for a layer this many times thinner, to leave room for the
#: next trials of a fit, or for the reports of a restart.
_MARGIN = 2
#: Values that change the layer by less than this share keep the mesh, so that the differences which
#: give a fit its sensitivities are taken on one mesh.
_SLIGHT = 0.01


class Grading:
    """Tells which disc a case needs. Its methods are collective, and give None for no change.

    A case's own `boundary_layer`, or values that it gives cell by cell, fix its mesh. A run on a
    mesh that is too coarse has a warning.
    """

    def __init__(self, case: Case, folder: Path) -> None:
        self._is_fixed = case.mesh.boundary_layer is not None or _has_values_by_cell(case)
        self._initial_file: Path | None = None
        if case.time is not None and case.initial is not None and case.initial.file is not None:
            self._initial_file = folder / case.initial.file
        #: The least time from a change to a report, and the thickness of the layer by then.
        self._wait = math.inf
        self._thickness = math.inf

    def follow_times(self, problem: Problem, start: float, reports: Sequence[float]) -> None:
        """Take the times of a run. Without them, the disc is graded for steady flow."""
        if reports[-1] > start:
            self._wait = Breakpoints(problem, start, reports).shortest_wait()

    def disc_for_values(self, problem: Problem, earlier: "Grading | None") -> Disc | None:
        """Return a finer disc if the rock needs one. An `earlier` grading is of other values."""
        disc = problem.domain.disc
        if disc is None or self._is_fixed:
            return None
        if self._initial_file is not None:
            with suppress(InputError):  # it is raised where the file is needed
                return self.disc_for_file(problem, self._initial_file)
        if earlier is not None:
            self._wait = earlier._wait
        if not has_well(layout := Layout(problem)):
            return None
        sampler = Sampler(problem.domain, Spaces(problem.domain.mesh, problem.degree))
        self._thickness = BoundaryLayer(problem, layout, sampler).thickness(self._wait)
        if earlier is not None and math.isclose(
            self._thickness, earlier._thickness, rel_tol=_SLIGHT
        ):
            return None
        if self._thickness >= disc._resolved_at_wall:
            return None
        finer = replace(disc, boundary_layer=float(f"{self._thickness / _MARGIN:.3g}"))
        return finer if finer._thin_rings > disc._thin_rings else None

    def disc_for_file(self, problem: Problem, path: Path) -> Disc | None:
        """Return the disc that a solution or a checkpoint was saved on, if that is another."""
        disc = problem.domain.disc
        if disc is None or self._is_fixed:
            return None
        saved = disc_of_file(path, disc, problem.domain.comm)
        return None if saved == disc else saved


def _has_values_by_cell(case: Case) -> bool:
    tables = [*case.regions.values(), *case.boundaries.values(), case.initial or ()]
    return any(
        isinstance(value, DataFile) and value.grid is None and not is_eclipse(value)
        for table in tables
        for _, value in table
    )
