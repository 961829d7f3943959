"""The force of the conduits' fluid on each boundary, from the scheme's own numerical flux.

Tested with the facet velocity v̄ on one facet, the Stokes form is the integral of the numerical
stress on that facet. The force on a boundary is the sum of these over its facets.
"""

import numpy as np

from dualporosity.assembly.coupling import Numbers
from dualporosity.backend.kernels import on_rows
from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.operator import Operator
from dualporosity.discretisation.packing import Arrays
from dualporosity.physics.fields import CONDUIT, Field
from dualporosity.results.state import State

_U, _P, _U_BAR, _P_BAR = (Field(CONDUIT, kind) for kind in ("u", "p", "u_bar", "p_bar"))


class Forces:
    """Computes the forces for one operator. Making one is collective, and so is calling it."""

    def __init__(self, operator: Operator) -> None:
        layout = self._layout = operator.layout
        geometry = layout.geometry
        self._forms = operator.forms
        rim = (geometry.exterior | layout.interface) & layout.free[:, None]
        masks = {}
        for group in layout.domain.boundaries:
            mask = geometry.marked(group.members) & rim
            if anywhere(layout.comm, mask):
                masks[group.name] = mask
        #: The boundary groups that touch a conduit.
        self.names = list(masks)
        if not masks:
            return
        self._cells = np.flatnonzero(np.any([*masks.values()], axis=(0, 2)))
        self._rows = layout.row[self._cells]
        #: Each group's facets, by (one of those cells, facet).
        self._masks = [mask[self._cells] for mask in masks.values()]
        integral = next(
            matrix.integral
            for matrix in operator.matrices.values()
            if matrix.place.term.is_flow and _P_BAR in matrix.trials
        )
        self._data = on_rows(integral.data, self._rows)
        self._form = self._forms.cached(
            ("force", integral.form), lambda: self._forms.applied(integral.form, only=_U_BAR)
        )

    def __call__(self, state: State, traces: Arrays | None) -> Numbers:
        """Return the forces' components, in N, by ("force", group, axis).

        Without the conduits' `traces` from a solve, the cells' values on their facets stand in.
        """
        if not self.names:
            return {}
        layout, geometry = self._layout, self._layout.geometry
        rows, cells = self._rows, self._cells
        fields = {_U: state.velocity[CONDUIT][rows], _P: state.relative[CONDUIT][rows]}
        for trace, own in ((_U_BAR, _U), (_P_BAR, _P)):
            fields[trace] = traces[trace][rows] if traces else state.spaces.on_facets(fields[own])
        moments = self._forms.integrated(self._form, cells, self._data, fields)[_U_BAR]
        # The form has seen pressures less their datums, so the datums' force is added.
        datum_forces = state.datums[layout.datum_index[CONDUIT][rows], None] * geometry.areas[cells]
        forces = datum_forces[..., None] * geometry.normals[cells] - moments.sum(axis=2)
        sums = layout.comm.allreduce(np.array([forces[mask].sum(axis=0) for mask in self._masks]))
        return {
            ("force", name, axis): layout.thickness * float(component)
            for name, vector in zip(self.names, sums, strict=True)
            for axis, component in zip("xyz", vector, strict=False)
        }
