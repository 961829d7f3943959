"""Draw gauges' readings beside the model: their values, their residuals and a log-log plot."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dualporosity.output.derivatives import MOST_PERIODS, bourdet, superposition_time
from dualporosity.output.readings import QUANTITIES, Comparison
from dualporosity.plots.figures import DOTS, new_figure, plain_text, save_figure
from dualporosity.plots.scales import Scale, Scales, Units, scales
from dualporosity.plots.time_axis import TimeAxis, needs_log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Readings in these units get a log-log plot.
_WELL_TEST_UNITS = ("Pa", "m")
#: A gauge with more readings than this is thinned out for drawing.
_MAX_POINTS = 1500
_BINS_PER_DECADE = 6
#: Some of the gauges, each by its number among all of them, which also gives its colour.
Gauges = dict[int, Comparison]


class Periods(NamedTuple):
    """The flow periods of a run, in SI units.

    Attributes:
        starts: The time at which each period starts.
        rates: The total rate of the wells in each period.
        values: The model's value for each gauge at each start, of shape (periods, gauges).
    """

    starts: np.ndarray
    rates: np.ndarray
    values: np.ndarray


def plot_readings(
    path: Path,
    comparisons: Sequence[Comparison],
    periods: Periods | None,
    units: Units,
    origin: datetime | None = None,
) -> None:
    """Save the picture from this rank, with a row of panels for each unit that the gauges have.

    With a few `periods`, pressures and heads also get the log-log plot of a well test. `units`
    names those to draw in, as for `scales`. With the `origin` of time, a long record has dates.
    """
    if periods is not None and len(periods.starts) > MOST_PERIODS:
        periods = None
    shown = scales(units)
    si_units = list(dict.fromkeys(comparison.unit for comparison in comparisons))
    has_log_log = periods is not None and any(unit in _WELL_TEST_UNITS for unit in si_units)
    figure = new_figure(12 if has_log_log else 7, 5.2 * len(si_units), by_hand=True)
    margin = 0.1 / len(si_units)
    grid = figure.add_gridspec(
        nrows=len(si_units),
        ncols=2 if has_log_log else 1,
        left=0.08 if has_log_log else 0.14,
        right=0.98,
        bottom=margin,
        top=1 - margin / 2,
        wspace=0.22,
        hspace=0.3,
    )
    for row, unit in enumerate(si_units):
        gauges = {number: gauge for number, gauge in enumerate(comparisons) if gauge.unit == unit}
        quantity = QUANTITIES[unit]
        scale = shown[quantity]
        stack = grid[row, 0].subgridspec(3, 1, hspace=0.12)
        above = figure.add_subplot(stack[:2])
        below = figure.add_subplot(stack[2], sharex=above)
        _draw_values(above, below, gauges, scale, shown["time"], origin)
        above.set_ylabel(scale.label(quantity))
        if periods is not None and unit in _WELL_TEST_UNITS:
            _draw_log_log(figure.add_subplot(grid[row, 1]), gauges, periods, quantity, shown)
    save_figure(figure, path)


def _draw_values(
    above: "Axes",
    below: "Axes",
    gauges: Gauges,
    scale: Scale,
    time_unit: Scale,
    origin: datetime | None,
) -> None:
    """Draw the readings and the model above, and the residuals below.

    They are drawn against the time or, in steady flow, against the gauges' names.
    """
    times = [gauge.times for gauge in gauges.values() if gauge.times is not None]
    time_axis = None
    if times:
        all_times = np.concatenate(times)
        time_axis = TimeAxis(all_times, time_unit, origin, needs_log_axis(all_times))
    dots = []
    for number, gauge in gauges.items():
        x: Any
        if gauge.times is None or time_axis is None:
            drawn = np.arange(len(gauge.values))
            x = [plain_text(gauge.name)] * len(drawn)
        else:
            drawn = np.argsort(gauge.times)
            drawn = drawn[:: len(drawn) // _MAX_POINTS + 1]
            x = time_axis(gauge.times[drawn])
        colour = f"C{number}"
        dots += above.plot(x, scale(gauge.values[drawn]), "o", color=colour, **DOTS)
        line = "-" if time_axis else "_"
        above.plot(x, scale(gauge.model[drawn]), line, color=colour, markersize=18)
        below.plot(x, scale.of_changes(gauge.residuals[drawn]), "o", color=colour, **DOTS)
    if time_axis:
        labels = [plain_text(gauge.name) for gauge in gauges.values()]
        above.legend(dots, labels, title="data, and the model as a line", loc="best")
        time_axis.apply(above, labelled=False)
        time_axis.apply(below, labelled=True)
    above.tick_params(labelbottom=False)
    below.axhline(0, color="0.5", linewidth=0.8)
    below.set_ylabel(scale.of_changes.label("data − model"))


def _draw_log_log(
    axes: "Axes", gauges: Gauges, periods: Periods, quantity: str, shown: Scales
) -> None:
    """Draw each gauge's change and Bourdet derivative, in the period that has most readings."""
    from dualporosity.plots import ticks

    for number, gauge in gauges.items():
        _draw_period(axes, gauge, number, periods, shown[quantity].of_changes, shown["time"])
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.loglog()
        axes.legend()
        ticks.log_log(axes)
    axes.set_xlabel(shown["time"].label("elapsed time"))
    axes.set_ylabel(shown[quantity].of_changes.label(f"{quantity} change and derivative"))


def _draw_period(
    axes: "Axes", gauge: Comparison, number: int, periods: Periods, scale: Scale, time_unit: Scale
) -> None:
    """Draw one gauge's curves, as means over bins of log time, which calm the derivative."""
    assert gauge.times is not None
    period_of_reading = np.searchsorted(periods.starts, gauge.times) - 1
    counts = np.bincount(period_of_reading[period_of_reading >= 0])
    if not counts.any():
        return
    period = np.flatnonzero(counts == counts.max())[-1]
    chosen = period_of_reading == period
    times = gauge.times[chosen]
    log_elapsed = np.log(times - periods.starts[period])
    bins = np.unique(np.floor(_BINS_PER_DECADE * log_elapsed / np.log(10)), return_inverse=True)[1]

    def binned(values: np.ndarray) -> np.ndarray:
        return np.bincount(bins, values) / np.bincount(bins)

    elapsed = time_unit(np.exp(binned(log_elapsed)))
    starts, rates = periods.starts[: period + 1], periods.rates[: period + 1]
    log_time = binned(superposition_time(times, starts, rates))
    change = gauge.values[chosen] - periods.values[period, number]
    read = binned(scale(change))
    modelled = binned(scale(change - gauge.residuals[chosen]))
    smallest = 1e-5 * abs(read).max()

    def magnitudes(values: np.ndarray) -> np.ndarray:
        return np.where(abs(values) > smallest, abs(values), np.nan)

    name = plain_text(gauge.name)
    if len(periods.starts) > 1:
        name += f", from t = {time_unit(periods.starts[period]):.4g}"
    colour = f"C{number}"
    for label, dots, curve, marker, line in (
        (name, read, modelled, "o", "-"),
        ("its derivative", bourdet(log_time, read), bourdet(log_time, modelled), "^", "--"),
    ):
        axes.plot(elapsed, magnitudes(dots), marker, color=colour, label=label, **DOTS)
        axes.plot(elapsed, magnitudes(curve), line, color=colour, linewidth=1)
