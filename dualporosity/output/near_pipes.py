"""The pressure at points near pipes, which varies too fast for the cells' own polynomials.

Two things are added to the mesh's pressure there. One is the pipes' near field. The other is
Stenberg's (1991) post-processing, which takes two more degrees of the spread sources' pressure from
the velocity.
"""

import itertools

import numpy as np

from dualporosity.discretisation.spaces import quadrature
from dualporosity.output.fields import Fields
from dualporosity.pipes.near_field import drop_at
from dualporosity.pipes.surroundings import as_records


def near_field_drop(fields: Fields, points: np.ndarray) -> np.ndarray:
    """Return by how much the near field lowers the pressure at some points of the rock.

    It is collective. It is zero out of the pipes' reach, and in a solution that was saved without
    a near field.
    """
    if not len(table := fields.lines.get("near_field", np.empty(0))):
        return np.zeros(len(points))
    elements = as_records(table)
    inflows = fields.lines["inflow"][-len(elements) :] * np.linalg.norm(elements["step"], axis=1)
    return drop_at(points, elements, inflows, fields.domain.comm)


def higher_degrees(fields: Fields, cells: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Return what the pressure lacks at some points, given their cells and barycentric coordinates.

    That is the part above degree k - 1 of the polynomial of degree k + 1 whose gradient is nearest
    to -κ⁻¹u. Gradients are compared along a cell's edges, so one fit serves all cells.
    """
    spaces, dim = fields.spaces, fields.spaces.dim
    exponents = itertools.product(range(spaces.degree + 2), repeat=dim)
    powers = np.array([each for each in exponents if 0 < sum(each) <= spaces.degree + 1])
    nodes, weights = quadrature(dim, 2 * spaces.degree + 2)

    def monomials(places: np.ndarray, powers: np.ndarray) -> np.ndarray:
        return np.prod((places[:, None, 1:] - 1 / (dim + 1)) ** np.maximum(powers, 0), axis=2)

    # The fit takes the slopes of the pressure along all edges, at the quadrature points.
    pairs = np.array(list(itertools.combinations(range(dim + 1), 2)))
    edges = (np.eye(dim + 1)[pairs[:, 1]] - np.eye(dim + 1)[pairs[:, 0]])[:, 1:]
    steps, root = np.eye(dim, dtype=int), np.sqrt(weights)[:, None]
    gradients = [root * (powers @ step) * monomials(nodes, powers - step) for step in steps]
    inverse = np.linalg.pinv(np.tensordot(edges, gradients, 1).reshape(-1, len(powers)))
    fit = inverse.reshape(len(powers), len(edges), -1) @ (root * spaces.velocity_basis(nodes))

    assert fields.resistance is not None
    corners = fields.domain.cells.corners[cells]
    along_edges = (corners[:, pairs[:, 1]] - corners[:, pairs[:, 0]]) @ fields.resistance[cells]
    slopes = -np.einsum("cij,cnj->cin", along_edges, fields.nodal("velocity", cells))
    basis = spaces.pressure_basis
    projection = basis.inverse_mass @ (weights * basis(nodes).T) @ monomials(nodes, powers)
    lacking = monomials(coordinates, powers) - basis(coordinates) @ projection
    return np.einsum("cm,min,cin->c", lacking, fit, slopes, optimize=True)
