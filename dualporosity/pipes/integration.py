"""Integrate the near field's kernel over elements. near_field.c has the loops.

In steady flow the kernel is one number. In time it has one for each of some `Wavenumbers`.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from dualporosity.pipes.clusters import cluster_tree
from dualporosity.pipes.lag_kernel import Wavenumbers, tables
from dualporosity.pipes.native import load_native

#: The natural logarithm of the ring's outer radius over the pipe's. With this value, the ring and
#: the line source together mimic a true cylinder for inflows of all wavelengths down to its
#: circumference. The ring also keeps elements of any shortness well posed.
RING = 0.25
#: About this many values are computed in one call of the C code.
_BATCH_VALUES = 2**20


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
    elements: np.ndarray, comm: MPI.Comm, wavenumbers: Wavenumbers | None = None
) -> tuple[Pairs, np.ndarray]:
    """Integrate the kernel between all `ELEMENT` records that are near each other. Collective.

    Returns:
        The rows that are dealt out to this rank, and 2πκL times the resistance of each element's
        ring. That is `RING`, unless a wall is so near that the rings of its images overlap it.
    """
    native = load_native("near_field", comm)
    tree = cluster_tree(elements, comm)
    count = len(elements)
    size = wavenumbers.count if wavenumbers else 1
    capacity = _BATCH_VALUES // size + count
    rows = targets = np.arange(comm.rank, count, comm.size)
    rings = np.zeros(count)
    all_starts = [np.zeros(1, int)]
    all_columns = [np.empty(0, int)]
    all_values = [np.empty((0, size))]
    columns = np.empty(capacity, int)
    values = np.empty((capacity, size))
    while len(targets):
        ends = np.zeros(len(targets), int)
        target_rings = np.empty(len(targets))
        done = native.couple(
            *_kernel(wavenumbers),
            *(count, elements, tree.order, tree.clusters, np.exp([RING])),
            *(len(targets), targets, capacity, ends, columns, values, target_rings),
        )
        volume_ratios = np.linalg.det(elements["frame"][targets[:done]])
        factors = volume_ratios.repeat(np.diff(ends[:done], prepend=0))
        all_starts.append(all_starts[-1][-1] + ends[:done])
        all_columns.append(columns[: len(factors)].copy())
        all_values.append(factors[:, None] * values[: len(factors)])
        rings[targets[:done]] = target_rings[:done]
        targets = targets[done:]
    comm.Allreduce(MPI.IN_PLACE, rings)

    columns = np.concatenate(all_columns)
    is_used = np.bincount(columns, minlength=count + len(tree.clusters)) > 0
    sources = vstack([eye_array(count), tree.membership], format="csr")[np.flatnonzero(is_used)]
    strengths = csr_array(sources @ diags_array(1 / elements["mobility"]))
    columns = (np.cumsum(is_used) - 1).astype("i4")[columns]
    starts = np.concatenate(all_starts).astype("i4")
    return Pairs(rows, starts, columns, np.concatenate(all_values), strengths), rings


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
    native.evaluate(*_kernel(wavenumbers), len(own), own, strengths, len(points), points_3d, drops)
    comm.Allreduce(MPI.IN_PLACE, drops)
    return drops


def _kernel(wavenumbers: Wavenumbers | None) -> tuple[np.ndarray, int, int]:
    """Return the arguments by which the C code chooses between the steady kernel and the other."""
    return (np.empty(0), 0, 0) if wavenumbers is None else (tables(), *wavenumbers)
