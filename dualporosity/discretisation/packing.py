"""Lay some fields out as the local vector of one cell, or of one facet.

A kernel sees one mixed function space, and the rest of the package sees an array for each field.
A `Packing` translates between the two, for both UFL arguments and arrays.
"""

import math
from collections.abc import Iterable
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from dualporosity.discretisation.spaces import FunctionSpace, Spaces
from dualporosity.physics.fields import Field, field_order

#: An array for each of some fields, by (row, any facet, node, any component).
Arrays = dict[Field, np.ndarray]


class Packing:
    """The order of some fields' unknowns in a local vector: velocities, pressures, then traces.

    The fields of one *family* of elements are the components of one vector-valued space, so their
    values alternate node by node. That compiles much faster than a space for each field. With
    `datum`, one more unknown comes last: a constant that is added to every pressure.

    Where a method takes `one_facet`, the vector has the traces of one facet, not all of a cell's.
    """

    def __init__(self, spaces: Spaces, fields: Iterable[Field], datum: bool = False) -> None:
        self._spaces = spaces
        self.datum = datum
        self.fields = sorted(set(fields), key=field_order)
        #: The number of components of each family that is present.
        self._widths: dict[str, int] = {}
        #: Each field's component, or components, within its family.
        self._components: dict[Field, int | slice] = {}
        for family in ("velocity", "pressure", "trace"):
            for field in self.fields:
                if field.family == family:
                    start = self._widths.get(family, 0)
                    stop = start + (1 if field.is_pressure else spaces.dim)
                    self._widths[family] = stop
                    self._components[field] = start if field.is_pressure else slice(start, stop)

    def _shape(self, family: str, one_facet: bool = False) -> tuple[int, ...]:
        shape = self._spaces.basis(family).size, self._widths[family]
        if family == "trace" and not one_facet:
            return self._spaces.dim + 1, *shape
        return shape

    def size(self, family: str, one_facet: bool = False) -> int:
        """Return the number of a family's unknowns."""
        return math.prod(self._shape(family, one_facet))

    def family_views(self, family: str, array: np.ndarray, one_facet: bool = False) -> Arrays:
        """View an array by (row, unknown of one family) field by field."""
        shaped = array.reshape(len(array), *self._shape(family, one_facet))
        return {
            field: shaped[..., components]
            for field, components in self._components.items()
            if field.family == family
        }

    def views(self, array: np.ndarray, one_facet: bool = False) -> Arrays:
        """View an array with a whole local vector in each row, field by field."""
        views: Arrays = {}
        start = 0
        for family in self._widths:
            stop = start + self.size(family, one_facet)
            views |= self.family_views(family, array[:, start:stop], one_facet)
            start = stop
        return views

    @cached_property
    def _space(self) -> FunctionSpace:
        subspaces = [
            self._spaces.space(family, (width,) if width > 1 else ())
            for family, width in self._widths.items()
        ]
        if self.datum:
            subspaces.append(self._spaces.space("constant"))
        return fd.MixedFunctionSpace(subspaces) if len(subspaces) > 1 else subspaces[0]

    def arguments(self, number: int, with_datum: bool) -> dict[Field, Expr]:
        """Return the test function (`number` 0) or the trial function (1) of each field.

        With `with_datum`, each pressure includes the packing's datum, if it has one.
        """
        mixed = fd.Argument(self._space, number)
        parts = ufl.split(mixed) if len(self._widths) + self.datum > 1 else [mixed]
        by_family = dict(zip(self._widths, parts, strict=False))
        arguments = {}
        for field, components in self._components.items():
            argument = by_family[field.family]
            width = self._widths[field.family]
            if isinstance(components, int):
                if width > 1:
                    argument = argument[components]
                if self.datum and with_datum:
                    argument = argument + parts[-1]
            elif width > self._spaces.dim:
                indices = range(components.start, components.stop)
                argument = ufl.as_vector([argument[i] for i in indices])
            arguments[field] = argument
        return arguments
