"""What our own preconditioners have in common: their inputs, and the way back to PETSc's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from dualporosity.solvers.database import inserted
from dualporosity.solvers.presets import Options
from firedrake.petsc import PETSc

_ATTRIBUTE = "dualporosity.unknowns"


class Unknowns(NamedTuple):
    """What a preconditioner cannot read from its matrix. Arrays are over the owned unknowns.

    Attributes:
        multipliers: Marks the unknowns that may have no pivot until the unknown before them is
            eliminated, as a Lagrange multiplier has none.
        fields: Returns labels. Gauss-Seidel leaves out the tiles that join two of them.
        single_precision: Whether factors may be kept in single precision, as suits multigrid.
    """

    multipliers: np.ndarray
    fields: Callable[[], np.ndarray] | None = None
    single_precision: bool = False

    def give_to(self, pc: PETSc.PC) -> None:
        """Attach this to a PC, whose Python context PETSc may yet make anew from the options."""
        pc.setAttr(_ATTRIBUTE, self)

    @classmethod
    def of(cls, pc: PETSc.PC) -> "Unknowns":
        """Return what was given to a PC, or else that its unknowns are all alike."""
        given = pc.getAttr(_ATTRIBUTE)
        return given or cls(np.zeros(pc.getOperators()[1].getLocalSize()[0], bool))


def petsc_pc(ours: PETSc.PC, options: Options) -> PETSc.PC:
    """Return one of PETSc's PCs, which reads the options of one of ours apart from `options`."""
    pc = PETSc.PC().create(ours.comm)
    pc.setOptionsPrefix(ours.getOptionsPrefix())
    with inserted(ours.getOptionsPrefix(), options):
        pc.setFromOptions()
    return pc


def skip_empty_blocks(pc: PETSc.PC) -> None:
    """Make the blocks of a block Jacobi or ASM preconditioner, and let empty ones do nothing.

    PETSc's ICC of an SBAIJ matrix crashes on a rank with no rows.
    """
    pc.setUp()
    bjacobi = pc.getType() == PETSc.PC.Type.BJACOBI
    for inner in pc.getBJacobiSubKSP() if bjacobi else pc.getASMSubKSP():
        if not inner.getOperators()[1].getSize()[0]:
            inner.pc.setType(PETSc.PC.Type.NONE)
