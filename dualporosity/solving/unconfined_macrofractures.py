"""Linearise the flow along unconfined macrofractures together with the rock's nonlinear terms.

An element's pressure is the rock's trace, so its tangent is taken wherever the rock's terms have
chosen to take theirs. The pressures on the ridges follow it.
"""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dualporosity.assembly.right_side import Loads
from dualporosity.discretisation.macrofractures.flow import TangentialFlow
from dualporosity.discretisation.macrofractures.mouths import MouthKind
from dualporosity.discretisation.nonlinear import NonlinearForm
from dualporosity.discretisation.operator import FormKey
from dualporosity.physics.fields import FRACTURE, Field
from dualporosity.solvers.newton import Estimate
from dualporosity.solving.piecewise import ByForm

_TRACE = Field(FRACTURE, "p_bar")
#: Where the rock's terms move a pressure by this many Pa, the solve was too wild to go by.
_FAR = 1e5


class UnconfinedMacrofractures:
    """Follows one iteration of Newton's method. All methods are collective.

    Args:
        forms: The nonlinear forms, among which is the flow in unconfined rock.
    """

    def __init__(
        self, flow: TangentialFlow, forms: dict[FormKey, NonlinearForm], loads: Loads
    ) -> None:
        assert flow.potential is not None and loads.mouths is not None
        self._flow = flow
        self._potential = flow.potential
        self._given = loads.mouths.pressure[..., 0]
        self._comm = flow.elements.geometry.comm
        self._key, form = next(
            (key, form)
            for key, form in forms.items()
            if form.place.term.is_flow and _TRACE in form.trials
        )
        cells, facets = flow.elements.where
        self._where = np.searchsorted(form.place.cells, cells), facets
        #: The last solve's own pressures, and by how much its ridges missed `_guessed_ridges`.
        self._solved: np.ndarray = np.zeros(flow.aperture.shape)
        self._misses: np.ndarray = np.zeros(self._given.shape)

    def _guessed_ridges(self, own: np.ndarray) -> np.ndarray:
        """Guess each ridge's pressure: the lowest that an element has there, as below a step."""
        flow = self._flow
        at_ends = own @ flow.reference.restrictions[:, 0].T
        lowest = np.where(flow.is_blocked, at_ends, flow.elements.least_at_ridges(at_ends))
        return np.where(flow.mouths.kinds == MouthKind.SET, self._given, lowest)

    def _pressures(self, points: ByForm) -> np.ndarray:
        own = points[self._key][_TRACE][self._where]
        moves = abs(own - self._solved).max(axis=1, keepdims=True) * np.ones(self._misses.shape)
        is_near = self._flow.elements.over_ridges(moves, largest=True) < _FAR
        return np.hstack([own, self._guessed_ridges(own) + is_near * self._misses])

    def linearise(self, points: ByForm, damping: float) -> None:
        """Take the slopes of the potential at the rock's points, with the guide's `damping`."""
        self._potential.linearise(self._pressures(points), damping)

    def with_intercepts(self, loads: Loads, points: ByForm) -> Loads:
        """Return the loads for a step from some points, with the slopes that were last taken."""
        self._start = self._pressures(points)
        self._intercepts = self._potential(self._start) - self._potential.slopes * self._start
        return replace(loads, intercepts=self._intercepts)

    def follow(self, pressures: np.ndarray) -> Estimate:
        """Measure that step, given the pressures of the elements and their ridges after it."""
        own, ridges = np.split(pressures, [self._solved.shape[1]], axis=1)
        self._solved = own
        self._misses = ridges - self._guessed_ridges(own)
        potential = self._potential(pressures)
        gaps = potential - self._intercepts - self._potential.slopes * pressures
        arrays = gaps, potential, pressures - self._start, pressures
        sizes = np.array([abs(each).max(initial=0.0) for each in arrays])
        self._comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
        gap, size, change, scale = sizes
        return Estimate(gap and gap / size, change, scale, is_smooth=False)
