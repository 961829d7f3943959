"""The state of some particles, their pseudo-random numbers, and the record of their paths."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dualporosity.particles.mesh import WholeMesh

#: Water stands still if it would take longer than this to cross its cell, in s.
FOREVER = 1e22
#: A particle that enters a cell is put this far inside it, in barycentric coordinates. The margin
#: grows by a factor with each further facet that it meets on one spot, up to a greatest one.
_LEAST_MARGIN = 1e-9
_MARGIN_GROWTH = 3.0
_GREATEST_MARGIN = 0.02
#: A particle has left a spot once it has moved by this share of its cell's least height.
_PROGRESS = 0.05


class Place(IntEnum):
    """The kinds of place that a particle can be in. `Swarm.index` says which one of that kind."""

    CELL = 0
    MACROFRACTURE = 1
    JUNCTION = 2
    #: On the wall of an element of a pipe or a well, about to enter the rock.
    BORE = 3
    END = 4


class Ends:
    """Numbers the names of the places where particles end, and of the reasons why they stop."""

    TIME, STAGNATION, CIRCULATION = range(3)

    def __init__(self) -> None:
        self.names = ["time", "stagnation", "circulation"]

    def number(self, name: str) -> int:
        """Return the number of a name, which may be new."""
        if name not in self.names:
            self.names.append(name)
        return self.names.index(name)


class Paths(NamedTuple):
    """The points of some paths, one path after the other.

    Attributes:
        first: The row of each path's first point, and then the number of rows.
        points, times: The coordinates of each point in m, and its travel time in s.
    """

    first: np.ndarray
    points: np.ndarray
    times: np.ndarray

    def until(self, path: int, time: float) -> np.ndarray:
        """Return the points of one path up to a travel time, with the point at that time."""
        rows = slice(self.first[path], self.first[path + 1])
        times, points = self.times[rows], self.points[rows]
        count = np.searchsorted(times, time, side="right")
        if count == len(times) or times[count - 1] == time:
            return points[:count]
        share = (time - times[count - 1]) / (times[count] - times[count - 1])
        return np.vstack([points[:count], (1 - share) * points[count - 1] + share * points[count]])


class Swarm:
    """Some particles. Each array has a row for each, and methods take the `rows` to act on.

    Args:
        numbers: The whole number that seeds each particle's draws.

    Attributes:
        place, index: The kind of `Place` that each is in, and which one.
        continuum: 0 in the fractures and the conduits, and 1 in the matrix.
        position, time: Its coordinates in m, and its travel time in s.
        step: The length in s that its next step in a cell may have.
        until_transfer: The integral over time of the transfer rate that remains until it leaves its
            continuum. It is drawn from the exponential distribution.
        sink_exposure: The integral over time of the distributed sinks' rate. They have left it the
            share exp(-sink_exposure) of its water.
        meetings: The number of facets that it has met without leaving the spot.
        moves: The number of moves that it has made.
        steps_without_progress: Its steps along the velocity since it has reached a new cell. Those
            that a transfer or a limit on its time has cut short do not count.
        cells_to_walk: The number of cells that it has yet to leave by the random walk.
        has_branched: Marks those that have met a place where the water divides.
    """

    def __init__(self, numbers: np.ndarray, dim: int) -> None:
        count = len(numbers)
        self.place = np.full(count, Place.CELL)
        self.index = np.zeros(count, int)
        self.continuum = np.zeros(count, int)
        self.position = np.zeros((count, dim))
        self.time = np.zeros(count)
        self.step = np.full(count, np.inf)
        self.sink_exposure = np.zeros(count)
        self.moves = np.zeros(count, int)
        self.steps_without_progress = np.zeros(count, int)
        self.cells_to_walk = np.zeros(count, int)
        self.has_branched = np.zeros(count, bool)
        self._states = _mixed(numbers.astype(np.uint64))
        self._anchor = np.full((count, dim), np.inf)
        self.meetings = np.zeros(count, int)
        self._record: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self.until_transfer = -np.log(self.draw(np.arange(count)))

    def draw(self, rows: np.ndarray) -> np.ndarray:
        """Return the next number in (0, 1) of each particle's own SplitMix64 sequence."""
        self._states[rows] += np.uint64(0x9E3779B97F4A7C15)
        return ((_mixed(self._states[rows]) >> np.uint64(12)) + 0.5) / 2.0**52

    def put(self, rows: np.ndarray, place: np.ndarray | int, index: np.ndarray | int) -> None:
        """Put particles in other places, without moving them."""
        self.place[rows] = place
        self.index[rows] = index

    def enter_cells(
        self, mesh: WholeMesh, rows: np.ndarray, cells: np.ndarray, points: np.ndarray
    ) -> None:
        """Put particles that come from other kinds of place into cells, just inside at points."""
        self.put(rows, Place.CELL, cells)
        self.position[rows] = mesh.inside(cells, points, self.meet_facet(rows, mesh.heights[cells]))
        self.step[rows] = np.inf

    def start_walk(self, rows: np.ndarray, cell_counts: np.ndarray | int) -> None:
        """Let some particles leave their next few cells by the random walk."""
        self.cells_to_walk[rows] = cell_counts
        self.steps_without_progress[rows] = 0
        self.meetings[rows] = 0

    def meet_facet(self, rows: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Note that particles have met a facet, and return the margin to put each inside by.

        The margin is negligible unless a particle keeps meeting facets on one spot. That happens
        where it grazes a wall, circles a corner, or lies between two cells that both push it back.
        The growing margin then lets it slide on. `heights` are the sizes of the cells, in m.
        """
        moved = np.linalg.norm(self.position[rows] - self._anchor[rows], axis=1)
        away = rows[moved > _PROGRESS * heights]
        self._anchor[away] = self.position[away]
        self.meetings[rows] += 1
        self.meetings[away] = 0
        return np.minimum(_LEAST_MARGIN * _MARGIN_GROWTH ** self.meetings[rows], _GREATEST_MARGIN)

    def record(self, rows: np.ndarray) -> None:
        """Add the present positions of some particles to their paths."""
        self._record.append((rows, self.position[rows], self.time[rows]))

    def paths(self) -> Paths:
        """Return the recorded paths, without repeated points and without steps that were undone."""
        kept = []
        # A point was undone if its particle was later recorded at an earlier time.
        earliest = np.full(len(self.time), np.inf)
        for rows, points, times in reversed(self._record):
            is_valid = times <= earliest[rows]
            earliest[rows[is_valid]] = times[is_valid]
            kept.append((rows[is_valid], points[is_valid], times[is_valid]))
        rows, points, times = map(np.concatenate, zip(*reversed(kept), strict=True))
        order = np.argsort(rows, kind="stable")
        rows, points, times = rows[order], points[order], times[order]
        is_new = np.ones(len(rows), bool)
        is_new[1:] = (np.diff(rows) != 0) | (np.diff(times) != 0) | np.diff(points, axis=0).any(1)
        first = np.searchsorted(rows[is_new], np.arange(len(self.time) + 1))
        return Paths(first, points[is_new], times[is_new])


def choose(weights: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the item that holds each share of the total weight, and the share within that item.

    `weights` is by item, or by (share, item). It must not be negative, nor all zero.
    """
    sums = np.cumsum(weights, axis=-1)
    wanted = np.minimum(shares, 1 - 1e-15) * sums[..., -1]
    if weights.ndim == 1:
        items = np.searchsorted(sums, wanted, side="right")
        return items, 1 - (sums[items] - wanted) / weights[items]
    items = (sums > wanted[:, None]).argmax(axis=1)
    chosen = np.arange(len(items)), items
    return items, 1 - (sums[chosen] - wanted) / weights[chosen]


def _mixed(states: np.ndarray) -> np.ndarray:
    """Apply the output function of SplitMix64."""
    states = (states ^ (states >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    states = (states ^ (states >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return states ^ (states >> np.uint64(31))
