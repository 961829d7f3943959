"""The iterative presets on resistances and leakances, from nearly open to nearly sealed."""

import pytest
from measured import check_iterative_presets, limit

import dualporosity as dp
from benchmarks import faulted

SHARES = (1e-9, 1, 1e9)
#: For each place and each of those shares, the iterations of `fieldsplit` and `multigrid`.
MEASURED = {
    "fault": [(6, 15), (8, 15), (9, 13)],
    "compartment": [(6, 14), (8, 16), (16, 24)],
    "wall": [(8, 13), (6, 12), (5, 22)],
    "leaky ends": [(7, 15), (7, 15), (6, 12)],
    "river and hole": [(10, 13), (6, 13), (6, 13)],
    "leakage": [(12, 24), (6, 12), (8, 13)],
}


@pytest.mark.parametrize("place", faulted.PLACES)
@pytest.mark.parametrize("share", SHARES)
def test_iterations_are_bounded_and_the_answer_is_the_direct_one(place, share):
    problem = faulted.problem(2, place, share * faulted.ROCK_RESISTANCE)
    check_iterative_presets(problem, MEASURED[place][SHARES.index(share)], faulted.answers)


def test_a_compartment_behind_the_tightest_faults_keeps_its_pressure():
    expected, found = (
        faulted.answers(dp.solve(faulted.problem(2, "compartment", resistance), preset=preset))
        for resistance, preset in ((1e21, "direct"), (1e24, "multigrid"))
    )
    assert found == pytest.approx(expected, rel=1e-7)


def test_a_strong_exchange_between_unlike_continua_does_not_slow_the_smoother():
    problem = faulted.problem(3, "fault", 1e4 * faulted.ROCK_RESISTANCE, degree=1)
    assert dp.solve(problem, preset="fieldsplit").iterations <= limit(13)


def test_a_pass_does_not_dwell_on_the_round_off_of_a_conduit():
    """The matrix hardly flows here, so its residual must fall far below the conduit's."""
    problem = faulted.problem(3, "leakage", 1e-9 * faulted.ROCK_RESISTANCE, degree=1)
    assert dp.solve(problem, preset="fieldsplit").iterations <= limit(16)
