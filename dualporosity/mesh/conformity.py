"""Check that the parts of a mesh share nodes where they touch. No fluid would cross otherwise.

Where they do not, each side has exterior facets. Rank 0 gathers all exterior facets, pairs those
that are near and face each other, and tests whether one lies in the other's cell.
"""

import numpy as np

from dualporosity.base.parallel import large, together
from dualporosity.errors import InputError
from dualporosity.mesh.cells import Cells, barycentric
from dualporosity.mesh.data import Group, place
from dualporosity.mesh.search import tree_of


def check_conformity(cells: Cells, regions: list[Group]) -> None:
    """Refuse an exterior facet that lies against, or inside, a cell of another part.

    Two parts differ in region or are not connected. A crack within one part is allowed, and acts as
    a sealed fault. The call is collective.
    """
    region = np.full(cells.count, len(regions))
    for number, group in enumerate(regions):
        region[group.members] = number
    piece = cells.pieces(np.arange(cells.count))[1]
    outer_cells = np.nonzero(cells.exterior)[0]
    local = (
        cells.facet_points(cells.exterior),
        cells.normals[cells.exterior],
        cells.corners[outer_cells],
        cells.gradients[outer_cells],
        region[outer_cells],
        piece[outer_cells],
    )
    gathered = large(cells.comm).gather(local)
    with together(cells.comm):
        if gathered is not None:
            names = [f"'{group.name}'" for group in regions] + ["cells in no region"]
            _refuse_touching(
                names, *(np.concatenate(parts) for parts in zip(*gathered, strict=True))
            )


def _refuse_touching(
    names: list[str],
    facets: np.ndarray,
    normals: np.ndarray,
    corners: np.ndarray,
    gradients: np.ndarray,
    region: np.ndarray,
    piece: np.ndarray,
) -> None:
    """Raise an `InputError` at the first contact. Each array has a row for each exterior facet.

    `facets` and `normals` are the facet's corners and outward normal. The others describe its cell.
    """
    centres = facets.mean(axis=1)
    tree, origin = tree_of(centres)
    nearest = tree.query(centres - origin, k=min(8, len(centres)))[1]
    one = np.repeat(np.arange(len(centres)), nearest.shape[1])
    other = nearest.ravel()
    apart = (region[one] != region[other]) | (piece[one] != piece[other])
    facing = apart & (np.einsum("ij,ij->i", normals[one], normals[other]) < -0.5)
    one, other = one[facing], other[facing]
    # Two polygons that approximate one curve cross each other near their corners.
    for corner in range(facets.shape[1]):
        points = 0.9 * facets[one, corner] + 0.1 * centres[one]
        inside = barycentric(corners[other], gradients[other], points).min(axis=1) > -1e-6
        if inside.any():
            hit = inside.argmax()
            raise InputError(
                f"{names[region[one[hit]]]} and {names[region[other[hit]]]} touch near "
                f"{place(points[hit])} without sharing nodes, so no fluid could cross. In Gmsh, "
                "join the shapes with BooleanFragments (OpenCASCADE), or build both from the same "
                "curves and surfaces and call Coherence"
            )
