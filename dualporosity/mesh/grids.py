"""Structured meshes of simplices: the paper's geometries, and two more in 3D.

Each box of a tensor-product grid is cut along its main diagonal into 2 triangles or 6 tetrahedra
(Kuhn's triangulation), which is conforming.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from dualporosity.errors import InputError, suggestion
from dualporosity.mesh.data import Group, MeshData, outer_facets

Box = Sequence[tuple[float, float]]

#: For each name, the size of the domain and the boxes that make up its conduit.
SHAPES: dict[str, tuple[Sequence[float], list[Box]]] = {
    "square": ((1, 1), [[(0, 1), (0.5, 1)]]),
    "cube": ((1, 1, 1), [[(0, 1), (0.5, 1), (0, 1)]]),
    "vertical": ((1.5, 1.5), [[(0.5, 1), (0.5, 1.5)]]),
    "horizontal": ((1.5, 1.5), [[(0.25, 1.25), (0.25, 0.5)], [(1, 1.25), (0.25, 1.5)]]),
    "well3d": (
        (1.5, 1.5, 0.75),
        [[(0.25, 1.25), (0.25, 0.5), (0.25, 0.5)], [(1, 1.25), (0.25, 1.5), (0.25, 0.5)]],
    ),
}


def reference_mesh(name: str, n: int) -> MeshData:
    """Mesh one of the reference geometries on a regular grid.

    Parameters
    ----------
    name : {"square", "cube", "vertical", "horizontal", "well3d"}
        "square" and "cube" have sides of 1 m, and the conduit is the half with y > 0.5. "vertical"
        and "horizontal" are the paper's wells, in a square of 1.5 m. "well3d" is the horizontal
        well in a box that is 0.75 m deep.
    n : int
        The grid steps per metre. The conduit's walls must fall on the grid, as they do for any
        multiple of 4.

    Returns
    -------
    MeshData
        The mesh, for a `Problem` or a `Domain`. Its regions are `conduit` and `reservoir`, and
        their outer boundaries are `outlet` and `farfield`.

    Raises
    ------
    InputError
        If the name is unknown, or the grid does not fit the conduit.

    Examples
    --------
    >>> len(dp.reference_mesh("square", 4).cells)
    32
    """
    if name not in SHAPES:
        raise InputError(f"there is no reference mesh '{name}'. {suggestion(name, SHAPES)}")
    size, boxes = SHAPES[name]
    if n < 1 or (np.array(boxes) * n % 1).any():
        raise InputError(f"{n} steps per unit length do not fit '{name}'; use a multiple of 4")
    return grid_mesh([np.arange(round(length * n) + 1) / n for length in size], boxes)


def grid_mesh(axes: Sequence[np.ndarray], boxes: Sequence[Box]) -> MeshData:
    """Mesh the grid whose lines are at `axes`, with the groups of a `reference_mesh`.

    Cells whose centres lie in one of the `boxes` make up the conduit. Empty groups are left out.
    """
    dim = len(axes)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim)
    index = np.arange(len(points)).reshape([len(axis) for axis in axes])
    strides = np.array(index.strides) // index.itemsize
    # A simplex is a path from a box's lowest corner to its highest, along the axes in some order.
    orders = itertools.permutations(range(dim))
    paths = [np.cumsum([0, *strides[list(order)]]) for order in orders]
    lowest_corners = index[(slice(-1),) * dim].reshape(-1, 1)
    cells = np.concatenate([lowest_corners + path for path in paths])
    flipped = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[flipped, :2] = cells[flipped, 1::-1]

    centres = points[cells].mean(axis=1)
    in_conduit = np.zeros(len(cells), bool)
    for low, high in (np.transpose(box) for box in boxes):
        in_conduit |= ((low < centres) & (centres < high)).all(axis=1)
    outer, owners = outer_facets(cells)
    regions = [
        Group("conduit", 1, np.flatnonzero(in_conduit)),
        Group("reservoir", 2, np.flatnonzero(~in_conduit)),
    ]
    boundaries = [
        Group("outlet", 11, outer[in_conduit[owners]]),
        Group("farfield", 12, outer[~in_conduit[owners]]),
    ]
    return MeshData(
        points,
        cells,
        [group for group in regions if len(group.members)],
        [group for group in boundaries if len(group.members)],
    )
