"""The test of the design: one new file makes a condition that works everywhere."""

import json
import re

import pytest
from support import HERE, python, small_case

from dualporosity.physics.catalogue import KEYS

DOCS = HERE.parent / "docs"
SCRIPT = """
import sys
import dualporosity.physics.terms
dualporosity.physics.terms.__path__.append("extra")
from dualporosity.cli.main import main
import dualporosity as dp

assert dp.Boundary(river_pressure=1, conductance=2).conductance == 2
assert "conductance: " in dp.Boundary.__doc__
river = ["--set", "boundaries.farfield={river_pressure='0.1 bar', conductance='0.2 m/s/Pa'}"]
assert main(["init", "horizontal.geo", "--output", "new.toml"]) == 0
assert main(["check", "case.toml", *river, "boundaries.farfield.conductance=-1"]) == 2
assert main(["check", "case.toml", *river, "boundaries.farfield.conductance=1 m"]) == 2
assert main(["check", "case.toml", *river, "boundaries.farfield.fracture_pressure=1"]) == 2
assert main(["check", "case.toml", *river]) == 0
assert main(["run", "case.toml", "--no-plots", "--output", "out", *river]) == 0

from dualporosity.demos import wells
problem = wells.problem("horizontal", 4)
del problem.boundaries["farfield"]
form = lambda at: 0.2 * (at.p_bar - 1e4) * at.q_bar * at.ds
problem.terms = [dp.UserTerm(form, boundary="farfield")]
print(dp.solve(problem).interface_flow)
"""


def test_the_manuals_recipe_for_a_condition(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", (DOCS / "code.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "extra").mkdir()
    (tmp_path / "extra" / "river.py").write_text(code, "utf-8")
    small_case(tmp_path, n=4)
    done = python(1, "-c", SCRIPT, cwd=tmp_path)
    assert "river_pressure" in (tmp_path / "new.toml").read_text("utf-8")
    assert "conductance: 0.2 m/(Pa*s)" in done.stdout
    for message in ("must not be negative", "has the dimension", "only one of"):
        assert message in done.stderr
    found = json.loads((tmp_path / "out" / "summary.json").read_text())["interface_flow"]
    assert found == pytest.approx(float(done.stdout.split()[-1]), rel=1e-10) and found > 100


def test_the_manual_has_every_key():
    text = (DOCS / "case-files.md").read_text("utf-8")
    names = [name for keys in KEYS.values() for name, key in keys.items() if not key.twin]
    assert [name for name in names if f"`{name}`" not in text] == []
