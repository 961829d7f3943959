"""Limits on iterations that follow from measured counts."""

import pytest

import dualporosity as dp

ITERATIVE = ("fieldsplit", "multigrid")


def limit(measured):
    """Allow a little more than was measured, for other processors and versions of Gmsh."""
    return int(1.25 * measured) + 2


def check_iterative_presets(problem, measured, answers):
    """Check that each preset gives the direct `answers`, in about its `measured` iterations."""
    expected = answers(dp.solve(problem, preset="direct"))
    for preset, count in zip(ITERATIVE, measured, strict=True):
        solution = dp.solve(problem, preset=preset)
        assert answers(solution) == pytest.approx(expected, rel=1e-6, abs=0)
        assert solution.iterations <= limit(count) and not solution.warnings
