"""The description of a problem: its regions, boundaries, macrofractures, wells, pipes and fluid.

These classes only hold and check what the user gives. `solve` and `Simulation` discretise them.
Units are stated in SI, but any consistent units serve. The keys of regions and boundaries are
declared by the terms in `physics/terms/`, from which `@settings` makes the classes' fields.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from dualporosity.attributes.attribute import Attribute
from dualporosity.base.limits import MAX_DEGREE
from dualporosity.domain import Domain, MeshSource, Name, is_map
from dualporosity.errors import InputError, about, suggestion
from dualporosity.mesh.layers import Axisymmetric
from dualporosity.mesh.shapes import Disc
from dualporosity.mesh.survey import Survey
from dualporosity.physics.catalogue import Settings, settings, terms_of
from dualporosity.physics.fields import CONDUIT, RESERVOIR
from dualporosity.physics.keys import Value
from dualporosity.physics.saturation import BOTTOM
from dualporosity.physics.term import ConditionKind
from dualporosity.physics.tracer import Tracer
from dualporosity.physics.user import UserTerm
from dualporosity.physics.well import Well

PENALTIES = ("auto", "paper")
#: The keys of a `Boundary` that a point of a pipe can take.
_POINT_KEYS = {"pressure", "head", "outflow_rate", "drain"}


def increasing_times(times: Sequence[float] | np.ndarray, what: str) -> list[float]:
    """Return times as floats, if they are finite and increasing. `what` names them in an error."""
    if getattr(getattr(times, "dtype", None), "kind", "") in ("M", "m"):
        raise InputError(
            f"{what} must be numbers of seconds. Convert dates, as in (dates - origin) / "
            'np.timedelta64(1, "s")'
        )
    try:
        values = list(map(float, times))
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a list of numbers") from None
    array = np.array(values)
    if not values or not np.isfinite(array).all():
        raise InputError(f"{what} must be one or more finite numbers")
    if len(disordered := np.flatnonzero(np.diff(array) <= 0)):
        earlier, later = values[disordered[0] : disordered[0] + 2]
        raise InputError(f"{what} are out of order: {later:g} comes after {earlier:g}")
    return values


class Schedule:
    """A source or a boundary value that is constant between given times, and jumps at them.

    A `Simulation` ends a time step at every jump. `read_schedule` makes one from a file.

    Parameters
    ----------
    times
        The times, in s and increasing, from which the values hold.
    values
        One value for each time, in the unit of the key that the schedule is given for. The last one
        holds for ever.
    factor
        A field that each value multiplies, such as a map of the share of the rain that reaches the
        aquifer. It may take any form that the key may. The values must then be numbers.

    Raises
    ------
    InputError
        If the times are not finite and increasing, or differ in number from the values.

    Examples
    --------
    Pump for an hour, and then shut the well in:

    >>> well = Conduit(production_rate=Schedule([0, 3600], [1e-3, 0]))

    Let a share of the daily rain in, which is given cell by cell:

    >>> recharge = Schedule(86400 * np.arange(365), rain, factor=shares)
    """

    def __init__(
        self,
        times: Sequence[float] | np.ndarray,
        values: Sequence[Value] | np.ndarray,
        factor: Value = None,
    ) -> None:
        self.times = increasing_times(times, "a schedule's times")
        self.values: list[Value]
        if isinstance(values, np.ndarray) and values.ndim == 1:
            self.values = values.tolist()
        else:
            self.values = list(values)
        self.factor = factor
        if len(self.times) != len(self.values):
            raise InputError(f"a schedule has {len(times)} times but {len(values)} values")
        if isinstance(factor, Schedule):
            raise InputError("a schedule's factor cannot be another schedule")
        if factor is not None:
            kinds = set(map(type, self.values))
            if not all(issubclass(kind, Real) for kind in kinds):
                raise InputError("a schedule that has a factor needs a single number for each time")

    def at(self, time: float, before: bool = False) -> Value:
        """Return the value at a time, times any factor.

        Parameters
        ----------
        time
            The time, in s.
        before
            At a jump, whether to return the earlier value. The first time has only the later one.

        Raises
        ------
        InputError
            If the time is before the schedule's first.
        """
        value = self._entry(time, before)
        return value if self.factor is None else _product(value, self.factor)

    def _entry(self, time: float, before: bool = False) -> Value:
        """Return the one of `values` that holds at a time."""
        if time < self.times[0]:
            raise InputError(
                f"its schedule starts at {self.times[0]:g}, and has no value for {time:g}"
            )
        bisect = bisect_left if before else bisect_right
        return self.values[max(bisect(self.times, time) - 1, 0)]


def _product(number: float, factor: Value) -> Value:
    if isinstance(factor, list | tuple):
        return [_product(number, part) for part in factor]
    if isinstance(factor, Real | np.ndarray | Expr):
        return number * factor
    if isinstance(factor, Attribute):
        return factor._times(number)
    raise InputError(
        f"a schedule's factor must be a number, an array or a UFL expression, not {factor!r:.60}"
    )


@settings(CONDUIT)
class Conduit(Settings):
    """A region of free flow, such as a meshed well or cave, by the Stokes equations.

    With `convection`, they are the Navier-Stokes equations. The settings are keywords, and are
    listed last. `Conduit()` needs none.

    Raises
    ------
    InputError
        If a setting is missing or contradicts another. Values are checked by the solvers.

    Examples
    --------
    >>> well = Conduit(production_rate=1e-3, wellbore_storage=1e-8)
    """


@settings(RESERVOIR)
class Reservoir(Settings):
    """A region of fractured rock: two overlapping continua, the fractures and the matrix.

    Each obeys Darcy's law, and they exchange fluid in proportion to their difference in pressure.
    Each takes a permeability, a conductivity or a mobility, and in time also a storage. The
    settings are keywords, and are listed last.

    Raises
    ------
    InputError
        If a setting is missing or contradicts another. Values are checked by the solvers.

    Examples
    --------
    >>> rock = Reservoir(fracture_permeability=1e-13, matrix_permeability=1e-16, shape_factor=1)
    """


@settings("darcy")
class Darcy(Settings):
    """A region of rock with a single porosity, which obeys Darcy's law.

    In boundary conditions, initial values and results it counts as fractures. It takes a
    permeability, a conductivity or a mobility, and in time also a storage. The settings are
    keywords, and are listed last.

    Raises
    ------
    InputError
        If a setting is missing or contradicts another. Values are checked by the solvers.

    Examples
    --------
    >>> sand = Darcy(permeability=1e-12, storage=1e-9)
    """


Region: TypeAlias = Conduit | Reservoir | Darcy


@settings("boundary")
class Boundary(Settings):
    """The conditions on one boundary group, or at one point of a `Pipe`.

    Each continuum takes at most one condition. One that has none is closed: no slip in a conduit,
    and no flow in the rock. The settings are keywords, and are listed last.

    Raises
    ------
    InputError
        If a setting is missing or contradicts another. Values are checked by the solvers.

    Examples
    --------
    >>> outlet = Boundary(pressure=1e7)
    >>> far_field = Boundary(fracture_pressure=2e7, matrix_pressure=2e7)
    """


@settings("macrofracture")
class Macrofracture(Settings):
    """A single fracture, or a network of them, on a group of facets inside the rock.

    Fluid flows along it and across it. It exchanges with the rock's fractures, and is closed to
    the matrix. The settings are keywords, and are listed last. Each may vary along it.

    Raises
    ------
    InputError
        If a setting is missing or contradicts another. Values are checked by the solvers.

    Examples
    --------
    >>> propped = Macrofracture(aperture=5e-3, permeability=1e-11)
    >>> gouge = Macrofracture(aperture=0.2, permeability=1e-19)
    """


@dataclass(frozen=True, kw_only=True, eq=False)
class Pipe:
    """A well or a cave that is too thin to mesh: a path, or a network of points and links.

    It carries one-dimensional flow with friction, and exchanges fluid with the fractures along its
    length. The mesh need not follow it.

    Each of `diameter`, `roughness`, `skin` and `cased` is one value, a list with one for each link,
    or a mapping from each point to its value, of which a link takes the mean of its two ends.

    Parameters
    ----------
    path
        The coordinates, in m, of the corners of a polyline. Its ends are called "start" and "end".
    points, links
        In place of `path`: the coordinates of a network's points, in m, and for each link the
        numbers of its two points, counted from 1.
    ids
        A number or a word for each point. `links` and `at` then use these, and not the points'
        numbers.
    diameter, roughness
        The diameter, and the roughness of the wall, in m.
    length
        The length of each link for its friction, in m, where that is not the distance between its
        points: for example that of a steep passage in a 2D model.
    skin
        The skin factor, which has no unit.
    cased
        Whether a link is cased, and so exchanges nothing with the rock.
    at
        For some points, a `Boundary` with a `pressure`, a `head` or an `outflow_rate`. With
        `drain`, a pressure only takes water out. A point whose `Boundary` is empty is closed, like
        any other, but the results list it.
    dispersivity
        For tracers: the dispersivity along the pipe, in m.
    stagnant_fraction, stagnant_rate
        For tracers: the share of its volume that lies in pools and eddies, below 1, and the rate
        in 1/s at which their concentration relaxes to that of the stream. These two, and the
        dispersivity, take the same forms as the diameter.

    Raises
    ------
    InputError
        If the geometry or a value is wrong, or `at` has an unknown point or another condition.

    Examples
    --------
    >>> path = [[0, 20, 20], [2000, 20, 20]]
    >>> well = Pipe(path=path, diameter=0.12, at={"start": Boundary(pressure=-1e5)})
    """

    path: ArrayLike | None = None
    points: ArrayLike | None = None
    links: ArrayLike | None = None
    ids: Sequence[Name] | np.ndarray | None = None
    diameter: Value
    roughness: Value = 0.0
    skin: Value = 0.0
    cased: Value = False
    length: ArrayLike | None = None
    at: Mapping[Name, Boundary] = field(default_factory=dict)
    dispersivity: Value = 0.0
    stagnant_fraction: Value = 0.0
    stagnant_rate: Value = 0.0

    def __post_init__(self) -> None:
        if self.path is None:
            is_valid = self.points is not None and self.links is not None
        else:
            is_valid = self.points is None and self.links is None
        if not is_valid:
            raise InputError("give either path, or both points and links")
        self._values()
        self._flow_lengths()
        self._listed()
        self._tracer_values()

    @cached_property
    def _survey(self) -> Survey:
        points: Value = self.points if self.path is None else self.path
        return Survey(points, self.links, self.ids)

    def _values(self) -> dict[str, np.ndarray]:
        """Check the values, and return those of the links that the survey keeps."""
        return self._survey.link_values(
            diameter=self.diameter, roughness=self.roughness, skin=self.skin, cased=self.cased
        )

    def _flow_lengths(self) -> np.ndarray:
        """Check any `length`, and return that of each link that the survey keeps."""
        survey = self._survey
        if self.length is None:
            return np.linalg.norm(np.diff(survey.points[survey.links], axis=1)[:, 0], axis=1)
        given = np.asarray(self.length)
        is_valid = given.shape == (survey.link_count,) and given.dtype.kind in "fiu"
        if not is_valid or not (np.isfinite(given) & (given > 0)).all():
            raise InputError(f"length must list a positive number for {survey.link_count} links")
        return given[survey.kept].astype(float)

    def _tracer_values(self) -> dict[str, np.ndarray]:
        """Check the values that tracers need, and return those of the links that are kept."""
        values = {}
        for name in ("dispersivity", "stagnant_fraction", "stagnant_rate"):
            values[name] = self._survey.by_link(name, getattr(self, name))
            if not (np.isfinite(values[name]) & (values[name] >= 0)).all():
                raise InputError(f"{name} must be finite, and not negative")
        if (values["stagnant_fraction"] >= 1).any():
            raise InputError("stagnant_fraction is a share of the volume, and must be below 1")
        return values

    def _listed(self) -> dict[str, tuple[int, Boundary]]:
        """Check the conditions, and return the points that the results list, by their names."""
        survey = self._survey
        ends = {} if self.path is None else {"start": 0, "end": len(survey.points) - 1}
        listed = {name: (point, Boundary()) for name, point in ends.items()}
        taken: dict[int, Name] = {}
        for name, condition in self.at.items():
            with about(f"at.{name}"):
                point = survey.point(name, ends)
                if not isinstance(condition, Boundary) or condition.given().keys() - _POINT_KEYS:
                    raise InputError("a point takes a Boundary with pressure, head or outflow_rate")
                if condition.drain and not {"pressure", "head"} & condition.given().keys():
                    raise InputError("drain needs the pressure or the head at which water leaves")
                other = taken.setdefault(survey.station[point], name) if condition.given() else name
                if other is not name:
                    raise InputError(f"it is at the same place as {other}, which has a condition")
            listed[str(name)] = point, condition
        return listed


class Problem:
    """A problem of flow in conduits and fractured rock, for `solve`, `Solver` or `Simulation`.

    The parameters are also attributes, with `domain` for the mesh. They may be changed between
    solves, except for `domain`, `degree`, `thickness` and `axisymmetric`. Making a problem is
    collective.

    Parameters
    ----------
    mesh
        A `Domain`, or anything that makes one, such as a Gmsh file or a Firedrake mesh.
    viscosity
        The dynamic viscosity μ, in Pa s: a number or a Constant.
    regions
        A `Conduit`, a `Reservoir` or a `Darcy` for each group of cells, by its name or its tag.
    boundaries
        A `Boundary` for each group of boundary facets that is not closed.
    degree
        The polynomial degree k of the velocity. The pressures have degree k - 1. The default is 2,
        or that of a `Disc` or of `Axisymmetric` layers.
    density
        The density ρ, in kg/m³. It converts heads, and gives the conduits inertia in time.
    thickness
        The thickness of a 2D model, in m, by default 1. All total rates are for this thickness. It
        may be a field, given like a permeability, that varies in the rock. It must then be the same
        in all conduits and constant in time, and the mesh cannot be a `Disc`.
    penalty
        The rule for the conduits' interior penalty. "auto" raises the paper's value where that is
        too weak, and "paper" never does.
    reference_density
        Without a `density`, a density in kg/m³ that serves for the Reynolds numbers alone.
    terms
        A `UserTerm` for each form to add to the equations.
    pipes
        A `Pipe` for each name.
    wells
        A `Well` for each name.
    macrofractures
        A `Macrofracture` for some groups of facets inside the rock, by their names or their tags.
    sections
        For some groups of facets inside the mesh, a direction such as [1, 0]. The results give the
        flow through each, which is positive along that direction.
    axisymmetric
        Whether a 2D mesh is in r and z, as `Axisymmetric` layers always are. It may then have only
        rock, and one well on its axis. The mesh must have a boundary along that well's screen.
    tracers
        A `Tracer` for each name. A `Simulation` moves them, and steady solves ignore them.

    Raises
    ------
    InputError
        If the mesh cannot be made or lacks a group that is named, or an argument is wrong. The
        values in regions and boundaries are checked when the problem is solved.

    Examples
    --------
    >>> rock = Reservoir(fracture_mobility=1e-1, matrix_mobility=1e-5, shape_factor=0.9)
    >>> problem = Problem(
    ...     "horizontal.geo",
    ...     viscosity=1e-3,
    ...     regions={"conduit": Conduit(), "reservoir": rock},
    ...     boundaries={
    ...         "outlet": Boundary(pressure=0),
    ...         "farfield": Boundary(fracture_pressure=1e4, matrix_pressure=5e4),
    ...     },
    ... )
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
        wells: Mapping[str, Well] | None = None,
        macrofractures: Mapping[Name, Macrofracture] | None = None,
        sections: Mapping[Name, ArrayLike] | None = None,
        axisymmetric: bool = False,
        tracers: Mapping[str, Tracer] | None = None,
    ) -> None:
        self._degree: int = _checked_degree(degree, mesh)
        conduits = [name for name, region in regions.items() if isinstance(region, Conduit)]
        if isinstance(mesh, Disc):
            mesh = replace(mesh, degree=self._degree, skin=_skin(regions, mesh.skin))
        if isinstance(mesh, Axisymmetric):
            mesh = _around_well(replace(mesh, degree=self._degree), wells or {})
        if is_map(mesh):
            exclusive, faults = _with_conditions(boundaries or {})
            inside = [*faults, *(sections or {})]
            sites = (wells or {}).values(), (pipes or {}).values()
            mesh = mesh._serving(*sites, exclusive, inside, macrofractures or {}, conduits)
        self._domain: Domain = mesh if isinstance(mesh, Domain) else Domain(mesh, conduits=conduits)
        self._has_thickness: bool = thickness is not None and self._domain.cells.dim == 2
        self._thickness: Value = _checked_thickness(thickness, self._domain.cells.dim)
        self._axisymmetric = bool(axisymmetric) or self._domain.layers is not None
        is_section = self._domain.cells.dim == 2 and self._domain.disc is None
        if self._axisymmetric and (thickness is not None or not is_section):
            raise InputError("an axisymmetric model needs a 2D mesh in r and z, and no thickness")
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
        self.wells: dict[str, Well] = dict(wells or {})
        self.macrofractures: dict[Name, Macrofracture] = dict(macrofractures or {})
        self.sections: dict[Name, ArrayLike] = dict(sections or {})
        self.tracers: dict[str, Tracer] = dict(tracers or {})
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
    def axisymmetric(self) -> bool:
        """Whether the mesh is in r and z."""
        return self._axisymmetric

    @property
    def penalty(self) -> str:
        """The rule for the conduits' interior penalty: "auto" or "paper"."""
        return self._penalty

    @penalty.setter
    def penalty(self, name: str) -> None:
        if str(name).lower() not in PENALTIES:
            raise InputError(f"there is no penalty '{name}'. {suggestion(name, PENALTIES)}")
        self._penalty = name.lower()

    def check_names(self) -> None:
        """Check the names and the classes of all parts of the problem.

        Raises
        ------
        InputError
            If the mesh lacks a group that is named, or an entry is of the wrong class.
        """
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
        for name, macrofracture in self.macrofractures.items():
            if not isinstance(macrofracture, Macrofracture):
                raise InputError(f"macrofractures.{name} must be a Macrofracture")
            with about(f"macrofractures.{name}"):
                self.domain.boundary(name)
        for name, pipe in self.pipes.items():
            if not isinstance(pipe, Pipe):
                raise InputError(f"pipes.{name} must be a Pipe")
        for name, well in self.wells.items():
            if not isinstance(well, Well):
                raise InputError(f"wells.{name} must be a Well")
            if self.axisymmetric and well.at is not None:
                raise InputError(
                    f"wells.{name}: in r and z the well is on the axis, so leave out at"
                )
            if not self.axisymmetric and well.at is None:
                raise InputError(f"wells.{name}: the key at is missing")
        if self.axisymmetric and (self.wells or self.domain.layers):
            check_one_well(self.wells)
        for name in self.sections:
            with about(f"sections.{name}"):
                self.domain.boundary(name)
        for name, tracer in self.tracers.items():
            if not isinstance(tracer, Tracer):
                raise InputError(f"tracers.{name} must be a Tracer")
        self._check_terms()

    def _check_terms(self) -> None:
        is_sequence = isinstance(self.terms, list | tuple)
        if not is_sequence or not all(isinstance(term, UserTerm) for term in self.terms):
            raise InputError("terms must be a list, with a UserTerm around each function")
        for term in self.terms:
            with about(f"terms.{term.name}"):
                if term.region is not None:
                    self.domain.region(term.region)
                if term.boundary is not None:
                    self.domain.boundary(term.boundary)

    def _varied(self, **values: Value) -> "Problem":
        """Return a shallow copy with other attributes. A disc or layers follow their well."""
        other = copy(self)
        vars(other).update(values)
        if values and (layers := self.domain.layers):
            other._domain = self.domain._with_layers(_around_well(layers, other.wells))
        elif values:
            other._domain = self.domain._with_skin(_skin(other.regions, 0.0))
        return other

    @property
    def _has_water_table(self) -> bool:
        """Whether any region is unconfined."""
        return any(BOTTOM.name in region.given() for region in self.regions.values())

    def _has_twins(self) -> bool:
        """Tell whether any setting is in terms of heads, such as a conductivity or a bottom."""
        return self._has_water_table or any(each._has_twins() for each in self._tables())

    def _tables(self) -> list[Settings]:
        """Return the settings of all groups of the mesh, and of the pipes' points and the wells."""
        points = (each for pipe in self.pipes.values() for each in pipe.at.values())
        groups = [*self.regions.values(), *self.boundaries.values(), *self.macrofractures.values()]
        return [*groups, *points, *self.wells.values()]

    def schedules(self) -> Iterator[Schedule]:
        """Yield every schedule among the sources and boundary values."""
        for table in self._tables():
            yield from (value for value in table.given().values() if isinstance(value, Schedule))

    def _changes(self) -> list[float]:
        """Return the times at which a schedule changes, in order."""
        return sorted({time for each in self.schedules() for time in each.times[1:]})


