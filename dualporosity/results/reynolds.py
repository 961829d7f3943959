"""The Reynolds number of each conduit region, which tells whether its model holds there."""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from mpi4py import MPI

from dualporosity.backend.kernels import batches
from dualporosity.base.parallel import totals
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.operator import Operator
from dualporosity.discretisation.sampling import Sample, Sampler
from dualporosity.discretisation.spaces import Spaces
from dualporosity.errors import InputError
from dualporosity.physics.catalogue import terms_of
from dualporosity.physics.fields import CONDUIT
from dualporosity.physics.term import ConditionKind
from dualporosity.problem import Problem
from dualporosity.results.doubts import Doubt, Timing
from dualporosity.results.interpolant import Interpolant

#: Above this Reynolds number, convection is no longer small beside friction.
STOKES_LIMIT = 1.0
#: Above this Reynolds number, flow in a pipe or a channel is turbulent.
LAMINAR_LIMIT = 2000.0


class Reynolds:
    """Computes ρ × largest speed × hydraulic diameter / μ, and warns if that is too large.

    A region's hydraulic diameter is 4 × its volume / the area of its walls. Making one is
    collective, and so is `numbers`.
    """

    def __init__(self, problem: Problem, operator: Operator, sampler: Sampler) -> None:
        layout = operator.layout
        cells = layout.cells[CONDUIT]
        self._comm = layout.comm
        self._viscosity = operator.viscosity
        self._dim = layout.geometry.dim
        self._density = _density(problem, sampler)
        regions = sorted(set(self._comm.allreduce(np.unique(layout.region[cells]).tolist())))
        self._names = [layout.region_names[region] for region in regions]
        self._convecting = _convecting_regions(problem, layout)
        #: For each owned cell of the conduits, the place of its region among the names.
        self._region = np.searchsorted(regions, layout.region[cells])
        volumes = layout.geometry.volumes[cells]
        self._volumes = totals(self._comm, self._region, volumes, len(regions))
        #: The velocity's basis at the points of a cell at which the speed is sampled.
        self._table = sampler.spaces.velocity_basis(_lattice(self._dim, 2 * sampler.spaces.degree))
        self._find_walls(layout, sampler.spaces)

    def _find_walls(self, layout: Layout, spaces: Spaces) -> None:
        """Note the facets that may be walls: all that bound the conduits, but for open ones."""
        geometry = layout.geometry
        cells = layout.cells[CONDUIT]
        rows, facets = np.nonzero(((geometry.exterior | layout.interface) & ~layout.opened)[cells])
        self._wall_rows = rows
        self._wall_areas = geometry.areas[cells[rows], facets]
        self._wall_means = spaces.facet_means[facets]
        has_velocity = layout.mask(CONDUIT, ConditionKind.SET)[cells[rows], facets, None]
        #: The normals where the velocity is given, and zero on the other facets.
        self._wall_normals = geometry.normals[cells[rows], facets] * has_velocity

    def numbers(self, interpolant: Interpolant) -> dict[str, float | None]:
        """Return the Reynolds number of each conduit region, or None without a density."""
        if self._density is None or not self._names:
            return dict.fromkeys(self._names)
        velocity = interpolant.velocity(CONDUIT)
        speeds = self._largest_speeds(velocity)
        wetted = self._wetted_areas(velocity, speeds)
        numbers = self._density * speeds * 4 * self._volumes / wetted / self._viscosity
        return dict(zip(self._names, numbers.tolist(), strict=True))

    def _largest_speeds(self, velocity: np.ndarray) -> np.ndarray:
        """Return each region's largest speed, from velocities by (row, node, component)."""
        speeds = np.zeros(len(self._names))
        for batch in batches(len(velocity), self._table.size):
            squares = np.square(self._table @ velocity[batch]).sum(axis=2).max(axis=1)
            np.maximum.at(speeds, self._region[batch], np.sqrt(squares))
        self._comm.Allreduce(MPI.IN_PLACE, speeds, op=MPI.MAX)
        return speeds

    def _wetted_areas(self, velocity: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        """Return the area of each region's walls. A facet that a given velocity crosses is none."""
        rows = self._wall_rows
        across = np.einsum("fn,fnj,fj->f", self._wall_means, velocity[rows], self._wall_normals)
        region = self._region[rows]
        closed = abs(across) <= 1e-3 * speeds[region]
        wetted = totals(self._comm, region, self._wall_areas * closed, len(speeds))
        # A region with no wall has no hydraulic diameter, so its own size stands in.
        return np.where(wetted > 0, wetted, 4 * self._volumes ** (1 - 1 / self._dim))

    def doubts(
        self, result: Interpolant, summary: Mapping[str, Any], timing: Timing | None
    ) -> list[Doubt]:
        """Return a warning for each region whose flow is too fast for its model."""
        found = []
        for name, number in summary["reynolds"].items():
            convects = name in self._convecting
            if number is None or number <= (LAMINAR_LIMIT if convects else STOKES_LIMIT):
                continue
            found.append(Doubt(f"regions.{name}", _too_fast(number, convects)))
        return found


def _density(problem: Problem, sampler: Sampler) -> float | None:
    """Return the fluid's density if it is one number, and otherwise any reference density."""
    if problem.density is not None:
        with suppress(InputError):  # steady flow does not need it to be one number
            return sampler.number(Sample(problem.domain, "density", problem.density, [()]))
    return problem.reference_density


def _convecting_regions(problem: Problem, layout: Layout) -> set[str]:
    """Return the names of the regions whose law of flow is nonlinear."""
    names = set()
    for name, region in zip(layout.region_names, problem.regions.values(), strict=True):
        terms = terms_of(region._table, region._for_terms())
        if any(term.is_flow and not term.linear for term in terms):
            names.add(name)
    return names


def _lattice(dim: int, steps: int) -> np.ndarray:
    """Return the barycentric coordinates of equally spaced points in a simplex."""
    indices = itertools.product(range(steps + 1), repeat=dim + 1)
    return np.array([index for index in indices if sum(index) == steps]) / steps


def _too_fast(number: float, convects: bool) -> str:
    """Return the text of the warning about a Reynolds number."""
    if convects:
        limit = (
            f"flow is likely to be turbulent past {LAMINAR_LIMIT:,g}, which 'navier-stokes' "
            "does not resolve"
        )
    else:
        limit = (
            f"Stokes flow holds only up to about {STOKES_LIMIT:g} (in a straight pipe, "
            f"{LAMINAR_LIMIT:,g})"
        )
    advice = "Model a long conduit as a pipe, which has turbulent friction"
    if number <= LAMINAR_LIMIT:
        advice = "Use the model 'navier-stokes' or, for a long conduit, a pipe"
    rounded = float(f"{number:.2g}")
    return (
        f"the Reynolds number reaches {rounded:,.10g}, and {limit}. The pressure lost in this "
        "conduit is then underestimated, so trust the rates only if that is small beside the "
        f"pressure lost in the rock. {advice}"
    )
