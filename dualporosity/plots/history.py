"""Draw a `Report` as history.png: heads, rates and concentrations against time, with readings.

Curves that are compared with each other share a panel, and all panels share the axis of time. A
panel names only a few curves. It shows the range of any others as a grey band.
"""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dualporosity.output.report import Curve, Group, Report, largest_magnitude
from dualporosity.plots.figures import DOTS, GRID_ALPHA, new_figure, save_figure
from dualporosity.plots.scales import Scale, Units, scales
from dualporosity.plots.time_axis import TimeAxis, needs_log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The most curves that a panel names.
_MOST_NAMED = 7
#: The width and the height of a panel, in inches.
_WIDTH, _HEIGHT = 6.2, 1.75
#: A long curve is reduced to its extremes in this many intervals, which is about one to a pixel.
_INTERVALS = 700
#: Rates that fall by this factor get a logarithmic axis, which spans at most the second factor.
_LEAST_DECLINE, _WIDEST_SPAN = 10, 1e6
#: A panel of rates is left out if all are below this share of the run's largest.
_NEGLIGIBLE = 1e-7
#: A legend cuts off a longer name.
_LONGEST_NAME = 32
#: What the axis of each panel of rates calls them.
_RATES = {Group.WELL_RATES: "pumping rate", Group.OUTFLOWS: "outflow", Group.BUDGET: "rate"}


def plot_history(path: Path, report: Report, units: Units) -> None:
    """Save the picture from this rank. `units` names those to draw in, as for `scales`."""
    save_figure(draw(report, units), path)


def draw(report: Report, units: Units = None) -> "Figure":
    """Return the figure of a report, with the heads at the top."""
    from dualporosity.plots import ticks

    shown = scales(units)
    panels = _panels(report.curves)
    readings = [gauge.times for curve in report.curves for gauge in curve.gauges]
    times = np.concatenate([[report.start], report.times, *readings])
    is_logarithmic = report.origin is None and _slows_down(report.times)
    time_axis = TimeAxis(times, shown["time"], report.origin, is_logarithmic)
    figure = new_figure(_WIDTH, _HEIGHT, by_hand=True)
    longest_name = 0
    for number, (title, curves) in enumerate(panels, 1):
        axes = figure.add_axes((0, 0, 1, 1))
        unit = shown[curves[0].quantity]
        names = _draw_panel(axes, report, curves, unit, time_axis)
        longest_name = max(longest_name, *map(len, names))
        axes.set_ylabel(unit.label(title))
        time_axis.apply(axes, labelled=number == len(panels))
        if is_logarithmic and _declines(curves):
            low, high = _set_log_limits(axes)
            ticks.fixed(axes.yaxis, "left", *ticks.round_powers(low, high, _HEIGHT), GRID_ALPHA)
        else:
            set_limits(axes, with_zero=curves[0].quantity in ("rate", "concentration"))
            ticks.linear(axes.yaxis, "left", _HEIGHT, GRID_ALPHA)

    em = ticks.em()
    left = max(ticks.room(axes.yaxis) for axes in figure.axes)
    legend = (2 + 0.53 * longest_name) * em
    gap = 1.3 * em
    below = 4 * em
    inches = np.array([left + _WIDTH + legend, below + len(panels) * (_HEIGHT + gap)])
    figure.set_size_inches(*inches)
    for row, axes in enumerate(reversed(figure.axes)):
        corner = (left, below + row * (_HEIGHT + gap))
        axes.set_position((*corner / inches, *(_WIDTH, _HEIGHT) / inches))
    return figure


def _slows_down(times: np.ndarray) -> bool:
    """Tell whether reports crowd at the start alone, and not again after a later change."""
    if not needs_log_axis(times):
        return False
    late_gaps = np.diff(times)[times[1:] > times[-1] / 3]
    return bool(late_gaps.min() > times[-1] / 200)


