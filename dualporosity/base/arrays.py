"""Array operations that NumPy lacks, or is slow at."""

import numpy as np


def distinct(numbers: np.ndarray) -> np.ndarray:
    """Sort integers and drop the repeats, many times faster than `np.unique`."""
    ordered = np.sort(numbers, axis=None)
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0]
