"""Name the cells and the facets of a map's mesh, and keep the feature that each facet is from."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dualporosity.base.files import plain_name
from dualporosity.errors import InputError, suggestion
from dualporosity.maps.drawing import Drawing
from dualporosity.maps.geometry import segment_lengths
from dualporosity.maps.graph import OUTSIDE, Graph
from dualporosity.maps.layer import EDGE, ROCK, Kind
from dualporosity.maps.report import Join, Report
from dualporosity.maps.triangulation import Triangles
from dualporosity.mesh.data import Group, MeshData
from dualporosity.mesh.search import tree_of

#: The groups of facets are numbered from this.
_FIRST_FACET_TAG = 1001


class Uses(NamedTuple):
    """The names that limit which facets a line may keep. `Map` explains each of these sets."""

    exclusive: frozenset[str]
    inside: frozenset[str]
    in_rock: frozenset[str]
    conduits: frozenset[str]

    @classmethod
    def of(cls, description: object) -> "Uses":
        """Collect the sets from the attributes of a `Map` or a `Box` that have the same names."""
        return cls(*(frozenset(map(plain_name, getattr(description, key))) for key in cls._fields))

    def extended(
        self,
        exclusive: Iterable[object],
        inside: Iterable[object],
        macrofractures: Collection[object],
        conduits: Iterable[object],
    ) -> "Uses":
        """Return the sets with a problem's names added."""
        return Uses(
            exclusive=self.exclusive.union(map(plain_name, [*exclusive, *macrofractures])),
            inside=self.inside.union(map(plain_name, [*inside, *macrofractures])),
            in_rock=self.in_rock.union(map(plain_name, macrofractures)),
            conduits=self.conduits.union(map(plain_name, conduits)),
        )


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
    members: dict[str, np.ndarray] = {}
    for region in np.unique(triangles.regions):
        name = drawing.layers[region].name if region else ROCK
        members[name] = np.union1d(
            members.get(name, []), np.flatnonzero(triangles.regions == region)
        )
    regions = [
        Group(name, tag, cells.astype(int)) for tag, (name, cells) in enumerate(members.items(), 1)
    ]

    on_lines = _edges_of_lines(drawing, graph, uses, report)
    is_edge = (graph.sides == OUTSIDE).any(axis=1)
    boundaries = []
    lines = {}
    for tag, (index, on_line) in enumerate(on_lines.items(), _FIRST_FACET_TAG + 1):
        name = drawing.layers[index].name
        is_edge &= ~on_line
        facets = np.flatnonzero(on_line[triangles.edges])
        boundaries.append(Group(name, tag, triangles.facets[facets]))
        rows = [
            (facet, drawing.features[feature])
            for facet in facets.tolist()
            for feature in graph.features[triangles.edges[facet]]
            if drawing.layer_of[feature] == index
        ]
        if name in uses.in_rock and len(rows) > len(facets):
            repeated = np.flatnonzero(np.bincount([facet for facet, _ in rows]) > 1)
            segments = triangles.points[triangles.facets[repeated]]
            report.warn(
                f"parts of {drawing.layers[index]} run together for "
                f"{segment_lengths(segments).sum():.4g} m, as at "
                f"{report.places(segments[0].mean(axis=0))}. There they are one macrofracture"
            )
        lines[name] = MeshedLine(
            points[triangles.facets[[facet for facet, _ in rows]]].mean(axis=1),
            np.array([feature.number for _, feature in rows]),
            {feature.number: feature.attributes for _, feature in rows},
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
    return MapMesh(points, triangles.cells, regions, boundaries, record)


def _edges_of_lines(
    drawing: Drawing, graph: Graph, uses: Uses, report: Report
) -> dict[int, np.ndarray]:
    """Return a mask of the graph's edges for each line, by its layer's index."""
    layers = drawing.layers
    on_lines = {
        index: np.zeros(len(graph.edges), bool)
        for index, layer in enumerate(layers)
        if layer.kind is Kind.LINE
    }
    for edge, features in enumerate(graph.features):
        for feature in features:
            on_lines[drawing.layer_of[feature]][edge] = True
    segments = graph.segments
    edge_lengths = segment_lengths(segments)
    on_outline = (graph.sides == OUTSIDE).any(axis=1)

    def stretch(edges: np.ndarray) -> str:
        middle = segments[edges][edge_lengths[edges].argmax()].mean(axis=0)
        return f"{edge_lengths[edges].sum():.4g} m, as at {report.places(middle)}"

    for index, on_line in on_lines.items():
        outer = on_line & on_outline
        if not outer.any() or not (on_line & ~on_outline).any():
            continue
        message = f"{layers[index]} runs along the outline for {stretch(outer)}"
        if layers[index].name in uses.inside:
            report.warn(
                f"{message}. A fault, a macrofracture or a section must be inside, so that part "
                "was left out"
            )
            on_line &= ~on_outline
        else:
            report.note(
                f"{message}. Its other {edge_lengths[on_line & ~outer].sum():.4g} m are inside"
            )

    regions = [ROCK, *(None if layer.kind is Kind.LINE else layer.name for layer in layers[1:])]
    conduits = [index for index, name in enumerate(regions) if name in uses.conduits]
    at_conduit = np.isin(graph.sides, conduits).any(axis=1)
    for index, on_line in on_lines.items():
        lost = on_line & at_conduit
        if layers[index].name in uses.in_rock and lost.any() and (on_line & ~lost).any():
            report.warn(
                f"{layers[index]} runs through a conduit or along its wall for {stretch(lost)}. A "
                "macrofracture must be in rock, so that part was left out"
            )
            on_line &= ~lost

    for index, on_line in on_lines.items():
        for later in (other for other in reversed(on_lines) if other > index):
            shared = on_line & on_lines[later]
            if not shared.any():
                continue
            message = f"{layers[index]} and {layers[later]} run together for {stretch(shared)}"
            if not uses.exclusive >= {layers[index].name, layers[later].name}:
                report.note(f"{message}. Those facets are in both groups")
                continue
            on_line &= ~shared
            if not on_line.any():
                raise InputError(
                    f"{layers[index]}: nothing is left of it, because {layers[later]} runs along "
                    "it. Of two lines with conditions the later one counts, so list it after that"
                )
            message += (
                f". A facet can have only one condition, so that part went to {layers[later]}, "
                "which is listed later"
            )
            if layers[index].name in uses.in_rock:
                message += f". That interrupts {layers[index]}. To keep it whole, list it last"
            elif layers[index].name in uses.inside and layers[later].name not in uses.inside:
                message += (
                    f". Water can now cross {layers[index]} there. To stop that, list it last"
                )
            report.warn(message)
    return on_lines
