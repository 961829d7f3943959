"""Guide Newton's method on piecewise terms, such as a water table and drains.

A line search does not help with them: in a large model some point always stands at a kink, and
would cut every step short. Instead, each term chooses point by point where its next tangent is
taken. In time that is enough, because storage holds every cell.

Steady flow has no storage, and a hollow whose outlet has fallen dry has no level at all. So three
safeguards are added. None of them changes the solution.

- The terms bound each step, so that an outlet does not dry or flood in one go.
- They damp their Jacobians, until the residual is small or the iteration has grown long.
- A faint store in pseudo-time holds each cell at its last iterate, as in the method of Levenberg
  and Marquardt.
"""

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.nonlinear import NonlinearForm
from dualporosity.discretisation.operator import FormKey
from dualporosity.discretisation.packing import Arrays
from dualporosity.physics.fields import Field
from dualporosity.physics.term import PseudoStore

#: Arrays for each nonlinear form, on the cells of its place.
ByForm = dict[FormKey, Arrays]
#: Arrays on all cells of a subdomain, by that subdomain and their field.
Unknowns = dict[tuple[str, Field], np.ndarray]
#: The damping fades once the residual is below one over this.
_DAMPED = 1e4
#: It also fades after so many steps, by this factor in each.
_DAMPED_STEPS, _FADING = 25, 0.7
#: The shift of the faint store in pseudo-time.
FAINT_SHIFT = 1e-7
#: The weights of its changes while they fall fast, and afterwards.
_FALLING, _WANDERING = 1e2, 1e-2


def point_of(form: NonlinearForm, unknowns: Unknowns) -> Arrays:
    """Pick a form's fields on its own cells."""
    return {field: unknowns[form.place.subdomain, field][form.rows] for field in form.fields}


class Guide:
    """Guides one iteration. Its methods are collective.

    Attributes:
        damping: The share of their damping that the terms are to add to their next Jacobians.
    """

    def __init__(
        self, forms: dict[FormKey, NonlinearForm], is_steady: bool, comm: MPI.Comm
    ) -> None:
        self._forms = forms
        self._is_steady = is_steady
        self._comm = comm
        self._in_pseudo_time = False
        self._steps = 0
        self._faint_changes: dict[FormKey, float] = {}
        self.damping = float(is_steady)

    def step_in_pseudo_time(self, start: ByForm, shift: float) -> None:
        """Make the iteration solve for a step in pseudo-time, in place of the steady flow."""
        self._in_pseudo_time = True
        self._relax(start, shift)

    def prepare(self, points: ByForm) -> None:
        """Prepare for a linearisation at some points."""
        if self._is_steady and not self._in_pseudo_time:
            self._relax(points, FAINT_SHIFT)

    def is_faint(self, form: NonlinearForm) -> bool:
        """Tell whether a form is the faint store, which is no part of the equations to solve."""
        return isinstance(form.place.term, PseudoStore) and not self._in_pseudo_time

    def weighted(self, key: FormKey, change: float) -> float:
        """Weigh a step's change in the pressures of a faint store, for the stopping test.

        While the changes fall fast, a further step takes the fluid that the store has taken up to
        round-off. After that only dry hollows wander, which hold next to none.
        """
        earlier = self._faint_changes.get(key, np.inf)
        self._faint_changes[key] = change
        return change * (_FALLING if change < earlier / 10 else _WANDERING)

    def _relax(self, points: ByForm, shift: float) -> None:
        for key, form in self._forms.items():
            form.relax(points[key], shift)

    def next_points(self, old: ByForm, unknowns: Unknowns) -> ByForm | None:
        """Return where to linearise after a step to some `unknowns`, or None if that is there.

        All forms must agree on the place, so each takes what those before it have chosen.
        """
        chosen: Unknowns = {}
        for key in sorted(self._forms, key=lambda key: not self._forms[key].place.term.is_flow):
            form = self._forms[key]
            new = point_of(form, unknowns | chosen)
            for field, values in form.limited(old[key], new, self._is_steady).items():
                where = form.place.subdomain, field
                chosen.setdefault(where, unknowns[where].copy())[form.rows] = values
        if not anywhere(self._comm, bool(chosen)):
            return None
        return {key: point_of(form, unknowns | chosen) for key, form in self._forms.items()}

    def follow(self, residual: float) -> None:
        """Let the damping fade, given the residual of the flow's terms after a step."""
        self._steps += 1
        if self.damping:
            fading = _FADING ** max(self._steps - _DAMPED_STEPS, 0)
            self.damping = min(fading, _DAMPED * residual)
