"""A valley with a fault, a river and a cave between its regions. As a script, it prints budgets."""

import json
from functools import cache
from pathlib import Path

import dualporosity as dp

STORAGE = 1e-8


@cache
def domain():
    return dp.Domain(Path(__file__).with_name("valley.geo"), conduits=["cave"])


def valley(thickness=5, **others):
    """Every region's budget has several entries, and every border another kind of facet."""
    dual = {"matrix_mobility": 2e-10, "shape_factor": 1e-3, "matrix_storage": STORAGE}
    dual["fracture_storage"] = STORAGE
    return dp.Problem(
        domain(),
        viscosity=1e-3,
        thickness=thickness,
        regions={
            "hill": dp.Reservoir(fracture_mobility=1e-9, recharge=2e-8, matrix_source=1e-9, **dual),
            "lens": dp.Darcy(mobility=1e-7, storage=STORAGE, source=-1e-8),
            "slope": dp.Reservoir(fracture_mobility=2e-9, leakage=1e-13, **dual),
            "plain": dp.Darcy(mobility=4e-9, storage=STORAGE, recharge=1e-8),
            "cave": dp.Conduit(production_rate=1e-5, wellbore_storage=1e-6),
        },
        boundaries={
            "west": dp.Boundary(fracture_pressure=2e4, matrix_pressure=3e4),
            "north": dp.Boundary(fracture_outflux=1e-8),
            "fault": dp.Boundary(resistance=2e10),
            "river": dp.Boundary(fracture_pressure=1e3, leakance=1e-10),
            "spring": dp.Boundary(pressure=0),
        },
        sections={"gorge": [1, 0], "fault": [-1, 0.2], "wall": [1, 0]},
        **others,
    )


def with_pipe():
    """The pipe crosses the river and the gorge, and carries water past them."""
    outlet = {"end": dp.Boundary(outflow_rate=2e-5)}
    pipe = dp.Pipe(path=[[40, 12], [75, 21], [94, 27]], diameter=0.1, at=outlet)
    return valley(pipes={"bore": pipe})


def in_time(problem, **settings):
    start = dp.Initial(fracture_pressure=5e3, matrix_pressure=5e3)
    return dp.Simulation(problem, initial=start, report=[300, 1000, 3000], **settings)


def numbers(solution):
    names = "sections", "region_flow", "region_budget"
    return {name: (solution.cumulative or solution.summary())[name] for name in names}


if __name__ == "__main__":
    *_, last = in_time(valley(), step=1000)
    found = {"steady": numbers(dp.solve(valley())), "in time": numbers(last)}
    comm = domain().comm
    folded = valley()
    folded.sections["ring"] = [1, 0]
    try:
        dp.solve(folded)
    except dp.InputError as error:
        found["errors"] = comm.allgather(str(error))
    found["without lens"] = comm.allreduce(int(not len(domain().region("lens").members)))
    if comm.rank == 0:
        print(json.dumps(found))
