"""The idealised rock around each element, in which its near field is known.

In the element's own frame the rock is isotropic, and its walls are planes across the three axes.
On each of the six sides, the model has at most two of them. The inner wall may be of any kind. If
water can pass it, an outer wall behind it is either closed or held. A 2D mesh is a layer between
two closed walls.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dualporosity.pipes.walls import HIT, HUGE, Walls

#: The standard deviation of an element's spread source: so many standard deviations of its cell's
#: corners over the degree, and at least so many radii of the pipe.
_CELL_WIDTHS, _RADII = 2.0, 2.0
#: The near field ends at this many standard deviations. It has a longer tail in leaky rock.
_REACH, _LEAKY_REACH = 4.2, 6.5
#: In 2D it also reaches so many thicknesses, over which the flow converges on the pipe.
_THICKNESSES = 1.3
#: A ray that meets a wall at a smaller cosine than this only grazes it.
_GRAZING = 0.45
#: An element lies this share of its cell inside it, and so on one side of a facet that it is in.
_INSIDE = 1e-5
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
#: All that near_field.c knows of an element. Saved solutions hold these records as rows of numbers.
ELEMENT = np.dtype(
    [
        ("centre", float, 3),
        ("step", float, 3),  # from its start to its end
        ("frame", float, (3, 3)),  # takes a step in space to the element's own coordinates
        ("radius", float),  # in those coordinates, and widened by a negative skin
        ("width", float),  # the standard deviation of its spread source
        ("reach", float),  # the range of its near field, in widths
        ("mobility", float),
        ("decay", float, 2),  # the inverse lengths of the two modes of leaky dual-porosity rock
        ("share", float),  # of the source, in the second mode
        ("thickness", float),  # that of a 2D mesh, in the element's coordinates; zero in 3D
        ("sides", SIDE, (3, 2)),  # by axis, and then backwards and forwards
    ]
)


class Surroundings(NamedTuple):
    """The model of the rock around some elements. It is the same on all ranks.

    Attributes:
        elements: An `ELEMENT` record for each.
        hits: The `HIT` of each wall, by (element, axis, side, inner or outer).
        feet: The point where each of those walls was met.
        levels: For each element, the pressure levels that its water comes from. A row starts with
            its own level, which also pads it.
    """

    elements: np.ndarray
    hits: np.ndarray
    feet: np.ndarray
    levels: np.ndarray


def survey(
    walls: Walls,
    hosts: np.ndarray,
    middles: np.ndarray,
    steps: np.ndarray,
    radii: np.ndarray,
    degree: int,
    thickness: float,
) -> Surroundings:
    """Model the rock around elements, each in the cell of a `CELL` record. It is collective."""
    dim = middles.shape[1]
    elements = np.zeros(len(hosts), ELEMENT)
    elements["centre"][:, :dim] = middles
    elements["centre"] += _INSIDE * (hosts["corners"].mean(axis=1) - elements["centre"])
    elements["step"][:, :dim] = steps
    elements["mobility"] = hosts["mobility"]
    elements["frame"] = _isotropic_frames(hosts, elements["step"], dim)
    elements["radius"] = radii * _cross_section_stretch(elements)
    resolved = _CELL_WIDTHS / degree * _cell_size(elements, hosts["corners"][:, : dim + 1])
    elements["width"] = np.maximum(resolved, _RADII * elements["radius"])
    _set_modes(elements, hosts)
    if dim == 2:
        elements["thickness"] = thickness * elements["frame"][:, 2, 2]
        converging = _THICKNESSES * elements["thickness"] / elements["width"]
        elements["reach"] = np.maximum(elements["reach"], converging)

    behind_open_walls = _face_walls(elements, walls, dim)
    hits, feet = _find_sides(elements, walls, dim)
    if dim == 2:
        elements["sides"]["inner"][:, 2] = elements["thickness"][:, None] / 2
    passable = elements["sides"]["ratio"] > 0
    behind_inner_walls = np.where(passable, hits["level"][..., 0], -1).reshape(-1, 6)
    levels = np.column_stack([hosts["level"], behind_inner_walls, behind_open_walls])
    return Surroundings(elements, hits, feet, np.where(levels < 0, levels[:, :1], levels))


def in_frame(elements: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the coordinates of a step in space, for each element."""
    return np.einsum("eij,ej->ei", elements["frame"], steps)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def _across(directions: np.ndarray) -> np.ndarray:
    """Return the projections onto the planes across some directions."""
    along = _unit(directions)
    return np.eye(3) - along[:, :, None] * along[:, None]


def _isotropic_frames(hosts: np.ndarray, steps: np.ndarray, dim: int) -> np.ndarray:
    """Return (mobility / κ)^½, which keeps areas in the bedding plane.

    In 2D, the mobility through the thickness is taken to be that across the pipe.
    """
    tensors = hosts["tensor"] / hosts["mobility"][:, None, None]
    if dim == 2:
        normals = np.cross(_unit(steps), [0, 0, 1])
        tensors[:, 2, 2] = np.einsum("ei,eij,ej->e", normals, tensors, normals)
    values, vectors = np.linalg.eigh(tensors)
    return vectors / np.sqrt(values)[:, None] @ vectors.swapaxes(1, 2)


def _cross_section_stretch(elements: np.ndarray) -> np.ndarray:
    """A round pipe is elliptic in its frame, and acts as a circle of the mean semi-axis."""
    along = in_frame(elements, elements["step"])
    section = _across(along) @ elements["frame"] @ _across(elements["step"])
    return np.linalg.svd(section, compute_uv=False).sum(axis=1) / 2


