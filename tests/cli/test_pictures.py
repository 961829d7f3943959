"""No picture costs a result."""

from pathlib import Path
from unittest.mock import patch

import pytest
from picture_content import assert_shows_curves
from strip import IN_TIME, STEADY, raising, summary

GAUGE = "[observations.'$\\nonsense{$']\nfile = 'gauge.csv'\nof = 'boundary_pressure.xmin'\n"
FIT = ("--set", "regions.rock.mobility={fit=2e-9}")
LEVEL = "[observations.'$\\nonsense{$']\nvalue = -1e5\nof = 'boundary_pressure.xmin'\nsigma = 1\n"


@pytest.mark.parametrize(
    "command, target, error, cause",
    [
        ("run", "matplotlib.figure.Figure.__init__", MemoryError(), "MemoryError"),
        ("fit", "matplotlib.figure.Figure.savefig", OSError(28, "No space left"), "No space left"),
    ],
)
def test_a_picture_that_fails_is_a_warning(cli, command, target, error, cause):
    Path("gauge.csv").write_text("time,p\n1e4,-9e4\n2e4,-1e5\n")
    Path("case.toml").write_text(IN_TIME + GAUGE if command == "run" else STEADY + LEVEL)
    pictures = (
        ["well_test", "observations", "history", "solution"]
        if command == "run"
        else ["fit", "solution"]
    )
    Path("out").mkdir()
    Path("out/solution.png").write_text("of an earlier run")
    with patch(target, raising(error)):
        assert "Results are in out" in cli(command, "case.toml", "--output", "out", *FIT)
    assert summary()["warnings"] == [
        f"out/{name}.png could not be drawn, but the results are whole: {cause}"
        for name in pictures
    ]
    assert Path("out/observations.csv").exists() and not list(Path("out").glob("*.png*"))


def test_the_numbers_are_in_place_before_any_picture_is_begun(cli):
    Path("case.toml").write_text(STEADY)
    with patch("dualporosity.solution.Solution.plot", raising(KeyboardInterrupt)):
        cli("run", "case.toml", "--output", "out", status=130)
    assert summary()["boundary_pressure"]["xmin"] == pytest.approx(-1e5)
    assert Path("out/solution.pvd").exists()


def test_a_name_that_looks_like_a_formula_is_drawn(cli):
    Path("gauge.csv").write_text("time,p\n1e4,-9e4\n2e4,-1e5\n")
    Path("case.toml").write_text(IN_TIME + GAUGE)
    with patch("dualporosity.solution.Solution.plot"):
        cli("run", "case.toml", "--output", "out")
    assert summary()["warnings"] == []
    assert_shows_curves("out/observations.png", "C0")
