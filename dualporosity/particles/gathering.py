"""Collect on the first rank all that particles need of a solution, in an order of its own.

Everything here is collective. Rates and fluxes are still those of the forward flow.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from mpi4py import MPI

from dualporosity.assembly.network import Network, NetworkFlow
from dualporosity.base.parallel import large, together
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.water_table import WaterTable
from dualporosity.output.fields import Fields
from dualporosity.output.locating import Located
from dualporosity.particles.correction import SourceDifference, flux_correction
from dualporosity.particles.mesh import WholeMesh
from dualporosity.particles.swarm import Ends
from dualporosity.physics.catalogue import REPORTS
from dualporosity.physics.fields import CONDUIT, FRACTURE, MATRIX, ROCK
from dualporosity.physics.term import ConditionKind
from dualporosity.pipes.resolved import ResolvedSources, resolved_sources
from dualporosity.results.fluxes import Fluxes
from dualporosity.results.interpolant import Interpolant

#: Some arrays by their names, all with the same rows.
Table = dict[str, np.ndarray]
#: The totals that bring fluid into the model, or take it out, all over a cell.
DISTRIBUTED = [report.name for report in REPORTS if not report.into]
_TRANSFERS = [report.name for report in REPORTS if report.into]


class PipesAndWells(NamedTuple):
    """The pipes and the wells of a flow, which exchange water with the mesh through elements.

    Attributes:
        network, rates: Their nodes and edges, and the flow through them.
        elements: The `ELEMENT` record of each element's resolved source.
        in_rock: Marks the elements that draw on the rock. The others are openings.
        hosts: The cell that holds each element's centre.
        taps: The "rate" in m³/s that the flow lets each "element" draw from each "cell".
        draws: What the openings take from macrofractures, which `_draws` lists. It may be empty.
    """

    network: Network
    rates: NetworkFlow
    elements: np.ndarray
    in_rock: np.ndarray
    hosts: np.ndarray
    taps: Table
    draws: Table


class Gathered(NamedTuple):
    """A solution's flow. The tables are whole on the first rank, and empty on the others.

    Attributes:
        cells: Arrays by cell, which `_cells`, `_facets` and `_water_table` list, and the "porosity"
            by (cell, continuum).
        macrofractures: Arrays by element, which `_macrofractures` lists. It may be empty.
        pipes_and_wells: None if there are none, or if the only well is on the axis of r and z.
        nodes, degree: The barycentric coordinates of the velocity's nodes, and its degree.
        ends: The names of the boundaries and the wells that the tables refer to.
    """

    cells: Table
    macrofractures: Table
    pipes_and_wells: PipesAndWells | None
    nodes: np.ndarray
    degree: int
    ends: Ends


#: The flow of each solution that has tracked particles, so that further sets can share it.
_GATHERED: WeakKeyDictionary[Fields, Gathered] = WeakKeyDictionary()


def gather_flow(
    fields: Fields, porosity: np.ndarray, flow: Interpolant, water_table: WaterTable | None
) -> Gathered:
    """Collect the flow that some fields come from, with the result of `porosities`."""
    if fields not in _GATHERED:
        _GATHERED[fields] = _gather(fields, flow, water_table)
    gathered, layout = _GATHERED[fields], flow.basis.layout
    in_continua = {"porosity": porosity[:, : len(_continua(layout))]}
    in_continua = _in_order(layout.comm, in_continua, layout.geometry.index)
    return gathered._replace(cells=gathered.cells | in_continua)


def whole_mesh(cells: Table) -> WholeMesh:
    """Return the mesh of the gathered cells. This is for the first rank alone."""
    return WholeMesh(cells["corners"], cells["gradients"], cells["volume"], cells["neighbour"])


def _gather(fields: Fields, flow: Interpolant, water_table: WaterTable | None) -> Gathered:
    """Collect all that does not depend on the porosity."""
    layout, ends = flow.basis.layout, Ends()
    cells = _cells(flow) | _facets(fields, layout, ends)
    if water_table is not None:
        cells |= _water_table(flow, water_table)
    cells = _in_order(layout.comm, cells, layout.geometry.index)
    pipes_and_wells = None
    if (sources := resolved_sources(flow.coupled())) is not None:
        pipes_and_wells = _pipes_and_wells(layout, sources)
        _correct_flux(cells, flow, sources)
    return Gathered(
        cells=cells,
        macrofractures=_macrofractures(flow),
        pipes_and_wells=pipes_and_wells,
        nodes=fields.spaces.velocity_basis.nodes,
        degree=fields.spaces.degree,
        ends=ends,
    )


def _in_order(comm: MPI.Comm, table: Table, keys: np.ndarray) -> Table:
    """Join the tables of all ranks on the first, with their rows sorted by some keys."""
    parts = large(comm).gather((keys, table))
    if parts is None:
        return {}
    order = np.argsort(np.concatenate([part[0] for part in parts]), kind="stable")
    return {name: np.concatenate([part[1][name] for part in parts])[order] for name in table}


def _continua(layout: Layout) -> list[tuple[str, ...]]:
    """List what particles take as continua: the conduits with the fractures, and any matrix."""
    if MATRIX in layout.flowing:
        return [(CONDUIT, FRACTURE), (MATRIX,)]
    return [(CONDUIT, FRACTURE)]


def _cells(flow: Interpolant) -> Table:
    """Return the geometry, the flux and the gains of this rank's cells.

    "corners", "gradients" and "volume" are as `Cells` has them. The others are:

        is_conduit   (cell,)
        thickness    (cell, node)                   m, at the velocity's nodes
        flows        (cell, continuum)              whether water moves in that continuum
        flux         (cell, continuum, node, axis)  the velocity times the thickness
        outflow      (cell, continuum, facet)       m³/s out of the cell
        gains        (cell, continuum, total)       m³/s from each of the `DISTRIBUTED` totals
        transfer     (cell, continuum)              m³/s from the other continuum
    """
    layout, fluxes = flow.basis.layout, Fluxes(flow, None, None)
    geometry, continua = layout.geometry, _continua(layout)
    flux, outflow, gains, transfer = [], [], [], []
    flows = np.zeros((geometry.count, len(continua)), bool)
    for number, names in enumerate(continua):
        flux.append(np.sum([fluxes.velocity(name) for name in names], axis=0))
        outflow.append(np.sum([fluxes.through_facets(name) for name in names], axis=0))
        rates = [fluxes.gains(name) for name in names]
        gains.append(np.sum([[own[total] for total in DISTRIBUTED] for own in rates], axis=0).T)
        transfer.append(sum(own[total] for own in rates for total in _TRANSFERS))
        for name in names:
            flows[layout.cells[name], number] = layout.flows[name]
    thickness = np.full(flux[0].shape[:2], layout.thickness)
    if layout.thickness_field.varies:
        thickness *= layout.thickness_field.relative
    return {
        "corners": geometry.corners,
        "gradients": geometry.gradients,
        "volume": geometry.volumes,
        "is_conduit": layout.free,
        "thickness": thickness,
        "flows": flows,
        "flux": np.stack(flux, axis=1),
        "outflow": np.stack(outflow, axis=1),
        "gains": np.stack(gains, axis=1),
        "transfer": np.stack(transfer, axis=1),
    }


def _facets(fields: Fields, layout: Layout, ends: Ends) -> Table:
    """Return what lies on the facets of this rank's cells, by (cell, facet).

    That is the "neighbour" or -1, the number among the `ends` of any "boundary" that has settings
    or else -1, and by (cell, continuum, facet) whether it "is_outlet".
    """
    geometry = layout.geometry
    own = np.broadcast_to(geometry.index[:, None] + 1, geometry.facets.shape)
    boundary = np.full(own.shape, -1)
    for name, settings in fields.sites.boundaries.items():
        if settings.given():
            group = fields.domain.boundary(name)
            boundary.flat[group.members] = ends.number(group.name)
    if layout.conditions.screen is not None:
        boundary[layout.conditions.screen] = ends.number(str(next(iter(fields.sites.wells))))
    mobile = np.where(layout.free[:, None], layout.outlets[CONDUIT], layout.outlets[FRACTURE])
    of_matrix = layout.outlets[MATRIX] & layout.mask(MATRIX, *ConditionKind)
    return {
        "neighbour": geometry.combine(geometry.facets, own) - own - 1,
        "boundary": boundary,
        "is_outlet": np.stack([mobile, of_matrix], axis=1) & (boundary >= 0)[:, None],
    }


def _water_table(flow: Interpolant, water_table: WaterTable) -> Table:
    """Return each cell's "column", and its "pressure" by (cell, continuum, velocity node)."""
    layout, spaces = flow.basis.layout, flow.basis.spaces
    rock = layout.cells[FRACTURE]
    column = np.zeros((layout.geometry.count, len(water_table.column)))
    column[rock] = np.hstack(water_table.column)
    at_nodes = spaces.pressure_basis(spaces.velocity_basis.nodes).T
    pressure = np.zeros((layout.geometry.count, len(ROCK), at_nodes.shape[1]))
    for number, name in enumerate(ROCK):
        if name in layout.flowing:
            pressure[rock, number] = flow.pressure(name) @ at_nodes
    return {"column": column, "pressure": pressure}


