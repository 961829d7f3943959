"""The places where water mixes and divides: the nodes of pipes, wells, and macrofractures' ridges.

A particle at a junction takes one of the branches that lead away from it, with a probability in
proportion to that branch's flow. Along a pipe it moves with the mean velocity. It spends no time
in the bore of a well.
"""

import numpy as np

from dualporosity.particles.gathering import Gathered, PipesAndWells
from dualporosity.particles.swarm import Ends, Place, Swarm

#: A way from a junction to the `Place` and the index that `Swarm` would have for it. Its rate is in
#: m³/s, and its duration in s.
_BRANCH = np.dtype(
    [("junction", int), ("place", int), ("index", int), ("rate", float), ("duration", float)]
)


class Junctions:
    """All junctions, with their branches. It starts with those of the pipes and the wells.

    Attributes:
        points: The coordinates of each junction. A well has NaN, since it is as long as its screen.
        of_elements: The junction that each element of a pipe or a well feeds.
        of_wells: The junction of each well, by its name.
    """

    def __init__(self, flow: Gathered, dim: int, sign: int) -> None:
        self.points = np.empty((0, dim))
        self.of_elements = np.empty(0, int)
        self.of_wells: dict[str, int] = {}
        self._branches = np.empty(0, _BRANCH)
        # The running sum of the branches' probabilities. It rises by 1 over each junction's.
        self._sums = np.zeros(1)
        if flow.pipes_and_wells is not None:
            self._add_network(flow.pipes_and_wells, flow.ends, sign)

    def _add_network(self, pipes_and_wells: PipesAndWells, ends: Ends, sign: int) -> None:
        """Make the nodes of the pipes and the wells the first junctions, with the same numbers."""
        network, rates = pipes_and_wells.network, pipes_and_wells.rates
        self.points = np.full((network.node_count, self.points.shape[1]), np.nan)
        self.of_elements = network.element_nodes
        if (edges := network.edges) is not None:
            self.points[edges.nodes] = edges.ends
            volumes = np.pi / 4 * edges.diameters**2 * edges.lengths
            durations = volumes / np.maximum(abs(rates.rate), 1e-100)
            first, second = edges.nodes.T
            self.add_branches(first, Place.JUNCTION, second, sign * rates.rate, durations)
            self.add_branches(second, Place.JUNCTION, first, -sign * rates.rate, durations)

        first_well = network.node_count - len(network.bore_volumes)
        self.of_wells = {name: node for name, node in network.outlets.items() if node >= first_well}
        # A particle ends in a well whether the pump or the bore's own storage takes its water.
        inflows = np.bincount(network.element_nodes, rates.inflow, network.node_count)
        outflows = np.append(rates.outflow[:first_well], inflows[first_well:])
        outlets = np.array(list(network.outlets.values()), int)
        names = np.array([ends.number(name) for name in network.outlets], int)
        self.add_branches(outlets, Place.END, names, sign * outflows[outlets])

        in_rock = np.flatnonzero(pipes_and_wells.in_rock)
        into_rock = -sign * rates.inflow[in_rock]
        self.add_branches(self.of_elements[in_rock], Place.BORE, in_rock, into_rock)

    def add(self, points: np.ndarray) -> np.ndarray:
        """Add junctions at some points, and return their numbers."""
        self.points = np.vstack([self.points, points])
        return np.arange(len(self.points) - len(points), len(self.points))

    def add_branches(
        self,
        junctions: np.ndarray,
        place: Place,
        index: np.ndarray,
        rates: np.ndarray,
        durations: np.ndarray | float = 0.0,
    ) -> None:
        """Add the ways from some junctions to other places, where their rates are positive."""
        new = np.empty(len(junctions), _BRANCH)
        new["junction"] = junctions
        new["place"] = place
        new["index"] = index
        new["rate"] = rates
        new["duration"] = durations
        joined = np.concatenate([self._branches, new[rates > 0]])
        self._branches = joined[np.lexsort((joined["index"], joined["place"], joined["junction"]))]
        junctions, rates = self._branches["junction"], self._branches["rate"]
        shares = rates / np.bincount(junctions, rates)[junctions]
        self._sums = np.append(0, np.cumsum(shares))

    def branches(self, junction: int) -> np.ndarray:
        """Return the branches that leave one junction, with their "place", "index" and "rate"."""
        return self._branches[self._branches["junction"] == junction]

    def advance(self, swarm: Swarm, rows: np.ndarray, limit: float) -> None:
        """Send some particles along one branch each, but not beyond a `limit` on their time."""
        junctions = swarm.index[rows]
        self._move_to(swarm, rows, junctions)
        swarm.record(rows)
        first, stop = np.searchsorted(self._branches["junction"], [junctions, junctions + 1])
        swarm.put(rows[first == stop], Place.END, Ends.STAGNATION)
        rows, first, stop = (each[first < stop] for each in (rows, first, stop))
        chosen = np.searchsorted(self._sums, self._sums[first] + swarm.draw(rows)) - 1
        branches = self._branches[np.clip(chosen, first, stop - 1)]
        swarm.has_branched[rows] |= (stop - first > 1) | (branches["place"] != Place.END)
        swarm.put(rows, branches["place"], branches["index"])

        # A particle whose time runs out stops part of the way along its pipe.
        is_late = swarm.time[rows] + branches["duration"] > limit
        is_late &= branches["duration"] > 0
        late, cut = rows[is_late], branches[is_late]
        shares = np.maximum(limit - swarm.time[late], 0) / cut["duration"]
        swarm.position[late] += shares[:, None] * (self.points[cut["index"]] - swarm.position[late])
        swarm.time[rows] = np.where(is_late, limit, swarm.time[rows] + branches["duration"])
        swarm.put(late, Place.END, Ends.TIME)
        onward = rows[swarm.place[rows] == Place.JUNCTION]
        self._move_to(swarm, onward, swarm.index[onward])

    def _move_to(self, swarm: Swarm, rows: np.ndarray, junctions: np.ndarray) -> None:
        """Move particles to the points of their junctions, where those have any."""
        points = self.points[junctions]
        swarm.position[rows] = np.where(np.isnan(points), swarm.position[rows], points)
