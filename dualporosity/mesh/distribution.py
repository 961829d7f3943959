"""Spread `MeshData` over the ranks as a Firedrake mesh, and read the groups of such a mesh.

Rank 0 partitions the cells and sends each rank its share, from which that rank builds its part of
the mesh. If Firedrake lacks the private parts for that, rank 0 builds the whole mesh, and Firedrake
distributes it by the same partition. Groups become DMPlex labels, Firedrake's subdomain ids.
"""

from collections.abc import Collection

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import coo_array

from dualporosity.backend.plex import (
    CELL_LABEL,
    FACET_LABEL,
    cell_points,
    declare_facet_tags,
    labelled_points,
    mesh_from_shares,
    mesh_from_whole,
    plex_of,
    set_label,
)
from dualporosity.backend.versions import UnsupportedFiredrake, note_fallback
from dualporosity.base.parallel import large, together
from dualporosity.mesh.data import Group, MeshData, cell_facets, cell_graph, row_labels
from dualporosity.mesh.partition import partition
from dualporosity.mesh.shares import shares


def distribute(
    data: MeshData | None, conduits: Collection[str], comm: MPI.Comm
) -> tuple[fd.MeshGeometry, np.ndarray]:
    """Distribute the mesh that rank 0 holds. It is collective, and other ranks give None.

    `conduits` has the names or numbers of the regions that will be conduits. Return the Firedrake
    mesh, and the index in `data.cells` of each owned cell.
    """
    try:
        return _distribute_shares(data, conduits, comm)
    except UnsupportedFiredrake as error:
        note_fallback(error, "Rank 0 builds the whole mesh instead, which takes longer")
        return _distribute_whole(data, conduits, comm)


def labelled(mesh: fd.MeshGeometry, label: str, points: np.ndarray) -> list[Group]:
    """Return a group for each value that a label has on any rank. It is collective.

    A group's members are indices into the flattened array of DMPlex `points`.
    """
    plex = plex_of(mesh)
    local = plex.getLabelIdIS(label).indices.tolist() if plex.hasLabel(label) else []
    groups = []
    for tag in sorted(set(mesh.comm.allreduce(local))):
        marked = np.zeros(plex.getChart()[1], bool)
        marked[labelled_points(plex, label, tag)] = True
        groups.append(Group(str(tag), tag, np.flatnonzero(marked[points])))
    return groups


def _owners(data: MeshData, graph: coo_array, conduits: Collection[str], ranks: int) -> np.ndarray:
    """Return the rank that is to own each cell."""
    in_conduit = np.zeros(len(data.cells), bool)
    for group in data.regions:
        if group.name in conduits or str(group.tag) in conduits:
            in_conduit[group.members] = True
    return partition(data, graph, in_conduit, ranks)


def _distribute_shares(
    data: MeshData | None, conduits: Collection[str], comm: MPI.Comm
) -> tuple[fd.MeshGeometry, np.ndarray]:
    """Send each rank its share, and let it build and label its own part of the mesh."""
    all_shares = None
    with together(comm):
        if data is not None:
            graph = cell_graph(data.cells)
            all_shares = shares(data, graph, _owners(data, graph, conduits, comm.size), comm.size)
            del graph
    share = large(comm).scatter(all_shares)
    del all_shares
    regions, boundaries = large(comm).bcast(data and (data.regions, data.boundaries))
    mesh = mesh_from_shares(share.cells, share.points, share.homes, comm)
    for group in regions:
        inside = np.isin(share.origin[: len(share.cells)], group.members)
        set_label(plex_of(mesh), CELL_LABEL, group.tag, np.flatnonzero(inside))
    if boundaries:
        _label_facets(mesh, share.origin, boundaries)
    points = cell_points(mesh)
    return mesh, share.origin[points.cells[: points.owned]]


def _label_facets(mesh: fd.MeshGeometry, origin: np.ndarray, boundaries: list[Group]) -> None:
    """Label this rank's facets in each group, by matching their vertices' numbers in `origin`."""
    plex = plex_of(mesh)
    points = cell_points(mesh)
    dim = mesh.geometric_dimension
    members = np.concatenate([group.members for group in boundaries])
    # Only a cell with at least `dim` vertices in the groups can have a facet in one.
    near = np.isin(origin, members)[points.vertices] @ np.ones(dim + 1, int) >= dim
    corners = cell_facets(origin[points.vertices[near]]).reshape(-1, dim)
    labels = row_labels(np.concatenate([members, corners]))
    *wanted, found = np.split(labels, np.cumsum([len(group.members) for group in boundaries]))
    candidates = points.facets[near].ravel()
    for group, own in zip(boundaries, wanted, strict=True):
        set_label(plex, FACET_LABEL, group.tag, candidates[np.isin(found, own)])
    plex.labelComplete(plex.getLabel(FACET_LABEL))
    declare_facet_tags(mesh, [group.tag for group in boundaries])


def _distribute_whole(
    data: MeshData | None, conduits: Collection[str], comm: MPI.Comm
) -> tuple[fd.MeshGeometry, np.ndarray]:
    """Build and label the whole DMPlex on rank 0, and let Firedrake distribute it."""
    dim = comm.bcast(data and data.points.shape[1])
    owners = np.empty(0, int)
    with together(comm):
        if data is not None:
            owners = _owners(data, cell_graph(data.cells), conduits, comm.size)
    if data is None:
        data = MeshData(np.empty((0, dim)), np.empty((0, dim + 1), int), [], [])
    # The DMPlex must have no vertex that is on no cell. Its vertices follow its cells.
    used, cells = np.unique(data.cells, return_inverse=True)
    cells = cells.reshape(data.cells.shape).astype(PETSc.IntType)
    plex = PETSc.DMPlex().createFromCellList(dim, cells, data.points[used], comm=comm)
    for label in (CELL_LABEL, FACET_LABEL):
        plex.createLabel(label)
    for group in data.regions:
        set_label(plex, CELL_LABEL, group.tag, group.members)
    for group in data.boundaries:
        on_cells = group.members[np.isin(group.members, used).all(axis=1)]
        vertices = (len(cells) + np.searchsorted(used, on_cells)).astype(PETSc.IntType)
        facets = np.array([facet for row in vertices for facet in plex.getFullJoin(row)], int)
        first, end = plex.getHeightStratum(1)  # two corners that share no edge join in a cell
        set_label(plex, FACET_LABEL, group.tag, facets[(first <= facets) & (facets < end)])
    return mesh_from_whole(plex, owners, comm)
