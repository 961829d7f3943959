"""`load_case` gives what the command gives, and `mesh.thickness` takes any form of value."""

import os
from pathlib import Path
from unittest.mock import patch

import firedrake as fd
import numpy as np
import pytest
from support import python

import dualporosity as dp
from dualporosity.case import study
from dualporosity.case.fitting import CaseVariant

BOX = """
mesh = { shape = "box", size = [100, 10], cells = [4, 2] }
fluid.viscosity = "1 cP"
regions.rock = { model = "darcy", permeability = 1e-12, storage = 1e-9 }
boundaries.xmax.pressure = 0
boundaries.xmin.outflow_rate = 1e-5
"""
DISC = """
mesh = { shape = "disc", well_radius = 0.1, radius = 3, thickness = "2 m" }
degree = 2
fluid.viscosity = 1e-3
regions.well = { model = "stokes", production_rate = 1e-9, skin = -1 }
regions.rock = { model = "darcy", mobility = 1e-15, storage = 1e-9 }
initial.fracture_pressure = 0
time.report = [100]
"""
IN_TIME = """
initial.fracture_pressure = "0.1 bar"
time = { report = ["1 h", "2 h"], start = "10 min", tolerance = 0.01 }
"""
GAUGE = "observations.well = { file = 'gauge.csv', of = 'boundary_pressure.xmin' }\n"
CASES = {
    "steady": BOX + "solver = { preset = 'fieldsplit', condensed_field_ksp_rtol = 1e-12 }",
    "in time": BOX + IN_TIME,
    "from steady": BOX + "initial.steady = true\ntime = { report = [100], step = 50 }",
    "disc": DISC,
    "pipes": BOX + "pipes.well = { path = [[20, 3], [70, 6]], diameter = 0.1, at.end.head = -9 }",
    "heads": BOX.replace("pressure = 0", "head = '3 m'"),
    "marks": BOX.replace("1e-12", "{ fit = '2 D', max = '5 D' }") + IN_TIME + GAUGE,
}


@pytest.fixture
def path(tmp_path, monkeypatch):
    """A steady case, in another folder than the present one."""
    monkeypatch.chdir(tmp_path)
    Path("cases").mkdir()
    Path("cases/gauge.csv").write_text("time,p\n5000,-4e4\n9000,-5e4\n")
    Path("cases/box.toml").write_text(BOX)
    return Path("cases/box.toml")


def numbers(summary):
    """Leave out the figures of the machine. The command sums the iterations of all reports."""
    kept = {key: value for key, value in summary.items() if key not in ("seconds", "solver")}
    return kept | {"preset": summary["solver"]["preset"]}


@pytest.mark.parametrize("name", CASES)
def test_it_solves_as_the_command_does_twice_and_writes_nothing(cli, path, name):
    path.write_text(CASES[name])
    before = sorted(Path().rglob("*"))
    case = dp.load_case(str(path), {"fluid.viscosity": "2 cP"})
    assert isinstance(case.problem, dp.Problem) and case.problem.viscosity == pytest.approx(2e-3)
    first, second = case.solve(), case.solve()
    assert sorted(Path().rglob("*")) == before

    expected = numbers(cli.run(path, "--set", "fluid.viscosity=2 cP", "output.paraview=false"))
    for solution in (first, second):
        found = numbers(solution.summary())
        assert found == {key: expected[key] for key in found}
    last_times = {"in time": 7200, "from steady": 100, "disc": 100, "marks": 9000}
    assert first.time == last_times.get(name)
    assert first.preset == ("fieldsplit" if name == "steady" else "direct")
    assert bool(first.pipes) == (name == "pipes")
    assert (first.mean_head is not None) == (name in ("heads", "pipes"))
    assert ("boundary_layer" in expected["case"]["mesh"]) == (name == "disc")


def test_overrides_may_be_texts_numbers_arrays_tables_and_paths(path):
    np.save("cases/k.npy", np.full(12, 3.0))
    overrides = {
        "degree": "1",
        "mesh.cells": np.array([3, 2]),
        "mesh.size": ("200 m", np.float32(10)),
        '"regions".rock.permeability': {"file": Path("k.npy"), "scale": 1e-12},
        "boundaries.xmin": {"pressure": 6e5},
        "boundaries.xmin.pressure": "2 bar",
    }
    case = dp.load_case(path, overrides)
    assert overrides["boundaries.xmin"] == {"pressure": 6e5}
    assert (case.problem.degree, case.problem.domain.cell_count) == (1, 12)
    rate = 3e-12 / 1e-3 * 10 * 2e5 / 200
    assert case.solve().outflow["xmax"]["fracture"] == pytest.approx(rate, rel=1e-10, abs=0)
    case.problem.viscosity *= 2
    assert case.solve().outflow["xmax"]["fracture"] == pytest.approx(rate / 2, rel=1e-10, abs=0)


def endless():
    inner = []
    inner.append(inner)
    return inner


@pytest.mark.parametrize(
    "overrides, message",
    [
        ({"fluid.viscosty": 1}, "box.toml: fluid.viscosty: unknown key. Did you mean 'viscosity'"),
        ({"fluid.viscosity": "2 bar"}, "box.toml: fluid.viscosity: 'bar' has the dimension"),
        ({"fluid.viscosity": None}, r"overrides\['fluid.viscosity'\]: a value must be .* not None"),
        ({"fluid.viscosity.unit": "cP"}, "'viscosity' is not a table"),
        ({"degree=1": 2}, "the key must be a text with dots"),
        ({3: 2}, "the key must be a text with dots"),
        ({"degree": True}, "degree: must be a valid integer"),
        ({"probes.p": endless()}, "nested more than 32 deep"),
        ({"regions.rock.storage": {"fit": 1, "min": 2}}, "storage: its start, 1, is outside"),
        ({"time.report": 1, "initial.file": "none.h5"}, "box.toml: initial.file: .*cases/none.h5"),
        (["degree=1"], "overrides must be a mapping"),
    ],
    ids=range(11),
)
def test_bad_overrides(path, overrides, message):
    with pytest.raises(dp.InputError, match=message):
        dp.load_case(path, overrides)


