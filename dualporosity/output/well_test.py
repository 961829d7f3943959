"""The log-log plot of a well test, drawn from the history."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dualporosity.output.flow_periods import flow_periods
from dualporosity.output.history import Row, bourdet, superposed
from dualporosity.output.plots import new_figure, save_figure
from dualporosity.output.scales import scales

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Units = Mapping[str, str] | None
_GRID_ALPHA = 0.25


def draw_well_test(
    axes: "Axes",
    rows: list[Row],
    periods: list[Row],
    column: str,
    units: Units = None,
    weight: float | None = None,
) -> None:
    """Draw each of a well's `flow_periods` against the time since its start.

    Later periods are differentiated by superposition time, which allows for the earlier rates.
    A period whose first pressure is not known, as when a well that was held at a pressure is given
    a rate, has only its derivative. With a `weight`, ρg, the pressures are drawn as heads.
    """
    chosen = scales(units)
    quantity = "head" if weight else "pressure"
    clock, gauge = chosen["time"], chosen[quantity].of_changes
    gauge = gauge._replace(size=gauge.size * (weight or 1))
    periods, rates = flow_periods(rows, periods, column)
    starts = np.array([period["time"] for period in periods])
    rows = [row for row in rows if column in row]
    times, pressures = (np.array([each[key] for each in rows]) for key in ("time", column))
    which = np.searchsorted(starts, times) - 1
    for i in np.unique(which[which >= 0]):
        time, pressure = times[which == i], pressures[which == i]
        log_time = superposed(time, starts[: i + 1], rates[: i + 1])
        label = f", from t = {clock(starts[i]):.6g} {clock.name}" if len(starts) > 1 else ""
        style: dict[str, Any] = {"color": f"C{i}", "markersize": 4, "linestyle": ""}
        curves = [(bourdet(log_time, gauge(pressure - pressure[0])), "^", "Bourdet derivative")]
        if column in periods[i]:
            curves.insert(0, (gauge(pressure - periods[i][column]), "o", f"{quantity} change"))
        for values, marker, name in curves:
            shown = np.where(abs(values) > 0, abs(values), np.nan)
            filled = None if marker == "o" else "none"
            elapsed = clock(time - starts[i])
            axes.plot(elapsed, shown, marker=marker, mfc=filled, label=name + label, **style)
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.loglog()
        axes.legend()
    axes.set(
        xlabel=clock.label("elapsed time"), ylabel=gauge.label(f"{quantity} change and derivative")
    )
    axes.grid(which="both", alpha=_GRID_ALPHA)


def plot_well_test(
    path: Path, rows: list[Row], periods: list[Row], column: str, units: Units, weight: float | None
) -> None:
    """Save the log-log plot."""
    from dualporosity.output import ticks

    width, height, em = 7, 5, ticks.em()
    figure = new_figure(width, height, by_hand=True)
    axes = figure.subplots()
    draw_well_test(axes, rows, periods, column, units, weight)
    if axes.get_xscale() == "log":
        ticks.logarithmic(axes.xaxis, "bottom", _GRID_ALPHA)
        ticks.logarithmic(axes.yaxis, "left", _GRID_ALPHA)
    left, bottom = ticks.room(axes.yaxis) / width, 4.2 * em / height
    figure.subplots_adjust(left, bottom, 1 - 2 * em / width, 1 - em / height)
    save_figure(figure, path)
