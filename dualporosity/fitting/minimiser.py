"""Minimise a fit's loss: by the short cut where that applies, and else with the full model.

A robust loss is minimised by iteratively reweighted least squares. After each search, the weights
that the linearised fit asks for are found, and the search goes on with those.
"""

from collections.abc import Callable

import numpy as np

from dualporosity.errors import InputError, suggestion
from dualporosity.fitting import noise
from dualporosity.fitting.observations import WeightedReadings
from dualporosity.fitting.parameters import Coordinates
from dualporosity.fitting.search import Search
from dualporosity.fitting.shortcut.pencil import Unsuited
from dualporosity.fitting.shortcut.search import Shortcut
from dualporosity.fitting.stopping import gauss_newton_gain, is_negligible
from dualporosity.fitting.tests import Tests
from dualporosity.fitting.uncertainty import model_noise

_MOST_REWEIGHTINGS = 12
#: The first search all but leaves out a reading that leaps by this share of its gauge's usual
#: range.
_LEAP, _SET_ASIDE = 0.2, 1e-3


class Minimiser:
    """One minimisation. Its methods are collective.

    Attributes:
        search: The search in use, from the start of `finish` on.
        method: As in `Fit`.
    """

    def __init__(
        self,
        tests: Tests,
        readings: WeightedReadings,
        coordinates: Coordinates,
        loss: str,
        improved: Callable[[], None],
    ) -> None:
        if loss not in noise.LOSSES:
            raise InputError(f"there is no loss '{loss}'. {suggestion(loss, noise.LOSSES)}")
        self._arguments = tests, readings, coordinates, improved
        self.loss = loss
        self.is_robust = loss != noise.LOSSES[0]
        self.method = "projection"
        self._earlier_iterations = 0
        self.search: Search | Shortcut

    @property
    def iterations(self) -> int:
        """The iterations of all searches."""
        return self._earlier_iterations + self.search.iterations

    def finish(self) -> bool:
        """Move the search's best point to the minimum, and tell whether that was reached."""
        _, _, coordinates, _ = self._arguments
        if self.is_robust:
            self._set_leaps_aside()
        try:
            self.search = Shortcut(*self._arguments)
        except Unsuited as reason:
            self._fall_back(reason, np.zeros(len(coordinates.sizes)))
        for _ in range(_MOST_REWEIGHTINGS):
            if not self._searched():
                return False
            if not self.is_robust or self._reweighted():
                return True
        return False

    def _searched(self) -> bool:
        try:
            return self.search.finish()
        except Unsuited as reason:
            assert isinstance(self.search, Shortcut)
            self._earlier_iterations = self.search.iterations
            self._fall_back(reason, self.search.x)
        return self.search.finish()

    def _fall_back(self, reason: Unsuited, x: np.ndarray) -> None:
        self.method = f"full model, since {reason}"
        self.search = Search(*self._arguments, x)

    def _set_leaps_aside(self) -> None:
        """Keep the wildest readings from leading the first search astray."""
        _, readings, _, _ = self._arguments
        factors = np.ones(len(readings.values))
        for rows in readings.series.values():
            values = readings.values[rows]
            usual_range = np.ptp(np.percentile(values, [5, 95]))
            leaps = abs(noise.spikes(values)) / (_LEAP * usual_range + 1e-300)
            factors[rows] = np.where((leaps > 1) & (usual_range > 0), _SET_ASIDE, 1)
        readings.reweight(factors)

    def _reweighted(self) -> bool:
        """Give the readings their robust weights, and tell whether the search has settled."""
        tests, readings, coordinates, _ = self._arguments
        best = self.search.best
        assert best.jacobian is not None
        plain = readings.plain_weights / readings.weights
        groups, least = list(readings.series.values()), model_noise(readings, tests.tolerance)
        linearised = plain * best.residuals, plain[:, None] * best.jacobian
        factors, _ = tests.comm.bcast(noise.robust_factors(*linearised, groups, self.loss, least))
        ratios = readings.reweight(factors)
        best.residuals = ratios * best.residuals
        best.jacobian = ratios[:, None] * best.jacobian
        gain = tests.comm.bcast(gauss_newton_gain(best, readings, coordinates))
        return is_negligible(gain / 4, best, readings, tests.tolerance)
