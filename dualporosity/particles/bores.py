"""Take particles from the rock into the bores of wells and pipes, and out of them again."""

import numpy as np

from dualporosity.particles.gathering import PipesAndWells
from dualporosity.particles.near_field import Nearest, NearField
from dualporosity.particles.swarm import Ends, Place, Swarm, choose
from dualporosity.particles.velocity import Velocity
from dualporosity.pipes.frames import unit_vectors

#: The flux out of a bore is sampled in so many sectors around it.
_SECTORS = 16
#: A particle leaves a bore this many radii from its axis.
_OUTSIDE = 1.001


class Bores:
    """The walls of the elements of all wells and pipes."""

    def __init__(
        self, velocity: Velocity, near_field: NearField, pipes_and_wells: PipesAndWells
    ) -> None:
        self._velocity = velocity
        self._near_field = near_field
        self._hosts = pipes_and_wells.hosts
        self._junctions = pipes_and_wells.network.element_nodes

    def enter(self, swarm: Swarm, rows: np.ndarray, nearest: Nearest) -> None:
        """Take in the particles that have reached a wall, or let them pass to the opposite one.

        A bore in a strong flow takes only a part of what reaches it. So a particle passes with the
        probability that is the flux out of the far wall, over that into the near one.
        """
        velocity, mesh = self._velocity, self._velocity.mesh
        cells, points = swarm.index[rows], swarm.position[rows]
        to_far_wall = 1 + _OUTSIDE / np.maximum(nearest.radii, 1e-9)
        opposite = points - to_far_wall[:, None] * nearest.offset
        far_cells, is_outside = mesh.follow_lines(cells, points, opposite)
        near = -(velocity.within(cells).flux(points) * nearest.gradient).sum(axis=1)
        far = -(velocity.within(far_cells).flux(opposite) * nearest.gradient).sum(axis=1)
        far[is_outside] = 0
        swarm.has_branched[rows] |= far > 0
        passes = swarm.draw(rows) * near < far
        swarm.put(rows[~passes], Place.JUNCTION, self._junctions[nearest.element[~passes]])

        rows, cells, opposite = rows[passes], far_cells[passes], opposite[passes]
        speeds = np.linalg.norm(velocity.within(cells)(opposite), axis=1)
        swarm.time[rows] += np.linalg.norm(opposite - points[passes], axis=1) / speeds
        # A bore is far smaller than its cell, so a shorter way than usual counts as progress.
        margins = swarm.meet_facet(rows, mesh.heights[cells] / 100)
        swarm.index[rows] = cells
        swarm.position[rows] = mesh.inside(cells, opposite, margins)

    def leave(self, swarm: Swarm, rows: np.ndarray, around: np.ndarray, along: np.ndarray) -> None:
        """Put particles from some elements into the rock.

        `along` is the share of the element's length before each, and `around` the share of the
        outflow around the element there. Both are in (0, 1).
        """
        mesh, elements = self._velocity.mesh, swarm.index[rows]
        sectors = np.tile((np.arange(_SECTORS) + 0.5) / _SECTORS, len(rows))
        cells, points, normals, is_outside = self._on_wall(
            elements.repeat(_SECTORS), sectors, along.repeat(_SECTORS)
        )
        outflows = (self._velocity.within(cells).flux(points) * normals).sum(axis=1)
        # A bore whose outflow the flow around it hides lets its particles out evenly.
        weights = np.where(is_outside, 0, np.maximum(outflows, 1e-100)).reshape(-1, _SECTORS)
        is_shut = ~weights.any(axis=1)
        weights[is_shut] = 1
        sector, remainder = choose(weights, around)
        cells, points, _, _ = self._on_wall(elements, (sector + remainder) / _SECTORS, along)
        swarm.enter_cells(mesh, rows, cells, points)
        swarm.put(rows[is_shut], Place.END, Ends.STAGNATION)

    def _on_wall(
        self, elements: np.ndarray, turns: np.ndarray, along: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Find points on the walls of some elements, given shares of a turn and of the length.

        Returns:
            The cell of each, the point, the wall's normal, and a mask of those outside the mesh.
        """
        own, mesh = self._near_field.elements[elements], self._velocity.mesh
        directions = own["direction"]
        cosines, sines = np.cos(2 * np.pi * turns)[:, None], np.sin(2 * np.pi * turns)[:, None]
        if mesh.dim == 2:
            # A well has a circle in the plane, and a pipe has two sides.
            radial = np.hstack([cosines, sines, np.zeros_like(sines)])
            sides = np.sign(sines) * np.cross([0, 0, 1], directions)
            outwards = np.where(own["is_upright"][:, None], radial, sides)
        else:
            # Any axis across the element will do. No pipe is parallel to this irrational one.
            first = unit_vectors(np.cross(directions, np.sqrt([2, 3, 5])))
            outwards = cosines * first + sines * np.cross(directions, first)
        in_frame = _OUTSIDE * own["radius"][:, None] * outwards
        in_frame += ((along - 0.5) * own["length"])[:, None] * directions
        inverses, centres = own["inverse"], own["centre"][:, : mesh.dim]
        points = centres + np.einsum("pij,pj->pi", inverses, in_frame)[:, : mesh.dim]
        normals = np.einsum("pij,pi->pj", own["frame"], outwards)[:, : mesh.dim]
        cells, is_outside = mesh.follow_lines(self._hosts[elements], centres, points)
        return cells, points, normals, is_outside
