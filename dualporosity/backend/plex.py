"""Build a distributed Firedrake mesh from arrays, and read its DMPlex.

Firedrake would build the whole DMPlex on one rank, move it, and move it again to add the halo. In
`mesh_from_shares` each rank builds its own part once, and Firedrake takes it as it takes a
checkpoint's. That needs private parts, so `mesh_from_whole` is the usual route, as a fallback.

A *point* is a cell, face, edge or vertex of the DMPlex, by its local number. Its *home* is the rank
that owns it, with its number there.
"""

from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from dualporosity.backend import petsc
from dualporosity.backend.preparation import prepare_firedrake
from dualporosity.backend.versions import private_parts
from dualporosity.base.arrays import distinct

# Every `Domain` imports this module, so an untested Firedrake is reported before it is used.
prepare_firedrake()

#: The labels in which Firedrake looks for the subdomain ids of cells and of facets.
CELL_LABEL, FACET_LABEL = "Cell Sets", "Face Sets"
_CLASSES = ("pyop2_core", "pyop2_owned", "pyop2_ghost")
_BUILDING = "to build each rank's part of a mesh"


class CellPoints(NamedTuple):
    """The DMPlex points of a rank's cells, in Firedrake's order: owned cells first, then ghosts."""

    #: The number of owned cells.
    owned: int
    cells: np.ndarray
    #: Both have the shape (cells, dim + 1). Facet i lies opposite vertex i.
    vertices: np.ndarray
    facets: np.ndarray


def plex_of(mesh: fd.MeshGeometry) -> PETSc.DMPlex:
    """Return a mesh's DMPlex, or raise `UnsupportedFiredrake`."""
    with private_parts("to read a mesh's topology"):
        return mesh.topology_dm


def cell_points(mesh: fd.MeshGeometry) -> CellPoints:
    """Return the points of each cell of a mesh of simplices. It is collective."""
    try:
        owned = int(mesh.cell_set.size)
        closure = mesh.cell_closure
    except AttributeError:
        return _cell_points_from_sections(mesh)
    corners = mesh.ufl_cell().num_vertices
    return CellPoints(owned, closure[:, -1], closure[:, :corners], closure[:, -corners - 1 : -1])


