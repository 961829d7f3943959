"""The iterative presets on resistances and leakances, from nearly open to nearly sealed."""

import pytest

import dualporosity as dp
from benchmarks import faulted

LIMITS = {"fieldsplit": 35, "multigrid": 70}
CASES = [(place, 2, 2, share) for place in faulted.PLACES for share in (1e-9, 1, 1e9)]
CASES.append(("wall", 3, 1, 1e3))


@pytest.mark.parametrize("place, dim, degree, share", CASES)
def test_iterations_are_bounded_and_the_answer_is_the_direct_one(place, dim, degree, share):
    problem = faulted.problem(dim, place, share * faulted.ROCK_RESISTANCE, degree)
    expected = faulted.answers(dp.solve(problem, preset="direct"))
    for preset, limit in LIMITS.items():
        solution = dp.solve(problem, preset=preset)
        assert solution.iterations <= limit and not solution.warnings
        assert faulted.answers(solution) == pytest.approx(expected, rel=1e-6, abs=0)


def test_a_compartment_behind_the_faintest_faults_keeps_its_pressure():
    expected, found = (
        faulted.answers(dp.solve(faulted.problem(2, "compartment", resistance), preset=preset))
        for resistance, preset in ((1e21, "direct"), (1e24, "multigrid"))
    )
    assert found == pytest.approx(expected, rel=1e-7)
