"""Flow in time."""

import firedrake as fd
import numpy as np
import pytest
from dualporosity.demos import manufactured, well_test
from pyop2 import compilation
from support import REST, box_mesh, headline, rock, shared_well
from ufl import cos, div, grad, inner, sin, sym

import dualporosity as dp

pytestmark = pytest.mark.filterwarnings("ignore:.*Reynolds")
STORES = {"fracture_storage": 0.3, "matrix_storage": 2.0}


def pulsing(n, density):
    """Example 1 times a function of time. Return its problem, its start and a measure of errors.

    That gives the errors of five fields: against the exact solution, or against another one.
    """
    domain = dp.Domain(dp.reference_mesh("square", n))
    t, steady = domain.time, manufactured.problem(domain, 2)
    size, slope = 1 + sin(2 * t), 2 * cos(2 * t)
    (u_s, p_s), (u_d, p_d), (_, p_m) = manufactured.exact_solution(domain).values()
    old = steady.regions["reservoir"]
    force = size * (grad(p_s) - div(2 * sym(grad(u_s)))) + (density or 0) * slope * u_s
    sources = {
        "fracture_source": size * old.fracture_source + STORES["fracture_storage"] * slope * p_d,
        "matrix_source": size * old.matrix_source + STORES["matrix_storage"] * slope * p_m,
    }
    problem = dp.Problem(
        domain,
        viscosity=1.0,
        density=density,
        regions={
            "conduit": dp.Conduit(force=force),
            "reservoir": dp.Reservoir(**old.given() | STORES | sources),
        },
        boundaries={
            "outlet": dp.Boundary(velocity=size * u_s),
            "farfield": dp.Boundary(fracture_pressure=size * p_d, matrix_pressure=size * p_m),
        },
    )

    def fields(s):
        return [s.velocity, s.velocity, s.pressure, s.pressure, s.matrix_pressure]

    def errors(solution, other=None):
        t.assign(solution.time)
        exact = [size * field for field in (u_s, u_d, p_s, p_d, p_m)]
        regions = ["conduit", "reservoir", "conduit", "reservoir", "reservoir"]
        pairs = zip(fields(solution), fields(other) if other else exact, regions, strict=True)
        squares = [inner(a - b, a - b) * domain.dx(at)(degree=10) for a, b, at in pairs]
        return np.sqrt([fd.assemble(square) for square in squares])

    return problem, dp.Initial(fracture_pressure=p_d, matrix_pressure=p_m, velocity=u_s), errors


@pytest.mark.parametrize("density", [None, 5.0])
def test_second_order_in_time(density):
    """Runs on one mesh share their error in space, so their differences are errors in time."""
    problem, start, errors = pulsing(8, density)
    (coarse,), (middle,), (fine,) = (
        dp.Simulation(problem, report=[1.0], initial=start, step=1 / n) for n in (12, 24, 48)
    )
    rates = np.log2(errors(coarse, middle) / errors(middle, fine))
    assert rates == pytest.approx([2] * 5, abs=0.2)


@pytest.mark.parametrize("density", [None, 5.0])
def test_optimal_order_in_space(density):
    results = []
    for n in (8, 16):
        problem, start, errors = pulsing(n, density)
        results.append(errors(*dp.Simulation(problem, report=[0.1], initial=start, step=0.00625)))
    assert np.all(np.log2(results[0] / results[1]) > np.array([3, 3, 2, 2, 2]) - 0.15)


def test_the_well_test_matches_its_laplace_space_solution():
    times = [1, 10, 100, 1000, 10_000]
    published = [1.779903, 2.918687, 3.816863, 4.274509, 4.861147]
    assert [well_test.analytic_drawdown(t) for t in times] == pytest.approx(published, rel=1e-6)
    run = well_test.simulation(times)
    assert [-s.mean_pressure["conduit"] for s in run] == pytest.approx(published, rel=0.005)
    assert run.set_ups <= 4


def sealed(rate, wellbore=None):
    reservoir = dp.Reservoir(
        fracture_permeability=1e-13,
        matrix_permeability=1e-18,
        shape_factor=0.1,
        fracture_storage=1e-11,
        matrix_storage=2e-10,
    )
    steps = [0, 200, 400, 499, 501, 600, 800, 1000]
    regions = {
        "conduit": dp.Conduit(production_rate=rate, wellbore_storage=wellbore),
        "reservoir": reservoir,
    }
    return dp.Problem(
        box_mesh([steps, steps], [[(499, 501)] * 2]), viscosity=1e-3, regions=regions, thickness=10
    )


@pytest.mark.parametrize("preset", ["direct", "fieldsplit"])
@pytest.mark.parametrize("wellbore", [None, 1e-5])
def test_a_sealed_reservoir_loses_what_it_produces(preset, wellbore):
    rate = dp.Schedule([0, 5e4, 7e4], [1e-3, 0, 2e-3])
    start = dp.Initial(fracture_pressure=3e7, matrix_pressure=3e7)
    run = dp.Simulation(
        sealed(rate, wellbore), report=[1e3, 6e4, 1e5], initial=start, preset=preset
    )
    volume = 10 * (1e6 - 4)
    for solution, produced in zip(run, [1.0, 50.0, 110.0], strict=True):
        drop = {name: 3e7 - mean for name, mean in solution.mean_pressure.items()}
        lost = volume * (1e-11 * drop["fracture"] + 2e-10 * drop["matrix"])
        assert lost + (wellbore or 0) * drop["conduit"] == pytest.approx(produced, rel=1e-9)
        assert solution.cumulative["production"] == pytest.approx(produced, rel=1e-12)
        # A source that takes the same rate evenly from the rock has a norm of 1e-7.
        assert max(solution.mass_residual.values()) < 1e-15


