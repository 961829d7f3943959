"""The state that a run starts from."""

from typing import Any

import numpy as np

from dualporosity.assembly.right_side import Loads
from dualporosity.base.parallel import anywhere, total
from dualporosity.discretisation.site import MeshSite, fluid
from dualporosity.errors import InputError
from dualporosity.output.fields import Fields
from dualporosity.physics.catalogue import KEYS, Settings, settings
from dualporosity.physics.fields import CONTINUA
from dualporosity.physics.term import ConditionKind
from dualporosity.problem import Problem, Reservoir
from dualporosity.results.doubts import Doubt
from dualporosity.results.state import State
from dualporosity.solving.discretisation import Discretisation
from dualporosity.solving.flow_solver import FlowSolver


@settings("initial")
class Initial(Settings):
    """Initial pressures, or heads."""


def rest(problem: Problem) -> Initial:
    """Return zero pressures, to check a problem with before it has a state."""
    dual = any(isinstance(region, Reservoir) for region in problem.regions.values())
    return Initial(fracture_pressure=0, matrix_pressure=0 if dual else None)


def initial_state(solver: FlowSolver, initial: Initial | Fields, loads: Loads) -> State:
    """Project the initial values, or copy an earlier solution's."""
    discrete = solver.discrete
    layout, spaces = discrete.layout, discrete.spaces
    if isinstance(initial, Initial):
        solver.doubts.add(_unused_keys(discrete, initial))
    read = _copied if isinstance(initial, Fields) else _projected
    pressure, velocity = {}, {}
    for name in CONTINUA:
        pressure[name], velocity[name] = read(discrete, initial, name)
    state = State(layout, spaces, np.zeros(layout.datum_count), velocity, pressure)
    for hole in layout.conditions.of("fracture", ConditionKind.UNIFORM):
        areas, rows = layout.geometry.areas[hole.mask], layout.row[np.nonzero(hole.mask)[0]]
        means = pressure["fracture"][rows] @ spaces.pressure_basis.means
        state.holes[hole.group] = total(layout.comm, areas * means) / total(layout.comm, areas)
    state.forces = solver.forces(state, None)
    if loads.coupled is not None:
        state.coupled = loads.coupled.at_rest(state.pressure("fracture"))
    return state


def _unused_keys(discrete: Discretisation, initial: Initial) -> list[Doubt]:
    given, key = initial._for_terms(), KEYS["initial"]["matrix_pressure"]
    if key.name not in given or "matrix" in discrete.layout.present:
        return []
    return [Doubt(f"initial.{given.name(key)} has no effect", "no region has a matrix")]


def _copied(discrete: Discretisation, fields: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    """A matrix that the solution lacks starts at its fractures' pressure."""
    if (
        fields.domain is not discrete.problem.domain
        or fields.spaces.degree != discrete.spaces.degree
    ):
        raise InputError("the initial solution must have the problem's Domain and degree")
    prefix, cells = "matrix_" * (name == "matrix"), discrete.layout.cells[name]
    pressure, velocity = (fields.nodal(prefix + kind, cells) for kind in ("pressure", "velocity"))
    pressure = np.where(np.isnan(pressure), fields.nodal("pressure", cells), pressure)
    velocity = np.nan_to_num(velocity) * discrete.layout.thickness_field.at_velocity_nodes(cells)
    return pressure, velocity


def _projected(discrete: Discretisation, initial: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    problem, layout, spaces = discrete.problem, discrete.layout, discrete.spaces
    given, cells, keys = initial._for_terms(fluid(problem)), layout.cells[name], KEYS["initial"]
    site = MeshSite(problem, layout, discrete.sampler, "initial", given, cells)
    velocity = np.zeros((len(cells), spaces.velocity_basis.size, spaces.dim))
    if name == "conduit" and "velocity" in given:
        velocity += site.value(keys["velocity"])
    key = keys[f"{name}_pressure"]
    if key.name not in given and (name == "conduit" or name not in layout.present):
        key = keys["fracture_pressure"]
    if key.name in given:
        return site.value(key), velocity
    if "fracture" in layout.present:
        raise InputError(f"initial.{key.name}: this key is missing. Give it, or its head")
    if name == "conduit":
        _check_velocity_suffices(discrete, "velocity" in given)
    return site.uniform(0.0), velocity


def _check_velocity_suffices(discrete: Discretisation, has_velocity: bool) -> None:
    """Refuse to start a model of conduits alone without a pressure, if it needs one."""
    missing = "initial.conduit_pressure: this key is missing"
    if anywhere(discrete.comm, discrete.operator.capacity["conduit"] > 0):
        raise InputError(f"{missing}, and a conduit with storage needs it. Give it, or its head")
    if not has_velocity:
        raise InputError(f"{missing}. Give it, or its head, or a velocity")
