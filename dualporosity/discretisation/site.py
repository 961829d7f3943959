"""Sample and check the settings of one region or boundary, for the terms that act there.

`MeshSite` implements the protocol `Site` of `physics/term.py`, which is all that a term sees of the
mesh when it computes its coefficients and loads.
"""

from functools import cached_property

import numpy as np

from dualporosity.base.limits import LARGEST_COEFFICIENT, SMALLEST_COEFFICIENT
from dualporosity.base.parallel import anywhere, together, total
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.sampling import Sample, Sampler, Shape
from dualporosity.discretisation.spaces import quadrature
from dualporosity.errors import InputError, about
from dualporosity.mesh.data import place
from dualporosity.mesh.shapes import Disc
from dualporosity.physics.catalogue import KEYS
from dualporosity.physics.fields import CONDUIT, ROCK
from dualporosity.physics.given import Given
from dualporosity.physics.keys import DENSITY, VISCOSITY, WATER_DENSITY, Key, Value, specific_weight
from dualporosity.physics.term import ConditionKind
from dualporosity.problem import Problem, Schedule

#: The time of the loads, and the start of the step if there is one.
Clock = tuple[float, float | None]


def fluid(problem: Problem) -> dict[str, Value]:
    """Return the fluid's settings that are not left out."""
    settings = {name: getattr(problem, name) for name in KEYS["fluid"]}
    return {name: value for name, value in settings.items() if value is not None}


