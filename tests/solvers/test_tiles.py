"""The compiled loops on tiled matrices, against dense algebra and PETSc's own."""

import numpy as np
import pytest
from dualporosity.solvers import Dissection, GaussSeidel, IncompleteCholesky
from dualporosity.solvers.native.base import Unknowns
from dualporosity.solvers.native.tiles import install_fast_product
from firedrake.petsc import PETSc
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from support import headline, well

import dualporosity as dp


def quasi_definite(count, width, seed, indefinite=True):
    """Return a random sparse matrix of tiles, in several pieces, with a row that joins many."""
    random = np.random.default_rng(seed)
    pattern = random.random((count, count)) < 1.2 / count
    pattern[0, : count // 2] = True
    pattern = np.kron(pattern | pattern.T | np.eye(count, dtype=bool), np.ones((width, width)))
    matrix = random.normal(size=pattern.shape) * pattern
    matrix += matrix.T
    signs = random.choice([-1 if indefinite else 1, 1], len(matrix))
    return matrix + np.diag(signs * (1 + abs(matrix).sum(axis=1)))


def tiled(dense, width, kind="sbaij"):
    rows = csr_array(dense)
    matrix = PETSc.Mat().createAIJ(dense.shape, width, csr=(rows.indptr, rows.indices, rows.data))
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return matrix.convert(kind, PETSc.Mat())


def applied(ksp, load):
    x, b = ksp.getOperators()[0].createVecs()
    b.array[:] = load
    ksp.pc.apply(b, x)
    return x.array.copy()


def dissected(dense, width, multipliers=None, single_precision=False):
    ksp = PETSc.KSP().create()
    ksp.setOperators(tiled(dense, width))
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(Dissection())
    multipliers = np.zeros(len(dense), bool) if multipliers is None else multipliers
    Unknowns(multipliers, single_precision=single_precision).give_to(ksp.pc)
    return ksp, ksp.pc.getPythonContext()


@given(st.integers(1, 90), st.sampled_from([1, 2, 3, 6]), st.integers(0, 99), st.booleans())
def test_dissection_solves_any_quasi_definite_matrix(count, width, seed, single_precision):
    dense = quasi_definite(count, width, seed)
    ksp, dissection = dissected(dense, width, single_precision=single_precision)
    known = np.cos(np.arange(len(dense)))
    assert applied(ksp, dense @ known) == pytest.approx(
        known, abs=1e-5 if single_precision else 1e-12
    )
    assert count < 20 or dissection.fronts is not None


def chain(count):
    return 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)


@pytest.mark.parametrize("pivot", [0.0, 1e-13])
@pytest.mark.parametrize("declared", [False, True])
def test_a_multiplier_follows_its_unknown_or_else_mumps_takes_over(declared, pivot):
    dense, multipliers = np.kron(chain(30), [[1, 0], [0, 0]]), np.tile([False, True], 30)
    dense += np.kron(np.eye(30), [[0, 1], [1, pivot]])
    ksp, dissection = dissected(dense, 1, multipliers if declared else None)
    assert applied(ksp, dense @ np.arange(60)) == pytest.approx(np.arange(60), abs=1e-10)
    assert (dissection.fronts is not None) == declared


def test_single_precision_gives_way_where_it_would_lose_a_soft_motion():
    dense = chain(200) * np.pi
    dense[0, 0] = dense[-1, -1] = np.pi * (1 + 1e-8)
    scale = 1 + np.arange(200) / 7
    dense *= np.outer(scale, scale)
    ksp, _ = dissected(dense, 1, single_precision=True)
    known = np.random.default_rng(1).random(200)
    assert applied(ksp, dense @ known) == pytest.approx(known, abs=1e-3)


@pytest.mark.parametrize("width", [3, 6])
@pytest.mark.parametrize(
    "options", [{"pc_type": "sor", "pc_sor_its": 2}, {"pc_type": "bjacobi", "sub_pc_type": "icc"}]
)
def test_smoothers_are_petscs(options, width):
    dense, found = quasi_definite(40, width, 0, indefinite=False), []
    database = PETSc.Options("swept_")
    for name, value in options.items():
        database[name] = value
    for ours in (False, True):
        ksp = PETSc.KSP().create()
        ksp.setOptionsPrefix("swept_")
        ksp.setOperators(
            tiled(dense, width, "sbaij" if ours or "sub_pc_type" in options else "baij")
        )
        ksp.setFromOptions()
        if ours:
            ksp.pc.setType("python")
            ksp.pc.setPythonContext(
                IncompleteCholesky() if "sub_pc_type" in options else GaussSeidel()
            )
        found.append(1e60 * applied(ksp, 1e-60 * np.sin(np.arange(len(dense)))))
    for name in options:
        del database[name]
    assert ksp.pc.getPythonContext()._counterpart is None and found[1] == pytest.approx(
        found[0], abs=1e-7
    )


@pytest.mark.parametrize("width", [2, 3, 6])
def test_the_product(width):
    install_fast_product(matrix := tiled(dense := quasi_definite(40, width, 0), width))
    x, y = matrix.createVecs()
    x.array[:], y.array[:] = np.sin(np.arange(len(dense))), 1
    matrix.multAdd(x, y, y)
    assert y.array == pytest.approx(1 + dense @ x.array)
    assert (matrix @ x).array == pytest.approx(dense @ x.array)


def test_mumps_alone_gives_the_same():
    alone = dp.Solver(well(), solver_parameters={"condensed_field_pc_dissection": False})
    assert headline(alone.solve()) == pytest.approx(headline(dp.solve(well())), rel=1e-11)
    assert alone.ksp.pc.getPythonContext().condensed_ksp.pc.getType() == "cholesky"
