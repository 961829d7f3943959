"""Pipes and wells in unconfined rock, where the near field holds for the Kirchhoff potential.

Let Ψ be that potential (physics/saturation.py), scaled to the pressure that would drive the same
flow through the model's thickness. The law of an element (exchange.py) becomes

    Ψ(p̄) - Ψ(p) = R q + M q,

which for a well is the formula of Dupuit and Thiem. Water spills into a pipe that lies below the
rock's bottom, so Ψ(p) stays zero there.

Newton's method on the rock's terms linearises both potentials too. With their slopes β̄ and β, the
law is then that of confined rock again, with the resistance R/β, a gain of β̄/β on the rock's
pressure, and a known rise. So the members need no special case.
"""

import numpy as np

from dualporosity.physics.fields import ROCK
from dualporosity.physics.saturation import Column
from dualporosity.physics.term import Role
from dualporosity.pipes.exchange import Exchange
from dualporosity.pipes.members import Member, WallPressures
from dualporosity.pipes.rock import USUAL_THICKNESS
from dualporosity.solvers.newton import Estimate
from dualporosity.solvers.system import SourceLaw

#: A well has run dry when its water stands no higher than this above the bottom, in m.
_DRY_DEPTH = 0.05
#: The near field of thinner rock forms as slowly as that of rock of this thickness, in m.
_THINNEST = 0.1
#: Where water spills, the potential keeps this slope, in m. An empty pipe then has a pressure.
_LEAST_SLOPE = 1e-7
#: The error in the law is measured against at least this share of the potential.
_LEAST_DROP = 1e-3


