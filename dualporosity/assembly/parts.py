"""Group a subdomain's cells by the terms that Slate condenses in them."""

from collections.abc import Iterator

import numpy as np
from firedrake.petsc import PETSc

from dualporosity.assembly.numbering import Numbering
from dualporosity.backend.kernels import on_rows
from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.forms import Forms, renamed
from dualporosity.discretisation.matrices import Matrix
from dualporosity.discretisation.operator import FormKey, Operator
from dualporosity.discretisation.packing import Arrays, Packing
from dualporosity.physics.fields import FIELDS, ROCK, SUBDOMAINS, Field
from dualporosity.solvers.system import CellVector, Local, Part


def groups(numbering: Numbering, operator: Operator, keys: list[FormKey]) -> Iterator["Group"]:
    """Yield a group for each combination of some matrices that a cell on any rank has."""
    layout = numbering.layout
    with_inner_stores = [key for key, m in operator.matrices.items() if _inner_stores([m])]
    for subdomain, continua in SUBDOMAINS.items():
        count = len(layout.cells_of(subdomain))
        found: list[tuple[list[object], np.ndarray]] = [([], np.arange(count))]
        marks: list[tuple[object, np.ndarray]] = []
        for key in [*keys, *with_inner_stores]:
            if (matrix := operator.matrices[key]).place.subdomain == subdomain:
                marks.append((key, np.zeros(count, bool)))
                marks[-1][1][matrix.rows] = True
        marks += [(name, layout.has[name] & ~layout.flows[name]) for name in continua]
        for mark, inside in marks:
            halves = (
                (members + [mark] * taken, rows[inside[rows] == taken])
                for members, rows in found
                for taken in (True, False)
            )
            found = [half for half in halves if anywhere(layout.comm, len(half[1]) > 0)]
        for members, rows in found:
            still = [name for name in continua if name in members]
            condensed = [key for key in keys if key in members]
            inner = _inner_stores([operator.matrices[k] for k in with_inner_stores if k in members])
            yield Group(numbering, operator, subdomain, condensed, still, inner, rows)


def _inner_stores(matrices: list[Matrix]) -> list[Field]:
    """List the pressures of the inner stores that some matrices act on."""
    return sorted({field for matrix in matrices for field in matrix.fields if field.inner})


