"""Move a swarm of particles through the whole model, on one rank, until all have ended.

Each round makes one move for every particle: a step along the velocity in a cell, a step of the
random walk, a passage through an element of a macrofracture, or a branch from a junction. The moves
of each kind are vectorised.
"""

import numpy as np

from dualporosity.particles import stepping
from dualporosity.particles.bores import Bores
from dualporosity.particles.eddies import EddyWatch
from dualporosity.particles.facets import Facets
from dualporosity.particles.gathering import Gathered, whole_mesh
from dualporosity.particles.junctions import Junctions
from dualporosity.particles.losses import Losses
from dualporosity.particles.macrofractures import Macrofractures
from dualporosity.particles.near_field import Nearest
from dualporosity.particles.random_walk import RandomWalk
from dualporosity.particles.swarm import FOREVER, Ends, Place, Swarm
from dualporosity.particles.velocity import Velocity

#: A particle circulates if it has not ended after this many moves, plus some for each cell across
#: the mesh and for each junction.
_LEAST_MOVES = 3000
_MOVES_PER_CELL = 50
_MOVES_PER_JUNCTION = 4
#: So many particles take their steps together, so that their arrays stay in the cache.
_BATCH = 4096


class Tracker:
    """Moves particles in one flow, either forwards or backwards.

    Attributes:
        ends: The names that `Swarm.index` refers to for particles that have ended.
        bores, macrofractures: None if the model has none.
    """

    def __init__(self, flow: Gathered, backward: bool) -> None:
        sign = -1 if backward else 1
        self.flow = flow
        self.ends = flow.ends
        self.mesh = whole_mesh(flow.cells)
        self.velocity = Velocity(self.mesh, flow, sign)
        self.facets = Facets(self.velocity, flow)
        self.junctions = Junctions(flow, self.mesh.dim, sign)
        self.bores = None
        if self.velocity.near_field is not None and flow.pipes_and_wells is not None:
            self.bores = Bores(self.velocity, self.velocity.near_field, flow.pipes_and_wells)
        self.macrofractures = None
        if flow.macrofractures:
            self.macrofractures = Macrofractures(self.velocity, flow, self.facets, self.junctions)
        self._is_conduit = flow.cells["is_conduit"]
        self._losses = Losses(self.velocity, flow)
        self._walk = RandomWalk(self.velocity, flow, self.facets, self._losses)

    def run(self, swarm: Swarm, stops: np.ndarray) -> None:
        """Move all particles to their ends.

        `stops` are ascending travel times in s. Each path gets a point at each of them, and ends at
        the last, which may be infinite.
        """
        rows = np.arange(len(swarm.time))
        swarm.record(rows)
        eddies = EddyWatch(swarm, self._is_conduit)
        most_moves = self._most_moves()
        while True:
            eddies.follow(rows)
            rows = rows[swarm.place[rows] != Place.END]
            swarm.put(rows[swarm.moves[rows] >= most_moves], Place.END, Ends.CIRCULATION)
            swarm.put(rows[swarm.time[rows] >= stops[-1]], Place.END, Ends.TIME)
            rows = rows[swarm.place[rows] != Place.END]
            if not len(rows):
                return
            self._move(swarm, rows, stops)
            swarm.moves[rows] += 1
            swarm.record(rows)

    def _most_moves(self) -> int:
        """Return the number of moves after which a particle is taken to circulate."""
        cells_across = self.mesh.count ** (1 / self.mesh.dim)
        for_junctions = _MOVES_PER_JUNCTION * len(self.junctions.points)
        return _LEAST_MOVES + int(_MOVES_PER_CELL * cells_across) + for_junctions

    def _move(self, swarm: Swarm, rows: np.ndarray, stops: np.ndarray) -> None:
        """Make one move for each of some particles, of the kind that its place calls for."""
        places = swarm.place[rows]
        limits = stops[np.searchsorted(stops, swarm.time[rows], side="right")]
        in_cells = places == Place.CELL
        is_walking = in_cells & (swarm.cells_to_walk[rows] > 0)
        is_walking[is_walking] = ~self._is_conduit[swarm.index[rows[is_walking]]]
        following = np.flatnonzero(in_cells & ~is_walking)
        for first in range(0, len(following), _BATCH):
            batch = following[first : first + _BATCH]
            self._follow_velocity(swarm, rows[batch], limits[batch])
        if is_walking.any():
            self._walk.advance(swarm, rows[is_walking], limits[is_walking])
        in_macrofractures = places == Place.MACROFRACTURE
        if self.macrofractures is not None and in_macrofractures.any():
            self.macrofractures.advance(swarm, rows[in_macrofractures], limits[in_macrofractures])
        at_junctions = rows[places == Place.JUNCTION]
        if len(at_junctions):
            self.junctions.advance(swarm, at_junctions, stops[-1])
            entering = at_junctions[swarm.place[at_junctions] == Place.CELL]
            swarm.enter_cells(self.mesh, entering, swarm.index[entering], swarm.position[entering])
        on_bores = rows[places == Place.BORE]
        if self.bores is not None and len(on_bores):
            self.bores.leave(swarm, on_bores, swarm.draw(on_bores), swarm.draw(on_bores))

    def _follow_velocity(self, swarm: Swarm, rows: np.ndarray, limits: np.ndarray) -> None:
        """Take one step in their cells with some particles, or take them into a bore."""
        cells, start = swarm.index[rows], swarm.position[rows]
        local = self.velocity.within(cells, swarm.continuum[rows])
        heights = self.mesh.heights[cells]
        velocity = local(start)

        # The step ends at a facet, a deadline or a bore, unless its error keeps it shorter.
        is_moving = abs(velocity).max(axis=1) * FOREVER > heights
        to_facet = stepping.time_to_facet(local, start, np.where(is_moving[:, None], velocity, 1))
        to_facet[~is_moving] = np.inf
        deadline = self._losses.deadlines(swarm, rows, limits).first
        duration = np.minimum(to_facet, deadline)
        is_still = ~is_moving & (duration > FOREVER)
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
        # A step that was short for another reason than its error says nothing against a longer one.
        was_easy = step.next_duration >= 2 * duration
        earlier = np.where(was_easy, swarm.step[rows], 0)
        swarm.step[rows] = np.maximum(step.next_duration, earlier)
        swarm.steps_without_progress[rows] += step.duration < deadline
        at_facet = step.facet >= 0
        self._losses.spend(swarm, rows, limits, step.duration, is_leaving=at_facet | at_bore)

        self.facets.cross(swarm, rows[at_facet], step.facet[at_facet])
        if self.bores is not None and at_bore.any():
            self.bores.enter(swarm, rows[at_bore], Nearest(*(each[at_bore] for each in nearest)))
        # In the rock, the water may stand still at this point alone. The walk finds that out.
        in_conduit = self._is_conduit[cells]
        swarm.start_walk(rows[is_still & ~in_conduit], 1)
        swarm.put(rows[is_still & in_conduit], Place.END, Ends.STAGNATION)
