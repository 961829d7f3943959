"""The Reynolds number of each conduit region, which tells whether its model holds there."""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from mpi4py import MPI

from dualporosity.backend.kernels import batches
from dualporosity.base.parallel import totals
from dualporosity.discretisation.operator import Operator
from dualporosity.discretisation.sampling import Sample, Sampler
from dualporosity.errors import InputError
from dualporosity.physics.catalogue import terms_of
from dualporosity.physics.term import ConditionKind
from dualporosity.problem import Problem
from dualporosity.results.doubts import Doubt, Timing
from dualporosity.results.interpolant import Interpolant

#: Above this, convection is no longer small beside friction.
STOKES_LIMIT = 1.0
#: Above this, flow in a pipe or a channel is turbulent.
LAMINAR_LIMIT = 2000.0


class Reynolds:
    """Gives ρ × largest speed × hydraulic diameter / μ, or None without a density."""

    def __init__(self, problem: Problem, operator: Operator, sampler: Sampler) -> None:
        layout, viscosity = operator.layout, operator.viscosity
        geometry, comm, cells = layout.geometry, layout.comm, layout.cells["conduit"]
        self._comm, self._viscosity, self._dim = comm, viscosity, geometry.dim
        self._density = problem.reference_density
        if problem.density is not None:
            with suppress(InputError):  # steady flow does not need it to be one number
                density = Sample(problem.domain, "density", problem.density, [()])
                self._density = sampler.number(density)
        numbers = sorted(set(comm.allreduce(np.unique(layout.region[cells]).tolist())))
        self._names = [layout.region_names[number] for number in numbers]
        self._convecting = {
            name
            for name, each in zip(layout.region_names, problem.regions.values(), strict=True)
            if any(
                not term.linear and term.is_flow
                for term in terms_of(each._table, each._for_terms())
            )
        }
        self._region = np.searchsorted(numbers, layout.region[cells])
        self._volumes = totals(comm, self._region, geometry.volumes[cells], len(numbers))

        spaces, steps = sampler.spaces, 2 * sampler.spaces.degree
        lattice = itertools.product(range(steps + 1), repeat=geometry.dim + 1)
        points = np.array([point for point in lattice if sum(point) == steps]) / steps
        self._table = spaces.velocity_basis(points)
        walls = ((geometry.exterior | layout.interface) & ~layout.opened)[cells]
        rows, facets = self._walls = np.nonzero(walls)
        self._areas = geometry.areas[cells[rows], facets]
        driven = layout.mask("conduit", ConditionKind.SET)[cells[rows], facets, None]
        self._across = spaces.facet_means[facets], geometry.normals[cells[rows], facets] * driven

    def numbers(self, interpolant: Interpolant) -> dict[str, float | None]:
        """Return each region's number."""
        if self._density is None or not self._names:
            return dict.fromkeys(self._names)
        velocity, speeds = interpolant.velocity("conduit"), np.zeros(len(self._names))
        for batch in batches(len(velocity), self._table.size):
            squares = np.square(self._table @ velocity[batch]).sum(axis=2).max(axis=1)
            np.maximum.at(speeds, self._region[batch], np.sqrt(squares))
        self._comm.Allreduce(MPI.IN_PLACE, speeds, op=MPI.MAX)
        rows, (means, normals) = self._walls[0], self._across
        across, region = (
            np.einsum("fn,fnj,fj->f", means, velocity[rows], normals),
            self._region[rows],
        )
        closed = abs(across) <= 1e-3 * speeds[region]
        wetted = totals(self._comm, region, self._areas * closed, len(speeds))
        # A region with no wall has no hydraulic diameter, so its own size stands in.
        wetted = np.where(wetted > 0, wetted, 4 * self._volumes ** (1 - 1 / self._dim))
        numbers = self._density * speeds * 4 * self._volumes / wetted / self._viscosity
        return dict(zip(self._names, numbers.tolist(), strict=True))

    def doubts(
        self, result: Interpolant, summary: Mapping[str, Any], timing: Timing | None
    ) -> list[Doubt]:
        """Return a warning for each region whose flow is too fast for its model."""
        found = []
        for name, number in summary["reynolds"].items():
            convects = name in self._convecting
            if number is None or number <= (LAMINAR_LIMIT if convects else STOKES_LIMIT):
                continue
            limit = (
                f"flow is likely to be turbulent past {LAMINAR_LIMIT:,g}, which 'navier-stokes' "
                "does not resolve"
                if convects
                else f"Stokes flow holds only up to about {STOKES_LIMIT:g} (in a straight pipe, "
                f"{LAMINAR_LIMIT:,g})"
            )
            advice = "Model a long conduit as a pipe, which has turbulent friction"
            if number <= LAMINAR_LIMIT:
                advice = "Use the model 'navier-stokes' or, for a long conduit, a pipe"
            detail = (
                f"the Reynolds number reaches {float(f'{number:.2g}'):,.10g}, and "
                f"{limit}. The pressure lost in this conduit is then underestimated, so trust the "
                f"rates only if that is small beside the pressure lost in the rock. {advice}"
            )
            found.append(Doubt(f"regions.{name}", detail))
        return found
