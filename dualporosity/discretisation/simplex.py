"""Evaluate forms on simplices that are not cells of the mesh, such as a macrofracture's elements.

A kernel is compiled on a mesh of one simplex. Each real simplex is laid flat, and its corners reach
the kernel as that mesh's coordinates. Nothing here is collective.
"""

from functools import cache

import firedrake as fd
import numpy as np
from mpi4py import MPI

from dualporosity.mesh.data import lengths


@cache
def unit_simplex(dim: int) -> fd.MeshGeometry:
    """Return this rank's own mesh of one interval, triangle or tetrahedron."""
    if dim == 1:
        return fd.UnitIntervalMesh(1, comm=MPI.COMM_SELF)
    make = fd.UnitTriangleMesh if dim == 2 else fd.UnitTetrahedronMesh
    return make(comm=MPI.COMM_SELF)


def laid_flat(corners: np.ndarray) -> np.ndarray:
    """Return the corners of congruent simplices in one dimension less, by (simplex, corner, axis).

    The first corner is the origin, the second lies on the first axis, and a third lies above that.
    """
    edges = corners[:, 1:] - corners[:, :1]
    flat = np.zeros((*corners.shape[:2], corners.shape[2] - 1))
    base = flat[:, 1, 0] = lengths(edges[:, 0])
    if corners.shape[1] == 3:
        flat[:, 2, 0] = (edges[:, 0] * edges[:, 1]).sum(axis=1) / base
        flat[:, 2, 1] = lengths(np.cross(edges[:, 0], edges[:, 1])) / base
    return flat


def vectors_laid_flat(corners: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Express vectors along simplices, by (simplex, node, axis), in the axes of `laid_flat`."""
    edges = corners[:, 1:] - corners[:, :1]
    flat_axes = np.linalg.solve(laid_flat(corners)[:, 1:], edges)
    return vectors @ flat_axes.swapaxes(1, 2)
