"""The elements through which pipes and wells are open to macrofractures.

Such an *opening* has no near field in the rock. It draws on the macrofracture's own unknowns, and
its resistance R is what those cannot resolve of the flow towards it. With T = ka/μ:

- **A point in 2D.** The pressure has a kink there. The opening draws on the two ends of its
  element, and on the pressure's bubble between them. R is the exact response of the element, less
  its discrete one, so steady flow along the macrofracture is exact.
- **A point in 3D.** The source is spread as a Gaussian of the width σ, as near_field.py describes
  for the rock, and R = ln(r₀/r_w) / 2πT with r₀ = 1.499 σ.
- **A line in 3D.** With the same Gaussian, R = σ / (√π T L) for the length L.

In 2D a pipe lies midway in the thickness b, so the flow also converges on it within the
macrofracture's own plane. That adds ln(b / 2πr_w) / 2πT at a crossing, and b / 12TL along a line.

On scales above ℓ = T/2κ, the rock carries more than the macrofracture does. Where ℓ is below the
mesh's size or a few diameters, an element that lies along it stays a source in the rock. Its radius
then grows by Prats's effective radius of a long fracture, exp(-γ) ℓ. The mesh has a part of that
gain already, which a skin takes back.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.special import exp1, ndtr, ndtri

from dualporosity.discretisation.macrofractures.flow import TangentialFlow
from dualporosity.discretisation.macrofractures.mouths import MouthKind
from dualporosity.discretisation.spaces import quadrature
from dualporosity.mesh.data import lengths
from dualporosity.pipes.meetings import pairs_within
from dualporosity.pipes.rock import Rock
from dualporosity.pipes.surroundings import LEAST_RADII

#: A bore opens into a macrofracture whose ℓ is this share of its elements, and so many diameters.
_LEAST_REACH, _LEAST_DIAMETERS = 0.4, 10
#: An opening has at least the resistance of this share of its macrofracture's element.
_LEAST_SHARE = 1e-3
#: A Gaussian is this wide, in its element's sizes over k + 1, and is cut off at so many widths.
_WIDTH, _REACH = 1.0, 4.5
#: A line in 2D is blurred by only this share of that width, which its quadrature needs.
_BLUR = 0.2
#: The degree of the rule that integrates a Gaussian.
_RULE = 20
#: A Gaussian covers the elements whose normals have at least this cosine with its own.
_LEAST_COSINE = 0.7


class Shapes(NamedTuple):
    """The m openings, as `Exchange` has placed them.

    Attributes:
        meetings: The `MEETING` of each.
        steps: Its end less its start, as (m, 3).
        radii: The radius of its bore, in m.
        hosts: The `CELL` record of the rock beside it.
    """

    meetings: np.ndarray
    steps: np.ndarray
    radii: np.ndarray
    hosts: np.ndarray


def reaches(meetings: np.ndarray, mobility: np.ndarray) -> np.ndarray:
    """Return ℓ in m, beside rock of some mobility."""
    return meetings["transmissivity"] / (2 * mobility)


def effective_radius(reach: np.ndarray) -> np.ndarray:
    """Return the radius in m of a source in the rock that acts as a macrofracture of some ℓ."""
    return np.exp(-np.euler_gamma) * reach


def resolved_skin(reach: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Return by how much such a macrofracture lowers 2πκ times a Gaussian source's resistance.

    That is the integral of ℓ erfc²(qσ/√2) / (1 + ℓq) over the wavenumbers q, which this form
    matches to first order in ℓ/σ.
    """
    return np.log1p(2 * (np.sqrt(2) - 1) / np.sqrt(np.pi) * reach / width)


def is_resolved(meetings: np.ndarray, mobility: np.ndarray, diameters: np.ndarray) -> np.ndarray:
    """Mark the meetings whose macrofractures conduct on the scales of the mesh and of the bore."""
    least = np.maximum(_LEAST_REACH * meetings["size"], _LEAST_DIAMETERS * diameters)
    return reaches(meetings, mobility) > least


