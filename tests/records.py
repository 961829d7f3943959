"""Problems with long records, and what is measured on them. As a script, it prints some results."""

import json
from contextlib import contextmanager
from functools import cache
from unittest.mock import patch

import numpy as np
from mpi4py import MPI
from strips import BASE, strip
from support import REST, shared_well

import dualporosity as dp
from benchmarks.real_meshes import meshed
from dualporosity.transient.reduction import Reduction
from dualporosity.transient.stages import Stages

DAY = 86400.0
LEVEL = dp.Initial(fracture_pressure=BASE)
#: A lens in a field, with cells that shrink twentyfold towards a spring at one corner.
FIELD = """
Point(1) = {0, 0, 0, 12}; Point(2) = {40, 0, 0, 12}; Point(3) = {1000, 0, 0, 240};
Point(4) = {1000, 700, 0, 240}; Point(5) = {0, 700, 0, 240};
Point(6) = {200, 150, 0, 90}; Point(7) = {700, 250, 0, 150}; Point(8) = {350, 500, 0, 150};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 1};
Line(6) = {6, 7}; Line(7) = {7, 8}; Line(8) = {8, 6};
Curve Loop(1) = {1:5}; Curve Loop(2) = {6:8}; Plane Surface(1) = {1, 2}; Plane Surface(2) = {2};
Physical Surface("silt") = {1}; Physical Surface("gravel") = {2};
Physical Curve("spring") = {1}; Physical Curve("river") = {3};
"""


def record(seed, count, spacing, size, mean=0.0, uneven=False):
    """Return a schedule of showers: half of its values are the `mean`, and the rest lie above."""
    random = np.random.default_rng(seed)
    lengths = spacing * (random.uniform(0.2, 1.8, count) if uneven else np.ones(count))
    values = mean + size * random.exponential(1, count) * (random.random(count) < 0.5)
    return dp.Schedule(np.cumsum(lengths) - lengths[0], values.tolist())


@cache
def field_domain():
    return dp.Domain(meshed(FIELD))


def field(days=40):
    """Rain and a river's stage, with unlike times, on rock whose mobility varies by 1e6."""
    domain = field_domain()
    scatter = 10 ** np.random.default_rng(1).uniform(-1, 1, domain.cell_count)
    rain = record(1, days, DAY, 1e-9)
    problem = dp.Problem(
        domain,
        viscosity=1e-3,
        regions={
            "silt": dp.Darcy(mobility=1e-9 * scatter, storage=1e-7, source=rain),
            "gravel": dp.Darcy(mobility=1e-5 * scatter, storage=1e-9, source=rain),
        },
        boundaries={
            "spring": dp.Boundary(fracture_pressure=BASE),
            "river": dp.Boundary(fracture_pressure=record(2, days, 1.3 * DAY, 3e3, BASE, True)),
        },
    )
    return problem, {"report": DAY * np.arange(1, days + 1), "initial": LEVEL}


def well(shape="horizontal", count=30):
    """A meshed well in dual-porosity rock, with more reports than changes of its rate."""
    pump = {"production_rate": record(3, count, 0.1, 900, uneven=True), "wellbore_storage": 0.01}
    problem = shared_well(
        shape, n=4, conduit=pump, outlet={}, fracture_storage=0.3, matrix_storage=2.0
    )
    return problem, {"report": np.linspace(0.04, 0.1 * count, 2 * count), "initial": REST}


def pipe(size=1e-7, count=40):
    """A pipe that is pumped by a schedule, with fewer reports than changes."""
    ends = {"start": dp.Boundary(outflow_rate=record(4, count, 100, size))}
    pipes = {"pipe": dp.Pipe(path=[[20, 4], [80, 6]], diameter=0.01, at=ends)}
    problem = strip({"storage": 1e-9}, pipes=pipes, x1=BASE)
    return problem, {"report": 400.0 * np.arange(1, count // 4 + 1), "initial": LEVEL}


@contextmanager
def counted_solves():
    """Yield a list that gets an item for each solve."""
    solves, solve = [], Stages.solve

    def counting(*arguments, **settings):
        solves.append(None)
        return solve(*arguments, **settings)

    with patch.object(Stages, "solve", counting):
        yield solves


def entry_by_entry():
    """Return a context in which runs take no reduced steps."""
    return patch.object(Reduction, "next_step", return_value=None)


def pressures(solution):
    """Return all nodal pressures on this rank."""
    cells = np.arange(solution.domain.cells.count)
    names = "pressure", "matrix_pressure"
    return np.nan_to_num([solution._fields.nodal(name, cells) for name in names]).ravel()


def results():
    """Return what must not depend on the number of ranks."""
    found = {}
    for name, (problem, settings) in {"well": well(count=14), "pipe": pipe()}.items():
        with counted_solves() as solves:
            rows = [
                [s.total_outflow, s.cumulative["total_outflow"], s.at([1.0, 0.5])["pressure"]]
                for s in dp.Simulation(problem, **settings)
            ]
        found[name] = {"rows": rows, "solves": len(solves)}
    return found


if __name__ == "__main__":
    text = json.dumps(results())
    if MPI.COMM_WORLD.rank == 0:
        print(text)
