"""Run by test_separate_nodes.py on two ranks, each of which works in a folder of its own."""

import os
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import firedrake as fd
import meshio
import numpy as np
import pytest
from mpi4py import MPI

sys.path[:0] = sys.argv[1], f"{sys.argv[1]}/cli"
from strip import IN_TIME, STEADY, raising  # noqa: E402
from support import box_mesh  # noqa: E402

import dualporosity as dp  # noqa: E402
from dualporosity.cli.main import main  # noqa: E402
from dualporosity.mesh.data import Group, cell_facets  # noqa: E402

rank = MPI.COMM_WORLD.rank
os.mkdir(f"node{rank}")
os.chdir(f"node{rank}")


def run(text, *arguments):
    Path("case.toml").write_text(text)
    return main(["run", "case.toml", "--output", "out", *arguments])


def cells_in_each_frame():
    counts = []
    for frame in ElementTree.parse("out/solution.pvd").findall(".//DataSet"):
        path = Path("out", frame.get("file"))
        pieces = [path.with_name(p.get("Source")) for p in ElementTree.parse(path).iter("Piece")]
        counts.append(sum(len(meshio.read(piece).cells[0]) for piece in pieces))
    return counts


# Every cell reaches the first rank's folder, and nothing is left in the other's.
for text, restart, frames in [
    (STEADY, [], 1),
    (IN_TIME, [], 3),
    (IN_TIME.replace("3e4]", "3e4, 4e4]"), ["--restart"], 4),
]:
    assert run(text, "--no-plots", *restart) == 0
    if rank == 0:
        assert cells_in_each_frame() == [32] * frames
        assert {path.name for path in Path("out").rglob(".*")} <= {".report.sha256"}
    else:
        assert os.listdir() == ["case.toml"]

# What the second rank has by the checkpoint's name is not the checkpoint.
if rank == 1:
    Path("out").mkdir()
    Path("out/checkpoint.h5").write_text("something else")
assert run(IN_TIME.replace("3e4]", "3e4, 5e4]"), "--no-plots", "--restart") == 0

assert run(STEADY.replace("1e-5", f"{rank + 1}e-5"), "--no-plots") == 2

# A group of facets inside the mesh, along x = 1, and one that also has the side x = 0.
data = box_mesh([np.linspace(0, 2, 5), np.linspace(0, 3, 7)], [])
facets = np.unique(np.sort(cell_facets(data.cells).reshape(-1, 2)), axis=0)
inner = facets[(data.points[facets, 0] == 1).all(axis=1)]
both = np.concatenate([inner, data.boundaries[0].members])
groups = [*data.boundaries, Group("fault", 7, inner), Group("mixed", 8, both)]
domain = dp.Domain(replace(data, boundaries=groups))
assert fd.assemble(1 * domain.dS("fault")) == pytest.approx(3)
assert fd.assemble(1 * domain.ds("x0", "y1")) == pytest.approx(5)
for measure, names, message in [
    (domain.ds, ["x0", "fault"], r"'fault' lies inside the mesh.*domain.dS\('fault'\)"),
    (domain.dS, ["x0"], r"domain.ds\('x0'\)"),
    (domain.ds, ["mixed"], r"'mixed' lies partly inside.*firedrake.dS\(8, "),
]:
    with pytest.raises(dp.InputError, match=message):
        measure(*names)
print("all checks passed", file=sys.stderr, flush=True)

# Last, as it ends the job: a picture fails on the second rank while the first waits inside it.
from dualporosity.cli import coordination  # noqa: E402

coordination._PATIENCE = 0.5
os.chdir("../node0")
if rank == 1:
    dp.Solution.plot = raising(MemoryError)
main(["run", "case.toml", "--output", "last"])
sys.exit("the job should have ended")