class Group:
    """The cells of one `Part`. Each continuum is a local problem, unless a term joins the two.

    Its `still` continua, and its `inner` stores, have only cell pressures. Where a term feels
    the pressure of a conduit whose datum is unknown, that datum is one more unknown of each cell.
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
        layout, forms = numbering.layout, operator.forms
        self.subdomain, self._keys, self._rows = subdomain, keys, rows
        cells = layout.cells_of(subdomain)
        #: Picks its rows out of an array on the subdomain.
        self.where = slice(None) if len(rows) == len(cells) else rows
        matrices = [operator.matrices[key] for key in keys]
        joined = any(len({field.continuum for field in m.fields}) > 1 for m in matrices)
        moving = {m.place.term.continuum for m in matrices if m.place.term.is_flow}
        flowing = [name for name in SUBDOMAINS[subdomain] if name in moving]
        self._continua = [ROCK] if joined else [(name,) for name in flowing]
        #: The pressures that are in no local problem.
        self._bare = [*([] if joined else [Field(name, "p") for name in still]), *inner]
        self._nodes = forms.spaces.pressure_basis.size
        datum = (subdomain == "conduit" and numbering.floating) and any(
            field.is_pressure for m in matrices if not m.place.term.is_flow for field in m.fields
        )
        fields = [
            f for f in FIELDS if f.continuum in flowing or (f.continuum in still and f.kind == "p")
        ]
        self._packings = [
            forms.packing((field for field in fields if field.continuum in names), datum)
            for names in self._continua
        ]
        index = self.traces(numbering.traces[subdomain], self.where, PETSc.IntType)
        if datum:
            index[:, -1] = numbering.datums[layout.datum_index["conduit"][rows]]
        known = {f: layout.offset(f)[cells][..., None] for f in fields if f.is_trace}
        known = {f: v if f.is_pressure else v[..., None] for f, v in known.items()}
        self.part = Part(cells[rows], [], index, self.traces(known, self.where, bool), loose=datum)
        self.part.bare = len(self._bare) * self._nodes
        self._shifted_rows = np.flatnonzero(self.part.shifted.any(axis=1))
        for addend in numbering.addends() if subdomain == "reservoir" else ():
            self.part.addends.append(self.traces(addend, self.where, PETSc.IntType, missing=-1))

    def traces(
        self, arrays: Arrays, rows: slice | np.ndarray, kind: type, missing: int = 0
    ) -> np.ndarray:
        """Lay some rows of the subdomain's arrays out as the part's traces."""
        sizes = [packing.size("trace") for packing in self._packings]
        count = len(self._rows if isinstance(rows, slice) else rows)
        whole: np.ndarray = np.zeros((count, sum(sizes) + self._packings[0].datum), kind)
        parts = np.split(whole, np.cumsum(sizes), axis=1)
        for packing, part in zip(self._packings, parts, strict=False):
            for field, view in packing.family_views("trace", part).items():
                view[:] = arrays[field][rows] if field in arrays else missing
        return whole

    def offsets(self, given: Arrays) -> np.ndarray:
        """Pick the part's offsets out of the subdomain's given traces."""
        near = self._shifted_rows
        return self.traces(given, self._rows[near], float)[self.part.shifted[near]]

    def views(self, vector: CellVector) -> Arrays:
        """View the part's cell unknowns field by field."""
        views = self._pressure_views(vector.pressures)
        for packing, velocities in zip(self._packings, vector.velocities, strict=True):
            views |= packing.family_views("velocity", velocities)
        return views

    def slots(self) -> Arrays:
        """Return the places of each field among a cell's pressures, as one row."""
        size = sum(packing.size("pressure") for packing in self._packings) + self.part.bare
        return self._pressure_views(np.arange(size)[None])

    def _pressure_views(self, pressures: np.ndarray) -> Arrays:
        sizes = [packing.size("pressure") for packing in self._packings]
        sizes += [self._nodes] * len(self._bare)
        parts = np.split(pressures, np.cumsum(sizes)[:-1], axis=1)
        views = dict(zip(self._bare, parts[len(self._packings) :], strict=True))
        for packing, part in zip(self._packings, parts, strict=False):
            views |= packing.family_views("pressure", part)
        return views

    def _among(self, matrix: Matrix) -> tuple[slice | np.ndarray, slice | np.ndarray]:
        """Return the places of the cells that it shares with a matrix: in itself, and in that."""
        if len(matrix.rows) == len(self._rows) and (matrix.rows == self._rows).all():
            return slice(None), slice(None)
        return np.intersect1d(self._rows, matrix.rows, assume_unique=True, return_indices=True)[1:]

    def set_operator(self, operator: Operator, couplings: list[Matrix]) -> None:
        """Take the terms' values. `couplings` are between cell pressures. `set_shift` follows."""
        own = {*self._bare, *(field for packing in self._packings for field in packing.fields)}
        self._couplings = [m for m in couplings if set(m.fields) <= own]
        matrices = [operator.matrices[key] for key in self._keys]
        self.part.symmetric = all(m.symmetric for m in (*matrices, *self._couplings))
        self._shifts: list[tuple[Local, object]] = []
        self.part.locals = [
            self._local(
                operator.forms, packing, [m for m in matrices if m.fields[0].continuum in c]
            )
            for c, packing in zip(self._continua, self._packings, strict=True)
        ]
        if len(self.part.locals) == 2 == len(matrices):  # flow alone
            first, second = self.part.locals
            if first.problem is second.problem:
                tensors = (operator.resistance[m.place.term.continuum] for m in matrices)
                second.multiple = _ratios(
                    *(each[self._among(m)[1]] for each, m in zip(tensors, matrices, strict=True))
                )

    def _local(self, forms: Forms, packing: Packing, matrices: list[Matrix]) -> Local:
        data = {forms.shift: np.zeros(1)}
        for matrix in matrices:
            place, theirs = matrix.place, self._among(matrix)[1]
            data |= on_rows(matrix.integral.data, theirs)
            if place.facets is not None:
                data[forms.marks(place)] = place.facets[theirs]
        symmetric = all(matrix.symmetric for matrix in matrices)
        problem, renaming = forms.local_problem([m.integral for m in matrices], packing, symmetric)
        pressures, extras = None, (m for m in matrices if not m.place.term.is_flow)
        traces = [field for field in packing.fields if field.kind == "p_bar"]
        if len(traces) == 1 and not any(f.is_pressure for m in extras for f in m.trials):
            slots = np.arange(packing.size("trace"))[None]
            first, second, *_, last = packing.family_views("trace", slots)[traces[0]].ravel()
            pressures = slice(first, last + 1, second - first)
        local = Local(problem, renamed(data, renaming), pressures)
        if forms.shift in renaming:
            self._shifts.append((local, renaming[forms.shift]))
        return local

    def set_shift(self, shift: float) -> None:
        """Replace each time derivative by a factor."""
        for local, constant in self._shifts:
            local.data = {**local.data, constant: np.array([shift])}
        self.part.coupling = None
        if self._couplings:
            slots = self.slots()
            size = sum(own.size for own in slots.values())
            coupling = self.part.coupling = np.zeros((len(self._rows), size, size))
            for matrix in self._couplings:
                assert matrix.values is not None
                own = np.stack([slots[field][0] for field in matrix.fields], axis=1).ravel()
                mine, theirs = self._among(matrix)
                rows = mine if isinstance(mine, slice) else mine[:, None, None]
                factor = shift if matrix.integral.is_mass else 1.0
                coupling[rows, own[:, None], own] += factor * matrix.values[theirs]
            for field in (field for field in self._bare if field.inner):
                # Where all coefficients of an inner store vanish, its equation is the identity.
                own = slots[field][0]
                coupling[:, own, own] -= ~coupling[:, own].any(axis=2)


def _ratios(first: np.ndarray, second: np.ndarray) -> np.ndarray | None:
    """Return first / second for each cell's tensors, if that is one number in every cell."""
    ratios = first[:, :1, :1, :1] / second[:, :1, :1, :1]
    return ratios.ravel() if np.allclose(ratios * second, first, rtol=1e-15, atol=0) else None
