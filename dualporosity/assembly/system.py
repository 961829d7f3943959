"""Sort the matrices of any list of terms into the hybridized system.

A matrix goes where it costs least:

- One on facet unknowns alone is a *facet term*, and is added to the condensed matrix.
- One on cell pressures alone is a *coupling*, and is added to what Slate leaves of each cell.
- Any other joins the local problem that Slate condenses, in the cells where it acts.
"""

from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc

from dualporosity.assembly.coarse import CoarseSpaces
from dualporosity.assembly.cuts import is_cut
from dualporosity.assembly.datums import Datums
from dualporosity.assembly.macrofractures.part import MacrofracturePart
from dualporosity.assembly.numbering import Numbering
from dualporosity.assembly.parts import groups
from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.matrices import Matrix
from dualporosity.discretisation.operator import Operator
from dualporosity.physics.fields import CONDUIT, FRACTURE, RESERVOIR, ROCK
from dualporosity.solvers.system import FacetTerm, HybridSystem


def outline(operator: Operator) -> list[object]:
    """Return what an `Assembly` depends on, besides its numbering: the matrices, without values."""
    return [
        (key, matrix.trials, matrix.tests, matrix.symmetric)
        for key, matrix in operator.matrices.items()
    ]


class Assembly:
    """The `HybridSystem` of one numbering and `outline`, whose values and shift can change.

    Making one is collective, and so is `set_operator`.

    Attributes:
        system: What the solvers see.
        groups: The `Group` of each of the system's parts on the mesh's cells.
        macrofractures: The part that follows those, if there are macrofractures.
        operator, shift: What was last set.
        firm: The `Cuts.firm` of that operator.
        cut_terms: Each cut's matrix, with its facet term on the unknowns that make up the jump.
    """

    def __init__(self, numbering: Numbering, operator: Operator) -> None:
        self.numbering = numbering
        self.layout = numbering.layout
        self.spaces = operator.forms.spaces
        self._on_facets, self._couplings, condensed = [], [], []
        for key, matrix in operator.matrices.items():
            has_datum = numbering.floating and matrix.place.subdomain == CONDUIT
            if matrix.on_facets_alone:
                self._on_facets.append(key)
            elif matrix.on_pressures_alone and not has_datum:
                self._couplings.append(key)
            else:
                condensed.append(key)
        self.groups = list(groups(numbering, operator, condensed))
        parts = [group.part for group in self.groups]
        self.macrofractures: MacrofracturePart | None = None
        if operator.macrofractures is not None:
            means = self.spaces.trace_basis.means
            self.macrofractures = MacrofracturePart(numbering, operator.macrofractures, means)
            parts.append(self.macrofractures.part)
        self._coarse = CoarseSpaces(numbering, self.spaces.trace_basis)
        self.system = HybridSystem(
            comm=self.layout.comm,
            parts=parts,
            facet_terms=[],
            symmetric=operator.symmetric,
            kinds=numbering.kinds,
            reservoir_size=numbering.reservoir_size,
            width=self.spaces.trace_basis.size,
            cliques=_cliques(numbering),
            coarse_space=self._coarse,
            in_macrofractures=numbering.in_macrofractures(),
        )

    def set_operator(
        self, operator: Operator, datums: Datums, anisotropy: Callable[[], np.ndarray]
    ) -> None:
        """Give the system an operator's values. A call of `set_shift` must follow."""
        self.operator = operator
        layout = self.layout
        dim = layout.geometry.dim
        mobilities = [
            np.where(layout.flows[name], 1 / (dim * operator.mean_resistance[name]), 0)
            for name in ROCK
        ]
        self._coarse.fit(mobilities, operator.macrofractures)
        self.system.strong_exchange = self._has_strong_exchange(mobilities)
        self.system.anisotropy = anisotropy
        self.system.floating_components = datums.floating_components
        self.firm = datums.cuts.firm
        couplings = [operator.matrices[key] for key in self._couplings]
        for group in self.groups:
            group.set_operator(operator, couplings)
        if self.macrofractures is not None and operator.macrofractures is not None:
            self.macrofractures.set_flow(operator.macrofractures)
        on_facets = [operator.matrices[key] for key in self._on_facets]
        self.cut_terms = [
            (matrix, self._cut_term(matrix)) for matrix in on_facets if is_cut(matrix)
        ]
        self._facet_terms = [
            (matrix, self._facet_term(matrix)) for matrix in on_facets if not is_cut(matrix)
        ]

    def _has_strong_exchange(self, mobilities: list[np.ndarray]) -> bool:
        """Tell whether, in some cell, the exchange outweighs the flow within a continuum."""
        geometry = self.layout.geometry
        volumes = geometry.volumes[self.layout.cells[FRACTURE]]
        exchange = self.operator.tie * volumes ** (2 / geometry.dim - 1)  # as a mobility
        least = np.min(mobilities, axis=0)
        return anywhere(geometry.comm, (exchange > least) & (least > 0))

    def _facet_term(self, matrix: Matrix) -> FacetTerm:
        """Number a matrix on facets. A conduit's unknown datum adds a row and a column to it."""
        numbering = self.numbering
        subdomain = matrix.place.subdomain
        values = matrix.values
        assert values is not None
        index = np.empty(values.shape[:2], PETSc.IntType)
        is_pressure = np.zeros((1, values.shape[1]))
        for field, view in matrix.views(index).items():
            view[:] = numbering.traces[subdomain][field][matrix.where]
            matrix.views(is_pressure)[field][:] = field.is_pressure
        if numbering.floating and subdomain == CONDUIT and not matrix.place.term.is_flow:
            values = np.concatenate([values, matrix.response[..., None]], axis=2)
            values = np.concatenate([values, is_pressure @ values], axis=1)
            index = np.column_stack([index, numbering.datums[matrix.datum(CONDUIT)]])
        return FacetTerm(index, values)

    def _cut_term(self, matrix: Matrix) -> FacetTerm:
        """Write a cut's matrix, which acts on the jump, on the unknowns that make up that jump.

        Where the cut is open, the jump is its own unknown. Where it is tight, the near side's trace
        is subtracted from that, and so is the unknown datum of a conduit on the near side.
        """
        assert matrix.values is not None
        numbering = self.numbering
        name = matrix.place.term.continuum
        where = matrix.where
        near, of_cut = (index[where] for index in numbering.cuts[name])
        subtracted = [near]
        if numbering.floating and matrix.place.term.on_interface:
            subtracted.append(np.broadcast_to(numbering.beside[where][:, None], near.shape))
        signs = np.array([1] + [-1] * len(subtracted))
        tight = numbering.tight[name][where][:, None]
        index = np.hstack([of_cut, *(np.where(tight, numbers, -1) for numbers in subtracted)])
        return FacetTerm(index, np.kron(np.outer(signs, signs)[None], matrix.values))

    def set_shift(self, shift: float) -> None:
        """Replace each time derivative of y by shift × (y - history). Zero gives steady flow."""
        self.shift = shift
        for group in self.groups:
            group.set_shift(shift)
        self.system.facet_terms = [
            FacetTerm(term.index, shift * term.values) if matrix.integral.is_mass else term
            for matrix, term in [*self._facet_terms, *self.cut_terms]
        ]
        if self.macrofractures is not None:
            self.system.facet_terms.append(self.macrofractures.ridge_term)

    def recover_everywhere(self, everywhere: bool) -> None:
        """Choose where Darcy velocities are recovered: in all cells, or only where needed.

        They are needed in the cells that the rates read, and where a term other than the linear
        flow acts on them.
        """
        needed = self.layout.metered.copy()
        for matrix in self.operator.matrices.values():
            is_read = matrix.integral.is_jacobian or not matrix.place.term.is_flow
            if is_read and any(field.kind == "u" for field in matrix.trials):
                needed[matrix.place.cells] = True
        for group in self.groups:
            if everywhere or group.subdomain != RESERVOIR:
                group.part.recovered = None
            else:
                group.part.recovered = np.flatnonzero(needed[group.part.cells])


def _cliques(numbering: Numbering) -> np.ndarray:
    """Return a row with all unknowns of each conduit cell that has a normal stress.

    A stress takes part in its facet's pivot, so an incomplete factorisation needs room for its
    entries with all the neighbours of that facet.
    """
    has_stress = (numbering.stress[..., 0] >= 0).any(axis=1)
    numbers = numbering.conduit[has_stress], numbering.stress[has_stress]
    return np.hstack([array.reshape(len(array), np.prod(array.shape[1:])) for array in numbers])
