"""Fits recover the values behind independent solutions, with errors that hold."""

from dataclasses import replace

import numpy as np
import pytest
from dualporosity.demos.common import CASES
from scipy.interpolate import CubicSpline
from support import box_mesh

import dualporosity as dp
from benchmarks import pumping
from benchmarks.pumping import DAY, MOBILITY, RADIUS, RATE, STORAGE, THICKNESS, WEIGHT
from benchmarks.real_meshes import meshed
from dualporosity.fitting import marked, search
from dualporosity.fitting.model import Model
from dualporosity.plots import readings as readings_picture

REST = dp.Initial(fracture_pressure=0)
SOLVER = {"preset": "auto", "solver_parameters": None, "options_prefix": ""}


def disc(rock, **well):
    regions = {"well": dp.Conduit(**{"production_rate": RATE} | well), "rock": rock}
    return dp.Problem(dp.Disc(RADIUS, 2e4), viscosity=1e-3, thickness=THICKNESS, regions=regions)


def pressures(times, schedule=((0, 1),), distance=None, **given):
    """Superpose the solution in Laplace space, for rates that are multiples of the usual one."""
    found, before = np.zeros(len(times)), 0
    for start, rate in schedule:
        after = times > start
        found[after] -= (rate - before) * pumping.exact(
            distance, times=times[after] - start, **given
        )
        before = rate
    return found


def rates(schedule):
    return dp.Schedule([time for time, _ in schedule], [RATE * share for _, share in schedule])


def values(fit):
    return [each.value for each in fit.parameters.values()]


def test_a_leaky_aquifer_from_a_hundred_thousand_readings():
    times, leakage = np.arange(100_000) * 1.0, 1 / (30 * DAY * THICKNESS * WEIGHT)
    noise = np.random.default_rng(0).normal(0, 100, len(times))
    knots = np.append(0, np.geomspace(1, times[-1], 400))
    read = CubicSpline(knots, pressures(knots, distance=40, leakage=leakage))(times) + noise
    rock = dp.Darcy(
        mobility=dp.Free(10 * MOBILITY), storage=dp.Free(STORAGE / 20), leakage=dp.Free(5 * leakage)
    )
    observed = {"gauge": dp.Observation("probes.p.pressure", read, times=times)}
    fit = dp.fit(disc(rock), observed, probes={"p": [40, 0]}, initial=REST, tolerance=1e-3)
    found = {name.split(".")[-1]: each.value for name, each in fit.parameters.items()}
    truth = {"mobility": MOBILITY, "storage": STORAGE, "leakage": leakage}
    assert found == pytest.approx(truth, rel=5e-3, abs=0)
    assert fit.rmse == pytest.approx(100, rel=0.01) and fit.warnings == []


def test_a_recovery_with_wall_resistance(monkeypatch):
    times, schedule = 3600 + np.geomspace(30, 3000, 20), [(0, 1), (3600, 0)]
    storage = np.pi * 0.1**2 / WEIGHT
    read = pressures(times, schedule, wellbore_storage=storage, skin=4)
    well = {"wall_resistance": dp.Free(1e7), "wellbore_storage": storage}
    rock = dp.Darcy(mobility=dp.Free(MOBILITY / 8), storage=STORAGE)
    observed = {"well": dp.Observation("mean_pressure.conduit", read, times=times)}
    fit = dp.fit(disc(rock, production_rate=rates(schedule), **well), observed, initial=REST)
    assert values(fit) == pytest.approx([4 * RADIUS / MOBILITY, MOBILITY], rel=2e-3, abs=0)

    figures = []
    monkeypatch.setattr(readings_picture, "save_figure", lambda figure, _: figures.append(figure))
    fit.plot("unused.png")
    above, _, log_log = figures[0].axes
    assert above.lines[0].get_xydata() == pytest.approx(np.column_stack([times, read]))
    assert above.lines[1].get_ydata() == pytest.approx(read, abs=1e-3 * np.ptp(read))
    assert log_log.lines[0].get_label() == "well, from t = 3600"
    radial_flow = RATE / (4 * np.pi * MOBILITY * THICKNESS)
    assert log_log.lines[2].get_ydata()[-1] == pytest.approx(radial_flow, rel=0.2)


