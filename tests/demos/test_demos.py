"""The demos, under mpiexec and outside the checkout, and the examples in the docs."""

import re
import shlex
import shutil
import zipfile

import numpy as np
import pytest
from dualporosity.demos import random_rock
from dualporosity.demos.common import CASES
from scipy.special import k0
from support import HERE, WELLS, headline, python, small_case

import dualporosity as dp


def demo(folder, name, *arguments, ranks=2):
    text = python(ranks, "-m", f"dualporosity.demos.{name}", *arguments, cwd=folder).stdout
    assert min(path.stat().st_size for path in folder.glob(f"results/{name}/*.png")) > 10_000
    return text


def column(text, label):
    return [float(number) for number in re.findall(rf"^{label} +(\S+)", text, re.MULTILINE)]


def test_manufactured(tmp_path):
    text = demo(tmp_path, "manufactured", "--degrees", 2, "--sizes", 8, 16)
    assert re.search(r"\| 2 \| 512 \| 3.09e-04 \| 3.0 \| 6.72e-04 \| 2.0", text)


def test_wells(tmp_path):
    text = demo(tmp_path, "wells", "--n", 16)
    expected = [WELLS[name, 16][0] for name in ("vertical", "horizontal")]
    assert column(text, "outflow outlet")[::3] == pytest.approx(expected, rel=1e-7)
    exchange = column(text, "exchange")
    assert exchange[0] > exchange[1] > exchange[2] > 0


def test_random_rock(tmp_path):
    serial = dp.solve(random_rock.problem("horizontal", 8))
    found = column(demo(tmp_path, "random_rock", "--n", 8), "outflow outlet")
    assert found == pytest.approx(headline(serial)[:1], rel=1e-7)


def test_wellbore(tmp_path):
    text = demo(tmp_path, "wellbore", "--size", 0.1)
    # Thiem's rate, 2π k h Δp / (μ ln(1.08 / 0.1)), for the open length and for the whole block.
    (rate,), (imbalance,) = column(text, "outflow wellhead"), column(text, "total imbalance")
    assert 0.7 * 2.6e-6 < rate < 2.6e-6
    assert abs(imbalance) < 1e-7 * rate


def test_well_test(tmp_path):
    text = demo(tmp_path, "well_test", "--per-decade", 1, ranks=1)
    assert float(re.search(r"largest error (\S+)%", text)[1]) < 0.5


def test_own_term(tmp_path):
    text = python(2, "-m", "dualporosity.demos.own_term", cwd=tmp_path).stdout
    outflow, error = map(float, re.findall(r"\d\.\d+e-\d+", text))
    assert outflow == pytest.approx(2e-6 * (1 - np.tanh(5) / 5), rel=1e-4) and error < 1e-4
    assert blocks("docs/terms.md", "python")[0] in (CASES.parent / "own_term.py").read_text("utf-8")


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (HERE.parent / page).read_text("utf-8"), re.DOTALL
    )


def test_the_readmes_example(tmp_path):
    (code,) = blocks("README.md", "python")
    assert len(code.splitlines()) <= 20
    small_case(tmp_path, n=16)
    text = python(1, "-c", code, cwd=tmp_path).stdout
    assert column(text, "outflow outlet") == pytest.approx(WELLS["horizontal", 16][:1], rel=1e-7)


def test_the_manuals_examples(tmp_path):
    sweep, in_time, stored, field, piped, fitted = (
        np.loadtxt(python(1, "-c", *blocks(page, "python"), cwd=tmp_path).stdout.splitlines())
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


def test_the_tutorial(tmp_path):
    (tmp_path / "slot.geo").write_text(*blocks("docs/tutorial.md", "c"))
    commands = [
        shlex.split(line) for line in "".join(blocks("docs/tutorial.md", "sh")).splitlines()
    ]
    text = "".join(python(1, "-m", *words, cwd=tmp_path).stdout for words in commands)
    first, second = column(text, "outflow outlet")
    assert first > 0 and second == pytest.approx(10 * first, rel=1e-7)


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
