"""A thickness that varies in space."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from strips import BASE, LENGTH, MOBILITY, WIDTH, domain, in_rock, stored_imbalance, strip
from support import box_mesh

import dualporosity as dp
from dualporosity.mesh.data import Group


def wedge():
    return 10 + fd.SpatialCoordinate(domain().mesh)[0] / 10


def test_a_wedge_has_a_logarithmic_pressure():
    solution = dp.solve(strip(thickness=wedge(), x0=BASE + 1e5, x1=BASE))
    rate = WIDTH * MOBILITY * 1e5 / (10 * np.log(2))
    assert solution.outflow["x1"]["fracture"] == pytest.approx(rate, rel=1e-8)
    probe = solution.at([30.0, 4.0])
    assert probe["velocity"][0] == pytest.approx(rate / (WIDTH * 13), rel=1e-4)
    mean = 1e5 * (0.75 - 0.5 * np.log(2)) / (1.5 * np.log(2))
    assert solution.mean_pressure["fracture"] - BASE == pytest.approx(mean, rel=1e-5)
    assert solution._fields.cell_data["fracture_permeability"] == pytest.approx(1e-11, abs=1e-20)


def test_totals_count_the_volume_of_a_wedge():
    sink = in_rock(lambda at: 3e-9 * at.q * at.dx, name="sink")
    rock = {"source": 1e-8, "storage": 1e-9, "aquitard_resistance": 1e9}
    problem = strip(rock, [sink], wedge(), x1={"fracture_outflux": 1e-9})
    (last,) = dp.Simulation(problem, report=[1e-3], initial=dp.Initial(fracture_pressure=1e5))
    volume = 15 * LENGTH * WIDTH
    assert last.terms["sink"] == pytest.approx(-3e-9 * volume, rel=1e-12)
    assert last.sources == pytest.approx(7e-9 * volume, rel=1e-12)
    assert last.outflow["x1"]["fracture"] == pytest.approx(1e-9 * 20 * WIDTH, rel=1e-7)
    assert last.leakage == pytest.approx(1e5 / 9806.65 / 1e9 * LENGTH * WIDTH, rel=1e-6)
    assert stored_imbalance(last) < 1e-8


@pytest.mark.filterwarnings("ignore:regions.conduit")
def test_a_thickness_by_cell_is_the_same_as_scaled_rock():
    """Beyond x = 1 the rock is three times as thick, with a fault, a river and fast flow there."""
    mesh = box_mesh([np.linspace(0, 2, 9), np.linspace(0, 1, 5)], [[(0, 0.5), (0.25, 0.75)]])
    line = np.flatnonzero(mesh.points[:, 0] == 1.5)
    fault = Group("fault", 400, np.column_stack([line[:-1], line[1:]]))
    cut = dp.Domain(replace(mesh, boundaries=[*mesh.boundaries, fault]))
    far = np.where(mesh.points[mesh.cells].mean(axis=1)[:, 0] > 1, 3.0, 1.0)

    def outflows(thickness, by_cell, at_far_facets):
        rock = dp.Reservoir(
            fracture_mobility=0.1 * by_cell,
            matrix_mobility=0.01 * by_cell,
            shape_factor=2,
            fracture_source=0.3 * by_cell,
            leakage=0.02 * by_cell,
            forchheimer_coefficient=5 / by_cell**2,
        )
        boundaries = {
            "x0": dp.Boundary(outflow_rate=4),
            "x1": dp.Boundary(fracture_pressure=9, leakance=at_far_facets, matrix_pressure=9),
            "fault": dp.Boundary(resistance=7 / at_far_facets),
        }
        regions = {"conduit": dp.Conduit(), "reservoir": rock}
        solution = dp.solve(
            dp.Problem(
                cut,
                viscosity=0.1,
                density=1,
                thickness=thickness,
                regions=regions,
                boundaries=boundaries,
            )
        )
        totals = solution.exchange, solution.leakage, solution.mean_pressure["conduit"]
        return [*totals, *solution.outflow["x1"].values()]

    assert outflows(2 * far, 1.0, 1.0) == pytest.approx(outflows(2, far, 3.0), rel=1e-10)


def test_a_field_that_is_uniform_is_a_number():
    found, plain = (dp.solve(strip(thickness=b, x0=1, x1=0)) for b in (fd.Constant(3), 3))
    assert found.outflow["x1"] == pytest.approx(plain.outflow["x1"], rel=1e-14, abs=0)


def test_a_solver_follows_the_constants_in_a_thickness():
    factor = fd.Constant(1)
    solver = dp.Solver(strip(thickness=factor * wedge(), x0=1e5, x1=0))
    before = solver.solve().outflow["x1"]["fracture"]
    factor.assign(3)
    assert solver.solve().outflow["x1"]["fracture"] == pytest.approx(3 * before, rel=1e-10)


@pytest.mark.parametrize("x", [20, 70])
def test_a_drain_across_a_wedge_has_the_thickness_at_its_place(x):
    """The two sides act in parallel, and the flow then converges within the local thickness."""
    outlet = {1: dp.Boundary(pressure=BASE - 1e3)}
    pipe = dp.Pipe(path=[[x, 0], [x, WIDTH]], diameter=0.4, at=outlet)
    solution = dp.solve(strip(thickness=wedge(), pipes={"pipe": pipe}, x0=BASE, x1=BASE))
    local = 10 + x / 10
    sides = 1 / (10 * np.log(local / 10)) + 1 / (10 * np.log(20 / local))
    resistance = 1 / sides + np.log(local / (2 * np.pi * 0.2)) / (2 * np.pi)
    rate = WIDTH * MOBILITY * 1e3 / resistance
    assert solution.pipes["pipe"]["inflow"] == pytest.approx(rate, rel=0.01)


def test_what_cannot_have_a_varying_thickness_is_refused():
    with pytest.raises(dp.InputError, match="thickness must be positive, but has the value -"):
        dp.solve(strip(thickness=wedge() - 15, x0=0))
    problem = strip(thickness=wedge())
    problem.regions["reservoir"] = dp.Conduit()
    with pytest.raises(dp.InputError, match="it may vary only in the rock"):
        dp.solve(problem)
