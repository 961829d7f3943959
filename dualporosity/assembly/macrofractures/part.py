"""Make the macrofractures' elements a part of the hybridized system.

An element's traces are its own pressure, and one tile of values for each ridge. That tile is one
of these:

- the ridge's own unknowns, or the values that a boundary sets there;
- the trace of the facet that a mouth is tied to, whose mean is then the ridge's pressure.

Only the flow is eliminated. It stays in the system's vectors, as a cell's velocity does, so that
iterative refinement also recovers the digits that a very conductive macrofracture costs.
"""

import numpy as np
from firedrake.petsc import PETSc

from dualporosity.assembly.numbering import Numbering
from dualporosity.assembly.right_side import Loads
from dualporosity.discretisation.macrofractures.flow import MouthLoads, TangentialFlow
from dualporosity.discretisation.macrofractures.mouths import MouthKind
from dualporosity.physics.fields import FRACTURE, RESERVOIR, Field
from dualporosity.solvers.condensation.dense import DenseProblem
from dualporosity.solvers.system import CellVector, FacetTerm, Gather, Local, Part, apply


class MacrofracturePart:
    """The elements' `Part`, and the layout of its unknowns. Making one is collective.

    Attributes:
        part: What the solvers see of the elements. Its index is by (element, tile, slot).
        flow: The values that were last set.
        ridge_term: The matrices between the unknowns of one ridge, by end.
    """

    ridge_term: FacetTerm

    def __init__(self, numbering: Numbering, flow: TangentialFlow, means: np.ndarray) -> None:
        layout, mouths = numbering.layout, flow.mouths
        cells, facets = flow.elements.where
        own = numbering.traces[RESERVOIR][Field(FRACTURE, "p_bar")][layout.row[cells], facets]
        at_mouths = layout.row[mouths.where[0]], mouths.where[1]
        is_tied = mouths.kinds == MouthKind.TIED
        tied = mouths.at_ends(numbering.near_traces()[at_mouths])
        ridges = np.where(is_tied[..., None], tied, numbering.ridge_index)
        self._width = len(means)
        self._ridge_index = numbering.ridge_index.reshape(-1, self._width).astype(PETSc.IntType)
        self._is_set = mouths.kinds == MouthKind.SET
        is_shifted = self._is_set | (flow.ridge_datums != flow.datums[:, None])
        index = self._joined(own, ridges).astype(PETSc.IntType)
        self.part = Part(np.arange(len(own)), [], index, self._joined(False, is_shifted[..., None]))
        if numbering.floating:
            datums = np.where(is_tied, mouths.at_ends(numbering.beside[at_mouths]), -1)
            self.part.addends.append(self._joined(-1, datums[..., None]).astype(PETSc.IntType))

        nodes = len(flow.reference.ridge_weights)
        #: Takes each end's tile to the pressures at its ridge's nodes.
        self._maps = np.where(is_tied[..., None, None], means, np.eye(nodes, self._width))
        self._problem = DenseProblem(flow.matrices.inverse.shape[1], index.shape[1])
        self._gathers: list[Gather] = []

    def _joined(self, own: np.ndarray | float, ridges: np.ndarray) -> np.ndarray:
        """Lay the values of each element and of its ends out as its traces."""
        count, ends = ridges.shape[:2]
        joined = np.empty((count, 1 + ends, self._width), ridges.dtype)
        joined[:, 0] = own
        joined[:, 1:] = ridges
        return joined.reshape(count, (1 + ends) * self._width)

    def set_flow(self, flow: TangentialFlow) -> None:
        """Give the part the elements' values. This is collective."""
        self.flow = flow
        resistance, inverse, gradient = flow.matrices
        b = self._on_traces(gradient)
        c = b.swapaxes(1, 2)
        pressures: slice | None = slice(0, b.shape[2])
        if flow.potential is not None:
            b, pressures = self._on_traces(gradient * flow.potential.slopes[:, None]), None
        self.part.symmetric = flow.potential is None
        data = DenseProblem.data(resistance, inverse, b, c)
        self.part.locals = [Local(self._problem, data, pressures)]

        # A ridge all of whose ends are sealed needs an equation. It is held at its datum.
        is_cut_off = flow.elements.over_ridges(~flow.is_sealed) == 0
        holding = is_cut_off * flow.transmissivity[:, None] / flow.elements.heights
        diagonals = np.einsum("ern,erns->ers", flow.leakances + holding[..., None], self._maps)
        values = -diagonals.reshape(-1, self._width, 1) * np.eye(self._width)
        self.ridge_term = FacetTerm(self._ridge_index, values)

    def _on_traces(self, columns: np.ndarray) -> np.ndarray:
        """Turn columns for the pressures of an element and its ridges into ones for its traces."""
        own, of_ridges = np.split(columns, [self._width], axis=2)
        of_ridges = of_ridges.reshape(*columns.shape[:2], *self._maps.shape[1:3])
        of_tiles = np.einsum("eurn,erns->eurs", of_ridges, self._maps)
        return np.concatenate([own[:, :, None], of_tiles], axis=2).reshape(
            *columns.shape[:2], self.part.index.shape[1]
        )

    def write_load(self, vector: CellVector, loads: Loads, datums: np.ndarray) -> None:
        """Write the given part of each element's traces, and what is known of any potential."""
        flow = self.flow
        assert loads.mouths is not None
        given = loads.mouths.pressure
        own = datums[flow.datums, None]
        tiles = np.repeat((datums[flow.ridge_datums] - own)[..., None], self._width, axis=2)
        tiles[self._is_set, : given.shape[2]] = (given - own[..., None])[self._is_set]
        vector.offsets[:] = self._joined(0.0, tiles)[self.part.shifted]
        if flow.potential is not None and loads.intercepts is not None:
            known = loads.intercepts + flow.potential.slopes * own
            vector.velocities[0][:] = -apply(flow.matrices.gradient, known - known[:, :1])

    def ridge_loads(self, loads: MouthLoads, datums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers and the values of what the mouths add to the right-hand side."""
        flow = self.flow
        outside = loads.pressure - datums[flow.ridge_datums, None]
        moments = loads.outflow - flow.leakances * outside
        nodes = moments.shape[2]
        return self._ridge_index[:, :nodes], moments.reshape(-1, nodes)

    def pressures(self, vector: CellVector, facets: PETSc.Vec) -> tuple[np.ndarray, np.ndarray]:
        """Read the pressures of the elements, and of their ends, out of a solution.

        Both are nodal, and relative to the element's datum. The call is collective.
        """
        part = self.part
        if not self._gathers:
            self._gathers = [Gather(index, facets) for index in (part.index, *part.addends)]
        traces = np.sum([gather.read(facets) for gather in self._gathers], axis=0)
        traces[part.shifted] += vector.offsets
        tiles = traces.reshape(len(traces), 1 + self._maps.shape[1], self._width)
        return tiles[:, 0], np.einsum("erns,ers->ern", self._maps, tiles[:, 1:])

    def outflows(self, flow: np.ndarray) -> np.ndarray:
        """Return the rate out of each element through each of its ridges."""
        gradient = self.flow.matrices.gradient
        moments = apply(gradient[:, :, self._width :].swapaxes(1, 2), flow)
        return moments.reshape(self._maps.shape[:3]).sum(axis=2)
