"""Flow in r and z, matrix blocks and a fit's short cut give the same on any number of ranks."""

import json

import numpy as np
import pytest
from support import HERE, python


def run(ranks):
    done = python(ranks, "-m", "tests.parallel_aquifer", cwd=HERE.parent)  # beside benchmarks/
    return json.loads(done.stdout.splitlines()[-1])


def test_ranks_agree():
    serial, parallel = run(1), run(3)
    assert parallel["warnings"] == serial["warnings"] != []
    for name, rows in serial["runs"].items():
        assert parallel["runs"][name] == pytest.approx(np.array(rows), rel=1e-7, abs=0), name
    for name, fit in serial["fits"].items():
        other = parallel["fits"][name]
        assert fit["method"] == other["method"] == "projection", name
        values, errors = np.transpose(fit["estimates"])
        other_values, other_errors = np.transpose(other["estimates"])
        assert (abs(other_values - values) < 0.01 * errors).all(), name
        assert other_errors == pytest.approx(errors, rel=1e-3, abs=0), name
