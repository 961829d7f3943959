"""The cell fields of one solve, and the flows, means and residuals that follow from them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dualporosity.assembly.coupling import CoupledFlow, Inflows, Numbers
from dualporosity.base.parallel import anywhere, totals
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.spaces import Spaces
from dualporosity.discretisation.stores import Values
from dualporosity.physics.catalogue import REPORTS, SUBTOTALS
from dualporosity.physics.fields import CONDUIT, CONTINUA, FRACTURE
from dualporosity.physics.term import Report
from dualporosity.results.budgets import budget_rates
from dualporosity.results.doubts import Doubt
from dualporosity.results.macrofractures import MacrofractureState


class FacetRates(NamedTuple):
    """Rates that arise in flattened (cell, facet) pairs, and whether `State.bypass` has them."""

    members: np.ndarray
    rates: np.ndarray
    in_bypass: bool


@dataclass
class Supply:
    """The fluid that one form of one term brings in, on this rank and per unit thickness.

    Attributes:
        report: The total that it counts in. It is None for what a coupled model takes, because
            that fluid leaves the problem only at the model's outlets.
        in_cells: For each continuum, the rate per unit volume by (row, pressure node).
        name: The name of the term, if it is a user's.
        on_facets: The rates on facets that no outflow shows.
        through_boundary: The rate that shows in the outflows, and that the report leaves out.
        subtotal: The name of any further result that it counts in.
        by_facet: The rates of `on_facets` with their places, for the regions' budgets.
        from_facet_stores: For each continuum whose facets store, some of its rows or (row, facet)
            pairs, and the moments of the rate that they release against the trace's basis.
    """

    report: Report | None
    in_cells: dict[str, np.ndarray]
    name: str | None = None
    on_facets: list[Inflows] = field(default_factory=list)
    through_boundary: float = 0.0
    subtotal: str | None = None
    by_facet: list[FacetRates] = field(default_factory=list)
    from_facet_stores: dict[str, tuple[Any, np.ndarray]] = field(default_factory=dict)


@dataclass
class State:
    """The nodal values of one solve, on each continuum's owned cells.

    Attributes:
        datums: The value of each pressure datum.
        velocity: By (row, node, component). In rock, it is times the relative thickness.
        relative: The pressures less their datums, by (row, node).
        supplies: The fluid that each term brings in.
        holes: The pressure on each boundary of the rock that has a total rate.
        names: The names of the user's terms.
        doubts: The doubts about its accuracy.
        coupled: The state of any coupled model.
        macrofractures: The state of any macrofractures.
        bypass: For some continua, the rate by (row, facet) that enters through a facet without
            entering its cell. A pipe or a macrofracture draws such fluid in, and a store on the
            facet takes it up.
        forces: The components of the force on each boundary of a conduit.
        stores: In time, the values of the stores beyond the basic ones.
    """

    layout: Layout
    spaces: Spaces
    datums: np.ndarray
    velocity: dict[str, np.ndarray]
    relative: dict[str, np.ndarray]
    supplies: list[Supply] = field(default_factory=list)
    holes: dict[str, float] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    coupled: CoupledFlow | None = None
    macrofractures: MacrofractureState | None = None
    bypass: dict[str, np.ndarray] = field(default_factory=dict)
    forces: Numbers = field(default_factory=dict)
    stores: Values = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._rates: Numbers = {}

    def pressure(self, name: str) -> np.ndarray:
        """Return a continuum's pressure, by (row, node)."""
        return self.datums[self.layout.datum_index[name], None] + self.relative[name]

    def integrals(self, name: str, values: np.ndarray) -> np.ndarray:
        """Integrate a function of the pressure space over each cell of a continuum."""
        return self.layout.volumes[name] * (values @ self.spaces.pressure_basis.means)

    def datum_means(self) -> np.ndarray:
        """Return the mean relative pressure of each datum's piece. This is collective."""
        sums = {name: self.integrals(name, self.relative[name]) for name in CONTINUA}
        return self.layout.per_datum(sums) / self.layout.datum_volumes

    def facet_flows(self, name: str, members: np.ndarray) -> np.ndarray:
        """Return a continuum's rate out through some flattened (cell, facet) pairs.

        Pairs of the other subdomain are left out. The rates are per unit thickness.
        """
        layout, geometry = self.layout, self.layout.geometry
        cells, facets = np.divmod(members, geometry.dim + 1)
        own = layout.free[cells] == (name == CONDUIT)
        cells, facets = cells[own], facets[own]
        rows = layout.row[cells]
        means = np.einsum("fn,fnj->fj", self.spaces.facet_means[facets], self.velocity[name][rows])
        normal = (means * geometry.normals[cells, facets]).sum(axis=1)
        flows = geometry.areas[cells, facets] * normal
        if name in self.bypass:
            flows -= self.bypass[name][rows, facets]
        return flows

    def _flow(self, name: str, members: np.ndarray) -> float:
        return self.facet_flows(name, members).sum() if len(members) else 0.0

    def divergence(self, name: str) -> np.ndarray:
        """Return the divergence of a continuum's velocity, by (row, pressure node)."""
        gradients = self.layout.geometry.gradients[self.layout.cells[name], 1:]
        along = self.velocity[name] @ gradients.swapaxes(1, 2)
        return np.tensordot(along, self.spaces.slopes, ([2, 1], [0, 2]))

    def supplied(self, name: str) -> np.ndarray | float:
        """Return the rate per unit volume that all terms bring to a continuum's cells."""
        return sum(supply.in_cells.get(name, 0.0) for supply in self.supplies)

    def rates(self) -> Numbers:
        """Return the totals that can be integrated in time. The first call is collective.

        They need the velocity only in the cells that `Layout.metered` marks.
        """
        if not self._rates:
            layout, local = self.layout, self._local_rates()
            summed = layout.thickness * layout.comm.allreduce(np.array(list(local.values())))
            self._rates = dict(zip(local, summed.tolist(), strict=True))
            if self.coupled is not None:
                for key, rate in self.coupled.rates().items():
                    self._rates[key] = self._rates.get(key, 0.0) + rate
        return self._rates

    def _local_rates(self) -> Numbers:
        """Return this rank's part of each rate, in m³/s. Its keys are the same on all ranks."""
        layout = self.layout
        outlets = {name: mask.ravel() for name, mask in layout.outlets.items()}
        local: Numbers = {}
        for group in layout.domain.boundaries:
            members = {name: group.members[mask[group.members]] for name, mask in outlets.items()}
            if anywhere(layout.comm, any(map(len, members.values()))):
                for name in CONTINUA:
                    local["outflow", group.name, name] = self._flow(name, members[name])
        local["interface_flow",] = self._flow(FRACTURE, np.flatnonzero(layout.interface))
        local |= {(report.name,): 0.0 for report in REPORTS}
        local |= {(name,): 0.0 for name in SUBTOTALS}
        local |= {("terms", name): 0.0 for name in self.names}
        for supply in self.supplies:
            if (report := supply.report) is None:
                continue
            counted = [name for name in supply.in_cells if report.into in (name, None)]
            gain = sum(self.integrals(name, supply.in_cells[name]).sum() for name in counted)
            gain += sum(rates.sum() for rates, _ in supply.on_facets)
            local[report.name,] += report.sign * gain
            if supply.subtotal is not None:
                local[supply.subtotal,] += report.sign * gain
            if supply.name is not None:
                local["terms", supply.name] += gain + supply.through_boundary
        outflows = (self._flow(name, np.flatnonzero(outlets[name])) for name in CONTINUA)
        local["total_outflow",] = sum(outflows)
        if layout.borders is not None:
            local |= budget_rates(self, layout.borders)
        return local

    def mean_pressures(self) -> Numbers:
        """Return the volume means of each continuum, overall and by region. This is collective.

        The pressures of holes, of macrofractures and of a coupled model come with them.
        """
        layout, count = self.layout, len(self.layout.region_names)
        means: Numbers = {}
        by_region = {}
        for name in layout.present:
            regions = layout.region[layout.cells[name]]
            sums, volumes = (totals(layout.comm, regions, v, count) for v in self._weighed(name))
            means["mean_pressure", name] = float(sums.sum() / volumes.sum())
            by_region[name] = sums, volumes
        for number, region in enumerate(layout.region_names):
            for name, (sums, volumes) in by_region.items():
                if volumes[number]:
                    means["region_pressure", region, name] = float(sums[number] / volumes[number])
        if self.macrofractures is not None:
            means |= self.macrofractures.mean_pressures(self.datums, self.spaces.trace_basis.means)
        if self.coupled is not None:
            means |= self.coupled.pressures()
        return means | {("boundary_pressure", name): value for name, value in self.holes.items()}

    def _weighed(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the integrals of a continuum's pressure, and of 1, over each cell's volume."""
        layout, thickness = self.layout, self.layout.thickness_field
        if not thickness.varies:
            return self.integrals(name, self.pressure(name)), layout.volumes[name]
        weights = layout.volumes[name][:, None] * thickness.pressure_weights(layout.cells[name])
        return (weights * self.pressure(name)).sum(axis=1), weights.sum(axis=1)


def nested(values: Numbers) -> dict[str, Any]:
    """Turn values that are keyed by paths into dictionaries within dictionaries."""
    tree: dict[str, Any] = {"outflow": {}}
    for (*path, last), value in values.items():
        branch = tree
        for key in path:
            branch = branch.setdefault(key, {})
        branch[last] = value
    return tree
