"""The paper's Example 1."""

import firedrake as fd
import numpy as np
import pytest
from dualporosity.demos.manufactured import TABLES, errors, exact_solution, problem, study

import dualporosity as dp

COLUMNS = [column for columns in TABLES.values() for column in columns]
# From the independent NGSolve implementation, by degree and number of cells.
REFERENCE = {
    2: {
        32: "5.80e-4 2.06e-2 1.78e-2 2.26e-3 6.54e-3 6.30e-2 1.81e-2 1.03e-2 5.07e-1",
        512: "9.02e-6 1.19e-3 1.12e-3 3.59e-5 4.12e-4 3.96e-3 3.09e-4 6.72e-4 3.32e-2",
        8192: "1.42e-7 7.09e-5 6.98e-5 5.62e-7 2.58e-5 2.48e-4 4.88e-6 4.21e-5 2.08e-3",
    },
    3: {
        32: "2.79e-5 2.36e-3 1.23e-3 1.07e-4 4.28e-4 4.12e-3 2.32e-3 1.72e-3 8.47e-2",
        512: "1.11e-7 2.41e-5 1.92e-5 4.19e-7 6.73e-6 6.47e-5 9.41e-6 2.80e-5 1.38e-3",
        8192: "4.37e-10 3.52e-7 2.99e-7 1.63e-9 1.05e-7 1.01e-6 3.69e-8 4.39e-7 2.16e-5",
    },
}


def assert_optimal(results, degree, dim, margin):
    (few, coarse), (many, fine) = list(results.items())[-2:]
    for column in COLUMNS:
        rate = dim * np.log(coarse[column] / fine[column]) / np.log(many / few)
        assert rate > degree + column.startswith("u") - margin, column


@pytest.mark.parametrize("degree", [2, 3])
def test_errors_match_the_reference(degree):
    results = study("square", degree, [4, 16, 64])
    for cells, row in REFERENCE[degree].items():
        expected = [float(number) for number in row.split()]
        assert [results[cells][column] for column in COLUMNS] == pytest.approx(expected, rel=0.05)
    assert_optimal(results, degree, 2, 0.05)


@pytest.mark.parametrize("degree, sizes", [(1, [16, 32]), (4, [8, 16])])
def test_other_degrees_converge(degree, sizes):
    assert_optimal(study("square", degree, sizes), degree, 2, 0.15)


def test_rates_are_optimal_in_3d():
    assert_optimal(study("cube", 2, [4, 8]), 2, 3, 0.25)


@pytest.mark.parametrize("size", [0.01, 10])
def test_a_wall_that_varies_keeps_the_rates(size):
    results = {}
    for n in (8, 16):
        domain = dp.Domain(dp.reference_mesh("square", n))
        (velocity, pressure), resistance = (
            exact_solution(domain)["conduit"],
            size * (1 + domain.x[0]),
        )
        walled, loss = problem(domain, 2), -resistance * velocity[1]
        force = walled.regions["conduit"].force + fd.grad(loss)
        walled.regions["conduit"] = dp.Conduit(force=force, wall_resistance=resistance)
        solution = dp.solve(walled)
        square = fd.assemble(
            (solution.pressure - pressure - loss) ** 2 * domain.dx("conduit")(degree=8)
        )
        results[domain.cell_count] = errors(solution) | {"p^s": square**0.5}
    assert_optimal(results, 2, 2, 0.15)
