"""A tracer's traces on the facets of the mesh, and the water that leaves or is stored there."""

import numpy as np

from dualporosity.base.parallel import anywhere
from dualporosity.physics.fields import CONDUIT, FRACTURE, MATRIX
from dualporosity.physics.term import ConditionKind
from dualporosity.results.fluxes import Fluxes
from dualporosity.solving.discretisation import Discretisation
from dualporosity.transport.equations import Equations
from dualporosity.transport.forms import lagrange
from dualporosity.transport.patches import Carrier, Opening, Patch
from dualporosity.transport.unknowns import Samples, Unknowns

#: A store on a boundary starts with this depth of water, in m.
_FIRST_DEPTH = 1e-9


class Facets:
    """The traces of one continuum on some cells. All calls but `patch` are collective.

    Arrays on facets are by (listed cell, facet). The fractures' traces serve the conduits too.

    Attributes:
        cells: The owned cells.
        basis: The basis on a facet.
        traces: The unknowns, by (listed cell, facet, node).
        opening: The facets on the boundary, and any others that have a condition.
        carriers: That of the facets which store water, as a linearised water table does, if any.
    """

    def __init__(
        self,
        discrete: Discretisation,
        continuum: str,
        cells: np.ndarray,
        degree: int,
        unknowns: Unknowns,
    ) -> None:
        layout = self._layout = discrete.layout
        geometry = self._geometry = layout.geometry
        self._spaces = discrete.sampler.spaces
        self._continua = [MATRIX] if continuum == MATRIX else [CONDUIT, FRACTURE]
        self._degree = degree
        self.cells = cells
        self.basis = lagrange(geometry.dim - 1, degree)
        on_macrofracture = np.zeros(geometry.facets[cells].shape, bool)
        if layout.macrofractures is not None:
            on_macrofracture = layout.macrofractures.mask[cells]
        cut = on_macrofracture if continuum == MATRIX else False
        self.traces, owns = unknowns.on_facets(geometry, cells, self.basis.size, cut)

        is_open = self._open(discrete)[cells] & ~on_macrofracture
        self._outer = np.nonzero(owns & (is_open | geometry.exterior[cells]))
        self._is_open = is_open[self._outer]
        patch = self.patch(self._outer)
        # A place's mean, and a mass released without inflow, are those of the mobile water.
        sizes = np.zeros_like(patch.weights) if continuum == MATRIX else patch.weights
        places = self.places(cells[self._outer[0]], self._outer[1])
        self.opening = Opening(patch, places, sizes, follows_inflow=True)

        self.carriers: list[Carrier] = []
        stores = self._has_store(discrete)[cells] & owns & ~on_macrofracture
        self._stores = np.nonzero(stores)
        if continuum == FRACTURE and anywhere(layout.comm, stores):
            basis = self._spaces.trace_basis
            surface = Carrier(
                name="surface",
                patch=self.patch(self._stores),
                water_basis=basis,
                water=np.full((stores.sum(), basis.size), _FIRST_DEPTH * layout.thickness),
                order=geometry.facet_order(*self._stores),
                corners=geometry.facet_points(stores),
                is_measured=False,
            )
            self.carriers.append(surface)

    def _open(self, discrete: Discretisation) -> np.ndarray:
        """Mark the facets through which water may leave the model, by (cell, facet)."""
        layout, problem = self._layout, discrete.problem
        kinds = [kind for kind in ConditionKind if kind is not ConditionKind.CUT]
        marked = np.any([layout.mask(name, *kinds) for name in self._continua], axis=0)
        names = [name for name, boundary in problem.boundaries.items() if boundary.given()]
        names += [term.boundary for term in problem.terms if term.boundary is not None]
        for name in names:
            marked.flat[layout.domain.boundary(name).members] = True
        if layout.conditions.screen is not None:
            marked &= ~layout.conditions.screen
        return marked

    def _has_store(self, discrete: Discretisation) -> np.ndarray:
        """Mark the facets on which the flow stores water, by (cell, facet) and from both sides."""
        marked = np.zeros(self._geometry.facets.shape, bool)
        for matrix in discrete.operator.masses:
            if any(field.is_trace and field.is_pressure for field in matrix.tests):
                marked[matrix.place.facet_list()] = True
        return self._geometry.sides(marked) > 0

    def places(self, cells: np.ndarray, facets: np.ndarray) -> dict[str, np.ndarray]:
        """Return for each boundary the rows that it has among some facets of owned cells."""
        flat = cells * (self._geometry.dim + 1) + facets
        groups = self._layout.domain.boundaries
        return {group.name: np.flatnonzero(np.isin(flat, group.members)) for group in groups}

    def patch(self, where: tuple[np.ndarray, ...]) -> Patch:
        """Return the patch of some facets, given as arrays of listed cells and of their facets."""
        areas = self._geometry.areas[self.cells[where[0]], where[1]]
        rule = 2 * self._degree + self._spaces.degree
        return Patch.of(self.traces[where], self.basis, areas, rule)

    def sampled(self, nodal: np.ndarray) -> Samples:
        """Sample a field that is given by (owned cell, node) at the traces."""
        dim = self._geometry.dim
        basis = lagrange(dim, self._degree)
        tables = [basis(np.insert(self.basis.nodes, facet, 0, axis=1)) for facet in range(dim + 1)]
        return self.traces, np.einsum("ftn,cn->cft", tables, nodal[self.cells])

    def from_both_sides(self, values: np.ndarray) -> np.ndarray:
        """Give each facet the sum of its sides' nodal values."""
        return self._geometry.combine(self._geometry.facets[self.cells], values)

    def arrivals(self, equations: Equations, flow: np.ndarray, fluxes: Fluxes) -> np.ndarray:
        """Return the rate at which water reaches a unit of each facet from this side.

        It has the nodes of the flow's trace, and includes what the facet's store releases.
        """
        normals = self._geometry.normals[self.cells]
        arriving = np.einsum("cftj,cfj->cft", self._spaces.on_facets(flow), normals)
        if not self.carriers:
            return arriving
        released = np.sum([fluxes.facet_release(name) for name in self._continua], axis=0)
        equations.storing[self.carriers[0].name] = -self.from_both_sides(released)[self._stores]
        return arriving + released

    def let_out(self, equations: Equations, arrivals: np.ndarray) -> None:
        """Let all water that nothing else has taken leave through the open facets."""
        rates = self.from_both_sides(arrivals)[self._outer] * self._is_open[:, None]
        equations.let_out(self.opening, self.opening.patch.amounts(rates, self._spaces.trace_basis))
