"""Give PETSc's PCFIELDSPLIT and PCMG what options cannot: the splits and the coarse spaces."""

import numpy as np
from dualporosity.solvers.coarse_level import enter_only_split, split_coarse_level
from dualporosity.solvers.facet_matrix import FacetMatrix
from dualporosity.solvers.mumps import analyse_by_blocks
from dualporosity.solvers.scaling import typical
from dualporosity.solvers.system import CoarseSpace, HybridSystem, Kind
from firedrake.petsc import PETSc

#: A cell yields more than the one facet that a pivot sees. Values from 1 to 10 work alike.
_COMPLIANCE_FACTOR = 5.0
#: The smallest pivot of a smoother, relative to the usual size.
_PIVOT_FLOOR = 1e-6


class Hierarchy:
    """Follows the nesting that the options ask for: `mg` and `fieldsplit`, in either order."""

    def __init__(self, system: HybridSystem, matrix: FacetMatrix) -> None:
        self._system, self._matrix = system, matrix
        self._levels: dict[int, TwoLevel] = {}
        self._spaces: dict[str, CoarseSpace] = {}
        self._seen: set[int] = set()

    def outdated(self) -> bool:
        """Tell whether a coarse space has changed, which PCMG cannot follow."""
        return any(self._system.coarse_space(name) is not old for name, old in self._spaces.items())

    def update(
        self,
        ksp: PETSc.KSP,
        scale: np.ndarray,
        compliance: np.ndarray,
        names: list[str] | None = None,
    ) -> None:
        """Prepare a solver for some blocks of a new matrix, whose columns were scaled."""
        pc, rows = ksp.pc, self._matrix.rows
        names = names or list(rows)
        enter_only_split(pc, names)
        new = pc.handle not in self._seen
        self._seen.add(pc.handle)
        if pc.getType() == PETSc.PC.Type.FIELDSPLIT:
            if new:
                pc.setFieldSplitIS(*self._matrix.index_sets.items())
            pc.setUp()
            for name, inner in zip(names, pc.getFieldSplitSubKSP(), strict=True):
                self.update(inner, scale, compliance, [name])
        elif pc.getType() == PETSc.PC.Type.MG:
            if new:
                self._spaces |= {name: self._system.coarse_space(name) for name in names}
                self._levels[pc.handle] = TwoLevel(pc, {name: self._spaces[name] for name in names})
            kinds, own = self._system.kinds, [rows[name] for name in names]
            parts = [(kinds[each], scale[each], compliance[each]) for each in own]
            self._levels[pc.handle].update(parts)
            self.update(pc.getMGSmoother(1), scale, compliance, names)
        elif pc.getType() in (PETSc.PC.Type.BJACOBI, PETSc.PC.Type.ASM) and names == ["conduit"]:
            _guard_pivots(pc, _PIVOT_FLOOR * (compliance * scale**2).max(initial=0.0))
        elif new:
            analyse_by_blocks(pc, np.concatenate([self._matrix.runs[name] for name in names]))


class TwoLevel:
    """PCMG from the traces to linear functions, with a Galerkin coarse operator."""

    def __init__(self, pc: PETSc.PC, spaces: dict[str, CoarseSpace]) -> None:
        self._pc, self._spaces = pc, spaces
        self._scaled = [space.interpolation.copy() for space in spaces.values()]
        pc.setMGLevels(2)
        smoother = pc.getMGSmoother(1)
        smoother.setOperators(*pc.getOperators())
        smoother.setFromOptions()

    def update(self, parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> None:
        """Form the coarse operator. Its unknowns are physical, up to a factor for each kind."""
        additions = []
        for space, scaled, part in zip(self._spaces.values(), self._scaled, parts, strict=True):
            kinds, scale, compliance = part
            coarse, fine = scaled.createVecs()
            factors = np.nan_to_num(typical(fine.comm.tompi4py(), kinds, scale), nan=1.0)
            fine.array_w[:], coarse.array_w[:] = 1 / scale, factors[space.kinds]
            space.interpolation.copy(scaled, PETSc.Mat.Structure.SAME)
            scaled.diagonalScale(fine, coarse)
            # A vertex all of whose facets have boundary values has an empty row.
            space.interpolation.multTranspose(fine, coarse)
            addition = (coarse.array_r == 0).astype(float)
            # Linear velocities cannot answer every stress, so it keeps the fine level's compliance.
            fine.array_w[:] = compliance * factors[Kind.STRESS] ** 2 * _COMPLIANCE_FACTOR
            space.interpolation.multTranspose(fine, coarse)
            additions.append(addition + abs(coarse.array_r) * (space.kinds == Kind.STRESS))
        self._pc.setMGInterpolation(1, _block_diagonal(self._scaled))

        product = _galerkin(self._pc.getOperators()[1], self._scaled)
        diagonal = product.createVecLeft()
        diagonal.array_w[:] = np.concatenate(additions)
        product.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        product.setDiagonal(diagonal, PETSc.InsertMode.ADD)
        product.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        solver = self._pc.getMGCoarseSolve()
        solver.reset()
        solver.setOperators(product)
        solver.setFromOptions()
        split_coarse_level(solver, self._spaces)


def _guard_pivots(pc: PETSc.PC, floor: float) -> None:
    """Lift the tiny pivots of the stresses, which an incomplete factorisation meets first."""
    pc.setUp()
    bjacobi = pc.getType() == PETSc.PC.Type.BJACOBI
    for inner in pc.getBJacobiSubKSP() if bjacobi else pc.getASMSubKSP():
        if floor and inner.pc.getType() == PETSc.PC.Type.ILU:
            inner.pc.setFactorPivot(zeropivot=floor)
            inner.pc.setFactorShift(PETSc.Mat.FactorShiftType.INBLOCKS, 2 * floor)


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
