"""The nonlinear terms of one solve, as the `Equations` that Newton's method works on.

Write the system as A w + Σ F(w) = b. A linear solve satisfies A w + Σ g = b exactly, where the
*reaction* g is the linearised form at its solution. So does any affine combination of solves, with
the same combination of their reactions. The whole residual of such an iterate is therefore
Σ (F(w) - g), and the stopping test and the line search need only the nonlinear forms.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI

from dualporosity.assembly.coupling import Inflows
from dualporosity.assembly.right_side import Loads, by_datum, inflows
from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.loads import NotFinite
from dualporosity.discretisation.nonlinear import NonlinearForm
from dualporosity.discretisation.operator import FormKey
from dualporosity.discretisation.packing import Arrays
from dualporosity.discretisation.stores import Values
from dualporosity.physics.fields import FRACTURE, Field
from dualporosity.physics.term import PiecewiseTerm, Role
from dualporosity.solvers.newton import Estimate, Line
from dualporosity.solving.discretisation import Discretisation
from dualporosity.solving.linear_solve import LinearSolve, Stage
from dualporosity.solving.piecewise import ByForm, Guide, Unknowns, point_of
from dualporosity.solving.set_up import SetUp
from dualporosity.solving.unconfined_macrofractures import UnconfinedMacrofractures

#: A change in pressure is measured against the range of the pressures, or this share of their size.
_LEAST_RANGE = 1e-3
#: A stiff law, such as an exponential, may need a step of many times Newton's.
_LONGEST_STEP = 1024.0


class Unheld(Exception):
    """The linearised equations fix no level for some rock that has a water table."""


@dataclass
class Iterate:
    """The unknowns of the nonlinear forms.

    Attributes:
        points: The fields of each form, with true pressures.
        reactions: The reaction of each form that has no lagged factor. A guess has none.
        solve: The linear solve that gave the iterate, if one did.
        laws: The forms' values at the points, as far as they have been evaluated.
        limited: Where the next step starts, if piecewise terms have chosen another place.
    """

    points: ByForm
    reactions: ByForm | None = None
    solve: LinearSolve | None = None
    laws: ByForm = field(default_factory=dict)
    limited: "Iterate | None" = None


class TermEquations:
    """The `Equations` of all nonlinear forms, for one set of loads. All methods are collective.

    Args:
        solve_linear: Solves with some loads, or returns None if the system is singular.
        stage: The stage in time, or None for steady flow.
        share: The factor of the forms with a lagged factor, which continuation raises to 1.

    Attributes:
        guide: What takes the place of the line search, if any term is piecewise.
    """

    def __init__(
        self,
        discrete: Discretisation,
        set_up: SetUp,
        solve_linear: Callable[[Loads], LinearSolve | None],
        loads: Loads,
        stage: Stage | None,
        share: float = 1.0,
    ) -> None:
        self._discrete = discrete
        self._set_up = set_up
        self._solve_linear = solve_linear
        self._loads = loads
        self._stage = stage
        self._share = share
        self._comm = discrete.comm
        self._forms = discrete.operator.nonlinear_forms(loads.terms)
        #: The forms that the line search follows. Convection dissipates nothing, and is left out.
        self._searched = [key for key, form in self._forms.items() if not form.has_lagged]
        terms = [form.place.term for form in self._forms.values()]
        self.guide = None
        if any(isinstance(term, PiecewiseTerm) for term in terms):
            self.guide = Guide(self._forms, stage is None, self._comm)
        self._along = None
        if (along := discrete.operator.macrofractures) is not None and along.potential is not None:
            self._along = UnconfinedMacrofractures(along, self._forms, loads)
        self._contents: ByForm = {}
        for key, form in self._forms.items():
            if stage is not None and form.integral.stored:
                self._contents[key] = discrete.stores.content_moments(key, stage.history)
        self._defects: ByForm = {}
        self._is_first = True
        self.accuracy = 0.0

    def _factor(self, form: NonlinearForm) -> float:
        if self._stage is not None and form.integral.stored:
            return self._stage.shift
        return self._share if form.has_lagged else 1.0

    def _law(self, key: FormKey, point: Arrays) -> Arrays:
        """Return a form as it stands in the equations: a store is shift × (V(w) - history)."""
        form, history = self._forms[key], self._contents.get(key, {})
        values = form.value(point)
        return {f: self._factor(form) * (values[f] - history.get(f, 0.0)) for f in form.tests}

    def _law_at(self, key: FormKey, iterate: Iterate) -> Arrays:
        if key not in iterate.laws:
            iterate.laws[key] = self._law(key, iterate.points[key])
        return iterate.laws[key]

    def linearise(self, point: Iterate, picard: bool) -> Iterate:
        """Build the Jacobians. Where only they can fix a pressure, first find a level that does."""
        point = point.limited or point
        if self.guide is not None:
            self.guide.prepare(point.points)
            self._build_jacobians(point, picard)
            self._check_held()
            return point
        if point.reactions is None:
            point = self._levelled(point, ~self._discrete.datums.held_linearly)
        self._build_jacobians(point, picard)
        levelled = self._levelled(point, self._discrete.datums.sealed)
        if levelled is not point:
            self._build_jacobians(levelled, picard)
        return levelled

    def _check_held(self) -> None:
        """Refuse a water table in rock whose pressure nothing fixes."""
        water_table, datums = self._discrete.operator.water_table, self._discrete.datums
        if water_table is None:
            return
        loose = datums.sealed if self._stage is not None else datums.held_in_pseudo_time_alone
        if (self._stage is not None or self._is_first) and loose.any():
            groups = datums.group[self._discrete.layout.datum_index[FRACTURE]]
            if anywhere(self._comm, loose[groups] & water_table.is_unconfined):
                raise Unheld
        self._is_first = False

    def _build_jacobians(self, iterate: Iterate, picard: bool) -> None:
        damping = 0.0 if self.guide is None else self.guide.damping
        for key, form in self._forms.items():
            try:
                form.linearise(iterate.points[key], self._factor(form), picard, damping)
            except NotFinite:
                raise _not_finite(form) from None
        if self._along is not None:
            self._along.linearise(iterate.points, damping)
        self._discrete.follow_jacobians()
        self._set_up.follow(keep_preset=True)

    def _levelled(self, iterate: Iterate, loose: np.ndarray) -> Iterate:
        """Shift the pressure of each `loose` group of pieces until the group's fluid balances.

        A drain that is dry has no derivative, and a power law has none at zero. If nothing else
        fixes the pressure, Newton's method could not take a step from there.
        """
        forms, datums = self._forms.values(), self._discrete.datums
        if not loose.any() or not any(f.is_pressure for form in forms for f in form.trials):
            return iterate
        for group in np.flatnonzero(loose):
            inside = datums.group == group
            shift = _balancing_shift(self._net_inflow(iterate, inside))
            if shift:
                iterate = Iterate(self._shifted(iterate.points, shift * inside))
        return iterate

    def _shifted(self, points: ByForm, by_datum: np.ndarray) -> ByForm:
        raised, forms = self._discrete.layout.raised, self._forms
        return {
            key: raised(forms[key].place.subdomain, point, by_datum, forms[key].rows)
            for key, point in points.items()
        }

    def _net_inflow(self, iterate: Iterate, inside: np.ndarray) -> Callable[[float], float]:
        """Return the net rate into some datums' pieces, as a function of a rise in pressure."""
        layout = self._discrete.layout
        net, gross = (rates[inside].sum() for rates in self._loads.supply())

        def rate(shift: float) -> float:
            taken: list[Inflows] = []
            for key, point in self._shifted(iterate.points, shift * inside).items():
                taken += inflows(layout, self._forms[key].moments(self._law(key, point)))
            sizes = by_datum(layout, [(abs(rates), datums) for rates, datums in taken])
            left = net - by_datum(layout, taken)[inside].sum()
            is_round_off = abs(left) < 1e-10 * (gross + sizes[inside].sum())
            return 0.0 if is_round_off else left

        return rate

    def solve(self, point: Iterate) -> Iterate | None:
        """Solve the system with the present Jacobians, and the defects at a point."""
        point = point.limited or point
        for key, form in self._forms.items():
            law = self._law_at(key, point)
            if anywhere(self._comm, not all(np.isfinite(each).all() for each in law.values())):
                raise _not_finite(form)
            self._defects[key] = _difference(form.derivative(point.points[key]), law)
        defects = [form.moments(self._defects[key]) for key, form in self._forms.items()]
        loads = self._discrete.balanced(replace(self._loads, defects=defects, spread=None))
        if self._along is not None:
            loads = self._along.with_intercepts(loads, point.points)
        solve = self._solve_linear(loads)
        if solve is None:
            return None
        self.accuracy = solve.rtol
        unknowns = self._unknowns(solve)
        points, reactions = self._points(unknowns), {}
        for key in self._searched:
            tangent = self._forms[key].derivative(_difference(points[key], point.points[key]))
            reactions[key] = {f: point.laws[key][f] + tangent[f] for f in tangent}
        chosen = self.guide and self.guide.next_points(point.points, unknowns)
        return Iterate(points, reactions, solve, limited=Iterate(chosen) if chosen else None)

    def _unknowns(self, solve: LinearSolve) -> Unknowns:
        """Read all fields that any form has."""
        fields: dict[str, dict[Field, None]] = {}
        for form in self._forms.values():
            fields.setdefault(form.place.subdomain, {}).update(dict.fromkeys(form.fields))
        return {
            (subdomain, field): values
            for subdomain in fields
            for field, values in solve.unknowns(subdomain, fields[subdomain]).items()
        }

    def _points(self, unknowns: Unknowns) -> ByForm:
        return {key: point_of(form, unknowns) for key, form in self._forms.items()}

    def contents(self, iterate: Iterate) -> Values:
        """Return the nonlinear stores' contents, exactly as the last solve has filled them."""
        found, stores = {}, self._discrete.stores
        for store in (store for store in stores.further if store.content_of is not None):
            key, tested = store.content_of, store.field
            assert key is not None and iterate.reactions is not None
            form = self._forms[key]
            if key in iterate.reactions:
                reaction = iterate.reactions[key][tested]
            else:
                reaction = form.derivative(iterate.points[key])[tested] - self._defects[key][tested]
            moments = self._contents[key][tested] + reaction / self._factor(form)
            found[store.name] = stores.content(store, moments)
        return found

    def estimates(self, old: Iterate, new: Iterate) -> list[Estimate]:
        """Measure the step in each form's velocities, and in its pressures."""
        found = []
        flow_residual = 0.0
        is_smooth = old.limited is None and new.limited is None
        old = old.limited or old
        for key, form in self._forms.items():
            residual = self._residual(key, new)
            # The faint store of a steady solve takes up fluid until the pressures stand still.
            is_faint = self.guide is not None and self.guide.is_faint(form)
            if is_faint:
                residual = math.inf
            if form.place.term.is_flow:
                flow_residual = max(flow_residual, residual)
            for is_pressure in (False, True):
                fields = [field for field in form.trials if field.is_pressure == is_pressure]
                if not fields:
                    continue
                before, after = (_on_place(form, each.points[key], fields) for each in (old, new))
                change, size = self._largest(after - before), self._largest(after)
                if is_pressure:
                    scale = self._range(after)
                    if self.guide is not None and is_faint:
                        change = self.guide.weighted(key, change)
                    if isinstance(form.place.term, PiecewiseTerm):
                        scale /= form.place.term.relative_conductance
                    found.append(
                        Estimate(residual, change, scale, is_smooth=is_smooth and not is_faint)
                    )
                else:
                    contraction = (size + self._largest(before)) / self._creeping_speed(form)
                    found.append(Estimate(residual, change, size, min(contraction, 1.0)))
        if (coupling := self._discrete.coupling) is not None:
            assert new.solve is not None and new.solve.state.coupled is not None
            found += coupling.follow_iterate(new.solve.state.coupled)
        if self._along is not None:
            assert new.solve is not None
            state = new.solve.state
            assert state.macrofractures is not None
            found.append(self._along.follow(state.macrofractures.with_ridges(state.datums)))
        if self.guide is not None:
            self.guide.follow(flow_residual)
        return found

    def _range(self, values: np.ndarray) -> float:
        """Return what a change in some pressures is measured against."""
        spread = self._highest(values) + self._highest(-values)
        return max(spread, _LEAST_RANGE * self._largest(values))

    def _residual(self, key: FormKey, iterate: Iterate) -> float:
        """Return max |F(w) - g| / max |g|, in the equation where that is greatest."""
        if iterate.reactions is None or key not in iterate.reactions:
            return math.inf
        residual = 0.0
        for tested, law in self._law_at(key, iterate).items():
            reaction = iterate.reactions[key][tested]
            gap = self._largest(np.nan_to_num(law - reaction, nan=np.inf, posinf=np.inf))
            if not gap < 1e300:
                return math.nan
            if gap:
                residual = max(residual, gap / max(self._largest(reaction), self._largest(law)))
        return residual

    def _creeping_speed(self, form: NonlinearForm) -> float:
        """Return the least speed that the form's term declares, or else next to nothing."""
        for place, speeds in self._discrete.operator.coefficient(Role.CREEPING_SPEED):
            if place.key == form.place.key:
                return -self._highest(-speeds[speeds > 0])
        return 1e-300

    def line(self, old: Iterate, new: Iterate) -> Line | None:
        """Describe the power that the residual does along a step."""
        if not self._searched or new.reactions is None or self.guide is not None:
            return None
        steps = {key: _difference(new.points[key], old.points[key]) for key in self._searched}

        def power(moments: ByForm) -> float:
            products = (
                np.vdot(steps[key][f], values) * (-1 if f.is_pressure else 1)
                for key in steps
                for f, values in moments[key].items()
            )
            with np.errstate(all="ignore"):
                return self._comm.allreduce(float(sum(products)))

        tangents = {key: _difference(new.reactions[key], old.laws[key]) for key in steps}
        along_tangent, curvature = power(tangents), 0.0
        if old.reactions is not None:
            fall = power({key: _difference(old.reactions[key], old.laws[key]) for key in steps})
            curvature = max(fall, along_tangent)

        def beyond_tangent(length: float) -> float:
            there = new if length == 1 else self.between(old, new, length)
            gains = {key: _difference(self._law_at(key, there), old.laws[key]) for key in steps}
            return power(gains) - length * along_tangent

        return Line(curvature, beyond_tangent, _LONGEST_STEP)

    def between(self, old: Iterate, new: Iterate, length: float) -> Iterate:
        """Return the iterate at some length along a step."""
        points = extrapolated(old.points, new.points, length)
        if old.reactions is None or new.reactions is None:
            return Iterate(points)
        return Iterate(points, extrapolated(old.reactions, new.reactions, length))

    def _highest(self, values: np.ndarray) -> float:
        return self._comm.allreduce(float(values.max(initial=-np.inf)), op=MPI.MAX)

    def _largest(self, values: np.ndarray) -> float:
        return max(self._highest(abs(values)), 0.0)


