"""The flow along the macrofractures at its present values: its matrices, and its loads."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.loads import Load
from dualporosity.discretisation.macrofractures.junctions import (
    crossing_resistances,
    fault_resistances,
)
from dualporosity.discretisation.macrofractures.mouths import MouthKind
from dualporosity.discretisation.macrofractures.reference import ReferenceElement
from dualporosity.discretisation.macrofractures.unconfined import Potential
from dualporosity.errors import InputError
from dualporosity.physics.fields import FRACTURE, RESERVOIR, Field
from dualporosity.physics.term import ConditionKind, Role

if TYPE_CHECKING:
    from dualporosity.discretisation.operator import Operator

#: An end is sealed if it has this many times its element's resistance. What passes is round-off.
_SEALED = 1e13
#: A sealed end gets this multiple, whatever its own.
_GREATEST = 1e16
_TRACE = Field(FRACTURE, "p_bar")


class MouthLoads(NamedTuple):
    """What the boundaries give the ends, by (element, ridge, node). It is zero at all others.

    Attributes:
        pressure: The pressure that a boundary sets, or leaks towards, in Pa.
        outflow: The moments of the rate that a given outflux takes out.
        datums: The datum of each end's ridge.
    """

    pressure: np.ndarray
    outflow: np.ndarray
    datums: np.ndarray


class TangentialFlow:
    """The values of this rank's elements. Making one is collective, and so are its methods.

    As in the rock, flows are divided by `Layout.thickness`.

    Attributes:
        aperture: In m, by (element, node of the trace).
        transmissivity: The mean of ka/μ in each element, times the relative thickness.
        normal_mobility: The mean of kₙ/μ in each element.
        nodal_thickness, thickness: The relative thickness by (element, node), and its means.
        wall_resistances: The mean resistance of each wall in Pa s/m, over that thickness.
        conductances: By end, the rough rate between the element and the ridge for a unit drop.
        is_blocked: Marks the ends that have more resistance than their element.
        is_sealed: Marks those that have so much more that nothing passes.
        leakances: By (element, ridge, node), the rate through a leaky mouth for a unit pressure.
        datums: The pressure datum of each element.
        ridge_datums: By end, the datum that its ridge's unknown is relative to.
        matrices: The equations of each element.
        potential: What the flow is linear in, if any element lies below a water table.
        advantage: The conductance along each element, over that of the cell beside it.
        contrast: The greatest of those on any rank, or of the same ratios for resistances across.
    """

    def __init__(self, operator: "Operator") -> None:
        layout = self._layout = operator.layout
        assert layout.macrofractures is not None and layout.mouths is not None
        elements = self.elements = layout.macrofractures
        self.mouths = layout.mouths
        spaces = self._spaces = operator.forms.spaces
        self.reference = operator.forms.cached(ReferenceElement, lambda: ReferenceElement(spaces))
        ((place, _),) = operator.coefficient(Role.TRANSMISSIVITY)
        self.aperture, transmissivity, across = (
            self._coefficient(operator, role)
            for role in (Role.APERTURE, Role.TRANSMISSIVITY, Role.NORMAL_MOBILITY)
        )
        means = spaces.trace_basis.means
        aperture = self.aperture @ means
        along = transmissivity @ means / aperture
        self.normal_mobility = across @ means
        thickness = self.nodal_thickness = self._relative_thickness()
        self.thickness = thickness @ means
        self.transmissivity = (transmissivity * thickness) @ means

        blocking = crossing_resistances(elements, aperture, along, self.normal_mobility)
        blocking += fault_resistances(elements, operator)
        own = elements.heights / self.transmissivity[:, None]
        shares = blocking / (aperture * self.thickness)[:, None] / own
        self.is_blocked = shares > 1
        self.is_sealed = shares > _SEALED
        shares[self.is_sealed] = _GREATEST
        self.conductances = elements.ridge_sizes / (own * (1 + shares))
        self.matrices = self.reference.matrices(
            place.term,
            elements.corners,
            {Role.TRANSMISSIVITY: transmissivity * thickness},
            {Role.SIDE_RESISTANCE: own * shares},
        )

        # Without this, round-off would flow between compartments that are at rest.
        is_joined = (~self.is_sealed).repeat(len(self.reference.ridge_weights), axis=1)
        self.matrices.gradient[..., len(means) :] *= is_joined[:, None]

        #: The area of each end's opening that each of its nodes stands for.
        self._openings = np.einsum("rnt,et->ern", self.reference.restrictions, self.aperture)
        self._openings = np.maximum(self._openings, 0) * self.reference.ridge_weights
        self._openings *= elements.ridge_sizes[..., None]
        leakances = self.mouths.mean_of_lips(operator.facet_conductances()[self.mouths.lips[:2]])
        self.leakances = self._openings * (leakances * self._is_free)[..., None]
        self._find_datums()
        self.potential = self._potential(operator)
        self.wall_resistances = aperture / (2 * self.normal_mobility * self.thickness)
        self.contrast = self._contrast(operator)

    @property
    def _is_free(self) -> np.ndarray:
        return self.mouths.kinds == MouthKind.FREE

    def _coefficient(self, operator: "Operator", role: Role) -> np.ndarray:
        """Return a coefficient of the tangential term, by (element, node of the trace)."""
        ((place, values),) = operator.coefficient(role)
        cells, facets = self.elements.where
        return values[np.searchsorted(place.cells, cells), facets]

    def _relative_thickness(self) -> np.ndarray:
        """Return the mean of the two sides' relative thickness, by (element, node)."""
        thickness, elements = self._layout.thickness_field, self.elements
        if not thickness.varies:
            return np.ones(self.aperture.shape)
        cells, facets = np.nonzero(elements.mask)
        values = thickness.relative[cells]
        if thickness.within_cells:
            values = self._spaces.on_facets(values)[np.arange(len(cells)), facets]
        return elements.mean_of_sides(values) * np.ones(self.aperture.shape)

    def _potential(self, operator: "Operator") -> Potential | None:
        """Return the potential that drives the flow below a water table, if any element is so."""
        if operator.water_table is None:
            return None
        layout, nodes = self._layout, self.aperture.shape[1]
        potential = Potential(self.elements, self.mouths, operator.water_table, layout.row, nodes)
        cells, facets = self.elements.where
        for matrix in operator.masses:
            if matrix.place.term.table == "macrofracture":
                stores = np.zeros(self.elements.mask.shape, bool)
                stores[matrix.place.facet_list()] = matrix.response.any(axis=1)
                refused = self.elements.group[stores[cells, facets] & potential.is_unconfined[:, 0]]
                for group in layout.comm.allreduce(refused[:1].tolist()):
                    raise InputError(
                        f"macrofractures.{self.elements.names[group]}.storage does not go with "
                        "rock that has a bottom. Leave it out: beside the rock's specific_yield, "
                        "what a macrofracture stores by compression is negligible"
                    )
        return potential if anywhere(layout.comm, potential.is_unconfined) else None

    def _find_datums(self) -> None:
        layout = self._layout
        elements = self.elements
        mouths = self.mouths
        self.datums = layout.datum_index[FRACTURE][layout.row[elements.where[0]]]
        own = np.broadcast_to(self.datums[:, None], mouths.kinds.shape)
        cells, facets = mouths.where
        of_mouths = mouths.at_ends(layout.datums_of(RESERVOIR, _TRACE)[layout.row[cells], facets])
        shared = elements.over_ridges(own, largest=True)
        self.ridge_datums = np.where(mouths.kinds != MouthKind.NONE, of_mouths, shared)

    def _contrast(self, operator: "Operator") -> float:
        elements, layout = self.elements, self._layout
        rock = operator.mean_resistance[FRACTURE][layout.row[elements.where[0]]]
        sizes = elements.heights.min(axis=1)
        along = self.advantage = self.transmissivity * rock / sizes
        across = 2 * self.wall_resistances / (rock * sizes)
        return layout.comm.allreduce(np.maximum(along, across).max(initial=0.0), op=MPI.MAX)

    def datum_links(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs of datums that this rank's ends join, and their conductances."""
        joins = (self.ridge_datums != self.datums[:, None]) & ~self.is_sealed
        pairs = np.column_stack([self.datums[np.nonzero(joins)[0]], self.ridge_datums[joins]])
        return pairs, self.conductances[joins]

    def loads(self, terms: list[Load]) -> MouthLoads:
        """Read what the boundaries' loads give the mouths."""
        layout = self._layout
        mouths = self.mouths
        basis = self._spaces.trace_basis
        cells, facets, ridges = mouths.lips
        pressure, outflux = np.zeros((2, len(cells), basis.size))
        for load in terms:
            place, term = load.place, load.place.term
            is_given = term.condition in (ConditionKind.SET, ConditionKind.FREE) and term.linear
            if not is_given or term.continuum != FRACTURE:
                continue
            assert place.facets is not None
            covered = np.flatnonzero(np.isin(cells, place.cells))
            covered = covered[
                place.facets[np.searchsorted(place.cells, cells[covered]), facets[covered]]
            ]
            where = np.searchsorted(place.cells, cells[covered]), facets[covered]
            if key := term.anchor or term.outside:
                pressure[covered] = load.values[key.name][where]
            elif load.plain is not None:
                areas = layout.geometry.areas[cells[covered], facets[covered], None]
                outflux[covered] = load.plain.values[_TRACE][where] @ basis.inverse_mass / areas
        # Interpolating the differences keeps a uniform pressure exact, however large it is.
        nodal = np.stack([pressure, outflux], axis=1)
        tables = self.reference.restrictions[ridges]
        on_ridges = nodal[..., :1] + (nodal - nodal[..., :1]) @ tables.swapaxes(1, 2)
        pressure, outflux = np.moveaxis(mouths.mean_of_lips(on_ridges), 2, 0)
        return MouthLoads(pressure, outflux * self._openings, self.ridge_datums)
