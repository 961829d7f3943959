"""Track a case's particles at the end of a run, and write their files."""

import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dualporosity.errors import InputError, about
from dualporosity.output import file_names as names
from dualporosity.particles import files
from dualporosity.particles.description import Particles
from dualporosity.particles.tracks import Tracks
from dualporosity.plots.scales import Scale
from dualporosity.solution import Solution


def track_all(solution: Solution, sets: Mapping[str, Particles]) -> dict[str, Tracks]:
    """Return the tracks of each set by its name. This is collective.

    After a run in time, a set that cannot be tracked gets a warning, and costs no other result.
    """
    found = {}
    for name, particles in sets.items():
        try:
            with about(f"particles.{name}"):
                found[name] = solution.track(particles)
        except InputError as error:
            if solution.time is None:
                raise
            if solution.domain.comm.rank == 0:
                warnings.warn(f"{error}. These particles are left out", stacklevel=1)
    return found


def write_files(
    solution: Solution, sets: Mapping[str, Tracks], geojson: Path, paraview: bool
) -> None:
    """Write the file `geojson` for a 2D model, and one for ParaView beside it. It is collective."""
    if solution.domain.cells.dim == 2:
        files.write_geojson(geojson, solution.domain, sets)
    if paraview:
        files.write_vtk(geojson.with_name(names.PARTICLE_LINES), solution.domain, sets)


def closing_lines(sets: Mapping[str, Any], unit: Scale) -> str:
    """Return a line for each set of particles in a run's summary, on where they have ended.

    Their times are in the case's `unit` of time.
    """
    lines = []
    for name, lists in sets.items():
        ends = ", ".join(f"{end} ({count:,})" for end, count in Counter(lists["end"]).most_common())
        shortest, longest = (f"{unit(pick(lists['travel_time'])):.4g}" for pick in (min, max))
        times = shortest if shortest == longest else f"{shortest} to {longest}"
        lines.append(f"particles {name}: travel times of {times} {unit.name}. Ends: {ends}\n")
    return "".join(lines)
