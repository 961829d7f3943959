"""Fits to readings that are wild, correlated or drifting, and to several tests at once."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import exp1

import dualporosity as dp
from dualporosity.fitting.observations import WeightedReadings
from dualporosity.fitting.parameters import Coordinates, Parameter, key_at
from dualporosity.fitting.stopping import Trial
from dualporosity.fitting.uncertainty import Uncertainty

pytestmark = pytest.mark.filterwarnings("ignore:observations")
TRUTH = np.array([1.4e-4, 2e-5])
MINUTES = 60.0 * np.arange(1, 1441)


def theis(times, values=TRUTH, rate=0.01, distance=30):
    conductivity, storage = values
    u = distance**2 * storage / (4 * conductivity * times)
    return -rate / (4 * np.pi * 20 * conductivity) * exp1(u)


def arguments(times, heads, rate=0.01, distance=30, **observation):
    rock = dp.Darcy(conductivity=dp.Free(4e-4), specific_storage=dp.Free(5e-5))
    problem = dp.Problem(
        dp.Axisymmetric([("rock", 20)]),
        viscosity=1e-3,
        regions={"rock": rock},
        wells={"well": dp.Well(radius=0.1, production_rate=rate)},
    )
    return {
        "problem": problem,
        "observations": {"p": dp.Observation("probes.p.head", heads, times=times, **observation)},
        "probes": {"p": [distance, -10]},
        "initial": dp.Initial(fracture_head=0),
    }


def misses(fit, truth=TRUTH):
    """Return how many standard errors each value is off."""
    value, error, *_ = np.transpose(list(fit.parameters.values()))
    return abs(value - truth) / error


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(0, 0.003, count)


@pytest.mark.parametrize("loss", ["squares", "huber", "cauchy"])
def test_wild_readings_are_named_and_spare_a_robust_fit(loss):
    times = np.geomspace(30, 1e5, 40)
    heads = theis(times) + noise(40)
    heads[[12, 37]] = -2.5, 0
    fit = dp.fit(**arguments(times, heads), loss=loss)
    (warning,) = fit.warnings
    assert re.search(r"2 wild reading.*-2.5 m at t = 363.*; 0 m at t = 6", warning)
    found = [each.value for each in fit.parameters.values()]
    assert (abs(found / TRUTH - 1).max() < 0.005) == (loss != "squares")


def test_a_drift_is_doubted_and_can_be_fitted():
    drift = 0.02 / 86400
    heads = theis(MINUTES) + drift * MINUTES + noise(1440)
    plain = dp.fit(**arguments(MINUTES, heads))
    assert "neighbouring residuals are correlated" in plain.warnings[0]
    drifting = dp.fit(**arguments(MINUTES, heads, drift=dp.Free(0)))
    assert drifting.warnings == [] and misses(drifting, [*TRUTH, drift]).max() < 3
    assert drifting.aic < plain.aic - 10 and drifting.bic < plain.bic - 10


@pytest.mark.parametrize(("correlation", "white"), [(0, 0), (0.8, 0), (0.98, 0), (0.98, 1)])
def test_intervals_hold_the_truth_in_autoregressive_noise(correlation, white):
    """The fit is linear, with the Jacobian of Theis's solution in the values' logarithms."""
    heads = theis(MINUTES)
    jacobian = np.transpose([theis(MINUTES, TRUTH * (1 + 1e-6 * e)) - heads for e in np.eye(2)])
    places = [("regions", "rock", name) for name in ("conductivity", "specific_storage")]
    marks = [Parameter.of(place, key_at(place, "darcy"), 1.0, None, None) for place in places]
    random, held, widths = np.random.default_rng(0), 0, []
    for _ in range(100):
        errors = lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], random.normal(size=2440))
        errors = 0.01 * (errors[1000:] + white * random.normal(size=1440))
        observed = {"p": dp.Observation("probes.p.head", heads + errors, times=MINUTES)}
        readings = WeightedReadings(observed, print)
        slopes = 1e6 * readings.weights[:, None] * jacobian
        x = np.linalg.lstsq(slopes, readings.weights * errors, rcond=None)[0]
        best = Trial(x, None, slopes @ x - readings.weights * errors, slopes)
        found = Uncertainty(best, readings, observed, Coordinates(marks), 2e-4, is_robust=False)
        held += abs(x) < found.half_widths
        widths.append(found.errors / abs(x))
    assert held.min() >= 88
    assert np.median(widths) < 3, "honest errors are 1.5 times the median miss"


def test_two_tests_share_their_values():
    """Each alone has a single reading, which cannot give two values."""
    times = np.array([600.0])
    tests = {
        name: arguments(times, theis(times, TRUTH, rate, distance), rate, distance, sigma=1e-3)
        for name, rate, distance in [("near", 0.01, 5), ("far", 0.02, 80)]
    }
    fit = dp.fit_together(tests)
    assert [each.value for each in fit.parameters.values()] == pytest.approx(TRUTH, rel=2e-3)
    assert list(fit.residuals) == ["near.p", "far.p"]
    assert fit.problems["far"].wells["well"].production_rate == 0.02

    tests["far"]["problem"].regions["rock"] = dp.Darcy(conductivity=dp.Free(1), storage=1e-9)
    with pytest.raises(dp.InputError, match="conductivity is shared.*far marks it differently"):
        dp.fit_together(tests)


def test_the_command_fits_several_cases(cli):
    cli("init", "--example", "slug")
    text = Path("slug.toml").read_text()
    Path("again.toml").write_text(text + 'drift = { fit = "0 cm/h" }\n')
    cli("fit", "slug.toml", "again.toml", "--output", "out", "--no-plots")
    first, second = (json.loads(Path(f"out/{n}/fit.json").read_text()) for n in ("slug", "again"))
    assert first == second and list(first["observations"]) == ["slug.logger", "again.logger"]
    assert list(first["parameters"])[2] == "observations.again.logger.drift"
    assert "{ fit" not in Path("out/again/fitted.toml").read_text()


@pytest.mark.parametrize(
    ("name", "truth"),
    [("unconfined", [25 / 86400, 4 / 86400, 1e-4, 0.18]), ("slug", [2.5 / 86400, 2e-4])],
)
def test_the_examples_find_the_values_that_made_their_readings(cli, name, truth):
    warnings.filterwarnings("default", "observations")  # fit.json lists only those that are shown
    cli("init", "--example", name)
    assert len(Path(f"{name}.toml").read_text().splitlines()) < 30
    cli("fit", f"{name}.toml", "--output", "out", "--no-plots", "--set", "output.paraview=false")
    found = json.loads(Path("out/fit.json").read_text())
    for each, value in zip(found["parameters"].values(), truth, strict=True):
        assert abs(each["value"] - value) < 3 * each["standard_error"] < 0.4 * value
    assert found["method"] == "projection" and found["solves"] <= 3
    assert ["2 wild" in text for text in found["warnings"]] == [True] * (name == "slug")
