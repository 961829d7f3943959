"""Schäfer and Turek's benchmarks of flow past a cylinder: the steady 2D-1 and the periodic 2D-2."""

import numpy as np
from dualporosity.demos.common import say

import dualporosity as dp
from benchmarks.real_meshes import meshed
from dualporosity.mesh.data import MeshData

#: The drag and lift coefficients and the pressure drop of 2D-1.
STEADY = 5.57953523384, 0.010618948146, 0.11752016697
_GEOMETRY = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2.2, 0.41};
Disk(2) = {0.2, 0.2, 0, 0.05};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
cylinder[] = Curve In BoundingBox{0.1, 0.1, -1, 0.3, 0.3, 1};
Transfinite Curve{cylinder[]} = sides + 1;
Physical Surface("channel") = {3};
Physical Curve("cylinder") = cylinder[];
Physical Curve("inlet") = Curve In BoundingBox{-0.01, -1, -1, 0.01, 1, 1};
Physical Curve("outlet") = Curve In BoundingBox{2.19, -1, -1, 2.21, 1, 1};
Field[1] = MathEval;
Field[1].F = Sprintf("Min(%g * (1 + x), 0.32 / %g + 0.3 * Abs(Sqrt((x-0.2)^2 + (y-0.2)^2) - 0.05))", size, sides);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
"""  # noqa: E501


def mesh(sides: int, size: float) -> MeshData:
    """Mesh the channel. Its cells grow from a cylinder of so many `sides` to about `size` m."""
    return meshed(f"sides = {sides}; size = {size};{_GEOMETRY}")


def problem(
    data: MeshData, peak: float, degree: int, density: float = 1.0, viscosity: float = 1e-3
) -> dp.Problem:
    """Return the flow through the channel for a parabolic inflow, whose `peak` is in m/s."""
    domain = dp.Domain(data, conduits=["channel"])
    inflow = 4 * peak * domain.x[1] * (0.41 - domain.x[1]) / 0.41**2
    return dp.Problem(
        domain,
        viscosity=viscosity,
        density=density,
        degree=degree,
        regions={"channel": dp.Conduit(convection=True)},
        boundaries={"inlet": dp.Boundary(velocity=[inflow, 0]), "outlet": dp.Boundary(pressure=0)},
    )


def steady_errors(solution: dp.Solution, stress: float = 1.0) -> np.ndarray:
    """Return the relative errors in the drag, the lift and the pressure drop of 2D-1.

    `stress` is the ratio of the solution's stresses to the benchmark's, for a similar flow.
    """
    front, back = solution.at([[0.15, 0.2], [0.25, 0.2]])["pressure"]
    found = [*np.multiply(500, solution.force["cylinder"]), front - back]
    return np.divide(found, STEADY) / stress - 1


def main() -> None:
    """Print the errors of 2D-1, and the figures of 2D-2."""
    say("\n| 2D-1 | cells | drag | lift | pressure drop | steps |\n" + "| --- " * 6 + "|")
    for degree in (2, 3):
        solution = dp.solve(problem(mesh(160, 0.025), 0.3, degree))
        errors = " | ".join(f"{error:+.3%}" for error in steady_errors(solution))
        cells, steps = solution.domain.cell_count, solution.nonlinear_iterations
        say(f"| k = {degree} | {cells:,} | {errors} | {steps} |")

    periodic = problem(mesh(64, 0.035), 1.5, 3)
    times = np.arange(600, 801) / 100
    run = dp.Simulation(
        periodic, report=times.tolist(), initial=dp.Initial(fracture_pressure=0), step=0.01
    )
    drag, lift = 20 * np.transpose([solution.force["cylinder"] for solution in run])
    rises = np.flatnonzero((lift[:-1] < 0) & (lift[1:] >= 0))
    crossings = times[rises] - lift[rises] * 0.01 / (lift[rises + 1] - lift[rises])
    say(
        f"\n2D-2, {periodic.domain.cell_count:,} cells, k = 3, {run.steps} steps: Strouhal number "
        f"{0.1 / np.diff(crossings).mean():.4f}, largest drag {drag.max():.3f} and lift "
        f"{lift.max():.3f}."
    )


if __name__ == "__main__":
    main()
