"""Users' terms that are not linear, against exact solutions."""

import logging
import re

import firedrake as fd
import numpy as np
import pytest
from scipy.optimize import brentq
from strips import BASE, LENGTH, MOBILITY, WIDTH, in_rock, stored_imbalance, strip
from support import headline, well

import dualporosity as dp


def drain(level, conductance=1e-9):
    return in_rock(lambda at: conductance * fd.max_value(at.p - level, 0) * at.q * at.dx)


def cubic(at):
    """A sink that vanishes for the pressure that falls evenly from 3 bar to 1 bar."""
    exact = 3e5 - 2e5 * at.x[0] / LENGTH
    return 1e-20 * (at.p**3 - exact**3) * at.q * at.dx


def orifice(at):
    return 1e-7 * fd.sqrt(fd.sqrt(at.p_bar**2)) * at.q_bar * at.ds


def newton_errors(caplog):
    found = (re.match(r"Newton step \d+, error (.*)", each.getMessage()) for each in caplog.records)
    return [float(each[1]) for each in found if each]


def test_a_cubic_sink_converges_quadratically(caplog):
    with caplog.at_level(logging.INFO, "dualporosity.iterations"):
        solution = dp.solve(strip(terms=[in_rock(cubic)], x0=3e5, x1=1e5))
    assert solution.at([37.0, 3.0])["pressure"] == pytest.approx(3e5 - 2e3 * 37, rel=1e-11)
    assert solution.outflow["x1"]["fracture"] == pytest.approx(MOBILITY * 2e3 * WIDTH, rel=1e-8)
    errors = newton_errors(caplog)
    assert len(errors) == solution.nonlinear_iterations <= 7
    assert sum(1e-11 < error < 1e-2 for error in errors) <= 2


@pytest.mark.parametrize(
    "form, pressure",
    [
        (lambda p: 1e-9 * fd.max_value(p - BASE, 0), BASE + 10),
        (lambda p: fd.conditional(p > BASE, 1e-9 * (p - BASE), 0), BASE + 10),
        (lambda p: 1e-18 * p * abs(p), 1e5),
        (lambda p: 1e-8 * fd.exp(p / 1e3 - 300), 3e5),
    ],
    ids=["drain", "conditional", "square", "exponential"],
)
def test_a_term_that_alone_fixes_the_pressure(form, pressure):
    term = in_rock(lambda at: form(at.p) * at.q * at.dx, name="sink")
    solution = dp.solve(strip({"source": 1e-8}, [term]))
    assert solution.mean_pressure["fracture"] == pytest.approx(pressure, rel=1e-11)
    assert solution.terms["sink"] == pytest.approx(-1e-8 * LENGTH * WIDTH, rel=1e-8)
    assert solution.nonlinear_iterations <= 6


def test_a_drain_cannot_feed_a_pump():
    with pytest.raises(dp.InputError, match="no boundary fixes a pressure.*net inflow of -1e-05"):
        dp.solve(strip({"source": -1e-8}, [drain(BASE)]))


def test_a_seepage_face_that_is_wet_in_part():
    """The level rises along the face, which leaves a parabola over its dry half."""

    def seepage(at):
        return 1e-3 * fd.max_value(at.p_bar - BASE - 500 * at.x[0], 0) * at.q_bar * at.ds

    solution = dp.solve(strip({"source": 1e-7}, [dp.UserTerm(seepage, boundary="y1")]))
    assert solution.outflow["y1"]["fracture"] == pytest.approx(1e-4, rel=1e-7)
    wet, dry = solution.at([[20.0, WIDTH], [LENGTH, WIDTH]])["pressure"] - BASE
    assert wet == pytest.approx(500 * 20, rel=5e-3)
    assert dry == pytest.approx(500 * 50 + 1e-7 / MOBILITY * 50**2 / 2, rel=0.02)
    assert solution.nonlinear_iterations <= 20 and not solution.warnings


def test_an_orifice_with_forchheimers_law_and_a_drain_that_stays_dry():
    terms = [dp.UserTerm(orifice, boundary="x1"), drain(BASE)]
    solution = dp.solve(strip({"forchheimer_coefficient": 1e10}, terms, x0=1e6))

    def excess(u):
        return LENGTH * (u / MOBILITY + 1e13 * u**2) + (u / 1e-7) ** 2 - 1e6

    exact = WIDTH * brentq(excess, 0, 1, xtol=1e-18)
    assert solution.outflow["x1"]["fracture"] == pytest.approx(exact, rel=1e-10)
    assert solution.nonlinear_iterations <= 8


