"""The near field of pipes: the part of the rock's pressure that the mesh cannot resolve.

A pipe is a chain of line sources, its elements, each with a uniform inflow q (m³/s). Their pressure
is singular, so it is split into a smooth and a short-range part, as in Ewald summation and in
particle-mesh codes. The mesh solves for the smooth part, and this module sums the other.

The split
---------
Lengths are in an element's frame, in which the rock is isotropic with the mobility κ (frames.py).
With H(s) for the heat kernel, a source δ has the pressure ∫ H(s) δ ds / κ, from s = 0 to infinity.
The mesh is given the regularised source H(σ²/2) δ. That is a Gaussian whose standard deviation σ,
the element's width, the cells can resolve (spreading.py). The same Gaussian averages the mesh's
pressure for the element. Between two elements i and j, the mesh therefore lacks the integral up to
s = w² = (σᵢ² + σⱼ²) / 2. For two points at a distance r in unbounded rock, that is

    g(r) = erfc(r / 2w) / 4πr,

which dies out within a few w. A leakage c turns 1/r into exp(-λr)/r, with λ² = c/κ, and a matrix
that flows adds a second term of that form (surroundings.py). near_field.c has the full kernel.

The equation of an element
--------------------------
With p̄ᵢ for the Gaussian mean of the mesh's pressure, and pᵢ for the pressure in the pipe,

    p̄ᵢ - pᵢ = Rᵢ qᵢ + Σⱼ Mᵢⱼ qⱼ,

    Rᵢ = det Fᵢ (skinᵢ + 1/4) / (2π κᵢ Lᵢ),        Mᵢⱼ = det Fᵢ ⟨g⟩ᵢⱼ / κⱼ.

Fᵢ is the matrix of the frame, and Lᵢ the element's length in it. ⟨g⟩ᵢⱼ is the mean of g over both
elements, summed over the mirror images in the walls around element i (images.h). Its singular term
is taken no nearer to a source's axis than e^¼ times the pipe's radius, and the 1/4 in R is the ring
of rock between those two radii. M is the interference, and includes j = i. Tips, gaps, junctions
and close wells all follow from it, and need no rule of their own.

For a long straight pipe of the radius a, with a uniform inflow in unbounded isotropic rock, the
two terms add up to Peaceman's well model,

    p̄ - p = q (ln(r₀ / a) + skin) / (2π κ L),        r₀ = 2 exp(-γ/2) σ ≈ 1.499 σ,

up to terms in (a/σ)². γ is Euler's constant. The equivalent radius r₀ belongs to the Gaussian, and
not to the shape of a cell.

M is sparse, because g has a short range, and because distant elements are summed in clusters
(clusters.py). inertia.py gives the further drop under Forchheimer's law, and lag.py the way in
which the near field forms in time.
"""

import numpy as np
from mpi4py import MPI

from dualporosity.pipes.frames import axis_cosines, in_frame, is_upright
from dualporosity.pipes.integration import RING, integrate_pairs

#: The least value of 2πκL R. Only a pipe that touches a held pressure comes down to it.
_LEAST_RING = 1e-2


class NearField:
    """The resistances R and the interference M of n elements. Construction is collective.

    The rows of M are dealt out to the ranks in turn. All attributes are the same on all ranks.

    Args:
        elements: The `ELEMENT` records, of shape (n,).
        skin: Each element's skin factor, or zero if that is negative. A negative skin has already
            widened the element's radius.
        is_half: Marks the elements that stand for one side of a pipe that lies in a fault.
        is_layered: Marks the elements whose interference with each other layered.py gives.

    Attributes:
        resistance: R in Pa s/m³, of shape (n,): the resistance of the skin and of the ring, which
            only the element's own inflow crosses.
        ring_resistance: The ring's part of that.
        even_inflow: 2πκL / det F in m³/(Pa s), of shape (n,). Inflows in these proportions give
            about the same drop everywhere along a straight well.
        touches_held: Marks the elements that have a held pressure within their radius.
    """

    def __init__(
        self,
        elements: np.ndarray,
        skin: np.ndarray,
        is_half: np.ndarray,
        is_layered: np.ndarray,
        comm: MPI.Comm,
    ) -> None:
        self.elements = elements
        self.comm = comm
        self.skin = skin
        self.is_layered = is_layered
        self._pairs, rings = integrate_pairs(elements, is_layered, comm)
        self._couplings = self._pairs.left_factor(self._pairs.values[:, 0])

        volume_ratio = np.linalg.det(elements["frame"])
        lengths = np.linalg.norm(in_frame(elements, elements["step"]), axis=1)
        self.even_inflow = 2 * np.pi * elements["mobility"] * lengths / volume_ratio
        # One side of a pipe has half of its circumference, and so twice its resistance.
        logarithms = np.where(is_half, 2 * (skin + RING), skin + rings)
        self.resistance = np.maximum(logarithms, _LEAST_RING) / self.even_inflow
        skin_resistance = np.where(is_half, 2, 1) * skin / self.even_inflow
        self.ring_resistance = np.maximum(self.resistance - skin_resistance, 0)
        self.touches_held = _touches_held(elements)

    def convergence(self, relative: np.ndarray) -> np.ndarray:
        """Return what R + M lacks where the rock is `relative` times a 2D model's thickness.

        The flow converges on a pipe of the radius a within the true thickness b. That acts as a
        skin of ln(b / 2πa). A well spans the thickness, and lacks nothing.
        """
        ratios = self.elements["thickness"] / (2 * np.pi * self.elements["radius"])

        def skins(share: np.ndarray | float) -> np.ndarray:
            return share * (np.log(np.maximum(share * ratios, 1)) + self.skin)

        return (skins(relative) - skins(1.0)) / self.even_inflow * ~is_upright(self.elements)

    def interference(self, inflows: np.ndarray) -> np.ndarray:
        """Return this rank's rows of M q in Pa, and zeros elsewhere, for all n inflows in m³/s.

        The call is local. The caller sums the result over the ranks.
        """
        drops = np.zeros(len(inflows))
        drops[self._pairs.rows] = self._couplings @ (self._pairs.strengths @ inflows)
        return drops


def _touches_held(elements: np.ndarray) -> np.ndarray:
    """Mark the elements that run along a held wall, closer to it than their radius."""
    sides = elements["sides"]
    radii = elements["radius"][:, None, None]
    runs_along = axis_cosines(elements)[..., None] < 0.5
    is_close = sides["inner"] < radii
    is_held = sides["leak"] * radii > 1
    return (runs_along & is_close & is_held).any(axis=(1, 2))