def _cell_size(elements: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return the largest standard deviation of each host's corners. Along the pipe, half counts."""
    offsets = (corners - corners.mean(axis=1, keepdims=True)) @ elements["frame"].swapaxes(1, 2)
    across = offsets @ _across(in_frame(elements, elements["step"]))
    whole, transverse = (np.linalg.norm(each, 2, axis=(1, 2)) for each in (offsets, across))
    return np.maximum(transverse, whole / 2) / np.sqrt(corners.shape[1])


def _set_modes(elements: np.ndarray, hosts: np.ndarray) -> None:
    """Split the fractures' Green function into two terms of the form exp(-decay r) / r.

    With one continuum there is only the first, whose decay is (leakage / mobility)^½. A matrix
    that flows adds the second, which dies out once the two continua have come to one pressure.
    """
    leakage = hosts["leakage"] / hosts["mobility"]
    elements["decay"][:, 0] = np.sqrt(leakage)
    dual = (hosts["matrix_mobility"] > 0) & (hosts["transfer"] > 0)
    into_matrix = hosts["transfer"][dual] / hosts["mobility"][dual]
    out_of_matrix = hosts["transfer"][dual] / hosts["matrix_mobility"][dual]
    out_of_fractures = leakage[dual] + into_matrix
    gap = np.hypot(out_of_fractures - out_of_matrix, 2 * np.sqrt(into_matrix * out_of_matrix))
    fast = (out_of_fractures + out_of_matrix + gap) / 2
    slow = leakage[dual] * out_of_matrix / fast
    elements["decay"][dual] = np.sqrt(np.column_stack([slow, fast]))
    elements["share"][dual] = (fast - out_of_matrix) / gap

    shares = np.column_stack([1 - elements["share"], elements["share"]])
    tails = shares * np.minimum(elements["decay"] * elements["width"][:, None], 1) ** 2
    elements["reach"] = np.where(tails.sum(axis=1) > 2.5e-3, _LEAKY_REACH, _REACH)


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


def _face_walls(elements: np.ndarray, walls: Walls, dim: int) -> np.ndarray:
    """Turn each frame, so that its first axes are normal to the walls that matter most.

    The model may leave out a fault that is nearly open. So return, by element and ray, the level
    behind any such fault, or -1.
    """
    corners = np.array(list(itertools.product([-1.0, 1.0], repeat=dim)))
    directions = _unit(np.vstack([np.eye(dim), -np.eye(dim), corners]) @ np.eye(dim, 3))
    seen = _look(elements, walls, directions)

    # Free axes are turned all ways, so that sample points do not line up with a regular grid.
    turns = 2 * np.pi * np.arange(1, len(elements) + 1)[:, None]
    first = np.cos(turns * [_GOLDEN, _GOLDEN, 2**0.5] - [0, np.pi / 2, 0]) @ np.eye(3, dim)
    first = _unit(first @ np.eye(dim, 3))
    chosen = _best(seen.element, seen.effect, seen.effect > 0)
    first[seen.element[chosen]] = seen.normal[chosen]
    if dim == 2:
        second = np.cross([0, 0, 1], first)
    else:
        second = np.cos(turns * [3**0.5, 7**0.5, 11**0.5])
        oblique = abs((seen.normal * first[seen.element]).sum(axis=1)) < 0.8
        chosen = _best(seen.element, seen.effect, oblique)
        second[seen.element[chosen]] = seen.normal[chosen]
        second = _unit(np.einsum("eij,ej->ei", _across(first), second))
    turn = np.stack([first, second, np.cross(first, second)], axis=1)
    elements["frame"] = turn @ elements["frame"]

    rays, is_open = seen.hits["ray"], seen.jump < elements["width"][seen.element]
    faults = _best(rays, -seen.length, seen.jump > 0)
    faults = faults[is_open[faults]]
    levels = np.full((len(elements), len(directions)), -1)
    levels.flat[rays[faults]] = seen.hits["level"][faults]
    return levels


def _find_sides(elements: np.ndarray, walls: Walls, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Look both ways along each axis, and set the walls there. Return their hits and feet."""
    directions = (np.eye(dim, 3)[:, None] * [[-1], [1]]).reshape(-1, 3)
    seen = _look(elements, walls, directions)
    ray, facing = seen.hits["ray"], seen.cosine > _GRAZING
    # The inner wall is the passable one that matters most, or else the one where the ray ends.
    passable = seen.ratio > 0
    merit = np.where(passable, seen.effect, 0.02 * seen.effect)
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

    hits = np.zeros((len(elements), 3, 2, 2), HIT)
    feet = np.zeros((*hits.shape, 3))
    for number, rows in enumerate([inner, outer]):
        hits[(*places(rows), number)] = seen.hits[rows]
        feet[(*places(rows), number)] = seen.point[rows]
    return hits, feet


def _widen_slits(elements: np.ndarray) -> None:
    """Keep walls a thousandth of a width apart, as in a sharp corner they may not be."""
    sides, least = elements["sides"], 1e-3 * elements["width"][:, None, None]
    sides["inner"] += np.maximum(least - sides["inner"].sum(axis=2, keepdims=True), 0) / 2
    sides["outer"] = np.maximum(sides["outer"], sides["inner"] + least)
