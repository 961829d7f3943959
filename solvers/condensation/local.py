"""Slate's elimination of the velocity in one cell."""

from functools import cached_property

import firedrake as fd
import numpy as np
from ufl import Form

from dualporosity.backend.kernels import CellData, CellKernel


class LocalProblem:
    """A form on velocity × pressure × traces, with its kernels. The traces may be several spaces.

    With u for the velocity and r for the rest, each cell's matrix is [[A, B], [C, D]].
    A kernel is compiled, collectively, when its property is first read.
    """

    def __init__(self, form: Form, symmetric: bool) -> None:
        space, self.symmetric = form.arguments()[0].function_space(), symmetric
        sizes = [int(part.finat_element.space_dimension() * part.block_size) for part in space]
        #: The lengths of a cell's velocity, its pressure and all of its traces.
        self.sizes, self._cuts = [*sizes[:2], sum(sizes[2:])], np.cumsum(sizes[2:])[:-1]
        self._form, blocks = form, fd.Tensor(form).blocks
        self._a, self._b, self._d = blocks[0, 0], blocks[0, 1:], blocks[1:, 1:]
        self._c = self._b.T if symmetric else blocks[1:, 0]
        #: Stand-ins, whose values come with each call.
        self._load, self._state = fd.Function(space[0].collapse()), fd.Function(space)

    @cached_property
    def condensed(self) -> CellKernel:
        """D - C A⁻¹ B."""
        return CellKernel(self._d - self._c * (self._a.inv * self._b))

    @cached_property
    def condensed_load(self) -> CellKernel:
        """C A⁻¹ f."""
        return CellKernel(self._c * self._a.solve(fd.AssembledVector(self._load)))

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
        """Give the stand-ins their values: f, and then the velocity, pressure and traces."""
        parts = [*state[:2], *np.split(state[2], self._cuts, axis=1)] if state else []
        return {self._load: load, **dict(zip(self._state.subfunctions, parts, strict=False))}
