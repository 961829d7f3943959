"""Evaluate and linearise a form that is not linear in the unknowns.

With F for the form and J for its Jacobian at some point, a step of Newton's method from w solves

    (A + J) w_new = b + (J w - F(w)).

So J joins the system as the matrix of any linear term does, and the *defect* J w - F(w) joins it as
a load. The step is consistent wherever J was taken, so an old J can serve for several steps.
"""

from collections.abc import Hashable
from dataclasses import replace

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from dualporosity.discretisation.forms import Forms, Integral, scaled
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.loads import Moments
from dualporosity.discretisation.matrices import Matrix
from dualporosity.discretisation.packing import Arrays
from dualporosity.discretisation.pointwise import Points
from dualporosity.physics.fields import Field
from dualporosity.physics.term import PiecewiseTerm, PseudoStore

#: Jacobians are evaluated this far from the given values. That changes no result, but gives |u| and
#: |∇u| a finite derivative at rest, where UFL's would be 0/0.
_NUDGE = 1e-60


class NonlinearForm:
    """One nonlinear form of one term, and its Jacobian at the last point of linearisation.

    A *point* has an array for each of `fields`, on the cells of the form's place, with true
    pressures. Results are moments against the test functions, with the sign of the mass balances
    changed, as everywhere in the system.

    Attributes:
        integral: The form, with the values that it had at the time of the latest loads.
        trials, tests: Its unknowns, and the fields whose equations it enters.
        fields: The union of those two.
        has_lagged: Whether it marks a factor for Picard's method.
        jacobian: The local matrices of its Jacobian. They are None before the first
            linearisation, and if the Jacobian vanishes identically.
        factor: What the Jacobian is multiplied by: the shift of a store, or a share.
        response: If it is a term of the flow that has pressures, J times a unit rise of them all.
            The system applies its Jacobian to pressures less their datums.
    """

    def __init__(self, integral: Integral, layout: Layout, forms: Forms) -> None:
        self._layout = layout
        self._forms = forms
        self.jacobian: Matrix | None = None
        self.factor = 0.0
        self.response: Arrays | None = None
        self.take(integral)

    def take(self, integral: Integral) -> None:
        """Take the form's present values. The Jacobian keeps those that it was built with."""
        forms = self._forms
        self.integral = integral
        self.place = integral.place
        self.rows = self._layout.row[self.place.cells]
        self.trials, self.tests = forms.fields(integral.form)
        self.fields = forms.packing([*self.trials, *self.tests]).fields
        lagged = {forms.symbols[field].lagged for field in self.trials}
        self.has_lagged = not lagged.isdisjoint(integral.form.coefficients())

    def value(self, point: Arrays) -> Arrays:
        """Return F(point), which may be NaN or infinite."""
        found = self._applied(self.integral, point)
        if all(np.isfinite(values).all() for values in found.values()):
            return found
        return self._applied(self.integral, _nudged(point))  # as for u/√|u| at rest

    def derivative(self, direction: Arrays) -> Arrays:
        """Return J times a direction, with the factor that J was built with."""
        found = {field: np.zeros_like(direction[field]) for field in self.tests}
        if self.jacobian is None:
            return found
        if self.jacobian.on_pressures_alone:  # whose small matrices are at hand
            return found | self.jacobian.times_on_place(direction)
        return found | self._applied(self.jacobian.integral, direction)

    def linearise(self, point: Arrays, factor: float, picard: bool, damping: float = 0.0) -> None:
        """Build `jacobian` at a point, times a factor. This is collective.

        With `picard`, the lagged factors are not differentiated. `damping` is the share of a
        piecewise term's damping that is added.
        """
        forms, integral = self._forms, self.integral
        form = forms.cached(("jacobian", self._key, integral.form), self._derived)
        self.factor = factor
        if form.empty():
            return
        data = {**integral.data, self._constant("factor"): np.array([factor])}
        data[self._constant("newton")] = np.array([0.0 if picard else 1.0])
        data |= {self._stand_in(field): values for field, values in _nudged(point).items()}
        if damping and isinstance(term := self.place.term, PiecewiseTerm):
            pressures = {field.kind: each for field, each in self._at_points(point).items()}
            for name, values in term.damping(pressures, integral.values).items():
                data[integral.stand_ins[name]] = damping * values
        linear = Integral(self.place, form, data, integral.stored, is_jacobian=True)
        earlier, self.jacobian = self.jacobian, Matrix(linear, self._layout, forms)
        # A Jacobian may be symmetric by chance, as at rest. Each switch would cost a new solver.
        if earlier is not None and not earlier.symmetric:
            self.jacobian.symmetric = False
        if self.place.term.is_flow and any(field.is_pressure for field in self.trials):
            self.response = self.derivative(
                {
                    field: np.full(each.shape, 1.0 * field.is_pressure)
                    for field, each in point.items()
                }
            )

    def first_guess(self, point: Arrays) -> Arrays:
        """Return a point at which the form has a useful derivative, given a guess."""
        if not isinstance(term := self.place.term, PiecewiseTerm):
            return point
        values = self._values_at_points()
        old = self._at_points(point)
        return self._moved(point, old, {f: term.first_guess(old[f], values) for f in old})

    def relax(self, point: Arrays, shift: float) -> None:
        """Let a store in pseudo-time hold back a change from a point, until the next `take`."""
        term, integral = self.place.term, self.integral
        if isinstance(term, PseudoStore):
            basis = self._forms.spaces.pressure_basis
            centroid = np.full((1, basis.nodes.shape[1]), 1 / basis.nodes.shape[1])
            relaxed = term.relaxed(
                point[self.trials[0]] @ basis(centroid).T, integral.values, shift
            )
            data = {integral.stand_ins[name]: values for name, values in relaxed.items()}
            self.integral = replace(integral, data={**integral.data, **data})

    def limited(self, old: Arrays, new: Arrays, is_steady: bool) -> Arrays:
        """Return those fields of a step's end that are to move, before the next linearisation."""
        if not isinstance(term := self.place.term, PiecewiseTerm):
            return {}
        values = self._values_at_points()
        before, after = self._at_points(old), self._at_points(new)
        chosen = {field: term.limited(before[field], after[field], values) for field in after}
        if is_steady:
            chosen = {field: term.bounded(before[field], chosen[field], values) for field in after}
        moved = {f: after[f] for f in after if not np.array_equal(chosen[f], after[f])}
        return self._moved({field: new[field] for field in moved}, moved, chosen)

    def _values_at_points(self) -> dict[Hashable, np.ndarray]:
        """Return the term's values. Those that vary along a boundary's facets are at its points."""
        values = dict(self.integral.values)
        if self.place.facets is not None:
            points = self._points(self.trials[0])
            values |= {
                name: points.values(each) for name, each in values.items() if each.shape[2] > 1
            }
        return values

    def _at_points(self, point: Arrays) -> Arrays:
        return {f: self._points(f).values(point[f]) for f in self.trials if f.is_pressure}

    def _moved(self, point: Arrays, old: Arrays, new: Arrays) -> Arrays:
        """Return a point whose pressures have changed from `old` to `new` at the `Points`."""
        return point | {f: point[f] + self._points(f).nodal(new[f] - old[f]) for f in old}

    def _points(self, field: Field) -> Points:
        forms = self._forms
        return forms.cached(("points", field.family), lambda: Points(forms.spaces, field.family))

    def moments(self, values: Arrays) -> Moments:
        """Wrap results as a contribution to the right-hand side."""
        return Moments(self.place, (self.rows,), values, self.integral.stored)

    @property
    def _key(self) -> object:
        return self.place.key, self.integral.stored

    def _constant(self, name: str) -> fd.Constant:
        return self._forms.cached((name, self._key), lambda: fd.Constant(0.0))

    def _stand_in(self, field: Field) -> fd.Function:
        """Return the stand-in for the point. Each form has its own, since Slate may sum several."""
        space = self._forms.space_of(field)
        return self._forms.cached(("point", self._key, field), lambda: fd.Function(space))

    def _derived(self) -> ufl.Form:
        """Differentiate the form. The result is bilinear in the symbols, as a linear term is."""
        form, present = self.integral.form, set(self.integral.form.coefficients())
        jacobian, at_point = ufl.Form([]), {}
        for field in self.trials:
            symbols = self._forms.symbols[field]
            direction = ufl.Coefficient(symbols.trial.ufl_function_space())
            at_point[symbols.trial] = at_point[symbols.lagged] = self._stand_in(field)
            at_point[direction] = symbols.trial
            if symbols.trial in present:
                jacobian += expand_derivatives(ufl.derivative(form, symbols.trial, direction))
            if symbols.lagged in present:
                slope = expand_derivatives(ufl.derivative(form, symbols.lagged, direction))
                jacobian += scaled(slope, self._constant("newton"))
        return scaled(ufl.replace(jacobian, at_point), self._constant("factor"))

    def _applied(self, integral: Integral, unknowns: Arrays) -> Arrays:
        forms, place = self._forms, self.place
        form = forms.cached(("applied", integral.form), lambda: forms.applied(integral.form))
        return forms.integrated(form, place.cells, integral.data, unknowns, place.facets)


def _nudged(point: Arrays) -> Arrays:
    """Add `_NUDGE` times a positive pattern, which differs between nodes and between fields."""
    found = {}
    for number, (field, values) in enumerate(point.items()):
        shape = values.shape[1:]
        pattern = 1 + 0.1 * np.cos(number + np.arange(np.prod(shape))).reshape(shape)
        found[field] = values + _NUDGE * pattern
    return found
