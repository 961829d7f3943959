"""`dualporosity fit`."""

import json
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from dualporosity.demos.common import CASES
from matplotlib.colors import to_rgba
from matplotlib.image import imread
from support import HERE, python

import dualporosity as dp
from dualporosity.cli.restart import Start
from dualporosity.fitting import finished, search
from dualporosity.fitting.model import Model

STEADY = """# A strip between two rivers.
[mesh]
shape = "box"
size = [100, 10]
cells = [6, 2]
[fluid]
viscosity = "1 cP"
[regions.rock]
model = "darcy"
permeability = { file = "k.txt", unit = "mD", scale = { fit = 5 } }  # from cores
[boundaries]
xmin.fracture_pressure = "2 barg"
xmax.fracture_pressure = { schedule = [[0, { fit = "0 barg", max = "30 psig" }]] }  # the lake
[probes]
p = [25, 5]
[observations]
level = { of = "probes.p.pressure", value = "1.75 barg", sigma = "0.01 barg" }
flow = { of = "outflow.xmax.fracture", value = 0.864, unit = "m^3/day", sigma = 0.01 }
"""


@pytest.fixture
def steady(cli):
    Path("k.txt").write_text("500\n" * 24)
    Path("case.toml").write_text(STEADY)
    return cli


def read(path):
    return json.loads(Path(path).read_text())


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_steady_fit_keeps_the_users_text(steady, ranks):
    arguments = "fit", "case.toml", "--output", "a/b", "--set", "fluid.viscosity=2 cP"
    if ranks == 1:
        steady(*arguments, "--no-plots")
    else:
        python(ranks, "-m", "dualporosity", *arguments, "--no-plots")
    found, text = read("a/b/fit.json"), Path("a/b/fitted.toml").read_text()
    scale, lake = found["parameters"].values()
    assert list(found["parameters"])[1] == "boundaries.xmax.fracture_pressure.schedule.1"
    assert scale["value"] == pytest.approx(2e-12 / 500 / 9.869233e-16, rel=1e-5)
    assert [lake["value"], lake["standard_error"]] == pytest.approx([201325, 4000], rel=1e-4)
    assert found["format_version"] == tomllib.loads(text)["version"] == 1 and found["rmse"] is None
    assert "# from cores" in text and ' barg"]] }  # the lake' in text and "fit" not in text
    again = steady.run("a/b/fitted.toml")
    assert again["probes"]["p"]["pressure"] == pytest.approx(276325)


def test_the_tutorial(cli):
    page = (HERE.parent / "docs" / "fitting.md").read_text("utf-8")
    for line in page.split("```sh\n")[1].split("```")[0].splitlines():
        cli(*shlex.split(line, comments=True)[1:])
    found = read("results/gauge/fit.json")
    for each, truth in zip(
        found["parameters"].values(), (12 / 86400, 2e-5, 900 * 86400), strict=True
    ):
        assert abs(each["value"] - truth) < 3 * each["standard_error"] < 0.05 * truth
    assert found["observations"]["piezometer"]["rmse"] == found["rmse"] < 0.004
    assert found["converged"] and found["warnings"] == []
    for picture in ("results/gauge/fit.png", "results/start/observations.png"):
        is_first_gauge = abs(imread(picture) - to_rgba("C0")).max(axis=2) < 0.05
        assert is_first_gauge.any(axis=0).mean() > 0.5, "its curves should span the picture"


def _same_results(one, other):
    """Check that two folders have the same files, with the same history and fields."""
    names = [{path.relative_to(each) for path in Path(each).rglob("*")} for each in (one, other)]
    assert names[0] == names[1]
    assert Path(one, "solution.pvd").read_text() == Path(other, "solution.pvd").read_text()
    ours, theirs = (
        np.genfromtxt(Path(each, "history.csv"), delimiter=",", names=True) for each in (one, other)
    )
    assert ours.dtype.names == theirs.dtype.names
    for column in (
        "time",
        "steps",
        "solveriterations",
        "probespiezometerhead",
        "cumulativeproduction",
    ):
        assert ours[column] == pytest.approx(theirs[column], rel=1e-7)
    problem = dp.load_case(Path(one, "fitted.toml")).problem
    ours, theirs = (dp.Solution.load(Path(each, "checkpoint.h5"), problem) for each in (one, other))
    for field in ("pressure", "velocity"):
        values = getattr(theirs, field).dat.data_ro
        margin = 1e-6 * abs(values).max()
        assert getattr(ours, field).dat.data_ro == pytest.approx(values, abs=margin)


