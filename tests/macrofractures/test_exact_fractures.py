"""Macrofractures against exact solutions, their limits, and the balance of mass."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from fractured import (
    cube,
    cube_mesh,
    darcy,
    error,
    local_imbalances,
    sides,
    steady_fluxes,
    total,
    with_groups,
)
from pytest import approx
from support import box_mesh, turned

import dualporosity as dp

FRACTURE = {"aperture": 0.1, "permeability": 30.0, "normal_permeability": 0.2}
#: Its transmissivity, and the resistance of each of its walls.
T, R = 3.0, 0.25
DROP = {"x0": {"fracture_pressure": 1}, "x1": {"fracture_pressure": 0}}


def on_all_sides(domain, pressure):
    return {name: {"fracture_pressure": pressure} for name in sides(domain)}


def nodal_error(solution, exact):
    """The largest error of the macrofractures' pressure at their nodes."""
    fields = solution._fields
    points = fields.spaces.trace_basis.nodes @ fields.macrofractures.corners
    return abs(fields.macrofractures.pressure - exact(*np.moveaxis(points, 2, 0))).max()


@pytest.mark.parametrize("dim", [2, 3])
def test_a_polynomial_with_flow_along_and_across_is_exact(dim):
    domain = cube(dim)
    x, y, *_ = domain.x
    # The fracture takes in a net rate that vanishes at its ends, and passes 0.7 + y on.
    own = y**4 / 12 - y**2 / 2 + y if dim == 2 else y + 0 * x
    taken = T * (1 - y**2) if dim == 2 else 0 * y
    walls = []
    for sign, inflow in (-1, taken / 2 + 0.7 + y), (1, taken / 2 - 0.7 - y):
        walls.append(own + (R + sign * x) * inflow)
    exact = fd.conditional(x < 0, *walls)
    rock = dp.Darcy(permeability=1, source=-fd.div(fd.grad(exact)))
    degree = 4 if dim == 2 else 2
    problem = darcy(domain, on_all_sides(domain, exact), {"x": FRACTURE}, rock, degree=degree)
    solution = dp.solve(problem, preset="direct")
    assert error(solution.velocity, -fd.grad(exact)) < 1e-10
    along = (lambda x, y: y**4 / 12 - y**2 / 2 + y) if dim == 2 else (lambda x, y, z: y)
    assert nodal_error(solution, along) < 1e-11


def smooth(domain):
    """A harmonic pressure, whose fracture takes in more on one side than it lets out."""
    x, *others = domain.x
    wave = np.prod([fd.cos(np.pi / 2 * (each + 1)) for each in others])
    rate = np.pi / 2 * np.sqrt(len(others))
    walls = []
    for sign, inflow in (-1, T * rate**2 + 2), (1, -2):
        shape = (1 + R * inflow) * fd.cosh(rate * x) + inflow / rate * fd.sinh(sign * rate * x)
        walls.append(wave * shape)
    return fd.conditional(x < 0, *walls)


@pytest.mark.parametrize(
    ("dim", "degree", "counts"),
    [(2, 1, (16, 32)), (2, 2, (16, 32)), (2, 3, (8, 16)), (3, 2, (6, 10))],
)
def test_a_smooth_solution_converges_at_the_rock_s_orders(dim, degree, counts):
    errors = []
    for count in counts:
        axes = [np.linspace(-1, 1, count + 1) ** 3 / 4 + np.linspace(-0.75, 0.75, count + 1)] * dim
        domain = dp.Domain(with_groups(box_mesh(axes, ()), x=lambda x, *_: abs(x) < 1e-12))
        exact = smooth(domain)
        ends = {name: {"fracture_pressure": exact} for name in ("x0", "x1")}
        solution = dp.solve(darcy(domain, ends, {"x": FRACTURE}, degree=degree), preset="direct")
        along = nodal_error(solution, lambda x, *y: np.cos(np.pi / 2 * (np.array(y) + 1)).prod(0))
        errors.append(
            [error(solution.velocity, -fd.grad(exact)), error(solution.pressure, exact), along]
        )
    orders = np.log(np.divide(*errors)) / np.log(counts[1] / counts[0])
    assert (orders > np.array([degree + 1, degree, degree + 1]) - 0.3).all(), orders


