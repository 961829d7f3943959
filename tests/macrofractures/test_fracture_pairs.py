"""Macrofractures together with the other features, and bad input."""

from dataclasses import replace
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from fractured import cube, cube_mesh, darcy, error, total, with_groups
from pytest import approx
from support import box_mesh

import dualporosity as dp

OPEN = {"aperture": 0.1, "permeability": 30.0}
DROP = {"x0": {"fracture_pressure": 1}, "x1": {"fracture_pressure": 0}}


@cache
def beside_conduit(dim):
    """A conduit fills x < -0.5. The group "y" runs through it, and "rock_y" ends on its wall."""
    box = [(-1, -0.5), *[(-1, 1)] * (dim - 1)]
    groups = {
        "rock_y": lambda x, y, *_: (y == 0) & (x >= -0.5),
        "within": lambda x, y, *_: (y == 0.5) & (x <= -0.5),
        "wall": lambda x, *_: x == -0.5,
    }
    return dp.Domain(cube_mesh(dim, 4, [box], groups))


def into_conduit(dim, outlet, group="rock_y", **conduit):
    rock = dp.Darcy(permeability=1e-9)
    fracture = {group: {"aperture": 0.1, "permeability": 3e-8}}
    problem = darcy(
        beside_conduit(dim), {"x0": outlet, "x1": {"fracture_pressure": 3}}, fracture, rock
    )
    problem.regions["conduit"] = dp.Conduit(**conduit)
    return problem


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("preset", ["direct", "fieldsplit", "multigrid"])
def test_a_fracture_pours_into_a_conduit(dim, preset):
    solution = dp.solve(into_conduit(dim, {"pressure": 0}), preset=preset)
    rate = 2e-9 * 5 * 2 ** (dim - 2)
    assert total(solution, "x0") == approx(rate, rel=1e-5)
    assert solution.interface_flow == approx(rate, rel=1e-5)
    assert solution.region_flow["reservoir"]["conduit"] == approx(rate, rel=1e-5)


@pytest.mark.parametrize("wall", [{}, {"wall_resistance": np.inf}])
def test_a_well_with_a_rate_draws_on_it_also_through_a_casing(wall):
    problem = into_conduit(2, {}, production_rate=1e-9, **wall)
    problem.regions["reservoir"] = dp.Darcy(permeability=1e-20)
    solution = dp.solve(problem)
    assert 3 - solution.mean_pressure["conduit"] == approx(1.5 / 3, rel=1e-6)
    assert total(solution, "x1") == approx(-1e-9, rel=1e-10)


def test_the_part_inside_a_conduit_is_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="macrofractures.y lies partly inside a conduit.*25.0%"):
        solution = dp.solve(into_conduit(2, {"pressure": 0}, group="y"))
    assert total(solution, "x0") == approx(1e-8, rel=1e-5)


def test_it_cuts_a_matrix_that_flows_and_is_closed_to_it():
    rock = dp.Reservoir(fracture_permeability=1, matrix_permeability=1, shape_factor=0)
    ends = {
        name: keys | {"matrix_pressure": keys["fracture_pressure"]} for name, keys in DROP.items()
    }
    across, along = (dp.solve(darcy(cube(), ends, {name: OPEN}, rock)) for name in "xy")
    assert across.outflow["x1"]["matrix"] == approx(0, abs=1e-13)
    assert across.outflow["x1"]["fracture"] == approx(2 / (2 + 0.1 / 30), rel=1e-11)
    assert along.outflow["x1"] == approx({"conduit": 0, "fracture": 2.5, "matrix": 1}, rel=1e-11)


@pytest.mark.parametrize("dim", [2, 3])
def test_sections_and_budgets_count_the_flow_along_it(dim):
    regions = {
        "east": lambda x, y, *_: (x > 0) & (y > 0),
        "south": lambda x, y, *_: (x > 0) & (y < 0),
    }
    domain = dp.Domain(cube_mesh(dim, 4, groups={"gate": lambda x, *_: x == 0.5}, **regions))
    sections = {"gate": [-1] + [0] * (dim - 1)}
    solution = dp.solve(darcy(domain, DROP, {"y": OPEN}, sections=sections))
    rate = 2.5 * 2 ** (dim - 2)
    assert solution.sections["gate"] == approx(-rate, rel=1e-11)
    assert sum(solution.region_flow["reservoir"].values()) == approx(rate, rel=1e-11)
    for budget in solution.region_budget.values():
        assert budget["imbalance"] == approx(0, abs=1e-11)