def test_a_users_own_forchheimer_term_needs_no_smoothing():
    own = in_rock(lambda at: 1e11 * fd.sqrt(fd.dot(at.u, at.u)) * fd.dot(at.u, at.v) * at.dx)
    found = dp.solve(strip(terms=[own], x0=1e7, x1=0))
    ours = dp.solve(strip({"forchheimer_coefficient": 1e8}, x0=1e7, x1=0))
    assert found.outflow["x1"] == pytest.approx(ours.outflow["x1"], rel=1e-10)


def test_several_terms_with_turbulent_pipes_in_time():
    pipe = dp.Pipe(
        path=[[20, 4], [80, 6]], diameter=0.02, at={"start": dp.Boundary(outflow_rate=3e-4)}
    )
    rock = {"forchheimer_coefficient": 1e10, "storage": 1e-9}
    terms = [dp.UserTerm(orifice, boundary="x1"), drain(8e5)]
    problem = strip(rock, terms, pipes={"pipe": pipe}, x0=1e6)
    steady = dp.solve(problem)
    assert steady.pipes["pipe"]["reynolds"] > 1e4 and steady.terms["<lambda>"] < -1e-6
    assert steady.nonlinear_iterations <= 9 and abs(steady.imbalance) < 1e-9 * 3e-4
    start = dp.Initial(fracture_pressure=1e6)
    run = dp.Simulation(problem, report=[4e4], initial=start, step=2e3)
    (last,) = run
    assert last.pipes["pipe"]["at"]["start"] == pytest.approx(steady.pipes["pipe"]["at"]["start"])
    assert last.terms == pytest.approx(steady.terms, rel=1e-6)
    assert stored_imbalance(last) < 1e-9 and last.nonlinear_iterations <= 4 * 2 * run.steps


def test_a_level_that_moves_in_time():
    """A drain whose level falls evenly pulls closed rock after it, with the lag S / c."""
    falling = in_rock(lambda at: 1e-11 * fd.max_value(at.p - 1e5 + at.time, 0) * at.q * at.dx)
    problem = strip({"storage": 1e-9}, [falling])
    start = dp.Initial(fracture_pressure=1e5 - 200)
    dry, wet = dp.Simulation(problem, report=[150, 500], initial=start, tolerance=1e-5)
    assert dry.mean_pressure["fracture"] == pytest.approx(1e5 - 200, abs=1e-2)
    exact = 1e5 - 500 + 100 * (1 - np.exp(-3))
    assert wet.mean_pressure["fracture"] == pytest.approx(exact, abs=0.1)


@pytest.mark.filterwarnings("ignore:regions.conduit")
def test_a_nonlinear_term_beside_convection():
    """Each term is needed: leaving either out changes the outflow."""
    drag = dp.UserTerm(
        lambda at: 1e-5 * fd.dot(at.u, at.u) * fd.dot(at.u, at.v) * at.dx, region="conduit"
    )
    outflows = []
    for convection, terms in ((True, [drag]), (True, []), (False, [drag])):
        problem = well(n=4, conduit={"convection": convection})
        problem.density, problem.terms = 1e-5, terms
        solution = dp.solve(problem)
        outflows.append(headline(solution)[0])
        assert abs(solution.imbalance) < 1e-9 * outflows[-1]
    both, *single = outflows
    assert all(abs(each / both - 1) > 1e-4 for each in single)


def test_a_form_that_is_not_finite_is_named():
    root = in_rock(lambda at: fd.sqrt(at.p - 1e9) * at.q * at.dx, name="root")
    with pytest.raises(dp.InputError, match="terms.root has a value or a derivative that is NaN"):
        dp.solve(strip(terms=[root], x0=0))


def test_a_term_with_no_solution_is_an_error():
    """A pump that switches on at a pressure, and draws the pressure below that."""
    pump = in_rock(lambda at: fd.conditional(at.p > 0, 1e-3, 0) * at.q * at.dx, name="pump")
    with pytest.raises(dp.SolverError, match="did not converge on terms.pump"):
        dp.solve(strip(terms=[pump], x0=1e3))