def _macrofractures(flow: Interpolant) -> Table:
    """Return the table of `Fluxes.macrofractures`, with the cells' numbers in the whole mesh.

    It also has each element's "order", "corners", "area" and mean "aperture". By (element, ridge),
    "mouth" is the flattened (cell, facet) pair in whose flow a mouth counts, or else -1.
    """
    table = Fluxes(flow, None, None).macrofractures()
    if not table:
        return {}
    geometry = flow.basis.layout.geometry
    along = flow.basis.states[0].macrofractures
    assert along is not None
    elements, mouths = along.values.elements, along.values.mouths
    cells, facets = mouths.where
    pairs = geometry.comm.allgather(geometry.index[cells] * (geometry.dim + 1) + facets)
    table |= {
        "cell": geometry.index[table["cell"]],
        "order": elements.order,
        "corners": elements.corners,
        "area": elements.areas,
        "aperture": along.values.aperture @ flow.basis.spaces.trace_basis.means,
        "mouth": np.concatenate([*pairs, [-1]])[mouths.numbers],
    }
    return _in_order(geometry.comm, table, elements.order)


def _pipes_and_wells(layout: Layout, sources: ResolvedSources) -> PipesAndWells:
    """Find the cells of the sources' elements, and collect what those draw."""
    geometry, inflows = layout.geometry, sources.rates.inflow
    hosts = np.empty(0, int)
    if len(inflows):  # Pipes that are cased throughout have no elements.
        located = Located(geometry, sources.elements["centre"][:, : geometry.dim])
        hosts = located.gathered(geometry.index[located.cells]).astype(int)
    in_cells = sources.network.in_cells
    assert in_cells is not None
    taps = {
        "element": in_cells.element,
        "cell": geometry.index[in_cells.where[0]],
        "rate": inflows[in_cells.element] * in_cells.shares.sum(axis=1),
    }
    return PipesAndWells(
        network=sources.network,
        rates=sources.rates,
        elements=sources.elements,
        in_rock=sources.in_rock,
        hosts=hosts,
        taps=_in_order(layout.comm, taps, taps["cell"]),
        draws=_draws(layout, sources),
    )


