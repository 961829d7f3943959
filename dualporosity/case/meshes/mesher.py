"""What a study needs of any kind of mesh, and the two kinds that never change."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from mpi4py import MPI

from dualporosity.case.schema import Case
from dualporosity.case.values import has_unit, scalar, unit_size
from dualporosity.domain import Domain, crs_unit
from dualporosity.errors import InputError, about
from dualporosity.mesh.shapes import box_mesh
from dualporosity.physics.catalogue import MODELS
from dualporosity.physics.fields import CONDUIT
from dualporosity.physics.well import Well
from dualporosity.problem import Pipe, Problem

#: Returns the start of a run in time, and its report times, in seconds.
RunTimes = Callable[[], tuple[float, Sequence[float]]]
#: Returns a case's wells and pipes, given any domain that has the mesh's dimension and its CRS.
ReadSites = Callable[[Domain], tuple[dict[str, Well], dict[str, Pipe]]]


class Mesher(ABC):
    """Makes the domain of one kind of [mesh] table. Its methods are collective.

    A mesh may depend on the case's values, which can be converted only once there is a mesh. So a
    study converts the case on a first domain, calls `adapt`, and converts it again if that has
    replaced the domain.

    `earlier` is the mesher of the same case with other values, as in a fit.

    Attributes
    ----------
    domain
        The present mesh.
    record
        The [mesh] table for summary.json, with a shape's lengths in metres.
    """

    #: The keys that are lengths. One that has no unit is in the table's `length_unit`.
    length_keys: ClassVar[tuple[str, ...]] = ()
    #: The keys of `record` that `adapt` may set. A restart does not count them as changes.
    adapted_keys: ClassVar[tuple[str, ...]] = ()

    def __init__(self, case: Case, folder: Path, earlier: "Mesher | None") -> None:
        self._case = case
        self._folder = folder
        self._conduits = [
            name for name, region in case.regions.items() if MODELS[region.model] == CONDUIT
        ]
        unit = case.mesh.length_unit
        with about("mesh.length_unit"):
            self._metres_per_unit = 1.0 if unit == "m" else unit_size(unit, "m")
        self.record: dict[str, Any] = {**case.mesh.given(), "length_unit": unit}
        for key, given in case.mesh.given().items():
            if key in self.length_keys:
                with about(f"mesh.{key}"):
                    self.record[key] = self._in_metres(given)
        #: The unit of the CRS that the table gives, or else its `length_unit`, in metres.
        self._crs_unit = self._metres_per_unit
        if case.mesh.crs is not None and earlier is None:
            with about("mesh.crs"):
                self._crs_unit = crs_unit(case.mesh.crs, self._metres_per_unit, MPI.COMM_WORLD)
        self.domain: Domain = self._make() if earlier is None else self._reuse(earlier)
        if earlier is None:
            self._warn_of_two_units()

    def _warn_of_two_units(self) -> None:
        """Warn if the CRS is in feet, say, and the case's coordinates are in metres by default."""
        domain = self.domain
        is_default = "length_unit" not in self._case.mesh.given()
        if is_default and domain.length_unit != 1 and domain.comm.rank == 0:
            warnings.warn(
                f"mesh: the unit of the CRS is {domain.length_unit:.4g} m, but coordinates "
                'with no CRS and no unit were taken as metres. Give length_unit = "ft" or "m" to '
                "settle it",
                stacklevel=1,
            )

    def _in_metres(self, given: Any) -> Any:
        if isinstance(given, list):
            return [self._in_metres(part) for part in given]
        return scalar(given, "m") * (1 if has_unit(given) else self._metres_per_unit)

    @abstractmethod
    def _make(self) -> Domain:
        """Make the first domain."""

    def _reuse(self, earlier: Any) -> Domain:
        """Return the domain for other values, given the mesher of the earlier ones."""
        return earlier.domain

    def check_thickness(self, thickness: object) -> None:
        """Refuse a thickness, in the form that `Problem` takes, that this mesh cannot have."""
        return None

    def adapt(self, problem: Problem, run_times: RunTimes | None) -> bool:
        """Replace `domain` if the problem needs another mesh, and tell whether it did.

        `run_times` is None for steady flow.
        """
        return False

    def adapt_to_file(self, problem: Problem, path: Path) -> bool:
        """Replace `domain` by the one that a checkpoint was saved on, and tell whether it did."""
        return False

    def notes(self) -> list[str]:
        """Return any sentences that `check` should print about the mesh."""
        return []


class FileMesher(Mesher):
    """Reads a .msh or .geo file."""

    def _make(self) -> Domain:
        assert self._case.mesh.file is not None
        path = self._folder / self._case.mesh.file
        with about("mesh.file"):
            return Domain(
                path,
                conduits=self._conduits,
                length_unit=self._metres_per_unit,
                crs=self._case.mesh.crs,
            )


class BoxMesher(Mesher):
    """Meshes a rectangle or a box."""

    length_keys = ("size", "origin")

    def _make(self) -> Domain:
        with about("mesh"):
            data = box_mesh(self.record["size"], self.record["cells"])
            if "origin" in self.record:
                if len(self.record["origin"]) != len(self.record["size"]):
                    raise InputError("origin must have as many lengths as size")
                data = replace(data, points=data.points + self.record["origin"])
            domain = Domain(data, crs=self._case.mesh.crs)
        domain.length_unit = self._crs_unit
        return domain
