"""Choose the planes that stand for the walls around each element, by casting rays.

On each of an element's six sides, the model has at most two. The inner wall may be of any kind. If
water can pass it, an outer wall behind it is either closed or held. All functions that take `Walls`
are collective, and `elements` are `ELEMENT` records.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dualporosity.pipes.frames import in_frame, projections_across, unit_vectors
from dualporosity.pipes.walls import HIT, HUGE, Walls

#: A ray that meets a wall at a smaller cosine than this only grazes it.
_GRAZING = 0.45
#: A wall where the rock ends is modelled well as the outer one too. So it is the inner wall only if
#: no passable one before it has this share of its effect.
_NEGLIGIBLE = 0.02
_GOLDEN = (5**0.5 - 1) / 2

#: The walls on one side of an element. Lengths are in its frame, and from its centre.
SIDE = np.dtype(
    [
        ("inner", float),  # the distance to the inner wall, or `HUGE`
        ("ratio", float),  # the mobility behind it over the element's; zero if it is impassable
        ("jump", float),  # its resistance times the mobility: a length
        ("leak", float),  # its leakance over the mobility: the inverse of a length
        ("outer", float),  # the distance to the outer wall, or `HUGE`
        ("mirror", float),  # 1 if that is closed, and -1 if it is held
    ]
)


class _Sightings(NamedTuple):
    """Walls that rays have met, with their values in the frames of the rays' elements."""

    hits: np.ndarray
    element: np.ndarray
    point: np.ndarray
    #: The length of the ray up to the wall, and the cosine of its angle to the wall's normal.
    length: np.ndarray
    cosine: np.ndarray
    normal: np.ndarray
    ratio: np.ndarray
    jump: np.ndarray
    leak: np.ndarray
    #: The factor of the wall's mirror image, at the scale of the element's width.
    reflection: np.ndarray
    #: Roughly how much the wall changes the element's resistance.
    effect: np.ndarray


def _look(elements: np.ndarray, walls: Walls, directions: np.ndarray) -> _Sightings:
    """Cast rays from each element, along some directions of its frame, as far as it reaches."""
    inverse = np.linalg.inv(elements["frame"])
    lengths = np.linalg.norm(in_frame(elements, elements["step"]), axis=1)
    reach = elements["reach"] * elements["width"] + lengths / 2
    steps = (reach[:, None, None] * directions @ inverse.swapaxes(1, 2)).reshape(-1, 3)
    hits = walls.hits(elements["centre"].repeat(len(directions), axis=0), steps)
    # A ray ends at the first wall that has no rock behind it.
    stops = np.full(len(steps), np.inf)
    ending = hits[hits["beyond"] == 0]
    np.minimum.at(stops, ending["ray"], ending["share"])
    hits = hits[hits["share"] <= stops[hits["ray"]]]

    element, direction = np.divmod(hits["ray"], len(directions))
    mobility, width = elements["mobility"][element], elements["width"][element]
    normal = np.einsum("hji,hj->hi", inverse[element], hits["normal"])
    stretch = 1 / np.linalg.norm(normal, axis=1)
    normal *= stretch[:, None]
    ratio = hits["beyond"] / mobility
    jump = np.minimum(hits["resistance"] * mobility / stretch, HUGE)
    leak = np.minimum(hits["leakance"] * stretch / mobility, HUGE)
    admittance = ratio / (1 + ratio * jump / width) + leak * width
    reflection = (1 - admittance) / (1 + admittance)
    length = hits["share"] * reach[element]
    cosine = (normal * directions[direction]).sum(axis=1)
    distance = np.maximum(length * cosine, elements["radius"][element])
    # A fault reflects short waves more than long ones, so it matters more the nearer it is.
    strength = np.maximum(abs(reflection), jump / (jump + 4 * distance))
    effect = strength * np.log1p((width / distance) ** 2)
    # Of walls that lie symmetrically, the same one must win after any small change of the rock.
    effect *= 1 + 1e-3 * hits["normal"] @ [1, 2**0.5, np.pi]
    point = elements["centre"][element] + hits["share"][:, None] * steps[hits["ray"]]
    return _Sightings(
        hits, element, point, length, cosine, normal, ratio, jump, leak, reflection, effect
    )


