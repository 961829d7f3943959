"""Print iteration counts, `fieldsplit` / `multigrid`, for hard problems on two meshes each."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from dualporosity.demos.common import say
from dualporosity.demos.wells import ROCK
from firedrake.petsc import PETSc

import dualporosity as dp
from dualporosity.mesh.data import MeshData
from dualporosity.mesh.grids import grid_mesh

TIGHT = {"fracture_mobility": 1e-12, "matrix_mobility": 1e-18}
WELLS = [("horizontal", 16), ("horizontal", 32), ("well3d", 4), ("well3d", 8)]
LONG = [("long2d", 2), ("long2d", 4), ("long3d", 1), ("long3d", 2)]
CASES: dict[str, dict[str, Any]] = {
    "the paper's parameters": {},
    "k = 1": {"degree": 1},
    "k = 3": {"degree": 3},
    "κ_f = κ_m = 1": {"fracture_mobility": 1.0, "matrix_mobility": 1.0},
    "κ_f = 1, κ_m = 1e-6": {"fracture_mobility": 1.0, "matrix_mobility": 1e-6},
    "κ_f = 1e-6, κ_m = 1e-9": {"fracture_mobility": 1e-6, "matrix_mobility": 1e-9},
    "κ_f = 1e-12, κ_m = 1e-18": TIGHT,
    "weak exchange, σ = 1e-6": {"shape_factor": 1e-6},
    "strong exchange, σ = 1e9": {"shape_factor": 1e9},
    "σ = 1e6, κ_f = κ_m": {"shape_factor": 1e6, "matrix_mobility": 0.1},
    "Example 3's random field": {"field": lambda r: 0.1 + 9.9 * r},
    "contrast 1e6, cell by cell": {"field": lambda r: 1e6 ** (r - 0.5)},
    "no outlet": {"rate": 1e3},
    "no outlet, κ_f = 1e-12": {"rate": 1e-8, **TIGHT},
    "conduit 100 times longer than wide": {"meshes": LONG},
    "the same, κ_f = 1e-12": {"meshes": LONG, **TIGHT},
    "half conduit": {"meshes": [("square", 16), ("square", 32), ("cube", 4), ("cube", 8)]},
}


def mesh(shape: str, n: int) -> MeshData:
    """Return a reference mesh or, for "long2d" and "long3d", a conduit 100 by 1, n cells across."""
    if not shape.startswith("long"):
        return dp.reference_mesh(shape, n)
    across = int(shape[4]) - 1
    axes = [np.arange(102 * n + 1) / (100 * n)] + [np.arange(3 * n + 1) / (100 * n)] * across
    return grid_mesh(axes, [[(0.02, 1.02)] + [(0.01, 0.02)] * across])


def well(
    data: MeshData, degree: int = 2, rate: float | None = None, field: Any = None, **changes: Any
) -> dp.Problem:
    """Return the paper's well on a mesh, with `changes` to its rock.

    A production `rate` closes the outlet. `field` maps uniform random numbers, one for each cell,
    to factors of the mobilities.
    """
    rock = replace(ROCK, **changes)
    if field is not None:
        fracture, matrix = field(np.random.default_rng(0).random((2, len(data.cells))))
        rock = replace(rock, fracture_mobility=0.1 * fracture, matrix_mobility=1e-5 * matrix)
    boundaries: dict[str | int, dp.Boundary] = {
        "outlet": dp.Boundary(pressure=None if rate else 0),
        "farfield": dp.Boundary(fracture_pressure=1e4, matrix_pressure=5e4),
    }
    regions: dict[str | int, Any] = {"conduit": dp.Conduit(production_rate=rate), "reservoir": rock}
    return dp.Problem(data, viscosity=1e-3, degree=degree, regions=regions, boundaries=boundaries)


def counts(problem: dp.Problem, answers: Callable[[dp.Solution], list[float]]) -> str:
    """Return the iterations as "fieldsplit / multigrid", and check that the `answers` agree."""
    first, second = (dp.solve(problem, preset=preset) for preset in ("fieldsplit", "multigrid"))
    np.testing.assert_allclose(answers(first), answers(second), rtol=1e-6)
    PETSc.garbage_cleanup()
    return f"{first.iterations} / {second.iterations}"


def _flows(solution: dp.Solution) -> list[float]:
    return [solution.interface_flow, solution.exchange]


def main() -> None:
    """Print a row for each of the `CASES`."""
    say("\n| problem | 2D, coarse | 2D, fine | 3D, coarse | 3D, fine |\n" + "| --- " * 5 + "|")
    for name, settings in CASES.items():
        meshes = settings.pop("meshes", WELLS)
        found = (counts(well(mesh(*each), **settings), _flows) for each in meshes)
        say(f"| {name} | {' | '.join(found)} |")


if __name__ == "__main__":
    main()
