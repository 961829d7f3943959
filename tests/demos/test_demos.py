"""The demos, under mpiexec and outside the checkout, and the examples in the docs."""

import re
import shlex
import shutil
import sys
import zipfile

import numpy as np
import pytest
from dualporosity.demos import random_rock, wells
from dualporosity.demos.common import CASES
from picture_content import assert_shows_curves, assert_shows_fields
from scipy.special import k0
from support import HERE, WELLS, headline, python, small_case

import dualporosity as dp

ARGUMENTS = {
    "manufactured": "--degrees 2 --sizes 8 16",
    "wells": "--n 16",
    "random_rock": "--n 8",
    "wellbore": "--size 0.1",
    "own_term": "",
}
# Runs each demo as `python -m` does, and keeps what it prints. One job spares the start-ups.
RUNNER = """
import contextlib, runpy, sys
from mpi4py import MPI
for name, *arguments in map(str.split, sys.argv[1:]):
    sys.argv[1:] = arguments
    with open(f"{name}.{MPI.COMM_WORLD.rank}.txt", "w") as file, contextlib.redirect_stdout(file):
        runpy.run_module(f"dualporosity.demos.{name}", run_name="__main__")
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The folder in which the steady demos have run on two ranks."""
    path = tmp_path_factory.mktemp("demos")
    python(2, "-c", RUNNER, *(f"{name} {words}" for name, words in ARGUMENTS.items()), cwd=path)
    return path


def printed(folder, name):
    assert (folder / f"{name}.1.txt").read_text() == ""
    return (folder / f"{name}.0.txt").read_text()


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    """Run some code in this process and in an empty folder, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(code):
        exec(code, {"__name__": "__main__"})
        return capsys.readouterr().out

    return run


def column(text, label):
    return [float(number) for number in re.findall(rf"^{label} +(\S+)", text, re.MULTILINE)]


def test_manufactured(folder):
    text = printed(folder, "manufactured")
    assert_shows_curves(folder / "results/manufactured/convergence.png", "C0")
    assert re.search(r"\| 2 \| 512 \| 3.09e-04 \| 3.0 \| 6.72e-04 \| 2.0", text)


def test_wells(folder):
    text = printed(folder, "wells")
    pictures = list(folder.glob("results/wells/*.png"))
    assert len(pictures) == 6
    for picture in pictures:
        assert_shows_fields(picture)
    expected = [WELLS[name, 16][0] for name in ("vertical", "horizontal")]
    assert column(text, "outflow outlet")[::3] == pytest.approx(expected, rel=1e-7)
    exchange = column(text, "exchange")
    assert exchange[0] > exchange[1] > exchange[2] > 0


def test_random_rock(folder):
    assert_shows_fields(folder / "results/random_rock/random_rock.png")
    serial = dp.solve(random_rock.problem("horizontal", 8))
    found = column(printed(folder, "random_rock"), "outflow outlet")
    assert found == pytest.approx(headline(serial)[:1], rel=1e-7)


def test_wellbore(folder):
    text = printed(folder, "wellbore")
    assert_shows_fields(folder / "results/wellbore/wellbore.png")
    # Thiem's rate, 2π k h Δp / (μ ln(1.08 / 0.1)), for the open length and for the whole block.
    (rate,), (imbalance,) = column(text, "outflow wellhead"), column(text, "total imbalance")
    assert 0.7 * 2.6e-6 < rate < 2.6e-6
    assert abs(imbalance) < 1e-7 * rate


def test_well_test(script, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["well_test", "--per-decade", "1"])
    text = script((CASES.parent / "well_test.py").read_text("utf-8"))
    assert_shows_curves("results/well_test/well_test.png", "C0", "C1")
    assert float(re.search(r"largest error (\S+)%", text)[1]) < 0.5


def test_own_term(folder):
    text = printed(folder, "own_term")
    outflow, error = map(float, re.findall(r"\d\.\d+e-\d+", text))
    assert outflow == pytest.approx(2e-6 * (1 - np.tanh(5) / 5), rel=1e-4, abs=0) and error < 1e-4
    assert blocks("docs/terms.md", "python")[0] in (CASES.parent / "own_term.py").read_text("utf-8")


@pytest.mark.parametrize("shape, degree", [("horizontal", 2), ("well3d", 1)])
def test_stock_scpc_gives_the_same_fields(shape, degree):
    """In a process of its own, its large kernels have the same keys in the cache each time."""
    arguments = "--shape", shape, "--n", 4, "--degree", degree
    lines = python(1, "-m", "dualporosity.demos.stock_scpc", *arguments).stdout.splitlines()
    differences = [float(line.split()[-1]) for line in lines]
    assert len(differences) == 7 and np.max(differences) < 1e-9


def test_a_demo_refuses_a_flag_that_it_lacks(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["wells", "-ksp_monitor", "--n", "4", "--degreee", "7"])
    with pytest.raises(SystemExit, match="2"):
        wells.main()
    assert "unrecognized arguments: --degreee 7" in capsys.readouterr().err


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (HERE.parent / page).read_text("utf-8"), re.DOTALL
    )


def test_the_readmes_example(script, tmp_path):
    (code,) = blocks("README.md", "python")
    assert len(code.splitlines()) <= 20
    small_case(tmp_path, n=16)
    text = script(code)
    assert_shows_fields("well.png")
    assert column(text, "outflow outlet") == pytest.approx(WELLS["horizontal", 16][:1], rel=1e-7)


def test_the_manuals_examples(script):
    sweep, in_time, stored, field, piped, fitted = (
        np.loadtxt(script(blocks(page, "python")[0]).splitlines())
        for page in (
            "docs/python.md",
            "docs/time.md",
            "docs/formats.md",
            "docs/field.md",
            "docs/pipes.md",
            "docs/fitting.md",
        )
    )
    assert sweep[1, 0] == pytest.approx(2 * sweep[0, 0], rel=1e-10, abs=0)
    assert in_time[:, 2] == pytest.approx(np.minimum(in_time[:, 0], 10))
    assert stored == 20
    hantush = 0.01 * k0(30 / (2e-3 * 5e7) ** 0.5) / (2 * np.pi * 2e-3)
    assert field[-1, 2] == pytest.approx(-hantush, rel=2e-3)
    assert piped == pytest.approx([0.0288596, -2340.96], rel=1e-2)
    assert fitted[0] == pytest.approx(1e-3 * np.log(10) / (2 * np.pi * 3.665), rel=1e-3)


def test_the_tutorial(cli, tmp_path):
    (tmp_path / "slot.geo").write_text(*blocks("docs/tutorial.md", "c"))
    commands = [
        shlex.split(line) for line in "".join(blocks("docs/tutorial.md", "sh")).splitlines()
    ]
    assert {words[0] for words in commands} == {"dualporosity"}
    text = "".join(cli(*words[1:]) for words in commands)
    assert_shows_fields("first/solution.png")
    first, second = column(text, "outflow outlet")
    assert first > 0 and second == pytest.approx(10 * first, rel=1e-7, abs=0)


def test_the_wheel_holds_every_module_and_example(tmp_path):
    source, wanted = tmp_path / "source", set()
    for name in ("dualporosity", "solvers", "demos"):
        shutil.copytree(
            HERE.parent / name, source / name, ignore=shutil.ignore_patterns("__pycache__")
        )
        files = (p.relative_to(source).as_posix() for p in (source / name).rglob("*.*"))
        wanted |= {file if name == "dualporosity" else f"dualporosity/{file}" for file in files}
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(HERE.parent / name, source)
    python(
        1,
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        source,
        cwd=tmp_path,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info" not in name} == wanted
