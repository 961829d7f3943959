"""Seeded random catchments on a steep, rough base, and the Newton steps that they take.

As a script, it solves so many seeds as its argument says.
"""

import sys
import warnings
from functools import cache

import numpy as np
from dualporosity.demos.common import say

import dualporosity as dp
from benchmarks.real_meshes import meshed
from dualporosity.mesh.data import MeshData

DAY = 86400.0
_GEOMETRY = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 3000, 2000};
Point(11) = {300, 900, 0}; Point(12) = {1500, 1200, 0}; Line(11) = {11, 12};
Curve{11} In Surface{1};
Physical Surface("rock") = {1}; Physical Curve("foot") = {4}; Physical Curve("brook") = {11};
Field[1] = MathEval; Field[1].F = "SIZE * (0.6 + 0.0006 * Abs(y - 1000) + 0.0002 * x)";
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromPoints = 0;
"""


@cache
def site(cell_size: float) -> tuple[MeshData, dp.Domain]:
    """Return a graded mesh of 3 km by 2 km, with the groups "foot" at x = 0 and "brook" inside."""
    data = meshed(_GEOMETRY.replace("SIZE", str(cell_size)))
    return data, dp.Domain(data)


def rough_field(random: np.random.Generator, points: np.ndarray) -> np.ndarray:
    """Return a field of about unit size, with wavelengths from 100 m to 6 km."""
    lengths = np.geomspace(100, 6000, 30)
    angles, phases = random.uniform(0, 2 * np.pi, (2, len(lengths)))
    waves = 2 * np.pi / lengths * [np.cos(angles), np.sin(angles)]
    return np.sin(points @ waves + phases) @ (lengths / 6000) ** 0.8 / 1.5


def catchment(seed: int, cell_size: float = 140, degree: int = 2) -> dp.Problem:
    """Return a catchment with up to 1,000 m of relief, and with rain from day 0 to day 3."""
    random = np.random.default_rng(seed)
    data, domain = site(cell_size)
    centres = data.points[data.cells].mean(axis=1)
    relief = 10 ** random.uniform(0.7, 2.5)
    bottom = 800 + relief * (centres[:, 0] / 1500 + rough_field(random, centres))
    conductivity = 10 ** (random.uniform(-6, -3) + rough_field(random, centres))
    shares = np.where(rough_field(random, centres) > random.uniform(-2, 0.5), 1.0, 0.0)
    mean = 10 ** random.uniform(-9, -7.5)
    rain = dp.Schedule([-1, 0, 3 * DAY], [mean, 20 * mean, 0], factor=shares)
    top = bottom + random.uniform(3, 60) if random.random() < 0.3 else None
    rock = dp.Darcy(
        conductivity=conductivity,
        bottom=bottom,
        top=top,
        specific_yield=10 ** random.uniform(-2, -0.7),
        specific_storage=None if top is None else 1e-5,
        recharge=rain,
    )
    stage = bottom[centres[:, 0] < cell_size].min() + random.uniform(0, 20)
    feet = [
        dp.Boundary(head=stage),
        dp.Boundary(head=stage, drain=True),
        dp.Boundary(head=bottom + 2, drain=True),
    ]
    brooks = [
        dp.Boundary(),
        dp.Boundary(head=bottom + 5, drain=True),
        dp.Boundary(head=bottom + 6, bed_head=bottom + 5, leakance=1e-10),
    ]
    return dp.Problem(
        domain,
        viscosity=1e-3,
        degree=degree,
        regions={"rock": rock},
        boundaries={"foot": feet[random.integers(3)], "brook": brooks[random.integers(3)]},
    )


def storm(problem: dp.Problem, start: dp.Solution | dp.Initial) -> dp.Simulation:
    """Run a catchment through its rain, and a dry month."""
    run = dp.Simulation(problem, report=[3 * DAY, 30 * DAY], initial=start, tolerance=5e-3)
    list(run)
    return run


def main(count: int) -> None:
    """Print the median and the greatest effort of some seeds. A tenth of them run in time too."""
    warnings.simplefilter("ignore")
    newton_steps, from_steady, from_dry = [], [], []
    for seed in range(count):
        problem = catchment(seed)
        steady = dp.solve(problem)
        newton_steps.append(steady.nonlinear_iterations)
        if seed < count / 10:
            from_steady.append(storm(problem, steady).steps)
            from_dry.append(storm(problem, dp.Initial(fracture_head=0)).steps)
    efforts = {
        "Newton steps, steady": newton_steps,
        "time steps, from steady flow": from_steady,
        "time steps, from dry rock": from_dry,
    }
    say("\n| effort | seeds | median | most |\n" + "| --- " * 4 + "|")
    for name, own in efforts.items():
        say(f"| {name} | {len(own)} | {np.median(own):.0f} | {max(own)} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
