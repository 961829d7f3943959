"""The pipes' part in one solve: their conditions going in, and their flow coming out."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from dualporosity.pipes.network import Lines, PipeLoads, Pipes
from dualporosity.pipes.surroundings import as_table

#: Values that are keyed by their place in the summary.
Numbers = dict[tuple[str, ...], float]


@dataclass
class PipeFlow:
    """Each element's inflow, each edge's rate, and each node's pressure and outflow."""

    pipes: Pipes
    inflow: np.ndarray
    rate: np.ndarray
    pressure: np.ndarray
    outflow: np.ndarray

    @classmethod
    def of(cls, loads: PipeLoads, state: np.ndarray, datums: np.ndarray) -> "PipeFlow":
        """Read the state of a solve about some datums."""
        pipes, outflow = loads.pipes, loads.outflows()
        inflow, rate, _, pressure = pipes.hydraulics.split(state.copy())
        held = pipes.nodes[pipes.held]
        outflow[held] = -(rate @ pipes.hydraulics.incidence)[held]
        pressure += _piece_datums(loads, datums)[pipes.piece]
        pressure[held] = loads.values[pipes.held]
        return cls(pipes, inflow, rate, pressure, outflow)

    @classmethod
    def at_rest(cls, loads: PipeLoads, pressure: np.ndarray, comm: MPI.Comm) -> "PipeFlow":
        """Give each piece the fractures' mean `pressure` around it or, if it is cased, its own."""
        pipes, count = loads.pipes, len(loads.pipes.piece_datum)
        around = comm.allreduce(pipes.exchange.spreading.means @ pressure.ravel())
        sums, lengths = (
            np.bincount(pipes.element_piece, pipes.exchange.lengths * each, count)
            for each in (around, 1)
        )
        means = np.where(lengths > 0, sums / np.maximum(lengths, 1e-300), loads.pressures())
        zeros = [np.zeros(len(each)) for each in (around, pipes.edges, pipes.piece)]
        return cls(pipes, zeros[0], zeros[1], means[pipes.piece], zeros[2])

    def shift(self, rises: np.ndarray) -> None:
        """Follow a rise of the rock's datums, where no pressure is given."""
        pipes = self.pipes
        self.pressure += np.where(pipes.piece_held, 0, rises[pipes.piece_datum])[pipes.piece]

    def rates(self) -> Numbers:
        """Return what each pipe takes from the rock, and what leaves at each listed point."""
        graph, owners = self.pipes.graph, self.pipes.graph.owner[self.pipes.element_link]
        inflows = np.bincount(owners, self.inflow, len(graph.names)).astype(float).tolist()
        rates: Numbers = {
            ("pipes", n, "inflow"): q for n, q in zip(graph.names, inflows, strict=True)
        }
        for point in graph.listed:
            outflow = self.outflow[point.node] if point.condition.given() else 0
            rates["pipes", point.pipe, "at", point.name, "outflow"] = float(outflow)
        return rates

    def pressures(self) -> Numbers:
        """Return those of the listed points."""
        return {
            ("pipes", point.pipe, "at", point.name, "pressure"): float(self.pressure[point.node])
            for point in self.pipes.graph.listed
        }

    def lines(self) -> Lines:
        """Return what is drawn and saved."""
        pipes, graph = self.pipes, self.pipes.graph
        return {
            "points": pipes.points,
            "pressure": self.pressure,
            "inflow": np.append(
                np.full(len(graph.points), np.nan), self.inflow / pipes.exchange.lengths
            ),
            "distance": pipes.distances,
            "edges": pipes.edges,
            "pipe": graph.owner[pipes.link],
            "diameter": graph.values["diameter"][pipes.link],
            "rate": self.rate,
            "reynolds": pipes.friction.reynolds(self.rate),
            "near_field": as_table(pipes.exchange.near_field.elements),
        }


def impose(loads: PipeLoads, datums: np.ndarray) -> None:
    """Give the network its conditions, for a solve about some datums. It is collective."""
    pipes, own = loads.pipes, _piece_datums(loads, datums)
    given = (loads.values - own[pipes.piece[pipes.nodes]])[pipes.held]
    rises = datums[pipes.datum] - own[pipes.element_piece]
    rises += pipes.exchange.known_rises(datums, loads.outside)
    pipes.hydraulics.impose(given, loads.outflows(), rises)


def _piece_datums(loads: PipeLoads, datums: np.ndarray) -> np.ndarray:
    return np.where(loads.pipes.piece_held, loads.pressures(), datums[loads.pipes.piece_datum])
