"""Sample a linear problem in time, for one set of its values, as matrices and vectors.

With z for the cell pressures and the facet unknowns, an implicit Euler solve with the shift s is

    (A + s M) z = b + s h + Gᵀ q,        q = q₀(s) + Y(s) G z,
    readings = C z + c + o₀(s) + O(s) G z.

q is the inflow of the elements of any wells, per unit thickness. The terms that depend on s are
those of the wells' law and near field. They are small, and are tabulated at the shifts of the
`Inversion`. There is a b, an h, a q₀ and an o₀ for each of its inputs.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dualporosity.assembly.coupling import CoupledLoads, CoupledStage
from dualporosity.assembly.right_side import Loads
from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.stores import COUPLED
from dualporosity.fitting.model import Model, Variant
from dualporosity.fitting.observations import column_unit
from dualporosity.fitting.shortcut.inversion import Inversion
from dualporosity.output import probes
from dualporosity.output.fields import Fields
from dualporosity.output.pipes import near_field_drops
from dualporosity.physics.fields import CONTINUA, Field
from dualporosity.pipes.member_coupling import MemberCoupling
from dualporosity.results.interpolant import Interpolant
from dualporosity.results.state import State
from dualporosity.solution import Solution
from dualporosity.solvers.condensation.pressures import PressureSystem
from dualporosity.solving.recovery import macrofracture_state
from dualporosity.transient.initial import initial_state, initial_values, rest
from dualporosity.transient.schedule_table import ScheduleTable, schedule_table
from dualporosity.transient.watch import Watch

#: The terms of the rock, and of the wells, by their names above. `b` has the rows of b and then h.
ROCK_TERMS, WELL_TERMS = ("A", "M", "G", "b"), ("Y", "q0", "O", "o0")
Terms = dict[str, Any]
#: The most inputs, and the most elements of wells, with which a projection pays.
_MOST_INPUTS, _MOST_ELEMENTS = 12, 40
#: At this shift, a matrix is its mass matrix times the shift, to round-off.
_HUGE_SHIFT = 1e30


class Unsuited(Exception):
    """The short cut does not apply. The message says why, as a clause."""


def check_suits(model: Model) -> None:
    """Refuse a model whose readings no projection of its pressures could give."""
    if model.in_time and model.first.problem.tracers:
        raise Unsuited("the model has tracers")
    if not model.is_transient:
        raise Unsuited("the flow is steady")
    for name, observation in model.observations.items():
        is_pressure = column_unit(observation.of) in ("Pa", "m")
        if not is_pressure and not observation.of.startswith("wells."):
            raise Unsuited(f"observations.{name} is of no pressure, head or well")
    if model.clock.times[-1] <= model.start:
        raise Unsuited("no reading is after the start")
    if model.first.problem.pipes:
        raise Unsuited("the model has pipes")


class Pencil:
    """Samples the variants of one model that share a numbering. All methods are collective.

    Attributes:
        solver: The solver, which has the values of the last variant that was taken.
        inversion: The shifts and the weights of the model's readings.
        local: The numbering of z.
        is_steady: Whether the run starts from steady flow. That is then one more input, the last,
            and is tabulated at a further shift of zero.
        shifts: The shifts at which the wells' terms are tabulated.
    """

    def __init__(self, model: Model, variant: Variant) -> None:
        self._model = model
        self.solver = model.solver_for(variant.problem, transient=True)
        self._check_terms()
        self._table = self._schedules()
        self.inversion = Inversion(self._table, model.clock.times)
        self.is_steady = variant.initial == "steady"
        self.shifts = np.append(self.inversion.shifts, [0.0] * self.is_steady)
        self.solver.set_up.ready(self.shifts[0])
        self._assembly = self.solver.set_up.assembly
        self.local = PressureSystem(self._assembly.system)
        self._columns = [_as_pressure(each.of) for each in model.observations.values()]
        self._datums: np.ndarray | None = None
        #: By shift, a flow matrix with the coefficients of the local problems that gave it.
        self._flows: dict[float, tuple[list[np.ndarray], csr_array]] = {}
        self._read(variant)

    def _check_terms(self) -> None:
        """Raise `Unsuited` unless the model is linear, symmetric and constant in time."""
        discrete = self.solver.discrete
        operator = discrete.operator
        wells = discrete.coupling.wells if isinstance(discrete.coupling, MemberCoupling) else None
        has_well_loss = wells is not None and wells.values.loss.any()
        is_nonlinear = operator.nonlinear_terms or discrete.switches or has_well_loss
        reasons = {
            "the model is nonlinear": is_nonlinear,
            "a value is an expression in time": operator.timed or Watch(discrete.problem).timed,
            "the conduits have inertia": operator.has_inertia,
            "pressure diffuses in the matrix's blocks": operator.blocks,
            "a term is not symmetric": not operator.symmetric,
            "nothing fixes the pressure": discrete.datums.sealed.any(),
        }
        for reason, holds in reasons.items():
            if holds:
                raise Unsuited(reason)

    def _schedules(self) -> ScheduleTable:
        """Tabulate the schedules. A few entries are all pivots, so that any can be fitted."""
        clock = self._model.clock
        times = [*clock.jumps, clock.times[-1]]
        if (count := len(clock.jumps)) <= _MOST_INPUTS // 2:
            return ScheduleTable(np.array(times), list(range(count)), np.eye(count))
        table = schedule_table(self.solver.discrete.problem.schedules(), times, _MOST_INPUTS)
        if table is None:
            raise Unsuited("there are too many schedules")
        return table

    def take(self, variant: Variant) -> bool:
        """Give the solver a variant's values. Tell whether it still has this pencil's numbering."""
        solver = self._model.solver_for(variant.problem, transient=True)
        if solver is not self.solver or solver.set_up.linear is None:
            return False
        self._check_terms()
        table = self._schedules()
        if table.pivots != self._table.pivots or not np.allclose(table.inputs, self._table.inputs):
            raise Unsuited("an entry of a long schedule is fitted")
        self._read(variant)
        return solver.set_up.assembly is self._assembly

    def _read(self, variant: Variant) -> None:
        """Sample the loads of the inputs and the initial state, relative to fixed datums."""
        discrete, start = self.solver.discrete, self._model.start
        self._loads = [discrete.loads(time, time) for time in self._table.times[self._table.pivots]]
        initial: Any = rest(discrete.problem) if self.is_steady else variant.initial
        given = initial._fields if isinstance(initial, Solution) else initial
        state = initial_state(self.solver, given, self._loads[0])
        if self.is_steady:
            self._loads.append(discrete.loads(start))
        if self._datums is None:
            guess = None if self.is_steady else state.datum_means()
            self._datums = discrete.datums.references(self._loads[-1], guess)
        self._values = initial_values(discrete, state, 0.0)
        self._history = {
            subdomain: discrete.layout.raised(subdomain, arrays, -self._datums)
            for subdomain, arrays in discrete.stores.unknowns(self._values).items()
        }
        self._weight = discrete.operator.fluid.weight if discrete.operator.fluid.density else 1.0

    def _as_inputs(self, by_loads: np.ndarray) -> np.ndarray:
        """Turn what is linear in the loads, along the first axis, into the same for the inputs."""
        inputs = by_loads - by_loads[0]
        inputs[0] = by_loads[0]
        if self.is_steady:
            inputs[0] -= by_loads[-1]
            inputs[-1] = by_loads[-1]
        return inputs

    def rock_terms(self, is_nearby: bool = False) -> Terms:
        """Return A, M, G and b for the present values.

        With `is_nearby`, the values differ only in part from those of the last call without it.
        They may then share its flow matrices, which are the costly ones.
        """
        if not is_nearby:
            self._flows.clear()
        local, set_up = self.local, self.solver.set_up
        set_up.take_values(0.0)
        flow, others = self._flow_matrix(), local.other_matrix()
        stiffness = flow + others
        at_rest = [self._load(loads) for loads in self._loads]
        self._assembly.set_shift(_HUGE_SHIFT)
        mass = local.other_matrix() - others
        if any(group.has_stores for group in self._assembly.groups):
            mass = mass + (self._flow_matrix() - flow)
        mass = mass / _HUGE_SHIFT
        of_history = [
            (self._load(loads)[0] - still) / _HUGE_SHIFT
            for loads, (still, _) in zip(self._loads, at_rest, strict=True)
        ]
        offsets = np.array([own for _, own in at_rest]).T
        size = local.size
        loads = np.array([own for own, _ in at_rest]) - (stiffness[:, size:] @ offsets).T
        histories = np.array(of_history) - (mass[:, size:] @ offsets).T
        b = np.vstack([self._as_inputs(loads), self._as_inputs(histories)])
        weights = local.source_weights()
        if weights.shape[0] > _MOST_ELEMENTS:
            raise Unsuited("there are too many wells")
        return {
            "A": csr_array(stiffness[:, :size]),
            "M": csr_array(mass[:, :size]),
            "G": weights,
            "b": b,
        }

    def _flow_matrix(self) -> csr_array:
        """Return the assembly's flow matrix. The first one at each shift is kept for reuse."""
        problems = (local for part in self._assembly.system.parts for local in part.locals)
        data = [array for local in problems for array in local.data.values()]
        shift = self._assembly.shift
        if shift not in self._flows:
            self._flows[shift] = data, self.local.flow_matrix()
        known, matrix = self._flows[shift]
        is_same = len(data) == len(known) and all(map(np.array_equal, data, known))
        return self.local.flow_matrix() if anywhere(self._model.comm, not is_same) else matrix

    def _load(self, loads: Loads) -> tuple[np.ndarray, np.ndarray]:
        """Return a right-hand side at the assembly's shift, as a local vector and its offsets."""
        assert self._datums is not None
        load = self.solver.set_up.vectors.load_vector(loads, self._datums, self._history)
        cells, _ = self._assembly.system.split(load)
        forces = (each.any() for vector in cells for each in vector.velocities)
        if anywhere(self._model.comm, any(forces)):
            raise Unsuited("a force acts on the fluid")
        return self.local.local_load(load)

    def well_terms(self, shifts: Sequence[float] | np.ndarray) -> Terms:
        """Return Y, q₀, O and o₀ for the present values, each with a first axis for some shifts."""
        if self.solver.discrete.coupling is None:
            inputs, columns = len(self._loads), len(self._columns)
            shapes = (0, 0), (0, inputs), (columns, 0), (columns, inputs)
            arrays = [np.zeros((len(shifts), *shape)) for shape in shapes]
        else:
            self.solver.set_up.take_values(0.0)
            arrays = [np.array(each) for each in zip(*map(self._wells_at, shifts), strict=True)]
        return dict(zip(WELL_TERMS, arrays, strict=True))

    def impose(self, number: int, shift: float) -> CoupledLoads | None:
        """Give the wells' law the conditions of one of the loads, at a shift."""
        if (coupled := self._loads[number].coupled) is None:
            return None
        assert self._datums is not None
        if COUPLED in self._values:
            coupled = coupled.in_stage(CoupledStage(shift, self._values[COUPLED], 0.0))
        coupled = coupled.linear()
        coupled.impose(self._datums)
        return coupled

    def _wells_at(self, shift: float) -> tuple[np.ndarray, ...]:
        """Probe the wells at one shift, with each of the loads and with each element's pressure."""
        discrete, sources = self.solver.discrete, self._assembly.system.line_sources
        assert discrete.coupling is not None and sources is not None
        discrete.coupling.set_shift(shift)
        law = sources.law
        units = np.eye(len(law.resistance))
        drops = discrete.comm.allreduce(np.array([*map(sources.unresolved.interference, units)]).T)
        at_zero = []
        for number in reversed(range(len(self._loads))):
            coupled = self.impose(number, shift)
            assert coupled is not None
            law.linearise(law.start(0 * units[0], 0 * units[0]))
            slopes = np.array([law.inflows(law.solved(unit, given=False)) for unit in units]).T
            # The law sees the mesh's pressure, less the drops that its own inflows cause.
            seen = np.linalg.inv(units + drops @ slopes)
            state = law.solved(-seen @ drops @ law.inflows(law.solved(0 * units[0])))
            at_zero.append(self._of_wells(coupled, state))
        assert coupled is not None and self._datums is not None
        # A pressure as large as the solution's keeps the digits of its differences.
        size = max(abs(self._datums).max(), abs(self._values["fracture"]).max(initial=0), 1e5)
        size = discrete.comm.bcast(size)
        pushed = [state + law.solved(size * column, given=False) for column in seen.T]
        responses = (np.array([self._of_wells(coupled, each) for each in pushed]) - at_zero[-1]).T
        by_input = self._as_inputs(np.array(at_zero[::-1])).T
        count = len(units)
        return (
            responses[:count] / size,
            by_input[:count],
            responses[count:] / size,
            by_input[count:],
        )

    def _of_wells(self, coupled: CoupledLoads, state: np.ndarray) -> np.ndarray:
        """Return q, and then the wells' part of the readings, for a state of their law."""
        sources, discrete = self._assembly.system.line_sources, self.solver.discrete
        assert sources is not None and self._datums is not None
        flow = coupled.flow(state, self._datums)
        numbers = {".".join(key): each for key, each in (flow.pressures() | flow.rates()).items()}
        if places := self._model.points:
            points, weights = zip(*map(probes.samples, places.values()), strict=True)
            drops = near_field_drops(np.concatenate(points), flow.lines(), discrete.comm)
            parts = np.split(drops, np.cumsum([*map(len, weights)])[:-1])
            for name, part, own in zip(places, parts, weights, strict=True):
                numbers[f"probes.{name}.pressure"] = -float(part @ own)
        return np.append(sources.law.inflows(state) / sources.thickness, self._readings(numbers))

    def _readings(self, numbers: dict[str, float]) -> np.ndarray:
        """Pick the observed columns out of some pressures and rates. A missing one is zero."""
        return np.array(
            [
                numbers.get(name, 0.0) / (self._weight if is_head else 1)
                for name, is_head in self._columns
            ]
        )

    def observed(self, local: np.ndarray | None) -> np.ndarray:
        """Return C z for a local vector or, for None, the readings' constant part c."""
        assert self._datums is not None
        discrete, vectors = self.solver.discrete, self.solver.set_up.vectors
        vector = self.local.whole(np.zeros(self.local.size) if local is None else local)
        datums = self._datums if local is None else vectors.datum_rises(vector)
        fields = vectors.cell_fields(vector)
        velocity, relative = (
            {name: fields[Field(name, kind)] for name in CONTINUA} for kind in "up"
        )
        state = State(discrete.layout, discrete.spaces, datums, velocity, relative)
        numbers = {}
        if not all(name.startswith(("probes.", "wells.")) for name, _ in self._columns):
            state.holes = vectors.hole_pressures(vector, datums)
            state.macrofractures = macrofracture_state(vectors, vector)
            numbers = {".".join(key): value for key, value in state.mean_pressures().items()}
        result = Fields.of(Interpolant.of(state), None, discrete.operator, in_heads=False)
        return self._readings(numbers | probes.row(result, self._model.points))


def _as_pressure(column: str) -> tuple[str, bool]:
    """Return the column of pressures or rates that a column follows, and whether it is a head."""
    if column_unit(column) != "m":
        return column, False
    parts = column.split(".")
    place = -1 if parts[0] in ("probes", "wells") else 0
    parts[place] = parts[place].replace("head", "pressure")
    return ".".join(parts), True
