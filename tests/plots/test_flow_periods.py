"""The log-log plot of a well test, whose flow periods are those of the well's own rate."""

import numpy as np
import pytest

from dualporosity.output.derivatives import superposition_time
from dualporosity.plots import well_test
from dualporosity.plots.figures import new_figure

COLUMN = "boundary_pressure.well"


def radial_flow(times, changes, error=0.0):
    """The history of a well whose rate changes by some amounts at some times."""
    rng = np.random.default_rng(0)
    rows = []
    for time in times:
        past = [(time - start, jump) for start, jump in changes if start < time]
        rows.append(
            {
                "time": time,
                COLUMN: -sum(jump * (9 + np.log(age)) for age, jump in past),
                "outflow.well.fracture": sum(jump for _, jump in past) + error * rng.normal(),
                "outflow.river.fracture": -1.0,
                "cumulative.outflow.well.fracture": sum(jump * age for age, jump in past),
            }
        )
    return rows


def derivatives(rows, starts):
    """Return the derivative that is drawn for each period."""
    axes = new_figure(3, 3).subplots()
    well_test.draw_well_test(axes, rows, [{"time": t, COLUMN: 0.0} for t in starts], COLUMN)
    return [line.get_ydata() for line in axes.lines if "Bourdet" in line.get_label()]


@pytest.mark.parametrize("error", [0, 1e-16, 1e-9])
def test_another_wells_schedule_starts_no_period(error):
    """No report lies between 3 and 3.5."""
    rows = radial_flow([0.1, 1, 2, 5, 10, 10.1, 11, 13, 20], [(0, 2), (10, -2)], error)
    drawdown, build_up = derivatives(rows, [0, 3, 3.5, 10, 12])
    assert drawdown == pytest.approx([2] * 5) and build_up == pytest.approx([2] * 4)


def test_a_shut_in_between_two_reports_is_a_period():
    rows = radial_flow([1, 2, 5, 6], [(0, 2), (3, -2), (4, 2)])
    assert len(derivatives(rows, [0, 3, 4])) == 2


def test_a_well_that_never_flows_keeps_the_periods_of_the_others():
    rows = radial_flow([1, 2, 4, 7], [], error=1e-17)
    for row in rows[2:]:
        row[COLUMN] = -np.log(row["time"] - 3)
    assert derivatives(rows, [0, 3])[1] == pytest.approx([1, 1])


def test_superposition_never_divides_by_round_off():
    times, starts = np.array([2.0, 3.0, 5.0]), np.array([0.0, 1.0])
    assert superposition_time(times, starts, np.array([1, 1 + 1e-15])) == pytest.approx(
        np.log(times - 1)
    )


def test_a_well_that_is_given_a_rate_between_two_reports_has_its_derivative():
    rows = radial_flow([1, 2, 3, 5, 9], [(0, 3), (2, 1)])
    for row in rows[:2]:
        del row[COLUMN]
    axes = new_figure(3, 3).subplots()
    well_test.draw_well_test(axes, rows, [{"time": 0}], COLUMN)
    (line,) = axes.lines
    assert line.get_xydata() == pytest.approx(np.array([[1, 1], [3, 1], [7, 1]]))


def test_a_build_up_in_radial_flow_has_a_flat_derivative():
    def row(time):
        shut = np.log(time - 10) if time > 10 else 0
        return {
            "time": time,
            "p": shut - np.log(time) - 9 * (time <= 10),
            "production": float(time <= 10),
        }

    rows = [row(time) for time in (0.1, 1, 10, 10.1, 11, 20, 110)]
    axes = new_figure(3, 3).subplots()
    well_test.draw_well_test(axes, rows, [{"time": 0, "p": 0}, row(10)], "p")
    derivatives = [line.get_ydata() for line in axes.lines if "Bourdet" in line.get_label()]
    assert np.concatenate(derivatives) == pytest.approx(np.ones(7))


def test_a_well_test_shows_changes_of_a_gauge_pressure_without_its_offset():
    rows = [{"time": 3600.0 * n, "p": -1e5 * n, "production": 1.0} for n in (1, 2, 3, 4)]
    axes = new_figure(3, 3).subplots()
    periods, units = [{"time": 0, "p": 0}, rows[1]], {"time": "hour", "pressure": "barg"}
    well_test.draw_well_test(axes, rows, periods, "p", units)
    assert axes.lines[2].get_xydata() == pytest.approx(np.array([[1, 1], [2, 2]]))
    assert axes.lines[2].get_label() == "pressure change, from t = 2 hour"
    assert axes.get_xlabel() == "elapsed time (hour)"
    assert axes.get_ylabel() == "pressure change and derivative (bar)"
