"""Evaluate one bilinear form's local matrices, and read from them how the term behaves.

A term does not declare whether it fixes a pressure, joins the two continua or holds a conduit's
fluid in place. All of that is found from its values, so it holds for a user's term too. Only the
flow within cells is taken as it is declared, because its matrices are large.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from dualporosity.backend.kernels import batches, on_rows
from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.forms import Forms, Integral, renamed
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.loads import Moments, check_finite
from dualporosity.discretisation.packing import Arrays
from dualporosity.errors import InputError
from dualporosity.physics.fields import MATRIX, RESERVOIR, Field
from dualporosity.solvers.system import apply

#: A sum this small beside its terms is zero, and entries this close are equal.
_ROUNDING = 1e-13


class Matrix:
    """The local matrix of one form on each *element* of its place. Making one is collective.

    An element is a cell or, if the form has facet unknowns alone, a facet. A *slot* is a position
    in an element's local vector, in the order of a `Packing`.

    Attributes:
        trials, tests: Its unknowns, and the fields whose equations it enters.
        fields: The union of those two.
        on_facets_alone: Whether its elements are facets.
        on_pressures_alone: Whether all of its fields are cell pressures.
        rows: The row of each element's cell.
        where: Picks its elements out of an array on the subdomain.
        symmetric: Whether all of its matrices, on all ranks, are symmetric.
        values: The matrices by (element, slot, slot), if it is on facets or pressures alone. Any
            others are large, and are computed again when they are needed.
        response: What a unit rise of all its pressures adds to each equation, by (element, slot).
            Round-off is set to zero, so a term of differences has none.
        links: Whether each element joins the fractures to the matrix.
        tie: The rate that each element passes between them for a unit difference in pressure.
        grips: Whether each element resists a motion of the fluid.
    """

    def __init__(self, integral: Integral, layout: Layout, forms: Forms) -> None:
        place = self.place = integral.place
        self.integral = integral
        self._layout = layout
        self._forms = forms
        self.trials, self.tests = forms.fields(integral.form)
        self.fields = forms.packing([*self.trials, *self.tests]).fields
        self.on_facets_alone = self._needs_no_cells()
        self.on_pressures_alone = all(field.kind == "p" for field in self.fields)
        _check_inner_stores(self)
        self.rows = layout.row[place.cells]
        self.where: tuple[np.ndarray, ...] = (self.rows,)
        if self.on_facets_alone:
            cells, facets = place.facet_list()
            self.rows = layout.row[cells]
            self.where = self.rows, facets
        self.symmetric = place.term.symmetric
        self.values: np.ndarray | None = None
        self.response = np.zeros((len(self.rows), 0))
        self.links = np.zeros(len(self.rows), bool)
        self.tie = np.zeros(len(self.rows))
        self.grips = np.zeros(len(self.rows), bool)
        if self.on_facets_alone or not place.term.is_flow:
            self._inspect()

    def _needs_no_cells(self) -> bool:
        """Tell whether the form can be added to the facet matrix as it is."""
        place = self.place
        layout = self._layout
        if place.facets is None or not all(field.is_trace for field in self.fields):
            return False
        if place.subdomain != RESERVOIR or place.term.is_flow:
            return True
        # A displaced trace is a sum of several unknowns, which only a cell knows.
        masks = (
            layout.displaced[field.continuum][layout.row[place.cells]] for field in self.fields
        )
        return not anywhere(layout.comm, any((mask & place.facets).any() for mask in masks))

    def views(self, array: np.ndarray) -> Arrays:
        """View an array by (element, slot) field by field."""
        return self._packing.views(array, self.on_facets_alone)

    def _batches(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield runs of elements with their matrices, so that large ones are not all in memory."""
        if self.values is not None:
            yield slice(None), self.values
            return
        place = self.place
        size = self._size
        start = 0
        for batch in batches(len(place.cells), self._kernel.shape[0] ** 2):
            facets = None if place.facets is None else place.facets[batch]
            values = self._kernel(place.cells[batch], on_rows(self._data, batch), facets)
            if self.on_facets_alone and facets is not None:  # take each facet's diagonal block
                cell, facet = np.nonzero(facets)
                sides = self._kernel.shape[0] // size
                values = values.reshape(-1, sides, size, sides, size)[cell, facet, :, facet]
            yield slice(start, start + len(values)), values
            start += len(values)

    def _inspect(self) -> None:
        """Evaluate the matrices, check that they are finite, and set what is read from them."""
        self._packing, self._kernel, renaming = self._forms.tensor(self.integral.form)
        self._data = renamed(self.integral.data, renaming)
        sides = self._layout.geometry.dim + 1 if self.on_facets_alone else 1
        size = self._size = self._kernel.shape[0] // sides
        slots = {field: view.ravel() for field, view in self.views(np.arange(size)[None]).items()}
        is_pressure, across, between_pressures = _indicators(slots, size)
        is_small = self.on_facets_alone or self.on_pressures_alone
        kept = np.empty((len(self.rows) if is_small else 0, size, size))
        self.response = np.zeros((len(self.rows), size))
        finite = symmetric = True
        for batch, values in self._batches():
            finite = bool(np.isfinite(values).all())
            if not finite:
                break
            if is_small:
                kept[batch] = values
            magnitudes = abs(values)
            self.grips[batch] = np.einsum("cii->ci", magnitudes) @ (1 - is_pressure) > 0
            if self.place.term.is_flow:
                continue
            sums = values @ is_pressure
            self.response[batch] = sums * (abs(sums) > _ROUNDING * (magnitudes @ is_pressure))
            flat = len(values), size * size
            self.links[batch] = magnitudes.reshape(flat) @ across > 0
            self.tie[batch] = abs(values.reshape(flat) @ between_pressures)
            symmetric = symmetric and _is_symmetric(values, magnitudes, list(slots.values()))
        check_finite(self.place, self._layout, finite)
        self.symmetric = not anywhere(self._layout.comm, not symmetric)
        self.values = kept if is_small else None

    def times(
        self, unknowns: Arrays, datums: np.ndarray | None = None, factor: float = 1
    ) -> Moments:
        """Return a factor times the product with arrays on its subdomain.

        A field that `unknowns` lacks is zero. If the values of the `datums` are given, the
        pressures are relative to them, and the product is that with the true pressures.
        """
        vectors = np.zeros(self.response.shape)
        result = np.zeros(self.response.shape)
        views = self.views(vectors)
        for field in set(self.trials) & unknowns.keys():
            views[field][:] = unknowns[field][self.where]
        pressures = [field for field in self.trials if field.is_pressure]
        if datums is not None and pressures:
            # What all its pressures have in common goes through `response`, and costs no digits.
            by_field = [datums[self.datum(field.continuum)] for field in pressures]
            first = views[pressures[0]]
            common = (first[:, 0] if first.ndim == 2 else first[:, 0, 0]).copy()
            for field, datum in zip(pressures, by_field, strict=True):
                transposed = views[field].T
                transposed -= common
                transposed += datum - by_field[0]
            result += self.response * (by_field[0] + common)[:, None]
        for batch, values in self._batches():
            result[batch] += apply(values, vectors[batch])
        moments = self.views(factor * result)
        tested = {field: moments[field] for field in self.tests}
        return Moments(self.place, self.where, tested, self.integral.stored)

    def times_on_place(self, unknowns: Arrays) -> Arrays:
        """Return the product with arrays on its own cells, if it is on pressures alone."""
        assert self.values is not None
        vectors = np.zeros(self.response.shape)
        views = self.views(vectors)
        for field in self.trials:
            views[field][:] = unknowns[field]
        moments = self.views(apply(self.values, vectors))
        return {field: moments[field] for field in self.tests}

    def datum(self, continuum: str) -> np.ndarray:
        """Return the datum that a continuum's pressures are relative to, in each element."""
        return self._layout.datums_of(self.place.subdomain, Field(continuum, "p"))[self.rows]


