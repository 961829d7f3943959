"""Sample a solution's fields at the pixels of a plane.

The number of pixels is fixed, so the cost of a picture hardly grows with the mesh, and no rank ever
holds another's cells.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import anywhere
from dualporosity.output.fields import Fields
from dualporosity.output.locating import Located
from dualporosity.plots.scales import Scale, Scales, scales

#: The number of pixels along each side of a raster.
PIXELS = 320
#: An infinite disc is drawn as far as its pressure has moved by this share of the largest change.
_VISIBLE_CHANGE = 0.02


@dataclass
class Raster:
    """Fields and cell data at the pixels of one plane.

    Attributes:
        axes: The mesh's axes that run across and up the picture.
        x, y: The centres of the pixels along those axes, in the unit `units["length"]`.
        caption: The end of a title that says where a slice lies. It is empty in 2D.
        values: Arrays in SI units, indexed by (row, column), with NaN outside the mesh.
        units: The units to draw in.
    """

    axes: tuple[int, int]
    x: np.ndarray
    y: np.ndarray
    caption: str
    values: dict[str, np.ndarray]
    units: Scales

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The left, right, lower and upper edges of the outermost pixels."""
        dx, dy = (self.x[1] - self.x[0]) / 2, (self.y[1] - self.y[0]) / 2
        return self.x[0] - dx, self.x[-1] + dx, self.y[0] - dy, self.y[-1] + dy


def rasters(fields: Fields, units: Mapping[str, str] | None = None) -> list[Raster]:
    """Sample a 2D mesh, or an x-y and an x-z slice of a 3D one. The call is collective.

    The slices pass through a conduit, if there is one. Every rank gets the whole result.
    """
    geometry = fields.domain.cells
    shown = scales(units)
    length = shown["length"]
    low, high = _window(fields).T
    focus = _focus(fields)
    result = []
    for axes in [(0, 1), (0, 2)][: geometry.dim - 1]:
        x, y = (_pixel_centres(low[axis], high[axis]) for axis in axes)
        points = np.tile(focus, (PIXELS, PIXELS, 1))
        points[..., axes[0]], points[..., axes[1]] = np.meshgrid(x, y)
        caption = ""
        if geometry.dim == 3:
            normal = 3 - sum(axes)
            caption = _caption("xyz"[normal], focus[normal], (high - low)[normal], length)
        result.append(Raster(axes, length(x), length(y), caption, _sampled(fields, points), shown))
    return result


def _pixel_centres(low: float, high: float) -> np.ndarray:
    return low + (high - low) * (np.arange(PIXELS) + 0.5) / PIXELS


def _sampled(fields: Fields, points: np.ndarray) -> dict[str, np.ndarray]:
    """Return all fields and cell data at points of shape (PIXELS, PIXELS, dim)."""
    located = Located(fields.domain.cells, points.reshape(PIXELS**2, -1))
    flat = {name: located.field(fields, name) for name in fields.names}
    for name, values in fields.cell_data.items():
        flat[name] = located.gathered(values[located.cells])
    return {
        name: values.reshape(PIXELS, PIXELS, *values.shape[1:]) for name, values in flat.items()
    }


def _caption(axis: str, position: float, mesh_size: float, length: Scale) -> str:
    """Place a slice within the mesh, with more digits the farther that is from the origin."""
    digits = 4 + int(np.log10(max(abs(position) / mesh_size, 1)))
    return f", {axis} = {length(position):.{digits}g} {length.name}"


def _window(fields: Fields) -> np.ndarray:
    """Return the bounds to draw, of shape (dim, 2). The call is collective.

    They are those of the mesh. But of a disc that stands for an infinite aquifer, only the part
    whose pressure the well has moved is drawn.
    """
    geometry = fields.domain.cells
    comm = fields.domain.comm
    disc = fields.domain._infinite_disc
    if disc is None:
        return geometry.bounds()
    radii = np.linalg.norm(geometry.corners, axis=2).max(axis=1)
    pressures = fields.nodal("pressure", np.arange(geometry.count)).mean(axis=1)
    farthest = max(zip(radii, pressures, strict=True), default=(0.0, 0.0))
    _, edge_pressure = comm.allreduce(farthest, op=MPI.MAX)
    changes = abs(pressures - edge_pressure)
    moved = changes > _VISIBLE_CHANGE * comm.allreduce(changes.max(initial=0), op=MPI.MAX)
    radius = comm.allreduce(radii[moved].max(initial=10 * disc.inner_radius), op=MPI.MAX)
    return np.array([[-radius, radius], [-radius, radius]])


def _focus(fields: Fields) -> np.ndarray:
    """Return the centre of the conduit cell that is nearest to the conduits' centroid.

    In a mesh without conduits, all cells count. The call is collective.
    """
    geometry = fields.domain.cells
    comm = fields.domain.comm
    cells = fields.free if anywhere(comm, fields.free) else np.ones(geometry.count, bool)
    centres = geometry.corners[cells].mean(axis=1)
    volumes = geometry.volumes[cells]
    centroid = comm.allreduce(volumes @ centres) / comm.allreduce(volumes.sum())
    nearest_here = centres[np.argsort(np.linalg.norm(centres - centroid, axis=1))[:1]]
    candidates = comm.allreduce(list(nearest_here))
    return min(candidates, key=lambda centre: np.linalg.norm(centre - centroid))
