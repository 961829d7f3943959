"""The part of Forchheimer's inertial pressure drop that the mesh cannot resolve.

Under the law -∇p = u/κ + βρ |u| u, an element's equation (near_field.py) gains a term C q |q|. The
mesh carries the inertial drop of the Gaussian source, and C is what the true source adds to that.

The model
---------
The flow is taken to be radial in the pipe's cross-section. At the distance r, it passes
through the arc ℓ(r) of the circle that the walls leave open. For an element of the length L, the
true velocity is then q / (L ℓ). The mesh's is q m / (L ℓₕ), where m(r) is the share of the Gaussian
within r. The Gaussian mean of the mesh's pressure weights its gradient by m once more, so

    C = βρ / L² ( ∫ e dr / ℓ², from the pipe's radius a,  -  ∫ eₕ m³ dr / ℓₕ², from 0 ),

with both integrals up to infinity, and no less than zero. The factor e allows for the uneven flow
where r is near the distance d of a closed wall. It is 1, plus 0.3 min(r/d, d/r)² for each such
wall. In 3D, and for a well, ℓₕ = ℓ and eₕ = e. A 2D mesh has no flow across its thickness H, so for
a pipe in it eₕ = 1, and ℓₕ is H for each open side. In particular:

    where the pipe is                  ℓ       C L² / βρ
    in unbounded rock                  2πr     (1/a - 0.6134/σ) / 4π²
    on a closed wall, or in a fault    πr      4 times that, for the inflow of one side
    in a closed right-angled corner    πr/2    16 times that
    midway in 2D, or if H ≪ σ in 3D    → 2H    1/(4π²a) - 0.13/H + 0.3316 σ/H²

Here 0.6134 = (3 - 3√2 + √3) √(π/2), and 0.3316 = ∫ (1 - erf³(x/√2)) dx / 4. In the first three
cases the flow is radial by symmetry, so C is exact at any rate, up to terms in (a/σ)⁶. Otherwise it
stands for the dissipation βρ ∫ |u|³ of the Darcy flow. It is within about 2% of that in a layer
with H > 5a, and 6% at any distance from one closed wall.

Lengths are true ones, and not the frame's, because β is a scalar. A negative skin widens a. A
positive skin is a linear resistance, and leaves C as it is.

What it leaves out
------------------
- Where the mobility varies around the pipe, slow flow crowds into the more permeable directions.
  C is then a lower estimate, which holds once inertia dominates near the pipe.
- Other elements, a held wall or leakage at a distance d change C by a share of the order of a/d.
- Along a thin layer, the term in σ/H² assumes equal inflows from both sides. It vanishes as the
  mesh is refined.
"""

import numpy as np

from dualporosity.backend.kernels import batches
from dualporosity.pipes.frames import (
    axis_cosines,
    cross_section_stretch,
    in_frame,
    is_upright,
    projections_across,
)
from dualporosity.pipes.walls import HUGE

#: The intervals of the radial quadrature: equal ones within the pipe, and geometric ones outside.
_INNER_INTERVALS, _OUTER_INTERVALS = 8, 400
#: The quadrature ends at this many times the larger of the width and a 2D mesh's thickness.
_RANGE = 20
#: The coefficient in e(r). It is fitted to the exact Darcy flow midway between two closed walls.
_UNEVEN = 0.3
#: Around a pipe that is shorter than its width, the flow spreads beyond the ends. The width is then
#: replaced by this share of the length Λ. In a thin layer, where the flow has the area
#: H (2Λ + 2πr), that gives the right drop: 0.3316 · 0.24 Λ / (HΛ)² = 1 / (4πH²Λ).
_SHORT_PIPE = 0.24


def inertial_factors(
    elements: np.ndarray, pipe_lengths: np.ndarray, is_half: np.ndarray
) -> np.ndarray:
    """Return C / βρ in 1/m³ for each of n elements.

    Args:
        elements: The `ELEMENT` records, of shape (n,).
        pipe_lengths: The whole uncased length of each element's pipe, in m.
        is_half: Marks the elements that stand for one side of a pipe that lies in a fault.
    """
    integrals = np.empty(len(elements))
    for batch in batches(len(elements), _OUTER_INTERVALS):
        integrals[batch] = _radial_integrals(elements[batch], pipe_lengths[batch], is_half[batch])
    return np.maximum(integrals, 0) / (elements["step"] ** 2).sum(axis=1)


