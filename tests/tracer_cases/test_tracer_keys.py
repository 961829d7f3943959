"""How a case file's tracers become the API's, and how bad ones are refused. Nothing is solved."""

from pathlib import Path

import pytest
from tracer_columns import CAVE, DAY, ROCK, written

import dualporosity as dp
from dualporosity.base import units
from dualporosity.case.fitting import parameters


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "size, names",
    [(1e-3, "mg/L mg/l MG/L ppm PPM g/m3"), (1e-6, "µg/L μg/L ug/L UG/L mcg/L ppb mg/m^3")],
)
def test_units_of_concentration(size, names):
    for name in names.split():
        assert units.factor(name, "kg/m^3")[0] == pytest.approx(size, rel=1e-12), name


def test_the_keys_reach_the_api_in_si_units():
    overrides = {
        "tracers.dye.half_life": "30 day",
        "tracers.dye.diffusion": "1e-5 cm^2/s",
        "tracers.dye.initial": "3 ppb",
        "tracers.dye.degree": 1,
        "tracers.salt.at.rock.mass": "2 kg",
    }
    case = dp.load_case(written(CAVE), overrides)
    dye, salt = case.problem.tracers.values()
    assert [dye.half_life, dye.diffusion, dye.initial] == pytest.approx([30 * DAY, 1e-9, 3e-6])
    assert dye.degree == 1 and salt.at["rock"].mass == 2 and salt.at["rock"].time is None
    assert [dye.at["cave.7"].mass, dye.at["cave.7"].time] == pytest.approx([0.02, 3600])
    cave = case.problem.pipes["cave"]
    assert [cave.dispersivity, cave.stagnant_rate] == pytest.approx([6, 2 / 3600])
    quoted = dp.load_case(written(CAVE.replace("at.cave.7", 'at."cave.7"')))
    assert quoted.resolved["tracers"]["dye"]["at"] == case.resolved["tracers"]["dye"]["at"]


def test_a_concentration_follows_a_file_in_its_headers_unit():
    Path("inflow.csv").write_text("time (day),uranine (ppb)\n0,40\n5,10\n60,0\n")
    schedule = {"schedule": {"file": "inflow.csv"}}
    case = dp.load_case(written(ROCK), {"tracers.dye.at.xmin.concentration": schedule})
    found = case.problem.tracers["dye"].at["xmin"].concentration
    assert list(found.values)[:2] == pytest.approx([40e-6, 10e-6]) and found.times[1] == 5 * DAY


def test_a_pipes_pools_may_be_given_by_station():
    Path("pools.csv").write_text("station,share\n7,0.1\n6,0.3\n1,0.5\n")
    pools = {"file": "pools.csv", "default": 0}
    case = dp.load_case(written(CAVE), {"pipes.cave.stagnant_fraction": pools})
    found = case.problem.pipes["cave"]._tracer_values()["stagnant_fraction"]
    assert found == pytest.approx([0.2, 0.15, 0, 0, 0, 0.25])


@pytest.mark.parametrize(
    "setting, message",
    [
        ("tracers.dye.halflife=1", "tracers.dye.halflife: unknown key. Did you mean 'half_life'"),
        ("tracers.dye.half_life=2 m", "tracers.dye.half_life: 'm' has the dimension"),
        ("tracers.dye.diffusion=-1", "tracers.dye: diffusion must not be negative"),
        ("tracers.dye.initial=[1, 2]", "tracers.dye.initial: must be a number, an expression"),
        ("tracers.dye.initial=5 ppt", "tracers.dye.initial: 'ppt' is ambiguous"),
        ("tracers.dye.mass=1", "tracers.dye.mass: this key belongs to a place"),
        ("tracers.dye.at.mass=1", "tracers.dye.at.mass: name the place first"),
        ("tracers.dye.at.xmin=1", "tracers.dye.at.xmin: must be a table with a concentration"),
        ("tracers.dye.at.xmin={}", "tracers.dye.at.xmin: give a concentration or a mass"),
        ("tracers.dye.at.cave.7.mas=1", "tracers.dye.at.cave.7.mas: unknown key"),
        ("tracers.dye.at.cave.7.mass=2 mg/L", "tracers.dye.at.cave.7.mass: 'mg/L' has the dim"),
        ("tracers.dye.at.cave.7.time=2 kg", "tracers.dye.at.cave.7.time: 'kg' has the dim"),
        ("tracers.dye.at.cave.7.time={fit = 5}", "No place or time can be"),
        ("tracers.dye.at.cave.7.concentration=[1]", "concentration: must be a single number"),
        ("tracers.dye.at.cave.7.concentration=t", "cave.7.concentration: must be a single"),
        ("tracers.dye.at.xmin.concentraton={schedule = [[0, 1]]}", "mean 'concentration'"),
        (
            "tracers.dye.at.xmin.concentration={schedule = [[0, 1]], factor = 2}",
            "tracers.dye.at.xmin.concentration.factor: the schedule of a concentration has none",
        ),
        ('tracers.dye.at."cave.7".mass=1', "tracers.dye.at.cave.7: this place has two tables"),
        ("tracers.dye.at.cave.9.mass=1", "tracers.dye.at.cave.9"),
        ("tracers.dye.at.nowhere.mass=1", "tracers.dye.at.nowhere"),
        ("tracers.dye.at.cave.7.time=2024-05-13", "tracers.dye.at.cave.7"),
        ("tracers.dye.at.cave.7.time=2024-05-15", "tracers.dye.at.cave.7"),
        ("regions.rock.porosity=1.5", "regions.rock"),
        ('regions.rock={model = "darcy", conductivity = 1e-5}', "porosity"),
        ("pipes.cave.stagnant_fraction=1", "pipes.cave: stagnant_fraction is a share"),
        ("time.flow=stedy", "time.flow: 'stedy' is unknown"),
        ("time.flow=transient", "initial: this table is missing"),
    ],
)
def test_bad_input_names_its_key(cli, setting, message):
    assert message in cli("check", written(CAVE), "--set", setting, status=2)


def test_a_tracer_needs_times(cli):
    text = ROCK[: ROCK.index("[time]")] + ROCK[ROCK.index("[tracers") :]
    assert "time: this table is missing, and tracers need it" in cli("run", written(text), status=2)


def test_check_describes_the_releases(cli):
    printed = cli("check", written(CAVE))
    assert "at cave.7\n      mass: 0.02 kg\n      time: 2024-05-14 01:00" in printed
    assert "Tracers, in steady flow" in printed and "The case is valid" in printed


def test_shares_that_are_fitted_stay_below_one():
    marked = ["regions.rock.porosity", "pipes.cave.stagnant_fraction", "tracers.dye.at.cave.7.mass"]
    case = dp.load_case(written(CAVE), {key: {"fit": 0.5} for key in marked})
    bounds = {each.name: (each.low, each.high) for each in parameters(case)}
    assert bounds == dict(zip(marked, [(0, 1), (0, 0.999), (0, float("inf"))], strict=True))
