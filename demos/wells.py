"""The paper's Example 2: the vertical and the horizontal well, for three shape factors."""

from dataclasses import replace
from pathlib import Path

from dualporosity.demos.common import parsed, parser, say

import dualporosity as dp

ROCK = dp.Reservoir(fracture_mobility=1e-1, matrix_mobility=1e-5, shape_factor=0.9)


def problem(shape: str, n: int, degree: int = 2) -> dp.Problem:
    """Return the paper's problem on a `reference_mesh` with `n` steps per unit length."""
    return dp.Problem(
        dp.reference_mesh(shape, n),
        viscosity=1e-3,
        degree=degree,
        regions={"conduit": dp.Conduit(), "reservoir": ROCK},
        boundaries={
            "outlet": dp.Boundary(pressure=0),
            "farfield": dp.Boundary(fracture_pressure=1e4, matrix_pressure=5e4),
        },
    )


def report(solution: dp.Solution, title: str, path: Path) -> None:
    """Print a solution's table, and write its picture and ParaView files."""
    say(f"\n{title}\n{solution}")
    solution.write_vtk(path.with_suffix(".pvtu"))
    say(f"Wrote {solution.plot(path.with_suffix('.png'))} and ParaView files beside it")


def main() -> None:
    """Sweep the shape factor. Each well's solver keeps its numbering, sparsity and kernels."""
    options = parser(__doc__, "wells")
    options.add_argument("--n", type=int, default=64, help="steps per unit length")
    args = parsed(options)
    for shape in ("vertical", "horizontal"):
        solver = dp.Solver(problem(shape, args.n))
        for sigma in (0.9, 0.5, 0.1):
            solver.problem.regions["reservoir"] = replace(ROCK, shape_factor=sigma)
            path = args.output / f"{shape}_sigma{10 * sigma:02.0f}"
            report(solver.solve(), f"The {shape} well, sigma = {sigma}", path)


if __name__ == "__main__":
    main()
