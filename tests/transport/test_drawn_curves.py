"""A breakthrough curve is drawn from the steps, whatever the reports and after a restart."""

import numpy as np
import pytest
import tracer_curves as exact
from tracer_problems import DAY, SAND, column, problem

import dualporosity as dp
from dualporosity.output.report import Report
from dualporosity.plots.breakthrough import draw
from dualporosity.transport.breakthrough import SAMPLES, Curve

DAYS = np.linspace(0.5, 80, 400)
COLUMN = {"length": 20, "speed": 1 / DAY, "dispersion": 0.5 / DAY}


def exact_curve(integrals=0):
    """Return the concentration that leaves the column on each of the days, or its integral."""
    response = exact.response(**COLUMN)

    def transform(s):
        return response(s) * (1 - np.exp(-5 * DAY * s)) / s ** (1 + integrals)

    return exact.inverted(transform, DAY * DAYS, terms=1000)


@pytest.fixture(scope="module")
def restarted(tmp_path_factory):
    """A pulse that peaks between two reports, in a run that is restarted after that, twice."""
    path = tmp_path_factory.mktemp("curves") / "run.h5"
    heads = {"x0": dp.Boundary(head=0.5), "x1": dp.Boundary(head=0)}
    pulse = {"x0": dp.Release(concentration=dp.Schedule([0, 5 * DAY], [1, 0]))}
    rock = dp.Darcy(**SAND | {"dispersivity": 0.5})
    case = problem(column(), rock, heads, tracers={"dye": dp.Tracer(at=pulse)})
    settings = {"report": [DAY, 35 * DAY, 80 * DAY], "flow": "steady"}
    simulation = dp.Simulation(case, **settings)
    for reports in (2, 1):
        for _ in range(reports):
            next(iter(simulation))
        simulation.checkpoint(path)
        simulation = dp.Simulation(case, restart=path, **settings)
    return simulation


def lines(simulation, fields):
    """Return the days and the values of the outlet's line in each panel."""
    report = Report(simulation.history, 0)
    figure = draw(report, simulation.solution.tracers, {"time": "day"}, fields)
    return [axes.lines[0].get_data() for axes in figure.axes]


def test_the_lines_are_the_exact_curve_and_its_integral(restarted):
    concentration, recovery = lines(restarted, restarted.solution._fields.tracers)
    truth = exact_curve()
    assert abs(np.interp(DAYS, *concentration) - truth).max() < 0.002 * truth.max()
    assert abs(np.interp(DAYS, *recovery) - 100 * exact_curve(integrals=1) / (5 * DAY)).max() < 0.2


def test_without_the_steps_the_line_still_has_the_arrival_and_the_peak(restarted):
    (days, values), _ = lines(restarted, None)
    truth = exact_curve()
    arrival = DAYS[(truth > truth.max() / 100).argmax()]
    assert days[1:3] == pytest.approx([arrival, DAYS[truth.argmax()]], abs=0.3)
    assert values[1:3] == pytest.approx([truth.max() / 100, truth.max()], rel=0.002)


def test_a_long_curve_is_thinned_but_keeps_its_shape():
    def two_pulses(times):
        return 0.3 * np.exp(-((times - 100) ** 2) / 50) + np.exp(-((times - 700.5) ** 2) / 2)

    curve = Curve()
    for start in range(1000):
        curve = curve.continued(start + SAMPLES, two_pulses(start + SAMPLES), SAMPLES)
    times = np.linspace(0, 1000, 20_001)
    assert len(curve.points) <= 1024
    assert abs(np.interp(times, *curve.points.T[:2]) - two_pulses(times)).max() < 1e-3
    assert (curve.peak, curve.peak_time, curve.recovered) == (1, 700.5, 1000)
    assert curve.first_arrival() == pytest.approx(100 - np.sqrt(50 * np.log(30)), abs=0.02)
