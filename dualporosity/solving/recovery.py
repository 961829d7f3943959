"""Read the cell fields out of the hybridized system's solution, with the fluid of every term."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from dualporosity.assembly.right_side import Loads
from dualporosity.assembly.vectors import Vectors
from dualporosity.discretisation.forms import Forms, Integral
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.loads import Moments
from dualporosity.discretisation.packing import Arrays
from dualporosity.discretisation.spaces import Spaces
from dualporosity.physics.fields import CONTINUA, ROCK, Field
from dualporosity.physics.term import SOURCES
from dualporosity.pipes.flow import PipeFlow
from dualporosity.results.state import State, Supply


def recovered(
    vectors: Vectors, vector: np.ndarray, loads: Loads, datums: np.ndarray, past: Arrays
) -> State:
    """Return the state in a vector that is relative to `datums`, as the history `past` is."""
    assembly, layout, spaces = vectors.assembly, vectors.layout, vectors.spaces
    fields, rise = vectors.cell_fields(vector), vectors.datum_rises(vector)
    forms = assembly.operator.forms

    def right_sides() -> Iterator[Moments | None]:
        for load in loads.terms:
            if load.integral is not None and _supplies(load.integral, forms):
                yield load.moments(datums)
        traces = cache(partial(vectors.traces, vector, loads, datums + rise))
        for matrix in assembly.operator.matrices.values():
            if not _supplies(matrix.integral, forms):
                continue
            if matrix.integral.stored:
                drop = {field: past[field] - fields[field] for field in matrix.trials}
                for field in (field for field in drop if field.is_pressure):
                    drop[field] -= rise[layout.datum_index[field.continuum], None]
                yield matrix.times(drop, factor=assembly.shift)
                continue
            unknowns = fields
            if any(field.is_trace for field in matrix.trials):
                unknowns = fields | traces(matrix.place.subdomain)
            yield matrix.times(unknowns, None if matrix.place.term.outside else datums + rise, -1)

    supplies = [_supply(layout, spaces, moments) for moments in filter(None, right_sides())]
    if loads.spread is not None:
        even = np.ones(spaces.pressure_basis.size)
        spread = {name: np.outer(loads.spread[layout.datum_index[name]], even) for name in CONTINUA}
        supplies.append(Supply(SOURCES, spread))
    piped = bypass = None
    if loads.piped is not None:
        piped = PipeFlow.of(loads.piped, assembly.system.drained(vector), datums)
        supply, bypass = _drawn_by_pipes(layout, spaces, piped)
        supplies.append(supply)
    return State(
        layout=layout,
        spaces=spaces,
        datums=datums + rise,
        velocity={name: fields[Field(name, "u")] for name in CONTINUA},
        relative={name: fields[Field(name, "p")] for name in CONTINUA},
        supplies=supplies,
        piped=piped,
        bypass=bypass,
    )


def _drawn_by_pipes(layout: Layout, spaces: Spaces, piped: PipeFlow) -> tuple[Supply, np.ndarray]:
    """Return what the pipes take from the rock, and the `State.bypass` that is part of it."""
    spreading, inflow = piped.pipes.exchange.spreading, piped.inflow / layout.thickness
    basis, contacts = spaces.pressure_basis, spreading.contacts
    density = (inflow @ spreading.weights).reshape(-1, basis.size) @ basis.inverse_mass
    density /= layout.volumes["fracture"][:, None]
    direct = contacts.share * inflow[contacts.element]
    bypass = np.zeros(layout.displaced["fracture"].shape)
    np.add.at(bypass, (contacts.row, contacts.facet), direct)
    on_facets = [(-direct, layout.datum_index["fracture"][contacts.row])]
    return Supply(None, {"fracture": -density}, on_facets=on_facets), bypass


def _supplies(integral: Integral, forms: Forms) -> bool:
    """Tell whether a form brings in fluid that has to be counted. The outflows show the rest."""
    place, tests = integral.place, forms.fields(integral.form)[1]
    is_condition = place.term.condition is not None
    balances = [f for f in tests if f.is_pressure and not (is_condition and f.is_trace)]
    return bool(balances) and not place.term.is_flow


def _supply(layout: Layout, spaces: Spaces, moments: Moments) -> Supply:
    place, where = moments.place, moments.where
    supply, cells = Supply(place.term.report, {}, place.own_name), layout.cells_of(place.subdomain)
    for field, values in moments.values.items():
        if field.kind == "p":
            density = supply.in_cells[field.continuum] = np.zeros((len(cells), values.shape[1]))
            density[where] = values @ -spaces.pressure_basis.inverse_mass
            density /= layout.geometry.volumes[cells, None]
        elif field.is_pressure:
            rates = -values.sum(axis=-1) * ~layout.known(field)[cells][where]
            outer = layout.outlets[field.continuum][cells][where]
            supply.through_boundary += rates[outer].sum()
            supply.on_facets.append(
                (rates[~outer], layout.datums_of(place.subdomain, field)[where][~outer])
            )
    return supply


def with_balanced_exchange(state: State, tie: np.ndarray) -> State:
    """Where the exchange is a huge factor times a tiny difference, take it from the velocity.

    Pressures are rounded, so only the matrix's mass balance can give its digits there.
    """
    layout = state.layout
    moving = next((each for each in state.supplies if each.report and each.report.into), None)
    if moving is None:
        return state
    gap = abs(
        state.datums[layout.datum_index["matrix"]] - state.datums[layout.datum_index["fracture"]]
    )
    pressures = gap + sum(abs(state.relative[name]).max(axis=1) for name in ROCK)
    areas = layout.geometry.areas[layout.cells["matrix"]].max(axis=1)
    lossy = tie * pressures > 1e4 * abs(state.velocity["matrix"]).max(axis=(1, 2)) * areas
    rest = replace(state, supplies=[supply for supply in state.supplies if supply is not moving])
    left = rest.supplied("matrix") - state.divergence("matrix")
    passed = np.where(lossy[:, None], left, moving.in_cells["fracture"])
    mended = replace(moving, in_cells={"fracture": passed, "matrix": -passed})
    return replace(state, supplies=[*rest.supplies, mended])