def _declines(curves: list[Curve]) -> bool:
    """Tell whether curves are positive rates, the largest of which falls as a decline curve does.

    Reports at which nothing flows, as when a rate has died away, do not count.
    """
    values = np.array([curve.values for curve in curves])
    readings = [gauge.values for curve in curves for gauge in curve.gauges]
    if curves[0].quantity != "rate" or any((each < 0).any() for each in [values, *readings]):
        return False
    largest = np.fmax.reduce(values)
    flowing = largest[largest > 0]
    return len(flowing) > 1 and bool(flowing[0] >= _LEAST_DECLINE * flowing[-1])


def _panels(curves: list[Curve]) -> list[tuple[str, list[Curve]]]:
    """Return what each panel's axis is called, with its curves.

    The wells' heads join the others unless that makes too many. Flows between regions are drawn
    only if they are observed, and so are the means of the rock if there is any other head, and the
    tracers' masses. Each tracer has a panel, and a flow that is steady then has none.
    """
    groups: dict[Group, list[Curve]] = defaultdict(list)
    for curve in curves:
        groups[curve.group].append(curve)
    heads, well_heads = groups[Group.HEADS], groups[Group.WELL_HEADS]
    means = groups[Group.MEAN_HEADS]
    if heads or well_heads:
        means = [curve for curve in means if curve.gauges]
    if len(heads + well_heads + means) <= _MOST_NAMED:
        of_heads = [well_heads + heads + means]
    else:
        of_heads = [well_heads, heads + means]
    panels = [(own[0].quantity, own) for own in of_heads if own]
    groups[Group.BUDGET] += [curve for curve in groups[Group.BETWEEN_REGIONS] if curve.gauges]
    rates = groups[Group.WELL_RATES]
    if rates and rates[0].columns == ["production"]:
        # A large field's total would dwarf its wells. Any other comes last, so that each well has
        # the colour of its head.
        groups[Group.BUDGET if len(rates) > _MOST_NAMED else Group.WELL_RATES].append(rates.pop(0))
    least = _NEGLIGIBLE * _largest_rate(curves)
    for group, title in _RATES.items():
        if _largest_rate(groups[group]) > least or any(curve.gauges for curve in groups[group]):
            panels.append((title, groups[group]))
    by_tracer: dict[str, list[Curve]] = defaultdict(list)
    for curve in groups[Group.CONCENTRATIONS]:
        by_tracer[curve.name.partition(" at ")[0]].append(curve)
    if by_tracer and all(_is_steady(curve) for _, own in panels for curve in own):
        panels = []
    panels += [("concentration", own) for own in by_tracer.values()]
    observed: dict[str, list[Curve]] = defaultdict(list)
    masses = [curve for curve in groups[Group.MASSES] if curve.gauges]
    for curve in masses + groups[Group.OBSERVED]:
        observed[curve.quantity].append(curve)
    return panels + list(observed.items())


def _largest_rate(curves: list[Curve]) -> float:
    """Return the largest magnitude of the rates among some curves, or zero if there are none."""
    return largest_magnitude(np.ravel([each.values for each in curves if each.quantity == "rate"]))


def _is_steady(curve: Curve) -> bool:
    """Tell whether a curve has one value throughout, and no readings to compare that with."""
    return not curve.gauges and np.allclose(curve.values, curve.values[0], rtol=1e-9, atol=0)


