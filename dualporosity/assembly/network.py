"""Pipes and wells as a network of nodes and edges, for whatever their water carries.

A `Network` is whole on every rank, but its `Taps` are those in this rank's part of the mesh.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Taps(NamedTuple):
    """The places at which the network's elements draw their inflow. Each array has a row for each.

    Attributes:
        element: The element that draws.
        where: The indices of the place.
        shares: The moments of the element's share there against the place's basis, by (tap, node).
            Each element's shares sum to one over all taps and ranks.
    """

    element: np.ndarray
    where: tuple[np.ndarray, ...]
    shares: np.ndarray


class Edges(NamedTuple):
    """The straight pieces of all pipes. Each array has a row for each.

    Attributes:
        nodes, ends: Its first node and its second, and their coordinates in m.
        lengths, diameters: In m. The length is that along which water flows.
        pipe, link: The place of its pipe in the problem, and of its link among those of all pipes.
    """

    nodes: np.ndarray
    ends: np.ndarray
    lengths: np.ndarray
    diameters: np.ndarray
    pipe: np.ndarray
    link: np.ndarray


class Network(NamedTuple):
    """The nodes of all pipes, followed by one node for each well.

    Attributes:
        node_count: The number of nodes.
        edges: The pipes' edges, or None if there is no pipe.
        outlets: The node of each well, and of each "<pipe>.<point>" that has a condition.
        point_node: Returns the node of any point, given its pipe's name and its own.
        bore_volumes: The volume of each well within its screen, in m³.
        element_nodes: The node that each element's inflow enters.
        in_cells: The taps by (cell,), with the pressure's basis.
        on_facets: The taps by (cell, facet), with the trace's basis.
        at_ridges: The taps by (element, ridge) of the macrofractures, with a single node.
        screen: In r and z, the facets through which the well takes all that flows out, as a mask by
            (cell, facet). It then has no taps.
    """

    node_count: int
    edges: Edges | None
    outlets: dict[str, int]
    point_node: Callable[[str, str], int] | None
    bore_volumes: np.ndarray
    element_nodes: np.ndarray
    in_cells: Taps | None = None
    on_facets: Taps | None = None
    at_ridges: Taps | None = None
    screen: np.ndarray | None = None


class NetworkFlow(NamedTuple):
    """The rates in a `Network`, in m³/s.

    Attributes:
        inflow: From the rock into each element.
        rate: Along each edge, from its first node to its second.
        outflow: Out of the model at each node. At a well, that is the pump's rate.
    """

    inflow: np.ndarray
    rate: np.ndarray
    outflow: np.ndarray
