"""Choose the size of the cells all over a map.

The size is that of the nearest *source*, plus a share of the distance from it. Sources lie along
the lines and pipes, at the wells, and all over any area that has its own size. Further ones lie at
short edges and in narrow gaps, which would otherwise get needles for cells.
"""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from dualporosity.errors import InputError
from dualporosity.maps.drawing import Drawing
from dualporosity.maps.geometry import divided, project, segment_lengths
from dualporosity.maps.graph import OUTSIDE, Graph
from dualporosity.maps.layer import Kind
from dualporosity.maps.report import Report
from dualporosity.mesh.search import tree_of

#: A size that would give more cells than this is taken for a mistake.
_MOST_CELLS = 20_000_000
#: By default, the cells along a line are this share of the map's size.
_AT_LINES = 0.5
#: By default, a macrofracture that is open to a well or a pipe has at least this many elements.
_ON_OPEN_FRACTURES = 20
#: The size grows by these shares of the distance from a given size, and from a small detail.
_GROWTH, _GROWTH_AT_DETAILS = 0.3, 0.8
#: Cells may be this many times as long as the edge or the gap beside them.
_STRETCH = 3
#: In the tip of a wedge, the cells are not made smaller than this many tolerances.
_SMALLEST = 4
#: The gap beside a piece of an edge is sought among this many pieces that are nearest to it.
_NEIGHBOURS = 8
#: The area of an equilateral triangle with sides of unit length.
_TRIANGLE = math.sqrt(3) / 4


class Sources(NamedTuple):
    """Points that have one size in m. Beyond half that distance from them, it grows by `growth`."""

    points: np.ndarray
    size: float
    growth: float


class Sizes:
    """The sources of one map.

    Attributes:
        largest: The size far from all sources, in m.
    """

    def __init__(self, drawing: Drawing, largest: float, tolerance: float, report: Report) -> None:
        self.largest = largest
        self.sources: list[Sources] = []
        self._drawing = drawing
        self._tolerance = tolerance
        for layer in drawing.layers:
            if layer.cell_size is not None and layer.cell_size > largest:
                report.note(f"{layer}: its cell_size was lowered to the mesh's, {largest:g} m")
        self._of_layers = np.array(
            [
                layer.cell_size or (_AT_LINES * largest if layer.kind is Kind.LINE else largest)
                for layer in drawing.layers
            ]
        ).clip(max=largest)

    def on_edges(self, graph: Graph) -> np.ndarray:
        """Return the size that the layers ask for on each edge."""
        sizes = np.where(graph.sides > 0, self._of_layers[graph.sides], self.largest).min(axis=1)
        on_outline = (graph.sides == OUTSIDE).any(axis=1)
        sizes[on_outline] = np.minimum(sizes[on_outline], self._of_layers[0])
        of_features = self._of_layers[self._drawing.layer_of].tolist()
        of_lines = [
            min((of_features[each] for each in own), default=np.inf) for own in graph.features
        ]
        return np.minimum(sizes, of_lines)

    def refine_layers(self, graph: Graph) -> None:
        """Add the sources of the lines and the areas."""
        _check_count(graph.area() / (_TRIANGLE * self.largest**2), self.largest)
        sizes = self.on_edges(graph)
        for size in np.unique(sizes):
            self.refine_along(graph.segments[sizes == size], size)
        for region in np.unique(graph.sides[graph.sides > 0]):
            size = self._of_layers[region]
            if size < self.largest:
                _check_count(graph.area(region) / (_TRIANGLE * size**2), size)
                self.sources.append(Sources(graph.lattice(region, size), size, _GROWTH))

    def refine_open_fractures(self, graph: Graph, features: Collection[int]) -> None:
        """Add sources along the features that are open to wells or pipes, unless they have a size.

        The flow to such a macrofracture varies on the scale of its own length, however large the
        map's cells are.
        """
        edges_of = defaultdict(list)
        for edge, own in enumerate(graph.features):
            for feature in own:
                layer = self._drawing.layers[self._drawing.layer_of[feature]]
                if feature in features and layer.cell_size is None:
                    edges_of[feature].append(edge)
        segments = graph.segments
        sizes = np.full(len(segments), np.inf)
        for edges in edges_of.values():
            wanted = segment_lengths(segments[edges]).sum() / _ON_OPEN_FRACTURES
            # Gmsh searches once for each size, so these are rounded to a few.
            rounded = self.largest * 2 ** (np.floor(4 * np.log2(wanted / self.largest)) / 4)
            sizes[edges] = np.minimum(sizes[edges], rounded)
        for size in np.unique(sizes[sizes < self.on_edges(graph)]):
            self.refine_along(segments[sizes == size], size)

    def refine_along(self, segments: np.ndarray, size: float) -> None:
        """Add sources along some segments, which may have no length."""
        if len(segments) and size < self.largest:
            _check_count(4 / _GROWTH * segment_lengths(segments).sum() / size, size)
            pieces, _ = divided(segments, size)
            self.sources.append(Sources(pieces.mean(axis=1), size, _GROWTH))

    def refine_details(self, graph: Graph) -> None:
        """Add sources at short edges and in narrow gaps, which halving the edges finds."""
        allowed = self.on_edges(graph)
        pieces, edge = divided(graph.segments, allowed)
        smallest = _SMALLEST * self._tolerance
        while True:
            wanted = np.maximum(_STRETCH * _gaps(pieces, edge), smallest)
            longest = np.where(segment_lengths(pieces) > wanted, 0.6, 2) * segment_lengths(pieces)
            halves, piece = divided(pieces, longest)
            if len(halves) == len(pieces):
                break
            pieces, edge = halves, edge[piece]
        wanted = np.minimum(wanted, _STRETCH * segment_lengths(graph.segments)[edge])
        # Gmsh searches once for each size, so these are rounded to a few.
        steps = np.round(2 * np.log2(wanted / self.largest))
        is_detail = wanted < allowed[edge]
        for step in np.unique(steps[is_detail]):
            points = pieces[is_detail & (steps == step)].mean(axis=1)
            self.sources.append(Sources(points, self.largest * 2 ** (step / 2), _GROWTH_AT_DETAILS))


def _gaps(pieces: np.ndarray, edge: np.ndarray) -> np.ndarray:
    """Return the distance from the middle of each piece to the nearest piece of another edge."""
    middles = pieces.mean(axis=1)
    tree, origin = tree_of(middles)
    others = tree.query(middles - origin, k=min(_NEIGHBOURS, len(middles)))[1]
    distances, _ = project(middles.repeat(others.shape[1], axis=0), pieces[others.ravel()])
    distances = distances.reshape(others.shape)
    return np.where(edge[others] != edge[:, None], distances, np.inf).min(axis=1)


def _check_count(cells: float, size: float) -> None:
    if cells > _MOST_CELLS:
        raise InputError(
            f"a cell size of {size:g} m would give about {cells:.2g} cells, and a map may have "
            f"{_MOST_CELLS:,}. Check its unit, and that of the coordinates"
        )
