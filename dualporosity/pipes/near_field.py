"""The near field of pipes: the part of the rock's pressure that the mesh cannot resolve.

The pressure is split as in Ewald summation and particle-mesh codes. With H(s) for the heat kernel
of the rock, a line source δ has the pressure ∫ H(s) δ ds, from s = 0 to infinity. The mesh is given
the spread source w = H(σ²/2) δ, which is a Gaussian whose standard deviation σ it can resolve.
What the mesh then lacks is the start of that integral. It dies out within a few σ, and in open rock
of unit mobility a point source gives

    erfc(r / 2σ) / 4πr

between two elements that are both spread. It is summed over every pair of elements that are near,
and over the mirror images in the walls around them (images.h). Tips, gaps, junctions and close
wells therefore need no rule of their own. Leakage replaces 1/r by exp(-r (c/κ)^½)/r.
"""

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array, csr_array, diags_array, eye_array, vstack

from dualporosity.backend.compiler import Native
from dualporosity.pipes.crossings import expanded, sorted_boxes
from dualporosity.pipes.frames import in_frame, unit_vectors

#: A source's field is taken on a tube this much wider than the pipe, as a natural logarithm. The
#: ring of rock in between is the element's own. The sum mimics a true cylinder for all wavelengths
#: along it down to its circumference, and it keeps elements of any shortness well posed.
_RING = 0.25
#: The least resistance of an element's own ring, times 2πκ. Only a pipe that touches a held
#: pressure comes down to that.
_LEAST_RING = 1e-2
#: The entries that are computed at a time.
_ROOM = 2**20

#: A node of the tree of elements: its box, its elements as one source, and their run in the order.
_CLUSTER = np.dtype(
    [(name, float, 3) for name in ("low", "high", "centre", "step")]
    + [("width", float), ("widest", float), ("first", int), ("count", int)]
)


class NearField:
    """The drop in pressure from the mean over each spread source to the wall of its pipe.

    For inflows q, it is `resistance` × q, plus the sum over the ranks of `interference(q)`. Making
    it is collective.

    Args:
        elements: An `ELEMENT` record for each.
        skin: That of each element, where it is positive. A negative skin is in the radius.
        is_half: Marks the elements that stand for one side of a pipe that lies in a fault.

    Attributes:
        resistance: That of the skin and of a thin ring of rock, which only its own inflow crosses.
        even_inflow: Inflows that give about the same drop everywhere along a straight well.
        touches_held: Marks the elements that have a held pressure within their radius.
    """

    def __init__(
        self, elements: np.ndarray, skin: np.ndarray, is_half: np.ndarray, comm: MPI.Comm
    ) -> None:
        self.elements, self._comm, count = elements, comm, len(elements)
        self.skin = skin
        self._rows = np.arange(comm.rank, count, comm.size)
        order, clusters = _tree(elements, comm)
        couplings, rings = self._couple(order, clusters)

        # Each source counts by its inflow over its own mobility. A well through any layers then
        # has the same near field in all of them.
        volume_ratio = np.linalg.det(elements["frame"])
        used = np.flatnonzero(np.bincount(couplings.indices))
        self._couplings = diags_array(volume_ratio[self._rows]) @ couplings[:, used]
        sums = _cluster_sums(order, clusters)[used]
        self._strengths = sums @ diags_array(1 / elements["mobility"])

        lengths = np.linalg.norm(in_frame(elements, elements["step"]), axis=1)
        self.even_inflow = 2 * np.pi * elements["mobility"] * lengths / volume_ratio
        own = np.where(is_half, 2 * (skin + _RING), skin + rings)
        self.touches_held = _touches_held(elements)
        self.resistance = np.maximum(own, _LEAST_RING) / self.even_inflow

    def _couple(self, order: np.ndarray, clusters: np.ndarray) -> tuple[csr_array, np.ndarray]:
        """Return this rank's rows, with a column for each element and cluster, and all rings."""
        native, count = _native(self._comm), len(self.elements)
        width, room = count + len(clusters), _ROOM + count
        blocks, rings, targets = [csr_array((0, width))], np.zeros(count), self._rows
        while len(targets):
            ends, own_rings = np.zeros(len(targets) + 1, int), np.empty(len(targets))
            columns, values = np.empty(room, int), np.empty(room)
            done = native.couple(
                *(count, self.elements, order, clusters, np.exp([_RING])),
                *(len(targets), targets, room, ends[1:], columns, values, own_rings),
            )
            entries = values[: ends[done]], columns[: ends[done]], ends[: done + 1]
            blocks.append(csr_array(entries, (done, width), copy=True))
            rings[targets[:done]] = own_rings[:done]
            targets = targets[done:]
        self._comm.Allreduce(MPI.IN_PLACE, rings)
        return vstack(blocks, format="csr"), rings

    def interference(self, inflows: np.ndarray) -> np.ndarray:
        """Return this rank's share of the drop that all inflows cause at each element."""
        drops = np.zeros(len(inflows))
        drops[self._rows] = self._couplings @ (self._strengths @ inflows)
        return drops


