"""Give PETSc's PCFIELDSPLIT and PCMG what options cannot: the splits and the coarse spaces."""

import numpy as np
from firedrake.petsc import PETSc

from dualporosity.parallel import offset
from dualporosity.solvers.facet_matrix import FacetMatrix
from dualporosity.solvers.scaling import typical
from dualporosity.solvers.system import CoarseSpace, HybridSystem, Kind


class Hierarchy:
    """Follows the nesting that the options ask for: `mg` and `fieldsplit`, in either order."""

    def __init__(self, system: HybridSystem, matrix: FacetMatrix) -> None:
        self._system, self._matrix = system, matrix
        self._levels: dict[int, TwoLevel] = {}
        self._spaces: dict[str, CoarseSpace] = {}
        self._split: set[int] = set()

    def outdated(self) -> bool:
        """Tell whether a coarse space has changed, which PCMG cannot follow."""
        return any(self._system.coarse_space(name) is not old for name, old in self._spaces.items())

    def update(self, ksp: PETSc.KSP, scale: np.ndarray, names: list[str] | None = None) -> None:
        """Prepare a solver for some blocks of a new matrix, whose columns were scaled."""
        pc, rows = ksp.pc, self._matrix.rows
        names = names or list(rows)
        if pc.getType() == PETSc.PC.Type.FIELDSPLIT and len(names) == 1:
            # With one kind of region there is nothing to split: use that block's options.
            pc.setOptionsPrefix(f"{pc.getOptionsPrefix()}fieldsplit_{names[0]}_")
            pc.setFromOptions()
        if pc.getType() == PETSc.PC.Type.FIELDSPLIT:
            if pc.handle not in self._split:
                pc.setFieldSplitIS(*self._matrix.index_sets.items())
                self._split.add(pc.handle)
            pc.setUp()
            for name, inner in zip(names, pc.getFieldSplitSubKSP(), strict=True):
                self.update(inner, scale, [name])
        elif pc.getType() == PETSc.PC.Type.MG:
            if pc.handle not in self._levels:
                self._spaces |= {name: self._system.coarse_space(name) for name in names}
                self._levels[pc.handle] = TwoLevel(pc, [self._spaces[name] for name in names])
            parts = [(self._system.kinds[rows[name]], scale[rows[name]]) for name in names]
            self._levels[pc.handle].update(parts)
            self.update(pc.getMGSmoother(1), scale, names)


class TwoLevel:
    """PCMG from the traces to linear functions, with a Galerkin coarse operator."""

    def __init__(self, pc: PETSc.PC, spaces: list[CoarseSpace]) -> None:
        self._pc, self._spaces = pc, spaces
        self._scaled = [space.interpolation.copy() for space in spaces]
        self._operator: PETSc.Mat | None = None
        pc.setMGLevels(2)
        smoother = pc.getMGSmoother(1)
        smoother.setOperators(*pc.getOperators())
        smoother.setFromOptions()

    def update(self, parts: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """Form the coarse operator. Its unknowns are physical, up to a factor for each kind."""
        empty = []
        for space, scaled, (kinds, scale) in zip(self._spaces, self._scaled, parts, strict=True):
            right, left = scaled.createVecs()
            left.array_w[:] = 1 / scale
            sizes = typical(left.comm.tompi4py(), kinds, scale)
            right.array_w[:] = np.nan_to_num(sizes, nan=1.0)[space.kinds]
            space.interpolation.copy(scaled, PETSc.Mat.Structure.SAME)
            scaled.diagonalScale(left, right)
            # A vertex all of whose facets have boundary values has an empty row.
            space.interpolation.multTranspose(left, right)
            empty.append(right.array_r == 0)
        self._pc.setMGInterpolation(1, _block_diagonal(self._scaled))

        product = _galerkin(self._pc.getOperators()[1], self._scaled)
        diagonal = product.createVecLeft()
        diagonal.array_w[:] = np.concatenate(empty)
        product.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        product.setDiagonal(diagonal, PETSc.InsertMode.ADD)
        first = self._operator is None
        self._operator = product if first else product.copy(self._operator, PETSc.Mat.Structure.SAME)
        self._operator.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        if first:
            coarse = self._pc.getMGCoarseSolve()
            coarse.setOperators(product)
            coarse.setFromOptions()
            if coarse.pc.getType() == PETSc.PC.Type.FIELDSPLIT:
                _split_coarse_level(coarse.pc, self._spaces)


def _block_diagonal(blocks: list[PETSc.Mat]) -> PETSc.Mat:
    if len(blocks) == 1:
        return blocks[0]
    nest = PETSc.Mat().createNest([[blocks[0], None], [None, blocks[1]]], comm=blocks[0].comm)
    nest.setVecType(PETSc.Vec.Type.STANDARD)
    return nest


def _galerkin(matrix: PETSc.Mat, interpolations: list[PETSc.Mat]) -> PETSc.Mat:
    if matrix.getType() != PETSc.Mat.Type.NEST:
        return matrix.ptap(_block_diagonal(interpolations).convert("aij"))
    first, second = interpolations
    upper = first.transposeMatMult(matrix.getNestSubMatrix(0, 1).matMult(second))
    blocks = [
        [matrix.getNestSubMatrix(0, 0).ptap(first), upper],
        [upper.transpose(PETSc.Mat()), matrix.getNestSubMatrix(1, 1).ptap(second)],
    ]
    return PETSc.Mat().createNest(blocks, comm=matrix.comm).convert("aij")


def _split_coarse_level(pc: PETSc.PC, spaces: list[CoarseSpace]) -> None:
    """Split the coarse unknowns, and tell AMG about the velocity's rigid motions."""
    kinds, comm = np.concatenate([space.kinds for space in spaces]), pc.comm
    if not comm.tompi4py().allreduce(np.count_nonzero(kinds == Kind.VELOCITY)):
        pc.setOptionsPrefix(f"{pc.getOptionsPrefix()}fieldsplit_pressure_")
        pc.setFromOptions()
        return
    first = offset(comm.tompi4py(), len(kinds))
    velocity, pressure = (
        PETSc.IS().createGeneral((first + np.flatnonzero(rows)).astype(PETSc.IntType), comm)
        for rows in (kinds == Kind.VELOCITY, kinds != Kind.VELOCITY)
    )
    dim = spaces[-1].points.shape[1]
    points = PETSc.Vec().createWithArray(spaces[-1].points.ravel(), bsize=dim, comm=comm)
    velocity.setBlockSize(dim)
    velocity.compose("nearnullspace", PETSc.NullSpace().createRigidBody(points))
    pc.setFieldSplitIS(("velocity", velocity), ("pressure", pressure))
