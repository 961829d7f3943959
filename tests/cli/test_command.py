"""The `dualporosity` command on steady cases."""

import inspect
import json
import re
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from picture_content import assert_shows_fields
from support import ENVIRONMENT, WELLS, command, headline, python, small_case, well

import dualporosity as dp
from dualporosity.cli.main import main
from dualporosity.mesh.reading import read_mesh


def numbers(summary):
    outflow = summary["outflow"]["outlet"]["conduit"]
    return [outflow, summary["exchange"], *summary["mean_pressure"].values()]


@pytest.mark.parametrize("name, ranks", [("horizontal", 2), ("vertical", 1)])
def test_the_papers_cases_from_another_folder(cli, capsys, tmp_path, name, ranks):
    (tmp_path / "cases").mkdir()
    case = small_case(tmp_path / "cases", name, 16, '[probes]\n"in the well" = [1.1, "1200 mm"]\n')
    arguments = ["run", str(case), "--output", "résultats"]
    if ranks == 1:
        assert main(arguments) == 0
        printed, errors = capsys.readouterr()
    else:
        done = python(ranks, "-m", "dualporosity", *arguments, cwd=tmp_path)
        printed, errors = done.stdout, done.stderr
    assert errors == "" and printed.count("mass residual") == 1
    folder = tmp_path / "résultats"
    assert_shows_fields(folder / "solution.png")
    summary = json.loads((folder / "summary.json").read_text())
    assert numbers(summary) == pytest.approx(WELLS[name, 16], rel=1e-8)
    assert (summary["cells"], summary["degree"], summary["ranks"]) == (1152, 2, ranks)
    assert summary["solver"] == {"preset": "direct", "iterations": 1, "nonlinear_iterations": 0}
    assert summary["warnings"] == []
    assert summary["format_version"] == 1 and summary["peak_mib"] > 50
    assert min(summary["seconds"][key] for key in ("read", "solve", "write")) > 0
    assert summary["case"]["probes"] == {"in the well": [1.1, pytest.approx(1.2)]}
    assert sorted(p.name for p in folder.iterdir()) == [
        "paraview",
        "solution.png",
        "solution.pvd",
        "summary.json",
    ]


def test_help_and_a_misspelt_key_do_not_load_firedrake(tmp_path):
    case = small_case(tmp_path, extra="[solver]\npresett = 'direct'\n")
    for arguments, status in ((["--help"], 0), (["--version"], 0), (["run", case], 2)):
        done = python(1, "-X", "importtime", "-m", "dualporosity", *arguments, status=status)
        assert "firedrake" not in done.stderr and "petsc" not in done.stderr
    assert "case.toml: solver.presett: unknown key. Did you mean 'preset'?" in done.stderr


@pytest.mark.parametrize(
    "override, message",
    [
        (
            "regions.reservoir.shape_facter=1",
            "shape_facter: unknown key. Did you mean 'shape_factor'",
        ),
        ("regions.reservoir.model=karst", "regions.reservoir.model: 'karst' is unknown"),
        ("regions.conduit.shape_factor=1", "is for a 'dual-porosity' region"),
        (
            "boundaries.outlt.pressure=1",
            "boundaries.outlt: the mesh has no boundary.*mean 'outlet'",
        ),
        ("boundaries.outlet.pressure=1 mD", "boundaries.outlet.pressure: 'mD' has the dimension"),
        ("boundaries.outlet.pressure=4*yy", "outlet.pressure: unknown name 'yy'. Did you mean 'y'"),
        ("boundaries.outlet.pressure=sqrt(-x)", "outlet.pressure has a value that is NaN"),
        ("boundaries.outlet.pressure=true", "outlet.pressure: must be a number"),
        ("boundaries.outlet.pressure={fil='a'}", "Did you mean 'file'"),
        ("fluid.viscosity=nan", "fluid.viscosity: must be a finite number"),
        ("fluid.viscosity=-1", "viscosity must be positive"),
        ("degree=99", "degree: must be less than or equal to 5"),
        ("degree=2.5", "degree: must be a valid integer"),
        ("version=2", "upgrade"),
        ("mesh.file=none.msh", "mesh.file: cannot read .*none.msh"),
        ("probes.p=[9, 9]", r"probes.p: the point \(9, 9\) lies outside"),
        ("solver.condensed_field.pc_python_type=os.system", "cannot load Python code"),
        ("time.report=[1]", "initial: this table is missing"),
        ("degree", "key=value"),
    ],
)
def test_bad_input_is_one_line_that_names_file_key_and_cause(cli, tmp_path, override, message):
    error = cli("check", small_case(tmp_path, n=4), "--set", override, status=2)
    assert error.count("\n") == 1 and "case.toml: " in error
    assert re.search(message, error)


