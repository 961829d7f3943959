"""Wells in cells 1,000 times as wide as their radius, beside the solutions of `pumping.py`.

As a script, it prints the largest errors of each kind of case. With a number of wells and of cells
as its arguments, it times one steady solve instead.
"""

import json
import resource
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from time import perf_counter
from typing import Any

import numpy as np
from dualporosity.demos.common import say

import dualporosity as dp
from benchmarks import pumping
from benchmarks.pumping import MOBILITY, RADIUS, RATE, TESTS, THICKNESS
from benchmarks.real_meshes import meshed

SIDE = 2000.0
#: From the first second, until just before the square's sides are felt at its middle.
TIMES = np.geomspace(1, 1e4, 9)
#: On the regular mesh, these lie on a vertex, on two facets, and within two cells.
PLACES = [(1000.0, 1000.0), (1050.0, 1000.0), (1050.0, 1050.0), (1033.0, 1067.0), (981.0, 1004.0)]
#: The probes' offsets from a well, in m.
OFFSETS = np.array([[0.6, 0.8], [-8, 6], [-24, -32], [96, -72]])
_GRADED = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2000, 2000};
Physical Surface("rock") = {1}; Physical Curve("xmin") = {4};
Field[1] = MathEval; Field[1].F = "50 + 0.08 * x + 0.02 * y";
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
"""
Place = tuple[float, float]


@cache
def domain(mesh: str) -> dp.Domain:
    """Return the "regular" square, a "graded" one, or a "3D" layer one cell thick."""
    if mesh == "graded":
        return dp.Domain(meshed(_GRADED))
    if mesh == "3D":
        return dp.Domain(dp.box_mesh([SIDE, SIDE, THICKNESS], [20, 20, 1]))
    return dp.Domain(dp.box_mesh([SIDE, SIDE], [20, 20]))


def problem(mesh: str, name: str, places: Sequence[Place], **keys: Any) -> dp.Problem:
    """Return one of the `TESTS`, with a well at each place. `keys` replace those of the wells."""
    given = {key: TESTS[name].get(key) for key in ("wellbore_storage", "skin")}
    keys = {"radius": RADIUS, "production_rate": RATE} | given | keys
    return dp.Problem(
        domain(mesh),
        viscosity=1e-3,
        thickness=None if mesh == "3D" else THICKNESS,
        regions={"rock": pumping.rock(name)},
        wells={f"W{number}": dp.Well(at=at, **keys) for number, at in enumerate(places, 1)},
    )


def rest(name: str) -> dp.Initial:
    """Return the initial state of one of the `TESTS`."""
    return dp.Initial(fracture_pressure=0, matrix_pressure=0 if "transfer" in TESTS[name] else None)


def _errors(
    case: dp.Problem, name: str, drawdown: Callable[[np.ndarray | None], np.ndarray]
) -> np.ndarray:
    """Return the first well's largest relative error, and its probes' over their largest drawdown.

    `drawdown` gives the exact values at a point or, for None, in that well.
    """
    points = np.add(case.wells["W1"].at, OFFSETS)
    points = points[points[:, 0] > 0]
    probes = np.column_stack([points, np.full(len(points), 7.0)])[:, : case.domain.cells.dim]
    run = dp.Simulation(case, report=TIMES.tolist(), initial=rest(name))
    found = -np.array([[s.wells["W1"]["pressure"], *s.at(probes)["pressure"]] for s in run])
    wanted = np.transpose([drawdown(point) for point in (None, *points)])
    in_well = abs(found[:, 0] / wanted[:, 0] - 1).max()
    return np.array([in_well, (abs(found - wanted) / wanted.max(axis=0))[:, 1:].max()])


def _summed(
    name: str, sources: Sequence[tuple[Place, float]], point: np.ndarray | None
) -> np.ndarray:
    """Sum the drawdowns of wells with some shares of the rate, at a point or in the first."""
    own = sources[0][0] if point is None else point
    distances = (np.hypot(*np.subtract(at, own)) or None for at, _ in sources)
    drawdowns = [pumping.exact(distance, times=TIMES, **TESTS[name]) for distance in distances]
    return np.dot([share for _, share in sources], drawdowns)


def pumped(mesh: str, name: str, *places: Place) -> np.ndarray:
    """Compare one well, or several that interfere."""
    sources = [(place, 1.0) for place in places]
    return _errors(problem(mesh, name, places), name, partial(_summed, name, sources))


def beside_a_boundary(mesh: str, distance: float, is_held: bool) -> np.ndarray:
    """Compare a well near a side that is closed, or held at its pressure, with its image."""
    sources = [((distance, 1010.0), 1.0), ((-distance, 1010.0), -1.0 if is_held else 1.0)]
    case = problem(mesh, "Theis", [sources[0][0]])
    if is_held:
        case.boundaries["xmin"] = dp.Boundary(fracture_pressure=0)
    return _errors(case, "Theis", partial(_summed, "Theis", sources))


def anisotropic(mesh: str, ratio: float, angle: float) -> np.ndarray:
    """Compare a well in rock with a ratio of principal mobilities, whose mean is the usual one.

    In coordinates in which that rock is isotropic, the bore is an ellipse. It acts as a circle with
    the mean of its axes.
    """
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    stretch = ratio ** np.array([0.25, -0.25])
    case = problem(mesh, "Theis", PLACES[3:4])
    tensor = MOBILITY * (turn * stretch**2) @ turn.T
    case.regions["rock"] = replace(case.regions["rock"], mobility=(tensor + tensor.T) / 2)

    def drawdown(point: np.ndarray | None) -> np.ndarray:
        if point is None:
            return pumping.exact(None, times=TIMES, skin=-np.log(stretch.mean()))
        return pumping.exact(np.hypot(*((point - PLACES[3]) @ turn / stretch)), times=TIMES)

    return _errors(case, "Theis", drawdown)


def _cases() -> Iterator[tuple[str, list[Callable[[], np.ndarray]]]]:
    """Yield the name of each row of the table, with its cases."""
    planes = "regular", "graded"
    for name in TESTS:
        cases = [(mesh, place) for mesh in planes for place in PLACES] + [("3D", PLACES[3])]
        yield name, [partial(pumped, mesh, name, place) for mesh, place in cases]
    yield (
        "anisotropy of 3 and 10, in three directions",
        [partial(anisotropic, m, r, a) for m in planes for r in (3, 10) for a in (0, 0.6, 2)],
    )
    yield (
        "a second well, 3 m to 300 m away",
        [
            partial(pumped, mesh, name, (1033, 1067), (1033 + gap, 1067 + gap / 5))
            for mesh in planes
            for name in ("Theis", "Warren and Root")
            for gap in (3, 30, 300)
        ],
    )
    for name, distances, is_held in (
        ("3 m to 150 m from a closed side", (3, 10, 30, 150), False),
        ("10 m to 150 m from a side that is held", (10, 30, 150), True),
        ("3 m from that side", (3,), True),
    ):
        yield name, [partial(beside_a_boundary, m, d, is_held) for m in planes for d in distances]


def field(count: int, cells: int, dim: int) -> None:
    """Solve for steady flow to wells at random places, and print its cost as JSON."""
    size = [1e4, 1e4, 200.0][:dim]
    mesh = dp.Domain(dp.box_mesh(size, [cells, cells, max(cells // 8, 1)][:dim]))
    places = np.random.default_rng(0).uniform(100, 9900, (count, 2))
    screen = [60, 150] if dim == 3 else None
    start = perf_counter()
    keys = {"radius": RADIUS, "screen": screen, "production_rate": RATE / 10}
    solution = dp.solve(
        dp.Problem(
            mesh,
            viscosity=1e-3,
            thickness=THICKNESS if dim == 2 else None,
            regions={"rock": dp.Darcy(mobility=MOBILITY, source=1e-10)},
            boundaries={"xmin": dp.Boundary(fracture_pressure=0)},
            wells={str(number): dp.Well(at=at, **keys) for number, at in enumerate(places)},
        )
    )
    peak = mesh.comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 2**10
    found = {"seconds": perf_counter() - start, "peak_mib": peak}
    say(json.dumps(found | solution.summary()["solver"] | {"unknowns": solution.facet_unknowns}))


def main() -> None:
    """Print the largest errors of each kind of case."""
    warnings.simplefilter("error", UserWarning)
    say("\n| case | runs | in the well | at the probes |\n" + "| --- " * 4 + "|")
    for name, cases in _cases():
        in_well, at_probes = np.max([case() for case in cases], axis=0)
        say(f"| {name} | {len(cases)} | {in_well:.2%} | {at_probes:.2%} |")


if __name__ == "__main__":
    if sys.argv[1:]:
        field(*map(int, sys.argv[1:]))
    else:
        main()
