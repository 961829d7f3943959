"""The thickness b of a 2D model, as a field inside the rock's forms.

All equations are divided by one reference thickness, so the forms see θ = b / reference. In the
rock, the velocity unknown is θu, because that is the flux whose divergence must be exact. A form
that is written for a unit thickness, with the true velocity, becomes

    F(u, v)  ->  θ F(u/θ, v/θ).

Where the thickness is uniform, θ is the number 1, and no form changes. Rock in r and z is 2D rock
whose thickness is 2πr.
"""

from numbers import Real

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from dualporosity.base.limits import SMALLEST_COEFFICIENT
from dualporosity.base.parallel import anywhere, total
from dualporosity.discretisation.sampling import Sample, Sampler
from dualporosity.discretisation.spaces import Spaces, quadrature
from dualporosity.errors import InputError
from dualporosity.physics.fields import ROCK, Field, Symbols
from dualporosity.physics.saturation import BOTTOM
from dualporosity.problem import Problem

#: Thicknesses that differ by less than this share are the same.
_UNIFORM = 1e-12


class Thickness:
    """A problem's thickness, sampled and checked. Making one is collective.

    Attributes:
        reference: The thickness if it is uniform. Otherwise that of the conduits, or the mean.
        varies: Whether it varies in space. The arrays below exist only if it does.
        relative: θ by (owned cell, node). It has one node if it is constant in each cell, and
            otherwise those of the velocity's basis.
        cell_means: The mean of θ over each owned cell.
    """

    def __init__(self, problem: Problem, in_conduit: np.ndarray) -> None:
        self.varies = False
        if isinstance(problem.thickness, Real) and not problem.axisymmetric:
            self.reference = float(problem.thickness)
            return
        geometry, comm = problem.domain.cells, problem.domain.comm
        spaces = self._spaces = Spaces(problem.domain.mesh, problem.degree)
        if problem.axisymmetric:
            values = 2 * np.pi * geometry.corners[..., 0] @ spaces.velocity_basis.nodes.T
        else:
            values = _sampled(problem, spaces)
        least, greatest = _extremes(comm, values)
        if greatest - least <= _UNIFORM * greatest:
            self.reference = greatest
            return
        _check_may_vary(problem)
        means = values[:, 0] if values.shape[1] == 1 else values @ spaces.velocity_basis.means
        self.reference = total(comm, geometry.volumes * means) / total(comm, geometry.volumes)
        if anywhere(comm, in_conduit):
            least, self.reference = _extremes(comm, values[in_conduit])
            if self.reference - least > _UNIFORM * self.reference:
                raise InputError(
                    f"thickness ranges from {least:g} to {self.reference:g} in the conduits, but "
                    "it may vary only in the rock. Give it one value in all conduits"
                )
        self.varies = True
        self.relative = values / self.reference
        self.cell_means = means / self.reference
        for name, region in problem.regions.items():
            if BOTTOM.name in region.given() and not problem.axisymmetric:  # which has its own
                cells = problem.domain.region(name).members
                self.relative[cells] = self.cell_means[cells] = 1
        self._function = fd.Function(spaces.space("velocity" if self.within_cells else "constant"))

    def same_as(self, other: "Thickness") -> bool:
        """Tell whether another thickness has the same values on this rank."""
        if (self.reference, self.varies) != (other.reference, other.varies):
            return False
        return not self.varies or np.array_equal(self.relative, other.relative)

    @property
    def within_cells(self) -> bool:
        """Whether θ varies within cells, so that forms need a finer quadrature."""
        return self.varies and self.relative.shape[1] > 1

    @property
    def stand_in(self) -> Expr | int:
        """θ as the rock's forms see it."""
        return self._function if self.varies else 1

    def data(self, cells: np.ndarray) -> dict[fd.Function, np.ndarray]:
        """Return the values of `stand_in` on some owned cells, for a kernel."""
        return {self._function: self.relative[cells]} if self.varies else {}

    def at_velocity_nodes(self, cells: np.ndarray) -> np.ndarray | float:
        """Return θ in a shape that divides nodal velocities by (cell, node, component)."""
        return self.relative[cells, :, None] if self.varies else 1.0

    def pressure_weights(self, cells: np.ndarray) -> np.ndarray:
        """Return the mean of θ times each pressure basis function, by (cell, node)."""
        spaces = self._spaces
        if not self.within_cells:
            return self.relative[cells] * spaces.pressure_basis.means
        points, weights = quadrature(spaces.dim, 2 * spaces.degree)
        at_points = self.relative[cells] @ spaces.velocity_basis(points).T
        return (at_points * weights) @ spaces.pressure_basis(points)

    def integrated(self, form: ufl.Form, symbols: dict[Field, Symbols]) -> ufl.Form:
        """Integrate over the thickness a form in the rock that is written for a unit thickness."""
        if not self.varies:
            return form
        # A term on one facet of a cell is zero on the others, which may lie on the axis.
        theta = ufl.max_value(self._function, SMALLEST_COEFFICIENT)
        velocities = [symbol for name in ROCK for symbol in symbols[Field(name, "u")]]
        form = ufl.replace(form, {symbol: symbol / theta for symbol in velocities})
        integrals = [each.reconstruct(theta * each.integrand()) for each in form.integrals()]
        return ufl.Form(integrals)


def _sampled(problem: Problem, spaces: Spaces) -> np.ndarray:
    """Return the thickness by (owned cell, node), and check that it is positive."""
    domain, cells = problem.domain, np.arange(problem.domain.cells.count)
    sampler = Sampler(domain, spaces)
    sample = Sample(domain, "thickness", problem.thickness, [()])
    if sample.timed:
        raise InputError("thickness cannot depend on time")
    at_points = sampler.coefficient(sample, cells)
    least, _ = _extremes(domain.comm, at_points)
    if not least > 0:
        raise InputError(f"thickness must be positive, but has the value {least:g}")
    if not sample.varying:
        return at_points
    # Project onto polynomials, which serve on facets too. Where the thickness jumps within a
    # cell, the projection may dip towards zero, and the cell takes its mean.
    points, weights = quadrature(spaces.dim, spaces.varying_degree)
    basis = spaces.velocity_basis
    nodal = (at_points * weights) @ basis(points) @ basis.inverse_mass
    checked = np.vstack([points, basis.nodes, np.eye(spaces.dim + 1)])
    dips = (nodal @ basis(checked).T).min(axis=1) < 0.01 * at_points.min(axis=1)
    nodal[dips] = (at_points[dips] @ weights)[:, None]
    return nodal


def _extremes(comm: MPI.Comm, values: np.ndarray) -> tuple[float, float]:
    least = comm.allreduce(float(values.min(initial=np.inf)), op=MPI.MIN)
    return least, comm.allreduce(float(values.max(initial=-np.inf)), op=MPI.MAX)


def _check_may_vary(problem: Problem) -> None:
    if problem.domain.disc is not None:
        raise InputError("thickness cannot vary on a disc, whose flow is radial. Give one number")
