"""The log-log plot of a well test, drawn from the history."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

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
    """Draw each flow period against the time since its start.

    Later periods are differentiated by superposition time, which allows for the earlier rates.
    With a `weight`, ρg, the pressures are drawn as heads.
    """
    chosen = scales(units)
    quantity = "head" if weight else "pressure"
    clock, gauge = chosen["time"], chosen[quantity].of_changes
    gauge = gauge._replace(size=gauge.size * (weight or 1))
    starts = np.array([period["time"] for period in periods])
    times, pressures = (np.array([each[key] for each in rows]) for key in ("time", column))
    rates = np.array([_well_rate(each, column) for each in rows])
    which = np.searchsorted(starts, times) - 1
    known = [rates[which == i][-1] if (which == i).any() else np.nan for i in range(len(starts))]
    for i in np.unique(which[which >= 0]):
        time, change = times[which == i], gauge(pressures[which == i] - periods[i][column])
        log_time = superposed(time, starts[: i + 1], np.array(known[: i + 1]))
        label = f", from t = {clock(starts[i]):.6g} {clock.name}" if len(starts) > 1 else ""
        style: dict[str, Any] = {"color": f"C{i}", "markersize": 4, "linestyle": ""}
        for values, marker, name in (
            (change, "o", f"{quantity} change"),
            (bourdet(log_time, change), "^", "Bourdet derivative"),
        ):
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


def _well_rate(numbers: Row, column: str) -> float:
    if column.startswith("boundary_pressure."):
        return numbers[f"outflow.{column.partition('.')[2]}.fracture"]
    outlets = (v for k, v in numbers.items() if k.startswith("outflow.") and k.endswith(".conduit"))
    return numbers["production"] + sum(outlets)
