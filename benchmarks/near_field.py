"""Compare pipes in coarse cells with the independent solutions of `line_sources.py`.

The rock is a box of 100 m by 100 m by 20 m, and the pipes are 0.2 m wide. Each comparison returns
the relative errors of one case. As a script, it prints the largest for each kind of case.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from dualporosity.demos.common import say

import dualporosity as dp
from benchmarks.line_sources import Strip, in_box
from benchmarks.real_meshes import meshed

MOBILITY, RADIUS, DRAWDOWN, SIZE = 1e-13, 0.1, 1e5, (100.0, 100.0, 20.0)
_HELD = dp.Boundary(fracture_pressure=3e7)
#: Two halves that meet at x = 50, with cells that grow from 9 m to 25 m along y.
_HALVES = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 50, 100, 20}; Box(2) = {50, 0, 0, 50, 100, 20}; Coherence;
Physical Volume("rock") = {1}; Physical Volume("east") = {2};
Physical Surface("xmin") = Surface In BoundingBox{-1, -1, -1, 1, 101, 21};
Physical Surface("xmax") = Surface In BoundingBox{99, -1, -1, 101, 101, 21};
Physical Surface("ymin") = Surface In BoundingBox{-1, -1, -1, 101, 1, 21};
Physical Surface("ymax") = Surface In BoundingBox{-1, 99, -1, 101, 101, 21};
Physical Surface("wall") = Surface In BoundingBox{49, -1, -1, 51, 101, 21};
Field[1] = MathEval; Field[1].F = "9 + 0.16 * y";
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
"""
_HALVES_2D = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 50, 100}; Rectangle(2) = {50, 0, 0, 50, 100}; Coherence;
Physical Surface("rock") = {1}; Physical Surface("east") = {2};
Physical Curve("xmin") = Curve In BoundingBox{-1, -1, -1, 1, 101, 1};
Physical Curve("xmax") = Curve In BoundingBox{99, -1, -1, 101, 101, 1};
Physical Curve("wall") = Curve In BoundingBox{49, -1, -1, 51, 101, 1};
Field[1] = MathEval; Field[1].F = "9 + 0.16 * y";
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
"""


@cache
def domain(mesh: str) -> dp.Domain:
    """Return the "regular" box, or the "graded" or "2D" one with a wall in its middle."""
    if mesh == "regular":
        return dp.Domain(dp.box_mesh(SIZE, [6, 6, 2]))
    return dp.Domain(meshed(_HALVES if mesh == "graded" else _HALVES_2D))


def problem(mesh: str, strip: Strip, pipes: list[dict[str, Any]], degree: int = 2) -> dp.Problem:
    """Put pipes, all at one drawdown, into rock at 300 bar."""
    leaky = {"leakage": MOBILITY * strip.leakage, "leakage_pressure": 3e7} if strip.leakage else {}
    regions: dict[Any, dp.Darcy] = {"rock": dp.Darcy(mobility=MOBILITY, **leaky)}
    sides = ["xmin", "xmax"] if mesh == "2D" else ["xmin", "xmax", "ymin", "ymax"]
    boundaries: dict[Any, dp.Boundary] = dict.fromkeys(sides, _HELD)
    if mesh != "regular":
        regions["east"] = dp.Darcy(mobility=MOBILITY * strip.beyond, **leaky)
    if strip.resistance:
        boundaries["wall"] = dp.Boundary(resistance=strip.resistance / MOBILITY)
    for name, leakance in {"wall": strip.leakance, "xmin": strip.end_leakance}.items():
        if 0 < leakance < 1e30:
            boundaries[name] = dp.Boundary(fracture_pressure=3e7, leakance=MOBILITY * leakance)
    outlet: dict[str | int, dp.Boundary] = {1: dp.Boundary(pressure=3e7 - DRAWDOWN)}
    return dp.Problem(
        domain(mesh),
        viscosity=1e-3,
        degree=degree,
        thickness=SIZE[2] if mesh == "2D" else None,
        regions=regions,
        boundaries=boundaries,
        pipes={str(i): dp.Pipe(diameter=2 * RADIUS, at=outlet, **p) for i, p in enumerate(pipes)},
    )


def _rates(solution: dp.Solution) -> np.ndarray:
    """Return each pipe's inflow, scaled to a unit mobility and a unit drawdown."""
    return np.array([pipe["inflow"] for pipe in solution.pipes.values()]) / (MOBILITY * DRAWDOWN)


def _vertical(wells: list[tuple[float, float]]) -> list[dict[str, Any]]:
    return [{"path": [[x, y, 0], [x, y, SIZE[2]]]} for x, y in wells]


def wells(
    mesh: str, places: list[tuple[float, float]], degree: int = 2, **rock: float
) -> np.ndarray:
    """Compare the rates of vertical wells, which must lie before any wall."""
    strip = Strip(**rock) if mesh == "graded" else Strip(wall=99, **rock)
    solution = dp.solve(problem(mesh, strip, _vertical(places), degree))
    return _rates(solution) / (SIZE[2] * strip.rates(places, RADIUS)) - 1


def drain(x: float, degree: int = 2, **rock: float) -> np.ndarray:
    """Compare the rate of a pipe along the wall of the 2D mesh."""
    strip = Strip(**rock)
    solution = dp.solve(problem("2D", strip, [{"path": [[x, 0], [x, 100]]}], degree))
    drop = np.mean([strip.in_layer(x + side, x, SIZE[2]) for side in (-RADIUS, RADIUS)])
    return _rates(solution) * drop / 100 - 1


