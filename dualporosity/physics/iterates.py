"""Choose where Newton's method takes its next tangent to the potential of unconfined rock.

Φ is nearly flat in dry rock, so a step in the pressure overshoots by far there. The next tangent is
therefore taken where Φ has the value that the last tangent gave it. That is Newton's method in the
potential, much as in the parametrisation of Brenner and Cancès (2017).

Each function takes the `old` and the `new` pressures of a step, in arrays that suit its columns.
"""

import numpy as np

from dualporosity.physics.saturation import TINY, Column

#: The potential is as good as straight over a step that is below this share of the depth.
_STRAIGHT = 0.02
#: A bounded step leaves this share of a depth, down to the second share of the steps in the bottom.
_LEFT, _THIN = 0.1, 1e-2


def next_in_cells(column: Column, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Return the next pressures in cells, where a store may hold them."""
    is_curved = _is_curved(column, old, new)
    if not is_curved.any():
        return new
    with np.errstate(all="ignore"):  # in confined rock
        return np.where(is_curved, column.next_point(old, new), new)


def next_on_facets(
    own: Column, beyond: Column, old: np.ndarray, new: np.ndarray, is_free: np.ndarray
) -> np.ndarray:
    """Return the next pressures on facets. Only those that `is_free` marks may be moved."""
    chosen = (
        is_free & (own.per_weight > 0) & (_is_curved(own, old, new) | _is_curved(beyond, old, new))
    )
    if not chosen.any():
        return new

    def picked(column: Column) -> Column:
        return Column(*(np.broadcast_to(each, new.shape)[chosen] for each in column))

    found = new.copy()
    found[chosen] = _by_both_potentials(picked(own), picked(beyond), old[chosen], new[chosen])
    return found


def bounded(column: Column, old: np.ndarray, new: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Let a depth at most double or rise by the `steps` in the bottom, and near zero by degrees."""
    before, after = column.depth(old), column.depth(new)
    thin = _THIN * steps
    lowest = np.where(before > thin, _LEFT * before, before - 2 * np.maximum(abs(before), thin))
    cut = np.clip(after, lowest, np.maximum(before, 0) + np.maximum(before, steps))
    return new + (cut - after) / (column.per_weight + TINY)


def _is_curved(column: Column, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Mark the steps over which the potential's slope changes much."""
    return abs(new - old) * column.per_weight > _STRAIGHT * abs(column.depth(old))


def _by_both_potentials(
    own: Column, beyond: Column, old: np.ndarray, new: np.ndarray
) -> np.ndarray:
    """Return the pressure at which the potentials of a facet's two sides sum to their tangents."""
    is_upper = own.bottom > beyond.bottom
    sides = (own, is_upper), (beyond, beyond.bottom > own.bottom)
    target = np.sum([column.tangent(old, new, spills) for column, spills in sides], axis=0)
    found = np.where(is_upper, beyond.pressure_of(target), own.pressure_of(target))
    ends = found, own.pressure_of(target / 2), beyond.pressure_of(target / 2)
    low, high = np.min(ends, axis=0), np.max(ends, axis=0)
    for _ in range(40):  # Newton's method, with bisection where it leaves the bracket
        excess = sum(column.potential(found, spills) for column, spills in sides) - target
        step = (
            -excess / own.per_weight / sum(column.slope(found, spills) for column, spills in sides)
        )
        low, high = np.where(excess < 0, found, low), np.where(excess < 0, high, found)
        if (np.minimum(abs(step), high - low) <= 1e-6 * abs(found - old) + 1e-6).all():
            break
        is_within = (low <= found + step) & (found + step <= high)
        found = np.where(is_within, found + step, (low + high) / 2)
    return found
