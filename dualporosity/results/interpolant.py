"""Dense output: the flow at any time within a step, as an affine combination of its solves.

The mass balances are linear in a state's velocities and supplies. So every such combination keeps
them in each cell, exactly as the solves do.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dualporosity.assembly.coupling import CoupledFlow, Numbers
from dualporosity.discretisation.stores import COUPLED, Values
from dualporosity.physics.fields import CONDUIT, CONTINUA
from dualporosity.results.state import State


class StateBasis:
    """States on one layout. What is linear in them is computed once, for all their combinations.

    Attributes:
        is_linear: Whether the states solve one linear problem, so that a coupled model's near field
            is linear in them too.
    """

    def __init__(self, states: Sequence[State], is_linear: bool = False) -> None:
        self.states = states
        self.is_linear = is_linear
        self.layout = states[0].layout
        self.spaces = states[0].spaces
        self.doubts = [doubt for state in states for doubt in state.doubts]
        self._tables: dict[object, tuple[list[tuple[str, ...]], np.ndarray]] = {}
        self._products: np.ndarray | None = None

    def table(
        self, measure: Callable[[State], Numbers]
    ) -> tuple[list[tuple[str, ...]], np.ndarray]:
        """Return the keys of some measurements, and a row of their values for each state."""
        if measure not in self._tables:
            rows = [measure(state) for state in self.states]
            values = np.array([[row[key] for key in rows[0]] for row in rows])
            self._tables[measure] = list(rows[0]), values
        return self._tables[measure]

    def residual_products(self) -> np.ndarray:
        """Return the L² products of the states' mass residuals, by (continuum, state, state).

        The first call is collective.
        """
        if self._products is None:
            layout, count = self.layout, len(self.states)
            root = np.linalg.cholesky(self.spaces.pressure_basis.mass)
            products = np.zeros((len(CONTINUA), count, count))
            for name in layout.present:
                left = np.array(
                    [(s.divergence(name) - s.supplied(name)) @ root for s in self.states]
                )
                left = (left * np.sqrt(layout.volumes[name])[:, None]).reshape(count, left[0].size)
                products[CONTINUA.index(name)] = left @ left.T
            self._products = layout.comm.allreduce(products)
        return self._products


@dataclass
class Interpolant:
    """One combination of states. Its weights sum to one, but may have either sign."""

    basis: StateBasis
    weights: np.ndarray

    @classmethod
    def of(cls, state: State) -> "Interpolant":
        """Take one state as it is."""
        return cls(StateBasis([state]), np.ones(1))

    def measured(self, measure: Callable[[State], Numbers]) -> Numbers:
        """Combine measurements that are linear in a state."""
        keys, rows = self.basis.table(measure)
        return dict(zip(keys, self.mixed(rows).tolist(), strict=True))

    def numbers(self) -> Numbers:
        """Return the rates, the mean pressures and the forces. This is collective."""
        return self.measured(_numbers)

    def mass_residuals(self) -> dict[str, float]:
        """Return the L² norm of what each continuum's mass balance leaves. This is collective."""
        norms = np.sqrt(abs(self.basis.residual_products() @ self.weights @ self.weights))
        return dict(zip(CONTINUA, norms.tolist(), strict=True))

    def pressure(
        self, name: str, reference_pressure: float = 0.0, rows: slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        """Return a continuum's nodal pressure on some of its rows, less a reference pressure."""
        states = self.basis.states
        datums = self.mixed(np.array([state.datums for state in states]) - reference_pressure)
        relative = self.mixed(np.array([state.relative[name][rows] for state in states]))
        return datums[self.basis.layout.datum_index[name][rows], None] + relative

    def velocity(self, name: str, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Return a continuum's nodal `State.velocity` on some of its rows."""
        arrays = [state.velocity[name] for state in self.basis.states]
        few = not isinstance(rows, slice) and 4 * len(rows) < len(arrays[0])
        if few:
            arrays = [array[rows] for array in arrays]
        result = np.zeros_like(arrays[0])
        for weight, array in zip(self.weights, arrays, strict=True):
            result += weight * array
        return result if few else result[rows]

    def values(self, reference_pressure: float) -> Values:
        """Return the values of all stores, for the run that has this reference pressure."""
        states = self.basis.states
        values = {name: self.pressure(name, reference_pressure) for name in CONTINUA}
        values["velocity"] = self.velocity(CONDUIT)
        for name in states[0].stores:
            values[name] = self.mixed(np.array([state.stores[name] for state in states]))
        flows = (state.coupled for state in states if state.coupled is not None)
        stored = np.array([flow.stored(reference_pressure) for flow in flows])
        if stored.size:
            values[COUPLED] = self.mixed(stored)
        return values

    def coupled(self) -> CoupledFlow | None:
        """Return the state of the coupled model, if there is one."""
        flows = [state.coupled for state in self.basis.states if state.coupled is not None]
        return flows[0].combined(flows, self.mixed) if flows else None

    def mixed(self, stack: np.ndarray) -> np.ndarray:
        """Combine an array along its first axis. What all states share comes back exactly."""
        if len(stack) == 1:  # over an axis of no length, einsum reads memory that is not its own
            return stack[0].copy()
        return stack[0] + np.einsum("s,s...->...", self.weights[1:], stack[1:] - stack[0])


def _numbers(state: State) -> Numbers:
    return state.rates() | state.mean_pressures() | state.forces