@pytest.mark.parametrize("dim", [2, 3])
def test_an_aperture_that_varies_follows_the_cubic_law(dim):
    domain = cube(dim, 8 if dim == 2 else 4)
    aperture = 0.1 * (1 + domain.x[0] / 4)
    tight = dp.Darcy(permeability=1e-16)
    solution = dp.solve(darcy(domain, DROP, {"y": {"aperture": aperture}}, tight))
    resistance = 12e3 * 2 * (0.75**-2 - 1.25**-2)
    assert total(solution, "x1") == approx(2 ** (dim - 2) / resistance, rel=1e-5)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("outlet", "resistance"),
    [
        ({"fracture_pressure": 0}, 0),
        ({"fracture_pressure": 0, "leakance": 2}, 0.5),
        ({"fracture_pressure": 0, "drain": True}, None),
    ],
)
def test_a_mouth_takes_its_boundary_s_condition(dim, outlet, resistance):
    # At the rock's own permeability, a fracture along the flow only adds its aperture to the width.
    problem = darcy(
        cube(dim),
        {"x0": {"fracture_outflux": -1}, "x1": outlet},
        {"y": {"aperture": 0.1, "permeability": 1}},
    )
    solution = dp.solve(problem, preset="direct")
    rate = 2.1 * 2 ** (dim - 2)
    assert total(solution, "x1") == approx(rate, rel=1e-9)
    assert total(solution, "x0") == approx(-rate, rel=1e-12)
    tolerance = 1e-5 if resistance is None else 1e-11
    assert solution.macrofracture_pressure["y"] == approx(1 + (resistance or 0), rel=tolerance)


def test_a_boundary_with_a_total_rate_shares_it_with_the_fracture():
    outlet = {"x1": {"fracture_outflow_rate": 5}, "x0": {"fracture_pressure": 0}}
    solution = dp.solve(darcy(cube(), outlet, {"y": FRACTURE}))
    assert solution.boundary_pressure["x1"] == approx(-2, rel=1e-11)
    assert total(solution, "x0") == approx(-5, rel=1e-11)


def test_given_fluxes_that_balance_need_no_pressure():
    fluxes = {"x0": {"fracture_outflux": -1}, "x1": {"fracture_outflux": 1}}
    solution = dp.solve(darcy(cube(), fluxes, {"y": {"aperture": 0.1, "permeability": 1}}))
    assert error(solution.pressure, -solution.domain.x[0]) < 1e-11


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("permeability", [1e-8, 1e-3, 1e3, 1e8])
def test_mass_balances_in_each_cell_element_and_junction(dim, permeability):
    fracture = {"aperture": 1e-3, "permeability": permeability}
    ends = {"x0": {"fracture_outflux": -1 - cube(dim).x[1]}, "y1": {"fracture_pressure": 0}}
    problem = darcy(cube(dim), ends, {"x": fracture, "y": fracture})
    solution, fluxes = steady_fluxes(problem, preset="direct")
    assert local_imbalances(problem, fluxes).max() < 1e-11
    assert abs(solution.imbalance) < 1e-11 * total(solution, "y1")


@pytest.mark.parametrize("resistance", [1e-3, 1, 1e6])
def test_one_that_does_not_conduct_is_a_fault(resistance):
    ends = {"x0": {"fracture_pressure": 1 + cube().x[1]}, "y1": {"fracture_pressure": 0}}
    fault = dp.solve(darcy(cube(), ends | {"x": {"resistance": resistance}}, {}))
    keys = {"aperture": 1e-3, "permeability": 1e-12, "normal_permeability": 1e-3 / resistance}
    fracture = dp.solve(darcy(cube(), ends, {"x": keys}))
    assert error(fracture.velocity, fault.velocity) < 1e-9
    assert error(fracture.pressure, fault.pressure) < 1e-9