def test_a_multi_rate_build_up_with_a_negative_skin():
    schedule = [(0, 1), (2e4, 2), (4e4, 0)]
    times = np.append([2e4, 4e4], 4e4 + np.geomspace(200, 4e4, 25))
    truth = {"wellbore_storage": 2e-5, "skin": -5, "matrix_storage": 20 * STORAGE}
    read = 2e7 + pressures(times, schedule, transfer=2e-12, **truth)
    rock = dp.Reservoir(
        fracture_mobility=dp.Free(3 * MOBILITY),
        fracture_storage=STORAGE,
        matrix_flow=False,
        matrix_mobility=1e-12,
        shape_factor=dp.Free(0.5),
        matrix_storage=dp.Free(8 * STORAGE),
    )
    well = {"wellbore_storage": dp.Free(6e-6), "skin": dp.Free(0)}
    fit = dp.fit(
        disc(rock, production_rate=rates(schedule), **well),
        {"well": dp.Observation("mean_pressure.conduit", read, times=times)},
        initial=dp.Initial(fracture_pressure=2e7, matrix_pressure=2e7),
        tolerance=1e-3,
    )
    found = {name.split(".")[-1]: each.value for name, each in fit.parameters.items()}
    assert found == pytest.approx(
        truth | {"fracture_mobility": MOBILITY, "shape_factor": 2}, rel=0.01, abs=0
    )


@pytest.fixture(scope="module")
def zones():
    """The example's cave, whose rock north of it is more permeable."""
    data = meshed((CASES / "karst.geo").read_text().replace("0.6 * width", "3 * width"))
    cave, rock = data.regions
    upper = data.points[data.cells[rock.members], 1].mean(axis=1) > 330
    north = replace(rock, name="north", tag=9, members=rock.members[upper])
    regions = [cave, replace(rock, name="south", members=rock.members[~upper]), north]
    return dp.Domain(replace(data, regions=regions))


PROBES = dict(
    zip("abcdefgh", np.random.default_rng(1).uniform(0, [1000, 600], (8, 2)), strict=True)
)


def drained(zones, south, north, uplands):
    rock = {"south": dp.Darcy(permeability=south), "north": dp.Darcy(permeability=north)}
    return dp.Problem(
        zones,
        viscosity=1e-3,
        regions={"cave": dp.Conduit(), **rock},
        boundaries={
            "spring": dp.Boundary(pressure=0),
            "uplands": dp.Boundary(fracture_pressure=uplands),
        },
    )


@pytest.fixture(scope="module")
def exact(zones):
    """The true value and the sigma of each column that is observed."""
    truth = dp.solve(drained(zones, 1e-12, 8e-12, 2e5))
    exact = {f"probes.{n}.pressure": (truth.at(x)["pressure"], 200) for n, x in PROBES.items()}
    exact["outflow.spring.conduit"] = truth.outflow["spring"]["conduit"], 1e-5
    return exact


def readings(exact, random=None):
    return {
        of: dp.Observation(of, value + (random.normal(0, sigma) if random else 0), sigma=sigma)
        for of, (value, sigma) in exact.items()
    }


def test_two_zones_beside_a_conduit(zones, exact):
    problem, seen = drained(zones, dp.Free(3e-11), dp.Free(1e-12), dp.Free(0)), []
    problem.boundaries["uplands"] = dp.Boundary(fracture_pressure=dp.Free(5e4))
    fit = dp.fit(problem, readings(exact), probes=PROBES, on_progress=seen.append)
    assert values(fit) == pytest.approx([1e-12, 8e-12, 2e5], rel=1e-4, abs=0)
    assert (np.diff([each.misfit for each in seen]) < 0).all() and fit.rmse is None
    assert problem.regions["south"].permeability == 3e-11
    assert fit.problem.regions["south"].permeability == values(fit)[0]


def test_the_intervals_hold_the_truth():
    """Of 90 intervals, 95% would be 85.5, with a standard deviation of 2.

    The flow crosses two zones in series, so a few cells hold its pressure exactly.
    """
    truth = west, east, inlet = 1e-12, 8e-12, 2e5
    problem = dp.Problem(
        box_mesh([[0, 500, 1000], [0, 600]], [], east=lambda x, y: x > 500),
        viscosity=1e-3,
        regions={
            "reservoir": dp.Darcy(permeability=dp.Free(west)),
            "east": dp.Darcy(permeability=dp.Free(east)),
        },
        boundaries={
            "x0": dp.Boundary(fracture_pressure=dp.Free(inlet)),
            "x1": dp.Boundary(fracture_pressure=0),
        },
    )
    flux = inlet / (1e-3 * (500 / west + 500 / east))
    profile = [0, 500, 1000], [inlet, 1e-3 * flux * 500 / east, 0]
    exact = {f"probes.{n}.pressure": (np.interp(x, *profile), 200) for n, (x, _) in PROBES.items()}
    exact["outflow.x1.fracture"] = 600 * flux, 1e-5
    random, held = np.random.default_rng(0), 0
    for _ in range(30):
        found = dp.fit(problem, readings(exact, random), probes=PROBES).parameters.values()
        held += sum(each.low < value < each.high for each, value in zip(found, truth, strict=True))
    assert 81 <= held <= 89


