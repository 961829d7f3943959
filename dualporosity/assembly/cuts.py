"""Choose well-scaled unknowns for faults, walls and leaky boundaries, from their conductances.

A *cut* is a set of facets across which the rock's pressure may jump: a fault, or the wall of a
conduit. The facet's usual trace belongs to its *near* side, and each node has one more unknown, for
the *far* side. What that unknown means is chosen facet by facet.

- A cut is *open* where it conducts at least as well as the cells beside it. The unknown is the
  jump, and the far side's trace is the near side's plus that jump.
- A cut is *tight* where it conducts less well. The unknown is the far side's trace itself.

Either way the larger conductance acts on one unknown, and not on a difference of two. So the system
is well scaled from no resistance to an infinite one. Likewise, where a leaky boundary is open, its
unknown is the difference from the pressure outside.
"""

import numpy as np

from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.matrices import Matrix
from dualporosity.discretisation.operator import Operator
from dualporosity.physics.fields import FRACTURE, ROCK
from dualporosity.physics.term import ConditionKind

#: A cut that conducts less than this share of what its cells do is lost in their round-off.
SEALED = 1e-14
#: Below this share, a pressure that only cuts hold in place needs iterative refinement.
_NEARLY_SEALED = 1e-11


class Cuts:
    """How well each cut and leaky boundary conducts, compared with the cells beside it.

    Making one is collective. Each dictionary has an array by (row, facet) for each continuum of
    the rock. A cut is recorded on its far side only.

    Attributes:
        conductance: The rate through a cut's facet for a unit jump.
        tight: Whether that is less than the conductance of its cells.
        sealed: Whether it is so much less that it is as good as none.
        firm: Marks the open facets of leaky boundaries.
        faint: Whether any cut, on any rank, is nearly but not quite sealed.
    """

    def __init__(self, operator: Operator) -> None:
        layout = operator.layout
        shape = layout.displaced[FRACTURE].shape
        self._comm = layout.comm
        self.conductance = {name: np.zeros(shape) for name in ROCK}
        self.tight = {name: np.zeros(shape, bool) for name in ROCK}
        self.sealed = {name: np.zeros(shape, bool) for name in ROCK}
        self.firm = {name: np.zeros(shape, bool) for name in ROCK}
        self.faint = False
        matrices = [
            matrix
            for matrix in operator.matrices.values()
            if matrix.on_facets_alone and (is_cut(matrix) or matrix.place.term.outside)
        ]
        if matrices:
            of_cells = {name: _cell_conductances(operator, name) for name in ROCK}
            for matrix in matrices:
                self._classify(matrix, of_cells)

    def _classify(self, matrix: Matrix, of_cells: dict[str, np.ndarray]) -> None:
        """Compare the conductance of one term's facets with that of their cells."""
        assert matrix.values is not None
        name = matrix.place.term.continuum
        where = matrix.where
        conductance = abs(matrix.values.sum(axis=(1, 2)))
        if not is_cut(matrix):
            self.firm[name][where] = conductance > of_cells[name][where]
            return
        shares = conductance / np.maximum(*(values[where] for values in of_cells.values()))
        self.conductance[name][where] = conductance
        self.sealed[name][where] = shares < SEALED
        self.tight[name][where] = conductance < of_cells[name][where]
        self.faint |= anywhere(self._comm, (shares >= SEALED) & (shares < _NEARLY_SEALED))

    def same_as(self, other: "Cuts") -> bool:
        """Tell whether the same facets are tight, so that a numbering holds. This is collective."""
        differ = [not np.array_equal(self.tight[name], other.tight[name]) for name in ROCK]
        return not anywhere(self._comm, any(differ))


def is_cut(matrix: Matrix) -> bool:
    """Tell whether a matrix acts on the jumps across its facets."""
    return matrix.place.term.condition is ConditionKind.CUT


def _cell_conductances(operator: Operator, continuum: str) -> np.ndarray:
    """Return κ |F| / h by (row, facet) of the rock: the larger value of the facet's two cells."""
    layout = operator.layout
    geometry = layout.geometry
    cells = layout.cells[continuum][layout.flows[continuum]]
    gradients = geometry.gradients[cells]
    mobility = np.linalg.inv(operator.resistance[continuum].mean(1))
    across = (gradients @ mobility * gradients).sum(axis=2)
    conductances = np.zeros(geometry.facets.shape)
    conductances[cells] = geometry.dim * geometry.volumes[cells, None] * across
    return geometry.combine(geometry.facets, conductances, largest=True)[~layout.free]
