"""Decide what becomes of a particle that reaches a facet of its cell.

It goes on in the next cell, unless the facet is closed or takes water in. An outlet inside the
mesh, such as a river, lets a particle pass with the probability

    flux out of its far side / flux into its near side,

at the particle's own point. A macrofracture takes in every particle that reaches it.
"""

import numpy as np

from dualporosity.particles.gathering import Gathered
from dualporosity.particles.mesh import sample_facets
from dualporosity.particles.swarm import Place, Swarm
from dualporosity.particles.velocity import Velocity

#: A facet with a condition is closed if its flux is below this share of the greatest in its cell.
_CLOSED = 1e-7


class Facets:
    """What lies on each facet. The arrays are by (cell, continuum, facet).

    Attributes:
        is_closed: Marks the facets that no water crosses.
        place, index: The `Place` that takes water in there, and which one. It is `CELL` for none.
    """

    def __init__(self, velocity: Velocity, flow: Gathered) -> None:
        self._velocity = velocity
        cells, mesh = flow.cells, velocity.mesh
        is_outlet = cells["is_outlet"][:, : cells["flows"].shape[1]]
        has_next = cells["flows"][mesh.neighbours].swapaxes(1, 2) & (mesh.neighbours >= 0)[:, None]
        self.is_closed = ~has_next & ~is_outlet
        # A condition may close a facet too, as a sealed fault or a flux of zero does.
        rows, facets = np.nonzero(cells["boundary"] >= 0)
        points = sample_facets(mesh.facet_points(rows, facets))
        normals = mesh.normals(rows, facets)
        for continuum in range(is_outlet.shape[1]):
            through = abs(velocity.through(rows, points, normals, continuum)).max(axis=1)
            greatest = abs(cells["flux"][rows, continuum]).max(axis=(1, 2))
            self.is_closed[rows, continuum, facets] |= through <= _CLOSED * greatest
        self.place = np.where(is_outlet, Place.END, Place.CELL)
        self.index = np.where(is_outlet, cells["boundary"][:, None], 0)
        self._has_next = has_next

    def lead_to(
        self, cells: np.ndarray, facets: np.ndarray, place: Place, index: np.ndarray
    ) -> None:
        """Let some facets lead from the fractures or the conduits into other places."""
        self.place[cells, 0, facets] = place
        self.index[cells, 0, facets] = index
        self.is_closed[cells, 0, facets] = False

    def cross(self, swarm: Swarm, rows: np.ndarray, facets: np.ndarray) -> None:
        """Take some particles through the facets that they have reached, or along them."""
        mesh = self._velocity.mesh
        cells, continuum = swarm.index[rows], swarm.continuum[rows]
        where = cells, continuum, facets
        margins = swarm.meet_facet(rows, mesh.heights[cells])
        is_open = ~self.is_closed[where]
        has_next = is_open & self._has_next[where]
        beyond = np.where(has_next, mesh.neighbours[cells, facets], cells)
        place = self.place[where]
        is_taken = is_open & (place != Place.CELL)
        is_inner_outlet = is_taken & has_next & (place != Place.MACROFRACTURE)
        if is_inner_outlet.any():
            passes = self._pass_outlets(swarm, rows[is_inner_outlet], facets[is_inner_outlet])
            is_taken[is_inner_outlet] = ~passes
        swarm.put(rows[is_taken], place[is_taken], self.index[where][is_taken])
        rows, beyond, margins = rows[~is_taken], beyond[~is_taken], margins[~is_taken]
        swarm.index[rows] = beyond
        swarm.position[rows] = mesh.inside(beyond, swarm.position[rows], margins)

    def _pass_outlets(self, swarm: Swarm, rows: np.ndarray, facets: np.ndarray) -> np.ndarray:
        """Draw which of some particles pass the outlets inside the mesh that they have reached."""
        velocity, mesh = self._velocity, self._velocity.mesh
        cells, continuum = swarm.index[rows], swarm.continuum[rows]
        points = swarm.position[rows, None]
        normals = mesh.normals(cells, facets)
        near = velocity.through(cells, points, normals, continuum)[:, 0]
        far = velocity.through(mesh.neighbours[cells, facets], points, normals, continuum)[:, 0]
        swarm.has_branched[rows] |= (far > 0) & (far < near)
        return swarm.draw(rows) * abs(near) < far
