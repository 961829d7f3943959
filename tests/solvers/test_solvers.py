"""Static condensation, its options and its reuse."""

from functools import cache
from itertools import islice

import firedrake as fd
import numpy as np
import pytest
from dualporosity.solvers import StaticCondensation
from dualporosity.solvers.condensation.facet_matrix import FacetMatrix
from dualporosity.solvers.multilevel.coarse_level import _rigid_motions
from firedrake.petsc import PETSc
from pyop2 import compilation
from scipy.linalg import subspace_angles
from scipy.sparse import csr_array
from support import contrast, headline, rock, well
from ufl import as_vector, sin

import dualporosity as dp
from benchmarks.convection import convection
from dualporosity.physics.fields import At, Field, Symbols
from dualporosity.physics.term import Role
from dualporosity.physics.terms import darcy, exchange, stokes
from dualporosity.solving import planning


def planned_preset(problem):
    """Return the preset that `auto` would choose."""
    return dp.Solver(problem)._solver.set_up.plan.preset


def condensation(solver):
    """Return the `StaticCondensation` of a solver that has solved."""
    return solver.ksp.pc.getPythonContext()


@cache
def direct_headline(viscosity=1e-3, **changes):
    problem = well(**changes)
    problem.viscosity = viscosity
    return headline(dp.solve(problem, preset="direct"))


class Rim:
    """All facets of a cell, as plain Slate spells them."""

    def __rmul__(self, integrand):
        return integrand * fd.ds + integrand("+") * fd.dS


def test_the_staged_elimination_equals_plain_slate():
    problem = well(n=4, outlet={"traction": [0, 0]}, farfield={"fracture_pressure": 1})
    solver = dp.Solver(problem)
    solver.solve()
    context = condensation(solver)
    assert isinstance(context, fd.SCPC) and isinstance(context, StaticCondensation)

    mesh = problem.domain.mesh
    V, Q = fd.VectorFunctionSpace(mesh, "DG", 2), fd.FunctionSpace(mesh, "DG", 1)
    T, U = (
        fd.FunctionSpace(mesh, "HDiv Trace", 2),
        fd.VectorFunctionSpace(mesh, "HDiv Trace", 2, dim=3),
    )

    def arguments(space):
        return fd.TrialFunctions(space), fd.TestFunctions(space)

    def left(term, continuum, values, **fields):
        """A term's form on plain arguments. Mass balances change their sign."""
        symbols = {
            Field(name, kind): Symbols(trial, -test if kind[0] == "p" else test, trial)
            for name, pairs in fields.items()
            for kind, trial, test in zip(("u", "p", "p_bar", "u_bar"), *pairs, strict=False)
        }
        measures = fd.dx(domain=mesh), Rim()
        absent = Symbols(None, None, None)
        return term.left(At(continuum, lambda f: symbols.get(f, absent), None, 2, measures, values))

    free = [(u, p, t[2], as_vector([t[0], t[1]])) for u, p, t in arguments(V * Q * U)]
    both = arguments(V * Q * V * Q * T * T)
    porous = {
        "fracture": [(u, p, t) for u, p, _, _, t, _ in both],
        "matrix": [(u, p, t) for _, _, u, p, _, t in both],
    }
    fluid = {"viscosity": 1e-3, "least_penalty": 0}
    whole = [
        (left(*stokes.TERMS, "conduit", fluid, conduit=free), 2),
        (
            left(darcy.FRACTURES, "fracture", {Role.RESISTANCE: 1e1}, **porous)
            + left(darcy.MATRIX, "matrix", {Role.RESISTANCE: 1e5}, **porous)
            + left(*exchange.TERMS, "matrix", {Role.TRANSFER: 0.9e-5}, **porous),
            4,
        ),
    ]
    for elimination, (form, c) in zip(context.operator.eliminations, whole, strict=True):
        A = fd.Tensor(form).blocks
        schur = A[c:, c:] - A[c:, :c] * A[:c, :c].inv * A[:c, c:]
        plain = fd.assemble(schur, mat_type="aij").petscmat.convert("dense").getDenseArray()
        cells = np.arange(problem.domain.cells.count)
        nodes = T.cell_node_map().values[cells]
        index = (
            (3 * nodes[..., None] + range(3)).reshape(len(cells), -1)
            if c == 2
            else np.hstack([nodes, nodes + T.dim()])
        )
        ours = np.concatenate([values for _, _, values in elimination.condense()])
        # Between two facets of one cell, the assembled matrix holds that cell's entry alone.
        facet = np.arange(27) // 9 if c == 2 else np.arange(18) % 9 // 3
        apart = facet[:, None] != facet
        for cell, matrix in zip(elimination.part.cells, ours, strict=True):
            scale = np.sqrt(abs(np.outer(matrix.diagonal(), matrix.diagonal())))
            difference = (plain[np.ix_(index[cell], index[cell])] - matrix) / scale
            assert abs(difference[apart]).max() < 1e-10


