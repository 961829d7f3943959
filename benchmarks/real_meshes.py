"""Problems on graded, stretched and unstructured meshes, with the values of real rock."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from dualporosity.demos.common import CASES

import dualporosity as dp
from dualporosity.mesh.data import Group, MeshData, outer_facets
from dualporosity.mesh.grids import grid_mesh
from dualporosity.mesh.reading import read_mesh

_OBSTACLES = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 2, 1, 1};
Sphere(2) = {0.6, 0.4, 0.5, 0.25};
Sphere(3) = {1.3, 0.65, 0.4, 0.2};
Cylinder(4) = {1.7, 0.3, 0, 0, 0, 0.7, 0.12};
BooleanFragments{Volume{:}; Delete;}{}
around[] = Volume{:};
around[] -= {2:4};
Physical Volume("conduit") = around[];
Physical Volume("rock") = {2:4};
Physical Surface("inlet") = Surface In BoundingBox{-0.01, -1, -1, 0.01, 2, 2};
Physical Surface("outlet") = Surface In BoundingBox{1.99, -1, -1, 2.01, 2, 2};
"""
_CAVE = """
SetFactory("OpenCASCADE");
For i In {0:24}
  Point(i + 1) = {10 * i - 20 + 9 * Sin(Pi * i / 3), 35 * Cos(Pi * i / 6), 6 * Cos(Pi * i / 4)};
EndFor
Spline(1) = {1:25};
Wire(1) = {1};
Disk(1) = {-20, 35, 6, 2.5};
Rotate {{0, 1, 0}, {-20, 35, 6}, Pi / 2} {Surface{1};}
Extrude {Surface{1};} Using Wire {1}
Delete {Surface{1};}
Box(2) = {0, -70, -20, 200, 140, 40};
BooleanIntersection(3) = {Volume{1}; Delete;}{Volume{2};};
BooleanFragments{Volume{2, 3}; Delete;}{}
rock[] = Volume{:};
rock[] -= {3};
Physical Volume("cave") = {3};
Physical Volume("rock") = rock[];
Mesh.MeshSizeFromCurvature = sides;
Mesh.MeshSizeMin = 2 * Pi * 2.5 / sides;
Mesh.MeshSizeMax = 120 / sides;
"""


@cache
def meshed(geometry: str) -> MeshData:
    """Mesh a Gmsh script."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "mesh.geo")
        path.write_text(geometry, encoding="utf-8")
        return read_mesh(path)


def field_geometry(**values: float) -> str:
    """Return the script of the example `field`, with other values for its variables."""
    text = (CASES / "field.geo").read_text(encoding="utf-8")
    for name, value in values.items():
        text = re.sub(rf"\b{name} = [\d.]+;", f"{name} = {value};", text, count=1)
    return text


def layered_rock(grid: tuple[int, int, int]) -> np.ndarray:
    """Return log-normal permeabilities in mD. Layers differ as much as the blocks of one do."""
    random = np.random.default_rng(0)
    return 100 * np.exp(1.5 * (random.normal(size=grid) + random.normal(size=grid[2])))


def layered_field(degree: int, sides: int = 12, layers: int = 5) -> dp.Problem:
    """Return a well of radius 0.1 m in a field of radius 500 m, whose layers are 0.5 m thick."""
    data = meshed(field_geometry(sides=sides, layers=layers, thickness=0.5 * layers))
    grid = (21, 21, layers)
    low = data.points.min(axis=0)
    blocks = (data.points[data.cells].mean(axis=1) - low) / np.ptp(data.points, axis=0) * grid
    horizontal = 1e-15 * layered_rock(grid)[tuple(blocks.astype(int).T)]
    rock = dp.Reservoir(
        fracture_permeability=horizontal[:, None] * [1, 1, 0.1],
        matrix_permeability=1e-16,
        shape_factor=1,
    )
    boundaries: dict[str | int, dp.Boundary] = {
        "wellhead": dp.Boundary(pressure=1.9e7),
        "edge": dp.Boundary(fracture_pressure=2e7, matrix_pressure=2e7),
    }
    regions: dict[str | int, dp.Conduit | dp.Reservoir] = {"well": dp.Conduit(), "rock": rock}
    return dp.Problem(data, viscosity=1e-3, degree=degree, regions=regions, boundaries=boundaries)


def graded_well(degree: int, dx: float, steps: int = 6) -> dp.Problem:
    """Return a square well, 0.2 m wide, in a section of 400 m by 10 m that is graded towards it.

    Along the well there are `steps` cells, each `dx` m long.
    """

    def graded(reach: float, ratio: float) -> np.ndarray:
        count = int(np.log(reach / 0.1) / np.log(ratio))
        half = np.append(0.1, 0.1 * np.geomspace(ratio, reach / 0.1, count))
        return np.concatenate([-half[::-1], [0], half])

    axes = [dx * np.arange(steps + 1.0), graded(200, 4), graded(5, 3)]
    grid = grid_mesh(axes, [[(0, steps * dx), (-0.1, 0.1), (-0.1, 0.1)]])
    ends, sides = (group.members for group in grid.boundaries)
    groups = [
        Group("heel", 11, ends[(grid.points[ends, 0] == 0).all(axis=1)]),
        Group("far", 12, sides[np.isclose(abs(grid.points[sides, 1]), 200).all(axis=1)]),
    ]
    rock = dp.Reservoir(fracture_permeability=1e-11, matrix_permeability=1e-15, shape_factor=1)
    return dp.Problem(
        MeshData(grid.points, grid.cells, grid.regions, groups),
        viscosity=1e-3,
        degree=degree,
        regions={"conduit": dp.Conduit(), "reservoir": rock},
        boundaries={"heel": dp.Boundary(pressure=0), "far": dp.Boundary(fracture_pressure=1e5)},
    )


def cave_mesh(sides: int) -> MeshData:
    """Mesh a cave, 5 m wide, that meanders through 200 m of rock. It has `sides` cells around."""
    data = meshed(f"sides = {sides};" + _CAVE)
    outer, owners = outer_facets(data.cells)
    x = data.points[outer, 0].mean(axis=1)
    in_cave = np.isin(owners, data.regions[0].members)
    spring = outer[in_cave & np.isclose(x, 0)]
    uplands = outer[~in_cave & np.isclose(x, 200)]
    return replace(data, boundaries=[Group("spring", 11, spring), Group("uplands", 12, uplands)])


def winding_cave(degree: int, sides: int = 6) -> dp.Problem:
    """Return the cave of `cave_mesh`, which drains jointed limestone to a spring."""
    rock = dp.Reservoir(fracture_permeability=1e-11, matrix_permeability=2e-15, shape_factor=12)
    return dp.Problem(
        cave_mesh(sides),
        viscosity=1.3e-3,
        degree=degree,
        regions={"cave": dp.Conduit(), "rock": rock},
        boundaries={
            "spring": dp.Boundary(pressure=1e5),
            "uplands": dp.Boundary(fracture_pressure=2.5e5),
        },
    )


def obstacles(degree: int, size: float = 0.2) -> dp.Problem:
    """Return a channel around two porous spheres and a post, in tetrahedra of `size` m."""
    rock = dp.Reservoir(fracture_permeability=1e-8, matrix_permeability=1e-12, shape_factor=100)
    return dp.Problem(
        meshed(_OBSTACLES + f"MeshSize{{:}} = {size};"),
        viscosity=1e-3,
        degree=degree,
        regions={"conduit": dp.Conduit(), "rock": rock},
        boundaries={"inlet": dp.Boundary(pressure=1e-7), "outlet": dp.Boundary(pressure=0)},
    )
