"""Restarts, changes within a run, results, bad input and warnings."""

import json
from dataclasses import replace

import numpy as np
import pytest
from picture_content import assert_shows_curves
from support import python
from tracer_problems import (
    DAY,
    DUAL,
    HEADS,
    SAND,
    cave,
    column,
    everything,
    problem,
    site,
    with_tracers,
)

import dualporosity as dp

INLET = {"x0": dp.Release(concentration=1)}
POINTS = [[3, 30], [20, 21], [90, 10]]


def sand(at=INLET, rock=None, **keys):
    rock = rock or dp.Darcy(**SAND, specific_storage=1e-4)
    return problem(column(), rock, tracers={"dye": dp.Tracer(at=at, **keys)})


def steady(case, *days, **settings):
    return dp.Simulation(case, report=[DAY * each for each in days], flow="steady", **settings)


def tracer_columns(row):
    return {
        key: value
        for key, value in row.items()
        if key.startswith("tracers.") and "imbalance" not in key
    }


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("flow", ["steady", "transient"])
def test_restart_goes_on_as_if_unbroken(flow, tmp_path):
    case = with_tracers(everything(), "x0")
    del case.tracers["uniform"]
    if flow == "transient":
        rock = dp.Darcy(**SAND, bottom=0.0, specific_yield=0.2, recharge=1e-7)
        case = problem(site(), rock, tracers=case.tracers)
    settings = {"report": [1.3 * DAY, 2 * DAY], "flow": flow, "step": DAY}
    unbroken = dp.Simulation(case, initial=dp.Initial(fracture_head=10.5), **settings)
    first = next(iter(unbroken))
    unbroken.checkpoint(tmp_path / "run.h5")
    (last,) = unbroken
    restarted = dp.Simulation(case, restart=tmp_path / "run.h5", **settings)
    assert restarted.solution.tracers == first.tracers
    assert restarted.solution.at(POINTS)["tracers.dye"] == pytest.approx(
        first.at(POINTS)["tracers.dye"]
    )
    (again,) = restarted
    assert tracer_columns(restarted.history[-1]) == pytest.approx(
        tracer_columns(unbroken.history[-1]), rel=1e-7, abs=1e-12
    )
    assert again.cumulative["total_outflow"] == pytest.approx(last.cumulative["total_outflow"])


def test_restart_may_add_a_tracer_but_not_change_its_degree_or_the_kind_of_flow(tmp_path):
    case = sand()
    simulation = steady(case, 2)
    list(simulation)
    simulation.checkpoint(path := tmp_path / "run.h5")
    case.tracers["late"] = dp.Tracer(at=INLET)
    (last,) = steady(case, 5, restart=path)
    assert last.tracers["late"]["injected"] == pytest.approx(0.6 * last.tracers["dye"]["injected"])
    with pytest.raises(dp.InputError, match="saved with steady flow"):
        dp.Simulation(case, report=[5 * DAY], restart=path)
    with pytest.raises(dp.InputError, match="tracers.dye.*another degree"):
        steady(sand(degree=1), 5, restart=path)


@pytest.mark.parametrize("flow", ["steady", "transient"])
def test_change_within_a_run_acts_as_a_schedule_does(flow):
    settings = {
        "report": [3 * DAY, 10 * DAY],
        "flow": flow,
        "initial": dp.Initial(fracture_head=10.5),
    }
    pulse = {"x0": dp.Release(concentration=dp.Schedule([0, 3 * DAY], [1, 0]))}
    _, scheduled = dp.Simulation(sand(pulse), **settings)
    case = sand()
    for changed in dp.Simulation(case, **settings):  # noqa: B007
        case.tracers["dye"] = dp.Tracer()
    for key in ("mass", "injected", "recovered"):
        assert changed.tracers["dye"][key] == pytest.approx(scheduled.tracers["dye"][key], rel=1e-3)


def test_steady_flow_follows_a_change_and_reports_do_not_change_the_steps():
    sparse, dense = (list(steady(sand(), *days))[-1] for days in ([12], range(1, 13)))
    assert dense.tracers["dye"]["recovered"] == pytest.approx(
        sparse.tracers["dye"]["recovered"], rel=1e-12
    )
    case = sand()
    for last in steady(case, 4, 8):  # noqa: B007
        case.boundaries["x0"] = dp.Boundary(head=12)
    assert last.tracers["dye"]["recovered"] == pytest.approx(
        sparse.tracers["dye"]["recovered"], rel=1e-3
    )
    assert last.cumulative["outflow"]["x1"]["fracture"] == pytest.approx(6)


