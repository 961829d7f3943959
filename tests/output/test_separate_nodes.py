"""Ranks that do not share a folder, a group inside the mesh, and a picture that fails on one."""

import json

from support import HERE, python


def test_nothing_is_lost_on_two_ranks(tmp_path):
    stderr = python(2, HERE / "output" / "separate_nodes.py", HERE, cwd=tmp_path).stderr
    assert stderr.count("all checks passed") == 2
    assert stderr.count("rank 1 has read another case than rank 0") == 1
    (warning,) = json.loads((tmp_path / "node0/last/summary.json").read_text())["warnings"]
    assert warning.startswith("last/solution.png could not be drawn") and stderr.count(warning) == 1
