"""Give PETSc's PCFIELDSPLIT and PCMG what options cannot: the splits and the coarse spaces."""

import numpy as np
from firedrake.petsc import PETSc

from dualporosity.parallel import offset
from dualporosity.solvers.facet_matrix import FacetMatrix
from dualporosity.solvers.scaling import typical
from dualporosity.solvers.system import CoarseSpace, HybridSystem, Kind


class Splits:
    """The named splits of a facet solver, with a coarse level under each that asks for `mg`."""

    def __init__(self, ksp: PETSc.KSP, system: HybridSystem, matrix: FacetMatrix) -> None:
        self._pc, self._system, self._matrix = ksp.pc, system, matrix
        self._levels: dict[str, TwoLevel] = {}
        self._split = self._pc.getType() == PETSc.PC.Type.FIELDSPLIT and len(matrix.rows) > 1
        if self._split:
            self._pc.setFieldSplitIS(*matrix.index_sets.items())
        elif self._pc.getType() == PETSc.PC.Type.FIELDSPLIT:
            # With one kind of region there is nothing to split: use that block's options.
            (name,) = matrix.rows
            self._pc.setOptionsPrefix(f"{ksp.getOptionsPrefix()}fieldsplit_{name}_")
            self._pc.setFromOptions()

    def update(self, scale: np.ndarray) -> None:
        """Follow a newly assembled matrix, whose columns were multiplied by `scale`."""
        solvers = [self._pc] if len(self._matrix.rows) == 1 else []
        if self._split:
            self._pc.setUp()
            solvers = [ksp.pc for ksp in self._pc.getFieldSplitSubKSP()]
        for (name, rows), pc in zip(self._matrix.rows.items(), solvers, strict=False):
            if pc.getType() == PETSc.PC.Type.MG:
                if name not in self._levels:
                    self._levels[name] = TwoLevel(pc, self._system.coarse_space(name))
                self._levels[name].update(self._system.kinds[rows], scale[rows])


class TwoLevel:
    """PCMG from one block's traces to continuous linear functions, with a Galerkin operator."""

    def __init__(self, pc: PETSc.PC, space: CoarseSpace) -> None:
        self._pc, self._space = pc, space
        self._interpolation = space.interpolation.copy()
        self._product: PETSc.Mat | None = None
        self._operator: PETSc.Mat | None = None
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, self._interpolation)

    def update(self, kinds: np.ndarray, scale: np.ndarray) -> None:
        """Form the coarse operator. Its unknowns are physical, up to a factor for each kind."""
        space, interpolation = self._space, self._interpolation
        right, left = interpolation.createVecs()
        left.array_w[:] = 1 / scale
        sizes = typical(left.comm.tompi4py(), kinds, scale)
        right.array_w[:] = np.nan_to_num(sizes, nan=1.0)[space.kinds]
        space.interpolation.copy(interpolation, PETSc.Mat.Structure.SAME)
        interpolation.diagonalScale(left, right)
        self._product = self._pc.getOperators()[1].ptap(interpolation, result=self._product)

        first = self._operator is None
        operator = self._product.copy(self._operator, PETSc.Mat.Structure.SUBSET)
        # A vertex all of whose facets have boundary values has an empty row.
        space.interpolation.multTranspose(left, right)
        right.array_w[:] = right.array_r == 0
        operator.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        operator.setDiagonal(right, PETSc.InsertMode.ADD)
        operator.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._operator = operator
        if first:
            coarse = self._pc.getMGCoarseSolve()
            coarse.setOperators(operator)
            coarse.setFromOptions()
            if coarse.pc.getType() == PETSc.PC.Type.FIELDSPLIT:
                coarse.pc.setFieldSplitIS(*_stokes_splits(space, operator.comm))


def _stokes_splits(space: CoarseSpace, comm: PETSc.Comm) -> list[tuple[str, PETSc.IS]]:
    """Split a conduit's coarse unknowns, and tell AMG about the rigid motions."""
    first = offset(comm.tompi4py(), len(space.kinds))
    velocity, pressure = (
        PETSc.IS().createGeneral((first + np.flatnonzero(rows)).astype(PETSc.IntType), comm)
        for rows in (space.kinds == Kind.VELOCITY, space.kinds != Kind.VELOCITY)
    )
    dim = space.points.shape[1]
    points = PETSc.Vec().createWithArray(space.points.ravel(), bsize=dim, comm=comm)
    velocity.setBlockSize(dim)
    velocity.compose("nearnullspace", PETSc.NullSpace().createRigidBody(points))
    return [("velocity", velocity), ("pressure", pressure)]