def _with_conditions(boundaries: Mapping[Name, Boundary]) -> tuple[list[Name], list[Name]]:
    """Return the boundaries that have any condition, and those of them that are faults."""
    conditions = {
        name: [term.condition for term in terms_of("boundary", boundary._for_terms())]
        for name, boundary in boundaries.items()
        if isinstance(boundary, Boundary) and boundary.given()
    }
    return [*conditions], [name for name, own in conditions.items() if ConditionKind.CUT in own]


def _checked_degree(degree: int | None, mesh: Domain | MeshSource) -> int:
    """Return the degree that was given, or else that of a disc or of layers, or else 2."""
    if degree is None:
        shape = (mesh.disc or mesh.layers) if isinstance(mesh, Domain) else mesh
        degree = shape.degree if isinstance(shape, Disc | Axisymmetric) else 2
    if not isinstance(degree, Integral) or not 1 <= int(degree) <= MAX_DEGREE:
        raise InputError(f"degree must be a whole number from 1 to {MAX_DEGREE}, not {degree}")
    return int(degree)


def _checked_thickness(thickness: Value, dim: int) -> Value:
    """Check a thickness that is a number. A field is checked where it is sampled."""
    if thickness is None:
        return 1.0
    is_number = isinstance(thickness, Real)
    is_allowed = dim == 2 or (is_number and thickness == 1)
    if not is_allowed or (is_number and not 0 < thickness < np.inf):
        raise InputError("thickness must be positive, and is for 2D meshes only")
    return float(thickness) if is_number else thickness


