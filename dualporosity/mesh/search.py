"""Nearest-neighbour searches with SciPy's k-d tree."""

import numpy as np
from scipy.spatial import KDTree


def tree_of(points: np.ndarray) -> tuple[KDTree, np.ndarray]:
    """Return a k-d tree of the shifted points, and the origin to subtract from every query.

    Loading Firedrake's kernels makes the processor treat subnormal numbers as zero. SciPy then
    recurses for ever when it splits points at the coordinate 0, so the shift keeps them all
    positive.
    """
    origin = points.min(axis=0) - (np.ptp(points, axis=0).max() or 1 + abs(points).max())
    return KDTree(points - origin), origin
