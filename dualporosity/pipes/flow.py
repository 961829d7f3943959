"""The flow in the pipes after one solve, and the results that follow from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualporosity.assembly.coupling import Numbers, Withdrawal
from dualporosity.physics.fields import FRACTURE
from dualporosity.pipes.network import Lines, Pipes
from dualporosity.pipes.surroundings import as_table


@dataclass
class PipeFlow:
    """The `CoupledFlow` of pipes.

    Attributes:
        inflow: The rate from the rock into each element, in m³/s.
        rate: The rate along each edge, from its first node to its second.
        pressure: The pressure at each node, in Pa.
        outflow: The rate that leaves the model at each node.
    """

    pipes: Pipes
    inflow: np.ndarray
    rate: np.ndarray
    pressure: np.ndarray
    outflow: np.ndarray

    def withdrawal(self) -> Withdrawal:
        """Spread each element's inflow over the cells and facets that it comes from."""
        layout, basis = self.pipes.layout, self.pipes.pressure_basis
        spreading = self.pipes.exchange.spreading
        inflow = self.inflow / layout.thickness
        in_cells = (inflow @ spreading.weights).reshape(-1, basis.size) @ basis.inverse_mass
        in_cells /= layout.volumes[FRACTURE][:, None]
        contacts = spreading.contacts
        through_facets = np.zeros(layout.displaced[FRACTURE].shape)
        direct = contacts.share * inflow[contacts.element]
        np.add.at(through_facets, (contacts.row, contacts.facet), direct)
        return Withdrawal(in_cells, through_facets)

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
            pipe["length"] = float(graph.lengths[graph.owner == number].sum())
            pipe["reynolds"] = float(reynolds[graph.owner[pipes.link] == number].max())
            for point in pipe.setdefault("at", {}).values():
                if weight:
                    point["head"] = point["pressure"] / weight

    def lines(self) -> Lines:
        """Return the arrays that are drawn and saved. docs/formats.md lists them."""
        pipes, graph = self.pipes, self.pipes.graph
        at_points = np.full(len(graph.points), np.nan)
        return {
            "points": pipes.points,
            "pressure": self.pressure,
            "inflow": np.append(at_points, self.inflow / pipes.exchange.lengths),
            "distance": pipes.distances,
            "edges": pipes.edges,
            "pipe": graph.owner[pipes.link],
            "diameter": graph.values["diameter"][pipes.link],
            "rate": self.rate,
            "reynolds": pipes.friction.reynolds(self.rate),
            "near_field": as_table(pipes.exchange.near_field.elements),
        }

    def rock_resistance(self) -> np.ndarray:
        """Return the fractures' mean κ⁻¹ in each owned cell."""
        return self.pipes.exchange.rock.resistance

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
        return self.pipes.hydraulics.laminar_error(self.inflow, self.rate)
