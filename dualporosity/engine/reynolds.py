"""The Reynolds number of each conduit region, which tells whether Stokes flow holds there."""

import itertools
from contextlib import suppress

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import total
from dualporosity.engine.state import State
from dualporosity.errors import InputError
from dualporosity.hdg.sampling import Sample, Sampler
from dualporosity.physics.term import Trace
from dualporosity.problem import Problem

#: Above this, convection is no longer small beside friction.
STOKES_LIMIT = 1.0


def reynolds_numbers(
    state: State, problem: Problem, sampler: Sampler, viscosity: float
) -> dict[str, float | None]:
    """Return ρ × largest speed × hydraulic diameter / μ, or None without a density."""
    layout, geometry, comm = state.layout, state.layout.geometry, state.layout.comm
    cells = layout.cells["conduit"]
    regions = sorted(set(comm.allreduce(np.unique(layout.region[cells]).tolist())))
    density = problem.reference_density
    if problem.density is not None:
        with suppress(InputError):  # steady flow does not need it to be one number
            density = sampler.number(Sample(problem.domain, "density", problem.density, [()]))
    if density is None:
        return {layout.region_names[number]: None for number in regions}

    steps = 2 * state.spaces.degree
    lattice = itertools.product(range(steps + 1), repeat=geometry.dim + 1)
    points = np.array([point for point in lattice if sum(point) == steps]) / steps
    velocity = state.velocity["conduit"]
    speeds = np.zeros(len(cells))
    for weights in state.spaces.velocity_basis(points):
        speeds = np.maximum(speeds, np.linalg.norm(weights @ velocity, axis=1))
    across = abs(((state.spaces.facet_means @ velocity) * geometry.normals[cells]).sum(axis=2))
    areas, rim = geometry.areas[cells], (geometry.exterior | layout.interface)[cells]
    open_, driven = layout.opened[cells], layout.mask("conduit", Trace.SET)[cells]

    numbers: dict[str, float | None] = {}
    for number in regions:
        own = layout.region[cells] == number
        speed = comm.allreduce(speeds[own].max(initial=0.0), op=MPI.MAX)
        walls = own[:, None] & rim & ~open_ & ~(driven & (across > 1e-3 * speed))
        volume = total(comm, geometry.volumes[cells[own]])
        # A region with no wall has no hydraulic diameter, so its own size stands in.
        wetted = total(comm, areas[walls]) or 4 * volume ** (1 - 1 / geometry.dim)
        numbers[layout.region_names[number]] = float(
            density * speed * 4 * volume / wetted / viscosity
        )
    return numbers


def past_stokes(numbers: dict[str, float | None]) -> list[str]:
    """Return a warning for each region whose flow is too fast."""
    return [
        f"regions.{name}: the Reynolds number reaches {float(f'{number:.2g}'):,.10g}, and Stokes "
        f"flow holds only up to about {STOKES_LIMIT:g} (in a straight pipe, 2,000). The pressure "
        "lost in this conduit is then underestimated. Estimate it from pipe friction, and trust "
        "the rates only if it is small beside the pressure lost in the rock"
        for name, number in numbers.items()
        if number is not None and number > STOKES_LIMIT
    ]
