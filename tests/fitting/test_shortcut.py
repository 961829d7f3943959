"""A fit on the projection finds the values and the errors that the full model gives."""

from dataclasses import replace

import numpy as np
import pytest

import dualporosity as dp
from benchmarks import pumping, wells
from benchmarks.layered_well import LayeredWell
from benchmarks.pumping import MOBILITY, RATE, STORAGE
from dualporosity.fitting import minimiser
from dualporosity.fitting.shortcut.inversion import Inversion
from dualporosity.fitting.shortcut.pencil import Unsuited
from dualporosity.transient.schedule_table import ScheduleTable

TIMES = np.geomspace(20, 2e4, 14)
PROBES = {"near": [1040, 1070], "far": [300, 900]}


def site(mark):
    """A well with a schedule and a river that rises, on a graded mesh and from steady flow."""
    rates = dp.Schedule([-1, 0, 3000], [0.2 * RATE, RATE, mark(0.5 * RATE)])
    problem = wells.problem(
        "graded", "Theis", wells.PLACES[3:4], production_rate=rates, skin=mark(3), casing_radius=0.1
    )
    problem.regions["rock"] = dp.Darcy(mobility=mark(MOBILITY), storage=mark(STORAGE))
    river = dp.Schedule([-1, 500], [2e5, mark(2.3e5)])
    problem.boundaries["xmin"] = dp.Boundary(fracture_pressure=river)
    return problem


def test_the_inversion_gives_every_mode_and_its_derivative():
    inversion = Inversion(ScheduleTable(np.array([0, TIMES[-1]]), [0], np.eye(1)), TIMES)
    rates = np.geomspace(1e-9, 1e5, 500)[:, None]
    responses, weights = rates / (rates + inversion.shifts), inversion.weights[:, 0].T
    left = np.exp(-rates * TIMES)
    assert responses @ weights == pytest.approx(1 - left, abs=3e-5)
    assert (responses * (1 - responses)) @ weights == pytest.approx(rates * TIMES * left, abs=2e-4)


def test_it_agrees_with_the_full_model(monkeypatch):
    truth = site(float)
    run = dp.Simulation(truth, report=TIMES, initial=dp.Solver(truth).solve(time=0))
    found = [[s.wells["W1"]["pressure"], *s.at([*PROBES.values()])["pressure"]] for s in run]
    found += np.random.default_rng(0).normal(0, 100, np.shape(found))
    names = ["wells.W1.pressure", *(f"probes.{name}.pressure" for name in PROBES)]
    observed = {
        name: dp.Observation(name, column, times=TIMES)
        for name, column in zip(names, found.T, strict=True)
    }
    arguments = {"observations": observed, "probes": PROBES, "initial": "steady"}
    short = dp.fit(site(lambda value: dp.Free(1.8 * value)), **arguments)
    assert short.method == "projection" and short.solves <= 4

    def refuse(*_):
        raise Unsuited("it is to be compared")

    monkeypatch.setattr(minimiser.Shortcut, "__init__", refuse)
    # From any other start, that search may end on a Jacobian that Broyden's updates have carried.
    order = [4, 3, 0, 1, 2]  # in which `site` marks its values
    best = iter(np.array([each.value for each in short.parameters.values()])[order].tolist())
    full = dp.fit(site(lambda _: dp.Free(next(best))), **arguments)
    assert full.method == "full model, since it is to be compared"
    for name, (value, error, *_) in full.parameters.items():
        assert short.parameters[name].value == pytest.approx(value, abs=0.2 * error)
        assert short.parameters[name].standard_error == pytest.approx(error, rel=0.005)


@pytest.mark.parametrize("factors", [(100, 100, 0.01, 0.01), (0.01, 100, 100, 0.01)])
def test_starts_that_are_100_times_off(factors):
    """The second leads first to a plateau, on which the water table has no effect."""
    truth = np.array([2e-4, 3e-5, 1e-4, 0.15])
    points, times = [(10, -3), (25, -16)], np.geomspace(5, 3e5, 12)
    well = LayeredWell([(24, *truth[:3])], 0.1, rate=0.01, specific_yield=truth[3], growth=2.5)
    heads = -well.drawdowns(times, points)[:, 1:]
    radial, vertical, storage, specific_yield = map(dp.Free, truth * factors)
    problem = dp.Problem(
        dp.Axisymmetric([("sand", 24)]),
        viscosity=1e-3,
        regions={"sand": dp.Darcy(conductivity=[radial, vertical], specific_storage=storage)},
        boundaries={"top": dp.Boundary(specific_yield=specific_yield)},
        wells={"well": dp.Well(radius=0.1, production_rate=0.01)},
    )
    found = dp.fit(
        problem,
        {
            n: dp.Observation(f"probes.{n}.head", heads[:, i], times=times)
            for i, n in enumerate("ab")
        },
        probes=dict(zip("ab", points, strict=True)),
        initial=dp.Initial(fracture_head=0),
    )
    assert [each.value for each in found.parameters.values()] == pytest.approx(truth, rel=0.01)


def test_a_nonlinear_model_is_fitted_in_full():
    problem = wells.problem("regular", "Theis", wells.PLACES[3:4], well_loss=dp.Free(1e3))
    problem.regions["rock"] = replace(problem.regions["rock"], storage=10 * STORAGE)
    drawdown = pumping.exact(None, times=np.array([0.3])) + 4e3 * RATE**2 * pumping.WEIGHT
    observed = {"well": dp.Observation("wells.W1.pressure", -drawdown, times=[3], sigma=10)}
    found = dp.fit(problem, observed, initial=dp.Initial(fracture_pressure=0), tolerance=1e-3)
    assert found.method == "full model, since the model is nonlinear"
    assert found.parameters["wells.W1.well_loss"].value == pytest.approx(4e3, rel=0.03)

    problem.wells["W1"] = replace(problem.wells["W1"], well_loss=4e3, skin=dp.Free(1))
    found = dp.fit(problem, observed, initial=dp.Initial(fracture_pressure=0), tolerance=1e-3)
    assert found.method == "full model, since the model is nonlinear"
