"""Print iteration counts, `fieldsplit` / `multigrid`, for `real_meshes.py`, as one JSON object."""

import json
from collections.abc import Callable
from functools import partial

from dualporosity.demos.common import say

import dualporosity as dp
from benchmarks.iterations import counts
from benchmarks.real_meshes import graded_well, layered_field, obstacles

PROBLEMS: dict[str, Callable[[int], dp.Problem]] = {
    "layered field": layered_field,
    **{f"graded well, cells {dx} m long": partial(graded_well, dx=dx) for dx in (0.2, 2, 20, 100)},
    "porous obstacles": obstacles,
}


def _rate(solution: dp.Solution) -> list[float]:
    return [max(flows["conduit"] for flows in solution.outflow.values())]


def main() -> None:
    """Solve each of the `PROBLEMS` at degrees 1 to 3, and print the counts."""
    table = {name: [counts(make(k), _rate) for k in (1, 2, 3)] for name, make in PROBLEMS.items()}
    say(json.dumps(table))


if __name__ == "__main__":
    main()
