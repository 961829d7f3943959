"""How firmly each fault, wall or leaky boundary ties two pressures, beside the cells next to it.

A cut has one more unknown on each node. Where it is open, that is the jump, and the far side's
trace is the near side's plus the jump. Where it is tight, it is the far side's trace itself. Either
way the system is well scaled, from no resistance to an infinite one. Likewise, the
unknown of a leaky boundary that is open is the difference from the pressure outside.
"""

import numpy as np

from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.matrices import Matrix
from dualporosity.discretisation.operator import Operator
from dualporosity.physics.fields import ROCK
from dualporosity.physics.term import ConditionKind

#: A cut that conducts less than this share of what its cells do is lost in their round-off.
SEALED = 1e-14
_FAINT = 1e-11


class Cuts:
    """Arrays for each continuum of the rock, by (row, facet). A cut is on its far side.

    Attributes:
        conductance: The rate through a cut for a unit jump.
        tight, sealed: Whether that is less than its cells', and whether it is as good as none.
        firm: Marks the open facets of leaky boundaries.
        faint: Whether any cut is so nearly sealed that a pressure which it holds needs refining.
    """

    def __init__(self, operator: Operator) -> None:
        layout = operator.layout
        shape, self._comm = layout.displaced["fracture"].shape, layout.comm
        self.conductance = {name: np.zeros(shape) for name in ROCK}
        self.tight, self.sealed, self.firm = (
            {name: np.zeros(shape, bool) for name in ROCK} for _ in range(3)
        )
        self.faint = False
        found = [m for m in operator.matrices.values() if m.on_facets_alone]
        found = [m for m in found if is_cut(m) or m.place.term.outside]
        cells = {name: _conductances(operator, name) for name in ROCK if found}
        for matrix in found:
            assert matrix.values is not None
            name, where = matrix.place.term.continuum, matrix.where
            own = abs(matrix.values.sum(axis=(1, 2)))
            if not is_cut(matrix):
                self.firm[name][where] = own > cells[name][where]
                continue
            shares = own / np.maximum(*(each[where] for each in cells.values()))
            self.conductance[name][where], self.sealed[name][where] = own, shares < SEALED
            self.tight[name][where] = own < cells[name][where]
            self.faint |= anywhere(self._comm, (shares >= SEALED) & (shares < _FAINT))

    def same_as(self, other: "Cuts") -> bool:
        """Tell whether the unknowns of another operator on this layout mean the same."""
        differ = [not np.array_equal(self.tight[name], other.tight[name]) for name in ROCK]
        return not anywhere(self._comm, any(differ))


def is_cut(matrix: Matrix) -> bool:
    """Tell whether a matrix acts on the jumps across its facets."""
    return matrix.place.term.condition is ConditionKind.CUT


def _conductances(operator: Operator, name: str) -> np.ndarray:
    """Return κ |F| / h across each facet of the rock, for the better of its cells."""
    layout, geometry = operator.layout, operator.layout.geometry
    cells, own = layout.cells[name][layout.flows[name]], np.zeros(geometry.facets.shape)
    gradients, mobility = (
        geometry.gradients[cells],
        np.linalg.inv(operator.resistance[name].mean(1)),
    )
    across = (gradients @ mobility * gradients).sum(axis=2)
    own[cells] = geometry.dim * geometry.volumes[cells, None] * across
    return geometry.combine(geometry.facets, own, largest=True)[~layout.free]