def _draws(layout: Layout, sources: ResolvedSources) -> Table:
    """Return the "rate" that each opening, an "element" of the network, draws from each place.

    The place is the macrofracture's element of some "order": its "ridge" or, for -1, all of it.
    """
    on_facets, at_ridges = sources.network.on_facets, sources.network.at_ridges
    if on_facets is None or at_ridges is None or layout.macrofractures is None:
        return {}
    orders = layout.macrofractures.order
    order_on_facets = np.full(layout.geometry.facets.shape, -1)
    order_on_facets[layout.macrofractures.where] = orders
    elements = np.append(on_facets.element, at_ridges.element)
    shares = np.append(on_facets.shares.sum(axis=1), at_ridges.shares.sum(axis=1))
    table = {
        "element": elements,
        "order": np.append(order_on_facets[on_facets.where], orders[at_ridges.where[0]]),
        "ridge": np.append(np.full(len(on_facets.element), -1), at_ridges.where[1]),
        "rate": sources.rates.inflow[elements] * shares,
    }
    is_opening = ~sources.in_rock[elements]
    table = {name: values[is_opening] for name, values in table.items()}
    return _in_order(layout.comm, table, table["order"])


def _correct_flux(cells: Table, flow: Interpolant, sources: ResolvedSources) -> None:
    """Make the gathered flux converge on the resolved sources, in place of the flow's own."""
    comm, index = flow.basis.layout.comm, flow.basis.layout.geometry.index
    own, resolved = sources.network.in_cells, sources.in_cells
    assert own is not None
    elements = np.append(own.element, resolved.element)
    moments = sources.rates.inflow[elements, None] * np.vstack([own.shares, -resolved.shares])
    tapped = index[np.append(own.where[0], resolved.where[0])]
    difference = _in_order(comm, {"element": elements, "cell": tapped, "moments": moments}, tapped)
    rock = {"resistance": sources.resistance, "is_barrier": sources.is_barrier}
    rock = _in_order(comm, rock, index)
    with together(comm):
        if comm.rank == 0:
            cells["flux"][:, 0] += flux_correction(
                whole_mesh(cells),
                flow.basis.spaces,
                rock["resistance"],
                rock["is_barrier"],
                SourceDifference(**difference),
            )
