"""Run on several numbers of ranks, with a folder as its argument. Prints one JSON object.

The first run leaves a checkpoint in that folder, and each run goes on from it.
"""

import json
import sys
import warnings
from pathlib import Path

from mpi4py import MPI
from support import box_mesh

import dualporosity as dp
from benchmarks import wells
from benchmarks.pumping import RATE

warnings.simplefilter("ignore")
comm, results = MPI.COMM_WORLD, {}
LEVEL = dp.Initial(fracture_head=0)


def numbers(solution, probe):
    well = solution.wells["W1"]
    times = [switch["time"] for switch in well["switches"]]
    return [well["rate"], well["pressure"], *times, solution.at(probe)["pressure"]]


problem = wells.problem("graded", "storage and skin", wells.PLACES[3:], lowest_head=-12)
checkpoint = Path(sys.argv[1], "run.h5")
is_first = comm.bcast(not checkpoint.exists())
run = dp.Simulation(problem, report=[30, 1000], initial=LEVEL)
next(iter(run))
if is_first:
    run.checkpoint(checkpoint)
results["whole"] = numbers(*run, [1040, 1070])
results["restarted"] = numbers(
    *dp.Simulation(problem, report=[30, 1000], restart=checkpoint), [1040, 1070]
)

axes = [[0, 30, 70, 100], [0, 40, 100], [0, 5, 12, 20]]
rock = {"reservoir": 1e-4, "silt": 1e-6}
layered = dp.Problem(
    box_mesh(axes, [], silt=lambda x, y, z: abs(z - 8.5) < 3.5),
    viscosity=1e-3,
    regions={name: dp.Darcy(conductivity=k, specific_storage=1e-4) for name, k in rock.items()},
    wells={"W1": dp.Well(at=[20, 30], radius=0.1, production_rate=RATE, lowest_head=-7)},
)
results["layers"] = numbers(*dp.Simulation(layered, report=[300], initial=LEVEL), [25, 30, 3])

layered.wells["W2"] = dp.Well(at=[90, 90], screen=[25, 30], radius=0.1)
try:
    dp.Simulation(layered, report=[1], initial=LEVEL)
except dp.InputError as error:
    results["errors"] = comm.allgather(str(error))

if comm.rank == 0:
    print(json.dumps(results))
