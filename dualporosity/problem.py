"""What to solve: regions, boundaries and a fluid, in SI or any other consistent units."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dualporosity.base.limits import MAX_DEGREE
from dualporosity.domain import Domain, MeshSource, Name
from dualporosity.errors import InputError, about, suggestion
from dualporosity.mesh.shapes import Disc
from dualporosity.mesh.survey import Survey
from dualporosity.physics.catalogue import Settings, settings
from dualporosity.physics.keys import Value
from dualporosity.physics.user import UserTerm

PENALTIES = ("auto", "paper")


def increasing_times(times: Sequence[float], what: str) -> list[float]:
    """Check that times are finite and in order."""
    try:
        values = [float(time) for time in times]
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a list of numbers") from None
    if not values or not np.isfinite(values).all():
        raise InputError(f"{what} must be one or more finite numbers")
    for earlier, later in zip(values, values[1:], strict=False):
        if later <= earlier:
            raise InputError(f"{what} are out of order: {later:g} comes after {earlier:g}")
    return values


class Schedule:
    """A value that jumps: `values[i]` holds from `times[i]` until the next time.

    Time steps end at every change.
    """

    def __init__(self, times: Sequence[float], values: Sequence[Value]) -> None:
        self.times, self.values = increasing_times(times, "a schedule's times"), list(values)
        if len(self.times) != len(self.values):
            raise InputError(f"a schedule has {len(times)} times but {len(values)} values")

    def at(self, time: float, before: bool = False) -> Value:
        """Return the value just after a time, or just before it unless the schedule starts then."""
        if time < self.times[0]:
            raise InputError(
                f"its schedule starts at {self.times[0]:g}, and has no value for {time:g}"
            )
        return self.values[max((bisect_left if before else bisect_right)(self.times, time) - 1, 0)]


@settings("conduit")
class Conduit(Settings):
    """A region of Stokes flow."""


@settings("reservoir")
class Reservoir(Settings):
    """A region of fractured rock. Each continuum takes a permeability or a mobility."""


@settings("darcy")
class Darcy(Settings):
    """A region of rock with one porosity. In conditions and results it counts as fractures."""


Region: TypeAlias = Conduit | Reservoir | Darcy


@settings("boundary")
class Boundary(Settings):
    """The conditions on one boundary group. What is left out is closed: no slip, no flow."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Pipe:
    """A well or a cave that is too thin to mesh: a path, or a network of points and links.

    Attributes:
        path: The corners of a polyline, whose ends are called "start" and "end".
        points, links: In its place, coordinates, and pairs of their numbers from 1.
        ids: A number or a word for each point. `links` and `at` then use these, and not the
            points' numbers.
        diameter, roughness, skin, cased: One value, a list with one for each link, or a mapping
            from each point to its value, of which a link takes the mean of its two ends. A cased
            link exchanges nothing with the rock.
        at: For some points, a `Boundary` with a pressure, a head or an outflow_rate. One with none
            is closed, like any other point, but the results list it.
    """

    path: ArrayLike | None = None
    points: ArrayLike | None = None
    links: ArrayLike | None = None
    ids: Sequence[Name] | np.ndarray | None = None
    diameter: Value
    roughness: Value = 0.0
    skin: Value = 0.0
    cased: Value = False
    at: Mapping[Name, Boundary] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if [self.points is None, self.links is None] != [self.path is not None] * 2:
            raise InputError("give either path, or both points and links")
        self._values()
        self._listed()

    @cached_property
    def _survey(self) -> Survey:
        points: Value = self.points if self.path is None else self.path
        return Survey(points, self.links, self.ids)

    def _values(self) -> dict[str, np.ndarray]:
        """Check the values, and return those of the links that the survey keeps."""
        return self._survey.link_values(
            diameter=self.diameter, roughness=self.roughness, skin=self.skin, cased=self.cased
        )

    def _listed(self) -> dict[str, tuple[int, Boundary]]:
        """Check the conditions, and return the points that the results list, by their names."""
        survey = self._survey
        ends = {} if self.path is None else {"start": 0, "end": len(survey.points) - 1}
        listed = {name: (point, Boundary()) for name, point in ends.items()}
        taken: dict[int, Name] = {}
        for name, condition in self.at.items():
            with about(f"at.{name}"):
                point = survey.point(name, ends)
                keys = condition.given() if isinstance(condition, Boundary) else {"": None}
                if keys.keys() - {"pressure", "head", "outflow_rate"}:
                    raise InputError("a point takes a Boundary with pressure, head or outflow_rate")
                if keys and (other := taken.setdefault(survey.station[point], name)) is not name:
                    raise InputError(f"it is at the same place as {other}, which has a condition")
            listed[str(name)] = point, condition
        return listed


