"""A map, whose cells are graded towards the case's wells and pipes."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from mpi4py import MPI

from dualporosity.base.parallel import on_root
from dualporosity.case.map_schema import MapLayer
from dualporosity.case.meshes.mesher import Mesher, ReadSites
from dualporosity.case.schema import Case
from dualporosity.case.values import has_unit, scalar
from dualporosity.domain import Domain
from dualporosity.errors import InputError, about
from dualporosity.maps.description import Map
from dualporosity.mesh.shapes import box_mesh
from dualporosity.physics.catalogue import TERMS
from dualporosity.physics.term import ConditionKind

if TYPE_CHECKING:
    from dualporosity.boxes.description import Box

#: The keys that make a boundary a fault.
_FAULT_KEYS = {
    spelt.name
    for term in TERMS
    if term.table == "boundary" and term.condition is ConditionKind.CUT
    for key in term.keys
    for spelt in key.spellings()
}


class MapMesher(Mesher):
    """Meshes a map. No value that a fit can vary has a bearing on that mesh."""

    length_keys: ClassVar[tuple[str, ...]] = (
        "cell_size",
        "tolerance",
        "well_cell_size",
        "pipe_cell_size",
    )
    adapted_keys = ("changes", "joins")
    #: The dimension of the mesh.
    dim = 2

    def __init__(
        self, case: Case, folder: Path, earlier: Mesher | None, read_sites: ReadSites
    ) -> None:
        self._read_sites = read_sites
        super().__init__(case, folder, earlier)
        made = self.domain.map
        assert made is not None
        self.record["tolerance"] = made.tolerance
        if made.crs is not None:
            self.record["crs"] = made.crs
        self.record["changes"] = made.changes
        self.record["joins"] = [join._asdict() for join in made.joins]

    def _make(self) -> Domain:
        """Mesh the map for the case's wells, pipes and conditions, before it has a `Problem`."""
        case = self._case
        description = self._description()
        wells: dict[str, Any] = {}
        pipes: dict[str, Any] = {}
        if case.wells or case.pipes:
            # Their readers need no cells, but only a domain that has the map's CRS.
            with about("mesh"):
                crs, unit = on_root(MPI.COMM_WORLD, description._placement)
            stand_in = Domain(box_mesh([1] * self.dim, [1] * self.dim))
            stand_in.crs = crs
            stand_in.length_unit = unit
            wells, pipes = self._read_sites(stand_in)
        conditions = {name: table.given() for name, table in case.boundaries.items()}
        exclusive = [name for name, keys in conditions.items() if keys]
        faults = [name for name, keys in conditions.items() if keys.keys() & _FAULT_KEYS]
        inside = [*faults, *case.sections]
        with about("mesh"):
            description = description._serving(
                wells.values(),
                pipes.values(),
                exclusive,
                inside,
                case.macrofractures,
                self._conduits,
            )
            return Domain(description, conduits=self._conduits)

    def _reuse(self, earlier: Mesher) -> Domain:
        self.record = dict(earlier.record)
        return earlier.domain

    def _description(self) -> "Map | Box":
        """Make the `Map`, and put its layers in the `record`."""
        table = self._case.mesh
        outline, self.record["outline"] = self._layer("outline", table.outline)
        named: dict[str, dict[str, Any]] = {"areas": {}, "lines": {}}
        for key, layers in named.items():
            self.record[key] = {}
            for name, layer in getattr(table, key).items():
                layers[name], self.record[key][name] = self._layer(f"{key}.{name}", layer)
        lengths = {key: self.record[key] for key in self.length_keys if key in self.record}
        with about("mesh"):
            return Map(
                outline,
                areas=named["areas"],
                lines=named["lines"],
                crs=table.crs,
                length_unit=self._metres_per_unit,
                **lengths,
            )

    def _layer(self, key: str, layer: MapLayer) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return a layer as `Map` takes it, and as summary.json has it."""
        record = layer.given()
        if layer.cell_size is not None:
            with about(f"mesh.{key}.cell_size"):
                record["cell_size"] = self._in_metres(layer.cell_size)
        if layer.file is not None:
            return record | {"file": self._folder / layer.file}, record
        with about(f"mesh.{key}"):
            points = [[self._coordinate(each, layer) for each in point] for point in layer.points]
            record["points"] = points if layer.crs else self._in_metres(layer.points)
        return record | {"points": points}, record

    def _coordinate(self, given: float | str, layer: MapLayer) -> float:
        """Convert a coordinate to the mesh's `length_unit`. One without a unit stays as it is."""
        number = scalar(given, "m")
        if not isinstance(given, str) or not has_unit(given):
            return number
        if layer.crs is not None:
            raise InputError(f"points with their own crs take no unit, as in '{given:.40}'")
        return number / self._metres_per_unit

    def notes(self) -> list[str]:
        """Say how the files were read, and what was changed to mesh them."""
        made = self.domain.map
        assert made is not None
        lines = [] if made.crs is None else [f"The CRS is {made.crs:.100}."]
        lines += [f"  {source}" for source in made.sources]
        changes = ":" if made.changes else ": none."
        lines.append(f"Changes, with a tolerance of {made.tolerance:.3g} m{changes}")
        return lines + [f"  {change}" for change in made.changes]
