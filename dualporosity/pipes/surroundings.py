"""Idealise the rock around each element, so that its Green function is known.

The idealised rock has the properties of the cell that holds the element's centre. In the element's
frame it is isotropic (frames.py), and its walls are planes that are normal to the three axes
(sides.py). A 2D mesh is a layer between two closed walls. A pipe lies midway between them, and a
well runs from one to the other.

The result is one `ELEMENT` record for each element, which is all that the near field and the
regularised sources depend on.
"""

from typing import NamedTuple

import numpy as np

from dualporosity.pipes.frames import (
    cell_size,
    cross_section_stretch,
    is_upright,
    isotropic_frames,
)
from dualporosity.pipes.sides import SIDE, align_frames, find_sides
from dualporosity.pipes.walls import Walls

#: An element's width is at least this many radii of the pipe.
LEAST_RADII = 2.0
#: The near field is cut off at this many widths. It has a longer tail in leaky rock.
_REACH, _LEAKY_REACH = 4.2, 6.5
#: In 2D it reaches at least this many thicknesses, over which the flow converges on the pipe.
_REACH_IN_THICKNESSES = 1.3
#: A leaky layer is thin while its thickness times its leakance, over its mobility, is below this.
_THIN_LAYER = 0.3
#: An element's centre is moved this fraction of the way to its cell's centroid. One that lies in a
#: facet is then clearly on one side of it.
INSET = 1e-5

#: An element with its idealised rock. The record matches `Element` in images.h. Saved solutions
#: hold these records as rows of numbers, so the layout is part of the file format.
ELEMENT = np.dtype(
    [
        ("centre", float, 3),  # in the mesh's coordinates, m
        ("step", float, 3),  # from its start to its end, in the mesh's coordinates
        ("frame", float, (3, 3)),  # F, which takes such a step to the element's own coordinates
        ("radius", float),  # of the pipe in the frame, widened by a negative skin
        ("width", float),  # σ, the standard deviation of its Gaussian in the frame
        ("reach", float),  # the range of its near field, in widths
        ("mobility", float),  # κ, m²/(Pa s)
        ("decay", float, 2),  # λ₀ and λ₁ of `_set_modes`, 1/m
        ("share", float),  # θ of `_set_modes`
        ("thickness", float),  # of a 2D mesh, in the frame; zero in 3D
        ("sides", SIDE, (3, 2)),  # by axis, and then backwards and forwards
    ]
)


