"""Turn a .msh or .geo file into checked `MeshData`.

A geometry is first meshed by `geo`. `msh` parses the mesh, and this module picks out its cells,
facets and physical groups.
"""

from collections import defaultdict
from pathlib import Path

import numpy as np

from dualporosity.base.arrays import distinct
from dualporosity.base.files import read_bytes
from dualporosity.errors import InputError, about
from dualporosity.mesh import geo, msh
from dualporosity.mesh.data import Group, MeshData, row_labels

_MAP_SUFFIXES = (".geojson", ".shp", ".gpkg")


def read_mesh(path: Path) -> MeshData:
    """Read a Gmsh mesh or geometry, on this rank alone.

    Parameters
    ----------
    path : pathlib.Path
        A geometry if it ends in .geo, and else a mesh in the format MSH 2.2 or 4.1, ASCII or
        binary.

    Returns
    -------
    MeshData
        The cells in the file's order, with its physical groups, in the file's unit of length.
        Points that no cell uses are dropped.

    Raises
    ------
    InputError
        If the file cannot be read or meshed, or if its cells are not first-order triangles in a
        plane z = constant, or tetrahedra. The message starts with the path.

    Examples
    --------
    >>> data = read_mesh(Path("well.geo"))
    >>> names = [region.name for region in data.regions]
    """
    raw = read_bytes(path)
    with about(path):
        if path.suffix.lower() in _MAP_SUFFIXES:
            raise InputError(
                'it is a layer of a GIS, and no mesh. To mesh it, give shape = "map" with this as '
                "its outline or, in Python, a Map"
            )
        raw = geo.mesh(path) if path.suffix.lower() == ".geo" else msh.as_utf8(raw, path)
        data = _mesh_data(msh.parse(raw))
        data.check()
    return data


def _mesh_data(contents: msh.Contents) -> MeshData:
    """Take the elements of the highest dimension as cells, and those one lower as facets."""
    dim = max((block.dim for block in contents.blocks if len(block.nodes)), default=0)
    if dim < 2:
        raise InputError(
            "it has no triangles or tetrahedra. Either it is truncated, or its surfaces (volumes "
            "in 3D) are in no physical group, so that Gmsh did not save them"
        )
    listed, cell_groups = _elements(contents, dim)
    facets, facet_groups = _elements(contents, dim - 1)

    # MSH 2.2 lists a cell once for each of its groups.
    labels = row_labels(listed)
    rows = np.arange(len(listed))
    first = np.empty_like(rows)
    first[labels[::-1]] = rows[::-1]
    new = first[labels] == rows
    cells = listed[new]
    cell_of_row = (np.cumsum(new) - 1)[first[labels]]

    used = np.zeros(len(contents.points), bool)
    used[cells] = True
    renumbered = np.where(used, np.cumsum(used) - 1, -1)
    points = contents.points[used]
    if dim == 2 and np.ptp(points[:, 2]) > 1e-10 * np.ptp(points[:, :2], axis=0).max():
        raise InputError(
            "its triangles do not lie in a plane z = constant. Draw a 2D model in x and y; "
            "give a 3D model a Physical Volume"
        )
    return MeshData(
        points=points[:, :dim],
        cells=renumbered[cells],
        regions=[Group(g.name, g.tag, distinct(cell_of_row[g.members])) for g in cell_groups],
        boundaries=[Group(g.name, g.tag, renumbered[facets[g.members]]) for g in facet_groups],
    )


def _elements(contents: msh.Contents, dim: int) -> tuple[np.ndarray, list[Group]]:
    """Return the elements of one dimension as rows of point indices, and their groups."""
    rows = [np.empty((0, dim + 1), int)]
    members = defaultdict(list)
    count = 0
    for block in contents.blocks:
        if block.dim == dim:
            rows.append(block.nodes)
            for tag in np.unique(block.tags[block.tags > 0]):
                members[int(tag)].append(count + np.flatnonzero((block.tags == tag).any(axis=1)))
            count += len(block.nodes)
    groups = [
        Group(contents.names.get((dim, tag)) or str(tag), tag, np.concatenate(members[tag]))
        for tag in sorted(members)
    ]
    names = [group.name for group in groups]
    if len(set(names)) < len(names):
        raise InputError(f"two physical groups are both called '{max(names, key=names.count)}'")

    nodes = np.concatenate(rows)
    order = np.argsort(contents.node_tags)
    known = np.append(contents.node_tags[order], -1)
    found = np.searchsorted(known[:-1], nodes)
    missing = (known[found] != nodes) | (nodes < 0)
    if missing.any():
        raise InputError(f"an element uses node {nodes[missing][0]}, which the file does not list")
    return order[found], groups
