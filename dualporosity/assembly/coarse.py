"""The coarse space of the two-level solvers: linear functions on the same mesh.

They are continuous, except in rough rock. There, permeable cells that meet only at a vertex can
have quite different pressures, so such a vertex gets one unknown for each of those clusters, and
for each side of a tight fault.
So that the stress on the interface can follow them, it is the conduit's pressure plus a function
that is linear on each facet.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from dualporosity.assembly.numbering import Block, Numbering
from dualporosity.base.limits import SMALLEST_COEFFICIENT
from dualporosity.base.parallel import anywhere, offset
from dualporosity.discretisation.spaces import Basis
from dualporosity.mesh.cells import Cells
from dualporosity.mesh.data import facet_corners
from dualporosity.physics.fields import ROCK
from dualporosity.solvers.system import CoarseSpace, Kind

#: Mobilities that differ by less than this factor count as alike.
JUMP = 4.0


@dataclass
class Sharing:
    """Which corners of a subdomain's cells share a coarse unknown."""

    #: Gives each (cell, corner) the largest value among those that share with it.
    spread: Callable[[np.ndarray], np.ndarray]
    #: Whether a (cell, facet) takes its coarse unknowns from this cell, where its two differ.
    leading: np.ndarray | None = None


class CoarseSpaces:
    """Builds each block's coarse space on first use, and again if the rock's pattern changes."""

    def __init__(self, numbering: Numbering, basis: Basis) -> None:
        self._numbering, self._basis = numbering, basis
        self._mobilities: list[np.ndarray] = []
        self._spaces: dict[str, CoarseSpace] = {}

    def fit(self, mobilities: list[np.ndarray]) -> None:
        """Take the mobility of each cell, for the fractures and the matrix, or 0 for no flow."""
        pairs = zip(mobilities, self._mobilities, strict=False)
        ratios = [new[old > 0] / old[old > 0] for new, old in pairs]
        reshaped = any(ratio.size and ratio.max() > 1.5 * ratio.min() for ratio in ratios)
        if anywhere(self._numbering.layout.comm, reshaped or not ratios):
            self._mobilities = mobilities
            self._spaces.pop("reservoir", None)

    def __call__(self, name: str) -> CoarseSpace:
        """Return a block's coarse space."""
        if name not in self._spaces:
            self._spaces[name] = _coarse_space(self._numbering, self._basis, name, self._mobilities)
        return self._spaces[name]


def _coarse_space(
    numbering: Numbering, basis: Basis, name: str, mobilities: list[np.ndarray]
) -> CoarseSpace:
    """Interpolate from the vertices to one block's facet unknowns."""
    block, geometry = numbering.blocks[name], numbering.layout.geometry
    comm, dim, nodes = geometry.comm, geometry.dim, np.arange(basis.size)
    vertices = geometry.vertices[block.cells]
    continuous = Sharing(lambda values: geometry.combine(vertices, values, largest=True))
    if name == "reservoir":
        sharing = {
            Kind[each.upper()]: _clusters(numbering, each, mobility) or continuous
            for each, mobility in zip(ROCK, mobilities, strict=True)
            if each in numbering.layout.flowing
        }
        node = np.tile(nodes, len(numbering.columns))
        component, cut = 0 * node, np.repeat([each.cut for each in numbering.columns], basis.size)
    else:
        sharing = dict.fromkeys((Kind.VELOCITY, Kind.PRESSURE), continuous)
        node = np.append(nodes.repeat(dim + 1), nodes)
        component, cut = np.append(np.tile([*range(dim), 0], basis.size), 0 * nodes), node < 0

    extras, facets = block.extras, geometry.facets[block.cells]
    roots = {kind: _roots(geometry, block, kind, each) for kind, each in sharing.items()}
    widths = {kind: dim if kind == Kind.VELOCITY else 1 for kind in sharing}
    counts = [widths[kind] * int(root.sum()) for kind, root in roots.items()]
    stressed = block.free[block.owned][:, block.slot_kinds == Kind.STRESS].any(axis=1)
    stresses = dim * int(stressed.sum())
    more = np.flatnonzero(extras != Kind.IDLE)  # what is on no facet is on both levels
    kinds = np.append(np.repeat([*sharing, Kind.STRESS], [*counts, stresses]), extras[more])
    start = offset(comm, len(kinds))
    columns = np.empty((1 + cut.any(), len(block.owned[0]), len(Kind), dim), PETSc.IntType)
    for (kind, each), count in zip(sharing.items(), counts, strict=True):
        numbers = np.full(vertices.shape, -1)
        numbers[roots[kind]] = start + np.arange(0, count, widths[kind])
        numbers = each.spread(numbers)[:, facet_corners(dim)]
        if cut.any():  # the jump across an open cut is left to the smoother
            far = np.where(numbering.tight[ROCK[kind]][..., None], numbers, -1)
            columns[1, :, kind] = geometry.combine(facets, far, largest=True)[block.owned]
        if each.leading is not None:
            numbers[~each.leading] = -1
            numbers = geometry.combine(facets, numbers, largest=True)
        columns[0, :, kind], start = numbers[block.owned], start + count
    columns[0, stressed, Kind.STRESS] = start + np.arange(stresses).reshape(-1, dim)

    facet, slot = np.nonzero(block.free[block.owned])
    own, rows = block.slot_kinds[slot], np.flatnonzero(block.kinds != Kind.IDLE)
    stress = own == Kind.STRESS
    ends = columns[cut.astype(int)[slot], facet, own] + component[slot, None]
    entries = [
        (rows[:, None], ends, basis.nodes[node[slot]]),
        (
            rows[stress, None],
            columns[0, facet[stress], Kind.PRESSURE],
            basis.nodes[node[slot[stress]]],
        ),
        (len(block.kinds) + more, start + stresses + np.arange(len(more)), 1.0),
    ]
    flat = []
    for parts in entries:
        used = (parts[1] >= 0) & (np.abs(parts[2]) > 1e-14)
        flat.append([np.broadcast_to(part, used.shape)[used] for part in parts])
    i, j, values = (np.concatenate(parts) for parts in zip(*flat, strict=True))
    shape = (len(block.kinds) + len(extras), comm.allreduce(len(kinds)))
    csr = csr_array((values, (i.astype(PETSc.IntType), j.astype(PETSc.IntType))), shape)
    matrix = PETSc.Mat().createAIJ(
        ((shape[0], None), (len(kinds), None)), csr=(csr.indptr, csr.indices, csr.data), comm=comm
    )
    moving = roots.get(Kind.VELOCITY, np.zeros(vertices.shape, bool))
    datums = np.full(len(kinds) - len(more), -1)
    if name == "reservoir" and roots:
        datums = np.hstack(
            [numbering.layout.datum_index[ROCK[k]][r.nonzero()[0]] for k, r in roots.items()]
        )
    datums = np.append(datums, block.extra_datums[more])
    return CoarseSpace(matrix, kinds, geometry.corners[block.cells][moving], datums)


