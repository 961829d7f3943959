"""The force of the conduits' fluid on each boundary, from the scheme's own numerical flux."""

import numpy as np

from dualporosity.assembly.coupling import Numbers
from dualporosity.backend.kernels import on_rows
from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.operator import Operator
from dualporosity.discretisation.packing import Arrays
from dualporosity.physics.fields import Field
from dualporosity.results.state import State

_U, _P, _U_BAR, _P_BAR = (Field("conduit", kind) for kind in ("u", "p", "u_bar", "p_bar"))


class Forces:
    """Tested with v̄ on one facet, the Stokes form is the numerical stress on that facet."""

    def __init__(self, operator: Operator) -> None:
        layout = self._layout = operator.layout
        geometry, self._forms = layout.geometry, operator.forms
        rim = (geometry.exterior | layout.interface) & layout.free[:, None]
        marks = {g.name: geometry.marked(g.members) & rim for g in layout.domain.boundaries}
        marks = {name: mask for name, mask in marks.items() if anywhere(layout.comm, mask)}
        #: The groups that touch a conduit.
        self.names = list(marks)
        if not marks:
            return
        self._cells = np.flatnonzero(np.any([*marks.values()], axis=(0, 2)))
        self._rows, self._marks = layout.row[self._cells], [m[self._cells] for m in marks.values()]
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
        """Return each component. Without the `traces` of a solve, the cells' values stand in."""
        if not self.names:
            return {}
        layout, rows, cells, spaces = self._layout, self._rows, self._cells, state.spaces
        fields = {_U: state.velocity["conduit"][rows], _P: state.relative["conduit"][rows]}
        for field, own in ((_U_BAR, _U), (_P_BAR, _P)):
            fields[field] = traces[field][rows] if traces else spaces.on_facets(fields[own])
        moments = self._forms.integrated(self._form, cells, self._data, fields)[_U_BAR]
        pushes = (
            state.datums[layout.datum_index["conduit"][rows], None] * layout.geometry.areas[cells]
        )
        forces = pushes[..., None] * layout.geometry.normals[cells] - moments.sum(axis=2)
        sums = layout.comm.allreduce(np.array([forces[mask].sum(axis=0) for mask in self._marks]))
        return {
            ("force", name, axis): layout.thickness * float(component)
            for name, vector in zip(self.names, sums, strict=True)
            for axis, component in zip("xyz", vector, strict=False)
        }