def test_under_mpi_an_error_comes_once(tmp_path):
    """One job runs the command four times. The first error comes before MPI has started."""
    code = """
import sys
from dualporosity.cli.main import main
case, *overrides = sys.argv[1:]
statuses = [main(["run", case, "--set", "solver.preset=fieldsplit", each]) for each in overrides]
assert statuses == [2, 2, 2, 3], statuses
sys.exit(statuses[-1])
"""
    causes = {
        "degre=2": "degre: unknown key",
        "mesh.file=case.toml": "mesh.file: ",
        "fluid.viscosity=0": "viscosity must be positive",
        "solver.ksp_max_it=2": "case.toml: ",
    }
    error = python(3, "-c", code, small_case(tmp_path), *causes, cwd=tmp_path, status=3).stderr
    lines = [line for line in error.splitlines() if "dualporosity: error" in line]
    assert error.count("dualporosity: error") == 4 and "Traceback" not in error
    for line, cause in zip(lines, causes.values(), strict=True):
        assert cause in line


def test_a_failed_run_leaves_earlier_results_as_they_were(cli, tmp_path):
    def contents():
        return {path: path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()}

    case = small_case(tmp_path)
    cli.run(case)
    (tmp_path / "out" / "notes.txt").write_text("mine")
    before = contents()
    failing = ["--set", "solver.preset=multigrid", "solver.condensed_field_ksp_max_it=2"]
    assert "those of an earlier run" in cli("run", case, "--output", "out", *failing, status=3)
    assert contents() == before
    assert cli.run(case, "--set", "degree=1")["degree"] == 1
    assert contents().keys() == before.keys()
    assert "--output: cannot write" in cli("run", case, "--output", case / "x", status=2)


@pytest.fixture(scope="module")
def papers_numbers():
    return headline(dp.solve(well()))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_case_as_windows_saves_it_with_awkward_names(cli, tmp_path, papers_numbers, encoding):
    case, geometry, name = small_case(tmp_path), tmp_path / "horizontal.geo", "=côté <a>, b & c"
    geometry.write_text(geometry.read_text().replace("farfield", name), encoding="utf-8")
    text = case.read_text().replace("farfield", f'"{name}"').replace("\n", "\r\n")
    case.write_bytes(text.encode(encoding))
    summary = cli.run(case)
    assert numbers(summary) == pytest.approx(papers_numbers, rel=1e-9)
    assert summary["outflow"][name]["fracture"] < 0
    assert ElementTree.parse(tmp_path / "out" / "solution.pvd").find(".//DataSet") is not None


def test_oilfield_units_agree_with_si(cli, tmp_path):
    ft, psi, barrel, md = 0.3048, 6894.757293168362, 0.158987294928, 1e-10 / 101325
    template = """
        mesh = {{ file = "{}", length_unit = "{}", thickness = {} }}
        fluid.viscosity = {}
        regions.conduit.model = "stokes"
        boundaries.outlet.outflow_rate = {}
        boundaries.farfield = {{ fracture_pressure = {}, matrix_pressure = {} }}
        [regions.reservoir]
        model = "dual-porosity"
        fracture_permeability = [{}, {}]
        matrix_permeability = {}
        shape_factor = {}
    """
    small_case(tmp_path)
    scaled = (tmp_path / "horizontal.geo").read_text() + f"Mesh.ScalingFactor = {ft};"
    (tmp_path / "metres.geo").write_text(scaled)
    sloping = '{ expression = "4000 + 3*x", unit = "psi", length_unit = "ft" }'
    field = ["horizontal.geo", "ft", '"20 ft"', '"2 cP"', '"500 bbl/day"', sloping, '"4100 psi"']
    field += ['"100 mD"', '"0.3 darcy"', '"1 mD"', '"5 ft^-2"']
    si = [
        "metres.geo",
        "m",
        20 * ft,
        2e-3,
        500 * barrel / 86400,
        f'"{psi}*(4000 + 3*x/{ft})"',
        4100 * psi,
    ]
    si += [100 * md, 300 * md, md, 5 / ft**2]
    results = []
    for values in (field, si):
        (tmp_path / "units.toml").write_text(template.format(*values))
        results.append(numbers(cli.run("units.toml")))
    assert results[0] == pytest.approx(results[1], rel=1e-9, abs=0)
    assert results[0][0] == pytest.approx(500 * barrel / 86400, rel=1e-10, abs=0)


def test_cell_data_follows_the_mesh_files_order_on_any_ranks(cli, tmp_path):
    case = small_case(tmp_path)
    data = read_mesh(tmp_path / "horizontal.geo")
    x, y = data.points[data.cells].mean(axis=1).T
    values = np.where(x < 0.5, 1, np.where(y < 1, 0.1, 0.01))
    np.save(tmp_path / "k.npy", values)
    (tmp_path / "k.csv").write_text("k\n" + "\n".join(str(v).replace(".", ",") for v in values))
    (tmp_path / "k.inc").write_text("K\n 1 2*0.01 1 2*0.1 1 2*0.1 /")
    key = "regions.reservoir.fracture_mobility="
    expected = numbers(cli.run(case, "--set", key + "where(x < 0.5, 1, where(y < 1, 0.1, 0.01))"))
    for source in ("{file='k.csv'}", "{file='k.inc', keyword='K', grid=[3, 1, 3]}"):
        assert numbers(cli.run(case, "--set", key + source)) == pytest.approx(expected, rel=1e-3)
    serial = numbers(cli.run(case, "--set", key + "{file='k.npy'}"))
    assert serial == pytest.approx(expected, rel=1e-3)
    python(
        3,
        "-m",
        "dualporosity",
        "run",
        case,
        "--no-plots",
        "--set",
        key + "{file='k.npy'}",
        cwd=tmp_path,
    )
    parallel = json.loads((tmp_path / "results/case/summary.json").read_text())
    assert numbers(parallel) == pytest.approx(serial, rel=1e-10)


