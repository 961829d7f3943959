"""A Firedrake that lacks private parts: the same results by public routes, or one clear error."""

import inspect
import pickle
import sys
import warnings
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from hiding import PRIVATE_PARTS, hide
from petsc4py import PETSc
from pyop2 import caching, compilation
from support import HERE, headline, python, well

import dualporosity as dp
from dualporosity.backend import compiler, kernels, petsc, preparation, versions
from dualporosity.backend.kernels import CellKernel
from dualporosity.cli import caches
from dualporosity.mesh.data import Group


def results():
    """Solve a small well by a preset that uses every C file of the solvers."""
    problem = well(n=4, degree=1)
    solution = dp.solve(problem, preset="fieldsplit", solver_parameters={"ksp_rtol": 1e-12})
    return [*headline(solution), solution.at([0.31, 0.92])["pressure"]]


@pytest.fixture(scope="module")
def expected():
    return results()


def test_a_tested_firedrake_takes_no_fallback(monkeypatch):
    assert versions.is_tested()
    fail = lambda _, *cause: pytest.fail(str(cause))  # noqa: E731
    monkeypatch.setattr(versions.UnsupportedFiredrake, "__init__", fail)
    assert np.isfinite(results()).all()


@pytest.mark.parametrize("part", PRIVATE_PARTS)
def test_results_are_the_same_without(part, expected, monkeypatch):
    asked = hide(monkeypatch, *PRIVATE_PARTS[part])
    assert results() == pytest.approx(expected, rel=1e-10, abs=0)
    assert asked and all(caller.startswith("dualporosity.backend.") for caller in asked)


def test_all_fallbacks_at_once_on_two_ranks():
    printed = python(2, HERE / "base" / "without_private_parts.py").stderr
    assert printed.count("which is much slower") == printed.count("which takes longer") == 1


@pytest.mark.parametrize("dim", [2, 3])
def test_assembled_kernels_take_data_repeated_cells_and_facets(dim, monkeypatch, caplog):
    mesh = dp.Domain(dp.box_mesh([1, 2, 3][:dim], [2] * dim)).mesh
    x, normal = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh)
    space = fd.FunctionSpace(mesh, "DG", 1)
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    read = fd.Function(fd.FunctionSpace(mesh, "CG", 2)).interpolate(1 + x[0] * x[1])
    real = fd.Function(fd.FunctionSpace(mesh, "R", 0)).assign(3)
    given, constant = fd.Function(space), fd.Constant([0.0] * dim)
    mass = fd.Tensor(read * u * v * fd.dx)
    skew = fd.Tensor(real * fd.dot(constant, normal) * x[0] * u.dx(0) * v * fd.ds)
    expression = (mass.inv * skew.T - mass.inv * mass) * fd.AssembledVector(given)

    random = np.random.default_rng(0)
    cells = random.integers(8, size=300)  # more than one batch
    data = {given: random.random((300, dim + 1)), constant: random.random(dim)}
    facets = random.random((300, dim + 1)) < 0.5
    compiled = CellKernel(expression)
    hide(monkeypatch, *PRIVATE_PARTS["the code generator"])
    assembled = CellKernel(expression)
    assert "_generate_code_from_global_kernel" in caplog.text and "much slower" in caplog.text
    for mask in (facets, None):
        assert assembled(cells, data, mask) == pytest.approx(compiled(cells, data, mask), abs=1e-10)
    assert assembled(cells[:0]).shape == (0, dim + 1)


