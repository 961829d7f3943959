"""The state that a run starts from."""

import numpy as np

from dualporosity.engine.discretisation import Discretisation
from dualporosity.engine.state import State
from dualporosity.errors import InputError
from dualporosity.hdg.sampling import Sample
from dualporosity.output.fields import Fields
from dualporosity.physics.catalogue import Settings, settings


@settings("initial")
class Initial(Settings):
    """Initial pressures."""


def initial_state(discrete: Discretisation, initial: Initial | Fields) -> State:
    """Project the initial values, or copy an earlier solution's."""
    layout, spaces, domain = discrete.layout, discrete.spaces, discrete.problem.domain
    pressure, velocity = {}, {}
    for name, cells in layout.cells.items():
        if isinstance(initial, Fields):
            if initial.domain is not domain or initial.spaces.degree != spaces.degree:
                raise InputError("the initial solution must have the problem's Domain and degree")
            prefix = "matrix_" * (name == "matrix")
            pressure[name] = np.nan_to_num(initial.nodal(f"{prefix}pressure", cells))
            velocity[name] = np.nan_to_num(initial.nodal(f"{prefix}velocity", cells))
            continue
        key = f"{name}_pressure"
        if key == "conduit_pressure" and initial.conduit_pressure is None:
            key = "fracture_pressure"
        sample = Sample(domain, f"initial.{key}", getattr(initial, key), [()])
        pressure[name] = discrete.sampler.in_cells(sample, cells)
        velocity[name] = np.zeros((len(cells), spaces.velocity_basis.size, spaces.dim))
        if name == "conduit" and initial.velocity is not None:
            sample = Sample(domain, "initial.velocity", initial.velocity, [(spaces.dim,)])
            velocity[name] += discrete.sampler.in_cells(sample, cells)
    return State(layout, spaces, np.zeros(layout.level_count), velocity, pressure)
