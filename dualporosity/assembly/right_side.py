"""Collect all terms' loads at one time, and sum the fluid that they bring to each piece."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dualporosity.assembly.coupling import CoupledLoads, Inflows
from dualporosity.base.parallel import totals
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.loads import Load, Moments
from dualporosity.discretisation.macrofractures.flow import MouthLoads
from dualporosity.discretisation.spaces import Spaces
from dualporosity.physics.fields import CONDUIT, Field
from dualporosity.physics.term import ConditionKind

#: The share of a set velocity that counts in the gross rate, even if it is along its boundary.
_SLIDING = 1e-3


@dataclass(eq=False)
class Loads:
    """Every term's right-hand side at one time. Its rates are divided by `Layout.thickness`."""

    layout: Layout
    spaces: Spaces
    terms: list[Load]
    #: The conditions of the model outside the mesh, if there is one.
    coupled: CoupledLoads | None = None
    #: What the boundaries give the macrofractures' mouths, if there are macrofractures.
    mouths: MouthLoads | None = None
    #: In a step of Newton's method, the defect of each nonlinear form.
    defects: Sequence[Moments] = ()
    #: In such a step, the tangents of unconfined macrofractures' `Potential` at zero pressure.
    intercepts: np.ndarray | None = None
    #: A source for each datum, per unit volume, that evens out the round-off of a sealed group.
    spread: np.ndarray | None = None

    def samples(self) -> list[np.ndarray]:
        """Return arrays that change when a load does. This is collective."""
        coupled = [] if self.coupled is None else list(self.coupled.values[:, None])
        return [*(values for load in self.terms for values in load.samples()), *coupled]

    def same_as(self, other: "Loads") -> bool:
        """Tell whether two sets of loads have the same terms, and the same values on this rank."""
        if [load.place.key for load in self.terms] != [load.place.key for load in other.terms]:
            return False
        return all(map(np.array_equal, self.samples(), other.samples()))

    def set_values(self) -> Iterator[tuple[Load, Field, np.ndarray]]:
        """Yield each load that sets a trace, with that field and its values by (facet, node)."""
        for load in self.terms:
            term = load.place.term
            if term.condition is ConditionKind.SET:
                field = Field(term.continuum, "u_bar" if term.continuum == CONDUIT else "p_bar")
                yield load, field, load.on_facets(term.keys[0].name)

    def set_inflows(self) -> Iterator[Inflows]:
        """Yield the rates that set velocities bring in through this rank's facets."""
        geometry = self.layout.geometry
        for load, field, values in self.set_values():
            if not field.is_pressure:
                cells, facets = load.place.cells, load.place.facets
                normal = np.einsum("fnj,fj->fn", values, geometry.normals[cells][facets])
                rates = geometry.areas[cells][facets] * (normal @ self.spaces.trace_basis.means)
                yield -rates, self.layout.datum_index[CONDUIT][load.where[0]]

    def supply(self) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each datum, the net and the gross rate that the loads bring in.

        The gross rate sums absolute values, as a scale for the round-off in the net rate. Loads
        that depend on the datums are left out. This is collective.
        """
        layout = self.layout
        net = list(self.set_inflows())
        for moments in [*self._plain_moments(), *self.defects]:
            net += inflows(layout, moments)
        if self.mouths is not None:
            net.append((-self.mouths.outflow.sum(axis=2).ravel(), self.mouths.datums.ravel()))
        if self.coupled is not None and layout.comm.rank == 0:
            rates, datums = self.coupled.inflows()
            net.append((rates / layout.thickness, datums))
        gross = [(abs(rates), datums) for rates, datums in net]
        # A velocity along a wall, as of a lid, passes round-off through it.
        for load, field, values in self.set_values():
            if not field.is_pressure:
                areas = layout.geometry.areas[load.place.cells][load.place.facets]
                along = _SLIDING * areas * abs(values).max(axis=(1, 2))
                gross.append((along, layout.datum_index[CONDUIT][load.where[0]]))
        return by_datum(layout, net), by_datum(layout, gross)

    def force(self) -> np.ndarray:
        """Return the largest force per unit volume in each conduit cell. This is collective."""
        layout = self.layout
        inverse_mass = self.spaces.velocity_basis.inverse_mass
        largest = np.zeros(len(layout.cells[CONDUIT]))
        for moments in self._plain_moments():
            if (values := moments.values.get(Field(CONDUIT, "u"))) is not None:
                largest[moments.where] += abs(inverse_mass @ values).max(axis=(1, 2))
        return largest / layout.geometry.volumes[layout.free]

    def _plain_moments(self) -> Iterator[Moments]:
        """Yield the moments of the loads that do not depend on the datums."""
        return (load.plain for load in self.terms if load.plain)


def inflows(layout: Layout, moments: Moments) -> Iterator[Inflows]:
    """Yield the rates that moments on the right-hand side bring to each cell or facet.

    A nodal basis sums to one, so the moments of a mass balance sum to its rate, but for the sign.
    """
    for field, values in moments.values.items():
        if field.is_pressure:
            datums = layout.datums_of(moments.place.subdomain, field)[moments.where]
            yield -values.sum(axis=-1).ravel(), datums.ravel()


def by_datum(layout: Layout, contributions: list[Inflows]) -> np.ndarray:
    """Sum inflows over all ranks, datum by datum. This is collective."""
    rates = np.concatenate([np.empty(0), *(rates for rates, _ in contributions)])
    datums = np.concatenate([np.empty(0, int), *(datums for _, datums in contributions)])
    return totals(layout.comm, datums, rates, layout.datum_count)
