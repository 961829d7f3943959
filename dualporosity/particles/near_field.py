"""The flux that converges on wells and pipes within a few cells, which the mesh does not have.

The mesh carries the flux towards each element's regularised source, a Gaussian of the width σ
(pipes/near_field.py). The flux of the true line source, less that of the Gaussian, is added here.
For a well of the rate q, that difference is radial:

    -q exp(-r²/2σ²) / 2πr.

The sum has the true source as its divergence, and the difference dies out within a few σ. It is
evaluated in each element's frame F, in which the rock is isotropic, and Piola's map det F F⁻¹
takes it back to the mesh. The walls around the element add mirror images (images.py).
The sums are in near_field.c.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from dualporosity.backend.compiler import Native
from dualporosity.particles.images import CellSearch, mirror_images
from dualporosity.particles.mesh import WholeMesh
from dualporosity.pipes.frames import in_frame, is_upright, unit_vectors
from dualporosity.pipes.surroundings import INSET

#: The near field is cut off at this many widths.
_REACH = 4.5
#: A point takes the layer of a well from a height that is this share inside its own cell, so that
#: the flux is smooth up to the cell's top and bottom.
_INSIDE = 1e-4
#: The distance, in radii, of a point that has no element in reach.
_FAR = 1e30

#: A source or its image. The record matches `Source` in near_field.c.
SOURCE = np.dtype(
    [
        ("centre", float, 3),  # in the mesh's coordinates; the other lengths are in the frame
        ("frame", float, (3, 3)),
        ("inverse", float, (3, 3)),
        ("direction", float, 3),
        ("length", float),
        ("width", float),
        ("radius", float),
        ("reach", float),
        ("strength", float),  # the rate into the rock times det F; per length if upright in 3D
        ("drop", float),  # the factor of E₁(r²/2σ²) in the drop around a well in 2D, Pa
        ("element", int),
        ("is_upright", int),
        ("is_real", int),  # and so no image
    ]
)


class Nearest(NamedTuple):
    """For each of some points, the element whose axis is nearest in units of its radius.

    Attributes:
        element: That element, or -1 if none is in reach.
        radii: The distance in those units, or a huge number.
        offset: The step from the nearest point of the axis, in the mesh's coordinates.
        gradient: The gradient of `radii`, in 1/m.
    """

    element: np.ndarray
    radii: np.ndarray
    offset: np.ndarray
    gradient: np.ndarray


class NearField:
    """The near field of n elements in a mesh.

    Args:
        elements: Their `ELEMENT` records, as their resolved sources are spread.
        inflows: The rate from the rock into each, in m³/s.
        in_rock: Marks those that draw on the rock, and so have a near field.
        hosts: The cell that holds each one's centre.

    Attributes:
        elements: The `SOURCE` record of each element itself. An upright one is a well whose flux is
            radial within a plane or a layer.
    """

    def __init__(
        self,
        mesh: WholeMesh,
        elements: np.ndarray,
        inflows: np.ndarray,
        in_rock: np.ndarray,
        hosts: np.ndarray,
    ) -> None:
        self._native = _native(mesh.dim)
        self.elements = _own_sources(mesh, elements, inflows, hosts)
        search = CellSearch(mesh)
        sources = [self.elements[:0]]
        # Each pair of a cell and a source in reach has the cell's two heights, in the frame.
        paired_cells = [np.empty(0, int)]
        paired_sources = [np.empty(0, int)]
        paired_heights = [np.empty((0, 2))]
        count = 0
        for own, sides in zip(self.elements[in_rock], elements["sides"][in_rock], strict=True):
            axes = 2 if own["is_upright"] else mesh.dim
            images = mirror_images(sides[:axes], own["width"], own["reach"])
            reach = abs(own["direction"]) * own["length"] / 2
            reach[:axes] += _REACH * own["width"]
            centre = own["centre"][: mesh.dim]
            cells, chosen, heights = search.pairs(centre, own["frame"], images, reach)
            paired_cells.append(cells)
            paired_sources.append(count + chosen)
            paired_heights.append(heights)
            sources.append(_mirrored(own, images))
            count += len(images)

        # near_field.c takes the pairs as compressed rows, with one row for each cell.
        cells, listed = np.concatenate(paired_cells), np.concatenate(paired_sources)
        order = np.lexsort((listed, cells))
        self._first = np.searchsorted(cells[order], np.arange(mesh.count + 1))
        self._lists = np.concatenate(sources), self._first, listed[order]
        inwards = [[1 - _INSIDE, _INSIDE], [_INSIDE, 1 - _INSIDE]]
        self._heights = np.concatenate(paired_heights)[order] @ inwards

    def around(self, cells: np.ndarray, is_open: np.ndarray) -> "LocalNearField | None":
        """Return the near field of some cells, or None if they have none.

        `is_open` marks the entries that are in the rock's fractures. No others have a near field.
        """
        is_reached = (self._first[cells + 1] > self._first[cells]) & is_open
        return LocalNearField(self, np.where(is_reached, cells, -1)) if is_reached.any() else None


class LocalNearField:
    """The near field for a list of cells, to be evaluated at one point in each."""

    def __init__(self, whole: NearField, cells: np.ndarray) -> None:
        self._native = whole._native
        self._heights = whole._heights
        self._arguments = *whole._lists, len(cells), cells

    def flux(self, points: np.ndarray) -> np.ndarray:
        """Return the flux to add at each point: in m/s, or in 2D through the whole thickness."""
        sums = np.zeros(points.shape)
        self._native.flux(*self._arguments, np.ascontiguousarray(points), self._heights, sums)
        return sums

    def drops(self, points: np.ndarray) -> np.ndarray:
        """Return by how much the wells of a 2D model lower the pressure at each point, in Pa.

        Below a water table this is the drop in the scaled potential Ψ of pipes/unconfined.py.
        """
        sums = np.zeros(len(points))
        self._native.drops(*self._arguments, np.ascontiguousarray(points), sums)
        return sums

    def nearest(self, points: np.ndarray) -> Nearest:
        """Find the element that is nearest to each point."""
        count = len(points)
        found = Nearest(np.full(count, -1), np.full(count, _FAR), *np.zeros((2, *points.shape)))
        self._native.nearest(*self._arguments, np.ascontiguousarray(points), *found)
        return found


@cache
def _native(dim: int) -> Native:
    """Load near_field.c on this rank alone."""
    return Native("near_field", MPI.COMM_SELF, dim, "dualporosity.particles")


def _own_sources(
    mesh: WholeMesh, elements: np.ndarray, inflows: np.ndarray, hosts: np.ndarray
) -> np.ndarray:
    """Return the `SOURCE` of each `ELEMENT`. In 2D it has no extent through the thickness."""
    sources = np.zeros(len(elements), SOURCE)
    for name in ("centre", "frame", "width", "radius"):
        sources[name] = elements[name]
    upright = is_upright(elements)
    steps = in_frame(elements, elements["step"])
    if mesh.dim == 2:
        thickness = elements["thickness"] / elements["frame"][:, 2, 2]
        sources["drop"] = inflows / (4 * np.pi * elements["mobility"] * thickness)
        sources["frame"][:, 2, 2] = 1
        steps[:, 2] = 0
    sources["inverse"] = np.linalg.inv(sources["frame"])
    sources["direction"] = unit_vectors(steps)
    sources["length"] = np.linalg.norm(steps, axis=1)
    sources["reach"] = _REACH * sources["width"] + sources["length"] / 2
    sources["strength"] = -inflows * abs(np.linalg.det(sources["frame"]))
    sources["element"] = np.arange(len(elements))
    sources["is_upright"] = upright
    if mesh.dim == 3:
        sources["strength"][upright] /= sources["length"][upright]
        # The layers of a well's elements must meet, so their heights get no inset.
        heights, middles = sources["centre"][:, 2], mesh.corners[hosts, :, 2].mean(axis=1)
        heights[upright] = ((heights - INSET * middles) / (1 - INSET))[upright]
    return sources


def _mirrored(own: np.ndarray, images: np.ndarray) -> np.ndarray:
    """Return the `SOURCE` of each of one element's images."""
    sources = np.full(len(images), own)
    sources["centre"] += images["centre"] @ own["inverse"].T
    sources["direction"] *= images["signs"]
    sources["strength"] *= images["weight"]
    sources["drop"] *= images["weight"]
    sources["is_real"] = (images["signs"] > 0).all(axis=1) & ~images["centre"].any(axis=1)
    return sources
