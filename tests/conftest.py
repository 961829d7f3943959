import json
import os
import sys

import numpy as np
import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("PETSC_OPTIONS", "-options_left no")  # PETSc sees pytest's arguments
# Open MPI otherwise looks for a network's hardware, which delays each process by 0.2 s.
os.environ.setdefault("OMPI_MCA_pml", "ob1")

# Each of xdist's workers keeps to one core, with the ranks that it starts. A rank that waits then
# yields to the rank that it waits for, and not to the other worker.
if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
    cores = sorted(os.sched_getaffinity(0))
    workers = int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
    os.sched_setaffinity(0, cores[int(worker.removeprefix("gw")) % len(cores) :: workers])

from hypothesis import settings  # noqa: E402

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def no_einsum_over_an_empty_axis():
    """Fail where the package sums over no terms with einsum, whose zero is then NaN at random.

    NumPy multiplies the empty sum by the first number of an empty array, which is stray memory.
    """
    einsum = np.einsum

    def checked(*arguments, **options):
        result = einsum(*arguments, **options)
        if result.size and any(getattr(each, "size", 1) == 0 for each in arguments):
            caller = sys._getframe(1).f_globals["__name__"]
            assert not caller.startswith("dualporosity"), f"{caller} sums over an empty axis"
        return result

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(np, "einsum", checked)
        yield


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command in this process. Return its summary, or else what it printed."""
    from dualporosity.cli.main import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["dualporosity"])

    def call(*arguments, status=0):
        assert main([str(word) for word in arguments]) == status, capsys.readouterr().err
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    def run(case, *arguments):
        call("run", case, "--output", "out", "--no-plots", *arguments)
        return json.loads((tmp_path / "out" / "summary.json").read_text())

    call.run = run
    return call
