"""Read NumPy files, and look points up in arrays that are given on a rectilinear grid."""

import io
from pathlib import Path

import numpy as np

from dualporosity.base.files import read_bytes
from dualporosity.errors import InputError, about


def is_npy(name: str) -> bool:
    """Tell whether a file's name is that of a NumPy file."""
    return Path(name).suffix.lower() == ".npy"


def read_npy(path: Path) -> np.ndarray:
    """Read a .npy file of real numbers as floats. Pickled objects are refused."""
    raw = read_bytes(path)
    with about(path):
        try:
            values = np.lib.format.read_array(io.BytesIO(raw), allow_pickle=False)
        except Exception as error:  # a damaged header fails in Python's tokenizer too
            raise InputError(f"it is not a whole .npy file of numbers: {error}") from None
        if values.dtype.kind not in "fiu":
            raise InputError(f"it holds {values.dtype}, not real numbers")
    return values.astype(float)


def sample_grid(values: np.ndarray, bounds: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return, for each point, the value of the cell of a uniform grid that holds it.

    `values` is indexed by the grid's axes and then by any components. `bounds` has the shape (dim,
    2), and `points` the shape (n, dim).
    """
    widths = [np.ones(count) for count in values.shape[: len(bounds)]]
    return values[tuple(grid_cells(widths, bounds, points))]


def grid_cells(
    widths: list[np.ndarray], bounds: np.ndarray, points: np.ndarray
) -> list[np.ndarray]:
    """Return, for each axis, the index of the grid cell that holds each point.

    `widths` has the cells' widths along each axis, in any unit: the grid is stretched to fill
    `bounds`.
    """
    if not (bounds[:, 0] < bounds[:, 1]).all():
        raise InputError("each pair of bounds must go from low to high")
    fractions = (points - bounds[:, 0]) / (bounds[:, 1] - bounds[:, 0])
    outside = (abs(fractions - 0.5) > 0.5 + 1e-9).any(axis=1)
    if outside.any():
        point = ", ".join(f"{x:.{6 if abs(x) < 1e4 else 9}g}" for x in points[outside][0])
        raise InputError(f"the cell at ({point}) lies outside the grid's bounds")
    # The nudge settles a centre that lies on a grid line, in any units and on any ranks.
    return [
        np.searchsorted(np.cumsum(width[:-1]), along * width.sum() + 1e-9 * width.mean(), "right")
        for width, along in zip(widths, fractions.T, strict=True)
    ]
