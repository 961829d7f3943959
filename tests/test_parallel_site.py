"""A site with all features runs alike on 1 rank, and on 3 with a kill and a restart."""

import json

import pytest
from pytest import approx
from support import HERE, python, run_until_killed

RUN = ["run", str(HERE / "data" / "karst_site.toml"), "--no-plots", "--output", "out"]


def summary(folder):
    return json.loads((folder / "out" / "summary.json").read_text())


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    python(1, "-m", "dualporosity", *RUN, cwd=folder)
    return summary(folder)


@pytest.fixture(scope="module")
def restarted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("restarted")
    run_until_killed(3, 4, *RUN, cwd=folder)
    python(3, "-m", "dualporosity", *RUN, "--restart", cwd=folder)
    return summary(folder)


@pytest.mark.parametrize("run", ["unbroken", "restarted"])
def test_water_and_tracers_balance_and_a_uniform_one_stays_so(run, request):
    results = request.getfixturevalue(run)
    assert abs(results["imbalance"]) < 1e-10 * results["production"]
    for name, tracer in results["tracers"].items():
        assert abs(tracer["imbalance"]) < 1e-10 * tracer["injected"], name
    # Reported concentrations are held within the data's bounds, so the masses are the check.
    uniform, volumes = results["tracers"]["uniform"], results["cumulative"]
    assert uniform["at"]["supply"]["recovered"] == approx(volumes["wells"]["supply"]["rate"], 1e-10)
    spring = volumes["pipes"]["cave"]["at"]["spring"]["outflow"]
    assert uniform["at"]["cave.spring"]["recovered"] == approx(spring, rel=1e-10)


def test_both_runs_agree_within_their_tolerance(unbroken, restarted):
    assert restarted["ranks"] == 3
    for name, well in unbroken["wells"].items():
        assert restarted["wells"][name]["head"] == approx(well["head"], abs=2e-3)
    for name, place in ("dye", "cave.spring"), ("nitrate", "supply"), ("nitrate", "river"):
        ours, expected = (each["tracers"][name]["at"][place] for each in (restarted, unbroken))
        for key in ("recovered", "peak", "mean_travel_time"):
            assert ours[key] == approx(expected[key], rel=2e-3), (name, place, key)
    assert restarted["particles"]["zone"]["end"] == unbroken["particles"]["zone"]["end"]
