"""A problem's pipes in its mesh: their nodes and edges, their conditions and their hydraulics."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from dualporosity.discretisation.sampling import Sampler
from dualporosity.discretisation.site import Clock, MeshSite, fluid
from dualporosity.errors import InputError
from dualporosity.mesh.cells import components
from dualporosity.physics.catalogue import KEYS
from dualporosity.physics.friction import Friction
from dualporosity.pipes.exchange import Exchange, Share
from dualporosity.pipes.flow import PipeLoads
from dualporosity.pipes.graph import Graph
from dualporosity.pipes.hydraulics import Hydraulics
from dualporosity.problem import Problem


class Pipes:
    """The `Member` for the network of all pipes, which is whole on every rank.

    Its nodes are the points of the surveys, and then the middles of the elements. Making one is
    collective.

    Attributes:
        edges, link: The two nodes of each edge, and the link that it is a part of.
        piece: Labels each node with its connected piece.
        element_link, element_lengths: The link of each element, and its length in m.
        is_opening: Marks the elements that draw on macrofractures.
        nodes, held: The node of each listed point, and whether its pressure is given.
        drains: Marks the held points that only take water out.
    """

    def __init__(
        self, problem: Problem, sampler: Sampler, graph: Graph, exchange: Exchange, share: Share
    ) -> None:
        operator = exchange.rock.operator
        self._setting = problem, operator.layout, sampler
        self.graph = graph
        self.rows = share.rows
        self.datum = exchange.datum[share.rows]
        self.element_link = share.elements.link
        self.element_lengths = exchange.lengths[share.rows]
        self.is_opening = exchange.is_opening[share.rows]
        starts, steps = graph.starts[self.element_link], graph.steps[self.element_link]
        self.points = np.vstack([graph.points, starts + share.taps[:, None] * steps])
        self._join(share.taps)
        self.friction = Friction(
            self.lengths,
            graph.values["diameter"][self.link],
            graph.values["roughness"][self.link],
            operator.viscosity,
            operator.fluid.density,
        )
        self.nodes = np.array([point.node for point in graph.listed], int)
        self.held = np.array([point.is_held for point in graph.listed], bool)
        self.drains = np.array([point.is_drain for point in graph.listed], bool)
        self._check_held()
        self.law = Hydraulics(
            self.edges,
            len(self.points),
            self.nodes[self.held],
            self.drains[self.held],
            exchange.short_range.resistance[share.rows],
            exchange.inertial_resistance[share.rows],
            self.friction,
            operator.layout.comm,
        )
        self.capacities = np.empty(0)
        self.warnings = [*graph.notes(), *share.warnings]

    def set_resistance(self, resistance: np.ndarray, shift: float) -> None:
        """Give the law the elements' resistances for a stage."""
        self.law.resistance = resistance

    def loads(self, clock: Clock) -> PipeLoads:
        """Evaluate the condition of each listed point."""
        values = np.zeros(len(self.nodes))
        for number, point in enumerate(self.graph.listed):
            for name in point.condition.given().keys() - {"drain"}:
                key = KEYS["boundary"][name]
                given = point.condition._for_terms(fluid(self._setting[0]))
                site = MeshSite(*self._setting, point.label, given, np.arange(0), clock)
                values[number] = site.number(KEYS["boundary"][key.stands_for])
                if key.twin:
                    values[number] *= site.weight
        return PipeLoads(self, values)

    def _join(self, middles: np.ndarray) -> None:
        """Chain each link's start, its elements' middles and its end."""
        graph, count = self.graph, len(self.graph.links)
        link = np.concatenate([np.arange(count).repeat(2), self.element_link])
        shares = np.append(np.tile([0.0, 1.0], count), middles)
        nodes = np.append(graph.links, len(graph.points) + np.arange(len(middles)))
        order = np.lexsort((shares, link))
        pairs = np.column_stack([order[:-1], order[1:]])[np.diff(link[order]) == 0]
        self.edges, self.link = nodes[pairs], link[pairs[:, 0]]
        self.lengths = np.diff(shares[pairs])[:, 0] * graph.flow_lengths[self.link]
        pieces, self.piece = components(len(self.points), *self.edges.T)
        self.element_piece = self.piece[len(graph.points) :]
        self.piece_datum = np.full(pieces, -1)
        self.piece_datum[self.element_piece] = self.datum

    def _check_held(self) -> None:
        self.piece_held = np.isin(
            np.arange(len(self.piece_datum)), self.piece[self.nodes[self.held]]
        )
        loose = (self.piece_datum < 0) & ~self.piece_held
        if len(links := np.flatnonzero(loose[self.piece[self.graph.links[:, 0]]])):
            raise InputError(
                f"{self.graph.describe(links[0], 0)} is in a piece that exchanges nothing with the "
                "rock, being cased or inside a conduit, and has no condition that fixes its "
                "pressure. Give one of its points a pressure or a head"
            )

    @cached_property
    def distances(self) -> np.ndarray:
        """Each node's distance along its pipe's main path, or NaN if it is not on that.

        The path is the shortest way from the first listed point to the farthest point.
        """
        count, found = len(self.points), np.full(len(self.points), np.nan)
        graph = coo_array((self.lengths, tuple(self.edges.T.astype("i4"))), (count, count)).tocsr()
        for number, name in enumerate(self.graph.names):
            own = self.graph.links[self.graph.owner == number]
            first = next((p.node for p in self.graph.listed if p.pipe == name), own[0, 0])
            distances, before = dijkstra(graph, False, first, return_predecessors=True)
            node = np.where(np.isfinite(distances), distances, -1).argmax()
            while node >= 0:
                found[node], node = distances[node], before[node]
        return found
