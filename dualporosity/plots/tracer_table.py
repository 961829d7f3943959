"""Tabulate what a tracer test gives: each tracer's mass budget, and its arrival at each outlet.

The input is `Solution.tracers`. The same cells are printed, and drawn in breakthrough.png.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from dualporosity.plots.scales import Scales, Units, scales

#: A table lists at most this many outlets, and leaves the others to summary.json.
_MOST_OUTLETS = 12
#: The heading and the quantity of each figure of an outlet, by its key in the results.
_FIGURES = {
    "first_arrival": ("first arrival", "time"),
    "peak_time": ("peak at", "time"),
    "peak": ("peak", "concentration"),
    "mean_travel_time": ("mean travel time", "time"),
    "recovered": ("recovered", "mass"),
}
#: The figures that are times on the run's clock, and not times since the release.
_MOMENTS = ("first_arrival", "peak_time")
_BUDGET = {
    "injected": "injected",
    "recovered": "recovered",
    "decayed": "decayed",
    "mass": "remaining",
}


def reached_outlets(tracer: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Return the results of the places that a tracer has reached, with the greatest mass first."""
    reached = [(place, own) for place, own in tracer.get("at", {}).items() if own.get("peak")]
    return dict(sorted(reached, key=lambda pair: -pair[1]["recovered"]))


def headings(shown: Scales) -> list[tuple[str, str]]:
    """Return the name and the unit of each of the `figures`."""
    columns = [
        (name, ("t in " if key in _MOMENTS else "") + shown[quantity].typed)
        for key, (name, quantity) in _FIGURES.items()
    ]
    return [*columns, ("recovery", "%")]


def figures(outlet: Mapping[str, Any], shown: Scales) -> list[str]:
    """Return an outlet's figures as text, with a dash for any that it lacks."""
    cells = []
    for key, (_, quantity) in _FIGURES.items():
        text = _rounded(shown[quantity](outlet[key])) if key in outlet else "-"
        is_bound = key.startswith("peak") and key in outlet and not has_peaked(outlet)
        cells.append(f">= {text}" if is_bound else text)
    percent = 100 * outlet["recovery"]
    return [*cells, f"{percent:.1f}" if percent >= 1 else f"{percent:.2g}"]


def has_peaked(outlet: Mapping[str, Any]) -> bool:
    """Tell whether the concentration at an outlet has fallen from its greatest value so far."""
    return bool(outlet["concentration"] < 0.999 * outlet.get("peak", 0.0))


def budget(tracer: Mapping[str, Any], shown: Scales) -> str:
    """Return a phrase with a tracer's masses. It leaves out those that are zero."""
    unit = shown["mass"]
    parts = [
        f"{_rounded(unit(tracer[key]))} {unit.typed} {word}"
        for key, word in _BUDGET.items()
        if tracer[key] or key == "mass"
    ]
    return ", ".join(parts)


def tracer_table(tracers: Mapping[str, Mapping[str, Any]], units: Units = None) -> str:
    """Return the text to print for some tracers, which is empty if there are none."""
    if not tracers:
        return ""
    shown = scales(units)
    return "".join(f"{line}\n" for name in tracers for line in _lines(name, tracers[name], shown))


def _lines(name: str, tracer: Mapping[str, Any], shown: Scales) -> Iterator[str]:
    unit = shown["mass"]
    imbalance = f"imbalance {unit(tracer['imbalance']):.1e} {unit.typed}"
    yield f"\nTracer {name}: {budget(tracer, shown)}; {imbalance}"
    outlets = reached_outlets(tracer)
    if not outlets:
        yield "It has reached no outlet."
        return
    names, units = zip(*headings(shown), strict=True)
    rows = [["", *names], ["", *(f"({each})" for each in units)]]
    for place in list(outlets)[:_MOST_OUTLETS]:
        rows.append([f"at {place}", *figures(outlets[place], shown)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for label, *cells in rows:
        padded = (cell.rjust(width + 3) for cell, width in zip(cells, widths[1:], strict=True))
        yield label.ljust(widths[0]) + "".join(padded)
    if len(outlets) > _MOST_OUTLETS:
        yield f"It has also reached {len(outlets) - _MOST_OUTLETS:,} other outlet(s)."


def _rounded(value: float) -> str:
    """Write a number to four digits, with a power of ten only if it is very small or very large."""
    return f"{value:.0f}" if 999.95 <= abs(value) < 1e7 else f"{value:#.4g}"
