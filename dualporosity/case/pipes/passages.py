"""Choose the legs of a Survex file that water can follow, and find the passages' sizes.

Nothing here is collective.
"""

import math
from collections import defaultdict
from collections.abc import Collection

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import spsolve

from dualporosity.formats.survex import DUPLICATE, SPLAY, SURFACE, Leg, Place, SurvexFile
from dualporosity.mesh.cells import components


def passage_legs(survey: SurvexFile, wanted: Collection[Place]) -> tuple[list[Leg], dict[str, int]]:
    """Return the legs that are passages, and the number that were left out for each reason.

    A duplicate leg surveys a passage again, and would count it twice. It stays only where no other
    leg joins two parts of the cave, or leads to one of the `wanted` places.
    """
    named = set(survey.stations.values())
    left_out = dict.fromkeys(("surface", "splay", "duplicate", "repeated or empty"), 0)
    distinct: dict[frozenset[Place], Leg] = {}
    for leg in sorted(survey.legs, key=lambda leg: leg.flags & DUPLICATE):
        ends = frozenset((leg.start, leg.end))
        if leg.flags & SURFACE:
            left_out["surface"] += 1
        elif leg.flags & SPLAY or (survey.version == 1 and not ends <= named):
            left_out["splay"] += 1
        elif len(ends) == 1 or ends in distinct:
            left_out["duplicate" if leg.flags & DUPLICATE else "repeated or empty"] += 1
        else:
            distinct[ends] = leg
    legs = [leg for leg in distinct.values() if not leg.flags & DUPLICATE]
    duplicates = [leg for leg in distinct.values() if leg.flags & DUPLICATE]
    needed = _needed_duplicates(legs, duplicates, wanted) if duplicates else []
    left_out["duplicate"] += len(duplicates) - len(needed)
    return legs + needed, left_out


def _needed_duplicates(
    legs: list[Leg], duplicates: list[Leg], wanted: Collection[Place]
) -> list[Leg]:
    """Return the duplicates that close no loop, and that lead to other legs or `wanted` places."""
    pieces = DisjointSet(end for leg in (*legs, *duplicates) for end in (leg.start, leg.end))
    for leg in legs:
        pieces.merge(leg.start, leg.end)
    shortest_first = sorted(duplicates, key=lambda leg: math.dist(leg.start, leg.end))
    forest = [leg for leg in shortest_first if pieces.merge(leg.start, leg.end)]

    anchors = {*wanted, *(end for leg in legs for end in (leg.start, leg.end))}
    neighbours: dict[Place, set[Place]] = defaultdict(set)
    for leg in forest:
        neighbours[leg.start].add(leg.end)
        neighbours[leg.end].add(leg.start)
    for place in list(neighbours):
        while len(neighbours[place]) == 1 and place not in anchors:  # a dead end
            before = neighbours[place].pop()
            neighbours[before].remove(place)
            place = before
    return [leg for leg in forest if leg.end in neighbours[leg.start]]


def measured_diameters(survey: SurvexFile) -> dict[Place, float]:
    """Return the diameter, in m, at each place that has a cross-section with an area.

    The section is taken for an ellipse, left + right wide and up + down high, and the diameter is
    that of a circle of the same area. A place with several sections takes their mean.
    """
    found: dict[Place, list[float]] = defaultdict(list)
    for name, (left, right, up, down) in survey.sections:
        diameter = math.sqrt(_span(left, right) * _span(up, down)) / 100
        if diameter and name in survey.stations:
            found[survey.stations[name]].append(diameter)
    return {place: sum(each) / len(each) for place, each in found.items()}


def _span(one_way: int, other_way: int) -> int:
    """Add the distances to two opposite walls. One that is missing is taken to equal the other."""
    if min(one_way, other_way) < 0:
        return 2 * max(one_way, other_way, 0)
    return one_way + other_way


def interpolated(values: np.ndarray, ends: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Fill the NaNs among the values at a network's points, linearly along its links.

    A junction takes the mean of its neighbours, weighted by their nearness, and a dead end takes
    the value where it branches off. A piece of the network with no value keeps its NaNs.
    """
    count = len(values)
    known = np.flatnonzero(~np.isnan(values))
    piece = components(count, *ends.T)[1]
    unknown = np.flatnonzero(np.isnan(values) & np.isin(piece, piece[known]))
    filled = values.copy()
    if len(unknown):
        weights = coo_array((1 / lengths, tuple(ends.T.astype(np.int32))), (count, count))
        rows = csr_array(laplacian(weights + weights.T))[unknown]
        filled[unknown] = spsolve(rows[:, unknown], -(rows[:, known] @ values[known]))
    return filled
