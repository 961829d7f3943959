"""Place particles at their starts: at points, on the wall of a well, or on a group of facets.

A well or a group of facets is an *origin*. A particle's place on it is given by the share of the
origin's flow that lies before that place, so that even shares give equal stream tubes.
"""

from collections.abc import Callable

import numpy as np

from dualporosity.errors import InputError
from dualporosity.mesh.data import place
from dualporosity.particles.mesh import (
    FACET_SAMPLES,
    facet_coordinates,
    sample_facets,
    scattered,
)
from dualporosity.particles.swarm import Place, Swarm, choose
from dualporosity.particles.tracker import Tracker

#: Takes shares of an origin's flow, and returns the particles that start there.
Origin = Callable[[np.ndarray], Swarm]


def at_points(tracker: Tracker, points: np.ndarray, cells: np.ndarray, continuum: int) -> Swarm:
    """Return particles at some points, in the given cells."""
    flows = tracker.flow.cells["flows"]
    has_flow = flows[cells, continuum] if continuum < flows.shape[1] else np.zeros(len(cells), bool)
    if not has_flow.all():
        raise InputError(f"there is no matrix that flows at {place(points[~has_flow][0])}")
    swarm = Swarm(np.arange(len(points)), tracker.mesh.dim)
    swarm.position[:] = points
    swarm.index[:] = cells
    swarm.continuum[:] = continuum
    return swarm


def on_well(tracker: Tracker, name: str, at: np.ndarray) -> Origin:
    """Return the origin that is the wall of the well at some x and y."""
    branches = tracker.junctions.branches(tracker.junctions.of_wells[name])
    branches = branches[branches["place"] != Place.END]
    if not len(branches):
        raise _no_flow(tracker, f"the well '{name}'")

    def origin(shares: np.ndarray) -> Swarm:
        swarm = _seeded(shares, tracker.mesh.dim)
        chosen, remainders = choose(branches["rate"], shares)
        swarm.put(np.arange(len(shares)), branches["place"][chosen], branches["index"][chosen])
        swarm.position[:, :2] = at
        # Those that start into a macrofracture take the height at which the well meets it.
        opened = np.flatnonzero(swarm.place == Place.JUNCTION)
        swarm.position[opened, 2:] = tracker.junctions.points[swarm.index[opened], 2:]
        rows = np.flatnonzero(swarm.place == Place.BORE)
        if tracker.bores is not None and len(rows):
            # In a plane the shares go around the well, and in space they go along its screen.
            around = remainders if tracker.mesh.dim == 2 else scattered(len(shares))
            tracker.bores.leave(swarm, rows, around[rows], remainders[rows])
        return swarm

    return origin


def on_facets(tracker: Tracker, pairs: np.ndarray, continuum: int, label: str) -> Origin:
    """Return the origin that is some flattened (cell, facet) pairs, where water enters the cells.

    It includes the mouths of macrofractures there. `label` names it in an error.
    """
    mesh = tracker.mesh
    if continuum >= tracker.flow.cells["flows"].shape[1]:
        raise InputError("there is no matrix that flows")
    cells, facets = np.divmod(pairs, mesh.dim + 1)
    corners = mesh.facet_points(cells, facets)
    order = np.lexsort((cells, *corners.mean(axis=1).T))
    cells, facets, corners = cells[order], facets[order], corners[order]
    inwards = -mesh.normals(cells, facets)
    flux = tracker.velocity.through(cells, sample_facets(corners), inwards, continuum)
    # A facet's area is dim times the volume, times the slope of the opposite corner's coordinate.
    slopes = np.linalg.norm(mesh.gradients[cells, facets], axis=1)
    areas = mesh.dim * mesh.volumes[cells] * slopes
    areas[tracker.facets.is_closed[cells, continuum, facets]] = 0
    rates = (np.maximum(flux, 0) * areas[:, None] / FACET_SAMPLES).ravel()
    # The rates of any mouths follow those of the facets' samples.
    macrofractures = tracker.macrofractures
    mouths = np.empty(0, int)
    if macrofractures is not None and continuum == 0:
        mouths = macrofractures.mouths.junction
        inflows = np.maximum(-macrofractures.mouths.outflow, 0)
        rates = np.append(rates, np.where(np.isin(macrofractures.mouths.pair, pairs), inflows, 0))
    if not rates.any():
        raise _no_flow(tracker, label)

    def origin(shares: np.ndarray) -> Swarm:
        swarm = _seeded(shares, mesh.dim)
        swarm.continuum[:] = continuum
        chosen, remainders = choose(rates, shares)
        rows = np.flatnonzero(chosen < flux.size)
        facet, sample = np.divmod(chosen[rows], FACET_SAMPLES)
        along = (sample + remainders[rows]) / FACET_SAMPLES
        coordinates = facet_coordinates(mesh.dim, along, scattered(FACET_SAMPLES)[sample])
        swarm.index[rows] = cells[facet]
        swarm.position[rows] = np.einsum("pc,pcj->pj", coordinates, corners[facet])
        if macrofractures is not None:
            rows = np.flatnonzero(chosen >= flux.size)
            swarm.put(rows, Place.JUNCTION, mouths[chosen[rows] - flux.size])
            swarm.position[rows] = macrofractures.ridge_centres(swarm.index[rows])
        return swarm

    return origin


def _seeded(shares: np.ndarray, dim: int) -> Swarm:
    """Return particles whose draws depend on their shares alone."""
    return Swarm((shares * 2.0**52).astype(np.int64), dim)


def _no_flow(tracker: Tracker, label: str) -> InputError:
    """Return the error for an origin that no water leaves in the direction of tracking."""
    if tracker.velocity.sign > 0:
        return InputError(
            f"no water enters at {label}, so no particle can leave it. To follow the water that "
            "arrives there, set backward = true"
        )
    return InputError(
        f"no water leaves at {label}, so no particle can be tracked back from it. To follow the "
        "water that enters there, set backward = false"
    )
