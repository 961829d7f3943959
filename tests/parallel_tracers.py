"""Run tracers on any number of ranks, write and read checkpoints, and print the results as JSON.

The arguments are the folder to write checkpoints to, and any folder to restart from.
"""

import json
import sys
import warnings
from pathlib import Path

import ufl
from tracer_problems import DAY, SAND, everything, problem, site, tracer_options, with_tracers

import dualporosity as dp

warnings.simplefilter("ignore")
written, *read = map(Path, sys.argv[1:])


def steady():
    case = with_tracers(everything(), "cave.1")
    x, y = ufl.SpatialCoordinate(case.domain.mesh)
    case.tracers["uniform"] = dp.Tracer(initial=x * y / 6000, tolerance=1e-2)
    return case, {"flow": "steady"}


def transient():
    rock = dp.Darcy(**SAND, bottom=0.0, specific_yield=0.2, recharge=1e-7)
    wells = {"pump": dp.Well(at=[25, 35], radius=0.1, production_rate=2e-3)}
    case = with_tracers(problem(site(), rock, wells=wells), "x0")
    return case, {"initial": dp.Initial(fracture_head=10.5), "step": DAY}


def numbers(simulation):
    row = simulation.history[-1]
    found = {key: value for key, value in row.items() if key.startswith("tracers.")}
    probes = simulation.solution.at([[5, 31], [41, 47], [91, 13]])
    for name in ("tracers.dye", "tracers.uniform"):
        found |= {f"{name}.{number}": value for number, value in enumerate(probes[name].tolist())}
    return found


results = {}
for make in (steady, transient):
    case, settings = make()
    name = make.__name__
    settings["report"] = [1.5 * DAY, 2 * DAY]
    simulation = dp.Simulation(case, **settings)
    for solution in simulation:
        if solution.time < 2 * DAY:
            simulation.checkpoint(written / f"{name}.h5")
    results[name] = numbers(simulation)
    for folder in read:
        simulation = dp.Simulation(case, restart=folder / f"{name}.h5", **settings)
        list(simulation)
        results[f"{name}, restarted"] = numbers(simulation)

wells = {"pump": dp.Well(at=[25, 35], radius=0.1, production_rate=2e-4)}
dye = dp.Tracer(at={"x0": dp.Release(concentration=1)}, tolerance=0.1)
case = problem(site(), dp.Darcy(**SAND), wells=wells, tracers={"dye": dye})
with tracer_options(pc_type="asm" if site().comm.size > 1 else "lu"):
    (last,) = dp.Simulation(case, report=[100 * DAY], flow="steady")
results["iterative"] = last.tracers["dye"]

x, y = ufl.SpatialCoordinate(site().mesh)
rock = dp.Darcy(**SAND | {"porosity": ufl.conditional(x + y < 10, 2, 0.2)})
try:
    dp.Simulation(problem(site(), rock, tracers={"dye": dp.Tracer()}), report=[1], flow="steady")
except dp.InputError as error:
    results["errors"] = site().comm.allgather(str(error))
if site().comm.rank == 0:
    print(json.dumps(results))
