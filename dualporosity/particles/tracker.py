"""Move a swarm of particles through the whole model, on one rank, until all have ended.

Each round makes one move for every particle: a step in a cell, a passage through an element of a
macrofracture, or a branch from a junction. The moves of each kind are vectorised.
"""

import numpy as np

from dualporosity.particles import stepping
from dualporosity.particles.bores import Bores
from dualporosity.particles.eddies import EddyWatch
from dualporosity.particles.facets import Facets
from dualporosity.particles.gathering import DISTRIBUTED, Gathered, whole_mesh
from dualporosity.particles.junctions import Junctions
from dualporosity.particles.macrofractures import Macrofractures
from dualporosity.particles.near_field import Nearest
from dualporosity.particles.swarm import Ends, Place, Swarm
from dualporosity.particles.velocity import Velocity

#: A particle ends in a distributed sink once that has left it this share of its water.
_LAST_SHARE = 1e-6
#: Water stands still if it would take longer than this to cross its cell, in s.
_FOREVER = 1e22
#: A particle circulates if it has not ended after so many rounds, plus the second number for each
#: cell across the mesh, plus a few for each junction.
_LEAST_ROUNDS, _ROUNDS_PER_CELL = 3000, 50
#: So many particles take their steps together, so that their arrays stay in the cache.
_BATCH = 4096


