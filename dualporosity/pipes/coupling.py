"""The `Coupling` of pipes and wells on a mesh that does not know of them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import coo_array, csr_array, eye_array, hstack

from dualporosity.assembly.network import Network
from dualporosity.assembly.system import Assembly
from dualporosity.discretisation.operator import Operator
from dualporosity.discretisation.sampling import Sampler
from dualporosity.physics.fields import FRACTURE, RESERVOIR, Field
from dualporosity.physics.term import ConditionKind
from dualporosity.pipes.crossings import CellTree
from dualporosity.pipes.elements import Links
from dualporosity.pipes.exchange import Exchange
from dualporosity.pipes.graph import Graph
from dualporosity.pipes.member_coupling import MemberCoupling
from dualporosity.pipes.network import Pipes
from dualporosity.pipes.published import network_in_mesh
from dualporosity.pipes.rock import USUAL_THICKNESS, Rock
from dualporosity.pipes.screens import Screens
from dualporosity.pipes.well_values import WellValues
from dualporosity.pipes.wells import Intake, Wells
from dualporosity.problem import Problem
from dualporosity.results.doubts import Doubt, Timing
from dualporosity.results.interpolant import Interpolant
from dualporosity.solvers.system import LineSources


class _Given(NamedTuple):
    """What the user gave of the pipes and of the wells. Either is None if there are none."""

    graph: Graph | None
    wells: WellValues | None

    def same_as(self, other: "_Given") -> bool:
        """Tell whether the two differ at most in the values of their conditions."""
        pairs: zip[tuple[Any, Any]] = zip(self, other, strict=True)
        return all(old is new if None in (old, new) else new.same_as(old) for old, new in pairs)


class PipeCoupling(MemberCoupling):
    """The `Coupling` of all pipes and wells of a problem, and the `Check` of their results.

    Attributes:
        exchange: The elements of both, in the mesh.
    """

    def __init__(
        self,
        problem: Problem,
        given: _Given,
        rock: Rock,
        sampler: Sampler,
        transient: bool,
    ) -> None:
        operator = rock.operator
        self._given = given
        self._layout = operator.layout
        self._fluid = operator.viscosity, operator.fluid.density
        screens = None if given.wells is None else Screens(given.wells, rock)
        groups: list[Links] = [links for links in (given.graph, screens) if links is not None]
        exchange = self.exchange = Exchange(groups, rock, transient)
        near_field = exchange.near_field
        productivity = near_field.even_inflow / (self.USUAL_LOGARITHM + near_field.skin)

        pipes = wells = tangents = None
        dry_pressures = np.full(len(productivity), -np.inf)
        if exchange.is_unconfined.any():
            from dualporosity.pipes.unconfined import Tangents

            tangents = Tangents(exchange)
            dry_pressures = tangents.dry_pressures
            productivity[exchange.is_unconfined] *= USUAL_THICKNESS / self._layout.thickness
        if given.graph is not None:
            pipes = Pipes(problem, sampler, given.graph, exchange, exchange.shares[0])
        if given.wells is not None and screens is not None:
            share = exchange.shares[-1]
            intake = Intake(
                rows=share.rows,
                owner=screens.owner[share.elements.link],
                datum=exchange.datum[share.rows],
                resistance=exchange.short_range.resistance[share.rows],
                inertial_resistance=exchange.inertial_resistance[share.rows],
                productivity=productivity[share.rows],
                needs_grounding=~exchange.has_storage[share.rows],
                dry_pressures=dry_pressures[share.rows],
            )
            wells = Wells(given.wells, intake, transient, [*screens.warnings, *share.warnings])
        super().__init__(exchange, pipes, wells, productivity, tangents)

    @classmethod
    def of(
        cls,
        problem: Problem,
        operator: Operator,
        sampler: Sampler,
        transient: bool,
        earlier: object,
    ) -> "PipeCoupling":
        """Place a problem's pipes and wells, or return the `earlier` coupling if it still holds."""
        given = _Given(
            Graph(problem) if problem.pipes else None,
            WellValues(problem, operator.layout, sampler) if problem.wells else None,
        )
        if not isinstance(earlier, cls):
            tree = CellTree(problem.domain.cells)
        else:
            same_fluid = earlier._fluid == (operator.viscosity, operator.fluid.density)
            if not operator.changed and same_fluid and given.same_as(earlier._given):
                earlier._take_conditions(given)
                return earlier
            tree = earlier.exchange.rock.tree
        return cls(problem, given, Rock(operator, tree), sampler, transient)

    def doubts(
        self, result: Interpolant, summary: Mapping[str, Any], timing: Timing | None
    ) -> list[Doubt]:
        """Add a doubt if a report comes too soon for the cells beside an open macrofracture."""
        doubts = super().doubts(result, summary, timing)
        if timing is None or self.exchange.openings is None:
            return doubts
        resolved_from = self.exchange.openings.resolved_from.max()
        if timing.elapsed < resolved_from and timing.pressure_change():
            detail = (
                f"they resolve the flow into it only from {resolved_from:.2g} s after the start or "
                "a change. For earlier times, make them smaller or raise the degree"
            )
            subject = "the cells are too wide beside a macrofracture that a well or a pipe meets"
            doubts.append(Doubt(subject, detail))
        return doubts

    def _take_conditions(self, given: _Given) -> None:
        self._given = given
        if self.pipes is not None and given.graph is not None:
            self.pipes.graph = given.graph
        if self.wells is not None and given.wells is not None:
            self.wells.values = given.wells

    def network(self) -> Network:
        """Return the pipes and the wells, with the places at which they draw on the rock."""
        return network_in_mesh(self.pipes, self.wells, self.exchange)

    def line_sources(self, assembly: Assembly) -> LineSources:
        """Hand each part of the system the weights of its cells in the elements' sources."""
        exchange, nodes = self.exchange, assembly.spaces.pressure_basis.size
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
        near_field = self._joined.tangents or exchange.short_range
        return LineSources(self._joined.law, near_field, parts, *on_facets, self._layout.thickness)

    def _contact_weights(self, assembly: Assembly) -> tuple[np.ndarray, csr_array]:
        """Return the facet unknowns that elements draw on directly, and each element's weights.

        They are those of a conduit's wall, with the conduit's datum, of a hole with a rate, and of
        a macrofracture.
        """
        layout, numbering = self._layout, assembly.numbering
        contacts = self.exchange.spreading.contacts
        has_unknown = layout.interface | layout.mask(FRACTURE, ConditionKind.UNIFORM)
        if layout.macrofractures is not None:
            has_unknown |= layout.macrofractures.mask
        chosen = has_unknown[~layout.free][contacts.row, contacts.facet]
        where = contacts.row[chosen], contacts.facet[chosen]
        traces = numbering.near_traces()
        index = np.column_stack([traces[where], numbering.beside[where]]).astype(PETSc.IntType)
        weights = np.outer(contacts.share[chosen], np.append(assembly.spaces.trace_basis.means, 1))
        places = contacts.element[chosen].repeat(index.shape[1]), np.arange(index.size)
        matrix = coo_array((weights.ravel(), places), (len(self.exchange.datum), index.size))
        openings = self.exchange.openings
        if openings is None or assembly.macrofractures is None:
            return index.ravel(), matrix.tocsr()
        used = np.unique(openings.weights.indices)
        rows = eye_array(matrix.shape[0], format="csc")[:, np.flatnonzero(self.exchange.is_opening)]
        joined = hstack([matrix, rows @ openings.weights[:, used]], format="csr")
        return np.append(index, assembly.macrofractures.part.index.ravel()[used]), joined
