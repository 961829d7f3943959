"""The edges that the mesh must follow, with the region on either side of each.

Regions are known by the indices of their layers. The outline's index, 0, stands for the rock that
no area covers. Where areas overlap, the later one counts.
"""

from dataclasses import dataclass

import numpy as np

from dualporosity.base.arrays import runs
from dualporosity.errors import InputError
from dualporosity.maps.drawing import Drawing
from dualporosity.maps.geometry import cross, enclosing, point_along, segment_lengths
from dualporosity.maps.layer import Kind
from dualporosity.maps.paths import Paths
from dualporosity.maps.report import Report, some_of
from dualporosity.mesh.data import lengths

#: The region beyond the outline.
OUTSIDE = -1
#: A side of an edge is probed this many tolerances from its middle. No other edge is so near.
_PROBE = 0.01


@dataclass(frozen=True)
class Graph:
    """A planar straight-line graph.

    Attributes:
        points: The coordinates of the vertices, in m from the report's origin.
        edges: The two vertices of each edge.
        sides: The region on the left of each edge, and that on its right.
        features: For each edge, the indices of the lines' features that run along it.
    """

    points: np.ndarray
    edges: np.ndarray
    sides: np.ndarray
    features: list[tuple[int, ...]]

    @property
    def segments(self) -> np.ndarray:
        """The coordinates of the edges' ends."""
        return self.points[self.edges]

    def area(self, region: int | None = None) -> float:
        """Return the area of a region, or else all that is within the outline, in m²."""
        covered = self.sides != OUTSIDE if region is None else self.sides == region
        return _area(self.segments, covered)

    def lattice(self, region: int, spacing: float) -> np.ndarray:
        """Return the points of a square lattice that lie in a region, found row by row."""
        border = self.segments[(self.sides == region).sum(axis=1) == 1] / spacing
        first, last = np.ceil(np.sort(border[..., 1], axis=1)).astype(int).T
        segment, number = runs(last - first)
        rows = first[segment] + number
        starts, ends = border[segment, :, 1].T
        columns = point_along(border[segment], (rows - starts) / (ends - starts))[:, 0]
        order = np.lexsort((columns, rows))  # each row enters and leaves the region in turn
        enters, leaves = np.ceil(columns[order]).astype(int).reshape(-1, 2).T
        stretch, number = runs(leaves - enters)
        return spacing * np.column_stack([enters[stretch] + number, rows[order][::2][stretch]])

    def regions_at(self, points: np.ndarray) -> np.ndarray:
        """Return the region that each point lies in."""
        is_border = (self.sides != self.sides[:, ::-1]) & (self.sides != OUTSIDE)
        edge, side = np.nonzero(is_border)
        point, region = enclosing(points, self.segments[edge], self.sides[edge, side])
        regions = np.full(len(points), OUTSIDE)
        regions[point] = region
        return regions


def _area(segments: np.ndarray, covered: np.ndarray) -> float:
    """Return an area by Green's theorem, given a mask of the edges' sides that belong to it."""
    return float(cross(segments[:, 0], segments[:, 1]) @ (covered @ np.array([0.5, -0.5])))


