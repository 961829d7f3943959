"""Minimise a fit's weighted residuals within bounds, where every run is costly and a little noisy.

SciPy's trust-region reflective method proposes the steps. Three things are added to it:

- Broyden's rank-one update carries the Jacobian over a step whose effect it predicted well.
- A step that leaves a curved valley is bent back to its floor, with the Jacobian that is at hand.
- The search stops when a Gauss-Newton step would move less than a small part of a standard error.
  SciPy's own tests know nothing of the data's errors, so its loop is left by an exception.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from dualporosity.errors import InputError, SolverError
from dualporosity.fitting.model import quiet
from dualporosity.fitting.observations import WeightedReadings
from dualporosity.fitting.parameters import Coordinates
from dualporosity.fitting.sensitivities import Sensitivities
from dualporosity.fitting.stopping import Trial, gauss_newton_gain, is_negligible
from dualporosity.fitting.tests import Tests, Variants

MAX_ITERATIONS = 60
#: The longest step that is tried in any coordinate. In a logarithm, it is a factor of ten.
_LONGEST_STEP = 2.31
#: Broyden's update is used if the Jacobian missed a step's effect by less than this share.
_BROYDEN_MISS = 0.3
#: The search ends only with a Jacobian whose `Trial.age` is at most this.
_MAX_FINAL_AGE = 0.03


class _LeaveSciPy(Exception):
    """Ends SciPy's loop, so that `Search.finish` can stop or start again from the best point."""


