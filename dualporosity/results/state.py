"""The cell fields of one solve, and the flows, means and residuals that follow from them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dualporosity.assembly.right_side import Inflows
from dualporosity.base.parallel import anywhere, totals
from dualporosity.pipes.flow import Numbers, PipeFlow
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.spaces import Spaces
from dualporosity.physics.catalogue import REPORTS
from dualporosity.physics.fields import CONTINUA
from dualporosity.physics.term import Report


@dataclass
class Supply:
    """The fluid that one side of one term brings in, on this rank."""

    #: None for what pipes take, which leaves the model only at their outlets.
    report: Report | None
    #: Rates per unit volume, in the pressure space of each continuum.
    in_cells: dict[str, np.ndarray]
    #: The name of a user's term.
    name: str | None = None
    #: Rates on facets inside the domain.
    on_facets: list[Inflows] = field(default_factory=list)
    #: This part shows in the outflows, so the report leaves it out.
    through_boundary: float = 0.0


@dataclass
class State:
    """Nodal values on each continuum's cells."""

    layout: Layout
    spaces: Spaces
    datums: np.ndarray
    velocity: dict[str, np.ndarray]
    #: Pressures, less their datums.
    relative: dict[str, np.ndarray]
    supplies: list[Supply] = field(default_factory=list)
    #: The pressure on each boundary of the rock that has a total rate.
    holes: dict[str, float] = field(default_factory=dict)
    #: Those of the user's terms.
    names: list[str] = field(default_factory=list)
    #: Warnings about its accuracy.
    doubts: list[str] = field(default_factory=list)
    piped: PipeFlow | None = None
    #: By (row, facet) of the rock, what pipes draw in through it past the cells' velocity.
    bypass: np.ndarray | None = None
    forces: Numbers = field(default_factory=dict)

    def pressure(self, name: str, reference_pressure: float = 0.0) -> np.ndarray:
        """Return a continuum's pressure, less a reference pressure."""
        return (self.datums - reference_pressure)[self.layout.datum_index[name], None] + self.relative[name]

    def integrals(self, name: str, values: np.ndarray) -> np.ndarray:
        """Integrate a function of the pressure space over each cell of a continuum."""
        return self.layout.volumes[name] * (values @ self.spaces.pressure_basis.means)

    def datum_means(self) -> np.ndarray:
        """Return the mean relative pressure of each datum's piece."""
        sums = {name: self.integrals(name, self.relative[name]) for name in CONTINUA}
        return self.layout.per_datum(sums) / self.layout.datum_volumes

    def facet_flows(self, name: str, members: np.ndarray) -> np.ndarray:
        """Return the flow out through each of a continuum's flattened (cell, facet) pairs."""
        layout, geometry = self.layout, self.layout.geometry
        cells, facets = np.divmod(members, geometry.dim + 1)
        own = layout.free[cells] == (name == "conduit")
        cells, facets = cells[own], facets[own]
        means = np.einsum(
            "fn,fnj->fj", self.spaces.facet_means[facets], self.velocity[name][layout.row[cells]]
        )
        flows = geometry.areas[cells, facets] * (means * geometry.normals[cells, facets]).sum(
            axis=1
        )
        if name == "fracture" and self.bypass is not None:
            flows -= self.bypass[layout.row[cells], facets]
        return flows

    def flow(self, name: str, members: np.ndarray) -> float:
        """Return the sum of `facet_flows` on this rank."""
        return self.facet_flows(name, members).sum()

    def divergence(self, name: str) -> np.ndarray:
        """Return the divergence of a continuum's velocity, in the pressure space."""
        gradients = self.layout.geometry.gradients[self.layout.cells[name], 1:]
        along = self.velocity[name] @ gradients.swapaxes(1, 2)
        return np.tensordot(along, self.spaces.slopes, ([2, 1], [0, 2]))

    def supplied(self, name: str) -> np.ndarray | float:
        """Return the rate per unit volume that all terms bring to a continuum's cells."""
        return sum(supply.in_cells.get(name, 0.0) for supply in self.supplies)

    @cached_property
    def rates(self) -> Numbers:
        """The totals that can be summed in time. Reading them is collective.

        They need the velocity only in cells on the boundary, on drains and on the interface.
        """
        layout, outlets = self.layout, {n: mask.ravel() for n, mask in self.layout.outlets.items()}
        local: Numbers = {}
        for group in layout.domain.boundaries:
            members = {name: group.members[mask[group.members]] for name, mask in outlets.items()}
            if anywhere(layout.comm, any(map(len, members.values()))):
                local |= {("outflow", group.name, n): self.flow(n, members[n]) for n in CONTINUA}
        local["interface_flow",] = self.flow("fracture", np.flatnonzero(layout.interface))
        local |= {(report.name,): 0.0 for report in REPORTS}
        local |= {("terms", name): 0.0 for name in self.names}
        for supply in self.supplies:
            if (report := supply.report) is None:
                continue
            cells = supply.in_cells.items()
            gain = sum(self.integrals(n, v).sum() for n, v in cells if report.into in (n, None))
            gain += sum(rates.sum() for rates, _ in supply.on_facets)
            local[report.name,] += report.sign * gain
            if supply.name is not None:
                local["terms", supply.name] += gain + supply.through_boundary
        local["total_outflow",] = sum(self.flow(n, np.flatnonzero(outlets[n])) for n in CONTINUA)
        summed = layout.thickness * layout.comm.allreduce(np.array(list(local.values())))
        rates = dict(zip(local, summed.tolist(), strict=True))
        if self.piped is not None:
            rates["total_outflow",] += float(self.piped.outflow.sum())
            rates |= self.piped.rates()
        return rates

    def mean_pressures(self) -> Numbers:
        """Return the volume means of each continuum, overall and by region, and the holes'."""
        layout, count = self.layout, len(self.layout.region_names)
        means: Numbers = {}
        by_region = {}
        for name in layout.present:
            sums, volumes = (
                totals(layout.comm, layout.region[layout.cells[name]], values, count)
                for values in (self.integrals(name, self.pressure(name)), layout.volumes[name])
            )
            means["mean_pressure", name] = float(sums.sum() / volumes.sum())
            by_region[name] = sums, volumes
        for number, region in enumerate(layout.region_names):
            for name, (sums, volumes) in by_region.items():
                if volumes[number]:
                    means["region_pressure", region, name] = float(sums[number] / volumes[number])
        means |= self.piped.pressures() if self.piped else {}
        return means | {("boundary_pressure", name): value for name, value in self.holes.items()}


def nested(values: Numbers) -> dict[str, Any]:
    """Turn values that are keyed by paths into dictionaries within dictionaries."""
    tree: dict[str, Any] = {"outflow": {}}
    for (*path, last), value in values.items():
        branch = tree
        for key in path:
            branch = branch.setdefault(key, {})
        branch[last] = value
    return tree
