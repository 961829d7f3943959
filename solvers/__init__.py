"""Static condensation, and the solvers of the system that it leaves on the facets.

The package takes a `system.HybridSystem` (each cell's Slate forms, and the numbering of the facet
unknowns) with a dictionary of PETSc options, and gives the solution vector. It knows no mesh, rock,
units or files. Start with `presets`, which says what runs, and then `condensation.scpc`.

- `options` lays the user's options over a preset's, and `linear` wraps the whole solve in a KSP.
- `condensation` eliminates the cell unknowns, and assembles and scales the facet matrix.
- `multilevel` sets up the two-level preconditioner of the iterative presets.
- `native` has the factorisation and the smoothers that are written in C.
- `convergence` is the stopping test, and `refinement` recovers digits that a great contrast costs.

The facet matrix is stored in *tiles*: small dense squares that couple the nodes of one field on one
facet with those on another. PETSc calls them blocks (BAIJ and SBAIJ), but here a *block* is one of
the two parts of the facet system, the reservoir or the conduits.

The public names are the presets, the preconditioners that options choose by `pc_python_type`, and
the `CondensedSystem` that a `Solver` gives. Only the classes load Firedrake.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dualporosity.solvers.presets import DIRECT, FIELDSPLIT, MULTIGRID

if TYPE_CHECKING:
    from dualporosity.solvers.condensation.exported import CondensedSystem
    from dualporosity.solvers.condensation.scpc import StaticCondensation
    from dualporosity.solvers.native.dissection import Dissection
    from dualporosity.solvers.native.sweeps import GaussSeidel, IncompleteCholesky

__all__ = [
    "DIRECT",
    "FIELDSPLIT",
    "MULTIGRID",
    "CondensedSystem",
    "Dissection",
    "GaussSeidel",
    "IncompleteCholesky",
    "StaticCondensation",
]
#: The module of each class, which is imported on first use.
_HOMES = {
    "CondensedSystem": "condensation.exported",
    "Dissection": "native.dissection",
    "GaussSeidel": "native.sweeps",
    "IncompleteCholesky": "native.sweeps",
    "StaticCondensation": "condensation.scpc",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