def test_results_are_in_the_summary_the_history_and_a_saved_solution(tmp_path):
    case = sand({"reservoir": dp.Release(mass=5)})
    simulation = steady(case, 0, 1)
    first, last = simulation
    assert first.tracers["dye"]["mass"] == 0 and list(last.tracers["dye"]["at"]) == ["x1"]
    assert last.at([15, 0.5])["tracers.dye"] == pytest.approx(1, rel=1e-4)
    assert np.isnan(last.at([15, 0.5])["matrix_tracers.dye"])
    assert json.loads(json.dumps(last.summary()))["tracers"] == last.tracers
    assert simulation.history[-1]["tracers.dye.at.x1.recovered"] == pytest.approx(0.5, rel=1e-4)
    assert_shows_curves(simulation.plot_breakthrough(tmp_path / "dye.png"))
    last.save(tmp_path / "last.h5")
    loaded = dp.Solution.load(tmp_path / "last.h5", case)
    assert loaded.at([2, 0.5])["tracers.dye"] == pytest.approx(last.at([2, 0.5])["tracers.dye"])


def test_a_mean_travel_time_that_later_inflow_would_make_negative_is_left_out():
    late = dp.Release(mass=100, time=0.9 * DAY)
    (last,) = steady(sand({"reservoir": dp.Release(mass=1), "x0": late}), 1)
    outlet = last.tracers["dye"]["at"]["x1"]
    assert outlet["peak"] > 0 and "mean_travel_time" not in outlet


def test_run_without_tracers_does_not_load_them():
    script = """if True:
        import sys, dualporosity as dp
        rock = dp.Darcy(permeability=1, storage=1)
        domain = dp.Domain(dp.box_mesh([1, 1], [2, 2]))
        case = dp.Problem(domain, viscosity=1, regions={domain.regions[0].name: rock})
        (last,) = dp.Simulation(case, report=[1], initial=dp.Initial(fracture_pressure=0))
        assert "tracers" not in last.summary() and "dualporosity.transport" not in sys.modules
    """
    python(1, "-c", script)


def piped(place):
    tracers = {"dye": dp.Tracer(at={place: dp.Release(mass=1)})}
    return problem(site(), dp.Darcy(**SAND), pipes={"cave": cave()}, tracers=tracers)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sand(rock=dp.Darcy(conductivity=1)), "regions.reservoir.porosity is missing"),
        (
            lambda: sand(rock=dp.Reservoir(**DUAL | {"matrix_porosity": None})),
            "matrix_porosity is missing",
        ),
        (
            lambda: sand(rock=dp.Darcy(**SAND | {"porosity": 1.2})),
            "at most 1, not 1.2",
        ),
        (lambda: sand(rock=dp.Darcy(**SAND | {"porosity": 0})), "must be above 0"),
        (lambda: sand(rock=dp.Darcy(**SAND | {"dispersivity": [1, -1]})), "must not be negative"),
        (lambda: sand({"x00": dp.Release(mass=1)}), "tracers.dye.at.x00.*no boundary, well.*x0"),
        (lambda: sand({"x0": dp.Release(mass=1, time=2 * DAY)}), "outside the run"),
        (lambda: sand({"x0": dp.Release(mass=1, time=-1)}), "outside the run"),
        (lambda: sand({"x0": dp.Release(concentration=dp.Schedule([5], [1]))}), "schedule starts"),
        (lambda: sand(retardation=0.5), "at least 1"),
        (lambda: sand(initial=-column().x[0]), "initial must not be negative"),
        (lambda: sand({"x0": dp.Release(concentration=column().time)}), "through a Schedule"),
        (lambda: sand(half_life=0), "must be positive"),
        (lambda: sand(degree=0), "whole number"),
        (lambda: sand({"x0": 1}), "a Release for each place"),
        (lambda: dp.Release(), "a concentration or a mass"),
        (lambda: dp.Release(concentration=column().time * 2), "single number"),
        (lambda: replace(cave(), stagnant_fraction=1), "below 1"),
        (lambda: piped("cave.9"), "no such point"),
        (lambda: piped("cave"), "one of this pipe's points"),
        (lambda: piped("river"), "have no condition"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(dp.InputError, match=message):
        steady(make(), 1)


@pytest.mark.parametrize("flow", ["steady", "transient"])
def test_concentration_where_no_water_enters_gets_a_warning(flow):
    case = sand(INLET | {"y0": dp.Release(concentration=1)})
    with pytest.warns(UserWarning, match="at.y0.concentration has no effect"):
        (last,) = dp.Simulation(
            case, report=[DAY], flow=flow, initial=dp.Initial(fracture_head=10.5)
        )
    assert sum("no water enters" in each for each in last.warnings) == 1


def test_steady_flow_warns_of_a_schedule():
    case = sand()
    case.boundaries = HEADS | {"x0": dp.Boundary(head=dp.Schedule([0, DAY], [11, 12]))}
    with pytest.warns(UserWarning, match="the flow is steady"):
        steady(case, 2)
