"""What was released keeps working: names, arguments, keys, import paths and stored files."""

import csv
import json
import shutil
import sys
from importlib import import_module

import h5py
import numpy as np
import pytest
from released import case_keys, flags, interface
from support import HERE

import dualporosity as dp
from dualporosity.case.reading import read_case
from dualporosity.case.study import Study
from dualporosity.cli.main import main

RELEASE = HERE / "data" / "9666c3c"
SECOND_RELEASE = HERE / "data" / "fdda26c"
CASE = RELEASE / "every_key.toml"
#: Figures of the machine and the run, and round-off.
PASSING = ("seconds", "peak_mib", "finished", "versions", "mass_residual", "imbalance")
#: Arguments that may also be None, which means what their released default does.
LOOSENED = dict.fromkeys(
    [("Problem", "degree"), ("Problem", "thickness")]
    + [("Initial", "fracture_pressure"), ("Initial", "matrix_pressure")],
    "keyword = None",
)
pytestmark = pytest.mark.filterwarnings("ignore:.*Reynolds")


def assert_holds(now, then, path="", passing=PASSING, rel=1e-10, floor=1e-12):
    """Check that nothing in a tree has gone or changed. Differences below `floor` are round-off."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{path}.{key} has gone"
            if key.partition(".")[0] not in passing:
                assert_holds(now[key], value, f"{path}.{key}", passing, rel, floor)
    elif isinstance(then, list):
        assert len(now) == len(then), path
        for new, old in zip(now, then, strict=True):
            assert_holds(new, old, path, passing, rel, floor)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=rel, abs=floor), path
    elif str(then).endswith(" = required"):  # an argument may gain a default
        assert now.startswith(then.removesuffix("required")), path
    else:
        assert now == then, path


def stored(name, release=RELEASE):
    return json.loads((release / name).read_text())


def history(path):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return [{k: v if v.isalpha() else float(v) for k, v in row.items() if v} for row in rows]


def pipe_rates(solution):
    """Return the rate in each element of a solution's pipes, in the order that a file has."""
    return solution._fields.lines["rate"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["dualporosity"])

    def summary(case, *arguments):
        assert main(["run", str(case), "--output", str(tmp_path), *map(str, arguments)]) == 0
        return json.loads((tmp_path / "summary.json").read_text())

    return summary


def test_names_arguments_and_import_paths():
    now, then = interface(), stored("api.json")
    for (name, argument), kind in LOOSENED.items():
        then["dualporosity"][name]["arguments"][argument] = kind
    problem = dp.Problem(dp.box_mesh([1, 1], [1, 1]), viscosity=1, regions={})
    assert (problem.degree, problem.thickness) == (2, 1.0)
    assert_holds(now, then)
    assert_new_arguments_are_optional(now, then)


def assert_new_arguments_are_optional(now, then):
    for name, thing in then["dualporosity"].items():
        for key, kind in now["dualporosity"][name].get("arguments", {}).items():
            assert key in thing["arguments"] or not kind.endswith("required")


def test_the_second_release_keeps_its_names_keys_and_flags():
    now = interface() | {"case keys": case_keys(), "flags": flags()}
    then = stored("api.json", SECOND_RELEASE)
    assert_holds(now, then, passing=())
    assert_new_arguments_are_optional(now, then)
    for table, keys in then["case keys"].items():
        required = {key for key, is_required in now["case keys"][table].items() if is_required}
        assert required <= keys.keys()


@pytest.mark.parametrize("name", ["manufactured", "wells", "random_rock", "wellbore", "well_test"])
def test_the_demos_keep_their_paths(name):
    assert callable(import_module(f"dualporosity.demos.{name}").main)


@pytest.mark.parametrize("name", ["fixed", "resumed"])
def test_a_case_with_every_key_and_its_checkpoint_give_the_same_numbers(run, tmp_path, name):
    """The release made these two histories with this step."""
    restart = ["--restart", shutil.copy(RELEASE / "checkpoint.h5", tmp_path / "old.h5")]
    run(CASE, "--set", "time.step=0.25", "--no-plots", *restart * (name == "resumed"))
    assert_holds(history(tmp_path / "history.csv"), history(RELEASE / f"history-{name}.csv"))


