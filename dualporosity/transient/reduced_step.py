"""One step over many entries of the schedules, from a few dozen solves: a reduced model.

The solves span a rational Krylov space (`rational_krylov.py`), on which the problem is integrated
exactly in time (`reduced_model.py`). Their shifts form a geometric ladder, from the slowest rate
that the step can show to the fastest that a report can. Each *sweep* along the ladder adds solves
at every shift. The step has converged when a sweep changes the results by less than the tolerance.
"""

import math
from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dualporosity.assembly.coupling import SLACK, Numbers
from dualporosity.assembly.right_side import Loads
from dualporosity.base.parallel import anywhere
from dualporosity.results.interpolant import Interpolant, StateBasis
from dualporosity.results.state import State
from dualporosity.transient.errors import ErrorMeasure
from dualporosity.transient.rational_krylov import RationalKrylov
from dualporosity.transient.reduced_model import ReducedModel, Unstable
from dualporosity.transient.schedule_table import ScheduleTable
from dualporosity.transient.stages import Stages
from dualporosity.transient.step import Point, Stride

#: The least shift times the step's size, and the greatest times the shortest wait for a result.
_LEAST_SHIFT, _GREATEST_SHIFT = 4.0, 4.0
#: Neighbouring shifts differ by at most this factor.
_SHIFT_RATIO = 16.0
#: The blocks of solves at each shift in the first sweep, and in each later one.
_FIRST_DEPTH, _DEPTH = 3, 2
#: The error is measured at so many of the times where it seems worst, and at as many others.
_MEASURED_TIMES = 8
#: The change since a jump counts as at least these shares of the largest such change so far, and
#: of the largest in the whole step. Without them, no error would be allowed in a long calm.
_SHARE_OF_EARLIER, _SHARE_OF_LARGEST = 1e-3, 1e-7
#: A coupled model counts as linear while its law is off by less than this share of the tolerance.
_NEARLY_LINEAR = 0.01
#: A switch is also looked for after this share of each entry.
_SOON = 0.1
#: Weights are computed for so many reports at once.
_BATCH = 256


def shifts(table: ScheduleTable, times: np.ndarray) -> np.ndarray:
    """Return the ladder of shifts, in 1/s and rising, for a step that has results at some times."""
    waits = times - table.times[np.searchsorted(table.times, times) - 1]
    least = _LEAST_SHIFT / (table.times[-1] - table.times[0])
    greatest = _GREATEST_SHIFT / waits.min()
    return np.geomspace(least, greatest, 1 + math.ceil(math.log(greatest / least, _SHIFT_RATIO)))


def usual_solves(table: ScheduleTable, times: np.ndarray) -> int:
    """Estimate the number of solves that a step will take: those of three sweeps."""
    return max(len(table.pivots) - 1, 1) * len(shifts(table, times)) * (_FIRST_DEPTH + 2 * _DEPTH)


