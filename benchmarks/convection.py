"""Print iteration counts, `fieldsplit` / `multigrid`, for systems that are not symmetric."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dualporosity.demos import wellbore, wells
from dualporosity.demos.common import say

import dualporosity as dp
from benchmarks.real_meshes import obstacles

REYNOLDS = (10, 100, 300, 1000)


def convection(wind: Sequence[float], region: str = "conduit") -> dp.UserTerm:
    """(w·∇)u at unit density for a uniform wind, taken from upwind on the facets."""

    def convection(at: Any) -> ufl.Form:
        w, jump = ufl.as_vector(wind), at.u - at.u_bar
        outwards = ufl.dot(w, at.n)
        inflow, outflow = ufl.min_value(outwards, 0), ufl.max_value(outwards, 0)
        upwind = -ufl.inner(jump, inflow * at.v + outflow * at.v_bar)
        return ufl.inner(ufl.grad(at.u) * w, at.v) * at.dx + upwind * at.ds

    return dp.UserTerm(convection, region=region)


def count(problem: dp.Problem, preset: str) -> str:
    """Return the iterations, up to the number at which `auto` would move on."""
    try:
        solution = dp.solve(problem, preset=preset, solver_parameters={"ksp_max_it": 150})
    except dp.SolverError:
        return "stalls"
    return str(solution.iterations)


def main() -> None:
    """Print the table."""
    say("\n| Reynolds number | " + " | ".join(map(str, REYNOLDS)) + " |\n" + "| --- " * 5 + "|")
    cases: dict[str, tuple[dp.Problem, str, float, list[float]]] = {
        "horizontal 32": (wells.problem("horizontal", 32), "conduit", 0.25, [1, 0.1]),
        "round wellbore": (wellbore.problem(0.1), "well", 0.2, [0, 0, 1]),
        "obstacles": (obstacles(2), "conduit", 1.0, [1, 0, 0]),
    }
    for name, (problem, region, width, direction) in cases.items():
        entries = []
        for number in REYNOLDS:
            wind = np.multiply(direction, number * problem.viscosity / width)
            problem.terms = [convection(wind.tolist(), region)]
            entries.append(f"{count(problem, 'fieldsplit')} / {count(problem, 'multigrid')}")
        say(f"| {name} | {' | '.join(entries)} |")


if __name__ == "__main__":
    main()