def _radial_integrals(
    elements: np.ndarray, pipe_lengths: np.ndarray, is_half: np.ndarray
) -> np.ndarray:
    """Return the difference of the two integrals in C, in 1/m."""
    radii = elements["radius"] / cross_section_stretch(elements)
    thickness = elements["thickness"] / np.linalg.norm(elements["frame"][:, 2], axis=1)
    widths = np.maximum(_true_widths(elements, pipe_lengths), 2 * radii)
    walls = _cross_section_walls(elements, is_half)

    # At the geometric mean of an interval's ends, one node integrates both 1 and 1/r² exactly.
    limits = _RANGE * np.maximum(widths, thickness)
    inner_ends = np.linspace(0, radii, _INNER_INTERVALS + 1, axis=1)
    outer_ends = np.geomspace(radii, limits, _OUTER_INTERVALS + 1, axis=1)
    inner_nodes = (inner_ends[:, :-1] + inner_ends[:, 1:]) / 2
    outer_nodes = np.sqrt(outer_ends[:, :-1] * outer_ends[:, 1:])
    r = np.hstack([inner_nodes, outer_nodes])
    dr = np.hstack([np.diff(inner_ends), np.diff(outer_ends)])

    arcs = _open_arcs(walls, r)
    unevenness = _unevenness(walls, r)
    mesh_arcs, mesh_unevenness = arcs, unevenness
    if (is_midway := (thickness > 0) & ~is_upright(elements)).any():
        in_plane = walls[:, 0, :, None]
        open_sides = np.where(r[:, None] < in_plane["inner"], 1, _openness(in_plane, r[:, None]))
        mesh_arcs = np.where(is_midway[:, None], thickness[:, None] * open_sides.sum(axis=1), arcs)
        mesh_unevenness = np.where(is_midway[:, None], 1, unevenness)
    masses = mesh_arcs * np.exp(-0.5 * (r / widths[:, None]) ** 2) * dr
    enclosed = (masses.cumsum(axis=1) - masses / 2) / masses.sum(axis=1, keepdims=True)
    true_drop = (dr * unevenness / arcs**2)[:, _INNER_INTERVALS:].sum(axis=1)
    mesh_drop = (dr * mesh_unevenness * enclosed**3 / mesh_arcs**2).sum(axis=1)
    return true_drop - mesh_drop


def _true_widths(elements: np.ndarray, pipe_lengths: np.ndarray) -> np.ndarray:
    """Return each Gaussian's largest standard deviation across the pipe, capped for short pipes."""
    # Darcy's flow is isotropic in the frame, so shortness is judged there.
    steps = elements["step"]
    stretch = np.linalg.norm(in_frame(elements, steps), axis=1) / np.linalg.norm(steps, axis=1)
    lengths = stretch * pipe_lengths
    # An element's line runs for these lengths between the two walls on each axis.
    cosines = axis_cosines(elements)
    chords = elements["sides"]["inner"].sum(axis=2) / np.maximum(cosines, 1 / HUGE)
    chords = np.take_along_axis(chords, np.argsort(cosines, axis=1), axis=1)
    # A pipe that reaches the walls at both its ends is continued by its mirror images.
    is_endless = lengths > 0.99 * chords[:, 2]
    straight = np.minimum(np.where(is_endless, HUGE, lengths), chords[:, :2].min(axis=1))
    widths = np.minimum(elements["width"], _SHORT_PIPE * straight)

    across = projections_across(steps) @ np.linalg.inv(elements["frame"])
    return widths * np.linalg.norm(across, 2, axis=(1, 2))


def _cross_section_walls(elements: np.ndarray, is_half: np.ndarray) -> np.ndarray:
    """Return the `SIDE` records beside each element, in true lengths, by (element, axis, side).

    The two axes are those most nearly at right angles to the element. The first has the wider gap
    between its walls or, for a 2D mesh, lies in its plane.
    """
    sides = elements["sides"].copy()
    stretch = np.linalg.norm(elements["frame"], axis=2)[..., None]
    sides["inner"] /= stretch
    sides["jump"] /= stretch
    sides["leak"] *= stretch

    # The two halves of a pipe in a fault meet at its axis, and neither draws on the other's side.
    halves = np.flatnonzero(is_half)
    faults = halves, 0, sides["inner"][halves, 0].argmin(axis=1)
    for name in ("inner", "ratio", "leak"):
        sides[name][faults] = 0

    rows = np.arange(len(elements))
    gaps = sides["inner"].sum(axis=2)
    gaps[elements["thickness"] > 0, 2] = -1
    gaps[rows, axis_cosines(elements).argmax(axis=1)] = -2
    walls = sides[rows[:, None], np.argsort(-gaps, axis=1)[:, :2]]
    # The water must come from somewhere, so a cross-section with walls all round is opened.
    walls["inner"][rows, 0, walls["inner"][:, 0].argmax(axis=1)] = HUGE
    return walls


def _openness(walls: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Return the weight of an arc behind a wall: its admittance at the scale r, and at most one."""
    through = walls["ratio"] / (1 + walls["ratio"] * walls["jump"] / r)
    return np.minimum(through + walls["leak"] * r, 1)


def _unevenness(walls: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Return e(r) for walls of shape (n, 2, 2), and radii of shape (n, nodes)."""
    walls = walls[..., None]
    radii = r[:, None, None]
    nearness = np.minimum(walls["inner"], radii) / np.maximum(walls["inner"], radii)
    return 1 + _UNEVEN * ((1 - _openness(walls, radii)) * nearness**2).sum(axis=(1, 2))


def _open_arcs(walls: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Return ℓ(r) for walls of shape (n, 2, 2), and radii of shape (n, nodes)."""
    walls = walls[..., None]
    radii = r[:, None, None]
    hidden = np.arccos(np.minimum(walls["inner"] / radii, 1))
    openness = _openness(walls, radii)
    # Each quadrant lies between one wall of each axis. Its angle is split by which of them hide it.
    first, second = hidden[:, 0, :, None], hidden[:, 1, None]
    first_weight, second_weight = openness[:, 0, :, None], openness[:, 1, None]
    behind_both = np.maximum(first + second - np.pi / 2, 0)
    angles = np.maximum(np.pi / 2 - first - second, 0)
    angles += first_weight * (first - behind_both) + second_weight * (second - behind_both)
    angles += first_weight * second_weight * behind_both
    return r * angles.sum(axis=(1, 2))
