"""Draw breakthrough.png: each tracer's concentration and recovery against time, with their figures.

Each tracer has a block of the picture. Its upper panel has the curves at the outlets and the
probes, with any readings. The lower one has the share of the mass that each outlet has recovered.
A table below them gives each outlet's first arrival, peak, mean travel time and recovery.

An outlet's curve follows the tracer's own steps. A probe's has a point at each report.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dualporosity.output.report import Gauge, Report
from dualporosity.output.tracers import ARRIVAL, Curves, TracerFields
from dualporosity.plots import tracer_table
from dualporosity.plots.figures import DOTS, GRID_ALPHA, new_figure, save_figure
from dualporosity.plots.history import set_limits, shortened, thinned
from dualporosity.plots.scales import Scales, Units, scales
from dualporosity.plots.time_axis import TimeAxis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The picture has at most this many tracers, and this many outlets and probes for each.
_MOST_TRACERS, _MOST_OUTLETS, _MOST_PROBES = 6, 6, 4
#: The width of the panels, and the heights of the upper and the lower one, in inches.
_WIDTH, _UPPER, _LOWER = 7.2, 2.7, 1.5
#: A curve without readings is left out if it stays below this share of the highest.
_VISIBLE = 1e-4
#: The key of the time and the marker of each event that is marked on an outlet's curve.
_EVENTS = {"first arrival": ("first_arrival", "^"), "peak": ("peak_time", "D")}
#: The centre of each column of figures, as a share of the panels' width.
_COLUMNS = np.linspace(0.27, 0.95, 6)


class _Place(NamedTuple):
    """An outlet or a probe, with its curve in SI units.

    Attributes:
        gauges: The readings of its concentration.
        results: An outlet's entry in `Solution.tracers`. A probe's is empty.
        recovery: An outlet's share of the mass at each time, if it has recovered any.
    """

    name: str
    times: np.ndarray
    concentrations: np.ndarray
    gauges: list[Gauge]
    results: Mapping[str, Any]
    recovery: np.ndarray | None = None


def plot_breakthrough(
    path: Path,
    report: Report,
    tracers: Mapping[str, Mapping[str, Any]],
    units: Units,
    fields: Mapping[str, TracerFields] | None = None,
) -> None:
    """Save the picture from this rank.

    Args:
        tracers: The last solution's attribute of that name.
        fields: The same attribute of its `Fields`, which has the curves between the reports.
            Without it, a curve has only its first arrival and its peak between them.
    """
    save_figure(draw(report, tracers, units, fields), path)


def draw(
    report: Report,
    tracers: Mapping[str, Mapping[str, Any]],
    units: Units = None,
    fields: Mapping[str, TracerFields] | None = None,
) -> "Figure":
    """Return the figure, with a block for each tracer from the top down."""
    from dualporosity.plots import ticks

    shown = scales(units)
    readings = [gauge.times for curve in report.curves for gauge in curve.gauges]
    times = np.concatenate([[report.start], report.times, *readings])
    time_axis = TimeAxis(times, shown["time"], report.origin, is_logarithmic=False)
    figure = new_figure(_WIDTH, _UPPER, by_hand=True)
    em = ticks.em()
    #: The inches from the top of the figure to each panel, and its height.
    rows: list[tuple[float, float]] = []
    depth = 0.0
    for name in list(tracers)[:_MOST_TRACERS]:
        stepped = fields[name].curves if fields else {}
        outlets = _outlets(report, name, tracers[name], stepped)
        places = _most_telling(outlets, _probes(report, name))
        has_recoveries = any(place.recovery is not None for place in places)
        axes = figure.add_axes((0, 0, 1, 1))
        title = f"{shortened(name)}: {tracer_table.budget(tracers[name], shown)}"
        axes.set_title(title, fontsize="medium", loc="left", y=1, parse_math=False)
        _draw_concentrations(axes, places, shown, time_axis)
        time_axis.apply(axes, labelled=not has_recoveries)
        rows.append((depth + 2.4 * em, _UPPER))
        depth += 2.4 * em + _UPPER
        if has_recoveries:
            axes = figure.add_axes((0, 0, 1, 1))
            _draw_recoveries(axes, places, time_axis)
            time_axis.apply(axes, labelled=True)
            rows.append((depth + em, _LOWER))
            depth += em + _LOWER + _draw_table(axes, places, shown, below=4.6 * em)
        depth += 4.2 * em

    left = max(ticks.room(axes.yaxis) for axes in figure.axes)
    inches = np.array([left + _WIDTH + 2 * em, depth])
    figure.set_size_inches(*inches)
    for axes, (top, height) in zip(figure.axes, rows, strict=True):
        axes.set_position((*(left, depth - top - height) / inches, *(_WIDTH, height) / inches))
    return figure


def _outlets(report: Report, name: str, tracer: Mapping[str, Any], stepped: Curves) -> list[_Place]:
    """Return a tracer's outlets, whose points are those of the reports and any `stepped` ones."""
    gauges = {curve.columns[0]: curve.gauges for curve in report.curves}
    reported = {curve.columns[0]: curve.values for curve in report.curves}
    zeros = np.zeros(len(report.times))
    outlets = []
    for place, results in tracer.get("at", {}).items():
        concentration = f"tracers.{name}.at.{place}.concentration"
        recovered = f"tracers.{name}.at.{place}.recovered"
        # The report drops a curve that is zero at each of its times, though it may peak in between.
        if concentration not in reported and "peak" not in results:
            continue
        columns = (reported.get(key, zeros) for key in (concentration, recovered))
        rows = np.column_stack([report.times, *columns])
        rows = np.vstack([stepped[place] if place in stepped else _events(results), rows])
        times, concentrations, masses = rows[np.argsort(rows[:, 0], kind="stable")].T
        recovery = None
        if results.get("recovery"):
            is_known = np.isfinite(masses)
            masses = np.interp(times, times[is_known], masses[is_known])
            recovery = masses * results["recovery"] / results["recovered"]
        readings = gauges.get(concentration, [])
        outlets.append(_Place(place, times, concentrations, readings, results, recovery))
    return outlets


