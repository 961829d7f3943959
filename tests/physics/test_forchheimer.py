"""Forchheimer's law against the exact flows in a column and towards a well."""

import firedrake as fd
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from strips import BASE, DENSITY, LENGTH, MOBILITY, WIDTH, irregular, stored_imbalance, strip

import dualporosity as dp

BETA = 1e8


def speed(gradient, beta=BETA):
    linear, quadratic = 1 / MOBILITY, beta * DENSITY
    return 2 * gradient / (linear + np.sqrt(linear**2 + 4 * quadratic * gradient))


def well_drop(rate, inner, outer):
    """The pressure lost between two radii, for a rate per unit thickness."""
    per_radian = rate / (2 * np.pi)
    inertial = BETA * DENSITY * per_radian**2 * (1 / inner - 1 / outer)
    return per_radian / MOBILITY * np.log(outer / inner) + inertial


@pytest.mark.parametrize(
    "beta, preset",
    [(1e2, "direct"), (1e8, "fieldsplit"), (1e8, "multigrid"), (1e16, "direct")],
)
def test_a_column(beta, preset):
    problem = strip({"forchheimer_coefficient": beta}, x0=BASE + 1e7, x1=BASE)
    solution = dp.solve(problem, preset=preset)
    exact = WIDTH * speed(1e7 / LENGTH, beta)
    assert solution.outflow["x1"]["fracture"] == pytest.approx(exact, rel=1e-8, abs=0)
    assert solution.nonlinear_iterations <= 7 and not solution.warnings


def test_a_column_at_rest_and_then_with_new_values():
    problem = strip({"forchheimer_coefficient": BETA}, x0=BASE, x1=BASE)
    solver = dp.Solver(problem)
    at_rest = solver.solve()
    assert at_rest.total_outflow == 0 and at_rest.nonlinear_iterations == 1
    for drop in (1e7, -3e5):
        problem.boundaries["x0"] = dp.Boundary(fracture_pressure=BASE + drop)
        exact = np.sign(drop) * WIDTH * speed(abs(drop) / LENGTH)
        assert solver.solve().outflow["x1"]["fracture"] == pytest.approx(exact, rel=1e-10, abs=0)


def test_radial_flow_is_exact_in_a_strip_whose_thickness_is_the_circumference():
    domain = dp.Domain(irregular(np.geomspace(0.1, 100, 50), [0, 0.5, 1]))
    problem = dp.Problem(
        domain,
        viscosity=1e-3,
        density=DENSITY,
        thickness=2 * np.pi * fd.SpatialCoordinate(domain.mesh)[0],
        regions={"reservoir": dp.Darcy(mobility=MOBILITY, forchheimer_coefficient=BETA)},
        boundaries={
            "x0": dp.Boundary(fracture_outflow_rate=5e-3),
            "x1": dp.Boundary(fracture_pressure=BASE),
        },
    )
    drop = BASE - dp.solve(problem).boundary_pressure["x0"]
    assert drop == pytest.approx(well_drop(5e-3, 0.1, 100), rel=1e-8)


def test_a_well_in_a_disc():
    problem = dp.Problem(
        dp.Disc(well_radius=0.1, radius=100),
        viscosity=1e-3,
        density=DENSITY,
        thickness=4,
        regions={
            "well": dp.Conduit(production_rate=0.2),
            "rock": dp.Darcy(mobility=MOBILITY, forchheimer_coefficient=BETA),
        },
        boundaries={"edge": dp.Boundary(fracture_pressure=0)},
    )
    drop = -dp.solve(problem).mean_pressure["conduit"]
    assert drop == pytest.approx(well_drop(0.05, 0.1, 100), rel=1e-2)


def test_a_pipe_has_the_inertial_loss_of_its_near_field():
    """In a square with a held rim, the inertial loss is that of a circle but for 0.1 m / 50 m."""
    well = dp.Pipe(
        path=[[50, 50, 0], [50, 50, 10]], diameter=0.2, at={"end": dp.Boundary(outflow_rate=0.2)}
    )
    problem = dp.Problem(
        dp.box_mesh([100, 100, 10], [7, 7, 1]),
        viscosity=1e-3,
        density=DENSITY,
        regions={"rock": dp.Darcy(mobility=MOBILITY, forchheimer_coefficient=BETA)},
        boundaries=dict.fromkeys(("xmin", "xmax", "ymin", "ymax"), dp.Boundary(pressure=0)),
        pipes={"well": well},
    )
    drop = -dp.solve(problem).pipes["well"]["at"]["end"]["pressure"]
    assert drop == pytest.approx(well_drop(0.02, 0.1, 53.9), rel=1e-2)


def test_a_tank_that_drains_through_a_column():
    tank = dp.UserTerm(stored=lambda at: 1e-6 * at.p_bar * at.q_bar * at.ds, boundary="x0")
    problem = strip({"forchheimer_coefficient": 1e10, "storage": 0}, [tank], x1=BASE)
    start = dp.Initial(fracture_pressure=BASE + 1e7)
    *_, last = dp.Simulation(problem, report=[1e4, 3e4], initial=start, tolerance=1e-5)
    exact = solve_ivp(lambda _, p: -speed(p / LENGTH, 1e10) / 1e-6, (0, 3e4), [1e7], rtol=1e-10)
    drop = 2 * (last.mean_pressure["fracture"] - BASE)
    assert drop == pytest.approx(exact.y[0, -1], rel=2e-4)
    assert stored_imbalance(last) < 1e-10


def test_a_fit_finds_the_coefficient():
    rate = WIDTH * brentq(lambda u: u / MOBILITY + BETA * DENSITY * u**2 - 1e5, 0, 1, xtol=1e-16)
    problem = strip({"forchheimer_coefficient": dp.Free(3e9)}, x0=BASE + 1e7, x1=BASE)
    fit = dp.fit(problem, {"rate": dp.Observation("outflow.x1.fracture", [rate, rate])})
    assert [each.value for each in fit.parameters.values()] == pytest.approx([BETA], rel=1e-4)


def test_it_needs_a_density():
    problem = strip({"forchheimer_coefficient": BETA}, x0=1.0, x1=0.0)
    problem.density = None
    with pytest.raises(dp.InputError, match="forchheimer_coefficient needs a positive fluid.dens"):
        dp.solve(problem)
