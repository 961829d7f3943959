"""Tracers give the same answers and errors on any number of ranks, and restart on any other."""

import json

import pytest
from support import HERE, python


def test_ranks_agree(tmp_path):
    def run(ranks, *folders):
        folders[0].mkdir()
        printed = python(ranks, HERE / "parallel_tracers.py", *folders).stdout
        return json.loads(printed.splitlines()[-1])

    parallel = run(3, tmp_path / "three")
    serial = run(1, tmp_path / "one", tmp_path / "three")
    errors = serial.pop("errors")
    assert parallel.pop("errors") == 3 * errors and "at most 1" in errors[0]
    iterative, direct = parallel.pop("iterative"), serial["iterative"]
    assert abs(iterative["imbalance"]) < 1e-10 * iterative["injected"]
    assert iterative["at"]["pump"] == pytest.approx(direct["at"]["pump"], rel=1e-5)
    for name, numbers in parallel.items():
        assert abs(numbers["tracers.dye.imbalance"]) < 1e-10 * numbers["tracers.dye.injected"]
        assert serial[f"{name}, restarted"] == pytest.approx(numbers, rel=1e-5, abs=1e-8), name
        assert serial[name] == pytest.approx(numbers, rel=1e-5, abs=1e-8), name
