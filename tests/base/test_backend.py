"""The kernel cache on several processors, and builds of Firedrake that cannot work."""

import firedrake as fd
import numpy as np
import pytest
from petsc4py import PETSc
from pyop2 import compilation
from pyop2.configuration import configuration
from support import python

import dualporosity as dp
from dualporosity.backend import preparation as backend
from dualporosity.backend.compiler import library

CODE = "long answer(void) { return 42; }"


@pytest.fixture
def compiled_on(tmp_path, monkeypatch):
    """Give a function that runs a task as if on some processor, and counts the cache's objects."""
    library(CODE, (), (), fd.COMM_WORLD)  # so that PyOP2 knows its compiler
    monkeypatch.setitem(configuration, "cache_dir", str(tmp_path))

    def run(processor, task):
        monkeypatch.setattr(backend, "processor_id", lambda: processor)
        comm = fd.COMM_WORLD.Dup()  # PyOP2 keeps its caches in memory by communicator
        task(comm)
        return len(list(tmp_path.rglob("*.so")))

    return run


def own_code(comm):
    assert library(CODE, (), (), comm).answer() == 42


def firedrakes_code(comm):
    cells = fd.op2.Set(1, comm=comm)
    values = fd.op2.Dat(cells, [0.0])
    kernel = fd.op2.Kernel("static void put(double *x) { x[0] = 42; }", "put")
    fd.op2.par_loop(kernel, cells, values(fd.op2.WRITE))
    assert values.data_ro[0] == 42


@pytest.mark.parametrize("task", [own_code, firedrakes_code])
def test_each_kind_of_processor_gets_objects_of_its_own(compiled_on, task):
    assert [compiled_on(name, task) for name in ("new", "old", "new")] == [1, 2, 2]


def test_objects_for_a_named_architecture_travel(compiled_on, monkeypatch):
    monkeypatch.setattr(compilation.Compiler, "cflags", ("-fPIC", "-O1"))
    assert [compiled_on(name, own_code) for name in ("new", "old")] == [1, 1]


@pytest.mark.parametrize(
    "flags, expected",
    [
        ("-march=native -O3", True),
        ("-march=native -O3 -march=x86-64-v2", False),
        ("-march=x86-64-v2 -march=native", True),
        ("-march=armv8-a -mtune=native", False),
        ("-mcpu=native", True),
        ("-Ofast -xHost", True),
    ],
)
def test_the_flags_that_depend_on_the_processor(flags, expected):
    assert backend.targets_host(flags.split()) == expected


MIXED_JOB = f"""
import sys
from pathlib import Path
import firedrake as fd
import dualporosity
from pyop2 import compilation
from pyop2.configuration import configuration

configuration["cache_dir"] = sys.argv[1]
dualporosity.backend.preparation.processor_id = lambda: f"kind {{fd.COMM_WORLD.rank}}"
if fd.COMM_WORLD.rank == 0:  # so that one rank finds its object, and the other must compile
    compilation.load({CODE!r}, "c", comm=fd.COMM_SELF)
loaded = compilation.load({CODE!r}, "c", comm=fd.COMM_WORLD)
assert loaded.answer() == 42
assert len(set(fd.COMM_WORLD.allgather(loaded._name))) == 2
assert len(list(Path(sys.argv[1]).rglob("*.so"))) == 2
"""


def test_the_ranks_of_one_job_may_have_different_processors(tmp_path):
    (tmp_path / "job.py").write_text(MIXED_JOB)
    python(2, tmp_path / "job.py", tmp_path / "cache")


@pytest.mark.parametrize(
    "scalar, cause", [(np.complex128, "complex numbers"), (np.float32, "single precision")]
)
def test_a_firedrake_without_real_doubles_is_refused(cli, monkeypatch, scalar, cause):
    monkeypatch.setattr(PETSc, "ScalarType", scalar)
    with pytest.raises(dp.InputError, match=f"built for {cause}"):
        _ = dp.Problem
    assert f"built for {cause}" in cli("compile", status=2)
