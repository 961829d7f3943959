"""Give PETSc's PCFIELDSPLIT and PCMG what options cannot: the splits and the coarse spaces.

The options decide how the preconditioners nest. `Hierarchy` walks down that tree after each change
of the matrix. It gives each PCFIELDSPLIT its index sets and each PCMG its coarse level. At the
leaves it tells our own preconditioners about their unknowns, and strengthens the smoothers on
stretched cells.
"""

import numpy as np
from dualporosity.solvers.condensation.facet_matrix import FacetMatrix
from dualporosity.solvers.condensation.scaling import typical
from dualporosity.solvers.condensation.storage import Needs, Storage
from dualporosity.solvers.multilevel.coarse_level import split_coarse_level
from dualporosity.solvers.multilevel.deflation import Deflation
from dualporosity.solvers.multilevel.galerkin import Galerkin, PetscGalerkin
from dualporosity.solvers.multilevel.stretched import STIFF, StretchedSmoother
from dualporosity.solvers.native.base import Unknowns, skip_empty_blocks
from dualporosity.solvers.presets import COUNTERPARTS, DISSECTION
from dualporosity.solvers.splits import field_masks, selected_rows, skip_trivial_split
from dualporosity.solvers.system import CoarseSpace, HybridSystem, Kind
from firedrake.petsc import PETSc

from dualporosity.base.parallel import anywhere, together
from dualporosity.errors import InputError

_CHOLESKY = (DISSECTION, PETSc.PC.Type.CHOLESKY)
_BY_RANK = (PETSc.PC.Type.BJACOBI, PETSc.PC.Type.ASM)
_EXACT = (*_CHOLESKY, PETSc.PC.Type.LU)
#: A stress's compliance on the coarse level, over that in its pivot, which sees only one facet of
#: a cell. Values from 1 to 10 work alike.
_COMPLIANCE_FACTOR = 5.0