def _events(results: Mapping[str, Any]) -> np.ndarray:
    """Return any first arrival and peak as rows of `Curves`, in which the mass is unknown."""
    if "peak" not in results:
        return np.empty((0, 3))
    peak = results["peak"]
    arrival = results["first_arrival"], ARRIVAL * peak, np.nan
    return np.array([arrival, (results["peak_time"], peak, np.nan)])


def _probes(report: Report, name: str) -> list[_Place]:
    """Return the probes that a tracer has reached."""
    probes = []
    for curve in report.curves:
        column = curve.columns[0]
        if column.startswith("probes.") and column.endswith(f".tracers.{name}"):
            probe = column.removeprefix("probes.").removesuffix(f".tracers.{name}")
            probes.append(_Place(probe, report.times, curve.values, curve.gauges, {}))
    return probes


def _most_telling(outlets: list[_Place], probes: list[_Place]) -> list[_Place]:
    """Return the outlets that have recovered most, and then the probes with the highest curves.

    Among each of those, places that have readings come first.
    """

    def height(place: _Place) -> float:
        return float(np.fmax.reduce(place.concentrations, initial=0.0))

    def is_visible(place: _Place) -> bool:
        is_major = (place.results.get("recovery") or 0) > _VISIBLE
        return bool(place.gauges) or is_major or height(place) > _VISIBLE * highest

    highest = max(map(height, outlets + probes), default=0.0)
    outlets = sorted(outlets, key=lambda place: (not place.gauges, -place.results["recovered"]))
    probes = sorted(probes, key=lambda place: (not place.gauges, -height(place)))
    return [
        *[*filter(is_visible, outlets)][:_MOST_OUTLETS],
        *[*filter(is_visible, probes)][:_MOST_PROBES],
    ]


