"""Macrofractures give the same answers, and the same errors, on any number of ranks."""

import json

import pytest
from support import HERE, python


def test_ranks_agree():
    serial, parallel = (
        json.loads(python(ranks, HERE / "parallel_fractures.py").stdout.splitlines()[-1])
        for ranks in (1, 3)
    )
    errors = serial.pop("errors")
    assert parallel.pop("errors") == 3 * errors and "both a fault" in errors[0]
    for name, numbers in serial.items():
        assert parallel[name] == pytest.approx(numbers, rel=1e-7), name
