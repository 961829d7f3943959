"""Give each preconditioner the facet matrix in a form that it can work on.

The presets' own take the tiles as they are. Any other gets an AIJ copy, so that all of PETSc stays
open to users. The choice is made from the options, because PETSc refuses a pair that does not match
while it reads them.
"""

from typing import NamedTuple

from dualporosity.solvers.condensation.facet_matrix import FacetMatrix
from dualporosity.solvers.native.sweeps import is_plain_sor
from dualporosity.solvers.native.tiles import is_halved
from firedrake.petsc import PETSc


class Needs(NamedTuple):
    """What a facet solver's options call for. Nothing else is built."""

    #: The blocks apart.
    split: bool
    #: A coarse space and its operator.
    coarse: bool
    #: Room for an incomplete factorisation of the conduits.
    cliques: bool

    @classmethod
    def of(cls, prefix: str) -> "Needs":
        """Read the options."""
        options, kinds = PETSc.Options(prefix).getAll(), PETSc.PC.Type
        fine = {
            name: kind
            for name, kind in options.items()
            if name.endswith("pc_type") and "mg_coarse" not in name
        }
        if fine.get("pc_type") not in (kinds.MG, kinds.FIELDSPLIT):
            return cls(False, False, False)
        conduit = {kind for name, kind in fine.items() if "reservoir" not in name}
        incomplete = conduit & {kinds.BJACOBI, kinds.ASM, kinds.ICC, kinds.ILU}
        return cls(True, kinds.MG in fine.values(), bool(incomplete))


class Storage:
    """Makes the matrices that preconditioners are built from, and keeps them up to date."""

    def __init__(self, matrix: FacetMatrix) -> None:
        self._matrix = matrix
        self._copies: list[tuple[PETSc.Mat, PETSc.Mat]] = []
        self._nests: list[PETSc.Mat] = []

    def refresh(self) -> None:
        """Follow a change of the facet matrix's values."""
        for source, copy in self._copies:
            fresh = _scalar(source)
            fresh.copy(copy, PETSc.Mat.Structure.SAME)
            fresh.destroy()
        for nest in self._nests:
            nest.stateIncrease()

    def suited(self, prefix: str, names: list[str], source: PETSc.Mat) -> PETSc.Mat:
        """Return what the preconditioner with a prefix needs, for the matrix of some blocks."""
        options = PETSc.Options(prefix)
        kind = options.getString("pc_type", "")
        if kind == PETSc.PC.Type.FIELDSPLIT:
            return self._split([f"{prefix}fieldsplit_{name}_" for name in names], names, source)
        nested = source.getType() == PETSc.Mat.Type.NEST
        if kind == PETSc.PC.Type.MG or (not nested and _takes_tiles(kind, options, source)):
            return source
        if is_plain_sor(options) and names == ["reservoir"]:
            return source
        self._copies.append((source, _scalar(source)))
        return self._copies[-1][1]

    def _split(self, prefixes: list[str], names: list[str], source: PETSc.Mat) -> PETSc.Mat:
        if len(names) == 1:
            return self.suited(prefixes[0], names, source)
        blocks = [[source.getNestSubMatrix(i, j) for j in range(2)] for i in range(2)]
        for i, (prefix, name) in enumerate(zip(prefixes, names, strict=True)):
            blocks[i][i] = self.suited(prefix, [name], blocks[i][i])
        self._nests.append(self._matrix.nest(blocks))
        return self._nests[-1]


def _takes_tiles(kind: str, options: PETSc.Options, source: PETSc.Mat) -> bool:
    kinds, halved = PETSc.PC.Type, is_halved(source)
    exact, incomplete = (kinds.CHOLESKY, kinds.ICC) if halved else (kinds.LU, kinds.ILU)
    if kind in (kinds.BJACOBI, kinds.ASM):
        ordering = options.getString("sub_pc_factor_mat_ordering_type", "natural")
        return options.getString("sub_pc_type", "") == incomplete and ordering == "natural"
    solver = options.getString("pc_factor_mat_solver_type", "")
    return kind == exact and solver == PETSc.Mat.SolverType.MUMPS


def _scalar(source: PETSc.Mat) -> PETSc.Mat:
    copy = source.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())
    copy.setBlockSize(1)  # AMG would take a tile's unknowns for the components of a vector
    return copy
