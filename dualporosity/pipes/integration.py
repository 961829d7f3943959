"""Integrate the near field's kernel over elements. near_field.c has the loops.

In steady flow the kernel is one number. In time it has one for each of some `Wavenumbers`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from dualporosity.pipes.clusters import ClusterTree, cluster_tree
from dualporosity.pipes.frames import in_frame
from dualporosity.pipes.lag_kernel import Wavenumbers, tables
from dualporosity.pipes.native import load_native

#: The natural logarithm of the ring's outer radius over the pipe's. With this value, the ring and
#: the line source together mimic a true cylinder for inflows of all wavelengths down to its
#: circumference. The ring also keeps elements of any shortness well posed.
RING = 0.25
#: About this many values are computed in one call of the C code.
_BATCH_VALUES = 2**20
#: For more points than this, so many elements at a time are tried only on the points around them.
_GROUP = 64


class Pairs(NamedTuple):
    """The drop in pressure at some elements, as the product of two sparse factors.

    The right factor takes all inflows to the strength of each source in use, which is an element or
    a cluster. An element's strength is its inflow over its own mobility, so a well through layers
    has the same near field in each. The left factor is det F ⟨g⟩, in compressed sparse rows.

    Attributes:
        rows: The elements that this rank has the rows of.
        starts, columns: The left factor's pattern.
        values: Its entries in 1/m, by (entry, wavenumber). Steady flow has one column.
        strengths: The right factor.
    """

    rows: np.ndarray
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    strengths: csr_array

    def left_factor(self, entries: np.ndarray) -> csr_array:
        """Return the matrix with the left factor's pattern, and some entries."""
        shape = len(self.rows), self.strengths.shape[0]
        return csr_array((entries, self.columns, self.starts), shape)


def integrate_pairs(
    elements: np.ndarray,
    is_layered: np.ndarray,
    comm: MPI.Comm,
    wavenumbers: Wavenumbers | None = None,
) -> tuple[Pairs, np.ndarray]:
    """Integrate the kernel between all `ELEMENT` records that are near each other. Collective.

    Pairs of which both are marked as layered are left out.

    Returns:
        The rows that are dealt out to this rank, and 2πκL times the resistance of each element's
        ring. That is `RING`, unless a wall is so near that the rings of its images overlap it.
    """
    count = len(elements)
    tree = cluster_tree(elements, is_layered, comm)
    rows = np.arange(comm.rank, count, comm.size)
    found = _integrate(elements, is_layered, tree, rows, comm, wavenumbers)
    rings = np.zeros(count)
    rings[rows] = found.rings
    comm.Allreduce(MPI.IN_PLACE, rings)

    is_used = np.bincount(found.columns, minlength=count + len(tree.clusters)) > 0
    sources = vstack([eye_array(count), tree.membership], format="csr")[np.flatnonzero(is_used)]
    strengths = csr_array(sources @ diags_array(1 / elements["mobility"]))
    columns = (np.cumsum(is_used) - 1).astype("i4")[found.columns]
    values = found.values
    values *= np.linalg.det(elements["frame"][rows]).repeat(found.counts)[:, None]
    starts = np.append(0, np.cumsum(found.counts)).astype("i4")
    return Pairs(rows, starts, columns, values, strengths), rings


