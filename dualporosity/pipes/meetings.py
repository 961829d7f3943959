"""Find where pipes and wells meet macrofractures.

An element lies *along* a macrofracture if its bore holds that from end to end, as a well's does in
2D. Otherwise a link *crosses* it in one point. A bore that only touches a macrofracture meets it.
"""

import numpy as np
from scipy.spatial import KDTree

from dualporosity.discretisation.macrofractures.flow import TangentialFlow
from dualporosity.mesh.data import lengths
from dualporosity.pipes.elements import Elements, Links, gathered
from dualporosity.pipes.rock import Rock

#: An element that is shorter than its bore is wide lies along a macrofracture only up to this sine.
_GREATEST_SINE = 0.2

#: A meeting of an element with one element of a macrofracture, as a record for all ranks.
MEETING = np.dtype(
    [
        ("element", int),  # of the pipe or the well
        ("is_along", bool),
        ("fraction", float),  # of the link, at the meeting's point
        ("point", float, 3),  # m
        ("distance", float),  # from that point to the macrofracture's element, m
        ("order", int),  # the `Elements.order` of that element
        ("group", int),
        ("datum", int),
        ("normal", float, 3),
        ("size", float),  # the length of its longest edge, m
        ("transmissivity", float),  # ka/μ times the relative thickness, m³/(Pa s)
        ("wall_resistance", float),  # of each wall, Pa s/m
    ]
)


def find_meetings(links: Links, elements: Elements, rock: Rock, flow: TangentialFlow) -> np.ndarray:
    """Return the `MEETING` of each element that lies along a macrofracture, and of each crossing.

    Where a bore meets several at one place, it takes the most conductive. The call is collective.
    """
    (found,) = gathered(rock, _local_meetings(links, elements, flow))
    strength = np.round(np.log(found["transmissivity"]))
    found = found[np.lexsort((found["order"], found["distance"].astype("f4"), -strength))]
    along = found[found["is_along"]]
    along = along[np.unique(along["element"], return_index=True)[1]]
    is_open = links.values["cased"][elements.link[along["element"]]] == 0

    crossings = found[~found["is_along"]]
    link = elements.link[crossings["element"]]
    near = KDTree(crossings["point"]).query_ball_point(
        crossings["point"], links.values["diameter"][link]
    )
    owners = links.owner[link]
    is_first = [
        min(other for other in others if owners[other] == owners[number]) == number
        for number, others in enumerate(near)
    ]
    return np.concatenate([along[is_open], crossings[np.array(is_first, bool)]])


def _local_meetings(links: Links, elements: Elements, flow: TangentialFlow) -> np.ndarray:
    """Return all meetings with this rank's elements of the macrofractures."""
    facets = flow.elements
    dim = facets.geometry.dim
    steps = np.diff(elements.span) * links.steps[elements.link]
    centres = links.starts[elements.link]
    centres = centres + elements.span.mean(axis=1, keepdims=True) * links.steps[elements.link]
    radii = links.values["diameter"][elements.link] / 2
    middles = facets.corners.mean(axis=1)
    extents = lengths(facets.corners - middles[:, None]).max(axis=1)
    half_apertures = flow.aperture.max(axis=1) / 2
    own, facet = _near_pairs(
        centres, lengths(steps) / 2 + 2 * radii, middles, extents + 2 * half_apertures
    )

    normals, reach = facets.normals[facet], radii[own] + half_apertures[facet]
    heights = ((centres[own] - middles[facet]) * normals).sum(axis=1)
    rises = (steps[own] * normals).sum(axis=1)
    is_parallel = abs(rises) <= _GREATEST_SINE * lengths(steps[own])
    is_along = is_parallel & (abs(heights) + abs(rises) / 2 <= reach)
    # The place on the element, from -1/2 to 1/2, that is nearest to the macrofracture's plane.
    is_level = is_along | (abs(rises) <= 1e-9 * lengths(steps[own]))
    shares = np.clip(-heights / np.where(is_level, np.inf, rises), -0.5, 0.5)
    points = centres[own] + shares[:, None] * steps[own]
    ridges = facets.ridge_centres[facet]
    beyond = ((points[:, None] - ridges) * facets.outward[facet]).sum(axis=2).max(axis=1, initial=0)
    distances = np.hypot(heights + shares * rises, beyond)
    # A slanting bore touches the plane all along, but crosses it only where its axis does.
    is_crossing = ~is_level & (~is_parallel | (abs(shares) < 0.5))
    meets = (distances <= reach) & (is_along | is_crossing)

    own, facet = own[meets], facet[meets]
    found = np.zeros(len(own), MEETING)
    found["element"] = own
    found["is_along"] = is_along[meets]
    spans = elements.span[own]
    found["fraction"] = spans.mean(axis=1) + shares[meets] * np.diff(spans)[:, 0]
    found["point"][:, :dim] = points[meets]
    found["distance"] = distances[meets]
    found["order"] = facets.order[facet]
    found["group"] = facets.group[facet]
    found["datum"] = flow.datums[facet]
    found["normal"][:, :dim] = facets.normals[facet]
    found["size"] = facets.sizes[facet]
    found["transmissivity"] = flow.transmissivity[facet]
    found["wall_resistance"] = flow.wall_resistances[facet]
    return found


def _near_pairs(
    points: np.ndarray, radii: np.ndarray, others: np.ndarray, other_radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """List pairs of one ball from each of two sets, among which are all that overlap."""
    forth = pairs_within(points, 2 * radii, others)
    back = pairs_within(others, 2 * other_radii, points)[::-1]
    first, second = np.unique(np.hstack([forth, back]), axis=1)
    return first, second


def pairs_within(points: np.ndarray, radii: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the numbers of each point and of the `others` within its radius, as two rows."""
    lists = KDTree(others).query_ball_point(points, radii)
    firsts = np.repeat(np.arange(len(points)), [len(each) for each in lists])
    return np.array([firsts, [number for each in lists for number in each]], int)