def _draw_panel(
    axes: "Axes", report: Report, curves: list[Curve], unit: Scale, time_axis: TimeAxis
) -> list[str]:
    """Draw some curves with their readings and a legend, and return the names in that legend."""
    named, others = _most_telling(curves)
    legend = []
    for number, curve in enumerate(named):
        times, values = _with_steps(report, curve)
        x, y = thinned(time_axis(times), unit(values))
        width = 1.3 if len(times) < _INTERVALS else 0.8
        style: dict[str, Any] = {"color": f"C{number}", "linewidth": width}
        if len(report.times) == 1:
            style["marker"] = "_"
        # An earlier curve lies on top, so that a well's rate is not hidden by what follows from it.
        axes.plot(x, y, zorder=2.5 - number / 100, **style)
        legend.append((f"— {shortened(curve.name)}", f"C{number}"))
    if others:
        values = unit(np.array([curve.values for curve in others]))
        x = time_axis(report.times)
        starts = np.arange(0, len(x), len(x) // _INTERVALS + 1)
        low = np.fmin.reduceat(np.fmin.reduce(values), starts)
        high = np.fmax.reduceat(np.fmax.reduce(values), starts)
        axes.fill_between(x[starts], low, high, color="0.85", linewidth=0.8)
        legend.append((f"grey: range of {len(others):,} others", "0.4"))
    colours = {curve.label: f"C{number}" for number, curve in enumerate(named)}
    for curve in curves:
        for gauge in curve.gauges:
            order = np.argsort(gauge.times)
            x, y = thinned(time_axis(gauge.times[order]), unit(gauge.values[order]))
            axes.plot(x, y, "o", color=colours.get(curve.label, "0.5"), alpha=0.7, **DOTS)
    if any(curve.gauges for curve in curves):
        legend.append(("circles: readings", "0.2"))
    # Names in their curves' colours take a third of the time of Matplotlib's legend.
    for row, (text, colour) in enumerate(legend):
        place = 1.015, 1 - (row + 0.5) / (_MOST_NAMED + 1)
        name = axes.text(*place, text, color=colour, size="small", parse_math=False, gid="name")
        name.set(transform=axes.transAxes, va="center_baseline")
    return [text for text, _ in legend]


def set_limits(axes: "Axes", with_zero: bool) -> None:
    """Fit the vertical axis to what is drawn, but never to a constant's round-off."""
    low, high = np.nan_to_num(axes.dataLim.intervaly, posinf=0, neginf=0)
    if with_zero:
        low, high = min(low, 0), max(high, 0)
    size = max(high, -low)
    margin = 0.06 * (high - low) if high - low > 1e-9 * size else 0.01 * size or 1.0
    axes.set_ylim(low - margin, high + margin)


def _set_log_limits(axes: "Axes") -> tuple[float, float]:
    """Make the vertical axis logarithmic, fit it to what is drawn, and return its limits."""
    high = axes.dataLim.ymax
    low = max(axes.dataLim.minposy, high / _WIDEST_SPAN)
    margin = (high / low) ** 0.06
    axes.set_yscale("log", nonpositive="mask")
    return axes.set_ylim(low / margin, high * margin)


def shortened(name: str, longest: int = _LONGEST_NAME) -> str:
    """Cut a name off, if it has more characters than a legend has room for."""
    return name if len(name) <= longest else f"{name[: longest - 1]}…"


def _most_telling(curves: list[Curve]) -> tuple[list[Curve], list[Curve]]:
    """Split curves into those to name and the others, each in their given order.

    Curves with readings are named first, and then the largest rates or the heads that move most.
    """
    if len(curves) <= _MOST_NAMED:
        return curves, []

    def importance(curve: Curve) -> tuple[bool, float]:
        low, high = np.fmin.reduce(curve.values), np.fmax.reduce(curve.values)
        return bool(curve.gauges), max(high, -low) if curve.quantity == "rate" else high - low

    ranked = sorted(curves, key=importance, reverse=True)
    labels = {curve.label for curve in ranked[: _MOST_NAMED - 1]}
    named = [curve for curve in curves if curve.label in labels]
    return named, [curve for curve in curves if curve.label not in labels]


def _with_steps(report: Report, curve: Curve) -> tuple[np.ndarray, np.ndarray]:
    """Return a curve's times and values, with a corner that makes a step of each rate that held."""
    held = np.flatnonzero(report.has_held(curve))
    since = np.append(report.start, report.times)[held]
    return np.insert(report.times, held, since), np.insert(curve.values, held, curve.values[held])


def thinned(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reduce a long curve to its ends, and its lowest and highest point in each short interval."""
    size = len(x) // _INTERVALS
    if size < 4:
        return x, y
    starts = np.arange(0, len(x), size)
    blocks = np.pad(y, (0, -len(y) % size), "edge").reshape(-1, size)
    extremes = [starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1)]
    kept = np.unique(np.concatenate([[0, len(x) - 1], *extremes]))
    return x[kept], y[kept]
