"""Static condensation, and the solvers of the facet system.

This package sees forms, matrices and options, and never rock, units or files. Its public names
are the preconditioner and the presets. Only the first loads Firedrake.
"""

from typing import TYPE_CHECKING, Any

from dualporosity.solvers.presets import DIRECT, FIELDSPLIT, MULTIGRID

if TYPE_CHECKING:
    from dualporosity.solvers.condensation.scpc import StaticCondensation

__all__ = ["DIRECT", "FIELDSPLIT", "MULTIGRID", "StaticCondensation"]


def __getattr__(name: str) -> Any:
    if name != "StaticCondensation":
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    from dualporosity.solvers.condensation.scpc import StaticCondensation

    return StaticCondensation
