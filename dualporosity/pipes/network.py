"""A problem's pipes in its mesh: nodes and edges, the exchange, and the conditions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from dualporosity.discretisation.loads import Load
from dualporosity.discretisation.operator import Operator
from dualporosity.discretisation.sampling import Sampler
from dualporosity.discretisation.site import Clock, MeshSite, fluid
from dualporosity.errors import InputError
from dualporosity.mesh.cells import components
from dualporosity.physics.catalogue import KEYS
from dualporosity.physics.friction import Friction
from dualporosity.pipes.crossings import CellTree
from dualporosity.pipes.elements import Elements
from dualporosity.pipes.exchange import Exchange
from dualporosity.pipes.graph import Graph
from dualporosity.pipes.hydraulics import Hydraulics
from dualporosity.problem import Problem

#: Arrays on the nodes and the edges of all pipes. docs/formats.md lists them.
Lines = dict[str, np.ndarray]


@dataclass
class PipeLoads:
    """What is given for the pipes at one time.

    Attributes:
        values: That of each listed point's condition: a pressure, or else a rate, or else zero.
        outside: The `Exchange.outside_pressures`.
    """

    pipes: "Pipes"
    values: np.ndarray
    outside: np.ndarray

    def outflows(self) -> np.ndarray:
        """Return the given rate at each node."""
        pipes = self.pipes
        return np.bincount(pipes.nodes, self.values * ~pipes.held, len(pipes.piece)).astype(float)

    def pressures(self) -> np.ndarray:
        """Return one of the given pressures of each piece, or NaN."""
        pipes, found = self.pipes, np.full(len(self.pipes.piece_datum), np.nan)
        found[pipes.piece[pipes.nodes[pipes.held]]] = self.values[pipes.held]
        return found


class Pipes:
    """The same on all ranks. The nodes are the graph's points, and then the elements' middles.

    Attributes:
        edges, link: The two nodes of each edge, and the link that it is a part of.
        piece: Labels each node with its connected piece.
        datum: The pressure datum of the rock around each element.
        piece_datum: One such datum for each piece, or -1 if it exchanges with none.
        nodes, held: The node of each listed point, and whether its pressure is given.
        warnings: What was merged, and what is doubtful.
    """

    def __init__(self, graph: Graph, operator: Operator, tree: CellTree) -> None:
        self.graph, values = graph, graph.values
        exchange = self.exchange = Exchange(graph, operator, tree)
        self.datum, self.element_link = exchange.datum, exchange.elements.link
        starts, steps = graph.starts[self.element_link], graph.steps[self.element_link]
        self.points = np.vstack([graph.points, starts + exchange.taps[:, None] * steps])
        self._join(exchange.taps)
        self.friction = Friction(
            *(self.lengths, values["diameter"][self.link], values["roughness"][self.link]),
            *(operator.viscosity, operator.fluid.density),
        )
        self.nodes = np.array([point.node for point in graph.listed], int)
        self.held = np.array([point.is_held for point in graph.listed], bool)
        self._check_held()
        self.hydraulics = Hydraulics(
            self.edges,
            len(self.points),
            self.nodes[self.held],
            exchange.near_field.resistance,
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

    def early_warnings(self, elapsed: float, lines: Lines, before: Lines) -> list[str]:
        """Warn of each pipe whose near field has not formed this long after a change in the data.

        A pipe whose inflows are those of the report `before` has nothing to catch up with.
        """
        owners, found = self.graph.owner[self.element_link], []
        times = np.zeros(len(self.graph.names))
        inflows, earlier = lines["inflow"], before.get("inflow", np.empty(0))
        changes = abs(inflows - (earlier if earlier.shape == inflows.shape else 0))
        has_changed = changes > 1e-6 * np.nanmax(abs(inflows), initial=0)
        settling = self.exchange.settling_times() * has_changed[len(self.graph.points) :]
        np.maximum.at(times, owners, settling)
        for number in np.flatnonzero(times > elapsed):
            found.append(
                f"pipes.{self.graph.names[number]} is reported too early for its cells: its well "
                f"index is a steady one, and holds only from {times[number]:.2g} s after the start "
                f"or a change in the data, but a report comes after {elapsed:.2g} s. Until then "
                "the drawdown in it is too large for its rate. Cells of half the size around it "
                "cut that time to a quarter"
            )
        return found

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

    def loads(
        self,
        problem: Problem,
        operator: Operator,
        sampler: Sampler,
        clock: Clock,
        terms: list[Load],
    ) -> PipeLoads:
        """Evaluate the conditions, given the loads of the terms at the same time."""
        values, nowhere = np.zeros(len(self.nodes)), np.arange(0)
        for i, point in enumerate(self.graph.listed):
            for name in point.condition.given():
                given, key = point.condition._for_terms(fluid(problem)), KEYS["boundary"][name]
                site = MeshSite(
                    problem, operator.layout, sampler, point.label, given, nowhere, clock
                )
                values[i] = site.number(KEYS["boundary"][key.stands_for])
                values[i] *= site.weight if key.twin else 1
        return PipeLoads(self, values, self.exchange.outside_pressures(terms))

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
