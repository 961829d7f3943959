"""Build a block rational Krylov space from implicit Euler solves at several real shifts.

For M y' + A y = f, a solve with the shift s and the history h gives y and y' = s (y - h). These
satisfy the equations exactly, under the loads of that solve. So does every affine combination of
solves, whatever their shifts, under the same combination of their loads.

The first solves start from the step's own values, one for each pivot of `schedule_table.py`. Each
later solve takes the first pivot's loads, and a history in the space that no combination of the
earlier solves has at that shift. This is Ruhe's rational Arnoldi method.
"""

from collections.abc import Sequence

import numpy as np

from dualporosity.assembly.right_side import Loads
from dualporosity.discretisation.stores import Values
from dualporosity.results.state import State
from dualporosity.transient.stages import Stages
from dualporosity.transient.store_vectors import OrthonormalBasis, StoreVectors

#: A pivot's response that is new by less than this share of the largest is the solver's noise.
_NOISE = 1e-11
#: A later solve that is new by less than this share of its history adds only round-off.
_ROUND_OFF = 1e-14


class RationalKrylov:
    """The solves of one step, with their coordinates in a basis that is orthonormal in M.

    Making one is collective, and so is `extend`.

    Args:
        stages: The stages of the run.
        start: The values at the step's start. Coordinates are those of differences from them.
        pivots: The loads of each pivot.
        shift: The least of the shifts, in 1/s, at which the pivots are solved.

    Attributes:
        states: The state of each solve. The pivots' come first.
        values, slopes: The coordinates of each solve's y and y', by (vector, solve).
    """

    def __init__(
        self, stages: Stages, start: Values, pivots: Sequence[Loads], shift: float
    ) -> None:
        self._stages = stages
        self._pivots = pivots
        self._space = StoreVectors(stages.discrete)
        self._basis = OrthonormalBasis(stages.discrete, self._space)
        self._start = self._space.joined(start)
        self.states: list[State] = []
        self.values = np.zeros((0, 0))
        self.slopes = np.zeros((0, 0))
        responses = [self._solved(loads, shift, np.zeros(0)) for loads in pivots]
        largest = max(map(self._space.norm, responses))
        for response in responses:
            self._add(response, shift, np.zeros(0), _NOISE * largest)
        # Histories as large as the values keep the solver's own errors small beside their answers.
        self._history_size = max(largest, self._space.norm(self._start))

    @property
    def block_size(self) -> int:
        """The number of solves that `extend` makes. It is zero once the space is invariant."""
        vectors, solves = self.values.shape
        return vectors - (solves - len(self._pivots))

    def extend(self, shift: float) -> None:
        """Make one solve at a shift for each direction that is not yet a history at that shift."""
        histories = self.values - self.slopes / shift
        known = histories[:, len(self._pivots) :] - histories[:, :1]
        directions = np.linalg.qr(known, mode="complete")[0][:, known.shape[1] :]
        for direction in directions.T:
            history = histories[:, 0] + self._history_size * direction
            response = self._solved(self._pivots[0], shift, history)
            self._add(response, shift, history, _ROUND_OFF * self._history_size)

    def _solved(self, loads: Loads, shift: float, history: np.ndarray) -> np.ndarray:
        """Solve from a history's coordinates. Keep the state, and return y less the start."""
        state, values = self._stages.solve(loads, shift, self.values_at(history))
        self.states.append(state)
        return self._space.joined(values) - self._start

    def _add(self, response: np.ndarray, shift: float, history: np.ndarray, least: float) -> None:
        """Record a solve's coordinates. It extends the basis if it is new by more than `least`."""
        value = self._basis.extend(response)
        if not value[-1] > least:
            self._basis.drop_last()
            value = value[:-1]
        slope = shift * (value - np.pad(history, (0, len(value) - len(history))))
        growth = (0, len(value) - len(self.values)), (0, 0)
        self.values = np.column_stack([np.pad(self.values, growth), value])
        self.slopes = np.column_stack([np.pad(self.slopes, growth), slope])

    def difference(self, coordinates: np.ndarray) -> Values:
        """Return the combination of the first basis vectors that has these coordinates."""
        return self._space.split(self._combined(np.zeros_like(self._start), coordinates))

    def values_at(self, coordinates: np.ndarray) -> Values:
        """Return the step's first values plus the `difference` that has these coordinates."""
        return self._space.split(self._combined(self._start.copy(), coordinates))

    def _combined(self, result: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        for coordinate, vector in zip(coordinates, self._basis.vectors, strict=False):
            result += coordinate * vector
        return result
