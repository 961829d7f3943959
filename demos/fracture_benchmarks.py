"""Published benchmarks for steady flow in fractured rock, beside their participants' pressures.

The 2D cases are from Flemisch et al. (2018), "Benchmarks for single-phase flow in fractured porous
media". The 3D cases are from Berre et al. (2021), "Verification benchmarks for single-phase flow in
three-dimensional fractured porous media". The viscosity is 1, and other boundaries are closed.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from dualporosity.demos.common import parsed, parser, say
from numpy.typing import ArrayLike

import dualporosity as dp

#: The published pressures lie at these shares of the way along each line.
SHARES = np.array([0.1, 0.3, 0.6, 0.8, 0.9])
#: A regular network is three nested crosses. Each halves the square or cube between two values.
CROSSES = [(0, 1), (0.5, 1), (0.5, 0.75)]
#: The permeabilities of the regular networks' fractures, in rock whose own is 1.
OPEN, BLOCKING = 1e4, 1e-4


def rectangle(low: ArrayLike, high: ArrayLike, axis: int, level: float) -> np.ndarray:
    """Return the corners of a rectangle across an axis, from its bounds on the other two axes."""
    (a, b), (c, d) = np.broadcast_to(low, 2), np.broadcast_to(high, 2)
    return np.insert(np.array([[a, b], [c, b], [c, d], [a, d]], float), axis, level, axis=1)


def regular_2d(permeability: float, refinement: float = 1, degree: int = 2) -> dp.Problem:
    """Return Flemisch's six fractures in the unit square. `refinement` divides the cells' size."""
    fractures = {}
    for low, high in CROSSES:
        middle = (low + high) / 2
        fractures[f"x{1000 * middle:.0f}"] = [[middle, low], [middle, high]]
        fractures[f"y{1000 * middle:.0f}"] = [[low, middle], [high, middle]]
    square = dp.Map(
        [[0, 0], [1, 0], [1, 1], [0, 1]],
        cell_size=0.125 / refinement,
        lines={"inlet": [[0, 0], [0, 1]], "outlet": [[1, 0], [1, 1]], **fractures},
    )
    fracture = dp.Macrofracture(aperture=1e-4, permeability=permeability)
    return dp.Problem(
        square,
        viscosity=1,
        degree=degree,
        regions={"rock": dp.Darcy(permeability=1)},
        boundaries={
            "inlet": dp.Boundary(fracture_outflux=-1),
            "outlet": dp.Boundary(fracture_pressure=1),
        },
        macrofractures=dict.fromkeys(fractures, fracture),
    )


def sotra(traces: Path, refinement: float = 1, degree: int = 2) -> dp.Problem:
    """Return Flemisch's outcrop, from the benchmark's own table of the traces' ends."""
    outcrop = dp.Map(
        [[0, 0], [700, 0], [700, 600], [0, 600]],
        cell_size=40 / refinement,
        lines={"inlet": [[0, 0], [0, 600]], "outlet": [[700, 0], [700, 600]], "traces": traces},
    )
    return dp.Problem(
        outcrop,
        viscosity=1,
        degree=degree,
        regions={"rock": dp.Darcy(permeability=1e-14)},
        boundaries={
            "inlet": dp.Boundary(fracture_pressure=1_013_250),
            "outlet": dp.Boundary(fracture_pressure=0),
        },
        macrofractures={"traces": dp.Macrofracture(aperture=0.01, permeability=1e-8)},
    )


def _patch(polygons: Any, cell_size: float) -> dict[str, Any]:
    """Describe a part of the boundary that has a pressure, and the size of the cells at its edges.

    The flow is singular there, so that size should fall as the square of the others.
    """
    return {"points": polygons, "tip_cell_size": cell_size}


def single_3d(refinement: float = 1, degree: int = 2) -> dp.Problem:
    """Return Berre's slanted fracture in a cube of 100 m, over a more permeable layer."""
    size = 25 / refinement
    cube = dp.Box(
        [100, 100, 100],
        cell_size=size,
        surfaces={
            "slanted": [[0, 0, 80], [100, 0, 20], [100, 100, 20], [0, 100, 80]],
            "inlet": _patch(rectangle([0, 90], [100, 100], 0, 0), size / (4 * refinement)),
            "outlet": _patch(rectangle([0, 0], [100, 10], 1, 0), size / (4 * refinement)),
        },
        blocks={"base": [[0, 0, 0], [100, 100, 10]]},
    )
    return dp.Problem(
        cube,
        viscosity=1,
        degree=degree,
        regions={"rock": dp.Darcy(permeability=1e-6), "base": dp.Darcy(permeability=1e-5)},
        boundaries={
            "inlet": dp.Boundary(fracture_pressure=4),
            "outlet": dp.Boundary(fracture_pressure=1),
        },
        macrofractures={"slanted": dp.Macrofracture(aperture=0.01, permeability=0.1)},
    )


