"""The facet system in plain PETSc objects, for users who study it with their own tools."""

from dataclasses import dataclass

import numpy as np
from dualporosity.solvers.splits import field_masks, selected_rows
from dualporosity.solvers.system import BLOCKS, HybridSystem
from firedrake.petsc import PETSc


@dataclass(frozen=True)
class CondensedSystem:
    """The system for the facet unknowns, as `Solver.condensed_system` returns it.

    If S x = b is the system in the problem's units, and D is the diagonal matrix of `scaling`, then
    the facet solver is given D S D y = D b, and x = D y. Pressures in x are relative to their
    datums, and the unknowns that a boundary sets are left out. All objects are copies.

    Attributes
    ----------
    matrix
        D S D in AIJ format, with both triangles. S is the Schur complement of the cell unknowns,
        with the sign that makes its reservoir block positive definite.
    rhs
        D b.
    scaling
        The diagonal of D. It divides by the roots of the pivots. Unless the facet solver is
        `preonly`, it also weights the fields.
    fields
        The index sets of the blocks "reservoir" and "conduit", and of their fields: "fracture" and
        "matrix", and "velocity" and "pressure". Those that the problem lacks are left out.

    Examples
    --------
    >>> system = Solver(problem).condensed_system()
    >>> rock = system.fields["reservoir"]
    >>> system.matrix.createSubMatrix(rock, rock).isSymmetric(1e-12)
    True
    """

    matrix: PETSc.Mat
    rhs: PETSc.Vec
    scaling: PETSc.Vec
    fields: dict[str, PETSc.IS]


def index_sets(system: HybridSystem, comm: PETSc.Comm) -> dict[str, PETSc.IS]:
    """Return the index set of each block and each field that has unknowns. This is collective."""
    in_rock = np.arange(len(system.kinds)) < system.reservoir_size
    masks = {}
    for block, in_block in zip(BLOCKS, (in_rock, ~in_rock), strict=True):
        masks[block] = in_block
        masks |= {name: mask & in_block for name, mask in field_masks(block, system.kinds).items()}
    sets = {name: selected_rows(comm, mask) for name, mask in masks.items()}
    return {name: rows for name, rows in sets.items() if rows.getSize()}
