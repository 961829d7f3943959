"""The iteration counts of the iterative presets."""

from dataclasses import replace

import pytest
from dualporosity.demos import random_rock, wellbore
from measured import ITERATIVE, check_iterative_presets
from support import contrast, rock, well

import dualporosity as dp
from benchmarks import iterations


def long_conduit(dim=2, degree=2, **changes):
    return iterations.well(iterations.mesh(f"long{dim}d", 1), degree, **changes)


TIGHT = {"fracture_mobility": 1e-12, "matrix_mobility": 1e-18}
HARD = {
    "k=1": lambda: well(n=16, degree=1),
    "k=3": lambda: well(n=16, degree=3),
    "open rock": lambda: well(n=16, fracture_mobility=1.0, matrix_mobility=1.0),
    "tight rock": lambda: well(n=16, **TIGHT),
    "weak exchange": lambda: well(n=16, shape_factor=1e-6),
    "strong exchange": lambda: well(n=16, shape_factor=1e9),
    "example 3": lambda: random_rock.problem("horizontal", 16),
    "contrast 1e6": lambda: contrast(well(n=16), 1e6),
    "long conduit": long_conduit,
    "long conduit in tight rock": lambda: long_conduit(**TIGHT),
    "no outlet": lambda: well(n=16, conduit={"production_rate": 1e-8}, outlet={}, **TIGHT),
    "plane of symmetry": lambda: well(
        n=16, conduit={"production_rate": 1.0}, outlet={"symmetry": True}
    ),
    "3D long conduit": lambda: long_conduit(3, degree=1),
    "3D k=1": lambda: well("well3d", 4, degree=1),
    "3D strong exchange between equals": lambda: well(
        "well3d", 4, degree=3, shape_factor=1e6, matrix_mobility=0.1
    ),
    "3D tight rock": lambda: well("well3d", 4, **TIGHT),
    "3D contrast 1e6": lambda: contrast(well("well3d", 4), 1e6),
    "round wellbore in real rock": lambda: wellbore.problem(0.1),
    "cube": lambda: well("cube", 4),
}
#: The iterations of `fieldsplit` and `multigrid`.
MEASURED = {
    "k=1": (8, 9),
    "k=3": (12, 16),
    "open rock": (11, 15),
    "tight rock": (7, 11),
    "weak exchange": (11, 13),
    "strong exchange": (8, 9),
    "example 3": (11, 13),
    "contrast 1e6": (12, 15),
    "long conduit": (13, 15),
    "long conduit in tight rock": (7, 28),
    "no outlet": (7, 8),
    "plane of symmetry": (9, 11),
    "3D long conduit": (15, 21),
    "3D k=1": (10, 11),
    "3D strong exchange between equals": (12, 13),
    # The first guess is far above the flow here, so the conduit's residual must fall by more than
    # one pass of FGMRES can give. `multigrid` takes 20, but is held to 25 so that a stall shows.
    "3D tight rock": (12, 19),
    "3D contrast 1e6": (16, 21),
    "round wellbore in real rock": (15, 17),
    "cube": (10, 14),
}


def answers(solution):
    return [solution.interface_flow, solution.exchange, *solution.mean_pressure.values()]


@pytest.mark.parametrize("name", HARD)
def test_iterations_are_bounded_and_the_answer_is_the_direct_one(name):
    check_iterative_presets(HARD[name](), MEASURED[name], answers)


@pytest.mark.parametrize("preset", ITERATIVE)
def test_iterations_are_flat_under_refinement_and_blind_to_units(preset):
    coarse, fine = (dp.solve(well(n=n), preset=preset) for n in (16, 48))
    assert fine.iterations <= coarse.iterations + 4
    # The same problem in millimetres and kilopascals.
    data = dp.reference_mesh("horizontal", 16)
    problem = dp.Problem(
        replace(data, points=1e3 * data.points),
        viscosity=1e-6,
        regions={
            "conduit": dp.Conduit(),
            "reservoir": rock(
                fracture_mobility=1e8,
                matrix_mobility=1e4,
                shape_factor=0.9e-6,
                slip_coefficient=1e3**0.5,
            ),
        },
        boundaries={
            "outlet": dp.Boundary(pressure=0),
            "farfield": dp.Boundary(fracture_pressure=10, matrix_pressure=50),
        },
    )
    scaled = dp.solve(problem, preset=preset)
    assert abs(scaled.iterations - coarse.iterations) <= 1
    assert scaled.interface_flow == pytest.approx(1e6 * coarse.interface_flow, rel=1e-7)


@pytest.mark.filterwarnings("ignore:PETSc did not use")
def test_treating_short_and_long_pressure_waves_apart_halves_the_coarse_iterations():
    def coarse_iterations(options):
        problem = well("square", 48, degree=1)
        solver = dp.Solver(problem, preset="multigrid", solver_parameters=options)
        solver.solve()
        pc = solver.ksp.pc.getPythonContext().condensed_ksp.pc
        return pc.getMGCoarseSolve().getIterationNumber()

    plain = {"condensed_field_mg_coarse_fieldsplit_conduit_fieldsplit_pressure_pc_type": "gamg"}
    assert coarse_iterations({}) <= coarse_iterations(plain) / 2