class Openings:
    """The weights and the resistances of m openings. Making them is collective.

    Attributes:
        weights: A sparse matrix with a row for each opening, and a column for each trace of this
            rank's `MacrofracturePart`. The rows sum to one over the ranks.
        resistance: R in Pa s/m³, without any skin.
        resolved_from: The time after a change from which the cells beside each macrofracture
            resolve the flow into it, in s.
    """

    def __init__(self, shapes: Shapes, rock: Rock, flow: TangentialFlow) -> None:
        self._flow = flow
        self._layout = rock.layout
        self._spaces = rock.operator.forms.spaces
        dim = self._spaces.dim
        meetings = shapes.meetings
        self._tiles = flow.elements.count, 1 + dim, self._spaces.trace_basis.size
        self._shape = len(meetings), int(np.prod(self._tiles))
        is_line = meetings["is_along"] & shapes.steps[:, :dim].any(axis=1)
        line_lengths = np.where(is_line, lengths(shapes.steps), np.inf)
        widths = _WIDTH * meetings["size"] / (self._spaces.degree + 1)
        # Each of these is R times T, in which T is for the whole thickness of a 2D model.
        if dim == 2:
            self.weights, scaled = self._points(meetings, np.flatnonzero(~is_line))
            self.weights += self._gaussians(shapes, _BLUR * widths, is_line, is_line)[0]
            thickness = self._layout.thickness * shapes.hosts["thickness"]
            choke = np.log(np.maximum(thickness / (2 * np.pi * shapes.radii), 1)) / (2 * np.pi)
            scaled += thickness * np.where(meetings["is_along"], 0, choke)
            scaled += (thickness**2 / 12 + 10 * _LEAST_SHARE * meetings["size"] ** 2) / line_lengths
            scaled = np.maximum(scaled, _LEAST_SHARE * meetings["size"])
        else:
            widths = np.maximum(widths, LEAST_RADII * shapes.radii)
            self.weights, covered = self._gaussians(shapes, widths, np.ones_like(is_line), is_line)
            scaled = np.where(
                is_line,
                widths / (np.sqrt(np.pi) * line_lengths),
                _logarithms(shapes, widths, covered) / (2 * np.pi),
            )
        self.resistance = scaled / (meetings["transmissivity"] * self._layout.thickness)
        self.resolved_from = _diffusion_times(shapes, dim) / (2 * self._spaces.degree) ** 2

    def _matrix(self, rows: np.ndarray, elements: np.ndarray, values: np.ndarray) -> csr_array:
        """Sum weights, by (pair, the first of an element's traces), into rows of `weights`."""
        count = values.shape[1]
        columns = self._tiles[1] * self._tiles[2] * elements[:, None] + np.arange(count)
        return coo_array(
            (values.ravel(), (rows.repeat(count), columns.ravel())), self._shape
        ).tocsr()

    def _points(self, meetings: np.ndarray, rows: np.ndarray) -> tuple[csr_array, np.ndarray]:
        """Return the weights of some points in 2D, and R T for each opening, or 0 for others."""
        flow, basis = self._flow, self._spaces.trace_basis
        facets = flow.elements
        rows = rows[np.isin(meetings["order"][rows], facets.order)]
        by_order = np.argsort(facets.order)
        own = by_order[np.searchsorted(facets.order, meetings["order"][rows], sorter=by_order)]
        beyond = (meetings["point"][rows, None, :2] - facets.corners[own]) * facets.outward[own]
        sizes = facets.sizes[own, None]
        shares = np.clip(1 + beyond.sum(axis=2) / sizes, 0, 1)
        shares /= shares.sum(axis=1, keepdims=True)

        is_plain = (flow.mouths.kinds <= MouthKind.FREE) & ~flow.is_blocked
        is_plain &= flow.ridge_datums == flow.datums[:, None]
        on_ridges = shares * is_plain[own]
        bubbles = basis(shares) - on_ridges @ flow.reference.restrictions[:, 0]

        transmissivity, sizes = flow.transmissivity[own], sizes[:, 0]
        to_ends = transmissivity[:, None] / flow.conductances[own] - shares * sizes[:, None]
        exact = to_ends.prod(axis=1) / to_ends.sum(axis=1)
        gradient = flow.matrices.gradient[own, :, : basis.size]
        stiffness = gradient.swapaxes(1, 2) @ flow.matrices.inverse[own] @ gradient
        responses = np.linalg.solve(stiffness, bubbles[..., None])[..., 0]
        discrete = transmissivity * (bubbles * responses).sum(axis=1)
        # A mixed method can be too soft. A lesser bubble then keeps R positive.
        room = np.maximum(exact - _LEAST_SHARE * sizes, 0)
        is_soft = is_plain[own].all(axis=1) & (discrete > room)
        squares = np.divide(room, discrete, out=np.ones(len(rows)), where=is_soft)

        tiles = np.zeros((len(rows), *self._tiles[1:]))
        tiles[:, 0] = np.sqrt(squares)[:, None] * bubbles
        tiles[:, 1:, 0] = on_ridges
        scaled = np.zeros(len(meetings))
        scaled[rows] = exact - squares * discrete
        values = tiles.reshape(len(rows), self._tiles[1] * self._tiles[2])
        return self._matrix(rows, own, values), self._layout.comm.allreduce(scaled)

    def _gaussians(
        self, shapes: Shapes, widths: np.ndarray, chosen: np.ndarray, is_line: np.ndarray
    ) -> tuple[csr_array, np.ndarray]:
        """Spread the `chosen` openings. Also return the integral of each one's unscaled source."""
        facets, meetings = self._flow.elements, shapes.meetings
        dim = self._spaces.dim
        steps = shapes.steps[:, :dim] * is_line[:, None]
        centres = meetings["point"][:, :dim]
        radii = _REACH * widths + lengths(steps) / 2 + 2 * meetings["size"]
        middles = facets.corners.mean(axis=1)
        rows, own = pairs_within(centres[chosen], radii[chosen], middles)
        rows = np.flatnonzero(chosen)[rows]
        normals = meetings["normal"][rows, :dim]
        gaps = middles[own] - centres[rows]
        is_same = facets.group[own] == meetings["group"][rows]
        is_same &= self._flow.datums[own] == meetings["datum"][rows]
        is_same &= abs((facets.normals[own] * normals).sum(axis=1)) > _LEAST_COSINE
        is_same &= abs((gaps * normals).sum(axis=1)) < 0.2 * lengths(gaps) + shapes.radii[rows]
        is_same |= facets.order[own] == meetings["order"][rows]
        rows, own, normals = rows[is_same], own[is_same], normals[is_same]

        points, weights = quadrature(dim - 1, _RULE)
        offsets = (points @ facets.corners[own] - centres[rows, None]) / widths[rows, None, None]
        offsets -= (offsets @ normals[..., None]) * normals[:, None]
        half_lengths = np.maximum(lengths(steps[rows]) / (2 * widths[rows]), 1e-3)[:, None]
        directions = steps[rows] / np.maximum(lengths(steps[rows]), 1e-300)[:, None]
        along = (offsets @ directions[..., None])[..., 0]
        density = np.exp((along**2 - (offsets**2).sum(axis=2)) / 2)
        density *= (
            ndtr(half_lengths - abs(along)) - ndtr(-half_lengths - abs(along))
        ) / half_lengths
        density *= (
            weights * facets.areas[own, None] / (2 * np.sqrt(2 * np.pi) * widths[rows, None] ** 2)
        )
        integrals = self._matrix(rows, own, density @ self._spaces.trace_basis(points))
        sums = self._layout.comm.allreduce(integrals.sum(axis=1))
        return diags_array(1 / np.where(chosen, sums, 1)) @ integrals, sums

    def withdrawal(self, inflows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what some inflows take from each element, and the parts that its ridges supply."""
        by_tile = (inflows @ self.weights).reshape(self._tiles).sum(axis=2)
        return by_tile.sum(axis=1), by_tile[:, 1:]


def _diffusion_times(shapes: Shapes, dim: int) -> np.ndarray:
    """Return the time in s in which pressure diffuses from each macrofracture across a cell.

    It is zero for one that conducts too little to spread the opening's drawdown along itself.
    """
    meetings, hosts = shapes.meetings, shapes.hosts
    corners = hosts["corners"][:, : dim + 1, :dim]
    widths = np.ptp(corners @ meetings["normal"][:, :dim, None], axis=(1, 2))
    conducts = is_resolved(meetings, hosts["mobility"], 2 * shapes.radii)
    return conducts * hosts["storage"] * widths**2 / hosts["mobility"]


def _logarithms(shapes: Shapes, widths: np.ndarray, covered: np.ndarray) -> np.ndarray:
    """Return 2πTR for points in 3D, a share of whose Gaussians the macrofracture has `covered`."""
    # The rock takes over the flow at wavenumbers below 1/ℓ. That of a radius r is 2 exp(-γ) / r.
    least = 1 / reaches(shapes.meetings, shapes.hosts["mobility"])
    factor = 2 * np.exp(-np.euler_gamma)
    spread = 2 * np.exp(-np.euler_gamma / 2) * widths
    logarithms = np.log((factor / shapes.radii + least) / (factor / spread + least))
    # What the Gaussian has lost tells the distance to a closed edge, which adds an image.
    distances = np.maximum(ndtri(np.clip(covered, 0.5, 1 - 1e-9)), shapes.radii / (2 * widths))
    return np.maximum(logarithms + exp1(distances**2) / 2, 0.5)