@pytest.mark.parametrize("permeability", [1e-4, 1e4])
def test_it_is_the_limit_of_a_thin_strip_of_rock(permeability):
    width, grid = 1e-4, np.linspace(-1, 1, 17)
    ends = {"x0": {"fracture_outflux": -1}, "y1": {"fracture_pressure": 0}}
    strip = box_mesh(
        [np.union1d(grid, [width]), grid], (), strip=lambda x, y: (x > 0) & (x < width)
    )
    problem = darcy(dp.Domain(strip), ends, {})
    problem.regions["strip"] = dp.Darcy(permeability=permeability)
    line = dp.Domain(with_groups(box_mesh([grid, grid], ()), x=lambda x, y: x == 0))
    fracture = darcy(line, ends, {"x": {"aperture": width, "permeability": permeability}})
    points = [[-0.9, -0.9], [-0.05, 0.3], [0.05, 0.3], [0.7, -0.4]]
    meshed, reduced = (dp.solve(each).at(points)["pressure"] for each in (problem, fracture))
    assert reduced == approx(meshed, rel=1e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_equal_fractures_cross_without_any_loss(dim):
    open_one = {"aperture": 0.1, "permeability": 1e12}
    tight = dp.Darcy(permeability=1e-3)
    solution = dp.solve(darcy(cube(dim), DROP, {"x": open_one, "y": open_one}, tight))
    assert total(solution, "x1") == approx(2 ** (dim - 2) * 1e11 / 2, rel=1e-10)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_blocking_fracture_blocks_an_open_one_by_the_harmonic_mean(dim):
    fractures = {
        "y": {"aperture": 1e-2, "permeability": 1e4},
        "x": {"aperture": 1e-3, "permeability": 1e-4},
    }
    solution = dp.solve(darcy(cube(dim), DROP, fractures, dp.Darcy(permeability=1e-14)))
    mean = 2 / (1e-4 + 1e4)
    resistance = ((2 - 1e-3) / 1e4 + 1e-3 / mean) / 1e-2
    assert total(solution, "x1") == approx(2 ** (dim - 2) / resistance, rel=1e-8)


def test_a_barrier_that_only_ends_on_a_fracture_leaves_it_open():
    domain = dp.Domain(cube_mesh(2, 4, groups={"half": lambda x, y: (x == 0) & (y >= 0)}))
    tight = dp.Darcy(permeability=1e-14)
    barrier = {"half": {"aperture": 1e-3, "permeability": 1e-9}}
    for boundaries, others in (DROP, barrier), (DROP | {"half": {"resistance": 1e9}}, {}):
        solution = dp.solve(darcy(domain, boundaries, {"y": FRACTURE} | others, tight))
        assert total(solution, "x1") == approx(T / 2, rel=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("resistance", [1e-6, 5.0, 1e9, np.inf])
def test_a_fault_resists_the_fracture_as_it_does_the_rock(dim, resistance):
    boundaries = DROP | {"x": {"resistance": resistance}}
    problem = darcy(cube(dim), boundaries, {"y": {"aperture": 0.1, "permeability": 1}})
    solution = dp.solve(problem, preset="direct")
    rate = 2.1 * 2 ** (dim - 2) / (2 + resistance)
    assert total(solution, "x1") == approx(rate, rel=1e-6, abs=1e-15)
    assert solution.macrofracture_pressure["y"] == approx(0.5, rel=1e-9)


def test_the_result_does_not_depend_on_the_mesh_s_orientation():
    data = cube_mesh(3, 4)
    ends = {"x0": {"fracture_outflux": -1}, "y1": {"fracture_pressure": 0}}
    pressures = [
        dp.solve(
            darcy(dp.Domain(mesh), ends, {"x": FRACTURE, "y": FRACTURE})
        ).macrofracture_pressure
        for mesh in (data, replace(turned(data, 0.7)[0], cells=data.cells[::-1, ::-1].copy()))
    ]
    assert pressures[1] == approx(pressures[0], rel=1e-10)


def test_storage_makes_a_fracture_diffuse_like_a_rod():
    domain = cube(2, 8)
    problem = darcy(
        domain,
        {"x0": {"fracture_pressure": 0}},
        {"y": FRACTURE | {"storage": 60}},
        dp.Darcy(permeability=1e-12, storage=1e-12),
    )
    start = dp.Initial(fracture_pressure=fd.sin(np.pi / 4 * (domain.x[0] + 1)))
    (solution,) = dp.Simulation(problem, initial=start, report=[2])
    left = np.exp(-T / 6 * (np.pi / 4) ** 2 * 2)
    assert solution.macrofracture_pressure["y"] == approx(2 / np.pi * left, rel=2e-3)
    released = solution.cumulative["storage_release"]
    assert released == approx(6 * 4 / np.pi * (1 - left), rel=2e-3)
    assert solution.cumulative["total_outflow"] == approx(released, rel=1e-10)


def test_a_run_from_steady_flow_stays_at_rest(tmp_path):
    ends = {"x0": {"fracture_pressure": 1 + cube().x[1] ** 2}, "y1": {"fracture_pressure": 0}}
    problem = darcy(cube(), ends, {"y": {"aperture": 0.1, "permeability": 1e-2, "storage": 10}})
    steady = dp.solve(problem)
    steady.save(tmp_path / "steady.h5")
    for initial in steady, dp.Solution.load(tmp_path / "steady.h5", problem):
        (solution,) = dp.Simulation(problem, initial=initial, report=[1e-3])
        assert solution.storage_release == approx(0, abs=1e-10)
