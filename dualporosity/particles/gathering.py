"""Collect on the first rank all that particles need of a solution, in an order of its own.

Everything here is collective. Rates and fluxes are still those of the forward flow.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import large
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.water_table import WaterTable
from dualporosity.output.fields import Fields
from dualporosity.output.locating import Located
from dualporosity.particles.swarm import Ends
from dualporosity.physics.catalogue import REPORTS
from dualporosity.physics.fields import CONDUIT, FRACTURE, MATRIX, ROCK
from dualporosity.physics.term import ConditionKind
from dualporosity.pipes.exchange import Exchange
from dualporosity.pipes.joined import JoinedFlow
from dualporosity.results.fluxes import Fluxes
from dualporosity.results.interpolant import Interpolant

Table = dict[str, np.ndarray]
#: The totals that bring fluid into the model, or take it out, all over a cell.
DISTRIBUTED = [report.name for report in REPORTS if not report.into]
_TRANSFERS = [report.name for report in REPORTS if report.into]


class Gathered(NamedTuple):
    """A solution's flow. The tables are whole on the first rank, and empty on the others.

    Attributes:
        cells: Arrays by cell, which `_cells` and `_facets` list.
        macrofractures: Arrays by element, which `_macrofractures` lists. It may be empty.
        draws: What the openings take from macrofractures, which `_draws` lists. It may be empty.
        nodes: The barycentric coordinates of the velocity's nodes.
        coupled: The flow in any pipes and wells.
        hosts: The cell that holds the centre of each of their elements.
        ends: The names of the boundaries and the wells that the tables refer to.
    """

    cells: Table
    macrofractures: Table
    draws: Table
    nodes: np.ndarray
    degree: int
    coupled: JoinedFlow | None
    hosts: np.ndarray
    ends: Ends

    @property
    def exchange(self) -> Exchange | None:
        """The elements of the pipes and wells, unless there are none or the well is on the axis."""
        exchange = self.coupled and self.coupled.joined.exchange
        return exchange if isinstance(exchange, Exchange) else None


def gather_flow(
    fields: Fields, porosity: np.ndarray, flow: Interpolant, water_table: WaterTable | None
) -> Gathered:
    """Collect the flow that some fields come from, with the result of `porosities`."""
    layout, ends = flow.basis.layout, Ends()
    geometry, comm = layout.geometry, layout.comm
    cells = _cells(flow, porosity) | _facets(fields, layout, ends)
    if water_table is not None:
        cells |= _water_table(flow, water_table)
    coupled = flow.coupled()
    assert coupled is None or isinstance(coupled, JoinedFlow)
    found = Gathered(
        cells=_in_order(comm, cells, geometry.index),
        macrofractures=_macrofractures(flow),
        draws={},
        nodes=fields.spaces.velocity_basis.nodes,
        degree=fields.spaces.degree,
        coupled=coupled,
        hosts=np.empty(0, int),
        ends=ends,
    )
    if found.exchange is None or coupled is None or not len(coupled.inflow):
        return found
    centres = found.exchange.near_field.elements["centre"][:, : geometry.dim]
    located = Located(geometry, centres)
    hosts = located.gathered(geometry.index[located.cells]).astype(int)
    return found._replace(hosts=hosts, draws=_draws(layout, found.exchange, coupled.inflow))


def _in_order(comm: MPI.Comm, table: Table, keys: np.ndarray) -> Table:
    """Join the tables of all ranks on the first, with their rows sorted by some keys."""
    parts = large(comm).gather((keys, table))
    if parts is None:
        return {}
    order = np.argsort(np.concatenate([part[0] for part in parts]))
    return {name: np.concatenate([part[1][name] for part in parts])[order] for name in table}


def _cells(flow: Interpolant, porosity: np.ndarray) -> Table:
    """Return the geometry, the flux and the gains of this rank's cells.

    After the cell, "flux", "porosity", "flows", "gains" and "transfer" are by the continuum: the
    conduits with the fractures, and then any matrix that flows. "gains" are by `DISTRIBUTED`
    total, and "transfer" is the gain from the other continuum, both in m³/s. "flux" and
    "thickness" are at the velocity's nodes.
    """
    layout, fluxes = flow.basis.layout, Fluxes(flow, None, None)
    geometry = layout.geometry
    continua = [(CONDUIT, FRACTURE), (MATRIX,)][: 1 + (MATRIX in layout.flowing)]
    flux, gains, transfer = [], [], []
    flows = np.zeros((geometry.count, len(continua)), bool)
    for number, names in enumerate(continua):
        flux.append(np.sum([fluxes.velocity(name) for name in names], axis=0))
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
        "porosity": porosity[:, : len(continua)],
        "flux": np.stack(flux, axis=1),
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


def _draws(layout: Layout, exchange: Exchange, inflows: np.ndarray) -> Table:
    """Return the "rate" that each opening, an "element" of the exchange, draws from each place.

    The place is the macrofracture's element of some "order": its "ridge" or, for -1, all of it.
    """
    if exchange.openings is None or layout.macrofractures is None:
        return {}
    weights = exchange.openings.by_place().tocoo()
    elements, slots = np.divmod(weights.col, layout.geometry.dim + 1)
    openings = np.flatnonzero(exchange.is_opening)[weights.row]
    table = {
        "element": openings,
        "order": layout.macrofractures.order[elements],
        "ridge": slots - 1,
        "rate": inflows[openings] * weights.data,
    }
    return _in_order(layout.comm, table, table["order"] * len(inflows) + openings)