class Search:
    """One search, which starts by solving at some coordinates `x`.

    Its calls are collective. Whatever decides a step is broadcast, so all ranks take the same ones.

    Args:
        improved: Is called whenever the search has a better point.

    Attributes:
        best: The best point so far.
        iterations: The number of times that the whole Jacobian has been computed.
        failure: The error of the last point that failed to solve, or an empty text.
    """

    def __init__(
        self,
        tests: Tests,
        readings: WeightedReadings,
        coordinates: Coordinates,
        improved: Callable[[], None],
        x: np.ndarray,
    ) -> None:
        self._tests = tests
        self._readings = readings
        self._coordinates = coordinates
        self._improved = improved
        self._sensitivities = Sensitivities(tests, readings.weights, coordinates, self._failed)
        #: What a Gauss-Newton step would take off the cost, by the last Jacobian that SciPy took.
        self._predicted_gain = np.inf
        #: The radius of the trust region with which SciPy starts.
        self._radius = 1.0
        self.iterations = 0
        self.failure = ""
        self.best = self._solved(x, tests.first)

    def finish(self) -> bool:
        """Move `best` to the minimum, and tell whether that was reached."""
        while self._refine_reports():
            pass
        self._improved()
        if not self.iterations and not self.best.x.any():
            self._find_sizes()
        while self.iterations < MAX_ITERATIONS:
            before = self.best
            self._run_scipy()
            if self._refine_reports() or self.best.jacobian is None:
                continue
            is_near = self._is_near(stalled=True)
            # Success needs a recent Jacobian, and failure one that was computed at this very point.
            if self.best.age > (_MAX_FINAL_AGE if is_near else 0.0):
                self.best.jacobian = None
            elif is_near or self.best is before:
                return is_near
        return False

    def _run_scipy(self) -> None:
        """Let SciPy search from the best point, until it stalls or a callback ends its loop."""
        from scipy.optimize import least_squares

        origin = self.best.x
        low, high = self._coordinates.bounds
        with suppress(_LeaveSciPy):
            least_squares(
                lambda step: self._residuals(origin + step),
                np.zeros(len(origin)),
                lambda _: self._jacobian(),
                (low - origin, high - origin),
                x_scale=self._radius,
                ftol=None,
                xtol=1e-5,
                gtol=None,
            )

    def _refine_reports(self) -> bool:
        """If the best run needs more report times, solve it again with those, and return True."""
        if not self._tests.refine_reports(self.best.runs):
            return False
        self.best = self._solved(self.best.x, self.best.runs.variants)
        return True

    def _solved(self, x: np.ndarray, nearby: Variants) -> Trial:
        """Solve at some coordinates, on the domains of `nearby` variants if those can be reused."""
        tests, readings = self._tests, self._readings
        with quiet():
            runs = tests.run(nearby.varied(self._coordinates.values(x).tolist()))
        residuals = readings.weights * (tests.predictions(runs) - readings.values)
        return Trial(x, runs, tests.comm.bcast(residuals))

    def _attempt(self, x: np.ndarray) -> Trial | None:
        """Solve at some coordinates, or return None if that fails."""
        try:
            return self._solved(x, self.best.runs.variants)
        except (InputError, SolverError) as error:
            self._failed(error)
            return None

    def _failed(self, error: Exception) -> None:
        self.failure = str(error)

    def _residuals(self, x: np.ndarray) -> np.ndarray:
        """Try a point for SciPy, and make it `best` if it is better.

        A step that is too long, or that fails to solve, gets infinite residuals. SciPy then
        shortens it.
        """
        x = self._tests.comm.bcast(x)
        best = self.best
        length = abs(x - best.x).max()
        if length < 1e-9:
            return best.residuals
        if length > _LONGEST_STEP or (trial := self._attempt(x)) is None:
            return np.full(len(best.residuals), np.inf)
        # With an updated Jacobian, or near the minimum, a poor step is no sign of curvature. It is
        # then neither bent nor shortened, and `finish` decides whether to recompute or to stop.
        may_be_curved = not best.age and not self._is_near(stalled=True)
        bent = self._bent(trial) if may_be_curved else trial
        if bent.cost < best.cost:
            self._radius = float(np.clip(2 * np.linalg.norm(bent.x - best.x), 0.05, 2))
            if bent is trial:
                _broyden_update(best, trial)
            self.best = bent
            self._improved()
            if bent is not trial:  # SciPy does not know this point, so it must start again
                raise _LeaveSciPy
        elif not may_be_curved:
            raise _LeaveSciPy
        return trial.residuals

    def _bent(self, trial: Trial) -> Trial:
        """Bring a step that has left a curved valley back to its floor, or return it as it is.

        While the step gains less than half of what the Jacobian predicts, up to three damped
        Gauss-Newton corrections with the same Jacobian aim at the predicted residuals.
        """
        best = self.best
        jacobian = best.jacobian
        assert jacobian is not None
        low, high = self._coordinates.bounds
        step = trial.x - best.x
        predicted = best.residuals + jacobian @ step
        for _ in range(3):
            if 2 * trial.cost < best.cost + predicted @ predicted:
                break
            miss = trial.residuals - predicted
            damping = 0.25 * (miss @ miss) / (step @ step) * np.eye(len(step))
            correction = np.linalg.solve(jacobian.T @ jacobian + damping, jacobian.T @ miss)
            corrected = trial.residuals - jacobian @ correction
            x = np.clip(trial.x - correction, (low + trial.x) / 2, (high + trial.x) / 2)
            promising = corrected @ corrected < min(trial.cost, (trial.cost + best.cost) / 2)
            x, promising = self._tests.comm.bcast((x, promising))
            if not promising or (better := self._attempt(x)) is None or better.cost >= trial.cost:
                break
            trial = better
        return trial

    def _jacobian(self) -> np.ndarray:
        """Return the Jacobian at the best point to SciPy, or end its loop if the search is over."""
        best = self.best
        if best.jacobian is None:
            best.jacobian = self._sensitivities.columns(best.x, best.runs, range(len(best.x)))
            best.age = 0.0
            self.iterations += 1
        self._predicted_gain = self._tests.comm.bcast(
            gauss_newton_gain(best, self._readings, self._coordinates)
        )
        if self._is_near(stalled=False) or self.iterations >= MAX_ITERATIONS:
            raise _LeaveSciPy
        return best.jacobian

    def _find_sizes(self) -> None:
        """Scale each `unsized` coordinate, so that a unit step moves the residuals by their size.

        A size that was wrong by more than a factor of 1000 is measured again, up to twice.
        """
        coordinates, best = self._coordinates, self.best
        unsized = np.flatnonzero(coordinates.unsized)
        wanted = max(self._readings.signal, best.cost**0.5)
        for _ in range(3):
            if not len(unsized):
                break
            effects = np.linalg.norm(
                self._sensitivities.columns(best.x, best.runs, unsized), axis=0
            )
            factors = np.where(effects > 0, wanted / np.maximum(effects, 1e-6 * wanted), 1)
            sizes = coordinates.sizes.copy()
            sizes[unsized] *= factors
            coordinates.resize(sizes)
            unsized = unsized[(factors > 1e3) | (factors < 1e-3)]

    def _is_near(self, stalled: bool) -> bool:
        tolerance = self._tests.tolerance
        return is_negligible(self._predicted_gain, self.best, self._readings, tolerance, stalled)


def _broyden_update(before: Trial, after: Trial) -> None:
    """Give a better point the updated Jacobian of the one before, if that predicted it well."""
    assert before.jacobian is not None
    step = after.x - before.x
    change = after.residuals - before.residuals
    miss = change - before.jacobian @ step
    age = before.age + abs(step).max()
    is_useful = age <= _MAX_FINAL_AGE or after.cost < 0.99 * before.cost
    if is_useful and miss @ miss < _BROYDEN_MISS**2 * (change @ change):
        after.jacobian = before.jacobian + np.outer(miss, step / (step @ step))
        after.age = age
