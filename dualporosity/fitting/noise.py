"""Find wild readings and correlated residuals, and give the covariance that those leave.

All of it works on the linearised fit, with weighted residuals r and their Jacobian J, and needs
no run of the model.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

#: The losses. The robust ones have the constants that keep 95% of the efficiency on normal noise.
LOSSES = ("squares", "huber", "cauchy")
_HUBER, _CAUCHY = 1.345, 2.385
#: A wild reading is off by the first multiple of the scatter from the robust fit, and by the second
#: from its neighbours.
_OFF_THE_FIT, _OFF_ITS_NEIGHBOURS = 4.5, 6.0
#: So many readings are needed to judge their scatter, and their correlation.
_FEWEST, _FEWEST_FOR_CORRELATION = 8, 15
#: Residuals count as correlated if their neighbours' correlation is so many standard errors high.
_SIGNIFICANT = 2.33
#: The shares of the variance that the correlated part of the noise is tried with.
_CORRELATED_SHARES = (0.25, 0.5, 0.75, 0.9, 1.0)


def scatter(residuals: np.ndarray) -> float:
    """Return the standard deviation of normal noise from its median size, which outliers spare."""
    return float(np.median(abs(residuals))) / 0.6745


def robust_factors(
    residuals: np.ndarray, jacobian: np.ndarray, groups: list[np.ndarray], loss: str, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise a robust loss by iteratively reweighted least squares.

    Each of the `groups` of readings has its own scatter, which is at least `least`.

    Returns:
        The factor on each reading's weight at the minimum, and the residuals there over their
        scatters.
    """
    factors = np.ones(len(residuals))
    norms = np.linalg.norm(jacobian, axis=0) + 1e-300
    scaled = jacobian / norms
    for iteration in range(40):
        weighted = scaled.T * factors**2
        step = np.linalg.lstsq(weighted @ scaled, weighted @ residuals, rcond=1e-8)[0]
        left = residuals - scaled @ step
        scatters = np.full(len(left), scatter(left))
        for rows in groups:
            if len(rows) >= _FEWEST:
                scatters[rows] = scatter(left[rows])
        sizes = abs(left) / np.maximum(scatters, least)
        earlier = factors
        if loss == "huber" or iteration < 5:  # which is convex, and so finds Cauchy's minimum too
            factors = np.sqrt(_HUBER / np.maximum(sizes, _HUBER))
        else:
            factors = 1 / np.sqrt(1 + (sizes / _CAUCHY) ** 2)
        if iteration > 5 and abs(factors - earlier).max() < 1e-3:
            break
    return factors, sizes


def spikes(series: np.ndarray) -> np.ndarray:
    """Return how far each value of a series lies from the median of the seven around it."""
    if len(series) < _FEWEST:
        return np.zeros(len(series))
    medians = np.median(sliding_window_view(series, 7), axis=1)
    return series - np.pad(medians, 3, "edge")


def wild_readings(
    residuals: np.ndarray, jacobian: np.ndarray, series: list[np.ndarray], least: float
) -> np.ndarray:
    """Mark the readings that stand far off a robust fit, and off their neighbours in time too.

    `series` has the rows of each gauge in time. A smooth misfit of the model marks none.
    """
    if len(residuals) < jacobian.shape[1] + _FEWEST:
        return np.zeros(len(residuals), bool)
    factors, sizes = robust_factors(residuals, jacobian, series, "cauchy", least)
    weighted = factors[:, None] * jacobian
    left = residuals - jacobian @ np.linalg.lstsq(weighted, factors * residuals, rcond=1e-8)[0]
    is_wild = sizes > _OFF_THE_FIT
    for rows in (rows for rows in series if len(rows) >= _FEWEST):
        # The misfit of a model may be steep in places, as it often is at the earliest times.
        steps = abs(np.diff(left[rows]))
        nearby = np.median(sliding_window_view(np.pad(steps, (5, 6), "reflect"), 11), axis=1)
        noise = np.maximum(np.maximum(nearby, np.median(steps)), least)
        is_wild[rows] &= abs(spikes(left[rows])) > _OFF_ITS_NEIGHBOURS * noise
    return is_wild


def neighbour_correlation(series: np.ndarray) -> float:
    """Return the correlation of neighbours in a series, or zero if chance could have given it."""
    if len(series) < _FEWEST_FOR_CORRELATION or not series.any():
        return 0.0
    correlation = float(series[1:] @ series[:-1] / (series @ series))
    return correlation if correlation > _SIGNIFICANT / len(series) ** 0.5 else 0.0


class Noise(NamedTuple):
    """What the noise of one gauge does to a fit.

    Attributes:
        covariance: That of Jᵀ r, for the gauge's rows.
        freedom: The degrees of freedom with which that is known.
        deviance: -2 times the logarithm of the residuals' likelihood, less its constant.
    """

    covariance: np.ndarray
    freedom: float
    deviance: float


def correlated_noise(residuals: np.ndarray, jacobian: np.ndarray) -> Noise:
    """Model a series as a first-order autoregression plus white noise.

    The fit has absorbed the slowest part of the noise, so the residuals understate its correlation.
    The restricted likelihood (REML) allows for that. It is evaluated on a grid of correlations and
    shares, and the covariance is its weighted mean over that grid.
    """
    from scipy.linalg import cho_solve_banded, cholesky_banded

    count = len(residuals)
    left, sizes, _ = np.linalg.svd(jacobian / (np.linalg.norm(jacobian, axis=0) + 1e-300), False)
    design = left[:, sizes > 1e-3 * sizes[0]]
    columns = np.column_stack([design, residuals])
    freedom = count - design.shape[1]
    covariances, restricted, deviances = [], [], []
    for length in np.geomspace(0.7, count / 2, 14):
        # The inverse Q of the autoregression's correlation matrix is tridiagonal.
        rho = np.exp(-1 / length)
        bands = np.array([[-rho], [1 + rho**2]]) * np.ones(count) / (1 - rho**2)
        bands[1, [0, -1]] = 1 / (1 - rho**2)
        pushed = bands[1, :, None] * columns
        pushed[1:] += bands[0, 0] * columns[:-1]
        pushed[:-1] += bands[0, 0] * columns[1:]
        spread = jacobian.T @ cho_solve_banded((cholesky_banded(bands), False), jacobian)
        for share in _CORRELATED_SHARES:
            # The correlation matrix is (1 - share) I + share Q⁻¹.
            factor = cholesky_banded((1 - share) * bands + [[0], [share]])
            products = pushed.T @ cho_solve_banded((factor, False), columns)
            determinant = 2 * np.log(factor[1]).sum() + (count - 1) * np.log(1 - rho**2)
            normal, moments = products[:-1, :-1], products[:-1, -1]
            squares = max(products[-1, -1] - moments @ np.linalg.solve(normal, moments), 1e-300)
            unit = (1 - share) * jacobian.T @ jacobian + share * spread
            covariances.append(squares / freedom * unit)
            restricted.append(
                determinant + np.linalg.slogdet(normal)[1] + freedom * np.log(squares)
            )
            deviances.append(determinant + count * np.log(squares / count))
    weights = np.exp((min(restricted) - np.array(restricted)) / 2)
    weights /= weights.sum()
    logarithms = np.log([np.trace(each) + 1e-300 for each in covariances])
    uncertainty = weights @ (logarithms - weights @ logarithms) ** 2 + 2 / freedom
    return Noise(np.tensordot(weights, covariances, 1), 2 / uncertainty, min(deviances))
