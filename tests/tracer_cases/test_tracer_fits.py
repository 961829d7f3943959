"""Fits to exact breakthrough curves, from case files and from Python, and the example dye_test."""

import json
from pathlib import Path

import numpy as np
import pytest
from tracer_columns import CAVE, DAY, ROCK, cave_curve, outflow, rock_curve, written

import dualporosity as dp
from dualporosity.fitting.clock import Clock

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def fitted(cli, case, *settings):
    cli("fit", case, "--output", "out", "--no-plots", "--set", "output.paraview=false", *settings)
    found = json.loads(Path("out/fit.json").read_text())
    return found, [each["value"] for each in found["parameters"].values()]


def save(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")


def test_a_column_with_stagnant_water(cli):
    """The tritium benchmark's case, with exact readings in place of the measured ones."""
    days, values = np.linspace(0.4, 5.9, 36), [0.00415, 0.178, 6.1 / DAY]
    rise, fall = (outflow((days - t) * DAY, 0.3, 0.375 / DAY, *values) for t in (0, 2.4816))
    save("tritium.csv", "time,value", days, rise - fall)
    _, found = fitted(cli, written((BENCHMARKS / "tritium.toml").read_text("utf-8")))
    assert found == pytest.approx(values, rel=0.03)


def test_a_mass_from_a_fluorometers_file(cli):
    hours = np.arange(1.5, 7, 0.25)
    rows = hours, np.full(len(hours), 9.0), 1e6 * cave_curve(3600 * hours)
    save("spring.csv", "time (h),Turbidity,Uranine (ppb)", *rows)
    gauge = '[observations.spring]\nfile = "spring.csv"\nof = "tracers.dye.at.cave.1.concentration"'
    found, values = fitted(cli, written(CAVE + gauge), 'tracers.dye.at.cave.7.mass={fit = "5 g"}')
    assert values == pytest.approx([0.02], rel=0.01)
    assert found["observations"]["spring"]["unit"] == "kg/m^3"
    assert found["method"] == "full model, since the model has tracers"
    best = dp.load_case("out/fitted.toml").problem.tracers["dye"].at["cave.7"]
    assert [best.mass, best.time] == pytest.approx([*values, 3600])


def test_a_porosity_a_dispersivity_and_an_inflow_from_python(tmp_path):
    times = DAY * np.arange(8.0, 40, 2)
    problem = dp.load_case(written(ROCK, tmp_path / "case.toml")).problem
    problem.regions["rock"] = dp.Darcy(
        conductivity=5 / DAY, porosity=dp.Free(0.2), dispersivity=[dp.Free(1.0), 0.05]
    )
    pulse = dp.Schedule([0, 5 * DAY], [dp.Free(30e-6), 0])
    problem.tracers["dye"] = dp.Tracer(at={"xmin": dp.Release(concentration=pulse)})
    readings = dp.Observation("tracers.dye.at.xmax.concentration", rock_curve(times), times=times)
    found = dp.fit(problem, {"outlet": readings}, flow="steady")
    assert {key: each.value for key, each in found.parameters.items()} == pytest.approx(
        {
            "regions.rock.porosity": 0.25,
            "regions.rock.dispersivity.1": 0.5,
            "tracers.dye.at.xmin.concentration.schedule.1": 40e-6,
        },
        rel=0.01,
    )


def test_a_loggers_reports_follow_a_late_and_sudden_arrival():
    times = 60.0 * np.arange(1, 5000)
    clock = Clock(times, [0.0], has_fronts=True)

    def curve(at):
        return np.exp(-(((np.array(at) - 2.5e5) / 1e4) ** 2))[:, None]

    assert len(clock.reports) < 300
    assert abs(clock.at_readings(curve(clock.reports)) - curve(times)).max() < 1e-3


def test_the_example_matches_its_record_with_the_values_that_made_it(cli):
    cli("init", "--example", "dye_test")
    made = {"diameter": 1, "dispersivity": 8, "stagnant_fraction": 0.15, "stagnant_rate": "1.5 1/h"}
    settings = [f"pipes.cave.{key}={value}" for key, value in made.items()]
    summary = cli.run("dye_test.toml", "--set", "output.paraview=false", *settings)
    residuals = np.genfromtxt("out/observations.csv", delimiter=",", names=True)["residual"]
    assert np.sqrt(np.mean(residuals**2)) == pytest.approx(0.8e-6, rel=0.15)
    outlets = summary["tracers"]["uranine"]["at"]
    assert list(outlets) == ["cave.spring", "cave.mill"] and summary["warnings"] == []
    assert sum(outlet["recovery"] for outlet in outlets.values()) > 0.99