class Hierarchy:
    """Sets up the nested preconditioners of one facet solver: `mg` and `fieldsplit`, in any order.

    All its methods are collective.
    """

    def __init__(
        self, system: HybridSystem, matrix: FacetMatrix, needs: Needs, prefix: str
    ) -> None:
        self._system = system
        self._matrix = matrix
        self._needs = needs
        self._levels: dict[int, TwoLevel] = {}
        self._storage = Storage(matrix)
        #: The handles of the PCs that have been set up before.
        self._seen: set[int] = set()
        #: The fine level's PCs that have a solver on each rank.
        self._by_rank: list[PETSc.PC] = []
        self._spaces: dict[str, CoarseSpace] = {}
        self._stiff: np.ndarray | None = None
        #: The coarse operator on all blocks, if the solver wants one.
        self.coarse: Galerkin | PetscGalerkin | None = None
        if needs.multigrids:
            self._spaces = {name: system.coarse_space(name) for name in matrix.rows}
            self._stiff = system.anisotropy() > STIFF
            interpolations = [space.interpolation for space in self._spaces.values()]
            if PETSc.Options(prefix).getBool("pc_mg_galerkin_by_cells", True):
                self.coarse = Galerkin(interpolations, matrix.touched)
            else:
                self.coarse = PetscGalerkin(interpolations, matrix.matrix)

    def outdated(self) -> bool:
        """Tell whether a new KSP is needed: a coarse space or the anisotropic unknowns changed."""
        system = self._system
        if self._stiff is None:
            return False
        renewed = [system.coarse_space(name) is not old for name, old in self._spaces.items()]
        return any(renewed) or anywhere(system.comm, self._stiff != (system.anisotropy() > STIFF))

    def update(self, ksp: PETSc.KSP, scale: np.ndarray, compliance: np.ndarray) -> None:
        """Set the facet solver up for new values of the matrix.

        The facet matrix has been scaled by `scale` on both sides, and `coarse` has not.
        `compliance` comes from `pivot_parts`. Both have a value for each owned unknown.
        """
        names = list(self._matrix.rows)
        matrix = self._matrix.matrix
        self._storage.refresh()
        if not self._seen:
            if self._needs.aij:
                matrix = self._storage.as_aij(matrix)
            ksp.setOperators(matrix, self._storage.suited(ksp.getOptionsPrefix(), names, matrix))
        self._descend(ksp, scale, compliance, names)
        ksp.setUp()
        for pc in self._by_rank:
            pc.setUp()
            with together(self._system.comm):  # since one rank's solver may fail alone
                pc.setUpOnBlocks()
        ksp.setUpOnBlocks()

    def _descend(
        self, ksp: PETSc.KSP, scale: np.ndarray, compliance: np.ndarray, names: list[str]
    ) -> None:
        """Set up a KSP that acts on the blocks in `names`, and the KSPs within it."""
        pc = ksp.pc
        skip_trivial_split(pc, names)
        new = pc.handle not in self._seen
        self._seen.add(pc.handle)
        if pc.getType() == PETSc.PC.Type.FIELDSPLIT and len(names) == 1:
            self._split_fields(pc, names[0], new)
        elif pc.getType() == PETSc.PC.Type.FIELDSPLIT:
            if new:
                pc.setFieldSplitIS(*self._matrix.index_sets.items())
            pc.setUp()
            for name, inner in zip(names, pc.getFieldSplitSubKSP(), strict=True):
                self._descend(inner, scale, compliance, [name])
        elif pc.getType() == PETSc.PC.Type.MG and self.coarse is not None:
            if new:
                spaces = {name: self._spaces[name] for name in names}
                self._levels[pc.handle] = TwoLevel(pc, spaces, self._system.symmetric)
                smoother = pc.getMGSmoother(1)
                matrix = pc.getOperators()[1]
                prefix = smoother.getOptionsPrefix()
                smoother.setOperators(matrix, self._storage.suited(prefix, names, matrix))
                smoother.setFromOptions()
            own = [self._matrix.rows[name] for name in names]
            parts = [(self._system.kinds[rows], scale[rows], compliance[rows]) for rows in own]
            self._levels[pc.handle].update(
                parts,
                self._coarse_part(self.coarse.matrix, names),
                self._system.floating_components,
            )
            self._descend(pc.getMGSmoother(1), scale, compliance, names)
        elif new:
            self._set_up_leaf(ksp, names)
            self._seen.add(ksp.pc.handle)

    def _split_fields(self, pc: PETSc.PC, block: str, new: bool) -> None:
        """Set up a PCFIELDSPLIT that splits one block into its two fields."""
        if new:
            masks = field_masks(block, self._system.kinds[self._matrix.rows[block]])
            fields = {name: selected_rows(pc.comm, mask) for name, mask in masks.items()}
            for name, rows in fields.items():
                if not rows.getSize():
                    raise InputError(
                        f"{pc.getOptionsPrefix()}pc_type: 'fieldsplit' cannot split the {block}, "
                        f"which has no {name} unknowns on its facets"
                    )
            pc.setFieldSplitIS(*fields.items())
        pc.setUp()
        if new:
            for inner in pc.getFieldSplitSubKSP():
                _guard(inner.pc)

    def _set_up_leaf(self, ksp: PETSc.KSP, names: list[str]) -> None:
        """Prepare a preconditioner that has no splits and no levels of ours within it."""
        system, pc = self._system, ksp.pc
        in_multigrid = bool(self._levels)
        kinds = np.concatenate([system.kinds[self._matrix.rows[name]] for name in names])
        multipliers = np.isin(kinds, (Kind.STRESS, Kind.DATUM))

        def fields() -> np.ndarray:
            return (kinds == Kind.MATRIX) & (not system.strong_exchange)

        Unknowns(multipliers, fields, single_precision=in_multigrid).give_to(pc)
        _guard(pc)
        if pc.getType() in _BY_RANK:
            self._by_rank.append(pc)
        is_smoother = in_multigrid and len(names) == 1 and _type_of(pc) not in _EXACT
        if is_smoother and PETSc.Options(pc.getOptionsPrefix()).getBool("pc_stiff_first", True):
            (name,) = names
            StretchedSmoother(
                ksp,
                self._matrix.block(name),
                system.anisotropy()[self._matrix.rows[name]],
                multipliers,
                total_size=self._matrix.matrix.size[0],
                optional=name == "reservoir",
            )

    def _coarse_part(self, whole: PETSc.Mat, names: list[str]) -> PETSc.Mat:
        """Return the part of the coarse operator that belongs to the blocks in `names`."""
        if len(names) == len(self._spaces):
            return whole.copy() if self._needs.multigrids > 1 else whole  # each changes its own
        masks = [np.full(len(space.kinds), name in names) for name, space in self._spaces.items()]
        rows = selected_rows(whole.comm, np.concatenate(masks))
        return whole.createSubMatrix(rows, rows)


def _type_of(pc: PETSc.PC) -> str:
    """Return a PC's type or, for a Python PC, the name that the options give its class."""
    if pc.getType() == PETSc.PC.Type.PYTHON:
        return PETSc.Options(pc.getOptionsPrefix()).getString("pc_python_type", "")
    return pc.getType()


def _guard(pc: PETSc.PC) -> None:
    """Forestall the crashes of preconditioners that expect what the facet system lacks."""
    if pc.getType() in _BY_RANK:
        skip_empty_blocks(pc)
    elif pc.getType() == PETSc.PC.Type.PYTHON and _type_of(pc) not in COUNTERPARTS:
        # Firedrake's base class looks for its context on the DM, which must not be null.
        pc.setDM(PETSc.DMShell().create(pc.comm))


