"""The penalty on cells of any shape."""

import firedrake as fd
import numpy as np
import pytest
from support import box_mesh, headline, shared_well

import dualporosity as dp
from benchmarks.real_meshes import graded_well, obstacles
from dualporosity.physics.penalty import least_penalty


def channel_error(length, degree, dim=2, **settings):
    """The relative error of a smooth flow, on cells that are `length` times longer than wide."""
    steps = np.linspace(0, 1, 9 if dim == 2 else 4)
    axes = [length * steps, *[steps] * (dim - 1)]
    domain = dp.Domain(box_mesh(axes, [[(0, axis[-1]) for axis in axes]]))
    x, y, scale = domain.x[0], domain.x[1], fd.Constant(length)
    stream = fd.sin(2 * y + 0.3) * fd.cos(2 * x / scale)
    u = fd.as_vector([stream.dx(1), -stream.dx(0), 0][:dim])
    force = -fd.div(2 * fd.sym(fd.grad(u))) + fd.grad(scale * fd.sin(x / scale))
    problem = dp.Problem(
        domain,
        viscosity=1,
        degree=degree,
        regions={"conduit": dp.Conduit(force=force)},
        boundaries={group.name: dp.Boundary(velocity=u) for group in domain.boundaries},
        **settings,
    )
    error, dx = dp.solve(problem).velocity - u, fd.dx(domain=domain.mesh, degree=2 * degree + 4)
    return (fd.assemble(error**2 * dx) / fd.assemble(u**2 * dx)) ** 0.5


@pytest.mark.parametrize("dim, degree", [(2, 1), (2, 2), (2, 3), (2, 4), (2, 5), (3, 1), (3, 2)])
def test_stretching_the_cells_at_most_doubles_the_error(dim, degree):
    square, *stretched = (channel_error(length, degree, dim) for length in (1, 30, 1000))
    assert max(stretched) < 2 * square


def test_the_papers_penalty_is_never_raised():
    assert channel_error(1024, 2, penalty="Paper") == pytest.approx(2.5e-2, rel=0.05)
    with pytest.raises(dp.InputError, match="no penalty 'papre'. Did you mean 'paper'"):
        shared_well().penalty = "papre"


@pytest.mark.parametrize("shape", ["horizontal", "well3d"])
def test_the_reference_meshes_keep_the_papers_penalty(shape):
    problem = shared_well(shape, 4, degree=1)
    cells = problem.domain.cells
    for degree in range(1, 6):
        assert not least_penalty(cells, np.arange(cells.count), degree).any()
    automatic, problem.penalty = headline(dp.solve(problem)), "paper"
    assert automatic == headline(dp.solve(problem))


def test_only_the_poor_tetrahedra_are_raised():
    cells = obstacles(1).domain.cells
    raised = least_penalty(cells, np.arange(cells.count), 1).any(axis=1)
    flatness = (cells.areas.sum(axis=1) ** 1.5) / cells.volumes
    assert 0 < raised.mean() < 0.5
    assert raised[flatness.argmax()] and not raised[flatness.argmin()]


@pytest.mark.parametrize("dx", [0.2, 100])
def test_a_wells_friction_is_that_of_a_square_duct(dx):
    found = dp.solve(graded_well(2, dx), preset="fieldsplit")
    duct = 28.454e-3 / 0.2**4 * found.outflow["heel"]["conduit"] * 6 * dx / 3
    assert found.mean_pressure["conduit"] == pytest.approx(duct, rel=0.05)
