"""Linearise a term whose form has the velocity itself as a coefficient."""

from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrands

from dualporosity.discretisation.declared import Declared
from dualporosity.discretisation.forms import Integral
from dualporosity.discretisation.loads import Moments
from dualporosity.physics.fields import Field

U, U_BAR = Field("conduit", "u"), Field("conduit", "u_bar")


class Flow(NamedTuple):
    """The conduits' velocity, by (cell, node), and its trace, by (cell, facet, node)."""

    u: np.ndarray
    u_bar: np.ndarray


class Linearised:
    """A `lagged` term N(w; u), as N(w; u) + θ N'(u; w) about a flow w, times a share.

    θ is 0 for Picard's method and 1 for Newton's. The point that it is linearised about passes on
    from an `earlier` one on the same layout.
    """

    def __init__(self, declared: Declared, earlier: "Linearised | None") -> None:
        self.place, self._forms = declared.place, declared.forms
        (self._lagged,), spaces = declared.operator(), declared.forms.spaces
        count, dim = len(self.place.cells), spaces.dim
        self.about: Flow = (
            earlier.about
            if earlier
            else Flow(
                np.zeros((count, spaces.velocity_basis.size, dim)),
                np.zeros((count, dim + 1, spaces.trace_basis.size, dim)),
            )
        )
        #: θ, and the share.
        self._factors: np.ndarray = earlier._factors if earlier else np.zeros((2, count, 1))
        self._left, self._defect, own = self._forms.kept(
            ("linearised", self._lagged.form), lambda: self._derived(declared.wind)
        )
        self._data = {**self._lagged.data, declared.wind: self.about.u}
        self._data |= dict(zip(own, [self.about.u_bar, *self._factors], strict=True))

    def _derived(self, wind: fd.Function) -> tuple[ufl.Form, ufl.Form, list[fd.Function]]:
        forms, form = self._forms, self._lagged.form
        trials = [forms.symbols[field][0] for field in (U, U_BAR)]
        trace = fd.Function(forms.spaces.space("trace", wind.ufl_shape))
        theta, share = (fd.Function(forms.spaces.space("constant")) for _ in range(2))
        # Another name for the wind keeps it apart from the point, where the unknowns equal it too.
        other = fd.Function(wind.function_space())
        slope = expand_derivatives(
            ufl.derivative(
                ufl.replace(form, {wind: other, trials[0]: wind, trials[1]: trace}),
                other,
                trials[0],
            )
        )
        left = form + map_integrands(theta.__mul__, ufl.replace(slope, {other: wind}))
        defect = left - ufl.replace(form, {wind: trials[0]})
        left, defect = (map_integrands(share.__mul__, each) for each in (left, defect))
        return left, forms.applied(defect), [trace, theta, share]

    def operator(self) -> list[Integral]:
        """Return its bilinear form, whose values `move` changes in place."""
        return [Integral(self.place, self._left, self._data)]

    def load(self, clock: Any) -> None:
        """It has none but its `defect`."""

    def move(self, flow: Flow, newton: bool, share: float) -> None:
        """Linearise about another flow."""
        self.about.u[:], self.about.u_bar[:] = flow
        self._factors[0], self._factors[1] = newton, share

    def defect(self, flow: Flow) -> Moments:
        """Return what the linear form gives for a flow beyond the true one. It is a load."""
        cells, fields = self.place.cells, {U: flow.u, U_BAR: flow.u_bar}
        moments = self._forms.integrated(self._defect, cells, self._data, fields)
        return Moments(self.place, (slice(None),), moments)
