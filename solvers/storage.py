"""Give each preconditioner the facet matrix in a form that it can work on.

The presets' own take one triangle of tiles, or both for the reservoir's SOR. Any other gets an AIJ
copy, so that all of PETSc stays open to users. The choice is made from the options, because PETSc
refuses a pair that does not match while it reads them.
"""

from dualporosity.solvers.facet_matrix import FacetMatrix
from firedrake.petsc import PETSc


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
        if kind == PETSc.PC.Type.MG or (not nested and _takes_a_triangle(kind, options)):
            return source
        plain_sor = kind == PETSc.PC.Type.SOR and options.getReal("pc_sor_omega", 1.0) == 1
        if plain_sor and names == ["reservoir"] and self._matrix.swept is not None:
            return self._matrix.swept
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


def _takes_a_triangle(kind: str, options: PETSc.Options) -> bool:
    if kind in (PETSc.PC.Type.BJACOBI, PETSc.PC.Type.ASM):
        ordering = options.getString("sub_pc_factor_mat_ordering_type", "natural")
        return options.getString("sub_pc_type", "") == PETSc.PC.Type.ICC and ordering == "natural"
    solver = options.getString("pc_factor_mat_solver_type", "")
    return kind == PETSc.PC.Type.CHOLESKY and solver == PETSc.Mat.SolverType.MUMPS


def _scalar(source: PETSc.Mat) -> PETSc.Mat:
    copy = source.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())
    copy.setBlockSize(1)  # AMG would take a tile's unknowns for the components of a vector
    return copy
