"""A run in time with a macrofracture that stores fluid. As a script, it goes on from a checkpoint.

The macrofracture lies in one corner, so that some of three ranks own none of its elements.
"""

import sys
from functools import cache
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from fractured import cube_mesh, darcy  # noqa: E402

import dualporosity as dp  # noqa: E402

REPORTS = [0.05, 0.1, 0.2, 0.4]
STORING = {"aperture": 0.01, "permeability": 300, "storage": 50}


@cache
def domain():
    return dp.Domain(cube_mesh(2, 4, groups={"corner": lambda x, y: (y == -0.5) & (x <= 0)}))


def problem(macrofractures=None):
    given = {"corner": STORING} if macrofractures is None else macrofractures
    return darcy(domain(), {"x0": {"fracture_pressure": 0}}, given)


def from_rest(problem, reports=REPORTS):
    return dp.Simulation(problem, report=reports, initial=dp.Initial(fracture_pressure=1))


if __name__ == "__main__":
    loaded = dp.Solution.load("half.h5", problem())
    counts = domain().comm.allgather(len(loaded._fields.macrofractures.order))
    assert sum(counts) == 2 and 0 in counts
    loaded.write_vtk("loaded")
    loaded.save("saved_again.h5")
    loaded.plot("loaded.png")
    simulation = dp.Simulation(problem(), report=REPORTS, restart="half.h5")
    list(simulation.record("run"))
