"""Move particles along the macrofractures, and out through their walls.

In each element, the velocity is the Raviart-Thomas field of the lowest order that has the flows
through the element's ridges. That is v₀ + β (x - x₀), so a particle moves in a straight line, by

    v₀ (exp(βt) - 1) / β.

The water is mixed across the aperture. So a particle leaves for the rock, or for a well, after a
time that is exponentially distributed. Its mean is the element's volume over those outflows.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from dualporosity.mesh.cells import barycentric
from dualporosity.particles.facets import Facets
from dualporosity.particles.gathering import Gathered, Table
from dualporosity.particles.junctions import Junctions
from dualporosity.particles.losses import time_for
from dualporosity.particles.mesh import FACET_SAMPLES, clamped_points, corner_order, sample_facets
from dualporosity.particles.swarm import Ends, Place, Swarm, choose
from dualporosity.particles.velocity import Velocity

#: The growth βt of an element's velocity is cut off here, before its exponential overflows.
_GREATEST_EXPONENT = 200


class Mouths(NamedTuple):
    """The ridges at which macrofractures meet a boundary or a conduit. Arrays are by mouth.

    Attributes:
        junction: The junction that the ridge is.
        pair: The flattened (cell, facet) pair in whose flow it counts.
        outflow: The rate out of the macrofractures there, in m³/s.
    """

    junction: np.ndarray
    pair: np.ndarray
    outflow: np.ndarray


class Macrofractures:
    """The elements of all macrofractures. Making them adds their ways to `facets` and `junctions`.

    Arrays are by element, and then by corner or by side. Ridge i lies opposite corner i.

    Attributes:
        mouths: Where they end on boundaries and conduits.
    """

    def __init__(
        self, velocity: Velocity, flow: Gathered, facets: Facets, junctions: Junctions
    ) -> None:
        table, mesh = flow.macrofractures, velocity.mesh
        self._velocity = velocity
        # Sorting the corners makes the paths independent of the ranks.
        order = corner_order(table["corners"])
        self._corners = np.take_along_axis(table["corners"], order[..., None], axis=1)
        # In 2D the flow numbers a ridge by the corner that it is, and in 3D by the opposite one.
        ridge_order = 1 - order if mesh.dim == 2 else order
        inverse = np.linalg.pinv(self._corners[:, 1:] - self._corners[:, :1]).swapaxes(1, 2)
        self._gradients = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)
        self._heights = 1 / np.linalg.norm(self._gradients, axis=2).max(axis=1)
        self._add_walls(table, facets)

        numbers, outflows, mouths = (
            np.take_along_axis(table[name], ridge_order, axis=1)
            for name in ("ridge", "outflow", "mouth")
        )
        self._outflows = velocity.sign * outflows
        self._add_ridges(numbers, junctions)
        self._add_mouths(mouths, flow, facets, junctions)
        # Openings draw a rate from each element as a whole, through a junction of its own.
        self._drawn = np.zeros(len(order))
        self._drains = junctions.add(np.full((len(order), mesh.dim), np.nan))
        if flow.pipes_and_wells is not None and flow.pipes_and_wells.draws:
            draws = flow.pipes_and_wells.draws
            self._add_openings(draws, table["order"], np.argsort(ridge_order, axis=1), junctions)
        elements = np.arange(len(order)).repeat(mesh.dim)
        junctions.add_branches(
            self._ridges.ravel(), Place.MACROFRACTURE, elements, -self._outflows.ravel()
        )

    def _add_walls(self, table: Table, facets: Facets) -> None:
        """Find each element's two cells, its volume, and its outflow at points of each wall."""
        velocity, mesh = self._velocity, self._velocity.mesh
        own = table["cell"]
        count = len(own)
        other = mesh.neighbours[own, table["facet"]]
        self._cells = np.column_stack([own, other])
        sides = np.column_stack([table["facet"], mesh.facets_towards(other, own)])
        cells, sides = self._cells.ravel(), sides.ravel()
        facets.lead_to(cells, sides, Place.MACROFRACTURE, np.arange(count).repeat(2))
        facets.is_closed[cells, 1:, sides] = True
        self._inwards = -mesh.normals(cells, sides).reshape(count, 2, mesh.dim)
        self._samples = sample_facets(self._corners)
        flux = velocity.through(
            cells, self._samples.repeat(2, axis=0), self._inwards.reshape(-1, mesh.dim)
        )
        self._leaks = np.maximum(flux, 0).reshape(count, 2, FACET_SAMPLES)
        self._leaks *= table["area"][:, None, None] / FACET_SAMPLES
        thickness = velocity.within(cells).thickness(self._corners.mean(axis=1).repeat(2, axis=0))
        self._volumes = table["area"] * table["aperture"] * thickness.reshape(-1, 2).mean(axis=1)

    def _add_ridges(self, numbers: np.ndarray, junctions: Junctions) -> None:
        """Make a junction of each ridge, in an order that does not depend on the ranks."""
        dim = self._velocity.mesh.dim
        centres = (self._corners.sum(axis=1, keepdims=True) - self._corners) / (dim - 1)
        _, first, ridges = np.unique(numbers.ravel(), return_index=True, return_inverse=True)
        self._centres = centres.reshape(-1, dim)[np.sort(first)]
        # A particle keeps its place along a ridge, so the junction itself has none.
        added = junctions.add(np.full(self._centres.shape, np.nan))
        self._ridges = added[np.argsort(np.argsort(first))[ridges]].reshape(numbers.shape)

    def _add_mouths(
        self, pairs: np.ndarray, flow: Gathered, facets: Facets, junctions: Junctions
    ) -> None:
        """Join the ridges that are mouths to their boundaries and conduits."""
        mesh = self._velocity.mesh
        is_mouth = pairs >= 0
        ridges, first, ends = np.unique(
            self._ridges[is_mouth], return_index=True, return_inverse=True
        )
        outflows = np.bincount(ends, self._outflows[is_mouth], len(ridges))
        self.mouths = Mouths(ridges, pairs[is_mouth][first], outflows)
        cells, sides = np.divmod(self.mouths.pair, mesh.dim + 1)
        beyond = mesh.neighbours[cells, sides]
        in_conduit = (beyond >= 0) & flow.cells["is_conduit"][beyond]
        names = flow.cells["boundary"][cells, sides]
        on_boundary = ~in_conduit & (names >= 0)
        junctions.add_branches(ridges, Place.END, names, np.where(on_boundary, outflows, 0))
        junctions.add_branches(ridges, Place.CELL, beyond, np.where(in_conduit, outflows, 0))
        fed = in_conduit & (outflows < 0)
        far_sides = mesh.facets_towards(beyond[fed], cells[fed])
        facets.lead_to(beyond[fed], far_sides, Place.JUNCTION, ridges[fed])

    def _add_openings(
        self, draws: Table, orders: np.ndarray, ridge_places: np.ndarray, junctions: Junctions
    ) -> None:
        """Join wells and pipes to the elements and the ridges that they draw on.

        Args:
            orders: Each element's "order", by which the `draws` name it.
            ridge_places: By (element, ridge as the flow numbers it), the ridge's number here.
        """
        elements = np.searchsorted(orders, draws["order"])
        places = np.where(draws["ridge"] >= 0, ridge_places[elements, draws["ridge"]], -1)
        order = np.lexsort((places, elements, draws["element"]))
        elements, places = elements[order], places[order]
        bores = junctions.of_elements[draws["element"][order]]
        rates = self._velocity.sign * draws["rate"][order]
        at_ridge = places >= 0
        ends = elements[at_ridge], places[at_ridge]
        np.add.at(self._outflows, ends, rates[at_ridge])
        ridges = self._ridges[ends]
        junctions.add_branches(ridges, Place.JUNCTION, bores[at_ridge], rates[at_ridge])
        # Water that leaves a bore passes a junction with a point, which gives particles a position.
        entries = junctions.add(self.ridge_centres(ridges))
        junctions.add_branches(bores[at_ridge], Place.JUNCTION, entries, -rates[at_ridge])
        junctions.add_branches(entries, Place.JUNCTION, ridges, -rates[at_ridge])

        elements, bores, rates = elements[~at_ridge], bores[~at_ridge], rates[~at_ridge]
        np.add.at(self._drawn, elements, np.maximum(rates, 0))
        junctions.add_branches(self._drains[elements], Place.JUNCTION, bores, rates)
        entries = junctions.add(self._corners[elements].mean(axis=1))
        junctions.add_branches(bores, Place.JUNCTION, entries, -rates)
        junctions.add_branches(entries, Place.MACROFRACTURE, elements, -rates)

    def ridge_centres(self, junctions: np.ndarray) -> np.ndarray:
        """Return the middles of the ridges that are some junctions."""
        return self._centres[junctions - self._ridges.min()]

    def advance(self, swarm: Swarm, rows: np.ndarray, limits: np.ndarray) -> None:
        """Move some particles until they leave their elements, or reach `limits` on their time."""
        elements = swarm.index[rows]
        corners, gradients = self._corners[elements], self._gradients[elements]
        swarm.has_branched[rows] = True
        margins = swarm.meet_facet(rows, self._heights[elements])
        coordinates = barycentric(corners, gradients, swarm.position[rows])
        points = clamped_points(corners, coordinates, margins)
        coordinates = barycentric(corners, gradients, points)

        # The velocity is the sum over the ridges of a factor times the step from the far corner.
        volumes = self._volumes[elements]
        factors = self._outflows[elements] / ((corners.shape[1] - 1) * volumes[:, None])
        velocity = np.einsum("pc,pcj->pj", factors, points[:, None] - corners)
        growth = factors.sum(axis=1)

        to_ridges = _time_to_ridges(coordinates, factors, growth)
        ways_out = np.column_stack([self._leaks[elements].sum(axis=2), self._drawn[elements]])
        to_walls = time_for(-np.log(swarm.draw(rows)) * volumes, ways_out.sum(axis=1))
        times = np.array([to_ridges.min(axis=1), to_walls, limits - swarm.time[rows]])
        at_ridge, at_wall, at_limit = np.arange(len(times))[:, None] == times.argmin(axis=0)
        duration = times.min(axis=0)
        is_still = np.isinf(duration)
        duration[is_still] = 0
        ways = duration * exprel(np.minimum(growth * duration, _GREATEST_EXPONENT))
        swarm.position[rows] = points + ways[:, None] * velocity
        swarm.time[rows] = np.where(at_limit, limits, swarm.time[rows] + duration)

        ridges = self._ridges[elements, to_ridges.argmin(axis=1)]
        swarm.put(rows[at_ridge], Place.JUNCTION, ridges[at_ridge])
        swarm.put(rows[is_still], Place.END, Ends.STAGNATION)
        self._leave(swarm, rows[at_wall], ways_out[at_wall])

    def _leave(self, swarm: Swarm, rows: np.ndarray, ways_out: np.ndarray) -> None:
        """Send particles through one of their elements' two walls, or into an opening.

        `ways_out` has the rates of those three, by (particle, way).
        """
        mesh, elements = self._velocity.mesh, swarm.index[rows]
        sides, _ = choose(ways_out, swarm.draw(rows))
        is_drawn = sides == 2
        swarm.put(rows[is_drawn], Place.JUNCTION, self._drains[elements[is_drawn]])
        rows, elements, sides = rows[~is_drawn], elements[~is_drawn], sides[~is_drawn]
        cells, points = self._cells[elements, sides], swarm.position[rows]
        # Where this part of the wall takes water in, the particle leaves by a part that gives some.
        flux = self._velocity.through(cells, points[:, None], self._inwards[elements, sides])[:, 0]
        samples, _ = choose(self._leaks[elements, sides], swarm.draw(rows))
        points[flux <= 0] = self._samples[elements, samples][flux <= 0]
        swarm.enter_cells(mesh, rows, cells, points)


def _time_to_ridges(coordinates: np.ndarray, factors: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """Return when each barycentric coordinate falls to zero, if λ' = growth λ - factor."""
    rates = factors - growth[:, None] * coordinates
    is_reached = (factors > 0) & (rates > 0)
    straight = np.divide(coordinates, rates, out=np.zeros(rates.shape), where=is_reached)
    changes = np.maximum(growth[:, None] * straight, 1e-15 - 1)
    slowing = np.divide(np.log1p(changes), changes, out=np.ones(rates.shape), where=changes != 0)
    return np.where(is_reached, straight * slowing, np.inf)
