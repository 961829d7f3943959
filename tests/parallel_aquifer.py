"""Run by test_parallel_aquifer.py on several numbers of ranks. Prints one JSON object."""

import json
from dataclasses import replace

import numpy as np
from mpi4py import MPI

import dualporosity as dp
from benchmarks import layers, pumping, wells

LEVEL = dp.Initial(fracture_head=0)
TIMES = np.geomspace(1, 1e4, 9)


def in_layers():
    """A screen through three layers, under a water table, and a probe that is a screen too."""
    test = layers.TESTS["a screen that crosses it"]
    problem = layers.problem(replace(test.well, specific_yield=0.1, casing_radius=0.1), skin=2)
    return [
        [s.wells["well"]["head"], s.at([20, [-25, -12]])["head"], s.cumulative["storage_release"]]
        for s in dp.Simulation(problem, report=[100, 1000], initial=LEVEL)
    ]


def with_blocks():
    problem = wells.problem("graded", "slabs", wells.PLACES[3:4])
    return [
        [s.wells["W1"]["pressure"], s.mean_pressure["matrix"], s.exchange]
        for s in dp.Simulation(problem, report=[100, 1000], initial=wells.rest("slabs"))
    ]


def under_a_water_table():
    """Return the warnings of a well in a tall 3D box, of whose top some ranks have nothing."""
    problem = dp.Problem(
        dp.box_mesh([12, 12, 80], [2, 2, 10]),
        viscosity=1e-3,
        degree=1,
        regions={"rock": dp.Darcy(conductivity=1e-4, specific_storage=1e-5)},
        boundaries={"zmax": dp.Boundary(specific_yield=0.2)},
        wells={"well": dp.Well(at=[5, 4], radius=0.1, screen=(70, 78), production_rate=1e-3)},
    )
    (last,) = dp.Simulation(problem, report=[100], initial=LEVEL, tolerance=1e-2)
    return last.warnings


def fitted(problem, probe):
    """Fit a problem's values to Theis's drawdowns in its well and 50 m away, with some noise."""
    noises = np.random.default_rng(0).normal(0, 100, (2, len(TIMES)))
    distances = {"wells.W1.pressure": None, "probes.p.pressure": 50}
    observed = {
        name: dp.Observation(name, noise - pumping.exact(r, times=TIMES), times=TIMES)
        for (name, r), noise in zip(distances.items(), noises, strict=True)
    }
    found = dp.fit(problem, observed, probes={"p": probe}, initial=dp.Initial(fracture_pressure=0))
    estimates = [[each.value, each.standard_error] for each in found.parameters.values()]
    return {"method": found.method, "estimates": estimates}


rock = dp.Darcy(mobility=dp.Free(3 * pumping.MOBILITY), storage=dp.Free(pumping.STORAGE / 3))
on_axis = dp.Problem(
    dp.Axisymmetric([("rock", pumping.THICKNESS)]),
    viscosity=1e-3,
    regions={"rock": rock},
    wells={"W1": dp.Well(radius=pumping.RADIUS, production_rate=pumping.RATE)},
)
on_map = wells.problem("graded", "Theis", wells.PLACES[3:4])
on_map.regions["rock"] = rock
results = {
    "warnings": under_a_water_table(),
    "runs": {"layers": in_layers(), "blocks": with_blocks()},
    "fits": {"on the axis": fitted(on_axis, [50, -7]), "on a map": fitted(on_map, [1063, 1107])},
}
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(results))
