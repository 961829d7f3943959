"""Remove the vertices that would only force small cells, by Douglas and Peucker's method.

The graph is cut into *chains*, which end at junctions and wherever the features change. Each starts
as a single *chord*. In each round, every chord that will not do gets one of its vertices back.
A chord will not do if

- a drawn vertex is further from it than the tolerance,
- it is longer than a cell, so that a closer fit costs nothing, or
- it comes near a well or another vertex, or meets another chord. That could change what touches
  what.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from dualporosity.maps.geometry import (
    crossings,
    least_of_each,
    near_pairs,
    project,
    segment_lengths,
)
from dualporosity.maps.graph import Graph
from dualporosity.mesh.data import lengths, row_labels

#: A vertex that is within this share of the tolerance of its chord adds nothing to its shape.
_STRAIGHT = 1e-4
#: A chord that is only too long is not cut into pieces shorter than this share of a cell.
_SHORTEST = 0.35


class _Chains(NamedTuple):
    """All chains, laid end to end. Each array has an entry for each *stop* at a vertex.

    Attributes:
        vertex: The stop's vertex.
        edge: The edge that leads on from it, or -1 at the end of a chain.
    """

    vertex: np.ndarray
    edge: np.ndarray


def simplify(
    graph: Graph, drawn: np.ndarray, sites: np.ndarray, sizes: np.ndarray, tolerance: float
) -> Graph:
    """Return a graph with fewer vertices, all of which are in use.

    `drawn` holds the points as they were before snapping, and `sites` points that must stay on
    their side of each line. `sizes` has the size of the cells on each edge.
    """
    chains = _chains(graph)
    points = graph.points[chains.vertex]
    is_last = chains.edge < 0
    is_kept = is_last | np.roll(is_last, 1)
    witnesses, witness_stops = _witnesses(graph, chains, drawn, tolerance)
    size = sizes[chains.edge]
    while True:
        kept = np.flatnonzero(is_kept)
        chord = np.cumsum(is_kept) - 1  # by stop. A chain's last stop has a chord of no length
        ends = np.column_stack([kept, np.where(is_last[kept], kept, np.roll(kept, -1))])
        segments = points[ends]
        offsets, shares = project(points, segments[chord])

        misses = np.zeros(len(kept), bool)
        misses[chord[offsets > tolerance]] = True
        own_chords = chord[witness_stops]
        misses[own_chords[project(witnesses, segments[own_chords])[0] > tolerance]] = True
        misses |= chains.vertex[ends[:, 0]] == chains.vertex[ends[:, 1]]
        is_candidate = misses[chord] & ~is_kept

        is_long = segment_lengths(segments)[chord] > size
        has_room = lengths(segments[chord] - points[:, None]).min(axis=1) > _SHORTEST * size
        is_candidate |= is_long & has_room & (offsets > _STRAIGHT * tolerance) & ~is_kept
        if not is_candidate.any():
            real = np.flatnonzero(~is_last[kept])
            in_conflict = np.zeros(len(kept), bool)
            in_conflict[real] = _conflicts(graph.points, chains.vertex[ends[real]], tolerance)
            in_conflict[near_pairs(sites, segments, tolerance)[1]] = True
            is_candidate = in_conflict[chord] & ~is_kept
        if not is_candidate.any():
            return _reduced(graph, chains, ends[~is_last[kept]])

        # Of vertices that are about as far from a chord, the one nearest to its middle is best.
        scores = (offsets + _STRAIGHT * tolerance) * (1 + 0.4 * shares * (1 - shares))
        candidates = np.flatnonzero(is_candidate)
        is_kept[candidates[least_of_each(chord[candidates], -scores[candidates])]] = True


def _chains(graph: Graph) -> _Chains:
    """Walk the graph in chains, which end at junctions and where the features change."""
    edges = graph.edges.tolist()
    edges_at = defaultdict(list)
    for edge, ends in enumerate(edges):
        for vertex in ends:
            edges_at[vertex].append(edge)
    chain_ends = {
        vertex
        for vertex, own in edges_at.items()
        if len(own) != 2 or graph.features[own[0]] != graph.features[own[1]]
    }
    stops = []
    is_taken = [False] * len(edges)
    # What is left after the chains with ends are the closed ones, which may start anywhere.
    for start in [*sorted(chain_ends), *sorted(edges_at.keys() - chain_ends)]:
        for edge in edges_at[start]:
            if is_taken[edge]:
                continue
            vertex = start
            while True:
                is_taken[edge] = True
                stops.append((vertex, edge))
                vertex = sum(edges[edge]) - vertex
                if vertex in chain_ends or vertex == start:
                    break
                edge = sum(edges_at[vertex]) - edge
            stops.append((vertex, -1))
    return _Chains(*np.array(stops).T)


def _witnesses(
    graph: Graph, chains: _Chains, drawn: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the drawn points that are near an edge, and the stop from which that edge leads."""
    point, edge, distances = near_pairs(drawn, graph.segments, tolerance)
    nearest = least_of_each(point, distances)
    stop_of_edge = np.empty(len(graph.edges), int)
    stops = np.flatnonzero(chains.edge >= 0)
    stop_of_edge[chains.edge[stops]] = stops
    return drawn[point[nearest]], stop_of_edge[edge[nearest]]


def _conflicts(points: np.ndarray, chords: np.ndarray, tolerance: float) -> np.ndarray:
    """Mark the chords that repeat or cross another, or come near a vertex that is not theirs."""
    labels = row_labels(chords)
    marked = np.bincount(labels)[labels] > 1
    first, second, _ = crossings(points, chords)
    marked[first] = True
    marked[second] = True
    vertices = np.unique(chords)
    near, chord, _ = near_pairs(points[vertices], points[chords], tolerance)
    marked[chord[(chords[chord] != vertices[near, None]).all(axis=1)]] = True
    return marked


def _reduced(graph: Graph, chains: _Chains, chords: np.ndarray) -> Graph:
    """Make the graph of some chords, which are pairs of stops."""
    ends = chains.vertex[chords]
    edge = chains.edge[chords[:, 0]]
    is_forward = graph.edges[edge, :1] == ends[:, :1]
    sides = np.where(is_forward, graph.sides[edge], graph.sides[edge, ::-1])
    used, edges = np.unique(ends, return_inverse=True)
    features = [graph.features[each] for each in edge]
    return Graph(graph.points[used], edges.reshape(-1, 2), sides, features)
