"""Reports within steps: their cost, their accuracy, their balances and their checkpoints."""

from dataclasses import replace

import firedrake as fd
import mpmath
import numpy as np
import pytest
from scipy.integrate import quad
from support import REST, headline, shared_well
from ufl import exp, sin, sqrt

import dualporosity as dp
from dualporosity.transient import exponential

STORES = {"fracture_storage": 0.3, "matrix_storage": 2.0}
TIMES = np.geomspace(0.01, 3, 7)
SCHEMES = ["exponential", "adaptive", "fixed"]


def draining(scheme, **settings):
    """Return a well with a schedule, and the settings that make a run take one of the schemes."""
    problem = shared_well(
        n=4, conduit={"production_rate": dp.Schedule([0, 1.3], [900, 0])}, **STORES
    )
    if scheme == "adaptive":
        problem.boundaries["outlet"] = dp.Boundary(pressure=1e3 * sin(problem.domain.time))
    return problem, {"tolerance": 1e-3, "step": 0.11 if scheme == "fixed" else None} | settings


def run_of(scheme, report, **settings):
    problem, settings = draining(scheme, **settings)
    return dp.Simulation(problem, report=report, initial=REST, **settings)


def is_within_a_step(run):
    """Tell whether a run's last step has passed its last report."""
    return run._flow.stepper._pending is not None


@pytest.mark.parametrize("scheme", SCHEMES)
def test_more_reports_need_no_more_set_ups_and_all_balance(scheme):
    few, many = run_of(scheme, TIMES), run_of(scheme, np.geomspace(0.01, 3, 140))
    list(few)
    for solution in many:
        means, sums = solution.mean_pressure, solution.cumulative
        stored = {n: 1.75 * STORES[f"{n}_storage"] * means[n] for n in ("fracture", "matrix")}
        into_matrix = -sums["outflow"]["farfield"]["matrix"] - sums["exchange"]
        assert stored["matrix"] == pytest.approx(into_matrix, rel=1e-9)
        left = sums["total_outflow"] + sums["production"]
        assert sum(stored.values()) == pytest.approx(-left, rel=1e-9)
        assert sums["production"] == pytest.approx(900 * min(solution.time, 1.3), rel=1e-11)
        assert max(solution.mass_residual.values()) < 1e-7
    assert many.set_ups <= few.set_ups + 4 and many.steps < 2 * few.steps
    assert many.set_ups <= {"exponential": 5, "adaptive": 29, "fixed": 7}[scheme]


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_exponential_steps_follow_a_decaying_mode_to_their_tolerance(tolerance):
    """A uniform pressure in closed rock is the same on any mesh: two coupled equations."""
    rock = dp.Reservoir(
        fracture_mobility=1, matrix_mobility=0.01, shape_factor=3, leakage=5, **STORES
    )
    problem = dp.Problem(dp.box_mesh([1, 1], [2, 2]), viscosity=1, regions={"rock": rock})
    rates = mpmath.matrix([[-5.03 / 0.3, 0.03 / 0.3], [0.03 / 2, -0.03 / 2]])
    start = dp.Initial(fracture_pressure=4, matrix_pressure=1)
    times = np.geomspace(1e-3, 200, 30)
    run = dp.Simulation(problem, report=times, initial=start, tolerance=tolerance)
    for solution in run:
        exact = [float(p) for p in mpmath.expm(rates * solution.time) * mpmath.matrix([4, 1])]
        assert [*solution.mean_pressure.values()][1:] == pytest.approx(exact, abs=tolerance)
    assert run.set_ups <= 5


@pytest.mark.filterwarnings("ignore:.*Reynolds")
def test_the_two_schemes_agree_between_their_steps_with_inertia():
    found = []
    for scheme, settings in (("exponential", {"tolerance": 1e-7}), ("fixed", {"step": 4e-3})):
        problem, settings = draining(scheme, **settings)
        problem.density = 0.05
        run = dp.Simulation(problem, report=[0.2, 0.2511, 0.3033], initial=REST, **settings)
        found.append([[*headline(s), *s.at([1.1, 0.9])["velocity"][1:]] for s in run])
    assert np.array(found[0]) == pytest.approx(np.array(found[1]), rel=1e-4)


