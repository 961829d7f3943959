"""The cell fields of one solve, and the flows, means and residuals that follow from them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dualporosity.hdg.layout import CONTINUA, Layout
from dualporosity.hdg.spaces import Spaces
from dualporosity.parallel import anywhere, total, totals


@dataclass
class State:
    """Nodal values on each continuum's cells."""

    layout: Layout
    spaces: Spaces
    levels: np.ndarray
    velocity: dict[str, np.ndarray]
    #: Pressures, less their levels.
    relative: dict[str, np.ndarray]
    #: Rates per unit volume, in the pressure space: injected, released from storage, and passed
    #: from the matrix to the fractures.
    sources: dict[str, np.ndarray]
    released: dict[str, np.ndarray]
    exchange: np.ndarray
    iterations: int
    #: Warnings about its accuracy.
    doubts: list[str] = field(default_factory=list)

    def pressure(self, name: str, datum: float = 0.0) -> np.ndarray:
        """Return a continuum's pressure, less a datum."""
        return (self.levels - datum)[self.layout.level[name], None] + self.relative[name]

    def integrals(self, name: str, values: np.ndarray) -> np.ndarray:
        """Integrate a function of the pressure space over each cell of a continuum."""
        volumes = self.layout.geometry.volumes[self.layout.cells[name]]
        return volumes * (values @ self.spaces.pressure_basis.means)

    def level_means(self) -> np.ndarray:
        """Return the mean relative pressure of each level's piece."""
        sums = {name: self.integrals(name, self.relative[name]) for name in CONTINUA}
        return self.layout.per_level(sums) / self.layout.level_volumes

    def facet_flows(self, name: str, members: np.ndarray) -> np.ndarray:
        """Return the flow out through each of a continuum's flattened (cell, facet) pairs."""
        layout, geometry = self.layout, self.layout.geometry
        cells, facets = np.divmod(members, geometry.dim + 1)
        own = layout.free[cells] == (name == "conduit")
        cells, facets = cells[own], facets[own]
        means = np.einsum(
            "fn,fnj->fj", self.spaces.facet_means[facets], self.velocity[name][layout.row[cells]]
        )
        return geometry.areas[cells, facets] * (means * geometry.normals[cells, facets]).sum(axis=1)

    def flow(self, name: str, members: np.ndarray) -> float:
        """Return the sum of `facet_flows` on this rank."""
        return self.facet_flows(name, members).sum()

    def divergence(self, name: str) -> np.ndarray:
        """Return the divergence of a continuum's velocity, in the pressure space."""
        gradients = self.layout.geometry.gradients[self.layout.cells[name], 1:]
        along = self.velocity[name] @ gradients.swapaxes(1, 2)
        return np.tensordot(along, self.spaces.slopes, ([2, 1], [0, 2]))

    def rates(self) -> dict[tuple[str, ...], float]:
        """Return the totals that can be summed in time, keyed by their place in the summary.

        They need the velocity only in cells on the boundary and the interface.
        """
        layout, exterior = self.layout, self.layout.geometry.exterior.ravel()
        local: dict[tuple[str, ...], float] = {}
        for group in layout.domain.boundaries:
            members = group.members[exterior[group.members]]
            if anywhere(layout.comm, len(members) > 0):
                local |= {("outflow", group.name, n): self.flow(n, members) for n in CONTINUA}
        local["interface_flow",] = self.flow("fracture", np.flatnonzero(layout.interface))
        local["exchange",] = self.integrals("matrix", self.exchange).sum()
        injected = {name: self.integrals(name, self.sources[name]).sum() for name in CONTINUA}
        local["production",] = 0.0 - injected["conduit"]
        local["sources",] = injected["fracture"] + injected["matrix"]
        local["storage_release",] = sum(
            self.integrals(*item).sum() for item in self.released.items()
        )
        local["total_outflow",] = sum(self.flow(n, np.flatnonzero(exterior)) for n in CONTINUA)
        summed = layout.thickness * layout.comm.allreduce(np.array(list(local.values())))
        return dict(zip(local, summed.tolist(), strict=True))

    def mean_pressures(self) -> tuple[dict[str, float | None], dict[str, dict[str, float]]]:
        """Return the volume means of each continuum, overall and region by region."""
        layout = self.layout
        overall: dict[str, float | None] = dict.fromkeys(CONTINUA)
        regions: dict[str, dict[str, float]] = {name: {} for name in layout.region_names}
        for name in layout.present:
            cells = layout.cells[name]
            sums, volumes = (
                totals(layout.comm, layout.region[cells], values, len(regions))
                for values in (
                    self.integrals(name, self.pressure(name)),
                    layout.geometry.volumes[cells],
                )
            )
            overall[name] = float(sums.sum() / volumes.sum())
            for number in np.flatnonzero(volumes):
                regions[layout.region_names[number]][name] = float(sums[number] / volumes[number])
        return overall, regions

    def mass_residuals(self) -> dict[str, float]:
        """Return the L² norm of what each continuum's mass balance leaves over."""
        geometry, spaces, norms = self.layout.geometry, self.spaces, {}
        received = {"conduit": 0, "fracture": self.exchange, "matrix": -self.exchange}
        for name, cells in self.layout.cells.items():
            residual = self.divergence(name)
            residual -= self.sources[name] + self.released.get(name, 0) + received[name]
            squares = ((residual @ spaces.pressure_basis.mass) * residual).sum(axis=1)
            norms[name] = total(self.layout.comm, geometry.volumes[cells] * squares) ** 0.5
        return norms


def nested(values: dict[tuple[str, ...], float]) -> dict[str, Any]:
    """Turn values that are keyed by paths into dictionaries within dictionaries."""
    tree: dict[str, Any] = {"outflow": {}}
    for (*path, last), value in values.items():
        branch = tree
        for key in path:
            branch = branch.setdefault(key, {})
        branch[last] = value
    return tree
