"""All carriers of one tracer, and the matrices that they have for some fluxes."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from dualporosity.errors import InputError
from dualporosity.output.tracers import Curves, TracerFields
from dualporosity.physics.fields import FRACTURE
from dualporosity.physics.tracer import Tracer
from dualporosity.results.fluxes import Fluxes
from dualporosity.solving.discretisation import Discretisation
from dualporosity.transport.equations import Equations, sparse
from dualporosity.transport.macrofractures import Macrofractures
from dualporosity.transport.network import PipesAndWells
from dualporosity.transport.patches import Carrier
from dualporosity.transport.properties import Properties
from dualporosity.transport.releases import Releases
from dualporosity.transport.rock import Rock
from dualporosity.transport.solver_options import Resources, SolverChoice
from dualporosity.transport.unknowns import Unknowns

#: Nodal values on each carrier, or on some of them, by the carriers' names.
ByCarrier = Mapping[str, np.ndarray]
#: An initial field may dip below zero by this share of its greatest value, as an interpolant does.
_DIP = 0.01


class System(NamedTuple):
    """This rank's part of M c' + K c = b, without decay, for the fluxes of one interval.

    Attributes:
        matrix: K, which is A + M'.
        growth, storing: M', and the nodal rates at which the carriers' water grows.
        inflows: b for each of `Releases.inlets` at a unit concentration, then for all other water.
        outflows: The rows that give the mass that leaves each place in unit time, and then all.
        outlets: The rows that give each place's concentration.
        slugs: What a unit mass adds to M c, at each of `Releases.slugs`.
        inflow_rates, outflow_rates: The water that enters and leaves on all ranks, in m³/s, for
            each row of `inflows` and of `outflows`.
    """

    matrix: csr_array
    growth: csr_array
    storing: ByCarrier
    inflows: csr_array
    outflows: csr_array
    outlets: csr_array
    slugs: csr_array
    inflow_rates: np.ndarray
    outflow_rates: np.ndarray


class Model:
    """One tracer on the mesh and in the network. Making one is collective, and so are its methods.

    Args:
        thickness: `Properties.thickness` at the start, for the fractures and the matrix.

    Attributes:
        carriers: All carriers. Every rank has the same ones, though they may be empty there.
        places: The names of all boundaries, regions, wells and points of pipes that may be outlets.
        releases: Where and when the tracer enters.
        decay_rate: λ, in 1/s.
        solver_choice: How its condensed system is solved.
    """

    def __init__(
        self,
        label: str,
        tracer: Tracer,
        discrete: Discretisation,
        properties: Properties,
        thickness: ByCarrier,
        resources: Resources,
    ) -> None:
        self.comm = discrete.comm
        self._label = label
        self._tracer = tracer
        self._properties = properties
        self.decay_rate = 0.0 if tracer.half_life is None else math.log(2) / float(tracer.half_life)
        network = None if discrete.coupling is None else discrete.coupling.network()
        self.releases = Releases(label, tracer, discrete, network)
        unknowns = self.unknowns = Unknowns(self.comm)
        rock = self._rock = Rock(label, tracer, discrete, properties, thickness, unknowns)
        self.carriers = list(rock.carriers)
        self._openings = list(rock.openings)
        self._macrofractures = None
        self._network = None
        ridges = None
        if discrete.layout.macrofractures is not None:
            self._macrofractures = Macrofractures(
                tracer, discrete, properties, thickness[FRACTURE], rock, unknowns
            )
            self.carriers.append(self._macrofractures.carrier)
            self._openings.append(self._macrofractures.opening)
            ridges = self._macrofractures.ridges
        if network is not None:
            self._network = PipesAndWells(
                tracer, discrete, network, self.releases.points, rock, ridges, unknowns
            )
            self.carriers += self._network.carriers
            self._openings.append(self._network.opening)
        self.places = list(dict.fromkeys(name for each in self._openings for name in each.places))
        self.solver_choice = SolverChoice(
            discrete.layout, rock.degree, unknowns.global_count, discrete.transient, resources
        )

    def initial(self) -> tuple[np.ndarray, tuple[float, float]]:
        """Return the initial value of each unknown, and the least and the greatest of the data."""
        rock = self._rock
        label = f"{self._label}.initial"
        nodal, data = self._properties.initial(label, self._tracer.initial, rock.basis, rock.degree)
        extremes = self.comm.allreduce([data.min(), data.max()] if data.size else [])
        least, greatest = float(min(extremes)), float(max(extremes))
        if least < -_DIP * greatest:
            raise InputError(f"{label} must not be negative, but has the value {least:g}")
        if least == greatest:
            return np.full(self.unknowns.count, least), (least, greatest)
        samples = rock.sampled(nodal)
        if self._macrofractures is not None:
            samples.append(self._macrofractures.sampled(nodal @ rock.basis.means))
        if self._network is not None:
            samples += self._network.sampled(nodal)
        return self.unknowns.averaged(samples), (least, greatest)

    def system(self, fluxes: Fluxes | None, stored: ByCarrier) -> System:
        """Return the matrices for some fluxes, or for none, given the water `stored` so far."""
        equations = Equations(self.unknowns.count, self._openings)
        if fluxes is not None:
            self._add_flow(equations, fluxes, stored)
        growth = self.mass(equations.storing)
        matrix = equations.matrix() + growth
        inflows = equations.inflows(list(self.releases.inlets))
        # The water balances but for the flow's round-off. Giving that the local concentration
        # keeps a uniform one exact, and leaves the error to show in the tracer's mass balance.
        matrix += diags_array(inflows.sum(axis=0) - matrix.sum(axis=1))
        outflows = equations.outflows(self.places)
        slugs = equations.release_weights([slug.place for slug in self.releases.slugs])
        self.releases.check_slugs(self._row_sums(slugs))
        return System(
            matrix=matrix,
            growth=growth,
            storing=equations.storing,
            inflows=inflows,
            outflows=outflows,
            outlets=self._normalised(equations.outlet_weights(self.places)),
            slugs=self._normalised(slugs),
            inflow_rates=self._row_sums(inflows),
            outflow_rates=self._row_sums(outflows),
        )

    def _add_flow(self, equations: Equations, fluxes: Fluxes, stored: ByCarrier) -> None:
        """Add each carrier's terms. What reaches a facet and is not taken there flows out."""
        water = {each.name: each.water + stored[each.name] for each in self.carriers}
        arrivals = self._rock.add_flow(equations, fluxes, water)
        if self._macrofractures is not None:
            self._macrofractures.add_flow(equations, fluxes, water, arrivals)
        if self._network is not None and (flow := fluxes._network_flow()) is not None:
            self._network.add_flow(equations, flow, arrivals)
        self._rock.facets.let_out(equations, arrivals)

    def _row_sums(self, rows: csr_array) -> np.ndarray:
        return self.comm.allreduce(rows @ np.ones(self.unknowns.count))

    def _normalised(self, rows: csr_array) -> csr_array:
        """Scale each row so that it sums to one over the ranks, unless it is empty."""
        sums = self._row_sums(rows)
        scales = np.divide(1, sums, out=np.zeros(len(sums)), where=sums > 0)
        return csr_array(rows * scales[:, None])

    def capacities(self, stored: ByCarrier) -> dict[str, np.ndarray]:
        """Return each carrier's nodal capacity, once it has `stored` some water. This is local."""
        return {each.name: each.capacity(stored[each.name]) for each in self.carriers}

    def mass(self, capacities: ByCarrier) -> csr_array:
        """Return the storage term's matrix M, over the carriers with `capacities`. It is local."""
        return self._block_diagonal(Carrier.storage_matrices, capacities)

    def decay(self, capacities: ByCarrier) -> csr_array:
        """Return the decay term's matrix, which is empty for a stable tracer. This is local."""
        matrices = partial(Carrier.decay_matrices, rate=self.decay_rate)
        return self._block_diagonal(matrices, capacities if self.decay_rate else {})

    def _block_diagonal(
        self, matrices: Callable[[Carrier, np.ndarray], np.ndarray], capacities: ByCarrier
    ) -> csr_array:
        blocks = (
            (each.patch.unknowns, each.patch.unknowns, matrices(each, capacities[each.name]))
            for each in self.carriers
            if each.name in capacities
        )
        return sparse(blocks, (self.unknowns.count, self.unknowns.count))

    def moments(self, capacities: ByCarrier) -> np.ndarray:
        """Return the column sums of `mass`, whose product with c is the mass held. It is local."""
        moments = np.zeros(self.unknowns.count)
        for each in self.carriers:
            if each.name in capacities:
                by_point = each.patch.tensors.storage.sum(axis=1)
                moments[each.patch.unknowns] = each.amounts(capacities[each.name]) @ by_point
        return moments

    def concentrations(self, masses: np.ndarray, capacities: ByCarrier) -> np.ndarray:
        """Return M⁻¹ times some masses, for the carriers that have `capacities`, and else zero."""
        values = np.zeros(self.unknowns.count)
        for each in self.carriers:
            if each.name in capacities:
                own = each.patch.unknowns
                blocks = each.storage_matrices(capacities[each.name])
                values[own] = np.linalg.solve(blocks, masses[own, None])[..., 0]
        return self.unknowns.completed(values)

    def fields(self, nodal: ByCarrier, bounds: tuple[float, float], curves: Curves) -> TracerFields:
        """Return the carriers' nodal concentrations as a solution holds them."""
        rock = self._rock
        mobile = nodal[rock.mobile.name]
        matrix = np.full(mobile.shape, np.nan)
        matrix[rock.store_cells] = 0
        np.add.at(matrix, rock.store_cells, rock.shares[:, None] * nodal[rock.matrix.name])
        pipes = elements = np.empty(0)
        if self._network is not None and (segments := self._network.segments) is not None:
            pipes = self.comm.allreduce(segments.edge_means(nodal[segments.stream.name]))
        if self._macrofractures is not None:
            carrier = self._macrofractures.carrier
            elements = nodal[carrier.name] @ carrier.basis.means
        return TracerFields(
            basis=rock.basis,
            bounds=bounds,
            mobile=mobile.clip(*bounds),
            matrix=matrix.clip(*bounds),
            pipes=pipes.clip(*bounds),
            macrofractures=elements.clip(*bounds),
            curves=curves,
        )
