"""Pipes: a long well beside an independent solution, and the cost of a large network.

`python -m benchmarks.pipes` prints the well's errors. With the arguments LINKS and CELLS, it solves
one large problem and prints its time and memory as JSON.
"""

import json
import resource
import sys
from time import perf_counter

import numpy as np
from dualporosity.demos.common import say
from scipy.integrate import solve_bvp

import dualporosity as dp
from benchmarks.real_meshes import meshed
from dualporosity.mesh.data import MeshData

#: The long well's length, the side of its prism of rock, and its bore and roughness, in m.
LENGTH, SIDE, DIAMETER, ROUGHNESS = 2000.0, 40.0, 0.12, 1e-4
PERMEABILITY = 1e-12
#: The drawdown at the heel, in Pa.
DRAWDOWN = 1e5
_PRISM = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 2000, 40, 40};
Physical Volume("rock") = {1};
Physical Surface("ymin") = {3}; Physical Surface("ymax") = {4};
Physical Surface("zmin") = {5}; Physical Surface("zmax") = {6};
Field[1] = MathEval; Field[1].F = "9 + x / 100";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
"""


def gradient(rate: np.ndarray, diameter: np.ndarray | float, roughness: float) -> np.ndarray:
    """Return the pressure gradient in Pa/m of water at a rate in m³/s, by Churchill's formula."""
    speed = rate / (np.pi * diameter**2 / 4)
    reynolds = np.maximum(1e6 * abs(speed) * diameter, 1e-9)
    smooth = (7 / reynolds) ** 0.9 + 0.27 * roughness / diameter
    turbulent = ((2.457 * np.log(smooth)) ** 16 + (37530 / reynolds) ** 16) ** -1.5
    factor = 8 * ((8 / reynolds) ** 12 + turbulent) ** (1 / 12)
    return factor * 500 * speed * abs(speed) / diameter


def slender() -> tuple[float, float]:
    """Return the long well's rate and the drawdown at its toe, by slender-body theory.

    The rock has no flow along the well, which leaves a boundary-value problem in one dimension.
    """
    index = 2e3 * np.pi * PERMEABILITY / np.log(1.0787 * SIDE / DIAMETER)  # the conformal radius

    def slopes(_: np.ndarray, y: np.ndarray) -> np.ndarray:
        losses = gradient(y[0], DIAMETER, ROUGHNESS) / DRAWDOWN
        return -np.array([index * DRAWDOWN * y[1], losses])

    x = np.linspace(0, LENGTH, 200)
    guess = np.outer([0.03, 1], np.exp(-x / 400))
    found = solve_bvp(slopes, lambda a, b: [a[1] - 1, b[0]], x, guess, tol=1e-7, max_nodes=10**5)
    return found.y[0, 0], DRAWDOWN * found.y[1, -1]


def prism(cells: int | None) -> MeshData:
    """Mesh the long well's rock with so many cells across, or else graded and unstructured."""
    if cells is None:
        return meshed(_PRISM)
    return dp.box_mesh([LENGTH, SIDE, SIDE], [50, cells, cells])


def long_well(
    mesh: MeshData | dp.Domain, y: float = 20, z: float = 20, degree: int = 2
) -> dp.Problem:
    """Put the well along a prism whose four long sides are at one pressure."""
    well = dp.Pipe(
        path=[[0, y, z], [LENGTH, y, z]],
        diameter=DIAMETER,
        roughness=ROUGHNESS,
        at={"start": dp.Boundary(pressure=-DRAWDOWN)},
    )
    sides = ("ymin", "ymax", "zmin", "zmax")
    return dp.Problem(
        mesh,
        viscosity=1e-3,
        degree=degree,
        regions={"rock": dp.Darcy(permeability=PERMEABILITY)},
        boundaries=dict.fromkeys(sides, dp.Boundary(fracture_pressure=0)),
        pipes={"well": well},
    )


def cave(links: int, size: list[float], seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Grow a random branching network from a spring at x = 0. One link in 20 closes a loop.

    Return its points, and its links as pairs of point numbers that count from 1.
    """
    random = np.random.default_rng(seed)
    loops = links // 20
    step = 0.35 * (np.prod(size) / links) ** (1 / len(size))
    points = np.zeros((links - loops + 1, len(size)))
    points[0, 1:] = np.divide(size[1:], 2)
    heading = np.eye(len(size))[0]
    pairs = []
    for new in range(1, len(points)):
        old = new - 1 if new % 15 else random.integers(new)
        heading = heading + random.normal(size=len(size)) * (0.5 if new % 15 else 3)
        heading /= np.linalg.norm(heading)
        heading[abs(2 * (points[old] + step * heading) / size - 1) > 0.99] *= -1
        points[new] = np.clip(points[old] + step * heading, 0, size)
        pairs.append((old, new))
    for one in random.choice(len(points), loops, replace=False):
        distances = np.linalg.norm(points - points[one], axis=1)
        distances[max(one - 20, 0) : one + 20] = np.inf
        distances[[sum(pair) - one for pair in pairs if one in pair]] = np.inf
        pairs.append((one, distances.argmin()))
    return points, np.array(pairs) + 1


def large(links: int, cells: int) -> None:
    """Solve for recharge that drains through a cave, and through one side of the rock."""
    size = [3000.0, 3000.0, 600.0]
    domain = dp.Domain(dp.box_mesh(size, [2 * cells, 2 * cells, cells]))
    pipes = {}
    start = perf_counter()
    if links:
        points, pairs = cave(links, size)
        spring: dict[str | int, dp.Boundary] = {1: dp.Boundary(pressure=0)}
        pipes["cave"] = dp.Pipe(points=points, links=pairs, diameter=0.5, roughness=0.02, at=spring)
    rock = dp.Reservoir(
        fracture_permeability=1e-12,
        matrix_permeability=1e-15,
        shape_factor=0.1,
        fracture_source=3e-11,
    )
    solution = dp.solve(
        dp.Problem(
            domain,
            viscosity=1e-3,
            regions={"rock": rock},
            boundaries={"xmin": dp.Boundary(fracture_pressure=0)},
            pipes=pipes,
        )
    )
    peak = domain.comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 2**10
    found = {"seconds": perf_counter() - start, "peak_mib": peak, "pipes": solution.pipes}
    say(json.dumps(found | solution.summary()["solver"] | {"unknowns": solution.facet_unknowns}))


def main() -> None:
    """Print the long well's table."""
    rate, toe = slender()
    say("\n| mesh | degree | rate | drawdown at the toe | Newton steps |\n" + "| --- " * 5 + "|")
    for name, cells in {"6 cells across": 6, "3 cells across": 3, "graded, Gmsh": None}.items():
        domain = dp.Domain(prism(cells))
        for degree in (1, 2, 3):
            solution = dp.solve(long_well(domain, degree=degree))
            at = solution.pipes["well"]["at"]
            errors = at["start"]["outflow"] / rate - 1, -at["end"]["pressure"] / toe - 1
            entries = " | ".join(f"{error:+.2%}" for error in errors)
            say(f"| {name} | {degree} | {entries} | {solution.nonlinear_iterations} |")


if __name__ == "__main__":
    if sys.argv[1:]:
        large(*map(int, sys.argv[1:]))
    else:
        main()
