"""Evaluate one term's right-hand side at one time.

A `Load` holds the term's values at that time. Integrating it against the test functions gives its
`Moments`. A load that sets a pressure, or draws towards one, can be integrated only once the datums
have values, because its form sees that pressure less the datum.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np

from dualporosity.backend.kernels import CellData
from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.forms import Forms, Integral, Place, renamed
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.packing import Arrays
from dualporosity.errors import InputError
from dualporosity.physics.keys import Key


@dataclass
class Moments:
    """A term's integrals against the test functions. Mass balances have their sign changed."""

    place: Place
    #: Picks the term's cells, or its facets, out of an array on its subdomain.
    where: tuple[Any, ...]
    #: For each tested field, by (cell, any facet, node, any component), or by (facet, node, ...).
    values: Arrays
    #: Whether they come from under the time derivative, so that their fluid is released storage.
    stored: bool = False


@dataclass(eq=False)
class Load:
    """A term's linear form, or the values that its condition sets, at one time.

    Whatever integrates the form is collective.
    """

    place: Place
    layout: Layout
    forms: Forms
    #: The form that has no unknowns, if the term has one.
    integral: Integral | None
    #: Its sampled values by name, on the place's cells.
    values: dict[Hashable, np.ndarray]
    #: The form's stand-ins for those values.
    stand_ins: dict[Hashable, fd.Function]
    #: If the term's `left` is not linear, that form with its values at this time.
    nonlinear: Integral | None = None

    @cached_property
    def where(self) -> tuple[np.ndarray, np.ndarray]:
        """The row, and the number within its cell, of each facet of a boundary's term."""
        cells, facets = self.place.facet_list()
        return self.layout.row[cells], facets

    def on_facets(self, name: str) -> np.ndarray:
        """Return a boundary's values by (facet, node)."""
        return self.values[name][self.place.facets]

    @property
    def _pressure_key(self) -> Key | None:
        """The key of the pressure or traction that its form sees less the datum, if any."""
        return self.place.term.anchor or self.place.term.outside

    def given_pressure(self) -> np.ndarray:
        """Return the pressure that it sets or draws towards, by (facet or cell, node).

        The pressure of a traction t is -t·n.
        """
        place = self.place
        key = self._pressure_key
        assert key is not None
        values = self.values[key.name] if place.facets is None else self.on_facets(key.name)
        if key.shape != "vector":
            return values
        normals = self.layout.geometry.normals[place.cells][place.facets]
        return -np.einsum("fnj,fj->fn", values, normals)

    def moments(self, datums: np.ndarray) -> Moments | None:
        """Integrate the form, for pressures that are relative to these values of the datums.

        The result is None if there is no form, or if its only load is a pressure that equals the
        datums everywhere.
        """
        place = self.place
        layout = self.layout
        key = self._pressure_key
        if self.integral is None or key is None:
            return self.plain
        datum = datums[layout.datum_index[place.term.continuum][layout.row[place.cells]]]
        datum = datum[:, None] if place.facets is None else datum[:, None, None]
        if key.shape == "vector":  # the traction of that pressure
            datum = -datum[..., None] * layout.geometry.normals[place.cells][:, :, None]
        relative = self.values[key.name] - datum
        acting = relative if place.facets is None else relative[place.facets]
        if len(self.values) == 1 and not anywhere(layout.comm, acting):
            return None
        return self._integrated({**self.integral.data, self.stand_ins[key.name]: relative})

    @cached_property
    def plain(self) -> Moments | None:
        """The moments, if they do not depend on the datums. The first reading is collective."""
        if self.integral is None or self._pressure_key is not None:
            return None
        return self._integrated(self.integral.data)

    def _integrated(self, data: CellData) -> Moments:
        assert self.integral is not None
        place = self.place
        packing, kernel, renaming = self.forms.tensor(self.integral.form)
        vectors = kernel(place.cells, renamed(data, renaming), place.facets)
        check_finite(place, self.layout, np.isfinite(vectors).all())
        return Moments(place, (self.layout.row[place.cells],), packing.views(vectors))

    def samples(self) -> list[np.ndarray]:
        """Return arrays, with a row for each of its cells, that change when the load does."""
        if self.values:
            return list(self.values.values())
        if self.plain is not None:
            return list(self.plain.values.values())
        if self.nonlinear is not None and self.place.own_name is not None:
            return self._at_rest(self.nonlinear)
        return []

    def _at_rest(self, integral: Integral) -> list[np.ndarray]:
        """Evaluate a user's nonlinear form at zero unknowns, which stands for its load."""
        forms = self.forms
        cells = self.place.cells
        form = forms.cached(("applied", integral.form), lambda: forms.applied(integral.form))
        trials, _ = forms.fields(integral.form)
        zeros = {
            field: np.zeros((len(cells), *forms.spaces.nodal_shape(field))) for field in trials
        }
        moments = forms.integrated(form, cells, integral.data, zeros, self.place.facets)
        return [np.nan_to_num(values, posinf=0, neginf=0) for values in moments.values()]


class NotFinite(InputError):
    """A term has a value that is NaN or infinite."""


def check_finite(place: Place, layout: Layout, finite: bool | np.bool_) -> None:
    """Refuse a term that is not finite on some rank. This is collective."""
    if anywhere(layout.comm, not finite):
        raise NotFinite(f"{place.name} has a value that is NaN or infinite")
