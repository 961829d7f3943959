"""Run tracers on any number of ranks, write checkpoints, and print the results as JSON.

The argument is the folder to write checkpoints to.
"""

import json
import sys
import warnings
from pathlib import Path

import ufl
from tracer_problems import DAY, SAND, everything, problem, site, tracer_options, with_tracers

import dualporosity as dp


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


def run(make, restart=None, checkpoint=None):
    """Run a case to its end, from any `restart`. Write any `checkpoint` at its first report."""
    case, settings = make()
    report = [1.5 * DAY, 2 * DAY]
    simulation = dp.Simulation(case, report=report, restart=restart, **settings)
    for solution in simulation:
        if solution.time == report[0] and checkpoint:
            simulation.checkpoint(checkpoint)
    return numbers(simulation)


def pumped(pc_type):
    wells = {"pump": dp.Well(at=[25, 35], radius=0.1, production_rate=2e-4)}
    dye = dp.Tracer(at={"x0": dp.Release(concentration=1)}, tolerance=0.1)
    case = problem(site(), dp.Darcy(**SAND), wells=wells, tracers={"dye": dye})
    with tracer_options(pc_type=pc_type):
        (last,) = dp.Simulation(case, report=[100 * DAY], flow="steady")
    return last.tracers["dye"]


def errors():
    """Return each rank's message for a porosity that is wrong in one corner."""
    x, y = ufl.SpatialCoordinate(site().mesh)
    rock = dp.Darcy(**SAND | {"porosity": ufl.conditional(x + y < 10, 2, 0.2)})
    case = problem(site(), rock, tracers={"dye": dp.Tracer()})
    try:
        dp.Simulation(case, report=[1], flow="steady")
    except dp.InputError as error:
        return site().comm.allgather(str(error))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    results = {"iterative": pumped("asm"), "errors": errors()}
    for make in (steady, transient):
        results[make.__name__] = run(make, checkpoint=Path(sys.argv[1], f"{make.__name__}.h5"))
    if site().comm.rank == 0:
        print(json.dumps(results))
