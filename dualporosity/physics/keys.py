"""A key is one setting of a term: an argument in Python, and a line in a case file."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

#: A number, a Constant, a UFL expression or Function on the domain's mesh, an array with an entry
#: for each cell of the mesh in its file's order, or a list of components. Sources and boundary
#: values may also depend on `Domain.time`, or be a `Schedule`.
Value = Any


@dataclass(frozen=True)
class Key:
    """A setting's name, its SI unit, its meaning and its checks.

    Attributes:
        shape: A "number" cannot vary in space. A "tensor" may also be a scalar or a diagonal.
        sign: What the values must be.
        timed: Whether it is a load, which may depend on time. Otherwise it is a coefficient.
        inactive: What it becomes in the cells that a deck marks as inactive.
        example: A value in TOML, for `init`.
        usual: Whether `init` sets it. Otherwise it only mentions it.
    """

    name: str
    unit: str
    meaning: str
    _: KW_ONLY
    shape: Literal["flag", "number", "scalar", "vector", "tensor"] = "scalar"
    sign: Literal["positive", "not negative"] | None = None
    timed: bool = False
    default: Value = None
    required: bool = False
    inactive: Literal["zero", "tiny"] | None = None
    example: str | None = None
    usual: bool = False


VISCOSITY = Key("viscosity", "Pa*s", "μ.", shape="number", sign="positive", required=True)
DENSITY = Key("density", "kg/m^3", "ρ.", shape="number", sign="not negative")
#: The keys that belong to no one term.
FLUID = (VISCOSITY, DENSITY)
INITIAL = (
    Key("fracture_pressure", "Pa", "The pressure in the fractures.", timed=True, required=True),
    Key("matrix_pressure", "Pa", "The pressure in the matrix.", timed=True, required=True),
    Key(
        "conduit_pressure",
        "Pa",
        "It matters only with wellbore storage. The default is the fractures'.",
        timed=True,
    ),
    Key(
        "velocity",
        "m/s",
        "The velocity in the conduits. It matters only with a density. The default is rest.",
        shape="vector",
        timed=True,
    ),
)
