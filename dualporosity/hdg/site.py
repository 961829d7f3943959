"""The values of one region or boundary, sampled and checked for its terms."""

from functools import cached_property

import numpy as np

from dualporosity.base.limits import LARGEST_COEFFICIENT, SMALLEST_COEFFICIENT
from dualporosity.base.parallel import together, total
from dualporosity.errors import InputError, about
from dualporosity.hdg.layout import Layout
from dualporosity.hdg.sampling import Sample, Sampler, Shape
from dualporosity.physics.catalogue import KEYS, Settings
from dualporosity.physics.keys import Key, Value
from dualporosity.problem import Problem, Schedule

#: The time of the loads, and the start of the step if there is one.
Clock = tuple[float, float | None]


def fluid(problem: Problem) -> dict[str, Value]:
    """Return the fluid's settings that are not left out."""
    return {name: v for name in KEYS["fluid"] if (v := getattr(problem, name)) is not None}


class MeshSite:
    """A `Site`: the region with a `number`, or the boundary on some `facets`.

    It samples each key once. Schedules count just after the step's start, or else just before the
    time.
    """

    def __init__(
        self,
        problem: Problem,
        layout: Layout,
        sampler: Sampler,
        name: str,
        settings: Settings,
        place: int | np.ndarray,
        clock: Clock = (0.0, None),
    ) -> None:
        self.name, self.given, self._clock = name, fluid(problem) | settings.given(), clock
        self.degree, self.thickness = problem.degree, problem.thickness
        self.penalty, self.geometry = problem.penalty, layout.geometry
        self._layout, self._sampler = layout, sampler
        self._is_region = not isinstance(place, np.ndarray)
        self.cells = np.flatnonzero(layout.region == place) if self._is_region else np.empty(0, int)
        self._place = place
        self._values: dict[str, np.ndarray] = {}

    @cached_property
    def facets(self) -> np.ndarray:
        """The boundary, or the region's side of the interface."""
        if isinstance(self._place, np.ndarray):
            return self._place
        return self._layout.interface & (self._layout.region == self._place)[:, None]

    @cached_property
    def size(self) -> float:
        """The region's volume or the boundary's area."""
        geometry = self.geometry
        sizes = geometry.volumes[self.cells] if self._is_region else geometry.areas[self.facets]
        return total(geometry.comm, sizes)

    def number(self, key: Key) -> float:
        """Return a checked number."""
        sample = self._sample(key)
        number = self._sampler.number(sample)
        _check(sample.name, np.array([number]), key.sign)
        return number

    def value(self, key: Key) -> np.ndarray:
        """Return checked values. In a region, a coefficient has one node unless it varies."""
        if key.name not in self._values:
            sample, sampler = self._sample(key), self._sampler
            if key.shape == "number":
                count = len(self.cells) if self._is_region else np.count_nonzero(self.facets)
                values = checked = np.full((count, 1), self.number(key))
            elif self._is_region:
                sample_in = sampler.in_cells if key.timed else sampler.coefficient
                values = checked = sample_in(sample, self.cells)
            else:  # a projection can dip below the values that it stands for
                values = sampler.on_facets(sample, self.facets)
                checked = self.facet_means(values)[:, None]
            if key.sign:
                self.check(sample.name, checked, key.sign)
            self._values[key.name] = values
        return self._values[key.name]

    def on_facets(self, key: Key) -> np.ndarray:
        """Project a key onto `facets`."""
        return self._sampler.on_facets(self._sample(key), self.facets)

    def facet_means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of nodal values over each facet."""
        return np.einsum("fn...,n->f...", values, self._sampler.spaces.trace_basis.means)

    def uniform(self, number: float) -> np.ndarray:
        """Return a region's load that is the same everywhere."""
        return np.full((len(self.cells), self._sampler.spaces.pressure_basis.size), number)

    def check(self, name: str, values: np.ndarray, sign: str) -> None:
        """Refuse values of the wrong sign, on all ranks."""
        with together(self.geometry.comm):
            _check(name, values, sign)

    def _sample(self, key: Key) -> Sample:
        name = key.name if key.name in KEYS["fluid"] else f"{self.name}.{key.name}"
        if key.name not in self.given:
            raise InputError(f"{name} is missing")
        value, (time, since) = self.given[key.name], self._clock
        if key.timed and isinstance(value, Schedule):
            with about(name):
                value = value.at(time, before=True) if since is None else value.at(since)
        sample = Sample(self._sampler.domain, name, value, shapes(key, self.geometry.dim))
        if sample.timed and not key.timed:
            raise InputError(f"{name} cannot depend on time")
        return sample


def shapes(key: Key, dim: int) -> list[Shape]:
    """List the shapes that a key's value may have at a point."""
    choices: dict[str, list[Shape]] = {"vector": [(dim,)], "tensor": [(), (dim,), (dim, dim)]}
    return choices.get(key.shape, [()])


def _check(name: str, values: np.ndarray, sign: str | None) -> None:
    if not values.size or sign is None:
        return
    if values.ndim == 4:
        skew = abs(values - values.swapaxes(2, 3)).max(axis=(2, 3))
        if (skew > 1e-12 * abs(values).max(axis=(2, 3))).any():
            raise InputError(f"{name} must be a symmetric tensor")
        name, values = f"every eigenvalue of {name}", np.linalg.eigvalsh(values)
    least, positive = values.min(), sign == "positive"
    if least < 0 or (least == 0 and positive):
        rule = "must be positive" if positive else "must not be negative"
        raise InputError(f"{name} {rule}, but has the value {least:g}")
    if values.max() > LARGEST_COEFFICIENT or (least < SMALLEST_COEFFICIENT and positive):
        raise InputError(
            f"{name} must lie between {SMALLEST_COEFFICIENT} and {LARGEST_COEFFICIENT}"
        )
