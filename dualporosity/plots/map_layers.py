"""Describe a solution's contours, pipes, wells and macrofractures as the layers of a GIS.

Coordinates are those of the map, and values are in the units that are asked for. Nothing here is
collective.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from contourpy import contour_generator

from dualporosity.errors import InputError
from dualporosity.formats.gis.exports import Layer
from dualporosity.formats.gis.extra import library
from dualporosity.output.fields import Fields
from dualporosity.output.macrofractures import MacrofractureFields
from dualporosity.output.tracers import MOBILE_PREFIX
from dualporosity.plots.map_grid import MapGrid, round_below
from dualporosity.plots.scales import Scales

#: The numbers of each pipe, well or tracer in a solution, by its name.
Numbers = Mapping[str, Mapping[str, Any]]
#: By default, the bulk of a map spans at least this many intervals between contours.
_INTERVALS = 10
_MOST_CONTOURS = 2000
#: A field that varies by less than this share of its size is flat, but for round-off.
_FLAT = 1e-10
#: No contour is drawn within this share of an interval of the lowest or the highest value. Along a
#: boundary that is held at a round head, it would only trace the errors of the discretisation.
_MARGIN = 0.02
#: A contour loses the vertices that move it by less than this share of a pixel.
_STRAIGHT = 0.01


def contours(
    grid: MapGrid, values: np.ndarray, interval: float | None, quantity: str, unit: str
) -> Layer:
    """Return the contours of values by (row, column), at the multiples of an interval."""
    shapely = library("shapely", "drawing contours")
    generator = contour_generator(
        grid.x, grid.y, np.ma.masked_invalid(values), line_type="Separate"
    )
    lines, heights = [], []
    for level in _levels(values[np.isfinite(values)], interval, unit):
        for vertices in generator.lines(level):
            line = shapely.simplify(shapely.LineString(vertices), _STRAIGHT * grid.pixel_size)
            if line.length:
                lines.append(shapely.get_coordinates(line))
                heights.append(level)
    return Layer("LineString", lines, {quantity: heights, f"{quantity}_unit": unit})


def _levels(values: np.ndarray, interval: float | None, unit: str) -> list[float]:
    """Return the multiples of an interval that lie among some values.

    The default interval suits the bulk of the values, so that a well's cone does not take them all.
    """
    if not len(values) or np.ptp(values) <= _FLAT * abs(values).max():
        return []
    low, high = float(values.min()), float(values.max())
    if interval is None:
        bulk = np.ptp(np.quantile(values, [0.002, 0.998]))
        interval = round_below(max(bulk, (high - low) / 3) / _INTERVALS)
    if high - low > _MOST_CONTOURS * interval:
        raise InputError(
            f"a contour_interval of {interval:g} {unit} gives more than {_MOST_CONTOURS:,} "
            f"contours between {low:.6g} and {high:.6g} {unit}"
        )
    margin = _MARGIN * min(interval, high - low)
    first = math.ceil((low + margin) / interval)
    multiples = range(first, math.floor((high - margin) / interval) + 1)
    return [float(f"{multiple * interval:.14g}") for multiple in multiples]


def features(
    fields: Fields,
    pipes: Numbers,
    wells: Numbers,
    tracers: Numbers,
    shown: Scales,
    metres_per_unit: float,
) -> dict[str, Layer]:
    """Return the layers "pipes", "pipe_points" and "wells", without any that would be empty."""
    quantity, units = _quantity_and_units(fields, shown)

    def potential(pressures: Any) -> np.ndarray:
        return shown[quantity](np.asarray(pressures) / (fields.weight or 1))

    def points(
        rows: list[tuple[Any, Mapping[str, Any]]], rate: str, outlets: list[str], **texts: list[str]
    ) -> Layer:
        places, numbers = zip(*rows, strict=True)
        attributes = {
            quantity: potential([each["pressure"] for each in numbers]),
            rate: shown["rate"](np.array([each[rate] for each in numbers])),
            **_concentrations({name: _at(tracers[name], outlets) for name in tracers}, shown),
        }
        return Layer("Point", np.array(places, float) / metres_per_unit, texts | attributes | units)

    layers = {}
    if pipes:
        lines = fields.lines
        edges = lines["edges"]
        pressures = lines["pressure"][edges]
        attributes = {
            "name": np.array(list(pipes))[lines["pipe"]],
            f"{quantity}_start": potential(pressures[:, 0]),
            f"{quantity}_end": potential(pressures[:, 1]),
            "rate": shown["rate"](lines["rate"]),
            "diameter_m": lines["diameter"],
            "reynolds": lines["reynolds"],
            **_concentrations({name: each.pipes for name, each in fields.tracers.items()}, shown),
        }
        coordinates = lines["points"][edges] / metres_per_unit
        layers["pipes"] = Layer("LineString", coordinates, attributes | units)
    listed = {
        (name, label): (pipe._survey.points[point], pipes[name]["at"][label])
        for name, pipe in fields.sites.pipes.items()
        for label, (point, _) in pipe._listed().items()
        if label in pipes.get(name, {}).get("at", {})  # which a loaded solution may lack
    }
    if listed:
        names, labels = map(list, zip(*listed, strict=True))
        outlets = [f"{name}.{label}" for name, label in listed]
        layers["pipe_points"] = points(
            list(listed.values()), "outflow", outlets, name=names, point=labels
        )
    if placed := {name: well.at for name, well in fields.sites.wells.items() if name in wells}:
        rows = [(place, wells[name]) for name, place in placed.items()]
        layers["wells"] = points(rows, "rate", list(placed), name=list(placed))
    return layers


def macrofractures(
    fields: Fields,
    elements: MacrofractureFields,
    tracers: Mapping[str, np.ndarray],
    shown: Scales,
    metres_per_unit: float,
) -> Layer:
    """Return a line for each of some elements, with its means. Its rate is from start to end.

    `tracers` is what `Fields.gathered_macrofracture_tracers` returns.
    """
    quantity, units = _quantity_and_units(fields, shown)
    means = fields.spaces.trace_basis.means
    steps = elements.corners[:, 1] - elements.corners[:, 0]
    tangents = steps / np.linalg.norm(steps, axis=1, keepdims=True)
    attributes = {
        "name": np.array(elements.names)[elements.group],
        quantity: shown[quantity](elements.pressure @ means / (fields.weight or 1)),
        "rate": shown["rate"](np.einsum("n,ena,ea->e", means, elements.rate, tangents)),
        "aperture_m": elements.aperture @ means,
        **_concentrations({name: tracers[MOBILE_PREFIX + name] for name in fields.tracers}, shown),
    }
    return Layer("LineString", elements.corners / metres_per_unit, attributes | units)


def _at(tracer: Mapping[str, Any], places: list[str]) -> np.ndarray:
    """Return a tracer's concentration at some places, with NaN at those that are no outlets."""
    return np.array([tracer["at"].get(place, {}).get("concentration", np.nan) for place in places])


def _concentrations(by_tracer: Mapping[str, np.ndarray], shown: Scales) -> dict[str, Any]:
    """Return an attribute for each of any tracers, and one that names their unit."""
    if not by_tracer:
        return {}
    unit = shown["concentration"]
    attributes = {f"concentration_of_{name}": unit(values) for name, values in by_tracer.items()}
    return {**attributes, "concentration_unit": unit.typed}


def _quantity_and_units(fields: Fields, shown: Scales) -> tuple[str, dict[str, str]]:
    """Return "head" or "pressure", and the attributes that name its unit and that of rates."""
    quantity = "head" if fields.weight else "pressure"
    return quantity, {f"{quantity}_unit": shown[quantity].typed, "rate_unit": shown["rate"].typed}
