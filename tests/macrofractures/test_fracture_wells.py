"""Wells and pipes that meet macrofractures, against exact solutions and meshed bores."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from fractured import cube_mesh, darcy, total, with_groups
from pytest import approx
from support import box_mesh

import dualporosity as dp

TIGHT = dp.Darcy(permeability=1e-12, storage=1e-12)
OPEN = {"aperture": 1e-3, "permeability": 2e3}
ENDS = {name: {"fracture_pressure": 0} for name in ("x0", "x1")}


@cache
def field(dim, count=8):
    """The cube from -100 to 100 m."""
    data = cube_mesh(dim, count, groups={"level": lambda *x: x[-1] == 0})
    return dp.Domain(replace(data, points=100 * data.points))


def well(at, **keys):
    return {"well": dp.Well(at=at, **{"radius": 0.1, "production_rate": 1} | keys)}


def cased(path):
    outlet = {"start": dp.Boundary(outflow_rate=1e-9)}
    return {"pipe": dp.Pipe(path=path, diameter=0.2, cased=True, at=outlet)}


@pytest.mark.parametrize("x", [0, 0.05, 9, -61.3])
def test_a_well_on_a_fracture_has_the_exact_drawdown_of_linear_flow(x):
    problem = darcy(field(2), ENDS, {"y": OPEN}, TIGHT, wells=well([x, 0.05]), thickness=5)
    solution = dp.solve(problem)
    assert solution.wells["well"]["pressure"] == approx(-(1e4 - x**2) / 200 / 10, rel=6e-4)
    assert total(solution, "x1") == approx(-(100 + x) / 200, rel=1e-9)


def test_a_well_at_a_junction_draws_on_all_its_arms():
    sides = ENDS | {name: {"fracture_pressure": 0} for name in ("y0", "y1")}
    solution = dp.solve(darcy(field(2), sides, {"x": OPEN, "y": OPEN}, TIGHT, wells=well([0, 0])))
    assert [total(solution, name) for name in sides] == approx([-0.25] * 4, rel=1e-9)


@cache
def strip():
    """A strip between rivers at x = ±100, with a fracture across it."""
    y = np.array([0, 12.5, 25, 40, 60, 90, 130, 200, 300, 500])
    axes = [np.linspace(-100, 100, 17), np.union1d(-y, y)]
    return dp.Domain(with_groups(box_mesh(axes, ()), y=lambda x, y: y == 0))


def between_rivers(transmissivity, y):
    """The drawdown of a unit rate at (0, y) in that strip, by its modes, for a radius of 0.1 m."""
    k = np.pi / 200 * np.arange(1, 20001, 2)
    reflected = np.exp(-k * max(2 * y, 0.1)) * transmissivity / (2 + transmissivity * k)
    return np.log(4000 / np.pi) / (2 * np.pi) - reflected.sum() / 200


@pytest.mark.parametrize("transmissivity", [1e-6, 1, 6, 30, 1e3, 1e9])
@pytest.mark.parametrize("y", [0, 0.3, 3, 20])
def test_a_well_on_or_near_a_fracture_of_any_conductivity(transmissivity, y):
    fracture = {"aperture": 1e-3, "permeability": 1e3 * transmissivity, "normal_permeability": 1e3}
    solution = dp.solve(darcy(strip(), ENDS, {"y": fracture}, wells=well([0, y])))
    drawdown = -solution.wells["well"]["pressure"]
    assert drawdown == approx(between_rivers(transmissivity, y), rel=0.03, abs=1e-3)
    assert solution.imbalance == approx(0, abs=1e-10)


def test_a_well_beside_a_barrier_sees_its_image():
    wells = well([0, 2])
    barrier = {"y": {"aperture": 1e-3, "permeability": 1e-10}}
    fracture = dp.solve(darcy(strip(), ENDS, barrier, wells=wells))
    fault = dp.solve(darcy(strip(), ENDS | {"y": {"resistance": 1e7}}, {}, wells=wells))
    assert fracture.wells["well"]["pressure"] == approx(fault.wells["well"]["pressure"], rel=1e-4)


@pytest.mark.parametrize(
    ("dim", "path"), [(2, [[3, -40], [3, 40]]), (3, [[3, -40, 0], [3, 40, 0]])]
)
def test_a_cased_pipe_is_open_where_it_crosses_and_the_flow_converges_on_it(dim, path):
    thickness = {"thickness": 200} if dim == 2 else {}
    fracture = {"y": {"aperture": 1e-3, "permeability": 1e-6}}
    rock = dp.Darcy(permeability=1e-20)
    problem = darcy(field(dim), ENDS, fracture, rock, pipes=cased(path), **thickness)
    solution = dp.solve(problem)
    logarithm = np.log(200 / (2 * np.pi * 0.1)) / (2 * np.pi)
    expected = (1e4 - 9) / 200**2 + logarithm
    assert -solution.pipes["pipe"]["at"]["start"]["pressure"] == approx(expected, rel=0.01)
    assert solution.pipes["pipe"]["inflow"] == approx(1e-9, rel=1e-10)


def test_a_screen_in_3d_is_open_along_an_upright_fracture():
    solution = dp.solve(darcy(field(3), ENDS, {"y": OPEN}, TIGHT, wells=well([7, 0])))
    assert solution.wells["well"]["pressure"] == approx(-(1e4 - 49) / 200 / 400, rel=0.01)


def test_a_screen_in_3d_is_open_to_a_level_fracture_and_to_the_rock():
    sides = ENDS | {name: {"fracture_pressure": 0} for name in ("y0", "y1")}
    rock = dp.Darcy(permeability=0.01)
    solution = dp.solve(darcy(field(3), sides, {"level": OPEN}, rock, wells=well([0, 0])))
    expected = np.log(1.0787 * 100 / 0.1) / (2 * np.pi * 4)
    assert -solution.wells["well"]["pressure"] == approx(expected, rel=0.02)


def test_a_cave_along_a_fracture_drains_it():
    cave = dp.Pipe(path=[[-50, 0], [50, 0]], diameter=0.2, at={"start": dp.Boundary(pressure=-1e6)})
    fracture = {"y": {"aperture": 1e-3, "permeability": 1e-8}}
    rock = dp.Darcy(permeability=1e-18)
    solution = dp.solve(darcy(field(2, 32), ENDS, fracture, rock, pipes={"cave": cave}))
    assert solution.pipes["cave"]["inflow"] == approx(2 * 1e-11 * 1e6 / 50, rel=0.03)
    assert not solution.warnings


def test_a_well_on_an_unconfined_fracture_follows_dupuit():
    rivers = {name: {"fracture_head": 20} for name in ENDS}
    rock = dp.Darcy(conductivity=1e-12, bottom=0)
    fracture = {"y": {"aperture": 0.01, "conductivity": 1}}
    wells = well([0, 0], production_rate=0.03)
    solution = dp.solve(darcy(field(2), rivers, fracture, rock, wells=wells, viscosity=1e-3))
    assert solution.wells["well"]["head"] == approx(10, rel=1e-3)


def test_a_report_that_is_too_early_for_the_cells_beside_an_open_fracture_has_a_warning():
    """The cell at the well is 22 m wide and the diffusivity 1 m²/s, so degree 2 needs 30 s."""
    problem = darcy(field(2), ENDS, {"y": OPEN}, TIGHT, wells=well([0, 0]))
    initial = dp.Initial(fracture_pressure=0)
    with pytest.warns(UserWarning, match="too wide beside a macrofracture.* from 30 s"):
        list(dp.Simulation(problem, report=[25], initial=initial))
    (late,) = dp.Simulation(problem, report=[35], initial=initial)
    assert not late.warnings