def test_wellbore_storage_supplies_the_first_flow():
    start = dp.Initial(fracture_pressure=3e7, matrix_pressure=3e7)
    (early,) = dp.Simulation(sealed(1e-3, wellbore=1e-4), report=[1e-3], initial=start)
    assert 3e7 - early.mean_pressure["conduit"] == pytest.approx(1e-3 * 1e-3 / 1e-4, rel=1e-5)


def test_cumulative_flows_balance_storage_through_open_boundaries():
    problem = shared_well(**STORES)
    problem.density = 1e-3
    (solution,) = dp.Simulation(problem, report=[0.7], initial=REST)
    stored = 1.75 * sum(
        STORES[f"{n}_storage"] * solution.mean_pressure[n] for n in ("fracture", "matrix")
    )
    out = sum(sum(flows.values()) for flows in solution.cumulative["outflow"].values())
    assert -out == pytest.approx(stored, rel=1e-10)
    assert max(solution.mass_residual.values()) < 1e-8


def test_a_long_run_reaches_the_steady_solution_and_stays_there():
    problem = shared_well(**STORES)
    steady = dp.solve(problem)
    (late,) = dp.Simulation(problem, report=[1e8], initial=REST)
    assert headline(late) == pytest.approx(headline(steady), rel=1e-8)
    run = dp.Simulation(problem, report=[0, 1, 100], initial=steady)
    for solution in run:
        assert headline(solution) == pytest.approx(headline(steady), rel=1e-10)
    assert [row["time"] for row in run.history] == [0, 1, 100]
    assert run.steps <= 4


def test_a_steady_solve_sees_a_schedule_before_its_jump():
    problem = shared_well(outlet={"pressure": dp.Schedule([-1, 0], [0, 3e3])})
    assert headline(dp.solve(problem)) == pytest.approx(
        headline(dp.solve(shared_well())), rel=1e-12
    )


def test_a_change_in_the_loop_equals_a_schedule():
    times = [0.5, 1.0, 1.5]
    scheduled = shared_well(outlet={"pressure": dp.Schedule([0, 1], [0, 3e3])}, **STORES)
    expected = [headline(s) for s in dp.Simulation(scheduled, report=times, initial=REST)]
    pressure, found = fd.Constant(0.0), []
    for solution in dp.Simulation(
        shared_well(outlet={"pressure": pressure}, **STORES), report=times, initial=REST
    ):
        found.append(headline(solution))
        pressure.assign(3e3 * (solution.time >= 1))
    assert np.array(found) == pytest.approx(np.array(expected), rel=1e-10)


def test_closing_a_boundary_in_the_loop_shuts_the_well_in():
    problem = shared_well(**STORES)
    flows = []
    for solution in dp.Simulation(problem, report=[1, 2], initial=REST):
        flows.append(solution.interface_flow)
        problem.boundaries.pop("outlet", None)
    assert flows[0] > 1e3 and abs(flows[1]) < 1e-7


def test_fixed_steps_need_one_set_up_and_no_new_kernels(monkeypatch):
    problem = shared_well(**STORES)
    problem.boundaries["outlet"] = dp.Boundary(pressure=sin(problem.domain.time))
    landed = []
    run = dp.Simulation(
        problem, report=0.3 * np.arange(1, 9), initial=REST, step=0.1, on_step=landed.append
    )
    for _ in run:
        monkeypatch.setattr(compilation, "make_so", lambda *_: pytest.fail("a new kernel"))
    assert landed == pytest.approx(0.1 * np.arange(1, 25))
    assert run.set_ups == 1


@pytest.mark.parametrize(
    "changes, settings, message",
    [
        ({"matrix_storage": None}, {}, "matrix_storage is missing"),
        ({"fracture_storage": -1}, {}, "fracture_storage must not be negative"),
        (
            {"matrix_source": dp.Schedule([0.5], [1])},
            {},
            "matrix_source: its schedule starts at 0.5",
        ),
        ({}, {"report": [2, 1]}, "out of order: 1 comes after 2"),
        ({}, {"start": 5}, "before the start"),
        ({}, {"step": 0}, "step must be positive"),
        ({}, {"step": 1e-12}, "would take more than"),
        ({}, {"initial": None}, "give initial"),
    ],
)
def test_bad_settings(changes, settings, message):
    with pytest.raises(dp.InputError, match=message):
        dp.Simulation(
            shared_well(**STORES | changes), **{"report": [1], "initial": REST} | settings
        )


def test_a_step_that_collapses():
    problem = shared_well(n=4)
    problem.regions["reservoir"] = rock(
        fracture_source=1 / (0.61 - problem.domain.time) ** 4, **STORES
    )
    with pytest.raises(dp.SolverError, match="step collapsed.*t = 0.6"):
        list(dp.Simulation(problem, report=[1], initial=REST, tolerance=0.1))