def test_on_two_ranks_it_solves_and_each_error_reaches_both(path):
    code = """
import sys
import dualporosity as dp
assert not {"firedrake", "mpi4py", "numpy", "pydantic"} & set(sys.modules)
import pytest
from mpi4py import MPI
rank = MPI.COMM_WORLD.rank
for arguments, message in [
    (["absent.toml" if rank else sys.argv[1]], "cannot read absent.toml"),
    ([sys.argv[1], {"degree": 1 + rank}], "rank 1 has read another case"),
    ([sys.argv[1], {"regions.rock.storage": {"file": "absent.csv"}}], "absent.csv"),
]:
    with pytest.raises(dp.InputError, match=message):
        dp.load_case(*arguments)
print(round(dp.load_case(sys.argv[1]).solve().boundary_pressure["xmin"], 3))
"""
    assert python(2, "-c", code, path).stdout.count("-100000.0") == 2


def test_the_initial_file_is_read_once_for_all_solves_and_trials(path):
    dp.load_case(path).solve().save("cases/steady.h5")
    marked = {"regions.rock.storage": {"fit": 1e-9}}
    case = dp.load_case(path, {"time.report": 100, "initial.file": "steady.h5"} | marked)
    os.remove("cases/steady.h5")
    trial = CaseVariant(case).varied([2e-9]).study
    assert trial.problem.regions["rock"].storage == 2e-9
    for each in (case, trial):
        assert each.solve().boundary_pressure["xmin"] == pytest.approx(-1e5, rel=1e-8)


@pytest.mark.parametrize("text", [BOX, BOX + IN_TIME], ids=["steady", "in time"])
def test_an_observation_of_no_column_is_refused_before_any_solve(cli, path, text):
    source = "file = 'gauge.csv'" if "time" in text else "value = 1"
    path.write_text(text + f"observations.p = {{ {source}, of = 'boundary_pressure.xmax' }}")
    message = "observations.p.of: the results have no column 'boundary_pressure.xmax'"
    with patch("dualporosity.solvers.StaticCondensation.sc_solve") as solving:
        for command in ("check", "run"):
            assert message in cli(command, path, status=2)
        with pytest.raises(dp.InputError, match=message):
            dp.load_case(path).solve()
    solving.assert_not_called()


@pytest.fixture
def thickness_of(path, monkeypatch):
    """Return the thickness that a case gives its `Problem`, and the centres' x in file order."""
    given = []

    def problem(domain, thickness, **others):
        given.append(thickness)
        return dp.Problem(domain, thickness=thickness, **others)

    def load(value, **overrides):
        domain = dp.load_case(path, {"mesh.thickness": value} | overrides).problem.domain
        x = np.empty(domain.cell_count)
        x[domain.cells.index] = domain.cells.corners[..., 0].mean(axis=1)
        return given[-1], x

    monkeypatch.setattr(study, "Problem", problem)
    return load


@pytest.mark.parametrize(
    "value, mean",
    [("10 + x/10", 15), ({"expression": "x", "unit": "ft", "length_unit": "km"}, 0.05 * 0.3048)],
)
def test_a_thickness_may_be_an_expression(thickness_of, value, mean):
    thickness, _ = thickness_of(value)
    assert fd.assemble(thickness * fd.dx) == pytest.approx(1000 * mean, rel=1e-12)


def test_a_case_with_a_wedge_has_its_logarithmic_pressure(path):
    case = dp.load_case(path, {"mesh.thickness": "10 + x/10", "mesh.cells": [16, 1]})
    exact = -1e-5 * 10 * np.log(2) / (1e-9 * 10)
    assert case.solve().boundary_pressure["xmin"] == pytest.approx(exact, rel=1e-7)


def test_a_thickness_may_come_from_a_file(thickness_of):
    Path("cases/b.csv").write_text("b (ft)\n" + "\n".join(map(str, range(1, 17))))
    assert thickness_of({"file": "b.csv"})[0] == pytest.approx(0.3048 * np.arange(1, 17))
    np.save("cases/b.npy", [[5.0], [7.0]])
    Path("cases/b.inc").write_text("NET\n500 700 /")
    for value in (
        {"file": "b.npy", "grid": [2, 1]},
        {"file": "b.inc", "grid": [2, 1, 1], "keyword": "net", "unit": "cm"},
    ):
        thickness, x = thickness_of(value)
        assert thickness == pytest.approx(np.where(x < 50, 5, 7))


@pytest.mark.parametrize(
    "value, overrides, message",
    [
        ([1, 2], {}, "mesh.thickness: must be a length, an expression or a file, not a list"),
        ({"schedule": [[0, 1]]}, {}, "mesh.thickness: .* or a schedule"),
        ("2 bar", {}, "mesh.thickness: 'bar' has the dimension"),
        ("1 + x", {"boundaries.xmin.outflow_rate": "1 m^2/day"}, "but mesh.thickness varies"),
    ],
)
def test_a_bad_thickness(thickness_of, value, overrides, message):
    with pytest.raises(dp.InputError, match=message):
        thickness_of(value, **overrides)


def test_a_disc_needs_a_single_thickness(path):
    path.write_text(DISC)
    with pytest.raises(dp.InputError, match="mesh.thickness: a disc needs a single number"):
        dp.load_case(path, {"mesh.thickness": "2 + x/10"})
