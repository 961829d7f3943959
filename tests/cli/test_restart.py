"""The command on cases in time: its history, and a restart after SIGKILL."""

import csv
import json
import sys
from unittest.mock import patch
from xml.etree import ElementTree

import pytest
from picture_content import assert_shows_curves
from support import WELLS, python, small_case

from dualporosity.cli.main import main

TIME = """
[time]
report = { first = "0.01 s", last = 3, count = 8, spacing = "log" }
[initial]
fracture_pressure = 1e4
matrix_pressure = 5e4
[probes]
"a,b" = [0.7, 0.9]
"""
SETTINGS = [
    *("--set", "regions.reservoir.fracture_storage=0.3", "regions.reservoir.matrix_storage=1e-4"),
    *("--set", "regions.conduit.production_rate={schedule = [[0, 900], [0.2, 0]]}"),
    *("--set", "fluid.density=0.001"),
]
# Makes each report write a checkpoint, and kills every rank when the last one is halfway through
# the nth.
KILLER = """
import os, signal, sys
from mpi4py import MPI
from dualporosity.cli.main import main
from dualporosity.formats.hdf5 import checksum
from dualporosity.transient import recorder
recorder.CHECKPOINT_INTERVAL, recorder._CHECKPOINT_SHARE = 0.0, float("inf")
left, pids, hashes = int(sys.argv[1]), MPI.COMM_WORLD.allgather(os.getpid()), checksum.block_hashes
def hash_or_die(name, *rest):
    global left
    left -= name == "fields/velocity"
    if not left and os.getpid() == pids[-1]:
        for pid in pids:
            os.kill(pid, signal.SIGKILL)
    return hashes(name, *rest)
checksum.block_hashes = hash_or_die
main(sys.argv[2:])
"""


def history(folder):
    with open(folder / "history.csv", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    case = small_case(folder, extra=TIME)
    with patch.object(sys, "argv", ["dualporosity"]), patch("dualporosity.solution.Solution.plot"):
        assert main(["run", str(case), "--output", str(folder), *SETTINGS]) == 0
    return case


def test_the_files_of_a_run_in_time(whole):
    rows, summary = history(whole.parent), json.loads((whole.parent / "summary.json").read_text())
    assert [float(row["time"]) for row in rows] == summary["case"]["time"]["report"]
    assert float(rows[-1]["mean_pressure.conduit"]) == summary["mean_pressure"]["conduit"]
    assert float(rows[-1]["probes.a,b.pressure"]) == summary["probes"]["a,b"]["pressure"]
    assert summary["cumulative"]["production"] == pytest.approx(900 * 0.2, rel=1e-12)
    frames = ElementTree.parse(whole.parent / "solution.pvd").findall(".//DataSet")
    assert [frame.get("timestep") for frame in frames] == [row["time"] for row in rows]
    assert all((whole.parent / frame.get("file")).exists() for frame in frames)
    assert_shows_curves(whole.parent / "well_test.png", "C0", "C1")


@pytest.mark.parametrize("checkpoint, before, after", [(4, 2, 1), (1, 2, 2)])
def test_a_run_killed_while_it_writes_a_checkpoint(whole, cli, tmp_path, checkpoint, before, after):
    (tmp_path / "summary.json").write_text("of an earlier run")
    arguments = ["run", whole, "--output", tmp_path, "--no-plots", *SETTINGS]
    python(before, "-c", KILLER, checkpoint, *arguments, status=137)
    assert len(history(tmp_path)) == checkpoint and not (tmp_path / "summary.json").exists()
    assert (tmp_path / "earlier-1" / "summary.json").read_text() == "of an earlier run"
    assert len(list(tmp_path.glob(".checkpoint.h5*"))) == 1

    if after == 1:
        cli(*arguments, "--restart")
    else:
        python(after, "-m", "dualporosity", *arguments, "--restart")
    assert not list(tmp_path.glob(".checkpoint.h5*"))
    for ours, theirs in zip(history(tmp_path), history(whole.parent), strict=True):
        for key in theirs:
            if key.startswith(
                ("time", "steps", "outflow", "mean_pressure", "cumulative", "probes")
            ):
                assert float(ours[key]) == pytest.approx(float(theirs[key]), rel=1e-8, abs=1e-8), (
                    key
                )
    assert len(ElementTree.parse(tmp_path / "solution.pvd").findall(".//DataSet")) == 8


def test_a_missing_or_foreign_checkpoint(whole, tmp_path, cli):
    arguments = ["run", whole, "--output", tmp_path, *SETTINGS, "--restart"]
    assert "no such file" in cli(*arguments, status=2)
    arguments += [whole.parent / "checkpoint.h5", "--set", "degree=1"]
    error = python(2, "-m", "dualporosity", *arguments, status=2).stderr
    assert error.count("degree 2, not 1") == 1


@pytest.mark.parametrize("start", ["steady = true", 'file = "out/solution.h5"'])
def test_starting_from_a_steady_solution(cli, tmp_path, start):
    case = small_case(tmp_path, n=16, extra="[output]\ncheckpoint = true\nplots = false\n")
    arguments = ["run", case, "--output", tmp_path / "out"]
    if "file" in start:
        python(2, "-m", "dualporosity", *arguments)
    case.write_text(f"{case.read_text()}[time]\nreport = ['1 day']\n[initial]\n{start}\n")
    cli(*arguments, *SETTINGS[:3])
    (row,) = history(tmp_path / "out")
    flow = WELLS["horizontal", 16][0]
    assert float(row["cumulative.outflow.outlet.conduit"]) == pytest.approx(86400 * flow, rel=1e-8)
    assert (tmp_path / "out" / "solution.h5").exists() == ("file" in start)
