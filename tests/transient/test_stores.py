"""Stores that terms declare: on facets, inside cells, and nonlinear."""

import firedrake as fd
import numpy as np
import pytest
from strips import BASE, LENGTH, MOBILITY, WIDTH, domain, in_rock, stored_imbalance, strip

import dualporosity as dp

FULL = dp.Initial(fracture_pressure=BASE + 1e5)
#: The capacity of the tank per unit area, and the time in which it drains through the strip.
TANK = 1e-6
DECAY = TANK * LENGTH / MOBILITY


def tank():
    term = dp.UserTerm(stored=lambda at: TANK * at.p_bar * at.q_bar * at.ds, boundary="x0")
    return strip({"storage": 0}, [term], x1=BASE)


def funnel():
    """A tank that holds TANK × p² / 2 bar, so that its level falls evenly."""

    def volume(at):
        return TANK * (at.p_bar - BASE) * abs(at.p_bar - BASE) / 2e5 * at.q_bar * at.ds

    return strip({"storage": 0}, [dp.UserTerm(stored=volume, boundary="x0")], x1=BASE)


def blocks():
    def exchange(at):
        inner = at.inner("blocks")
        return 1e-12 * (at.p - inner.p) * (at.q - inner.q) * at.dx

    def storage(at):
        return 1e-8 * at.inner("blocks").p * at.inner("blocks").q * at.dx

    return strip({"storage": 1e-10}, [in_rock(exchange, stored=storage, name="blocks")], x1=BASE)


def level(solution):
    return 2 * (solution.mean_pressure["fracture"] - BASE)


@pytest.mark.parametrize("settings, error", [({}, 1e-8), ({"step": DECAY / 50}, 1e-4)])
def test_a_tank_on_the_boundary(settings, error):
    for solution in dp.Simulation(tank(), report=[DECAY / 2, DECAY], initial=FULL, **settings):
        exact = 1e5 * np.exp(-solution.time / DECAY)
        assert level(solution) == pytest.approx(exact, rel=error)
        volumes = solution.cumulative
        released = TANK * WIDTH * (1e5 - level(solution))
        assert volumes["storage_release"] == pytest.approx(released, rel=1e-9)
        assert volumes["outflow"]["x1"]["fracture"] == pytest.approx(released, rel=1e-9)
        assert abs(volumes["outflow"]["x0"]["fracture"]) < 1e-9 * released


def test_the_error_of_a_store_on_facets_steers_the_steps():
    """A load that depends on time rules out exponential steps, and the rock stores nothing."""
    problem = tank()
    problem.boundaries["x1"] = dp.Boundary(fracture_pressure=BASE + 1e-30 * domain().time)
    errors = []
    for tolerance in (1e-3, 1e-6):
        (last,) = dp.Simulation(problem, report=[3 * DECAY], initial=FULL, tolerance=tolerance)
        errors.append(abs(level(last) / 1e5 - np.exp(-3)))
    assert errors[0] < 2e-3 and errors[1] < errors[0] / 30


def test_a_nonlinear_store_conserves_its_content():
    run = dp.Simulation(funnel(), report=[0.4 * DECAY, 0.8 * DECAY], initial=FULL)
    for solution in run:
        exact = 1e5 * (1 - solution.time / DECAY)
        assert level(solution) == pytest.approx(exact, rel=1e-3)
        assert stored_imbalance(solution) < 1e-9
    (last,) = dp.Simulation(funnel(), report=[0.8 * DECAY], initial=FULL, step=DECAY / 10)
    released = TANK * WIDTH * (1e10 - level(last) ** 2) / 2e5
    assert last.cumulative["storage_release"] == pytest.approx(released, rel=1e-8)