class Problem:
    """A dual-porosity-Stokes problem.

    Its attributes may be changed between solves, except for `domain`, `degree` and `thickness`.

    Args:
        mesh: A `Domain`, or anything that makes one.
        viscosity: The dynamic viscosity μ, a number or a Constant.
        regions: A `Conduit`, a `Reservoir` or a `Darcy` for each group of cells.
        boundaries: A `Boundary` for each group of boundary facets that is not closed.
        degree: The polynomial degree k of the velocity. The pressures have degree k - 1. The
            default is 2, or a `Disc`'s own.
        density: The density ρ, which converts heads, and gives the conduits inertia in time.
        thickness: That of a 2D model, by default 1. All total rates are for it.
        penalty: "auto" raises the paper's penalty where it is too weak. "paper" never does.
        reference_density: Without a `density`, one for the Reynolds numbers alone.
        terms: A `UserTerm` for each form to add to the equations.
        pipes: A `Pipe` for each name.
    """

    def __init__(
        self,
        mesh: Domain | MeshSource,
        *,
        viscosity: Value,
        regions: Mapping[Name, Region],
        boundaries: Mapping[Name, Boundary] | None = None,
        degree: int | None = None,
        density: Value = None,
        thickness: Value = None,
        penalty: str = "auto",
        reference_density: float | None = None,
        terms: Iterable[UserTerm] = (),
        pipes: Mapping[str, Pipe] | None = None,
    ) -> None:
        if degree is None:
            disc = mesh.disc if isinstance(mesh, Domain) else mesh
            degree = disc.degree if isinstance(disc, Disc) else 2
        if not isinstance(degree, Integral) or not 1 <= int(degree) <= MAX_DEGREE:
            raise InputError(f"degree must be a whole number from 1 to {MAX_DEGREE}, not {degree}")
        conduits = [name for name, region in regions.items() if isinstance(region, Conduit)]
        if isinstance(mesh, Disc):
            mesh = replace(mesh, degree=int(degree), skin=_skin(regions, mesh.skin))
        self._domain: Domain = mesh if isinstance(mesh, Domain) else Domain(mesh, conduits=conduits)
        self._has_thickness: bool = thickness is not None and self._domain.cells.dim == 2
        self._degree: int = int(degree)
        self._thickness: Value = _checked_thickness(thickness, self._domain.cells.dim)
        self.viscosity: Value = viscosity
        self.density: Value = density
        if reference_density is not None and not 0 < reference_density < np.inf:
            raise InputError(f"reference_density must be positive, not {reference_density}")
        self.reference_density: float | None = reference_density
        self.penalty = penalty
        self.regions: dict[Name, Region] = dict(regions)
        self.boundaries: dict[Name, Boundary] = dict(boundaries or {})
        self.terms: list[UserTerm] = list(terms) if isinstance(terms, Iterable) else terms
        self.pipes: dict[str, Pipe] = dict(pipes or {})
        self.check_names()

    @property
    def domain(self) -> Domain:
        """The mesh with its groups."""
        return self._domain

    @property
    def degree(self) -> int:
        """The polynomial degree of the velocity."""
        return self._degree

    @property
    def thickness(self) -> Value:
        """The thickness of a 2D model, in m: a number, or the field that was given."""
        return self._thickness

    @property
    def penalty(self) -> str:
        """The rule for the conduits' penalty."""
        return self._penalty

    @penalty.setter
    def penalty(self, name: str) -> None:
        if str(name).lower() not in PENALTIES:
            raise InputError(f"there is no penalty '{name}'. {suggestion(name, PENALTIES)}")
        self._penalty = name.lower()

    def check_names(self) -> None:
        """Refuse a name that the mesh lacks, or an entry of the wrong class."""
        for name, region in self.regions.items():
            if not isinstance(region, Region):
                raise InputError(f"regions.{name} must be a Conduit or a Reservoir, or a Darcy")
            with about(f"regions.{name}"):
                self.domain.region(name)
        for name, boundary in self.boundaries.items():
            if not isinstance(boundary, Boundary):
                raise InputError(f"boundaries.{name} must be a Boundary")
            with about(f"boundaries.{name}"):
                self.domain.boundary(name)
        for name, pipe in self.pipes.items():
            if not isinstance(pipe, Pipe):
                raise InputError(f"pipes.{name} must be a Pipe")
        listed = isinstance(self.terms, list | tuple)
        if not listed or not all(isinstance(term, UserTerm) for term in self.terms):
            raise InputError("terms must be a list, with a UserTerm around each function")
        for term in self.terms:
            with about(f"terms.{term.name}"):
                if term.region is not None:
                    self.domain.region(term.region)
                if term.boundary is not None:
                    self.domain.boundary(term.boundary)

    def _varied(self, **values: Value) -> "Problem":
        """Return a copy with some other attributes."""
        other = copy(self)
        vars(other).update(values)
        other._domain = self.domain._with_skin(_skin(other.regions, 0.0)) if values else self.domain
        return other

    def _has_twins(self) -> bool:
        return any(each._has_twins() for each in self._tables())

    def _tables(self) -> list[Settings]:
        points = (each for pipe in self.pipes.values() for each in pipe.at.values())
        return [*self.regions.values(), *self.boundaries.values(), *points]

    def schedules(self) -> Iterator[Schedule]:
        """Yield every schedule among the sources and boundary values."""
        for table in self._tables():
            yield from (v for v in table.given().values() if isinstance(v, Schedule))

    def _changes(self) -> list[float]:
        """Return the times at which a schedule changes, in order."""
        return sorted({time for each in self.schedules() for time in each.times[1:]})


def _checked_thickness(thickness: Value, dim: int) -> Value:
    """Check a thickness that is a number. A field is checked where it is sampled."""
    if thickness is None:
        return 1.0
    is_number = isinstance(thickness, Real)
    is_allowed = dim == 2 or (is_number and thickness == 1)
    if not is_allowed or (is_number and not 0 < thickness < np.inf):
        raise InputError("thickness must be positive, and is for 2D meshes only")
    return float(thickness) if is_number else thickness


def _skin(regions: Mapping[Name, Region], default: float) -> float:
    for name, region in regions.items():
        if isinstance(region, Conduit) and region.skin is not None:
            try:
                return float(region.skin)
            except (TypeError, ValueError):
                raise InputError(f"regions.{name}.skin must be a single number") from None
    return default