def test_a_thickness_that_varies_counts_in_the_fracture_too():
    thickness = 10 + 4 * cube(2, 8).x[0]
    solution = dp.solve(darcy(cube(2, 8), DROP, {"y": OPEN}, thickness=thickness))
    assert total(solution, "x1") == approx(5 * 4 / np.log(14 / 6), rel=1e-6)


def test_a_level_fracture_in_r_and_z_feeds_the_well_on_the_axis():
    axes = [np.geomspace(0.1, 100, 25), np.linspace(-2, 0, 3)]
    domain = dp.Domain(with_groups(box_mesh(axes, ()), level=lambda r, z: z == -1))
    wells = {"pumped": dp.Well(radius=0.1, production_rate=1)}
    edge = {"x1": {"fracture_pressure": 0}}
    solution = dp.solve(darcy(domain, edge, {"level": OPEN}, wells=wells, axisymmetric=True))
    assert solution.wells["pumped"]["pressure"] == approx(-np.log(1e3) / (2 * np.pi * 5), rel=1e-5)
    assert solution.imbalance == approx(0, abs=1e-10)


def test_a_fracture_in_r_and_z_may_reach_the_axis():
    axes = [np.linspace(0, 2, 5), np.linspace(-1, 1, 5)]
    domain = dp.Domain(with_groups(box_mesh(axes, ()), level=lambda r, z: z == 0))
    ends = {"y0": {"fracture_pressure": 1}, "y1": {"fracture_pressure": 0}}
    barrier = {"level": {"aperture": 0.1, "permeability": 0.1}}
    solution = dp.solve(darcy(domain, ends, barrier, axisymmetric=True))
    assert total(solution, "y1") == approx(4 * np.pi / 3, rel=1e-6)


def test_a_fracture_that_crosses_a_river_drains_into_it():
    solution = dp.solve(darcy(cube(), DROP | {"x": {"fracture_pressure": 0}}, {"y": OPEN}))
    assert total(solution, "x") == approx(5, rel=1e-11)
    assert total(solution, "x1") == approx(0, abs=1e-11)


def test_forchheimer_s_law_holds_in_the_rock_beside_it():
    rock = dp.Darcy(permeability=1, forchheimer_coefficient=2)
    solution = dp.solve(darcy(cube(), DROP, {"y": OPEN}, rock, density=1))
    assert total(solution, "x1") == approx(1.5 + 2 * (np.sqrt(5) - 1) / 4, rel=1e-9)


def test_a_user_s_term_on_its_facets_acts_on_the_fracture():
    source = dp.UserTerm(lambda at: -0.5 * at.q_bar * at.ds, boundary="y", name="injection")
    ends = {name: {"fracture_pressure": 0} for name in DROP}
    problem = darcy(cube(), ends, {"y": OPEN}, dp.Darcy(permeability=1e-12), terms=[source])
    assert dp.solve(problem).macrofracture_pressure["y"] == approx(1 / 9, rel=1e-9)


@pytest.mark.parametrize("preset", ["direct", "multigrid"])
def test_a_solver_follows_changes_of_the_macrofractures(preset):
    problem = darcy(cube(), DROP, {})
    solver = dp.Solver(problem, preset=preset)
    barrier = {"aperture": 1e-3, "permeability": 1e-7}
    for settings in {"y": OPEN}, {"y": OPEN, "x": OPEN}, {"y": OPEN, "x": barrier}, {}:
        problem.macrofractures = {name: dp.Macrofracture(**keys) for name, keys in settings.items()}
        fresh = dp.solve(darcy(cube(), DROP, settings))
        assert total(solver.solve(), "x1") == approx(total(fresh, "x1"), rel=1e-5)


@pytest.mark.parametrize("preset", ["fieldsplit", "multigrid"])
@pytest.mark.parametrize("permeability", [1e-8, 1e8])
@pytest.mark.parametrize(("dim", "count"), [(2, 16), (3, 4)])
def test_the_iterative_presets_converge_at_any_contrast(dim, count, permeability, preset):
    fracture = {"aperture": 1e-3, "permeability": permeability}
    ends = {"x0": {"fracture_outflux": -1}, "y1": {"fracture_pressure": 0}}
    problem = darcy(cube(dim, count), ends, {"x": fracture, "y": fracture})
    exact, solution = (dp.solve(problem, preset=name) for name in ("direct", preset))
    assert solution.iterations <= 35
    assert error(solution.pressure, exact.pressure) < 1e-6 * error(exact.pressure, 0)


