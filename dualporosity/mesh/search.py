"""Nearest-neighbour searches."""

import numpy as np
from scipy.spatial import KDTree


def tree_of(points: np.ndarray) -> tuple[KDTree, np.ndarray]:
    """Return a tree of the points less an origin, and that origin.

    Firedrake's kernels make the processor treat subnormal numbers as zero. SciPy then recurses
    for ever when it splits points at the coordinate 0, so the origin keeps them all positive.
    """
    origin = points.min(axis=0) - (np.ptp(points, axis=0).max() or 1 + abs(points).max())
    return KDTree(points - origin), origin
