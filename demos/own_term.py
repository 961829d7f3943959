"""A term of one's own: the Brinkman drag of a gravel pack, beside the exact profile."""

import firedrake as fd
import numpy as np
from dualporosity.demos.common import say

import dualporosity as dp

WIDTH, LENGTH, DROP, VISCOSITY, PERMEABILITY = 0.01, 0.05, 1e-2, 1e-3, 1e-6

mesh = fd.RectangleMesh(4, 32, LENGTH, WIDTH)
everywhere = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).assign(1)
domain = dp.Domain(fd.RelabeledMesh(mesh, [everywhere], [1]))

# The exact flow along the channel, with no slip on its walls.
skin, y = np.sqrt(PERMEABILITY), domain.x[1]
darcy = PERMEABILITY / VISCOSITY * DROP / LENGTH
exact = fd.as_vector([darcy * (1 - fd.cosh((y - WIDTH / 2) / skin) / np.cosh(WIDTH / 2 / skin)), 0])
pressure = DROP * (1 - domain.x[0] / LENGTH)
stress = 2 * VISCOSITY * fd.sym(fd.grad(exact)) - pressure * fd.Identity(2)

drag = dp.UserTerm(lambda at: VISCOSITY / PERMEABILITY * fd.inner(at.u, at.v) * at.dx, region=1)
problem = dp.Problem(
    domain,
    viscosity=VISCOSITY,
    regions={1: dp.Conduit()},
    boundaries={1: dp.Boundary(traction=-stress[:, 0]), 2: dp.Boundary(traction=stress[:, 0])},
    terms=[drag],
)
solution = dp.solve(problem)
error = fd.norm(solution.velocity - exact) / fd.norm(exact)
say(f"outflow {solution.outflow['2']['conduit']:.6e} m^2/s, error in the profile {error:.1e}")
