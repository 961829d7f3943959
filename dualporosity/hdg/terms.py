"""The forms, bound to stand-in coefficients. Values arrive as arrays, so none recompiles."""

from functools import cached_property

import firedrake as fd
import numpy as np
import ufl

from dualporosity import forms
from dualporosity.hdg.spaces import Spaces
from dualporosity.solvers.kernels import CellKernel, batches
from dualporosity.solvers.local import LocalProblem


class Terms:
    """The local problems and cell matrices. Each is compiled, collectively, on first use."""

    def __init__(self, spaces: Spaces, varying: bool) -> None:
        self.spaces, self.varying = spaces, varying
        self.viscosity, self.inertia = fd.Constant(1.0), fd.Constant(0.0)
        self.resistance = fd.Function(spaces.coefficient_space(varying, (spaces.dim,) * 2))
        self.least_penalty = fd.Function(fd.FunctionSpace(spaces.mesh, "HDiv Trace", 0))
        self._scalar = fd.Function(spaces.coefficient_space(varying))
        self._friction = fd.Function(spaces.trace)
        self._dx = spaces.dx(varying)
        self._ds = fd.ds(domain=spaces.mesh, degree=2 * spaces.degree)

    def _parts(self, trace: ufl.core.expr.Expr) -> tuple[ufl.core.expr.Expr, ufl.core.expr.Expr]:
        dim = self.spaces.dim
        return ufl.as_vector([trace[i] for i in range(dim)]), trace[dim]

    @cached_property
    def conduit(self) -> LocalProblem:
        """Stokes flow in one cell."""
        spaces = self.spaces
        space = spaces.velocity * spaces.pressure * spaces.conduit_trace
        (u, p, trace), (v, q, test) = fd.TrialFunctions(space), fd.TestFunctions(space)
        trial, test = (u, p, *self._parts(trace)), (v, q, *self._parts(test))
        fluid, measures = (self.viscosity, self.inertia), (spaces.dx(), self._ds)
        return LocalProblem(
            forms.conduit(trial, test, *fluid, spaces.degree, *measures, self.least_penalty)
        )

    @cached_property
    def darcy(self) -> LocalProblem:
        """Darcy flow in one cell, for the fractures and for the matrix."""
        space = self.spaces.velocity * self.spaces.pressure * self.spaces.trace
        trial, test = fd.TrialFunctions(space), fd.TestFunctions(space)
        return LocalProblem(forms.darcy(trial, test, self.resistance, self._dx, self._ds))

    @cached_property
    def _exchange(self) -> CellKernel:
        space = self.spaces.pressure * self.spaces.pressure
        (p, p_m), (q, q_m) = fd.TrialFunctions(space), fd.TestFunctions(space)
        return CellKernel(fd.Tensor(forms.exchange(p, p_m, q, q_m, self._scalar, self._dx)))

    @cached_property
    def _storage(self) -> CellKernel:
        p, q = fd.TrialFunction(self.spaces.pressure), fd.TestFunction(self.spaces.pressure)
        return CellKernel(fd.Tensor(forms.storage(p, q, self._scalar, self._dx)))

    @cached_property
    def _interface(self) -> CellKernel:
        space = self.spaces.conduit_trace
        trial, test = self._parts(fd.TrialFunction(space)), self._parts(fd.TestFunction(space))
        ds = self._ds(degree=(2 + self.varying) * self.spaces.degree)
        return CellKernel(fd.Tensor(forms.interface(*trial, *test, self._friction, ds)))

    def exchange(self, cells: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        """Return each cell's c_h, on the fracture pressure and then the matrix pressure."""
        return self._exchange(cells, {self._scalar: transfer})

    def storage(self, cells: np.ndarray, capacity: np.ndarray) -> np.ndarray:
        """Return each cell's storage matrix."""
        return self._storage(cells, {self._scalar: capacity})

    def interface(self, cells: np.ndarray, mask: np.ndarray, friction: np.ndarray) -> np.ndarray:
        """Return the matrix on (ū, p̄^d) of each facet in a mask over these cells."""
        kernel, sides = self._interface, mask.shape[1]
        size, near = kernel.shape[0] // sides, np.flatnonzero(mask.any(axis=1))
        blocks = [np.empty((0, size, size))]
        for batch in batches(len(near), kernel.shape[0] ** 2):
            rows = near[batch]
            whole = kernel(cells[rows], {self._friction: friction[rows]}, mask[rows])
            cell, facet = np.nonzero(mask[rows])
            blocks.append(whole.reshape(-1, sides, size, sides, size)[cell, facet, :, facet])
        return np.concatenate(blocks)
