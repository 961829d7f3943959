"""Group the elements into a binary tree of clusters, for the method of Barnes and Hut.

Seen from afar, a cluster acts as one straight Gaussian source. That source has the cluster's
centroid and its second moment along the longest principal axis. The moments across that axis are
added to the square of its width. near_field.c walks the tree, and decides what is far enough.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array

from dualporosity.pipes.crossings import enumerate_runs, sorted_boxes
from dualporosity.pipes.frames import is_upright

#: A node of the tree, in the mesh's coordinates. It matches `Cluster` in near_field.c.
CLUSTER = np.dtype(
    [
        ("low", float, 3),  # two opposite corners of the box around its elements
        ("high", float, 3),
        ("centre", float, 3),  # the centre of the equivalent source
        ("step", float, 3),  # from that source's start to its end
        ("width", float),  # that source's standard deviation, or zero if it cannot be one source
        ("mean_width", float),  # the root mean square of the elements' widths
        ("widest", float),  # the largest width of an element
        ("first", int),  # its elements are order[first : first + count]
        ("count", int),
        ("layered", int),  # how many of them have their near field from layered.py
    ]
)


class ClusterTree(NamedTuple):
    """A tree of m nodes over n elements. Node i has the children 2i + 1 and 2i + 2.

    Attributes:
        order: A permutation of the elements, in which each cluster's members are consecutive.
        clusters: The `CLUSTER` records, of shape (m,). An unused node has the count zero.
        membership: The (m, n) matrix that has a one where a cluster contains an element.
    """

    order: np.ndarray
    clusters: np.ndarray
    membership: coo_array


def cluster_tree(elements: np.ndarray, is_layered: np.ndarray, comm: MPI.Comm) -> ClusterTree:
    """Build the tree of some `ELEMENT` records. It is collective, and the same on all ranks."""
    # A node is split along the axis that has the most boxes in a row, so no box may be flat.
    half_lengths = np.linalg.norm(elements["step"] / 2, axis=1, keepdims=True)
    centres = elements["centre"]
    order, runs = sorted_boxes(centres - half_lengths, centres + half_lengths, comm)
    clusters = np.zeros(len(runs), CLUSTER)
    clusters["first"], clusters["count"] = runs.T
    nodes, places_in_node = enumerate_runs(clusters["count"])
    members = order[clusters["first"][nodes] + places_in_node]
    clusters["layered"] = np.bincount(nodes, is_layered[members], len(clusters))
    if len(members):
        _summarise(clusters, nodes, elements, members)
    membership = coo_array((np.ones(len(nodes)), (nodes, members)), (len(clusters), len(order)))
    return ClusterTree(order, clusters, membership)


def _summarise(
    clusters: np.ndarray, nodes: np.ndarray, elements: np.ndarray, members: np.ndarray
) -> None:
    """Set each cluster's box and equivalent source, given all (node, member) pairs by node."""
    used, starts = np.unique(nodes, return_index=True)
    centres = elements["centre"][members]
    steps = elements["step"][members]
    widths = elements["width"][members]
    clusters["low"][used] = np.minimum.reduceat(centres - abs(steps) / 2, starts)
    clusters["high"][used] = np.maximum.reduceat(centres + abs(steps) / 2, starts)
    clusters["widest"][used] = np.maximum.reduceat(widths, starts)

    lengths = np.linalg.norm(steps, axis=1)
    weights = lengths / np.bincount(nodes, lengths)[nodes]

    def mean_by_length(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat((weights * values.T).T, starts)

    clusters["centre"][used] = mean_by_length(centres)
    offsets = centres - clusters["centre"][nodes]
    # A uniform segment of the length L has the variance L² / 12.
    moments = offsets[:, :, None] * offsets[:, None] + steps[:, :, None] * steps[:, None] / 12
    variances, axes = np.linalg.eigh(mean_by_length(moments))
    across = variances[:, :2].mean(axis=1)
    clusters["step"][used] = axes[:, :, 2] * np.sqrt(12 * (variances[:, 2] - across))[:, None]
    clusters["mean_width"][used] = np.sqrt(mean_by_length(widths**2))
    # A well in a 2D mesh has another kernel than a pipe, so it is never merged.
    has_well = np.logical_or.reduceat(is_upright(elements)[members], starts)
    spread_widths = np.sqrt(clusters["mean_width"][used] ** 2 + across)
    clusters["width"][used] = np.where(has_well, 0, spread_widths)
