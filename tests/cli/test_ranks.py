"""How the command and scripts end, and what they print, whichever ranks meet trouble."""

import json
import os
import sys
import warnings

import pytest
from support import HERE, python, small_case

from dualporosity.cli import launch
from dualporosity.cli.notices import Warnings

# Runs a statement on some ranks, just before a method is called, and then the command.
MEDDLER = """
import importlib, sys, warnings
from mpi4py import MPI
from dualporosity import InputError, SolverError
from dualporosity.cli import coordination
from dualporosity.cli.main import main
from dualporosity.base.parallel import together
rank = MPI.COMM_WORLD.rank
def before(owner, name, action):
    original = getattr(owner, name)
    setattr(owner, name, lambda *a, **k: (action(), original(*a, **k))[1])
def fail(error, *ranks):
    if rank in ranks:
        raise error
{}
sys.exit(main(sys.argv[1:]))
"""
# A mock of the command's work, so that these tests need not load Firedrake.
WORK = """
import types
from dualporosity.cli import launch
launch.load_firedrake = lambda: None
def work(*arguments):
    {}
sys.modules["dualporosity.cli.run"] = types.SimpleNamespace(opened=work, run=None)
"""


def meddled(ranks, code, folder, *arguments, status):
    arguments = ["run", small_case(folder, n=4), "--output", "out", "--no-plots", *arguments]
    return python(ranks, "-c", MEDDLER.format(code), *arguments, cwd=folder, status=status).stderr


def said(stderr, kind="error"):
    assert "Traceback" not in stderr
    start = f"dualporosity: {kind}: "
    return [line.removeprefix(start) for line in stderr.splitlines() if line.startswith(start)]


@pytest.mark.parametrize(
    "work, status, message",
    [
        ("fail(SolverError('stuck'), 2); MPI.COMM_WORLD.barrier()", 3, "stuck"),
        ("fail(KeyError('k'), 1, 2); MPI.COMM_WORLD.barrier()", 1, "unexpected KeyError: 'k'."),
        ("fail(OSError(5, 'Bad disk', 'f'), 1)", 2, "f: Bad disk"),
        ("fail(MemoryError(), 0, 1, 2)", 3, "out of memory"),
        ("fail(SystemExit(4), 0)", 1, "unexpected SystemExit: 4."),
        ("fail(InputError('the cause'), 2); 1 / 0", 2, "case.toml: the cause"),
        (
            "class Local(Exception): pass\n"
            "    with together(MPI.COMM_WORLD): fail(Local('cannot be pickled'), 1)",
            1,
            "Local: cannot be pickled",
        ),
    ],
)
def test_an_error_on_some_ranks_ends_the_job_with_one_message(tmp_path, work, status, message):
    code = WORK.format(work)
    if "barrier" in work:  # the other ranks never come, so there is no need to wait long
        code += "coordination._PATIENCE = 0.5"
    (line,) = said(meddled(3, code, tmp_path, status=status))
    assert message in line


@pytest.mark.parametrize("ranks, name, status", [((1,), "SIGINT", 130), ((0, 1), "SIGTERM", 143)])
def test_a_signal_inside_a_petsc_callback_ends_all_ranks(tmp_path, ranks, name, status):
    code = f"""
import signal
from dualporosity.solvers import StaticCondensation
signal.signal(signal.SIGINT, signal.default_int_handler)
if rank in {ranks}:
    before(StaticCondensation, "sc_solve", lambda: signal.raise_signal(signal.{name}))
"""
    (line,) = said(meddled(2, code, tmp_path, status=status))
    assert line.startswith("interrupted")


@pytest.mark.parametrize("rank", [0, 1])
def test_a_case_file_that_one_node_lacks(tmp_path, rank):
    code = f"if rank == {rank}: sys.argv[2] = 'absent.toml'"
    (line,) = said(meddled(2, code, tmp_path, status=2))
    assert line.startswith("cannot read absent.toml")


@pytest.mark.parametrize(
    "option, value, status, message",
    [
        ("-ksp_monitor", ":absent/log.txt", 2, "-ksp_monitor: cannot write to absent/log.txt"),
        ("-ksp_monitor", ":/dev/full", 3, "No space left on device"),
        ("-log_view", ":/dev/full", 2, "PETSc could not write its log"),
    ],
)
def test_a_file_that_petsc_opens_on_the_first_rank_alone(tmp_path, option, value, status, message):
    arguments = ["run", small_case(tmp_path, n=4), "--no-plots", option, value]
    (line,) = said(python(2, "-m", "dualporosity", *arguments, cwd=tmp_path, status=status).stderr)
    assert message in line


def test_a_full_disk_under_one_rank_leaves_earlier_results_whole(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "summary.json").write_text("earlier")
    code = """
import resource
from dualporosity import Solution
limit = (1000, resource.getrlimit(resource.RLIMIT_FSIZE)[1])
before(Solution, "write_vtk", lambda: rank and resource.setrlimit(resource.RLIMIT_FSIZE, limit))
"""
    (line,) = said(meddled(2, code, tmp_path, status=2))
    assert "solution_1.vtu: File too large" in line and "those of an earlier run" in line
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    "ranks, variable", [((0, 1), "FIREDRAKE_CACHE_DIR"), ((1,), "PYOP2_CACHE_DIR")]
)
def test_a_kernel_cache_that_cannot_be_written(tmp_path, ranks, variable):
    folder = tmp_path / "case.toml" / "kernels"
    setting = f"""
import os, sys
from mpi4py import MPI
if MPI.COMM_WORLD.rank in {ranks}:
    for name in ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"):
        os.environ.pop(name, None)  # importing Firedrake has set them in the tests' own process
    os.environ["{variable}"] = {str(folder)!r}
from dualporosity.cli.main import main
sys.exit(main())
"""
    done = python(2, "-c", setting, "run", small_case(tmp_path, n=4), cwd=tmp_path, status=2)
    (line,) = said(done.stderr)
    assert str(folder) in line and f"Set {variable} to" in line


