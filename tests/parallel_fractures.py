"""Run by test_parallel_fractures.py on 1 and 3 ranks, where some own no element or no mouth."""

import json
from dataclasses import replace

import firedrake as fd
from fractured import cube_mesh, darcy, local_imbalances, steady_fluxes, total

import dualporosity as dp

OPEN = {"aperture": 1e-3, "permeability": 1e-5}
BARRIER = {"aperture": 1e-3, "permeability": 1e-13}
ROCK = dp.Darcy(permeability=1e-9, storage=1e-9)
results = {}


def scaled(dim, count, *conduits):
    groups = {
        "long": lambda x, y, *_: (y == 0) & (x >= -0.5),
        "short": lambda x, y, *_: (x == 0.5) & (abs(y) <= 0.5),
        "corner": lambda x, y, *_: (y == -0.5) & (x >= 0.5),
    }
    data = cube_mesh(dim, count, conduits, groups, east=lambda x, *_: x > 0.5)
    return dp.Domain(replace(data, points=100 * data.points))


def numbers(solution):
    flows = [total(solution, "x1"), solution.region_flow["east"]["reservoir"]]
    return [*solution.macrofracture_pressure.values(), *(1e6 * flow for flow in flows)]


for dim, count in (2, 8), (3, 4):
    domain = scaled(dim, count, [(-1, -0.5), *[(-1, 1)] * (dim - 1)])
    boundaries = {"x1": {"fracture_pressure": 1e3 + domain.x[1]}, "x": {"resistance": 1e10}}
    problem = darcy(
        domain, boundaries, {"long": OPEN, "short": BARRIER}, ROCK, sections={"x": [1] * dim}
    )
    problem.regions["conduit"] = dp.Conduit(production_rate=1e-6)
    solution, fluxes = steady_fluxes(problem, preset="direct")
    assert local_imbalances(problem, fluxes).max() < 1e-11
    results[f"conduit {dim}"] = [*numbers(solution), 1e6 * solution.sections["x"]]
    for preset in "fieldsplit", "multigrid":
        other = dp.solve(problem, preset=preset)
        assert abs(other.macrofracture_pressure["long"] / numbers(solution)[0] - 1) < 1e-5

    path = [[20, -40, 3][:dim], [30, 40, 3][:dim]]
    problem.macrofractures["long"] = dp.Macrofracture(**OPEN, storage=1e-4)
    problem.wells["well"] = dp.Well(at=[80, 0], radius=0.1, production_rate=1e-6)
    problem.pipes["pipe"] = dp.Pipe(path=path, diameter=0.2, at={"end": dp.Boundary(pressure=0)})
    start = dp.Initial(fracture_pressure=1e3)
    (last,) = dp.Simulation(problem, initial=start, report=[1e3], step=500)
    assert abs(last.imbalance) < 1e-10 * abs(last.total_outflow)
    results[f"wells {dim}"] = [*numbers(last), last.wells["well"]["pressure"]]

domain = scaled(2, 8)
rock = dp.Darcy(conductivity=1e-5, bottom=0.05 * (100 - domain.x[0]), recharge=1e-8)
fracture = {"corner": {"aperture": 0.01, "conductivity": 1}}
problem = darcy(domain, {"x1": {"fracture_head": 3}}, fracture, rock, viscosity=1e-3)
results["unconfined"] = numbers(dp.solve(problem))

try:
    dp.solve(darcy(domain, {"corner": {"resistance": 1}}, fracture))
except dp.InputError as error:
    results["errors"] = fd.COMM_WORLD.allgather(str(error))
if fd.COMM_WORLD.rank == 0:
    print(json.dumps(results))