@pytest.mark.parametrize("theta", [1e-12, 1e-3, 0.3, 0.5, 0.51, 0.9999, 1 - 1e-12, 1.2])
def test_the_function_of_an_exponential_step_keeps_its_digits(theta):
    def q(tau):
        t = mpmath.mpf(theta)
        return (1 - mpmath.exp(-tau * (1 / t - 1)) / t) / (1 - t)

    with mpmath.workdps(60):
        for tau in (0.01, 1.0, 16.0):
            exact = [float(q(tau)), float(mpmath.quad(q, [0, min(50 * theta, tau / 2), tau]))]
            assert exponential._q(np.array([theta]), tau)[:, 0] == pytest.approx(
                exact, rel=1e-10, abs=1e-15
            )


def pumped(rate):
    problem = shared_well(n=4, outlet={}, **STORES)
    problem.regions["conduit"] = dp.Conduit(production_rate=rate(problem.domain.time))
    return problem


def test_no_step_leaps_over_a_pulse_that_the_reports_resolve():
    problem = pumped(lambda t: 1e4 * exp(-(((t - 40) / 0.5) ** 2)))
    run = dp.Simulation(problem, report=np.arange(1, 45), initial=dp.solve(problem), tolerance=1e-2)
    solutions = list(run)
    pulse = 1e4 * np.exp(-(((np.arange(1, 45) - 40) / 0.5) ** 2))
    assert [s.production for s in solutions] == pytest.approx(pulse, abs=10)
    assert solutions[-1].cumulative["production"] == pytest.approx(5e3 * np.pi**0.5, rel=0.01)


@pytest.mark.parametrize("step", [None, 0.3])
def test_loads_need_no_value_after_the_last_report(step):
    problem = pumped(lambda t: sqrt(1.001 - t))
    run = dp.Simulation(problem, report=[0.6, 1], initial=REST, step=step, tolerance=1e-2)
    produced = quad(lambda t: (1.001 - t) ** 0.5, 0, 1)[0]
    assert [*run][-1].cumulative["production"] == pytest.approx(produced, rel=0.02)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_shorter_run_that_is_restarted_within_a_step_gives_the_same_numbers(scheme, tmp_path):
    times = [0.01, 0.1, 0.11, 0.123, 0.137, 0.9, 1.5]
    whole, first = run_of(scheme, times), run_of(scheme, times[:5])
    expected = [headline(solution) for solution in whole]
    list(first)
    first.checkpoint(tmp_path / "c.h5")
    assert is_within_a_step(first)
    problem, settings = draining(scheme)
    rest = dp.Simulation(problem, report=times, restart=tmp_path / "c.h5", **settings)
    assert np.array([headline(s) for s in rest]) == pytest.approx(np.array(expected[5:]), rel=1e-9)
    assert rest.steps == whole.steps


def test_new_rock_counts_from_the_report_on_in_a_loop_and_in_a_restart(tmp_path):
    storage, mobility = np.full(72, 0.3), fd.Constant(0.1)
    problem = shared_well(
        n=4, fracture_storage=storage, fracture_mobility=mobility, matrix_storage=2.0
    )
    run = dp.Simulation(problem, report=[0.1, 0.2, 0.3, 0.4], initial=REST, tolerance=1e-6)
    changes = iter(
        [
            lambda: storage.fill(0.9),
            lambda: mobility.assign(0.3),
            lambda: problem.regions.update(
                reservoir=replace(problem.regions["reservoir"], shape_factor=1e4)
            ),
        ]
    )
    expected = []
    for solution in run:
        assert expected == [] or [headline(solution)] * 2 == expected
        if change := next(changes, None):
            run.checkpoint(tmp_path / "c.h5")
            change()
            starts = {"restart": tmp_path / "c.h5"}, {"initial": solution, "start": solution.time}
            later = [solution.time + 0.1]
            runs = (dp.Simulation(problem, report=later, tolerance=1e-6, **s) for s in starts)
            expected = [pytest.approx(headline(*each), rel=1e-8) for each in runs]