def _draw_concentrations(
    axes: "Axes", places: list[_Place], shown: Scales, time_axis: TimeAxis
) -> None:
    """Draw the curves and the readings, and mark each outlet's first arrival and its peak."""
    from dualporosity.plots import ticks

    unit = shown["concentration"]
    legend: dict[str, Any] = {}
    symbols: dict[str, Any] = {}
    for number, place in enumerate(places):
        colour = f"C{number}"
        x, y = thinned(time_axis(place.times), unit(place.concentrations))
        label = shortened(place.name) if place.results else f"probe {shortened(place.name)}"
        (legend[label],) = axes.plot(x, y, "-" if place.results else "--", color=colour, zorder=3)
        for gauge in place.gauges:
            order = np.argsort(gauge.times)
            x, y = thinned(time_axis(gauge.times[order]), unit(gauge.values[order]))
            axes.plot(x, y, "o", color=colour, alpha=0.55, **DOTS)
            symbols["readings"] = {"marker": "o", **DOTS}
        for label, (time_key, marker) in _EVENTS.items():
            if time_key not in place.results:
                continue
            if label == "peak" and not tracer_table.has_peaked(place.results):
                continue
            value = place.results["peak"] if label == "peak" else 0.0
            symbols[label] = {"marker": marker, "linestyle": "", "markersize": 6, "mec": "w"}
            at = time_axis(np.array(place.results[time_key])), unit(value)
            axes.plot(*at, color=colour, zorder=4, **symbols[label])
    for label, style in symbols.items():
        (legend[label],) = axes.plot([], [], color="0.3", **style)
    if legend:
        box = axes.legend(legend.values(), legend, loc="best", fontsize="small", edgecolor="0.85")
        for text in box.get_texts():
            text.set_parse_math(False)
    else:
        notice = "It has reached no outlet and no probe."
        axes.text(0.5, 0.5, notice, ha="center", transform=axes.transAxes)
    set_limits(axes, with_zero=True)
    axes.set_ylabel(unit.label("concentration"))
    ticks.linear(axes.yaxis, "left", _UPPER, GRID_ALPHA)


def _draw_recoveries(axes: "Axes", places: list[_Place], time_axis: TimeAxis) -> None:
    """Draw the percentage of the mass that each outlet has recovered.

    The axis spans the whole mass, unless no outlet has recovered a quarter of it.
    """
    from dualporosity.plots import ticks

    for number, place in enumerate(places):
        if place.recovery is not None:
            axes.plot(*thinned(time_axis(place.times), 100 * place.recovery), color=f"C{number}")
    set_limits(axes, with_zero=True)
    axes.set_ylabel("recovery (%)")
    if axes.dataLim.ymax < 25:
        ticks.linear(axes.yaxis, "left", _LOWER, GRID_ALPHA)
        return
    quarters = np.arange(0, 101, 25)
    axes.set_ylim(-6, 106)
    ticks.fixed(axes.yaxis, "left", quarters, [*map(str, quarters)], GRID_ALPHA)


def _draw_table(axes: "Axes", places: list[_Place], shown: Scales, below: float) -> float:
    """Write the outlets' figures from some inches `below` the lower panel. Return their height."""
    from dualporosity.plots import ticks

    names, units = zip(*tracer_table.headings(shown), strict=True)
    lines = [("", [*names], "0.2"), ("", [f"({unit})" for unit in units], "0.2")]
    for number, place in enumerate(places):
        if place.recovery is not None:
            cells = tracer_table.figures(place.results, shown)
            lines.append((shortened(place.name, 20), cells, f"C{number}"))
    pitch = 1.3 * ticks.em()
    for row, (label, cells, colour) in enumerate(lines):
        y = -(below + row * pitch) / _LOWER
        style: dict[str, Any] = {"size": "small", "transform": axes.transAxes, "gid": "table"}
        axes.text(0, y, label, color=colour, parse_math=False, **style)
        for x, cell in zip(_COLUMNS, cells, strict=True):
            axes.text(x, y, cell, ha="center", parse_math=False, **style)
    return len(lines) * pitch
