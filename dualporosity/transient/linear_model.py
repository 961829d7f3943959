"""A linear problem as the operators of M y' + A y = f(t), for model reduction."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dualporosity.base.parallel import together
from dualporosity.errors import InputError
from dualporosity.problem import Problem
from dualporosity.results.interpolant import Interpolant
from dualporosity.solution import Solution
from dualporosity.solving.flow_solver import FlowSolver
from dualporosity.solving.set_up import SolverOptions
from dualporosity.transient.initial import Initial, initial_state, initial_values
from dualporosity.transient.stages import Stages
from dualporosity.transient.store_vectors import StoreVectors


class Response(NamedTuple):
    """The result of one solve of a `LinearModel`.

    Attributes
    ----------
    vector
        The state y, as this rank's part.
    outputs
        The rates, mean pressures and forces, under the names of the history's columns. They are
        the same on all ranks.
    """

    vector: np.ndarray
    outputs: dict[str, float]


class LinearModel:
    """The operators, loads and outputs of a linear problem in time: M y' + A y = f(t).

    The state y holds the nodal values of all stores, in Pa and m/s. M is their mass matrix. A is
    what remains of the flow once all other unknowns are eliminated. It is dense, so it is given by
    solves with A + sM, which is all that a rational Krylov method needs. Each new shift s costs a
    set-up, and the latest one is kept. All methods are collective.

    The model takes the problem's coefficients as they are when it is made. Pipes are taken as
    laminar, whatever their flow.

    Parameters
    ----------
    problem
        A problem whose rock has all its storages.
    preset, solver_parameters, options_prefix
        As for `Solver`.

    Attributes
    ----------
    size
        The length of this rank's part of a state.
    symmetric
        Whether the terms are symmetric, so that (A + sM)⁻¹M is self-adjoint in `dot`.

    Raises
    ------
    InputError
        If the problem is wrong, or has a term that is not linear.

    Examples
    --------
    One step of implicit Euler, of length 10 s:

    >>> model = LinearModel(problem)
    >>> y = model.state(Initial(fracture_pressure=1e5))
    >>> y = model.forced(0.1, time=10).vector + model.unforced(0.1, y).vector
    """

    def __init__(
        self,
        problem: Problem,
        *,
        preset: str = "auto",
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str = "",
    ) -> None:
        options = SolverOptions(preset, solver_parameters, options_prefix)
        self._solver = FlowSolver(problem, options, transient=True)
        discrete = self._discrete = self._solver.discrete
        if nonlinear := discrete.operator.nonlinear_terms:
            raise InputError(f"a LinearModel needs linear terms, and {nonlinear[0].name} is not")
        self._stages = Stages(self._solver, reference_pressure=0.0)
        self._space = StoreVectors(discrete)
        self.size = len(self._space.in_use)
        self.symmetric = discrete.operator.symmetric
        self._time = max((each.times[0] for each in problem.schedules()), default=0.0)

    def state(self, initial: Initial | Solution) -> np.ndarray:
        """Return the state y for initial pressures, or for a solution on the same `Domain`."""
        given = initial._fields if isinstance(initial, Solution) else initial
        state = initial_state(self._solver, given, self._discrete.loads(self._time, self._time))
        values = initial_values(self._discrete, state, 0.0)
        return self._space.joined(values) * self._space.in_use

    def mass(self, vector: np.ndarray) -> np.ndarray:
        """Return M y."""
        return self._space.mass(self._checked(vector))

    def dot(self, first: np.ndarray, second: np.ndarray) -> float:
        """Return xᵀ M y, summed over the ranks."""
        return self._discrete.comm.allreduce(float(self._checked(first) @ self.mass(second)))

    def forced(self, shift: float, time: float = 0.0) -> Response:
        """Return (A + sM)⁻¹ f(t), for a shift s in 1/s and the loads just after a time t."""
        return self._solved(shift, np.zeros(self.size), time)

    def unforced(self, shift: float, vector: np.ndarray) -> Response:
        """Return (A + sM)⁻¹ s M y, which is linear in y, as its outputs are.

        It takes two solves, whose difference removes the loads.
        """
        base, size = self.forced(shift, self._time), self._space.norm(self._checked(vector))
        # A history as large as the loads' own response keeps the solver's error small beside it.
        scale = max(self._space.norm(base.vector) / size, 1.0) if size else 1.0
        pushed = self._solved(shift, scale * vector, self._time)
        outputs = {
            key: (value - base.outputs[key]) / scale for key, value in pushed.outputs.items()
        }
        return Response((pushed.vector - base.vector) / scale, outputs)

    def _solved(self, shift: float, history: np.ndarray, time: float) -> Response:
        if not 0 < shift < np.inf:
            raise InputError(f"the shift must be positive, not {shift:g}")
        loads = self._discrete.loads(time, time)
        if loads.coupled is not None:
            loads = replace(loads, coupled=loads.coupled.linear())
        state, values = self._stages.solve(loads, shift, self._space.split(history))
        self._solver.doubts.add(state.doubts)
        outputs = {".".join(key): value for key, value in Interpolant.of(state).numbers().items()}
        return Response(self._space.joined(values) * self._space.in_use, outputs)

    def _checked(self, vector: np.ndarray) -> np.ndarray:
        with together(self._discrete.comm):
            if np.shape(vector) != (self.size,):
                raise InputError(f"a state needs the shape ({self.size},), not {np.shape(vector)}")
        return np.asarray(vector, float)
