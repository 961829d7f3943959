"""Pipes as the core sees them: the protocols of `assembly/coupling.py`, and their warnings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import coo_array, csr_array

from dualporosity.assembly.coupling import Inflows
from dualporosity.assembly.system import Assembly
from dualporosity.discretisation.loads import Load
from dualporosity.discretisation.operator import Operator
from dualporosity.discretisation.sampling import Sampler
from dualporosity.discretisation.site import Clock, MeshSite, fluid
from dualporosity.errors import InputError
from dualporosity.physics.catalogue import KEYS
from dualporosity.physics.fields import FRACTURE, RESERVOIR, Field
from dualporosity.physics.term import ConditionKind
from dualporosity.pipes.crossings import CellTree
from dualporosity.pipes.flow import PipeFlow
from dualporosity.pipes.graph import Graph
from dualporosity.pipes.network import Pipes
from dualporosity.problem import Problem
from dualporosity.results.doubts import Doubt, Timing
from dualporosity.results.interpolant import Interpolant
from dualporosity.solvers.system import LineSources

#: A usual ln(r_e / r_w). It serves where only a first guess depends on the well index.
_USUAL_LOGARITHM = 5


class PipeCoupling:
    """The `Coupling` of all pipes of a problem, which is also the `Check` of their results.

    Attributes:
        pipes: The network in the mesh.
    """

    def __init__(
        self, problem: Problem, graph: Graph, operator: Operator, sampler: Sampler, tree: CellTree
    ) -> None:
        self._problem = problem
        self._sampler = sampler
        self._layout = operator.layout
        self._tree = tree
        self._fluid = operator.viscosity, operator.fluid.density
        self.pipes = Pipes(graph, operator, tree)
        self.size = self.pipes.hydraulics.size

    @classmethod
    def of(
        cls, problem: Problem, operator: Operator, sampler: Sampler, earlier: object
    ) -> "PipeCoupling":
        """Place a problem's pipes, or return the `earlier` coupling if it still holds."""
        if operator.layout.thickness_field.varies:
            raise InputError("pipes need a uniform thickness. Give one number, or mesh the pipes")
        graph = Graph(problem)
        if not isinstance(earlier, cls):
            return cls(problem, graph, operator, sampler, CellTree(problem.domain.cells))
        same_fluid = earlier._fluid == (operator.viscosity, operator.fluid.density)
        if not operator.changed and same_fluid and graph.same_as(earlier.pipes.graph):
            earlier.pipes.graph = graph  # which has the present conditions
            return earlier
        return cls(problem, graph, operator, sampler, earlier._tree)

    def datum_links(self) -> tuple[np.ndarray, np.ndarray]:
        """Join the rock around each element to that of its piece, through a rough well index."""
        pipes, near_field = self.pipes, self.pipes.exchange.near_field
        pairs = np.column_stack([pipes.datum, pipes.piece_datum[pipes.element_piece]])
        return pairs, near_field.even_inflow / (_USUAL_LOGARITHM + near_field.skin)

    def held_datums(self) -> np.ndarray:
        """Return the datums of the rock around pieces that have a given pressure."""
        pipes = self.pipes
        return pipes.datum[pipes.piece_held[pipes.element_piece]]

    def line_sources(self, assembly: Assembly) -> LineSources:
        """Hand each part of the system the weights of its cells in the elements' sources."""
        exchange, nodes = self.pipes.exchange, assembly.spaces.pressure_basis.size
        weights = exchange.spreading.weights.tocsc()
        touched = np.diff(weights.indptr).reshape(-1, nodes).any(axis=1)
        parts = []
        for number, group in enumerate(assembly.groups):
            if group.subdomain != RESERVOIR:
                continue
            subdomain_rows = self._layout.row[group.part.cells]
            rows = np.flatnonzero(touched[subdomain_rows])
            slots = group.slots()[Field(FRACTURE, "p")][0]
            columns = (nodes * subdomain_rows[rows, None] + np.arange(nodes)).ravel()
            parts.append((number, rows, slots, weights[:, columns].tocsr()))
        on_facets = self._contact_weights(assembly)
        thickness = self._layout.thickness
        return LineSources(self.pipes.hydraulics, exchange.near_field, parts, *on_facets, thickness)

    def _contact_weights(self, assembly: Assembly) -> tuple[np.ndarray, csr_array]:
        """Return the facet unknowns that pipes draw on directly, and each element's weights.

        They are those of a conduit's wall, with the conduit's datum, and of a hole with a rate.
        """
        layout, numbering = self._layout, assembly.numbering
        contacts = self.pipes.exchange.spreading.contacts
        has_unknown = layout.interface | layout.mask(FRACTURE, ConditionKind.UNIFORM)
        chosen = has_unknown[~layout.free][contacts.row, contacts.facet]
        where = contacts.row[chosen], contacts.facet[chosen]
        traces = numbering.traces[RESERVOIR][Field(FRACTURE, "p_bar")]
        if FRACTURE in numbering.cuts:
            traces = numbering.cuts[FRACTURE][0]
        index = np.column_stack([traces[where], numbering.beside[where]]).astype(PETSc.IntType)
        weights = np.outer(contacts.share[chosen], np.append(assembly.spaces.trace_basis.means, 1))
        places = contacts.element[chosen].repeat(index.shape[1]), np.arange(index.size)
        matrix = coo_array((weights.ravel(), places), (len(self.pipes.datum), index.size))
        return index.ravel(), matrix.tocsr()

    def loads(self, clock: Clock, terms: list[Load]) -> "PipeLoads":
        """Evaluate the condition of each listed point."""
        problem, pipes, no_cells = self._problem, self.pipes, np.arange(0)
        values = np.zeros(len(pipes.nodes))
        for number, point in enumerate(pipes.graph.listed):
            for name in point.condition.given():
                key = KEYS["boundary"][name]
                given = point.condition._for_terms(fluid(problem))
                site = MeshSite(
                    problem, self._layout, self._sampler, point.label, given, no_cells, clock
                )
                values[number] = site.number(KEYS["boundary"][key.stands_for])
                if key.twin:
                    values[number] *= site.weight
        return PipeLoads(pipes, values, pipes.exchange.outside_pressures(terms))

    def doubts(
        self, result: Interpolant, summary: Mapping[str, Any], timing: Timing | None
    ) -> list[Doubt]:
        """Return what was merged or is doubtful in the network, and any report that is early."""
        found = [Doubt.parsed(message) for message in self.pipes.warnings]
        flow = None if timing is None else result.coupled()
        if timing is None or flow is None:
            return found
        return [*self._early_reports(flow.lines()["inflow"], timing), *found]

    def _early_reports(self, inflows: np.ndarray, timing: Timing) -> list[Doubt]:
        """Warn of each pipe whose near field has not had the time to form.

        A pipe whose inflows are those of the report before has nothing to catch up with.
        """
        pipes, graph, elapsed = self.pipes, self.pipes.graph, timing.elapsed
        earlier = timing.earlier_lines.get("inflow", np.empty(0))
        changes = abs(inflows - (earlier if earlier.shape == inflows.shape else 0))
        has_changed = changes > 1e-6 * np.nanmax(abs(inflows), initial=0)
        settling = pipes.exchange.settling_times() * has_changed[len(graph.points) :]
        times = np.zeros(len(graph.names))
        np.maximum.at(times, graph.owner[pipes.element_link], settling)
        return [
            Doubt(
                f"pipes.{graph.names[number]} is reported too early for its cells",
                f"its well index is a steady one, and holds only from {times[number]:.2g} s after "
                f"the start or a change in the data, but a report comes after {elapsed:.2g} s. "
                "Until then the drawdown in it is too large for its rate. Cells of half the size "
                "around it cut that time to a quarter",
            )
            for number in np.flatnonzero(times > elapsed)
        ]


