"""Tracers give the same answers and errors on any number of ranks, and restart on any other."""

import json

import pytest
from parallel_tracers import errors, pumped, run, steady, transient
from support import HERE, python


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("checkpoints")


@pytest.fixture(scope="module")
def parallel(folder):
    return json.loads(python(3, HERE / "parallel_tracers.py", folder).stdout.splitlines()[-1])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("make", [steady, transient])
def test_ranks_agree_and_restart_each_others_runs(parallel, folder, make):
    numbers = parallel[make.__name__]
    assert abs(numbers["tracers.dye.imbalance"]) < 1e-10 * numbers["tracers.dye.injected"]
    for restart in (None, folder / f"{make.__name__}.h5"):
        assert run(make, restart) == pytest.approx(numbers, rel=1e-5, abs=1e-8)


def test_additive_schwarz_on_three_ranks_gives_the_direct_result(parallel):
    dye = parallel["iterative"]
    assert abs(dye["imbalance"]) < 1e-10 * dye["injected"]
    assert dye["at"]["pump"] == pytest.approx(pumped("lu")["at"]["pump"], rel=1e-5)


def test_all_ranks_raise_the_same_error(parallel):
    (message,) = errors()
    assert parallel["errors"] == 3 * [message] and "at most 1" in message
