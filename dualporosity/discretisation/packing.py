"""Lay some fields out as the unknowns of one cell, or of one facet."""

from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from dualporosity.discretisation.spaces import FunctionSpace, Spaces
from dualporosity.physics.fields import Field, field_order

Arrays = dict[Field, np.ndarray]


class Packing:
    """Velocities, then pressures, then traces. Each family is one vector, node by node.

    One space to a family compiles much faster than one to a field. With `datum`, one more unknown
    comes last: a constant that is added to every pressure.
    """

    def __init__(self, spaces: Spaces, fields: Iterable[Field], datum: bool = False) -> None:
        self._spaces, self.datum = spaces, datum
        self.fields = sorted(set(fields), key=field_order)
        #: The number of components of each family, and each field's among them.
        self._widths: dict[str, int] = {}
        self._components: dict[Field, int | slice] = {}
        for family in ("velocity", "pressure", "trace"):
            for field in (field for field in self.fields if field.family == family):
                start = self._widths.get(family, 0)
                stop = self._widths[family] = start + (1 if field.is_pressure else spaces.dim)
                self._components[field] = start if field.is_pressure else slice(start, stop)

    def _shape(self, family: str, one_facet: bool = False) -> tuple[int, ...]:
        sides = [self._spaces.dim + 1] * (family == "trace" and not one_facet)
        return *sides, getattr(self._spaces, f"{family}_basis").size, self._widths[family]

    def size(self, family: str, one_facet: bool = False) -> int:
        """Return the number of a family's unknowns."""
        return int(np.prod(self._shape(family, one_facet)))

    def family_views(self, family: str, array: np.ndarray, one_facet: bool = False) -> Arrays:
        """View rows of one family's unknowns by (row, any facet, node, any component)."""
        shaped = array.reshape(len(array), *self._shape(family, one_facet))
        return {f: shaped[..., c] for f, c in self._components.items() if f.family == family}

    def views(self, array: np.ndarray, one_facet: bool = False) -> Arrays:
        """View rows of all unknowns in that way."""
        ends = list(accumulate(self.size(family, one_facet) for family in self._widths))
        views: Arrays = {}
        for family, part in zip(self._widths, np.split(array, ends, axis=1), strict=False):
            views |= self.family_views(family, part, one_facet)
        return views

    @cached_property
    def _space(self) -> FunctionSpace:
        spaces = self._spaces
        parts = [spaces.space(name, (n,) * (n > 1)) for name, n in self._widths.items()]
        parts += [spaces.space("constant")] * self.datum
        return fd.MixedFunctionSpace(parts) if len(parts) > 1 else parts[0]

    def arguments(self, number: int, with_datum: bool) -> dict[Field, Expr]:
        """Return the test functions (0) or the trial functions (1) of the fields."""
        whole = fd.Argument(self._space, number)
        parts = ufl.split(whole) if len(self._widths) + self.datum > 1 else [whole]
        families, found = dict(zip(self._widths, parts, strict=False)), {}
        for field, place in self._components.items():
            part, width = families[field.family], self._widths[field.family]
            if isinstance(place, int):
                part = part[place] if width > 1 else part
                part = part + parts[-1] if self.datum and with_datum else part
            elif width > self._spaces.dim:
                part = ufl.as_vector([part[i] for i in range(place.start, place.stop)])
            found[field] = part
        return found
