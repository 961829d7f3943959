"""Nonlinear terms, stores and a varying thickness give the same answers on any number of ranks."""

import json

import pytest
from support import HERE, python


def test_ranks_agree_and_share_checkpoints(tmp_path):
    def run(ranks, *files):
        done = python(ranks, HERE / "parallel_terms.py", *files, cwd=tmp_path)
        return json.loads(done.stdout.splitlines()[-1])

    serial, parallel = run(1, "one.h5"), run(3, "three.h5", "one.h5")
    assert parallel["steady"] == pytest.approx(serial["steady"], rel=1e-9)
    assert parallel["whole"] == pytest.approx(serial["whole"], rel=1e-8)
    assert parallel["restarted"] == pytest.approx(serial["whole"], rel=1e-8)
    assert parallel["errors"] == 3 * serial["errors"] and "NaN or infinite" in serial["errors"][0]
