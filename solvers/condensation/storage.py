"""Give each preconditioner the facet matrix in a format that it can work on.

The presets' preconditioners take the tiles (SBAIJ or BAIJ) as they are. Any other gets an AIJ copy,
so that all of PETSc stays open to users. The format is chosen from the options before PETSc reads
them, because it refuses a preconditioner that does not suit the matrix.
"""

from typing import NamedTuple

from dualporosity.solvers.condensation.facet_matrix import FacetMatrix
from dualporosity.solvers.native.sweeps import is_plain_sor
from dualporosity.solvers.native.tiles import is_sbaij
from firedrake.petsc import PETSc


class Needs(NamedTuple):
    """The optional structures that a facet solver's options call for. No others are built."""

    #: A separate matrix for each pair of blocks, for PCFIELDSPLIT.
    split: bool
    #: A coarse space and its operator, for PCMG.
    coarse: bool
    #: Explicit zeros in the conduits' block, which its incomplete factorisation must fill.
    cliques: bool

    @classmethod
    def of(cls, prefix: str) -> "Needs":
        """Return what the facet solver with this prefix needs, from PETSc's options database."""
        options = PETSc.Options(prefix).getAll()
        kinds = PETSc.PC.Type
        fine = {
            name: kind
            for name, kind in options.items()
            if name.endswith("pc_type") and "mg_coarse" not in name
        }
        if fine.get("pc_type") not in (kinds.MG, kinds.FIELDSPLIT):
            return cls(split=False, coarse=False, cliques=False)
        conduit = {kind for name, kind in fine.items() if "reservoir" not in name}
        incomplete = conduit & {kinds.BJACOBI, kinds.ASM, kinds.ICC, kinds.ILU}
        return cls(split=True, coarse=kinds.MG in fine.values(), cliques=bool(incomplete))


class Storage:
    """Makes the matrices that preconditioners are built from, and keeps them up to date."""

    def __init__(self, matrix: FacetMatrix) -> None:
        self._matrix = matrix
        self._copies: list[tuple[PETSc.Mat, PETSc.Mat]] = []
        self._nests: list[PETSc.Mat] = []

    def refresh(self) -> None:
        """Update the copies after the facet matrix's values have changed."""
        for source, copy in self._copies:
            fresh = _aij_copy(source)
            fresh.copy(copy, PETSc.Mat.Structure.SAME)
            fresh.destroy()
        for nest in self._nests:
            nest.stateIncrease()

    def suited(self, prefix: str, names: list[str], source: PETSc.Mat) -> PETSc.Mat:
        """Return `source`, or a copy in a format that suits the preconditioner with this prefix.

        `names` lists the blocks that `source` covers.
        """
        options = PETSc.Options(prefix)
        kind = options.getString("pc_type", "")
        if kind == PETSc.PC.Type.FIELDSPLIT:
            return self._split([f"{prefix}fieldsplit_{name}_" for name in names], names, source)
        nested = source.getType() == PETSc.Mat.Type.NEST
        if kind == PETSc.PC.Type.MG or (not nested and _takes_tiles(kind, options, source)):
            return source
        if is_plain_sor(options) and names == ["reservoir"]:
            return source
        self._copies.append((source, _aij_copy(source)))
        return self._copies[-1][1]

    def _split(self, prefixes: list[str], names: list[str], source: PETSc.Mat) -> PETSc.Mat:
        """Return a nested matrix whose diagonal blocks each suit their own preconditioner."""
        if len(names) == 1:
            return self.suited(prefixes[0], names, source)
        blocks = [[source.getNestSubMatrix(i, j) for j in range(2)] for i in range(2)]
        for i, (prefix, name) in enumerate(zip(prefixes, names, strict=True)):
            blocks[i][i] = self.suited(prefix, [name], blocks[i][i])
        self._nests.append(self._matrix.nest(blocks))
        return self._nests[-1]


def _takes_tiles(kind: str, options: PETSc.Options, source: PETSc.Mat) -> bool:
    """Tell whether a preconditioner of this type and with these options can work on tiles."""
    kinds = PETSc.PC.Type
    exact, incomplete = (kinds.CHOLESKY, kinds.ICC) if is_sbaij(source) else (kinds.LU, kinds.ILU)
    if kind in (kinds.BJACOBI, kinds.ASM):
        ordering = options.getString("sub_pc_factor_mat_ordering_type", "natural")
        return options.getString("sub_pc_type", "") == incomplete and ordering == "natural"
    solver = options.getString("pc_factor_mat_solver_type", "")
    return kind == exact and solver == PETSc.Mat.SolverType.MUMPS


def _aij_copy(source: PETSc.Mat) -> PETSc.Mat:
    copy = source.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())
    copy.setBlockSize(1)  # AMG would take a tile's unknowns for the components of a vector
    return copy
