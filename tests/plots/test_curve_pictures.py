"""The pictures of gauges' readings and of pipes, judged by the curves on their axes."""

import numpy as np
import pytest

from dualporosity.output.readings import Comparison
from dualporosity.plots import pipes, readings


@pytest.fixture
def saved(monkeypatch):
    """The figures that would have been saved."""
    figures = []
    for module in (pipes, readings):
        monkeypatch.setattr(module, "save_figure", lambda figure, _: figures.append(figure))
    return figures


def test_readings_in_time_beside_the_model(saved):
    """The flow is radial, and the readings are half a bar too high."""
    times = np.geomspace(36, 36_000, 10)
    model = 9e6 - 1e5 * np.log(times)
    gauge = Comparison("well $1", "Pa", times, model + 5e4, model)
    periods = readings.Periods(np.zeros(1), np.ones(1), np.array([[9e6]]))
    readings.plot_readings(None, [gauge], periods, {"time": "hour", "pressure": "bar"})
    values, residuals, log_log = saved[0].axes
    dots, curve = values.lines[:2]
    assert curve.get_xydata() == pytest.approx(np.column_stack([times / 3600, model / 1e5]))
    assert dots.get_ydata() == pytest.approx(model / 1e5 + 0.5)
    assert residuals.lines[0].get_ydata() == pytest.approx(np.full(10, 0.5))
    assert (residuals.get_xscale(), residuals.get_xlabel()) == ("log", "time (hour)")
    assert values.get_legend().texts[0].get_text() == r"well \$1"
    read, modelled, *derivatives = (line.get_ydata() for line in log_log.lines[:4])
    assert modelled == pytest.approx(np.log(times)) and read == pytest.approx(modelled - 0.5)
    assert np.array(derivatives) == pytest.approx(np.ones((2, 10)))


def test_steady_readings_get_a_row_for_each_unit(saved):
    gauges = [
        Comparison("spring", "m^3/s", None, np.array([2.0]), np.array([3.0])),
        Comparison("well", "m", None, np.array([0.3048]), np.array([0.6096])),
    ]
    readings.plot_readings(None, gauges, None, {"length": "ft"})
    drawn = {axes.get_ylabel(): axes.lines[0].get_ydata()[0] for axes in saved[0].axes}
    assert drawn == pytest.approx(
        {"rate (m³/s)": 2, "data − model (m³/s)": -1, "head (ft)": 1, "data − model (ft)": -1}
    )


def test_a_pipe_is_drawn_along_its_main_path_with_no_inflow_where_it_is_cased(saved):
    """Nodes 0 to 3 are points, of which the last is on a branch. Nodes 4 and 5 are elements."""
    lines = {
        "edges": np.array([[0, 4], [4, 5], [5, 1], [1, 2], [1, 3]]),
        "pipe": np.zeros(5, int),
        "distance": np.array([0, 40, 60, np.nan, 10, 30]),
        "inflow": np.array([*[np.nan] * 4, 2, 3]),
        "pressure": 1e4 * np.array([1, 4, 5, 9, 2, 3]),
    }
    pipes.plot_pipes(None, lines, ["_well"], {"time": "min"}, weight=1e4)
    inflow, head = saved[0].axes
    assert inflow.lines[0].get_xydata().tolist() == [[10, 120], [30, 180], [40, 0], [60, 0]]
    assert head.lines[0].get_xydata().tolist() == [[0, 1], [10, 2], [30, 3], [40, 4], [60, 5]]
    assert (inflow.get_ylabel(), head.get_ylabel()) == ("inflow (m³/min per m)", "head (m)")
    assert inflow.get_legend().texts[0].get_text() == "_well"


def test_the_rate_from_a_macrofracture_has_its_own_axes(saved):
    """A cased link from node 0 to node 1 crosses a macrofracture at node 2."""
    lines = {
        "edges": np.array([[0, 2], [2, 1]]),
        "pipe": np.zeros(2, int),
        "distance": np.array([0, 40, 10]),
        "inflow": np.array([np.nan, np.nan, 10]),
        "macrofracture_inflow": np.array([np.nan, np.nan, 2]),
        "pressure": np.array([1, 2, 2]),
    }
    pipes.plot_pipes(None, lines, ["well"], {"time": "min"}, weight=None)
    from_rock, from_fractures, _ = saved[0].axes
    assert from_rock.lines[0].get_xydata().tolist() == [[0, 0], [40, 0]]
    assert from_fractures.lines[0].get_xydata().tolist() == [[10, 120]]
    assert from_fractures.get_ylabel() == "inflow from macrofractures (m³/min)"
