"""Spread `MeshData` over the ranks as a Firedrake mesh, or find the groups of such a mesh."""

from collections.abc import Collection

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from firedrake.petsc import PETSc
from mpi4py import MPI

from dualporosity.base.parallel import large, offset
from dualporosity.mesh.data import Group, MeshData, cell_facets, row_labels

CELL_LABEL, FACET_LABEL = "Cell Sets", "Face Sets"


def distribute(data: MeshData | None, conduits: Collection[str], comm: MPI.Comm) -> fd.MeshGeometry:
    """Distribute the mesh that rank 0 holds, with its groups as Firedrake's subdomain ids.

    Conduit and rock cells differ in cost, and the solvers visit them in turn, so each rank gets
    an equal share of each.
    """
    cells, points = None, None
    parts: tuple[list[int] | None, np.ndarray | None] = (None, None)
    if data is not None:
        cells, points = data.cells, data.points
        free = np.zeros(len(cells), bool)
        for group in data.regions:
            free[group.members] |= group.name in conduits or str(group.tag) in conduits
        centres = points[cells].mean(axis=1)
        halves = (_bisect(centres, np.flatnonzero(part), comm.size) for part in (free, ~free))
        shares = [np.sort(np.concatenate(pair)) for pair in zip(*halves, strict=True)]
        parts = ([len(share) for share in shares], np.concatenate(shares).astype(PETSc.IntType))
    dim, regions, boundaries = large(comm).bcast(
        data and (data.points.shape[1], data.regions, data.boundaries)
    )
    plex = plex_from_cell_list(dim, cells, points, comm)
    mesh = fd.Mesh(plex, comm=comm, distribution_parameters={"partition": parts})

    closure, origin = mesh.cell_closure, _input_points(mesh)
    cell_count = comm.bcast(data and len(data.cells))
    for group in regions:
        inside = np.isin(origin[closure[:, -1]], group.members)
        _label(mesh, CELL_LABEL, group.tag, closure[inside, -1])

    corners = cell_facets(origin[closure[:, : dim + 1]] - cell_count)
    members = np.concatenate([np.empty((0, dim), int), *(group.members for group in boundaries)])
    near = np.isin(corners, members).all(axis=2)
    labels = row_labels(np.concatenate([members, corners[near]]))
    *wanted, found = np.split(labels, np.cumsum([len(g.members) for g in boundaries], dtype=int))
    candidates = closure[:, -dim - 2 : -1][near]
    for group, own in zip(boundaries, wanted, strict=True):
        _label(mesh, FACET_LABEL, group.tag, candidates[np.isin(found, own)])
    if boundaries:
        fd.cython.dmcommon.complete_facet_labels(mesh.topology_dm)
        # Firedrake has listed the tags already, when there were none.
        for facets in (mesh.exterior_facets, mesh.interior_facets):
            facets.unique_markers = np.array([group.tag for group in boundaries])
    return mesh


def labelled(mesh: fd.MeshGeometry, label: str, points: np.ndarray) -> list[Group]:
    """Return each value of a label as a group, whose members index the flattened points."""
    plex = mesh.topology_dm
    local = plex.getLabelIdIS(label).indices.tolist() if plex.hasLabel(label) else []
    groups = []
    for tag in sorted(set(mesh.comm.allreduce(local))):
        marked = np.zeros(plex.getChart()[1], bool)
        if tag in local and plex.getStratumSize(label, tag):
            marked[plex.getStratumIS(label, tag).indices] = True
        groups.append(Group(str(tag), tag, np.flatnonzero(marked[points])))
    return groups


def input_cells(mesh: fd.MeshGeometry) -> np.ndarray:
    """Number the owned cells of a mesh from `distribute` as its file does."""
    return _input_points(mesh)[mesh.cell_closure[: mesh.cell_set.size, -1]]


def _input_points(mesh: fd.MeshGeometry) -> np.ndarray:
    points = np.arange(mesh.topology_dm.getChart()[1])
    forest = mesh.topology.sfBC
    if forest:
        count = forest.getGraph()[0]
        roots = offset(mesh.comm, count) + np.arange(count)
        forest.bcastBegin(MPI.INT64_T, roots, points, MPI.REPLACE)
        forest.bcastEnd(MPI.INT64_T, roots, points, MPI.REPLACE)
    return points


def _label(mesh: fd.MeshGeometry, name: str, tag: int, points: np.ndarray) -> None:
    mesh.topology_dm.createLabel(name)
    members = PETSc.IS().createGeneral(np.unique(points), comm=PETSc.COMM_SELF)
    mesh.topology_dm.getLabel(name).setStratumIS(tag, members)


def _bisect(centres: np.ndarray, cells: np.ndarray, parts: int) -> list[np.ndarray]:
    """Cut cells into equal parts, again and again across the axis of widest spread."""
    if parts == 1 or not len(cells):
        return [cells] * parts
    order = np.argsort(centres[cells, centres[cells].var(axis=0).argmax()], kind="stable")
    left = parts // 2
    low, high = np.split(cells[order], [len(cells) * left // parts])
    return _bisect(centres, low, left) + _bisect(centres, high, parts - left)