def cell_edges(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return the points of each tetrahedron's six edges, in FIAT's order. It is collective."""
    try:
        return mesh.cell_closure[:, 4:10]
    except AttributeError:
        return _points_of_nodes(fd.FunctionSpace(mesh, "N1curl", 1))


def _cell_points_from_sections(mesh: fd.MeshGeometry) -> CellPoints:
    """Find the points through three spaces, with one node on each cell, vertex and facet."""
    elements = [("DG", 0), ("CG", 1), ("HDiv Trace", 0)]
    spaces = [fd.FunctionSpace(mesh, family, degree) for family, degree in elements]
    cells, vertices, facets = map(_points_of_nodes, spaces)
    return CellPoints(len(fd.Function(spaces[0]).dat.data_ro), cells[:, 0], vertices, facets)


def _points_of_nodes(space: fd.functionspaceimpl.WithGeometry) -> np.ndarray:
    """Return the point of each cell's nodes, in a space that has one node on a point at most."""
    with private_parts("to read a mesh's topology"):
        section = space.dm.getLocalSection()
        points = [point for point in range(*section.getChart()) if section.getDof(point)]
        point_of_node = np.empty(len(points), PETSc.IntType)
        point_of_node[[section.getOffset(point) for point in points]] = points
        return point_of_node[space.cell_node_list]


def mesh_from_whole(
    plex: PETSc.DMPlex, owners: np.ndarray, comm: MPI.Comm
) -> tuple[fd.MeshGeometry, np.ndarray]:
    """Distribute a DMPlex that rank 0 holds, through Firedrake's `Mesh`. It is collective.

    `owners` has the rank of each cell, and is empty on the other ranks. Return the mesh, and the
    number that each owned cell had before.
    """
    # Labels travel with the cells. One for each binary digit is far cheaper than a value for each.
    numbers = np.arange(len(owners))
    digits = [f"cell number, digit {n}" for n in range(comm.bcast(len(owners)).bit_length())]
    for digit, label in enumerate(digits):
        set_label(plex, label, 1, np.flatnonzero(numbers >> digit & 1))
    sizes = np.bincount(owners, minlength=comm.size).astype(PETSc.IntType)
    partition = sizes, np.argsort(owners, kind="stable").astype(PETSc.IntType)
    mesh = fd.Mesh(plex, comm=comm, distribution_parameters={"partition": partition})

    plex = plex_of(mesh)
    numbers = np.zeros(plex.getChart()[1], int)
    for digit, label in enumerate(digits):
        numbers[labelled_points(plex, label, 1)] += 1 << digit
        plex.removeLabel(label)
    points = cell_points(mesh)
    return mesh, numbers[points.cells[: points.owned]]


@private_parts(_BUILDING)
def mesh_from_shares(
    cells: np.ndarray, coordinates: np.ndarray, homes: np.ndarray, comm: MPI.Comm
) -> fd.MeshGeometry:
    """Build a mesh from each rank's share, or raise `UnsupportedFiredrake`. It is collective.

    `cells` has the local vertex numbers of the owned cells and then the ghosts. `homes` has a row
    for each cell and then each vertex. The mesh's DMPlex starts with those points, in that order.
    """
    from firedrake.mesh import make_mesh_from_mesh_topology

    count = len(cells)
    dim = coordinates.shape[1]
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(dim)
    corners = np.ascontiguousarray(cells, PETSc.IntType)
    petsc.call("DMPlexBuildFromCellList", plex, count, len(coordinates), dim + 1, corners)
    # PETSc matches the ranks' edges and faces by their vertices, and allows no shared cell yet.
    plex.setPointSF(_star_forest(comm, homes, first=count))
    plex.interpolate()
    homes, border = _homes_of_all_points(plex, cells, homes[:count])
    plex.setPointSF(_star_forest(comm, homes))
    plex.getCoordinateDM().setPointSF(plex.getPointSF())
    petsc.call("DMPlexSetOverlap", plex, None, int(comm.size > 1))
    coordinates = np.ascontiguousarray(coordinates, PETSc.RealType)
    petsc.call("DMPlexBuildCoordinatesFromCellList", plex, dim, coordinates)

    plex.setName(f"{fd.DEFAULT_MESH_NAME}_topology")
    topology = _topology(plex, homes[:, 0] != comm.rank, border, comm)
    return make_mesh_from_mesh_topology(topology, fd.DEFAULT_MESH_NAME)


@private_parts(_BUILDING)
def declare_facet_tags(mesh: fd.MeshGeometry, tags: list[int]) -> None:
    """Let `ds` and `dS` accept tags that were put in the facet label after the mesh was made."""
    for facets in (mesh.exterior_facets, mesh.interior_facets):
        facets.unique_markers = np.union1d(facets.unique_markers, tags).astype(int)


def merge(plex: PETSc.DMPlex, values: np.ndarray, operation: MPI.Op) -> None:
    """Combine, in place, the values that the ranks have for each point. It is collective.

    `values` holds doubles or 64-bit integers. Every rank that has a point gets the result.
    """
    if plex.comm.size > 1:
        forest = plex.getPointSF()
        unit = MPI.DOUBLE if values.dtype.kind == "f" else MPI.INT64_T
        own = values.copy()
        forest.reduceBegin(unit, own, values, operation)
        forest.reduceEnd(unit, own, values, operation)
        own = values.copy()
        forest.bcastBegin(unit, own, values, MPI.REPLACE)
        forest.bcastEnd(unit, own, values, MPI.REPLACE)


def set_label(plex: PETSc.DMPlex, name: str, value: int, points: np.ndarray) -> None:
    """Give one value of a label to some points, which may repeat."""
    members = PETSc.IS().createGeneral(distinct(points.astype(PETSc.IntType)), comm=PETSc.COMM_SELF)
    plex.createLabel(name)
    plex.getLabel(name).setStratumIS(value, members)


def labelled_points(plex: PETSc.DMPlex, name: str, value: int) -> np.ndarray:
    """Return this rank's points that have one value of a label."""
    if plex.hasLabel(name) and plex.getStratumSize(name, value):
        return plex.getStratumIS(name, value).indices
    return np.empty(0, PETSc.IntType)


def _star_forest(comm: MPI.Comm, homes: np.ndarray, first: int = 0) -> PETSc.SF:
    """Return the star forest that links the points from `first` on to homes on other ranks."""
    leaves = (first + np.flatnonzero(homes[first:, 0] != comm.rank)).astype(PETSc.IntType)
    forest = PETSc.SF().create(comm)
    forest.setGraph(len(homes), leaves, homes[leaves].astype(PETSc.IntType))
    return forest


def _homes_of_all_points(
    plex: PETSc.DMPlex, cells: np.ndarray, cell_homes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return every point's home, and the closures of the cells that touch another rank's.

    PETSc may have given an edge or a face to a rank that has it only in its halo. Here it goes to
    the highest rank that owns one of its cells.
    """
    rank = plex.comm.rank
    count = len(cells)
    size = plex.getChart()[1]
    holders = np.ones(size, np.int64)
    merge(plex, holders, MPI.SUM)
    touching = distinct(np.nonzero(holders[count:][cells] > 1)[0])
    border = np.array([plex.getTransitiveClosure(cell)[0] for cell in touching.tolist()], int)
    border = border.reshape(len(touching), 2 ** cells.shape[1] - 1)
    # A claim packs a rank and its number for the point, so that the largest is the highest rank's.
    claims = (rank << 32) + np.arange(size)
    own = border[cell_homes[touching, 0] == rank]
    kept = claims.copy()
    claims[border] = -1
    claims[own] = kept[own]
    merge(plex, claims, MPI.MAX)
    homes = np.column_stack([claims >> 32, claims & 0xFFFFFFFF])
    homes[:count] = cell_homes
    return homes, border


def _topology(plex: PETSc.DMPlex, ghost: np.ndarray, border: np.ndarray, comm: MPI.Comm) -> Any:
    """Sort the points into PyOP2's three classes, and return Firedrake's `MeshTopology`.

    A point is a ghost if another rank owns it. Otherwise it is "owned" if one of its cells has a
    ghost point, and "core" if none has.
    """
    from firedrake.mesh import DISTRIBUTION_PARAMETERS_NOOP, MeshTopology

    classes = np.zeros(len(ghost), int)
    classes[border[ghost[border].any(axis=1)]] = 1
    classes[ghost] = 2
    # The points of each dimension follow the cells' order already, and need only be interleaved.
    strata = [slice(*plex.getDepthStratum(depth)) for depth in range(plex.getDimension() + 1)]
    places = classes.astype(float)
    for stratum in strata:
        places[stratum] += np.linspace(0, 1, stratum.stop - stratum.start, endpoint=False)
    order = np.argsort(places, kind="stable").astype(PETSc.IntType)
    # Firedrake counts each class point by point, in Python, so they are filled afterwards.
    for name in _CLASSES:
        plex.createLabel(name)
    topology = MeshTopology(
        plex,
        plex.getName(),
        reorder=True,
        distribution_parameters=DISTRIBUTION_PARAMETERS_NOOP,
        perm_is=PETSc.IS().createGeneral(order, comm=plex.comm),
        comm=comm,
    )
    for number, name in enumerate(_CLASSES):
        set_label(plex, name, 1, np.flatnonzero(classes == number))
    topology._entity_classes[:] = [np.bincount(classes[s], minlength=3).cumsum() for s in strata]
    del topology.cell_set  # cached while it was empty
    # Meshes that are refined from this one get the halo that is named here.
    topology._distribution_parameters["overlap_type"] = (fd.DistributedMeshOverlapType.FACET, 1)
    return topology
