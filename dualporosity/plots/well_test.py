"""Draw the diagnostic plot of a well test: the pressure change and its derivative, log-log."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dualporosity.output.derivatives import MOST_PERIODS, bourdet, superposition_time
from dualporosity.output.history import Row
from dualporosity.plots.figures import GRID_ALPHA, new_figure, save_figure
from dualporosity.plots.flow_periods import flow_periods
from dualporosity.plots.scales import Units, scales

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_well_test(
    path: Path, rows: list[Row], periods: list[Row], column: str, units: Units, weight: float | None
) -> None:
    """Save the plot from this rank. `draw_well_test` describes the other arguments."""
    from dualporosity.plots import ticks

    width, height = 7, 5
    figure = new_figure(width, height, by_hand=True)
    axes = figure.subplots()
    draw_well_test(axes, rows, periods, column, units, weight)
    if axes.get_xscale() == "log":
        ticks.log_log(axes)
    em = ticks.em()
    figure.subplots_adjust(
        left=ticks.room(axes.yaxis) / width,
        bottom=4.2 * em / height,
        right=1 - 2 * em / width,
        top=1 - em / height,
    )
    save_figure(figure, path)


def draw_well_test(
    axes: "Axes",
    rows: list[Row],
    periods: list[Row],
    column: str,
    units: Units = None,
    weight: float | None = None,
) -> None:
    """Draw each of a well's flow periods against the time since its start.

    The derivative is taken in superposition time, which allows for the earlier rates. A period
    whose first pressure is not known, as when a well that was held at a pressure is given a rate,
    has only its derivative. Of many periods, only those with the most reports are drawn.

    Args:
        rows: The history.
        periods: The result of `flow_periods.period_from` at the start of each of the run's periods.
        column: The column of the history that holds the well's pressure.
        units: The names of the units to draw in, as for `scales`.
        weight: ρg in Pa/m, if the pressures are to be drawn as heads.
    """
    shown = scales(units)
    quantity = "head" if weight else "pressure"
    time_unit = shown["time"]
    change_unit = shown[quantity].of_changes
    if weight:
        change_unit = change_unit._replace(size=change_unit.size * weight)

    periods, rates = flow_periods(rows, periods, column)
    starts = np.array([period["time"] for period in periods])
    all_times = np.array([row["time"] for row in rows if column in row])
    all_pressures = np.array([row[column] for row in rows if column in row])
    period_of_row = np.searchsorted(starts, all_times) - 1
    numbers, counts = np.unique(period_of_row[period_of_row >= 0], return_counts=True)
    for number in np.sort(numbers[np.argsort(-counts, kind="stable")[:MOST_PERIODS]]):
        times = all_times[period_of_row == number]
        pressures = all_pressures[period_of_row == number]
        elapsed = time_unit(times - starts[number])
        since = ""
        if len(starts) > 1:
            since = f", from t = {time_unit(starts[number]):.6g} {time_unit.name}"
        style: dict[str, Any] = {"color": f"C{number}", "markersize": 4, "linestyle": ""}
        if column in periods[number]:
            change = _magnitudes(change_unit(pressures - periods[number][column]))
            axes.plot(elapsed, change, marker="o", label=f"{quantity} change{since}", **style)
        log_time = superposition_time(times, starts[: number + 1], rates[: number + 1])
        slope = _magnitudes(bourdet(log_time, change_unit(pressures - pressures[0])))
        label = f"Bourdet derivative{since}"
        axes.plot(elapsed, slope, marker="^", mfc="none", label=label, **style)

    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.loglog()
        axes.legend()
    axes.set_xlabel(time_unit.label("elapsed time"))
    axes.set_ylabel(change_unit.label(f"{quantity} change and derivative"))
    axes.grid(which="both", alpha=GRID_ALPHA)


def _magnitudes(values: np.ndarray) -> np.ndarray:
    """Return absolute values, with NaN for the zeros that a logarithmic axis cannot show."""
    return np.where(abs(values) > 0, abs(values), np.nan)