class Tangents:
    """The linearised potentials of n elements. It is the facet solver's `Interference` too.

    The methods are collective, and all arrays are the same on all ranks. In confined rock, both
    slopes are 1.

    Attributes:
        dry_pressures: The pressure at which a well has run dry at each element, or -inf.
        rock_slopes, wall_slopes: β̄ and β.
        thickness: The model's thickness, by which Ψ is scaled.
    """

    def __init__(self, exchange: Exchange) -> None:
        water_table = exchange.rock.operator.water_table
        assert water_table is not None
        self._exchange = exchange
        self._near_field = exchange.short_range
        self._comm = exchange.rock.comm
        self.even_inflow = self._near_field.even_inflow
        self._rows = np.flatnonzero(exchange.is_unconfined)
        shares = self._means(water_table.is_unconfined[:, None])

        def mean(values: np.ndarray) -> np.ndarray:
            return self._means(values) / shares

        # The bottom is averaged as the pressure is, so that dry rock on a slope has no depth.
        column = water_table.column
        weight, thickness = water_table.weight, exchange.rock.layout.thickness
        self.thickness = thickness
        self._column = Column(
            mean(column.bottom), mean(column.height), 0, 1 / weight, 1 / thickness
        )
        self._yields, self._storages = (
            np.array([mean(water_table.values(role, name)) for name in ROCK])
            for role in (Role.YIELD, Role.SPECIFIC_STORAGE)
        )
        self._floor = weight * self._column.bottom
        count = len(exchange.datum)
        self.dry_pressures = np.full(count, -np.inf)
        self.dry_pressures[self._rows] = weight * (self._column.bottom + _DRY_DEPTH)
        self.rock_slopes, self.wall_slopes = np.ones((2, count))
        #: Where the tangents are taken: p̄, p, and whether water spills.
        self._in_rock = self._at_wall = weight * (self._column.bottom + USUAL_THICKNESS)
        self._spills = np.ones(len(self._rows), bool)
        self._is_guess = True

    def _means(self, by_cell: np.ndarray) -> np.ndarray:
        """Average values by (row of the rock, 1) around each unconfined element."""
        nodes = self._exchange.rock.operator.forms.spaces.pressure_basis.size
        return self._exchange.mean_pressures(np.repeat(1.0 * by_cell, nodes, axis=1))[self._rows]

    def _potential(self, pressure: np.ndarray, spills: np.ndarray | int = 0) -> np.ndarray:
        column = self._column
        below = _LEAST_SLOPE * np.minimum(column.depth(pressure), 0) * spills
        return column.as_pressure * (column.potential(pressure, spills) + below)

    def start(self, pressure: np.ndarray | None, is_retry: bool) -> None:
        """Choose a first guess, given the fractures' nodal pressure before a stage in time.

        That pressure also sets how fast the near field forms during the stage.
        """
        column, weight = self._column, 1 / self._column.per_weight
        around = weight * (column.bottom + USUAL_THICKNESS)
        if pressure is not None:
            around = self._exchange.mean_pressures(pressure)[self._rows]
            thickness = np.maximum(column.thickness(around), _THINNEST)
            drained = self._yields * (column.depth(around) < column.height) / thickness
            nominal = self._yields / USUAL_THICKNESS + self._storages
            factors = np.ones((len(ROCK), len(self.rock_slopes)))
            least = 1e-9 * nominal  # so that rock above its top keeps a store
            factors[:, self._rows] = (drained + self._storages + least) / (nominal + 1e-300)
            self._near_field.scale_storages(factors)
        if is_retry or self._is_guess:
            self._in_rock = self._at_wall = around
        self._is_guess = False
        self._linearise()

    def _linearise(self) -> None:
        column, rows = self._column, self._rows
        self.rock_slopes[rows] = column.slope(self._in_rock) * column.per_thickness
        wall_slopes = np.maximum(column.slope(self._at_wall, self._spills), _LEAST_SLOPE)
        self.wall_slopes[rows] = wall_slopes * column.per_thickness
        self._follow_thickness(self._in_rock)

    def _follow_thickness(self, in_rock: np.ndarray) -> None:
        """Let the flow converge on each pipe within the saturated thickness."""
        relative = self._exchange.relative_thickness.copy()
        saturated = np.maximum(self._column.thickness(in_rock), 0)
        relative[self._rows] = saturated * self._column.per_thickness
        self._near_field.set_thickness(relative)

    def interference(self, inflows: np.ndarray) -> np.ndarray:
        """Return this rank's share of M q / β̄."""
        return self._near_field.interference(inflows) / self.rock_slopes

    def gained(self, member: Member) -> SourceLaw:
        """Return a member's law as the facet solver must see it."""
        return _GainedLaw(member.law, self, member.rows)

    def rises(self, datums: np.ndarray, known: np.ndarray, drops: np.ndarray) -> np.ndarray:
        """Return what a member must add to the rock's unknown pressure, after the gain.

        Args:
            datums: The value of each element's datum.
            known: The part of p̄ above that datum which is known before a solve.
            drops: The drop in Ψ that a stage has from its history alone.
        """
        rows, rises = self._rows, known - drops
        gap = self._potential(self._in_rock) - self._potential(self._at_wall, self._spills)
        gap += self.rock_slopes[rows] * (known + datums)[rows] - drops[rows]
        gap -= self.rock_slopes[rows] * self._in_rock
        rises[rows] = self._at_wall - datums[rows] + gap / self.wall_slopes[rows]
        self._history_drops = drops
        return rises

    def _drops(self, inflows: np.ndarray) -> np.ndarray:
        """Return the whole drop in Ψ at each unconfined element."""
        drops = self._comm.allreduce(self._near_field.interference(inflows))
        return (drops + self._near_field.resistance * inflows + self._history_drops)[self._rows]

    def follow(self, inflows: np.ndarray, walls: WallPressures) -> Estimate:
        """Measure the law's error after a linear solve, and take the tangents at its result."""
        column, rows = self._column, self._rows
        at_wall, spills = walls.pressure[rows], ~walls.follows_rate[rows]
        wall_potential = self._potential(self._at_wall, self._spills)
        wall_potential += self.wall_slopes[rows] * (at_wall - self._at_wall)
        change = wall_potential + self._drops(inflows) - self._potential(self._in_rock)
        in_rock = self._in_rock + change / self.rock_slopes[rows]

        self._follow_thickness(in_rock)
        drops, rock_potential = self._drops(inflows), self._potential(in_rock)
        gaps = rock_potential - self._potential(at_wall, spills) - drops
        size = max(abs(drops).max(), _LEAST_DROP * abs(rock_potential).max(), 1e-300)
        changes = np.append(in_rock - self._in_rock, at_wall - self._at_wall)
        scale = max(abs(in_rock - at_wall).max(), _LEAST_DROP * abs(in_rock).max())
        estimate = Estimate(abs(gaps).max() / size, abs(changes).max(), scale)

        # Where the rate is given, so is the drop in Ψ, and the pressure follows from that.
        from_rate = column.pressure_of(wall_potential / column.as_pressure)
        nearer = np.minimum(
            column.next_point(np.maximum(self._at_wall, self._floor), at_wall), at_wall
        )
        self._at_wall = np.where(spills, nearer, from_rate)
        self._in_rock = column.next_point(self._in_rock, in_rock)
        self._spills = spills
        self._linearise()
        return self._comm.bcast(estimate)


class _GainedLaw:
    """A member's law, as a `SourceLaw` that sees the rock's pressure through the gain β̄/β.

    Args:
        law: The member's law, whose resistances are R/β.
        rows: The place of its elements among the `tangents`.
    """

    def __init__(self, law: SourceLaw, tangents: Tangents, rows: slice) -> None:
        self._law = law
        self._tangents = tangents
        self._rows = rows
        self.size = law.size
        self.linearise = law.linearise
        self.inflows = law.inflows
        self.error = law.error
        self.line = law.line

    @property
    def _gains(self) -> np.ndarray:
        return (self._tangents.rock_slopes / self._tangents.wall_slopes)[self._rows]

    @property
    def resistance(self) -> np.ndarray:
        """R/β̄, which is the resistance that the rock feels."""
        return self._law.resistance / self._gains

    @property
    def grounding(self) -> np.ndarray:
        """That of the member's law."""
        return self._law.grounding

    @property
    def is_linear(self) -> bool:
        """Whether the member's law is linear."""
        return self._law.is_linear

    def start(self, added: np.ndarray, pressures: np.ndarray) -> np.ndarray:
        """Start the member's law."""
        return self._law.start(self._gains * added, self._gains * pressures)

    def solved(self, pressures: np.ndarray, given: bool = True) -> np.ndarray:
        """Solve the member's linearised law."""
        return self._law.solved(self._gains * pressures, given)
