"""The state that a run starts from: the user's initial values, or an earlier solution's fields."""

import numpy as np

from dualporosity.assembly.right_side import Loads
from dualporosity.base.parallel import anywhere, total
from dualporosity.discretisation.site import MeshSite, fluid
from dualporosity.discretisation.stores import Values
from dualporosity.errors import InputError
from dualporosity.output.fields import Fields
from dualporosity.physics.catalogue import KEYS, Settings, settings
from dualporosity.physics.fields import CONDUIT, CONTINUA, FRACTURE, MATRIX, RESERVOIR, ROCK, Field
from dualporosity.physics.term import ConditionKind
from dualporosity.problem import Problem, Reservoir
from dualporosity.results.doubts import Doubt
from dualporosity.results.interpolant import Interpolant
from dualporosity.results.macrofractures import MacrofractureState
from dualporosity.results.state import State
from dualporosity.solving.discretisation import Discretisation
from dualporosity.solving.flow_solver import FlowSolver

_TRACE = Field(FRACTURE, "p_bar")


@settings("initial")
class Initial(Settings):
    """The pressures, or the heads, that a `Simulation` starts from.

    Each continuum of the rock that the problem has needs one. The settings are keywords, and are
    listed last. A simulation raises `InputError` if one that it needs is missing.

    Examples
    --------
    >>> at_rest = Initial(fracture_pressure=2e7, matrix_pressure=2e7)
    """


def rest(problem: Problem) -> Initial:
    """Return zero pressures, to check a problem with before it has a state."""
    dual = any(isinstance(region, Reservoir) for region in problem.regions.values())
    return Initial(fracture_pressure=0, matrix_pressure=0 if dual else None)


def initial_state(solver: FlowSolver, initial: Initial | Fields, loads: Loads) -> State:
    """Return the state at the start of a run. This is collective.

    It is the projection of `Initial` values, or a copy of an earlier solution's fields.
    """
    discrete = solver.discrete
    layout, spaces = discrete.layout, discrete.spaces
    if isinstance(initial, Initial):
        solver.doubts.add(_unused_keys(discrete, initial))
    pressure, velocity = {}, {}
    for name in CONTINUA:
        if isinstance(initial, Fields):
            pressure[name], velocity[name] = _copied(discrete, initial, name)
        else:
            pressure[name], velocity[name] = _projected(discrete, initial, name)
    state = State(layout, spaces, np.zeros(layout.datum_count), velocity, pressure)
    if (water_table := discrete.operator.water_table) is not None:
        pressure |= {name: water_table.levelled(pressure[name]) for name in ROCK}
        state.relative = water_table.floored(pressure, state.datums)
    for hole in layout.conditions.of(FRACTURE, ConditionKind.UNIFORM):
        if not hole.group:
            continue
        areas = layout.geometry.areas[hole.mask]
        rows = layout.row[np.nonzero(hole.mask)[0]]
        means = pressure[FRACTURE][rows] @ spaces.pressure_basis.means
        state.holes[hole.group] = total(layout.comm, areas * means) / total(layout.comm, areas)
    if (along := discrete.operator.macrofractures) is not None:
        cells, facets = np.nonzero(along.elements.mask)
        walls = spaces.on_facets(pressure[FRACTURE][layout.row[cells]])
        between = along.elements.mean_of_sides(walls[np.arange(len(cells)), facets])
        if isinstance(initial, Fields) and initial.macrofractures is not None:
            between = initial.macrofractures.pressure_on(
                along.elements, spaces.trace_basis, between
            )
        state.macrofractures = MacrofractureState.at_rest(along, between)
    state.forces = solver.forces(state, None)
    if loads.coupled is not None:
        earlier = initial.lines if isinstance(initial, Fields) else {}
        state.coupled = loads.coupled.at_start(state.pressure(FRACTURE), earlier)
    return state


