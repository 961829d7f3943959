"""Draw the inflow and the pressure along each pipe's main path."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dualporosity.pipes.members import Lines
from dualporosity.plots.figures import GRID_ALPHA, new_figure, plain_text, save_figure
from dualporosity.plots.scales import scales

#: With more pipes than this, a legend would hide their curves.
_MAX_IN_LEGEND = 10


def plot_pipes(
    path: Path,
    lines: Lines,
    names: Sequence[str],
    units: Mapping[str, str] | None,
    weight: float | None,
) -> None:
    """Save the picture from this rank.

    Args:
        lines: The arrays on the pipes' nodes and edges, in SI units.
        names: The name of each pipe, in the order of the numbers in `lines["pipe"]`.
        units: The names of the units to draw in, as for `scales`.
        weight: ρg in Pa/m, if the pressures are to be drawn as heads.
    """
    shown = scales(units)
    length, rate = shown["length"], shown["rate"]
    quantity = "head" if weight else "pressure"
    potential = lines["pressure"] / weight if weight else lines["pressure"]
    at_openings = lines.get("macrofracture_inflow", np.full(len(potential), np.nan))
    is_opening = np.isfinite(at_openings)
    count = 3 if is_opening.any() else 2
    figure = new_figure(7, 3 * count)
    above, *between, below = figure.subplots(count, sharex=True)
    for number, name in enumerate(names):
        nodes = _main_path(lines, number)
        distance = length(lines["distance"][nodes])
        opens = is_opening[nodes]
        drawn, inflow = _inflows(lines["inflow"][nodes[~opens]])
        inflow = rate(inflow * length.size)
        (curve,) = above.plot(distance[~opens][drawn], inflow, label=plain_text(name))
        below.plot(distance, shown[quantity](potential[nodes]))
        for axes in between:
            rates = rate(at_openings[nodes[opens]])
            axes.vlines(distance[opens], 0, rates, color=curve.get_color())
            axes.plot(distance[opens], rates, "o", color=curve.get_color())
            axes.set_ylabel(rate.label("inflow from macrofractures"))
    above.set_ylabel(f"inflow ({rate.name} per {length.name})")
    below.set_xlabel(length.label("distance along the pipe"))
    below.set_ylabel(shown[quantity].label(quantity))
    below.ticklabel_format(axis="y", useOffset=False)
    if len(names) <= _MAX_IN_LEGEND:
        # Left to itself, Matplotlib would omit a name that starts with an underscore.
        above.legend(above.lines, [line.get_label() for line in above.lines])
    for axes in figure.axes:
        axes.grid(alpha=GRID_ALPHA)
    save_figure(figure, path)


def _main_path(lines: Lines, pipe: int) -> np.ndarray:
    """Return the nodes on a pipe's main path, in the order of their distance along it."""
    nodes = np.unique(lines["edges"][lines["pipe"] == pipe])
    nodes = nodes[np.isfinite(lines["distance"][nodes])]
    return nodes[np.argsort(lines["distance"][nodes])]


def _inflows(inflow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the nodes of a path at which to draw the inflow, and return its values at those.

    Only the elements' nodes have an inflow, and the network's own points have NaN. Two such points
    in a row are the ends of a cased link, whose inflow is zero. The other points are passed over.
    """
    is_point = np.isnan(inflow)
    beside_point = np.append(is_point[1:], False) | np.append(False, is_point[:-1])
    drawn = np.isfinite(inflow) | (is_point & beside_point)
    return drawn, np.nan_to_num(inflow[drawn])
