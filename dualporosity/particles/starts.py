"""Place particles at their starts: at points, on the wall of a well, or on a group of facets.

A well or a group of facets is a *source*. A particle's place on it is given by the share of the
source's flow that lies before that place, so that even shares give equal stream tubes.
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

#: Takes shares of a source's flow, and returns the particles that start there.
Source = Callable[[np.ndarray], Swarm]


def at_points(tracker: Tracker, points: np.ndarray, cells: np.ndarray, continuum: int) -> Swarm:
    """Return particles at some points, in the given cells."""
    flows = tracker.flow.cells["flows"]
    is_dry = ~flows[cells, continuum] if continuum < flows.shape[1] else np.ones(len(cells), bool)
    if is_dry.any():
        raise InputError(f"there is no matrix that flows at {place(points[is_dry][0])}")
    swarm = Swarm(np.arange(len(points)), tracker.mesh.dim)
    swarm.position[:] = points
    swarm.index[:] = cells
    swarm.continuum[:] = continuum
    return swarm


def on_well(tracker: Tracker, name: str, at: np.ndarray) -> Source:
    """Return the source that is the wall of the well at some x and y."""
    branches = tracker.junctions.branches(tracker.junctions.of_wells[name])
    branches = branches[branches["place"] != Place.END]
    if not len(branches):
        raise _no_flow(tracker, f"the well '{name}'")

    def source(shares: np.ndarray) -> Swarm:
        swarm = _seeded(shares, tracker.mesh.dim)
        chosen, within = choose(branches["rate"], shares)
        swarm.put(np.arange(len(shares)), branches["place"][chosen], branches["index"][chosen])
        swarm.position[:, :2] = at
        opened = np.flatnonzero(swarm.place == Place.JUNCTION)
        swarm.position[opened, 2:] = tracker.junctions.points[swarm.index[opened], 2:]
        rows = np.flatnonzero(swarm.place == Place.BORE)
        if tracker.bores is not None and len(rows):
            # In a plane the shares go around the well, and in space they go along its screen.
            around = within if tracker.mesh.dim == 2 else scattered(len(shares))
            tracker.bores.leave(swarm, rows, around[rows], within[rows])
        return swarm

    return source


def on_facets(tracker: Tracker, pairs: np.ndarray, continuum: int, label: str) -> Source:
    """Return the source that is some flattened (cell, facet) pairs, where water enters the cells.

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
    slopes = np.linalg.norm(mesh.gradients[cells, facets], axis=1)
    areas = mesh.dim * mesh.volumes[cells] * slopes
    areas[tracker.facets.is_closed[cells, continuum, facets]] = 0
    rates = (np.maximum(flux, 0) * areas[:, None] / FACET_SAMPLES).ravel()
    mouths, macrofractures = np.empty(0, int), tracker.macrofractures
    if macrofractures is not None and continuum == 0:
        mouths, mouth_pairs, outflows = macrofractures.mouths
        rates = np.append(rates, np.maximum(-outflows, 0) * np.isin(mouth_pairs, pairs))
    if not rates.any():
        raise _no_flow(tracker, label)

    def source(shares: np.ndarray) -> Swarm:
        swarm = _seeded(shares, mesh.dim)
        swarm.continuum[:] = continuum
        chosen, within = choose(rates, shares)
        rows = np.flatnonzero(chosen < flux.size)
        facet, sample = np.divmod(chosen[rows], FACET_SAMPLES)
        along = (sample + within[rows]) / FACET_SAMPLES
        coordinates = facet_coordinates(mesh.dim, along, scattered(FACET_SAMPLES)[sample])
        swarm.index[rows] = cells[facet]
        swarm.position[rows] = np.einsum("pc,pcj->pj", coordinates, corners[facet])
        if macrofractures is not None:
            rows = np.flatnonzero(chosen >= flux.size)
            swarm.put(rows, Place.JUNCTION, mouths[chosen[rows] - flux.size])
            swarm.position[rows] = macrofractures.ridge_centres(swarm.index[rows])
        return swarm

    return source


def _seeded(shares: np.ndarray, dim: int) -> Swarm:
    """Return particles whose draws depend on their shares alone."""
    return Swarm((shares * 2.0**52).astype(np.int64), dim)


def _no_flow(tracker: Tracker, label: str) -> InputError:
    if tracker.velocity.sign > 0:
        return InputError(
            f"no water enters at {label}, so no particle can leave it. To follow the water that "
            "arrives there, set backward = true"
        )
    return InputError(
        f"no water leaves at {label}, so no particle can be tracked back from it. To follow the "
        "water that enters there, set backward = false"
    )