def test_init_writes_a_case_that_checks_and_runs(cli, tmp_path):
    small_case(tmp_path)
    cli("init", "horizontal.geo")
    assert "exists already" in cli("init", "horizontal.geo", status=2)
    described = cli("check", "horizontal.toml")
    for expected in (
        "conduit: 64 cells, 0.5 m^2",
        "outlet (conduit): 2 facets, 0.25 m",
        "facet unknowns",
        "GiB",
    ):
        assert expected in described
    assert cli.run("horizontal.toml")["interface_flow"] > 0


def test_the_bundled_examples(cli):
    names = [line.split()[0] for line in cli("init", "--example").splitlines()]
    listed = "buildup catchment field fractured_well gauge horizontal karst lateral oil_buildup"
    listed += " pumping_test slug spring step unconfined vertical wellbore wellfield"
    assert names == listed.split()
    for name in names:
        cli("init", "--example", name, "--output", name)
        assert "The case is valid" in cli("check", f"{name}/{name}.toml")
    summary = cli.run("karst/karst.toml")
    spring, uplands = (sum(summary["outflow"][name].values()) for name in ("spring", "uplands"))
    assert spring + uplands == pytest.approx(summary["sources"], rel=1e-8, abs=0)
    assert 1e5 < summary["probes"]["borehole"]["pressure"] < 2.5e5
    (warning,) = summary["warnings"]
    assert summary["reynolds"]["cave"] > 1000 and "regions.cave: the Reynolds number" in warning
    summary = cli.run("karst/karst.toml", "--set", "fluid.viscosity=1.3e-3", "penalty=PAPER")
    assert summary["reynolds"] == {"cave": None} and summary["case"]["penalty"] == "paper"
    summary = cli.run("step/step.toml")
    assert summary["probes"]["eddy"]["velocity"][0] < 0 and summary["warnings"] == []
    summary = cli.run("field/field.toml", "--set", "degree=1")
    assert summary["interface_flow"] == pytest.approx(
        -summary["outflow"]["edge"]["fracture"], rel=1e-3
    )


def test_compile_covers_the_examples_and_a_run_says_when_it_compiles(cli, tmp_path, monkeypatch):
    from pyop2 import compilation

    from dualporosity.backend import kernels

    loaded, load = [], compilation.load
    monkeypatch.setattr(compilation, "load", lambda *a: loaded.append(a[0]) or load(*a))
    assert "2D, degree 2" in cli("compile", "--dim", "2", "--degree", "2")
    ahead = set(loaded)
    loaded.clear()
    for preset in ("direct", "multigrid"):
        cli.run(small_case(tmp_path), "--set", f"solver.preset={preset}")
    for example in ("pumping_test", "oil_buildup"):
        cli("init", "--example", example)
        cli.run(f"{example}.toml", "--set", "degree=2", "time.report=[1]")
    convective = ["regions.conduit.model=navier-stokes", "fluid.density=1e-9"]
    cli.run(small_case(tmp_path), "--set", *convective)
    storage = [f"regions.reservoir.{name}_storage=1" for name in ("fracture", "matrix")]
    at_rest = [f"initial.{name}_pressure=0" for name in ("fracture", "matrix")]
    cli.run(small_case(tmp_path), "--set", *convective, *storage, *at_rest, "time.report=[1e-3]")
    assert loaded and set(loaded) <= ahead
    assert "invalid choice: 6" in cli("compile", "--degree", "6", status=2)

    kernels._announce.cache_clear()
    bad = ["run", small_case(tmp_path), "--set", "boundaries.outlet.pressure=log(-1 - x*x)"]
    monkeypatch.setattr(kernels, "_source", inspect.unwrap(kernels._source))
    assert cli(*bad, status=2).count("This happens once") == 1


@pytest.mark.parametrize("options", [[], ["-ksp_monitor"]], ids=["table", "monitor"])
def test_it_ends_quietly_when_nobody_reads_on(tmp_path, options):
    """The table comes after the results are written, and a monitor's lines come before."""
    arguments = command(1, "-m", "dualporosity", "run", small_case(tmp_path), "--no-plots")
    arguments += options
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(arguments, env=ENVIRONMENT, cwd=tmp_path, **pipes) as process:
        process.stdout.close()
        assert process.stderr.read() == b"" and process.wait() == 141
    assert (tmp_path / "results/case/summary.json").exists() == (not options)


def test_a_steady_case_cannot_restart(tmp_path):
    done = python(1, "-m", "dualporosity", "run", small_case(tmp_path), "--restart", status=2)
    assert "--restart needs a case with a [time] table" in done.stderr
