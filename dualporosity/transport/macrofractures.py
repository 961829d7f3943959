"""A tracer in the macrofractures.

An element's concentration is the trace of the rock's mobile water on its facet, as its pressure
is. So it exchanges with both walls through the rock's own form. Here it gains the water of its
aperture, and advection and dispersion along it, with traces on the ridges. The water that leaves
through a mouth is mixed in a node, and goes on into a conduit or out of the model.
"""

from collections.abc import Mapping

import numpy as np

from dualporosity.base.parallel import offset
from dualporosity.discretisation.macrofractures.elements import RIDGE_CORNERS
from dualporosity.discretisation.macrofractures.flow import TangentialFlow
from dualporosity.physics.fields import FRACTURE
from dualporosity.physics.tracer import Tracer
from dualporosity.results.fluxes import Fluxes
from dualporosity.solving.discretisation import Discretisation
from dualporosity.transport.equations import LEAST_MIXING, Equations
from dualporosity.transport.forms import lagrange, transport_matrices
from dualporosity.transport.patches import Carrier, Opening, Patch
from dualporosity.transport.properties import Properties
from dualporosity.transport.rock import Rock
from dualporosity.transport.unknowns import Samples, Unknowns


class Macrofractures:
    """The carrier of this rank's elements. Making it is collective, and so is `add_flow`.

    Args:
        thickness: `Properties.thickness` of the fractures at the start.

    Attributes:
        carrier: The elements' water.
        ridges: The traces, by (element, ridge, node).
        opening: The mouths that this rank's facets have on boundaries.
    """

    def __init__(
        self,
        tracer: Tracer,
        discrete: Discretisation,
        properties: Properties,
        thickness: np.ndarray,
        rock: Rock,
        unknowns: Unknowns,
    ) -> None:
        values = discrete.operator.macrofractures
        assert values is not None
        layout, elements, mouths = discrete.layout, values.elements, values.mouths
        self._elements = elements
        self._mouths = mouths
        self._facets = rock.facets
        self._spaces = spaces = properties.spaces
        self._is_transient = discrete.transient
        self._diffusion = float(tracer.diffusion)
        self._dispersivity = properties.macrofracture_dispersivity()
        self._degrees = rock.degree, spaces.degree + 1
        self.carrier = Carrier(
            name="macrofractures",
            patch=rock.facets.patch(elements.where),
            water_basis=spaces.trace_basis,
            water=self._water(values, thickness),
            order=elements.order,
            corners=elements.corners,
        )

        # The first of the elements that meet at a ridge numbers its trace.
        numbers = np.full(elements.first.shape, -1)
        count = elements.first.sum()
        numbers[elements.first] = offset(layout.comm, count) + np.arange(count)
        basis = lagrange(spaces.dim - 2, rock.degree)
        self.ridges = unknowns.on_entities(elements.over_ridges(numbers, largest=True), basis.size)
        self._ends = np.nonzero(mouths.numbers >= 0)
        rule = rock.degree + sum(self._degrees)
        sizes = elements.ridge_sizes[self._ends]
        self._end_patch = Patch.of(self.ridges[self._ends], basis, sizes, rule)

        # Each mouth has a node, which every rank knows. It opens into a conduit, or to the outside.
        nodes = unknowns.on_entities(np.arange(mouths.count), 1)[:, 0]
        self._end_nodes = nodes[mouths.numbers[self._ends]]
        cells, facets = mouths.where
        self._own_nodes = nodes[offset(layout.comm, len(cells)) + np.arange(len(cells))]
        inner = self._in_conduit = layout.interface[mouths.where]
        self._walls = cells[inner], facets[inner]
        patch = Patch.of_nodes(self._own_nodes[~inner])
        places = rock.facets.places(cells[~inner], facets[~inner])
        self.opening = Opening(patch, places, np.zeros_like(patch.weights), follows_inflow=True)

    def _water(self, values: TangentialFlow, thickness: np.ndarray) -> np.ndarray:
        """Return the aperture times the mean of the two sides' thickness, by (element, node)."""
        elements, basis = self._elements, self._spaces.trace_basis
        sides = self._spaces.on_facets(thickness)[elements.mask]
        water = values.aperture * elements.mean_of_sides(sides)
        # A polynomial that is not positive everywhere is replaced by a constant.
        dips = (water @ self._spaces.trace_at_points.T).min(axis=1) <= 0
        water[dips] = (abs(water[dips]) @ abs(basis.means))[:, None]
        return water

    def sampled(self, means: np.ndarray) -> Samples:
        """Sample a field at the mouths, given its mean in each cell."""
        return self._own_nodes, means[self._mouths.where[0]]

    def add_flow(
        self,
        equations: Equations,
        fluxes: Fluxes,
        water: Mapping[str, np.ndarray],
        arrivals: np.ndarray,
    ) -> None:
        """Add the flow along the elements and through their mouths, given each carrier's water.

        What a mouth gives to a conduit is added to the `Facets.arrivals` of its facet.
        """
        elements, carrier = self._elements, self.carrier
        nodes = lagrange(self._spaces.dim - 1, self._degrees[1]).nodes
        matrices = transport_matrices(
            self._degrees,
            elements.corners,
            fluxes.along_macrofractures(nodes),
            water[carrier.name] @ carrier.water_basis(nodes).T,
            self._diffusion,
            self._dispersivity,
        )
        equations.add_simplices(carrier.patch.unknowns, self.ridges, matrices)
        if self._is_transient:
            released = self._facets.from_both_sides(fluxes.facet_release(FRACTURE))
            equations.storing[carrier.name] = -released[elements.where]

        outflows = fluxes.macrofractures()["outflow"]
        rates = self._through_mouths(fluxes, outflows)
        equations.exchange(self._end_patch, self._end_nodes, rates, LEAST_MIXING)
        totals = self._mouths.sums(outflows)[:, None]
        equations.let_out(self.opening, totals[~self._in_conduit])
        walls = self._facets.patch(self._walls)
        spread = totals[self._in_conduit] / walls.weights.sum(axis=1, keepdims=True)
        equations.exchange(walls, self._own_nodes[self._in_conduit], -spread * walls.weights)
        arrivals[self._walls] += spread

    def _through_mouths(self, fluxes: Fluxes, outflows: np.ndarray) -> np.ndarray:
        """Return the rates out of the ends at mouths, by (end, point), given their totals."""
        dim, patch = self._spaces.dim, self._end_patch
        on_ridges = [patch.points @ corners for corners in np.eye(dim)[RIDGE_CORNERS[dim]]]
        flows = np.stack([fluxes.along_macrofractures(each) for each in on_ridges], axis=1)
        outward = self._elements.outward[self._ends]
        rates = patch.weights * np.einsum("epj,ej->ep", flows[self._ends], outward)
        # The totals lack what a well draws at the ridge itself.
        drawn = (rates.sum(axis=1) - outflows[self._ends]) / patch.weights.sum(axis=1)
        return rates - drawn[:, None] * patch.weights
