"""A tracer along the pipes, in their streams and in their pools.

The pools follow the two-region (mobile-immobile) model: a share of the volume does not flow,
and its concentration relaxes to that of the stream.
"""

import numpy as np

from dualporosity.assembly.network import Edges
from dualporosity.physics.tracer import Tracer
from dualporosity.solving.discretisation import Discretisation
from dualporosity.transport.equations import Equations
from dualporosity.transport.forms import lagrange, transport_matrices
from dualporosity.transport.patches import Carrier, Patch
from dualporosity.transport.unknowns import Samples, Unknowns

#: The least degree in a pipe, where it costs little.
_LEAST_DEGREE = 3
#: A slug that has passed through a pipe of the length L is about √(α L) wide. That width gets this
#: many segments, as long as the pipe then has between the fewest and the most.
_PER_WIDTH = 10
_FEWEST, _MOST = 50, 400


def _segment_counts(edges: Edges, dispersivity: np.ndarray) -> np.ndarray:
    """Return the number of segments of each edge, given its dispersivity in m."""
    pipe_length = np.bincount(edges.pipe, edges.lengths)[edges.pipe]
    longest = np.sqrt(dispersivity * pipe_length) / _PER_WIDTH
    longest = longest.clip(pipe_length / _MOST, pipe_length / _FEWEST)
    return np.maximum(np.ceil(edges.lengths / longest - 1e-6), 1).astype(int)


class Segments:
    """The pipes' edges, cut into equal parts, on the first rank. Making them is collective.

    Args:
        nodes: The unknown of each node of the network.

    Attributes:
        stream, pools: The water that flows, and that which does not.
    """

    def __init__(
        self,
        tracer: Tracer,
        discrete: Discretisation,
        edges: Edges,
        nodes: np.ndarray,
        unknowns: Unknowns,
    ) -> None:
        # Each of the pipes' values for tracers, by edge.
        by_pipe = [pipe._tracer_values() for pipe in discrete.problem.pipes.values()]
        given = {
            key: np.concatenate([own[key] for own in by_pipe])[edges.link] for key in by_pipe[0]
        }
        self._counts = _segment_counts(edges, given["dispersivity"])
        self._degree = max(int(tracer.degree or discrete.problem.degree), _LEAST_DEGREE)
        self._diffusion = float(tracer.diffusion)
        basis = lagrange(1, self._degree)

        # Each segment's edge, and its position within that edge.
        edge = np.arange(len(self._counts)).repeat(self._counts)
        position = np.arange(len(edge)) - (np.cumsum(self._counts) - self._counts)[edge]
        shares = (position[:, None] + basis.nodes[:, 1]) / self._counts[edge, None]
        self._points = np.stack([1 - shares, shares], axis=2) @ edges.ends[edge]
        # An edge ends at nodes of the network, and new traces join its segments.
        traces = nodes[edges.nodes[edge]]
        joints = np.flatnonzero(position > 0)
        traces[joints, 0] = unknowns.on_entities(np.arange(len(joints)), 1)[:, 0]
        traces[joints - 1, 1] = traces[joints, 0]

        count = len(edge) if discrete.comm.rank == 0 else 0
        self._edge = edge = edge[:count]
        self._traces = traces[:count, :, None]
        lengths = (edges.lengths / self._counts)[edge]
        self._corners = np.outer(lengths, [0, 1])[..., None]
        self._dispersivity = given["dispersivity"][edge, None].repeat(2, axis=1)
        areas = np.pi / 4 * edges.diameters[edge] ** 2
        stagnant = given["stagnant_fraction"][edge]
        self._pooled = np.flatnonzero(stagnant)
        self._pool_rates = given["stagnant_rate"][edge[self._pooled], None]

        def carrier(name: str, rows: np.ndarray, areas: np.ndarray) -> Carrier:
            own = unknowns.inner(len(rows), basis.size)
            return Carrier(
                name=name,
                patch=Patch.of(own, basis, lengths[rows], 2 * self._degree),
                water_basis=lagrange(1, 0),
                water=areas[rows, None],
                order=rows,
                corners=self._corners[rows],
            )

        self.pools = carrier("pools", self._pooled, stagnant * areas)
        self.stream = carrier("pipes", np.arange(count), (1 - stagnant) * areas)
        self.carriers = [self.pools, self.stream]

    def points(self) -> np.ndarray:
        """Return the coordinates of the nodes of all segments, on every rank."""
        return self._points.reshape(-1, self._points.shape[2])

    def sampled(self, at_points: np.ndarray) -> list[Samples]:
        """Sample a field at the unknowns, given its values at the `points`."""
        nodal = at_points.reshape(self._points.shape[:2])[: len(self._edge)]
        return [
            (self.stream.patch.unknowns, nodal),
            (self.pools.patch.unknowns, nodal[self._pooled]),
            (self._traces[..., 0], nodal @ self.stream.basis(np.eye(2)).T),
        ]

    def add_flow(self, equations: Equations, rates: np.ndarray) -> None:
        """Add the flow along the segments, given its rate in each edge."""
        stream, pools = self.stream, self.pools
        matrices = transport_matrices(
            (self._degree, 0),
            self._corners,
            rates[self._edge, None, None],
            stream.water,
            self._diffusion,
            self._dispersivity,
        )
        equations.add_simplices(stream.patch.unknowns, self._traces, matrices)
        mixing = self._pool_rates * pools.amounts(pools.water)
        beside_pools = stream.patch.rows(self._pooled)
        equations.exchange(beside_pools, pools.patch.unknowns, np.zeros_like(mixing), mixing)

    def edge_means(self, nodal: np.ndarray) -> np.ndarray:
        """Return this rank's part of each edge's mean, given the stream's nodal values."""
        sums = np.bincount(self._edge, nodal @ self.stream.basis.means, len(self._counts))
        return sums / self._counts
