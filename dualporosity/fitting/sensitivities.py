"""Compute the Jacobian of a fit's weighted residuals by finite differences.

`Model.changes` repeats a run with the same choices of the solver and the stepper, so a tiny
one-sided step is accurate. A parameter whose effect is not smooth gets a wide central difference.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dualporosity.errors import InputError, SolverError
from dualporosity.fitting.model import Change, quiet
from dualporosity.fitting.parameters import Coordinates
from dualporosity.fitting.tests import Runs, Tests

#: The steps of the one-sided and of the central differences, in a parameter's coordinate.
_STEP = 1e-4
_WIDE_STEP = 0.04
#: Gives the change in the predictions for a step in one coordinate, given that coordinate's index.
Stepped = Callable[[int, float], Change]


class Sensitivities:
    """The finite differences of one fit.

    Args:
        weights: The weight of each reading.
        on_failure: Is given the error of any difference that fails to solve.
    """

    def __init__(
        self,
        tests: Tests,
        weights: np.ndarray,
        coordinates: Coordinates,
        on_failure: Callable[[Exception], None],
    ) -> None:
        self._tests = tests
        self._weights = weights
        self._coordinates = coordinates
        self._on_failure = on_failure
        #: The indices of the parameters whose effect has been seen not to be smooth.
        self._rough: set[int] = set()

    def columns(self, x: np.ndarray, runs: Runs, indices: Sequence[int] | np.ndarray) -> np.ndarray:
        """Return some columns of the Jacobian at the coordinates `x`, which gave `runs`.

        The shape is (readings, indices). The call is collective, and all ranks get the same bits.
        """

        def stepped(index: int, step: float) -> Change:
            moved = x.copy()
            moved[index] += step
            return change(self._coordinates.values(moved).tolist())

        with quiet():
            change = self._tests.changes(runs)
            columns = [self._column(stepped, x, index) for index in indices]
        return self._tests.comm.bcast(np.column_stack(columns))

    def _column(self, stepped: Stepped, x: np.ndarray, index: int) -> np.ndarray:
        """Difference in one direction or, if that leaves the bounds or fails, in the other."""
        low, high = self._coordinates.bounds
        failure = ""
        # The first step leads away from zero, where a skin changes its meaning.
        outwards = np.copysign(_STEP, self._coordinates.values(x)[index])
        for step in (outwards, -outwards):
            if low[index] <= x[index] + step <= high[index]:
                try:
                    return self._weights * self._slope(stepped, x, index, step)
                except (InputError, SolverError) as error:
                    failure = str(error)
                    self._on_failure(error)
        name = self._coordinates.parameters[index].name
        raise SolverError(f"the fit cannot vary {name}: {failure}")

    def _slope(self, stepped: Stepped, x: np.ndarray, index: int, step: float) -> np.ndarray:
        if index not in self._rough:
            change = stepped(index, step)
            if self._tests.comm.bcast(change.is_smooth):
                return change.predictions / step
            self._rough.add(index)
        low, high = self._coordinates.bounds
        back, forth = np.clip(
            [-_WIDE_STEP, _WIDE_STEP], low[index] - x[index], high[index] - x[index]
        )
        below = stepped(index, back).predictions
        above = stepped(index, forth).predictions
        return (above - below) / (forth - back)
