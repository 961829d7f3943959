"""Name the cells and the facets of a map's mesh, and keep the feature that each facet is from."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dualporosity.errors import InputError, suggestion
from dualporosity.maps.claims import edges_of_lines
from dualporosity.maps.drawing import Drawing
from dualporosity.maps.features import Feature
from dualporosity.maps.geometry import segment_lengths
from dualporosity.maps.graph import OUTSIDE, Graph
from dualporosity.maps.layer import EDGE, ROCK
from dualporosity.maps.report import Join, Report
from dualporosity.maps.triangulation import Triangles
from dualporosity.maps.uses import Uses
from dualporosity.mesh.data import Group, MeshData
from dualporosity.mesh.search import tree_of

#: The groups of facets are numbered from this.
_FIRST_FACET_TAG = 1001


class MeshedLine(NamedTuple):
    """The facets of one line. A facet that several of its features share has a row for each.

    Attributes:
        middles: The middle of each row's facet, in m.
        numbers: The number in its file, from 1, of each row's feature.
        attributes: The attributes of each feature, by its number.
    """

    middles: np.ndarray
    numbers: np.ndarray
    attributes: dict[int, dict[str, Any]]


@dataclass(frozen=True)
class MapRecord:
    """How a mesh was made from a `Map` or a `Box`. It is the same on all ranks.

    For a box, the lines are its surfaces, the features are their polygons, and no joins are listed.

    Attributes
    ----------
    crs, length_unit
        The coordinate reference system if any is known, and the unit of its coordinates in m.
    tolerance : float
        The tolerance of snapping and simplifying, in m.
    sources : list of str
        A sentence on how each file was read.
    changes : list of str
        A sentence for each kind of change that the layers needed.
    joins : list of Join
        The places where features touch in the mesh, but not as they were drawn.
    lines : dict of MeshedLine
        The features of each line.
    """

    crs: str | None
    length_unit: float
    tolerance: float
    sources: list[str]
    changes: list[str]
    joins: list[Join]
    lines: dict[str, MeshedLine]

    def feature_numbers(self, line: str, facets: np.ndarray) -> np.ndarray:
        """Return the number of the feature that each of some facets of a line is from.

        `facets` holds their coordinates, with shape (facets, dim, dim). Of features that share a
        facet, the first counts.

        Examples
        --------
        >>> on_faults = domain.cells.marked(domain.boundary("faults").members)
        >>> facets = domain.cells.facet_points(on_faults)
        >>> attributes = domain.map.lines["faults"].attributes
        >>> widths = [attributes[n]["WIDTH"] for n in domain.map.feature_numbers("faults", facets)]
        """
        if line not in self.lines:
            raise InputError(f"the map has no line '{line}'. {suggestion(line, self.lines)}")
        middles, first = np.unique(self.lines[line].middles, axis=0, return_index=True)
        tree, origin = tree_of(middles)
        distances, nearest = tree.query(facets.mean(axis=1) - origin)
        if (distances > 0.01 * self.tolerance).any():
            raise InputError(f"a facet is not on the line '{line}'")
        return self.lines[line].numbers[first[nearest]]


@dataclass(frozen=True)
class MapMesh(MeshData):
    """The mesh of a `Map`, with the record of how it was made."""

    map: MapRecord


def named_mesh(
    drawing: Drawing,
    graph: Graph,
    triangles: Triangles,
    tolerance: float,
    uses: Uses,
    report: Report,
) -> MapMesh:
    """Make the groups of a mesh."""
    points = triangles.points + report.origin
    on_lines = edges_of_lines(drawing, graph, uses, report)
    is_edge = (graph.sides == OUTSIDE).any(axis=1)
    boundaries = []
    lines = {}
    for tag, (index, on_line) in enumerate(on_lines.items(), _FIRST_FACET_TAG + 1):
        name = drawing.layers[index].name
        is_edge &= ~on_line
        facets = np.flatnonzero(on_line[triangles.edges])
        boundaries.append(Group(name, tag, triangles.facets[facets]))
        rows, features = _features_on(index, facets, drawing, graph, triangles)
        if name in uses.in_rock and len(rows) > len(facets):
            repeated = np.flatnonzero(np.bincount(rows) > 1)
            segments = triangles.points[triangles.facets[repeated]]
            report.warn(
                f"parts of {drawing.layers[index]} run together for "
                f"{segment_lengths(segments).sum():.4g} m, as at "
                f"{report.places(segments[0].mean(axis=0))}. There they are one macrofracture"
            )
        lines[name] = MeshedLine(
            points[triangles.facets[rows]].mean(axis=1),
            np.array([feature.number for feature in features]),
            {feature.number: feature.attributes for feature in features},
        )
    if is_edge.any():
        boundaries.insert(
            0, Group(EDGE, _FIRST_FACET_TAG, triangles.facets[is_edge[triangles.edges]])
        )
    record = MapRecord(
        drawing.crs,
        drawing.length_unit,
        tolerance,
        drawing.notes,
        report.changes,
        report.joins,
        lines,
    )
    return MapMesh(points, triangles.cells, _regions(drawing, triangles), boundaries, record)


def _features_on(
    index: int, facets: np.ndarray, drawing: Drawing, graph: Graph, triangles: Triangles
) -> tuple[np.ndarray, list[Feature]]:
    """Return a row for each feature on each of a layer's facets: the facet, and the feature."""
    rows = [
        (facet, drawing.features[feature])
        for facet in facets.tolist()
        for feature in graph.features[triangles.edges[facet]]
        if drawing.layer_of[feature] == index
    ]
    return np.array([facet for facet, _ in rows], int), [feature for _, feature in rows]


def _regions(drawing: Drawing, triangles: Triangles) -> list[Group]:
    """Make a group of cells for each area, and one for the rock that they leave."""
    members: dict[str, np.ndarray] = {}
    for region in np.unique(triangles.regions):
        name = drawing.layers[region].name if region else ROCK
        cells = np.flatnonzero(triangles.regions == region)
        members[name] = np.union1d(members.get(name, []), cells).astype(int)
    return [Group(name, tag, cells) for tag, (name, cells) in enumerate(members.items(), 1)]