def network(
    mesh: str, points: Any, links: Any, cased: Any = False, degree: int = 2, leakage: float = 0.0
) -> np.ndarray:
    """Compare the rate of any network that keeps away from the held sides."""
    pipe = {"points": points, "links": links, "cased": cased}
    solution = dp.solve(problem(mesh, Strip(leakage=leakage), [pipe], degree))
    screens = np.array(points)[np.array(links) - 1][~np.broadcast_to(cased, len(links))]
    return _rates(solution) / in_box(screens, RADIUS, SIZE, leakage) - 1


def probes(mesh: str, well: tuple[float, float], degree: int = 2, **rock: float) -> np.ndarray:
    """Compare the drawdown on a spiral around a vertical well, as a share of that in the well."""
    strip = Strip(**rock) if mesh == "graded" else Strip(wall=99, **rock)
    solution = dp.solve(problem(mesh, strip, _vertical([well]), degree))
    spiral = np.geomspace(1.1 * RADIUS, 35, 20) * np.exp(2.4j * np.arange(20))
    places = well + np.column_stack([spiral.real, spiral.imag])
    found = 3e7 - solution.at(np.column_stack([places, np.linspace(0, 20, 20)]))["pressure"]
    truth = [strip.in_square(place, well, RADIUS) for place in places]
    return found / DRAWDOWN - np.array(truth) * strip.rates([well], RADIUS)


def with_gap(mesh: str, gap: float, degree: int = 2) -> np.ndarray:
    """Compare the rate of a vertical well whose middle is cased."""
    points = [[45, 43, z] for z in (0, 10 - gap / 2, 10 + gap / 2, 20)]
    return network(mesh, points, [[1, 2], [2, 3], [3, 4]], [False, True, False], degree)


def with_stub(mesh: str, stub: float, degree: int = 2) -> np.ndarray:
    """Compare the rate of a vertical well with a side branch."""
    points = [[45, 43, 0], [45, 43, 9], [45, 43, 20], [45 + 0.8 * stub, 43 + 0.6 * stub, 9]]
    return network(mesh, points, [[1, 2], [2, 3], [2, 4]], degree=degree)


def fishbone(mesh: str, degree: int = 2, leakage: float = 0.0) -> np.ndarray:
    """Compare the rate of a slanted lateral with four branches."""
    points = [[25, 45, 6], [42, 48, 9], [58, 51, 12], [75, 54, 15]]
    points += [[55, 62, 9], [57, 40, 3], [70, 64, 19], [72, 46, 12]]
    links = [[1, 2], [2, 3], [3, 4], [2, 5], [2, 6], [3, 7], [3, 8]]
    return network(mesh, points, links, degree=degree, leakage=leakage)


def _cases() -> Iterator[tuple[str, list[Callable[..., np.ndarray]]]]:
    """Yield the name of each row of the table, with its cases."""
    meshes = ("regular", "graded")
    places = [(45, 43), (33.3, 50), (27, 71), (41, 18)]
    walls = [(x, 43) for x in (49.7, 49, 47, 42)]
    resistances = (1e-9, 0.1, 1, 10, 100, 1e4, 1e12)
    leakages = (1e-4, 1e-3, 1e-2, 0.1, 1)
    yield "one well", [partial(wells, mesh, [place]) for mesh in meshes for place in places]
    yield (
        "two wells, 0.5 m to 35 m apart",
        [
            partial(wells, mesh, [(49, 47), (49 - gap, 47 + gap / 5)])
            for mesh in meshes
            for gap in (0.5, 2, 5, 10, 20, 35)
        ],
    )
    lengths = (1e-3, 0.1, 1, 5, 15)
    yield "casing of 1 mm to 15 m", [partial(with_gap, *case) for case in product(meshes, lengths)]
    yield "a stub of 1 mm to 15 m", [partial(with_stub, *case) for case in product(meshes, lengths)]
    yield "a fishbone", [partial(fishbone, m, leakage=c) for m in meshes for c in (0, 0.01)]
    yield (
        "leaky rock, with leakage lengths of 1 m to 100 m",
        [partial(wells, mesh, [(45, 43)], leakage=c) for mesh in meshes for c in leakages],
    )
    yield (
        "0.3 m to 8 m from a fault, as resistant as 1e-9 m to 1e12 m of rock",
        [partial(wells, "graded", [w], resistance=r) for w in walls for r in resistances]
        + [partial(drain, x, resistance=r) for x, _ in walls for r in resistances],
    )
    yield (
        "the same from rock 1,000 times tighter to 1,000 times more open",
        [partial(wells, "graded", [w], beyond=k) for w in walls for k in (1e-3, 0.5, 3, 1e3)],
    )
    yield (
        "the same from a river, or from a leaky or held boundary",
        [partial(wells, "graded", [w], leakance=c) for w in walls for c in (0.02, 0.3, 10)]
        + [
            partial(wells, "graded", [(50 - x, y)], end_leakance=c)
            for x, y in walls
            for c in (0.02, 0.3, 1e30)
        ],
    )
    yield (
        "probes from the well's wall to 35 m, as a share of its drawdown",
        [partial(probes, mesh, (45, 43), leakage=c) for mesh in meshes for c in (0, 0.01)]
        + [partial(probes, "graded", (48, 43), resistance=5)],
    )


def main(degrees: tuple[int, ...] = (1, 2, 3)) -> None:
    """Print the largest error of each kind of case."""
    warnings.simplefilter("error", UserWarning)
    heading = " | ".join(f"k = {degree}" for degree in degrees)
    say(f"\n| case | runs | {heading} |\n" + "| --- " * (2 + len(degrees)) + "|")
    for name, cases in _cases():
        errors = (np.concatenate([case(degree=k) for case in cases]) for k in degrees)
        worst = " | ".join(f"{abs(each).max():.2%}" for each in errors)
        say(f"| {name} | {len(cases)} | {worst} |")


if __name__ == "__main__":
    main(tuple(map(int, sys.argv[1:])) or (1, 2, 3))
