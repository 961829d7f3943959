"""Check some particles against a model, and track them in a solution's flow. All is collective."""

import warnings
from typing import NamedTuple

import numpy as np

from dualporosity.base.parallel import large, on_root
from dualporosity.domain import Domain
from dualporosity.errors import InputError, suggestion
from dualporosity.output.fields import Fields
from dualporosity.output.locating import Located
from dualporosity.output.sites import Sites
from dualporosity.particles import starts
from dualporosity.particles.description import Particles
from dualporosity.particles.gathering import gather_flow
from dualporosity.particles.isochrones import isochrones
from dualporosity.particles.porosity import porosities
from dualporosity.particles.swarm import Ends, Paths
from dualporosity.particles.tracker import Tracker
from dualporosity.particles.tracks import Tracks
from dualporosity.physics.fields import ROCK
from dualporosity.physics.term import STORAGE_RELEASE


class _Outcome(NamedTuple):
    """What the first rank sends to the others. `Tracks` describes the attributes."""

    travel_time: np.ndarray
    end: list[str]
    paths: Paths
    isochrones: dict[float, list[np.ndarray]]


def find_start(domain: Domain, sites: Sites, particles: Particles) -> np.ndarray:
    """Return the cell of each start point, or a boundary's flattened (cell, facet) pairs.

    Cells have their numbers in the whole mesh. For a well, the result is empty.

    Raises:
        InputError: If a point is outside the mesh, or there is no such well or boundary.
    """
    geometry = domain.cells
    if particles.boundary is not None:
        cells, facets = np.divmod(domain.boundary(particles.boundary).members, geometry.dim + 1)
        pairs = geometry.index[cells] * (geometry.dim + 1) + facets
        return np.concatenate(large(domain.comm).allgather(pairs))
    if particles.well is not None:
        if particles.well not in sites.wells:
            hint = suggestion(particles.well, sites.wells) if sites.wells else "The model has none"
            raise InputError(f"there is no well '{particles.well}'. {hint}")
        return np.empty(0, int)
    points = np.asarray(particles.points)
    if points.shape[1] != geometry.dim:
        raise InputError(f"a start point needs {geometry.dim} coordinates")
    located = Located(geometry, points)
    located.require_inside(points)
    return located.gathered(geometry.index[located.cells]).astype(int)


def track(fields: Fields, particles: Particles) -> Tracks:
    """Track particles in the flow that some fields come from."""
    if not isinstance(particles, Particles):
        raise InputError(f"track takes a Particles, not {particles!r:.40}")
    domain = fields.domain
    porosity = porosities(domain, fields.spaces, fields.sites.regions)
    if fields.flow is None:
        raise InputError(
            "particles need a steady solution, or the last report of a run in time, as the solver "
            "gave it. An earlier report, or one from a file or a checkpoint, lacks the fluxes"
        )
    start = find_start(domain, fields.sites, particles)
    flow = gather_flow(fields, porosity, *fields.flow)
    supplies = fields.flow[0].basis.states[-1].supplies

    def on_first_rank() -> _Outcome:
        if any(supply.report is STORAGE_RELEASE for supply in supplies):
            warnings.warn(
                "particles do not follow a flow that changes. They are tracked in the flow of the "
                "last report, as if that had always held",
                stacklevel=1,
            )
        return _tracked(Tracker(flow, particles.backward), particles, fields.sites, start)

    outcome = on_root(domain.comm, on_first_rank)
    cuts = outcome.paths.first[1:-1]
    return Tracks(
        _domain=domain,
        travel_time=outcome.travel_time,
        end=outcome.end,
        paths=np.split(outcome.paths.points, cuts),
        path_times=np.split(outcome.paths.times, cuts),
        isochrones=outcome.isochrones,
        backward=particles.backward,
    )


def _tracked(tracker: Tracker, particles: Particles, sites: Sites, start: np.ndarray) -> _Outcome:
    """Track the particles and their isochrones on this rank alone. `find_start` gives `start`."""
    zones = {}
    if particles.points is not None:
        continuum = ROCK.index(particles.continuum)
        swarm = starts.at_points(tracker, np.asarray(particles.points), start, continuum)
    else:
        origin = _origin(tracker, particles, sites, start)
        swarm = origin(particles._shares)
        if particles.times:
            is_on_map = tracker.mesh.dim == 2 and not sites.axisymmetric
            is_closed = is_on_map and particles.well is not None
            zones = isochrones(tracker, origin, particles.times, is_closed)
    tracker.run(swarm, particles._stops)
    if count := np.count_nonzero(swarm.index == Ends.CIRCULATION):
        warnings.warn(
            f"{count} particle(s) kept circulating, as in an eddy, and were stopped", stacklevel=1
        )
    ends = [tracker.ends.names[number] for number in swarm.index]
    return _Outcome(swarm.time, ends, swarm.paths(), zones)


def _origin(
    tracker: Tracker, particles: Particles, sites: Sites, pairs: np.ndarray
) -> starts.Origin:
    """Return the well or the boundary that some particles start from."""
    if particles.well is None:
        label = f"the boundary '{particles.boundary}'"
        return starts.on_facets(tracker, pairs, ROCK.index(particles.continuum), label)
    if not sites.axisymmetric:
        at = np.array(sites.wells[particles.well].given()["at"], float)
        return starts.on_well(tracker, particles.well, at)
    screen = np.flatnonzero(tracker.flow.cells["boundary"] == tracker.ends.number(particles.well))
    return starts.on_facets(tracker, screen, 0, f"the well '{particles.well}'")
