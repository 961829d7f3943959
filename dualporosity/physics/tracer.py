"""`Tracer` and `Release`, the public descriptions of a solute and of how it enters the water."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral

from dualporosity.base.limits import MAX_DEGREE
from dualporosity.errors import InputError
from dualporosity.physics.keys import Value

#: The default for the error allowed in a tracer's step, relative to its concentrations.
TOLERANCE = 1e-3


@dataclass(frozen=True, kw_only=True, eq=False)
class Release:
    """How a tracer enters at one place: with the water that enters there, or as a mass at once.

    Parameters
    ----------
    concentration
        The concentration of the water that enters, in kg/m³: a number, or a `Schedule` of numbers.
    mass
        A mass in kg. On a boundary it enters with the inflow, and in a region it is spread evenly
        through the mobile water.
    time
        The time at which the mass is released, in s. The default is the start of the run. A report
        at that very time shows the state just before.

    Raises
    ------
    InputError
        If there is neither a concentration nor a mass, or a value is wrong.

    Examples
    --------
    >>> pulse = Release(concentration=Schedule([0, 3600], [1e-3, 0]))
    >>> dye = Release(mass=2, time=7 * 3600)
    """

    concentration: Value = None
    mass: Value = None
    time: Value = None

    def __post_init__(self) -> None:
        if self.concentration is None and self.mass is None:
            raise InputError("give a concentration or a mass")
        if self.mass is None and self.time is not None:
            raise InputError("time goes with a mass. Let a concentration follow a schedule")
        if hasattr(self.concentration, "times"):
            if self.concentration.factor is not None:
                raise InputError("the schedule of a concentration cannot have a factor")
            for value in self.concentration.values:
                _check_number("concentration", value)
        elif self.concentration is not None:
            _check_number("concentration", self.concentration)
        if self.mass is not None:
            _check_number("mass", self.mass)
        if self.time is not None:
            _check_number("time", self.time, least=-math.inf)


@dataclass(frozen=True, kw_only=True, eq=False)
class Tracer:
    """A solute that the water carries, and that does not change the flow.

    A `Simulation` moves it through all that holds water. The rock needs its porosities for that.
    Water that enters where `at` gives no concentration is clean.

    Parameters
    ----------
    initial
        The concentration in all water at the start, in kg/m³. It may be a field.
    diffusion
        The coefficient of diffusion in the mobile water, in m²/s.
    matrix_diffusion
        The same in the matrix's pores. It carries the tracer into slabs or spheres. The
        concentration of a lumped matrix relaxes at the rate `shape_factor` times this.
    half_life
        The time in which half of the tracer decays, dissolved or sorbed, in s.
    retardation
        The dissolved and the sorbed mass over the dissolved mass, in the rock's fractures and its
        matrix. It may be a field. Conduits, pipes, wells and macrofractures do not sorb.
    at
        A `Release` for some places: a boundary, a well, a region (whose sources then have the
        concentration), or a pipe's point as "<pipe>.<point>".
    degree
        The polynomial degree of the concentration. The default is the problem's.
    tolerance
        The error allowed in a step in time, relative to the concentrations.

    Raises
    ------
    InputError
        If a value is wrong. Fields and places are checked by the `Simulation`.

    Examples
    --------
    >>> dye = Tracer(half_life=30 * 86400, at={"cave.7": Release(mass=2, time=7 * 3600)})
    >>> salt = Tracer(diffusion=1e-9, at={"xmin": Release(concentration=1)})
    """

    initial: Value = 0.0
    diffusion: Value = 0.0
    matrix_diffusion: Value = 0.0
    half_life: Value = None
    retardation: Value = 1.0
    at: Mapping[str | int, Release] = field(default_factory=dict)
    degree: int | None = None
    tolerance: float = TOLERANCE

    def __post_init__(self) -> None:
        _check_number("diffusion", self.diffusion)
        _check_number("matrix_diffusion", self.matrix_diffusion)
        if self.half_life is not None and not _check_number("half_life", self.half_life):
            raise InputError("half_life must be positive. Leave it out for a stable tracer")
        if not 0 < _check_number("tolerance", self.tolerance) < 1:
            raise InputError(f"tolerance must lie between 0 and 1, not {self.tolerance:g}")
        is_degree = isinstance(self.degree, Integral) and 1 <= int(self.degree) <= MAX_DEGREE
        if self.degree is not None and not is_degree:
            raise InputError(
                f"degree must be a whole number from 1 to {MAX_DEGREE}, not {self.degree}"
            )
        is_mapping = isinstance(self.at, Mapping)
        if not is_mapping or not all(isinstance(each, Release) for each in self.at.values()):
            raise InputError("at must give a Release for each place")


def _check_number(name: str, value: Value, least: float = 0.0) -> float:
    """Return a number or a Constant as a float, if it is finite and not below `least`."""
    is_expression = hasattr(value, "ufl_shape") and not hasattr(value, "values")
    try:
        if is_expression or isinstance(value, str):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a single number, not {value!r:.60}") from None
    if not math.isfinite(number):
        raise InputError(f"{name} must be finite, not {number:g}")
    if number < least:
        raise InputError(f"{name} must not be negative, but is {number:g}")
    return number
