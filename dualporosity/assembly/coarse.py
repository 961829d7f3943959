"""Build the coarse space of the two-level solvers: piecewise linear functions on the same mesh.

The coarse unknowns are values at vertices, and the interpolation evaluates those functions at the
nodes of the facets. The functions are continuous, with three exceptions.

- In rough rock, permeable cells that meet only at a vertex can have quite different pressures. Such
  a vertex gets one unknown for each *cluster* of cells around it, and for each side of a tight
  fault.
- The normal stress on the interface must be able to follow those clusters. So it is the conduit's
  pressure plus a function that is linear on each facet, and discontinuous between facets.
- A macrofracture parts the rock's functions, and has its own: see `macrofractures/coarse.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from dualporosity.assembly.macrofractures.coarse import CoarseFunctions
from dualporosity.assembly.numbering import Block, Numbering
from dualporosity.backend.kernels import batches
from dualporosity.base.limits import SMALLEST_COEFFICIENT
from dualporosity.base.parallel import anywhere, offset
from dualporosity.discretisation.macrofractures.flow import TangentialFlow
from dualporosity.discretisation.spaces import Basis
from dualporosity.mesh.cells import Cells
from dualporosity.mesh.data import facet_corners
from dualporosity.physics.fields import FRACTURE, RESERVOIR, ROCK
from dualporosity.solvers.system import CoarseSpace, Kind

#: Mobilities that differ by less than this factor count as alike.
JUMP = 4.0
#: The clusters are found again once some mobilities have grown by this factor more than others.
_DRIFT = 1.5


@dataclass
class Sharing:
    """Says which corners of a subdomain's cells share a coarse unknown."""

    #: Gives each (row, corner) the largest value among those that share with it. It is collective.
    spread: Callable[[np.ndarray], np.ndarray]
    #: Marks, by (row, facet), the cells that a facet may take its coarse unknowns from. It is None
    #: if the two cells of a facet always agree.
    leading: np.ndarray | None = None


class _Slots(NamedTuple):
    """What each slot of a block's facets stands for."""

    node: np.ndarray
    #: The component of a velocity, or 0 for a scalar.
    component: np.ndarray
    is_cut: np.ndarray


class _CoarseNumbers(NamedTuple):
    """The global numbers of one block's coarse unknowns."""

    #: The `Kind` of each coarse unknown that this rank owns.
    kinds: np.ndarray
    #: The numbers by (side, owned facet, kind, corner), or -1. Side 1, if there are cuts, is their
    #: far side. A velocity has the number of its first component.
    at_corners: np.ndarray
    #: The positions among `Block.extras` of those that are not idle. They are on both levels.
    extras: np.ndarray
    #: The coarse number of the first of them.
    first_extra: int
    #: The columns and the weights in the rows of the macrofractures' ridges, if there are any.
    ridge_rows: tuple[np.ndarray, np.ndarray] | None


class CoarseSpaces:
    """Builds each block's coarse space on first use, and again if the rock's pattern changes.

    All methods are collective.
    """

    def __init__(self, numbering: Numbering, basis: Basis) -> None:
        self._numbering = numbering
        self._basis = basis
        self._mobilities: list[np.ndarray] = []
        self._along: CoarseFunctions | None = None
        self._spaces: dict[str, CoarseSpace] = {}
        self._flow: TangentialFlow | None = None

    def fit(self, mobilities: list[np.ndarray], flow: TangentialFlow | None) -> None:
        """Take the mobility of each row, for the fractures and the matrix, or 0 for no flow.

        The rock's coarse space is kept if each continuum has only been scaled, or nearly so, and if
        the `flow` along any macrofractures is blocked in the same places.
        """
        self._flow = flow
        if self._along is not None and flow is not None and not self._along.holds_for(flow):
            self._along = None
            self._spaces.pop(RESERVOIR, None)
        pairs = zip(mobilities, self._mobilities, strict=False)
        ratios = [new[old > 0] / old[old > 0] for new, old in pairs]
        has_drifted = any(ratio.size and ratio.max() > _DRIFT * ratio.min() for ratio in ratios)
        if anywhere(self._numbering.layout.comm, has_drifted or not ratios):
            self._mobilities = mobilities
            self._spaces.pop(RESERVOIR, None)

    def __call__(self, name: str) -> CoarseSpace:
        """Return the coarse space of a subdomain's block."""
        if name not in self._spaces:
            if self._along is None and self._flow is not None:
                self._along = CoarseFunctions(self._flow)
            along = self._along if name == RESERVOIR else None
            setting = self._numbering, self._basis, name
            self._spaces[name] = _coarse_space(*setting, self._mobilities, along)
        return self._spaces[name]


