"""Free flow in wells and karst conduits, coupled to fractured rock, by a conservative HDG method.

Describe the flow as a `Problem`, or read one from a case file with `load_case`. Then `solve` and
`Solver` give steady flow, `Simulation` gives flow in time, and `fit` fits values to observations.
The fields and the rates come as a `Solution`. Under MPI, every call is collective.

To read the code, start in `problem.py`, and then in `physics/terms/`, which holds the equations.
The public names are imported on first use, so that the command can answer without loading
Firedrake.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from dualporosity import errors
from dualporosity.errors import InputError, SolverError

if TYPE_CHECKING:
    from dualporosity.attributes.attribute import Attribute
    from dualporosity.boxes.description import Box
    from dualporosity.case.loading import load_case
    from dualporosity.case.pipes.loading import read_survey
    from dualporosity.case.raster_loading import read_raster
    from dualporosity.case.records.loading import read_schedule
    from dualporosity.domain import Domain
    from dualporosity.fitting.marked import Free, fit, fit_together
    from dualporosity.fitting.observations import Observation
    from dualporosity.fitting.result import Fit
    from dualporosity.maps.description import Map
    from dualporosity.mesh.grids import reference_mesh
    from dualporosity.mesh.layers import Axisymmetric
    from dualporosity.mesh.shapes import Disc, box_mesh
    from dualporosity.particles.description import Particles
    from dualporosity.particles.tracks import Tracks
    from dualporosity.physics.tracer import Release, Tracer
    from dualporosity.physics.user import UserTerm
    from dualporosity.physics.well import Well
    from dualporosity.problem import (
        Boundary,
        Conduit,
        Darcy,
        Macrofracture,
        Pipe,
        Problem,
        Reservoir,
        Schedule,
    )
    from dualporosity.results.fluxes import Fluxes
    from dualporosity.solution import Solution
    from dualporosity.steady import Solver, solve
    from dualporosity.transient.linear_model import LinearModel
    from dualporosity.transient.simulation import Initial, Simulation

__version__ = "0.1.0"
__all__ = [
    "Attribute",
    "Axisymmetric",
    "Boundary",
    "Box",
    "Conduit",
    "Darcy",
    "Disc",
    "Domain",
    "Fit",
    "Fluxes",
    "Free",
    "Initial",
    "InputError",
    "LinearModel",
    "Macrofracture",
    "Map",
    "Observation",
    "Particles",
    "Pipe",
    "Problem",
    "Release",
    "Reservoir",
    "Schedule",
    "Simulation",
    "Solution",
    "Solver",
    "SolverError",
    "Tracer",
    "Tracks",
    "UserTerm",
    "Well",
    "box_mesh",
    "fit",
    "fit_together",
    "load_case",
    "read_raster",
    "read_schedule",
    "read_survey",
    "reference_mesh",
    "solve",
]
#: The public names that are imported on first use, by the module that defines them.
_HOMES = {
    "attributes.attribute": ("Attribute",),
    "boxes.description": ("Box",),
    "case.loading": ("load_case",),
    "case.pipes.loading": ("read_survey",),
    "case.raster_loading": ("read_raster",),
    "case.records.loading": ("read_schedule",),
    "domain": ("Domain",),
    "fitting.marked": ("Free", "fit", "fit_together"),
    "fitting.observations": ("Observation",),
    "fitting.result": ("Fit",),
    "maps.description": ("Map",),
    "mesh.grids": ("reference_mesh",),
    "mesh.layers": ("Axisymmetric",),
    "mesh.shapes": ("Disc", "box_mesh"),
    "particles.description": ("Particles",),
    "particles.tracks": ("Tracks",),
    "physics.tracer": ("Release", "Tracer"),
    "physics.user": ("UserTerm",),
    "physics.well": ("Well",),
    "problem": (
        "Boundary",
        "Conduit",
        "Darcy",
        "Macrofracture",
        "Pipe",
        "Problem",
        "Reservoir",
        "Schedule",
    ),
    "results.fluxes": ("Fluxes",),
    "solution": ("Solution",),
    "steady": ("Solver", "solve"),
    "transient.linear_model": ("LinearModel",),
    "transient.simulation": ("Initial", "Simulation"),
}
errors.abort_on_uncaught()
if "firedrake" in sys.modules:  # the script may compile kernels before it uses a name of ours
    import_module("dualporosity.backend.preparation").key_kernels_by_processor()


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            home = import_module(f"dualporosity.{module}")
            if "firedrake" in sys.modules:
                import_module("dualporosity.backend.preparation").prepare_firedrake()
            return getattr(home, name)
    raise AttributeError(f"module 'dualporosity' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