def test_an_uncaught_exception_on_one_rank_ends_a_script():
    code = """
import dualporosity
from mpi4py import MPI
if MPI.COMM_WORLD.rank:
    raise ValueError(f"on rank {MPI.COMM_WORLD.rank}")
MPI.COMM_WORLD.barrier()
"""
    assert python(2, "-c", code, status=1).stderr.count("ValueError: on rank 1") == 1


def test_each_warning_is_printed_once_and_kept(tmp_path):
    code = """
from dualporosity import Solution
from dualporosity.case import reading
before(reading, "read_case", lambda: warnings.warn("early"))
before(Solution, "write_vtk", lambda: warnings.warn("everywhere", RuntimeWarning))
before(Solution, "write_vtk", lambda: rank and warnings.warn("on the second rank"))
before(Solution, "write_vtk", lambda: warnings.warn("noise", FutureWarning))
before(Solution, "summary", lambda: rank and (warnings.warn("early"), warnings.warn("late")))
"""
    stderr = meddled(2, code, tmp_path, status=0)
    expected = ["early", "everywhere", "on the second rank", "late"]
    assert stderr.splitlines() == [f"dualporosity: warning: {text}" for text in expected]
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["warnings"] == expected


def test_a_failure_does_not_swallow_warnings(tmp_path):
    work = "rank and warnings.warn('a clue'); fail(SolverError('stuck'), 0, 1)"
    stderr = meddled(2, WORK.format(work), tmp_path, status=3)
    assert (said(stderr, "warning"), said(stderr)) == (["a clue"], ["stuck"])


def test_deprecations_are_noise_unless_they_are_ours(capsys):
    kept = Warnings()
    with kept.catching():
        warnings.simplefilter("always")
        warnings.warn("old", DeprecationWarning, stacklevel=1)
        warnings.warn("pkg_resources is deprecated as an API", stacklevel=1)
        ours = {"__name__": "dualporosity.base.files", "warnings": warnings}
        exec("warnings.warn('deprecated/k.csv is not Unicode')", ours)
    assert kept.printed == ["deprecated/k.csv is not Unicode"]
    assert said(capsys.readouterr().err, "warning") == kept.printed


@pytest.mark.parametrize(
    "variables, rank",
    [
        ("", None),
        ("PMI_RANK=", None),
        ("PALS_RANKID=3", 3),
        ("ALPS_APP_PE=0", 0),
        ("SLURM_PROCID=5 SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=8", 5),
        ("SLURM_PROCID=0 SLURM_STEP_ID=2 SLURM_STEP_NUM_TASKS=8", 0),
        ("SLURM_PROCID=0 SLURM_STEP_ID=2 SLURM_STEP_NUM_TASKS=1 SLURM_NTASKS=8", None),
        ("SLURM_PROCID=0 SLURM_NTASKS=8", None),  # in a batch script
        ("SLURM_NTASKS=8", None),  # in salloc's shell
        ("SLURM_PROCID=0 SLURM_NTASKS=8 SLURM_STEP_ID=4294967290", None),  # in its interactive step
        ("SLURM_PROCID=0 SLURM_NTASKS=8 SLURM_STEP_ID=0 SLURM_PTY_PORT=1", None),
        ("SLURM_PROCID=1 SLURM_STEP_ID=0 OMPI_COMM_WORLD_RANK=7", 7),  # mpiexec in a job
    ],
)
def test_the_rank_under_each_launcher(monkeypatch, variables, rank):
    monkeypatch.setattr(os, "environ", dict(pair.split("=") for pair in variables.split()))
    monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)
    assert launch.launcher_rank() == rank and launch.is_first() == (not rank)


def test_what_grows_with_the_mesh_goes_past_the_limit_of_mpi(tmp_path):
    """The limit is lowered from 2 GiB, and mpi4py's own calls are made to keep to it."""
    code = """
import pickle, sys
sys.path.insert(0, sys.argv[1])
import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
import dualporosity as dp
from support import well
import firedrake as fd

def dumps(item, *rest):
    data = pickle.dumps(item, *rest)
    assert len(data) < 2000, "this message grows with the mesh"
    return data

problem = well(n=16)
solution = dp.solve(problem)
pkl5._bigmpi.blocksize = 2000
MPI.pickle.__init__(dumps, pickle.loads)
solution.save("s.h5")
loaded = dp.Solution.load("s.h5", well(n=16))
assert np.array_equal(loaded.pressure.dat.data, solution.pressure.dat.data)
shared = dp.base.parallel.on_root(MPI.COMM_WORLD, lambda: np.arange(1000))
cells = dp.Domain(fd.UnitSquareMesh(20, 20)).cells
index = cells.index
assert np.diff(cells.corners[np.argsort(index), :, 0].mean(axis=1)).min() > -1e-12
print(shared.sum(), MPI.COMM_WORLD.allreduce(int(index.sum())))
"""
    printed = python(2, "-c", code, HERE, cwd=tmp_path).stdout
    assert printed.count("499500") == printed.count(str(sum(range(800)))) == 2