def regular_3d(permeability: float, refinement: float = 1, degree: int = 2) -> dp.Problem:
    """Return Berre's nine fractures in the unit cube, through which fluid flows diagonally."""
    size = 0.25 / refinement
    axes = range(3)
    cube = dp.Box(
        [1, 1, 1],
        cell_size=size,
        surfaces={
            "network": [rectangle(a, b, axis, (a + b) / 2) for a, b in CROSSES for axis in axes],
            "inlet": [rectangle(0, 0.25, axis, 0) for axis in axes],
            "outlet": _patch(
                [rectangle(0.875, 1, axis, 1) for axis in axes], size / (8 * refinement)
            ),
        },
        blocks={
            "tight": [
                [[0.5, 0, 0], [1, 0.5, 1]],
                [[0.75, 0.5, 0.5], [1, 0.75, 1]],
                [[0.625, 0.5, 0.5], [0.75, 0.625, 0.75]],
            ]
        },
    )
    return dp.Problem(
        cube,
        viscosity=1,
        degree=degree,
        regions={"rock": dp.Darcy(permeability=1), "tight": dp.Darcy(permeability=0.1)},
        boundaries={
            "inlet": dp.Boundary(fracture_outflux=-1),
            "outlet": dp.Boundary(fracture_pressure=1),
        },
        macrofractures={"network": dp.Macrofracture(aperture=1e-4, permeability=permeability)},
    )


class Benchmark(NamedTuple):
    """One case, with the pressures that were read from its participants' published results.

    Attributes:
        problem: Makes the problem from a refinement and a degree. Sotra's first takes its file.
        lines: The two ends of each line along which the pressures are compared.
        published: The pressures at the `SHARES` of each line in turn.
    """

    problem: Callable[..., dp.Problem]
    lines: list[Any]
    published: list[float]

    @property
    def points(self) -> np.ndarray:
        """The coordinates of the published pressures, as rows."""
        ends = np.array(self.lines, float)
        return np.vstack([start + np.outer(SHARES, end - start) for start, end in ends])

    def differences(self, pressures: np.ndarray) -> np.ndarray:
        """Return pressures at the `points` less the published ones, over the largest of those."""
        return (pressures - self.published) / max(self.published)


_DIAGONAL = [[(0, 0, 0), (1, 1, 1)]]
BENCHMARKS = {
    "open_2d": Benchmark(
        partial(regular_2d, OPEN),
        [[(0, 0.7), (1, 0.7)], [(0.5, 0), (0.5, 1)]],
        [1.4068, 1.2670, 1.1168, 1.0671, 1.0332, 1.1834, 1.1752, 1.1436, 1.1379, 1.1437],
    ),
    "blocking_2d": Benchmark(
        partial(regular_2d, BLOCKING),
        [[(0, 0.1), (0.9, 1)]],
        [3.2527, 3.0796, 2.3250, 2.0276, 1.1510],
    ),
    "sotra": Benchmark(
        sotra,
        [[(0, 500), (700, 500)], [(625, 0), (625, 600)]],
        [947_080, 923_530, 811_770, 301_880, 57_111, 396_820, 487_240, 657_100, 144_880, 21_354],
    ),
    "single_3d": Benchmark(
        single_3d, [[(0, 100, 100), (100, 0, 0)]], [2.8406, 2.0897, 1.9088, 1.6191, 1.2007]
    ),
    "open_3d": Benchmark(
        partial(regular_3d, OPEN), _DIAGONAL, [2.0050, 1.6896, 1.6193, 1.5779, 1.3218]
    ),
    "blocking_3d": Benchmark(
        partial(regular_3d, BLOCKING), _DIAGONAL, [4.7211, 4.3811, 3.6839, 1.7216, 1.3320]
    ),
}


def available(traces: Path | None) -> dict[str, Benchmark]:
    """Return the benchmarks that can run. Sotra is among them only with its table of `traces`."""
    found = dict(BENCHMARKS)
    if traces is None:
        del found["sotra"]
    else:
        found["sotra"] = found["sotra"]._replace(problem=partial(sotra, traces))
    return found


def compare(name: str, benchmark: Benchmark, solution: dp.Solution) -> None:
    """Print a solution's pressures beside the published ones."""
    points = benchmark.points
    ours = solution.at(points)["pressure"]
    differences = benchmark.differences(ours)
    say(f"\n{name}: {solution.facet_unknowns:,} facet unknowns")
    say(f"{'point':20}{'published':>12}{'ours':>12}{'difference':>12}")
    for point, *values in zip(points, benchmark.published, ours, differences, strict=True):
        place = ", ".join(f"{coordinate:g}" for coordinate in point)
        say("{:20}{:12.6g}{:12.6g}{:+12.2%}".format(place, *values))
    say(f"largest difference {abs(differences).max():.2%} of the largest published pressure")


def main() -> None:
    """Solve the chosen benchmarks, compare them, and write their pictures and ParaView files."""
    options = parser(__doc__, "fracture_benchmarks")
    options.add_argument("--cases", nargs="+", choices=list(BENCHMARKS), help="by default, all")
    options.add_argument("--refinement", type=float, default=1, help="divides the cells' size")
    options.add_argument("--degree", type=int, default=2)
    options.add_argument(
        "--sotra",
        type=Path,
        metavar="FILE",
        help="the benchmark's table of traces, with START_X, START_Y, END_X and END_Y",
    )
    args = parsed(options)
    benchmarks = available(args.sotra)
    if set(args.cases or ()) - set(benchmarks):
        options.error("Sotra's traces are not part of this package. Name their file with --sotra")
    for name in args.cases or benchmarks:
        solution = dp.solve(benchmarks[name].problem(args.refinement, args.degree))
        compare(name, benchmarks[name], solution)
        solution.write_vtk(args.output / f"{name}.pvtu")
        say(f"Wrote {solution.plot(args.output / f'{name}.png')} and ParaView files beside it")


if __name__ == "__main__":
    main()
