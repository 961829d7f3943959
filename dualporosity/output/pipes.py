"""A picture of the inflow and the pressure along each pipe's main path."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dualporosity.output.plots import new_figure, save_figure
from dualporosity.output.scales import scales
from dualporosity.pipes.network import Lines

#: With more pipes than this, the legend would hide them.
_NAMED = 10


def plot_pipes(
    path: Path,
    lines: Lines,
    names: Sequence[str],
    units: Mapping[str, str] | None,
    weight: float | None,
) -> None:
    """Save it. With a `weight`, ρg, the pressures are drawn as heads."""
    shown, level = scales(units), "head" if weight else "pressure"
    length, time = shown["length"], shown["time"]
    figure = new_figure(7, 6)
    above, below = figure.subplots(2, sharex=True)
    for number, name in enumerate(names):
        nodes = np.unique(lines["edges"][lines["pipe"] == number])
        nodes = nodes[np.isfinite(lines["distance"][nodes])]
        nodes = nodes[np.argsort(lines["distance"][nodes])]
        distance, inflow = length(lines["distance"][nodes]), lines["inflow"][nodes]
        # A point has no inflow of its own. Between two points, the link is cased.
        cased = np.isnan(inflow) & (
            np.isnan(np.append(inflow[1:], 0)) | np.isnan(np.append(0, inflow[:-1]))
        )
        drawn = np.isfinite(inflow) | cased
        values = np.nan_to_num(inflow[drawn]) * time.size / length.size**2
        above.plot(distance[drawn], values, label=name.replace("$", r"\$"))
        below.plot(distance, shown[level](lines["pressure"][nodes] / (weight or 1)))
    above.set(ylabel=f"inflow per length ({length.name}²/{time.name})")
    below.set(xlabel=length.label("distance along the pipe"), ylabel=shown[level].label(level))
    below.ticklabel_format(axis="y", useOffset=False)
    if len(names) <= _NAMED:
        above.legend(above.lines, [line.get_label() for line in above.lines])
    for axes in (above, below):
        axes.grid(alpha=0.25)
    save_figure(figure, path)
