"""Bounded least squares, on a model whose every run is dear and a little noisy."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dualporosity.errors import InputError, SolverError
from dualporosity.fitting.model import Change, Model, Run, quiet
from dualporosity.fitting.observations import Data
from dualporosity.fitting.parameters import Coordinates

MOST_ITERATIONS = 60
#: The step of the differences, and the longest that is tried: a factor of ten.
_STEP, _LONGEST = 1e-4, 2.31
#: The step of the central differences for a value whose effect is not smooth.
_WIDE_STEP = 0.04
#: The search ends this many standard errors from the least misfit or, if it sticks, that many.
_NEAR, _NEAR_ENOUGH = 0.05, 0.5
#: A Jacobian is updated, not computed, after a step whose effect it missed by less than this share.
#: The search ends only with one that is no older than this.
_MISSED, _YOUNG = 0.3, 0.03
#: Columns of the Jacobian that are this nearly dependent differ only by their noise.
DEPENDENT = 1e-3


@dataclass
class Trial:
    """A point that solved, with its weighted residuals and, once that is known, their Jacobian."""

    x: np.ndarray
    run: Run
    residuals: np.ndarray
    jacobian: np.ndarray | None = None
    #: How far Broyden's updates have carried the Jacobian from where it was computed.
    age: float = 0.0

    @property
    def cost(self) -> float:
        """The sum of the squares."""
        return float(self.residuals @ self.residuals)


class _Done(Exception):
    """Ends SciPy's loop, whose own tests know nothing of the data's errors."""


class Search:
    """All ranks take the same steps. `improved` is called whenever `best` is new."""

    def __init__(
        self, model: Model, data: Data, coordinates: Coordinates, improved: Callable[[], None]
    ) -> None:
        self._model, self._data, self._coordinates = model, data, coordinates
        self._improved, self._gain, self._reach = improved, np.inf, 1.0
        self.iterations = 0
        #: Why the last trial point that failed did so.
        self.failure = ""
        #: The numbers of the values whose effect has been seen not to be smooth.
        self._rough: set[int] = set()
        self.best = self._trial(np.zeros(len(coordinates.sizes)))

    def finish(self) -> bool:
        """Move to the least misfit, and tell whether that was reached."""
        from scipy.optimize import least_squares

        while self._refined():
            self.best = self._trial(self.best.x)
        self._improved()
        self._find_sizes()
        while self.iterations < MOST_ITERATIONS:
            origin, before = self.best.x, self.best
            bounds = tuple(each - origin for each in self._coordinates.bounds)
            with suppress(_Done):
                least_squares(
                    lambda step, origin=origin: self._residuals(origin + step),
                    np.zeros(len(origin)),
                    lambda _: self._jacobian(),
                    bounds,
                    x_scale=self._reach,
                    ftol=None,
                    xtol=1e-5,
                    gtol=None,
                )
            if self._refined():
                self.best = self._trial(self.best.x)
            elif self.best.jacobian is None:
                continue
            elif self.best.age > _YOUNG * self._is_near(stuck=True):
                self.best.jacobian = None
            elif self._is_near(stuck=True) or self.best is before:
                return self._is_near(stuck=True)
        return False

    def _refined(self) -> bool:
        model = self._model
        return model.in_time and model.clock.refine(self.best.run.curves, model.tolerance)

    def _trial(self, x: np.ndarray) -> Trial:
        model, values = self._model, self._coordinates.values(x).tolist()
        near = self.best.run.variant if hasattr(self, "best") else model.first
        with quiet():
            run = model.run(near.varied(values))
        residuals = self._data.weights * (model.predictions(run) - self._data.values)
        return Trial(x, run, model.comm.bcast(residuals))

    def _residuals(self, x: np.ndarray) -> np.ndarray:
        """SciPy shortens a step whose residuals are not finite."""
        x, best = self._model.comm.bcast(x), self.best
        if (length := abs(x - best.x).max()) < 1e-9:
            return best.residuals
        if length > _LONGEST or (trial := self._attempt(x)) is None:
            return np.full(len(best.residuals), np.inf)
        near = self._is_near(stuck=True)
        bent = trial if best.age or near else self._bent(trial)
        if bent.cost < best.cost:
            self._reach = float(np.clip(2 * np.linalg.norm(bent.x - best.x), 0.05, 2))
            self.best = _with_jacobian(trial, best) if bent is trial else bent
            self._improved()
            if bent is not trial:  # SciPy must start again from there
                raise _Done
        elif best.age or near:
            raise _Done
        return trial.residuals

    def _attempt(self, x: np.ndarray) -> Trial | None:
        try:
            return self._trial(x)
        except (InputError, SolverError) as error:
            self.failure = str(error)
            return None

    def _bent(self, trial: Trial) -> Trial:
        """Bring a step that has left a curved valley back to its floor, with the same Jacobian."""
        best, (low, high) = self.best, self._coordinates.bounds
        assert best.jacobian is not None
        step, jacobian = trial.x - best.x, best.jacobian
        foretold = best.residuals + jacobian @ step
        for _ in range(3):
            if 2 * trial.cost < best.cost + foretold @ foretold:
                break
            missed = trial.residuals - foretold
            damping = 0.25 * (missed @ missed) / (step @ step) * np.eye(len(step))
            back = np.linalg.solve(jacobian.T @ jacobian + damping, jacobian.T @ missed)
            hoped = trial.residuals - jacobian @ back
            x = np.clip(trial.x - back, (low + trial.x) / 2, (high + trial.x) / 2)
            helps = hoped @ hoped < min(trial.cost, (trial.cost + best.cost) / 2)
            x, helps = self._model.comm.bcast((x, helps))
            if not helps or (better := self._attempt(x)) is None or better.cost >= trial.cost:
                break
            trial = better
        return trial

    def _jacobian(self) -> np.ndarray:
        best = self.best
        if best.jacobian is None:
            best.jacobian, best.age = self._columns(np.arange(len(best.x))), 0.0
            self.iterations += 1
        self._gain = self._model.comm.bcast(self._promised(best.jacobian))
        if self._is_near(stuck=False) or self.iterations >= MOST_ITERATIONS:
            raise _Done
        return best.jacobian

    def _columns(self, which: np.ndarray) -> np.ndarray:
        best, (low, high) = self.best, self._coordinates.bounds

        def changed(n: int, step: float) -> Change:
            moved = best.x + step * (np.arange(len(low)) == n)
            return change(self._coordinates.values(moved).tolist())

        def slope(n: int, step: float) -> np.ndarray:
            if n not in self._rough:
                near = changed(n, step)
                if self._model.comm.bcast(near.is_smooth):
                    return near.predictions / step
                self._rough.add(n)
            ends = np.clip([-_WIDE_STEP, _WIDE_STEP], low[n] - best.x[n], high[n] - best.x[n])
            below, above = (changed(n, end).predictions for end in ends)
            return (above - below) / (ends[1] - ends[0])

        def column(n: int) -> np.ndarray:
            # Away from zero first: a skin changes its meaning there.
            steps = np.array([1, -1]) * np.copysign(_STEP, self._coordinates.values(best.x)[n])
            for step in steps[(low[n] <= best.x[n] + steps) & (best.x[n] + steps <= high[n])]:
                try:
                    return self._data.weights * slope(n, step)
                except (InputError, SolverError) as error:
                    self.failure = str(error)
            name = self._coordinates.parameters[n].name
            raise SolverError(f"the fit cannot vary {name}: {self.failure}")

        with quiet():
            change = self._model.changes(best.run)
            return self._model.comm.bcast(np.column_stack([*map(column, which)]))

    def _find_sizes(self) -> None:
        """Size each value that has no scale of its own by what it does to the readings."""
        coordinates, unsized = self._coordinates, np.flatnonzero(self._coordinates.unsized)
        wanted = max(self._data.signal, self.best.cost**0.5)
        for _ in range(3):
            if len(unsized):
                felt = np.linalg.norm(self._columns(unsized), axis=0)
                sizes = coordinates.sizes.copy()
                sizes[unsized] *= np.where(felt > 0, wanted / np.maximum(felt, 1e-6 * wanted), 1)
                ratios = (sizes / coordinates.sizes)[unsized]
                coordinates.resize(sizes)
                unsized = unsized[(ratios > 1e3) | (ratios < 1e-3)]

    def _promised(self, jacobian: np.ndarray) -> float:
        """Return what the best step within the bounds would take off the cost."""
        from scipy.optimize import lsq_linear

        best, (low, high) = self.best, self._coordinates.bounds
        norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-7 * self._data.signal)
        left, values, right = np.linalg.svd(jacobian / norms, full_matrices=False)
        if not (kept := values > DEPENDENT).any():
            return 0.0
        matrix, residuals = (values[:, None] * right)[kept], (best.residuals @ left)[kept]
        bounds = norms * np.maximum(low - best.x, -2), norms * np.minimum(high - best.x, 2)
        return residuals @ residuals - 2 * lsq_linear(matrix, -residuals, bounds, "bvls").cost

    def _is_near(self, stuck: bool) -> bool:
        best = self.best
        variance = best.cost / max(len(best.residuals) - len(best.x), 1)
        noise = self._model.tolerance * self._data.signal * (1 if stuck else 0.05)
        errors = _NEAR_ENOUGH if stuck else _NEAR
        return self._gain <= max(errors**2 * variance, 1e-6 * best.cost, noise**2)


def _with_jacobian(trial: Trial, before: Trial) -> Trial:
    """Pass the Jacobian on to a better point, if it foretold that one well."""
    assert before.jacobian is not None
    step, change = trial.x - before.x, trial.residuals - before.residuals
    missed, age = change - before.jacobian @ step, before.age + abs(step).max()
    gains = age <= _YOUNG or trial.cost < 0.99 * before.cost
    if gains and missed @ missed < _MISSED**2 * (change @ change):
        trial.jacobian, trial.age = before.jacobian + np.outer(missed, step / (step @ step)), age
    return trial