def initial_values(discrete: Discretisation, state: State, reference_pressure: float) -> Values:
    """Return the values of all stores for a state from `initial_state`. This is collective."""
    stores, geometry = discrete.stores, discrete.layout.geometry
    values = stores.completed(Interpolant.of(state).values(reference_pressure), reference_pressure)
    on_traces = [
        store
        for store in stores
        if (store.subdomain, store.field) == (RESERVOIR, _TRACE) and not store.content_of
    ]
    if state.macrofractures is not None and on_traces:
        elements, in_rock = state.macrofractures.values.elements, ~discrete.layout.free
        own = np.zeros((*geometry.facets.shape, discrete.spaces.trace_basis.size))
        own[elements.where] = state.macrofractures.pressure(state.datums) - reference_pressure
        on_both_sides = geometry.combine(geometry.facets[elements.mask], own[elements.mask])
        values[on_traces[0].name][elements.mask[in_rock]] = on_both_sides
    return values


def _unused_keys(discrete: Discretisation, initial: Initial) -> list[Doubt]:
    """Return a warning if a matrix pressure is given, but no region has a matrix."""
    given = initial._for_terms()
    key = KEYS["initial"]["matrix_pressure"]
    if key.name not in given or MATRIX in discrete.layout.present:
        return []
    return [Doubt(f"initial.{given.name(key)} has no effect", "no region has a matrix")]


def _copied(discrete: Discretisation, fields: Fields, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a continuum's nodal pressure and velocity, from an earlier solution's fields.

    A matrix that the solution lacks starts at rest, and at its fractures' pressure.
    """
    if (
        fields.domain is not discrete.problem.domain
        or fields.spaces.degree != discrete.spaces.degree
    ):
        raise InputError("the initial solution must have the problem's Domain and degree")
    prefix = "matrix_" if name == MATRIX else ""
    cells = discrete.layout.cells[name]
    pressure, velocity = (fields.nodal(prefix + kind, cells) for kind in ("pressure", "velocity"))
    pressure = np.where(np.isnan(pressure), fields.nodal("pressure", cells), pressure)
    velocity = np.nan_to_num(velocity) * discrete.layout.thickness_field.at_velocity_nodes(cells)
    if (water_table := discrete.operator.water_table) is not None and name != CONDUIT:
        velocity *= water_table.relative_thickness(pressure, np.arange(len(cells)))
    return pressure, velocity


def _projected(
    discrete: Discretisation, initial: Initial, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return a continuum's nodal pressure and velocity, from the user's initial values.

    A conduit, or a matrix that no region has, takes the fractures' pressure by default.
    """
    problem = discrete.problem
    layout = discrete.layout
    spaces = discrete.spaces
    given = initial._for_terms(fluid(problem))
    cells = layout.cells[name]
    keys = KEYS["initial"]
    site = MeshSite(problem, layout, discrete.sampler, "initial", given, cells)
    velocity = np.zeros((len(cells), spaces.velocity_basis.size, spaces.dim))
    if name == CONDUIT and "velocity" in given:
        velocity += site.value(keys["velocity"])
    key = keys[f"{name}_pressure"]
    if key.name not in given and (name == CONDUIT or name not in layout.present):
        key = keys["fracture_pressure"]
    if key.name in given:
        return site.value(key), velocity
    if FRACTURE in layout.present:
        raise InputError(f"initial.{key.name}: this key is missing. Give it, or its head")
    if name == CONDUIT:
        _check_velocity_suffices(discrete, "velocity" in given)
    return site.uniform(0.0), velocity


def _check_velocity_suffices(discrete: Discretisation, has_velocity: bool) -> None:
    """Refuse to start a model of conduits alone without a pressure, if it needs one."""
    missing = "initial.conduit_pressure: this key is missing"
    if anywhere(discrete.comm, discrete.operator.capacity[CONDUIT] > 0):
        raise InputError(f"{missing}, and a conduit with storage needs it. Give it, or its head")
    if not has_velocity:
        raise InputError(f"{missing}. Give it, or its head, or a velocity")
