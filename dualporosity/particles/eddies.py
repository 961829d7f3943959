"""Notice particles that go round in circles or come to rest, and free those in the rock.

Darcy flow runs down the pressure, so it has no closed streamlines. Its discrete velocity can have
small ones, in the corners of cells whose permeabilities differ greatly. The near field of a well
can hold a particle too, where the rock is unlike the idealised one.

A particle is *caught* if it takes many steps without reaching a cell that is new to it, or keeps
meeting facets on one spot. In the rock, those steps are then undone, so that they add nothing to
its path or its time. It leaves its last new cell by the random walk of random_walk.py, and then
follows the velocity again. Each time that it is caught, it walks further, until it is clear of what
has held it.

The eddies of a conduit are real, and a particle ends in them.
"""

import numpy as np

from dualporosity.particles.swarm import Ends, Place, Swarm

#: A cell is new to a particle unless it is among the last so many that were.
_REMEMBERED_CELLS = 64
#: A particle is caught after so many steps without a new cell: in the rock, and in a conduit.
#: The way to a well across a wide cell takes some 150, and more past a stagnation point.
_MOST_STEPS_IN_ROCK = 500
_MOST_STEPS_IN_CONDUITS = 1500
#: It is caught too after meeting so many facets on one spot: in the rock, and anywhere else.
_MOST_MEETINGS_IN_ROCK = 150
_MOST_MEETINGS = 300
#: Each walk of a particle crosses this many times as many cells as its last one, up to a limit.
_WALK_GROWTH = 4
_LONGEST_WALK = 4**8
#: The attributes of `Swarm` that are put back when steps are undone.
_RESTORED = ("index", "continuum", "position", "time", "sink_exposure", "moves")


class EddyWatch:
    """Remembers each particle's last cells, and its state on entering the last of them."""

    def __init__(self, swarm: Swarm, is_conduit: np.ndarray) -> None:
        count = len(swarm.time)
        self._swarm = swarm
        self._is_conduit = is_conduit
        # Each particle's row of recent cells is a ring buffer, which its count of them indexes.
        self._recent_cells = np.full((count, _REMEMBERED_CELLS), -1, np.int32)
        self._cell_counts = np.zeros(count, int)
        self._next_walk = np.ones(count, int)
        self._saved = {name: getattr(swarm, name).copy() for name in _RESTORED}
        self._saved["index"][:] = -1

    def follow(self, rows: np.ndarray) -> None:
        """Look at some particles before their next move, and deal with those that are caught."""
        swarm = self._swarm
        in_cells = rows[swarm.place[rows] == Place.CELL]
        self._note_progress(in_cells)
        is_conduit = self._is_conduit[swarm.index[in_cells]]
        steps = swarm.steps_without_progress[in_cells]
        is_caught = steps > _MOST_STEPS_IN_ROCK
        is_caught |= swarm.meetings[in_cells] > _MOST_MEETINGS_IN_ROCK
        if (is_caught & ~is_conduit).any():
            self._free(in_cells[is_caught & ~is_conduit])
        circling = in_cells[is_conduit & (steps > _MOST_STEPS_IN_CONDUITS)]
        swarm.put(circling, Place.END, Ends.CIRCULATION)
        is_trapped = (swarm.meetings[rows] > _MOST_MEETINGS) & (swarm.place[rows] != Place.END)
        swarm.put(rows[is_trapped], Place.END, Ends.STAGNATION)

    def _note_progress(self, rows: np.ndarray) -> None:
        """Save the state of those particles in cells that have reached a new one."""
        swarm = self._swarm
        moved = rows[swarm.index[rows] != self._saved["index"][rows]]
        is_known = (self._recent_cells[moved] == swarm.index[moved, None]).any(axis=1)
        new = moved[~is_known]
        self._recent_cells[new, self._cell_counts[new] % _REMEMBERED_CELLS] = swarm.index[new]
        self._cell_counts[new] += 1
        swarm.steps_without_progress[new] = 0
        # The walk takes no steps, so a particle that has only walked is saved in known cells too.
        advanced = rows[swarm.steps_without_progress[rows] == 0]
        for name, saved in self._saved.items():
            saved[advanced] = getattr(swarm, name)[advanced]

    def _free(self, rows: np.ndarray) -> None:
        """Put some particles back to their saved states, and let them walk from there."""
        swarm = self._swarm
        for name, saved in self._saved.items():
            getattr(swarm, name)[rows] = saved[rows]
        swarm.start_walk(rows, self._next_walk[rows])
        swarm.record(rows)
        self._next_walk[rows] = np.minimum(_WALK_GROWTH * self._next_walk[rows], _LONGEST_WALK)
