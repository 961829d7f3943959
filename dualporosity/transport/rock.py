"""A tracer in the cells: in the mobile water of conduits and fractures, and in the matrix.

Conduits and fractures share their traces, so the interface needs no term. The matrix of a cell is
one store, or the several of `physics/blocks.py`. Each holds its share of the matrix's water, and
takes that share of what the flow exchanges.
"""

from collections.abc import Mapping

import numpy as np

from dualporosity.base.parallel import anywhere
from dualporosity.errors import InputError
from dualporosity.physics.blocks import modes_of
from dualporosity.physics.fields import CONDUIT, FRACTURE, MATRIX, Field
from dualporosity.physics.term import STORAGE_RELEASE
from dualporosity.physics.tracer import Tracer
from dualporosity.results.fluxes import Fluxes
from dualporosity.solving.discretisation import Discretisation
from dualporosity.transport.equations import Equations
from dualporosity.transport.facets import Facets
from dualporosity.transport.forms import lagrange, transport_matrices
from dualporosity.transport.patches import Carrier, Opening, Patch
from dualporosity.transport.properties import Properties
from dualporosity.transport.unknowns import Samples, Unknowns

#: The names of the flow's gains that stay within the model. All others are sources or sinks.
_INTERNAL = {STORAGE_RELEASE.name, "exchange", "pipes"}


