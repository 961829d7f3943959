"""The state that a run starts from."""

from dataclasses import dataclass

import numpy as np

from dualporosity.errors import InputError
from dualporosity.hdg.discretisation import Discretisation
from dualporosity.hdg.layout import CONTINUA
from dualporosity.hdg.sampling import Sample
from dualporosity.hdg.state import State
from dualporosity.output.fields import Fields
from dualporosity.problem import Value


@dataclass(frozen=True, kw_only=True, eq=False)
class Initial:
    """Initial pressures.

    Attributes:
        conduit_pressure: It matters only with wellbore storage. The default is the fractures'.
        velocity: The velocity in the conduits. It matters only with a density. The default is rest.
    """

    fracture_pressure: Value
    matrix_pressure: Value
    conduit_pressure: Value = None
    velocity: Value = None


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
    zero = {name: np.zeros_like(pressure[name]) for name in CONTINUA}
    return State(
        layout=layout,
        spaces=spaces,
        levels=np.zeros(layout.level_count),
        velocity=velocity,
        relative=pressure,
        sources=zero,
        released={},
        exchange=zero["matrix"],
        iterations=0,
    )