def test_a_store_whose_capacity_jumps_as_at_a_water_table():
    """Closed rock is drained evenly. It is confined at first, and a hundred times as soft later."""
    table = in_rock(stored=lambda at: 1e-7 * fd.min_value(at.p - BASE, 0) * at.q * at.dx)
    problem = strip({"storage": 1e-9, "source": -1e-8}, [table])
    early, late = dp.Simulation(problem, report=[5e3, 1e5], initial=FULL)
    assert early.mean_pressure["fracture"] - BASE == pytest.approx(5e4, rel=1e-6)
    assert late.mean_pressure["fracture"] - BASE == pytest.approx(-9e-4 / 1.01e-7, rel=1e-6)


@pytest.mark.parametrize("settings", [{"tolerance": 1e-8}, {"step": 500}])
def test_an_inner_store_is_a_matrix_that_does_not_flow(settings):
    dual = strip(x1=BASE)
    dual.regions["reservoir"] = dp.Reservoir(
        fracture_mobility=MOBILITY,
        matrix_mobility=1e-12,
        shape_factor=1,
        matrix_flow=False,
        fracture_storage=1e-10,
        matrix_storage=1e-8,
    )
    start = dp.Initial(fracture_pressure=BASE + 1e5, matrix_pressure=BASE + 1e5)
    (exact,) = dp.Simulation(dual, report=[1e4], initial=start, **settings)
    (found,) = dp.Simulation(blocks(), report=[1e4], initial=FULL, **settings)
    assert found.facet_unknowns == exact.facet_unknowns
    assert found.total_outflow == pytest.approx(exact.total_outflow, rel=1e-7)
    assert found.storage_release == pytest.approx(exact.storage_release, rel=1e-7)
    assert found.cumulative["terms"]["blocks"] == pytest.approx(exact.cumulative["exchange"])
    assert found.sources == 0 and found.mass_residual["fracture"] < 1e-9 * found.total_outflow


@pytest.mark.parametrize("make", [tank, funnel, blocks])
def test_a_checkpoint_holds_every_store(make, tmp_path):
    reports = [0.2 * DECAY, 0.5 * DECAY]
    run = dp.Simulation(make(), report=reports, initial=FULL)
    next(iter(run))
    run.checkpoint(tmp_path / "half.h5")
    (whole,) = run
    (again,) = dp.Simulation(make(), report=reports, restart=tmp_path / "half.h5")
    assert level(again) == pytest.approx(level(whole), rel=1e-7)
    assert again.cumulative["terms"] == pytest.approx(whole.cumulative["terms"], rel=1e-7)


def test_stores_may_come_and_change_during_a_run():
    """Closed rock is drained evenly. Its pressure never jumps, whatever happens to its stores."""
    softness, problem = fd.Constant(1e-14), strip({"storage": 1e-9, "source": -1e-8})
    run = dp.Simulation(problem, report=[1e3, 2e3, 3e3], initial=FULL, step=500)
    pressures = [1e5]
    for solution in run:
        pressures.append(solution.mean_pressure["fracture"] - BASE)
        if problem.terms:
            softness.assign(3e-14)
        problem.terms = [in_rock(stored=lambda at: softness * (at.p - BASE) ** 2 * at.q * at.dx)]
    for factor, before, after in zip((0, 1e-14, 3e-14), pressures, pressures[1:], strict=False):
        released = 1e-9 * (before - after) + factor * (before**2 - after**2)
        assert released == pytest.approx(1e-5, rel=1e-7)


def test_steady_flow_leaves_the_stores_out():
    for make in (funnel, blocks):
        assert dp.solve(make()).mean_pressure["fracture"] == pytest.approx(BASE, rel=1e-14)


@pytest.mark.parametrize(
    "term, message",
    [
        (in_rock(stored=lambda at: at.time * at.p * at.q * at.dx), "cannot depend on time"),
        (in_rock(lambda at: at.inner("a b").p * at.q * at.dx), "needs a name such as"),
        (in_rock(lambda at: at.inner("a").p * at.q_bar * at.ds), "no other unknowns than cell"),
    ],
)
def test_bad_stores(term, message):
    with pytest.raises(dp.InputError, match=message):
        dp.Simulation(strip({"storage": 1e-9}, [term]), report=[1], initial=FULL)