@pytest.mark.parametrize("terms", [[], [convection([0.01, 0.002])]])
def test_the_preconditioner_inverts_the_uncondensed_operator(terms):
    problem = well(conduit={"production_rate": 1.0}, outlet={"outflow_rate": 2.0})
    problem.terms = terms
    solver = dp.Solver(problem)
    solver.solve()
    operator = solver.ksp.getOperators()[0]
    x, b = operator.createVecs()
    x.array[:] = np.random.default_rng(1).normal(size=x.getLocalSize())
    operator.mult(x, b)
    y = x.duplicate()
    solver.ksp.pc.apply(b, y)
    assert y.array == pytest.approx(x.array, abs=1e-5)


def test_an_unconverged_solve_is_an_error_that_says_what_to_try():
    for options in ({"ksp_max_it": 3}, {"ksp_type": "preonly", "pc_type": "jacobi"}):
        with pytest.raises(dp.SolverError, match="did not converge.*Try"):
            dp.solve(well(), preset="fieldsplit", solver_parameters={"condensed_field": options})


def test_the_command_line_overrides_the_dictionary_which_overrides_the_preset():
    def iterations():
        loose = {"condensed_field_ksp_rtol": 1e-3}
        return dp.solve(
            well(), preset="fieldsplit", solver_parameters=loose, options_prefix="mine_"
        ).iterations

    few, database = iterations(), PETSc.Options()
    database["mine_condensed_field_ksp_rtol"] = 1e-12
    try:
        assert few < dp.solve(well(), preset="fieldsplit").iterations < iterations()
    finally:
        del database["mine_condensed_field_ksp_rtol"]
    assert not [name for name in database.getAll() if "condensed_field" in name]


def test_bad_and_unused_options_are_reported():
    with pytest.raises(dp.InputError, match="gmers"):
        dp.solve(well(), solver_parameters={"condensed_field_ksp_type": "gmers"})
    with pytest.warns(UserWarning, match="options: condensed_field_ksp_rtoll$"):
        options = {"ksp_rtoll": 1e-3, "mg_levels_fieldsplit_reservoir_pc_sor_its": 3}
        dp.solve(well(), preset="fieldsplit", solver_parameters={"condensed_field": options})


def test_the_splits_can_be_on_top_with_multigrid_inside():
    inner = {"ksp_type": "preonly", "pc_type": "mg", "mg_levels_pc_type": "sor"}
    factor = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    options = {"pc_type": "fieldsplit", "fieldsplit_reservoir": inner, "fieldsplit_conduit": factor}
    solution = dp.solve(well(), preset="fieldsplit", solver_parameters={"condensed_field": options})
    assert headline(solution) == pytest.approx(direct_headline(), rel=1e-6)


LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


@pytest.mark.parametrize(
    "preset, options",
    [
        ("direct", {"pc_type": "lu"}),
        ("direct", {"pc_factor_mat_solver_type": "petsc"}),
        ("fieldsplit", LU),
        ("fieldsplit", {"mg_levels_fieldsplit_conduit": LU}),
        ("fieldsplit", {"mg_levels_1_fieldsplit_reservoir_pc_type": "gamg"}),
        ("fieldsplit", {"mg_levels_fieldsplit_reservoir_pc_type": "bjacobi"}),
        ("fieldsplit", {"mg_levels_fieldsplit_reservoir_pc_sor_omega": 1.2}),
        ("multigrid", {"mg_levels_fieldsplit_conduit_pc_type": "asm"}),
        ("multigrid", {"mg_levels_fieldsplit_conduit_sub_pc_type": "ilu"}),
        ("multigrid", {"mg_levels_fieldsplit_conduit_sub_pc_factor_levels": 1}),
    ],
)
@pytest.mark.filterwarnings("ignore:PETSc did not use")
def test_other_preconditioners_get_a_matrix_that_suits_them_and_follow_its_changes(preset, options):
    problem, settings = well(), {"condensed_field": options}
    solver = dp.Solver(problem, preset=preset, solver_parameters=settings)
    solver.solve()
    problem.viscosity, problem.regions["reservoir"] = 1.0, rock(fracture_mobility=1e-4)
    reused = solver.solve()
    expected = direct_headline(viscosity=1.0, fracture_mobility=1e-4)
    assert headline(reused) == pytest.approx(expected, rel=1e-6, abs=0)
    fresh = dp.solve(problem, preset=preset, solver_parameters=settings)
    assert abs(reused.iterations - fresh.iterations) <= 1


def test_the_coarse_operator_is_the_galerkin_product():
    solver = dp.Solver(contrast(well(outlet={"outflow_rate": 2.0}), 1e3), preset="fieldsplit")
    solver.solve()
    pc = condensation(solver).condensed_ksp.pc
    fine, interpolation, coarse = (
        csr_array(matrix.convert("aij", PETSc.Mat()).getValuesCSR()[::-1], matrix.size)
        for matrix in (
            pc.getOperators()[0],
            pc.getMGInterpolation(1),
            pc.getMGCoarseSolve().getOperators()[0],
        )
    )
    sizes = np.sqrt(abs(coarse.diagonal()))
    difference = (coarse - interpolation.T @ fine @ interpolation).toarray() / np.outer(
        sizes, sizes
    )
    added = difference.diagonal()  # the compliance of the stresses
    assert abs(difference - np.diag(added)).max() < 1e-10
    assert added.min() > -1e-10 and np.median(added) < 1e-10