def drop_at(
    points: np.ndarray, elements: np.ndarray, inflows: np.ndarray, comm: MPI.Comm
) -> np.ndarray:
    """Return by how much the pressure at some points of the rock lies below the mesh's.

    It is collective, and all ranks give the same arguments.
    """
    own = np.ascontiguousarray(elements[comm.rank :: comm.size])
    strengths = inflows[comm.rank :: comm.size] * np.linalg.det(own["frame"]) / own["mobility"]
    drops = np.zeros(len(points))
    in_space = points @ np.eye(points.shape[1], 3)
    _native(comm).evaluate(len(own), own, strengths, len(points), in_space, drops)
    comm.Allreduce(MPI.IN_PLACE, drops)
    return drops


def _touches_held(elements: np.ndarray) -> np.ndarray:
    """Mark the elements that run along a held wall, closer than their radius."""
    sides, radii = elements["sides"], elements["radius"][:, None, None]
    along = abs(unit_vectors(in_frame(elements, elements["step"]))) < 0.5
    return (along[..., None] & (sides["inner"] < radii) & (sides["leak"] * radii > 1)).any((1, 2))


def _native(comm: MPI.Comm) -> Native:
    return Native("near_field", comm, package="dualporosity.pipes")


def _tree(elements: np.ndarray, comm: MPI.Comm) -> tuple[np.ndarray, np.ndarray]:
    """Sort the elements into a binary tree of clusters, and sum each up as one source."""
    half = abs(elements["step"]) / 2
    # The tree is split across the axis with the most boxes in a row, so each needs some size.
    padding = np.linalg.norm(half, axis=1, keepdims=True)
    order, runs = sorted_boxes(elements["centre"] - padding, elements["centre"] + padding, comm)
    clusters = np.zeros(len(runs), _CLUSTER)
    clusters["first"], clusters["count"] = runs.T
    nodes, within = expanded(clusters["count"])
    members = order[clusters["first"][nodes] + within]
    used, starts = np.unique(nodes, return_index=True)
    if not len(used):
        return order, clusters
    centres, widths = elements["centre"][members], elements["width"][members]
    clusters["low"][used] = np.minimum.reduceat(centres - half[members], starts)
    clusters["high"][used] = np.maximum.reduceat(centres + half[members], starts)
    clusters["widest"][used] = np.maximum.reduceat(widths, starts)
    shares = padding[members, 0] / np.bincount(nodes, padding[members, 0])[nodes]

    def means(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat((shares * values.T).T, starts)

    # One straight source has the cluster's centroid, and its spread along its longest axis. What
    # is left of the spread widens that source.
    clusters["centre"][used] = means(centres)
    offsets, steps = centres - clusters["centre"][nodes], elements["step"][members]
    moments = offsets[:, :, None] * offsets[:, None] + steps[:, :, None] * steps[:, None] / 12
    variances, axes = np.linalg.eigh(means(moments))
    across = variances[:, :2].mean(axis=1)
    clusters["step"][used] = axes[:, :, 2] * np.sqrt(12 * (variances[:, 2] - across))[:, None]
    clusters["width"][used] = np.sqrt(means(widths**2) + across)
    return order, clusters


def _cluster_sums(order: np.ndarray, clusters: np.ndarray) -> csr_array:
    """Return the matrix that lists the elements' values, and then their sum in each cluster."""
    nodes, within = expanded(clusters["count"])
    members = order[clusters["first"][nodes] + within]
    sums = coo_array((np.ones(len(nodes)), (nodes, members)), (len(clusters), len(order)))
    return vstack([eye_array(len(order)), sums], format="csr")
