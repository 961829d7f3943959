"""Judge a saved picture by what is drawn in it."""

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.image import imread


def _pixels(path):
    return imread(path)[..., :3]


def extent(path, colour):
    """Return the shares of the picture's width and height that the pixels of a colour span."""
    marked = abs(_pixels(path) - to_rgb(colour)).max(axis=2) < 0.02
    if not marked.any():
        return 0.0, 0.0
    rows, columns = np.nonzero(marked)
    return np.ptp(columns) / marked.shape[1], np.ptp(rows) / marked.shape[0]


def assert_shows_curves(path, *colours):
    """Check that a curve of each colour reaches further than its sample in a legend would."""
    for colour in colours:
        width, height = extent(path, colour)
        assert width > 0.4 and height > 0.1, f"{colour} spans {width:.2f} by {height:.2f}"


def assert_shows_fields(path):
    """Check that much of the picture is coloured, far more than its colour bars, in many shades."""
    pixels = _pixels(path)
    coloured = pixels[np.ptp(pixels, axis=2) > 0.1]
    share = len(coloured) / pixels[..., 0].size
    _, counts = np.unique((coloured * 15).astype(int) @ [256, 16, 1], return_counts=True)
    shades = np.count_nonzero(counts > 0.005 * len(coloured))
    assert share > 0.1 and shades >= 8, f"{share:.0%} is coloured, in {shades} shades"
