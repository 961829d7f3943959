"""What to solve: regions, boundaries and a fluid, in SI or any other consistent units."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np

from dualporosity.domain import Domain, MeshSource, Name
from dualporosity.errors import InputError, about, suggestion
from dualporosity.limits import MAX_DEGREE

#: A number, a Constant, a UFL expression or Function on the domain's mesh, an array with an entry
#: for each cell of the mesh in its file's order, or a list of components. Sources and boundary
#: values may also depend on `Domain.time`, or be a `Schedule`.
Value = Any

CONDUIT_CONDITIONS = ("velocity", "traction", "pressure", "outflow_rate", "symmetry")
FRACTURE_CONDITIONS = ("fracture_pressure", "fracture_outflux")
MATRIX_CONDITIONS = ("matrix_pressure", "matrix_outflux")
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

    The time steps land on every change.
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


class _Settings:
    def given(self) -> dict[str, Value]:
        """Return the settings that are not left out."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return {key: v for key, v in values.items() if v is not None and v is not False}

    def _at_most_one(self, keys: Sequence[str]) -> list[str]:
        found = [key for key in keys if key in self.given()]
        if len(found) > 1:
            raise InputError(f"give only one of {' and '.join(found)}")
        return found


@dataclass(frozen=True, kw_only=True, eq=False)
class Conduit(_Settings):
    """A region of Stokes flow.

    Attributes:
        force: A force per unit volume.
        production_rate: A total rate, withdrawn evenly from the region: a well seen from above.
        wellbore_storage: The volume that the whole region gives up per unit drop in pressure.
    """

    force: Value = None
    production_rate: Value = None
    wellbore_storage: Value = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Reservoir(_Settings):
    """A region of fractured rock.

    Each continuum takes a permeability k, or a mobility κ = k/μ as in the paper. Either may be a
    scalar, the diagonal of a tensor, or a symmetric tensor.

    Attributes:
        shape_factor: σ, per unit area. The exchange is σκ_m (p^m - p), and may be zero.
        slip_coefficient: α. The friction on the interface is αμ/√k_f, or αμ/√κ_f for a mobility.
        fracture_source, matrix_source: Rates of injection per unit volume.
        fracture_storage, matrix_storage: Porosity times compressibility, for flow in time.
    """

    shape_factor: Value
    fracture_permeability: Value = None
    fracture_mobility: Value = None
    matrix_permeability: Value = None
    matrix_mobility: Value = None
    slip_coefficient: Value = 1.0
    fracture_source: Value = None
    matrix_source: Value = None
    fracture_storage: Value = None
    matrix_storage: Value = None

    def __post_init__(self) -> None:
        for name in ("fracture", "matrix"):
            if not self._at_most_one((f"{name}_permeability", f"{name}_mobility")):
                raise InputError(f"give {name}_permeability or {name}_mobility")


@dataclass(frozen=True, kw_only=True, eq=False)
class Boundary(_Settings):
    """The conditions on one boundary group. What is left out is closed: no slip, no flow.

    Attributes:
        velocity, traction: Vectors, on a conduit. The traction is (2με(u) - pI)n.
        pressure: The traction -pn.
        outflow_rate: A total rate out of a conduit, under whatever uniform pressure gives it.
        symmetry: No flow through a conduit's boundary, and no friction along it.
        fracture_pressure, matrix_pressure: Pressures in the rock.
        fracture_outflux, matrix_outflux: Outward rates per unit area.
    """

    velocity: Value = None
    traction: Value = None
    pressure: Value = None
    outflow_rate: Value = None
    symmetry: bool = False
    fracture_pressure: Value = None
    fracture_outflux: Value = None
    matrix_pressure: Value = None
    matrix_outflux: Value = None

    def __post_init__(self) -> None:
        for keys in (CONDUIT_CONDITIONS, FRACTURE_CONDITIONS, MATRIX_CONDITIONS):
            self._at_most_one(keys)


class Problem:
    """A dual-porosity-Stokes problem.

    Its attributes may be changed between solves, except for `domain`, `degree` and `thickness`.

    Args:
        mesh: A `Domain`, or anything that makes one.
        viscosity: The dynamic viscosity μ, a number or a Constant.
        regions: A `Conduit` or a `Reservoir` for each group of cells.
        boundaries: A `Boundary` for each group of boundary facets that is not closed.
        degree: The polynomial degree k of the velocity. The pressures have degree k - 1.
        density: The density ρ, which gives the conduits inertia in time.
        thickness: The thickness of a 2D model. All total rates, given and reported, are for it.
        penalty: "auto" raises the paper's penalty where it is too weak. "paper" never does.
        reference_density: Without a `density`, one for the Reynolds numbers alone.
    """

    def __init__(
        self,
        mesh: Domain | MeshSource,
        *,
        viscosity: Value,
        regions: Mapping[Name, Conduit | Reservoir],
        boundaries: Mapping[Name, Boundary] | None = None,
        degree: int = 2,
        density: Value = None,
        thickness: float = 1.0,
        penalty: str = "auto",
        reference_density: float | None = None,
    ) -> None:
        if not isinstance(degree, Integral) or not 1 <= int(degree) <= MAX_DEGREE:
            raise InputError(f"degree must be a whole number from 1 to {MAX_DEGREE}, not {degree}")
        conduits = [name for name, region in regions.items() if isinstance(region, Conduit)]
        self._domain: Domain = mesh if isinstance(mesh, Domain) else Domain(mesh, conduits=conduits)
        if not 0 < thickness < np.inf or (thickness != 1 and self._domain.cells.dim == 3):
            raise InputError("thickness must be positive, and is for 2D meshes only")
        self._degree: int = int(degree)
        self._thickness: float = float(thickness)
        self.viscosity: Value = viscosity
        self.density: Value = density
        if reference_density is not None and not 0 < reference_density < np.inf:
            raise InputError(f"reference_density must be positive, not {reference_density}")
        self.reference_density: float | None = reference_density
        self.penalty = penalty
        self.regions: dict[Name, Conduit | Reservoir] = dict(regions)
        self.boundaries: dict[Name, Boundary] = dict(boundaries or {})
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
    def thickness(self) -> float:
        """The thickness of a 2D model."""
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
            if not isinstance(region, Conduit | Reservoir):
                raise InputError(f"regions.{name} must be a Conduit or a Reservoir")
            with about(f"regions.{name}"):
                self.domain.region(name)
        for name, boundary in self.boundaries.items():
            if not isinstance(boundary, Boundary):
                raise InputError(f"boundaries.{name} must be a Boundary")
            with about(f"boundaries.{name}"):
                self.domain.boundary(name)

    def schedules(self) -> Iterator[Schedule]:
        """Yield every schedule among the sources and boundary values."""
        for settings in (*self.regions.values(), *self.boundaries.values()):
            yield from (v for v in settings.given().values() if isinstance(v, Schedule))