def integrate_in_plane(
    sources: np.ndarray, targets: np.ndarray, comm: MPI.Comm, wavenumbers: Wavenumbers
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the target, the source and the weights of each pair of upright records that are near.

    Each rank may give its own records, but all must call this.
    """
    elements = np.concatenate([sources, targets])
    unmarked = np.zeros(len(elements), bool)
    tree = cluster_tree(sources, unmarked, comm)
    found = _integrate(
        elements, unmarked, tree, np.arange(len(sources), len(elements)), comm, wavenumbers
    )
    return np.arange(len(targets)).repeat(found.counts), found.columns, found.values


class _Rows(NamedTuple):
    """What the C code finds: for each target its count of entries and its ring, and the entries."""

    counts: np.ndarray
    rings: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def _integrate(
    elements: np.ndarray,
    is_layered: np.ndarray,
    tree: ClusterTree,
    targets: np.ndarray,
    comm: MPI.Comm,
    wavenumbers: Wavenumbers | None,
) -> _Rows:
    """Integrate the kernel between some targets and the sources of a tree, batch by batch."""
    native = load_native("near_field", comm)
    source_count = len(tree.order)
    size = wavenumbers.count if wavenumbers else 1
    capacity = _BATCH_VALUES // size + source_count
    columns = np.empty(capacity, int)
    values = np.empty((capacity, size))
    batches = [_Rows(np.empty(0, int), np.empty(0), columns[:0], values[:0])]
    while len(targets):
        ends = np.zeros(len(targets), int)
        rings = np.empty(len(targets))
        done = native.couple(
            *_kernel(wavenumbers),
            *(source_count, elements, is_layered.astype(int), tree.order, tree.clusters),
            *(np.exp([RING]), len(targets), targets, capacity, ends, columns, values, rings),
        )
        filled = ends[done - 1]
        counts = np.diff(ends[:done], prepend=0)
        batches.append(_Rows(counts, rings[:done], columns[:filled].copy(), values[:filled].copy()))
        targets = targets[done:]
    return _Rows(*map(np.concatenate, zip(*batches, strict=True)))


def weights_at(
    points: np.ndarray,
    numbers: np.ndarray,
    elements: np.ndarray,
    comm: MPI.Comm,
    wavenumbers: Wavenumbers,
) -> np.ndarray:
    """Return the kernel's weights between each point, as (m, 3), and the element with its number.

    Each rank may give its own points, but all must call this.
    """
    weights = np.empty((len(points), wavenumbers.count))
    native = load_native("near_field", comm)
    native.evaluate_pairs(*_kernel(wavenumbers), elements, len(points), numbers, points, weights)
    return weights


def drop_at(
    points: np.ndarray,
    elements: np.ndarray,
    inflows: np.ndarray,
    comm: MPI.Comm,
    wavenumbers: Wavenumbers | None = None,
) -> np.ndarray:
    """Return by how much the pressure at some points lies below the mesh's, in Pa. Collective.

    A point is not averaged by a Gaussian, so the kernel has w² = σ²/2 here. All ranks give the same
    arguments, and get the same result.

    Args:
        points: Points in the rock, of shape (m, dim).
        elements: The `ELEMENT` records, of shape (n,).
        inflows: The elements' inflows in m³/s, of shape (n,) or, in time, (n, wavenumbers).
    """
    own = np.ascontiguousarray(elements[comm.rank :: comm.size])
    factors = np.linalg.det(own["frame"]) / own["mobility"]
    strengths = np.ascontiguousarray((factors * inflows[comm.rank :: comm.size].T).T)
    points_3d = points @ np.eye(points.shape[1], 3)
    drops = np.zeros(len(points))
    native = load_native("near_field", comm)
    for group, near in _groups_in_reach(own, points_3d):
        sources = len(own[group]), own[group], strengths[group]
        part = np.zeros(len(near))
        native.evaluate(*_kernel(wavenumbers), *sources, len(near), points_3d[near], part)
        drops[near] += part
    comm.Allreduce(MPI.IN_PLACE, drops)
    return drops


def _groups_in_reach(
    elements: np.ndarray, points: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield runs of elements, each with the indices of the points that it may reach."""
    if len(points) <= _GROUP:
        yield slice(None), np.arange(len(points))
        return
    lengths = np.linalg.norm(in_frame(elements, elements["step"]), axis=1)
    radii = elements["reach"] * elements["width"] / 2**0.5 + lengths / 2
    half_sides = radii[:, None] * np.linalg.norm(np.linalg.inv(elements["frame"]), axis=2)
    lows, highs = elements["centre"] - half_sides, elements["centre"] + half_sides
    for first in range(0, len(elements), _GROUP):
        group = slice(first, first + _GROUP)
        near = np.arange(len(points))
        for axis in range(3):
            along = points[near, axis]
            near = near[(along >= lows[group, axis].min()) & (along <= highs[group, axis].max())]
        yield group, near


def _kernel(wavenumbers: Wavenumbers | None) -> tuple[np.ndarray, int, int]:
    """Return the arguments by which the C code chooses between the steady kernel and the other."""
    return (np.empty(0), 0, 0) if wavenumbers is None else (tables(), *wavenumbers)
