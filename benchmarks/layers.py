"""Aquifer tests on the default mesh in r and z, beside the solutions of `layered_well.py`.

As a script, it prints the largest errors of each test, for the degrees that it is given.
"""

import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from dualporosity.demos.common import say

import dualporosity as dp
from benchmarks.layered_well import LayeredWell
from benchmarks.pumping import WEIGHT

#: Six decades of time, in s.
TIMES = np.geomspace(1, 1e6, 13)


class Test(NamedTuple):
    """A well in layers, with the (r, z) of its probes and its report times."""

    well: LayeredWell
    probes: list[tuple[float, float]]
    times: np.ndarray = TIMES


_SAND = (20.0, 1e-4, 1e-5, 1e-5)
_THEIS = LayeredWell([_SAND], rate=0.01)
_NEAR = [(1.0, -3.0), (10.0, -19.0), (30.0, -2.0), (200.0, -10.0)]
_THREE = [(15.0, 2e-4, 4e-5, 1e-5), (5.0, 2e-9, 2e-9, 1e-3), (12.0, 5e-4, 5e-4, 2e-5)]
_DEEP = [(2.0, -25.0), (40.0, -26.0), (15.0, -19.0), (20.0, -12.0)]
TESTS = {
    "Theis": Test(_THEIS, _NEAR),
    "Hantush: a leaky top": Test(replace(_THEIS, leakance=1e-8), _NEAR),
    "a partial screen": Test(replace(_THEIS, screen=(-9, -6), casing_radius=0.1), _NEAR),
    "Neuman: a water table": Test(replace(_THEIS, specific_yield=0.2), _NEAR),
    "a water table over a partial screen": Test(
        replace(_THEIS, screen=(-18, -6), specific_yield=0.2, casing_radius=0.2), _NEAR
    ),
    "an aquitard 1e5 times tighter": Test(LayeredWell(_THREE, screen=(-32, -20), rate=0.01), _DEEP),
    "a screen that crosses it": Test(LayeredWell(_THREE, screen=(-26, -9), rate=0.01), _DEEP),
    "a slug": Test(
        LayeredWell([(48, 4.5e-5, 4.5e-5, 4e-4)], 0.125, (-18.3, -16.8), 0, 0.67, 0.064),
        [(0.5, -17.0), (3.0, -20.0)],
        TIMES / 100,
    ),
    "rock of 1e-10 m/s": Test(
        LayeredWell([(30, 1e-10, 1e-11, 1e-6)], 0.05, (-20, -10), rate=1e-9),
        [(0.2, -15.0), (3.0, -20.5)],
    ),
    "anisotropy of 1,000": Test(
        LayeredWell([(100, 1e-3, 1e-6, 1e-6)], 0.3, (-100, -70), 0.05, specific_yield=0.05),
        [(5.0, -69.0), (100.0, -60.0), (1000.0, -20.0)],
    ),
}


def problem(test: LayeredWell, degree: int | None = None, **keys: object) -> dp.Problem:
    """Return a test on the default mesh. `keys` are further ones of its well."""
    regions: dict[str | int, dp.Darcy] = {
        f"layer{number}": dp.Darcy(conductivity=[radial, vertical], specific_storage=storage)
        for number, (_, radial, vertical, storage) in enumerate(test.layers, 1)
    }
    top = {"specific_yield": test.specific_yield} if test.specific_yield else {}
    if test.leakance:
        top |= {"leakance": test.leakance / WEIGHT, "head": 0}
    given = {"production_rate": test.rate, "initial_head": test.slug}
    given |= {"casing_radius": test.casing_radius}
    keys = {key: value for key, value in given.items() if value} | keys
    return dp.Problem(
        dp.Axisymmetric(
            [(str(name), layer[0]) for name, layer in zip(regions, test.layers, strict=True)]
        ),
        viscosity=1e-3,
        degree=degree,
        regions=regions,
        boundaries={"top": dp.Boundary(**top)} if top else {},
        wells={"well": dp.Well(radius=test.radius, screen=test.screen, **keys)},
    )


def drawdowns(case: dp.Problem, test: Test) -> tuple[np.ndarray, dp.Solution]:
    """Return the drawdown in the well and at the probes, by (time, place), and the last state."""
    run = dp.Simulation(case, report=test.times.tolist(), initial=dp.Initial(fracture_head=0))
    heads = [[each.wells["well"]["head"], *each.at(test.probes)["head"]] for each in run]
    return -np.array(heads), run.solution


def errors(found: np.ndarray, exact: np.ndarray) -> tuple[float, float]:
    """Return the well's largest relative error, and the probes' over their largest drawdowns."""
    at_probes = abs(found - exact).max(axis=0) / abs(exact).max(axis=0)
    return abs(found[:, 0] / exact[:, 0] - 1).max(), at_probes[1:].max()


def main(degrees: list[int | None]) -> None:
    """Print the size and the errors of each test."""
    say("\n| test | k | facet unknowns | in the well | at the probes |\n" + "| --- " * 5 + "|")
    for name, test in TESTS.items():
        exact = test.well.drawdowns(test.times, test.probes)
        for degree in degrees:
            case = problem(test.well, degree)
            found, last = drawdowns(case, test)
            in_well, at_probes = errors(found, exact)
            size = f"{case.degree} | {last.facet_unknowns:,}"
            say(f"| {name} | {size} | {in_well:.2%} | {at_probes:.2%} |")


if __name__ == "__main__":
    main([*map(int, sys.argv[1:])] or [None])
