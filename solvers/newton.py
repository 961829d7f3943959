"""The one nonlinear driver: Newton's method with a line search, and with Picard's as a start.

It serves every nonlinear term (`solving/nonlinear.py`) and the pipes (`pipes/hydraulics.py`,
`condensation/line_sources.py`), each through the protocol `Equations`. The pipes' tangent changes
no factorisation, so they are iterated on the condensed system, within each step for the terms. That
is nonlinear elimination, and keeps the convergence quadratic.

PETSc's SNES cannot take its place, for three reasons. The unknowns are relative to pressure datums,
which move between steps, and a drain that falls dry even changes their number. The fields differ
by up to twenty orders of magnitude, so no norm of the whole residual can serve a stopping test or
a line search. And that residual would have to be formed from absolute pressures, which loses the
digits that the datums keep. This driver never forms it. Each step solves for the new iterate
itself, and only the nonlinear laws are ever evaluated.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

Point = TypeVar("Point")
log = logging.getLogger("dualporosity.iterations")

#: Newton's method takes over from Picard's once the relative change is this small.
_CLOSE = 0.1
#: A whole step is taken if it leaves less than this share of the slope along its line.
_FLAT = 0.02
#: However loose the tolerance, a change above this is not taken for round-off.
_NOISE = 1e-5
#: A step that leaves the range in which a law is finite is halved at most this often.
_HALVINGS = 200


class Estimate(NamedTuple):
    """What one step shows of the error in one law. Infinity stands for what was not measured."""

    #: The share by which the new iterate misses the law, which is its backward error.
    residual: float
    #: The largest change in the law's unknowns, and the size that it is measured against.
    change: float
    scale: float = 1.0
    #: A bound on the error after a step, as a share of the change, if the law is that weak.
    contraction: float = 1.0
    #: Whether the law is smooth over the step. If not, the changes may not shrink steadily.
    is_smooth: bool = True

    @property
    def relative_change(self) -> float:
        """The change as a share of the scale."""
        if not self.change:
            return 0.0
        return self.change / self.scale if self.scale else math.inf


class Line(NamedTuple):
    """The power that the residual does along a step d from x, as a function of the length t:

        d · R(x + t d) = curvature × (t - 1) + beyond_tangent(t).

    For monotone laws it rises with t, and its root is the least dissipation on that line.
    """

    #: It is zero if it is not known. The search then only keeps the laws finite.
    curvature: float
    beyond_tangent: Callable[[float], float]
    longest: float


class Equations(Protocol[Point]):
    """A nonlinear problem, with iterates of any type. All ranks must get the same numbers."""

    #: The relative accuracy of the last linear solve. The driver aims no lower.
    accuracy: float

    def linearise(self, point: Point, picard: bool) -> Point:
        """Build the Jacobian, or Picard's operator. Return the point, which it may improve."""

    def solve(self, point: Point) -> Point | None:
        """Take a whole step with the last Jacobian. Return None if that is singular."""

    def estimates(self, old: Point, new: Point) -> list[Estimate]:
        """Measure a whole step, law by law."""

    def line(self, old: Point, new: Point) -> Line | None:
        """Describe a step for the line search, or return None to take it whole."""

    def between(self, old: Point, new: Point, length: float) -> Point:
        """Return old + length × (new - old)."""


@dataclass(frozen=True)
class Strategy:
    """How to iterate.

    Attributes:
        tolerance: The relative error to reach in every law.
        most_steps: The number of linear solves after which to give up.
        picard_steps: The greatest number of Picard's steps to start with.
        keep_below: A Jacobian is kept while the steps' relative changes, and their ratios, stay
            below this. With 0, every step has its own.
        has_jacobian: Whether the Jacobian of an earlier call serves for the first step.
        stops_if_growing: Whether to give up as soon as the steps grow, for a caller that has
            something else to try.
        slack: A law also counts as solved if its residual is below this.
    """

    tolerance: float
    most_steps: int
    picard_steps: int = 0
    keep_below: float = 0.0
    has_jacobian: bool = False
    stops_if_growing: bool = False
    slack: float = 0.0


