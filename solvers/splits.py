"""The named splits of the facet system: its two blocks, and the two fields of each block."""

import numpy as np
from dualporosity.solvers.database import options_under
from dualporosity.solvers.system import Kind
from firedrake.petsc import PETSc

from dualporosity.base.parallel import offset

#: The fields of each block. A conduit's pressure includes its normal stresses and its datum.
FIELDS_OF_BLOCK = {"reservoir": ("fracture", "matrix"), "conduit": ("velocity", "pressure")}


def field_masks(block: str, kinds: np.ndarray) -> dict[str, np.ndarray]:
    """Return the mask of each of a block's fields, given the `Kind` of its unknowns."""
    in_first = kinds != Kind.MATRIX if block == "reservoir" else kinds == Kind.VELOCITY
    return dict(zip(FIELDS_OF_BLOCK[block], (in_first, ~in_first), strict=True))


def selected_rows(comm: PETSc.Comm, mask: np.ndarray) -> PETSc.IS:
    """Return the global indices of the owned rows that a mask selects. This is collective."""
    rows = offset(comm.tompi4py(), len(mask)) + np.flatnonzero(mask)
    return PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm)


def splits_fields(prefix: str, block: str) -> bool:
    """Tell whether a PCFIELDSPLIT that acts on one block is meant to split that block's fields.

    Otherwise it is the split into blocks, of a problem that has only one.
    """
    starts = tuple(f"fieldsplit_{field}_" for field in FIELDS_OF_BLOCK[block])
    names_a_field = any(name.startswith(starts) for name in options_under(prefix))
    return prefix.endswith(f"fieldsplit_{block}_") or names_a_field


def skip_trivial_split(pc: PETSc.PC, blocks: list[str]) -> None:
    """Turn a PCFIELDSPLIT that has only one block into that block's preconditioner."""
    prefix = pc.getOptionsPrefix()
    is_trivial = pc.getType() == PETSc.PC.Type.FIELDSPLIT and len(blocks) == 1
    if is_trivial and not splits_fields(prefix, blocks[0]):
        pc.setOptionsPrefix(f"{prefix}fieldsplit_{blocks[0]}_")
        pc.setType(PETSc.PC.Type.BJACOBI)  # the default, if the options name none
        pc.setFromOptions()
