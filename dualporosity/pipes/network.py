"""A problem's pipes in its mesh: their nodes and edges, their exchange and their hydraulics."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from dualporosity.discretisation.operator import Operator
from dualporosity.errors import InputError
from dualporosity.mesh.cells import components
from dualporosity.physics.friction import Friction
from dualporosity.pipes.crossings import CellTree
from dualporosity.pipes.elements import Elements
from dualporosity.pipes.exchange import Exchange
from dualporosity.pipes.graph import Graph
from dualporosity.pipes.hydraulics import Hydraulics

#: Arrays on the nodes and the edges of all pipes. docs/formats.md lists them.
Lines = dict[str, np.ndarray]


class Pipes:
    """The network of all pipes, which is whole on every rank. Making one is collective.

    Its nodes are the points of the surveys, and then the middles of the elements.

    Attributes:
        edges, link: The two nodes of each edge, and the link that it is a part of.
        piece: Labels each node with its connected piece.
        datum: The pressure datum of the rock around each element.
        piece_datum: One such datum for each piece, or -1 if it exchanges with none.
        nodes, held: The node of each listed point, and whether its pressure is given.
        warnings: What was merged, and what is doubtful.
    """

    def __init__(self, graph: Graph, operator: Operator, tree: CellTree) -> None:
        self.graph = graph
        self.layout = operator.layout
        self.pressure_basis = operator.forms.spaces.pressure_basis
        exchange = self.exchange = Exchange(graph, operator, tree)
        self.datum, self.element_link = exchange.datum, exchange.elements.link
        starts, steps = graph.starts[self.element_link], graph.steps[self.element_link]
        self.points = np.vstack([graph.points, starts + exchange.taps[:, None] * steps])
        self._join(exchange.taps)
        self.friction = Friction(
            self.lengths,
            graph.values["diameter"][self.link],
            graph.values["roughness"][self.link],
            operator.viscosity,
            operator.fluid.density,
        )
        self.nodes = np.array([point.node for point in graph.listed], int)
        self.held = np.array([point.is_held for point in graph.listed], bool)
        self._check_held()
        self.hydraulics = Hydraulics(
            self.edges,
            len(self.points),
            self.nodes[self.held],
            exchange.near_field.resistance,
            exchange.inertial_resistance,
            self.friction,
            operator.layout.comm,
        )

        self.warnings = graph.notes()
        self._warn(exchange.dry, "is inside a conduit region, where a pipe exchanges nothing")
        self._warn(
            exchange.elements[exchange.near_field.touches_held],
            "has no resistance left to the rock, because it touches a held pressure, or a negative "
            "skin widens it that far. Its inflow there means little",
        )

    def _warn(self, elements: Elements, text: str) -> None:
        """Name the first of some elements in each pipe."""
        for i in np.unique(self.graph.owner[elements.link], return_index=True)[1]:
            where = self.graph.describe(elements.link[i], elements.span[i].mean())
            self.warnings.append(f"{where.replace(':', ',', 1)} {text}")

    def _join(self, middles: np.ndarray) -> None:
        """Chain each link's start, its elements' middles and its end."""
        graph, count = self.graph, len(self.graph.links)
        link = np.concatenate([np.arange(count).repeat(2), self.element_link])
        shares = np.append(np.tile([0.0, 1.0], count), middles)
        nodes = np.append(graph.links, len(graph.points) + np.arange(len(middles)))
        order = np.lexsort((shares, link))
        pairs = np.column_stack([order[:-1], order[1:]])[np.diff(link[order]) == 0]
        self.edges, self.link = nodes[pairs], link[pairs[:, 0]]
        self.lengths = np.diff(shares[pairs])[:, 0] * graph.lengths[self.link]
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
