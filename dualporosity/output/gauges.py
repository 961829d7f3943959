"""A picture of readings beside the model: their values, their residuals and a log-log plot."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dualporosity.output.history import bourdet, superposed
from dualporosity.output.plots import new_figure, save_figure
from dualporosity.output.readings import Trace
from dualporosity.output.scales import SI, Scale, Scales, scales

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTITIES = {"Pa": "pressure", "m": "head", "m/s": "velocity", "m^3/s": "rate", "m^3": "volume"}
_QUANTITIES |= {"N": "force", "": "number"}
_MOST_POINTS, _BINS_PER_DECADE = 1500, 6
_DOTS: dict[str, Any] = {"linestyle": "", "markersize": 3.5, "mfc": "none", "mew": 0.8}


class Periods(NamedTuple):
    """The start of each flow period, the wells' rate in it, and each trace's model value then."""

    starts: np.ndarray
    rates: np.ndarray
    values: np.ndarray


def plot_gauges(
    path: Path, traces: Sequence[Trace], periods: Periods | None, units: Mapping[str, str] | None
) -> None:
    """Save a row of panels for each unit."""
    chosen, kinds = scales(units), list(dict.fromkeys(trace.unit for trace in traces))
    logged = periods is not None and bool({"Pa", "m"} & set(kinds))
    figure = new_figure(12 if logged else 7, 5.2 * len(kinds), by_hand=True)
    margins = {"left": 0.08 if logged else 0.14, "right": 0.98, "wspace": 0.22, "hspace": 0.3}
    edge = 0.1 / len(kinds)
    grid = figure.add_gridspec(len(kinds), 1 + logged, bottom=edge, top=1 - edge / 2, **margins)
    for row, unit in enumerate(kinds):
        own = {n: trace for n, trace in enumerate(traces) if trace.unit == unit}
        quantity, stack = _QUANTITIES[unit], grid[row, 0].subgridspec(3, 1, hspace=0.12)
        scale = chosen[quantity] if quantity in SI else Scale(unit.replace("^3", "³") or "-")
        above = figure.add_subplot(stack[:2])
        below = figure.add_subplot(stack[2], sharex=above)
        _draw_values(above, below, own, scale, chosen["time"])
        above.set_ylabel(scale.label(quantity))
        if periods is not None and unit in ("Pa", "m"):
            _draw_log_log(figure.add_subplot(grid[row, 1]), own, periods, quantity, chosen)
    save_figure(figure, path)


def _literal(name: str) -> str:
    """Keep Matplotlib from reading a user's name as a formula."""
    return name.replace("$", r"\$")


def _draw_values(
    above: "Axes", below: "Axes", traces: dict[int, Trace], scale: Scale, clock: Scale
) -> None:
    in_time = [trace.times for trace in traces.values() if trace.times is not None]
    times = np.concatenate([[], *in_time])
    later = times[times > 0]
    spread = len(later) > 0 and times.min() >= 0 and later.max() > 30 * np.quantile(later, 0.1)
    dots = []
    for n, trace in traces.items():
        x: Any
        if trace.times is None:
            shown = np.arange(len(trace.values))
            x = [_literal(trace.name)] * len(shown)
        else:
            shown = np.argsort(trace.times)
            if spread:
                shown = shown[trace.times[shown] > 0]
            shown = shown[:: len(shown) // _MOST_POINTS + 1]
            x = clock(trace.times[shown])
        colour = f"C{n}"
        dots += above.plot(x, scale(trace.values[shown]), "o", color=colour, **_DOTS)
        line = "-" if in_time else "_"
        above.plot(x, scale(trace.model[shown]), line, color=colour, markersize=18)
        below.plot(x, scale.of_changes(trace.residuals[shown]), "o", color=colour, **_DOTS)
    if in_time:
        labels = [_literal(trace.name) for trace in traces.values()]
        above.legend(dots, labels, title="data, and the model as a line", loc="best")
        below.set(xscale="log" if spread else "linear", xlabel=clock.label("time"))
    above.tick_params(labelbottom=False)
    below.axhline(0, color="0.5", linewidth=0.8)
    below.set_ylabel(scale.of_changes.label("data − model"))
    if spread:
        from dualporosity.output import ticks

        ticks.logarithmic(below.xaxis, "bottom")


def _draw_log_log(
    axes: "Axes", traces: dict[int, Trace], periods: Periods, quantity: str, chosen: Scales
) -> None:
    """Draw each gauge's best-sampled period. Means over bins of time calm the derivative."""
    from dualporosity.output import ticks

    clock, scale = chosen["time"], chosen[quantity].of_changes
    for n, trace in traces.items():
        assert trace.times is not None
        which = np.searchsorted(periods.starts, trace.times) - 1
        if not (which >= 0).any():
            continue
        own = which == (i := np.flatnonzero((c := np.bincount(which[which >= 0])) == c.max())[-1])
        logs = np.log(trace.times[own] - periods.starts[i])
        bins = np.unique(np.floor(_BINS_PER_DECADE * logs / np.log(10)), return_inverse=True)[1]
        ages = superposed(trace.times[own], periods.starts[: i + 1], periods.rates[: i + 1])
        read = trace.values[own] - periods.values[i, n]
        logs, ages, read, model = (
            np.bincount(bins, each) / np.bincount(bins)
            for each in (logs, ages, scale(read), scale(read - trace.residuals[own]))
        )
        since = f", from t = {clock(periods.starts[i]):.4g}" if len(periods.starts) > 1 else ""
        for label, data, curve, marker, line in (
            (_literal(trace.name) + since, read, model, "o", "-"),
            ("its derivative", bourdet(ages, read), bourdet(ages, model), "^", "--"),
        ):
            least = 1e-5 * abs(read).max()
            data, curve = (np.where(abs(v) > least, abs(v), np.nan) for v in (data, curve))
            axes.plot(clock(np.exp(logs)), data, marker, color=f"C{n}", label=label, **_DOTS)
            axes.plot(clock(np.exp(logs)), curve, line, color=f"C{n}", linewidth=1)
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.loglog()
        axes.legend()
        ticks.logarithmic(axes.xaxis, "bottom", 0.25)
        ticks.logarithmic(axes.yaxis, "left", 0.25)
    axes.set_xlabel(clock.label("elapsed time"))
    axes.set_ylabel(scale.label(f"{quantity} change and derivative"))
