"""Describe the pipes and the wells as the `Network` that tracers and particles move through."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from dualporosity.assembly.network import Edges, Network, Taps
from dualporosity.physics.fields import FRACTURE
from dualporosity.pipes.wells import Wells

if TYPE_CHECKING:
    from dualporosity.pipes.exchange import Exchange
    from dualporosity.pipes.network import Pipes
    from dualporosity.pipes.rock import Rock
    from dualporosity.pipes.spreading import Spreading


def network_of(pipes: "Pipes | None", wells: Wells | None, screens: np.ndarray) -> Network:
    """Return the network without its taps. `screens` is each well's open length, in m."""
    count, edges, point_node = 0, None, None
    outlets: dict[str, int] = {}
    element_nodes = []
    volumes = np.empty(0)
    if pipes is not None:
        graph = pipes.graph
        count, point_node = len(pipes.points), graph.node
        edges = Edges(
            nodes=pipes.edges,
            ends=pipes.points[pipes.edges],
            lengths=pipes.lengths,
            diameters=graph.values["diameter"][pipes.link],
            pipe=graph.owner[pipes.link],
            link=pipes.link,
        )
        opened = (point for point in graph.listed if point.condition.given())
        outlets = {f"{point.pipe}.{point.name}": point.node for point in opened}
        element_nodes.append(np.arange(len(graph.points), count))
    if wells is not None:
        outlets |= {name: count + well for well, name in enumerate(wells.values.names)}
        element_nodes.append(count + wells.element_piece)
        volumes = np.pi * wells.values.radius**2 * screens
        count += len(volumes)
    return Network(count, edges, outlets, point_node, volumes, np.concatenate(element_nodes))


def network_in_mesh(pipes: "Pipes | None", wells: Wells | None, exchange: "Exchange") -> Network:
    """Return the network, with the places at which it draws on this rank's part of the mesh."""
    layout = exchange.rock.layout
    screens: np.ndarray = np.empty(0)
    if wells is not None:
        lengths = exchange.lengths[wells.rows]
        if layout.geometry.dim == 2:
            lengths = np.full(len(lengths), layout.thickness)
        screens = np.bincount(wells.element_piece, lengths)
    return _with_taps(network_of(pipes, wells, screens), exchange)


def taps_in_cells(spreading: "Spreading", rock: "Rock") -> Taps:
    """Return the share of each element's inflow that its spread source takes from each cell."""
    basis = rock.operator.forms.spaces.pressure_basis
    elements, rows, shares = _blocks(spreading.weights, basis.size)
    return Taps(elements, (rock.layout.cells[FRACTURE][rows],), shares)


def _with_taps(network: Network, exchange: "Exchange") -> Network:
    """Return a network with the taps that `Exchange.withdrawal` draws through."""
    layout, spaces = exchange.rock.layout, exchange.rock.operator.forms.spaces
    cells = layout.cells[FRACTURE]
    in_cells = taps_in_cells(exchange.spreading, exchange.rock)
    contacts = exchange.spreading.contacts
    even = np.outer(contacts.share, spaces.trace_basis.means)
    on_facets = Taps(contacts.element, (cells[contacts.row], contacts.facet), even)
    if exchange.openings is None or layout.macrofractures is None:
        return network._replace(in_cells=in_cells, on_facets=on_facets)

    # An element of a macrofracture has one tile of weights for itself, and one for each ridge.
    openings, tiles, shares = _blocks(exchange.openings.weights, spaces.trace_basis.size)
    elements = np.flatnonzero(exchange.is_opening)[openings]
    tapped, tile = np.divmod(tiles, spaces.dim + 1)
    own = tile == 0
    pairs = zip(on_facets.where, layout.macrofractures.where, strict=True)
    on_facets = Taps(
        np.append(on_facets.element, elements[own]),
        tuple(np.append(first, second[tapped[own]]) for first, second in pairs),
        np.vstack([even, shares[own]]),
    )
    totals = shares[~own].sum(axis=1, keepdims=True)
    at_ridges = Taps(elements[~own], (tapped[~own], tile[~own] - 1), totals)
    return network._replace(in_cells=in_cells, on_facets=on_facets, at_ridges=at_ridges)


def _blocks(matrix: csr_array, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut a matrix's rows into blocks. Return the row, the place and the values of each."""
    entries = matrix.tocoo()
    places, within = np.divmod(entries.col, width)
    pairs, block = np.unique(np.column_stack([entries.row, places]), axis=0, return_inverse=True)
    values = np.zeros((len(pairs), width))
    np.add.at(values, (block.ravel(), within), entries.data)
    return pairs[:, 0], pairs[:, 1], values
