"""Choose the planes that stand for the walls around each element, by casting rays.

The method of images needs plane walls at right angles. So each element's frame is first turned to
face the walls that matter most, and then one ray is cast each way along each axis. On each of these
six sides, the model keeps at most two planes. The inner wall may be of any kind (walls.py). If
water can pass it, an outer wall behind it is taken to be either closed or held.

To a pressure that varies along it with the wavenumber k, a wall has the relative admittance

    Y(k) = ratio / (1 + ratio · jump · k) + leak / k,

and reflects with the factor (1 - Y) / (1 + Y). `SIDE` defines the three parameters. Y is 0 for a
closed wall, 1 for no wall, and infinite for a held pressure.

`elements` are n `ELEMENT` records. Every function that takes `Walls` is collective.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dualporosity.pipes.frames import in_frame, projections_across, unit_vectors
from dualporosity.pipes.walls import HIT, HUGE, Walls

#: A wall is ignored if the cosine between its normal and the ray is less than this.
_GRAZING = 0.45
#: A wall where the rock ends is modelled well as the outer wall too. So it becomes the inner wall
#: only if no passable wall before it has this fraction of its effect.
_NEGLIGIBLE = 0.02
_GOLDEN = (5**0.5 - 1) / 2

#: The walls on one side of an element. Lengths are in its frame, and distances from its centre.
#: The record matches `Side` in images.h.
SIDE = np.dtype(
    [
        ("inner", float),  # the distance to the inner wall, or `HUGE` if there is none
        ("ratio", float),  # the mobility behind it over the element's; zero if it is impassable
        ("jump", float),  # its resistance times the element's mobility, m
        ("leak", float),  # its leakance over the element's mobility, 1/m
        ("outer", float),  # the distance to the outer wall, or `HUGE` if there is none
        ("mirror", float),  # the outer wall's reflection factor: 1 if closed, and -1 if held
    ]
)


class _WallsInFrame(NamedTuple):
    """The walls that some rays have met. Each array has a row for each hit.

    Attributes:
        hits: The `HIT` records.
        element: The element that the ray starts from.
        point: Where the ray meets the wall, in the mesh's coordinates.
        length: The length of the ray up to the wall, in the element's frame.
        normal: The wall's unit normal in that frame.
        cosine: The cosine between that normal and the ray.
        ratio, jump, leak: The wall's parameters, as in `SIDE`.
        effect: A rough measure of how much the wall changes the element's resistance.
    """

    hits: np.ndarray
    element: np.ndarray
    point: np.ndarray
    length: np.ndarray
    normal: np.ndarray
    cosine: np.ndarray
    ratio: np.ndarray
    jump: np.ndarray
    leak: np.ndarray
    effect: np.ndarray


def _cast_rays(elements: np.ndarray, walls: Walls, directions: np.ndarray) -> _WallsInFrame:
    """Cast a ray from each element's centre along each of some unit vectors of its frame.

    The rays are as long as the near field's range, and are numbered by (element, direction).
    """
    inverse = np.linalg.inv(elements["frame"])
    lengths = np.linalg.norm(in_frame(elements, elements["step"]), axis=1)
    reach = elements["reach"] * elements["width"] + lengths / 2
    steps = (reach[:, None, None] * directions @ inverse.swapaxes(1, 2)).reshape(-1, 3)
    hits = walls.hits(elements["centre"].repeat(len(directions), axis=0), steps)
    # A ray ends at the first wall that has no rock behind it.
    stops = np.full(len(steps), np.inf)
    impassable = hits[hits["beyond"] == 0]
    np.minimum.at(stops, impassable["ray"], impassable["fraction"])
    hits = hits[hits["fraction"] <= stops[hits["ray"]]]

    element, direction = np.divmod(hits["ray"], len(directions))
    mobility = elements["mobility"][element]
    width = elements["width"][element]
    # Normals transform with F⁻ᵀ. The frame lengthens distances from the wall by `stretch`.
    normal = np.einsum("hji,hj->hi", inverse[element], hits["normal"])
    stretch = 1 / np.linalg.norm(normal, axis=1)
    normal *= stretch[:, None]
    ratio = hits["beyond"] / mobility
    jump = np.minimum(hits["resistance"] * mobility / stretch, HUGE)
    leak = np.minimum(hits["leakance"] * stretch / mobility, HUGE)
    length = hits["fraction"] * reach[element]
    cosine = (normal * directions[direction]).sum(axis=1)
    distance = np.maximum(length * cosine, elements["radius"][element])
    # The waves that a macrofracture reflects lie between the element's width and its distance. One
    # that lies within the bore is a part of the source.
    is_outside = distance > elements["radius"][element]
    leak *= np.where(hits["scale"] > 0, is_outside * hits["scale"] ** 2 / (width * distance), 1)

    admittance = ratio / (1 + ratio * jump / width) + leak * width
    reflection = (1 - admittance) / (1 + admittance)
    # A fault reflects short waves more than long ones, so it matters more the nearer it is.
    strength = np.maximum(abs(reflection), jump / (jump + 4 * distance))
    effect = strength * np.log1p((width / distance) ** 2)
    # Of walls that lie symmetrically, the same one must win after any small change of the rock.
    effect *= 1 + 1e-3 * hits["normal"] @ [1, 2**0.5, np.pi]
    point = elements["centre"][element] + hits["fraction"][:, None] * steps[hits["ray"]]
    return _WallsInFrame(hits, element, point, length, normal, cosine, ratio, jump, leak, effect)


def _argmax_by_group(groups: np.ndarray, scores: np.ndarray, eligible: np.ndarray) -> np.ndarray:
    """Return the eligible row with the highest score in each group that has an eligible row.

    Scores are compared in single precision, so that round-off does not decide. The first row wins
    a tie.
    """
    rows = np.flatnonzero(eligible)
    rows = rows[np.lexsort((-scores[rows].astype("f4"), groups[rows]))]
    return rows[np.diff(groups[rows], prepend=-1) > 0]


def align_frames(elements: np.ndarray, walls: Walls, dim: int) -> np.ndarray:
    """Rotate each frame in place, so that its first axes are normal to the walls that matter most.

    Returns:
        By (element, ray), the pressure datum behind the first fault on the ray if that fault is
        nearly open, or else -1. The model may leave such a fault out, but the element's source must
        still reach the rock behind it.
    """
    diagonals = np.array(list(itertools.product([-1.0, 1.0], repeat=dim)))
    directions = unit_vectors(np.vstack([np.eye(dim), -np.eye(dim), diagonals]) @ np.eye(dim, 3))
    seen = _cast_rays(elements, walls, directions)

    # An axis that no wall fixes gets a quasi-random direction, so that the sample points of
    # spreading.py do not line up with a regular grid.
    turns = 2 * np.pi * np.arange(1, len(elements) + 1)[:, None]
    first = np.cos(turns * [_GOLDEN, _GOLDEN, 2**0.5] - [0, np.pi / 2, 0]) @ np.eye(3, dim)
    first = unit_vectors(first @ np.eye(dim, 3))
    # In a plane within a 3D mesh, a ray may graze the face of a layer, which is no wall to it.
    in_plane = seen.normal @ np.eye(3, dim) @ np.eye(dim, 3)
    is_facing = np.linalg.norm(in_plane, axis=1) > _GRAZING
    chosen = _argmax_by_group(seen.element, seen.effect, is_facing & (seen.effect > 0))
    first[seen.element[chosen]] = unit_vectors(in_plane[chosen])
    if dim == 2:
        second = np.cross([0, 0, 1], first)
    else:
        second = np.cos(turns * [3**0.5, 7**0.5, 11**0.5])
        is_transverse = abs((seen.normal * first[seen.element]).sum(axis=1)) < 0.8
        chosen = _argmax_by_group(seen.element, seen.effect, is_transverse)
        second[seen.element[chosen]] = seen.normal[chosen]
        second = unit_vectors(np.einsum("eij,ej->ei", projections_across(first), second))
    rotations = np.stack([first, second, np.cross(first, second)], axis=1)
    elements["frame"] = rotations @ elements["frame"]

    rays = seen.hits["ray"]
    is_nearly_open = seen.jump < elements["width"][seen.element]
    faults = _argmax_by_group(rays, -seen.length, seen.jump > 0)
    faults = faults[is_nearly_open[faults]]
    datums = np.full((len(elements), len(directions)), -1)
    datums.flat[rays[faults]] = seen.hits["datum"][faults]
    return datums


def find_sides(elements: np.ndarray, walls: Walls, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Set the elements' `sides` in place, from one ray each way along each axis of their frames.

    Returns:
        The `HIT` of each chosen wall, of shape (n, 3, 2, 2), by (element, axis, backwards or
        forwards, inner or outer). Then the points of those hits, with a last axis of 3 more. Both
        are zero where there is no wall.
    """
    directions = (np.eye(dim, 3)[:, None] * [[-1], [1]]).reshape(-1, 3)
    seen = _cast_rays(elements, walls, directions)
    ray = seen.hits["ray"]
    is_facing = seen.cosine > _GRAZING

    # The inner wall is the passable one that matters most, or else the one where the ray ends.
    scores = np.where(seen.ratio > 0, seen.effect, _NEGLIGIBLE * seen.effect)
    inner = _argmax_by_group(ray, scores, is_facing)
    inner_length = np.full(len(elements) * len(directions), np.inf)
    inner_length[ray[inner]] = seen.length[inner]
    inner_ratio = np.ones(len(inner_length))
    inner_ratio[ray[inner]] = seen.ratio[inner]

    # The outer wall is the next one that is nearly closed or held, seen from the rock before it.
    width = elements["width"][seen.element]
    admittance = seen.ratio / (1 + seen.ratio * seen.jump / width)
    is_closed = admittance < inner_ratio[ray] / 2
    is_held = seen.leak * width > inner_ratio[ray]
    is_behind = seen.length > inner_length[ray]
    outer = _argmax_by_group(ray, -seen.length, is_facing & is_behind & (is_closed | is_held))

    inner_sides = np.unravel_index(ray[inner], (len(elements), dim, 2))
    outer_sides = np.unravel_index(ray[outer], (len(elements), dim, 2))
    sides = elements["sides"]
    sides["inner"] = sides["outer"] = HUGE
    sides["inner"][inner_sides] = seen.length[inner]
    sides["ratio"][inner_sides] = seen.ratio[inner]
    sides["jump"][inner_sides] = seen.jump[inner]
    sides["leak"][inner_sides] = seen.leak[inner]
    sides["outer"][outer_sides] = seen.length[outer]
    sides["mirror"][outer_sides] = np.where(is_held[outer], -1, 1)
    _separate_walls(elements)

    hits: np.ndarray = np.zeros((len(elements), 3, 2, 2), HIT)
    points: np.ndarray = np.zeros((*hits.shape, 3))
    for depth, (rows, where) in enumerate([(inner, inner_sides), (outer, outer_sides)]):
        hits[:, :, :, depth][where] = seen.hits[rows]
        points[:, :, :, depth][where] = seen.point[rows]
    return hits, points


def _separate_walls(elements: np.ndarray) -> None:
    """Move walls at least a thousandth of a width apart. In a sharp corner they may be closer."""
    sides = elements["sides"]
    least = 1e-3 * elements["width"][:, None, None]
    sides["inner"] += np.maximum(least - sides["inner"].sum(axis=2, keepdims=True), 0) / 2
    sides["outer"] = np.maximum(sides["outer"], sides["inner"] + least)