class Overlay:
    """Finds which layers cover the sides of snapped paths, and reports what is lost on the way.

    Attributes:
        sides: The region on the left of each of the paths' edges, and that on its right.
    """

    def __init__(self, drawing: Drawing, paths: Paths, tolerance: float, report: Report) -> None:
        self._drawing = drawing
        self._paths = paths
        self._tolerance = tolerance
        self._report = report
        self._segments = paths.points[paths.edges]
        steps = self._segments[:, 1] - self._segments[:, 0]
        to_left = _PROBE * tolerance * steps[:, ::-1] * [-1, 1] / lengths(steps)[:, None]
        middles = self._segments.mean(axis=1)
        self._probes = np.stack([middles + to_left, middles - to_left], axis=1).reshape(-1, 2)

        self.sides = np.full((len(middles), 2), OUTSIDE)
        self.sides.flat[paths.covering(0, self._probes)[0]] = 0
        if (self.sides == OUTSIDE).all():
            raise InputError(
                f"outline: it encloses no area that is wider than the tolerance, {tolerance:.3g} m"
            )
        self._in_model = (self.sides != OUTSIDE).any(axis=1)
        self._has_collapsed = self._collapsed_paths()
        self._report_collapsed(0)
        for index, layer in enumerate(drawing.layers):
            if layer.kind is Kind.AREA:
                self._lay_area(index)
            elif layer.kind is Kind.LINE:
                self._cut_line(index)

    def vertices_in_model(self) -> np.ndarray:
        """Mark the vertices that lie within the outline or on it."""
        marked = np.zeros(len(self._paths.points), bool)
        marked[self._paths.edges[self._in_model]] = True
        return marked

    def graph(self) -> Graph:
        """Return the edges that part two regions, or carry a line within the outline."""
        paths = self._paths
        is_line = np.array([layer.kind is Kind.LINE for layer in self._drawing.layers])
        path = paths.path[paths.steps]
        steps = is_line[paths.sources.layer[path]] & self._in_model[paths.edge_of_step]
        features: list[tuple[int, ...]] = [()] * len(paths.edges)
        uses = np.column_stack([paths.edge_of_step, paths.sources.feature[path]])[steps]
        for edge, feature in np.unique(uses, axis=0).tolist():
            features[edge] += (feature,)
        is_needed = self.sides[:, 0] != self.sides[:, 1]
        is_needed[uses[:, 0]] = True
        needed = np.flatnonzero(is_needed)
        return Graph(
            paths.points, paths.edges[needed], self.sides[needed], [features[n] for n in needed]
        )

    def _collapsed_paths(self) -> np.ndarray:
        """Mark the lines that snapping has shrunk to a point, and the rings that it has closed up.

        Those that lie outside the outline do not count.
        """
        paths = self._paths
        count = len(paths.sources.layer)
        path = paths.path[paths.steps]
        keys, passes = np.unique(path * len(paths.edges) + paths.edge_of_step, return_counts=True)
        has_inside = np.isin(np.arange(count), keys[passes % 2 == 1] // max(len(paths.edges), 1))
        has_length = np.isin(np.arange(count), path)
        has_polygons = np.array([layer.has_polygons for layer in self._drawing.layers])
        has_collapsed = ~np.where(has_polygons[paths.sources.layer], has_inside, has_length)
        visits = np.flatnonzero(has_collapsed[paths.path])
        counts = self.vertices_in_model()[paths.vertex[visits]]
        counts |= paths.sources.layer[paths.path[visits]] == 0
        counts[paths.covering(0, paths.points[paths.vertex[visits]])[0]] = True
        return np.isin(np.arange(count), paths.path[visits[counts]])

    def _report_collapsed(self, index: int) -> None:
        paths = self._paths
        layer = self._drawing.layers[index]
        is_own = paths.sources.layer == index
        lost = np.flatnonzero(is_own & self._has_collapsed)
        places = self._report.places(paths.points[paths.vertex[np.searchsorted(paths.path, lost)]])
        small = "narrower" if layer.has_polygons else "shorter"
        cause = f"{small} than the tolerance of {self._tolerance:.3g} m"
        if len(lost) == is_own.sum():
            raise InputError(f"{layer}: all of it is {cause}. Give a smaller tolerance")
        if len(lost):
            things = "part(s) or hole(s)" if layer.has_polygons else "part(s)"
            self._report.warn(f"{layer}: {len(lost)} {things} {cause} were left out, at {places}")

    def _features_outside(self, index: int, paths_inside: np.ndarray) -> str:
        """Describe a layer's features that are outside the outline, or refuse it if all are."""
        drawing, sources = self._drawing, self._paths.sources
        if not len(paths_inside):
            advice = "Check their units, their CRS and the order of x and y"
            if drawing.looks_like_degrees(index) and not drawing.looks_like_degrees(0):
                advice += '. If it is in degrees, give it crs = "EPSG:4326"'
            elif drawing.length_unit != 1:
                advice += ". Coordinates with no CRS are in length_unit, which is m by default"
            raise InputError(
                f"{drawing.layers[index]}: it lies outside the outline. It spans "
                f"{drawing.span(index)}, and the outline {drawing.span(0)}. {advice}"
            )
        own = sources.feature[(sources.layer == index) & ~self._has_collapsed]
        outside = np.setdiff1d(own, sources.feature[paths_inside])
        if not len(outside):
            return ""
        numbers = some_of([str(drawing.features[feature].number) for feature in outside])
        return f"{len(outside)} feature(s) that lie wholly outside the outline ({numbers})"

    def _cut_line(self, index: int) -> None:
        """Warn of what the outline cuts off a layer of lines, given that layer's index."""
        paths = self._paths
        self._report_collapsed(index)
        path = paths.path[paths.steps]
        is_own = paths.sources.layer[path] == index
        is_inside = self._in_model[paths.edge_of_step]
        whole = self._features_outside(index, path[is_own & is_inside])
        is_cut = np.isin(paths.sources.feature[path], paths.sources.feature[path[is_inside]])
        cut_off = paths.edge_of_step[is_own & is_cut & ~is_inside]
        layer = self._drawing.layers[index]
        if len(cut_off):
            ends = np.unique(paths.edges[cut_off])
            exits = ends[self.vertices_in_model()[ends]]
            places = self._report.places(paths.points[exits if len(exits) else ends])
            self._report.warn(f"{layer} reaches beyond the outline, and was cut off at {places}")
        if whole:
            self._report.warn(f"{layer}: {whole} were left out")

    def _lay_area(self, index: int) -> None:
        """Give an area the sides that it covers within the outline."""
        layers = self._drawing.layers
        self._report_collapsed(index)
        probes, rings = self._paths.covering(index, self._probes)
        whole = self._features_outside(index, rings[self.sides.flat[probes] != OUTSIDE])
        if whole:
            self._report.warn(f"{layers[index]}: {whole} were left out")
        covered = np.zeros(self.sides.shape, bool)
        covered.flat[probes] = True
        if (self.sides[covered] == OUTSIDE).any():
            self._report.note(f"{layers[index]} reaches beyond the outline, and was cut off there")
        for earlier in np.unique(self.sides[covered & (self.sides > 0)]):
            overlap = covered & (self.sides == earlier)
            if overlap.sum() == (self.sides == earlier).sum():
                raise InputError(
                    f"{layers[earlier]}: nothing is left of it, because {layers[index]} covers it. "
                    "Where areas overlap the later one counts, so list it after that"
                )
            edges = overlap.any(axis=1)
            longest = self._segments[edges][segment_lengths(self._segments[edges]).argmax()]
            self._report.warn(
                f"{layers[earlier]} and {layers[index]} overlap by "
                f"{_area(self._segments, overlap):.6g} m^2, near "
                f"{self._report.places(longest.mean(axis=0))}. That went to {layers[index]}, "
                "which is listed later"
            )
        self.sides[covered & (self.sides != OUTSIDE)] = index
