"""Draw the pipes on a map in the colours of a value that each of their edges has.

Importing this module loads Matplotlib, so import it inside the function that draws.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

#: The width of a pipe's colour, and of the walls around it, in points.
_INSIDE, _OUTSIDE = 2.6, 3.8


def draw_coloured_pipes(axes: Axes, segments: np.ndarray, colours: np.ndarray) -> None:
    """Draw segments, which are by (edge, end, axis), between dark walls and over any plain ones."""
    for colour, width in (("0.2", _OUTSIDE), (colours, _INSIDE)):
        lines = LineCollection(list(segments), colors=colour, linewidths=width, zorder=3.5)
        lines.set(capstyle="round", gid="pipes")
        axes.add_collection(lines, autolim=False)
