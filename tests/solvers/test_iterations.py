"""The iteration counts of the iterative presets."""

from dataclasses import replace

import pytest
from dualporosity.demos import random_rock, wellbore
from support import contrast, rock, well

import dualporosity as dp
from benchmarks import iterations

LIMITS = {"fieldsplit": 30, "multigrid": 100}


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
#: In tight rock the first guess is far above the flow, so the conduit's residual must fall by more
#: than one run of FGMRES can give. That must not stall the solver.
STRICTER_LIMITS = {("3D tight rock", "multigrid"): 25}


@pytest.mark.parametrize("name", HARD)
def test_iterations_are_bounded_and_the_answer_is_the_direct_one(name):
    problem = HARD[name]()
    direct = dp.solve(problem, preset="direct")
    for preset, limit in LIMITS.items():
        solution = dp.solve(problem, preset=preset)
        assert solution.iterations <= STRICTER_LIMITS.get((name, preset), limit)
        ours, theirs = ([s.interface_flow, *s.mean_pressure.values()] for s in (solution, direct))
        assert ours == pytest.approx(theirs, rel=1e-6, abs=0)
        assert solution.exchange == pytest.approx(direct.exchange, rel=1e-6, abs=0)


@pytest.mark.parametrize("preset", LIMITS)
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
