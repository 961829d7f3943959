"""Run by test_fallbacks.py under mpiexec: all fallbacks at once give the usual results."""

import firedrake as fd
import pytest
from dualporosity.demos import wells
from hiding import PRIVATE_PARTS, hide
from numpy.testing import assert_allclose

import dualporosity as dp


def results():
    problem = wells.problem("horizontal", 4, 1)
    domain = problem.domain
    # A continuous Function has nodes in the halo.
    ramp = fd.Function(fd.FunctionSpace(domain.mesh, "CG", 1)).interpolate(100 * domain.x[0])
    problem.boundaries["outlet"] = dp.Boundary(pressure=ramp)
    numbers = [fd.assemble(1 * domain.ds("outlet")), fd.assemble(1 * domain.dx("conduit"))]
    for preset in ("direct", "fieldsplit"):
        solution = dp.solve(problem, preset=preset, solver_parameters={"ksp_rtol": 1e-11})
        numbers += [solution.interface_flow, *solution.mean_pressure.values()]
    return sorted(domain.cells.index), numbers


cells, expected = results()
with pytest.MonkeyPatch.context() as patch:
    for owner, name in PRIVATE_PARTS.values():
        hide(patch, owner, name)
    same_cells, found = results()
assert same_cells == cells
assert_allclose(found, expected, rtol=1e-9)