def _coarse_space(
    numbering: Numbering,
    basis: Basis,
    subdomain: str,
    mobilities: list[np.ndarray],
    along: CoarseFunctions | None,
) -> CoarseSpace:
    """Number one block's coarse unknowns, and interpolate from them to its facet unknowns."""
    block = numbering.blocks[subdomain]
    layout = numbering.layout
    geometry = layout.geometry
    sharings = _sharings(numbering, subdomain, mobilities)
    slots = _slots(numbering, subdomain, basis.size)
    used = {kind: block.free[..., block.slot_kinds == kind].any(axis=2) for kind in sharings}
    if along is not None:
        used[Kind.FRACTURE] &= ~along.elements.mask[block.cells]
    roots = {kind: _roots(geometry, used[kind], sharing) for kind, sharing in sharings.items()}
    coarse = _coarse_numbers(numbering, block, sharings, roots, bool(slots.is_cut.any()), along)
    interpolation = _interpolation(geometry, block, basis, slots, coarse)

    has_velocity = roots.get(Kind.VELOCITY, np.zeros((len(block.cells), geometry.dim + 1), bool))
    datums = np.full(len(coarse.kinds) - len(coarse.extras), -1)
    if subdomain == RESERVOIR and roots:
        datums = np.hstack(
            [layout.datum_index[ROCK[kind]][root.nonzero()[0]] for kind, root in roots.items()]
        )
    if along is not None:
        datums = np.append(datums, along.datums)
    datums = np.append(datums, block.extra_datums[coarse.extras])
    points = geometry.corners[block.cells][has_velocity]
    return CoarseSpace(interpolation, coarse.kinds, points, datums)


def _sharings(
    numbering: Numbering, subdomain: str, mobilities: list[np.ndarray]
) -> dict[Kind, Sharing]:
    """Return the `Sharing` of each kind of unknown that a block has at vertices."""
    geometry = numbering.layout.geometry
    vertices = geometry.vertices[numbering.blocks[subdomain].cells]
    continuous = Sharing(lambda values: geometry.combine(vertices, values, largest=True))
    if subdomain != RESERVOIR:
        return dict.fromkeys((Kind.VELOCITY, Kind.PRESSURE), continuous)
    return {
        Kind[continuum.upper()]: _clusters(numbering, continuum, mobility) or continuous
        for continuum, mobility in zip(ROCK, mobilities, strict=True)
        if continuum in numbering.layout.flowing
    }


def _slots(numbering: Numbering, subdomain: str, node_count: int) -> _Slots:
    """Describe a block's slots, in the order that `Numbering` gives them."""
    nodes = np.arange(node_count)
    if subdomain == RESERVOIR:
        node = np.tile(nodes, len(numbering.columns))
        is_cut = np.repeat([column.cut for column in numbering.columns], node_count)
        return _Slots(node, np.zeros_like(node), is_cut)
    dim = numbering.layout.geometry.dim
    node = np.append(nodes.repeat(dim + 1), nodes)
    component = np.append(np.tile([*range(dim), 0], node_count), np.zeros_like(nodes))
    return _Slots(node, component, np.zeros(len(node), bool))