def test_the_confirming_run_gives_the_files(cli, monkeypatch):
    for name in ("gauge.toml", "gauge.csv"):
        shutil.copy(CASES / name, ".")
    arguments = "fit", "gauge.toml", "--no-plots", "--set", "output.frames=3", "--output"
    with monkeypatch.context() as patch:
        patch.setattr(Start, "simulation", lambda *_: pytest.fail("the case was run again"))
        cli(*arguments, "once")
    monkeypatch.setattr(finished, "_MOST_BYTES", 0)
    cli(*arguments, "twice")
    assert read("once/fit.json") == read("twice/fit.json")
    _same_results("once", "twice")

    later = "--no-plots", "--restart", "--set", 'time.report=["9 day"]'
    for folder in ("once", "twice"):
        cli("run", f"{folder}/fitted.toml", "--output", folder, *later)
    _same_results("once", "twice")


def test_a_fit_that_ends_early_leaves_its_best_values(steady, monkeypatch):
    steady("fit", "case.toml", "--output", "finished", "--no-plots")
    run = Model.run

    def interrupted(self, *arguments, **options):
        if self.solves == 2:
            raise KeyboardInterrupt
        return run(self, *arguments, **options)

    far = "regions.rock.permeability.scale.fit=5000"
    for status, trouble in {
        3: (search, "MAX_ITERATIONS", 2),
        130: (Model, "run", interrupted),
    }.items():
        out = shutil.copytree("finished", Path(f"out-{status}"))
        with monkeypatch.context() as patched:
            patched.setattr(*trouble)
            steady("fit", "case.toml", "--output", out, "--set", far, status=status)
        assert not read(out / "fit.json")["converged"]
        assert read(out / "earlier-1/fit.json")["converged"]
        best = tomllib.loads((out / "fitted.toml").read_text())["regions"]["rock"]["permeability"]
        assert best["scale"]["fit"] < 5000 and not (out / "summary.json").exists()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("observations.level.of=probes.p.presure", "Did you mean 'probes.p.pressure'"),
        ("observations.level={of='probes.p.head', value=3}", "heads only if"),
        ("observations.flow.unit=m", "observations.flow: unit: 'm' has the dimension"),
        ("observations.flow.sigma=0", "sigma must be positive"),
        ("observations.flow.file=k.txt", "either a file or"),
        ("fluid.viscosity={fit='1 cP', min='0.002 Pa*s'}", "start, 1, is outside its bounds, 2 to"),
        ("fluid.viscosity={fit='1 cP', mx=2}", "Did you mean 'max'"),
        ("fluid.viscosity={fit='1 cP'}", "fewer observations, 2, than values to fit, 3"),
        ("regions.rock.source={fit='1e-9 * x'}", "regions.rock.source"),
        ("regions.rock.source={schedule=[[{fit=0}, 0]]}", "No place or time can be"),
        ("regions.rock.permeability=[[1e-12,{fit=-1e-13}],[-1e-13,1e-12]]", "off the diagonal"),
        ("probes.p=[{fit=1}, 2]", "nothing in [probes] can be fitted"),
        ("observations={}", "nothing to fit to"),
        ("boundaries.xmax={} regions.rock.permeability=1e-12", "nothing to fit."),
    ],
)
def test_bad_input_is_refused_before_any_solve(steady, monkeypatch, setting, message):
    monkeypatch.delattr(Model, "run")
    settings = setting.split(" ") if "xmax" in setting else [setting]
    assert message in steady("fit", "case.toml", "--set", *settings, status=2)
