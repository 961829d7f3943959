"""Searches among points and straight segments in the plane.

Points have the shape (points, 2), and segments the shape (segments, end, 2).
"""

import numpy as np
from scipy.spatial import KDTree

from dualporosity.base.arrays import runs
from dualporosity.mesh.data import lengths
from dualporosity.mesh.search import tree_of

#: `enclosing` takes this many points at a time, which bounds its memory.
_BATCH = 50_000


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the cross products of vectors, which are positive if the second points to the left."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def segment_lengths(segments: np.ndarray) -> np.ndarray:
    """Return the length of each segment."""
    return lengths(segments[:, 1] - segments[:, 0])


def point_along(segments: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the point at a share of each segment's length."""
    return segments[:, 0] + shares[:, None] * (segments[:, 1] - segments[:, 0])


def project(points: np.ndarray, segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's distance from its own segment, and the share at which that is nearest."""
    steps = segments[:, 1] - segments[:, 0]
    squares = np.einsum("ij,ij->i", steps, steps)
    along = np.einsum("ij,ij->i", points - segments[:, 0], steps)
    shares = np.clip(along / np.where(squares > 0, squares, 1), 0, 1)
    return lengths(points - point_along(segments, shares)), shares


def least_of_each(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return, for each label that occurs, the index of its entry with the least value."""
    order = np.lexsort((values, labels))
    return order[np.diff(labels[order], prepend=-1) != 0]


def divided(segments: np.ndarray, longest: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Cut each segment into equal pieces. Return those, and the segment that each is from."""
    counts = np.maximum(np.ceil(segment_lengths(segments) / longest), 1).astype(int)
    segment, number = runs(counts)
    ends = [point_along(segments[segment], (number + end) / counts[segment]) for end in (0, 1)]
    return np.stack(ends, axis=1), segment


def near_pairs(
    points: np.ndarray, segments: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find each point and segment that are within reach. Return their indices and distances."""
    if not len(points) or not len(segments):
        return np.empty(0, int), np.empty(0, int), np.empty(0)
    longest = max(segment_lengths(segments).mean() / 2, reach)
    pieces, owners = divided(segments, longest)
    tree, origin = tree_of(pieces.mean(axis=1))
    close = KDTree(points - origin).sparse_distance_matrix(
        tree, 0.501 * longest + reach, output_type="ndarray"
    )
    point, segment = _distinct_pairs(close["i"], owners[close["j"]])
    distances, _ = project(points[point], segments[segment])
    is_near = distances < reach
    return point[is_near], segment[is_near], distances[is_near]


def crossings(points: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the edges that cross, and do not just touch. Edges are pairs of indices of points.

    Return the indices of the two edges of each crossing, and its place.
    """
    segments = points[edges]
    longest = segment_lengths(segments).mean() / 2
    pieces, owners = divided(segments, longest)
    tree, _ = tree_of(pieces.mean(axis=1))
    first, second = _distinct_pairs(
        *owners[tree.query_pairs(1.001 * longest, output_type="ndarray")].T
    )
    are_apart = (edges[first, :, None] != edges[second, None, :]).all(axis=(1, 2))
    first, second = first[are_apart], second[are_apart]
    heights = _heights(segments[first], segments[second])
    other_heights = _heights(segments[second], segments[first])
    # Two edges on one straight line have heights of round-off, whose signs mean nothing.
    low, high = segments.min(axis=1), segments.max(axis=1)
    overlap = ((low[first] <= high[second]) & (low[second] <= high[first])).all(axis=1)
    found = (heights.prod(axis=1) < 0) & (other_heights.prod(axis=1) < 0) & overlap
    shares = heights[found, 0] / (heights[found, 0] - heights[found, 1])
    return first[found], second[found], point_along(segments[first[found]], shares)


def _heights(segments: np.ndarray, bases: np.ndarray) -> np.ndarray:
    """Return how far to the left of its base each end of a segment is, times the base's length."""
    return cross(bases[:, 1:] - bases[:, :1], segments - bases[:, :1])


def _distinct_pairs(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    base = second.max(initial=0) + 1
    return np.divmod(np.unique(first * base + second), base)


def enclosing(
    points: np.ndarray, segments: np.ndarray, rings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find each point and ring such that the ring encloses the point, by the even-odd rule.

    `rings` labels the segments. Those with one label must form closed curves, in any order. Return
    the indices of the points, and the labels of their rings.
    """
    base = rings.max(initial=0) + 1
    levels = np.sort(segments[..., 1], axis=1)
    by_height = np.argsort(points[:, 1], kind="stable")
    keys = [np.empty(0, int)]
    for start in range(0, len(points), _BATCH):
        batch = by_height[start : start + _BATCH]
        first, last = np.searchsorted(points[batch, 1], levels).T
        segment, number = runs(last - first)
        point = batch[first[segment] + number]
        tail, head = segments[segment, 0], segments[segment, 1]
        passes_on_right = cross(head - tail, points[point] - tail) * (head - tail)[:, 1] > 0
        passed, counts = np.unique(
            (point * base + rings[segment])[passes_on_right], return_counts=True
        )
        keys.append(passed[counts % 2 == 1])
    return np.divmod(np.concatenate(keys), base)