@pytest.mark.parametrize("dim", [2, 3])
def test_the_rigid_motions_are_those_of_petsc(dim):
    points = np.random.default_rng(0).random((20, dim))
    coordinates = PETSc.Vec().createWithArray(points.ravel(), bsize=dim)
    ours, theirs = (
        np.column_stack([vector.array_r for vector in space.getVecs()])
        for space in (
            _rigid_motions(points, PETSc.COMM_WORLD),
            PETSc.NullSpace().createRigidBody(coordinates),
        )
    )
    assert ours.T @ ours == pytest.approx(np.eye(theirs.shape[1]), abs=1e-14)
    assert subspace_angles(ours, theirs).max() < 1e-13


def test_continua_that_share_a_kernel_result_equal_those_that_do_not():
    solvers = [
        dp.Solver(well(fracture_mobility=[0.1, 0.4], matrix_mobility=[1e-2, 4e-2 * factor]))
        for factor in (1, 1 + 1e-12)
    ]
    shared, apart = (headline(solver.solve()) for solver in solvers)
    first, second = (condensation(solver).system.parts[1] for solver in solvers)
    assert first.locals[1].multiple is not None and second.locals[1].multiple is None
    assert shared == pytest.approx(apart, rel=1e-10)


def test_ksp_view_and_monitor_show_the_facet_solver(capfd):
    dp.solve(well(), preset="multigrid", solver_parameters={"ksp_view": None, "ksp_monitor": True})
    text = capfd.readouterr().out
    for expected in (
        "5 KSP Residual",
        "fieldsplit_reservoir_",
        "fieldsplit_conduit_",
        "type: gamg",
    ):
        assert expected in text
    assert "mumps" not in text


def test_only_what_the_options_use_is_built():
    def built(options):
        solver = dp.Solver(well(), preset="fieldsplit", solver_parameters=options)
        solver.solve()
        context = condensation(solver)
        return context._hierarchy.coarse is not None, len(context._hierarchy._storage._copies)

    assert built({}) == (True, 0)
    assert built({"condensed_field_mg_levels_fieldsplit_reservoir_pc_type": "gamg"}) == (True, 1)
    splits = {"pc_type": "fieldsplit", "fieldsplit_reservoir": LU, "fieldsplit_conduit": LU}
    assert not built({"condensed_field": splits})[0]


def test_mumps_analyses_by_tiles():
    solver = dp.Solver(well(), preset="direct")
    solver.solve()
    dissection = condensation(solver).condensed_ksp.pc.getPythonContext()
    factors = dissection._exact.getFactorMatrix()
    assert factors.getMumpsIcntl(15) == -3


def changing_well():
    """Yield one problem four times: then with new loads, a new viscosity, and a new rock."""
    problem = well()
    x = problem.domain.x[0]
    problem.boundaries["outlet"] = dp.Boundary(pressure=20.5 * sin(1.5 * x))
    yield problem
    problem.boundaries["outlet"] = dp.Boundary(pressure=300.5 * sin(2.5 * x))
    problem.regions["reservoir"] = rock(fracture_source=50.0)
    yield problem
    problem.viscosity = 0.2
    yield problem
    yield contrast(problem, 1e3)


@pytest.fixture(scope="module")
def fresh_headlines():
    changed = islice(changing_well(), 1, None)
    return [headline(dp.solve(problem, preset="direct")) for problem in changed]


@pytest.mark.parametrize("preset", ["direct", "fieldsplit", "multigrid"])
def test_changed_values_reuse_what_they_can(preset, fresh_headlines, monkeypatch):
    changes = changing_well()
    solver = dp.Solver(next(changes), preset=preset)
    solver.solve()
    monkeypatch.setattr(FacetMatrix, "_allocate", lambda *_: pytest.fail("a new sparsity"))
    monkeypatch.setattr(compilation, "make_so", lambda *_: pytest.fail("a new kernel"))
    set_up_seconds = []
    for _, expected in zip(changes, fresh_headlines, strict=True):
        solution = solver.solve()
        assert headline(solution) == pytest.approx(expected, rel=1e-6)
        set_up_seconds.append(solution.seconds["set_up"])
    assert set_up_seconds[0] == 0 < min(set_up_seconds[1:])


def test_auto_chooses_by_size_and_shape():
    assert dp.solve(well(n=16)).preset == "direct"
    assert planned_preset(well("well3d", 8)) == "fieldsplit"
    assert planned_preset(well("cube", 12)) == "multigrid"


def test_a_direct_solve_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(planning, "node_memory", lambda: 2**30)
    with pytest.raises(dp.InputError, match="'direct' needs about.*Use.*'(fieldsplit|multigrid)'"):
        dp.solve(well("well3d", 8), preset="direct")
