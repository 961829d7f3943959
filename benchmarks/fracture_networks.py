"""Measure the errors, times and iterations of networks of macrofractures.

The problems are the published benchmarks of `dualporosity.demos.fracture_benchmarks`, and a map of
traces. Each command prints a table on one rank, except `iterations`, whose JSON `run.py` collects
from runs on several numbers of ranks.
"""

import argparse
import json
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from dualporosity.demos.common import say
from dualporosity.demos.fracture_benchmarks import BENCHMARKS, available, regular_2d, regular_3d
from firedrake import SpatialCoordinate
from firedrake.petsc import PETSc
from scipy.stats import qmc

import dualporosity as dp
from benchmarks.iterations import counts
from benchmarks.launch import heading, row

#: The permeabilities of the fractures over that of the rock, for the table of iterations.
CONTRASTS = (1e-8, 1e-4, 1, 1e4, 1e8)
#: For each dimension, the refinements that are timed, and the refinement and the degree of the
#: solution that they are compared with.
_REFINEMENTS = {2: (1, 2, 4, 8), 3: (0.5, 1, 2)}
_FINEST = {2: (16, 4), 3: (4, 3)}
_SAMPLES = 2**13


def timed(*problems: dp.Problem, turns: int = 3) -> list[dp.Solution]:
    """Solve problems in turns, and return each one's solution of median time.

    A turn that is not counted comes first, and warms the kernel cache.
    """
    runs = [[dp.solve(problem) for problem in problems] for _ in range(turns + 1)][1:]
    PETSc.garbage_cleanup()
    return [
        sorted(solutions, key=lambda solution: solution.seconds["solve"])[turns // 2]
        for solutions in zip(*runs, strict=True)
    ]


def published(sotra: Path | None) -> None:
    """Print the largest difference from the published pressures, for three discretisations."""
    heading("case", "facet unknowns", "difference", "change from the one before")
    for name, benchmark in available(sotra).items():
        unknowns, differences = [], []
        for refinement, degree in (1, 2), (2, 3), (4, 3):
            solution = dp.solve(benchmark.problem(refinement, degree))
            unknowns.append(f"{solution.facet_unknowns:,}")
            differences.append(benchmark.differences(solution.at(benchmark.points)["pressure"]))
        largest = (
            " / ".join(f"{value:.3%}" for value in abs(np.array(each)).max(axis=1))
            for each in (differences, np.diff(differences, axis=0))
        )
        row(name, " / ".join(unknowns), *largest)


def error_against_time(dim: int) -> None:
    """Print the error and the time of the regular networks, for each mesh and degree.

    The error is the L² norm of that in the pressure, as a share of the pressure's range. It is
    integrated at Sobol's points, since the meshes are not nested.
    """
    points = qmc.Sobol(dim, seed=0).random(_SAMPLES)
    heading("network", "cells", "k = 1", "k = 2", "k = 3")
    for kind in ("open", "blocking"):
        make = BENCHMARKS[f"{kind}_{dim}d"].problem
        finest = dp.solve(make(*_FINEST[dim])).at(points)["pressure"]
        for refinement in _REFINEMENTS[dim]:
            solutions = timed(*(make(refinement, degree) for degree in (1, 2, 3)))
            entries = []
            for solution in solutions:
                errors = (solution.at(points)["pressure"] - finest) / np.ptp(finest)
                entries.append(
                    f"{np.sqrt(np.mean(errors**2)):.1e} in {solution.seconds['solve']:.2f} s"
                )
            row(f"{kind}, {dim}D", f"{solutions[0].summary()['cells']:,}", *entries)


def _mean_pressure(solution: dp.Solution) -> list[float]:
    return [solution.mean_pressure["fracture"] or 0.0]


def scattered(dim: int) -> dp.Problem:
    """Return flow across the unit square or cube, which is graded towards random fractures.

    Those end in the rock, so no boundary fixes their pressures. Their values are left to be set.
    """
    random = np.random.default_rng(0)
    shape = [[-1], [1]] if dim == 2 else [[-1, -1], [1, -1], [1, 1], [-1, 1]]
    groups: dict[str, Any] = {}
    for number in range(12 if dim == 2 else 4):
        axes = np.linalg.qr(random.normal(size=(dim, dim)))[0][: dim - 1]
        corners = random.uniform(0.25, 0.75, dim) + 0.16 * np.array(shape) @ axes
        groups[f"f{number}"] = {"points": corners, "cell_size": 0.01 if dim == 2 else 0.08}
    mesh: dp.Map | dp.Box
    if dim == 2:
        sides = {"xmin": [[0, 0], [0, 1]], "xmax": [[1, 0], [1, 1]]}
        mesh = dp.Map([[0, 0], [1, 0], [1, 1], [0, 1]], 0.2, lines=sides | groups, tolerance=1e-4)
    else:
        mesh = dp.Box([1, 1, 1], 0.3, surfaces=groups)
    return dp.Problem(
        mesh,
        viscosity=1,
        regions={"rock": dp.Darcy(permeability=1)},
        boundaries={
            "xmin": dp.Boundary(fracture_pressure=2),
            "xmax": dp.Boundary(fracture_pressure=1),
        },
        macrofractures=dict.fromkeys(groups, dp.Macrofracture(aperture=1e-4)),
    )


def iterations() -> dict[str, list[str]]:
    """Return each network's counts of `fieldsplit` / `multigrid`, for each of the `CONTRASTS`."""
    problems = {
        "regular, 2D": (regular_2d(1, refinement=2), 1e-4),
        "scattered, 2D": (scattered(2), 1e-2),
        "regular, 3D": (regular_3d(1), 1e-4),
        "scattered, 3D": (scattered(3), 1e-2),
    }
    found: dict[str, list[str]] = {name: [] for name in problems}
    for (name, (problem, aperture)), contrast in product(problems.items(), CONTRASTS):
        fracture = dp.Macrofracture(aperture=aperture, permeability=contrast)
        problem.macrofractures = dict.fromkeys(problem.macrofractures, fracture)
        found[name].append(counts(problem, _mean_pressure))
    return found


def trace_map(outline: Path, traces: Path, cell_size: float) -> None:
    """Time flow from west to east through a map's traces, against the same mesh without them."""
    site = dp.Map(outline, cell_size, lines={"traces": traces}, inside=["traces"])
    domain = dp.Domain(site)
    x = SpatialCoordinate(domain.mesh)[0]
    west = domain.cells.bounds()[0, 0]
    make = partial(
        dp.Problem,
        domain,
        viscosity=1e-3,
        regions={"rock": dp.Darcy(permeability=1e-15)},
        boundaries={"edge": dp.Boundary(fracture_pressure=1e3 * (west - x))},
    )
    joints: dict[str | int, dp.Macrofracture] = {"traces": dp.Macrofracture(aperture=1e-4)}
    heading("k", "cells", "facet unknowns", "preset, iterations", "time", "with traces", "ratio")
    for degree in (1, 2, 3):
        both = timed(make(degree=degree), make(degree=degree, macrofractures=joints), turns=5)
        seconds = [each.seconds["solve"] for each in both]
        row(
            degree,
            f"{both[0].summary()['cells']:,}",
            " / ".join(f"{each.facet_unknowns:,}" for each in both),
            " / ".join(f"`{each.preset}`, {each.iterations}" for each in both),
            *(f"{each:.2f} s" for each in seconds),
            f"{seconds[1] / seconds[0]:.2f}",
        )


def main() -> None:
    """Run the command that the arguments name."""
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("published").add_argument("--sotra", type=Path, help="its table of traces")
    commands.add_parser("errors").add_argument("dim", type=int, choices=(2, 3))
    commands.add_parser("iterations")
    of_map = commands.add_parser("map")
    of_map.add_argument("outline", type=Path)
    of_map.add_argument("traces", type=Path)
    of_map.add_argument("cell_size", type=float, help="in m")
    args = parser.parse_args()
    if args.command == "published":
        published(args.sotra)
    elif args.command == "errors":
        error_against_time(args.dim)
    elif args.command == "map":
        trace_map(args.outline, args.traces, args.cell_size)
    else:
        say(json.dumps(iterations()))


if __name__ == "__main__":
    main()