def model(problem, observed, initial=None, **timing):
    first = marked._Marked(problem, initial, (problem, initial), 0)
    return Model(first, observed, PROBES, timing if initial else None, SOLVER)


@pytest.mark.parametrize("in_time", [False, True])
def test_sensitivities_agree_with_differences(zones, exact, in_time):
    if in_time:
        start = np.array([MOBILITY, STORAGE, 1e-6])
        rock = dp.Darcy(mobility=dp.Free(1), storage=dp.Free(1))
        times = np.geomspace(10, 1e3, 5)
        observed = {"well": dp.Observation("mean_pressure.conduit", 0 * times, times=times)}
        problem, start = disc(rock, wellbore_storage=dp.Free(1)), start[[2, 0, 1]]
        usual, fine = (model(problem, observed, REST, tolerance=each) for each in (2e-4, 1e-8))
    else:
        start, problem = np.array([1e-12, 8e-12, 2e5]), drained(zones, *map(dp.Free, (1, 1, 1)))
        usual, fine = (model(problem, readings(exact)) for _ in range(2))
    change = usual.changes(usual.run(usual.first.varied(start)))
    set_ups = usual._solvers[-1].set_up.count
    for step in np.diag(start):
        ahead, behind = (
            fine.predictions(fine.run(fine.first.varied(start + sign * 3e-3 * step)))
            for sign in (1, -1)
        )
        slope = (ahead - behind) / 6e-3
        assert change(start + 1e-4 * step).predictions / 1e-4 == pytest.approx(
            slope, abs=1e-3 * abs(slope).max()
        )
    assert in_time or usual._solvers[-1].set_up.count == set_ups == 1


def strip(source=1e-8, **rock):
    """Recharge between two rivers, whose mound depends on the source over the permeability."""
    return dp.Problem(
        dp.box_mesh([100, 10], [4, 1]),
        viscosity=1e-3,
        degree=3,
        regions={"rock": dp.Darcy(source=source, **{"permeability": dp.Free(1e-11)} | rock)},
        boundaries=dict.fromkeys(["xmin", "xmax"], dp.Boundary(fracture_pressure=0)),
    )


def fit_mound(problem, sign=1):
    places = np.array([10.0, 30, 50, 80, 95])
    mound = sign * 5 * places * (100 - places) + [9, -20, 5, 14, -7]
    observed = {
        n: dp.Observation(f"probes.{n}.pressure", p) for n, p in zip("abcde", mound, strict=True)
    }
    return dp.fit(
        problem, observed, probes={n: [x, 5] for n, x in zip("abcde", places, strict=True)}
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source": dp.Free(3e-8)}, "permeability and regions.rock.source: .* apart"),
        ({"storage": dp.Free(1e-9)}, "regions.rock.storage: the data hardly feel"),
        ({"permeability": dp.Free(1e-11, min=1.1e-12)}, "permeability: .* lower bound"),
    ],
)
def test_doubts_name_their_values(changes, message):
    with pytest.warns(UserWarning, match=message) as caught:
        fit_mound(strip(**changes))
    assert len(caught) == 1


def test_data_of_the_wrong_sign_are_doubted():
    with pytest.warns(match="hardly feel"), pytest.warns(match="unexplained.*scale = -1"):
        fit_mound(strip(), sign=-1)


def test_a_trial_that_fails_shortens_the_step(monkeypatch):
    run, failed = Model.run, []

    def fragile(self, variant, **options):
        if variant.problem.regions["rock"].permeability < 0.95e-12:
            failed.append(variant)
            raise dp.SolverError("too tight")
        return run(self, variant, **options)

    monkeypatch.setattr(Model, "run", fragile)
    assert values(fit_mound(strip())) == pytest.approx([1e-12], rel=2e-3, abs=0) and failed


def test_a_fit_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(search, "MAX_ITERATIONS", 2)
    with pytest.raises(dp.SolverError, match="did not converge in 2 iterations"):
        fit_mound(strip(permeability=dp.Free(1e-15)))


def test_of_a_tensor_only_the_diagonal_can_be_fitted():
    found = fit_mound(strip(permeability=[[dp.Free(1e-11), 0], [0, 1e-12]]))
    assert values(found) == pytest.approx([1e-12], rel=2e-3, abs=0)
    for mark in (dp.Free(-1e-13), dp.Free(0), dp.Free(1e-13), dp.Free(-1e-13, min=0)):
        with pytest.raises(dp.InputError, match="permeability.1.2: an entry off the diagonal"):
            fit_mound(strip(permeability=[[1e-12, mark], [float(mark), 1e-12]]))
