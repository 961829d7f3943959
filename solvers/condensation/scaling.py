"""Diagonal scaling of the facet system, so that no solver sees its units or contrasts.

Each row and column is divided by the root of its pivot, which is symmetric Jacobi scaling. A saddle
point has zeros on its diagonal, so there the pivot includes an estimate of the Schur complement.
For Krylov methods, each field then gets a weight. All functions are collective.
"""

import numpy as np
from dualporosity.solvers.system import Gather, HybridSystem, Kind, apply
from firedrake.petsc import PETSc
from mpi4py import MPI

from dualporosity.base.parallel import totals


def pivot_parts(
    system: HybridSystem, matrix: PETSc.Mat, gathers: list[Gather]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the two parts of each owned unknown's pivot: its diagonal entry, and its compliance.

    Only a normal stress has a compliance. Beside tight rock, or on a plane of symmetry, that stress
    is a Lagrange multiplier, whose pivot comes from eliminating the velocity. The compliance is the
    diagonal of B diag(A)⁻¹ Bᵀ, where B couples it to the velocities and A is their matrix.
    `gathers` has a `Gather` for each of the system's facet terms.
    """
    work = matrix.getDiagonal()
    diagonal = abs(work.array_r)
    is_velocity = system.kinds == Kind.VELOCITY
    work.array_w[:] = is_velocity / np.where(is_velocity, diagonal, 1)
    inverse_diagonals = [gather.read(work) for gather in gathers]
    work.zeroEntries()
    for term, gather, inverse in zip(system.facet_terms, gathers, inverse_diagonals, strict=True):
        gather.add(apply(abs(term.values * term.values.swapaxes(1, 2)), inverse), work)
    compliance = np.where(system.kinds == Kind.STRESS, work.array_r, 0)
    return np.where(diagonal + compliance > 0, diagonal, 1), compliance


def typical(comm: MPI.Comm, kinds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the geometric mean of positive values for each `Kind`, or NaN where there is none."""
    counts = totals(comm, kinds, np.ones(len(kinds)), len(Kind))
    logs = totals(comm, kinds, np.log(values), len(Kind))
    return np.exp(logs / np.where(counts > 0, counts, np.nan))


def field_weights(system: HybridSystem, pivots: np.ndarray) -> np.ndarray:
    """Return a weight for each owned unknown, so that a Krylov method's norm sees all fields.

    A residual in the rock then counts as the pressure that would remove it. A conduit only carries
    what the rock delivers, so a flux in it counts as much as one in the fractures.
    """
    size = typical(system.comm, system.kinds, pivots)
    fracture = size[Kind.FRACTURE]
    contrast = size[Kind.PRESSURE] / fracture
    weights = np.ones(len(Kind))
    weights[Kind.MATRIX] = np.sqrt(fracture / size[Kind.MATRIX])
    weights[Kind.VELOCITY : Kind.DATUM] = np.sqrt(np.maximum(contrast, 1 / contrast))
    return np.nan_to_num(weights, nan=1.0)[system.kinds]
