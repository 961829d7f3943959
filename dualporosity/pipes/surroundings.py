"""The idealised rock around each element, in which its near field is known.

In the element's own frame the rock is isotropic (frames.py), and its walls are planes across the
three axes (sides.py). A 2D mesh is a layer between two closed walls.
"""

from typing import NamedTuple

import numpy as np

from dualporosity.pipes.frames import cell_size, cross_section_stretch, isotropic_frames
from dualporosity.pipes.sides import SIDE, face_walls, find_sides
from dualporosity.pipes.walls import Walls

#: The standard deviation of an element's spread source: so many standard deviations of its cell's
#: corners over the degree, and at least so many radii of the pipe.
_CELL_WIDTHS, _RADII = 2.0, 2.0
#: The near field ends at this many standard deviations. It has a longer tail in leaky rock.
_REACH, _LEAKY_REACH = 4.2, 6.5
#: In 2D it also reaches so many thicknesses, over which the flow converges on the pipe.
_THICKNESSES = 1.3
#: A layer is thin while its thickness times its leakance is less than this share of its mobility.
_THIN_LAYER = 0.3
#: An element lies this share of its cell inside it, and so on one side of a facet that it is in.
_INSIDE = 1e-5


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


def as_table(elements: np.ndarray) -> np.ndarray:
    """View `ELEMENT` records as rows of plain numbers, for saving."""
    return elements.view(float).reshape(-1, ELEMENT.itemsize // 8)


def as_records(table: np.ndarray) -> np.ndarray:
    """Undo `as_table`."""
    return np.ascontiguousarray(table).view(ELEMENT)[:, 0]


class Surroundings(NamedTuple):
    """The model of the rock around some elements. It is the same on all ranks.

    Attributes:
        elements: An `ELEMENT` record for each.
        hits: The `HIT` of each wall, by (element, axis, side, inner or outer).
        feet: The point where each of those walls was met.
        datums: For each element, the pressure datums that its water comes from. A row starts with
            its own datum, which also pads it.
    """

    elements: np.ndarray
    hits: np.ndarray
    feet: np.ndarray
    datums: np.ndarray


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
    elements["frame"] = isotropic_frames(hosts, elements["step"], dim)
    elements["radius"] = radii * cross_section_stretch(elements)
    resolved = _CELL_WIDTHS / degree * cell_size(elements, hosts["corners"][:, : dim + 1])
    elements["width"] = np.maximum(resolved, _RADII * elements["radius"])
    if dim == 2:
        elements["thickness"] = thickness * elements["frame"][:, 2, 2]
    leakage = hosts["leakage"] / hosts["mobility"]
    _set_modes(elements, hosts, leakage)

    behind_open_walls = face_walls(elements, walls, dim)
    hits, feet = find_sides(elements, walls, dim)
    _set_modes(elements, hosts, leakage + _close_thin_layers(elements))
    if dim == 2:
        elements["sides"]["inner"][:, 2] = elements["thickness"][:, None] / 2
    passable = elements["sides"]["ratio"] > 0
    behind_inner_walls = np.where(passable, hits["datum"][..., 0], -1).reshape(-1, 6)
    datums = np.column_stack([hosts["datum"], behind_inner_walls, behind_open_walls])
    return Surroundings(elements, hits, feet, np.where(datums < 0, datums[:, :1], datums))


def _close_thin_layers(elements: np.ndarray) -> np.ndarray:
    """Close the leaky walls of any thin layer. Return the leakage that stands for them.

    The pressure hardly varies across such a layer, so that is as exact as hundreds of images.
    """
    sides = elements["sides"]
    gap, leak = sides["inner"].sum(axis=2), sides["leak"].sum(axis=2)
    thin = (sides["ratio"] == 0).all(axis=2) & (gap < elements["width"][:, None])
    thin &= gap * leak < _THIN_LAYER
    sides["leak"][thin] = 0
    return np.where(thin, leak / (gap * (1 + gap * leak / 3)), 0).sum(axis=1)


def _set_modes(elements: np.ndarray, hosts: np.ndarray, leakage: np.ndarray) -> None:
    """Split the fractures' Green function into two terms of the form exp(-decay r) / r.

    With one continuum there is only the first, whose decay is (leakage / mobility)^½. A matrix
    that flows adds the second, which dies out once the two continua have come to one pressure.
    `leakage` is over the mobility. The modes set the reach too.
    """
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
    reach = np.where(tails.sum(axis=1) > 2.5e-3, _LEAKY_REACH, _REACH)
    elements["reach"] = np.maximum(reach, _THICKNESSES * elements["thickness"] / elements["width"])
