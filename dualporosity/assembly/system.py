"""Put together the hybridized system, from any list of terms.

A term goes where it costs least. One on facet unknowns alone is added to the facet matrix. One on
cell pressures alone is added to what Slate leaves of each cell. Any other joins Slate's local
problem, in the cells where it acts.
"""

from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc

from dualporosity.assembly.coarse import CoarseSpaces
from dualporosity.assembly.cuts import is_cut
from dualporosity.assembly.datums import Datums
from dualporosity.assembly.numbering import Numbering
from dualporosity.assembly.parts import groups
from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.matrices import Matrix
from dualporosity.discretisation.operator import Operator
from dualporosity.physics.fields import ROCK
from dualporosity.solvers.system import FacetTerm, HybridSystem


def outline(operator: Operator) -> list[object]:
    """Return what an `Assembly` depends on, besides its numbering."""
    return [(key, m.trials, m.tests, m.symmetric) for key, m in operator.matrices.items()]


class Assembly:
    """The `HybridSystem` of one numbering and `outline`, whose values and time step can change."""

    def __init__(self, numbering: Numbering, operator: Operator) -> None:
        self.numbering, self.spaces = numbering, operator.forms.spaces
        layout = self.layout = numbering.layout
        self._on_facets, self._couplings, condensed = [], [], []
        for key, matrix in operator.matrices.items():
            has_datum = numbering.floating and matrix.place.subdomain == "conduit"
            if matrix.on_facets_alone:
                self._on_facets.append(key)
            elif matrix.on_pressures_alone and not has_datum:
                self._couplings.append(key)
            else:
                condensed.append(key)
        self.groups = list(groups(numbering, operator, condensed))
        self._coarse = CoarseSpaces(numbering, self.spaces.trace_basis)
        # A stress takes part in its facet's pivot, so it needs all the neighbours of that facet.
        near = (numbering.stress[..., 0] >= 0).any(axis=1)
        cliques = [numbering.conduit[near], numbering.stress[near]]
        self.system = HybridSystem(
            comm=layout.comm,
            parts=[group.part for group in self.groups],
            facet_terms=[],
            symmetric=operator.symmetric,
            kinds=numbering.kinds,
            reservoir_size=numbering.reservoir_size,
            width=self.spaces.trace_basis.size,
            cliques=np.hstack([a.reshape(len(a), np.prod(a.shape[1:])) for a in cliques]),
            coarse_space=self._coarse,
        )

    def set_operator(
        self, operator: Operator, datums: Datums, anisotropy: Callable[[], np.ndarray]
    ) -> None:
        """Take new values. `set_shift` must follow."""
        self.operator, matrices = operator, operator.matrices
        layout, dim = self.layout, self.layout.geometry.dim
        mobilities = [
            np.where(layout.flows[name], 1 / (dim * operator.mean_resistance[name]), 0)
            for name in ROCK
        ]
        self._coarse.fit(mobilities)
        self.system.strong_exchange = self._tied(mobilities)
        self.system.anisotropy = anisotropy
        self.system.floating_components = datums.floating_components
        self.firm = datums.cuts.firm
        for group in self.groups:
            group.set_operator(operator, [matrices[key] for key in self._couplings])
        own = [matrices[key] for key in self._on_facets]
        #: Each cut's matrix, and that on the unknowns whose difference is the jump.
        self.cut_terms = [(matrix, self._cut_term(matrix)) for matrix in own if is_cut(matrix)]
        self._facet_terms = [(m, self._facet_term(m)) for m in own if not is_cut(m)]

    def _tied(self, mobilities: list[np.ndarray]) -> bool:
        """Tell whether, in some cell, the exchange outweighs the flow within a continuum."""
        geometry = self.layout.geometry
        volumes = geometry.volumes[self.layout.cells["fracture"]]
        free, low = (
            self.operator.tie * volumes ** (2 / geometry.dim - 1),
            np.min(mobilities, axis=0),
        )
        return anywhere(geometry.comm, (free > low) & (low > 0))

    def _facet_term(self, matrix: Matrix) -> FacetTerm:
        """If its conduit's datum is unknown, that gets a row and a column."""
        values, numbering, subdomain = matrix.values, self.numbering, matrix.place.subdomain
        assert values is not None
        index, pressure = np.empty(values.shape[:2], PETSc.IntType), np.zeros((1, values.shape[1]))
        for field, view in matrix.views(index).items():
            view[:] = numbering.traces[subdomain][field][matrix.where]
            matrix.views(pressure)[field][:] = field.is_pressure
        if numbering.floating and subdomain == "conduit" and not matrix.place.term.is_flow:
            values = np.concatenate([values, matrix.response[..., None]], axis=2)
            values = np.concatenate([values, pressure @ values], axis=1)
            index = np.column_stack([index, numbering.datums[matrix.datum("conduit")]])
        return FacetTerm(index, values)

    def _cut_term(self, matrix: Matrix) -> FacetTerm:
        """The jump is the cut's unknown less, if it is tight, the near side's trace and datum."""
        numbering, name, where = self.numbering, matrix.place.term.continuum, matrix.where
        near, own = (index[where] for index in numbering.cuts[name])
        others, tight = [near], numbering.tight[name][where][:, None]
        if numbering.floating and matrix.place.term.on_interface:
            others.append(np.broadcast_to(numbering.beside[where][:, None], near.shape))
        signs = np.array([1] + [-1] * len(others))
        index = np.hstack([own, *(np.where(tight, each, -1) for each in others)])
        assert matrix.values is not None
        return FacetTerm(index, np.kron(np.outer(signs, signs)[None], matrix.values))

    def set_shift(self, shift: float) -> None:
        """Replace each time derivative of y by shift × (y - history). Zero is steady flow."""
        self.shift = shift
        for group in self.groups:
            group.set_shift(shift)
        self.system.facet_terms = [
            FacetTerm(term.index, shift * term.values) if matrix.integral.is_mass else term
            for matrix, term in [*self._facet_terms, *self.cut_terms]
        ]

    def recover_everywhere(self, everywhere: bool) -> None:
        """Choose where Darcy velocities are recovered: in all cells, or only where needed.

        They are needed on outlets and on the interface, for the rates, and where a term other
        than the linear flow acts on them.
        """
        layout = self.layout
        wanted = np.any([layout.interface, *layout.outlets.values()], axis=(0, 2))
        for matrix in self.operator.matrices.values():
            is_read = matrix.integral.is_jacobian or not matrix.place.term.is_flow
            if is_read and any(f.kind == "u" for f in matrix.trials):
                wanted[matrix.place.cells] = True
        for group in self.groups:
            some = not everywhere and group.subdomain == "reservoir"
            group.part.recovered = np.flatnonzero(wanted[group.part.cells]) if some else None
