"""Wells that change between their rates and their limits."""

import json
from functools import cache

import numpy as np
import pytest
from records import counted_solves, entry_by_entry, record
from scipy.linalg import solve_triangular, toeplitz
from scipy.optimize import brentq
from strips import stored_imbalance
from support import HERE, python

import dualporosity as dp
from benchmarks import pumping, wells
from benchmarks.pumping import DAY, RATE, TESTS, WEIGHT
from benchmarks.wells import PLACES

pytestmark = pytest.mark.filterwarnings("ignore:.*has reached its")
LEVEL = dp.Initial(fracture_head=0)


def limited(name="Theis", places=PLACES[3:4], **keys):
    problem = wells.problem("graded", name, places, **keys)
    problem.boundaries["xmin"] = dp.Boundary(fracture_head=0)
    return problem


def drawdown(name, times):
    return pumping.exact(None, times=np.atleast_1d(times), **TESTS[name]) / WEIGHT


@cache
def exact(name, limit, end, count=1500):
    """Return when a well reaches a drawdown, and the share of its rate that holds that at the end.

    The shares come from superposing small changes of rate, each of which restores the drawdown.
    """
    start = brentq(lambda time: drawdown(name, time)[0] - limit, 1e-3, end)
    waits = np.linspace(0, end - start, count + 1)[1:]
    responses = np.tril(toeplitz(drawdown(name, waits)))
    changes = solve_triangular(responses, limit - drawdown(name, start + waits), lower=True)
    return start, 1 + changes.sum()


@pytest.mark.parametrize(
    ("name", "limit", "settings"),
    [
        ("Theis", 9, {}),
        ("storage and skin", 12, {}),
        ("storage and skin", 12, {"step": 100}),
        ("Theis", -9, {"step": 100}),
    ],
)
def test_a_well_holds_its_limit_from_the_exact_time_on(name, limit, settings):
    keys = {"lowest_head": -limit} if limit > 0 else {"highest_head": -limit}
    problem = limited(name, production_rate=np.sign(limit) * RATE, **keys)
    with pytest.warns(UserWarning, match=f"wells.W1 has reached its {next(iter(keys))}"):
        (last,) = dp.Simulation(problem, report=[3000], initial=LEVEL, **settings)
    start, share = exact(name, abs(limit), 3000)
    well = last.wells["W1"]
    (switch,) = well["switches"]
    assert well["control"] == switch["control"] == ("lowest" if limit > 0 else "highest")
    assert well["head"] == pytest.approx(-limit, rel=1e-12)
    assert abs(well["rate"]) == pytest.approx(share * RATE, rel=0.005)
    if not settings:
        assert switch["time"] == pytest.approx(start, rel=0.02)
    assert stored_imbalance(last) < 1e-9


def test_a_well_goes_back_to_its_rate_and_stands_still_while_a_neighbour_drains_it():
    problem = limited(lowest_head=-4, production_rate=dp.Schedule([0, 500], [RATE, RATE / 10]))
    neighbour = dp.Schedule([0, 1000, 2000], [0, 3 * RATE, 0])
    problem.wells["big"] = dp.Well(at=[1043, 1067], radius=0.1, production_rate=neighbour)
    reports = np.arange(100, 5001, 100)
    run = [s.wells["W1"] for s in dp.Simulation(problem, report=reports, initial=LEVEL)]
    controls = [switch["control"] for switch in run[-1]["switches"]]
    assert controls == ["lowest", "rate", "lowest", "stopped", "lowest", "rate"]
    assert run[-1]["switches"][1]["time"] == 500
    for time, well in zip(reports, run, strict=True):
        wanted = RATE if time <= 500 else RATE / 10
        if well["control"] == "rate":
            assert well["rate"] == pytest.approx(wanted) and well["head"] > -4
        elif well["control"] == "lowest":
            assert 0 < well["rate"] < wanted and well["head"] == pytest.approx(-4)
        else:
            assert well["rate"] == 0 and well["head"] < -4


def test_in_steady_flow_each_well_keeps_to_its_rate_or_its_limit():
    places = np.random.default_rng(1).uniform(100, 1900, (12, 2))
    problem = limited(places=places, lowest_head=-14, production_rate=RATE / 2)
    steady = dp.solve(problem)
    assert {well["control"] for well in steady.wells.values()} >= {"rate", "lowest"}
    for well in steady.wells.values():
        assert 0 <= well["rate"] <= RATE / 2 * (1 + 1e-7) and well["head"] >= -14 * (1 + 1e-7)
        assert well["head"] == pytest.approx(-14) or well["rate"] == pytest.approx(RATE / 2)
    (later,) = dp.Simulation(problem, report=[DAY], initial=steady)
    for name, well in later.wells.items():
        assert well["rate"] == pytest.approx(steady.wells[name]["rate"], rel=1e-6)
        assert [switch["time"] for switch in well["switches"]] in ([], [0])


@pytest.mark.parametrize("settings", [{}, {"step": 100}])
@pytest.mark.parametrize("first", [30, 900])
def test_a_restart_before_or_after_a_switch_changes_nothing(first, settings, tmp_path):
    problem = limited("storage and skin", lowest_head=-12)
    settings = settings | {"report": [first, 1000]}
    run = dp.Simulation(problem, initial=LEVEL, **settings)
    next(iter(run))
    run.checkpoint(tmp_path / "run.h5")
    (again,) = dp.Simulation(problem, restart=tmp_path / "run.h5", **settings)
    (whole,) = run
    assert again.wells["W1"]["rate"] == pytest.approx(whole.wells["W1"]["rate"], rel=1e-9)
    (switch,), (expected,) = (each.wells["W1"]["switches"] for each in (again, whole))
    assert switch["time"] == pytest.approx(expected["time"], rel=1e-9)


def test_a_long_record_keeps_its_speed_until_a_well_meets_its_limit():
    rates = record(5, 60, DAY, RATE / 20, mean=RATE / 4)
    rates.values[50] = RATE

    def run():
        problem = limited(production_rate=rates, lowest_head=-12)
        with counted_solves() as solves:
            found = list(dp.Simulation(problem, report=DAY * np.arange(1, 61), initial=LEVEL))
        return [each.wells["W1"] for each in found], len(solves)

    fast, few = run()
    with entry_by_entry():
        slow, many = run()
    assert few < many / 2
    assert [switch["time"] // DAY for switch in fast[-1]["switches"]] == [50, 51]
    for key in ("rate", "head"):
        assert [well[key] for well in fast] == pytest.approx([well[key] for well in slow], rel=1e-3)


def test_a_fit_finds_the_skin_from_a_rate_that_is_cut_back():
    problem = limited("storage and skin", lowest_head=-12, skin=dp.Free(3.0))
    times = [1500, 3000]
    rates = [RATE * exact("storage and skin", 12, time)[1] for time in times]
    meter = dp.Observation("wells.W1.rate", rates, times=times)
    (skin,) = dp.fit(problem, {"meter": meter}, initial=LEVEL).parameters.values()
    assert skin.value == pytest.approx(5, rel=0.01)


def test_three_ranks_give_the_numbers_of_one(tmp_path):
    one, three = (
        json.loads(python(ranks, HERE / "parallel_wells.py", tmp_path).stdout.splitlines()[-1])
        for ranks in (1, 3)
    )
    assert three.pop("errors") == 3 * one.pop("errors")
    for name, values in one.items():
        assert three[name] == pytest.approx(values, rel=1e-6), name
