"""Advance particles within their cells, by one step of the classical Runge-Kutta method.

The velocity is smooth within a cell, and its polynomial goes on beyond the cell. So a step may
overshoot a facet, and is then cut where its cubic Hermite interpolant first leaves the cell. Each
particle has its own step, whose error is estimated by the embedded method of third order.
"""

from typing import NamedTuple

import numpy as np

from dualporosity.particles.velocity import LocalVelocity

#: The error of a step may be a share of its length, plus a share of its cell's height.
_TOLERANCE = 1e-4
_LEAST_ERROR = 1e-8
#: A step goes a multiple of the straight way to the next facet, plus a share of its cell.
_OVERSHOOT = 1.15
_LEAST_STEP = 0.01
#: A step goes at most this share of the way to the axis of a well or a pipe.
_APPROACH = 0.3
#: The last step towards a bore ends at about this share of its radius.
_LANDING = 0.99
#: The exit is bracketed among some points of the step, and the bracket is then halved repeatedly.
_SAMPLES = 6
_HALVINGS = 10


class Step(NamedTuple):
    """The outcome of one step for each particle. A rejected step has the duration zero.

    Attributes:
        position, duration: Where it ends, and how long it takes in s.
        facet: The facet that it ends on, or -1.
        next_duration: The longest that the following step should take.
    """

    position: np.ndarray
    duration: np.ndarray
    facet: np.ndarray
    next_duration: np.ndarray


def time_to_facet(local: LocalVelocity, points: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Return the duration of a step that ends a little beyond the cell. No velocity may be zero."""
    rates = np.einsum("pcj,pj->pc", local.gradients, velocity)
    fastest = abs(rates).max(axis=1, keepdims=True)
    times = np.maximum(local.coordinates(points), 0) / np.maximum(-rates, 1e-12 * fastest)
    return _OVERSHOOT * times.min(axis=1) + _LEAST_STEP / fastest[:, 0]


def time_to_bore(radii: np.ndarray, approach: np.ndarray) -> np.ndarray:
    """Return the longest step of particles that are some radii from an axis, and approach it."""
    ways = np.minimum(_APPROACH * radii, np.maximum(radii - _LANDING, 1 - _LANDING))
    return np.divide(ways, approach, out=np.full(len(ways), np.inf), where=approach > 0)


def take_step(
    local: LocalVelocity,
    start: np.ndarray,
    velocity: np.ndarray,
    duration: np.ndarray,
    heights: np.ndarray,
) -> Step:
    """Try a step of some `duration` from each `start`, where the water has some `velocity`."""
    # The first stage of the method is the given velocity.
    span = duration[:, None]
    second = local(start + span / 2 * velocity)
    third = local(start + span / 2 * second)
    fourth = local(start + span * third)
    change = span / 6 * (velocity + 2 * (second + third) + fourth)
    last = local(start + change)
    error = duration / 6 * np.linalg.norm(fourth - last, axis=1)
    # The estimate misses a velocity that changes along a straight path, which this term sees.
    bend = np.linalg.norm(velocity - second - third + last, axis=1)
    speed = np.linalg.norm(velocity, axis=1)
    error += duration * bend * np.minimum(bend / np.maximum(speed, 1e-100), 1) / 20
    allowed = _TOLERANCE * duration * speed + _LEAST_ERROR * heights
    is_accepted = error <= allowed
    # This is the usual controller: a safety factor, and limits on the change of the step.
    factors = np.clip(0.85 * np.cbrt(allowed / np.maximum(error, 1e-6 * allowed)), 0.2, 5)

    # The interpolant is start + s (a + s (b + s c)) for the share s of the step.
    initial, final = span * velocity, span * last
    cubic = np.array([initial, 3 * change - 2 * initial - final, initial + final - 2 * change])
    in_cell = np.einsum("pcj,kpj->kcp", local.gradients, cubic)
    shares, facets = _first_exit(np.maximum(local.coordinates(start), 0).T, in_cell)
    shares[~is_accepted] = 0
    facets[~is_accepted] = -1
    position = _on_cubic(start, cubic, shares[:, None])
    return Step(position, shares * duration, facets, factors * duration)


def _on_cubic(start: np.ndarray, cubic: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
    """Evaluate the interpolants at shares of their steps. `cubic` starts with the power."""
    return start + shares * (cubic[0] + shares * (cubic[1] + shares * cubic[2]))


def _first_exit(start: np.ndarray, cubic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of each step at which it leaves its cell, and the facet; or else 1 and -1.

    The barycentric coordinates and their coefficients are by (corner, particle).
    """
    count = start.shape[1]
    outside = np.full(count, np.inf)
    for share in np.arange(_SAMPLES, 0, -1) / _SAMPLES:
        outside[_on_cubic(start, cubic, share).min(axis=0) < 0] = share
    rows = np.flatnonzero(np.isfinite(outside))
    start, cubic = start[:, rows], cubic[..., rows]
    width = 1 / _SAMPLES
    inside = outside[rows] - width
    for _ in range(_HALVINGS):
        width /= 2
        inside += width * (_on_cubic(start, cubic, inside + width).min(axis=0) >= 0)
    # Within the last bracket, the secant tells which coordinate is the first to reach zero.
    before, after = _on_cubic(start, cubic, inside), _on_cubic(start, cubic, inside + width)
    parts = np.where(after < 0, before / np.maximum(before - after, 1e-100), 1 + after)
    shares, facets = np.ones(count), np.full(count, -1)
    shares[rows] = inside + width * np.clip(parts.min(axis=0), 0, 1)
    facets[rows] = parts.argmin(axis=0)
    return shares, facets