def _best(groups: np.ndarray, merits: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the row of the greatest merit in each group that has a wanted row.

    Of merits that differ only by round-off, the first wins.
    """
    rows = np.flatnonzero(wanted)
    rows = rows[np.lexsort((-merits[rows].astype("f4"), groups[rows]))]
    return rows[np.diff(groups[rows], prepend=-1) > 0]


def face_walls(elements: np.ndarray, walls: Walls, dim: int) -> np.ndarray:
    """Turn each frame, so that its first axes are normal to the walls that matter most.

    The model may leave out a fault that is nearly open. So return, by element and ray, the datum
    behind any such fault, or -1.
    """
    corners = np.array(list(itertools.product([-1.0, 1.0], repeat=dim)))
    directions = unit_vectors(np.vstack([np.eye(dim), -np.eye(dim), corners]) @ np.eye(dim, 3))
    seen = _look(elements, walls, directions)

    # Free axes are turned all ways, so that sample points do not line up with a regular grid.
    turns = 2 * np.pi * np.arange(1, len(elements) + 1)[:, None]
    first = np.cos(turns * [_GOLDEN, _GOLDEN, 2**0.5] - [0, np.pi / 2, 0]) @ np.eye(3, dim)
    first = unit_vectors(first @ np.eye(dim, 3))
    chosen = _best(seen.element, seen.effect, seen.effect > 0)
    first[seen.element[chosen]] = seen.normal[chosen]
    if dim == 2:
        second = np.cross([0, 0, 1], first)
    else:
        second = np.cos(turns * [3**0.5, 7**0.5, 11**0.5])
        oblique = abs((seen.normal * first[seen.element]).sum(axis=1)) < 0.8
        chosen = _best(seen.element, seen.effect, oblique)
        second[seen.element[chosen]] = seen.normal[chosen]
        second = unit_vectors(np.einsum("eij,ej->ei", projections_across(first), second))
    turn = np.stack([first, second, np.cross(first, second)], axis=1)
    elements["frame"] = turn @ elements["frame"]

    rays, is_open = seen.hits["ray"], seen.jump < elements["width"][seen.element]
    faults = _best(rays, -seen.length, seen.jump > 0)
    faults = faults[is_open[faults]]
    datums = np.full((len(elements), len(directions)), -1)
    datums.flat[rays[faults]] = seen.hits["datum"][faults]
    return datums


def find_sides(elements: np.ndarray, walls: Walls, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Look both ways along each axis, and set the walls there. Return their hits and feet."""
    directions = (np.eye(dim, 3)[:, None] * [[-1], [1]]).reshape(-1, 3)
    seen = _look(elements, walls, directions)
    ray, facing = seen.hits["ray"], seen.cosine > _GRAZING
    # The inner wall is the passable one that matters most, or else the one where the ray ends.
    passable = seen.ratio > 0
    merit = np.where(passable, seen.effect, _NEGLIGIBLE * seen.effect)
    inner = _best(ray, merit, facing)
    before = np.full(len(elements) * len(directions), np.inf)
    before[ray[inner]] = seen.length[inner]
    ratio = np.ones(len(before))
    ratio[ray[inner]] = seen.ratio[inner]
    # The outer wall is the next that reflects more than it passes.
    width = elements["width"][seen.element]
    admittance = seen.ratio / (1 + seen.ratio * seen.jump / width)
    closed = admittance < ratio[ray] / 2
    held = seen.leak * width > ratio[ray]
    outer = _best(ray, -seen.length, facing & (seen.length > before[ray]) & (closed | held))

    def places(rows: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.unravel_index(ray[rows], (len(elements), dim, 2))

    sides = elements["sides"]
    sides["inner"] = sides["outer"] = HUGE
    sides["inner"][places(inner)] = seen.length[inner]
    for name in ("ratio", "jump", "leak"):
        sides[name][places(inner)] = getattr(seen, name)[inner]
    sides["outer"][places(outer)] = seen.length[outer]
    sides["mirror"][places(outer)] = np.where(held[outer], -1, 1)
    _widen_slits(elements)

    hits: np.ndarray = np.zeros((len(elements), 3, 2, 2), HIT)
    feet: np.ndarray = np.zeros((*hits.shape, 3))
    for number, rows in enumerate([inner, outer]):
        hits[:, :, :, number][places(rows)] = seen.hits[rows]
        feet[:, :, :, number][places(rows)] = seen.point[rows]
    return hits, feet


def _widen_slits(elements: np.ndarray) -> None:
    """Keep walls a thousandth of a width apart, as in a sharp corner they may not be."""
    sides, least = elements["sides"], 1e-3 * elements["width"][:, None, None]
    sides["inner"] += np.maximum(least - sides["inner"].sum(axis=2, keepdims=True), 0) / 2
    sides["outer"] = np.maximum(sides["outer"], sides["inner"] + least)
