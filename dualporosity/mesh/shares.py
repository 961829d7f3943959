"""Cut a whole mesh into each rank's share: the cells that it owns, and a halo of ghost cells.

Owned cells are put in reverse Cuthill-McKee order, so that neighbours are close in memory.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from dualporosity.mesh.data import MeshData


@dataclass(frozen=True)
class Share:
    """One rank's part of a mesh. Its owned cells come first, and its ghost cells after them.

    Attributes
    ----------
    cells
        The local vertex numbers of each cell. Vertices are numbered as the cells meet them.
    points
        The coordinates of the vertices.
    origin
        The number in the whole mesh of each cell, and then of each vertex.
    homes
        For each entry of `origin`, the rank that owns it and its index in that rank's `origin`.
    """

    cells: np.ndarray
    points: np.ndarray
    origin: np.ndarray
    homes: np.ndarray


def shares(data: MeshData, graph: coo_array, owners: np.ndarray, ranks: int) -> list[Share]:
    """Return every rank's share, given the `cell_graph` and the rank that owns each cell.

    As in Firedrake, a facet or a vertex belongs to the highest rank that owns one of its cells.
    That rank holds both cells of the facet, so its halo has the neighbours on lower ranks.
    """
    here, there = owners[graph.row], owners[graph.col]
    inner = here == there
    lower = here > there
    within = csr_array((graph.data[inner], (graph.row[inner], graph.col[inner])), graph.shape)
    order = reverse_cuthill_mckee(within, symmetric_mode=True)
    halo = np.unique(np.column_stack([here[lower], graph.col[lower]]), axis=0)
    owned = _by_rank(order, owners[order], ranks)
    halos = _by_rank(halo[:, 1], halo[:, 0], ranks)

    cell_count = len(data.cells)
    local_number = np.empty(len(data.points), int)
    # It has a row for each cell and then each vertex. A higher rank overwrites a lower one's claim.
    homes = np.empty((cell_count + len(data.points), 2), int)
    found = []
    for rank, (own, ghosts) in enumerate(zip(owned, halos, strict=True)):
        cells = np.concatenate([own, ghosts])
        corners = data.cells[cells]
        flat = corners.ravel()
        places = np.arange(corners.size)
        local_number[flat[::-1]] = places[::-1]  # each vertex keeps its first place
        first = np.flatnonzero(local_number[flat] == places)
        vertices = flat[first]
        local_number[vertices] = np.arange(len(vertices))
        rows = np.concatenate([cells, cell_count + vertices])
        on_own_cell = first < len(own) * corners.shape[1]
        claimed = np.r_[: len(own), len(cells) + np.flatnonzero(on_own_cell)]
        homes[rows[claimed]] = np.column_stack([np.full(len(claimed), rank), claimed])
        origin = np.concatenate([cells, vertices])
        found.append((local_number[corners], data.points[vertices], origin, rows))
    return [Share(cells, points, origin, homes[rows]) for cells, points, origin, rows in found]


def _by_rank(values: np.ndarray, owners: np.ndarray, ranks: int) -> list[np.ndarray]:
    """Split values into one array for each rank, and keep their order."""
    ends = np.cumsum(np.bincount(owners, minlength=ranks))
    return np.split(values[np.argsort(owners, kind="stable")], ends[:-1])
