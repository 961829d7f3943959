"""Loads that are expressions in time: their jumps, their kinks, and the volumes that they move."""

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dualporosity as dp
from dualporosity.case.expressions import parse
from dualporosity.transient.switches import switch_times

pytestmark = pytest.mark.filterwarnings("ignore:.*Reynolds")
REST = dp.Initial(fracture_pressure=0)
TIME = fd.Constant(0.0)


def in_time(value, domain):
    return parse(value, {"t": domain.time, "y": domain.x[1]}) if isinstance(value, str) else value


def column(value, key="fracture_outflux"):
    """Rock whose end has a unit area, and through which pressure diffuses in a unit of time."""
    domain = dp.Domain(dp.box_mesh([1, 1], [4, 1]))
    boundaries = {"xmin": dp.Boundary(**{key: in_time(value, domain)})}
    regions = {"rock": dp.Darcy(mobility=1, storage=1)}
    return dp.Problem(domain, viscosity=1, regions=regions, boundaries=boundaries)


def channel(rate, **conduit):
    """Plug flow through a unit area. Its mean pressure is half of the rate's derivative."""
    domain = dp.Domain(dp.box_mesh([1, 1], [4, 1]))
    speed = in_time(rate, domain)
    boundaries = dict.fromkeys(("ymin", "ymax"), dp.Boundary(symmetry=True))
    boundaries["xmin"] = dp.Boundary(velocity=[speed, 0] if isinstance(rate, str) else speed)
    boundaries["xmax"] = dp.Boundary(pressure=0)
    regions = {"rock": dp.Conduit(**conduit)}
    return dp.Problem(domain, viscosity=1e-3, density=1, regions=regions, boundaries=boundaries)


def volumes(solutions):
    return [solution.cumulative["total_outflow"] for solution in solutions]


@settings(max_examples=15)
@given(st.floats(1, 9), st.floats(-6, -1))
@pytest.mark.parametrize(
    "text",
    [
        "where(t < {middle} - {half}, 0, where(t < {middle} + {half}, 1, 0))",
        "where((t - {middle})^2 < {half}^2, 1, 0)",
        "max(0, 1 - ((t - {middle})/{half})^2)",
    ],
)
def test_both_ends_of_any_pulse_are_found(text, middle, exponent):
    half = 10**exponent
    found = switch_times([parse(text.format(middle=middle, half=half), {"t": TIME})], TIME, 0, 10)
    assert np.unique(np.round(found, 12)) == pytest.approx(
        [middle - half, middle + half], abs=2e-12
    )


def test_every_switch_of_a_square_wave_is_found():
    found = switch_times([parse("sign(sin(pi*t))", {"t": TIME})], TIME, 0.5, 4096.5)
    assert np.unique(np.round(found, 8)).tolist() == list(range(1, 4097))


@pytest.mark.parametrize(
    "text, volume",
    [
        ("max(0, t - 1)", 2),
        ("where(abs(t - 2) < 1e-3, 1, 0)", 2e-3),
        ("max(0, t - 1 - y)", 7 / 6),  # each point has a kink of its own
        ("atan(tan(t))", (np.pi - 3) ** 2 / 2),  # no operator announces this jump
    ],
)
def test_rock_at_rest_follows_kinks_and_jumps(text, volume):
    run = dp.Simulation(column(text), report=[3], initial=REST, tolerance=4e-3)
    assert volumes(run) == pytest.approx([volume], rel=1e-4)


@pytest.mark.parametrize(
    "rate, volume, step",
    [
        ("where(t < 0.3, 1, 0)", 0.3, None),
        ("where(t < 0.3, 1, 0)", 0.3, 0.1),
        ("where(t < 0.35, 0, 1)", 0.25, None),
        ("tanh(1e20*(t - 0.3))", 0, 0.1),
        (dp.Schedule([0, 0.3], [[1, 0], [0, 0]]), 0.3, 0.1),
    ],
)
def test_no_report_shows_the_impulse_of_a_jump_in_velocity(rate, volume, step):
    """One report is 0.30000000000000004, and with `step` the next is one step later."""
    run = dp.Simulation(channel(rate), report=0.1 * np.arange(1, 7), initial=REST, step=step)
    solutions = list(run)
    assert [s.mean_pressure["conduit"] for s in solutions] == pytest.approx([0] * 6, abs=1e-8)
    assert solutions[-1].cumulative["outflow"]["xmax"]["conduit"] == pytest.approx(volume, abs=1e-9)
    assert not any("balance" in message for message in solutions[-1].warnings)


def test_a_kink_in_velocity_is_a_jump_in_pressure():
    run = dp.Simulation(channel("max(0, t - 1)"), report=[1, 1.001, 2], initial=REST)
    assert [s.mean_pressure["conduit"] for s in run] == pytest.approx([0, 0.5, 0.5], abs=1e-7)


@pytest.mark.parametrize(
    "text, times, exact",
    [
        ("sin(t)", np.arange(1, 8), lambda t: 1 - np.cos(t)),
        ("exp(-t)", np.array([100.0]), lambda t: 1 - np.exp(-t)),
        ("exp(-((t - 4)/0.1)^2)", np.array([10.0]), lambda t: 0.1 * np.pi**0.5 + 0 * t),
    ],
)
def test_cumulative_volumes_meet_the_tolerance(text, times, exact):
    run = dp.Simulation(column(text), report=times, initial=REST, tolerance=4e-3)
    assert volumes(run) == pytest.approx(exact(times), abs=4e-3 * exact(times).max())


def test_a_flow_that_has_died_out_gets_no_warning():
    problem = column("where(t < 1e9, 0, 1)", key="fracture_pressure")
    (solution,) = dp.Simulation(problem, report=[2e9], initial=REST)
    assert volumes([solution]) == pytest.approx([-1], rel=1e-9) and solution.warnings == []


def test_a_restart_at_a_jump_gives_the_same_numbers(tmp_path):
    problem = column("where(t < 1, 1, 0)")
    settings = {"tolerance": 1e-2}
    times = [0.9, 1, 1.2]
    whole = [*dp.Simulation(problem, report=times, initial=REST, **settings)][-1]
    first = dp.Simulation(problem, report=times[:2], initial=REST, **settings)
    list(first)
    first.checkpoint(tmp_path / "c.h5")
    *_, last = dp.Simulation(problem, report=times, restart=tmp_path / "c.h5", **settings)
    assert last.at([0.1, 0.4])["pressure"] == pytest.approx(whole.at([0.1, 0.4])["pressure"], 1e-9)


@pytest.mark.parametrize("start", [{"conduit_pressure": 0}, {"velocity": [0, 0]}])
def test_a_model_without_rock_needs_no_pressure_of_rock(start):
    (solution,) = dp.Simulation(channel("max(0, t - 1)"), report=[2], initial=dp.Initial(**start))
    assert solution.mean_pressure["conduit"] == pytest.approx(0.5, rel=1e-9)


def test_what_a_model_needs_to_start_from():
    velocity = dp.Initial(velocity=[0, 0])
    with pytest.raises(dp.InputError, match="conduit_pressure.*or a velocity"):
        dp.Simulation(channel([1, 0]), report=[1], initial=dp.Initial())
    with pytest.raises(dp.InputError, match="conduit_pressure.*with storage"):
        dp.Simulation(channel([1, 0], wellbore_storage=1), report=[1], initial=velocity)
    with pytest.raises(dp.InputError, match="fracture_pressure: this key is missing"):
        dp.Simulation(column(1), report=[1], initial=dp.Initial(conduit_pressure=0))