class MeshSite:
    """A region, whose `place` lists its owned cells, or a boundary, with a (cell, facet) mask.

    It samples each key once, at the time of its `clock`. Within a step, a schedule has the value
    that it takes just after the step's start. Otherwise it has the one just before the time.
    Sampling is collective, and so is the first reading of `shares`, `density` and `size`.
    """

    def __init__(
        self,
        problem: Problem,
        layout: Layout,
        sampler: Sampler,
        name: str,
        given: Given,
        place: np.ndarray,
        clock: Clock = (0.0, None),
    ) -> None:
        self.name = name
        self.given = given
        self.degree = problem.degree
        self.penalty = problem.penalty
        self.geometry = layout.geometry
        self.thickness = layout.thickness
        self.has_thickness = problem._has_thickness
        self.axisymmetric = problem.axisymmetric
        self._problem = problem
        self._layout = layout
        self._sampler = sampler
        self._clock = clock
        self._place = place
        self._is_region = place.ndim == 1
        self.cells = place if self._is_region else np.empty(0, int)
        self._values: dict[str, np.ndarray] = {}

    @classmethod
    def of_region(
        cls, problem: Problem, layout: Layout, sampler: Sampler, number: int, *clock: Clock
    ) -> "MeshSite":
        """Make the site of one of the problem's regions."""
        name, region = list(problem.regions.items())[number]
        given = region._for_terms(fluid(problem))
        cells = layout.region_cells[number]
        return cls(problem, layout, sampler, f"regions.{name}", given, cells, *clock)

    @classmethod
    def of_fluid(cls, problem: Problem, layout: Layout, sampler: Sampler) -> "MeshSite":
        """Make a site that has the fluid's keys alone."""
        return cls(problem, layout, sampler, "", Given(KEYS["fluid"], fluid(problem)), np.arange(0))

    @cached_property
    def facets(self) -> np.ndarray:
        """A mask by (cell, facet) of the boundary, or of the region's side of the interface."""
        if not self._is_region:
            return self._place
        marked = np.zeros_like(self._layout.interface)
        marked[self.cells] = self._layout.interface[self.cells]
        return marked

    @property
    def opened(self) -> np.ndarray:
        """By (cell, facet) of a region: 1 on a conduit's boundary whose velocity is unknown."""
        return self._layout.opened[self.cells].astype(float)

    @property
    def held(self) -> np.ndarray:
        """By (cell, facet) of a region of rock: whether a pressure is given, or is leaked to."""
        conditions = self._layout.conditions
        masks = [
            conditions.mask(name, ConditionKind.SET) | conditions.drawing(name) for name in ROCK
        ]
        return np.any(masks, axis=0)[self.cells]

    @property
    def has_condition(self) -> np.ndarray:
        """By (cell, facet) of a region of rock: whether anything but a fault acts on the facet."""
        kinds = (kind for kind in ConditionKind if kind is not ConditionKind.CUT)
        masks = [self._layout.conditions.mask(name, kind) for kind in kinds for name in ROCK]
        masks += self._layout.conditions.macrofractures.values()
        return np.any(masks, axis=0)[self.cells]

    @cached_property
    def shares(self) -> np.ndarray:
        """A weight for each of `facets`: 1, or 1/2 if the site has it from both sides."""
        geometry = self.geometry
        mask = self.facets
        if self._is_region or not anywhere(geometry.comm, mask & ~geometry.exterior):
            return np.ones(np.count_nonzero(mask))
        return 1 / geometry.sides(mask)[mask]

    @cached_property
    def density(self) -> float:
        """The fluid's density in kg/m³, or that of water if none is given."""
        return self.number(DENSITY) if DENSITY.name in self.given else WATER_DENSITY

    @property
    def weight(self) -> float:
        """The fluid's specific weight ρg, in Pa/m."""
        if not self.density:
            raise InputError("density must be positive, because it converts heads to pressures")
        return specific_weight(self.density)

    def well(self) -> "tuple[Disc, MeshSite] | None":
        """If the region is the well of a disc, return the disc and the site of its rock."""
        problem = self._problem
        layout = self._layout
        if problem.domain.disc is None:
            return None
        well, rock = (layout.region_names.index(name) for name in ("well", "rock"))
        if anywhere(layout.comm, layout.region[self.cells] != well):
            return None
        return problem.domain.disc, MeshSite.of_region(problem, layout, self._sampler, rock)

    def rock(self) -> "list[MeshSite]":
        """Return the sites of all regions of rock."""
        setting = self._problem, self._layout, self._sampler
        regions = enumerate(self._problem.regions.values())
        return [MeshSite.of_region(*setting, n) for n, each in regions if each._table != CONDUIT]

    @cached_property
    def size(self) -> float:
        """The region's volume or the boundary's area, on all ranks. In 2D, per unit thickness."""
        geometry = self.geometry
        sizes = geometry.volumes[self.cells] if self._is_region else geometry.areas[self.facets]
        return total(geometry.comm, sizes)

    def number(self, key: Key) -> float:
        """Return the checked value of a key that must be one number."""
        sample = self._sample(key)
        number = self._sampler.number(sample)
        _check(sample.name, np.array([number]), key.sign)
        return number

    def value(self, key: Key) -> np.ndarray:
        """Return a key's checked values, by (cell or facet, node, components).

        In a region, a coefficient has one node unless it varies within cells.
        """
        if key.name not in self._values:
            sample = self._sample(key)
            sampler = self._sampler
            if key.shape == "number":
                count = len(self.cells) if self._is_region else np.count_nonzero(self.facets)
                values = checked = np.full((count, 1), self.number(key))
            elif self._is_region:
                sample_in = sampler.in_cells if key.timed else sampler.coefficient
                values = checked = sample_in(sample, self.cells)
            else:  # a projection can dip below the values that it stands for
                values = self._projected(sample)
                checked = self.facet_means(values)[:, None]
            if key.sign:
                self.check(sample.name, checked, key.sign)
            self._values[key.name] = self._converted(key, values)
        return self._values[key.name]

    def on_facets(self, key: Key) -> np.ndarray:
        """Project a key onto `facets`, with no check of its sign."""
        return self._converted(key, self._projected(self._sample(key)))

    def _projected(self, sample: Sample) -> np.ndarray:
        """Project a sample onto `facets`. One that is there from both sides gets their mean."""
        values = self._sampler.on_facets(sample, self.facets)
        geometry = self.geometry
        uniform = sample.expression is None and not sample.per_cell
        if uniform or not anywhere(geometry.comm, self.shares < 1):
            return values
        return geometry.combine(geometry.facets[self.facets], (values.T * self.shares).T)

    def _converted(self, key: Key, values: np.ndarray) -> np.ndarray:
        """Convert values that the user gave by the key's twin, such as a head for a pressure."""
        if (twin := self.given.spelt[key.name].twin) is None:
            return values
        viscous = self.number(VISCOSITY) ** twin.viscosity if twin.viscosity else 1
        return values * (self.weight**twin.weight * viscous)

    def evened(self, values: np.ndarray) -> np.ndarray:
        """Replace nodal values by their mean on each facet where they dip to zero or below."""
        dips = (values <= 0).any(axis=1, keepdims=True)
        if (values != values[:, :1]).any():
            dips |= (values @ self._sampler.spaces.trace_at_points.T <= 0).any(axis=1)[:, None]
        return np.where(dips, self.facet_means(values)[:, None], values)

    def mean(self, values: np.ndarray) -> float:
        """Return the mean of nodal values over all `facets`."""
        areas = self.geometry.areas[self.facets]
        comm = self.geometry.comm
        return total(comm, areas * self.facet_means(values)) / total(comm, areas)

    def facet_means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of nodal values over each facet."""
        return np.einsum("fn...,n->f...", values, self._sampler.spaces.trace_basis.means)

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of a region's scalar coefficient over each cell."""
        spaces = self._sampler.spaces
        if values.shape[1] == 1:
            return values[:, 0]
        return values @ quadrature(spaces.dim, spaces.varying_degree)[1]

    def require(self, holds: np.ndarray, message: str) -> None:
        """Refuse a region, on all ranks, unless a mask of its cells is all true."""
        with together(self.geometry.comm):
            for cell in self.cells[~holds][:1]:
                raise InputError(
                    f"{message} near {place(self.geometry.corners[cell].mean(axis=0))}"
                )

    def uniform(self, number: float) -> np.ndarray:
        """Return a region's load that is the same everywhere."""
        return np.full((len(self.cells), self._sampler.spaces.pressure_basis.size), number)

    def check(self, name: str, values: np.ndarray, sign: str) -> None:
        """Refuse, on all ranks, values that are not "positive", or not "not negative"."""
        with together(self.geometry.comm):
            _check(name, values, sign)

    def _sample(self, key: Key) -> Sample:
        """Look up a key's value, at the site's time if it follows a schedule."""
        name = key.name if key.name in KEYS["fluid"] else f"{self.name}.{self.given.name(key)}"
        if key.name not in self.given:
            raise InputError(f"{name} is missing")
        value = self.given[key.name]
        time, since = self._clock
        multiplier = 1.0
        if key.timed and isinstance(value, Schedule):
            schedule = value
            with about(name):
                value = schedule._entry(time, True) if since is None else schedule._entry(since)
            if schedule.factor is not None:  # which is sampled as it is, so that one kernel serves
                multiplier, value = value, schedule.factor
        if key.unbounded and isinstance(value, float | np.ndarray):
            value = np.minimum(value, LARGEST_COEFFICIENT * (1 - 1e-9))
        sample = Sample(
            self._sampler.domain, name, value, shapes(key, self.geometry.dim), multiplier
        )
        if sample.timed and not key.timed:
            raise InputError(f"{name} cannot depend on time")
        return sample