def _roots(geometry: Cells, used: np.ndarray, sharing: Sharing) -> np.ndarray:
    """Mark one (row, corner), on one rank, for each coarse unknown that the `used` facets need."""
    touched = used.sum(axis=1, keepdims=True) > used  # a facet has all corners but the opposite one
    labels = offset(geometry.comm, used.size) + np.arange(used.size).reshape(used.shape)
    return sharing.spread(np.where(touched, labels, -1)) == labels


def _coarse_numbers(
    numbering: Numbering,
    block: Block,
    sharings: dict[Kind, Sharing],
    roots: dict[Kind, np.ndarray],
    has_cuts: bool,
    along: CoarseFunctions | None,
) -> _CoarseNumbers:
    """Number the unknowns at vertices by kind, the stresses, the macrofractures' and the extras."""
    geometry = numbering.layout.geometry
    dim = geometry.dim
    facets = geometry.facets[block.cells]
    widths = {kind: dim if kind == Kind.VELOCITY else 1 for kind in sharings}
    counts = [widths[kind] * int(root.sum()) for kind, root in roots.items()]
    has_stress = block.free[block.owned][:, block.slot_kinds == Kind.STRESS].any(axis=1)
    stress_count = dim * int(has_stress.sum())
    extras = np.flatnonzero(block.extras != Kind.IDLE)
    along_count = 0 if along is None else len(along.datums)
    kinds = np.repeat([*sharings, Kind.STRESS, Kind.FRACTURE], [*counts, stress_count, along_count])
    kinds = np.append(kinds, block.extras[extras])

    start = offset(geometry.comm, len(kinds))
    sides = 2 if has_cuts else 1
    at_corners = np.empty((sides, len(block.owned[0]), len(Kind), dim), PETSc.IntType)
    for (kind, sharing), count in zip(sharings.items(), counts, strict=True):
        numbers = np.full(roots[kind].shape, -1)
        numbers[roots[kind]] = start + np.arange(0, count, widths[kind])
        numbers = sharing.spread(numbers)[:, facet_corners(dim)]
        if has_cuts:  # the jump across an open cut is left to the smoother
            far = np.where(numbering.tight[ROCK[kind]][..., None], numbers, -1)
            at_corners[1, :, kind] = geometry.combine(facets, far, largest=True)[block.owned]
        if sharing.leading is not None:
            numbers[~sharing.leading] = -1
            numbers = geometry.combine(facets, numbers, largest=True)
        at_corners[0, :, kind] = numbers[block.owned]
        start += count
    at_corners[0, has_stress, Kind.STRESS] = start + np.arange(stress_count).reshape(-1, dim)
    start += stress_count
    ridge_rows = None
    if along is not None and numbering.ridges is not None:
        numbers = along.numbers(start)
        on_facets = np.full((*geometry.facets.shape, dim), -1)
        on_facets[along.elements.where] = numbers
        own = geometry.combine(facets, on_facets[block.cells], largest=True)[block.owned]
        at_corners[0, :, Kind.FRACTURE] = np.where(own < 0, at_corners[0, :, Kind.FRACTURE], own)
        ridge_rows = along.ridge_rows(numbers, numbering.ridges)
    return _CoarseNumbers(kinds, at_corners, extras, start + along_count, ridge_rows)


def _interpolation(
    geometry: Cells, block: Block, basis: Basis, slots: _Slots, coarse: _CoarseNumbers
) -> PETSc.Mat:
    """Assemble the interpolation. Its weights are the barycentric coordinates of the nodes."""
    facets, slot_numbers = np.nonzero(block.free[block.owned])
    fine = np.flatnonzero(block.kinds != Kind.IDLE)
    first_extra = len(block.kinds) + len(block.ridge_kinds)
    fine_count = first_extra + len(block.extras)
    counts = np.zeros(1 + fine_count, PETSc.IntType)
    columns, weights = [], []

    def add(rows: np.ndarray, corners: np.ndarray, values: np.ndarray) -> None:
        used = (corners >= 0) & (abs(values) > 1e-14)
        counts[1 + rows] = used.sum(axis=1)
        columns.append(corners[used])
        weights.append(values[used])

    for batch in batches(len(fine), 4 * geometry.dim):
        add(fine[batch], *_rows(block, basis, slots, coarse, facets[batch], slot_numbers[batch]))
    if coarse.ridge_rows is not None:
        add(np.arange(len(block.kinds), first_extra), *coarse.ridge_rows)
    counts[1 + first_extra + coarse.extras] = 1
    columns.append(coarse.first_extra + np.arange(len(coarse.extras)))
    weights.append(np.ones(len(coarse.extras)))

    starts = np.cumsum(counts, dtype=PETSc.IntType)
    csr = starts, np.concatenate(columns, dtype=PETSc.IntType), np.concatenate(weights)
    sizes = (fine_count, None), (len(coarse.kinds), None)
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=geometry.comm)


