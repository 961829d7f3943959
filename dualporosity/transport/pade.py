"""One step in time of M c' + K c = b, with constant matrices, by a restricted Padé approximation.

A step of the size h takes s steps of implicit Euler, each of the size γh, with the same factors.
The state at any time within it is an affine combination of their results. With x = 1 / (1 + γz),

    exp(-τz) ≈ x Σ Lₙ(τ/γ) (1 - x)ⁿ,        n < s,

where the Lₙ are Laguerre's polynomials (Nørsett's approximation). It has the order s - 1, and the
γ below makes it L-stable. So a cave that is flushed a thousand times in one step does no harm.

Each Euler step conserves mass and keeps a uniform concentration. Therefore every combination does,
if the integrals of the outflow and of the decay are combined in the same way.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.laguerre import lagvander
from scipy.sparse import csr_array
from scipy.special import comb

#: The number of solves s, and the ratio γ.
SOLVES = 8
GAMMA = 0.17
_COUNTS = np.arange(SOLVES)
#: Row n has the coefficients of (1 - x)ⁿ.
_DIFFERENCES = comb(_COUNTS[:, None], _COUNTS) * (-1.0) ** _COUNTS


class Weights(NamedTuple):
    """The factors of a step's `increments` at some times, by (time, increment).

    Attributes:
        change: For the change in the concentration since the start of the step.
        integral: For the integral of that change over time, in s.
    """

    change: np.ndarray
    integral: np.ndarray


def weights(elapsed: np.ndarray, size: float) -> Weights:
    """Return the weights at some times since the start of a step of a given size."""
    of_states = lagvander(elapsed / (GAMMA * size), SOLVES - 1) @ _DIFFERENCES
    # An increment is part of its own Euler step's state, and of all later ones.
    change = _sums_to_the_end(of_states)
    change[:, 0] = 1  # as it is, but for round-off
    return Weights(change, GAMMA * size * _sums_to_the_end(change))


def _sums_to_the_end(rows: np.ndarray) -> np.ndarray:
    """Return the sum of each entry and of those that follow it in its row."""
    return rows[:, ::-1].cumsum(axis=1)[:, ::-1]


def increments(
    solve: Callable[[np.ndarray], np.ndarray],
    mass: csr_array,
    residual: np.ndarray,
    released: np.ndarray,
    size: float,
) -> np.ndarray:
    """Return the change that each Euler step makes, by (step, unknown).

    Args:
        solve: Applies the inverse of M / γh + K.
        residual: b - K c at the start.
        released: What is added to M c at the start.
    """
    shift = 1 / (GAMMA * size)
    found = [solve(residual + shift * released)]
    found.append(solve(shift * (mass @ found[0] - released)))
    while len(found) < SOLVES:
        found.append(solve(shift * (mass @ found[-1])))
    return np.array(found)


def last_term(increments: np.ndarray) -> np.ndarray:
    """Return the series' last term without its factor Lₙ, which estimates the error.

    It vanishes for whatever is far faster than the step, such as the response of a short cave to a
    change in the flow.
    """
    return _DIFFERENCES[-2, :-1] @ increments[1:]


def mismatch(increments: np.ndarray) -> np.ndarray:
    """Return by how much the combination misses the state at the start of its own step.

    Unlike `last_term`, it shows all that the step has passed over.
    """
    return _DIFFERENCES[-1] @ increments
