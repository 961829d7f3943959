"""Put a preconditioner of our own in the place of one that the options have chosen."""

from firedrake.petsc import PETSc


def replace_pc(ksp: PETSc.KSP, context: object, suffix: str) -> None:
    """It gets a longer prefix, or the options would turn it back into the one that it replaces."""
    pc = PETSc.PC().createPython(context, ksp.comm)
    pc.setOptionsPrefix((ksp.pc.getOptionsPrefix() or "") + suffix)
    pc.setOperators(*ksp.getOperators())
    ksp.setPC(pc)


def skip_empty_blocks(pc: PETSc.PC) -> None:
    """PETSc's tiled ICC crashes on a rank that has no rows."""
    pc.setUp()
    bjacobi = pc.getType() == PETSc.PC.Type.BJACOBI
    for inner in pc.getBJacobiSubKSP() if bjacobi else pc.getASMSubKSP():
        if not inner.getOperators()[1].getSize()[0]:
            inner.pc.setType(PETSc.PC.Type.NONE)
