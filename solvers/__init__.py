"""Static condensation, and the solvers of the facet system.

This package sees forms, matrices and options, and never rock, units or files. Its public names
are the preconditioner and the presets.
"""

from dualporosity.solvers.presets import DIRECT, FIELDSPLIT, MULTIGRID
from dualporosity.solvers.scpc import StaticCondensation

__all__ = ["DIRECT", "FIELDSPLIT", "MULTIGRID", "StaticCondensation"]