class Tracker:
    """Moves particles in one flow, either forwards or backwards.

    Attributes:
        ends: The names that `Swarm.index` refers to for particles that have ended.
        bores, macrofractures: None if the model has none.
    """

    def __init__(self, flow: Gathered, backward: bool) -> None:
        cells, sign = flow.cells, -1 if backward else 1
        self.flow = flow
        self.ends = flow.ends
        self.mesh = whole_mesh(cells)
        velocity = self.velocity = Velocity(self.mesh, flow, sign)
        self.facets = Facets(velocity, flow)
        self.junctions = Junctions(flow, self.mesh.dim, sign)
        self.bores = self.macrofractures = None
        if velocity.near_field is not None and flow.pipes_and_wells is not None:
            hosts = flow.pipes_and_wells.hosts
            self.bores = Bores(velocity, velocity.near_field, hosts, self.junctions.of_elements)
        if flow.macrofractures:
            self.macrofractures = Macrofractures(velocity, flow, self.facets, self.junctions)

        # These are by (cell, continuum). A rate is the share of the water that leaves in 1 s.
        losses = np.maximum(-sign * cells["gains"], 0)
        names = np.array([self.ends.number(name) for name in DISTRIBUTED])
        self._sinks = names[losses.argmax(axis=2)]
        self._sink_rates = losses.sum(axis=2) / velocity.pore_volumes
        transfer_rates = np.maximum(-sign * cells["transfer"], 0) / velocity.pore_volumes
        is_dual = cells["flows"].sum(axis=1, keepdims=True) > 1
        self._transfer_rates = transfer_rates * is_dual
        # A conduit's pump takes a particle as the other continuum does: by chance.
        self._is_conduit = cells["is_conduit"]
        self._transfer_rates[self._is_conduit] = self._sink_rates[self._is_conduit]

    def run(self, swarm: Swarm, stops: np.ndarray) -> None:
        """Move all particles to their ends. Paths get a point at each of the times `stops`."""
        rows = np.arange(len(swarm.time))
        swarm.record(rows)
        eddies = EddyWatch(swarm, self.mesh, self._is_conduit, self.facets)
        rounds = _LEAST_ROUNDS + _ROUNDS_PER_CELL * self.mesh.count ** (1 / self.mesh.dim)
        for _ in range(int(rounds) + 4 * len(self.junctions.points)):
            swarm.end_trapped()
            rows = rows[swarm.place[rows] != Place.END]
            is_late = swarm.time[rows] >= stops[-1]
            swarm.put(rows[is_late], Place.END, Ends.TIME)
            rows = rows[~is_late]
            if not len(rows):
                return
            self._move(swarm, rows, stops)
            eddies.follow(rows)
            swarm.record(rows)
        swarm.put(rows[swarm.place[rows] != Place.END], Place.END, Ends.CIRCULATION)

    def _move(self, swarm: Swarm, rows: np.ndarray, stops: np.ndarray) -> None:
        """Make one move for each of some particles."""
        places = swarm.place[rows]
        limits = stops[np.searchsorted(stops, swarm.time[rows], side="right")]
        in_cells = np.flatnonzero(places == Place.CELL)
        for first in range(0, len(in_cells), _BATCH):
            batch = in_cells[first : first + _BATCH]
            self._step(swarm, rows[batch], limits[batch])
        if self.macrofractures is not None and (chosen := places == Place.MACROFRACTURE).any():
            self.macrofractures.advance(swarm, rows[chosen], limits[chosen])
        if len(joining := rows[places == Place.JUNCTION]):
            self.junctions.advance(swarm, joining, stops[-1])
            entering = joining[swarm.place[joining] == Place.CELL]
            cells = swarm.index[entering]
            margins = swarm.meet_facet(entering, self.mesh.heights[cells])
            swarm.position[entering] = self.mesh.inside(cells, swarm.position[entering], margins)
        if self.bores is not None and len(leaving := rows[places == Place.BORE]):
            self.bores.leave(swarm, leaving, swarm.draw(leaving), swarm.draw(leaving))

    def _step(self, swarm: Swarm, rows: np.ndarray, limits: np.ndarray) -> None:
        """Take one step in their cells with some particles, or take them into a bore."""
        cells, continuum, start = swarm.index[rows], swarm.continuum[rows], swarm.position[rows]
        is_near = swarm.bare_cell[rows] != cells
        local = self.velocity.within(cells, continuum, is_near)
        heights = self.mesh.heights[cells]
        velocity = local(start)
        is_moving = abs(velocity).max(axis=1) * _FOREVER > heights
        crossing = stepping.time_to_facet(local, start, np.where(is_moving[:, None], velocity, 1))
        transfer_rates = self._transfer_rates[cells, continuum]
        to_transfer = swarm.until_transfer[rows] / np.maximum(transfer_rates, 1e-100)
        to_limit = limits - swarm.time[rows]
        duration = np.min([np.where(is_moving, crossing, np.inf), to_transfer, to_limit], axis=0)
        is_still = ~is_moving & (duration > _FOREVER)
        duration = np.minimum(duration, swarm.step[rows])
        at_bore = np.zeros(len(rows), bool)
        if local.near_field is not None:
            nearest = local.near_field.nearest(start)
            approach = -(velocity * nearest.gradient).sum(axis=1)
            duration = np.minimum(duration, stepping.time_to_bore(nearest.radii, approach))
            at_bore = (nearest.radii <= 1) & (approach > 0)
        duration[is_still | at_bore] = 0

        step = stepping.take_step(local, start, velocity, duration, heights)
        swarm.position[rows] = step.position
        swarm.time[rows] = np.where(
            step.duration >= to_limit, limits, swarm.time[rows] + step.duration
        )
        # A step that was short for another reason than its error says nothing against a longer one.
        was_easy = step.next_duration >= 2 * duration
        earlier = np.where(was_easy, swarm.step[rows], 0)
        swarm.step[rows] = np.maximum(step.next_duration, earlier)
        swarm.until_transfer[rows] -= transfer_rates * step.duration
        swarm.faded[rows] += self._sink_rates[cells, continuum] * step.duration

        at_facet = step.facet >= 0
        self.facets.cross(swarm, rows[at_facet], step.facet[at_facet])
        self._transfer(swarm, rows[(step.duration >= to_transfer) & ~at_facet])
        is_gone = (swarm.faded[rows] > -np.log(_LAST_SHARE)) & ~at_facet
        swarm.put(rows[is_gone], Place.END, self._sinks[cells, continuum][is_gone])
        swarm.put(rows[is_still & ~is_near], Place.END, Ends.STAGNATION)
        swarm.bare_cell[rows[is_still]] = cells[is_still]  # the near field may be what holds them
        if self.bores is not None and at_bore.any():
            self.bores.enter(swarm, rows[at_bore], Nearest(*(each[at_bore] for each in nearest)))

    def _transfer(self, swarm: Swarm, rows: np.ndarray) -> None:
        """Pass some particles to the other continuum of the rock, or to their conduit's pump."""
        pumped = rows[self._is_conduit[swarm.index[rows]]]
        swarm.continuum[np.setdiff1d(rows, pumped)] ^= 1
        swarm.until_transfer[rows] = -np.log(swarm.draw(rows))
        swarm.step[rows] = np.inf
        swarm.put(pumped, Place.END, self._sinks[swarm.index[pumped], 0])
