"""Print iteration counts, `fieldsplit` / `multigrid`, for Navier-Stokes flow."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import ufl
from dualporosity.demos.common import CASES, say

import dualporosity as dp
from benchmarks.real_meshes import meshed, obstacles

#: Only the cavity is run past 500.
REYNOLDS = (10, 100, 500, 1000, 2000)


def convection(wind: Sequence[float], region: str = "conduit") -> dp.UserTerm:
    """Return Oseen's term (w·∇)u for a uniform wind w and unit density, with upwind fluxes."""

    def convection(at: Any) -> ufl.Form:
        w = ufl.as_vector(wind)
        jump = at.u - at.u_bar
        outwards = ufl.dot(w, at.n)
        inflow, outflow = ufl.min_value(outwards, 0), ufl.max_value(outwards, 0)
        upwind = -ufl.inner(jump, inflow * at.v + outflow * at.v_bar)
        return ufl.inner(ufl.grad(at.u) * w, at.v) * at.dx + upwind * at.ds

    return dp.UserTerm(convection, region=region)


def step(reynolds: float, fine: float = 2.5) -> dp.Problem:
    """Return the example `step`: a backward-facing step over rock, with cells of `fine` mm.

    The Reynolds number is that of the peak speed and the full height.
    """
    geometry = (CASES / "step.geo").read_text("utf-8").replace("fine = 1.2", f"fine = {fine}")
    data = meshed(geometry)
    domain = dp.Domain(replace(data, points=data.points / 1000), conduits=["channel"])
    y = 1000 * domain.x[1]
    rock = dp.Reservoir(fracture_permeability=2e-10, matrix_permeability=2e-12, shape_factor=1e4)
    return dp.Problem(
        domain,
        viscosity=1e-3,
        density=1000,
        regions={"channel": dp.Conduit(convection=True), "rock": rock},
        boundaries={
            "inlet": dp.Boundary(velocity=[2e-6 * reynolds * (y - 10) * (20 - y), 0]),
            "outlet": dp.Boundary(pressure=0),
            "base": dp.Boundary(fracture_pressure=reynolds / 25, matrix_pressure=0),
        },
    )


def past_obstacles(reynolds: float) -> dp.Problem:
    """Return the flow of water past porous obstacles, in a duct of 1 m²."""
    problem = obstacles(2)
    _, y, z = problem.domain.x
    peak = 1e-3 * reynolds * problem.viscosity
    problem.density = 1000
    problem.regions["conduit"] = dp.Conduit(convection=True)
    problem.boundaries["inlet"] = dp.Boundary(
        velocity=[16 * peak * y * (1 - y) * z * (1 - z), 0, 0]
    )
    return problem


def cavity(reynolds: float, n: int = 64, graded: bool = False) -> dp.Problem:
    """Return the lid-driven cavity on n by n blocks, which may be `graded` towards the walls."""
    data = dp.box_mesh([1, 1], [n, n])
    if graded:
        data = replace(data, points=(1 - np.cos(np.pi * data.points)) / 2)
    return dp.Problem(
        data,
        viscosity=1,
        density=reynolds,
        regions={"rock": dp.Conduit(convection=True)},
        boundaries={"ymax": dp.Boundary(velocity=[1, 0])},
    )


def count(problem: dp.Problem, preset: str) -> tuple[str, dp.Solution | None]:
    """Return the mean iterations of a Newton step as a table's entry, and the solution.

    If a step needs more iterations than `auto` would allow, return "stalls" and None.
    """
    try:
        solution = dp.solve(problem, preset=preset, solver_parameters={"ksp_max_it": 150})
    except dp.SolverError:
        return "stalls", None
    return f"{solution.iterations / solution.nonlinear_iterations:.0f}", solution


def main() -> None:
    """Print the iterations of both presets, with the Newton steps in brackets."""
    say("\n| Reynolds number | " + " | ".join(map(str, REYNOLDS)) + " |\n" + "| --- " * 6 + "|")
    cases: dict[str, Callable[[float], dp.Problem]] = {
        "step": partial(step, fine=0.8),
        "cavity": cavity,
        "obstacles": past_obstacles,
    }
    for name, make in cases.items():
        entries = []
        for problem in map(make, REYNOLDS if make is cavity else REYNOLDS[:3]):
            fieldsplit, solution = count(problem, "fieldsplit")
            multigrid, _ = count(problem, "multigrid")
            newton_steps = solution.nonlinear_iterations if solution else None
            entries.append(f"{fieldsplit} / {multigrid} ({newton_steps})")
        say(f"| {name} | {' | '.join(entries)} |" + " |" * (len(REYNOLDS) - len(entries)))


if __name__ == "__main__":
    main()
