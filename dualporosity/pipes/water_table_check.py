"""Warn where the near field of a well or a pipe reaches Neuman's water table in a 3D mesh.

The near field takes a boundary with a specific yield as closed, so only the part of the drawdown
that the mesh resolves releases any water there.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from dualporosity.discretisation.operator import Operator
from dualporosity.physics.term import Role
from dualporosity.pipes.members import Lines
from dualporosity.pipes.short_range import has_near_field
from dualporosity.pipes.surroundings import as_records
from dualporosity.results.doubts import Doubt, Timing
from dualporosity.results.interpolant import Interpolant

#: So many widths from an element, its near field is 0.3% of the element's whole pressure there.
_REACH = 4.2


class WaterTableCheck:
    """The `Check` of wells and pipes in a 3D run in time, for one set of its values."""

    def __init__(self, operator: Operator) -> None:
        self._geometry = operator.layout.geometry
        self._comm = operator.layout.comm
        stores = operator.coefficient(Role.SURFACE_CAPACITY)
        #: The places of the water tables that have any yield on this rank.
        self._places = [place for place, capacities in stores if capacities.any()]
        #: The doubts depend only on where the elements are, so the first result settles them.
        self._doubts: list[Doubt] = []
        self._has_looked = not stores

    def doubts(
        self, result: Interpolant, summary: Mapping[str, Any], timing: Timing | None
    ) -> list[Doubt]:
        """Return a doubt if any near field reaches a water table. This is collective."""
        if not self._has_looked and (flow := result.coupled()) is not None:
            self._has_looked = True
            if has_near_field(lines := flow.lines()):
                self._doubts = self._judged(_elements(lines))
        return self._doubts

    def _judged(self, elements: np.ndarray) -> list[Doubt]:
        gaps = self._distances(elements) / elements["width"]
        self._comm.Allreduce(MPI.IN_PLACE, gaps, op=MPI.MIN)
        if gaps.min() >= _REACH:
            return []
        x, y, _ = elements["centre"][gaps.argmin()].round(1)
        detail = (
            f"it does so at x = {x:.9g} m and y = {y:.9g} m, and takes that boundary as closed. "
            "The heads there may be wrong once the water table drains. Refine the cells around "
            "the well or the pipe until those heads settle, or model one well in r and z"
        )
        return [Doubt("a near field reaches a boundary with specific_yield", detail)]

    def _distances(self, elements: np.ndarray) -> np.ndarray:
        """Return how far each element is, in its frame, from this rank's part of the water table.

        The distance is that to the facet which is nearest on the map, and is a slight underestimate
        unless that facet lies straight above the element.
        """
        if not self._places:
            return np.full(len(elements), np.inf)
        cells, facets = np.hstack([place.facet_list() for place in self._places])
        # A facet has all corners of its cell but the one with its own number.
        corners = self._geometry.corners[cells][np.arange(4) != facets[:, None]].reshape(-1, 3, 3)
        centroids = corners.mean(axis=1)
        _, nearest = KDTree(centroids[:, :2]).query(elements["centre"][:, :2])

        def in_frames(vectors: np.ndarray) -> np.ndarray:
            return vectors @ elements["frame"].swapaxes(1, 2)

        origins = centroids[nearest, None]
        spokes = in_frames(corners[nearest] - origins)
        halves = elements["step"][:, None] * [[-0.5], [0.5]]
        ends = in_frames(elements["centre"][:, None] + halves - origins)
        normals = np.cross(spokes[:, 0], spokes[:, 1])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        from_plane = abs(np.einsum("eki,ei->ek", ends, normals))
        radii = np.linalg.norm(spokes, axis=2).max(axis=1, keepdims=True)
        return np.maximum(from_plane, np.linalg.norm(ends, axis=2) - radii).min(axis=1)


def _elements(lines: Lines) -> np.ndarray:
    """Return a result's `ELEMENT` records. Those that stand in layers have widths of their own."""
    elements = as_records(lines["near_field"])
    if "is_layered" not in lines:
        return elements
    return np.append(elements[lines["is_layered"] == 0], as_records(lines["layered_elements"]))
