"""Declare settings. A `Key` is one setting: an argument in Python, and a line in a case file.

Terms declare their keys in terms of pressure. A key for a pressure, a permeability or a storage
also gets a *twin*, which is the same setting as hydrogeologists give it: a head, a hydraulic
conductivity or a specific storage.
"""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, NamedTuple

from dualporosity.errors import InputError, suggestion

#: A number, a Constant, a UFL expression or Function on the domain's mesh, an array with an entry
#: for each cell of the mesh in its file's order, or a list of components. Sources and boundary
#: values may also depend on `Domain.time`, or be a `Schedule`.
Value = Any

#: The density in kg/m³ that converts heads to pressures, if the problem gives none.
WATER_DENSITY = 1000.0


def specific_weight(density: float) -> float:
    """Return ρg in Pa/m, for a density in kg/m³. A head is a pressure divided by ρg."""
    return 9.80665 * density


class Twin(NamedTuple):
    """How a setting is named and converted when it is given in terms of heads.

    Its value times (ρg)^weight μ^viscosity is the value in terms of pressures.

    Attributes:
        word: What replaces the last word of the key's name, such as "head" for "pressure".
        unit: The SI unit of the value in terms of heads.
        weight: The exponent of the specific weight ρg.
        viscosity: The exponent of the viscosity μ.
    """

    word: str
    unit: str
    weight: int
    viscosity: int = 0


#: The twins, by the last word of a key's name and the key's unit.
_TWINS = {
    ("pressure", "Pa"): Twin("head", "m", 1),
    ("permeability", "m^2"): Twin("conductivity", "m/s", -1, 1),
    ("storage", "1/Pa"): Twin("specific_storage", "1/m", -1),
}


@dataclass(frozen=True)
class Key:
    """The declaration of one setting of a term: its name, SI unit, meaning and checks.

    List it in a `Term`'s `keys`. It then becomes an argument of `Conduit`, `Reservoir` or
    `Boundary`, and a key of the matching table of a case file. The arguments after `meaning` are
    keyword-only.

    Parameters
    ----------
    name : str
        The name of the argument, and of the key in a case file.
    unit : str
        The SI unit, as Pint reads it.
    meaning : str
        One line of help, which goes into the docstring of the class that takes the key.
    shape : {"scalar", "vector", "tensor", "number", "flag", "word"}
        The kind of value. A "flag" is a boolean, a "word" is one of the `choices`, and a "number"
        cannot vary in space. The others are fields. A "tensor" may also be given as a scalar or as
        a diagonal.
    sign : {"positive", "not negative"}, optional
        The sign that the value must have everywhere. Any other raises an InputError.
    timed : bool
        True for a load, which may depend on time. False for a coefficient, which may not.
    default : optional
        The value of a key that is left out.
    required : bool
        Whether leaving the key out is an error.
    inactive : {"zero", "tiny", "huge"}, optional
        What the value becomes in the cells that an Eclipse deck marks as inactive. With None, it
        stays as it is.
    example : str, optional
        A value in TOML, for the case file that `dualporosity init` writes.
    usual : bool
        Whether `init` sets the key to its example. Otherwise `init` only mentions the key.
    unbounded : bool
        Whether the value may be infinite. The term then sees `LARGEST_COEFFICIENT`.
    per_head : int
        If a case file may give the value with metres of head in place of Pa in its unit, the
        exponent of ρg that converts it. Otherwise 0.
    choices : tuple of str
        The values that a "word" may have, in lower case.
    stands_for : str
        Set by `spellings`: the name of the key that the term declared.
    twin : Twin, optional
        Set by `spellings`, in a key that is in terms of heads: the conversion to pressures.

    Examples
    --------
    A key for a pressure gets a twin for the head.

    >>> stage = Key("river_pressure", "Pa", "The pressure beyond the bed.", timed=True)
    >>> [(key.name, key.unit) for key in stage.spellings()]
    [('river_pressure', 'Pa'), ('river_head', 'm')]
    """

    name: str
    unit: str
    meaning: str
    _: KW_ONLY
    shape: Literal["flag", "word", "number", "scalar", "vector", "tensor"] = "scalar"
    sign: Literal["positive", "not negative"] | None = None
    timed: bool = False
    default: Value = None
    required: bool = False
    inactive: Literal["zero", "tiny", "huge"] | None = None
    example: str | None = None
    usual: bool = False
    unbounded: bool = False
    per_head: int = 0
    choices: tuple[str, ...] = ()
    stands_for: str = ""
    twin: Twin | None = None

    def is_set(self, value: Value) -> bool:
        """Tell whether a value sets the key. None, False and a flag's default do not."""
        if self.shape == "flag":
            return value is not None and bool(value) != self.default
        return value is not None and value is not False

    def choice(self, value: Value) -> int:
        """Return the place of a word among the `choices`. Its letter case does not matter."""
        if not isinstance(value, str) or value.lower() not in self.choices:
            hint = suggestion(str(value), self.choices)
            raise InputError(f"{self.name} cannot be '{value!s:.40}'. {hint}")
        return self.choices.index(value.lower())

    def spellings(self, dropped: str = "") -> Iterator["Key"]:
        """Yield the keys that a user may give this setting by: itself, and its twin if it has one.

        The prefix `dropped` is removed from their names.
        """
        own = replace(self, name=self.name.removeprefix(dropped), stands_for=self.name)
        yield own
        word = own.name.rpartition("_")[2]
        if twin := _TWINS.get((word, self.unit)):
            yield replace(
                own,
                name=own.name.removesuffix(word) + twin.word,
                unit=twin.unit,
                meaning=f"{own.name}, for heads.",
                example=None,
                usual=False,
                twin=twin,
            )


VISCOSITY = Key("viscosity", "Pa*s", "μ.", shape="number", sign="positive", required=True)
DENSITY = Key("density", "kg/m^3", "ρ.", shape="number", sign="not negative")
#: The keys of the fluid, which every term may read.
FLUID = (VISCOSITY, DENSITY)
#: The keys of the initial state of a run in time.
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
