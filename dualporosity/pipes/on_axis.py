"""The well of an axisymmetric model, whose screen is a boundary of the mesh.

The mesh resolves all of the pressure around it, so it needs no near field. The screen has one
unknown pressure (`physics/terms/screen.py`). The well is one element, which draws its inflow from
that.
"""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array

from dualporosity.assembly.coupling import Withdrawal
from dualporosity.assembly.network import Network
from dualporosity.assembly.system import Assembly
from dualporosity.base.parallel import total
from dualporosity.discretisation.loads import Load
from dualporosity.discretisation.operator import Operator
from dualporosity.discretisation.sampling import Sampler
from dualporosity.physics.fields import FRACTURE
from dualporosity.pipes.member_coupling import MemberCoupling
from dualporosity.pipes.members import Lines
from dualporosity.pipes.published import network_of
from dualporosity.pipes.well_values import WellValues
from dualporosity.pipes.wells import Intake, Wells
from dualporosity.problem import Problem
from dualporosity.solvers.system import LineSources

#: The well's law needs a resistance between the screen and the bore. It is that of this skin.
_LEAST_SKIN = 1e-7


class _NoNearField:
    """What a `ShortRange` is for an element that has only a resistance."""

    capacities = np.empty(0)

    def __init__(self, conductance: float) -> None:
        self.even_inflow = np.array([conductance])
        self.resistance = _LEAST_SKIN / self.even_inflow

    def set_shift(self, shift: float) -> None:
        pass

    def interference(self, inflows: np.ndarray) -> np.ndarray:
        return np.zeros(1)

    def remaining_drops(self, shift: float, history: np.ndarray) -> float:
        return 0.0

    def advanced(self, shift: float, inflows: np.ndarray, history: np.ndarray) -> np.ndarray:
        return self.capacities

    def lines(self, inflows: np.ndarray, stored: np.ndarray) -> Lines:
        return {}

    def carried_over(self, lines: Lines) -> np.ndarray:
        return self.capacities


class _Wall:
    """The `Exchanging` of the well on the axis. Making one is collective."""

    def __init__(self, operator: Operator, transient: bool) -> None:
        layout = self._layout = operator.layout
        assert layout.conditions.screen is not None
        self._mask = layout.conditions.screen
        self._rows = np.nonzero(self._mask)[0]
        self._means = operator.forms.spaces.pressure_basis.means
        self.transient = transient
        shares = layout.thickness_field.cell_means[:, None, None]
        self.rock_resistance = operator.resistance[FRACTURE].mean(axis=1) * shares
        datum = layout.facet_datums(FRACTURE, self._mask).max(initial=-1)
        self.datum = np.array([layout.comm.allreduce(datum, op=MPI.MAX)])
        mobility = 1 / self.rock_resistance[self._rows, 0, 0]
        self._conductances = 2 * np.pi * mobility * layout.geometry.areas[self._mask]
        self.short_range = _NoNearField(total(layout.comm, self._conductances))

    def mean_pressures(self, pressure: np.ndarray) -> np.ndarray:
        weighted = self._conductances * (pressure[self._rows] @ self._means)
        return total(self._layout.comm, weighted) / self.short_range.even_inflow

    def withdrawal(self, inflows: np.ndarray) -> Withdrawal:
        in_cells = np.zeros((len(self._mask), len(self._means)))
        return Withdrawal(in_cells, np.zeros(self._mask.shape), drained=self._mask)

    def outside_pressures(self, loads: list[Load]) -> np.ndarray:
        return np.empty(0)

    def known_rises(self, datums: np.ndarray, outside: np.ndarray) -> np.ndarray:
        return np.zeros(1)


class AxisCoupling(MemberCoupling):
    """The `Coupling` of the well on the axis. Making one is collective."""

    def __init__(self, values: WellValues, operator: Operator, transient: bool) -> None:
        wall = _Wall(operator, transient)
        self._fluid = operator.viscosity, operator.fluid.density
        self._layout = operator.layout
        near_field = wall.short_range
        productivity = near_field.even_inflow / (self.USUAL_LOGARITHM + np.maximum(values.skin, 0))
        intake = Intake(
            rows=slice(None),
            owner=np.zeros(1, int),
            datum=wall.datum,
            resistance=near_field.resistance,
            inertial_resistance=np.zeros(1),
            productivity=productivity,
            needs_grounding=np.zeros(1, bool),
        )
        super().__init__(wall, None, Wells(values, intake, transient, []), productivity)

    @classmethod
    def of(
        cls,
        problem: Problem,
        operator: Operator,
        sampler: Sampler,
        transient: bool,
        earlier: object,
    ) -> "AxisCoupling":
        """Place a problem's well, or return the `earlier` coupling if it still holds."""
        values = WellValues(problem, operator.layout, sampler)
        if isinstance(earlier, cls) and not operator.changed and earlier.wells is not None:
            same_fluid = earlier._fluid == (operator.viscosity, operator.fluid.density)
            if same_fluid and values.same_as(earlier.wells.values):
                earlier.wells.values = values
                return earlier
        return cls(values, operator, transient)

    def network(self) -> Network:
        """Return the well, with the facets of its screen. This is collective."""
        layout = self._layout
        screen = layout.conditions.screen
        length = total(layout.comm, layout.geometry.areas[screen])
        return network_of(None, self.wells, np.array([length]))._replace(screen=screen)

    def line_sources(self, assembly: Assembly) -> LineSources:
        """Let the one element draw on the screen's unknown. The first rank has its weight."""
        screen = self._layout.conditions.screen
        numbers = [number for hole, number, _ in assembly.numbering.holes if hole.mask is screen]
        index = np.array(numbers if self._layout.comm.rank == 0 else [], PETSc.IntType)
        weights = csr_array(np.ones((1, len(index))))
        joined, thickness = self._joined, self._layout.thickness
        return LineSources(joined.law, joined.exchange.short_range, [], index, weights, thickness)
