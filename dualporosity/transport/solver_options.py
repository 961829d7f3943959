"""Choose the PETSc options that solve a tracer's condensed system, and make the solver.

A step solves eight times with one matrix, and steady flow reuses that matrix for many steps. So
factors are the default in 2D as long as they fit in memory, and in 3D until making them costs more
than iterating. The estimates follow those for the flow in `solving/planning.py`.
"""

import warnings
from math import comb, log2
from typing import NamedTuple

from firedrake.petsc import PETSc

from dualporosity.base.parallel import total
from dualporosity.discretisation.layout import Layout
from dualporosity.physics.fields import MATRIX
from dualporosity.solvers.database import inserted, options_under
from dualporosity.solvers.presets import Options
from dualporosity.solving.set_up import TRACER_PREFIX as PREFIX

#: MUMPS's factors. The rows are scaled already.
DIRECT: Options = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_8": 0,
}
#: PETSc's own factors, which are slower to make than MUMPS's, but several times faster to apply.
SMALL_DIRECT: Options = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_ordering_type": "qmd",
}
#: Additive Schwarz with ILU(1). Without that level of fill, pipes and wells take many times the
#: iterations. The error in the mass balance is the residual, so it is the true one that is tested.
#: BiCGStab is no faster, and breaks down on a slug at a single node.
ITERATIVE: Options = {
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_rtol": 1e-12,
    "ksp_max_it": 2000,
    "pc_type": "asm",
    "sub_pc_type": "ilu",
    "sub_pc_factor_levels": 1,
}

#: The operations per unknown of a factorisation up to which PETSc's own is the faster, for steady
#: flow on one rank.
_SMALL_WORK = 2e3
#: The same up to which any factorisation pays in 3D: in steady flow, and in flow that changes.
_DIRECT_WORK, _DIRECT_WORK_IN_TIME = 1e6, 2e5
#: The bytes of MUMPS's factors for a unit of the estimated fill, with a margin of a quarter.
_BYTES_PER_FILL = 50
#: The share of a tracer's memory that one factorisation may take.
_MEMORY_SHARE = 0.6
#: A tracer keeps the solvers of up to this many sizes of step, with up to so many rows in all.
_MOST_KEPT, _KEPT_ROWS = 8, 200_000


class Resources(NamedTuple):
    """What a tracer's solver has to go by.

    Attributes:
        memory: The bytes that it may use on all ranks.
        must_be_direct: Whether the user has named the preset 'direct'.
        options: The user's `solver_parameters` for it, without their prefix.
    """

    memory: float
    must_be_direct: bool
    options: Options


class SolverChoice:
    """The solver of one tracer. Making it is collective, and so is `solver`.

    Args:
        degree: The tracer's degree.
        rows: The size of its condensed system.
        is_transient: Whether the flow changes, so that each of its steps needs new factors.

    Attributes:
        defaults: The options without their prefix, over which those of the command line are laid.
        kept: For how many sizes of step the solvers are kept.
    """

    def __init__(
        self, layout: Layout, degree: int, rows: int, is_transient: bool, resources: Resources
    ) -> None:
        memory, work = _cost_of_factors(layout, degree, rows)
        most_work = _DIRECT_WORK_IN_TIME if is_transient else _DIRECT_WORK
        fits = memory < _MEMORY_SHARE * resources.memory
        factors_pay = fits and (layout.geometry.dim == 2 or work < most_work)
        users_type = (resources.options | options_under(PREFIX)).get("pc_type")
        if users_type is not None:
            self.defaults = DIRECT if users_type == "lu" else ITERATIVE
        elif not (factors_pay or resources.must_be_direct):
            self.defaults = ITERATIVE
        elif layout.comm.size == 1 and not is_transient and work < _SMALL_WORK:
            self.defaults = SMALL_DIRECT
        else:
            self.defaults = DIRECT
        self.defaults = self.defaults | resources.options
        self._unread = set(resources.options)
        self.kept = max(min(_KEPT_ROWS // rows, _MOST_KEPT), 1)

    def solver(self, matrix: PETSc.Mat) -> PETSc.KSP:
        """Return a solver that is set up for a matrix. PETSc's database is left as it was."""
        given = options_under(PREFIX)
        missing = {name: value for name, value in self.defaults.items() if name not in given}
        ksp = PETSc.KSP().create(matrix.comm)
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(matrix)
        with inserted(PREFIX, missing):
            ksp.setFromOptions()
            ksp.setUp()
            ksp.pc.setUpOnBlocks()  # which reads the options of the subdomains' solvers
            self._warn_of_unused(matrix.comm.rank)
        return ksp

    def _warn_of_unused(self, rank: int) -> None:
        """Warn once of the user's parameters that PETSc has not read, as they may be misspelt."""
        database = PETSc.Options(PREFIX)
        unused = sorted(PREFIX + name for name in self._unread if not database.used(name))
        self._unread = set()
        if unused and rank == 0:
            warnings.warn(f"PETSc did not use these options: {', '.join(unused)}", stacklevel=1)


def _cost_of_factors(layout: Layout, degree: int, rows: int) -> tuple[float, float]:
    """Estimate a sparse factorisation's bytes on all ranks, and its operations per unknown."""
    comm, dim = layout.comm, layout.geometry.dim
    cells = layout.domain.cell_count
    per_facet = comb(degree + dim - 1, degree) * (1 + total(comm, layout.flows[MATRIX]) / cells)
    # The number of cells across the domain follows from the ratio of cells to outer facets.
    across = max(4.9 * cells / total(comm, layout.geometry.exterior), 2)
    fill = across if dim == 3 else log2(across)
    return _BYTES_PER_FILL * fill * per_facet * rows, per_facet**2 * across ** (2 * dim - 3)


def failure_message(ksp: PETSc.KSP) -> str:
    """Say why a solve has failed, and what the user can do about it."""
    names = {number: name for name, number in vars(PETSc.KSP.ConvergedReason).items()}
    reason = names[ksp.getConvergedReason()]
    if ksp.getType() == PETSc.KSP.Type.PREONLY:
        return (
            f"a tracer's direct solve failed ({reason}). Give MUMPS more memory with "
            f"-{PREFIX}pc_type lu -{PREFIX}mat_mumps_icntl_14 200, or iterate with "
            f"-{PREFIX}pc_type asm"
        )
    return (
        f"a tracer's linear solve did not converge in {ksp.getIterationNumber()} iteration(s) "
        f"({reason}). Use the preset 'direct' if there is memory for it. Or else raise "
        f"-{PREFIX}sub_pc_factor_levels from 1 to 2, or -{PREFIX}ksp_max_it"
    )
