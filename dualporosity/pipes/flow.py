"""The conditions of the pipes, their flow after one solve, and the results that follow from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dualporosity.assembly.coupling import Inflows, Numbers
from dualporosity.pipes.members import Lines, Past, WallPressures

if TYPE_CHECKING:
    from dualporosity.pipes.network import Pipes


@dataclass(frozen=True)
class PipeLoads:
    """The `MemberLoads` of pipes.

    Attributes:
        values: The value of each listed point's condition: a pressure, a rate, or else zero.
    """

    pipes: "Pipes"
    values: np.ndarray

    def given_pressures(self) -> np.ndarray:
        """Return one of the given pressures of each piece, or NaN if it has none."""
        pipes = self.pipes
        found = np.full(len(pipes.piece_datum), np.nan)
        found[pipes.piece[pipes.nodes[pipes.held]]] = self.values[pipes.held]
        return found

    def inflows(self) -> Inflows:
        """Return the given rates of the pieces that have no given pressure."""
        pipes = self.pipes
        closed = ~pipes.piece_held[pipes.piece]
        return -self._outflows()[closed], pipes.piece_datum[pipes.piece[closed]]

    def impose(self, datums: np.ndarray, rises: np.ndarray, past: Past, laminar: bool) -> None:
        """Give the network its conditions, relative to each piece's own datum."""
        pipes, piece_datums = self.pipes, self._piece_datums(datums)
        given = (self.values - piece_datums[pipes.piece[pipes.nodes]])[pipes.held]
        rises = datums[pipes.datum] - piece_datums[pipes.element_piece] + rises
        pipes.law.impose(given, self._outflows(), rises, laminar, past.slack)

    def flow(self, unknowns: np.ndarray, datums: np.ndarray) -> "PipeFlow":
        """Read the network's state, and add the datums to its pressures."""
        pipes, state = self.pipes, self.pipes.law.split(unknowns.copy())
        is_held = pipes.held.copy()
        is_held[pipes.drains] = pipes.law.is_open
        held = pipes.nodes[is_held]
        outflow = self._outflows()
        outflow[held] = -(state.rate @ pipes.law.incidence)[held]
        pressure = state.pressure + self._piece_datums(datums)[pipes.piece]
        pressure[held] = self.values[is_held]
        return PipeFlow(pipes, state.inflow, state.rate, pressure, outflow)

    def at_rest(self, around: np.ndarray, earlier: Lines) -> "PipeFlow":
        """Give each piece the fractures' mean pressure around it or, if it is cased, its own."""
        pipes, count = self.pipes, len(self.pipes.piece_datum)
        sums = np.bincount(pipes.element_piece, pipes.element_lengths * around, count)
        lengths = np.bincount(pipes.element_piece, pipes.element_lengths, count)
        means = np.where(lengths > 0, sums / np.maximum(lengths, 1e-300), self.given_pressures())
        inflow, rate, outflow = (np.zeros(len(each)) for each in (around, pipes.edges, pipes.piece))
        return PipeFlow(pipes, inflow, rate, means[pipes.piece], outflow)

    def _outflows(self) -> np.ndarray:
        """Return the given rate at each node."""
        pipes = self.pipes
        return np.bincount(pipes.nodes, self.values * ~pipes.held, len(pipes.piece)).astype(float)

    def _piece_datums(self, datums: np.ndarray) -> np.ndarray:
        """Return the pressure that each piece's unknowns are relative to."""
        pipes = self.pipes
        return np.where(pipes.piece_held, self.given_pressures(), datums[pipes.piece_datum])


@dataclass
class PipeFlow:
    """The `MemberFlow` of pipes.

    Attributes:
        inflow: The rate from the rock into each element, in m³/s.
        rate: The rate along each edge, from its first node to its second.
        pressure: The pressure at each node, in Pa.
        outflow: The rate that leaves the model at each node.
    """

    pipes: "Pipes"
    inflow: np.ndarray
    rate: np.ndarray
    pressure: np.ndarray
    outflow: np.ndarray

    def walls(self) -> WallPressures:
        """Return the pressures at the elements' nodes."""
        pressure = self.pressure[len(self.pipes.graph.points) :]
        return WallPressures(pressure, np.zeros(len(pressure), bool))

    def stored_pressures(self) -> np.ndarray:
        """Return no pressure, because a pipe stores nothing."""
        return np.empty(0)

    def rates(self) -> Numbers:
        """Return what each pipe takes from the rock, and what leaves at each listed point."""
        graph = self.pipes.graph
        inflows = np.bincount(graph.owner[self.pipes.element_link], self.inflow, len(graph.names))
        rates: Numbers = {("total_outflow",): float(self.outflow.sum())}
        for name, inflow in zip(graph.names, inflows, strict=True):
            rates["pipes", name, "inflow"] = float(inflow)
        for point in graph.listed:
            outflow = self.outflow[point.node] if point.condition.given() else 0
            rates["pipes", point.pipe, "at", point.name, "outflow"] = float(outflow)
        return rates

    def pressures(self) -> Numbers:
        """Return the pressure at each listed point."""
        return {
            ("pipes", point.pipe, "at", point.name, "pressure"): float(self.pressure[point.node])
            for point in self.pipes.graph.listed
        }

    def complete_summary(self, summary: dict[str, Any], weight: float | None) -> None:
        """Add each pipe's length and largest Reynolds number, and the heads at its points."""
        pipes, graph = self.pipes, self.pipes.graph
        reynolds = pipes.friction.reynolds(self.rate)
        for number, pipe in enumerate(summary["pipes"].values()):
            pipe["length"] = float(graph.flow_lengths[graph.owner == number].sum())
            pipe["reynolds"] = float(reynolds[graph.owner[pipes.link] == number].max())
            for point in pipe.setdefault("at", {}).values():
                if weight:
                    point["head"] = point["pressure"] / weight

    def lines(self) -> Lines:
        """Return the arrays that are drawn and saved. docs/formats.md lists them."""
        pipes, graph = self.pipes, self.pipes.graph
        at_points = np.full(len(graph.points), np.nan)
        lines = {
            "points": pipes.points,
            "pressure": self.pressure,
            "inflow": np.append(at_points, self.inflow / pipes.element_lengths),
            "distance": pipes.distances,
            "edges": pipes.edges,
            "pipe": graph.owner[pipes.link],
            "diameter": graph.values["diameter"][pipes.link],
            "rate": self.rate,
            "reynolds": pipes.friction.reynolds(self.rate),
        }
        if pipes.is_opening.any():
            rates = np.where(pipes.is_opening, self.inflow, np.nan)
            lines["macrofracture_inflow"] = np.append(at_points, rates)
        return lines

    def follow_datums(self, rises: np.ndarray) -> None:
        """Raise each piece that has no given pressure with the datum of the rock around it."""
        pipes = self.pipes
        self.pressure += np.where(pipes.piece_held, 0, rises[pipes.piece_datum])[pipes.piece]

    def combined(
        self, flows: Sequence["PipeFlow"], mix: Callable[[np.ndarray], np.ndarray]
    ) -> "PipeFlow":
        """Return a weighted mean of flows in the same pipes."""
        names = "inflow", "rate", "pressure", "outflow"
        means = (mix(np.array([getattr(flow, name) for flow in flows])) for name in names)
        return PipeFlow(self.pipes, *means)

    def nonlinearity(self) -> float:
        """Return the share by which the laminar laws miss the true losses at this flow."""
        return self.pipes.law.laminar_error(self.inflow, self.rate)
