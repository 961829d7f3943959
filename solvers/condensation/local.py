"""The Slate expressions that eliminate the velocity from one cell's equations."""

from functools import cached_property

import firedrake as fd
import numpy as np
from ufl import Form

from dualporosity.backend.kernels import CellData, CellKernel


class LocalProblem:
    """A bilinear form on velocity × pressure × traces, with the kernels that condense it.

    The traces may be several spaces. With u for the velocity, r for the pressure and traces, and f
    for the velocity's load, each cell's matrix is [[A, B], [C, D]]. If it is `symmetric`, C is
    taken to be Bᵀ. A kernel is compiled, collectively, when its property is first read.
    """

    def __init__(self, form: Form, symmetric: bool) -> None:
        self.symmetric = symmetric
        space = form.arguments()[0].function_space()
        sizes = [int(part.finat_element.space_dimension() * part.block_size) for part in space]
        #: The lengths of a cell's velocity, its pressure and all of its traces.
        self.sizes = [*sizes[:2], sum(sizes[2:])]
        self._cuts = np.cumsum(sizes[2:])[:-1]
        self._form = form
        blocks = fd.Tensor(form).blocks
        self._a, self._b, self._d = blocks[0, 0], blocks[0, 1:], blocks[1:, 1:]
        self._c = self._b.T if symmetric else blocks[1:, 0]
        #: Placeholders in the expressions. Their values come with each call, through `bind`.
        self._load = fd.Function(space[0].collapse())
        self._state = fd.Function(space)

    @cached_property
    def condensed(self) -> CellKernel:
        """The kernel of the Schur complement, D - C A⁻¹ B."""
        return CellKernel(self._d - self._c * (self._a.inv * self._b))

    @cached_property
    def condensed_load(self) -> CellKernel:
        """The kernel of C A⁻¹ f, which elimination subtracts from the other loads."""
        return CellKernel(self._c * self._a.solve(fd.AssembledVector(self._load)))

    @cached_property
    def velocity(self) -> CellKernel:
        """The kernel of the back substitution, u = A⁻¹ (f - B r)."""
        rest = fd.AssembledVector(self._state).blocks[1:]
        return CellKernel(self._a.solve(fd.AssembledVector(self._load) - self._b * rest))

    @cached_property
    def action(self) -> CellKernel:
        """The kernel of the whole matrix times (u, r)."""
        return CellKernel(fd.Tensor(fd.action(self._form, self._state)))

    def bind(self, load: np.ndarray, *state: np.ndarray) -> CellData:
        """Return a kernel's data for the load f and, if given, the velocity, pressure and traces.

        Each array has a row for each cell.
        """
        parts = [*state[:2], *np.split(state[2], self._cuts, axis=1)] if state else []
        return {self._load: load, **dict(zip(self._state.subfunctions, parts, strict=False))}
