"""Find the places at which a tracer is released, and list when and how much."""

from bisect import bisect_right
from math import inf
from typing import NamedTuple

import numpy as np

from dualporosity.assembly.network import Network
from dualporosity.errors import InputError, about, suggestion
from dualporosity.physics.keys import Value
from dualporosity.physics.term import ConditionKind
from dualporosity.physics.tracer import Tracer
from dualporosity.problem import Conduit, Schedule
from dualporosity.solving.discretisation import Discretisation


class Slug(NamedTuple):
    """A mass in kg that is released at once. Without a time, that is at the start of the run."""

    place: str
    mass: float
    time: float | None


class Releases:
    """One tracer's releases. Nothing here is collective, and all ranks raise the same errors.

    Attributes:
        inlets: The concentration of the water that enters, for the places that have one.
        slugs: The masses.
        points: The network's node for each of those places that is a point of a pipe.
        outlets: The places that water may leave by, as far as the problem's settings tell.
    """

    def __init__(
        self, label: str, tracer: Tracer, discrete: Discretisation, network: Network | None
    ) -> None:
        self._label = label
        self._problem = discrete.problem
        self._network = network
        self._start = -inf
        self._jumps: list[float] = []
        self.inlets: dict[str, Value] = {}
        self.slugs: list[Slug] = []
        self.points: dict[str, int] = {}
        for name, release in tracer.at.items():
            with about(f"{label}.at.{name}"):
                place = self._place(name)
                if release.concentration is self._problem.domain.time:
                    raise InputError("a concentration follows time only through a Schedule")
            if isinstance(release.concentration, Schedule):
                self.inlets[place] = release.concentration
            elif release.concentration is not None:
                self.inlets[place] = float(release.concentration)
            if release.mass is not None:
                time = None if release.time is None else float(release.time)
                self.slugs.append(Slug(place, float(release.mass), time))
        conditions = discrete.layout.conditions
        self.outlets = {
            each.group for each in conditions if each.term.condition is not ConditionKind.CUT
        }
        self.outlets |= set(network.outlets if network is not None else ())
        for name, region in zip(
            discrete.layout.region_names, self._problem.regions.values(), strict=True
        ):
            if isinstance(region, Conduit) and region.production_rate is not None:
                self.outlets.add(name)

    def _place(self, name: str | int) -> str:
        """Return the name by which the openings know a place."""
        problem, network = self._problem, self._network
        if network is not None and str(name) in network.outlets:
            return str(name)
        for find in (problem.domain.boundary, problem.domain.region):
            try:
                return find(name).name
            except InputError:
                continue
        for pipe in map(str, problem.pipes):
            if str(name).startswith(f"{pipe}.") and network and network.point_node:
                self.points[str(name)] = network.point_node(pipe, str(name)[len(pipe) + 1 :])
                return str(name)
        if name in problem.pipes:
            raise InputError(f"name one of this pipe's points, as in '{name}.1'")
        groups = [*problem.domain.boundaries, *problem.domain.regions]
        known = [*(group.name for group in groups), *(network.outlets if network else ())]
        raise InputError(
            f"there is no boundary, well, region or point of a pipe called '{name}'. "
            + suggestion(name, known)
        )

    def begin(self, start: float, end: float) -> None:
        """Give the releases the times of the run, and check that they lie within those."""
        self._start = start
        jumps = {start}
        for slug in self.slugs:
            time = self._time_of(slug)
            if not start <= time <= end:
                raise InputError(
                    f"{self._label}.at.{slug.place}.time is {time:g} s, which lies outside the "
                    f"run, from {start:g} to {end:g} s"
                )
            jumps.add(time)
        for place, value in self.inlets.items():
            if isinstance(value, Schedule):
                with about(f"{self._label}.at.{place}.concentration"):
                    value.at(start)  # which refuses a schedule that starts later
                changes = np.diff(np.array([float(each) for each in value.values])) != 0
                jumps.update(np.array(value.times[1:])[changes].tolist())
        self._jumps = sorted(jumps)

    def check_slugs(self, weights: np.ndarray) -> None:
        """Refuse a mass at a place that has no opening, given the total weight of each one's."""
        for slug, weight in zip(self.slugs, weights, strict=True):
            if not weight > 0:
                raise InputError(
                    f"{self._label}.at.{slug.place}: a mass cannot be released on facets inside "
                    "the mesh that have no condition. Release it in a region or at a well"
                )

    def concentrations(self, time: float) -> np.ndarray:
        """Return the concentration of each inlet from a time on, and then that of other water."""
        values = (
            each.at(time) if isinstance(each, Schedule) else each for each in self.inlets.values()
        )
        return np.array([*map(float, values), 0.0])

    def masses(self, time: float) -> np.ndarray:
        """Return the mass that each slug brings at a time."""
        return np.array([slug.mass if self._time_of(slug) == time else 0.0 for slug in self.slugs])

    def _time_of(self, slug: Slug) -> float:
        return self._start if slug.time is None else slug.time

    def jumps_at(self, time: float) -> bool:
        """Tell whether the run starts at a time, or a release starts or changes then."""
        return self._jumps[max(bisect_right(self._jumps, time) - 1, 0)] == time

    def next_jump(self, time: float) -> float:
        """Return the first time after a given one at which a release starts or changes."""
        place = bisect_right(self._jumps, time)
        return self._jumps[place] if place < len(self._jumps) else inf