@dataclass(frozen=True)
class PipeLoads:
    """The `CoupledLoads` of pipes.

    Attributes:
        values: The value of each listed point's condition: a pressure, a rate, or else zero.
        outside: The `Exchange.outside_pressures`.
        laminar: Whether solves take all flow in and around the pipes as laminar.
    """

    pipes: Pipes
    values: np.ndarray
    outside: np.ndarray
    laminar: bool = False

    def linear(self) -> "PipeLoads":
        """Return the same conditions for laminar flow."""
        return replace(self, laminar=True)

    def inflows(self) -> Inflows:
        """Return the given rates of the pieces that have no given pressure."""
        pipes = self.pipes
        closed = ~pipes.piece_held[pipes.piece]
        return -self._outflows()[closed], pipes.piece_datum[pipes.piece[closed]]

    def guess_datums(self, guesses: np.ndarray) -> None:
        """Take a piece's given pressure as a guess for the rock around it."""
        np.fmax.at(guesses, self.pipes.datum, self._given_pressures()[self.pipes.element_piece])

    def impose(self, datums: np.ndarray) -> None:
        """Give the network its conditions, relative to each piece's own datum."""
        pipes, piece_datums = self.pipes, self._piece_datums(datums)
        given = (self.values - piece_datums[pipes.piece[pipes.nodes]])[pipes.held]
        rises = datums[pipes.datum] - piece_datums[pipes.element_piece]
        rises += pipes.exchange.known_rises(datums, self.outside)
        pipes.hydraulics.impose(given, self._outflows(), rises, self.laminar)

    def flow(self, unknowns: np.ndarray, datums: np.ndarray) -> PipeFlow:
        """Read the network's state, and add the datums to its pressures."""
        pipes, state = self.pipes, self.pipes.hydraulics.split(unknowns.copy())
        held = pipes.nodes[pipes.held]
        outflow = self._outflows()
        outflow[held] = -(state.rate @ pipes.hydraulics.incidence)[held]
        pressure = state.pressure + self._piece_datums(datums)[pipes.piece]
        pressure[held] = self.values[pipes.held]
        return PipeFlow(pipes, state.inflow, state.rate, pressure, outflow)

    def at_rest(self, pressure: np.ndarray) -> PipeFlow:
        """Give each piece the fractures' mean pressure around it or, if it is cased, its own."""
        pipes, exchange, count = self.pipes, self.pipes.exchange, len(self.pipes.piece_datum)
        around = pipes.layout.comm.allreduce(exchange.spreading.means @ pressure.ravel())
        sums = np.bincount(pipes.element_piece, exchange.lengths * around, count)
        lengths = np.bincount(pipes.element_piece, exchange.lengths, count)
        means = np.where(lengths > 0, sums / np.maximum(lengths, 1e-300), self._given_pressures())
        inflow, rate, outflow = (np.zeros(len(each)) for each in (around, pipes.edges, pipes.piece))
        return PipeFlow(pipes, inflow, rate, means[pipes.piece], outflow)

    def _outflows(self) -> np.ndarray:
        """Return the given rate at each node."""
        pipes = self.pipes
        return np.bincount(pipes.nodes, self.values * ~pipes.held, len(pipes.piece)).astype(float)

    def _given_pressures(self) -> np.ndarray:
        """Return one of the given pressures of each piece, or NaN if it has none."""
        pipes = self.pipes
        found = np.full(len(pipes.piece_datum), np.nan)
        found[pipes.piece[pipes.nodes[pipes.held]]] = self.values[pipes.held]
        return found

    def _piece_datums(self, datums: np.ndarray) -> np.ndarray:
        """Return the pressure that each piece's unknowns are relative to."""
        pipes = self.pipes
        return np.where(pipes.piece_held, self._given_pressures(), datums[pipes.piece_datum])
