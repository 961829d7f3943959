"""All of a problem's terms, at their present values."""

from functools import cached_property
from typing import Protocol

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import anywhere
from dualporosity.hdg.declared import declared_terms
from dualporosity.hdg.forms import Forms, Integral, Place
from dualporosity.hdg.layout import Layout
from dualporosity.hdg.loads import Load
from dualporosity.hdg.matrices import Matrix
from dualporosity.hdg.sampling import Sampler
from dualporosity.hdg.site import Clock, MeshSite
from dualporosity.hdg.user_terms import Own
from dualporosity.physics.fields import CONTINUA, ROCK, Field
from dualporosity.physics.keys import VISCOSITY
from dualporosity.problem import Boundary, Problem


class Placed(Protocol):
    """A term where it acts."""

    place: Place

    def operator(self) -> list[Integral]:
        """Return its bilinear forms."""

    def load(self, clock: Clock) -> Load | None:
        """Return its right-hand side."""


class Operator:
    """The terms' matrices. Those of an `earlier` operator on this layout are kept where they hold.

    Attributes:
        changed: Whether any matrix is new, or has gone.
        resistance: The tensors κ⁻¹ of the fractures and the matrix, by (row, node).
    """

    def __init__(
        self,
        problem: Problem,
        layout: Layout,
        sampler: Sampler,
        forms: Forms,
        transient: bool,
        earlier: "Operator | None",
    ) -> None:
        self.layout, self.forms = layout, forms
        self.viscosity = MeshSite(problem, layout, sampler, "", Boundary(), -1).number(VISCOSITY)
        declared = declared_terms(problem, layout, sampler, forms, transient)
        own = [Own(number, term, layout, forms) for number, term in enumerate(problem.terms)]
        self.terms: list[Placed] = [*declared, *own]

        before = {} if earlier is None else earlier.matrices
        self.matrices: dict[object, Matrix] = {}
        for integral in (integral for term in self.terms for integral in term.operator()):
            key = integral.place.key, integral.stored
            same = key in before and not anywhere(layout.comm, not before[key].same_as(integral))
            self.matrices[key] = before[key] if same else Matrix(integral, layout, forms)
        self.changed = earlier is None or self.matrices != before
        self.symmetric = all(matrix.symmetric for matrix in self.matrices.values())
        flows = {
            each.place.term.continuum: each.coefficients["resistance"].array
            for each in declared
            if each.place.term.is_flow and "resistance" in each.coefficients
        }
        nothing = np.empty((0, 1, layout.geometry.dim, layout.geometry.dim))
        self.resistance = [flows.get(name, nothing) for name in ROCK]
        if earlier is not None and not self.changed:
            self.resistance = earlier.resistance

    def loads(self, time: float, since: float | None) -> list[Load]:
        """Evaluate the right-hand sides at a time, within a step that began at `since`."""
        self.layout.domain.time.assign(time)
        return [load for term in self.terms if (load := term.load((time, since))) is not None]

    @cached_property
    def tie(self) -> np.ndarray:
        """The rate between each rock cell's continua, for a unit difference in pressure."""
        tie = np.zeros(len(self.layout.cells["matrix"]))
        for matrix in self.matrices.values():
            if matrix.place.subdomain == "reservoir":
                np.add.at(tie, matrix.rows, matrix.tie)
        return tie

    @cached_property
    def capacity(self) -> dict[str, np.ndarray]:
        """The volume that each cell of each continuum stores for a unit rise in pressure."""
        capacity = {name: np.zeros(len(self.layout.cells[name])) for name in CONTINUA}
        for matrix in self.matrices.values():
            for field in matrix.tests if matrix.integral.stored else ():
                if field.kind == "p":
                    stored = matrix.views(matrix.response)[field].sum(axis=1)
                    capacity[field.continuum][matrix.rows] += abs(stored)
        return capacity

    @cached_property
    def has_inertia(self) -> bool:
        """Whether the conduits' velocity has a time derivative. Reading it is collective."""
        stored = (matrix for matrix in self.matrices.values() if matrix.integral.stored)
        moving = [m.grips.any() for m in stored if Field("conduit", "u") in m.trials]
        return anywhere(self.layout.comm, any(moving))

    def contrast(self) -> float:
        """Return the greatest ratio of two mobilities in one continuum, in any two directions."""
        diagonals = [np.einsum("cnii->cni", tensors) for tensors in self.resistance]
        ends = np.array([[each.max(initial=0), 1 / each.min(initial=np.inf)] for each in diagonals])
        self.layout.comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
        return ends.prod(axis=1).max()
