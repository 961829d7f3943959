"""The discrete form of one problem, rebuilt no further than each change to it requires."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from dualporosity.assembly.anisotropy import anisotropy
from dualporosity.assembly.coupling import Coupling, Switches
from dualporosity.assembly.datums import Datums
from dualporosity.assembly.numbering import Numbering
from dualporosity.assembly.right_side import Loads
from dualporosity.assembly.rigid import check_held
from dualporosity.backend.kernels import collector_paused
from dualporosity.discretisation.forms import Forms
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.operator import Operator
from dualporosity.discretisation.sampling import Sampler
from dualporosity.discretisation.spaces import Spaces
from dualporosity.discretisation.stores import Stores
from dualporosity.physics.fields import FRACTURE
from dualporosity.problem import Problem
from dualporosity.solving.features import CheckedCoupling, coupling_of

#: Past this ratio of mobilities in one continuum, every solve is refined.
_GREAT_CONTRAST = 1e8


class Discretisation:
    """A problem's terms, unknowns and loads on its mesh. It solves nothing.

    All methods are collective. Each of these depends only on those before it:

    Attributes:
        layout: Where the subdomains and conditions are, and the thickness. Other values keep it.
        operator: The terms' local matrices.
        stores: What has a history in time.
        coupling: The model outside the mesh, if there is one.
        datums: Which pressure datums are fixed, unknown or arbitrary.
        numbering: The global numbers of the facet unknowns. It is kept where it still holds.
        anisotropy: Returns the anisotropy at each owned unknown, which it computes once.
        needs_refinement: Whether contrasts are so great that every solve loses digits.
    """

    layout: Layout
    operator: Operator
    stores: Stores
    datums: Datums
    numbering: Numbering
    anisotropy: Callable[[], np.ndarray]
    needs_refinement: bool

    @collector_paused()
    def __init__(self, problem: Problem, transient: bool) -> None:
        self.problem = problem
        self.transient = transient
        self.comm = problem.domain.comm
        self.spaces = Spaces(problem.domain.mesh, problem.degree)
        self.sampler = Sampler(problem.domain, self.spaces)
        self._forms = Forms(problem.domain, self.spaces)
        self.coupling: CheckedCoupling | None = None
        self._rebuild(Layout(problem), None)

    @collector_paused()
    def refresh(self) -> bool:
        """Check the problem and follow its changes. Tell whether any was to more than loads."""
        if not self.layout.holds_for(self.problem):
            return self._rebuild(Layout(self.problem), None)
        return self._rebuild(self.layout, self.operator)

    def _rebuild(self, layout: Layout, earlier: Operator | None) -> bool:
        """Sample the terms. Nothing is replaced until all checks have passed."""
        problem = self.problem
        operator = Operator(problem, layout, self.sampler, self._forms, self.transient, earlier)
        coupling = coupling_of(problem, operator, self.sampler, self.transient, self.coupling)
        if not operator.changed and coupling is self.coupling:
            self.operator = operator  # which has the present loads
            return False
        if not _may_change_datums(operator):  # or else the checks wait for the Jacobians
            _check_solvable(operator)
        self._number(operator, coupling, is_new_layout=earlier is None)
        self.layout = layout
        self.operator = operator
        self.stores = Stores(operator, None if coupling is None else coupling.store)
        self.coupling = coupling
        return True

    @property
    def switches(self) -> Switches | None:
        """The parts of the coupled model that switch between states, if there are any."""
        return None if self.coupling is None else self.coupling.switches

    def follow_jacobians(self) -> None:
        """Follow a new linearisation of the nonlinear terms."""
        self.operator.collect_jacobians()
        if _may_change_datums(self.operator):
            _check_solvable(self.operator)
            self._number(self.operator, self.coupling, is_new_layout=False)

    def _number(self, operator: Operator, coupling: Coupling | None, is_new_layout: bool) -> None:
        """Find the datums, and number the facet unknowns again unless their structure holds."""
        layout = operator.layout
        datums = Datums(layout, operator, coupling)
        if coupling is not None:
            coupling.check_datums(datums.sealed[datums.group])
        is_same = (
            not is_new_layout
            and datums.structure() == self.numbering.structure
            and datums.cuts.same_as(self.datums.cuts)
        )
        if not is_same:
            self.numbering = Numbering(layout, datums, self.spaces)
        if not is_same or operator is not self.operator:
            self.anisotropy = cache(partial(anisotropy, self.numbering, operator))
        self.datums = datums
        # A compartment behind nearly sealed faults loses digits as a permeable lens does.
        floating = datums.floating_components[layout.datum_range(FRACTURE)] >= 0
        has_compartment = datums.cuts.faint and bool(floating.any())
        self.needs_refinement = has_compartment or operator.contrast() > _GREAT_CONTRAST

    def loads(self, time: float, since: float | None = None) -> Loads:
        """Sample the sources and boundary values at a time, in a step that began at `since`."""
        terms = self.operator.loads(time, since)
        loads = Loads(self.layout, self.spaces, terms)
        if (macrofractures := self.operator.macrofractures) is not None:
            loads.mouths = macrofractures.loads(terms)
        if self.coupling is not None:
            loads.coupled = self.coupling.loads((time, since), terms)
        return loads if _may_change_datums(self.operator) else self.balanced(loads)

    def balanced(self, loads: Loads) -> Loads:
        """Check that the loads on each sealed group of pieces balance, and even out round-off."""
        if not self.datums.sealed.any():
            return loads
        return replace(loads, spread=-self.datums.excess(*loads.supply()))


def _may_change_datums(operator: Operator) -> bool:
    """Tell whether a nonlinear term may fix a pressure or bring in fluid, as a drain does."""
    return any(not place.term.is_flow for place in operator.nonlinear_terms)


def _check_solvable(operator: Operator) -> None:
    operator.check_matrix_is_held()
    check_held(operator.layout, operator)
