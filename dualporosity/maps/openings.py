"""Give a graph a vertex wherever a well or a pipe meets one of its macrofractures.

The pressure along a macrofracture has a kink at such an opening. Within an element, the rock beside
it would see that kink rounded off, which costs the rate an error of first order.
"""

from collections.abc import Collection

import numpy as np

from dualporosity.maps.drawing import Drawing
from dualporosity.maps.geometry import crossings, near_pairs, point_along, project, segment_lengths
from dualporosity.maps.graph import Graph


def with_openings(
    graph: Graph,
    drawing: Drawing,
    macrofractures: Collection[str],
    bores: np.ndarray,
    tolerance: float,
) -> tuple[Graph, set[int]]:
    """Split the edges that `bores` meet. Also return the macrofractures' features that they meet.

    The bores are the pipes' segments, and the wells as segments of no length. No edge is made
    shorter than the tolerance.
    """
    names = [drawing.layers[layer].name for layer in drawing.layer_of]
    of_edges = [[each for each in own if names[each] in macrofractures] for own in graph.features]
    candidates = np.flatnonzero([bool(own) for own in of_edges])
    if not len(candidates) or not len(bores):
        return graph, set()
    segments = graph.segments
    met, places = _meetings(segments[candidates], bores, tolerance)
    met = candidates[met]
    shares = project(places, segments[met])[1]
    margins = tolerance / segment_lengths(segments)

    points, edges = graph.points.tolist(), graph.edges.tolist()
    parents = list(range(len(edges)))
    done = np.zeros(len(edges))
    for meeting in np.lexsort((shares, met)):
        edge, share = met[meeting], shares[meeting]
        if done[edge] + margins[edge] <= share <= 1 - margins[edge]:
            # The part before the opening becomes a new edge, and the rest keeps the old number.
            edges.append([edges[edge][0], len(points)])
            edges[edge][0] = len(points)
            points.append(point_along(segments[[edge]], shares[[meeting]])[0])
            parents.append(edge)
            done[edge] = share
    features = [graph.features[parent] for parent in parents]
    split = Graph(np.array(points), np.array(edges), graph.sides[parents], features)
    return split, {feature for edge in met for feature in of_edges[edge]}


def _meetings(
    segments: np.ndarray, bores: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Find where bores cross segments, or an end of one is within reach of the other.

    Return the index of each meeting's segment, and its place.
    """
    bore_ends, segment_ends = bores.reshape(-1, 2), segments.reshape(-1, 2)
    bore_end, touched, _ = near_pairs(bore_ends, segments, reach)
    segment_end = near_pairs(segment_ends, bores, reach)[0]
    ends = np.concatenate([segment_ends, bore_ends])
    first, second, places = crossings(ends, np.arange(len(ends)).reshape(-1, 2))
    is_mixed = (first < len(segments)) != (second < len(segments))
    crossed = np.minimum(first, second)[is_mixed]
    return (
        np.concatenate([touched, segment_end // 2, crossed]),
        np.concatenate([bore_ends[bore_end], segment_ends[segment_end], places[is_mixed]]),
    )
