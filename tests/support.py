"""Builders and reference values that several test files use."""

import os
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from dualporosity.demos import wells
from dualporosity.demos.common import CASES

import dualporosity as dp
from dualporosity.mesh.data import Group, outer_facets
from dualporosity.mesh.grids import grid_mesh

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent))
from benchmarks.launch import OVERSUBSCRIBE  # noqa: E402

# Outflow, exchange and the three mean pressures, from the independent NGSolve implementation.
WELLS = {
    ("horizontal", 16): (15928.858124, 0.64571335486, 1018.2297599, 5941.1711118, 46938.844436),
    ("horizontal", 64): (16230.250328, 0.64571614462, 1022.1887354, 5941.4808697, 46939.331322),
    ("vertical", 16): (10829.077562, 0.65393101268, 117.37334755, 6455.2660343, 47974.695411),
    ("vertical", 64): (11162.614692, 0.65391522691, 123.97174498, 6456.3595482, 47974.786654),
    ("well3d", 4): (8700.3899686, 0.57279277473, 3753.9285943, 8535.5485605, 49267.479208),
    ("well3d", 8): (9031.6029378, 0.57293291614, 3757.7190702, 8525.9254118, 49267.821671),
}
REST = dp.Initial(fracture_pressure=0, matrix_pressure=0)


def headline(solution):
    outflow = solution.outflow["outlet"]["conduit"]
    return [outflow, solution.exchange, *solution.mean_pressure.values()]


def rock(**changes):
    return replace(wells.ROCK, **changes)


def well(shape="horizontal", n=8, degree=2, **changes):
    """The paper's well on a mesh of its own, with some of its settings replaced."""
    return _changed(wells.problem(shape, n, degree), **changes)


_first_well = cache(wells.problem)


def shared_well(shape="horizontal", n=8, degree=2, **changes):
    """The paper's well, on a mesh that all callers share along with its function spaces.

    That saves much of the time of a small solve. The problem itself is new, and may be changed.
    """
    first = _first_well(shape, n)
    problem = dp.Problem(
        first.domain,
        viscosity=first.viscosity,
        degree=degree,
        regions=dict(first.regions),
        boundaries=dict(first.boundaries),
    )
    return _changed(problem, **changes)


def _changed(problem, conduit=None, outlet=None, farfield=None, **changes):
    problem.regions["reservoir"] = rock(**changes)
    problem.regions["conduit"] = dp.Conduit(**conduit or {})
    for name, conditions in {"outlet": outlet, "farfield": farfield}.items():
        if conditions is not None:
            problem.boundaries[name] = dp.Boundary(**conditions)
    return problem


def box_mesh(axes, conduits, **regions):
    """A grid whose sides are x0, x1, y0, ..., with extra regions given by a test on the centres."""
    data = grid_mesh([np.asarray(axis, float) for axis in axes], conduits)
    outer, sides = outer_facets(data.cells)[0], []
    for number, axis in enumerate(axes):
        for end, value in enumerate((axis[0], axis[-1])):
            members = outer[(data.points[outer, number] == value).all(axis=1)]
            sides.append(Group(f"{'xyz'[number]}{end}", 201 + 2 * number + end, members))
    groups, centres = data.regions, data.points[data.cells].mean(axis=1)
    for tag, (name, inside) in enumerate(regions.items(), 300):
        own = np.flatnonzero(inside(*centres.T))
        groups = [replace(g, members=np.setdiff1d(g.members, own)) for g in groups]
        groups.append(Group(name, tag, own))
    return replace(data, regions=[g for g in groups if len(g.members)], boundaries=sides)


def turned(data, angle):
    """Rotate a mesh about the z axis. Return it with the rotation."""
    rotation = np.eye(data.points.shape[1])
    rotation[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return replace(data, points=data.points @ rotation.T), rotation


def small_case(folder, name="horizontal", n=8, extra=""):
    """Copy one of the paper's cases, on a coarser mesh."""
    geometry = (CASES / f"{name}.geo").read_text().replace("n = 64", f"n = {n}")
    (folder / f"{name}.geo").write_text(geometry)
    path = folder / "case.toml"
    path.write_text((CASES / f"{name}.toml").read_text() + extra)
    return path


def command(ranks, *arguments):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


ENVIRONMENT = (
    os.environ
    | OVERSUBSCRIBE
    | {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "MPIEXEC_TIMEOUT": "600",
    }
)


def python(ranks, *arguments, cwd=None, status=0):
    """Run Python, under mpiexec for more than one rank, and check its exit status."""
    done = subprocess.run(
        command(ranks, *arguments),
        env=ENVIRONMENT,
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=630,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


# Runs the command with a checkpoint at every report, and kills every rank at one of them.
_KILLER = """
import os, signal, sys
from mpi4py import MPI
from dualporosity.cli.main import main
from dualporosity.transient import recorder
recorder.CHECKPOINT_INTERVAL, recorder._CHECKPOINT_SHARE = 0.0, float("inf")
record = recorder.Recorder.record
def record_or_die(self, solution, rows, *rest, **named):
    if len(rows) == {report}:
        MPI.COMM_WORLD.barrier()
        os.kill(os.getpid(), signal.SIGKILL)
    record(self, solution, rows, *rest, **named)
recorder.Recorder.record = record_or_die
main(sys.argv[1:])
"""


def run_until_killed(ranks, report, *arguments, cwd):
    """Run the command on several ranks, and kill it before it records its nth report."""
    python(ranks, "-c", _KILLER.format(report=report), *arguments, cwd=cwd, status=137)


def contrast(problem, factor):
    """Vary both mobilities from cell to cell, over a range of this factor."""
    random = np.random.default_rng(0).random((2, problem.domain.cell_count)) - 0.5
    problem.regions["reservoir"] = rock(
        fracture_mobility=0.1 * factor ** random[0], matrix_mobility=1e-5 * factor ** random[1]
    )
    return problem


def lens(contrast, dim=2, count=1, in_matrix=False, shape_factor=0, storage=None, cavity=False):
    """Lenses in shale of 1e-21 m², on an uneven grid. A cavity is a conduit inside the gravel."""

    def gravel(x, y, *z):
        bands = (abs(count * (x - 0.2) / 1.6 % 1 - 0.5) < 0.3) | (count == 1)
        hollow = (abs(x - 1) < 0.1) & (abs(y - 0.475) < 0.075) & cavity
        return (abs(x - 1) < 0.8) & (abs(y - 0.5) < 0.25) & bands & ~hollow

    def layer(factor):
        return dp.Reservoir(
            fracture_permeability=1e-21 * factor,
            matrix_permeability=1e-21 * (factor / 3 if in_matrix else 1),
            shape_factor=shape_factor,
            fracture_storage=storage,
            matrix_storage=storage,
        )

    axes = [
        np.linspace(0, 2, 21 if dim == 2 else 11),
        [0, 0.1, 0.25, 0.4, 0.55, 0.75, 1],
        [0, 0.3, 1],
    ]
    regions = {"reservoir": layer(1), "lens": layer(contrast)}
    return dp.Problem(
        box_mesh(axes[:dim], [[(0.9, 1.1), (0.4, 0.55)]] * cavity, lens=gravel),
        viscosity=1e-3,
        regions=regions | ({"conduit": dp.Conduit()} if cavity else {}),
        boundaries={
            "x0": dp.Boundary(fracture_pressure=1e5),
            "x1": dp.Boundary(fracture_pressure=0),
        },
    )
