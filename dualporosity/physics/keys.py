"""A key is one setting of a term: an argument in Python, and a line in a case file."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, NamedTuple

#: A number, a Constant, a UFL expression or Function on the domain's mesh, an array with an entry
#: for each cell of the mesh in its file's order, or a list of components. Sources and boundary
#: values may also depend on `Domain.time`, or be a `Schedule`.
Value = Any

WATER_DENSITY = 1000.0


def specific_weight(density: float) -> float:
    """Return ρg. A head is the pressure over that."""
    return 9.80665 * density


class Twin(NamedTuple):
    """A quantity in terms of heads. Times these powers of ρg and μ, it is the one in pressures."""

    word: str
    unit: str
    weight: int
    viscosity: int = 0


#: The twin of each key that has this last word and this unit.
_TWINS = {
    ("pressure", "Pa"): Twin("head", "m", 1),
    ("permeability", "m^2"): Twin("conductivity", "m/s", -1, 1),
    ("storage", "1/Pa"): Twin("specific_storage", "1/m", -1),
}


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
        unbounded: Whether it may be infinite, which its term sees as the largest coefficient.
        per_head: If a case file may give it in the units of heads, the power of ρg to convert by.
        stands_for: The name of the term's key, if this is another spelling of that.
        twin: How to convert it, if this spelling is in terms of heads.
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
    inactive: Literal["zero", "tiny", "huge"] | None = None
    example: str | None = None
    usual: bool = False
    unbounded: bool = False
    per_head: int = 0
    stands_for: str = ""
    twin: Twin | None = None

    def is_set(self, value: Value) -> bool:
        """Tell a value from one that leaves the key out."""
        if self.shape == "flag":
            return value is not None and bool(value) != self.default
        return value is not None and value is not False

    def spellings(self, dropped: str = "") -> Iterator["Key"]:
        """Yield it, and any twin of it, without a prefix that is `dropped`."""
        own = replace(self, name=self.name.removeprefix(dropped), stands_for=self.name)
        yield own
        word = own.name.rpartition("_")[2]
        if twin := _TWINS.get((word, self.unit)):
            name, meaning = own.name.removesuffix(word) + twin.word, f"{own.name}, for heads."
            yield replace(
                own,
                name=name,
                unit=twin.unit,
                meaning=meaning,
                example=None,
                usual=False,
                twin=twin,
            )


VISCOSITY = Key("viscosity", "Pa*s", "μ.", shape="number", sign="positive", required=True)
DENSITY = Key("density", "kg/m^3", "ρ.", shape="number", sign="not negative")
#: The keys that belong to no one term.
FLUID = (VISCOSITY, DENSITY)
INITIAL = (
    Key("fracture_pressure", "Pa", "The pressure in the fractures.", timed=True),
    Key("matrix_pressure", "Pa", "The pressure in the matrix, where there is one.", timed=True),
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
