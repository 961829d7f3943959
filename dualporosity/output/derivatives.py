"""Compute the Bourdet derivative of a well test, and the superposition time that it is taken in."""

import numpy as np

#: Rates that differ by less than this share of the largest differ only by the solver's error.
SAME_RATE = 1e-6
#: The most flow periods that a well test has. A modified isochronal test has this many.
MOST_PERIODS = 10


def bourdet(log_time: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Differentiate by Bourdet's weighted three-point rule, which is one-sided at the ends.

    Parameters
    ----------
    log_time
        The natural logarithm of each elapsed time, or each superposition time, in rising order.
    change
        The change in pressure at each of those times, in any unit.

    Returns
    -------
    numpy.ndarray
        The derivative at each time, in the unit of `change`. A single point gets NaN.

    Examples
    --------
    >>> log_time = np.log([1.0, 10.0, 100.0])
    >>> bourdet(log_time, 2 * log_time)
    array([2., 2., 2.])
    """
    if len(change) < 2:
        return np.full(len(change), np.nan)
    return np.gradient(change, log_time)


def rate_changes(rates: np.ndarray) -> np.ndarray:
    """Mark the flow periods whose rate differs from the one before by more than `SAME_RATE`.

    The rate before the first period is zero. A rate that is not known, NaN, counts as a change.
    """
    largest = abs(rates[np.isfinite(rates)]).max(initial=0.0)
    return ~(abs(np.diff(rates, prepend=0.0)) <= SAME_RATE * largest)


def superposition_time(times: np.ndarray, starts: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return the superposition time at `times`, which lie in the last of some flow periods.

    Period i begins at `starts[i]` and has the rate `rates[i]`. The result is the sum of
    ln(t - start) over the changes of rate, each weighted by its size relative to the last change.
    If the last period does not change the rate, or the sum does not rise with the time, the result
    is the logarithm of the time since that period's start.
    """
    changes = rate_changes(rates)
    if changes[-1]:
        jumps = np.diff(rates, prepend=0.0)[changes]
        with np.errstate(all="ignore"):
            superposed = np.log(times[:, None] - starts[changes]) @ jumps / jumps[-1]
        order = np.unique(times, return_index=True)[1]
        if np.isfinite(superposed).all() and (np.diff(superposed[order]) > 0).all():
            return superposed
    return np.log(times - starts[-1])