class ReducedStep:
    """A `Step` within which the schedules may change. It may be used only if it has `converged`.

    A coupled model is solved with its linear law. The step ends before the first entry in which the
    flow leaves the range of that law, or a part of the model must switch. Making one is collective.

    Args:
        stages: The stages of the run.
        start: Where the step starts.
        table: The entries that it is to cover.
        times: The times at which its results must meet the tolerance, in order.
        tolerance: The error that is allowed, as `ErrorMeasure` measures it.
        most_solves: The step fails rather than take more solves than this.
        sweeps: If the same step has been taken with nearly the same values, its number of sweeps.
            This one then takes just as many, so that the difference between the two is smooth.

    Attributes:
        loads: The loads at its start.
        solves, sweeps: The numbers of those that it has made.
    """

    def __init__(
        self,
        stages: Stages,
        start: Point,
        table: ScheduleTable,
        times: np.ndarray,
        tolerance: float,
        most_solves: int,
        sweeps: int = 0,
    ) -> None:
        self._stages = stages
        self._table = table
        self._times = times
        self._tolerance = tolerance
        #: The weights and their integrals at the times of the latest batch.
        self._batch: dict[float, tuple[np.ndarray, np.ndarray]] = {}
        self.stride = self._stride(table.times[-1])
        self.solves = self.sweeps = 0
        pivots = [self._entry_loads(entry) for entry in table.pivots]
        self.loads = pivots[0]
        self.converged = self._has_linear_loads(pivots)
        if self.converged:
            ladder = shifts(table, times)
            space = RationalKrylov(stages, start.values, [*map(_linear, pivots)], ladder[0])
            self.converged = self._converge(space, ladder, most_solves, sweeps)
            self.solves = len(space.states)
        if self.converged and self.loads.coupled is not None and not sweeps:
            self.stride = self._stride(self._end_of_linear_flow(times))
            self.converged = self.stride.size > 0

    @property
    def is_cut_short(self) -> bool:
        """Whether it ends before the last of its entries does."""
        return bool(self.stride.end < self._table.times[-1])

    def _stride(self, end: float) -> Stride:
        size = float(end - self._table.times[0])
        return Stride(size, float(end), float(self._times[0]), exponential=True, reduced=True)

    def _entry_loads(self, entry: int) -> Loads:
        time = float(self._table.times[entry])
        return self._stages.discrete.loads(time, time)

    def _has_linear_loads(self, pivots: list[Loads]) -> bool:
        """Check on one more entry that the terms' loads are linear in the schedules' values."""
        inputs = self._table.inputs
        entry = int(abs(inputs).max(axis=1).argmin())
        samples = [loads.samples() for loads in (self._entry_loads(entry), *pivots)]
        differs = False
        for own, *of_pivots in zip(*samples, strict=True):
            stack = np.array(of_pivots)
            error = abs(own - np.tensordot(inputs[entry], stack, 1)).max(initial=0.0)
            differs |= not error <= 1e-10 * abs(stack).max(initial=0.0)
        return not anywhere(self._stages.discrete.comm, differs)

    def _converge(
        self, space: RationalKrylov, ladder: np.ndarray, most_solves: int, sweeps: int
    ) -> bool:
        """Sweep until the results settle, or else `sweeps` times. Tell whether that succeeded."""
        earlier = None
        while True:
            depth = _DEPTH if self.sweeps else _FIRST_DEPTH
            needed = len(space.states) + depth * len(ladder) * space.block_size
            if needed > most_solves and not sweeps:
                return False
            # Each sweep starts at the shift that the solver is set up for.
            for shift in np.repeat(ladder[::-1] if self.sweeps % 2 else ladder, depth):
                space.extend(float(shift))
            self.sweeps += 1
            is_last = self.sweeps == sweeps or not space.block_size
            if self.sweeps < sweeps and not is_last:
                continue
            is_stable = self._project(space, ladder[-1])
            if is_last:
                return is_stable
            if not is_stable:
                continue
            now = self._model.coordinates(self._times)
            if earlier is None and self._is_soon_nonlinear():
                return False
            if earlier is not None and self._has_settled(space, now, earlier):
                return True
            earlier = now

    def _project(self, space: RationalKrylov, shift: float) -> bool:
        """Make the reduced model of the solves so far, and tell whether it is stable."""
        self._basis = StateBasis(list(space.states), is_linear=True)
        self._batch = {}
        with suppress(Unstable, np.linalg.LinAlgError):
            self._model = ReducedModel(space.values, space.slopes, self._table, shift)
            return True
        return False

    def _has_settled(self, space: RationalKrylov, now: np.ndarray, earlier: np.ndarray) -> bool:
        """Tell whether the last sweep has changed the values by less than the tolerance.

        `now` and `earlier` hold the values' coordinates at each of the times. Their norm, that of
        M, is cheap at all times. It picks those at which the largest error is then measured.
        """
        model = self._model
        errors = now - np.pad(earlier, ((0, 0), (0, now.shape[1] - earlier.shape[1])))
        jumps = self._table.times[:-1]
        at_jumps = np.vstack([np.zeros(now.shape[1]), model.coordinates(jumps[1:])])
        origins = at_jumps[model.entries(self._times)]
        changes = np.linalg.norm(now - origins, axis=1)
        floors = _SHARE_OF_EARLIER * np.maximum.accumulate(changes)
        scales = np.maximum(changes, np.maximum(floors, _SHARE_OF_LARGEST * changes.max()))
        worst_first = np.argsort(-np.linalg.norm(errors, axis=1) / (scales + 1e-290))
        spread = np.linspace(0, len(now) - 1, _MEASURED_TIMES).astype(int)

        def measure(index: int, least: np.ndarray) -> ErrorMeasure:
            return ErrorMeasure(self._stages, space.values_at(origins[index]), least.tolist())

        def largest_change(count: int) -> np.ndarray:
            index = int(changes[:count].argmax())
            return measure(index, np.zeros(2)).sizes(space.values_at(now[index]))

        least_of_all = _SHARE_OF_LARGEST * largest_change(len(now))
        for index in [*worst_first[:_MEASURED_TIMES], *spread]:
            least = np.maximum(_SHARE_OF_EARLIER * largest_change(index + 1), least_of_all)
            error = space.difference(errors[index])
            if not measure(index, least)(error, space.values_at(now[index])) <= self._tolerance:
                return False
        return True

    def _is_soon_nonlinear(self) -> bool:
        """Tell whether a coupled model leaves its linear range too soon for the step to pay."""
        if self.loads.coupled is None:
            return False
        early = self._times[: len(self._basis.states) // 4 + 1]
        return self._end_of_linear_flow(early) < self._table.times[-1]

    def _end_of_linear_flow(self, times: np.ndarray) -> float:
        """Return the start of the first entry in which the coupled model's linear law fails.

        The law is tried at `times`, and soon after each pivot's jump. With switches, it is tried
        soon after every jump. If it always holds, return the end of the last entry. The first rank
        decides for all.
        """
        table = self._table
        starts = table.times[table.pivots]
        waits = np.diff(table.times)[table.pivots]
        soon = (starts + np.outer([1e-3, 0.03], waits)).ravel()
        if self._stages.discrete.switches is not None:
            soon = np.append(soon, table.times[:-1] + _SOON * np.diff(table.times))
        end = table.times[-1]
        times = np.union1d(times, soon[soon < times[-1]])
        for batch in np.array_split(times, len(times) // _BATCH + 1):
            rows = zip(batch.tolist(), self._model.weights(batch)[0], strict=True)
            failures = (time for time, weights in rows if not self._is_linear(weights))
            if (time := next(failures, None)) is not None:
                end = table.times[self._model.entries(np.array([time]))[0]]
                break
        return self._stages.discrete.comm.bcast(end)

    def _is_linear(self, weights: np.ndarray) -> bool:
        """Tell whether the coupled model's linear law holds, in its present states, for a flow."""
        flow, switches = Interpolant(self._basis, weights).coupled(), self._stages.discrete.switches
        assert flow is not None
        must_switch = switches is not None and switches.margins(flow).min() < -SLACK
        return not must_switch and flow.nonlinearity() <= _NEARLY_LINEAR * self._tolerance

    def _weights(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the states' weights at a time, and their integrals since the step's start."""
        if time not in self._batch:
            first = bisect_left(self._times, time)
            times = np.append(time, self._times[first : first + _BATCH])
            pairs = zip(*self._model.weights(times), strict=True)
            self._batch = dict(zip(times.tolist(), pairs, strict=True))
        return self._batch[time]

    def interpolant(self, time: float) -> Interpolant:
        """Return the state at a time. Where a schedule changes, it is the state just before."""
        return Interpolant(self._basis, self._weights(time)[0].copy())

    def point(self, time: float) -> Point:
        """Return the values at a time, without slopes."""
        return Point(time, self.interpolant(time).values(self._stages.reference_pressure))

    def volumes(self, time: float) -> Numbers:
        """Return the integrals of the rates, in m³, from the step's start to a time."""
        keys, rows = self._basis.table(State.rates)
        span = time - self._table.times[0]
        sums = span * rows[0] + self._weights(time)[1][1:] @ (rows[1:] - rows[0])
        return dict(zip(keys, sums.tolist(), strict=True))

    def quadrature(self, time: float) -> tuple[StateBasis, np.ndarray]:
        """Return the states and their weights in `volumes`."""
        return self._basis, self._weights(time)[1]


def _linear(loads: Loads) -> Loads:
    """Return the same loads, for solves with any coupled model's linear law."""
    return loads if loads.coupled is None else replace(loads, coupled=loads.coupled.linear())
