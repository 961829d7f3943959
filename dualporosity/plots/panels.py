"""Draw one map of a figure: its colours, its bar, its landmarks and what lies on top of them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dualporosity.physics.fields import FRACTURE
from dualporosity.plots.labels import Labels
from dualporosity.plots.rasters import OnLines, Raster
from dualporosity.plots.streamlines import streamlines

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from dualporosity.plots.colours import ColourScale
    from dualporosity.plots.macrofracture_lines import MacrofractureLines

#: The corners of an arrowhead that points along x, as complex numbers in points.
_ARROWHEAD = np.array([1.6, -1.4 + 1.4j, -1.4 - 1.4j])
_NO_VALUES = OnLines()


class Panel(NamedTuple):
    """The axes of a map, its width and height in inches, and the inches that its bar needs."""

    axes: "Axes"
    size: tuple[float, float]
    bar_room: float


class MapSet(NamedTuple):
    """Adds the maps of one plane and one continuum to a figure.

    Attributes:
        size: The width and the height of each map, in inches.
        lines: What draws the macrofractures, if there are any.
    """

    figure: "Figure"
    plane: Raster
    continuum: str
    size: tuple[float, float]
    lines: "MacrofractureLines | None"

    def add(
        self, values: np.ndarray, quantity: str, place: str, on_lines: OnLines = _NO_VALUES
    ) -> Panel:
        """Add a map of some values in SI units, with its colour bar and its landmarks.

        A map of heads or pressures also has contours, and the landmarks' names. The maps of the
        fractures show the pressure or the flow in any macrofractures. A map of concentrations has
        the names too, and colours the pipes and the macrofractures by `on_lines`.
        """
        from dualporosity.plots import colours, symbols

        plane = self.plane
        axes = self.figure.add_axes((0, 0, 1, 1))
        unit = plane.units["velocity" if quantity == "speed" else quantity]
        values = unit(values)
        is_potential = quantity in ("head", "pressure")
        in_pipes = unit(on_lines.pipes)
        on_cuts = unit(on_lines.cuts)
        if plane.cuts is not None and is_potential and self.continuum == FRACTURE:
            on_cuts = unit(plane.cuts.pressure / (plane.weight or 1))
        scale = colours.scale_for(np.concatenate([values.ravel(), on_cuts, in_pipes]), quantity)
        colours.paint(axes, values, plane.extent, scale)
        bar_room = colours.add_bar(axes, self.size, scale, unit.label(quantity))
        self._draw_macrofractures(axes, quantity, on_cuts, scale)
        if plane.pipe_edges is not None and len(in_pipes):
            from dualporosity.plots.pipe_colours import draw_coloured_pipes

            draw_coloured_pipes(axes, plane.pipe_edges, colours.of_values(in_pipes, scale) / 255)
        has_names = is_potential or quantity == "concentration"
        labels = Labels(axes, self.size) if has_names else None
        symbols.draw_landmarks(axes, plane.landmarks, labels)
        if is_potential and labels is not None:
            self._draw_contours(axes, values, quantity, scale, labels)
            self._draw_tracks(axes)
        self._label(axes, f"{quantity.title()}{place}{plane.caption}")
        return Panel(axes, self.size, bar_room)

    def _draw_macrofractures(
        self, axes: "Axes", quantity: str, values: np.ndarray, scale: "ColourScale"
    ) -> None:
        """Draw any macrofractures: coloured by their `values`, or else by their flow, or plain."""
        from dualporosity.plots import colours

        cuts = self.plane.cuts
        if cuts is None or self.lines is None:
            return
        if len(values):
            self.lines.draw_coloured(axes, cuts, colours.of_values(values, scale) / 255)
        elif quantity == "speed" and self.continuum == FRACTURE:
            self.lines.draw_flow(axes, cuts)
        else:
            self.lines.draw_plain(axes, cuts)

    def _draw_contours(
        self, axes: "Axes", values: np.ndarray, quantity: str, scale: "ColourScale", labels: Labels
    ) -> None:
        """Draw the contours of heads or pressures that are not uniform. They end at barriers."""
        from dualporosity.plots import colours, contours

        plane = self.plane
        if plane.cuts is not None:
            values = plane.cuts.parting_barriers(plane.x, plane.y, values)
            scale = colours.scale_for(values, quantity)
        if not scale.is_uniform:
            contours.draw_contours(axes, plane.x, plane.y, values, labels)

    def _draw_tracks(self, axes: "Axes") -> None:
        if self.plane.tracks and self.continuum == FRACTURE:
            from dualporosity.plots.particles import draw_tracks

            draw_tracks(axes, self.plane)

    def _label(self, axes: "Axes", title: str) -> None:
        from dualporosity.plots import ticks

        plane = self.plane
        across, up = (plane.units["length"].label(plane.axis_names[axis]) for axis in plane.axes)
        axes.set_xlabel(across)
        axes.set_ylabel(up)
        ticks.linear(axes.xaxis, "bottom", self.size[0])
        ticks.linear(axes.yaxis, "left", self.size[1])
        axes.set_title(title, fontsize="medium", y=1)


def draw_streamlines(panel: Panel, plane: Raster, velocity: np.ndarray) -> None:
    """Draw the streamlines of the velocity within a plane, with an arrow at each one's middle."""
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.transforms import IdentityTransform

    origin = np.array([plane.x[0], plane.y[0]])
    pixel = np.array([plane.x[1], plane.y[1]]) - origin
    across, up = np.moveaxis(velocity[..., plane.axes] / pixel, 2, 0)
    in_pixels = across + 1j * up
    if plane.cuts is not None:
        in_pixels = plane.cuts.parting_streams(plane.x, plane.y, in_pixels)
    lines = streamlines(in_pixels)
    if not lines:
        return
    middle_segments = _as_pairs(np.array([line[len(line) // 2 :][:2] for line in lines]))
    directions = (middle_segments[:, 1] - middle_segments[:, 0]) * panel.size
    angles = np.angle(directions @ [1, 1j])
    arrows = PolyCollection(
        list(_as_pairs(np.exp(1j * angles)[:, None] * _ARROWHEAD)),
        sizes=[1],
        offsets=origin + pixel * middle_segments[:, 0],
        offset_transform=panel.axes.transData,
        transform=IdentityTransform(),
    )
    curves = LineCollection([origin + pixel * _as_pairs(line) for line in lines])
    for collection in (curves, arrows):
        collection.set(color="w", linewidth=0.6, zorder=2)
        panel.axes.add_collection(collection, autolim=False)


def _as_pairs(points: np.ndarray) -> np.ndarray:
    """Turn complex numbers into (x, y) pairs along a new last axis."""
    return np.stack([points.real, points.imag], axis=-1)
