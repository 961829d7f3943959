"""A tracer in the pipes and the wells.

The pipes' edges are cut into segments, which have advection and dispersion. Their traces are the
nodes, which so mix the water at junctions. A well is one node that holds the water of its bore.

An element of a pipe or a well draws on the rock with weights that are a projected Gaussian, and so
are negative in places. Each element therefore has a node of its own, its *intake*, in which those
flows cancel. Only its net inflow passes between the intake and the pipe, so a pipe that gains water
loses no tracer to the rock.

Every rank has all nodes, and the first rank has the segments.
"""

from collections.abc import Mapping

import numpy as np

from dualporosity.assembly.network import Network, NetworkFlow, Taps
from dualporosity.discretisation.spaces import Basis
from dualporosity.output.locating import Located
from dualporosity.physics.tracer import Tracer
from dualporosity.solving.discretisation import Discretisation
from dualporosity.transport.equations import LEAST_MIXING, Equations
from dualporosity.transport.forms import lagrange
from dualporosity.transport.patches import Carrier, Opening, Patch
from dualporosity.transport.rock import Rock
from dualporosity.transport.segments import Segments
from dualporosity.transport.unknowns import Samples, Unknowns

#: A well starts with the concentration of the cells that give it more than this share of an inflow.
_MAJOR_SHARE = 1e-2


class PipesAndWells:
    """The carriers of a `Network`. Making them is collective, and so is `sampled`.

    Args:
        points: The nodes of any places beyond the network's outlets.
        ridges: The traces of any macrofractures, by (element, ridge, node).

    Attributes:
        segments: The pipes, or None.
        opening: All nodes.
    """

    def __init__(
        self,
        tracer: Tracer,
        discrete: Discretisation,
        network: Network,
        points: Mapping[str, int],
        rock: Rock,
        ridges: np.ndarray | None,
        unknowns: Unknowns,
    ) -> None:
        self._network = network
        self._rock = rock
        self._ridges = ridges
        self._geometry = discrete.layout.geometry
        self._spaces = discrete.sampler.spaces
        self._is_transient = discrete.transient
        self._is_root = discrete.comm.rank == 0
        self._nodes = unknowns.on_entities(np.arange(network.node_count), 1)[:, 0]
        self._intakes = unknowns.on_entities(np.arange(len(network.element_nodes)), 1)[:, 0]
        self.segments = None
        self.carriers = []
        if network.edges is not None:
            self.segments = Segments(tracer, discrete, network.edges, self._nodes, unknowns)
            self.carriers += self.segments.carriers

        volumes = self._on_root(network.bore_volumes)
        self._wells = network.node_count - len(network.bore_volumes) + np.arange(len(volumes))
        self._bores = Carrier(
            name="wells",
            patch=Patch.of_nodes(self._nodes[self._wells]),
            water_basis=lagrange(0, 0),
            water=volumes[:, None],
            order=np.arange(len(volumes)),
            corners=np.zeros((len(volumes), 1, 1)),
            is_measured=False,
        )
        self.carriers.append(self._bores)
        patch = Patch.of_nodes(self._on_root(self._nodes))
        named = {**network.outlets, **points}
        places = {name: self._on_root(np.array([node])) for name, node in named.items()}
        self.opening = Opening(patch, places, patch.weights)

    def _on_root(self, values: np.ndarray) -> np.ndarray:
        """Return an array on the first rank, and none of its rows on the others."""
        return values if self._is_root else values[:0]

    def sampled(self, nodal: np.ndarray) -> list[Samples]:
        """Sample a field that is given by (cell, node) at the unknowns.

        A well takes the mean of the cells that it draws most on. Outside the mesh, a pipe takes the
        mean of its other values.
        """
        network, basis = self._network, self._rock.basis
        first_well = network.node_count - len(network.bore_volumes)
        drawn = [taps for taps in (network.in_cells, network.on_facets) if taps is not None]
        samples = []
        for taps in drawn:
            nodes = network.element_nodes[taps.element]
            chosen = (nodes >= first_well) & (abs(taps.shares.sum(axis=1)) > _MAJOR_SHARE)
            samples.append((self._nodes[nodes[chosen]], nodal[taps.where[0][chosen]] @ basis.means))
        if network.screen is not None:
            means = nodal[network.screen.any(axis=1)] @ basis.means
            samples.append((self._nodes[-1:].repeat(len(means)), means))
        if self.segments is not None:
            located = Located(self._geometry, self.segments.points())
            values = located.gathered(
                (nodal[located.cells] * basis(located.coordinates)).sum(axis=1)
            )
            values[located.outside] = 0 if located.outside.all() else np.nanmean(values)
            samples += self.segments.sampled(values)
        return samples

    def add_flow(self, equations: Equations, flow: NetworkFlow, arrivals: np.ndarray) -> None:
        """Add the flow into the network, along it and out of it.

        What it draws from facets is taken off their `Facets.arrivals`.
        """
        network = self._network
        if self.segments is not None:
            self.segments.add_flow(equations, flow.rate)
        equations.let_out(self.opening, self._on_root(flow.outflow)[:, None])
        if self._is_transient:
            inflows = np.bincount(network.element_nodes, flow.inflow, network.node_count)
            equations.storing[self._bores.name] = (inflows - flow.outflow)[self._wells, None]
        intakes = Patch.of_nodes(self._on_root(self._intakes))
        nodes = self._on_root(self._nodes[network.element_nodes])
        if network.screen is None:
            equations.exchange(intakes, nodes, self._on_root(flow.inflow)[:, None], LEAST_MIXING)
            self._add_taps(equations, flow.inflow, arrivals)
            return
        # In r and z the well is a boundary, whose screen passes the water straight to the bore.
        equations.exchange(intakes, nodes, np.zeros_like(intakes.weights), LEAST_MIXING)
        screen = self._rock.facets.patch(np.nonzero(network.screen))
        bore = np.full(len(screen.unknowns), self._nodes[-1])
        rates = screen.amounts(arrivals[network.screen], self._spaces.trace_basis)
        equations.exchange(screen, bore, rates, LEAST_MIXING)

    def _add_taps(self, equations: Equations, inflows: np.ndarray, arrivals: np.ndarray) -> None:
        """Let the elements draw their `inflows` from cells, facets and macrofractures' ridges."""
        network, rock, spaces = self._network, self._rock, self._spaces
        if (taps := network.in_cells) is not None:
            cells = rock.mobile.patch.rows(taps.where[0])
            self._draw(equations, taps, inflows, cells, spaces.pressure_basis)
        if (taps := network.on_facets) is not None:
            facets = rock.facets.patch(taps.where)
            drawn = self._draw(equations, taps, inflows, facets, spaces.trace_basis)
            np.subtract.at(arrivals, taps.where, drawn)
        if (taps := network.at_ridges) is not None and self._ridges is not None:
            ridges = Patch.of_nodes(self._ridges[taps.where][:, 0])
            self._draw(equations, taps, inflows, ridges, lagrange(0, 0))

    def _draw(
        self, equations: Equations, taps: Taps, inflows: np.ndarray, patch: Patch, basis: Basis
    ) -> np.ndarray:
        """Add the flow from a patch to the intakes. Return its nodal rate per unit of size."""
        moments = inflows[taps.element, None] * taps.shares
        density = moments @ basis.inverse_mass / patch.weights.sum(axis=1, keepdims=True)
        equations.exchange(patch, self._intakes[taps.element], patch.amounts(density, basis))
        return density
