"""Move particles from cell to cell by the cells' net flows, where the velocity cannot be trusted.

Each cell is taken to be well mixed. A particle stays in it for an exponentially distributed time,
whose mean is the cell's pore volume over its outflow. It then leaves through a facet, or for a well
or a pipe that draws on the cell, with a probability in proportion to that flow.

The flows balance exactly in every cell. So any group of cells that water enters also has a way out,
and the walk finds it. No closed facet is ever a way out, since no water crosses it. On average the
walk divides particles among the outlets as the water divides, and its travel time is the pore
volume over the flow. eddies.py decides which particles walk.
"""

import numpy as np

from dualporosity.particles.facets import Facets
from dualporosity.particles.gathering import Gathered
from dualporosity.particles.losses import Losses, time_for
from dualporosity.particles.mesh import corner_order, sample_facets
from dualporosity.particles.swarm import FOREVER, Ends, Place, Swarm, choose
from dualporosity.particles.velocity import Velocity


class RandomWalk:
    """The ways out of each cell, with their flows."""

    def __init__(self, velocity: Velocity, flow: Gathered, facets: Facets, losses: Losses) -> None:
        self._velocity = velocity
        self._facets = facets
        self._losses = losses
        self._pipes_and_wells = flow.pipes_and_wells
        through_facets = np.maximum(velocity.sign * flow.cells["outflow"], 0)
        #: The rate out of each (cell, continuum, facet), and that into wells and pipes, in m³/s.
        self._through_facets = np.where(facets.is_closed, 0, through_facets)
        self._into_bores = np.zeros(through_facets.shape[:2])
        if self._pipes_and_wells is not None:
            taps = self._pipes_and_wells.taps
            self._tap_rates = np.maximum(velocity.sign * taps["rate"], 0)
            np.add.at(self._into_bores[:, 0], taps["cell"], self._tap_rates)

    def advance(self, swarm: Swarm, rows: np.ndarray, limits: np.ndarray) -> None:
        """Take some particles out of their cells, unless their times first reach `limits`."""
        mesh = self._velocity.mesh
        where = swarm.index[rows], swarm.continuum[rows]
        # The facets come in an order that does not depend on the ranks, and the bores come last.
        facets = corner_order(mesh.corners[where[0]])
        through_facets = np.take_along_axis(self._through_facets[where], facets, axis=1)
        outflows = np.column_stack([through_facets, self._into_bores[where]])
        volumes = self._velocity.pore_volumes[where]
        stays = time_for(-np.log(swarm.draw(rows)) * volumes, outflows.sum(axis=1))
        durations = np.minimum(stays, self._losses.deadlines(swarm, rows, limits).first)
        is_stagnant = durations > FOREVER
        durations[is_stagnant] = 0
        is_leaving = durations == stays
        self._losses.spend(swarm, rows, limits, durations, is_leaving)
        swarm.put(rows[is_stagnant], Place.END, Ends.STAGNATION)

        rows = rows[is_leaving]
        ways, _ = choose(outflows[is_leaving], swarm.draw(rows))
        swarm.has_branched[rows] = True
        swarm.cells_to_walk[rows] -= 1
        swarm.step[rows] = np.inf
        is_drawn = ways > mesh.dim
        self._cross(swarm, rows[~is_drawn], facets[is_leaving][~is_drawn, ways[~is_drawn]])
        if is_drawn.any():
            self._enter_bores(swarm, rows[is_drawn])

    def _cross(self, swarm: Swarm, rows: np.ndarray, facets: np.ndarray) -> None:
        """Take particles through facets of their cells, at points where the water crosses too."""
        mesh, cells = self._velocity.mesh, swarm.index[rows]
        points = sample_facets(mesh.facet_points(cells, facets))
        normals = mesh.normals(cells, facets)
        flux = self._velocity.through(cells, points, normals, swarm.continuum[rows])
        samples, _ = choose(np.maximum(flux, 1e-100), swarm.draw(rows))
        swarm.position[rows] = points[np.arange(len(rows)), samples]
        self._facets.cross(swarm, rows, facets)

    def _enter_bores(self, swarm: Swarm, rows: np.ndarray) -> None:
        """Give each of some particles to one of the elements that draw on its cell."""
        assert self._pipes_and_wells is not None
        taps, cells = self._pipes_and_wells.taps, swarm.index[rows]
        first, stop = np.searchsorted(taps["cell"], [cells, cells + 1])
        candidates = first[:, None] + np.arange((stop - first).max())
        rates = self._tap_rates.take(candidates, mode="clip") * (candidates < stop[:, None])
        chosen, _ = choose(rates, swarm.draw(rows))
        elements = taps["element"][first + chosen]
        swarm.position[rows] = self._pipes_and_wells.elements["centre"][
            elements, : self._velocity.mesh.dim
        ]
        swarm.put(rows, Place.JUNCTION, self._pipes_and_wells.network.element_nodes[elements])
