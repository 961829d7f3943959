"""Array operations that NumPy lacks, or is slow at."""

import numpy as np


def distinct(numbers: np.ndarray) -> np.ndarray:
    """Sort integers and drop the repeats, many times faster than `np.unique`."""
    ordered = np.sort(numbers, axis=None)
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0]


def runs(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs of these lengths, laid end to end, return each entry's run and its place in that."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]