def shapes(key: Key, dim: int) -> list[Shape]:
    """List the shapes that a key's value may have at a point."""
    choices: dict[str, list[Shape]] = {"vector": [(dim,)], "tensor": [(), (dim,), (dim, dim)]}
    return choices.get(key.shape, [()])


def _check(name: str, values: np.ndarray, sign: str | None) -> None:
    """Check the sign and the range of this rank's values, or of their eigenvalues if tensors."""
    if not values.size or sign is None:
        return
    if values.ndim == 4:
        skew = abs(values - values.swapaxes(2, 3)).max(axis=(2, 3))
        if (skew > 1e-12 * abs(values).max(axis=(2, 3))).any():
            raise InputError(f"{name} must be a symmetric tensor")
        name = f"every eigenvalue of {name}"
        values = np.linalg.eigvalsh(values)
    least = values.min()
    positive = sign == "positive"
    if least < 0 or (least == 0 and positive):
        rule = "must be positive" if positive else "must not be negative"
        raise InputError(f"{name} {rule}, but has the value {least:g}")
    if values.max() > LARGEST_COEFFICIENT or (least < SMALLEST_COEFFICIENT and positive):
        raise InputError(
            f"{name} must lie between {SMALLEST_COEFFICIENT} and {LARGEST_COEFFICIENT}"
        )