@pytest.mark.parametrize("resumed", [False, True])
def test_with_automatic_steps_they_give_the_same_files(run, tmp_path, resumed):
    """The steps may be others, so the numbers agree to the tolerance that the case gives."""
    restart = ["--restart", shutil.copy(RELEASE / "checkpoint.h5", tmp_path / "old.h5")]
    now, then = run(CASE, *restart * resumed), stored("summary.json")
    assert_holds(now["case"], then["case"], floor=0)
    stepping = {"passing": (*PASSING, "steps", "solver"), "rel": then["case"]["time"]["tolerance"]}
    assert_holds(now, then, **stepping)
    assert_holds(history(tmp_path / "history.csv"), history(RELEASE / "history.csv"), **stepping)


def test_a_steady_solution_opens_and_is_found_again():
    problem = Study(read_case(CASE), RELEASE).problem
    problem.boundaries["head"] = dp.Boundary(pressure=0.5)
    loaded = dp.Solution.load(RELEASE / "solution.h5", problem)
    options = {"pc_python_type": "dualporosity.solvers.StaticCondensation"}
    for solution in (loaded, dp.solve(problem, solver_parameters=options)):
        assert_holds(solution.summary(), stored("steady.json"))
        for key in stored("steady.json").keys() - {"cells", "degree", "ranks", "solver"}:
            assert getattr(solution, key) == solution.summary()[key]
        assert solution.at([0.4, 0.2])["pressure"] == pytest.approx(
            loaded.at([0.4, 0.2])["pressure"], rel=1e-10
        )


def test_a_checkpoint_of_version_2_opens_whole_and_goes_on(run, tmp_path):
    """It has pipes, whose near field the release knew to about 2%."""
    case, path = SECOND_RELEASE / "cave.toml", SECOND_RELEASE / "cave.h5"
    with h5py.File(path) as file:
        assert file.attrs["version"] == 2
        numbers = json.loads(file["header"][()].tobytes())["numbers"]
        rates, pressures = file["pipes/rate"][()], file["fields/pressure"][()]
    loaded = dp.Solution.load(path, Study(read_case(case), SECOND_RELEASE).problem)
    assert_holds(
        {key: getattr(loaded, key) for key in numbers}, numbers, passing=(), rel=0, floor=0
    )
    assert np.array_equal(pipe_rates(loaded), rates)
    assert np.array_equal(np.sort(loaded.pressure.dat.data_ro), np.sort(pressures, axis=None))
    assert pressures.min() < loaded.at([50, 26])["pressure"] < pressures.max()

    now = run(case, "--no-plots", "--restart", shutil.copy(path, tmp_path / "old.h5"))
    then = stored("cave.json", SECOND_RELEASE)
    assert_holds(now["case"], then["case"], floor=0)
    velocity, old = now["probes"]["far"]["velocity"], then["probes"]["far"].pop("velocity")
    assert velocity == pytest.approx(old, abs=0.02 * np.linalg.norm(old))
    for summary in now, then:  # the outflow includes what is released, which is exempt
        summary["total_outflow"] -= summary["storage_release"]
    assert_holds(now, then, passing=(*PASSING, "solver", "warnings", "storage_release"), rel=0.02)
    assert [row["time"] for row in history(tmp_path / "history.csv")] == [3600, 7200]


def test_a_fit_gives_the_same_fit_json_and_its_fitted_case_runs(run, tmp_path):
    case = SECOND_RELEASE / "fit.toml"
    assert main(["fit", str(case), "--output", str(tmp_path), "--no-plots"]) == 0
    now, then = stored("fit.json", tmp_path), stored("fit.json", SECOND_RELEASE)
    assert then["format_version"] == 1 and now.keys() >= then.keys()
    assert_holds(now, then, passing=("solves", "iterations"), rel=1e-3)
    best = stored("summary.json", tmp_path)["probes"]["p"]["head"]
    again = run(SECOND_RELEASE / "fitted.toml", "--no-plots")
    assert again["probes"]["p"]["head"] == pytest.approx(best, rel=1e-4)
