"""The properties of the rock that a pipe's near field depends on, cell by cell.

They are read from the operator's coefficients and local matrices, and not from the problem's
settings. Any term that stores, leaks or conducts therefore counts, whatever its name.

Where a 2D model's thickness varies, each cell stands for rock of the reference thickness that has
the same transmissivity and storativity. So does unconfined rock, for its potential.
"""

import numpy as np
from mpi4py import MPI

from dualporosity.discretisation.operator import Operator
from dualporosity.discretisation.water_table import WaterTable
from dualporosity.physics.blocks import modes_of
from dualporosity.physics.fields import FRACTURE, MATRIX, Field
from dualporosity.physics.term import Role
from dualporosity.pipes.crossings import CellTree

#: The records give unconfined rock the storage that it has at this saturated thickness, in m.
USUAL_THICKNESS = 10.0
_PRESSURE = Field(FRACTURE, "p")

#: The properties of one cell, as a record that can be sent to other ranks. A conduit's cell has
#: the datum -1, and zero for every property of rock.
CELL = np.dtype(
    [
        ("index", int),  # its number in the mesh, which does not depend on the ranks
        ("datum", int),  # the number of its fractures' pressure datum
        ("corners", float, (4, 3)),  # m; a triangle has its centroid as a fourth corner
        ("tensor", float, (3, 3)),  # the fractures' mobility K, m²/(Pa s)
        ("mobility", float),  # the `bedding_mobility` κ of that tensor
        ("matrix_mobility", float),  # m²/(Pa s); zero unless the matrix flows
        ("transfer", float),  # between the fractures and the matrix, 1/(Pa s)
        ("leakage", float),  # from the fractures to a given pressure, 1/(Pa s)
        ("storage", float),  # of the fractures, 1/Pa
        ("matrix_storage", float),  # 1/Pa
        ("blocks", int),  # the shape of the matrix's blocks, as in physics/blocks.py
        ("inertia", float),  # βρ of Forchheimer's law in the fractures, kg/m⁴
        ("thickness", float),  # over the reference thickness
        ("is_unconfined", bool),
    ]
)


class Rock:
    """The properties of this rank's cells. Arrays have a row for each owned cell, conduits too.

    Args:
        tree: The search tree of all owned cells.

    Attributes:
        resistance: The mean of the fractures' K⁻¹ over each cell in Pa s/m², as (cells, dim, dim).
            It is zero in a conduit.
        true_resistance: The same, but for the true velocity where the thickness varies.
        mobility: The `bedding_mobility` of each cell's fractures, or zero in a conduit.
        datum: The number of the pressure datum of each cell's fractures, or -1 in a conduit.
    """

    def __init__(self, operator: Operator, tree: CellTree) -> None:
        self.operator = operator
        self.tree = tree
        self.layout = operator.layout
        self.geometry = self.layout.geometry
        self.comm = self.layout.comm

        count, dim = self.geometry.count, self.geometry.dim
        in_rock = ~self.layout.free
        self.resistance = np.zeros((count, dim, dim))
        self.resistance[in_rock] = operator.resistance[FRACTURE].mean(axis=1)
        self.mobility = np.zeros(count)
        self.mobility[in_rock] = bedding_mobility(self.resistance[in_rock])
        self.datum = np.full(count, -1)
        self.datum[in_rock] = self.layout.datum_index[FRACTURE]
        self._inertia = np.zeros(count)
        self._inertia[in_rock] = operator.inertial_resistance()
        thickness = self.layout.thickness_field
        self.true_resistance = self.resistance
        if thickness.varies:
            self._inertia /= thickness.cell_means**2
            self.true_resistance = self.resistance * thickness.cell_means[:, None, None]
        self._leakage = _leakage(operator)

    def records(self, cells: np.ndarray) -> np.ndarray:
        """Return a `CELL` record for each of some owned cells."""
        operator, layout = self.operator, self.layout
        dim = self.geometry.dim
        records = np.zeros(len(cells), CELL)
        records["index"] = self.geometry.index[cells]
        records["datum"] = self.datum[cells]
        records["mobility"] = self.mobility[cells]
        records["inertia"] = self._inertia[cells]
        corners = self.geometry.corners[cells]
        records["corners"][:, :, :dim] = corners.mean(axis=1, keepdims=True)
        records["corners"][:, : dim + 1, :dim] = corners

        in_rock = ~layout.free[cells]
        rows = layout.row[cells[in_rock]]
        volumes = self.geometry.volumes[cells[in_rock]]
        records["tensor"][in_rock, :dim, :dim] = np.linalg.inv(self.resistance[cells[in_rock]])
        matrix_flows = layout.flows[MATRIX][rows]
        matrix_resistance = np.where(matrix_flows, operator.mean_resistance[MATRIX][rows], np.inf)
        records["matrix_mobility"][in_rock] = 1 / matrix_resistance
        records["transfer"][in_rock] = operator.tie[rows] / volumes
        records["leakage"][in_rock] = self._leakage[rows] / volumes
        records["storage"][in_rock] = operator.capacity[FRACTURE][rows] / volumes
        records["matrix_storage"][in_rock] = operator.capacity[MATRIX][rows] / volumes
        if operator.blocks is not None:
            records["blocks"][in_rock] = operator.blocks.shapes[rows]
        thickness = layout.thickness_field
        records["thickness"] = thickness.cell_means[cells] if thickness.varies else 1
        if operator.water_table is not None:
            is_unconfined = operator.water_table.is_unconfined[rows]
            chosen = np.flatnonzero(in_rock)[is_unconfined]
            for name, values in _unconfined(operator.water_table).items():
                records[name][chosen] = values[rows[is_unconfined], 0]
        return records


