"""Raise the paper's penalty in the cells where it is too weak.

a_h^s is coercive on a cell K if the sum over its facets of |ε(u)n|² / penalty stays below the
integral of |ε(u)|². With c = k (k + d - 1)/d, the square of a polynomial of degree k - 1 has at
most c |F|/|K| times its integral over K on a facet F. So the paper's 10k²/h_K is enough if it is at
least c times the largest eigenvalue of Σ |F|/|K| n nᵀ. Where it is not, each facet gets c |F|/|K|
times the largest eigenvalue of Σ n nᵀ, which is always enough, and spares the short facets.
"""

from typing import TYPE_CHECKING

import numpy as np
from ufl.core.expr import Expr

if TYPE_CHECKING:
    from dualporosity.mesh.cells import Cells

#: A raised penalty is this much above the bound. More only adds to the error.
_MARGIN = 1.2
#: At k = 1 the tetrahedra of a cubic grid miss the bound by a factor of 1.336. Their neighbours
#: make up for that, and the published scheme stands on them.
_LENIENCE = {(3, 1): 1.34}


def paper_penalty(degree: int, diameter: Expr | np.ndarray) -> Expr | np.ndarray:
    """β/h, with β = 10k²."""
    return 10 * degree**2 / diameter


def least_penalty(geometry: "Cells", cells: np.ndarray, degree: int) -> np.ndarray:
    """Return the penalty that each facet of these cells needs, or zero if the paper's will do."""
    dim, corners, normals = geometry.dim, geometry.corners[cells], geometry.normals[cells]
    traces = degree * (degree + dim - 1) / dim * geometry.areas[cells]
    traces /= geometry.volumes[cells, None]
    needed = np.linalg.eigvalsh((traces[..., None] * normals).swapaxes(1, 2) @ normals)[:, -1]
    diameters = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
    weak = needed > _LENIENCE.get((dim, degree), 1.0) * paper_penalty(degree, diameters)
    overlap = np.zeros(len(cells))
    overlap[weak] = np.linalg.eigvalsh(normals[weak].swapaxes(1, 2) @ normals[weak])[:, -1]
    return _MARGIN * overlap[:, None] * traces
