"""Correct the flow's flux near wells and pipes, so that it converges on their resolved sources.

The flow draws each element's inflow from the cells by weights that suffice for the pressure. The
near field of particles stands on better ones (pipes/resolved.py). With s for the difference between
the two sources, the flux that makes it up is the solution of

    K⁻¹ u + ∇p = 0,        ∇·u = s.

Each element's part of s sums to zero, so u dies out within the cells that the sources cover. It is
therefore found on that patch alone, with no flow through the patch's edge or through a fault. The
method is the flow's own: the hybridised mixed method of Brezzi, Douglas and Marini. So the
corrected flux keeps its continuous normal part. All of this runs on one rank.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from dualporosity.base.arrays import distinct
from dualporosity.discretisation.spaces import Spaces
from dualporosity.mesh.cells import components
from dualporosity.mesh.data import facet_corners
from dualporosity.particles.mesh import WholeMesh, corner_order

#: So many consecutive elements share a patch, which bounds the memory that its factors take.
_ELEMENTS_PER_PATCH = 64


class SourceDifference(NamedTuple):
    """The source s, as a sum of entries. Each array has a row for each entry.

    Attributes:
        element, cell: The element that the entry belongs to, and the cell that it lies in.
        moments: Its moments against the pressure's basis in m³/s, by (entry, node).
    """

    element: np.ndarray
    cell: np.ndarray
    moments: np.ndarray


def flux_correction(
    mesh: WholeMesh,
    spaces: Spaces,
    resistance: np.ndarray,
    is_barrier: np.ndarray,
    source: SourceDifference,
) -> np.ndarray:
    """Return the flux u by (cell, node, axis): in m/s, or in 2D through the whole thickness.

    Args:
        resistance: K⁻¹, by (cell, axis, axis).
        is_barrier: By (cell, facet), marks the facets that u must not cross.
    """
    flux = np.zeros((mesh.count, spaces.velocity_basis.size, mesh.dim))
    neighbours = np.where(is_barrier, -1, mesh.neighbours)
    patch_numbers = source.element // _ELEMENTS_PER_PATCH
    for number in distinct(patch_numbers):
        in_patch = patch_numbers == number
        covered = source.cell[in_patch]
        cells = distinct(np.append(covered, neighbours[covered]))
        cells = cells[cells >= 0]
        moments = np.zeros((len(cells), spaces.pressure_basis.size))
        np.add.at(moments, np.searchsorted(cells, covered), source.moments[in_patch])
        flux[cells] += _Patch(mesh, spaces, cells, neighbours).solve(resistance[cells], moments)
    return flux


class _Patch:
    """Some cells, in ascending order, with the unknown pressures on their facets.

    Args:
        neighbours: By (cell of the mesh, facet), the cell that the flux may pass into, or -1.
    """

    def __init__(
        self, mesh: WholeMesh, spaces: Spaces, cells: np.ndarray, neighbours: np.ndarray
    ) -> None:
        self._mesh = mesh
        self._spaces = spaces
        self._cells = cells
        rows, facets = np.nonzero(np.isin(neighbours[cells], cells))
        beyond = np.searchsorted(cells, neighbours[cells[rows], facets])
        _, self._pieces = components(len(cells), rows, beyond)

        # A facet between two cells of the patch has one label, and any other has its own.
        labels = -1 - np.arange(len(cells) * (mesh.dim + 1)).reshape(len(cells), -1)
        labels[rows, facets] = np.minimum(rows, beyond) * len(cells) + np.maximum(rows, beyond)
        facet_numbers = np.unique(labels, return_inverse=True)[1].reshape(labels.shape)
        unknowns = spaces.trace_basis.size * facet_numbers[..., None] + self._node_numbers()
        self._unknowns = unknowns.reshape(len(cells), -1)

    def _node_numbers(self) -> np.ndarray:
        """Number each facet's nodes alike from both of its sides, by (cell, facet, node)."""
        dim = self._mesh.dim
        corners = self._mesh.corners[self._cells][:, facet_corners(dim)]
        ranks = np.argsort(corner_order(corners.reshape(-1, dim, dim)), axis=1)
        # With irrational weights for the sorted corners, no two nodes get the same key.
        keys = np.sqrt([2, 3, 5])[ranks] @ self._spaces.trace_basis.nodes.T
        return np.argsort(np.argsort(keys, axis=1), axis=1).reshape(len(corners), dim + 1, -1)

    def solve(self, resistance: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Return the flux whose divergence has some moments, by (cell, node, axis)."""
        count, size = moments.shape
        moments = self._balanced(moments)[..., None]
        tests = self._tests()
        # The flux in a cell is linear in its pressures: first its own, and then its facets'.
        responses = np.einsum(
            "nm,cij,cpmj->cnip",
            self._spaces.velocity_basis.inverse_mass,
            np.linalg.inv(resistance) / self._mesh.volumes[self._cells, None, None],
            tests,
            optimize=True,
        ).reshape(count, -1, tests.shape[1])
        matrices = tests.reshape(count, tests.shape[1], -1) @ responses

        # Static condensation leaves the facets' pressures.
        inverse = np.linalg.inv(matrices[:, :size, :size])
        coupling = matrices[:, :size, size:]
        eliminated = coupling.swapaxes(1, 2) @ inverse
        schur = matrices[:, size:, size:] - eliminated @ coupling
        on_facets = self._solve_on_facets(schur, -eliminated @ moments)[..., None]
        in_cells = inverse @ (moments - coupling @ on_facets)
        flux = responses @ np.concatenate([in_cells, on_facets], axis=1)
        return flux.reshape(count, -1, self._mesh.dim)

    def _balanced(self, moments: np.ndarray) -> np.ndarray:
        """Remove the net source of each connected piece of the patch, which no flux can supply.

        It is small: the two sources differ a little in what they pass through a fault.
        """
        pieces = self._pieces
        sizes = abs(moments).sum(axis=1)
        shares = sizes / np.maximum(np.bincount(pieces, sizes), 1e-100)[pieces]
        excess = shares * np.bincount(pieces, moments.sum(axis=1))[pieces]
        return moments - np.outer(excess, self._spaces.pressure_basis.means)

    def _tests(self) -> np.ndarray:
        """Return the matrices of (∇·u, q) and then -<u·n, q̄>, by (cell, test, node, axis)."""
        spaces = self._spaces
        gradients = self._mesh.gradients[self._cells]
        gradients = gradients * self._mesh.volumes[self._cells, None, None]
        slopes = spaces.pressure_basis.mass @ spaces.slopes
        divergence = np.einsum("aqn,caj->cqnj", slopes, gradients[:, 1:])
        # The gradient opposite a facet, times dim and the volume, is its area times -n.
        traces = spaces.on_facets(np.eye(spaces.velocity_basis.size)) @ spaces.trace_basis.mass
        inflow = np.einsum("nfq,cfj->cfqnj", traces, spaces.dim * gradients)
        return np.hstack([divergence, inflow.reshape(len(gradients), -1, *divergence.shape[2:])])

    def _solve_on_facets(self, matrices: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """Assemble the cells' condensed systems, and return the pressures by (cell, unknown)."""
        unknowns = self._unknowns
        # Each piece's pressure is free up to a constant. Its loads balance, so a leak at one of
        # its unknowns fixes that constant and passes no water.
        _, first_cells = np.unique(self._pieces, return_index=True)
        matrices[first_cells, 0, 0] *= 2
        rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None])
        matrix = coo_array((matrices.ravel(), (rows.ravel(), columns.ravel()))).tocsc()
        factors = splu(
            matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        return factors.solve(np.bincount(unknowns.ravel(), loads.ravel()))[unknowns]
