"""Slate's elimination of the velocity in one cell."""

from functools import cached_property

import firedrake as fd
import numpy as np
from dualporosity.solvers.kernels import CellData, CellKernel
from ufl import Form


class LocalProblem:
    """A symmetric form on velocity × pressure × trace, with its kernels.

    With u for the velocity and r for the rest, each cell's matrix is [[A, B], [Bᵀ, D]].
    A kernel is compiled, collectively, when its property is first read.
    """

    def __init__(self, form: Form) -> None:
        space = form.arguments()[0].function_space()
        self.sizes = [int(part.finat_element.space_dimension() * part.block_size) for part in space]
        self._form, blocks = form, fd.Tensor(form).blocks
        self._a, self._b, self._d = blocks[0, 0], blocks[0, 1:], blocks[1:, 1:]
        #: Stand-ins, whose values come with each call.
        self._load, self._state = fd.Function(space[0].collapse()), fd.Function(space)

    @cached_property
    def condensed(self) -> CellKernel:
        """D - Bᵀ A⁻¹ B."""
        return CellKernel(self._d - self._b.T * (self._a.inv * self._b))

    @cached_property
    def condensed_load(self) -> CellKernel:
        """Bᵀ A⁻¹ f."""
        return CellKernel(self._b.T * self._a.solve(fd.AssembledVector(self._load)))

    @cached_property
    def velocity(self) -> CellKernel:
        """A⁻¹ (f - B r)."""
        rest = fd.AssembledVector(self._state).blocks[1:]
        return CellKernel(self._a.solve(fd.AssembledVector(self._load) - self._b * rest))

    @cached_property
    def action(self) -> CellKernel:
        """The whole matrix times (u, r)."""
        return CellKernel(fd.Tensor(fd.action(self._form, self._state)))

    def bind(self, load: np.ndarray, *state: np.ndarray) -> CellData:
        """Give the stand-ins their values: f, and then the velocity, pressure and trace."""
        return {self._load: load, **dict(zip(self._state.subfunctions, state, strict=False))}