def test_a_mesh_that_firedrake_distributes_has_the_same_groups(monkeypatch):
    data = dp.reference_mesh("well3d", 4)
    stray = Group("stray", 13, np.array([[0, 1, len(data.points) - 1], [-1, 0, 1]]))
    data = replace(data, boundaries=[*data.boundaries, stray])

    def groups():
        domain = dp.Domain(data)
        cells = domain.cells
        assert cells.corners.sum(1) == pytest.approx(data.points[data.cells[cells.index]].sum(1))
        found = {group.name: sorted(cells.index[group.members]) for group in domain.regions}
        for group in domain.boundaries:
            found[group.name] = sorted(
                cells.facet_points(cells.marked(group.members)).sum(1).tolist()
            )
        return found

    usual = groups()
    hide(monkeypatch, *PRIVATE_PARTS["the mesh's constructor"])
    assert groups() == usual and usual["stray"] == []


def test_generated_code_can_do_without_our_cache(monkeypatch):
    generate = inspect.unwrap(kernels._source)
    assert kernels._cached(generate) is not generate
    hide(monkeypatch, caching, "memory_and_disk_cache")
    assert kernels._cached(generate) is generate


def test_c_code_is_compiled_once_for_each_processor_without_pyop2(tmp_path, monkeypatch):
    def load(code="long answer(void) { return 42; }"):
        return compiler.library(code, (), (), fd.COMM_WORLD)

    hide(monkeypatch, *PRIVATE_PARTS["the C compiler"])
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    objects = []
    for processor in ("new", "old", "new"):
        monkeypatch.setattr(compiler, "processor_id", lambda name=processor: name)
        assert load().answer() == 42
        objects.append({path: path.stat().st_ino for path in tmp_path.rglob("*.so*")})
    assert len(objects[0]) == 1 and len(objects[1]) == 2 and objects[2] == objects[1]
    with pytest.raises(compiler.CompilationError, match="could not compile a kernel: .*error"):
        load("rubbish")

    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    with pytest.raises(OSError) as caught:
        load()
    assert f"cannot keep compiled kernels in {tmp_path / 'file'}" in caches.trouble(caught.value)


def test_a_cache_that_cannot_be_keyed_by_processor_gets_a_note(monkeypatch, caplog):
    hide(monkeypatch, compilation, "make_so")
    preparation.key_kernels_by_processor.__wrapped__()
    assert "make_so" in caplog.text and "Do not share FIREDRAKE_CACHE_DIR" in caplog.text


def test_petsc_is_left_to_finalise_itself(monkeypatch):
    monkeypatch.delattr(PETSc, "_finalize")
    assert petsc.finalise() and not PETSc.Sys.isFinalized()


def test_what_has_no_fallback_is_one_error_with_the_versions(monkeypatch):
    monkeypatch.setattr(versions, "firedrake_version", lambda: "2027.4.1")
    hide(monkeypatch, fd.MeshGeometry, "topology_dm")
    message = r"Firedrake 2027\.4\.1 lacks .*topology_dm.* tested with Firedrake 2026\.10"
    with pytest.raises(dp.InputError, match=message) as caught:
        dp.Domain(dp.box_mesh([1, 1], [1, 1]))
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    "version, tested",
    [("2026.10.0", True), ("2026.10.3", True), ("2026.1.0", False), ("2026.10.0.dev0", False)],
)
def test_only_an_untested_version_warns_and_does_so_once(version, tested, monkeypatch):
    monkeypatch.setattr(versions, "firedrake_version", lambda: version)
    versions.warn_if_untested.cache_clear()
    with warnings.catch_warnings(record=True, action="always") as caught:
        _ = dp.Problem, dp.solve
    assert len(caught) == (0 if tested else 1)
    assert all(f"2026.10, but this is Firedrake {version}" in str(w.message) for w in caught)


def test_an_untested_version_is_reported_before_firedrake_is_used(cli, monkeypatch):
    monkeypatch.setattr(versions, "firedrake_version", lambda: "2027.4.1")
    versions.warn_if_untested.cache_clear()
    monkeypatch.setitem(sys.modules, "firedrake", None)  # so that importing it fails
    with warnings.catch_warnings(action="always"):
        warning, error = cli("compile", status=1).splitlines()
    assert "warning: dualporosity is tested with" in warning and "error" in error
