"""The implicit stages of one run, which are all that a scheme in time asks of the solver."""

from dualporosity.assembly.right_side import Loads
from dualporosity.discretisation.stores import Values
from dualporosity.results.interpolant import Interpolant
from dualporosity.results.state import State
from dualporosity.solving.flow_solver import FlowSolver
from dualporosity.solving.linear_solve import Stage


class Stages:
    """Solves the stages of a run.

    Args:
        solver: The solver of the problem in time.
        reference_pressure: The pressure that the run's values are relative to.
        reads_velocities: Whether anything but pressures and rates will be read from the results.
            If not, most Darcy velocities are never recovered.
    """

    def __init__(
        self, solver: FlowSolver, reference_pressure: float, reads_velocities: bool = True
    ) -> None:
        self.solver = solver
        self.discrete = solver.discrete
        self.reference_pressure = reference_pressure
        self._reads_velocities = reads_velocities
        #: The `Stage.slack` of all stages.
        self.slack = 0.0

    def solve(
        self, loads: Loads, shift: float, history: Values, is_reported: bool = True
    ) -> tuple[State, Values]:
        """Solve with each time derivative of y replaced by shift × (y - history).

        Return the state and the values of its stores. Only a state that `is_reported` has all its
        velocities. This is collective.
        """
        # The pressure at a probe near a coupled model is read from the velocity too.
        is_read = self._reads_velocities or self.discrete.coupling is not None
        stage = Stage(shift, history, self.reference_pressure, self.slack)
        state = self.solver.solve(loads, stage, everywhere=is_reported and is_read)
        return state, Interpolant.of(state).values(self.reference_pressure)
