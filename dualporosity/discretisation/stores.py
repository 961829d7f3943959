"""List what has a history in time, so that the steppers can treat all of it alike.

A term declares a store by its `stored` form, and each unknown of that form gets a history. The
unknown may be a cell's pressure or velocity, a facet's, or the pressure of a store inside each
cell. If the form V(w) is not linear, its value gets a history too. Stepping that *content*, and
not w, is what keeps the mass balance exact. The matrix's blocks have one further store, and
a model outside the mesh may have another.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import total
from dualporosity.discretisation.matrices import Matrix
from dualporosity.discretisation.nonlinear import NonlinearForm
from dualporosity.discretisation.operator import FormKey, Operator
from dualporosity.discretisation.packing import Arrays
from dualporosity.physics.fields import CONDUIT, CONTINUA, SUBDOMAINS, Field, subdomain_of

#: The nodal values of each store on the cells of its subdomain, by the store's name. Pressures
#: are relative to one reference pressure, which a run chooses at its start.
Values = dict[str, np.ndarray]


class Store(NamedTuple):
    """One array of the `Values`."""

    name: str
    subdomain: str
    #: The unknown itself or, for a content, the field whose equation it is stored in.
    field: Field
    #: The nonlinear form whose content it is, if it is no unknown.
    content_of: FormKey | None = None


#: Every run keeps these, whether or not they are stored, since the other stores start from them.
BASIC = [
    *(Store(name, subdomain_of(name), Field(name, "p")) for name in CONTINUA),
    Store("velocity", CONDUIT, Field(CONDUIT, "u")),
]
#: The name of a coupled model's store in the `Values`.
COUPLED = "coupled"
#: The name of the deviations inside the matrix's blocks, by (row, node, store of a block).
BLOCKS = "reservoir.matrix.p.blocks+deviations.pressure"


class CoupledStore(NamedTuple):
    """The store of a model outside the mesh: one flat array in Pa, which every rank has whole.

    Attributes:
        capacities: The diagonal of its mass matrix, in m³/Pa.
        pressure_count: So many values, at its start, are pressures. The others are differences.
    """

    capacities: np.ndarray
    pressure_count: int


def _named(subdomain: str, field: Field, label: str) -> str:
    """Name a further store. Checkpoints read its subdomain and its family from the two ends."""
    return f"{subdomain}.{field.continuum}.{field.kind}.{label}.{field.family}"


class Stores:
    """The stores of one operator.

    Attributes:
        further: The stores that terms have declared beyond the `BASIC` ones.
        coupled: That of a coupled model, if it has one. Iterating leaves it out.
        blocks: The matrix's blocks, if they have a store. Iterating leaves that out too.
    """

    def __init__(self, operator: Operator, coupled: CoupledStore | None = None) -> None:
        self.coupled = coupled
        self.blocks = operator.blocks
        self._operator = operator
        self._layout = operator.layout
        self._spaces = operator.forms.spaces
        self._nonlinear = {k: v for k, v in operator.nonlinear.items() if v.integral.stored}
        self.further: list[Store] = []
        known = {(store.subdomain, store.field) for store in BASIC}
        forms: list[Matrix | NonlinearForm] = [*operator.masses, *self._nonlinear.values()]
        for form in forms:
            subdomain = form.place.subdomain
            for field in form.fields:
                if (subdomain, field) not in known:
                    known.add((subdomain, field))
                    self.further.append(
                        Store(_named(subdomain, field, field.inner), subdomain, field)
                    )
        for number, (key, form) in enumerate(self._nonlinear.items()):
            for field in form.tests:
                name = _named(form.place.subdomain, field, f"{field.inner}+content{number}")
                self.further.append(Store(name, form.place.subdomain, field, key))

    def __iter__(self) -> Iterator[Store]:
        return iter([*BASIC, *self.further])

    def fit(self, values: Values) -> bool:
        """Tell whether some values are those of exactly these stores."""
        shapes = self._other_shapes()
        names = {store.name for store in self} | shapes.keys()
        return values.keys() == names and all(values[name].shape == shapes[name] for name in shapes)

    def _other_shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shape of each store that iterating leaves out. Their values are in Pa."""
        shapes = {} if self.coupled is None else {COUPLED: self.coupled.capacities.shape}
        if self.blocks is not None:
            nodes = self._spaces.pressure_basis.size
            shapes[BLOCKS] = len(self.blocks.shapes), nodes, self.blocks.count
        return shapes

    def pressure_names(self) -> list[str]:
        """Name the stores whose values are in Pa."""
        names = [store.name for store in self if store.field.is_pressure]
        return [*names, *self._other_shapes()]

    def unit_pressure(self) -> Values:
        """Return the values with 1 in every pressure, and 0 in all else."""
        values = {store.name: self._zeros(store) + store.field.is_pressure for store in self}
        values |= {name: np.zeros(shape) for name, shape in self._other_shapes().items()}
        if self.coupled is not None:
            values[COUPLED][: self.coupled.pressure_count] = 1
        return values

    def unknowns(self, values: Values) -> dict[str, Arrays]:
        """Arrange the values that are unknowns by subdomain and field, without copying them."""
        found: dict[str, Arrays] = {subdomain: {} for subdomain in SUBDOMAINS}
        for store in self:
            if store.content_of is None:
                found[store.subdomain][store.field] = values[store.name]
        return found

    def completed(self, values: Values, reference_pressure: float, renew: bool = False) -> Values:
        """Return values for exactly these stores, given those of the basic and the coupled ones.

        A store that is missing starts in equilibrium with its cell. With `renew`, the contents are
        computed again from the unknowns, as they must be when their forms have changed.
        """
        found = {store.name: values[store.name] for store in BASIC}
        for store in self.further:  # the contents come last
            if store.name in values and not (renew and store.content_of):
                found[store.name] = values[store.name]
            elif store.content_of is None:
                found[store.name] = self._in_equilibrium(store, found)
            else:
                form = self._nonlinear[store.content_of]
                moments = form.value(self.point_of(form, found, reference_pressure))
                found[store.name] = self.content(store, moments[store.field])
        if self.coupled is not None and COUPLED in values:
            found[COUPLED] = values[COUPLED]
        if self.blocks is not None:
            found[BLOCKS] = values.get(BLOCKS, np.zeros(self._other_shapes()[BLOCKS]))
        return found

    def content_sums(self, values: Values, reference_pressure: float) -> list[float]:
        """Sum each content that the values' unknowns give, on all ranks. This is collective."""
        contents = [store.name for store in self.further if store.content_of is not None]
        if not contents:
            return []
        renewed = self.completed(values, reference_pressure, renew=True)
        return [total(self._layout.comm, abs(renewed[name])) for name in contents]

    def _in_equilibrium(self, store: Store, values: Values) -> np.ndarray:
        field, in_conduit = store.field, store.subdomain == CONDUIT
        if field.is_pressure:
            in_cells = values[CONDUIT if in_conduit else field.continuum]
        elif in_conduit:
            in_cells = values["velocity"]
        else:
            return self._zeros(store)
        return self._spaces.on_facets(in_cells) if field.is_trace else in_cells.copy()

    def point_of(self, form: NonlinearForm, values: Values, reference_pressure: float) -> Arrays:
        """Return a nonlinear form's fields for some values. Those that have no history are guessed.

        The values need not have the contents.
        """
        subdomain, point = form.place.subdomain, {}
        water_table = self._operator.water_table
        names = {s.field: s.name for s in self if s.subdomain == subdomain and not s.content_of}
        for field in form.fields:
            if field in names:
                array = values[names[field]]
            elif field.kind == "p_bar" and subdomain != CONDUIT and water_table is not None:
                array = water_table.traces(values[field.continuum])
            else:
                array = self._in_equilibrium(Store("", subdomain, field), values)
            point[field] = array[form.rows] + (reference_pressure if field.is_pressure else 0.0)
        return point

    def content(self, store: Store, moments: np.ndarray) -> np.ndarray:
        """Turn the moments of a nonlinear store into nodal values per unit volume or area."""
        assert store.content_of is not None
        rows, basis = self._nonlinear[store.content_of].rows, self._spaces.basis(store.field.family)
        nodal = self._zeros(store)
        nodal[rows] = _on_nodes(basis.inverse_mass, moments, store.field) / self._sizes(store, rows)
        return nodal

    def content_moments(self, key: FormKey, values: Values) -> Arrays:
        """Return the moments of a nonlinear form's contents, on its cells. It undoes `content`."""
        rows, found = self._nonlinear[key].rows, {}
        for store in self.further:
            if store.content_of == key:
                mass = self._spaces.basis(store.field.family).mass
                weighted = _on_nodes(mass, values[store.name][rows], store.field)
                found[store.field] = weighted * self._sizes(store, rows)
        return found

    def _sizes(self, store: Store, rows: np.ndarray) -> np.ndarray:
        """Return the cells' volumes or facets' areas, with the sign that their moments have."""
        geometry, field = self._layout.geometry, store.field
        cells = self._layout.cells_of(store.subdomain)[rows]
        sizes = geometry.areas[cells] if field.is_trace else geometry.volumes[cells]
        return -sizes[..., None] if field.is_pressure else sizes[..., None, None]

    def _zeros(self, store: Store) -> np.ndarray:
        count = len(self._layout.cells_of(store.subdomain))
        return np.zeros((count, *self._spaces.nodal_shape(store.field)))

    def mass(self, values: Values) -> Values:
        """Return M y, where M is the sum of the linear forms under the time derivative."""
        result = {name: np.zeros_like(array) for name, array in values.items()}
        given, sums = self.unknowns(values), self.unknowns(result)
        for matrix in self._operator.masses:
            subdomain = matrix.place.subdomain
            moments = matrix.times(given[subdomain])
            for field, own in moments.values.items():
                sums[subdomain][field][moments.where] += -own if field.is_pressure else own
        if self.coupled is not None:  # each rank has its share, so that sums over ranks are right
            per_rank = self.coupled.capacities / (self._layout.thickness * self._layout.comm.size)
            result[COUPLED] = per_rank * values[COUPLED]
        if self.blocks is not None:
            result[BLOCKS] = self.blocks.mass(values[BLOCKS])
        return result

    @cached_property
    def in_use(self) -> dict[str, np.ndarray]:
        """For each store, a mask of the values that M acts on. The others are not states."""
        probe = {}
        for number, store in enumerate(self):
            shape = self._spaces.nodal_shape(store.field)
            pattern = 2 + np.cos(number + np.arange(np.prod(shape))).reshape(shape)
            probe[store.name] = self._zeros(store) + pattern
        for name, shape in self._other_shapes().items():
            probe[name] = 2 + np.cos(np.arange(np.prod(shape))).reshape(shape)
        return {name: image != 0 for name, image in self.mass(probe).items()}

    def largest(self, values: Values) -> np.ndarray:
        """Return the largest stored pressure and the largest stored speed. This is collective.

        A content counts as the pressure, or the speed, that would store it where the store's
        present capacity is greatest.
        """
        sizes = np.zeros(2)
        for store in self:
            array = abs(values[store.name])
            if store.content_of is None:
                size = array.max(initial=0.0, where=self.in_use[store.name])
            else:
                capacity = self._greatest_capacity(store)
                size = array.max(initial=0.0) / capacity if capacity else 0.0
            group = 0 if store.field.is_pressure else 1
            sizes[group] = max(sizes[group], size)
        for name in self._other_shapes():
            sizes[0] = abs(values[name]).max(initial=sizes[0], where=self.in_use[name])
        self._layout.comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
        return sizes

    def _greatest_capacity(self, store: Store) -> float:
        """Return the greatest change in a content, for a unit rise of all its form's unknowns."""
        assert store.content_of is not None
        form = self._nonlinear[store.content_of]
        if not form.factor:
            return 0.0
        ones = {f: np.ones((len(form.rows), *self._spaces.nodal_shape(f))) for f in form.fields}
        slopes = self.content(store, form.derivative(ones)[store.field]) / form.factor
        return self._layout.comm.allreduce(float(abs(slopes).max(initial=0.0)), op=MPI.MAX)


def _on_nodes(matrix: np.ndarray, values: np.ndarray, field: Field) -> np.ndarray:
    """Apply a symmetric matrix along the axis of a field's nodes."""
    return values @ matrix if field.is_pressure else matrix @ values
