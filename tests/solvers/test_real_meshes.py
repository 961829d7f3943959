"""The iterative presets on graded, stretched and unstructured meshes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from dualporosity.demos import wellbore
from dualporosity.solvers.multilevel import stretched
from measured import ITERATIVE, check_iterative_presets, limit
from support import REST

import dualporosity as dp
from benchmarks.real_meshes import graded_well, layered_field, obstacles


def anisotropic(ratio):
    problem = wellbore.problem(0.1)
    rock = problem.regions["rock"]
    problem.regions["rock"] = replace(rock, fracture_permeability=[1e-13, 1e-13, ratio * 1e-13])
    return problem


@cache
def direct_answers_on_long_cells():
    return answers(dp.solve(graded_well(1, 20, steps=2), preset="direct"))


def with_a_dead_layer():
    problem = layered_field(1, sides=8, layers=3)
    cells, live = problem.domain.cells, np.empty((problem.domain.cell_count, 1))
    live[cells.index, 0] = np.where(abs(cells.corners[..., 2].mean(axis=1) - 0.75) < 0.25, 1e-15, 1)
    rock = problem.regions["rock"]
    problem.regions["rock"] = replace(rock, fracture_permeability=live * rock.fracture_permeability)
    return problem


#: Each problem, with its iterations of `fieldsplit` and `multigrid`.
PROBLEMS = {
    "a dead layer along the well": (with_a_dead_layer, (18, 27)),
    "field, k = 1": (lambda: layered_field(1), (18, 20)),
    "field, k = 3": (lambda: layered_field(3, sides=8, layers=2), (19, 21)),
    "short cells": (lambda: graded_well(1, 0.2, steps=3), (15, 16)),
    "long cells": (lambda: graded_well(2, 100, steps=3), (8, 13)),
    "obstacles, k = 1": (lambda: obstacles(1), (14, 18)),
    "no vertical permeability": (lambda: anisotropic(1e-6), (11, 13)),
}


def answers(solution):
    rate = max(flows["conduit"] for flows in solution.outflow.values())
    return [rate, solution.mean_pressure["fracture"]]


@pytest.mark.parametrize("name", PROBLEMS)
def test_iterations_are_bounded_and_the_answer_is_the_direct_one(name):
    make, measured = PROBLEMS[name]
    check_iterative_presets(make(), measured, answers)


def test_a_uniform_field_gives_thiems_rate():
    problem = layered_field(2, layers=2)
    problem.regions["rock"] = dp.Reservoir(
        fracture_permeability=1e-13, matrix_permeability=1e-18, shape_factor=1
    )
    thiem = 2 * np.pi * 1e-10 * 1e6 / np.log(500 / 0.1)
    assert dp.solve(problem).outflow["wellhead"]["conduit"] == pytest.approx(thiem, rel=0.005)


def test_the_smoother_follows_a_rock_that_turns_anisotropic():
    problem = anisotropic(1)
    solver = dp.Solver(problem, preset="fieldsplit")
    solver.solve()
    problem.regions = anisotropic(1e-4).regions
    assert solver.solve().iterations == dp.solve(problem, preset="fieldsplit").iterations


def test_a_factorisation_that_costs_too_much_is_left_out(monkeypatch):
    problem = anisotropic(1e-2)
    exact = dp.solve(problem, preset="fieldsplit")
    monkeypatch.setattr(stretched, "_MOST_WORK", 10)
    swept = dp.solve(problem, preset="fieldsplit")
    assert exact.iterations <= limit(12) < swept.iterations
    assert answers(swept) == pytest.approx(answers(exact), rel=1e-6, abs=0)


@pytest.mark.parametrize("method", ["richardson", "chebyshev"])
def test_the_user_may_choose_the_method_that_smooths_stretched_rock(method):
    problem = graded_well(1, 20, steps=2)
    options = {"condensed_field_mg_levels_fieldsplit_reservoir_ksp_type": method}
    solution = dp.solve(problem, preset="fieldsplit", solver_parameters=options)
    assert answers(solution) == pytest.approx(direct_answers_on_long_cells(), rel=1e-6, abs=0)
    assert solution.iterations <= limit(8)


def test_stretched_cells_in_time():
    problem = graded_well(1, 20, steps=2)
    rock = problem.regions["reservoir"]
    problem.regions["reservoir"] = replace(rock, fracture_storage=1e-10, matrix_storage=1e-9)
    direct, *others = (
        [
            answers(s)
            for s in dp.Simulation(problem, report=[30, 1e4], initial=REST, step=5e3, preset=p)
        ]
        for p in ("direct", *ITERATIVE)
    )
    assert np.array(others) == pytest.approx(np.array([direct] * 2), rel=1e-6)
