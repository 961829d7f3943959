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
PONDS = """
from ufl import max_value

from dualporosity.physics.keys import Key
from dualporosity.physics.term import STORAGE_RELEASE, ConditionKind, Term


class Overflow(Term):
    table = "boundary"
    continuum = "fracture"
    keys = (Key("crest", "Pa", "The pressure above which water leaves.", timed=True),)
    condition = ConditionKind.FREE
    linear = False

    def left(self, at):
        return 1e-9 * max_value(at.p_bar - at["crest"], 0) * at.q_bar * at.ds


class Pond(Term):
    table = "boundary"
    continuum = "fracture"
    keys = (Key("pond", "m/Pa", "The volume that a unit area stores."),)
    condition = ConditionKind.FREE

    def stored(self, at):
        return at["pond"] * at.p_bar * at.q_bar * at.ds


class Blocks(Term):
    table = "reservoir"
    continuum = "fracture"
    keys = (Key("block_storage", "1/Pa", "The storage of the blocks."),)
    report = STORAGE_RELEASE

    def left(self, at):
        block = at.inner("block")
        return 1e-11 * (at.p - block.p) * (at.q - block.q) * at.dx

    def stored(self, at):
        block = at.inner("block")
        return at["block_storage"] * block.p * block.q * at.dx


TERMS = [Overflow(), Pond(), Blocks()]
"""
PONDS_CASE = """
mesh = { shape = "box", size = [100, 10], cells = [4, 2] }
fluid.viscosity = "1 cP"
regions.rock = { model = "darcy", permeability = 1e-10, storage = 1e-9, block_storage = 3e-9 }
boundaries.xmin.pond = 5e-7
boundaries.xmax.crest = "0.2 bar"
initial.fracture_pressure = "1 bar"
time = { report = ["6 h"], step = "15 min" }
"""
PONDS_SCRIPT = """
import dualporosity.physics.terms
dualporosity.physics.terms.__path__.append("extra")
import dualporosity as dp

last = dp.load_case("case.toml").solve()
volumes = last.cumulative
print(volumes["total_outflow"], last.mean_pressure["fracture"], volumes["storage_release"])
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


def test_one_file_adds_a_condition_that_switches_and_stores(tmp_path):
    (tmp_path / "extra").mkdir()
    (tmp_path / "extra" / "ponds.py").write_text(PONDS, "utf-8")
    (tmp_path / "case.toml").write_text(PONDS_CASE, "utf-8")
    done = python(1, "-c", PONDS_SCRIPT, cwd=tmp_path)
    overflow, level, released = map(float, done.stdout.split())

    # The rock, the blocks and the pond all drain down to the crest, and no further.
    assert overflow == pytest.approx(released, rel=1e-9)
    assert level == pytest.approx(2e4, rel=1e-4)
    capacity = (1e-9 + 3e-9) * 100 * 10 + 5e-7 * 10
    assert released == pytest.approx(capacity * (1e5 - 2e4), rel=1e-4)


def test_the_manual_has_every_key():
    text = "".join((DOCS / page).read_text("utf-8") for page in ("case-files.md", "wells.md"))
    names = [name for keys in KEYS.values() for name, key in keys.items() if not key.twin]
    assert [name for name in names if f"`{name}`" not in text] == []
