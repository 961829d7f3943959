"""The disc around a well, whose mesh follows the case's values.

A negative skin widens the well. And in tight rock or at early times the pressure varies only in a
boundary layer at the well's wall, which needs thin rings of cells. A `Disc` in Python leaves those
to its user. A case gets them automatically, unless it fixes its mesh by giving `boundary_layer` or
values cell by cell. A run on a mesh that is too coarse then has a warning.
"""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from dualporosity.case.meshes.mesher import Mesher, RunTimes
from dualporosity.case.rock_data import is_eclipse
from dualporosity.case.schema import Case
from dualporosity.case.value_schema import DataFile
from dualporosity.case.values import scalar
from dualporosity.disc.boundary_layer import BoundaryLayer, has_well
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.sampling import Sampler
from dualporosity.discretisation.spaces import Spaces
from dualporosity.domain import Domain
from dualporosity.errors import InputError, about
from dualporosity.mesh.shapes import Disc
from dualporosity.output.storage import disc_of_file
from dualporosity.problem import Problem
from dualporosity.transient.breakpoints import Breakpoints

#: A disc that needs thin rings gets them for a layer this many times thinner, to leave room for the
#: next trials of a fit, or for the reports of a restart.
_MARGIN = 2
#: Values that change the layer by less than this fraction keep the mesh, so that the finite
#: differences which give a fit its sensitivities are taken on one mesh.
_NEGLIGIBLE_CHANGE = 0.01


class DiscMesher(Mesher):
    """Meshes a disc, with the thin rings that its rock and its report times need."""

    length_keys = ("well_radius", "radius", "boundary_layer")
    adapted_keys = ("boundary_layer",)

    def __init__(self, case: Case, folder: Path, earlier: Mesher | None) -> None:
        #: The shortest time from a change to a report, in seconds. It is infinite for steady flow,
        #: and None until `adapt` has found it.
        self._shortest_wait: float | None = None
        #: The boundary layer's thickness after that time, in metres.
        self._layer = math.inf
        #: That thickness for the earlier values of a fit.
        self._earlier_layer: float | None = None
        self._has_earlier_domain = False
        super().__init__(case, folder, earlier)
        self._is_fixed = case.mesh.boundary_layer is not None or _has_values_by_cell(case)
        self._record_rings()

    @property
    def _disc(self) -> Disc:
        assert self.domain.disc is not None
        return self.domain.disc

    def _skin(self) -> float:
        """Return the well's skin. The mesh needs it before the regions can be converted."""
        for name in self._conduits:
            given = self._case.regions[name].skin
            if given is not None:
                with about(f"regions.{name}.skin"):
                    return scalar(given, "")
        return 0.0

    def _make(self) -> Domain:
        options: dict[str, Any] = {"skin": self._skin()}
        options["boundary_layer"] = self.record.get("boundary_layer")
        if self._case.degree is not None:
            options["degree"] = self._case.degree
        with about("mesh"):
            disc = Disc(self.record["well_radius"], self.record.get("radius"), **options)
            return Domain(disc, conduits=self._conduits)

    def _reuse(self, earlier: "DiscMesher") -> Domain:
        self._shortest_wait = earlier._shortest_wait
        self._earlier_layer = earlier._layer
        skin = self._skin()
        with about("mesh"):
            domain = earlier.domain._with_skin(skin)
        self._has_earlier_domain = domain is earlier.domain
        return domain

    def check_thickness(self, thickness: object) -> None:
        """Refuse a thickness that varies, because a well's skin and rate need a single one."""
        if not isinstance(thickness, float):
            raise InputError('a disc needs a single number, such as "20 m"')

    def adapt(self, problem: Problem, run_times: RunTimes | None) -> bool:
        """Take the rings of the initial state's file, or else add those that the rock needs."""
        if self._shortest_wait is None:
            self._shortest_wait = _shortest_wait(problem, run_times)
        if self._is_fixed:
            return False
        if run_times is not None and self._case.initial.file is not None:
            if self._has_earlier_domain:  # which has been matched to the file
                return False
            with suppress(InputError):  # it is raised where the file is needed
                return self.adapt_to_file(problem, self._folder / self._case.initial.file)
        layout = Layout(problem)
        if not has_well(layout):
            return False
        sampler = Sampler(problem.domain, Spaces(problem.domain.mesh, problem.degree))
        self._layer = BoundaryLayer(problem, layout, sampler).thickness(self._shortest_wait)
        is_as_before = self._earlier_layer is not None and math.isclose(
            self._layer, self._earlier_layer, rel_tol=_NEGLIGIBLE_CHANGE
        )
        if is_as_before or self._layer >= self._disc._resolved_at_wall:
            return False
        finer = replace(self._disc, boundary_layer=float(f"{self._layer / _MARGIN:.3g}"))
        if finer._thin_rings <= self._disc._thin_rings:
            return False
        self._remesh(finer)
        return True

    def adapt_to_file(self, problem: Problem, path: Path) -> bool:
        """Take the thin rings that a solution or a checkpoint was saved with."""
        if self._is_fixed:
            return False
        saved = disc_of_file(path, self._disc, self.domain.comm)
        if saved == self._disc:
            return False
        self._remesh(saved)
        return True

    def _remesh(self, disc: Disc) -> None:
        self.domain = Domain(disc, conduits=["well"], comm=self.domain.comm)
        self._record_rings()

    def _record_rings(self) -> None:
        if self._disc.boundary_layer is None:
            self.record.pop("boundary_layer", None)
        else:
            self.record["boundary_layer"] = self._disc.boundary_layer

    def notes(self) -> list[str]:
        """Say so if the disc stands for an infinite aquifer."""
        if self._disc.radius is None:
            return ["The disc has no radius, so it acts as infinite."]
        return []


def _shortest_wait(problem: Problem, run_times: RunTimes | None) -> float:
    """Return the shortest time from the start or a change to a report, or else infinity."""
    if run_times is None:
        return math.inf
    start, reports = run_times()
    if reports[-1] <= start:
        return math.inf
    return Breakpoints(problem, start, reports).shortest_wait()


def _has_values_by_cell(case: Case) -> bool:
    """Tell whether any value comes from a file with a row for each cell of the mesh."""
    return any(
        isinstance(value, DataFile) and value.grid is None and not is_eclipse(value)
        for table in case.model_tables()
        for _, value in table
    )
