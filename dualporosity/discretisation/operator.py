"""All of a problem's terms, at their present values."""

from functools import cached_property
from typing import Protocol

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.declared import Declared, declared_terms
from dualporosity.discretisation.forms import Forms, Integral, Place
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.linearised import Linearised
from dualporosity.discretisation.loads import Load
from dualporosity.discretisation.matrices import Matrix
from dualporosity.discretisation.sampling import Sampler
from dualporosity.discretisation.site import Clock, MeshSite
from dualporosity.discretisation.user_terms import Own
from dualporosity.errors import InputError
from dualporosity.physics.fields import CONTINUA, ROCK, Field
from dualporosity.physics.keys import VISCOSITY
from dualporosity.problem import Problem

_MATRIX_PRESSURE = Field("matrix", "p")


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
        timed: Whether a user's term depends on the time.
        lagged: The term that is not linear, if there is one.
        in_heads: Whether any setting is in terms of heads.
        resistance: The tensors κ⁻¹ of the fractures and the matrix, by (row that flows, node).
        mean_resistance: The mean of their principal values in each row, or NaN for no matrix.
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
        self.fluid = MeshSite.of_fluid(problem, layout, sampler)
        self.viscosity = self.fluid.number(VISCOSITY)
        declared = declared_terms(problem, layout, sampler, forms, transient)
        own = [Own(number, term, layout, forms) for number, term in enumerate(problem.terms)]
        self.terms: list[Placed] = [*declared, *own]
        self.lagged: Linearised | None = None
        for number, each in enumerate(declared):
            if each.place.term.lagged:
                self.terms[number] = self.lagged = Linearised(
                    each, earlier.lagged if earlier else None
                )
        self.timed, self.in_heads = any(term.timed for term in own), problem._has_twins()

        before = {} if earlier is None else earlier.matrices
        self.matrices: dict[object, Matrix] = {}
        for integral in (integral for term in self.terms for integral in term.operator()):
            key = integral.place.key, integral.stored
            same = key in before and not anywhere(layout.comm, not before[key].same_as(integral))
            self.matrices[key] = before[key] if same else Matrix(integral, layout, forms)
        self.changed = earlier is None or self.matrices != before
        self.symmetric = all(matrix.symmetric for matrix in self.matrices.values())
        self.resistance: dict[str, np.ndarray] = {}
        self.mean_resistance: dict[str, np.ndarray] = {}
        if earlier is None or self.changed:
            self._read_resistances(declared)
            self._check_still_matrix()
        else:
            self.resistance, self.mean_resistance = earlier.resistance, earlier.mean_resistance

    def _read_resistances(self, declared: list[Declared]) -> None:
        layout, dim = self.layout, self.layout.geometry.dim
        for name in ROCK:
            self.resistance[name] = np.empty((0, 1, dim, dim))
            self.mean_resistance[name] = np.where(layout.has[name], 0, np.nan)
        for each in (each for each in declared if "resistance" in each.coefficients):
            term, tensors = each.place.term, each.coefficients["resistance"].array
            means = np.einsum("cnii->cn", tensors).mean(axis=1) / dim
            self.mean_resistance[term.continuum][layout.row[each.place.cells]] += means
            if term.is_flow:
                self.resistance[term.continuum] = tensors

    def _check_still_matrix(self) -> None:
        layout = self.layout
        loose = layout.has["matrix"] & ~layout.flows["matrix"]
        for matrix in self.matrices.values():
            if _MATRIX_PRESSURE in matrix.trials and not matrix.place.term.is_flow:
                loose[matrix.rows[matrix.links | matrix.response.any(axis=1)]] = False
        if regions := layout.comm.allreduce(layout.region[~layout.free][loose][:1].tolist()):
            raise InputError(
                f"regions.{layout.region_names[regions[0]]}: nothing fixes the pressure of a "
                "matrix that neither flows, exchanges nor stores. Give a positive shape_factor, "
                "or use the model 'darcy'"
            )

    def loads(self, time: float, since: float | None) -> list[Load]:
        """Evaluate the right-hand sides at a time, within a step that began at `since`."""
        self.layout.domain.time.assign(time)
        return [load for term in self.terms if (load := term.load((time, since))) is not None]

    @cached_property
    def cell_data(self) -> dict[str, np.ndarray]:
        """For each owned cell: "conduit" (1 or 0), "region" (its tag), and the permeabilities."""
        layout = self.layout
        tags = np.array([layout.domain.region(name).tag for name in layout.region_names])
        data = {"conduit": layout.free.astype(float), "region": tags[layout.region].astype(float)}
        for name, resistance in self.mean_resistance.items():
            data[f"{name}_permeability"] = np.full(layout.geometry.count, np.nan)
            data[f"{name}_permeability"][~layout.free] = self.viscosity / resistance
        return data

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
        diagonals = [np.einsum("cnii->cni", tensors) for tensors in self.resistance.values()]
        ends = np.array([[each.max(initial=0), 1 / each.min(initial=np.inf)] for each in diagonals])
        self.layout.comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
        return ends.prod(axis=1).max()
