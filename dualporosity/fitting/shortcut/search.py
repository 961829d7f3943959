"""Search on the projections, and let the full model confirm the result.

Each *round* makes the projections agree with the models at the present point, and then moves to
their minimum within a trust region. Once a round hardly moves, the full model is run. Its
difference from the projections is added to them, until a run lies at the minimum. So the reported
values and residuals are the full model's. The Jacobian is that of the projections.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import product

import numpy as np

from dualporosity.base import interrupts
from dualporosity.errors import InputError, SolverError
from dualporosity.fitting.model import quiet
from dualporosity.fitting.observations import WeightedReadings
from dualporosity.fitting.parameters import Coordinates
from dualporosity.fitting.shortcut.pencil import Unsuited, check_suits
from dualporosity.fitting.shortcut.projection import Projection
from dualporosity.fitting.stopping import Trial, gauss_newton_gain, is_negligible
from dualporosity.fitting.tests import Runs, Tests

_MOST_ROUNDS, _MOST_RUNS = 25, 5
#: In a logarithm, the first and greatest radius of the trust region.
_RADIUS = 3.0
#: After a shorter step than the first, the solves get their derivatives. After such a round, a
#: shorter step than the second ends the rounds.
_NEAR, _SETTLED = 0.7, 0.1
#: The projections must give the full model's readings to this share of their spread.
_AGREEMENT = 0.05
#: A minimum is doubted if its misfit is above this share, and it leaves some values undetermined.
_POOR = 0.05
#: The search then starts again with so many of those values, this factor from their first starts.
_MOST_RESTARTED, _RESTART_FACTOR = 2, 100.0


class Shortcut:
    """One search, with the attributes and the methods of `Search`. All are collective.

    Raises:
        Unsuited: From any method, if the search must go on with the full model. It should then
            start at `x`.
    """

    def __init__(
        self,
        tests: Tests,
        readings: WeightedReadings,
        coordinates: Coordinates,
        improved: Callable[[], None],
    ) -> None:
        for model in tests.models:
            check_suits(model)
        self._tests = tests
        self._readings = readings
        self._coordinates = coordinates
        self._improved = improved
        self._projections = self._new_projections()
        self._variants = tests.first
        #: The full model's readings less the projections', at the last run.
        self._defect = np.zeros(len(readings.values))
        self.x = np.zeros(len(coordinates.sizes))
        self.iterations = 0
        self.failure = ""
        self.best: Trial

    def finish(self) -> bool:
        """Move `best` to the minimum."""
        try:
            with quiet():
                is_first = not self.iterations
                x = self._rounds(self.x, is_far=is_first)
                self._confirm(self._off_any_plateau(x) if is_first else x)
        except (InputError, SolverError, np.linalg.LinAlgError) as error:
            raise Unsuited(str(error)) from error
        if self.best.cost > 0.5 * self._readings.signal**2 and self.x.any():
            self.x = 0 * self.x
            raise Unsuited("it has found no good match")
        return True

    def _rounds(self, x: np.ndarray, is_far: bool, to_beat: float = np.inf) -> np.ndarray:
        """Search from a point, and return the minimum of projections that hold there.

        A point on the way becomes `best` only if its cost is below `to_beat`.
        """
        radius, length = _RADIUS, np.inf if is_far else 0.0
        last, cost = x, np.inf
        for _ in range(_MOST_ROUNDS):
            interrupts.check()
            is_near = length < _NEAR
            self._move(x, with_derivatives=is_near)
            if not self.iterations:
                self._find_sizes()
            self.iterations += 1
            residuals = self._tests.comm.bcast(self._evaluated(x, with_jacobian=False)[0])
            if residuals @ residuals > 1.05 * cost and length > _SETTLED:
                radius = length / 3
                x = last + (x - last) / 3
                length = radius
                continue
            trial = Trial(x, Runs(self._variants, []), residuals)
            last, cost = x, trial.cost
            if cost < to_beat:
                self.x, self.best = x, trial
                self._improved()
            x, length, gain = self._minimum(x, radius)
            is_idle = is_negligible(gain / 100, trial, self._readings, self._tests.tolerance)
            if is_near and (length < _SETTLED or is_idle):
                return x
            length = 0.0 if is_idle else length
            radius = min(2 * radius, _RADIUS) if length > 0.9 * radius else radius
        raise Unsuited("its rounds do not settle")

    def _off_any_plateau(self, x: np.ndarray) -> np.ndarray:
        """Return a minimum, or a much better one if it is poor and leaves values undetermined.

        From a far start, a part of the model may have ceased to matter, as a water table does over
        rock with no vertical conductivity. No derivative then leads back to it.
        """
        coordinates, cost = self._coordinates, self.best.cost
        if cost < (_POOR * self._readings.signal) ** 2:
            return x
        jacobian = self._evaluated(x, with_jacobian=True)[1]
        normal = jacobian.T @ jacobian * len(jacobian) / cost + 1e-6 * np.eye(len(x))
        errors = np.sqrt(abs(np.diag(np.linalg.inv(normal)))) * coordinates.sizes
        errors = self._tests.comm.bcast(errors * coordinates.logarithmic)
        worst = [number for number in np.argsort(-errors)[:_MOST_RESTARTED] if errors[number] > 1]
        if not worst:
            return x
        for signs in product((1, -1), repeat=len(worst)):
            start = x.copy()
            start[worst] = np.log(_RESTART_FACTOR) * np.array(signs) / coordinates.sizes[worst]
            start, before = np.clip(start, *coordinates.bounds), self.best
            with suppress(Unsuited, InputError, SolverError):
                other = self._rounds(start, is_far=True, to_beat=before.cost / 2)
                if self.best is not before:
                    return other
            self._projections = self._new_projections()
        return self._rounds(self.x, is_far=True)

    def _new_projections(self) -> list[Projection]:
        tests = self._tests
        return [
            Projection(model, [tests.parameters[number] for number in numbers])
            for model, numbers in zip(tests.models, tests.numbers, strict=True)
        ]

    def _move(self, x: np.ndarray, with_derivatives: bool) -> None:
        values = self._coordinates.values(x)
        self._variants = self._variants.varied(values.tolist())
        for projection, variant, numbers in zip(
            self._projections, self._variants.each, self._tests.numbers, strict=True
        ):
            projection.move(variant, values[numbers], with_derivatives)

    def _follow(self, x: np.ndarray) -> None:
        """Give the projections the slopes at the very point whose errors may be reported."""
        values = self._coordinates.values(x)
        for projection, variant, numbers in zip(
            self._projections, self._variants.each, self._tests.numbers, strict=True
        ):
            projection.follow(variant, values[numbers])

    def _find_sizes(self) -> None:
        """Scale each `unsized` coordinate, as `Search` does."""
        coordinates = self._coordinates
        residuals, jacobian = self._tests.comm.bcast(self._evaluated(self.x, with_jacobian=True))
        effects = np.linalg.norm(jacobian, axis=0)
        wanted = max(self._readings.signal, float(np.linalg.norm(residuals)))
        is_sized = coordinates.unsized & (effects > 0)
        coordinates.resize(coordinates.sizes * np.where(is_sized, wanted / (effects + 1e-300), 1))

    def _evaluated(self, x: np.ndarray, with_jacobian: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the projections' weighted residuals and their Jacobian. It needs no other rank."""
        coordinates = self._coordinates
        readings = self._readings
        tests = self._tests
        values = coordinates.values(x)
        predictions = tests.drifts(values) + self._defect
        jacobian = tests.drift_slopes.copy()
        for projection, rows, numbers in zip(
            self._projections, tests.rows, tests.numbers, strict=True
        ):
            own, slopes = projection.predictions(values[numbers], with_jacobian)
            predictions[rows] += own
            jacobian[rows, numbers] += slopes
        jacobian *= coordinates.sizes * np.where(coordinates.logarithmic, values, 1)
        weights = readings.weights
        return weights * (predictions - readings.values), weights[:, None] * jacobian

    def _minimum(self, x: np.ndarray, radius: float) -> tuple[np.ndarray, float, float]:
        """Minimise within a trust region. Return the point, the step's length, and its gain."""
        from scipy.optimize import least_squares

        coordinates = self._coordinates
        is_power = np.zeros(len(x), bool)
        for projection, numbers in zip(self._projections, self._tests.numbers, strict=True):
            is_power[numbers] |= projection.follows_powers
        is_signed = is_power & ~coordinates.logarithmic
        values = np.where(is_signed, coordinates.values(x), 1.0)
        below, above = (
            np.select([is_signed, is_power], [values * np.expm1(end), end], np.inf * end)
            / coordinates.sizes
            for end in (-radius, radius)
        )
        low, high = coordinates.bounds
        latest: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

        def evaluated(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if step.tobytes() not in latest:
                latest.clear()
                latest[step.tobytes()] = self._evaluated(x + step, with_jacobian=True)
            return latest[step.tobytes()]

        before = evaluated(0 * x)[0]
        found = least_squares(
            lambda step: evaluated(step)[0],
            0 * x,
            lambda step: evaluated(step)[1],
            (np.maximum(low - x, below), np.minimum(high - x, above)),
            ftol=1e-6,
            xtol=1e-5,
            gtol=None,
            max_nfev=40,
        )
        ratios = np.where(is_signed, 1 + coordinates.sizes * found.x / values, 1.0)
        moves = np.where(is_signed, np.log(ratios), coordinates.sizes * found.x)
        length = abs(np.where(is_power, moves, np.minimum(abs(found.x), _NEAR / 2))).max()
        return self._tests.comm.bcast((x + found.x, length, before @ before - 2 * found.cost))

    def _confirm(self, x: np.ndarray) -> None:
        """Run the full model, and correct the projections by it, until a run is at the minimum."""
        tests = self._tests
        readings = self._readings
        comm = self._tests.comm
        for _ in range(_MOST_RUNS):
            variants = self._variants = self._variants.varied(self._coordinates.values(x).tolist())
            self._follow(x)
            runs = tests.run(variants, is_last=True)
            while tests.refine_reports(runs):
                runs = tests.run(variants, is_last=True)
            residuals = comm.bcast(readings.weights * (tests.predictions(runs) - readings.values))
            predicted, jacobian = comm.bcast(self._evaluated(x, with_jacobian=True))
            if not np.linalg.norm(residuals - predicted) < _AGREEMENT * readings.signal:
                raise Unsuited("the projection does not agree with the full model")
            self._defect += (residuals - predicted) / readings.weights
            self.x = x
            self.best = Trial(x, runs, residuals, jacobian)
            gain = comm.bcast(gauss_newton_gain(self.best, readings, self._coordinates))
            if is_negligible(gain, self.best, readings, tests.tolerance):
                return
            self._improved()
            x, *_ = self._minimum(x, _NEAR)
        raise Unsuited("the full model does not confirm its minimum")
