"""Problems with resistances, on a graded Gmsh mesh with a well, a hole, faults and a river.

As a script, it prints the iterations of `fieldsplit` / `multigrid`, from open to sealed.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from dualporosity.demos.common import say

import dualporosity as dp
from benchmarks.iterations import counts
from benchmarks.real_meshes import meshed
from dualporosity.mesh.data import Group, MeshData, cell_facets, outer_facets, row_labels

_GEOMETRY = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 300, 200};
Rectangle(2) = {300, 0, 0, 100, 200};
Rectangle(3) = {400, 0, 0, 200, 200};
Disk(4) = {100, 100, 0, 0.5};
Disk(5) = {500, 80, 0, 0.5};
BooleanDifference{Surface{3}; Delete;}{Surface{5}; Delete;}
Rectangle(6) = {200, 0, 0, 100, 120};
BooleanFragments{Surface{:}; Delete;}{}
well[] = Surface In BoundingBox{99, 99, -1, 101, 101, 1};
rock[] = Surface{:};
rock[] -= well[];
Physical Surface("well") = well[];
Physical Surface("rock") = rock[];
Field[1] = MathEval;
Field[1].F = "Min(40, 0.7 * Sqrt(Min((x - 100)^2 + (y - 100)^2, (x - 500)^2 + (y - 80)^2)))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
"""
#: The resistance of 10 m of the rock, in Pa s/m.
ROCK_RESISTANCE = 1e11
#: The resistances of the table's columns, as multiples of `ROCK_RESISTANCE`.
SHARES = (1e-9, 1, 1e4, 1e9)
#: The places that `problem` can put a resistance in.
PLACES = ("fault", "compartment", "wall", "leaky ends", "river and hole", "leakage")


def with_facets(data: MeshData, **tests: Callable[..., np.ndarray]) -> MeshData:
    """Add a group for each test of the coordinates: the facets whose corners all pass it."""
    facets = cell_facets(data.cells).reshape(-1, data.points.shape[1])
    facets = facets[np.unique(row_labels(facets), return_index=True)[1]]
    groups = [
        Group(name, tag, facets[test(*data.points.T)[facets].all(axis=1)])
        for tag, (name, test) in enumerate(tests.items(), 400)
    ]
    return replace(data, boundaries=data.boundaries + groups)


def _extruded(data: MeshData, heights: list[float]) -> MeshData:
    """Extrude triangles into layers of prisms, and cut each prism into three tetrahedra."""
    count = len(data.points)
    low = np.sort(data.cells, axis=1)
    points = np.vstack([np.insert(data.points, 2, z, axis=1) for z in heights])
    prisms = [np.hstack([low, low + count]) + i * count for i in range(len(heights) - 1)]
    cells = np.vstack([prism[:, i : i + 4] for prism in prisms for i in range(3)])
    copies = np.arange(0, len(cells), len(low))[:, None]
    regions = [replace(group, members=(copies + group.members).ravel()) for group in data.regions]
    return MeshData(points, cells, regions, [])


def mesh(dim: int) -> MeshData:
    """Mesh 600 m by 200 m, and in 3D two layers. `fault` and `other` cross it; `tip` ends in it."""
    data = meshed(_GEOMETRY) if dim == 2 else _extruded(meshed(_GEOMETRY), [0, 10, 20])
    outer = outer_facets(data.cells)[0]
    x, y = (data.points[outer, axis] for axis in range(2))
    hole = Group("hole", 11, outer[(np.hypot(x - 500, y - 80) < 0.501).all(axis=1)])
    return with_facets(
        replace(data, boundaries=[hole]),
        west=lambda x, *_: np.isclose(x, 0),
        east=lambda x, *_: np.isclose(x, 600),
        fault=lambda x, *_: np.isclose(x, 300),
        other=lambda x, *_: np.isclose(x, 400),
        tip=lambda x, y, *_: np.isclose(x, 200) & (y < 121),
    )


def problem(dim: int, name: str, resistance: float, degree: int = 2) -> dp.Problem:
    """Put a resistance in one of the `PLACES`. The well is pumped, and the ends are at 200 bar."""
    well: dict[str, Any] = {"production_rate": 1e-5 * 20 ** (dim - 2)}
    rock = {"fracture_permeability": 1e-13, "matrix_permeability": 1e-16, "shape_factor": 0.1}
    boundaries = {"west": {"fracture_pressure": 2.01e7}, "east": {"fracture_pressure": 2e7}}
    fault = {"resistance": resistance}
    leaky = {"leakance": 1 / resistance}
    if name == "fault":
        boundaries |= {"fault": fault, "tip": fault}
    elif name == "compartment":
        boundaries |= {"fault": fault, "other": fault}
    elif name == "wall":
        well["wall_resistance"] = resistance
        well["production_rate"] *= min(1, ROCK_RESISTANCE / resistance)
    elif name == "leaky ends":
        boundaries = {end: given | leaky for end, given in boundaries.items()}
        well["production_rate"] *= min(1, ROCK_RESISTANCE / resistance)
    elif name == "river and hole":
        boundaries["fault"] = {"fracture_pressure": 1.99e7} | leaky
        boundaries["hole"] = {"outflow_rate": well["production_rate"]}
    else:
        rock |= {"leakage": 1e-3 / resistance, "leakage_pressure": 2.02e7}
    return dp.Problem(
        mesh(dim),
        viscosity=1e-3,
        degree=degree,
        regions={"well": dp.Conduit(**well), "rock": dp.Reservoir(**rock)},
        boundaries={group: dp.Boundary(**given) for group, given in boundaries.items()},
    )


def answers(solution: dp.Solution) -> list[float]:
    """Return the gross outflow, and the pressures over 190 bar in the well and between faults."""
    gross = sum(abs(flows["fracture"]) for flows in solution.outflow.values())
    between = solution.at([350, 100, 10][: solution.domain.cells.dim])["pressure"]
    return [gross, solution.mean_pressure["conduit"] - 1.9e7, float(between) - 1.9e7]


def main() -> None:
    """Print the table, at degree 2 in 2D and 1 in 3D."""
    say("\n| place | " + " | ".join(f"{share:g}" for share in SHARES) + " |\n" + "| --- " * 5 + "|")
    for dim in (2, 3):
        for name in PLACES:
            problems = (problem(dim, name, share * ROCK_RESISTANCE, 4 - dim) for share in SHARES)
            found = [counts(each, answers) for each in problems]
            say(f"| {name}, {dim}D | {' | '.join(found)} |")


if __name__ == "__main__":
    main()
