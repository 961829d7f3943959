"""All of a problem's terms at their present values: their local matrices, and their loads."""

from collections.abc import Iterable
from functools import cached_property
from typing import Protocol

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.blocks import Blocks
from dualporosity.discretisation.declared import declared_terms
from dualporosity.discretisation.forms import Definition, Forms, Integral, Place
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.loads import Load
from dualporosity.discretisation.macrofractures.flow import TangentialFlow
from dualporosity.discretisation.matrices import Matrix
from dualporosity.discretisation.nonlinear import NonlinearForm
from dualporosity.discretisation.sampling import Sampler
from dualporosity.discretisation.site import Clock, MeshSite
from dualporosity.discretisation.spaces import quadrature
from dualporosity.discretisation.user_terms import PlacedUserTerm
from dualporosity.discretisation.water_table import WaterTable
from dualporosity.errors import InputError
from dualporosity.physics.fields import CONDUIT, CONTINUA, FRACTURE, MATRIX, RESERVOIR, ROCK, Field
from dualporosity.physics.keys import VISCOSITY
from dualporosity.physics.term import ConditionKind, Role
from dualporosity.problem import Problem

#: Identifies one form: its place's key, and whether it stands under the time derivative.
FormKey = tuple[object, bool]


class PlacedTerm(Protocol):
    """A term of the catalogue or of the user's, where it acts."""

    place: Place

    def linear_forms(self) -> list[Integral]:
        """Return the term's bilinear forms."""

    def nonlinear_store(self) -> Integral | None:
        """Return the term's form under the time derivative, if that is not linear."""

    def nonlinear_values(self) -> Definition | None:
        """Return what its nonlinear forms depend on besides the time, if it has any."""

    def load(self, clock: Clock) -> Load | None:
        """Return all of the term that may depend on time, with its values at one time."""


