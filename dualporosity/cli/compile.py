"""`dualporosity compile`: solve tiny problems that between them have the usual kernels."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from time import perf_counter

import numpy as np

from dualporosity.domain import Domain, Name
from dualporosity.mesh.data import Group, MeshData
from dualporosity.mesh.grids import grid_mesh
from dualporosity.mesh.shapes import Disc
from dualporosity.physics.tracer import Release, Tracer
from dualporosity.problem import Boundary, Conduit, Darcy, Pipe, Problem, Reservoir
from dualporosity.steady import solve
from dualporosity.transient.simulation import Initial, Simulation


def compile_kernels(dimensions: Sequence[int], degrees: Sequence[int]) -> None:
    """Fill the kernel cache for each of these dimensions and degrees. It is collective."""
    for dim, degree in product(dict.fromkeys(dimensions), dict.fromkeys(degrees)):
        start = perf_counter()
        domain = Domain(_mesh(dim))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*Reynolds")
            for problem in _problems(domain, degree):
                solve(problem)
                rest = Initial(fracture_pressure=0, matrix_pressure=0)
                list(Simulation(problem, report=[1], initial=rest, step=1))
            # These add the kernels of the iterative presets, and of iterative refinement.
            for convection in (False, True):
                solve(_lens(domain, degree, convection), preset="fieldsplit")
            piped = _piped(domain, degree)
            solve(piped)
            list(Simulation(_with_tracer(piped), report=[1], flow="steady"))
        print(f"{dim}D, degree {degree}: {perf_counter() - start:.1f} s", flush=True)
    print(f"The kernels are in {os.environ['PYOP2_CACHE_DIR']}")


def _mesh(dim: int) -> MeshData:
    """Return a row of four blocks: three kinds of rock, and then a conduit.

    Three outer facets at each end are boundaries of their own, `rock0` to `rock2` and `conduit0` to
    `conduit2`.
    """
    axes = [np.arange(5.0)] + [np.arange(2.0)] * (dim - 1)
    conduit_box = [(3, 4)] + [(0, 1)] * (dim - 1)
    grid = grid_mesh(axes, [conduit_box])
    layers = np.floor(grid.points[grid.cells, 0].mean(axis=1))
    names = ["dual", "no_matrix_flow", "single", "conduit"]
    regions = [Group(name, 1 + i, np.flatnonzero(layers == i)) for i, name in enumerate(names)]
    beside_conduit, beside_rock = (group.members for group in grid.boundaries)
    beside_rock = beside_rock[(grid.points[beside_rock, 0] <= 1).all(axis=1)]
    facets = {"conduit": beside_conduit, "rock": beside_rock}
    listed = [(f"{name}{i}", rows[i : i + 1]) for name, rows in facets.items() for i in range(3)]
    boundaries = [Group(name, 11 + i, rows) for i, (name, rows) in enumerate(listed)]
    return MeshData(grid.points, grid.cells, regions, boundaries)


def _rock() -> dict[Name, Reservoir | Darcy]:
    dual = Reservoir(
        fracture_mobility=1,
        matrix_mobility=1,
        shape_factor=1,
        fracture_storage=1,
        matrix_storage=1,
        fracture_source=1,
        fracture_porosity=0.5,
        matrix_porosity=0.5,
    )
    single = Darcy(
        mobility=1, storage=1, leakage=1, leakage_pressure=2, porosity=0.5, dispersivity=1
    )
    return {"dual": dual, "no_matrix_flow": replace(dual, matrix_flow=False), "single": single}


def _problems(domain: Domain, degree: int) -> Iterator[Problem]:
    """Yield problems that vary a conduit's outlets, storage, inertia and convection, and a disc."""
    vector = np.ones(domain.cells.dim)
    rock: dict[Name, Boundary] = {
        "rock0": Boundary(fracture_pressure=1, matrix_pressure=1),
        "rock1": Boundary(fracture_pressure=2, leakance=1, matrix_outflux=1),
        "rock2": Boundary(outflow_rate=1),
    }
    opened: dict[Name, Boundary] = {
        "conduit0": Boundary(pressure=0),
        "conduit1": Boundary(pressure=1),
        "conduit2": Boundary(traction=vector),
    }
    closed: dict[Name, Boundary] = {
        "conduit0": Boundary(outflow_rate=1),
        "conduit1": Boundary(velocity=vector),
        "conduit2": Boundary(symmetry=True),
    }
    # Pairs of a density and whether there is convection. The density also switches on a wall.
    flows = [(None, False), (1, False), (1, True)]
    for ends, storage, (density, convection) in product((opened, closed), (None, 1), flows):
        conduit = Conduit(
            production_rate=1,
            wellbore_storage=storage,
            wall_resistance=density,
            convection=convection,
        )
        yield Problem(
            domain,
            viscosity=1,
            density=density,
            degree=degree,
            regions={**_rock(), "conduit": conduit},
            boundaries={**rock, **ends},
        )
    if domain.cells.dim == 2:
        yield Problem(
            Disc(1, 2),
            viscosity=1,
            degree=degree,
            regions={"well": Conduit(production_rate=1, skin=1), "rock": _rock()["dual"]},
            boundaries={"edge": rock["rock0"]},
        )


def _lens(domain: Domain, degree: int, convection: bool = False) -> Problem:
    """Return a problem with a contrast in mobility that calls for iterative refinement."""
    conduit = Conduit(production_rate=1, convection=convection)
    regions = {**_rock(), "single": Darcy(mobility=1e9), "conduit": conduit}
    far = Boundary(fracture_pressure=0, matrix_pressure=0)
    return Problem(
        domain,
        viscosity=1,
        density=1 if convection else None,
        degree=degree,
        regions=regions,
        boundaries={"rock0": far},
    )


def _piped(domain: Domain, degree: int) -> Problem:
    """Return a problem with a pipe in its rock."""
    problem = _lens(domain, degree)
    path = np.outer([0.3, 0.7], np.ones(domain.cells.dim))
    problem.regions |= _rock()
    problem.pipes["well"] = Pipe(path=path, diameter=0.01, at={"end": Boundary(pressure=0)})
    return problem


def _with_tracer(problem: Problem) -> Problem:
    """Return a problem after giving it a tracer, which is released in its rock."""
    problem.tracers["dye"] = Tracer(diffusion=1, at={"single": Release(mass=1)}, tolerance=0.1)
    return problem
