"""Set up the field splits of the coarse level's solver.

The coarse system is split into reservoir and conduit, and the conduit's Stokes system into velocity
and pressure, for a Schur complement method. Algebraic multigrid on those two gets its near-null
spaces here, and the pressure gets an approximate Schur complement. All calls are collective.
"""

from itertools import combinations

import numpy as np
from dualporosity.solvers.splits import selected_rows, skip_trivial_split
from dualporosity.solvers.system import CoarseSpace, Kind
from firedrake.petsc import PETSc


def split_coarse_level(ksp: PETSc.KSP, spaces: dict[str, CoarseSpace]) -> None:
    """Define the splits that a coarse solver's options ask for, given each block's coarse space."""
    skip_trivial_split(ksp.pc, list(spaces))
    if ksp.pc.getType() == PETSc.PC.Type.FIELDSPLIT and len(spaces) > 1:
        rock = np.concatenate([space.kinds for space in spaces.values()]) <= Kind.MATRIX
        ksp.pc.setFieldSplitIS(
            ("reservoir", selected_rows(ksp.comm, rock)),
            ("conduit", selected_rows(ksp.comm, ~rock)),
        )
        ksp.pc.setUp()
        ksp = ksp.pc.getFieldSplitSubKSP()[1]
    if ksp.pc.getType() == PETSc.PC.Type.FIELDSPLIT and "conduit" in spaces:
        _split_stokes(ksp, spaces["conduit"])


def _split_stokes(ksp: PETSc.KSP, space: CoarseSpace) -> None:
    """Split the conduits' coarse system into velocity and pressure, and prepare AMG on both."""
    matrix = ksp.getOperators()[0]
    ksp.setOperators(matrix, _with_interface_resistance(matrix, space.kinds))
    is_velocity = space.kinds == Kind.VELOCITY
    velocity = selected_rows(ksp.comm, is_velocity)
    velocity.setBlockSize(space.points.shape[1])
    velocity.compose("nearnullspace", _rigid_motions(space.points, ksp.comm))
    pressure = selected_rows(ksp.comm, ~is_velocity)
    ksp.pc.setFieldSplitIS(("velocity", velocity), ("pressure", pressure))
    ksp.pc.setUp()
    viscous, schur = (inner.pc for inner in ksp.pc.getFieldSplitSubKSP())
    stiffened = viscous.getOperators()[1]
    viscous.setOperators(stiffened, stiffened)
    if schur.getType() == PETSc.PC.Type.COMPOSITE:
        schur = schur.getCompositePC(1)
        schur.setOperators(_poiseuille_schur_complement(matrix, velocity, pressure, viscous))
    # The near-null vector is a constant pressure, whose stress unknowns are zero. AMG cannot take
    # an exact zero.
    constant = schur.getOperators()[1].createVecLeft()
    constant.array_w[:] = np.where(space.kinds[~is_velocity] == Kind.STRESS, 1e-4, 1.0)
    constant.normalize()
    modes = PETSc.NullSpace().create(vectors=[constant], comm=ksp.comm)
    schur.getOperators()[1].setNearNullSpace(modes)


def _rigid_motions(points: np.ndarray, comm: PETSc.Comm) -> PETSc.NullSpace:
    """Return an orthonormal basis of the translations and rotations of some points.

    PETSc's `createRigidBody` sums in an order that depends on where its vectors happen to lie in
    memory, so its last digits change from run to run, and with them the whole iteration.
    """
    dim = points.shape[1]
    motions = [np.tile(direction, (len(points), 1)) for direction in np.eye(dim)]
    for first, second in combinations(range(dim), 2):
        rotation = np.zeros_like(points)
        rotation[:, first], rotation[:, second] = -points[:, second], points[:, first]
        motions.append(rotation)
    basis: list[PETSc.Vec] = []
    for motion in motions:
        vector = PETSc.Vec().createMPI((motion.size, None), bsize=dim, comm=comm)
        vector.array_w[:] = motion.ravel()
        for earlier in basis:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
        basis.append(vector)
    return PETSc.NullSpace().create(vectors=basis, comm=comm)


def _poiseuille_schur_complement(
    matrix: PETSc.Mat, velocity: PETSc.IS, pressure: PETSc.IS, viscous: PETSc.PC
) -> PETSc.Mat:
    """Approximate the Stokes Schur complement for pressures that vary slowly along a conduit.

    They drive a Poiseuille flow, so the conduit acts like rock whose mobility is the velocity under
    a uniform force. For shorter waves the complement is nearly diagonal. The sum of the two
    inverses serves both, where either alone fails as more cells lie across the conduit.
    """
    stiffness = viscous.getOperators()[1]
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setPC(viscous)
    ksp.setTolerances(rtol=1e-2, max_it=30)
    force = stiffness.getDiagonal()
    mobility = stiffness.createVecRight()
    ksp.solve(force, mobility)
    ksp.destroy()
    mobility.array[:] = np.maximum(abs(mobility.array), 1) / abs(force.array)
    divergence = matrix.createSubMatrix(pressure, velocity)
    flow = matrix.createSubMatrix(velocity, pressure)
    flow.diagonalScale(mobility)
    schur = divergence.matMult(flow)
    schur.axpy(1.0, matrix.createSubMatrix(pressure, pressure))
    return schur


def _with_interface_resistance(matrix: PETSc.Mat, kinds: np.ndarray) -> PETSc.Mat:
    """Return a copy of a conduit's matrix with the rock's resistance on the velocity's diagonal.

    That is what eliminating the normal stresses would add there. Without it, the velocity block of
    a conduit that only the rock holds in place is singular.
    """
    squares = matrix.copy()
    starts, columns, values = matrix.getValuesCSR()
    squares.setValuesCSR(starts, columns, values**2)
    squares.assemble()
    inverse_diagonal = matrix.getDiagonal()
    resistance = matrix.createVecLeft()
    stress = kinds == Kind.STRESS
    inverse_diagonal.array[:] = stress / np.where(stress, inverse_diagonal.array, 1)
    squares.mult(inverse_diagonal, resistance)
    resistance.array[:] *= -1.0 * (kinds == Kind.VELOCITY)
    stiffened = matrix.copy()
    stiffened.setDiagonal(resistance, PETSc.InsertMode.ADD)
    return stiffened
