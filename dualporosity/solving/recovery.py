"""Turn the hybridized system's solution vector into a `State`.

The cell fields are read from the vector. The fluid that each term brings in is found from the
term's own forms, in the rows of the mass balances. The totals therefore balance as exactly as the
discrete equations do, and a new term needs no code here.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from dualporosity.assembly.coupling import Withdrawal
from dualporosity.assembly.right_side import Loads
from dualporosity.assembly.vectors import Vectors
from dualporosity.discretisation.forms import Place
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.loads import Moments
from dualporosity.discretisation.packing import Arrays
from dualporosity.physics.fields import CONDUIT, CONTINUA, FRACTURE, MATRIX, ROCK, Field
from dualporosity.physics.term import SOURCES, STORAGE_RELEASE
from dualporosity.results.macrofractures import MacrofractureState
from dualporosity.results.state import FacetRates, State, Supply


def recovered(
    vectors: Vectors,
    vector: np.ndarray,
    loads: Loads,
    datums: np.ndarray,
    history: dict[str, Arrays],
) -> State:
    """Return the state in a solution vector. This is collective.

    The vector's pressures are relative to the `datums`, and so are those of the `history`.
    """
    layout, spaces = vectors.layout, vectors.spaces
    fields = vectors.cell_fields(vector)
    state = State(
        layout=layout,
        spaces=spaces,
        datums=datums + vectors.datum_rises(vector),
        velocity={name: fields[Field(name, "u")] for name in CONTINUA},
        relative={name: fields[Field(name, "p")] for name in CONTINUA},
    )
    for moments in _load_moments(loads, datums):
        _add_supply(state, moments)
    for moments in _matrix_moments(vectors, vector, fields, loads, datums, history):
        _add_supply(state, moments)
    if loads.spread is not None:
        even = np.ones(spaces.pressure_basis.size)
        spread = {name: np.outer(loads.spread[layout.datum_index[name]], even) for name in CONTINUA}
        state.supplies.append(Supply(SOURCES, spread))
    withdrawal = None
    if loads.coupled is not None:
        state.coupled = loads.coupled.flow(vectors.system.source_state(vector), datums)
        withdrawal = state.coupled.withdrawal()
    if (state_along := macrofracture_state(vectors, vector)) is not None:
        if withdrawal is not None and withdrawal.from_ridges is not None:
            state_along.outflows -= withdrawal.from_ridges
        _add_macrofractures(state, state_along)
    if withdrawal is not None:
        _add_withdrawal(state, withdrawal)
    return state


def macrofracture_state(vectors: Vectors, vector: np.ndarray) -> MacrofractureState | None:
    """Return the state of any macrofractures in a solution vector. This is collective."""
    if (values := vectors.assembly.operator.macrofractures) is None:
        return None
    return MacrofractureState(values, *vectors.macrofracture_fields(vector))


def _add_macrofractures(state: State, along: MacrofractureState) -> None:
    """Count what leaves through each mouth in the flow of that mouth's facet."""
    layout, mouths = state.layout, along.values.mouths
    state.macrofractures = along
    bypass = state.bypass.setdefault(FRACTURE, np.zeros(layout.displaced[FRACTURE].shape))
    cells, facets = mouths.where
    np.subtract.at(bypass, (layout.row[cells], facets), mouths.sums(along.outflows))


def _add_withdrawal(state: State, withdrawal: Withdrawal) -> None:
    """Count the fluid that a coupled model takes from the fractures."""
    in_cells, through_facets, drained, _ = withdrawal
    if drained is not None:
        members = _members(state.layout, state.layout.cells[FRACTURE], np.nonzero(drained))
        through_facets[drained] += state.facet_flows(FRACTURE, members)
    on_facets = [(-through_facets.sum(axis=1), state.layout.datum_index[FRACTURE])]
    supply = Supply(None, {FRACTURE: -in_cells}, on_facets=on_facets)
    state.supplies.append(supply)
    if state.layout.borders is not None:
        drawn = np.nonzero(through_facets)
        members = _members(state.layout, state.layout.cells[FRACTURE], drawn)
        supply.by_facet.append(FacetRates(members, -through_facets[drawn], in_bypass=True))
    state.bypass[FRACTURE] = state.bypass.get(FRACTURE, 0.0) + through_facets