def _unconfined(water_table: WaterTable) -> dict[str, np.ndarray]:
    """Return the fields of `CELL` that differ in unconfined rock, by (row, 1).

    They are those of the equation for the potential. An aquitard's leakage is left to the mesh.
    """
    transfer = water_table.values(Role.SATURATED_TRANSFER, MATRIX)
    found = {"transfer": transfer, "leakage": np.zeros(transfer.shape)}
    for name, continuum in ("storage", FRACTURE), ("matrix_storage", MATRIX):
        drained = water_table.values(Role.YIELD, continuum) / USUAL_THICKNESS
        compressed = water_table.values(Role.SPECIFIC_STORAGE, continuum)
        found[name] = (drained + compressed) / water_table.weight
    return found | dict.fromkeys(["thickness", "is_unconfined"], np.ones(transfer.shape))


def matrix_stores(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the transfer and the storage of each store of the matrix, for some `CELL` records.

    The stores are along a new first axis. There are none without a matrix, one if all blocks are
    lumped, and otherwise those of physics/blocks.py.
    """
    transfer = records["transfer"]
    storage = records["matrix_storage"] * (transfer > 0)
    if not records["blocks"].any():
        count = int(transfer.any())
        return transfer[None][:count], storage[None][:count]
    shares, rates = (np.moveaxis(each, -1, 0) for each in modes_of(records["blocks"]))
    return transfer * shares * rates, storage * shares


def bedding_mobility(resistances: np.ndarray) -> np.ndarray:
    """Return the geometric mean of the two largest principal mobilities, given the tensors K⁻¹.

    In bedded rock, each layer feeds a well that crosses it in proportion to this number.
    """
    return np.linalg.eigvalsh(resistances)[:, :2].prod(axis=1) ** -0.5


def mesh_extent(rock: Rock) -> tuple[np.ndarray, np.ndarray]:
    """Return two opposite corners of the box around the mesh. This is collective."""
    corners = rock.geometry.corners.reshape(-1, rock.geometry.dim)
    bounds = np.array([-corners.min(axis=0, initial=np.inf), corners.max(axis=0, initial=-np.inf)])
    rock.comm.Allreduce(MPI.IN_PLACE, bounds, op=MPI.MAX)
    return -bounds[0], bounds[1]


def _leakage(operator: Operator) -> np.ndarray:
    """Return the rate that the fractures of each rock cell lose when all pressures rise by 1 Pa."""
    lost = np.zeros(len(operator.layout.cells[FRACTURE]))
    for matrix in operator.matrices.values():
        in_cells = matrix.place.facets is None and not matrix.place.term.is_flow
        if in_cells and _PRESSURE in matrix.tests and not matrix.integral.stored:
            # The mass balances are assembled with their sign changed.
            lost[matrix.rows] -= matrix.views(matrix.response)[_PRESSURE].sum(axis=1)
    return np.maximum(lost, 0)
