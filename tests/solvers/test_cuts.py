"""The iterative presets on resistances and leakances, from nearly open to nearly sealed."""

import pytest

import dualporosity as dp
from benchmarks import faulted

LIMITS = {"fieldsplit": 35, "multigrid": 70}


@pytest.mark.parametrize("place", faulted.PLACES)
@pytest.mark.parametrize("share", [1e-9, 1, 1e9])
def test_iterations_are_bounded_and_the_answer_is_the_direct_one(place, share):
    problem = faulted.problem(2, place, share * faulted.ROCK_RESISTANCE)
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


def test_a_strong_exchange_between_unlike_continua_does_not_slow_the_smoother():
    problem = faulted.problem(3, "fault", 1e4 * faulted.ROCK_RESISTANCE, degree=1)
    assert dp.solve(problem, preset="fieldsplit").iterations <= 25


def test_a_pass_does_not_dwell_on_the_round_off_of_a_conduit():
    """The matrix hardly flows here, so its residual must fall far below the conduit's."""
    problem = faulted.problem(3, "leakage", 1e-9 * faulted.ROCK_RESISTANCE, degree=1)
    assert dp.solve(problem, preset="fieldsplit").iterations <= LIMITS["fieldsplit"]