class TwoLevel:
    """A PCMG with two levels: the facet unknowns, and linear functions on the same mesh."""

    def __init__(self, pc: PETSc.PC, spaces: dict[str, CoarseSpace], symmetric: bool) -> None:
        self._pc = pc
        self._spaces = spaces
        self._symmetric = symmetric
        pc.setMGLevels(2)
        self._coarse = pc.getMGCoarseSolve().pc

    def update(
        self,
        parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]],
        product: PETSc.Mat,
        components: np.ndarray,
    ) -> None:
        """Install a new coarse operator and interpolation, scaled to match the fine level.

        Coarse unknowns keep their physical meaning, up to one factor for each `Kind`, so that AMG
        can rely on constants and rigid motions.

        Parameters
        ----------
        parts
            For each block, the `Kind`, the scale and the compliance of its owned fine unknowns.
        product
            The Galerkin product of the unscaled matrix. It is changed in place.
        components
            For each pressure datum, its floating component, or -1 if a boundary anchors it.
        """
        additions, sizes, floating = [], [], []
        for space, part in zip(self._spaces.values(), parts, strict=True):
            kinds, scale, compliance = part
            coarse, fine = space.interpolation.createVecs()
            factors = np.nan_to_num(typical(fine.comm.tompi4py(), kinds, scale), nan=1.0)
            fine.array_w[:] = 1 / scale
            sizes.append(factors[space.kinds])
            # A vertex all of whose facets have boundary values has an empty row.
            space.interpolation.multTranspose(fine, coarse)
            addition = (coarse.array_r == 0).astype(float)
            floating.append(
                np.where((space.datums < 0) | (addition > 0), -1, components[space.datums])
            )
            # Linear velocities and stresses are not a stable pair, so the stresses keep the fine
            # level's compliance on their diagonal.
            fine.array_w[:] = compliance * factors[Kind.STRESS] ** 2 * _COMPLIANCE_FACTOR
            space.interpolation.multTranspose(fine, coarse)
            additions.append(addition + abs(coarse.array_r) * (space.kinds == Kind.STRESS))
        blocks = [space.interpolation for space in self._spaces.values()]
        unscaling = 1 / np.concatenate([scale for _, scale, _ in parts])
        self._pc.setMGInterpolation(
            1, _ScaledInterpolation(blocks, unscaling, np.concatenate(sizes)).matrix()
        )

        diagonal = product.createVecLeft()
        diagonal.array_w[:] = np.concatenate(sizes)
        product.diagonalScale(diagonal, diagonal)
        diagonal.array_w[:] = np.concatenate(additions)
        product.setDiagonal(diagonal, PETSc.InsertMode.ADD)
        product.setOption(PETSc.Mat.Option.SYMMETRIC, self._symmetric)
        solver = self._pc.getMGCoarseSolve()
        solver.setPC(self._coarse)
        solver.reset()
        solver.setOperators(product)
        solver.setFromOptions()
        if self._symmetric and _type_of(solver.pc) in _CHOLESKY:
            kinds = np.concatenate([space.kinds for space in self._spaces.values()])
            solver.setOperators(product, product.convert(PETSc.Mat.Type.SBAIJ, PETSc.Mat()))
            Unknowns(kinds == Kind.DATUM, single_precision=True).give_to(solver.pc)
        _guard(solver.pc)
        split_coarse_level(solver, self._spaces)
        Deflation.attach(solver, np.concatenate(floating), 1 / np.concatenate(sizes))


class _ScaledInterpolation:
    """The context of a shell matrix for diag(fine) P diag(coarse), which saves a copy of P."""

    def __init__(self, blocks: list[PETSc.Mat], fine: np.ndarray, coarse: np.ndarray) -> None:
        self._matrix = blocks[0]
        if len(blocks) > 1:
            pairs = [[blocks[0], None], [None, blocks[1]]]
            self._matrix = PETSc.Mat().createNest(pairs, comm=blocks[0].comm)
            self._matrix.setVecType(PETSc.Vec.Type.STANDARD)
        self._fine, self._coarse = fine, coarse
        self._small, self._large = self._matrix.createVecs()

    def matrix(self) -> PETSc.Mat:
        matrix = PETSc.Mat().createPython(self._matrix.getSizes(), self, self._matrix.comm)
        matrix.assemble()
        return matrix

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        np.multiply(x.array_r, self._coarse, out=self._small.array_w)
        self._matrix.mult(self._small, y)
        y.array *= self._fine

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        np.multiply(x.array_r, self._fine, out=self._large.array_w)
        self._matrix.multTranspose(self._large, y)
        y.array *= self._coarse
