"""Group a subdomain's cells by the terms that Slate condenses in them.

A *part* of the hybridized system is a set of cells that have the same unknowns and the same terms,
and so share their kernels. The solvers see a `Part` as plain arrays. Its `Group` knows which field
each entry of those arrays belongs to, and fills them from the operator.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from ufl import Form

from dualporosity.assembly.numbering import Numbering
from dualporosity.backend.kernels import batches, on_rows
from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.forms import Forms, Renaming, renamed
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.matrices import Matrix
from dualporosity.discretisation.operator import FormKey, Operator
from dualporosity.discretisation.packing import Arrays, Packing
from dualporosity.physics.fields import CONDUIT, FIELDS, RESERVOIR, ROCK, SUBDOMAINS, Field
from dualporosity.solvers.condensation.local import LocalProblem
from dualporosity.solvers.system import CellVector, Local, Part


def groups(numbering: Numbering, operator: Operator, keys: list[FormKey]) -> Iterator["Group"]:
    """Yield a group for each combination of matrices that a cell on any rank has.

    `keys` names the matrices that Slate condenses. Cells also differ by their inner stores, and by
    their continua that do not flow. This is collective: all ranks get the same groups, even if some
    of them are empty.
    """
    layout = numbering.layout
    matrices = operator.matrices
    with_inner_stores = [key for key, matrix in matrices.items() if _inner_stores([matrix])]
    for subdomain, continua in SUBDOMAINS.items():
        count = len(layout.cells_of(subdomain))
        traits: list[tuple[object, np.ndarray]] = []
        for key in [*keys, *with_inner_stores]:
            if matrices[key].place.subdomain == subdomain:
                acts = np.zeros(count, bool)
                acts[matrices[key].rows] = True
                traits.append((key, acts))
        traits += [(name, layout.has[name] & ~layout.flows[name]) for name in continua]
        for labels, rows in _partition(layout, count, traits):
            condensed = [key for key in keys if key in labels]
            still = [name for name in continua if name in labels]
            inner = _inner_stores([matrices[key] for key in with_inner_stores if key in labels])
            yield Group(numbering, operator, subdomain, condensed, still, inner, rows)


def _partition(
    layout: Layout, count: int, traits: list[tuple[object, np.ndarray]]
) -> list[tuple[list[object], np.ndarray]]:
    """Split `count` rows by some labelled masks. Return the labels and the rows of each subset."""
    subsets: list[tuple[list[object], np.ndarray]] = [([], np.arange(count))]
    for label, mask in traits:
        halves = []
        for labels, rows in subsets:
            halves.append(([*labels, label], rows[mask[rows]]))
            halves.append((labels, rows[~mask[rows]]))
        subsets = [
            (labels, rows) for labels, rows in halves if anywhere(layout.comm, len(rows) > 0)
        ]
    return subsets


def _inner_stores(matrices: list[Matrix]) -> list[Field]:
    """List the pressures of the inner stores that some matrices act on."""
    return sorted({field for matrix in matrices for field in matrix.fields if field.inner})


class _Sum(NamedTuple):
    """The local problem of some forms. They are kept, so that their ids stay unique."""

    key: object
    forms: list[Form]
    problem: LocalProblem
    renaming: Renaming


class Group:
    """The cells of one `Part`, and the layout of their unknowns.

    Each continuum that flows is one local problem for Slate, unless a term joins the two in one.
    The `still` continua, which do not flow, and the `inner` stores have only cell pressures. Where
    a term feels the pressure of a conduit whose datum is unknown, that datum is one more unknown of
    each cell, after its traces.

    Attributes:
        subdomain: The subdomain of its cells.
        where: Picks its rows out of an array on the subdomain.
        part: What the solvers see of it.
    """

    def __init__(
        self,
        numbering: Numbering,
        operator: Operator,
        subdomain: str,
        keys: list[FormKey],
        still: list[str],
        inner: list[Field],
        rows: np.ndarray,
    ) -> None:
        forms = operator.forms
        self.subdomain = subdomain
        self._keys = keys
        self._rows = rows
        self._sums: dict[Packing, _Sum] = {}
        self._nodes = forms.spaces.pressure_basis.size
        self.where = slice(None) if len(rows) == len(numbering.layout.cells_of(subdomain)) else rows

        matrices = [operator.matrices[key] for key in keys]
        joined = any(len({field.continuum for field in matrix.fields}) > 1 for matrix in matrices)
        terms = [matrix.place.term for matrix in matrices]
        with_flow = {term.continuum for term in terms if term.is_flow}
        flowing = [name for name in SUBDOMAINS[subdomain] if name in with_flow]
        #: The continua of each local problem.
        self._continua = [ROCK] if joined else [(name,) for name in flowing]
        #: The pressures that are in no local problem.
        self._bare = inner if joined else [*(Field(name, "p") for name in still), *inner]
        has_datum = subdomain == CONDUIT and numbering.floating and _feel_pressure(matrices)
        fields = [
            field
            for field in FIELDS
            if field.continuum in flowing or (field.continuum in still and field.kind == "p")
        ]
        self._packings = [
            forms.packing((field for field in fields if field.continuum in names), has_datum)
            for names in self._continua
        ]
        self.part = self._new_part(numbering, fields, has_datum)
        #: The positions among its rows of the cells whose traces have a given part.
        self._shifted_rows = np.flatnonzero(self.part.shifted.any(axis=1))

    def _new_part(self, numbering: Numbering, fields: list[Field], has_datum: bool) -> Part:
        """Make a part that has the numbers of its traces, and no values yet."""
        layout = numbering.layout
        cells = layout.cells_of(self.subdomain)
        index = self.traces(numbering.traces[self.subdomain], self.where, PETSc.IntType)
        if has_datum:
            index[:, -1] = numbering.datums[layout.datum_index[CONDUIT][self._rows]]
        has_offset = {}
        for field in fields:
            if field.is_trace:
                mask = layout.offset(field)[cells][..., None]  # the same for all nodes
                has_offset[field] = mask if field.is_pressure else mask[..., None]
        shifted = self.traces(has_offset, self.where, bool)
        part = Part(cells[self._rows], [], index, shifted, loose=has_datum)
        part.bare = len(self._bare) * self._nodes
        if self.subdomain == RESERVOIR:
            for addend in numbering.addends():
                part.addends.append(self.traces(addend, self.where, PETSc.IntType, missing=-1))
        return part

    def traces(
        self, arrays: Arrays, rows: slice | np.ndarray, dtype: type, missing: int = 0
    ) -> np.ndarray:
        """Pack some rows of the subdomain's trace arrays into one array, by (cell, trace slot).

        A field that `arrays` lacks gets the value `missing`.
        """
        sizes = [packing.size("trace") for packing in self._packings]
        count = len(self._rows if isinstance(rows, slice) else rows)
        packed: np.ndarray = np.zeros((count, sum(sizes) + self._packings[0].datum), dtype)
        sections = np.split(packed, np.cumsum(sizes), axis=1)
        for packing, section in zip(self._packings, sections, strict=False):
            for field, view in packing.family_views("trace", section).items():
                view[:] = arrays[field][rows] if field in arrays else missing
        return packed

    def offsets(self, given: Arrays) -> np.ndarray:
        """Pick the values that `Part.shifted` marks out of the subdomain's given traces."""
        shifted = self._shifted_rows
        return self.traces(given, self._rows[shifted], float)[self.part.shifted[shifted]]

    def views(self, vector: CellVector) -> Arrays:
        """View the part's cell unknowns field by field."""
        views = self._pressure_views(vector.pressures)
        for packing, velocities in zip(self._packings, vector.velocities, strict=True):
            views |= packing.family_views("velocity", velocities)
        return views

    def slots(self) -> Arrays:
        """Return the positions of each field among a cell's pressures, in the shape (1, node)."""
        size = sum(packing.size("pressure") for packing in self._packings) + self.part.bare
        return self._pressure_views(np.arange(size)[None])

    def _pressure_views(self, pressures: np.ndarray) -> Arrays:
        sizes = [packing.size("pressure") for packing in self._packings]
        sizes += [self._nodes] * len(self._bare)
        sections = np.split(pressures, np.cumsum(sizes)[:-1], axis=1)
        views = dict(zip(self._bare, sections[len(self._packings) :], strict=True))
        for packing, section in zip(self._packings, sections, strict=False):
            views |= packing.family_views("pressure", section)
        return views

    def _overlap(self, matrix: Matrix) -> tuple[slice | np.ndarray, slice | np.ndarray]:
        """Locate the cells that the group shares with a matrix: among its rows, and among those."""
        if len(matrix.rows) == len(self._rows) and (matrix.rows == self._rows).all():
            return slice(None), slice(None)
        return np.intersect1d(self._rows, matrix.rows, assume_unique=True, return_indices=True)[1:]

    def set_operator(self, operator: Operator, couplings: list[Matrix]) -> None:
        """Give the part the terms' values. A call of `set_shift` must follow.

        `couplings` are the matrices between cell pressures alone, which are added outside Slate.
        """
        fields = {*self._bare, *(field for packing in self._packings for field in packing.fields)}
        self._blocks = operator.blocks
        self._couplings = [matrix for matrix in couplings if set(matrix.fields) <= fields]
        matrices = [operator.matrices[key] for key in self._keys]
        self.part.symmetric = all(matrix.symmetric for matrix in (*matrices, *self._couplings))
        #: Each local problem that has a store, with the stand-in for the shift in its kernels.
        self._shifts: list[tuple[Local, object]] = []
        problems = []
        for continua, packing in zip(self._continua, self._packings, strict=True):
            acting = [matrix for matrix in matrices if matrix.fields[0].continuum in continua]
            problems.append(self._local(operator.forms, packing, acting))
        self.part.locals = problems
        # With Darcy's law alone, one continuum's condensed matrix may be a multiple of the other's.
        if len(problems) == 2 == len(matrices) and problems[0].problem is problems[1].problem:
            first, second = (
                operator.resistance[matrix.place.term.continuum][self._overlap(matrix)[1]]
                for matrix in matrices
            )
            problems[1].multiple = _ratios(first, second)

    def _local(self, forms: Forms, packing: Packing, matrices: list[Matrix]) -> Local:
        """Sum some matrices' forms into one local problem, with their values on these cells."""
        data = {forms.shift: np.zeros(1)}
        for matrix in matrices:
            place = matrix.place
            _, in_matrix = self._overlap(matrix)
            data |= on_rows(matrix.integral.data, in_matrix)
            if place.facets is not None:
                data[forms.marks(place)] = place.facets[in_matrix]
        symmetric = all(matrix.symmetric for matrix in matrices)
        integrals = [matrix.integral for matrix in matrices]
        # Newton's method brings the same forms again and again, and their sum costs much UFL.
        key = [id(integral.form) for integral in integrals], symmetric
        if packing not in self._sums or self._sums[packing].key != key:
            summed = forms.local_problem(integrals, packing, symmetric)
            self._sums[packing] = _Sum(key, [each.form for each in integrals], *summed)
        _, _, problem, renaming = self._sums[packing]
        local = Local(problem, renamed(data, renaming), _trace_pressures(packing, matrices))
        if forms.shift in renaming:
            self._shifts.append((local, renaming[forms.shift]))
        return local

    @property
    def has_stores(self) -> bool:
        """Whether any of its local problems depends on the shift."""
        return bool(self._shifts)

    def set_shift(self, shift: float) -> None:
        """Replace each time derivative by the factor `shift`, in 1/s."""
        for local, constant in self._shifts:
            local.data = {**local.data, constant: np.array([shift])}
        self.part.coupling = None  # which frees the last one before the next is made
        if self._couplings:
            self.part.coupling = self._coupling(shift)

    def _coupling(self, shift: float) -> np.ndarray:
        """Sum the matrices between cell pressures, by (cell, pressure slot, pressure slot)."""
        slots = self.slots()
        size = sum(positions.size for positions in slots.values())
        coupling = np.zeros((len(self._rows), size, size))
        for matrix in self._couplings:
            assert matrix.values is not None
            positions = np.stack([slots[field][0] for field in matrix.fields], axis=1).ravel()
            in_group, in_matrix = self._overlap(matrix)
            cells, values = np.arange(len(coupling))[in_group], matrix.values[in_matrix]
            factor = shift if matrix.integral.is_mass else 1.0
            if self._blocks is not None and matrix is self._blocks.exchange:
                values = values * self._blocks.factors(shift)[in_matrix, None, None]
            for batch in batches(len(cells), size**2):
                coupling[np.ix_(cells[batch], positions, positions)] += factor * values[batch]
        for field in self._bare:
            # Where all coefficients of an inner store vanish, its equation is the identity.
            if field.inner:
                positions = slots[field][0]
                coupling[:, positions, positions] -= ~coupling[:, positions].any(axis=2)
        return coupling


def _feel_pressure(matrices: list[Matrix]) -> bool:
    """Tell whether a term other than the flow has a pressure or enters a mass balance."""
    others = (matrix for matrix in matrices if not matrix.place.term.is_flow)
    return any(field.is_pressure for matrix in others for field in matrix.fields)


def _trace_pressures(packing: Packing, matrices: list[Matrix]) -> slice | None:
    """Locate the pressures among a cell's traces, if a constant pressure moves nothing."""
    traces = [field for field in packing.fields if field.kind == "p_bar"]
    others = (m for m in matrices if m.integral.is_jacobian or not m.place.term.is_flow)
    if len(traces) != 1 or any(field.is_pressure for matrix in others for field in matrix.trials):
        return None
    slots = np.arange(packing.size("trace"))[None]
    first, second, *_, last = packing.family_views("trace", slots)[traces[0]].ravel()
    return slice(first, last + 1, second - first)


def _ratios(first: np.ndarray, second: np.ndarray) -> np.ndarray | None:
    """Return first / second for each cell's tensors, if that is one number in every cell."""
    ratios = first[:, :1, :1, :1] / second[:, :1, :1, :1]
    return ratios.ravel() if np.allclose(ratios * second, first, rtol=1e-15, atol=0) else None
