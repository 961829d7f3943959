"""Put a preconditioner of our own in the place of one that the options have chosen."""

from firedrake.petsc import PETSc


def replace_pc(ksp: PETSc.KSP, context: object, suffix: str) -> None:
    """Give a KSP a Python PC with this context, on the same operators.

    The new PC's prefix gets a `suffix`, or the options would turn it back into the old type.
    """
    pc = PETSc.PC().createPython(context, ksp.comm)
    pc.setOptionsPrefix((ksp.pc.getOptionsPrefix() or "") + suffix)
    pc.setOperators(*ksp.getOperators())
    ksp.setPC(pc)


def skip_empty_blocks(pc: PETSc.PC) -> None:
    """Set up a block Jacobi or ASM preconditioner so that a rank with no rows does nothing.

    PETSc's ICC of an SBAIJ matrix crashes on such a rank.
    """
    pc.setUp()
    bjacobi = pc.getType() == PETSc.PC.Type.BJACOBI
    for inner in pc.getBJacobiSubKSP() if bjacobi else pc.getASMSubKSP():
        if not inner.getOperators()[1].getSize()[0]:
            inner.pc.setType(PETSc.PC.Type.NONE)
