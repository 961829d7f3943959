"""Solve on one reference mesh, and print the planner's estimate of the memory beside the peak.

mpiexec -n 2 python -m benchmarks.memory SHAPE N PRESET [DEGREE]
"""

import json
import resource
import sys

from dualporosity.demos import wells
from dualporosity.demos.common import say
from mpi4py import MPI

import dualporosity as dp


def main(shape: str, n: str, preset: str, degree: str = "2") -> None:
    """Print the unknowns, and both figures in GiB, as JSON."""
    solver = dp.Solver(wells.problem(shape, int(n), int(degree)), preset=preset)
    unknowns = solver.solve().facet_unknowns
    estimate = solver._solver.set_up.plan.bytes[preset] / 2**30
    peak = MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 2**20
    say(json.dumps([unknowns, estimate, peak]))


if __name__ == "__main__":
    main(*sys.argv[1:])
