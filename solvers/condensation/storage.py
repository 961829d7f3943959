"""Give each preconditioner the facet matrix in a format that it can work on.

The presets' preconditioners take the tiles (SBAIJ or BAIJ) as they are. Any other gets an AIJ copy,
so that all of PETSc stays open to users. The format is chosen from the options before PETSc reads
them, because it refuses a preconditioner that does not suit the matrix.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from dualporosity.solvers.condensation.facet_matrix import FacetMatrix
from dualporosity.solvers.database import options_under
from dualporosity.solvers.native.tiles import aij_copy, is_sbaij
from dualporosity.solvers.options import pc_types, tunes_sor
from dualporosity.solvers.presets import COUNTERPARTS, INCOMPLETE_CHOLESKY
from dualporosity.solvers.splits import splits_fields
from firedrake.petsc import PETSc

from dualporosity.errors import InputError

_PC = PETSc.PC.Type
_MAT = PETSc.Mat.Type
_Conversion = Callable[[PETSc.Mat], PETSc.Mat]
#: Options that reach past a preconditioner's own matrix, to a KSP's operator or to a viewer.
_NEEDS_WHOLE = re.compile(r"ksp_view_p?mat$|pc_use_amat$|off_diag_use_amat$")
#: Preconditioners that read the entries of their KSP's operator.
_READ_THE_OPERATOR = ("deflation", "redistribute", "telescope")


class Needs(NamedTuple):
    """The optional structures that a facet solver's options call for. No others are built."""

    #: A separate matrix for each pair of blocks, for PCFIELDSPLIT.
    split: bool
    #: The number of PCMGs, which need a coarse space and its operator.
    multigrids: int
    #: Explicit zeros in the conduits' block, which its incomplete factorisation must fill.
    cliques: bool
    #: One AIJ matrix for all solvers, in the place of the tiles.
    aij: bool

    @classmethod
    def of(cls, prefix: str) -> "Needs":
        """Return what the facet solver with this prefix needs, from PETSc's options database."""
        database = PETSc.Options(prefix)
        options = {k: v for k, v in database.getAll().items() if "mg_coarse" not in k}
        aij = _asks_for_aij(database) or any(_needs_aij(*option) for option in options.items())
        types = pc_types(options)
        if types.get("") not in (_PC.MG, _PC.FIELDSPLIT):
            return cls(split=False, multigrids=0, cliques=False, aij=aij)
        conduit = {kind for name, kind in types.items() if "reservoir" not in name}
        incomplete = conduit & {_PC.BJACOBI, _PC.ASM, _PC.ICC, _PC.ILU, INCOMPLETE_CHOLESKY}
        multigrids = list(types.values()).count(_PC.MG)
        return cls(split=True, multigrids=multigrids, cliques=bool(incomplete), aij=aij)


def _asks_for_aij(database: PETSc.Options) -> bool:
    kind = database.getString("mat_type", "")
    if kind not in ("", _MAT.AIJ):
        raise InputError(
            f"{database.prefix}mat_type can only be 'aij', not '{kind}'. Without it, each "
            "preconditioner gets the format that suits it"
        )
    return bool(kind)


def _needs_aij(name: str, value: str | None) -> bool:
    """Tell whether an option makes PETSc do what it cannot do with tiles, or with a nest."""
    prefix = name.removesuffix("pc_fieldsplit_schur_precondition")
    multiplies_blocks = prefix != name and value != "a11" and "fieldsplit_" not in prefix
    reads_operator = name.endswith("pc_type") and value in _READ_THE_OPERATOR
    return multiplies_blocks or reads_operator or _NEEDS_WHOLE.search(name) is not None


class Storage:
    """Makes the matrices that preconditioners are built from, and keeps them up to date."""

    def __init__(self, matrix: FacetMatrix) -> None:
        self._matrix = matrix
        #: Each copy, with its source and the function that converts that.
        self._copies: list[tuple[PETSc.Mat, PETSc.Mat, _Conversion]] = []
        self._nests: list[PETSc.Mat] = []

    def refresh(self) -> None:
        """Update the copies after the facet matrix's values have changed."""
        for copy, source, convert in self._copies:
            fresh = convert(source)
            fresh.copy(copy, PETSc.Mat.Structure.SAME)
            fresh.destroy()
        for nest in self._nests:
            nest.stateIncrease()

    def as_aij(self, source: PETSc.Mat) -> PETSc.Mat:
        """Return an AIJ copy of a matrix, which `refresh` keeps up to date."""
        return self._copy(source, aij_copy)

    def _copy(self, source: PETSc.Mat, convert: _Conversion) -> PETSc.Mat:
        copy = convert(source)
        self._copies.append((copy, source, convert))
        return copy

    def suited(self, prefix: str, blocks: list[str], source: PETSc.Mat) -> PETSc.Mat:
        """Return `source`, or a copy in a format that suits the preconditioner with this prefix.

        `blocks` lists the blocks that `source` covers.
        """
        options = PETSc.Options(prefix)
        kind = options.getString("pc_type", "")
        is_nest = source.getType() == _MAT.NEST
        if kind == _PC.MG or not (is_nest or source.getType().endswith(_MAT.BAIJ)):
            return source
        if kind == _PC.FIELDSPLIT and (is_nest or not splits_fields(prefix, blocks[0])):
            return self._split([f"{prefix}fieldsplit_{name}_" for name in blocks], blocks, source)
        if not is_nest and takes_tiles(options, source):
            return source
        # PETSc's SOR on BAIJ supports no option but the number of sweeps.
        if kind == _PC.SOR and blocks == ["reservoir"] and not tunes_sor(options_under(prefix)):
            return self._copy(source, _baij_copy) if is_sbaij(source) else source
        return self.as_aij(source)

    def _split(self, prefixes: list[str], names: list[str], source: PETSc.Mat) -> PETSc.Mat:
        """Return a nested matrix whose diagonal blocks each suit their own preconditioner."""
        if len(names) == 1:
            return self.suited(prefixes[0], names, source)
        blocks = [[source.getNestSubMatrix(i, j) for j in range(2)] for i in range(2)]
        for i, (prefix, name) in enumerate(zip(prefixes, names, strict=True)):
            blocks[i][i] = self.suited(prefix, [name], blocks[i][i])
        self._nests.append(self._matrix.nest(blocks))
        return self._nests[-1]


def takes_tiles(options: PETSc.Options, source: PETSc.Mat) -> bool:
    """Tell whether the preconditioner that some options describe can work on a matrix of tiles."""
    kind = options.getString("pc_type", "")
    exact, incomplete = (_PC.CHOLESKY, _PC.ICC) if is_sbaij(source) else (_PC.LU, _PC.ILU)
    if kind == _PC.PYTHON:
        return is_sbaij(source) and options.getString("pc_python_type", "") in COUNTERPARTS
    if kind in (_PC.BJACOBI, _PC.ASM) and options.getString("sub_pc_type", "") == incomplete:
        return options.getString("sub_pc_factor_mat_ordering_type", "natural") == "natural"
    return kind == exact and options.getString("pc_factor_mat_solver_type", "") == "mumps"


def _baij_copy(source: PETSc.Mat) -> PETSc.Mat:
    return source.convert(_MAT.BAIJ, PETSc.Mat())
