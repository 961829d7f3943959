"""A box with surfaces and blocks, which follows the case's wells, pipes and names as a map does."""

import math
import warnings
from typing import Any

from mpi4py import MPI

from dualporosity.boxes.description import Box
from dualporosity.case.box_schema import Surface
from dualporosity.case.meshes.maps import MapMesher
from dualporosity.errors import InputError, about


class CutBoxMesher(MapMesher):
    """Meshes a box with Gmsh."""

    length_keys = (*MapMesher.length_keys, "size", "origin")
    dim = 3

    def _description(self) -> Box:
        """Make the `Box`, and put its surfaces and blocks in the `record`."""
        table = self._case.mesh
        surfaces = {}
        self.record["surfaces"] = {}
        for name, surface in table.surfaces.items():
            surfaces[name] = self.record["surfaces"][name] = self._surface(name, surface)
            if surface.file is not None:
                surfaces[name] = surfaces[name] | {"file": self._folder / surface.file}
        self.record["blocks"] = {}
        for name, corners in table.blocks.items():
            with about(f"mesh.blocks.{name}"):
                self.record["blocks"][name] = self._in_metres(corners)
        with about("mesh"):
            if table.cells is not None:
                self._size_from_cells(table.cells)
            return Box(
                surfaces=surfaces,
                blocks=self.record["blocks"],
                crs=table.crs,
                length_unit=self._metres_per_unit,
                **{key: self.record[key] for key in self.length_keys if key in self.record},
            )

    def _surface(self, name: str, surface: Surface) -> dict[str, Any]:
        """Return a surface's keys, with the lengths in metres."""
        keys = surface.given()
        for key in keys.keys() & {"points", "cell_size", "tip_cell_size"}:
            with about(f"mesh.surfaces.{name}.{key}"):
                keys[key] = self._in_metres(keys[key])
        return keys

    def _size_from_cells(self, cells: list[int]) -> None:
        """Without a `cell_size`, take the side of a cube that has the volume of one of `cells`."""
        size = self.record["size"]
        if "cell_size" in self.record:
            if MPI.COMM_WORLD.rank == 0:
                warnings.warn("mesh: cells has no effect beside cell_size", stacklevel=1)
        elif len(cells) != len(size) or min(cells, default=0) < 1:
            raise InputError(f"cells must be a positive count for each length in size, not {cells}")
        else:
            self.record["cell_size"] = math.cbrt(abs(math.prod(size)) / math.prod(cells))