def _indicators(slots: Arrays, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return three vectors of zeros and ones, which pick sums out of a local matrix.

    The first marks the slots of pressures. The other two mark entries of the flattened matrix: all
    that join the rock's matrix to another continuum, and those that take the matrix's pressures
    into another continuum's mass balance.
    """
    is_pressure = np.zeros(size)
    in_matrix = np.zeros(size)
    for field, positions in slots.items():
        is_pressure[positions] = field.is_pressure
        in_matrix[positions] = field.continuum == MATRIX
    across = in_matrix[:, None] != in_matrix
    between_pressures = np.outer(is_pressure * (1 - in_matrix), is_pressure * in_matrix)
    return is_pressure, across.ravel(), between_pressures.ravel()


def _check_inner_stores(matrix: Matrix) -> None:
    """Refuse an inner store that could not be eliminated together with the cell pressures."""
    has_inner = any(field.inner for field in matrix.fields)
    if has_inner and not matrix.on_pressures_alone:
        raise InputError(
            f"{matrix.place.name}: a form with an inner store may have no other unknowns than "
            "cell pressures"
        )


def _is_symmetric(values: np.ndarray, magnitudes: np.ndarray, slots: list[np.ndarray]) -> bool:
    """Test for symmetry block by block, because the fields' scales may differ by many orders."""
    skew = values - values.swapaxes(1, 2)
    if not skew.any():
        return True
    for rows, columns in combinations_with_replacement(slots, 2):
        block = np.s_[:, rows[:, None], columns]
        tolerance = _ROUNDING * magnitudes[block].max(axis=(1, 2))
        if (abs(skew[block]).max(axis=(1, 2)) > tolerance).any():
            return False
    return True