class Rock:
    """The carriers in the owned cells. Making them is collective, and so is `add_flow`.

    Args:
        thickness: `Properties.thickness` at the start, for the fractures and the matrix.

    Attributes:
        mobile: The water of the conduits and the fractures, with a simplex for each cell.
        matrix: The matrix's water, with a simplex for each store of each cell.
        store_cells, shares: The cell of each store, and its share of that cell's matrix.
        facets: The traces of the mobile water.
    """

    def __init__(
        self,
        label: str,
        tracer: Tracer,
        discrete: Discretisation,
        properties: Properties,
        thickness: Mapping[str, np.ndarray],
        unknowns: Unknowns,
    ) -> None:
        layout = self._layout = discrete.layout
        geometry, spaces = layout.geometry, properties.spaces
        self._tracer = tracer
        self._properties = properties
        self._is_transient = discrete.transient
        self.degree = int(tracer.degree or spaces.degree)
        self.basis = lagrange(geometry.dim, self.degree)
        cells = np.arange(geometry.count)
        sorbing = properties.means(f"{label}.retardation", tracer.retardation, cells) - 1
        if anywhere(layout.comm, sorbing < -1e-12):
            raise InputError(f"{label}.retardation must be at least 1")
        sorbing[layout.free] = 0

        dual = np.flatnonzero(layout.cells_with(Field(MATRIX, "p")))
        modes = modes_of(properties.shapes[dual])
        rows, stores = np.nonzero(modes.shares)
        self.store_cells = dual[rows]
        self.shares = modes.shares[rows, stores]
        lumped_rates = properties.shape_factor[self.store_cells] * float(tracer.matrix_diffusion)
        self._diffusion_rates = modes.rates[rows, stores] * lumped_rates

        def carrier(name: str, cells: np.ndarray, water: np.ndarray, order: np.ndarray) -> Carrier:
            own = unknowns.inner(len(cells), self.basis.size)
            rule = 2 * self.degree + spaces.degree
            return Carrier(
                name=name,
                patch=Patch.of(own, self.basis, geometry.volumes[cells], rule),
                water_basis=spaces.velocity_basis,
                water=water,
                sorbing=sorbing[cells],
                order=order,
                corners=geometry.corners[cells],
            )

        water = {name: properties.water(name, thickness[name]) for name in (FRACTURE, MATRIX)}
        in_stores = self.shares[:, None] * water[MATRIX][self.store_cells]
        order = modes.shares.shape[1] * geometry.index[self.store_cells] + stores
        self.matrix = carrier(MATRIX, self.store_cells, in_stores, order)
        self.mobile = carrier("mobile", cells, water[FRACTURE], geometry.index)
        self.facets = Facets(discrete, FRACTURE, cells, self.degree, unknowns)
        #: The stores of a matrix that flows, which has one in each of its cells.
        self._flowing = np.flatnonzero(layout.cells_with(Field(MATRIX, "u"))[self.store_cells])
        self._matrix_facets = None
        if MATRIX in layout.flowing:
            flowing = self.store_cells[self._flowing]
            self._matrix_facets = Facets(discrete, MATRIX, flowing, self.degree, unknowns)
        self._sources = self._opening(self.mobile, cells, self.mobile.water)
        self._matrix_sources = self._opening(
            self.matrix, self.store_cells, np.zeros_like(in_stores)
        )
        self.carriers = [self.mobile, self.matrix, *self.facets.carriers]
        self.openings = [self._sources, self._matrix_sources, self.facets.opening]
        if self._matrix_facets is not None:
            self.openings.append(self._matrix_facets.opening)

    def _opening(self, carrier: Carrier, cells: np.ndarray, sizes: np.ndarray) -> Opening:
        """Return the opening for the sources and the sinks of a carrier, by their regions."""
        layout = self._layout
        places = {
            name: np.flatnonzero(layout.region[cells] == number)
            for number, name in enumerate(layout.region_names)
        }
        return Opening(carrier.patch, places, carrier.amounts(sizes))

    def sampled(self, nodal: np.ndarray) -> list[Samples]:
        """Sample a field that is given by (cell, node) at the unknowns."""
        samples = [
            (self.mobile.patch.unknowns, nodal),
            (self.matrix.patch.unknowns, nodal[self.store_cells]),
            self.facets.sampled(nodal),
        ]
        if self._matrix_facets is not None:
            samples.append(self._matrix_facets.sampled(nodal))
        return samples

    def add_flow(
        self, equations: Equations, fluxes: Fluxes, water: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """Add what happens in the cells and the matrix's facets, given each carrier's water.

        Return `Facets.arrivals` for the mobile water, on which other carriers may draw.
        """
        layout = self._layout
        present = [name for name in (CONDUIT, FRACTURE) if name in layout.present]
        flow = np.sum([fluxes.velocity(name) for name in present], axis=0)
        diffusion = float(self._tracer.diffusion)
        matrices = self._matrices(self.facets.cells, flow, water[self.mobile.name], diffusion)
        equations.add_simplices(self.mobile.patch.unknowns, self.facets.traces, matrices)
        storing = np.zeros(self.mobile.water.shape)
        for name in present:
            gains = fluxes.nodal_gains(name)
            storing += self._add_sources(equations, self._sources, gains, fluxes.divergence(name))
        if self._is_transient:
            equations.storing[self.mobile.name] = storing
        if MATRIX in layout.present:
            self._add_matrix(equations, fluxes, water[MATRIX])
        return self.facets.arrivals(equations, flow, fluxes)

    def _add_matrix(self, equations: Equations, fluxes: Fluxes, water: np.ndarray) -> None:
        """Add the stores' sources, their exchange with the fractures, and any flow among them."""
        cells, shares = self.store_cells, self.shares[:, None]
        gains = {name: shares * rates[cells] for name, rates in fluxes.nodal_gains(MATRIX).items()}
        divergence = shares * fluxes.divergence(MATRIX)[cells]
        storing = self._add_sources(equations, self._matrix_sources, gains, divergence)
        if self._is_transient:
            equations.storing[MATRIX] = storing
        stores = self.matrix.patch
        inflow = stores.amounts(gains["exchange"], self._properties.spaces.pressure_basis)
        mixing = self._diffusion_rates[:, None] * np.maximum(self.matrix.amounts(water), 0)
        equations.exchange(self.mobile.patch.rows(cells), stores.unknowns, inflow, mixing)
        if (facets := self._matrix_facets) is None:
            return
        flow = fluxes.velocity(MATRIX)[facets.cells]
        diffusion = float(self._tracer.matrix_diffusion)
        matrices = self._matrices(facets.cells, flow, water[self._flowing], diffusion)
        equations.add_simplices(stores.unknowns[self._flowing], facets.traces, matrices)
        facets.let_out(equations, facets.arrivals(equations, flow, fluxes))

    def _matrices(
        self, cells: np.ndarray, flow: np.ndarray, water: np.ndarray, diffusion: float
    ) -> np.ndarray:
        """Return the `transport_matrices` of some cells."""
        degrees = self.degree, self._properties.spaces.degree
        corners, dispersivity = self._layout.geometry.corners, self._properties.dispersivity
        return transport_matrices(
            degrees, corners[cells], flow, water, diffusion, dispersivity[cells]
        )

    def _add_sources(
        self,
        equations: Equations,
        opening: Opening,
        gains: Mapping[str, np.ndarray],
        divergence: np.ndarray,
    ) -> np.ndarray:
        """Add a continuum's sources and sinks. Return the nodal rate at which its water grows.

        That rate is what the fluxes leave over, and not what the flow's stores report. So the
        water balances exactly, even if Newton's method has stopped short.
        """
        spaces = self._properties.spaces
        for name in sorted(gains.keys() - _INTERNAL):
            equations.let_out(opening, -opening.patch.amounts(gains[name], spaces.pressure_basis))
        supplied = sum(rates for name, rates in gains.items() if name != STORAGE_RELEASE.name)
        return (supplied - divergence) @ spaces.pressure_basis(spaces.velocity_basis.nodes).T