class Outcome(NamedTuple, Generic[Point]):
    """The last iterate, with its estimated relative error."""

    point: Point
    converged: bool
    error: float


def newton(equations: Equations[Point], point: Point, strategy: Strategy) -> Outcome[Point]:
    """Iterate from a guess. If it converges, the last linear solve gave the returned point."""
    picard_steps, renew = strategy.picard_steps, not strategy.has_jacobian
    earlier: list[Estimate] = []
    growths, error = 0, math.inf
    for step in range(1, strategy.most_steps + 1):
        if renew:
            point = equations.linearise(point, picard=picard_steps > 0)
        new = equations.solve(point)
        if new is None:
            break
        estimates = equations.estimates(point, new)
        ratios = _ratios(estimates, earlier)
        tolerance = max(strategy.tolerance, equations.accuracy)
        errors = [_error(*pair, tolerance, renew) for pair in zip(estimates, ratios, strict=True)]
        is_near = (estimate.residual < strategy.slack for estimate in estimates)
        errors = [0.0 if near else error for near, error in zip(is_near, errors, strict=True)]
        error = max(errors, default=0.0)
        log.info("Newton step %d, error %.1e", step, error)
        if error <= tolerance:
            return Outcome(new, True, error)

        line = equations.line(point, new)
        length = 1.0 if line is None else _step_length(line)
        point = new if length == 1 else equations.between(point, new, length)

        worst = errors.index(error)
        change, ratio = estimates[worst].relative_change, ratios[worst] or 0.0
        earlier = estimates
        if picard_steps:
            picard_steps = 0 if change < _CLOSE else picard_steps - 1
            if not picard_steps:  # Picard's changes say nothing of how fast Newton's shrink
                earlier = []
            continue
        if strategy.stops_if_growing:
            growths += renew and ratio > 1
            if growths > 1 or (renew and ratio > 3) or not math.isfinite(estimates[worst].change):
                break
        renew = not max(change, ratio) < strategy.keep_below
    return Outcome(point, False, error)


def _ratios(estimates: list[Estimate], earlier: list[Estimate]) -> list[float | None]:
    """Return each law's change over its change in the step before, or None if that is unknown."""
    ratios: list[float | None] = [None] * len(estimates)
    for number, (now, before) in enumerate(zip(estimates, earlier, strict=False)):
        if 0 < before.change < math.inf:
            ratios[number] = now.change / before.change
    return ratios


def _error(estimate: Estimate, ratio: float | None, tolerance: float, is_fresh: bool) -> float:
    """Return the least of the estimates of a law's relative error after a step."""
    change = estimate.relative_change
    if math.isnan(estimate.residual) or math.isnan(change):
        return math.inf
    # A change that a fresh Jacobian does not shrink, though it is too small to be the law's, is
    # the round-off of the linear solves.
    is_small = change < min(1e3 * tolerance, _NOISE) or estimate.contraction < 1e-2
    if is_small and is_fresh and ratio is not None and ratio > 0.5:
        return 0.0
    share = min(estimate.contraction, 1.0)
    if ratio is not None and estimate.is_smooth:
        share = min(share, 3 * ratio)
    return min(estimate.residual, change * share if share else 0.0)


def _step_length(line: Line) -> float:
    """Find the root of the slope along a line, or else a length at which the laws are finite."""

    def slope(length: float) -> float:
        return line.curvature * (length - 1) + line.beyond_tangent(length)

    high, at_high = 1.0, slope(1.0)
    for _ in range(_HALVINGS):
        if math.isfinite(at_high):
            break
        high /= 2
        at_high = slope(high)
    is_flat = high == 1 and abs(at_high) <= _FLAT * line.curvature
    if is_flat or not line.curvature > 0 or not math.isfinite(at_high):
        return high
    low = 0.0
    while at_high < 0:
        further = slope(2 * high) if 1 <= high < line.longest else math.nan
        if not math.isfinite(further):
            return high
        low, high, at_high = high, 2 * high, further

    from scipy.optimize import brentq  # which a linear problem need not load

    return brentq(slope, low, high, xtol=1e-12, rtol=1e-3, disp=False)
