"""The loads of one time, and what they bring to each pressure datum."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dualporosity.assembly.coupling import CoupledLoads, Inflows
from dualporosity.base.parallel import totals
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.loads import Load, Moments
from dualporosity.discretisation.spaces import Spaces
from dualporosity.physics.fields import Field
from dualporosity.physics.term import ConditionKind

#: The share of a velocity that counts as flow, even if it is along its boundary.
_SLIDING = 1e-3


@dataclass(eq=False)
class Loads:
    """Every term's right-hand side."""

    layout: Layout
    spaces: Spaces
    terms: list[Load]
    coupled: CoupledLoads | None = None
    #: In a step of Newton's method, the defect of each nonlinear form.
    defects: Sequence[Moments] = ()
    #: A source for each datum, per unit volume, that evens out the round-off of a sealed group.
    spread: np.ndarray | None = None

    def samples(self) -> list[np.ndarray]:
        """Return arrays that change when a load does."""
        coupled = [] if self.coupled is None else list(self.coupled.values[:, None])
        return [*(values for load in self.terms for values in load.samples()), *coupled]

    def same_as(self, other: "Loads") -> bool:
        """Tell whether this rank's values are those of another sampling."""
        keys = [[load.place.key for load in x.terms] for x in (self, other)]
        return keys[0] == keys[1] and all(map(np.array_equal, self.samples(), other.samples()))

    def set_values(self) -> Iterator[tuple[Load, Field, np.ndarray]]:
        """Yield the facet unknowns that conditions set, with their values by (facet, node)."""
        for load in self.terms:
            term = load.place.term
            if term.condition is ConditionKind.SET:
                field = Field(term.continuum, "u_bar" if term.continuum == "conduit" else "p_bar")
                yield load, field, load.on_facets(term.keys[0].name)

    def set_inflows(self) -> Iterator[Inflows]:
        """Yield what the velocities that are set bring in."""
        layout, geometry = self.layout, self.layout.geometry
        for load, field, values in self.set_values():
            if not field.is_pressure:
                cells, facets = load.place.cells, load.place.facets
                normal = np.einsum("fnj,fj->fn", values, geometry.normals[cells][facets])
                rates = geometry.areas[cells][facets] * (normal @ self.spaces.trace_basis.means)
                yield -rates, layout.datum_index["conduit"][load.where[0]]

    def supply(self) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each datum, the net and the gross rate that the loads bring in."""
        found = [*self.set_inflows()]
        for moments in [*(load.plain for load in self.terms if load.plain), *self.defects]:
            found += inflows(self.layout, moments)
        if self.coupled is not None and self.layout.comm.rank == 0:
            rates, datums = self.coupled.inflows()
            found.append((rates / self.layout.thickness, datums))
        gross = [(abs(rates), datums) for rates, datums in found]
        # A velocity along a wall, as of a lid, passes round-off through it.
        for load, field, values in self.set_values():
            if not field.is_pressure:
                areas = self.layout.geometry.areas[load.place.cells][load.place.facets]
                along = _SLIDING * areas * abs(values).max(axis=(1, 2))
                gross.append((along, self.layout.datum_index["conduit"][load.where[0]]))
        return by_datum(self.layout, found), by_datum(self.layout, gross)

    def force(self) -> np.ndarray:
        """Return the largest force per unit volume in each conduit cell."""
        layout, basis = self.layout, self.spaces.velocity_basis
        largest = np.zeros(len(layout.cells["conduit"]))
        for moments in (load.plain for load in self.terms if load.plain):
            if (values := moments.values.get(Field("conduit", "u"))) is not None:
                largest[moments.where] += abs(basis.inverse_mass @ values).max(axis=(1, 2))
        return largest / layout.geometry.volumes[layout.free]


def inflows(layout: Layout, moments: Moments) -> Iterator[Inflows]:
    """Yield the fluid that moments on the right-hand side bring to each cell or facet."""
    for field, values in moments.values.items():
        if field.is_pressure:
            datums = layout.datums_of(moments.place.subdomain, field)[moments.where]
            yield -values.sum(axis=-1).ravel(), datums.ravel()


def by_datum(layout: Layout, found: list[Inflows]) -> np.ndarray:
    """Sum inflows over all ranks, datum by datum."""
    rates, datums = (
        np.concatenate(x) for x in zip((np.empty(0), np.empty(0, int)), *found, strict=True)
    )
    return totals(layout.comm, datums, rates, layout.datum_count)