def _members(layout: Layout, cells: np.ndarray, where: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return the flattened (cell, facet) pairs of some rows, or of some (row, facet) pairs.

    `cells` holds the cell of each row.
    """
    count = layout.geometry.dim + 1
    firsts = count * cells[where[0]]
    return firsts + where[1] if len(where) > 1 else firsts[:, None] + np.arange(count)


def _load_moments(loads: Loads, datums: np.ndarray) -> Iterator[Moments]:
    """Yield the parts of the right-hand side that bring in fluid."""
    for load in loads.terms:
        if load.integral is None:
            continue
        tests = load.forms.fields(load.integral.form)[1]
        if _brings_fluid(load.place, tests, stored=False) and (moments := load.moments(datums)):
            yield moments
    for defect in loads.defects:
        if _brings_fluid(defect.place, list(defect.values), defect.stored):
            yield defect


def _matrix_moments(
    vectors: Vectors,
    vector: np.ndarray,
    fields: Arrays,
    loads: Loads,
    datums: np.ndarray,
    history: dict[str, Arrays],
) -> Iterator[Moments]:
    """Yield the parts of the left-hand side that bring in fluid, as if they were on the right."""
    assembly = vectors.assembly
    blocks = assembly.operator.blocks
    rises = vectors.datum_rises(vector)
    traces = cache(partial(vectors.traces, vector, loads, datums + rises))
    for matrix in assembly.operator.matrices.values():
        place = matrix.place
        unknowns = fields
        if not _brings_fluid(place, matrix.tests, matrix.integral.stored):
            continue
        if any(field.is_trace for field in matrix.trials):
            unknowns = fields | traces(place.subdomain)
        if matrix.integral.is_mass:
            past = history[place.subdomain]
            falls = {field: past[field] - unknowns[field] for field in matrix.trials}
            falls = vectors.layout.raised(place.subdomain, falls, -rises)
            yield matrix.times(falls, factor=assembly.shift)
        elif blocks is not None and matrix is blocks.exchange:
            yield blocks.moments(assembly.shift, unknowns, datums + rises, history[place.subdomain])
        else:
            yield matrix.times(unknowns, None if place.term.outside else datums + rises, -1)


def _brings_fluid(place: Place, tests: list[Field], stored: bool) -> bool:
    """Tell whether a form brings in fluid that has to be counted.

    The outflows already show what the flow itself moves, and what a condition lets through.
    """
    is_condition = place.term.condition is not None and not stored
    in_balance = any(test.is_pressure and not (is_condition and test.is_trace) for test in tests)
    return in_balance and not place.term.is_flow


def _add_supply(state: State, moments: Moments) -> None:
    """Count the fluid that some moments on the right-hand side bring in.

    What they bring to an inner store is left out. It reaches the cell through the store's exchange.
    """
    layout = state.layout
    place = moments.place
    where = moments.where
    is_release = moments.stored or any(field.inner for field in moments.values)
    report = STORAGE_RELEASE if is_release else place.term.report
    cells = layout.cells_of(place.subdomain)
    supply = Supply(report, {}, place.own_name, subtotal=place.term.subtotal)
    state.supplies.append(supply)
    for field, values in moments.values.items():
        if field.kind == "p" and not field.inner:
            density = supply.in_cells[field.continuum] = np.zeros((len(cells), values.shape[1]))
            density[where] = values @ -state.spaces.pressure_basis.inverse_mass
            density /= layout.geometry.volumes[cells, None]
        elif field.is_trace and field.is_pressure:
            _add_facet_supply(state, supply, moments, field)


def _add_facet_supply(state: State, supply: Supply, moments: Moments, field: Field) -> None:
    """Add to a supply the fluid that some moments bring to the facets of a trace pressure."""
    layout = state.layout
    place = moments.place
    where = moments.where
    cells = layout.cells_of(place.subdomain)
    rates = -moments.values[field].sum(axis=-1)
    datums = layout.datums_of(place.subdomain, field)[where]
    on_outlet = layout.outlets[field.continuum][cells][where]
    arises_in_facet = moments.stored or place.term.is_source  # and does not come from outside
    if arises_in_facet:
        supply.on_facets.append((rates.ravel(), datums.ravel()))
        name = CONDUIT if place.subdomain == CONDUIT else field.continuum
        bypass = state.bypass.setdefault(name, np.zeros(layout.interface[cells].shape))
        bypass[where] -= rates * on_outlet
        if moments.stored:
            supply.from_facet_stores[name] = where, -moments.values[field]
    else:
        rates *= ~layout.known(field)[cells][where]
        supply.through_boundary += rates[on_outlet].sum()
        supply.on_facets.append((rates[~on_outlet], datums[~on_outlet]))
    if layout.borders is not None:
        members = _members(layout, cells, where)
        supply.by_facet.append(FacetRates(members[~on_outlet], rates[~on_outlet], in_bypass=False))
        if arises_in_facet:
            supply.by_facet.append(FacetRates(members[on_outlet], rates[on_outlet], in_bypass=True))


def with_balanced_exchange(state: State, tie: np.ndarray) -> State:
    """Return a state whose exchange comes from the matrix's mass balance where that is more exact.

    Where the exchange is a huge factor times a tiny difference of rounded pressures, only the
    divergence of the matrix's velocity has its digits. `tie` is that factor, integrated over each
    cell.
    """
    layout = state.layout
    transfers = (supply for supply in state.supplies if supply.report and supply.report.into)
    exchange = next(transfers, None)
    if exchange is None:
        return state
    fracture_datums, matrix_datums = (state.datums[layout.datum_index[name]] for name in ROCK)
    gap = abs(matrix_datums - fracture_datums)
    pressures = gap + sum(abs(state.relative[name]).max(axis=1) for name in ROCK)
    areas = layout.geometry.areas[layout.cells[MATRIX]].max(axis=1)
    loses_digits = tie * pressures > 1e4 * abs(state.velocity[MATRIX]).max(axis=(1, 2)) * areas
    others = replace(
        state, supplies=[supply for supply in state.supplies if supply is not exchange]
    )
    from_balance = others.supplied(MATRIX) - state.divergence(MATRIX)
    rates = np.where(loses_digits[:, None], from_balance, exchange.in_cells[FRACTURE])
    balanced = replace(exchange, in_cells={FRACTURE: rates, MATRIX: -rates})
    return replace(state, supplies=[*others.supplies, balanced])
