"""Scale the facet system, so that no solver sees its units or the contrast between its fields."""

import numpy as np
from dualporosity.solvers.system import Gather, HybridSystem, Kind, apply
from firedrake.petsc import PETSc
from mpi4py import MPI

from dualporosity.base.parallel import totals


def pivot_parts(
    system: HybridSystem, matrix: PETSc.Mat, gathers: list[Gather]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the two parts of each unknown's pivot: its diagonal entry, and a compliance.

    Only a stress has the second. Beside tight rock, or on a plane of symmetry, it is a multiplier
    whose pivot comes from eliminating the velocity.
    """
    work = matrix.getDiagonal()
    diagonal, moving = abs(work.array_r), system.kinds == Kind.VELOCITY
    work.array_w[:] = moving / np.where(moving, diagonal, 1)
    softness = [gather.read(work) for gather in gathers]
    work.zeroEntries()
    for term, gather, soft in zip(system.facet_terms, gathers, softness, strict=True):
        gather.add(apply(abs(term.values * term.values.swapaxes(1, 2)), soft), work)
    compliance = np.where(system.kinds == Kind.STRESS, work.array_r, 0)
    return np.where(diagonal + compliance > 0, diagonal, 1), compliance


def typical(comm: MPI.Comm, kinds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the geometric mean of positive values for each `Kind`, or NaN where there is none."""
    counts = totals(comm, kinds, np.ones(len(kinds)), len(Kind))
    logs = totals(comm, kinds, np.log(values), len(Kind))
    return np.exp(logs / np.where(counts > 0, counts, np.nan))


def field_weights(system: HybridSystem, pivots: np.ndarray) -> np.ndarray:
    """Weigh the fields so that a Krylov method's norm sees them all.

    A residual in the rock then counts as the pressure that would remove it. A conduit only
    carries what the rock delivers, so a flux in it counts as much as one in the fractures.
    """
    size = typical(system.comm, system.kinds, pivots)
    fracture = size[Kind.FRACTURE]
    contrast = size[Kind.PRESSURE] / fracture
    weights = np.ones(len(Kind))
    weights[Kind.MATRIX] = np.sqrt(fracture / size[Kind.MATRIX])
    weights[Kind.VELOCITY : Kind.DATUM] = np.sqrt(np.maximum(contrast, 1 / contrast))
    return np.nan_to_num(weights, nan=1.0)[system.kinds]
