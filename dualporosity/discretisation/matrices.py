"""One bilinear form's local matrices, and what they show of its nature."""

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
from dualporosity.physics.fields import Field
from dualporosity.solvers.system import apply

#: A sum this small beside its terms is zero, and entries this close are equal.
_ROUNDING = 1e-13


class Matrix:
    """A matrix for each element: a cell or, if the form has facet unknowns alone, a facet.

    The flow within cells is taken as it is declared. All else is evaluated and inspected.

    Attributes:
        values: The matrices, if they are added outside Slate and so are small. Others are
            computed again when they are needed.
        response: What a unit rise of all its pressures adds to each equation.
        links: Whether an element joins the fractures to the matrix.
        tie: The rate that it passes between them for a unit difference in pressure.
        grips: Whether it resists a motion of the fluid.
    """

    def __init__(self, integral: Integral, layout: Layout, forms: Forms) -> None:
        place = self.place = integral.place
        self.integral, self._layout, self._forms = integral, layout, forms
        self.trials, self.tests = forms.fields(integral.form)
        self.fields = forms.packing([*self.trials, *self.tests]).fields
        self.on_facets_alone = place.facets is not None and all(f.is_trace for f in self.fields)
        if self.on_facets_alone and place.subdomain == "reservoir" and not place.term.is_flow:
            # A displaced trace is a sum of several unknowns, which only a cell knows.
            sums = (layout.displaced[f.continuum][layout.row[place.cells]] for f in self.fields)
            self.on_facets_alone = not anywhere(
                layout.comm, any((s & place.facets).any() for s in sums)
            )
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
        self.links, self.grips = np.zeros((2, len(self.rows)), bool)
        self.tie, self.response = np.zeros(len(self.rows)), np.zeros((len(self.rows), 0))
        if self.on_facets_alone or not place.term.is_flow:
            self._inspect()

    def views(self, array: np.ndarray) -> Arrays:
        """View a vector for each element, field by field."""
        return self._packing.views(array, self.on_facets_alone)

    def _batches(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield runs of elements with their matrices."""
        if self.values is not None:
            yield slice(None), self.values
            return
        place, done, size = self.place, 0, self._size
        for batch in batches(len(place.cells), self._kernel.shape[0] ** 2):
            facets = None if place.facets is None else place.facets[batch]
            values = self._kernel(place.cells[batch], on_rows(self._data, batch), facets)
            if self.on_facets_alone and facets is not None:
                (cell, facet), sides = np.nonzero(facets), self._kernel.shape[0] // size
                values = values.reshape(-1, sides, size, sides, size)[cell, facet, :, facet]
            yield slice(done, done := done + len(values)), values

    def _inspect(self) -> None:
        self._packing, self._kernel, renaming = self._forms.tensor(self.integral.form)
        self._data, sides = renamed(self.integral.data, renaming), self._layout.geometry.dim + 1
        size = self._size = self._kernel.shape[0] // (sides if self.on_facets_alone else 1)
        slots = {field: v.ravel() for field, v in self.views(np.arange(size)[None]).items()}
        pressure, in_matrix = np.zeros((2, size))
        for field, own in slots.items():
            pressure[own], in_matrix[own] = field.is_pressure, field.continuum == "matrix"
        joining = (in_matrix[:, None] != in_matrix).ravel()
        tying = np.outer(pressure * (1 - in_matrix), pressure * in_matrix).ravel()
        small = self.on_facets_alone or self.on_pressures_alone
        kept = np.empty((len(self.rows) * small, size, size))
        self.response = np.zeros((len(self.rows), size))
        finite = symmetric = True
        for batch, values in self._batches():
            if not (finite := bool(np.isfinite(values).all())):
                break
            if small:
                kept[batch] = values
            sizes, flat = abs(values), (len(values), size * size)
            self.grips[batch] = np.einsum("cii->ci", sizes) @ (1 - pressure) > 0
            if self.place.term.is_flow:
                continue
            sums = values @ pressure
            self.response[batch] = sums * (abs(sums) > _ROUNDING * (sizes @ pressure))
            self.links[batch] = sizes.reshape(flat) @ joining > 0
            self.tie[batch] = abs(values.reshape(flat) @ tying)
            symmetric = symmetric and _is_symmetric(values, sizes, list(slots.values()))
        check_finite(self.place, self._layout, finite)
        self.symmetric = not anywhere(self._layout.comm, not symmetric)
        self.values = kept if small else None

    def times(
        self, unknowns: Arrays, datums: np.ndarray | None = None, factor: float = 1
    ) -> Moments:
        """Apply it to arrays on its subdomain, whose pressures are relative to any `datums`."""
        vectors = np.zeros(self.response.shape)
        views, result = self.views(vectors), np.zeros(self.response.shape)
        for field in set(self.trials) & unknowns.keys():
            views[field][:] = unknowns[field][self.where]
        pressures = [field for field in self.trials if field.is_pressure]
        if datums is not None and pressures:
            # What all its pressures have in common goes through `response`, and costs no digits.
            own = [datums[self.datum(field.continuum)] for field in pressures]
            first = views[pressures[0]]
            common = (first[:, 0] if first.ndim == 2 else first[:, 0, 0]).copy()
            for field, datum in zip(pressures, own, strict=True):
                transposed = views[field].T
                transposed -= common
                transposed += datum - own[0]
            result += self.response * (own[0] + common)[:, None]
        for batch, values in self._batches():
            result[batch] += apply(values, vectors[batch])
        moments = self.views(factor * result)
        tested = {field: moments[field] for field in self.tests}
        return Moments(self.place, self.where, tested, self.integral.stored)

    def datum(self, continuum: str) -> np.ndarray:
        """Return the datum that a continuum's pressures are relative to, in each element."""
        return self._layout.datums_of(self.place.subdomain, Field(continuum, "p"))[self.rows]


def _check_inner_stores(matrix: Matrix) -> None:
    """Refuse an inner store that could not be eliminated together with the cell pressures."""
    has_inner = any(field.inner for field in matrix.fields)
    if has_inner and not matrix.on_pressures_alone:
        raise InputError(
            f"{matrix.place.name}: a form with an inner store may have no other unknowns than "
            "cell pressures"
        )


def _is_symmetric(values: np.ndarray, sizes: np.ndarray, slots: list[np.ndarray]) -> bool:
    """Compare block by block, because the fields' sizes may differ by many orders."""
    skew = values - values.swapaxes(1, 2)
    if not skew.any():
        return True
    for rows, columns in combinations_with_replacement(slots, 2):
        block = np.s_[:, rows[:, None], columns]
        if (abs(skew[block]).max(axis=(1, 2)) > _ROUNDING * sizes[block].max(axis=(1, 2))).any():
            return False
    return True
