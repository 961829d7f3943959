"""The same answers on any number of ranks."""

import json

import pytest
from support import HERE, WELLS, python


def run(ranks):
    return json.loads(python(ranks, HERE / "parallel_cases.py").stdout.splitlines()[-1])


@pytest.fixture(scope="module")
def serial():
    return run(1)


@pytest.mark.parametrize("ranks", [3, 8])
def test_ranks_agree(serial, ranks):
    parallel = run(ranks)
    assert parallel["results"]["lopsided direct"][:5] == pytest.approx(
        WELLS["horizontal", 16], rel=1e-8
    )
    for name, values in parallel["results"].items():
        case, _, preset = name.rpartition(" ")
        tolerance = 1e-9 if preset == "direct" else 1e-6
        expected = serial["results"][f"{case} direct"]
        assert values == pytest.approx(expected, rel=tolerance, abs=1e-20), name
    for name, count in parallel["iterations"].items():
        assert count <= (100 if name.endswith("multigrid") else 30), name
    assert parallel["errors"] == serial["errors"] * ranks
    assert parallel["freed"] and parallel["stalls"] == 1
    assert ranks < 8 or parallel["without_conduit"] > 0