def as_table(elements: np.ndarray) -> np.ndarray:
    """View `ELEMENT` records as rows of plain numbers, for saving."""
    return elements.view(float).reshape(-1, ELEMENT.itemsize // 8)


def as_records(table: np.ndarray) -> np.ndarray:
    """View the rows of a saved table as `ELEMENT` records."""
    return np.ascontiguousarray(table).view(ELEMENT)[:, 0]


class Surroundings(NamedTuple):
    """The idealised rock around n elements. It is the same on all ranks.

    Attributes:
        elements: The `ELEMENT` records, of shape (n,).
        hits: The `HIT` of each wall, of shape (n, 3, 2, 2), by (element, axis, side, inner or
            outer). It names the facet of the mesh that the plane stands for.
        hit_points: The point at which each of those facets was met, of shape (n, 3, 2, 2, 3).
        datums: A row for each element, with the pressure datums of the rock that its source may
            reach. The row starts with the element's own datum, which also pads it.
        leakage: c/κ in 1/m² for each element, with that of any leaky walls of a thin layer.
    """

    elements: np.ndarray
    hits: np.ndarray
    hit_points: np.ndarray
    datums: np.ndarray
    leakage: np.ndarray


def idealise(
    walls: Walls,
    hosts: np.ndarray,
    centres: np.ndarray,
    steps: np.ndarray,
    radii: np.ndarray,
    cell_sizes: np.ndarray,
    thickness: float,
    least_reach: float = 0.0,
) -> Surroundings:
    """Return the idealised rock around n elements. Collective.

    Args:
        hosts: The `CELL` record of the cell that holds each element's centre.
        centres: Each element's centre, in m, as (n, dim).
        steps: Its end less its start, as (n, 3).
        radii: The true radius of the pipe at each element, in m.
        cell_sizes: Each element's width, as a multiple of its `cell_size`.
        thickness: The thickness of a 2D mesh, in m. It is not used in 3D.
        least_reach: The least range of the near field, in widths.
    """
    dim = centres.shape[1]
    elements = np.zeros(len(hosts), ELEMENT)
    elements["centre"][:, :dim] = centres
    elements["centre"] += INSET * (hosts["corners"].mean(axis=1) - elements["centre"])
    elements["step"] = steps
    elements["mobility"] = hosts["mobility"]
    elements["frame"] = isotropic_frames(hosts, elements["step"], dim)
    elements["radius"] = radii * cross_section_stretch(elements)
    resolved = cell_sizes * cell_size(elements, hosts["corners"][:, : dim + 1])
    elements["width"] = np.maximum(resolved, LEAST_RADII * elements["radius"])
    if dim == 2:
        elements["thickness"] = thickness * elements["frame"][:, 2, 2]

    # The modes set the reach of the rays, and the walls that the rays find may change the modes.
    leakage = hosts["leakage"] / hosts["mobility"]
    _set_modes(elements, hosts, leakage, least_reach)
    behind_open_faults = align_frames(elements, walls, dim)
    hits, hit_points = find_sides(elements, walls, dim)
    leakage = leakage + _close_thin_layers(elements)
    _set_modes(elements, hosts, leakage, least_reach)
    if dim == 2:
        elements["sides"]["inner"][:, 2] = elements["thickness"][:, None] / 2
    return _with_datums(elements, hosts, hits, hit_points, behind_open_faults, leakage)


def idealise_in_plane(walls: Walls, hosts: np.ndarray, elements: np.ndarray) -> Surroundings:
    """Find the walls around upright elements in a 3D mesh, within the plane of each one's layer.

    The records must have all but their `sides`, which are set in place. This is collective.
    """
    behind_open_faults = align_frames(elements, walls, 2)
    hits, hit_points = find_sides(elements, walls, 2)
    # There are fewer rays in a plane, and the rows must be as long as those of other elements.
    behind_open_faults = np.pad(behind_open_faults, [(0, 0), (0, 6)], constant_values=-1)
    return _with_datums(elements, hosts, hits, hit_points, behind_open_faults, np.zeros(len(hosts)))


def _with_datums(
    elements: np.ndarray,
    hosts: np.ndarray,
    hits: np.ndarray,
    hit_points: np.ndarray,
    behind_open_faults: np.ndarray,
    leakage: np.ndarray,
) -> Surroundings:
    """Complete the surroundings with the datums that each source may reach."""
    is_passable = elements["sides"]["ratio"] > 0
    behind_inner_walls = np.where(is_passable, hits["datum"][..., 0], -1).reshape(-1, 6)
    datums = np.column_stack([hosts["datum"], behind_inner_walls, behind_open_faults])
    datums = np.where(datums < 0, datums[:, :1], datums)
    return Surroundings(elements, hits, hit_points, datums, leakage)


def _close_thin_layers(elements: np.ndarray) -> np.ndarray:
    """Close the leaky walls of thin layers in place. Return the c/κ, in 1/m², that replaces them.

    The pressure hardly varies across such a layer, so a leakage within it is as exact as hundreds
    of images.
    """
    sides = elements["sides"]
    gap = sides["inner"].sum(axis=2)
    leak = sides["leak"].sum(axis=2)
    is_thin = (sides["ratio"] == 0).all(axis=2) & (gap < elements["width"][:, None])
    is_thin &= gap * leak < _THIN_LAYER
    sides["leak"][is_thin] = 0
    return np.where(is_thin, leak / (gap * (1 + gap * leak / 3)), 0).sum(axis=1)


def _set_modes(
    elements: np.ndarray, hosts: np.ndarray, leakage: np.ndarray, least_reach: float
) -> None:
    """Set the elements' `decay`, `share` and `reach` in place, given the leakage c/κ in 1/m².

    The Green function of the fractures' pressure is

        ((1 - θ) exp(-λ₀ r) + θ exp(-λ₁ r)) / (4π κ r).

    With one continuum, θ = 0 and λ₀² = c/κ. A matrix of the mobility κₘ, with the transfer
    coefficient T, makes λ₀² and λ₁² the eigenvalues of [[(c + T)/κ, -T/κ], [-T/κₘ, T/κₘ]]. The
    faster mode dies out where the two continua have come to one pressure.
    """
    elements["decay"][:, 0] = np.sqrt(leakage)
    dual = (hosts["matrix_mobility"] > 0) & (hosts["transfer"] > 0)
    into_matrix = hosts["transfer"][dual] / hosts["mobility"][dual]
    out_of_matrix = hosts["transfer"][dual] / hosts["matrix_mobility"][dual]
    out_of_fractures = leakage[dual] + into_matrix
    gap = np.hypot(out_of_fractures - out_of_matrix, 2 * np.sqrt(into_matrix * out_of_matrix))
    fast = (out_of_fractures + out_of_matrix + gap) / 2
    slow = leakage[dual] * out_of_matrix / fast  # from the determinant, to avoid cancellation
    elements["decay"][dual] = np.sqrt(np.column_stack([slow, fast]))
    elements["share"][dual] = (fast - out_of_matrix) / gap

    shares = np.column_stack([1 - elements["share"], elements["share"]])
    tails = shares * np.minimum(elements["decay"] * elements["width"][:, None], 1) ** 2
    reach = np.where(tails.sum(axis=1) > 2.5e-3, _LEAKY_REACH, _REACH)
    across_layer = _REACH_IN_THICKNESSES * elements["thickness"] / elements["width"]
    across_layer[is_upright(elements)] = 0
    elements["reach"] = np.maximum(np.maximum(reach, least_reach), across_layer)
