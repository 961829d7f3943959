"""Read the values of a problem's wells into arrays, in SI units and in terms of pressures."""

import math
from numbers import Real

import numpy as np

from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.sampling import Sampler
from dualporosity.discretisation.site import Clock, MeshSite, fluid
from dualporosity.errors import InputError, about
from dualporosity.physics import well_keys as keys
from dualporosity.physics.keys import Key
from dualporosity.problem import Problem, Schedule

#: The keys that may change in time, in the order of the rows of `WellValues.conditions`.
_CONDITIONS = (keys.RATE, keys.PRESSURE, keys.LOWEST, keys.HIGHEST)
#: A positive number in this range needs no closer check.
_PLAIN = 1e-20, 1e20
#: A negative skin widens the well by exp(-skin). One below this is surely a mistake.
_LEAST_SKIN = -15.0


class WellValues:
    """The values of m wells. Making one is collective. Each array has a row for each well.

    Attributes:
        names: Their names.
        places: x and y, and the screen's bottom and top, which are infinite by default.
        capacity: The bore's storage, in m³/Pa.
        loss: The coefficient of the well loss, in Pa s²/m⁶.
        initial: The pressure at the start of a slug test, or NaN.
        has_conditions: Marks the `conditions` that are given, by (row, well).
        is_held, has_lowest, has_highest: Its last three rows.
        has_stepped_limit: Whether a limit follows a schedule, and so may jump.

    Raises:
        InputError: If a value is not a number in its range.
    """

    def __init__(self, problem: Problem, layout: Layout, sampler: Sampler) -> None:
        self._setting = problem, layout, sampler
        self.names = [str(name) for name in problem.wells]
        of_fluid = fluid(problem)
        self._given = [well._for_terms(of_fluid) for well in problem.wells.values()]
        self._fluid = MeshSite.of_fluid(problem, layout, sampler)
        endless = [-np.inf, np.inf]
        self.places = np.array(
            [
                [*own.get(keys.AT.name, (0, 0)), *sorted(own.get(keys.SCREEN.name, endless))]
                for own in self._given
            ],
            float,
        )
        self.radius = self._numbers(keys.RADIUS)
        self.skin = self._numbers(keys.SKIN)
        self.capacity = self._numbers(keys.CAPACITY)
        if self._has(keys.CASING).any():
            self.capacity += np.pi * self._numbers(keys.CASING) ** 2 / self._fluid.weight
        self.loss = self._numbers(keys.LOSS)
        if self.loss.any():
            self.loss *= self._fluid.weight
        self.initial = np.where(self._has(keys.INITIAL), self._numbers(keys.INITIAL), np.nan)
        self.has_conditions = np.array([self._has(key) for key in _CONDITIONS])
        _, self.is_held, self.has_lowest, self.has_highest = self.has_conditions
        limits = ([own.get(key.name) for key in (keys.LOWEST, keys.HIGHEST)] for own in self._given)
        self.has_stepped_limit = np.array(
            [any(isinstance(limit, Schedule) for limit in pair) for pair in limits]
        )
        for well in np.flatnonzero(self.skin < _LEAST_SKIN).tolist():
            raise InputError(f"wells.{self.names[well]}.skin must not be below {_LEAST_SKIN:g}")

        # A field has hundreds of wells, so conditions that are plain numbers are read only once.
        self._constant = np.zeros(self.has_conditions.shape)
        self._varying: list[tuple[int, int]] = []
        for row, well in np.argwhere(self.has_conditions).tolist():
            if isinstance(self._given[well][_CONDITIONS[row].name], Real):
                self._constant[row, well] = self._number(well, _CONDITIONS[row])
            else:
                self._varying.append((row, well))

    def same_as(self, other: "WellValues") -> bool:
        """Tell whether other wells differ at most in the values of their conditions."""
        names = "places", "radius", "skin", "capacity", "loss", "has_conditions"
        return self.names == other.names and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in names
        )

    def key_name(self, well: int, key: Key) -> str:
        """Name a well's key as the user wrote it, such as "lowest_head"."""
        return self._given[well].name(key)

    def conditions(self, clock: Clock) -> np.ndarray:
        """Return four rows: the rate, the pressure, the lowest and the highest pressure.

        One that is not given is zero. This is collective.
        """
        values = self._constant.copy()
        for row, well in self._varying:
            values[row, well] = self._number(well, _CONDITIONS[row], clock)
        is_crossed = self.has_lowest & self.has_highest & (values[2] >= values[3])
        for well in np.flatnonzero(is_crossed).tolist():
            lowest, highest = (self.key_name(well, key) for key in (keys.LOWEST, keys.HIGHEST))
            raise InputError(f"wells.{self.names[well]}: {lowest} must be below {highest}")
        return values

    def _has(self, key: Key) -> np.ndarray:
        return np.array([key.name in own for own in self._given])

    def _numbers(self, key: Key) -> np.ndarray:
        """Return a key's value for each well, or zero where it is not given."""
        numbers = np.zeros(len(self.names))
        for well in np.flatnonzero(self._has(key)).tolist():
            numbers[well] = self._number(well, key)
        return numbers

    def _number(self, well: int, key: Key, clock: Clock = (0.0, None)) -> float:
        """Return one value. All but a plain number goes through the checks of a `MeshSite`."""
        given, label = self._given[well], f"wells.{self.names[well]}"
        value = given[key.name]
        if key.timed and isinstance(value, Schedule):
            time, since = clock
            with about(f"{label}.{given.name(key)}"):
                value = value.at(time, before=True) if since is None else value.at(since)
        is_plain = isinstance(value, float) and math.isfinite(value)
        if not is_plain or (key.sign and not _PLAIN[0] < value < _PLAIN[1]):
            value = MeshSite(*self._setting, label, given, np.arange(0), clock).number(key)
        return value * self._fluid.weight if given.spelt[key.name].twin else value