def extrapolated(old: ByForm, new: ByForm, length: float) -> ByForm:
    """Return old + length × (new - old)."""
    return {
        key: {f: values + length * (new[key][f] - values) for f, values in arrays.items()}
        for key, arrays in old.items()
    }


def _difference(first: Arrays, second: Arrays) -> Arrays:
    with np.errstate(all="ignore"):
        return {field: values - second[field] for field, values in first.items()}


def _on_place(form: NonlinearForm, point: Arrays, fields: list[Field]) -> np.ndarray:
    """Return the values of some fields as one array, without traces on facets of no concern."""
    facets = form.place.facets
    arrays = [point[f][facets] if f.is_trace and facets is not None else point[f] for f in fields]
    return np.concatenate([array.ravel() for array in arrays])


def _not_finite(form: NonlinearForm) -> NotFinite:
    return NotFinite(
        f"{form.place.name} has a value or a derivative that is NaN or infinite at an iterate of "
        "Newton's method. Keep it finite for all values of its unknowns, by conditional or by "
        "smoothing it"
    )


def _balancing_shift(net_inflow: Callable[[float], float]) -> float:
    """Return a rise in pressure that just overturns a net inflow, or 0 if none does.

    The inflow is taken to fall as the pressure rises. The far side of the root is returned,
    because a drain that stops the inflow is open there.
    """
    first = net_inflow(0.0)
    if not first or not math.isfinite(first):
        return 0.0
    near, far = 0.0, math.copysign(1e-6, first)
    while (left := net_inflow(far) / first) > 0:
        near, far = far, 10 * far
        if abs(far) > 1e15:
            return 0.0
    while not left > -0.1 and abs(far - near) > 1e-14 * abs(far):
        middle = (near + far) / 2
        if (at_middle := net_inflow(middle) / first) > 0:
            near = middle
        else:
            far, left = middle, at_middle
    return far if math.isfinite(left) else 0.0
