"""Recover a rock pressure of higher degree from the velocity, by Stenberg's (1991) post-processing.

With a velocity of degree k, the pressure has degree k - 1. Darcy's law gives the pressure's
gradient as -κ⁻¹u, and so a polynomial of degree k + 1 can be fitted to it in each cell.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dualporosity.discretisation.spaces import quadrature
from dualporosity.output.fields import Fields
from dualporosity.output.mesh_cache import once_per_mesh


def higher_degrees(
    fields: Fields, cells: np.ndarray, coordinates: np.ndarray, resistance: np.ndarray
) -> np.ndarray:
    """Return what post-processing adds to the fractures' pressure at some points, in Pa.

    That is the part above degree k - 1 of the polynomial of degree k + 1 whose gradient is nearest
    to -κ⁻¹u. The gradients are compared along a cell's edges, so that one least-squares fit on the
    reference cell serves all cells.

    Args:
        cells: The owned cell that holds each point.
        coordinates: Each point's barycentric coordinates, of shape (points, dim + 1).
        resistance: κ⁻¹ in each point's cell, of shape (points, dim, dim).
    """
    powers, (first, second), fit, projection = once_per_mesh(_reference_fit, fields)
    corners = fields.domain.cells.corners[cells]
    edges = corners[:, second] - corners[:, first]
    slopes = -np.einsum("cij,cnj->cin", edges @ resistance, fields.nodal("velocity", cells))
    basis = fields.spaces.pressure_basis
    remainders = _monomials(coordinates, powers) - basis(coordinates) @ projection
    return (remainders * np.tensordot(slopes, fit, ((1, 2), (1, 2)))).sum(axis=1)


class _ReferenceFit(NamedTuple):
    """The least-squares fit on the reference cell.

    Attributes:
        powers: The exponents of each monomial.
        edges: Two rows, with the corners at the two ends of each edge.
        fit: Takes the pressure's slopes to monomials, by (monomial, edge, node of the velocity).
        projection: The monomials' L² projections onto the pressure's own space, as columns.
    """

    powers: np.ndarray
    edges: np.ndarray
    fit: np.ndarray
    projection: np.ndarray


def _reference_fit(fields: Fields) -> _ReferenceFit:
    """Prepare the least-squares fit of a polynomial to its gradient, on the reference cell."""
    spaces = fields.spaces
    dim = spaces.dim
    candidates = itertools.product(range(spaces.degree + 2), repeat=dim)
    powers = np.array([power for power in candidates if 0 < sum(power) <= spaces.degree + 1])
    nodes, weights = quadrature(dim, 2 * spaces.degree + 2)

    first, second = np.array(list(itertools.combinations(range(dim + 1), 2))).T
    reference_edges = (np.eye(dim + 1)[second] - np.eye(dim + 1)[first])[:, 1:]
    root_weights = np.sqrt(weights)[:, None]
    gradients = [
        root_weights * (powers @ axis) * _monomials(nodes, powers - axis)
        for axis in np.eye(dim, dtype=int)
    ]
    monomial_slopes = np.tensordot(reference_edges, gradients, 1).reshape(-1, len(powers))
    inverse = np.linalg.pinv(monomial_slopes).reshape(len(powers), len(first), -1)
    fit = inverse @ (root_weights * spaces.velocity_basis(nodes))

    basis = spaces.pressure_basis
    projection = basis.inverse_mass @ (weights * basis(nodes).T) @ _monomials(nodes, powers)
    return _ReferenceFit(powers, np.array([first, second]), fit, projection)


def _monomials(coordinates: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Evaluate monomials about the reference cell's centre. The shape is (points, monomials)."""
    centred = coordinates[:, None, 1:] - 1 / coordinates.shape[1]
    return np.prod(centred ** np.maximum(powers, 0), axis=2)