class Operator:
    """The local matrices of all terms. Making one is collective.

    Given an `earlier` operator on the same layout, it keeps each matrix whose values still hold.

    Attributes:
        terms: The placed terms.
        matrices: The matrix of each linear form, and the latest Jacobian of each nonlinear one.
        nonlinear: The nonlinear forms. One that may see loads is listed from their first use on.
        nonlinear_terms: The places of the terms that are not linear.
        changed: Whether any term differs from the `earlier` operator's, apart from its loads.
        timed: Whether a user's term depends on the time.
        has_inertia: Whether the conduits' velocity has a time derivative.
        in_heads: Whether any setting is in terms of heads.
        resistance: The tensors κ⁻¹ of the fractures and the matrix, by (row that flows, node).
            They are divided by the cell's relative thickness, as the solvers feel them.
        mean_resistance: The mean of their principal values in each row, or NaN for no matrix.
        blocks: In time, the matrix's blocks, if pressure diffuses in any of them.
        water_table: The unconfined rock, if there is any.
        macrofractures: The flow along the macrofractures, if there are any.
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
        self.layout = layout
        self.forms = forms
        self.fluid = MeshSite.of_fluid(problem, layout, sampler)
        self.viscosity = self.fluid.number(VISCOSITY)
        self._declared = declared_terms(problem, layout, sampler, forms, transient)
        users = [
            PlacedUserTerm(number, term, layout, forms, transient)
            for number, term in enumerate(problem.terms)
        ]
        self.terms: list[PlacedTerm] = [*self._declared, *users]
        self.timed = any(term.timed for term in users)
        self.in_heads = problem._has_twins()

        self.matrices: dict[FormKey, Matrix] = {}
        self.nonlinear: dict[FormKey, NonlinearForm] = {}
        self.nonlinear_terms: list[Place] = []
        self._definitions: dict[object, Definition] = {}
        self.changed = earlier is None
        for term in self.terms:
            self._add_linear(term, earlier)
            self._add_nonlinear(term, earlier)
        self.blocks = self._blocks(earlier) if transient else None
        self.water_table = WaterTable(self) if problem._has_water_table else None
        for term in (term for term in self._declared if term.place.term.is_tangential):
            arrays = [values.array for values in term.coefficients.values()]
            self._is_same(term.place.key, Definition(None, arrays), earlier)
        if earlier is not None and self._definitions.keys() != earlier._definitions.keys():
            self.changed = True
        self.collect_jacobians()
        moving = [each.grips.any() for each in self.masses if Field(CONDUIT, "u") in each.trials]
        self.has_inertia = anywhere(layout.comm, any(moving))

        self.resistance: dict[str, np.ndarray] = {}
        self.mean_resistance: dict[str, np.ndarray] = {}
        self.macrofractures: TangentialFlow | None = None
        if earlier is None or self.changed:
            self._read_resistances()
            if layout.macrofractures is not None:
                self.macrofractures = TangentialFlow(self)
        else:
            self.macrofractures = earlier.macrofractures
            self.resistance = earlier.resistance
            self.mean_resistance = earlier.mean_resistance

    def _is_same(self, key: object, definition: Definition, earlier: "Operator | None") -> bool:
        """Note a definition, and tell whether the earlier operator had it on all ranks."""
        self._definitions[key] = definition
        before = None if earlier is None else earlier._definitions.get(key)
        same = before is not None and not anywhere(self.layout.comm, not definition.same_as(before))
        self.changed |= not same
        return same

    def _add_linear(self, term: PlacedTerm, earlier: "Operator | None") -> None:
        for integral in term.linear_forms():
            key = term.place.key, integral.stored
            if self._is_same(key, self.forms.definition(integral), earlier) and earlier:
                self.matrices[key] = earlier.matrices[key]
            else:
                self.matrices[key] = Matrix(integral, self.layout, self.forms)

    def _blocks(self, earlier: "Operator | None") -> Blocks | None:
        for place, values in self.coefficient(Role.BLOCK_SHAPE):
            shapes = np.zeros(len(self.layout.cells[MATRIX]), int)
            shapes[self.layout.row[place.cells]] = values[:, 0]
            self._is_same(place.key, Definition(None, [shapes]), earlier)
            exchange, storage = (
                self.matrices[where.key, role is Role.CAPACITY]
                for role in (Role.TRANSFER, Role.CAPACITY)
                for where, _ in self.coefficient(role)
                if where.term.continuum == MATRIX
            )
            return Blocks(shapes, exchange, storage)
        return None

    def _add_nonlinear(self, term: PlacedTerm, earlier: "Operator | None") -> None:
        """Take over the earlier operator's Jacobians of a term, if only its values have changed."""
        definition = term.nonlinear_values()
        if definition is None:
            return
        place, key = term.place, (term.place.key, "nonlinear")
        self.nonlinear_terms.append(place)
        self._is_same(key, definition, earlier)
        before = None if earlier is None else earlier._definitions.get(key)
        if earlier and before and before.structure == definition.structure:
            self.nonlinear |= {k: v for k, v in earlier.nonlinear.items() if k[0] == place.key}
        if (store := term.nonlinear_store()) is not None:
            self._take(store)

    def _take(self, integral: Integral) -> None:
        key = integral.place.key, integral.stored
        if key in self.nonlinear:
            self.nonlinear[key].take(integral)
        else:
            self.nonlinear[key] = NonlinearForm(integral, self.layout, self.forms)

    def nonlinear_forms(self, loads: Iterable[Load]) -> dict[FormKey, NonlinearForm]:
        """Give the nonlinear forms their values at the time of some loads, and return them."""
        for load in loads:
            if load.nonlinear is not None:
                self._take(load.nonlinear)
        return self.nonlinear

    def collect_jacobians(self) -> None:
        """Put the nonlinear forms' latest Jacobians among the `matrices`."""
        for key, form in self.nonlinear.items():
            if form.jacobian is not None:
                self.matrices[key] = form.jacobian
        vars(self).pop("tie", None)

    @property
    def symmetric(self) -> bool:
        """Whether the system is symmetric, as far as is known before a linearisation."""
        declared = all(place.term.symmetric for place in self.nonlinear_terms)
        return declared and all(matrix.symmetric for matrix in self.matrices.values())

    @property
    def masses(self) -> list[Matrix]:
        """The matrices of the linear forms under the time derivative."""
        return [matrix for matrix in self.matrices.values() if matrix.integral.is_mass]

    def coefficient(self, role: object) -> list[tuple[Place, np.ndarray]]:
        """List the terms that have a coefficient, each with its values by (cell, node, ...)."""
        having = (term for term in self._declared if role in term.coefficients)
        return [(term.place, term.coefficients[role].array) for term in having]

    def _read_resistances(self) -> None:
        layout, dim = self.layout, self.layout.geometry.dim
        for name in ROCK:
            self.resistance[name] = np.empty((0, 1, dim, dim))
            self.mean_resistance[name] = np.where(layout.has[name], 0, np.nan)
        for place, tensors in self.coefficient(Role.RESISTANCE):
            if layout.thickness_field.varies:
                tensors = tensors / layout.thickness_field.cell_means[place.cells, None, None, None]
            means = np.einsum("cnii->cn", tensors).mean(axis=1) / dim
            self.mean_resistance[place.term.continuum][layout.row[place.cells]] += means
            if place.term.is_flow:
                self.resistance[place.term.continuum] = tensors

    def facet_conductances(self) -> np.ndarray:
        """Return the fractures' conductance per area in m/(Pa s), by (cell, facet). Collective.

        It is given on both sides of each fault, conduit's wall and leaky boundary, and is zero on
        all other facets.
        """
        geometry = self.layout.geometry
        conductances = np.zeros(geometry.facets.shape)
        for matrix in self.matrices.values():
            term = matrix.place.term
            conducts = term.condition is ConditionKind.CUT or term.outside is not None
            if conducts and matrix.on_facets_alone and term.continuum == FRACTURE:
                assert matrix.values is not None
                conductances[matrix.place.facet_list()] += abs(matrix.values.sum(axis=(1, 2)))
        return geometry.combine(geometry.facets, conductances) / geometry.areas

    def inertial_resistance(self) -> np.ndarray:
        """Return the mean βρ of Forchheimer's law in each row of the rock, or 0 under Darcy's."""
        spaces, layout = self.forms.spaces, self.layout
        means = np.zeros(len(layout.cells[FRACTURE]))
        for place, values in self.coefficient(Role.INERTIAL_RESISTANCE):
            is_constant = values.shape[1] == 1
            weights = (
                np.ones(1) if is_constant else quadrature(spaces.dim, spaces.varying_degree)[1]
            )
            means[layout.row[place.cells]] += values @ weights
        return means

    def check_matrix_is_held(self) -> None:
        """Refuse a matrix that does not flow, if no term fixes its pressure. It is collective."""
        layout = self.layout
        loose = layout.has[MATRIX] & ~layout.flows[MATRIX]
        for matrix in self.matrices.values():
            if Field(MATRIX, "p") in matrix.trials and not matrix.place.term.is_flow:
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
        layout, thickness = self.layout, self.layout.thickness_field
        tags = np.array([layout.domain.region(name).tag for name in layout.region_names])
        data = {CONDUIT: layout.free.astype(float), "region": tags[layout.region].astype(float)}
        for name, resistance in self.mean_resistance.items():
            permeability = np.full(layout.geometry.count, np.nan)
            permeability[~layout.free] = self.viscosity / resistance
            if thickness.varies:
                permeability /= thickness.cell_means
            data[f"{name}_permeability"] = permeability
        return data if self.water_table is None else data | self.water_table.cell_data()

    @cached_property
    def tie(self) -> np.ndarray:
        """The rate between each rock cell's two continua, for a unit difference in pressure."""
        tie = np.zeros(len(self.layout.cells[MATRIX]))
        for matrix in self.matrices.values():
            if matrix.place.subdomain == RESERVOIR:
                np.add.at(tie, matrix.rows, matrix.tie)
        return tie

    @cached_property
    def capacity(self) -> dict[str, np.ndarray]:
        """The volume that the linear stores of each cell take up for a unit rise in pressure."""
        capacity = {name: np.zeros(len(self.layout.cells[name])) for name in CONTINUA}
        for matrix in self.masses:
            for field in matrix.tests:
                if field.kind == "p":
                    stored = matrix.views(matrix.response)[field].sum(axis=1)
                    capacity[field.continuum][matrix.rows] += abs(stored)
        return capacity

    def contrast(self) -> float:
        """Return the greatest ratio of two mobilities in one continuum, in any two directions.

        A macrofracture counts as a layer of cells that conducts as it does.
        """
        diagonals = [np.einsum("cnii->cni", tensors) for tensors in self.resistance.values()]
        if self.layout.thickness_field.varies:  # the circumference in r and z makes no lens
            cells = (self.layout.cells_with(Field(name, "u")) for name in self.resistance)
            means = (self.layout.thickness_field.cell_means[each, None, None] for each in cells)
            diagonals = [each * mean for each, mean in zip(diagonals, means, strict=True)]
        ends = np.array([[each.max(initial=0), 1 / each.min(initial=np.inf)] for each in diagonals])
        self.layout.comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
        of_macrofractures = 0.0 if self.macrofractures is None else self.macrofractures.contrast
        return max(ends.prod(axis=1).max(), of_macrofractures)
