"""Notice particles that go round in circles, and free those in the rock.

Darcy flow runs down the pressure, so it has no closed streamlines. Its discrete velocity can have
small ones, in the corners of cells whose permeabilities differ greatly. A particle that is caught
there is moved by a part of its cell. The eddies of a conduit are real, so a particle ends in them.

The near field of a well is that of idealised rock. In a cell that is far tighter than that, it can
outweigh the true flux and hold a particle. So every other time that one is caught, it goes on
without the near field in that cell.
"""

import numpy as np

from dualporosity.particles.facets import Facets
from dualporosity.particles.mesh import WholeMesh, corner_order
from dualporosity.particles.swarm import Ends, Place, Swarm

#: A particle has made a loop if so many moves have taken it this share of their length away.
_MOVES, _DETOUR = 40, 0.25
#: It is caught too if they have taken it less than this share of its cell away.
_CREEP = 1e-5
#: It is then moved towards a random point of its cell, by this share of the way for each loop. Once
#: that would be the whole way, it goes to a neighbouring cell.
_NUDGE = 0.25
#: It ends after so many loops.
_MOST_LOOPS = 40


class EddyWatch:
    """Compares the length of each particle's recent path with the distance that it has come."""

    def __init__(
        self, swarm: Swarm, mesh: WholeMesh, is_conduit: np.ndarray, facets: Facets
    ) -> None:
        self._facets = facets
        self._swarm, self._mesh, self._is_conduit = swarm, mesh, is_conduit
        self._origin = swarm.position.copy()
        self._previous = swarm.position.copy()
        self._length = np.zeros(len(swarm.time))
        self._loops = np.zeros(len(swarm.time), int)
        self._moves = 0

    def follow(self, rows: np.ndarray) -> None:
        """Note one move of all particles that are under way, and deal with those in eddies."""
        swarm, mesh = self._swarm, self._mesh
        points = swarm.position[rows]
        self._length[rows] += np.linalg.norm(points - self._previous[rows], axis=1)
        self._previous[rows] = points
        self._moves += 1
        if self._moves % _MOVES:
            return
        looked_at = rows[swarm.place[rows] == Place.CELL]
        distances = np.linalg.norm(swarm.position[looked_at] - self._origin[looked_at], axis=1)
        least = _DETOUR * self._length[looked_at] + _CREEP * mesh.heights[swarm.index[looked_at]]
        caught = looked_at[distances < least]
        self._loops[caught] += 1
        swarm.bare_cell[caught] = np.where(self._loops[caught] % 2, swarm.index[caught], -1)
        self._nudge(caught[~self._is_conduit[swarm.index[caught]]])
        swarm.put(caught[self._loops[caught] > _MOST_LOOPS], Place.END, Ends.CIRCULATION)
        self._origin[rows] = self._previous[rows] = swarm.position[rows]
        self._length[rows] = 0

    def _nudge(self, rows: np.ndarray) -> None:
        """Move some particles by a random step, which grows with the loops that each has made."""
        swarm, mesh = self._swarm, self._mesh
        shares = np.minimum(_NUDGE * self._loops[rows], 1)
        cells, chosen = swarm.index[rows], (swarm.draw(rows) * (mesh.dim + 1)).astype(int)
        facets = corner_order(mesh.corners[cells])[np.arange(len(rows)), chosen]
        where = cells, swarm.continuum[rows], facets
        is_plain = ~self._facets.is_closed[where] & (self._facets.place[where] == Place.CELL)
        cells = np.where(is_plain & (shares == 1), mesh.neighbours[cells, facets], cells)
        weights = -np.log([swarm.draw(rows) for _ in range(mesh.dim + 1)])
        corners = mesh.corners[cells[:, None], corner_order(mesh.corners[cells])]
        goals = np.einsum("cp,pcj->pj", weights / weights.sum(axis=0), corners)
        swarm.index[rows] = cells
        swarm.position[rows] += shares[:, None] * (goals - swarm.position[rows])
        swarm.step[rows] = np.inf