@cache
def valley():
    data = cube_mesh(2, 8)
    return dp.Domain(replace(data, points=500 * data.points))


def unconfined(boundaries, fractures, **rock):
    rock = dp.Darcy(**{"conductivity": 1e-5, "bottom": 0, "specific_yield": 0.05} | rock)
    return darcy(valley(), boundaries, fractures, rock, viscosity=1e-3)


@pytest.mark.parametrize("conductivity", [1e-2, 1e4])
def test_below_a_water_table_it_conducts_over_the_saturated_thickness(conductivity):
    rivers = {"x0": {"fracture_head": 20}, "x1": {"fracture_head": 5}}
    solution = dp.solve(unconfined(rivers, {"y": {"aperture": 0.01, "conductivity": conductivity}}))
    assert total(solution, "x1") == approx((1e-2 + 0.01 * conductivity) * 375 / 2e3, rel=1e-9)
    assert solution.macrofracture_head["y"] == approx(14, rel=1e-6)


def test_a_dry_fracture_on_a_slope_takes_no_water_that_is_not_there():
    bottom = 0.04 * (valley().x[0] + 500)
    fracture = {"y": {"aperture": 0.01, "conductivity": 10}}
    problem = unconfined({"x0": {"fracture_head": 10}}, fracture, bottom=bottom)
    start = dp.Initial(fracture_head=fd.max_value(bottom, 10))
    (solution,) = dp.Simulation(problem, initial=start, report=[3e7])
    stored = 0.05 * 1000 * 250 * 10 / 2
    assert abs(solution.cumulative["total_outflow"]) < 0.02 * stored
    problem.regions["reservoir"] = replace(problem.regions["reservoir"], recharge=1e-9)
    assert total(dp.solve(problem), "x0") == approx(1e-3, rel=1e-9)


def test_its_storage_is_refused_below_a_water_table():
    problem = unconfined({}, {"y": {"aperture": 0.01, "storage": 1e-9}})
    with pytest.raises(dp.InputError, match="macrofractures.y.storage does not go with .* bottom"):
        list(dp.Simulation(problem, initial=dp.Initial(fracture_head=10), report=[1]))


@pytest.mark.parametrize(
    ("boundaries", "fractures", "message"),
    [
        ({}, {"y1": OPEN}, "macrofractures.y1: 'y1' has facets on the outer boundary"),
        ({}, {"within": OPEN}, "macrofractures.within: 'within' lies inside a conduit"),
        ({}, {"wall": OPEN}, "macrofractures.wall: 'wall' lies inside a conduit or on its wall"),
        ({}, {"x": {"aperture": 0}}, "macrofractures.x.aperture must be positive"),
        ({}, {"x": OPEN | {"permeability": -1}}, "macrofractures.x.permeability must be positive"),
        ({}, {"x": OPEN | {"conductivity": 1}}, "give only one of permeability and conductivity"),
        ({}, {"x": {"aperture": None}}, "aperture is missing"),
        ({}, {"z": OPEN}, "macrofractures.z: the mesh has no boundary called 'z'"),
        (
            {},
            {"y": OPEN, "rock_y": OPEN},
            "macrofractures.y and macrofractures.rock_y share facets",
        ),
        ({"x": {"resistance": 1}}, {"x": OPEN}, "cannot be both a fault and a macrofracture"),
        ({"x": {"fracture_pressure": 1}}, {"x": OPEN}, "To hold its pressure, put a well on it"),
    ],
)
def test_bad_input_is_refused_by_name(boundaries, fractures, message):
    with pytest.raises(dp.InputError, match=message):
        dp.solve(darcy(beside_conduit(2), {"x1": {"fracture_pressure": 0}} | boundaries, fractures))


def test_the_facet_matrix_stays_positive_definite_for_conjugate_gradients():
    options = {"condensed_field": {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-10}}
    solution = dp.solve(darcy(cube(), DROP, {"y": OPEN}), preset="none", solver_parameters=options)
    assert total(solution, "x1") == approx(2.5, rel=1e-7)
