"""Pieces with no boundary pressure, whose last cells are too weak to pin their pressure in."""

from functools import cache

import numpy as np
import pytest
from measured import limit
from support import box_mesh
from ufl import conditional

import dualporosity as dp
from benchmarks import faulted
from dualporosity.mesh.data import Group, MeshData

SIDES, RADIUS = 5, 0.5


@cache
def rings():
    """A well whose rings shrink to 1e-4 m, in one layer. The narrowest cells come last."""
    radii = RADIUS * 3.0 ** np.arange(-8, 4)
    here = np.arange(SIDES)
    after = (here + 1) % SIDES
    circle = np.column_stack([np.cos(2 * np.pi * here / SIDES), np.sin(2 * np.pi * here / SIDES)])
    points = np.vstack([[0, 0], *(radius * circle for radius in radii)])
    triangles = [np.column_stack([0 * here, 1 + here, 1 + after])]
    for inner in 1 + SIDES * np.arange(len(radii) - 1):
        outer = inner + SIDES
        triangles.append(np.column_stack([inner + here, inner + after, outer + here]))
        triangles.append(np.column_stack([inner + after, outer + after, outer + here]))
    cells = np.vstack(triangles)[::-1]
    inside = np.linalg.norm(points[cells], axis=2).max(axis=1) < 1.01 * RADIUS
    regions = [Group("well", 1, np.flatnonzero(inside)), Group("rock", 2, np.flatnonzero(~inside))]
    layer = faulted._extruded(MeshData(points, cells, regions, []), [0, 10])
    return faulted.with_facets(layer, edge=lambda x, y, _: np.hypot(x, y) > 0.99 * radii[-1])


def pumped(wall):
    rate = 1e-4 * faulted.ROCK_RESISTANCE / wall
    rock = dp.Reservoir(fracture_permeability=1e-13, matrix_permeability=1e-16, shape_factor=0.1)
    problem = dp.Problem(
        rings(),
        viscosity=1e-3,
        degree=1,
        regions={"well": dp.Conduit(production_rate=rate, wall_resistance=wall), "rock": rock},
    )
    problem.boundaries["edge"] = dp.Boundary(fracture_pressure=2e7 + 400 * problem.domain.x[0])
    return problem


def velocities(solution):
    radii = RADIUS * 0.8 * 3.0 ** np.arange(-8, 1)
    return np.array([solution.at([r, 0.1 * r, 9])["velocity"] for r in radii])


@pytest.mark.parametrize("share", [1, 1e9])
def test_the_velocity_behind_a_wall_is_the_direct_one(share):
    problem = pumped(share * faulted.ROCK_RESISTANCE)
    expected = velocities(dp.solve(problem, preset="direct"))
    # No water moves much faster than that which crosses the wall.
    crossing = problem.regions["well"].production_rate / (2 * np.pi * RADIUS * 10)
    assert 0.1 * crossing < abs(expected).max() < 3 * crossing
    for preset in ("fieldsplit", "multigrid"):
        solution = dp.solve(problem, preset=preset)
        assert velocities(solution) == pytest.approx(expected, rel=0, abs=1e-6 * crossing)
        assert solution.iterations <= limit(10) and not solution.warnings


@pytest.mark.parametrize("preset", ["fieldsplit", "multigrid"])
def test_sealed_sand_under_shale_has_the_uniform_gradient(preset):
    mobilities, gradient = {"reservoir": 1e-9, "shale": 1e-16}, 1e3
    axis = np.linspace(0, 100, 13)
    problem = dp.Problem(
        box_mesh([axis, axis], [], shale=lambda x, y: y > 75),
        viscosity=1e-3,
        regions={name: dp.Darcy(mobility=value) for name, value in mobilities.items()},
    )
    in_shale = problem.domain.x[1] > 75
    flux = gradient * conditional(in_shale, mobilities["shale"], mobilities["reservoir"])
    problem.boundaries["x0"] = dp.Boundary(fracture_outflux=-flux)
    problem.boundaries["x1"] = dp.Boundary(fracture_outflux=flux)
    solution = dp.solve(problem, preset=preset)
    for name, point in {"reservoir": [20, 31], "shale": [99, 98]}.items():
        found, speed = solution.at(point), gradient * mobilities[name]
        assert found["velocity"] == pytest.approx([speed, 0], rel=0, abs=1e-5 * speed)
        assert found["pressure"] == pytest.approx(gradient * (50 - point[0]), rel=1e-6)
