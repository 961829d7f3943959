"""Describe a flow's pipes and wells for particles, with sources that the mesh resolves better.

The flow spreads each element's inflow as narrowly, and with as few samples, as the pressure allows.
Travel times from a cell away are more sensitive than that. The noise of the samples changes them by
up to several per cent, and the narrow source of a pipe in 3D by over 1% even with exact quadrature.

So the sources are spread once more for particles: by finer lattices, and for a pipe in 3D as widely
as for a well. particles/correction.py adds the flux that makes up the difference. The flow's own
results never depend on any of this.
"""

from typing import NamedTuple

import numpy as np

from dualporosity.assembly.coupling import CoupledFlow
from dualporosity.assembly.network import Network, NetworkFlow, Taps
from dualporosity.pipes.exchange import Exchange
from dualporosity.pipes.frames import is_upright
from dualporosity.pipes.joined import JoinedFlow
from dualporosity.pipes.network import Pipes
from dualporosity.pipes.published import network_in_mesh, taps_in_cells
from dualporosity.pipes.screens import Screens
from dualporosity.pipes.spreading import Spreading
from dualporosity.pipes.surroundings import Surroundings
from dualporosity.pipes.wells import Wells

#: A source is widened only if every wall within so many of its new widths is closed.
_CLEARANCE = 3.0


class ResolvedSources(NamedTuple):
    """The pipes and the wells of one flow, and their n elements' sources as particles take them.

    Attributes:
        network, rates: The network with the flow's own taps, and the flow through it.
        in_rock: Marks the elements that draw on the rock. The others draw on macrofractures.
        elements: The n `ELEMENT` records of the resolved sources.
        in_cells: The taps of those sources, which take the place of the network's `in_cells`.
        resistance: The mean of the fractures' K⁻¹ in each owned cell, by (cell, axis, axis).
        is_barrier: By (owned cell, facet), marks where the rock ends or has a fault.
    """

    network: Network
    rates: NetworkFlow
    in_rock: np.ndarray
    elements: np.ndarray
    in_cells: Taps
    resistance: np.ndarray
    is_barrier: np.ndarray


def resolved_sources(flow: CoupledFlow | None) -> ResolvedSources | None:
    """Describe the pipes and the wells of a flow. This is collective.

    The result is None if the flow has none, or has only the well on the axis of r and z.
    """
    if not isinstance(flow, JoinedFlow) or not isinstance(flow.joined.exchange, Exchange):
        return None
    exchange, members = flow.joined.exchange, flow.joined.members
    pipes = next((member for member in members if isinstance(member, Pipes)), None)
    wells = next((member for member in members if isinstance(member, Wells)), None)
    rock, in_rock = exchange.rock, ~exchange.is_opening
    surroundings = exchange.spread_by
    if rock.geometry.dim == 3 and not is_upright(surroundings.elements).all():
        surroundings = _widened(surroundings, exchange.with_breadth(Screens.breadth))
    spreading = Spreading(rock, rock.operator.forms.spaces, surroundings, in_rock, is_fine=True)
    return ResolvedSources(
        network=network_in_mesh(pipes, wells, exchange),
        rates=flow.network_flow(),
        in_rock=in_rock,
        elements=surroundings.elements,
        in_cells=taps_in_cells(spreading, rock),
        resistance=rock.resistance,
        is_barrier=exchange.walls.is_barrier,
    )


def _widened(own: Surroundings, wider: Surroundings) -> Surroundings:
    """Give elements their `wider` surroundings, wherever those idealise the rock as well.

    That is so in uniform rock between closed walls, if no matrix shares the flow. A source that is
    already wider than its layer is thick stays as it is, since it would only gain images.
    """
    sides, widths = wider.elements["sides"], wider.elements["width"]
    is_closed = (sides["ratio"] == 0) & (sides["leak"] == 0)
    is_far = sides["inner"] > _CLEARANCE * widths[:, None, None]
    is_uniform = (is_closed | is_far).all(axis=(1, 2))
    is_thick = sides["inner"].sum(axis=2).min(axis=1) > own.elements["width"]
    has_one_continuum = wider.elements["share"] == 0
    chosen = is_uniform & is_thick & has_one_continuum & ~is_upright(own.elements)
    mixed = Surroundings(*(array.copy() for array in own))
    for array, replacement in zip(mixed, wider, strict=True):
        array[chosen] = replacement[chosen]
    return mixed
