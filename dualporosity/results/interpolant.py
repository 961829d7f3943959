"""Weighted means of states. The mass balances are linear, so those hold in every cell too."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dualporosity.pipes.flow import PipeFlow
from dualporosity.disc.reach import edge_flow
from dualporosity.results.state import Numbers, State
from dualporosity.physics.fields import CONTINUA

EDGE_FLOW = ("edge_flow",)


class StateBasis:
    """States on one layout. What is linear in them is computed once, for all their means."""

    def __init__(self, states: Sequence[State]) -> None:
        self.states, self.layout, self.spaces = states, states[0].layout, states[0].spaces
        self.doubts = [doubt for state in states for doubt in state.doubts]

    @cached_property
    def numbers(self) -> tuple[list[tuple[str, ...]], np.ndarray]:
        """The keys of the totals and means, and a row of them for each state."""
        rows = [
            s.rates | s.mean_pressures() | s.forces | {EDGE_FLOW: edge_flow(s)} for s in self.states
        ]
        return list(rows[0]), np.array([list(row.values()) for row in rows])

    @cached_property
    def products(self) -> np.ndarray:
        """For each continuum, the L² products of what the states' mass balances leave over."""
        layout, count = self.layout, len(self.states)
        root = np.linalg.cholesky(self.spaces.pressure_basis.mass)
        products = np.zeros((len(CONTINUA), count, count))
        for name in layout.present:
            left = np.array([(s.divergence(name) - s.supplied(name)) @ root for s in self.states])
            left = (left * np.sqrt(layout.volumes[name])[:, None]).reshape(count, left[0].size)
            products[CONTINUA.index(name)] = left @ left.T
        return layout.comm.allreduce(products)


@dataclass
class Interpolant:
    """One mean. Its weights sum to one, but may have either sign."""

    span: StateBasis
    weights: np.ndarray

    @classmethod
    def of(cls, state: State) -> "Interpolant":
        """Take one state as it is."""
        return cls(StateBasis([state]), np.ones(1))

    def numbers(self) -> Numbers:
        """Return the rates and the mean pressures."""
        keys, rows = self.span.numbers
        return dict(zip(keys, self._mixed(rows).tolist(), strict=True))

    def mass_residuals(self) -> dict[str, float]:
        """Return the L² norm of what each continuum's mass balance leaves over."""
        norms = np.sqrt(abs(self.span.products @ self.weights @ self.weights))
        return dict(zip(CONTINUA, norms.tolist(), strict=True))

    def pressure(
        self, name: str, reference_pressure: float = 0.0, rows: slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        """Return a continuum's pressure, less a reference pressure."""
        states = self.span.states
        datums = self._mixed(np.array([state.datums for state in states]) - reference_pressure)
        relative = self._mixed(np.array([state.relative[name][rows] for state in states]))
        return datums[self.span.layout.datum_index[name][rows], None] + relative

    def velocity(self, name: str, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Return a continuum's velocity."""
        arrays = [state.velocity[name] for state in self.span.states]
        few = not isinstance(rows, slice) and 4 * len(rows) < len(arrays[0])
        arrays = [array[rows] for array in arrays] if few else arrays
        result = np.zeros_like(arrays[0])
        for weight, array in zip(self.weights, arrays, strict=True):
            result += weight * array
        return result if few else result[rows]

    def piped(self) -> PipeFlow | None:
        """Return the flow in the pipes, if there are any."""
        flows = [state.piped for state in self.span.states if state.piped]
        if not flows:
            return None
        arrays = zip(*(list(vars(flow).values())[1:] for flow in flows), strict=True)
        return PipeFlow(flows[0].pipes, *(self._mixed(np.array(each)) for each in arrays))

    def _mixed(self, stack: np.ndarray) -> np.ndarray:
        """What all states share comes back exactly."""
        return stack[0] + np.einsum("s,s...->...", self.weights[1:], stack[1:] - stack[0])
