"""The properties of the rock that a pipe's near field depends on, cell by cell."""

import numpy as np

from dualporosity.discretisation.operator import Operator
from dualporosity.physics.fields import Field
from dualporosity.pipes.crossings import CellTree

_PRESSURE = Field("fracture", "p")

#: What is known of one cell. A conduit's cell has no mobility, and the datum -1.
CELL = np.dtype(
    [
        ("index", int),  # its number in the mesh, which does not depend on the ranks
        ("datum", int),  # that of its piece of the fractures
        ("corners", float, (4, 3)),  # a triangle's centre is its fourth corner
        ("tensor", float, (3, 3)),  # the fractures' mobility
        ("mobility", float),  # see `bedding_mobility`
        ("matrix_mobility", float),  # zero unless the matrix flows
        ("transfer", float),  # between the continua, per volume and pressure
        ("leakage", float),  # per volume and pressure
        ("storage", float),
        ("matrix_storage", float),
    ]
)


class Rock:
    """The owned cells, as pipes see them.

    Attributes:
        resistance: The mean of κ⁻¹ over each cell's fractures, or zero in a conduit.
        mobility: The `bedding_mobility` of each cell's fractures, or zero in a conduit.
        datum: The pressure datum of each cell's fractures, or -1 in a conduit.
    """

    def __init__(self, operator: Operator, tree: CellTree) -> None:
        layout = operator.layout
        self.operator, self.layout, self.tree = operator, layout, tree
        self.geometry, self.comm = layout.geometry, layout.comm
        self.resistance = np.zeros((self.geometry.count, self.geometry.dim, self.geometry.dim))
        self.resistance[~layout.free] = operator.resistance["fracture"].mean(axis=1)
        self.mobility = np.zeros(self.geometry.count)
        self.mobility[~layout.free] = bedding_mobility(self.resistance[~layout.free])
        self.datum = np.full(self.geometry.count, -1)
        self.datum[~layout.free] = layout.datum_index["fracture"]
        self._leakage = _leakage(operator)

    def describe(self, cells: np.ndarray) -> np.ndarray:
        """Return a `CELL` record for each of some owned cells."""
        operator, layout, dim = self.operator, self.layout, self.geometry.dim
        records = np.zeros(len(cells), CELL)
        records["index"] = self.geometry.index[cells]
        records["datum"] = self.datum[cells]
        records["mobility"] = self.mobility[cells]
        corners = self.geometry.corners[cells]
        records["corners"][:, :, :dim] = corners.mean(axis=1, keepdims=True)
        records["corners"][:, : dim + 1, :dim] = corners

        in_rock = ~layout.free[cells]
        rows, volumes = layout.row[cells[in_rock]], self.geometry.volumes[cells[in_rock]]
        records["tensor"][in_rock, :dim, :dim] = np.linalg.inv(self.resistance[cells[in_rock]])
        flows = layout.flows["matrix"][rows]
        resistance = np.where(flows, operator.mean_resistance["matrix"][rows], np.inf)
        records["matrix_mobility"][in_rock] = 1 / resistance
        records["transfer"][in_rock] = operator.tie[rows] / volumes
        records["leakage"][in_rock] = self._leakage[rows] / volumes
        records["storage"][in_rock] = operator.capacity["fracture"][rows] / volumes
        records["matrix_storage"][in_rock] = operator.capacity["matrix"][rows] / volumes
        return records


def bedding_mobility(resistances: np.ndarray) -> np.ndarray:
    """Return the geometric mean of the two largest principal mobilities, given the tensors κ⁻¹.

    In bedded rock, each layer feeds a well that crosses it in proportion to this number.
    """
    return np.linalg.eigvalsh(resistances)[:, :2].prod(axis=1) ** -0.5


def _leakage(operator: Operator) -> np.ndarray:
    """Return what the fractures of each rock cell lose when all pressures rise by one."""
    lost = np.zeros(len(operator.layout.cells["fracture"]))
    for matrix in operator.matrices.values():
        in_cells = matrix.place.facets is None and not matrix.place.term.is_flow
        if in_cells and _PRESSURE in matrix.tests and not matrix.integral.stored:
            # The mass balances are assembled with their sign changed.
            lost[matrix.rows] -= matrix.views(matrix.response)[_PRESSURE].sum(axis=1)
    return np.maximum(lost, 0)