def _rows(
    block: Block,
    basis: Basis,
    slots: _Slots,
    coarse: _CoarseNumbers,
    facet: np.ndarray,
    slot: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns, or -1, and the weights in the rows of some owned facets' slots."""
    kinds = block.slot_kinds[slot]
    side = slots.is_cut[slot].astype(int)
    corners = coarse.at_corners[side, facet, kinds] + slots.component[slot, None]
    weights = basis.nodes[slots.node[slot]]
    is_stress = kinds == Kind.STRESS
    if not is_stress.any():
        return corners, weights
    # A stress follows the pressure at the vertices too.
    pressures = np.where(is_stress[:, None], coarse.at_corners[0, facet, Kind.PRESSURE], -1)
    return np.hstack([pressures, corners]), np.hstack([weights, weights])


def _clusters(numbering: Numbering, continuum: str, mobility: np.ndarray) -> Sharing | None:
    """Divide the cells around each vertex into clusters. Return None if the rock is smooth.

    This is a watershed segmentation of a landscape whose height is the logarithm of the mobility,
    in units of `JUMP`. Each peak around a vertex gathers one cluster, and none crosses a tight cut
    or a macrofracture.
    """
    layout = numbering.layout
    geometry = layout.geometry
    cells = layout.cells[continuum]
    facets = geometry.facets[cells]
    corners = facet_corners(geometry.dim)
    by_row = np.log(np.maximum(mobility / SMALLEST_COEFFICIENT**2, 1)) / np.log(JUMP)
    height = np.broadcast_to(by_row[:, None], facets.shape)
    parted = numbering.tight[continuum]
    if layout.macrofractures is not None and continuum == FRACTURE:
        parted = parted | layout.macrofractures.mask[cells]
    passable = layout.flows[continuum][:, None] & ~parted
    joins_two = geometry.combine(facets, passable) == 2
    # The neighbour's height less the cell's own, by (row, facet).
    rise = np.where(joins_two, geometry.combine(facets, height) - 2 * height, -np.inf)
    faults = parted & ~layout.interface[cells]
    if not anywhere(geometry.comm, faults | (joins_two & (abs(rise) > 1))):
        return None

    # Each corner first joins the most permeable cell beside it, if that is more so than its own.
    steepest = corners[np.arange(len(corners)), rise[:, corners].argmax(axis=2)]
    uphill = (steepest[:, corners] == np.arange(len(corners))[:, None]) & (rise[..., None] > 1e-9)
    # By (row, facet, corner of the facet): whether the two cells share that corner's unknown.
    linked = geometry.combine(facets, uphill) > 0

    def spread(values: np.ndarray) -> np.ndarray:
        while True:
            offered = geometry.combine(
                facets, np.where(linked, values[:, corners], -1), largest=True
            )
            before = values
            values = values.copy()
            for facet, ends in enumerate(corners):
                values[:, ends] = np.maximum(values[:, ends], offered[:, facet])
            if not anywhere(geometry.comm, values != before):
                return values

    # Then two clusters merge if the pass between them is nearly as high as their peaks.
    peaks = geometry.combine(facets, spread(height)[:, corners], largest=True)
    linked |= (geometry.combine(facets, height[..., None] > peaks - 1) == 2) & joins_two[..., None]
    return Sharing(spread, leading=passable & (rise <= 1e-9))
