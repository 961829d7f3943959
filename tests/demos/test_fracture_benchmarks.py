"""The published benchmarks for macrofractures, against their participants' pressures."""

import re
import sys

import pytest
from dualporosity.demos import fracture_benchmarks
from picture_content import assert_shows_fields

import dualporosity as dp

WITHOUT_FILES = fracture_benchmarks.available(None)


@pytest.mark.parametrize("name", WITHOUT_FILES)
def test_the_pressures_are_the_published_ones(name):
    benchmark = WITHOUT_FILES[name]
    pressures = dp.solve(benchmark.problem()).at(benchmark.points)["pressure"]
    assert abs(benchmark.differences(pressures)).max() < (0.001 if "2d" in name else 0.02)


def test_sotra_runs_only_from_a_named_file(tmp_path, monkeypatch, capsys):
    arguments = ["demo", "--cases", "sotra", "--output", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", arguments)
    with pytest.raises(SystemExit, match="2"):
        fracture_benchmarks.main()
    assert "Name their file with --sotra" in capsys.readouterr().err

    # A trace at right angles to the flow leaves the pressure linear.
    (tmp_path / "traces.csv").write_text("FID,START_X,START_Y,END_X,END_Y\n1,300,100,300,400\n")
    monkeypatch.setattr(sys, "argv", [*arguments, "--sotra", str(tmp_path / "traces.csv")])
    fracture_benchmarks.main()
    ours = re.search(r"^70, 500 +947080 +(\S+)", capsys.readouterr().out, re.MULTILINE)[1]
    assert float(ours) == pytest.approx(0.9 * 1_013_250, rel=1e-4)
    assert_shows_fields(tmp_path / "sotra.png")
