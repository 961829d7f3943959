"""Gravel inside shale."""

import numpy as np
import pytest
from support import lens

import dualporosity as dp

PRESETS = ["direct", "fieldsplit", "multigrid"]


def through(solution):
    return [-sum(solution.outflow["x0"].values()), sum(solution.outflow["x1"].values())]


def perfect_conductor(**settings):
    """Extrapolate from mild contrasts, where round-off is no trouble: the flow goes as a - b/c."""
    first, second = (through(dp.solve(lens(c, **settings)))[1] for c in (1e5, 2e5))
    return 2 * second - first


@pytest.mark.parametrize(
    "settings",
    [{}, {"dim": 3}, {"count": 4}, {"in_matrix": True, "shape_factor": 10}, {"cavity": True}],
    ids=str,
)
def test_a_lens_gives_the_flow_of_a_perfect_conductor(settings):
    expected = perfect_conductor(**settings)
    for preset in PRESETS:
        solution = dp.solve(lens(1e13, **settings), preset=preset)
        assert through(solution) == pytest.approx([expected] * 2, rel=1e-7, abs=0)
        assert abs(solution.exchange) < 1e-7 * expected and not solution.warnings


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("contrast", [1e7, 1e11, 1e13])
def test_layers_in_series_with_gravel_at_the_outlet_and_in_the_middle(preset, contrast):
    problem = lens(1)
    cells = problem.domain.cells
    centres = np.empty(cells.count)
    centres[cells.index] = cells.corners[..., 0].mean(axis=1)
    gravel = (abs(centres - 1) < 0.2) | (centres > 1.8)
    rock = dp.Reservoir(
        fracture_permeability=np.where(gravel, 1e-21 * contrast, 1e-21),
        matrix_permeability=1e-21,
        shape_factor=0,
    )
    problem.regions = dict.fromkeys(problem.regions, rock)
    solution = dp.solve(problem, preset=preset)
    speed = 1e-18 * 1e5 / (1.4 + 0.6 / contrast)
    assert through(solution) == pytest.approx([speed] * 2, rel=1e-6, abs=0)
    assert solution.at([1.01, 0.52])["velocity"] == pytest.approx([speed, 0], abs=1e-6 * speed)


def test_a_lens_in_time_balances_its_storage():
    problem = lens(1e13, storage=1e-10)
    start = dp.Initial(fracture_pressure=0, matrix_pressure=0)
    (solution,) = dp.Simulation(problem, report=[1e8], initial=start, step=2.5e7)
    stored = 1e-10 * 2 * solution.mean_pressure["fracture"]
    assert -solution.cumulative["total_outflow"] == pytest.approx(stored, rel=1e-8, abs=0)


def test_a_contrast_past_all_digits_is_flagged():
    with pytest.warns(UserWarning) as caught:
        solution = dp.solve(lens(1e30, count=4), preset="direct")
    assert [str(each.message) for each in caught] == solution.warnings
    assert "the fracture flow does not balance" in solution.warnings[0]
    assert "lessen the greatest contrasts" in solution.warnings[0]