def check_one_well(wells: Mapping[str, object]) -> None:
    """Refuse an axisymmetric model that has no well, or several."""
    if len(wells) != 1:
        found = (
            f"there are {len(wells)}: {', '.join(map(str, wells)):.200}" if wells else "it has none"
        )
        raise InputError(
            f"an axisymmetric model needs exactly one well, on its axis, but {found}. Give an "
            "observation well as a probe"
        )


def well_shape(wells: Mapping[str, Well]) -> tuple[float, tuple[float, float] | None, float]:
    """Return what the mesh in r and z follows: the well's radius, screen and any negative skin."""
    check_one_well(wells)
    ((name, well),) = wells.items()
    if not isinstance(well, Well):
        raise InputError(f"wells.{name} must be a Well")
    try:
        radius, skin = float(well.radius), 0.0 if well.skin is None else float(well.skin)
    except (TypeError, ValueError):
        raise InputError(f"wells.{name}: its radius and its skin must be single numbers") from None
    screen = None if well.screen is None else (float(min(well.screen)), float(max(well.screen)))
    return radius, screen, min(skin, 0.0)


def _around_well(layers: Axisymmetric, wells: Mapping[str, Well]) -> Axisymmetric:
    radius, screen, skin = well_shape(wells)
    with about(f"wells.{next(iter(wells))}"):
        return replace(layers, well_radius=radius, screen=screen, skin=skin)


def _skin(regions: Mapping[Name, Region], default: float) -> float:
    """Return the skin factor of the first conduit that has one, which a disc's mesh depends on."""
    for name, region in regions.items():
        if isinstance(region, Conduit) and region.skin is not None:
            try:
                return float(region.skin)
            except (TypeError, ValueError):
                raise InputError(f"regions.{name}.skin must be a single number") from None
    return default