def _roots(geometry: Cells, block: Block, kind: Kind, sharing: Sharing) -> np.ndarray:
    """Mark one (cell, corner) for each coarse unknown that a facet unknown of this kind needs."""
    used = block.free[..., block.slot_kinds == kind].any(axis=2)
    touched = used.sum(axis=1, keepdims=True) > used  # a facet has all corners but the opposite one
    names = offset(geometry.comm, used.size) + np.arange(used.size).reshape(used.shape)
    return sharing.spread(np.where(touched, names, -1)) == names


def _clusters(numbering: Numbering, name: str, mobility: np.ndarray) -> Sharing | None:
    """Divide the cells around each vertex by a watershed. Return None if the rock is smooth."""
    layout, geometry, cells = (
        numbering.layout,
        numbering.layout.geometry,
        numbering.layout.cells[name],
    )
    facets, corners = geometry.facets[cells], facet_corners(geometry.dim)
    height = np.log(np.maximum(mobility / SMALLEST_COEFFICIENT**2, 1)) / np.log(JUMP)
    own = np.broadcast_to(height[:, None], facets.shape)
    near = layout.flows[name][:, None] & ~numbering.tight[name]
    inner = geometry.combine(facets, near) == 2
    rise = np.where(inner, geometry.combine(facets, own) - 2 * own, -np.inf)
    faults = numbering.tight[name] & ~layout.interface[cells]
    if not anywhere(geometry.comm, faults | (inner & (abs(rise) > 1))):
        return None

    # Each corner first joins the most permeable cell beside it, if that is more so than its own.
    steepest = corners[np.arange(len(corners)), rise[:, corners].argmax(axis=2)]
    uphill = (steepest[:, corners] == np.arange(len(corners))[:, None]) & (rise[..., None] > 1e-9)
    linked = geometry.combine(facets, uphill) > 0

    def spread(values: np.ndarray) -> np.ndarray:
        while True:
            offered = geometry.combine(
                facets, np.where(linked, values[:, corners], -1), largest=True
            )
            before, values = values, values.copy()
            for facet, ends in enumerate(corners):
                values[:, ends] = np.maximum(values[:, ends], offered[:, facet])
            if not anywhere(geometry.comm, values != before):
                return values

    # Then two clusters merge if the pass between them is nearly as high as their peaks.
    peaks = geometry.combine(facets, spread(own)[:, corners], largest=True)
    linked |= (geometry.combine(facets, own[..., None] > peaks - 1) == 2) & inner[..., None]
    return Sharing(spread, leading=near & (rise <= 1e-9))
